"""Information measures of survival functions, for laws and samples: integrals over time that need no density."""

import math
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxrel.ageing._empirical import Empirical
from jaxrel.ageing._entropy import can_condition_on, density_breaks, elementwise, never_negative
from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import check_is_law, just_before, log_share, log_survival_to_the_start, tails_of
from jaxrel.numerics import log1pexp
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    integrate_line,
    is_traced,
    lazy_filter_jit,
    sigmoid,
)

Life = Distribution | Empirical
# From times and the log of the width that each stands for, to the integrand times that width.
Integrand = Callable[[jax.Array, jax.Array], jax.Array]

_CUT_HAZARDS = (0.1, 0.7, 3.0)  # the range is cut where a residual life has these cumulative hazards
_LAST_HAZARD = 2500.0  # past this no product of floats can bring a survival function back
_PIECES_AT_ONCE = 256


def cumulative_residual_entropy(
    law: Distribution | Sample, *, order: Numbers = 1.0, after: Numbers = -math.inf
) -> jax.Array:
    """The integral of S H^order / order! over time, where S = exp(-H) is the survival function given T > `after`.

    Order 1 is the cumulative residual entropy, and any other positive order its generalised form. A whole order n gives
    the mean gap between upper records n and n + 1. `order` and `after` are elementwise. A complete `Sample` gives the
    value of its empirical law. The result is in the unit of time, and NaN if nothing outlives `after`.
    """
    if not is_traced(order := as_float(order)) and not ((order > 0) & (order < math.inf)).all():
        raise ValueError(f"order must be positive and finite, not {order}")
    return _entropy(_checked("cumulative_residual_entropy", law), order, as_float(after))


def cumulative_residual_inaccuracy(
    first: Distribution | Sample, second: Distribution | Sample, *, after: Numbers = -math.inf
) -> jax.Array:
    """The integral of -S log G over time, for the survival functions S of `first` and G of `second` given T > `after`.

    It is inf if `first` can outlive `second`. Either may be a complete `Sample`.
    """
    life, other = (_checked("cumulative_residual_inaccuracy", each) for each in (first, second))
    return _inaccuracy(life, other, as_float(after))


def residual_distance(
    first: Distribution | Sample, second: Distribution | Sample, *, after: Numbers = -math.inf, power: float = 2
) -> jax.Array:
    """The integral of |S1 - S2|^power over time, for the two survival functions given T > `after`.

    Power 2 is the dynamic Cramer distance, half the squared energy distance, and power 1 the Wasserstein distance. No
    root is taken, so the result is in the unit of time. Either life may be a complete `Sample`, ties included. The
    result is NaN once either has nothing left that outlives `after`.
    """
    one, other = (_checked("residual_distance", each) for each in (first, second))
    if not isinstance(power, numbers.Real) or not 1 <= float(power) < math.inf:
        raise ValueError(f"power must be a plain number, at least 1 and finite, not {power!r}")
    return _distance(one, other, as_float(after), float(power))


def _checked(name: str, life: Distribution | Sample) -> Life:
    if isinstance(life, Sample):
        return Empirical.from_sample(name, life)
    check_is_law(name, life)
    return life


