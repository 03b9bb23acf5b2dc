"""Tests of equal against ordered mean residual life, from two complete samples."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from jaxrel.ageing._empirical import Empirical
from jaxrel.data import Sample
from jaxrel.numerics.internal import is_traced, lazy_filter_jit, merged_in_order, suggest

_ALTERNATIVES = ("less", "greater", "two_sided")


class ResidualLifeTest(NamedTuple):
    """The result of `mean_residual_life_test`.

    Attributes:
        statistic: `contrast / stderr`, near standard normal under the null. It is large if the second sample lasts.
        p_value: From that normal limit, for the chosen alternative.
        contrast: The weighted gap between the mean residual lives, in the unit of time.
        stderr: The standard error of the contrast.
    """

    statistic: jax.Array
    p_value: jax.Array
    contrast: jax.Array
    stderr: jax.Array

    def __repr__(self) -> str:
        form = "" if is_traced(self) or jnp.ndim(self.p_value) else ".4g"
        return f"ResidualLifeTest(statistic={self.statistic:{form}}, p_value={self.p_value:{form}})"


def mean_residual_life_test(
    first: Sample | ArrayLike | Sequence[float],
    second: Sample | ArrayLike | Sequence[float],
    *,
    alternative: Literal["less", "greater", "two_sided"] = "less",
    late: bool = False,
    pooled: bool = True,
) -> ResidualLifeTest:
    """Test that two laws have one mean residual life e, against e1 <= e2 at every age (Sharafi, 2017).

    The contrast is sqrt(m n / (m + n)) times the mean of S1 S2 (e2 - e1) over all m + n lifetimes. The p-value is
    from its normal limit. It is NaN if the lifetimes are too few or too tied to give a variance. Censored data raise
    a ValueError, or give NaN under `jit`.

    Args:
        first: m complete lifetimes, as an array or a `Sample`.
        second: n more.
        alternative: That `first` has `"less"` or `"greater"` residual life than `second`, or `"two_sided"`.
        late: Divide each term by the pooled survival, which has more power against a gap that grows with age.
        pooled: Estimate the variance from both samples as one. That holds the level better in small samples.

    >>> print(f"{mean_residual_life_test([3, 7, 12, 15, 21, 26], [5, 19, 30, 41, 66, 95]).p_value:.2f}")
    0.05
    """
    if alternative not in _ALTERNATIVES:
        raise ValueError(f"there is no alternative {alternative!r}: {suggest(alternative, _ALTERNATIVES)}")
    return _test(_complete(first), _complete(second), alternative, bool(late), bool(pooled))


def _complete(data: Sample | ArrayLike | Sequence[float]) -> Empirical:
    sample = data if isinstance(data, Sample) else Sample.from_times(data)
    return Empirical.from_sample("mean_residual_life_test", sample)


def _tails(time: jax.Array, share: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """At each ascending time t: S = P(X > t), E (X - t)+, and S Var(X | X > t)."""

    def onward(terms: jax.Array) -> jax.Array:
        return jnp.append(jax.lax.cumsum(terms, reverse=True), 0.0)

    later, gap = onward(share[1:]), jnp.diff(time)
    first = onward(later[:-1] * gap)
    second = onward(gap * (first[:-1] + first[1:]))
    survival = later[jnp.searchsorted(time, time, side="right") - 1]
    return survival, first, second - first**2 / jnp.where(survival > 0, survival, 1.0)


@lazy_filter_jit
def _test(x: Empirical, y: Empirical, alternative: str, late: bool, pooled: bool) -> ResidualLifeTest:
    time, m, n = jnp.concatenate([x.time, y.time]), x.count.sum(), y.count.sum()
    order, weight = jnp.argsort(time), m / (m + n)
    of_x, of_y = jnp.pad(x.count / m, (0, y.time.size))[order], jnp.pad(y.count / n, (x.time.size, 0))[order]
    share = weight * of_x + (1 - weight) * of_y
    time = merged_in_order(time[order])
    (sx, ix, vx), (sy, iy, vy), (s, _, v) = (_tails(time, one) for one in (of_x, of_y, share))

    def over_pairs(survival: jax.Array, variance: jax.Array) -> jax.Array:
        """The mean of survival(s) survival(t) variance(max(s, t)) over all pairs of lifetimes."""
        each = share if late else share * survival
        return jnp.sum(variance * each * (2 * jnp.cumsum(each) - each))

    terms = (sx * iy - sy * ix) / (jnp.where(s > 0, s, 1.0) if late else 1.0)
    contrast = jnp.sqrt(weight * n) * jnp.sum(share * terms)
    variance = over_pairs(s, v) if pooled else weight * over_pairs(sx, vy) + (1 - weight) * over_pairs(sy, vx)
    rounding = 16 * jnp.finfo(time.dtype).eps * jnp.sum(share * (ix + iy) ** 2)
    stderr = jnp.sqrt(jnp.where(variance > rounding, variance, jnp.nan))
    z = contrast / stderr
    p_value = {"less": ndtr(-z), "greater": ndtr(z), "two_sided": 2 * ndtr(-jnp.abs(z))}[alternative]
    return ResidualLifeTest(z, p_value, contrast, stderr)
