"""Lives that are counted in whole demands or cycles."""

import abc
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._combinators._base import (
    Combinator,
    Function,
    atoms_of,
    expect_between,
    gaps_of,
    log_between,
    on_atom,
    quantile_of,
    tails_of,
)
from jaxrel.distributions._combinators._tails import Tails, from_log_odds
from jaxrel.distributions._fittable import Fittable
from jaxrel.distributions._location_scale import Exponential, Weibull
from jaxrel.distributions._starts import hazard_multiple, lifetimes
from jaxrel.numerics import bounded, positive
from jaxrel.numerics.internal import (
    Array,
    Numbers,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    held,
    interior,
    lazy_filter_jit,
    replaced,
    snapped,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample

_WINDOW = 512  # values that a sum takes one by one, around each of the quantiles with these log odds
_CENTRES = (-28.0, -4.0, -1.5, 0.0, 1.5, 4.0, 28.0)


def _whole(t: ArrayLike) -> jax.Array:
    """The last whole number reached. One that is missed only by rounding counts."""
    t = jax.lax.stop_gradient(as_float(t))
    return jnp.floor(snapped(t, jnp.round(t)))


def _is_whole(t: jax.Array) -> jax.Array:
    return jnp.isfinite(t) & (_whole(t) == -_whole(-t))


class Counted(Combinator):
    """A continuous life rounded up. A subclass says which."""

    @abc.abstractmethod
    def _continuous(self) -> Distribution:
        """The law of the life before it is rounded."""

    def _inner(self) -> tuple[Distribution, ...]:
        return (self._continuous(),)

    def _atoms(self) -> list[jax.Array]:
        raise ValueError(
            f"{type(self).__name__} has a mass at every whole number, which this calculation cannot take. To combine "
            "laws, combine the continuous ones, and apply Discrete last"
        )

    def _has_mass_at(self, t: jax.Array) -> jax.Array:
        return _is_whole(t)

    def _may_round_away(self) -> bool:
        return False  # the test for that would take every step for a loss

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        law = self._continuous()
        start, end = law.support()
        if isinstance(start, float) and isinstance(end, float) and not atoms_of(law):
            return float(np.floor(start)) + 1, float(np.ceil(end))
        start, end = jax.lax.stop_gradient((as_float(start), as_float(end)))
        return jnp.where(on_atom(law, start), jnp.ceil(start), jnp.floor(start) + 1), jnp.ceil(end)

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self._continuous(), _whole(t))

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        return log_between(self._continuous(), _whole(lower), _whole(upper))

    def _log_density(self, t: jax.Array) -> jax.Array:
        start, end = self.support()
        possible = _is_whole(t) & (_whole(t) >= start) & (_whole(t) <= end)
        mass = evaluate_where(possible, log_between, self._continuous(), _whole(t) - 1, _whole(t))
        return jnp.where(possible, mass, jnp.where(jnp.isnan(t), jnp.nan, -jnp.inf))

    def pmf(self, k: Numbers) -> jax.Array:
        """P(K = k), which is also what `pdf` gives."""
        return self.pdf(k)

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        """log P(K = t | K >= t): the chance of failing on a demand, having survived those before it."""
        t = as_float(t)
        return self._log_density(t) - tails_of(self._continuous(), -_whole(-t) - 1)[1]

    def row_log_likelihood(self, data: "Sample") -> jax.Array:
        terms = super().row_log_likelihood(data)
        if "entry" not in data.features:
            return terms
        return jnp.where((data.count != 0) & (data.entry >= data.upper), -jnp.inf, terms)

    def check_possible(self, data: "Sample") -> None:
        super().check_possible(data)
        lower, upper, count, entry = map(np.asarray, (data.lower, data.upper, data.count, data.entry))
        lower, upper = (snapped(end, np.round(end)) for end in (lower, upper))
        exact = lower == upper
        rules: dict[str, Array] = {
            "is not a whole number: round it up, or fit a continuous law": exact & (upper != np.floor(upper)),
            "lies in an interval without a whole number": ~exact & (np.floor(lower) == np.floor(upper)),
            "is at its entry, which is the number of demands already survived": entry >= upper,
        }
        complete = all(leaf is not None for leaf in jax.tree.leaves(self, is_leaf=lambda leaf: leaf is None))
        if complete and isinstance(start := self.support()[0], float):  # a regression takes some parameters out
            rules[f"is below {start:g}, the first demand: count the one on which the unit failed"] = upper < start
        for problem, broken in rules.items():
            if (broken := np.asarray(broken & (count != 0))).any():
                *member, row = place = tuple(np.argwhere(broken)[0].tolist())
                where = f"row {row}" + (f" of sample {', '.join(map(str, member))}" if member else "")
                name = type(self).__name__
                raise ValueError(f"{where}: {name} counts demands, and the failure time {upper[place]:.12g} {problem}")

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        t = self._continuous()._quantile(logcdf, logsf)
        law, near, logcdf, logsf = held((self._continuous(), jnp.round(t), logcdf, logsf))
        below, above = tails_of(law, near)
        slack = 1 + 8 * epsilon()
        reached = jnp.where(logcdf < logsf, below >= logcdf * slack, above <= logsf / slack)
        moving = jnp.where(jnp.isfinite(t), t, 0.0)
        return jnp.where(reached, near, near + 1) + (moving - jax.lax.stop_gradient(moving))

    def _or_one_less(self, k: jax.Array, holds: Callable[[Self, jax.Array], jax.Array]) -> jax.Array:
        """A probability near 1 has lost the digits that its logarithm would need to tell a step from the next."""
        law, before = held((self, k - 1))
        return jnp.where(holds(law, before) & (before >= law.support()[0]), k - 1, k)

    def ppf(self, p: Numbers) -> jax.Array:
        return self._or_one_less(super().ppf(p), lambda law, k: (law.cdf(k) >= as_float(p)) & (as_float(p) < 1))

    def isf(self, p: Numbers) -> jax.Array:
        return self._or_one_less(super().isf(p), lambda law, k: (law.sf(k) <= as_float(p)) & (as_float(p) > 0))

    def expect(self, fn: Function) -> jax.Array:
        """E fn(K). Some 3,500 values where the mass lies are summed, and over the rest `fn` is taken to be smooth."""
        return _summed(self._continuous(), fn)

    def mean(self) -> jax.Array:
        return _moment(self._continuous(), None)

    def var(self) -> jax.Array:
        return _moment(self._continuous(), self.mean())


