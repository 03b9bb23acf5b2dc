"""The `markov` kind: measures of a state model, at one setting of its parameters and over a grid of them."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind, chunk_size
from jaxrel.app._kinds._as_read import model_tables
from jaxrel.app._kinds._markov._schema import MarkovConfig
from jaxrel.app._kinds._sharing import Lifted, lifted
from jaxrel.app._output._output import Findings, Progress, Table, display, from_rows
from jaxrel.app._output._terminal import LaidOut, paragraphs, table_text
from jaxrel.app._states._build import Model, build
from jaxrel.app._states._formulas import Parameters
from jaxrel.app._states._measures import measure_names, measures
from jaxrel.app._states._words import state_answer
from jaxrel.markov import sensitivities
from jaxrel.numerics.internal import Arrays, Chunk, Divide, PyTree, Report, Span, in_turn, lazy_jit, over_spans, spans

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = ("point_availability", "reliability")
_DRAWN_POINTS = 61
_MOST_PRINTED = 12
_MOST_IN_CHUNK = 2**15


def run(config: MarkovConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """Solve the model. The stated parameters are the first member of the sweep, so one compilation serves."""
    settings = config.settings()
    drawn = _drawn_times(config)
    notes = config.describe() + [f"Times are in {config.unit}."] * bool(config.unit)
    program = lifted(config, title=None, unit=None, seed=0, chunk=None, sweep=dict.fromkeys(config.sweep))
    solve = eqx.Partial(_solve, program)
    with as_input_error():
        parameters = config.resolve({}, np)
        model = build(config, parameters, config.laws_at(parameters, np), np)
        if config.sweep:
            size = chunk_size(config.chunk, len(settings), _MOST_IN_CHUNK)
            solved, curves = _sweep(solve, settings, size, divide, progress("Settings"))
        else:
            solved, curves = _solve_one(program, settings)
    solved = {name: np.asarray(array) for name, array in solved.items()}
    _warn_of_undefined(config, solved)

    values: dict[str, object] = {name: [] for names in measure_names(config) for name in names} | {
        "times": config.times
    }
    values |= {name: array[0] for name, array in solved.items()}
    tables = _tables(config, solved)
    headline = [name for name in tables if name != "at_times" or len(config.times) <= _MOST_PRINTED]
    if errors := {
        name: solved[f"error.{name}"][0] for name in measure_names(config).curves if f"error.{name}" in solved
    }:
        tables["errors_at_times"] = {"time": config.times} | errors
        listed = ", ".join(f"{name} {error.max():.1g}" for name, error in errors.items())
        notes.append(f"Curves come from a grid of {config.grid.steps} steps. Largest estimated errors: {listed}.")
    if config.sweep:
        swept = {f"parameters.{name}": column for name, column in zip(config.sweep, settings[1:].T, strict=True)}
        swept |= {name: array[1:] for name, array in solved.items()}
        values |= {f"sweep.{name}": array for name, array in swept.items()}
        tables["sweep"] = _by_time(config, swept)
        grid = ", ".join(f"{name} from {display(min(v))} to {display(max(v))}" for name, v in config.sweep.items())
        notes.append(f"Swept {len(settings) - 1:,} settings: {grid}.")
    tables |= model_tables(config)
    figures = _figures(config, model, solved, drawn, np.asarray(curves))
    blocks = [*(table_text(tables[name]) for name in headline), paragraphs(notes)]
    lead = state_answer(config, values, config.unit) + " These are for the stated parameters." * bool(config.sweep)
    return LaidOut(
        lead=lead, values=values, tables=tables, figures=figures, notes=notes, headline=headline, blocks=blocks
    )


def _sweep(
    solve: Callable[[jax.Array], PyTree], settings: np.ndarray, size: int, divide: Divide, progress: Report | None
) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
    """`solve` at every setting, in chunks."""

    cuts = spans(len(settings), size)
    solutions = over_spans(solve, cuts, settings.__getitem__)

    def compute(span: Span, report: Report) -> Arrays:
        solved, curves = solutions(span, report)
        return solved | {f"drawn.{name}": curve for name, curve in zip(_DRAWN, curves, strict=False)}

    chunks = [Chunk(f"sweep-{span.start}-{span.stop}", span.stop - span.start, partial(compute, span)) for span in cuts]
    parts = list(divide(chunks, progress))
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    curves = [whole.pop(f"drawn.{name}") for name in _DRAWN if f"drawn.{name}" in whole]
    return whole, curves


def _drawn_times(config: MarkovConfig) -> np.ndarray:
    horizon = config.horizon or max(config.times, default=0.0)
    return np.linspace(0, horizon, _DRAWN_POINTS if horizon else 0)


@lazy_jit
def _solve_one(program: Lifted[MarkovConfig], rows: jax.Array) -> PyTree:
    """One setting gets its batch axis without `vmap`, under which every branch of a solver would run."""
    return jax.tree.map(lambda array: array[None], _solve(program, rows[0]))


def _solve(program: Lifted[MarkovConfig], row: jax.Array) -> tuple[dict[str, jax.Array], list[jax.Array]]:
    """The values at one setting, and the curves to draw."""
    config = program.config()
    drawn = _drawn_times(config)
    given = dict(zip(config.sweep, row, strict=True))
    parameters = config.resolve(given, jnp)
    measured = partial(measures, config, parameters, config.laws_at(parameters, jnp))
    if config.has_ageing() and config.times:
        # A grid serves any number of times, so one compilation of it will do.
        count, whole = len(config.times), measured(times=np.concatenate([config.times, drawn]))
        found = {name: array[:count] if array.ndim else array for name, array in whole.items()}
        curves = [whole[name][count:] for name in _DRAWN]
    else:
        found = measured()
        curves = list(itemgetter(*_DRAWN)(measured(names=_DRAWN, times=drawn))) if drawn.size else []
    return found | _slopes(config, given), curves


def _varied(config: MarkovConfig) -> list[str]:
    return list(dict.fromkeys(config.sensitivities.to or config.parameters)) if config.sensitivities else []


def _slopes(config: MarkovConfig, given: Parameters) -> dict[str, jax.Array]:
    """Derivatives and elasticities. A parameter that is a formula in others changes with them, and also on its own."""
    if config.sensitivities is None:
        return {}
    wanted, centre = config.sensitivities.of, config.resolve(given, jnp)

    def shifted(**moved: jax.Array) -> dict[str, jax.Array]:
        parameters = config.resolve(given, jnp, {name: value - centre[name] for name, value in moved.items()})
        found = measures(config, parameters, config.laws_at(parameters, jnp), names=wanted)
        return {name: found[name] for name in wanted}

    result = sensitivities(shifted, {name: centre[name] for name in _varied(config)})
    return {
        f"{kind}.{name}.{parameter}": slopes[name]
        for kind, field in (("derivative", result.derivatives), ("elasticity", result.elasticities))
        for parameter, slopes in field.items()
        for name in wanted
    }


def _warn_of_undefined(config: MarkovConfig, solved: Mapping[str, np.ndarray]) -> None:
    names = [name for names in measure_names(config) for name in names if name in solved]
    if undefined := [name for name in names if np.isnan(solved[name]).any()]:
        where = " at some settings" if config.sweep else ""
        message = f"undefined, or beyond the solver's accuracy{where}: {', '.join(undefined)}"
        if any(f"error.{name}" in solved for name in undefined):
            message += "; raise grid.steps, or ask for times that are not at a jump of the curve"
        warnings.warn(message, stacklevel=2)


def _by_time(config: MarkovConfig, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays with a row for each setting, with each curve split into a column for each time."""
    numbers = {name: array for name, array in arrays.items() if array.ndim == 1}
    curves = {name: array for name, array in arrays.items() if array.ndim == 2}
    return numbers | {
        f"{name}({t!r})": array[:, i] for name, array in curves.items() for i, t in enumerate(config.times)
    }


