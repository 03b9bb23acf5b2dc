"""The Aalen-Johansen estimate of each cause's cumulative incidence."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.inference._intervals._estimate import Estimate, Rows
from jaxrel.inference._nonparametric._curves import table_of
from jaxrel.inference._nonparametric._risk_sets import (
    Labels,
    RiskSets,
    before_each,
    check_rows,
    check_transform,
    column_of,
    limits,
    numbered,
    root,
    share,
    shown,
    standard_rows,
    used_by,
)
from jaxrel.inference._nonparametric._summaries import Transform
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    check_level,
    is_traced,
    lazy_filter_jit,
    replaced,
    snapped_to_nearest,
    spread_of_ages,
    suggest,
    text_table,
    without_slope_at_zero,
)

_COLUMNS = ("time", "at_risk", "failures", "incidence", "stderr", "lower", "upper")


class IncidenceCurve(eqx.Module):
    """The probability of having failed by one cause, as a step function. `print` it for a table.

    Attributes:
        time: The distinct failure times of all causes, in order. Under `jit` the arrays are padded with times of inf.
        at_risk: The units at risk at each.
        failures: The units that failed at each by this cause.
        incidence: The estimate just after each time.
        stderr: Its standard error.
        lower: Its pointwise lower limit.
        upper: Its pointwise upper limit.
        end: The last age at which a unit was under observation.
        level: The confidence level of the limits.
    """

    time: jax.Array
    at_risk: jax.Array
    failures: jax.Array
    incidence: jax.Array
    stderr: jax.Array
    lower: jax.Array
    upper: jax.Array
    end: jax.Array
    _known_until: jax.Array  # inf if no unit is left
    _spread: jax.Array  # of the sample's ages, for the rule on ties
    level: float = eqx.field(static=True)

    def at(self, t: Numbers) -> jax.Array:
        """The estimate at any ages. After `end` it is NaN, unless every unit has failed."""
        return self.estimate(t).value

    def estimate(self, t: Numbers) -> Estimate:
        """The same, with its standard error and interval."""
        if self.end.ndim:
            raise ValueError("these are the curves of a batch: read them inside the function that is mapped")
        return Estimate(*_read(self, as_float(t)), level=self.level, method="Aalen-Johansen")

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.end) or self.end.ndim:
            return f"IncidenceCurve(shape={np.shape(self.end)})"
        return table_of({name: np.asarray(getattr(self, name)) for name in _COLUMNS})


@lazy_filter_jit
def _read(curve: IncidenceCurve, t: jax.Array) -> list[jax.Array]:
    t = snapped_to_nearest(t, jnp.sort(jnp.append(curve.time, curve.end)), curve._spread)
    place = jnp.searchsorted(jnp.append(curve.time, jnp.inf), jnp.minimum(t, curve.end), side="right")
    columns = (curve.incidence, curve.stderr, curve.lower, curve.upper)
    return [jnp.where(t <= curve._known_until, jnp.append(0.0, column)[place], jnp.nan) for column in columns]


class CumulativeIncidence(eqx.Module, Mapping[Hashable, IncidenceCurve]):  # type: ignore[misc]
    """It maps the label of each cause to its `IncidenceCurve`. `print` it for the estimates at the end of the data.

    Attributes:
        labels: The causes.
    """

    _curves: tuple[IncidenceCurve, ...]
    labels: tuple[Hashable, ...] = eqx.field(static=True)

    def __getitem__(self, label: Hashable) -> IncidenceCurve:
        if label not in self.labels:
            raise KeyError(f"there is no cause {label!r}: {suggest(label, map(shown, self.labels))}")
        return self._curves[self.labels.index(label)]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        first = self._curves[0]
        if is_traced(self) or not eqx.is_array(first.end) or first.end.ndim:
            return f"CumulativeIncidence(shape={np.shape(first.end)})"
        percent = f"{100 * first.level:g}%"
        rows: Rows = [("cause", "failures", "incidence", "std. error", f"{percent} lower", f"{percent} upper")]
        for label, curve in self.items():
            last = (np.append(0.0, getattr(curve, name))[-1] for name in _COLUMNS[3:])
            rows.append((shown(label), np.asarray(curve.failures).sum(), *last))
        return f"Cumulative incidence by age {first.end:g}\n{text_table(rows)}"


def cumulative_incidence(
    sample: Sample,
    cause: Labels | None = None,
    *,
    level: float = 0.95,
    transform: Transform = "log",
    labels: Labels | None = None,
) -> CumulativeIncidence:
    """The probability of having failed by each of several competing causes (Aalen and Johansen, 1978).

    It is F_k(t) = sum S d_k / n over failure times up to t, where d_k of the n units at risk fail by cause k, and S is
    the Kaplan-Meier estimate of all causes just before. The causes need not be independent. As in R's `survfit`, the
    standard error is that of the infinitesimal jackknife. Rows are as for `kaplan_meier`, and a count stands for that
    many units. It works under `jit` and `vmap`, where an unsuitable row gives NaN, and is differentiable in the counts.

    Args:
        sample: The lifetimes.
        cause: A label for each row: text, or numbers from 1. A censored row has 0, or any text that is no cause. By
            default the causes are those of the sample itself, with its labels or else counted from 0.
        level: The confidence level.
        transform: The scale on which the limits are formed: "log" as in `survfit`, "log-log" or "plain".
        labels: All the causes, in the order wanted. By default they are sorted. They must be given if the causes are
            traced. With them, 0 may be a cause.

    >>> curves = cumulative_incidence(Sample.from_times([1.0, 2.0, 3.0, 4.0], event=[1, 0, 1, 1]), [1, 0, 2, 1])
    >>> round(float(curves[2].at(3.5)), 6)
    0.375
    """
    check_level(level)
    check_transform(transform)
    check_rows(sample, "cumulative_incidence")
    names, index = _own_causes(sample, labels) if cause is None else _given_causes(sample, cause, labels)
    if not names:
        raise ValueError("there are no failures, so no causes are known: list them in labels=")
    sample, (index,) = standard_rows(sample, index)
    curves = _curves(sample, index, len(names), level, transform)
    if not is_traced(curves):
        steps = np.isfinite(curves[0].time).sum()
        curves = tuple(
            replaced(one, **{name: as_float(np.asarray(getattr(one, name))[:steps]) for name in _COLUMNS})
            for one in curves
        )
    return CumulativeIncidence(curves, names)


def _failed(sample: Sample) -> Any:
    if is_traced(sample):
        return used_by(sample) & (sample.upper < jnp.inf)
    return used_by(sample) & (np.asarray(sample.upper) < np.inf)


def _own_causes(sample: Sample, labels: Labels | None) -> tuple[tuple[Hashable, ...], Any]:
    if "causes" not in sample.features:
        raise ValueError("the sample records no causes: give a label for each row, or cause= to the sample")
    xp, failed = jnp if is_traced(sample) else np, _failed(sample)
    fraction, exponent = xp.frexp(xp.asarray(sample.cause_bits))
    if xp is np and (unclear := np.flatnonzero(failed & (fraction != 0.5))).size:  # one bit alone is a power of two
        raise ValueError(f"row {unclear[0]}: the failure has no one cause: fit a CompetingRisks, which allows for that")
    index, own = xp.where(failed & (fraction == 0.5), exponent - 1, -1), sample.cause_labels
    if not own:
        return numbered("cause", index, failed, labels)
    if labels is None:
        return own, index
    names, places = numbered("cause", column_of("cause", own, len(own)), np.ones(len(own), bool), labels)
    return names, xp.asarray(np.append(places, -1))[index]


def _given_causes(sample: Sample, cause: Labels, labels: Labels | None) -> tuple[tuple[Hashable, ...], Any]:
    """A censored row that names a cause has the place -2."""
    column, failed = column_of("cause", cause, sample.rows), _failed(sample)
    if is_traced(column):
        names, index = numbered("cause", column, failed, (True,) if labels is None and column.dtype == bool else labels)
        return names, jnp.where(failed, index, jnp.where(column > 0, -2, -1))
    positive = np.array([isinstance(label, int | float | np.number) and label > 0 for label in column], bool)
    if is_traced(failed):  # only the labels can tell which of them are causes
        known = None if labels is None else list(labels)
        named = np.array([not _is_blank(label) if known is None else label in known for label in column])
        names, index = numbered("cause", column, named, known)
        return names, jnp.where(failed, index, np.where(positive, -2, -1))
    names, index = numbered("cause", column, failed, labels)
    if labels is None and (blank := [place for place, label in enumerate(names) if _is_blank(label)]):
        raise ValueError(
            f"row {np.argmax(index == blank[0])}: the unit failed, but its cause is {names[blank[0]]!r}, which marks a "
            "censored row: give the sample its event=, or if that is a cause, list all causes in labels="
        )
    causes = {label for label in names if not _is_blank(label)}
    for row in np.flatnonzero(~failed & used_by(sample)):
        if (label := column[row]) in causes or positive[row]:
            raise ValueError(f"row {row}: the unit is censored, but has the cause {label!r}: count it as a failure")
    return names, index


def _is_blank(label: object) -> bool:
    return isinstance(label, str | int | float | np.number | np.bool_) and label in (0, "")


@lazy_filter_jit
def _curves(sample: Sample, cause: jax.Array, size: int, level: float, transform: str) -> tuple[IncidenceCurve, ...]:
    sets = RiskSets.of(sample)
    faulty = (sets.failed & (cause < 0)) | ((sets.units != 0) & (cause == -2))
    validity = jnp.where(faulty.any(), jnp.nan, sets.validity)
    unit = share(jnp.exp(sets.log_survival()[0]), sets.at_risk)  # the probability that one failure stands for
    (steps,) = jnp.nonzero(sets.failures > 0, size=sample.rows, fill_value=len(unit) - 1)
    real = jnp.arange(sample.rows) < jnp.sum(sets.failures > 0)

    def of_cause(own: jax.Array) -> jax.Array:
        failures = sets.at_exit(sets.units * own)
        incidence = jnp.cumsum(unit * failures)
        # With no survivor, a cause that has struck all is certain, whatever rounding says.
        certain = (sets.so_far(sets.emptied.astype(int)) > 0) & (
            jnp.cumsum(sets.at_exit((sets.failed & ~own).astype(int))) == 0
        )
        stderr = root(jnp.where(certain | (incidence == 0), 0.0, _jackknife(sets, own, unit, failures, incidence)))
        incidence = jnp.where(certain, 1.0, incidence)
        columns = jnp.stack([failures, incidence, stderr, *limits(incidence, stderr, level, transform)])[:, steps]
        return columns.at[0].multiply(real) * validity

    found = jax.vmap(of_cause)((cause[None, :] == jnp.arange(size)[:, None]) & sets.failed[None, :])
    found = without_slope_at_zero(found, sample.count)
    time, at_risk = jnp.where(real, sets.time[steps], jnp.inf), jnp.where(real, sets.at_risk[steps], 0.0)
    end = jnp.where(sets.units != 0, sample.lower, -jnp.inf).max()
    until, spread = jnp.where(sets.emptied.any(), jnp.inf, end) * validity, spread_of_ages(sets.time)[0]
    return tuple(
        IncidenceCurve(time, at_risk, failures, incidence, stderr, lower, upper, end, until, spread, level)
        for failures, incidence, stderr, lower, upper in found
    )


def _jackknife(sets: RiskSets, own: jax.Array, unit: jax.Array, failures: jax.Array, incidence: jax.Array) -> jax.Array:
    """The sum over units of the squared derivative of F(t) in their counts, at every step in a few running sums.

    That derivative is a(t) - F(t) b(t). Both sums change alike for all units at risk, and stay once a unit has left.
    """
    jump = sets.per_survivor(jnp.ones_like(unit))
    hazard, last = share(sets.failures, sets.at_risk), sets.stop - 1
    a = before_each(unit * share(failures, sets.at_risk) + incidence * jump * hazard)
    b = before_each(jump * hazard)
    entered = a[sets.start], b[sets.start]
    left_a = entered[0] - a[sets.stop] + own * unit[last] + sets.failed * (incidence * jump)[last]
    left_b = entered[1] - b[sets.stop] + sets.failed * jump[last]

    def squares(total: Any, a: jax.Array, b: jax.Array) -> jax.Array:
        return total(a * a) - 2 * incidence * total(a * b) + incidence**2 * total(b * b)

    def staying(values: jax.Array) -> jax.Array:
        return sets.over_risk_set(sets.units * values) - sets.at_exit(sets.units * values)

    common = a[1:] - incidence * b[1:]
    offset = staying(entered[0]) - incidence * staying(entered[1])
    inside = common**2 * staying(jnp.ones_like(sets.units)) - 2 * common * offset + squares(staying, *entered)
    return inside + squares(lambda values: jnp.cumsum(sets.at_exit(sets.units * values)), left_a, left_b)
