"""The `system` kind: from records to the measures of a state model, with three kinds of interval."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._as_read import model_tables, records_table
from jaxrel.app._kinds._fit import census
from jaxrel.app._kinds._system_laws import (
    DEFAULT_PRIORS,
    bootstrap,
    causes,
    counted,
    draw_posterior,
    estimate_laws,
    laws_at,
    row_of,
)
from jaxrel.app._kinds._system_records import Records
from jaxrel.app._kinds._system_schema import SystemConfig
from jaxrel.app._output import Findings, Progress, from_rows
from jaxrel.app._states._build import build
from jaxrel.app._states._measures import measure_names, measures
from jaxrel.data import Sample
from jaxrel.inference import FitResult, Status
from jaxrel.inference._estimate import wald_interval
from jaxrel.inference._variance import shares_along
from jaxrel.numerics._chunks import Divide, in_turn

# For each field, such as "bootstrap.lower", a number for each quantity. The estimate itself is the field "".
Fields = dict[str, np.ndarray]

_PRINTED = ("lower", "upper", "bootstrap.lower", "bootstrap.upper", "posterior.lower", "posterior.upper")
_FEW_FAILURES = 10


def run(config: SystemConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """Fit the laws, and carry their uncertainty through the model."""
    try:
        return _run(config, progress, divide)
    except ValueError as error:
        raise InputError(str(error)) from None


def _run(config: SystemConfig, progress: Progress, divide: Divide) -> Findings:
    read = {name: law.records() for name, law in config.fitted().items()}
    samples = {name: sample for name, (sample, _) in read.items()}
    notes = [f"{name} ({config.laws[name].dist}): {census(sample)}." for name, sample in samples.items()]
    notes += [f"{name}: {'; '.join(summary)}." for name, (_, summary) in read.items() if summary]
    notes += config.describe()
    records = Records.of(config.model(), samples)
    result, refit = estimate_laws(config, samples, records)
    as_read = model_tables(config) | {"records_as_read": records_table(samples)}
    if not result.converged:
        return Findings(tables=as_read, notes=notes + causes(config, samples, result), estimated=False)
    _warn_of_weak_fit(result, samples)
    known = {name: law.known() for name, law in config.laws.items() if name not in samples}
    model = build(config, config.resolve({}, np), known | result.model, np)

    values: dict[str, Any] = {"times": config.times, "loglik": result.loglik}
    names, estimate, slopes, measure = _measure(config, result, known)
    # By method: the quantities at each draw, and the weights of the draws unless these are equal.
    draws: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    if config.bootstrap:
        draws["bootstrap"] = bootstrap(config, records, refit, measure, divide, progress("Bootstrap refits")), None
    notes.append(f"Intervals are two-sided at {100 * config.level:g}%, and take the families and the model as right.")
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
        notes.append(f"{len(drawn):,} {method} draws, of which {missing:,} lack an estimate of some measure.")
    labels = [name if time is None else f"{name}({time:g})" for name, time in names]
    if undefined := [label for label, value in zip(labels, estimate, strict=True) if np.isnan(value)]:
        warnings.warn(f"undefined, or beyond the solver's accuracy: {', '.join(undefined)}", stacklevel=2)
    for name in dict.fromkeys(name for name, _ in names):
        own = [index for index, (other, _) in enumerate(names) if other == name]
        at = own[0] if names[own[0]][1] is None else own
        values |= {f"{name}.{field}".rstrip("."): column[at] for field, column in fields.items()}

    count = len(names) - len(result.labels)
    shares = {name: fields[f"share.{name}"][:count] for name in samples}
    tables = _tables(labels, fields, count) | {"variance_shares": {"measure": labels[:count]} | shares}
    notes += _advice(config, labels, shares)
    figures = _figures(config, model, labels[:count], fields, shares)
    return Findings(
        values=values, tables=tables | as_read, figures=figures, notes=notes, headline=["measures", "variance_shares"]
    )


def _warn_of_weak_fit(result: FitResult, samples: Mapping[str, Sample]) -> None:
    if result.status != Status.CONVERGED:
        warnings.warn(f"the fit {result.message}", stacklevel=2)
    if few := [name for name, sample in samples.items() if sample.failures < _FEW_FAILURES]:
        message = f"fewer than {_FEW_FAILURES} failures for {', '.join(few)}: delta and bootstrap intervals"
        warnings.warn(f"{message} may be too narrow", stacklevel=2)


def _measure(
    config: SystemConfig, result: FitResult, known: Mapping[str, Any]
) -> tuple[list[tuple[str, float | None]], np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The name and time of each quantity, its estimate, its gradient, and a function for its value at a draw.

    Compiling is what costs, so one function gives a value and a slope, and serves for all three.
    """
    numbers, curves = measure_names(config)
    wanted = numbers + curves * bool(config.times)
    names: list[tuple[str, float | None]] = [(name, None) for name in numbers]
    names += [(name, time) for name in curves for time in config.times]
    names += [(f"laws.{name}", None) for name in result.labels]

    def quantities(row: jax.Array) -> jax.Array:
        found = measures(config, config.resolve({}, jnp), {**known, **laws_at(result, row)}, names=wanted)
        return jnp.hstack([*(found[name] for name in wanted), row])

    solve = jax.jit(lambda row, direction: jax.jvp(quantities, (row,), (direction,)))
    centre = row_of(result, result.model)
    estimates, slopes = zip(*(solve(centre, direction) for direction in np.eye(len(centre))), strict=True)

    def measure(row: np.ndarray) -> np.ndarray:
        if np.isnan(row).any():
            return np.full(len(names), np.nan)
        return np.asarray(solve(row, np.zeros_like(centre))[0], float)

    return names, np.asarray(estimates[0]), np.stack(slopes, axis=1), measure


