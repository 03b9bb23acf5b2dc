"""Archimedean copulas. A probability u is held as log(-log u), one number that keeps both of its tails."""

import abc
import functools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import open_uniform
from jaxrel.distributions._combinators._tails import Tails, log_minus_log, log_total, settled
from jaxrel.distributions._fittable import Parametrised
from jaxrel.numerics import bounded, find_root, log1mexp, log1pexp, real
from jaxrel.numerics.internal import (
    as_float,
    broadcasts,
    epsilon,
    is_traced,
    lazy_jit,
    log1mexp_of_log,
    log_exprel,
    on_edges,
    whole_number,
    with_slope,
    with_slope_from,
)

# Stands in for log(-log 1): its exponential is exactly 0, and unlike -inf it leaves derivatives finite.
_CERTAIN = -1e18


class Copula(Parametrised):
    """C(u) = psi(phi(u_1) + ... + phi(u_d)), the joint CDF of d dependent uniform variables. psi is the inverse of phi.

    The coordinates run along the last axis, so one copula serves any d. Methods that begin with `log_` take log u, and
    keep their relative accuracy however near to 0 or 1 each u is. Pass them `law.logsf(t)` or `law.logcdf(t)`.
    """

    @abc.abstractmethod
    def kendall_tau(self) -> jax.Array:
        """Kendall's rank correlation of any two coordinates."""

    @abc.abstractmethod
    def _generator(self, depth: jax.Array) -> jax.Array:
        """log phi(u), where the depth is log(-log u)."""

    @abc.abstractmethod
    def _inverse(self, log_sum: jax.Array) -> jax.Array:
        """The depth at which `_generator` has this value."""

    @abc.abstractmethod
    def _log_slope(self, depth: jax.Array) -> jax.Array:
        """log(-u phi'(u))."""

    @abc.abstractmethod
    def _log_derivative(self, depth: jax.Array, order: ArrayLike, most: int) -> jax.Array:
        """The log of the absolute derivative of psi at phi(u), of an order from 1 to `most`."""

    def _fault(self, dimensions: int) -> jax.Array:
        """0, or NaN if this is no copula in so many dimensions. Concrete values raise."""
        return as_float(0.0)

    def _joint(self, depths: jax.Array) -> jax.Array:
        """The depth of C(u)."""
        return self._inverse(jax.nn.logsumexp(self._generator(depths), axis=-1)) + self._fault(depths.shape[-1])

    def log_tails(self, logu: ArrayLike) -> Tails:
        """log C(u) and log(1 - C(u))."""
        logu = _checked(logu)
        return copula_tails(self, logu, log1mexp(logu))

    def log_partials(self, logu: ArrayLike) -> jax.Array:
        """log dC/du_j for each j along the last axis: P(U_i <= u_i for all other i | U_j = u_j). NaN at u_j = 0."""
        logu = _checked(logu)
        return jnp.where(jnp.isneginf(logu), jnp.nan, copula_partials(self, logu, log1mexp(logu)))

    def log_density(self, logu: ArrayLike) -> jax.Array:
        """The log of the joint density of the uniform variables. NaN if any u is 0."""
        logu = _checked(logu)
        depths, size = _depths(logu, log1mexp(logu)), logu.shape[-1]
        slopes = jnp.sum(self._log_slope(depths) + jnp.exp(depths), axis=-1)
        value = slopes + self._log_derivative(self._joint(depths), size, size)
        return jnp.where(jnp.isneginf(logu).any(axis=-1), jnp.nan, value)

    def cdf(self, u: ArrayLike) -> jax.Array:
        """C(u)."""
        u = as_float(u)
        if not is_traced(u):
            return jnp.exp(self.log_tails(jnp.log(u))[0])
        u, offset = on_edges(u, [as_float(0.0), as_float(1.0)])
        logu = jnp.where(u == 0, -jnp.inf, jnp.log(jnp.where(u == 0, 1.0, u)))
        steps = with_slope_from(_partials_on_edges, (self, logu), jnp.zeros_like(u), offset)
        return jnp.exp(self.log_tails(logu)[0]) + steps.sum(axis=-1)

    def pdf(self, u: ArrayLike) -> jax.Array:
        """The joint density."""
        u, offset = on_edges(as_float(u), [as_float(0.0), as_float(1.0)])
        return with_slope(jnp.exp(self.log_density(jnp.log(u))), jnp.zeros(u.shape[:-1]) + offset.sum(axis=-1), jnp.nan)

    def sample(self, key: jax.Array, shape: tuple[int, ...] = (), *, dimensions: int = 2) -> jax.Array:
        """Draws of shape `(*shape, dimensions)`. Each inverts its law given those before, so is differentiable."""
        return jnp.exp(-copula_cumhazards(self, key, shape, dimensions))


