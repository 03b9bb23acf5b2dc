"""The log tails and log density of a gamma variable to second order, with derivatives worked out by hand.

The rule and the series are those of `gamma_tails`. Their derivatives are further sums over the same nodes and terms,
which is many times cheaper than differentiating each of them. Nothing here is itself meant to be differentiated.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._gamma import SERIES_COEFFICIENTS, SERIES_ORDERS
from jaxrel.numerics._special._kernels import quick_log, quick_log1p, side_by_side
from jaxrel.numerics._special._logspace import log1mexp
from jaxrel.numerics._special._stirling import EXP_REMAINDER, log_rising, polynomial, stirling_error
from jaxrel.numerics._special._tails import NODES, SERIES_UP_TO, WEIGHTS, rough_reach

_DOUBLINGS = 5
_NEAR_TERMS = 64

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
    """log(x^a exp(-x) / Gamma(a)), for one shape, in the form of `log_kernel`."""
    error, slope, curve = _stirling_jet(a)
    excess, one = x - a, jnp.ones_like(x)
    log_ratio = jnp.where(jnp.abs(excess) < a / 2, quick_log1p(excess * (1 / a)), log_x - jnp.log(a))
    value = (a * log_ratio - excess) + (0.5 * jnp.log(a / (2 * math.pi)) - error)
    return Jet(value, log_ratio + (0.5 / a - slope), -excess, -((1 + 0.5 / a) / a + curve) * one, one, -x)


def tail_jet(a: jax.Array, x: jax.Array, log_x: jax.Array, lower: jax.Array) -> Jet:
    """log P(a, x) where `lower` holds and log Q(a, x) elsewhere, for one shape and finite x."""
    kernel, small = kernel_jet(a, x, log_x), x <= SERIES_UP_TO
    tail = _choose(small, _by_series(a, x, log_x, kernel), _by_rule(a, x, kernel))
    other = _complement(tail, log1mexp(tail.value), -1 / jnp.expm1(-tail.value))
    return _choose(lower == (small | (x < a)), tail, other)


def near_tail_jet(a: jax.Array, x: jax.Array, log_x: jax.Array, lower: jax.Array, kernel: Jet) -> tuple[Jet, jax.Array]:
    """`tail_jet` at a tenth of the cost, and where it holds: for a moderate shape, in all but the far upper tail.

    P = exp(kernel) S / a, with S = 1 + x / (a + 1) (1 + x / (a + 2) (1 + ...)). The series must have converged, and
    Q = 1 - P must keep four fifths of its digits.
    """

    def nest(sums: _Arrays, inverse: jax.Array) -> tuple[_Arrays, None]:
        total, fall, bend = sums  # S, -S' and S'' / 2, with derivatives in a
        step, inner = x * inverse, fall + inverse * total
        return (1 + step * total, step * inner, step * (bend + inverse * inner)), None

    start: _Arrays = (jnp.ones_like(x), jnp.zeros_like(x), jnp.zeros_like(x))
    sums, _ = jax.lax.scan(nest, start, 1 / (a + as_float(np.arange(_NEAR_TERMS, 0, -1))), unroll=True)
    total, fall, bend = side_by_side(sums)
    inverse, log_total = 1 / total, quick_log(total)
    value, slope, by_y = kernel.value - jnp.log(a) + log_total, fall * inverse, a * inverse
    by_aa = kernel.aa + 1 / a**2 + 2 * bend * inverse - slope**2
    tail = Jet(value, kernel.a - 1 / a - slope, by_y, by_aa, by_y * (1 / a + slope), by_y * (kernel.y - by_y))
    share = jnp.exp(value)
    # The log of the last term's divisor is a sum, here taken as an integral.
    divisor = _NEAR_TERMS * (jnp.log(a + _NEAR_TERMS + 0.5) - 1) + (a + 0.5) * jnp.log1p(_NEAR_TERMS / (a + 0.5))
    converged = (_NEAR_TERMS * log_x - divisor - log_total < math.log(epsilon()) - 2) & (total < jnp.inf)
    jet = _choose(lower, tail, _complement(tail, quick_log1p(-share), share / (share - 1)))
    return jet, converged & (1 - share > epsilon() ** 0.2)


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


def _complement(tail: Jet, value: jax.Array, odds: jax.Array) -> Jet:
    """The other tail, given its log and minus the ratio of this one to it."""
    a, y = odds * tail.a, odds * tail.y
    return Jet(
        value,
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


_stirling_jet = jax.jit(functools.partial(_to_second_order, stirling_error))