def _range(result: FitResult, name: str) -> tuple[float, float]:
    kind, _, rest = name.partition(".")
    if kind == "laws":
        constraint = result._settings.space.ranges[rest]
        return constraint.lower, constraint.upper
    if kind.endswith(("reward", "profit")):
        return -np.inf, np.inf
    return 0.0, 1.0 if kind.endswith(("availability", "reliability", "fraction")) else np.inf


def _delta(
    config: SystemConfig,
    result: FitResult,
    records: Records,
    names: list[tuple[str, float | None]],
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


def _tables(labels: list[str], fields: Fields, count: int) -> dict[str, Any]:
    titles = {"": "estimate", "stderr": "stderr"}
    titles |= {field: field.replace(".", " ") if "." in field else f"delta {field}" for field in _PRINTED}
    rows = [{title: fields[f][i] for f, title in titles.items() if f in fields} for i in range(len(labels))]
    return {
        "measures": {"measure": labels[:count], **from_rows(rows[:count])},
        "laws": {"parameter": [label.removeprefix("laws.") for label in labels[count:]], **from_rows(rows[count:])},
    }


def _advice(config: SystemConfig, labels: list[str], shares: Mapping[str, np.ndarray]) -> list[str]:
    notes = []
    for measure in ("availability", "mttf", "profit") if len(shares) > 1 else ():
        own = {name: column[labels.index(measure)] for name, column in shares.items() if measure in labels}
        if own and np.isfinite(list(own.values())).all():
            most = max(own, key=own.__getitem__)
            notes.append(
                f"More records of {most} would help {measure} most: they carry {own[most]:.0%} of its variance."
            )
    if restarted := config.restarted():
        notes.append(
            f"Restarting clocks can mislead: {', '.join(restarted)} lose their age whenever another transition "
            "comes first. Real units that keep their age fail sooner than this model says if they wear out, and later "
            "if their hazard falls. The error can far exceed these intervals, which do not include it: check it by "
            "simulating a ComponentSystem (docs/simulation.md)."
        )
    return notes


def _figures(
    config: SystemConfig, model: Any, labels: list[str], fields: Fields, shares: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    from jaxrel.app._kinds import _system_figures as draw
    from jaxrel.app._kinds._markov_figures import diagram

    shown = [index for index, label in enumerate(labels) if label in ("unavailability", "mttf", "profit")]
    figures = {"intervals": draw.intervals(labels, fields, shown, config.level)}
    if len(shares) > 1:
        figures["variance_shares"] = draw.variance_shares(labels, shares, shown)
    if states := diagram(config, model):
        figures["states"] = states
    return figures


KIND = Kind(SystemConfig, run, divisible=lambda config: bool(config.bootstrap))