def copula_tails(copula: Copula, logu: jax.Array, log_rest: jax.Array) -> Tails:
    """`log_tails` from log u and log(1 - u), unchecked."""
    joint = copula._joint(_depths(logu, log_rest))
    none, all_ = jnp.isneginf(logu).any(axis=-1), jnp.isneginf(log_rest).all(axis=-1)
    inside, outside = _tails_at(jnp.where(all_, 0.0, joint))
    inside = jnp.where(none, -jnp.inf, jnp.where(all_, 0.0, inside))
    return inside, jnp.where(none, 0.0, jnp.where(all_, -jnp.inf, outside))


def copula_partials(copula: Copula, logu: jax.Array, log_rest: jax.Array) -> jax.Array:
    """`log_partials` in the same way, and -inf if any u is 0."""
    depths = _depths(logu, log_rest)
    joint = copula._joint(depths)[..., None]
    value = (jnp.exp(depths) - jnp.exp(joint)) + (copula._log_slope(depths) - copula._log_slope(joint))
    return jnp.where(jnp.isneginf(logu).any(axis=-1, keepdims=True), -jnp.inf, value)


def copula_cumhazards(copula: Copula, key: jax.Array, shape: tuple[int, ...], dimensions: int) -> jax.Array:
    """Draws of -log U."""
    dimensions = whole_number("dimensions", dimensions, least=2)
    shape = np.broadcast_shapes(shape, *map(np.shape, jax.tree.leaves(copula)))
    fault, levels = copula._fault(dimensions), jnp.log(open_uniform(key, (dimensions, *shape)))

    def draw(log_sum: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        order, level = step

        def height(log_sum: jax.Array) -> jax.Array:
            return copula._log_derivative(copula._inverse(log_sum), order, dimensions)

        target = level + height(log_sum)
        depth = find_root(lambda depth: target - height(log_total([log_sum, copula._generator(depth)])), -80.0, 7.0)
        return log_total([log_sum, copula._generator(depth)]), depth

    first = jnp.log(-levels[0])
    _, rest = jax.lax.scan(draw, copula._generator(first), (jnp.arange(1, dimensions), levels[1:]))
    return jnp.moveaxis(jnp.exp(jnp.concatenate([first[None], rest])), 0, -1) + fault


def check_dimensions(copula: Copula, dimensions: int) -> None:
    """Raise if concrete parameters give no copula in so many dimensions."""
    copula._fault(dimensions)


def _partials_on_edges(model: tuple[Copula, jax.Array], _: jax.Array) -> jax.Array:
    """dC/du_j, which at u_j = 0 is taken at the least float."""
    copula, logu = jax.lax.stop_gradient(model)
    least = math.log(jnp.finfo(logu.dtype).tiny)
    own = jnp.eye(logu.shape[-1], dtype=bool)
    lifted = jnp.where(own & jnp.isneginf(logu)[..., None, :], least, logu[..., None, :])
    near, far = (
        jnp.exp(jnp.diagonal(copula_partials(copula, each, log1mexp(each)), axis1=-2, axis2=-1))
        for each in (lifted, jnp.where(lifted == least, least / 2, lifted))
    )
    return jnp.where(jnp.abs(near - far) < math.sqrt(epsilon()), near, jnp.nan)


class ClaytonCopula(Copula):
    """C(u) = (sum of u_j^-theta - d + 1)^(-1 / theta). Small values come together, and theta = 0 is independence.

    >>> round(float(ClaytonCopula(1.0).cdf([0.5, 0.5])), 6)
    0.333333
    """

    theta: jax.Array = bounded(0.0, math.inf, closed=True)

    def kendall_tau(self) -> jax.Array:
        return self.theta / (self.theta + 2)

    def _generator(self, depth: jax.Array) -> jax.Array:
        return depth + log_exprel(self.theta * jnp.exp(depth))

    def _inverse(self, log_sum: jax.Array) -> jax.Array:
        small = log_sum + jnp.log(self.theta) < 0
        near = log_sum + _log_mean_reciprocal(self.theta * jnp.exp(jnp.where(small, log_sum, -jnp.inf)))
        log_theta = jnp.log(jnp.where(small, 1.0, self.theta))
        return jnp.where(small, near, jnp.log(log1pexp(log_theta + jnp.where(small, 0.0, log_sum))) - log_theta)

    def _log_slope(self, depth: jax.Array) -> jax.Array:
        return self.theta * jnp.exp(depth)

    def _log_derivative(self, depth: jax.Array, order: ArrayLike, most: int) -> jax.Array:
        steps = jnp.where(np.arange(most) < order, as_float(np.arange(most)), 0.0)
        return jnp.log1p(steps * self.theta).sum() - (1 + order * self.theta) * jnp.exp(depth)


class GumbelCopula(Copula):
    """C(u) = exp(-(sum of (-log u_j)^theta)^(1 / theta)). Large values come together, and theta = 1 is independence.

    >>> float(GumbelCopula(2.0).kendall_tau())
    0.5
    """

    theta: jax.Array = bounded(1.0, math.inf, closed=True)

    def kendall_tau(self) -> jax.Array:
        return (self.theta - 1) / self.theta

    def _generator(self, depth: jax.Array) -> jax.Array:
        return self.theta * depth

    def _inverse(self, log_sum: jax.Array) -> jax.Array:
        return log_sum / self.theta

    def _log_slope(self, depth: jax.Array) -> jax.Array:
        return jnp.log(self.theta) + (self.theta - 1) * depth

    @broadcasts
    def _log_derivative(self, depth: jax.Array, order: ArrayLike, most: int) -> jax.Array:
        # The derivative of order n is n! u phi^-n times a polynomial in -log u that has no negative coefficient.
        powers = as_float(np.arange(most + 1))

        def differentiate(row: jax.Array, n: jax.Array) -> tuple[jax.Array, jax.Array]:
            row = (jnp.roll(row, 1) / self.theta + (n - powers + powers * self.kendall_tau()) * row) / (n + 1)
            return row, row

        row = jax.lax.scan(differentiate, as_float(powers == 0), powers[:-1])[1][jnp.subtract(order, 1)]
        exponents = powers * depth[..., None]
        top = jax.lax.stop_gradient(jnp.where(row > 0, exponents, -jnp.inf).max(axis=-1, keepdims=True))
        # Only a term whose coefficient is 0 can be so large.
        terms = row * jnp.exp(jnp.minimum(exponents - top, math.log(jnp.finfo(depth.dtype).max) / 4))
        polynomial = top[..., 0] + jnp.log(terms.sum(axis=-1)) + jax.lax.lgamma(as_float(order) + 1)
        return polynomial - jnp.exp(depth) - order * self.theta * depth


class FrankCopula(Copula):
    """C(u) = -log(1 + product of (exp(-theta u_j) - 1) / (exp(-theta) - 1)^(d - 1)) / theta.

    Neither tail is tied more than the middle. theta = 0 is independence, and in two dimensions theta may be negative.

    >>> round(float(FrankCopula(-5.0).kendall_tau()), 4)
    -0.4567
    """

    theta: jax.Array = real()

    @broadcasts
    def kendall_tau(self) -> jax.Array:
        small = jnp.abs(self.theta) < 2
        near, far = jnp.where(small, self.theta, 0.0), jnp.where(small, 2.0, jnp.abs(self.theta))
        k = as_float(np.arange(1, 21))
        debye = math.pi**2 / 6 - jnp.sum(jnp.exp(-k * far[..., None]) * (far[..., None] / k + 1 / k**2), axis=-1)
        series = near * jnp.polyval(as_float(_frank_tau_series()), near**2)
        return jnp.where(small, series, jnp.sign(self.theta) * (1 - 4 / far * (1 - debye / far)))

    def _fault(self, dimensions: int) -> jax.Array:
        if dimensions > 2 and not is_traced(self.theta) and np.any(np.asarray(self.theta) < 0):
            raise ValueError(f"FrankCopula with a negative theta is a copula in 2 dimensions only, not in {dimensions}")
        return as_float(jnp.where((self.theta < 0) & (dimensions > 2), jnp.nan, 0.0))

    def _generator(self, depth: jax.Array) -> jax.Array:
        # phi = -log r, where r is the CDF at u of an exponential law of rate theta that is cut off at 1.
        logu, log_rest = _tails_at(depth)
        scaled, whole = -self.theta * jnp.exp(logu), log_exprel(-self.theta)
        below = logu + log_exprel(scaled) - whole
        above = log_rest + scaled + log_exprel(-self.theta * jnp.exp(log_rest)) - whole
        return log_minus_log(*settled(below, above))

    def _inverse(self, log_sum: jax.Array) -> jax.Array:
        below, above = _tails_at(log_sum)
        return log_minus_log(
            *settled(_log_cut_quantile(below, above, -self.theta), _log_cut_quantile(above, below, self.theta))
        )

    def _log_slope(self, depth: jax.Array) -> jax.Array:
        return -log_exprel(self.theta * jnp.exp(-jnp.exp(depth)))

    def _log_derivative(self, depth: jax.Array, order: ArrayLike, most: int) -> jax.Array:
        scaled = self.theta * jnp.exp(-jnp.exp(depth))
        first = -jnp.exp(depth) + log_exprel(-scaled)
        # The polynomial is constant up to order 2, which is as far as a negative theta goes.
        point = -jnp.expm1(-jnp.where(jnp.greater(order, 2), scaled, 0.0))
        polynomial = jnp.polyval(as_float(_eulerian_shares(most))[jnp.subtract(order, 1), ::-1], point)
        return first + order * scaled + jnp.log(polynomial) + jax.lax.lgamma(as_float(order))


def _checked(logu: ArrayLike) -> jax.Array:
    logu = as_float(logu)
    if logu.ndim == 0 or logu.shape[-1] < 2:
        raise ValueError(f"a copula needs 2 or more coordinates along the last axis, not shape {logu.shape}")
    if not is_traced(logu) and not np.all(np.asarray(logu) <= 0):
        raise ValueError("each u must be in [0, 1], and the methods that begin with log_ take log u, at most 0")
    return logu


def _depths(logu: jax.Array, log_rest: jax.Array) -> jax.Array:
    """log(-log u). A u of 0 gets a harmless depth, and is left to the caller."""
    zero, one = jnp.isneginf(logu), jnp.isneginf(log_rest)
    return jnp.where(one, _CERTAIN, log_minus_log(*(jnp.where(zero | one, -1.0, x) for x in (logu, log_rest))))


def _tails_at(depth: jax.Array) -> Tails:
    return -jnp.exp(depth), log1mexp_of_log(depth)


@lazy_jit
def _log_mean_reciprocal(x: jax.Array) -> jax.Array:
    """log(log(1 + x) / x), smooth through 0."""
    small = jnp.abs(x) < 0.03
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    coefficients = as_float([(-1) ** k / (k + 1) for k in range(12, 0, -1)])
    return jnp.where(small, jnp.log1p(near * jnp.polyval(coefficients, near)), jnp.log(jnp.log1p(far) / far))


@lazy_jit
def _log_cut_quantile(logp: jax.Array, logq: jax.Array, growth: jax.Array) -> jax.Array:
    """The log of the p-quantile of a density on (0, 1) that is proportional to exp(growth x)."""
    linear = logp + log_exprel(growth)
    small = linear + jnp.log(jnp.abs(growth)) < -math.log(2)
    near = linear + _log_mean_reciprocal(growth * jnp.exp(jnp.where(small, linear, -jnp.inf)))
    far = jnp.where(small, 1.0, log_total([logq, logp + growth])) / jnp.where(small, 1.0, growth)
    return jnp.where(small, near, jnp.log(far))


@functools.cache
def _frank_tau_series() -> list[float]:
    """The coefficients of tau / theta in theta^2, highest first, from those of x / (exp(x) - 1)."""
    terms = [Fraction(1)]
    for n in range(1, 41):
        terms.append(-sum((term / math.factorial(n - k + 1) for k, term in enumerate(terms)), Fraction(0)))
    return [float(4 * terms[n] / (n + 1)) for n in range(40, 0, -2)]


def _eulerian_shares(size: int) -> np.ndarray:
    """Row n holds the shares of the orderings of n things that have 0, 1, 2, ... ascents."""
    k, rows = np.arange(size), np.zeros((size, size))
    rows[0, 0] = 1
    for n in range(1, size):
        rows[n] = ((k + 1) * rows[n - 1] + (n - k) * np.roll(rows[n - 1], 1)) / n
    return rows
