"""The `system` kind: from records to the measures of a system, with three kinds of interval."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._cli._terminal import LaidOut, paragraphs
from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._as_read import model_tables, records_table
from jaxrel.app._kinds._fit._data import census
from jaxrel.app._kinds._fit._words import FEW_FAILURES
from jaxrel.app._kinds._system._design import IMPORTANCE, SHARES, Design
from jaxrel.app._kinds._system._laws import (
    DEFAULT_PRIORS,
    bootstrap,
    causes,
    counted,
    draw_posterior,
    estimate_laws,
    laws_at,
    row_of,
)
from jaxrel.app._kinds._system._reading import common_unit, read_laws
from jaxrel.app._kinds._system._records import Records
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._kinds._system._text import laws_text, measures_text, reading_text
from jaxrel.app._output._output import Findings, Progress, from_rows
from jaxrel.app._states._build import build
from jaxrel.app._states._measures import measure_names, measures
from jaxrel.data import Sample
from jaxrel.inference import FitResult, Status
from jaxrel.inference.internal import shares_along, wald_interval
from jaxrel.numerics.internal import Divide, in_turn
from jaxrel.planning import Policy

# For each field, such as "bootstrap.lower", a number for each quantity. The estimate itself is the field "".
Fields = dict[str, np.ndarray]
# The name of each quantity, and its time if it is a point of a curve.
Names = list[tuple[str, float | None]]

_PRINTED = ("lower", "upper", "bootstrap.lower", "bootstrap.upper", "posterior.lower", "posterior.upper")


@as_input_error()
def run(config: SystemConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """Fit the laws, and carry their uncertainty through the model."""
    design = None if config.is_state_model() else Design.of(config)
    known = {name: law.known() for name, law in config.laws.items() if not law.free()}
    readings = read_laws(config)
    unit, assumed = common_unit(config, readings)
    in_unit = [f"Times are in {unit}."] if unit else []
    if design and not config.fitted():
        return _run_known(design, known, [*in_unit, *assumed])
    samples = {name: reading.sample for name, reading in readings.items()}
    notes = [f"{name} ({config.laws[name].dist}): {census(sample)}." for name, sample in samples.items()]
    notes += [f"{name}: {'; '.join(reading.summary)}." for name, reading in readings.items() if reading.summary]
    printed = [*assumed, *(design or config).describe()]  # those of the notes that the terminal shows too
    notes = [*in_unit, *notes, *printed]
    records = Records.of(config.model(), samples)
    result, refit = estimate_laws(config, samples, records)
    as_read = (design.as_read() if design else model_tables(config)) | {"records_as_read": records_table(samples)}
    if not result.converged:
        reasons = causes(config, samples, result)
        blocks = [paragraphs(reasons), paragraphs(notes)]
        return LaidOut(tables=as_read, notes=notes + reasons, estimated=False, blocks=blocks)
    _warn_of_weak_fit(result, samples)
    if design:
        design.check(known | result.model)
    model = None if design else build(config, config.resolve({}, np), known | result.model, np)

    values: dict[str, Any] = {"times": config.times, "loglik": result.loglik}
    names, estimate, slopes, measure, policy = _measure(config, design, result, known)
    # By method: the quantities at each draw, and the weights of the draws unless these are equal.
    draws: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    if config.bootstrap:
        draws["bootstrap"] = bootstrap(config, records, refit, measure, divide, progress("Bootstrap refits")), None
    level = f"Intervals are two-sided at {100 * config.level:g}%, and take the families and the model as right."
    notes.append(level)
    if config.posterior.draws:
        sampled, said = draw_posterior(config, records, result)
        values["posterior.converged"] = sampled is not None
        if sampled:
            rows = counted(list(sampled.rows), progress("Measures, posterior"))
            draws["posterior"] = np.array([measure(row) for row in rows]), sampled.weights
        if said != "converged":
            warnings.warn(f"posterior by {config.posterior.method}: {said}", stacklevel=2)
        notes.append(f"Posterior by {config.posterior.method}: {said.rstrip('.')}.")
        notes += [DEFAULT_PRIORS] * (len(config.priors()) < len(result.labels))

    fields = _delta(config, result, records, names, estimate, slopes)
    if config.posterior.draws and "posterior" not in draws:
        fields |= {f"posterior.{field}": np.full(len(names), np.nan) for field in ("median", "lower", "upper")}
    for method, (drawn, weights) in draws.items():
        found, missing = _summarise(method, drawn, weights, np.isnan(estimate), config.level)
        fields, values[f"{method}.missing"] = fields | found, missing
        lacking = f", of which {missing:,} lack an estimate of some measure" * bool(missing)
        notes.append(f"{len(drawn):,} {method} draws{lacking}.")
        printed += notes[-1:] * bool(missing)
    labels = _labels(names, estimate)
    values |= _values(names, fields)

    count = len(names) - len(result.labels)
    shares = {name: fields[f"share.{name}"][:count] for name in samples}
    tables = _tables(labels, fields)
    plain = [index for index, label in enumerate(labels) if _table_of(label) == "measures"]
    tables["variance_shares"] = {"measure": tables["measures"]["measure"]} | {n: s[plain] for n, s in shares.items()}
    advice, restarts = _advice(labels, shares), _restarts(config)
    notes += advice + restarts
    warned = config.continuing is None and config.interrupted()
    printed += advice + ([] if warned else restarts)
    verdict: list[str] = []
    figures = _figures(config, model, labels[:count], fields, shares)
    if design:
        ages = {m: (d[:, labels.index("replace_at")], w) for m, (d, w) in draws.items() if config.maintenance}
        chances = {method: _share_infinite(*drawn) for method, drawn in ages.items()}
        values |= _run_to_failure(policy, chances)
        drawings, missing_figures = design.figures(values, policy)
        verdict = design.verdict(policy, chances)
        figures, notes = drawings | figures, notes + missing_figures + verdict
    blocks = [
        paragraphs(verdict),
        measures_text(tables["measures"], "\n".join([*in_unit, level])),
        laws_text(config, readings, result.model),
        paragraphs(printed),
        reading_text(readings),
    ]
    headline = ["measures", "laws", "variance_shares"]
    return LaidOut(
        values=values, tables=tables | as_read, figures=figures, notes=notes, headline=headline, blocks=blocks
    )


def _run_known(design: Design, laws: Mapping[str, Any], of_units: list[str]) -> Findings:
    """With every law given there is nothing to fit, and no interval."""
    design.check(laws)
    names = _names(design.config, design)
    found, policy = jax.jit(design.measures)(laws)
    estimate = np.hstack([found[name] for name in dict(names)])
    values = {"times": design.config.times} | _values(names, {"": estimate}) | _run_to_failure(policy, {})
    figures, missing_figures = design.figures(values, policy)
    notes, verdict = [*of_units, *design.describe(), *missing_figures], design.verdict(policy, {})
    tables, heading = (
        _tables(_labels(names, estimate), {"": estimate}),
        "Every law is given, so there are no intervals.",
    )
    return LaidOut(
        values=values,
        tables=tables | design.as_read(),
        figures=figures,
        notes=[heading, *notes, *verdict],
        headline=["measures"],
        blocks=[paragraphs(verdict), measures_text(tables["measures"], heading), paragraphs(notes)],
    )


def _names(config: SystemConfig, design: Design | None) -> Names:
    numbers, curves = design.names() if design else measure_names(config)
    return [*((name, None) for name in numbers), *((name, time) for name in curves for time in config.times)]


def _labels(names: Names, estimate: np.ndarray) -> list[str]:
    """The label of each quantity, after a warning of those that have no value."""
    labels = [name if time is None else f"{name}({time:g})" for name, time in names]
    # Nothing has failed at time 0, so nobody expects a cause of failure then.
    expected = [not (name.startswith("criticality.") and time == 0) for name, time in names]
    if undefined := [labels[index] for index in np.flatnonzero(np.isnan(estimate) & expected)]:
        warnings.warn(f"undefined, or beyond the solver's accuracy: {', '.join(undefined)}", stacklevel=2)
    return labels


def _values(names: Names, fields: Fields) -> dict[str, Any]:
    places: dict[str, list[int]] = {}
    for index, (name, _) in enumerate(names):
        places.setdefault(name, []).append(index)
    return {
        f"{name}.{field}".rstrip("."): column[own[0] if names[own[0]][1] is None else own]
        for name, own in places.items()
        for field, column in fields.items()
    }


def _share_infinite(ages: np.ndarray, weights: np.ndarray | None) -> float:
    weights = (np.ones(len(ages)) if weights is None else weights) * ~np.isnan(ages)
    return float(weights[np.isinf(ages)].sum() / weights.sum()) if weights.any() else np.nan


def _run_to_failure(policy: Policy | None, chances: Mapping[str, float]) -> dict[str, Any]:
    if policy is None:
        return {}
    best = np.nan if np.isnan(policy.replace_at) else bool(policy.run_to_failure)
    return {"run_to_failure": best} | {f"run_to_failure.{method}": chance for method, chance in chances.items()}


def _warn_of_weak_fit(result: FitResult, samples: Mapping[str, Sample]) -> None:
    if result.status != Status.CONVERGED:
        warnings.warn(f"the fit {result.message}", stacklevel=2)
    if few := [name for name, sample in samples.items() if sample.failures < FEW_FAILURES]:
        message = f"fewer than {FEW_FAILURES} failures for {', '.join(few)}: delta and bootstrap intervals"
        warnings.warn(f"{message} may be too narrow", stacklevel=2)


def _measure(
    config: SystemConfig, design: Design | None, result: FitResult, known: Mapping[str, Any]
) -> tuple[Names, np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray], Policy | None]:
    """Each quantity's name and time, estimate and gradient; a function for its value at a draw; and the best policy.

    Compiling is what costs, so one function gives a value and a slope, and serves for all three.
    """
    names = _names(config, design)
    wanted = list(dict(names))
    names += [(f"laws.{name}", None) for name in result.labels]

    def quantities(row: jax.Array) -> tuple[jax.Array, Policy | None]:
        laws = {**known, **laws_at(result, row)}
        if design:
            found, policy = design.measures(laws)
        else:
            found, policy = measures(config, config.resolve({}, jnp), laws, names=wanted), None
        return jnp.hstack([*(found[name] for name in wanted), row]), policy

    solve = jax.jit(lambda row, direction: jax.jvp(quantities, (row,), (direction,), has_aux=True))
    centre = row_of(result, result.model)
    estimates, along, policies = zip(*(solve(centre, direction) for direction in np.eye(len(centre))), strict=True)
    slopes = np.stack(along, axis=1)
    for name in design.without_slope(policies[0]) if design else ():
        slopes[names.index((name, None))] = np.nan

    def measure(row: np.ndarray) -> np.ndarray:
        if np.isnan(row).any():
            return np.full(len(names), np.nan)
        return np.asarray(solve(row, np.zeros_like(centre))[0], float)

    return names, np.asarray(estimates[0]), slopes, measure, policies[0]


def _range(result: FitResult, name: str) -> tuple[float, float]:
    kind, _, rest = name.partition(".")
    if kind == "laws":
        constraint = result._settings.space.ranges[rest]
        return constraint.lower, constraint.upper
    if kind.endswith(("reward", "profit")):
        return -np.inf, np.inf
    return 0.0, 1.0 if kind in SHARES or kind.endswith(("availability", "reliability", "fraction")) else np.inf


def _delta(
    config: SystemConfig,
    result: FitResult,
    records: Records,
    names: Names,
    estimate: np.ndarray,
    slopes: np.ndarray,
) -> Fields:
    """The estimates, their Wald intervals, and each sample's share of their variance."""
    slopes = np.where(np.isfinite(estimate)[:, None], slopes, np.nan)
    directions = slopes @ np.asarray(result.covariance)
    stderr = np.sqrt((directions * slopes).sum(1))
    ranges = np.array([_range(result, name) for name, _ in names]).T
    lower, upper = map(np.asarray, wald_interval(jnp.asarray(estimate), stderr, ranges[0], ranges[1], config.level))
    split = jax.jit(partial(shares_along, records.logliks, partial(laws_at, result)))
    shares = np.asarray(split(row_of(result, result.model), directions))
    # A part that rounding alone has made is no reason to gather data.
    shares = np.where(np.abs(shares) < np.finfo(float).eps, 0.0, shares)
    fields = {"": estimate, "stderr": stderr, "lower": lower, "upper": upper}
    return fields | {f"share.{name}": share for name, share in zip(records.names, shares, strict=True)}


