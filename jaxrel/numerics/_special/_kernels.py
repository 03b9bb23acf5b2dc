"""Functions of many rows in plain arithmetic, which a CPU does several at a time, and how to compile their sums."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA_BITS = 52
_ATANH_SERIES = tuple(2 / order for order in range(21, 1, -2))
_EXP_SERIES = tuple(1 / math.factorial(order) for order in range(14, 1, -1))

# (z + 4) (hazard(z) - z) as a polynomial in (z - 4) / (z + 4): mpmath's `chebyfit` on [-1, 1], highest power first.
_EXCESS_CENTRE = 4.0
_EXCESS = (
    1.6032788795386732e-08, -2.0720960346813525e-08, -1.4360935380845031e-07, 2.5575598560518874e-07,
    5.856091601311411e-07, -1.6907513438144842e-06, -1.1708386948108753e-06, 8.114491573713766e-06,
    -1.4060247434863265e-06, -3.170894333965478e-05, 2.5559015582861455e-05, 0.00010488780723204895,
    -0.0001503099414745899, -0.0002892919343453747, 0.0006654877420034621, 0.0005948560376954562,
    -0.0024857901680142395, -0.00037358598026898405, 0.00796141079607631, -0.004488589888986743,
    -0.020800454273858873, 0.0316565274896319, 0.0337036676512472, -0.13822449147914684,
    0.06751792792283014, 0.40195670380623516, -1.1822045015192797, 1.8048571559157687,
)  # fmt: skip

# Left alone, XLA stores each product and sums it in a second pass, which for short rows takes six times as long.
# It also spreads each chunk over cores that `batch` has already filled.
_FUSED_SUMS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}


def _polynomial(coefficients: Sequence[Any], x: jax.Array) -> Any:
    """By Estrin's scheme, highest power first. Unlike Horner's, its steps do not each wait for the one before."""
    odd = len(coefficients) % 2
    pairs = zip(coefficients[odd::2], coefficients[odd + 1 :: 2], strict=True)
    halved = [*coefficients[:odd], *(high * x + low for high, low in pairs)]
    return halved[0] if len(halved) == 1 else _polynomial(halved, x * x)


@jax.custom_jvp
@jax.jit
def quick_log(x: jax.Array) -> jax.Array:
    """log(x), to a unit or two in the last place. In float64, XLA's own calls the C library for each number."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    return jax.lax.platform_dependent(x, cpu=log_by_series, default=jnp.log)


quick_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def quick_log1p(x: jax.Array) -> jax.Array:
    """log(1 + x) in the same way, for where no derivative is taken."""
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return jax.lax.platform_dependent(x, cpu=lambda x: log_by_series(1 + x, x), default=jnp.log1p)


def log_by_series(x: jax.Array, less_one: jax.Array | None = None) -> jax.Array:
    """With x = 2^power (1 + f) and 1 + f within a factor sqrt(2) of 1, log(1 + f) = 2 atanh(f / (2 + f)).

    `less_one` is x - 1, if that is known more precisely than x.
    """
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = jax.lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), jnp.float64) - 1
    f = f if less_one is None else jnp.where(power == 0, less_one, f)
    s = f / (2 + f)
    value = power.astype(jnp.int32) * math.log(2) + (f - s * (f - s * s * _polynomial(_ATANH_SERIES, s * s)))
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


def expm1_by_series(x: jax.Array) -> jax.Array:
    """exp(x) - 1, from the exponential that its derivative needs anyway."""
    return jnp.where(jnp.abs(x) < 0.4, x + x * x * _polynomial(_EXP_SERIES, x), jnp.exp(x) - 1)


@jax.jit
def normal_hazard_excess(z: jax.Array) -> jax.Array:
    """hazard(z) - z of the standard normal law for z >= 0, with full relative accuracy."""
    shifted = z + _EXCESS_CENTRE
    return _polynomial(_EXCESS, 1 - 2 * _EXCESS_CENTRE / shifted) / shifted


def greatest(x: jax.Array, among: jax.Array) -> jax.Array:
    """The greatest x among some rows, or -inf. With -inf in place of the others, a CPU would take one row at a time."""
    least = jnp.finfo(x.dtype).min
    found = jnp.where(among, x, least).max()
    return jnp.where(found == least, -jnp.inf, found)


def side_by_side(arrays: Sequence[jax.Array]) -> Sequence[jax.Array]:
    """The same arrays, of one shape, from a single loop. XLA would repeat the work that they share for each of them.

    Only a reduction can have several results, so each array is doubled, and reduced to its second copy.
    """

    def reduced(*arrays: jax.Array) -> Sequence[jax.Array]:
        doubled = tuple(jax.lax.broadcast(array, (2,)) for array in arrays)
        zeros = tuple(np.zeros((), array.dtype) for array in arrays)
        return tuple(jax.lax.reduce(doubled, zeros, lambda _, later: later, (0,)))

    return jax.lax.platform_dependent(*arrays, cpu=reduced, default=lambda *same: same)


def fused_sums(device: jax.Device) -> dict[str, Any]:
    """Compiler options for a function that is mostly short sums. Not in float32, which needs its sums in pairs."""
    return _known_options() if device.platform == "cpu" and jnp.result_type(float) == jnp.float64 else {}


@functools.cache
def _known_options() -> dict[str, Any]:
    try:
        jax.jit(lambda: None).lower().compile(_FUSED_SUMS)
    except jax.errors.JaxRuntimeError:  # XLA promises none of them, and only speed depends on them
        return {}
    return _FUSED_SUMS
