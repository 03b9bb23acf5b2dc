"""The log tails and log density of a gamma variable to second order, with derivatives worked out by hand.

The rule and the series are those of `gamma_tails`. Their derivatives are further sums over the same nodes and terms,
which is many times cheaper than differentiating each of them. Nothing here is itself meant to be differentiated.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._gamma import SERIES_COEFFICIENTS, SERIES_ORDERS
from jaxrel.numerics._special._logspace import log1mexp
from jaxrel.numerics._special._stirling import EXP_REMAINDER, log_kernel, log_rising, polynomial
from jaxrel.numerics._special._tails import NODES, SERIES_UP_TO, WEIGHTS, rough_reach

_DOUBLINGS = 5

_Arrays = tuple[jax.Array, ...]


class Jet(NamedTuple):
    """A value and its derivatives in the shape a and in y = log x."""

    value: jax.Array
    a: jax.Array
    y: jax.Array
    aa: jax.Array
    ay: jax.Array
    yy: jax.Array


def kernel_jet(a: jax.Array, x: jax.Array, log_x: jax.Array) -> Jet:
    """log(x^a exp(-x) / Gamma(a)), for one shape."""
    value, by_a, by_aa = _to_second_order(lambda a: log_kernel(a, x - a, log_x), a)
    return Jet(value, by_a, a - x, by_aa, jnp.ones_like(x), -x)


def tail_jet(a: jax.Array, x: jax.Array, log_x: jax.Array, lower: jax.Array) -> Jet:
    """log P(a, x) where `lower` holds and log Q(a, x) elsewhere, for one shape and finite x."""
    kernel, small = kernel_jet(a, x, log_x), x <= SERIES_UP_TO
    tail = _choose(small, _by_series(a, x, log_x, kernel), _by_rule(a, x, kernel))
    return _choose(lower == (small | (x < a)), tail, _complement(tail))


def _by_rule(a: jax.Array, x: jax.Array, kernel: Jet) -> Jet:
    """The tail away from the mode. Its derivatives are moments of u, the distance of log X beyond log x."""
    side = jnp.where(x >= a, 1.0, -1.0)
    slope = x - a
    reach = side * rough_reach(slope, x, side)

    def add(sums: _Arrays, point: tuple[jax.Array, jax.Array]) -> tuple[_Arrays, None]:
        node, weight = point
        height = jnp.exp(-slope * (reach * node) - x * _exp_less_tangent(reach * node))
        return tuple(total + weight * node**power * height for power, total in enumerate(sums)), None

    rule = (as_float((NODES + 1) / 2), as_float(WEIGHTS / 2))
    zeros: _Arrays = (jnp.zeros_like(reach),) * 3
    (mass, first, second), _ = jax.lax.scan(add, zeros, rule)
    mean, square, by_y = reach * first / mass, reach**2 * second / mass, -1 / (reach * mass)
    # The mean of x (exp(u) - 1). Its closed form cancels where u is small, and there u is nearly exponential.
    growth = jnp.where(jnp.abs(mean) < epsilon() ** 0.25, x * (mean + square / 2 + mean**3), -by_y - slope)
    value = kernel.value + jnp.log(jnp.abs(reach) * mass)
    return Jet(value, kernel.a + mean, by_y, kernel.aa + (square - mean**2), -by_y * mean, by_y * growth)


def _exp_less_tangent(u: jax.Array) -> jax.Array:
    """exp(u) - 1 - u for |u| up to 24, beyond the reach of the rule: a short series, doubled. It has no branch."""
    u = u / 2**_DOUBLINGS
    even, odd = (polynomial(EXP_REMAINDER[start::2], u * u) for start in (0, 1))
    rest = u * u * (even + u * odd)
    for _ in range(_DOUBLINGS):
        rest, u = 2 * rest + (rest + u) ** 2, 2 * u
    return rest


def _by_series(a: jax.Array, x: jax.Array, log_x: jax.Array, kernel: Jet) -> Jet:
    """The lower tail, as in `log_lower_series`. For one shape the series and its derivatives are polynomials in x."""
    inverse = 1 / (a + as_float(SERIES_ORDERS))
    terms, slopes = as_float(SERIES_COEFFICIENTS) * inverse, as_float(SERIES_COEFFICIENTS * SERIES_ORDERS) * inverse**2

    def horner(totals: _Arrays, row: _Arrays) -> tuple[_Arrays, None]:
        return tuple((total + coefficient) * x for total, coefficient in zip(totals, row, strict=True)), None

    zeros: _Arrays = (jnp.zeros_like(x),) * 3
    coefficients: _Arrays = (a * terms, slopes, -2 * slopes * inverse)
    (excess, first, second), _ = jax.lax.scan(horner, zeros, coefficients, reverse=True, unroll=4)
    slope, curve = first / (1 + excess), second / (1 + excess)
    log_gamma, digamma, trigamma = _to_second_order(lambda a: log_rising(jnp.ones_like(a), a), a)
    value, by_a = a * log_x - log_gamma + jnp.log1p(excess), log_x - digamma + slope
    by_y = a * jnp.exp(-x) / (1 + excess)
    by_ay = by_y * (1 / a - slope)
    return Jet(value, by_a, by_y, curve - slope**2 - trigamma, by_ay, by_y * (kernel.y - by_y))


def _complement(tail: Jet) -> Jet:
    odds = -1 / jnp.expm1(-tail.value)
    a, y = odds * tail.a, odds * tail.y
    return Jet(
        log1mexp(tail.value),
        a,
        y,
        odds * tail.aa + a * (tail.a - a),
        odds * tail.ay + a * (tail.y - y),
        odds * tail.yy + y * (tail.y - y),
    )


def _choose(mask: jax.Array, one: Jet, other: Jet) -> Jet:
    return Jet(*(jnp.where(mask, *pair) for pair in zip(one, other, strict=True)))


def _to_second_order(fn: Callable[[jax.Array], jax.Array], a: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    one = jnp.ones_like(a)
    (value, slope), (_, curve) = jax.jvp(lambda a: jax.jvp(fn, (a,), (one,)), (a,), (one,))
    return value, slope, curve
