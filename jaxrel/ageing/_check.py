"""The result of checking an inequality on a grid, and the two comparisons that every check is made of."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.numerics.internal import Numbers, as_float, epsilon, is_traced, lazy_filter_jit, lazy_jit


class Check(eqx.Module):
    """Whether an inequality holds on a grid. Exactly one of `holds`, `fails` and `undecided` is true.

    A pass is evidence, not proof. `bool(check)` is `holds`, and raises if the check is undecided.

    Attributes:
        holds: No point fails, none is unresolved, and something was compared.
        fails: Some point fails by more than the tolerance.
        violation: The most by which a point fails, less the tolerance: 0 if the check holds, NaN if it is undecided.
        where: The point of that violation, and NaN if there is none.
        points: The grid. It has two columns where a point is a pair.
        failing: Which points fail.
        unresolved: At which points a value was NaN.
    """

    holds: jax.Array
    fails: jax.Array
    violation: jax.Array
    where: jax.Array
    points: jax.Array
    failing: jax.Array
    unresolved: jax.Array

    @property
    def undecided(self) -> jax.Array:
        """No point fails, but a value was NaN or there was nothing to compare."""
        return ~self.holds & ~self.fails

    def __bool__(self) -> bool:
        if self.undecided:
            raise ValueError("the check is undecided, so it is neither true nor false: see its `unresolved` points")
        return bool(self.holds)

    def __repr__(self) -> str:
        if is_traced(self) or jnp.ndim(self.holds):
            return f"Check(holds={self.holds}, fails={self.fails}, violation={self.violation})"
        total = self.failing.size
        if self.fails:
            where = ", ".join(f"{value:.6g}" for value in self.where.ravel().tolist())
            return f"Check(fails on {self.failing.sum()} of {total} points, by {self.violation:.3g} at {where})"
        if self.holds:
            return f"Check(holds on {total} points)"
        return f"Check(undecided: {self.unresolved.sum()} of {total} points unresolved)"


class Evidence(NamedTuple):
    """The excess over the tolerance at each point: above 0 fails, and NaN is unresolved. Only `used` points count."""

    points: jax.Array
    excess: jax.Array
    used: jax.Array


def verdict(evidence: Evidence, valid: ArrayLike = True) -> Check:
    points, excess, used = evidence
    failing, unresolved = used & (excess > 0) & valid, ~jnp.asarray(valid) | (used & jnp.isnan(excess))
    fails = failing.any()
    holds = ~fails & ~unresolved.any() & used.any()
    worst = jnp.argmax(jnp.where(failing, excess, 0.0))
    violation = jnp.where(fails, excess[worst], jnp.where(holds, 0.0, jnp.nan))
    return Check(holds, fails, violation, jnp.where(fails, points[worst], jnp.nan), points, failing, unresolved)


def at_most(left: jax.Array, right: jax.Array, slack: ArrayLike) -> jax.Array:
    """The excess of `left` over `right`. Equal infinities are equal."""
    return jnp.where(left == right, 0.0, left - right - slack)


def rises(values: jax.Array, slack: jax.Array, used: jax.Array) -> jax.Array:
    """How far each value lies below the highest before it, so that a slow decline adds up on a fine grid."""
    highest = jax.lax.associative_scan(jnp.maximum, jnp.where(used & ~jnp.isnan(values), values - slack, -jnp.inf))
    return at_most(highest, values, slack)


def both(first: Evidence, second: Evidence) -> Evidence:
    """Two conditions on the same points. A failure of either outweighs a NaN of the other."""
    one, other = (jnp.where(part.used, part.excess, 0.0) for part in (first, second))
    larger = jnp.fmax(one, other)
    return Evidence(first.points, jnp.where(larger > 0, larger, jnp.maximum(one, other)), first.used | second.used)


def tolerance_or_default(tolerance: float | None) -> float:
    if tolerance is None:
        return math.sqrt(epsilon())
    if not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be at least 0 and below 1, not {tolerance}")
    return float(tolerance)


def check_inequality(
    first: Numbers, second: Numbers, *, points: Numbers | None = None, tolerance: float | None = None
) -> Check:
    """Check first <= second, entry by entry, for values of your own: entropies, means or probabilities.

    The violation is `(first - second) / max(|first|, |second|)`, less the `tolerance` (1.5e-8 in float64). Two
    infinities of one sign are undecided. `points` label the entries, one row each; by default they are counted from 0.

    >>> check_inequality([1.0, 4.0], [2.0, 3.0], points=[10.0, 20.0])
    Check(fails on 1 of 2 points, by 0.25 at 20)
    """
    first, second = (side.ravel() for side in jnp.broadcast_arrays(as_float(first), as_float(second)))
    labels = jnp.atleast_1d(as_float(jnp.arange(first.size) if points is None else points))
    if not first.size or len(labels) != first.size:
        raise ValueError(f"there must be at least one value and a point for each, not {first.size} and {len(labels)}")
    return _relative(first, second, labels, tolerance_or_default(tolerance))


@lazy_jit
def _relative(left: jax.Array, right: jax.Array, points: jax.Array, tolerance: float) -> Check:
    size, gap = jnp.maximum(jnp.abs(left), jnp.abs(right)), left - right
    share = jnp.where(jnp.isinf(size), jnp.sign(gap), gap / jnp.where(size == 0, 1.0, size))
    return verdict(Evidence(points, share - tolerance, jnp.ones(left.shape, bool)))


def majorizes(first: Numbers, second: Numbers, *, kind: str = "exact", tolerance: float | None = None) -> Check:
    """Check that the vector `first` is more spread out than `second`.

    | `kind` | For every j |
    |---|---|
    | `"weak_below"` (submajorization) | the j largest of `first` sum to at least those of `second` |
    | `"weak_above"` (supermajorization) | the j smallest of `first` sum to at most those of `second` |
    | `"exact"` | both, so that the totals are equal |
    | `"p_larger"` | the j smallest of `first` have at most the product of those of `second`; entries are positive |

    The violation is a share of the summed magnitudes, or the log of a ratio of products, less the `tolerance`
    (1.5e-8 in float64). The points of the result count the entries summed.

    >>> bool(majorizes([1.0, 2.5], [1.5, 2.0])), bool(majorizes([1.0, 5.5], [2.0, 3.0], kind="weak_above"))
    (True, False)
    """
    kinds = ("exact", "weak_below", "weak_above", "p_larger")
    if kind not in kinds:
        raise ValueError(f"there is no majorization {kind!r}: expected one of {', '.join(kinds)}")
    first, second = as_float(first), as_float(second)
    if first.ndim != 1 or first.shape != second.shape or not first.size:
        raise ValueError(f"majorizes needs two vectors of one length, not shapes {first.shape} and {second.shape}")
    if kind == "p_larger" and not is_traced(first, second) and any(x <= 0 for x in first.tolist() + second.tolist()):
        raise ValueError(f"the p-larger order needs positive entries, not {first} and {second}")
    return _majorizes(first, second, kind, tolerance_or_default(tolerance))


@lazy_filter_jit
def _majorizes(a: jax.Array, b: jax.Array, kind: str, tolerance: float) -> Check:
    counts, used = as_float(jnp.arange(1, a.size + 1)), jnp.ones(a.shape, bool)

    def smallest(a: jax.Array, b: jax.Array) -> Evidence:
        a, b = jnp.sort(a), jnp.sort(b)
        size = 1.0 if kind == "p_larger" else jnp.maximum(jnp.cumsum(jnp.abs(a)), jnp.cumsum(jnp.abs(b)))
        return Evidence(counts, jnp.cumsum(a - b) / jnp.where(size == 0, 1.0, size) - tolerance, used)

    if kind == "p_larger":
        a, b = jnp.log(a), jnp.log(b)
    above, below = smallest(a, b), smallest(-a, -b)
    evidence = both(above, below) if kind == "exact" else below if kind == "weak_below" else above
    return verdict(evidence, jnp.isfinite(a).all() & jnp.isfinite(b).all())