class _Survivors:
    """A law given T > `after`: its log survival function, the times at which to cut an integral, and where it ends."""

    def __init__(self, law: Distribution, after: jax.Array, hazard: ArrayLike = 0.0) -> None:
        """`hazard` is a further cumulative hazard near which the integrand lives."""
        self.law, self.base = law, log_survival_to_the_start(law, after)
        frozen, levels = jax.lax.stop_gradient(
            (law, as_float([*_CUT_HAZARDS, 1 + hazard, _LAST_HAZARD + 2 * hazard]) - self.base)
        )
        quantiles = frozen.inverse_cumhazard(levels)
        self.marks, self.horizon = quantiles[:-1], quantiles[-1]
        first, self.end = (as_float(end) for end in law.support())
        self.breaks = jnp.stack([first, self.end, *density_breaks(law)])
        # Where a formula overflows in the midst of a heavy tail, what lies beyond is unknown, not 0.
        last, gone = tails_of(frozen, jnp.stack([just_before(self.horizon), self.horizon]))[1]
        reach = jnp.log((self.horizon - self.marks[0]) / (self.marks[2] - self.marks[0]))
        ends_early = (self.end == jnp.inf) & (self.horizon < jnp.inf) & (gone == -jnp.inf)
        self.beyond = jnp.where(ends_early & (last - self.base + reach > 0.6 * math.log(epsilon())), jnp.nan, -jnp.inf)
        # A residual life that spans few floats cannot be integrated.
        blurred = jnp.isfinite(after) & (self.horizon - after < math.sqrt(epsilon()) * jnp.abs(after))
        self.valid = can_condition_on(self.base) & ~blurred

    def logsf(self, t: jax.Array, wanted: jax.Array | None = None) -> jax.Array:
        """Computed only where it is wanted: by default up to the horizon, past which derivatives overflow."""
        wanted = ~(t >= self.horizon) if wanted is None else wanted
        logsf = evaluate_where(wanted, lambda law, t: tails_of(law, t)[1], self.law, t)
        return jnp.where(wanted, logsf - self.base, self.beyond)


class _Steps:
    """The same for the empirical law of a sample."""

    def __init__(self, sample: Empirical, after: jax.Array) -> None:
        self.breaks, left = sample.time, jnp.cumsum((sample.count * (sample.time > after))[::-1])[::-1]
        self.levels = log_share(jnp.append(left, 0.0) / left[0])
        self.marks, self.end = jnp.zeros(0), self.breaks[-1]
        self.valid = left[0] > 0

    def logsf(self, t: jax.Array, wanted: jax.Array | None = None) -> jax.Array:
        return self.levels[jnp.searchsorted(self.breaks, t, side="right")]


def _given(life: Life, after: jax.Array, hazard: ArrayLike = 0.0) -> _Survivors | _Steps:
    return _Steps(life, after) if isinstance(life, Empirical) else _Survivors(life, after, hazard)


def _weighted_hazard(logsf: jax.Array, hazard: jax.Array, order: ArrayLike, log_factor: jax.Array) -> jax.Array:
    """S H^order times a factor, through logarithms, since a heavy tail matters after S has underflowed."""
    empty = (logsf == -jnp.inf) | (hazard <= 0)
    logarithm = jnp.where(empty, 0.0, logsf + log_factor) + order * jnp.log(jnp.where(empty, 1.0, hazard))
    return jnp.where(empty, 0.0, jnp.exp(logarithm))


@lazy_filter_jit
def _entropy(law: Life, order: jax.Array, after: jax.Array) -> jax.Array:
    def one(order: jax.Array, after: jax.Array) -> jax.Array:
        life = _given(law, after, order)

        def integrand(t: jax.Array, log_width: jax.Array) -> jax.Array:
            logsf = life.logsf(t)
            return _weighted_hazard(logsf, -logsf, order, log_width - gammaln(order + 1))

        return jnp.where(order > 0, _over_time(integrand, [life], after), jnp.nan)

    return elementwise(one, order, after)


@lazy_filter_jit
def _inaccuracy(first: Life, second: Life, after: jax.Array) -> jax.Array:
    def one(after: jax.Array) -> jax.Array:
        life, other = _given(first, after), _given(second, after)

        def integrand(t: jax.Array, log_width: jax.Array) -> jax.Array:
            logsf = life.logsf(t)
            hazard = -other.logsf(t, logsf > -jnp.inf)
            # Supports are compared below, so here an infinite hazard is an overflow, which decides nothing.
            overflows = (logsf > -jnp.inf) & (hazard == jnp.inf)
            return jnp.where(overflows, jnp.nan, _weighted_hazard(logsf, hazard, 1, log_width))

        outlives = life.valid & other.valid & (life.end > other.end)
        return jnp.where(outlives, jnp.inf, _over_time(integrand, [life, other], after))

    return elementwise(one, after)


