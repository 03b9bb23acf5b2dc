"""Who is at risk at each age, in arrays of fixed shape, for the estimates and tests that work under `jit`."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.inference._groups._fit_groups import number_groups
from jaxrel.inference._intervals._delta import critical_value
from jaxrel.inference._nonparametric._product_limit import is_right_censored, risk_table
from jaxrel.numerics.internal import Array, is_traced, lazy_filter_jit, merged_in_order, suggest

Labels = Iterable[Hashable] | jax.Array
TRANSFORMS = ("log", "log-log", "plain")


class RiskSets(NamedTuple):
    """The distinct ages of each stratum, in order, as steps. The steps left over are at age inf, with no units.

    Row i is at risk at the steps from `start[i]` up to, but without, `stop[i]`. If it failed, it did so at the last.
    """

    time: jax.Array
    stratum: jax.Array  # of each step
    first: jax.Array  # for each step, the first of its stratum
    at_risk: jax.Array
    failures: jax.Array
    emptied: jax.Array  # whether all units at risk fail
    start: jax.Array
    stop: jax.Array
    units: jax.Array  # of each row
    failed: jax.Array
    validity: jax.Array  # 1, or NaN if a row is invalid, or neither exact nor right-censored

    @classmethod
    def of(cls, sample: Sample, strata: jax.Array | None = None) -> Self:
        """The rules on entry and ties are those of `kaplan_meier`."""
        rows, used = sample.rows, sample.count != 0
        count, failed = jnp.where(used, sample.count, 0.0), used & (sample.lower == sample.upper)
        columns = [sample.lower, *[sample.entry] * ("entry" in sample.features)]
        ages = jnp.concatenate([jnp.where(used, column, jnp.inf) for column in columns])
        order, ages = _in_order(ages)
        stratum = jnp.zeros_like(order)
        plain = (failed | jnp.isposinf(sample.upper)) & jnp.isposinf(sample.cutoff) & ~jnp.isnan(sample.lower)
        if strata is not None:
            plain &= strata == strata
            stratum = jnp.where(used, strata, strata[jnp.argmax(used)])[order % rows]
            again = jnp.argsort(stratum, stable=True)
            order, ages, stratum = order[again], ages[again], stratum[again]
        opens = jnp.append(True, stratum[1:] != stratum[:-1])
        step = jnp.cumsum(opens | jnp.append(True, ages[1:] != ages[:-1])) - 1
        place = jnp.zeros_like(step).at[order].set(step)
        first = jax.lax.cummax(jnp.zeros_like(step).at[step].max(jnp.where(opens, step, 0)))
        last, start = place[:rows], first[place[:rows]]
        if len(columns) > 1:
            entry = place[rows:]
            fails_at_entry = jnp.zeros_like(step).at[entry].add((failed & (entry == last)).astype(step.dtype)) > 0
            start = jnp.where(fails_at_entry[entry], entry, entry + 1)

        time = jnp.full_like(ages, jnp.inf).at[step].set(jax.lax.stop_gradient(ages))
        validity = jnp.where((plain | ~used).all() & used.any(), 1.0, jnp.nan)
        steps = jnp.full_like(stratum, stratum[-1]).at[step].set(stratum)
        sets = cls(time, steps, first, time, time, opens, start, last + 1, count, failed, validity)
        # Rows are counted too, since sums of fractional counts would miss that none survives.
        present, leaving = sets.over_risk_set(used.astype(int)), sets.at_exit(failed.astype(int))
        failures = sets.at_exit(count * failed)
        at_risk = jnp.where(present == leaving, failures, sets.over_risk_set(count))
        # Tied failures share the derivative of their step.
        moved = jnp.where(failed, sample.lower, 0.0)
        time += share(sets.at_exit(count * (moved - jax.lax.stop_gradient(moved))), failures)
        emptied = (present == leaving) & (leaving > 0)
        return sets._replace(time=time, at_risk=at_risk, failures=failures, emptied=emptied)

    def at_exit(self, values: jax.Array) -> jax.Array:
        """For each step, the sum over the rows that end there."""
        return jax.ops.segment_sum(values, self.stop - 1, len(self.time))

    def over_risk_set(self, values: jax.Array) -> jax.Array:
        """For each step, the sum over the rows at risk."""
        changes = self.at_exit(values) - jax.ops.segment_sum(values, self.start, len(self.time) + 1)[1:]
        return jax.lax.cumsum(changes, reverse=True)

    def while_at_risk(self, values: jax.Array) -> jax.Array:
        """For each row, the sum over the steps at which it is at risk."""
        total = before_each(values)
        return total[self.stop] - total[self.start]

    def so_far(self, values: jax.Array) -> jax.Array:
        """For each step, the sum over the steps of its stratum up to and including it."""
        total = before_each(values)
        return total[1:] - total[self.first]

    def per_survivor(self, values: jax.Array) -> jax.Array:
        """values / (n - d) at each step with failures and survivors, and 0 at the others."""
        return share(values, jnp.where(self.emptied | (self.failures == 0), 0.0, self.at_risk - self.failures))

    def log_survival(self) -> tuple[jax.Array, jax.Array]:
        """The log of the Kaplan-Meier estimate just before and just after each step."""
        terms, ends = -jnp.log1p(self.per_survivor(self.failures)), self.emptied.astype(int)
        total, ended = before_each(terms), before_each(ends)
        # Counted failures keep the estimate exactly 1 before the first.
        seen = before_each((self.failures > 0).astype(int))
        before, after = (
            jnp.where(
                ended[part] > ended[self.first],
                -jnp.inf,
                jnp.where(seen[part] > seen[self.first], total[part] - total[self.first], 0.0),
            )
            for part in (slice(None, -1), slice(1, None))
        )
        return before, after

    def greenwood(self) -> jax.Array:
        """The terms d / (n (n - d)) of the variance of the log of that estimate."""
        return share(self.per_survivor(self.failures), self.at_risk)


@jax.jit
def _in_order(ages: jax.Array) -> tuple[jax.Array, jax.Array]:
    order = jnp.argsort(ages)
    return order, merged_in_order(ages[order])


@jax.jit
def before_each(values: jax.Array) -> jax.Array:
    """The sum of the values before each place, and then of all."""
    return jnp.cumsum(jnp.append(jnp.zeros(1, values.dtype), values))


@jax.jit
def share(part: jax.Array, whole: jax.Array) -> jax.Array:
    """part / whole, and 0 where there is no whole."""
    return jnp.where(whole > 0, part / jnp.where(whole > 0, whole, 1.0), 0.0)


def root(variance: jax.Array) -> jax.Array:
    """The square root, with 0 and a finite derivative where rounding has left a variance of 0 or below."""
    return jnp.where(variance <= 0, 0.0, jnp.sqrt(jnp.where(variance <= 0, 1.0, variance)))


@lazy_filter_jit
def limits(value: Array, stderr: Array, level: float, transform: str) -> tuple[jax.Array, jax.Array]:
    """Pointwise limits of a probability, formed on the scale of `transform`."""
    reach, inside = critical_value(level) * stderr, (value > 0) & (value < 1)
    p = jnp.where(inside, value, 0.5)
    if transform == "plain":
        ends = p - reach, p + reach
    elif transform == "log":
        ends = p * jnp.exp(-reach / p), p * jnp.exp(reach / p)
    else:
        power = jnp.exp(reach / p / -jnp.log(p))
        ends = p**power, p ** (1 / power)
    lower, upper = (jnp.where(inside, jnp.clip(end, 0.0, 1.0), value + 0 * stderr) for end in ends)
    return lower, upper


def check_transform(transform: str) -> None:
    if transform not in TRANSFORMS:
        raise ValueError(f"there is no transform {transform!r}: {suggest(transform, TRANSFORMS)}")


def check_rows(sample: Sample, caller: str, *, gaps_matter: bool = True) -> None:
    """Refuse concrete rows that are not exact or right-censored, and warn of ages at which no unit is at risk."""
    check_sample(sample)
    if sample.batch_shape:
        raise ValueError(f"{caller} takes one sample, not a batch: use jax.vmap or batch for many")
    if not is_traced(sample):
        if not is_right_censored(sample):
            raise ValueError(f"{caller} needs exact or right-censored rows, without right truncation: fit a family")
        if gaps_matter and "entry" in sample.features:
            risk_table(sample, caller, stacklevel=4)


def column_of(name: str, column: Any, rows: int) -> Any:
    """One label for each row, as an array that keeps text and numbers apart."""
    if is_traced(column):
        column = jnp.asarray(column)
    elif isinstance(column, list | tuple):
        column = np.fromiter(column, object, len(column))
    elif (column := np.asarray(column)).dtype.kind not in "mM":
        column = column.astype(object)
    if column.shape != (rows,):
        raise ValueError(f"{name} needs one label for each of the {rows:,} rows, not an array of shape {column.shape}")
    return column


def numbered(name: str, column: Any, wanted: Any, labels: Labels | None) -> tuple[tuple[Hashable, ...], Any]:
    """The labels of the `wanted` rows, sorted unless they are given, and each row's place among them, or else -1."""
    given = None if labels is None else number_groups(labels)
    if given and len(given[0]) != len(given[1]):
        raise ValueError("labels must list each label once")
    if is_traced(column):
        if not given and column.dtype != bool:
            raise ValueError(f"{name} is traced, so its values are not known: list them, as in labels=[1, 2, 3]")
        names = given[0] if given else [False, True]
        values = np.array(names)
        if values.dtype.kind not in "biuf":
            raise ValueError(f"{name} is traced, so its labels must be numbers, not {names!r:.80}")
        order = jnp.asarray(np.argsort(values))
        place = order[jnp.minimum(jnp.searchsorted(np.sort(values), column, method="compare_all"), len(names) - 1)]
        return tuple(names), jnp.where(jnp.asarray(values)[place] == column, place, -1)
    wanted = np.ones(len(column), bool) if is_traced(wanted) else np.asarray(wanted)
    try:
        found, index = number_groups(np.where(wanted, column, column[np.argmax(wanted)]) if wanted.any() else [])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    names = given[0] if given else _sorted(found)
    places = {label: place for place, label in enumerate(names)}
    for number, label in enumerate(found):
        if label not in places:
            raise ValueError(f"row {np.argmax(wanted & (index == number))}: {name} {label!r} is not among the labels")
    own = np.array([places[label] for label in found], int)[index] if found else -1
    return tuple(names), np.where(wanted, own, -1)


def _sorted(labels: list[Any]) -> list[Hashable]:
    try:
        return sorted(labels)
    except TypeError:  # text beside numbers
        return labels


def shown(label: Hashable) -> str:
    """A label in a table or a legend. Codes that were read as floats lose their point."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def standard_rows(sample: Sample, *columns: Any) -> tuple[Sample, list[Any]]:
    """A concrete sample and its columns padded to one of a few sizes, so that a program serves many."""
    if is_traced(sample, columns):
        return sample, list(columns)
    padded = sample.in_standard_size()
    return padded, [None if one is None else np.pad(one, (0, padded.rows - sample.rows), "edge") for one in columns]


def used_by(sample: Sample) -> Any:
    """The rows that hold units. It is concrete if the counts are."""
    if "count" not in sample.features:
        return np.ones(sample.rows, bool)
    return sample.count != 0 if is_traced(sample.count) else np.asarray(sample.count) != 0
