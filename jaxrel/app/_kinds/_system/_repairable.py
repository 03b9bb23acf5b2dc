"""What a diagram with repairs adds to its long run: exact curves, and a simulation, each with its intervals."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._kinds._sharing import first_made
from jaxrel.app._kinds._system._lead import repairable_lead
from jaxrel.app._kinds._system._measures import IF_INDEPENDENT, Laws, Measures, Names, ranges_of
from jaxrel.app._kinds._system._present import Inputs, rounded
from jaxrel.app._output._output import Progress, Record, Table, from_rows
from jaxrel.app._output._terminal import LaidOut, paragraphs, table_text
from jaxrel.inference.internal import Propagation, rounded_interval, solution_of, wald_interval
from jaxrel.numerics.internal import Report, run_once
from jaxrel.systems import RepairableSimulation, RepairableSystem
from jaxrel.systems.internal import curves_of, first_times, simulated

_CURVES = [f"{kind}_{side}availability" for kind in ("point", "interval") for side in ("", "un")] + [
    "expected_failures"
]
_COMPLEMENTS = {"reliability": "unreliability"} | {
    f"{kind}unavailability": f"{kind}availability" for kind in ("", "point_", "interval_")
}
_ERRORS = {"grid_error": "grid error", "monte_carlo_stderr": "Monte Carlo error"}
_DRAWN_EXACT, _DRAWN_SIMULATED = 160, 32
_DRAWN_LIVES = 5
_STEP = 0.7  # standard errors
_MOST_VARIED = 24  # parameters


class Found(NamedTuple):
    """Measures by name. Each has the fields "", ".lower" and so on. A curve has the stated times, then the drawn."""

    fields: dict[str, dict[str, np.ndarray]]
    drawn: np.ndarray

    @classmethod
    def of(cls, names: Names, columns: dict[str, np.ndarray], drawn: np.ndarray) -> "Found":
        fields = {}
        for name, time in dict(names).items():
            places = [place for place, (own, _) in enumerate(names) if own == name]
            fields[name] = {key: column[places[0] if time is None else places] for key, column in columns.items()}
        return cls(fields, drawn)

    def values(self, count: int) -> Record:
        """For results.json, without the drawn times."""
        every = ((name + key, column) for name, own in self.fields.items() for key, column in own.items())
        return {name: column[:count] if column.ndim else column for name, column in every}

    def table(self, times: list[float], method: str, titles: dict[str, str]) -> Table:
        rows = []
        for name, own in self.fields.items():
            for place in range(len(times)) if own[""].ndim else [None]:
                label = name if place is None else f"{name}({times[place]:g})"
                cells = {
                    title: float(own[key][() if place is None else place])
                    for key, title in titles.items()
                    if key in own
                }
                rows.append({"measure": label, **cells, "method": method})
        return from_rows(rows)


def with_repairs(
    findings: LaidOut, inputs: Inputs, known: Laws, fit: Propagation[Any] | None, progress: Progress
) -> LaidOut:
    """The findings on the long run of independent blocks, and all else that is known of the diagram."""
    from jaxrel.app._kinds._system._figures import of_repairs

    measures, config, unit = inputs.measures, inputs.measures.config, inputs.unit
    system = measures.repairable({**known, **(fit.joint.result.model if fit else {})})
    horizon, dependent = max(config.times, default=0.0) or _horizon(system), bool(config.dependences())
    exact = None if dependent else _exact(measures, system, known, fit, horizon)
    simulation, sampled, covers_fit = _simulated(measures, system, known, fit, horizon, progress("Simulation"))

    values = {
        **findings.values,
        **sampled.values(len(config.times)),
        **(exact.values(len(config.times)) if exact else {}),
    }
    values |= {"simulation.failures": simulation.failures, "simulation.warm_up": simulation.warm_up}
    values["simulation.covers_fit"] = covers_fit
    ends = {".lower": "lower", ".upper": "upper"}
    titles = {"": "value", **ends, ".monte_carlo_stderr": "monte_carlo_stderr"}
    tables = {"simulated": sampled.table(config.times, "simulated", titles)}
    if exact and config.times:
        tables = {
            "exact_at_times": exact.table(config.times, "exact", {"": "value", **ends, ".error": "grid_error"}),
            **tables,
        }
    notes = _notes(inputs, simulation, covers_fit)
    headings = {"exact_at_times": "Exact, from the renewal equation", "simulated": "Simulated"}
    blocks = [f"{headings[name]}\n{_text(table)}" for name, table in tables.items()]

    long_run = findings.tables["measures"]
    name = "if_independent" if dependent else "measures"
    labels = [label.removesuffix(IF_INDEPENDENT) for label in long_run["measure"]]
    tables[name] = {**long_run, "measure": labels, "method": ["exact"] * len(labels)}
    _, printed, *rest = findings.blocks
    if dependent:
        blocks.append(f"For comparison: exact, if the blocks were independent\n{printed}")
    else:
        blocks.insert(0, f"Exact, in the long run\n{printed}")
    headline = [*(tables if dependent else [name, *list(tables)[:-1]]), *findings.headline[1:]]
    tables = {key: tables[key] for key in headline if key in tables}
    return dataclasses.replace(
        findings,
        lead=repairable_lead(config, values, unit),
        values=values,
        tables=tables | {key: table for key, table in findings.tables.items() if key != "measures"},
        figures={**of_repairs(config, values, exact or sampled, sampled, unit), **findings.figures},
        notes=[*findings.notes, *notes],
        headline=headline,
        blocks=[*blocks, *rest, paragraphs(notes)],
    )


def _horizon(system: RepairableSystem) -> float:
    """The end of the drawn curves, where no time is stated."""
    lives = np.asarray(run_once(lambda laws: jnp.stack([law.median() for law in laws]), list(system.lives.values())))
    return _DRAWN_LIVES * float(min(lives[(lives > 0) & np.isfinite(lives)], default=1.0))


class _Curves(eqx.Module):
    """The curves as one vector, with their errors and where those are too large, as a function of the fitted laws."""

    known: Laws
    measures: Measures = eqx.field(static=True)
    times: tuple[float, ...] = eqx.field(static=True)

    def __call__(self, laws: Laws) -> tuple[jax.Array, list[jax.Array]]:
        found = curves_of(self.measures.repairable({**self.known, **laws}), np.array(self.times))
        value, *checks = map(jnp.concatenate, found)
        return value, checks


def _exact(
    measures: Measures, system: RepairableSystem, known: Laws, fit: Propagation[Any] | None, horizon: float
) -> Found:
    config, drawn = measures.config, np.linspace(0, horizon, _DRAWN_EXACT + 1)
    times = [*config.times, *drawn.tolist()]
    names: Names = [(name, time) for name in _CURVES for time in times]
    if fit is None:
        value, error, refused = map(np.concatenate, curves_of(system, np.array(times)))
        columns = {"": value}
    else:
        form = [config.diagram, config.block_laws(), config.block_repairs(), config.grid]
        curves = Propagation(fit.joint, _Curves(dict(known), first_made(["curves", form], measures), tuple(times)))
        (error, refused), found = map(np.asarray, curves.extra), curves.delta(ranges_of(names), config.level)[0]
        columns = {"": found.value, ".stderr": found.stderr, ".lower": found.lower, ".upper": found.upper}
    stated = np.tile(np.arange(len(times)) < len(config.times), len(_CURVES))
    if poor := [f"{name}({time:g})" for (name, time), bad in zip(names, refused & stated, strict=True) if bad]:
        advice = "raise grid.steps or grid.tolerance, or ask for times that are not at a jump or a kink of the curve"
        warnings.warn(f"beyond the solver's accuracy: {', '.join(poor):.300}; {advice}", stacklevel=2)
    columns = {key: np.where(refused, np.nan, np.asarray(column)[: len(names)]) for key, column in columns.items()}
    return Found.of(names, columns | {".error": np.array([float(f"{one:.2g}") for one in error])}, drawn)


def _simulated(
    measures: Measures,
    system: RepairableSystem,
    known: Laws,
    fit: Propagation[Any] | None,
    horizon: float,
    progress: Report | None,
) -> tuple[RepairableSimulation, Found, bool]:
    """The simulation, those of its measures that have no exact value, and whether their intervals cover the fit."""
    config, drawn = measures.config, np.linspace(0, horizon, _DRAWN_SIMULATED + 1)
    times = [*config.times, *drawn.tolist()]
    numbers, curves = ["mttf"], ["reliability"]
    if config.dependences():
        numbers = ["unavailability", "failure_frequency", "mean_up_time", "mean_down_time", *numbers]
        curves += ["point_unavailability", "interval_unavailability", "expected_failures"]
    names: Names = [*((name, None) for name in numbers), *((name, time) for name in curves for time in times)]

    def run(own: RepairableSystem, share: int) -> tuple[RepairableSimulation, np.ndarray]:
        sizes = {"events": config.simulation.events // share, "replicates": config.simulation.replicates}
        options = {"key": jax.random.key(config.seed), **sizes, **config.rules()}
        found = simulated(own.structure, own.lives, own.repairs, times, **options)
        return found, np.hstack([np.reshape(getattr(found, name), (2, -1)) for name in numbers + curves])

    def moved(laws: Laws) -> np.ndarray:
        return run(measures.repairable({**known, **laws}), 4)[1][0]

    simulation, (value, error) = run(system, 1)
    if message := first_times(simulation, len(config.times), long_run=bool(config.dependences())).message:
        warnings.warn(message.replace("raise ", "raise simulation."), stacklevel=2)
    of_fit = _variance_of_fit(fit, moved, progress) if fit else None
    stderr = error if of_fit is None else np.sqrt(error**2 + of_fit)
    least, most = np.transpose(ranges_of(names))
    lower, upper = map(np.asarray, wald_interval(value, stderr, least, most, config.level))
    columns = {"": value, ".monte_carlo_stderr": error, ".stderr": stderr, ".lower": lower, ".upper": upper}
    fields = {}
    for name, own in Found.of(names, columns, drawn).fields.items():
        if name in _COMPLEMENTS:
            fields[_COMPLEMENTS[name]] = own | {
                "": 1 - own[""],
                ".lower": 1 - own[".upper"],
                ".upper": 1 - own[".lower"],
            }
        fields[name] = own
    return simulation, Found(fields, drawn), of_fit is not None


def _variance_of_fit(
    fit: Propagation[Any], simulate: Callable[[Laws], np.ndarray], progress: Report | None
) -> np.ndarray | None:
    """The delta method by differences of shorter runs with one key, whose noise only widens it. None if it cannot."""
    covariance, solution = np.asarray(fit.joint.result.covariance, float), solution_of(fit.joint.result)
    if (count := len(covariance)) > _MOST_VARIED or not np.isfinite(covariance).all():
        return None
    centre, scale = fit.value[-count:], np.sqrt(np.diag(covariance))
    sizes, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    variance, steps = np.zeros(()), _STEP * (scale[:, None] * axes * np.sqrt(np.maximum(sizes, 0))[None]).T
    for index, step in enumerate(steps):
        try:
            above, below = (simulate(solution.model_at(jnp.asarray(centre + sign * step))) for sign in (1, -1))
        except ValueError:  # a step leaves the range of a parameter
            return None
        with np.errstate(invalid="ignore"):
            variance = variance + ((above - below) / (2 * _STEP)) ** 2
        if progress:
            progress(index + 1, count)
    return None if np.isnan(variance).all() else variance


def _notes(inputs: Inputs, simulation: RepairableSimulation, covers_fit: bool) -> list[str]:
    config, size = inputs.measures.config, inputs.measures.config.simulation
    notes = [f"Simulated: {size.replicates:,} missions, and {size.events:,} events from new for the MTTF."]
    if config.dependences():
        warm_up = f"{float(f'{simulation.warm_up:.2g}'):,.12g} {inputs.unit or 'units of time'}"
        notes.append(
            f"The long run rests on {int(simulation.failures):,} failures of the system in {size.events:,} events. "
            f"The first fifth of each of 64 paths, about {warm_up}, is left out as a warm-up."
        )
    else:
        notes.append(
            "The mean up time lies between failures in the long run, while the MTTF starts with all blocks new."
        )
        if simulation.failures and not first_times(simulation, 0, long_run=True).message:
            value, error = map(float, simulation.unavailability)
            notes.append(
                f"As a check, the simulated long-run unavailability is {value:.3g}, with an error of {error:.1g}."
            )
    notes.append("The Monte Carlo error is one standard error.")
    if covers_fit:
        notes.append(
            "Intervals at times are by the delta method. Those of simulated measures add the Monte Carlo error."
        )
    elif config.fitted():
        reason = f"it has over {_MOST_VARIED} parameters, or some are too poorly known"
        notes.append(f"Intervals of simulated measures leave out the uncertainty of the fit, since {reason}.")
        warnings.warn(notes[-1][0].lower() + notes[-1][1:-1], stacklevel=2)
    return notes


def _text(table: Table) -> str:
    shown = {"measure": table["measure"], "value": list(map(rounded, table["value"]))}
    if "lower" in table:
        texts = list(map(rounded_interval, table["value"], table["lower"], table["upper"]))
        shown["value"] = [value for value, _, _ in texts]
        shown["interval"] = ["n/a" if lower == upper == "n/a" else f"{lower} to {upper}" for _, lower, upper in texts]
    for name in _ERRORS.keys() & table.keys():
        shown[_ERRORS[name]] = [f"{error:.2g}".replace("nan", "n/a") for error in table[name]]
    return table_text(shown, to_left=["measure"])