def _slopes_of(config: MarkovConfig, solved: Mapping[str, np.ndarray], kind: str) -> dict[str, dict[str, float]]:
    """By measure and parameter, at the stated parameters. A curve is read at the latest of the times."""
    found = {}
    for name in config.sensitivities.of if config.sensitivities else ():
        slopes = {parameter: solved[f"{kind}.{name}.{parameter}"][0] for parameter in _varied(config)}
        if solved[name].ndim == 2:
            last = int(np.argmax(config.times))
            name, slopes = f"{name}({config.times[last]:g})", {key: slope[last] for key, slope in slopes.items()}
        found[name] = slopes
    return found


def _tables(config: MarkovConfig, solved: Mapping[str, np.ndarray]) -> dict[str, Table]:
    numbers, curves = measure_names(config)
    summary = {"measure": numbers, "value": [solved[name][0] for name in numbers]}
    if config.sweep:
        summary["least in sweep"] = [solved[name][1:].min() for name in numbers]
        summary["greatest in sweep"] = [solved[name][1:].max() for name in numbers]
    tables: dict[str, Table] = {"measures": summary}
    if config.times:
        tables["at_times"] = {"time": config.times} | {name: solved[name][0] for name in curves}
    if config.sensitivities:
        derivatives = _slopes_of(config, solved, "derivative")
        tables["sensitivities"] = from_rows(
            [
                {"measure": name, "parameter": key, "derivative": derivatives[name][key], "elasticity": elasticity}
                for name, elasticities in _slopes_of(config, solved, "elasticity").items()
                for key, elasticity in sorted(elasticities.items(), key=lambda item: -abs(np.nan_to_num(item[1])))
            ]
        )
    return tables


def _figures(
    config: MarkovConfig, model: Model, solved: Mapping[str, np.ndarray], drawn: np.ndarray, curves: np.ndarray
) -> dict[str, "Figure"]:
    from jaxrel.app._kinds._markov import _figures as draw

    figures = {}
    if drawn.size:
        figures["curves"] = draw.curves(drawn, curves, config.unit, config.title or "Availability and reliability")
    if len(config.sweep) in (1, 2):
        labels = {name: draw.measure_label(name, config.unit) for name in ("unavailability", "mttf")}
        labels |= {name: name for name in measure_names(config).numbers if name.startswith(("reward.", "profit"))}
        figures["sweep"] = draw.sweep(config.sweep, {label: solved[name][1:] for name, label in labels.items()})
    if config.sensitivities:
        figures["tornado"] = draw.tornado(_slopes_of(config, solved, "elasticity"))
    if diagram := draw.diagram(config, model):
        figures["states"] = diagram
    return figures


KIND = Kind(MarkovConfig, run, divisible=lambda config: bool(config.sweep))