@lazy_filter_jit
def _distance(first: Life, second: Life, after: jax.Array, power: float) -> jax.Array:
    def one(after: jax.Array) -> jax.Array:
        lives = [_given(first, after), _given(second, after)]

        def integrand(t: jax.Array, log_width: jax.Array) -> jax.Array:
            a, b = (life.logsf(t) for life in lives)
            gap = jnp.exp(a + log_width / power) - jnp.exp(b + log_width / power)
            # Two formulas for one heavy tail must not diverge by their rounding.
            same = jnp.abs(a / b - 1) < 8 * epsilon()
            gap -= jax.lax.stop_gradient(jnp.where(same, gap, 0.0))
            return gap * gap if power == 2 else jnp.abs(gap) ** power

        return _over_time(integrand, lives, after, cancels=True)

    return elementwise(one, after)


@broadcasts
def _over_time(
    integrand: Integrand, lives: list[_Survivors | _Steps], after: jax.Array, *, cancels: bool = False
) -> jax.Array:
    """The integral from `after` on, cut wherever a survival function jumps, kinks or does most of its falling."""
    breaks = jnp.concatenate([life.breaks for life in lives])
    marks = jnp.concatenate([life.marks for life in lives])
    if marks.size:  # a mark that falls on a point mass must move with it
        ties = marks[:, None] == breaks
        marks = jnp.where(ties.any(axis=1), breaks[ties.argmax(axis=1)], marks)
    cuts = jnp.concatenate([after[None], breaks, marks])
    usable = jnp.isfinite(cuts) & (cuts > after)
    earliest = cuts[jnp.argmin(jnp.where(usable, cuts, jnp.inf))]
    start = jnp.where(jnp.isfinite(after), after, jnp.where(usable.any(), earliest, 0.0))
    cuts = jnp.sort(jnp.where(usable, cuts, start))

    if marks.size:
        total = _by_quadrature(integrand, cuts, after == -jnp.inf, cancels)
    else:
        total = jnp.sum(integrand(cuts[:-1], jnp.zeros(())) * jnp.diff(cuts))
    return jnp.where(jnp.stack([life.valid for life in lives]).all(), total, jnp.nan)


@broadcasts
def _by_quadrature(integrand: Integrand, cuts: jax.Array, open_below: jax.Array, cancels: bool) -> jax.Array:
    """All pieces share one variable, so that the tolerance is that of their sum and a negligible piece cannot fail.

    The laws' own `area` asks 7 digits of each piece, and gives NaN where one is a sliver or a difference cancels.
    """
    span = jax.lax.stop_gradient(cuts[-1] - cuts[0])
    scale = jnp.where(span > 0, span, 1.0)
    # Where the integrand is a difference, a small term that integrates to 0 keeps the tolerance above its rounding.
    floor = epsilon() ** 0.4 * span if cancels else 0.0
    pieces = cuts.size - 1
    size = min(pieces, _PIECES_AT_ONCE)
    padded = jnp.pad(cuts, (0, -pieces % size), mode="edge")
    chunks = padded[:-1].reshape(-1, size, 1), padded[1:].reshape(-1, size, 1)

    def on_line(s: jax.Array) -> jax.Array:
        log_slope, log_reach = -log1pexp(s) - log1pexp(-s), jnp.log(scale) + s
        reach = scale * jnp.exp(s)
        outer = jnp.stack([cuts[-1] + reach, jnp.where(open_below, cuts[0] - reach, cuts[0])])

        def chunk(ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            """The sums over some finite pieces and over the two unbounded ones, from one trace of the integrand."""
            lower, upper = ends
            width = upper - lower
            inner = jnp.where(s < 0, lower + width * sigmoid(s), upper - width * sigmoid(-s))
            logs = jnp.concatenate([jnp.broadcast_to(log_slope, inner.shape), jnp.stack([log_reach, log_reach])])
            values = integrand(jnp.concatenate([inner, outer]), logs)
            return (values[:-2] * width).sum(axis=0), values[-2] + jnp.where(open_below, values[-1], 0.0)

        finite, unbounded = jax.vmap(chunk)(chunks) if pieces == size else jax.lax.map(jax.checkpoint(chunk), chunks)
        total = finite.sum(axis=0) + unbounded[0] + floor * jnp.tanh(s / 2) * jnp.exp(log_slope)
        return jnp.where(jnp.isinf(outer).any(axis=0), jnp.nan, total)

    return never_negative(integrate_line(on_line), epsilon() ** 0.75 * floor)