def _summarise(
    method: str, values: np.ndarray, weights: np.ndarray | None, undefined: np.ndarray, level: float
) -> tuple[Fields, int]:
    """The median and equal-tailed interval of each column, and how many draws lack some value."""
    weights = np.ones(len(values)) if weights is None else weights
    points = np.full((3, values.shape[1]), np.nan)
    for index, column in enumerate(values.T):
        if (kept := ~np.isnan(column) & (weights > 0)).any():
            chances = [0.5, (1 - level) / 2, (1 + level) / 2]
            points[:, index] = np.quantile(column[kept], chances, weights=weights[kept], method="inverted_cdf")
    lacking = np.isnan(values[:, ~undefined]).any(1)
    if weights[lacking].sum() > weights.sum() * (1 - level) / 4:
        found = f"{lacking.sum():,} of {len(values):,} {method} draws gave no estimate"
        warnings.warn(f"{found}, enough to move that interval, which comes from the rest", stacklevel=2)
    fields = (f"{method}.{field}" for field in ("median", "lower", "upper"))
    return dict(zip(fields, points, strict=True)), int(lacking.sum())


def _table_of(label: str) -> str:
    kind = label.partition(".")[0]
    return "laws" if kind == "laws" else "importance" if kind in IMPORTANCE else "measures"