@lazy_filter_jit
@interior()
def _moment(law: Distribution, mean: jax.Array | None) -> jax.Array:
    """The mean, or the variance around it. Either diverges just where that of the continuous law does."""
    if shape := law._shape():
        raise ValueError(f"the moments of a discrete law need single parameters, not of shape {shape}: use jax.vmap")
    centre = None if mean is None else jnp.where(jnp.isinf(mean), 0.0, mean)
    smooth = law.mean() + 0.5
    if centre is not None:
        smooth = law.var() + (smooth - centre) ** 2 + 1 / 12
    total = _summed(law, lambda k: k if centre is None else (k - centre) ** 2, smooth)
    return jnp.where(jnp.isinf(smooth), smooth, total)


@interior()
@broadcasts
def _summed(law: Distribution, fn: Function, smooth: jax.Array | None = None) -> jax.Array:
    """Sums over windows around some quantiles and each break, and by Euler and Maclaurin's formula between them.

    `smooth` is E fn(T + U) for a uniform U, from which a tail follows that is too heavy for the quadrature.
    """
    fixed = held(law)
    places = jnp.hstack([quantile_of(fixed, *from_log_odds(as_float(_CENTRES))), *atoms_of(fixed), *gaps_of(fixed)])
    places = jnp.sort(jnp.floor(jnp.where(jnp.isfinite(places), places, 0.0))) - _WINDOW // 2
    # A window that would overlap the one before follows on from it.
    offsets = _WINDOW * jnp.arange(len(places), dtype=places.dtype)
    starts = jax.lax.cummax(places - offsets)
    edges = starts[:, None] + (offsets[:, None] + jnp.arange(-1, _WINDOW + 2, dtype=places.dtype))
    # The stretches around the windows, and then all that comes before the last of those.
    lower, upper = jnp.hstack([-jnp.inf, edges[:, -2], -jnp.inf]), jnp.hstack([edges[:, 1], jnp.inf, edges[-1, -2]])

    def mass_of(lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
        some = log_between(fixed, lower, upper) > math.log(jnp.finfo(lower.dtype).tiny)
        return some, jnp.where(some, jnp.exp(evaluate_where(some, log_between, law, lower, upper)), 0.0)

    some, mass = mass_of(edges[:, :-1], edges[:, 1:])
    values = evaluate_where(some, lambda _, k: fn(k), None, edges[:, 1:])
    borders = [
        jnp.where(some[:, pair].all(axis=1), mass[:, pair].sum(axis=1) * jnp.diff(values[:, pair])[:, 0] / 24, 0.0)
        for pair in (slice(None, 2), slice(-2, None))
    ]

    def over_cell(t: jax.Array) -> jax.Array:
        return (fn(t) + 4 * fn(t + 0.5) + fn(t + 1)) / 6

    def between(law: Distribution, lower: jax.Array, upper: jax.Array) -> jax.Array:
        return jax.vmap(lambda a, b: expect_between(law, over_cell, a, b, atoms_of(law) + gaps_of(law)))(lower, upper)

    rest, share = mass_of(lower, upper)
    # A finite moment gets nothing from so little mass, and most lives are then spared the quadrature.
    matters = (share[:-1] > (0.0 if smooth is None else epsilon() ** 1.25)).any()
    parts = jax.lax.cond(matters, lambda: share * evaluate_where(rest, between, law, lower, upper), lambda: 0 * share)
    tail = parts[-2]
    if smooth is not None:
        tail = jnp.where(jnp.isfinite(tail), tail, smooth - parts[-1])
    ends = jnp.sum(jnp.where(rest[1:-1], borders[1], 0.0) - jnp.where(rest[:-2], borders[0], 0.0))
    return jnp.sum((mass * values)[:, 1:-1]) + jnp.sum(parts[:-2]) + tail + ends


def _at_middles(data: "Sample") -> "Sample":
    """The sample with each exact failure half a demand earlier, for a continuous law's guess."""
    back = jnp.where(data.lower == data.upper, jnp.where(data.lower > 0, jnp.minimum(data.lower, 1.0), 1.0) / 2, 0.0)
    return eqx.tree_at(lambda sample: (sample.lower, sample.upper), data, (data.lower - back, data.upper - back))


class Discrete(Counted):
    """The number K of the demand or cycle on which a unit fails: a continuous life rounded up, so P(K > k) = S0(k).

    For a law of positive lives, K is 1, 2, 3 and so on. An exact row at k has the mass S0(k - 1) - S0(k), and must be a
    whole number. A row censored at k, or entering at k, has survived demand k. A row (a, b] failed on one of the
    demands a + 1 to b. `pmf` and `pdf` give the mass, and `hazard` gives P(K = k | K >= k).

    A quantile is a whole number with the derivative of the continuous one, so its delta limits may be out by one
    demand. `Discrete` must be the outermost law. Its likelihood cannot be ranked against that of a density.

    >>> law = Discrete(Weibull(2.0, 10.0))
    >>> round(float(law.pmf(1)), 6), float(law.median())
    (0.00995, 9.0)
    """

    law: Distribution

    always_guesses: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if isinstance(self.law, Counted):
            raise ValueError(f"Discrete needs a continuous law, but {type(self.law).__name__} is discrete already")

    def _continuous(self) -> Distribution:
        return self.law

    def initial_guess(self, data: "Sample") -> Self:
        if type(self.law).initial_guess is Fittable.initial_guess:
            return self
        return replaced(self, law=self.law.initial_guess(_at_middles(data)))


class Geometric(Counted):
    """Each demand fails with probability p, so P(K > k) = (1 - p)^k for K = 1, 2, ... It is a `Discrete` exponential.

    >>> round(float(Geometric(0.25).mean()), 6)
    4.0
    """

    p: jax.Array = bounded(0.0, 1.0)

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        return cls(jnp.minimum(hazard_multiple(lifetimes(data), lambda t: t), 0.99))

    def _continuous(self) -> Distribution:
        return replaced(object.__new__(Exponential), scale=-1 / jnp.log1p(-self.p))

    def _inner(self) -> tuple[Distribution, ...]:
        return ()

    def mean(self) -> jax.Array:
        return 1 / self.p

    def var(self) -> jax.Array:
        return (1 - self.p) / self.p**2


class DiscreteWeibull(Counted):
    """P(K > k) = exp(-(k / scale)^shape) for K = 1, 2, ... It is a `Discrete` Weibull (Nakagawa and Osaki, 1975).

    Their life is K - 1, and their q is exp(-scale^-shape).
    """

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        return cls(**Weibull.initial_guess(_at_middles(data)).params)

    def _continuous(self) -> Distribution:
        return replaced(object.__new__(Weibull), shape=self.shape, scale=self.scale)

    def _inner(self) -> tuple[Distribution, ...]:
        return ()


def continuous_of(law: Counted) -> Distribution:
    """The law of a discrete life before it is rounded up."""
    return law._continuous()


def is_discrete(model: object) -> bool:
    """Whether a family, a law, or any pytree that holds one gives masses in place of densities."""

    def counts(node: object) -> bool:
        return isinstance(node, Counted) or (isinstance(node, type) and issubclass(node, Counted))

    return any(map(counts, jax.tree.leaves(model, is_leaf=counts)))