def _tables(labels: list[str], fields: Fields) -> dict[str, Any]:
    titles = {"": "estimate", "stderr": "stderr"}
    titles |= {field: field.replace(".", " ") if "." in field else f"delta {field}" for field in _PRINTED}
    rows: dict[str, list[dict[str, Any]]] = {}
    for index, label in enumerate(labels):
        table = _table_of(label)
        name = {"parameter": label.removeprefix("laws.")} if table == "laws" else {"measure": label}
        rows.setdefault(table, []).append(
            name | {title: fields[f][index] for f, title in titles.items() if f in fields}
        )
    return {table: from_rows(records) for table, records in rows.items()}


def _advice(labels: list[str], shares: Mapping[str, np.ndarray]) -> list[str]:
    notes = []
    for measure in ("availability", "mttf", "profit", "replace_at") if len(shares) > 1 else ():
        own = {name: column[labels.index(measure)] for name, column in shares.items() if measure in labels}
        if own and np.isfinite(list(own.values())).all():
            most = max(own, key=own.__getitem__)
            notes.append(f"More records of {most} would help {measure} most ({own[most]:.0%} of its variance).")
    return notes


def _restarts(config: SystemConfig) -> list[str]:
    notes = []
    if restarted := config.restarted():
        notes.append(
            f"Restarting clocks can mislead: {', '.join(restarted)} lose their age whenever another transition "
            "comes first. Real units that keep their age fail sooner than this model says if they wear out, and later "
            "if their hazard falls. The error can far exceed these intervals, which do not include it: check it by "
            "simulating a ComponentSystem (docs/state-models.md)."
        )
    return notes


def _figures(
    config: SystemConfig, model: Any, labels: list[str], fields: Fields, shares: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    from jaxrel.app._kinds._markov._figures import diagram
    from jaxrel.app._kinds._system import _figures as draw

    chief = ("unavailability", "mttf", "profit", *(("replace_at", "cost") if config.maintenance else ("B10",)))
    shown = [index for index, label in enumerate(labels) if label in chief]
    figures = {"intervals": draw.intervals(labels, fields, shown, config.level)}
    if len(shares) > 1:
        figures["variance_shares"] = draw.variance_shares(labels, shares, shown)
    if model is not None and (states := diagram(config, model)):
        figures["states"] = states
    return figures


KIND = Kind(SystemConfig, run, divisible=lambda config: bool(config.bootstrap))
