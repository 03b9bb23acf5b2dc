"""The caller's floating-point precision, and whether values are known while a function is traced."""

import datetime
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._types import Tree


class PrecisionWarning(UserWarning):
    """JAX is computing in float32, which leaves about 4 correct digits. It is given once in a process."""


class AccuracyWarning(UserWarning):
    """A value of a law or a measure of a state model could not be computed accurately. The text says what to change.

    Under `jit` and `vmap` there is no warning, only NaN.
    """


def as_float(value: object) -> jax.Array:
    """An array in the caller's precision. It is never weakly typed, so 1 and 1.0 share a compilation."""
    if not isinstance(value, jax.Array | float | int):
        refuse_dates(value)
    is_plain = isinstance(value, float | int | np.ndarray | np.generic) and np.result_type(value).kind in "fiub"
    if is_plain and not is_staged():
        return jax.device_put(np.array(value, jnp.result_type(float)))  # `asarray` would compile for each shape
    return jnp.asarray(value, dtype=jnp.result_type(float))


def as_numpy_float(value: object) -> np.ndarray:
    """A NumPy array of float64, for work outside JAX."""
    refuse_dates(value)
    return np.asarray(value, float)


def refuse_dates(value: object, name: str = "a time or parameter") -> None:
    """Raise a TypeError for dates and durations, which a conversion to floats would read as counts of ticks."""
    if _holds_dates(value):
        raise TypeError(
            f"{name} must hold plain numbers, not dates or durations: divide a duration by your unit of time, as in "
            "ages / np.timedelta64(1, 'D') or ages / pd.Timedelta(hours=1)"
        )


def _holds_dates(value: object) -> bool:
    if isinstance(value, jax.Array | float | int | str):
        return False
    if isinstance(value, list | tuple):
        return any(map(_holds_dates, value))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return True
    if not hasattr(value, "__array__"):
        return False
    array = np.asarray(value)
    if array.dtype == object:
        return any(_holds_dates(each) for each in array.flat if each is not value)
    return array.dtype.kind in "mM"


def epsilon() -> float:
    """The spacing of floats at 1 in the caller's precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def is_traced(*trees: object) -> bool:
    """Whether any leaf is a tracer of `jit`, `vmap` or `grad`, so that Python cannot branch on it."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staged() -> bool:
    """Whether the caller is being traced into a program, as under `jit`, even if all its values are known."""
    return is_traced(jax.lax.stop_gradient(np.zeros((), np.float32)))


def held(tree: Tree) -> Tree:
    """`jax.lax.stop_gradient` for a pytree that may also hold functions or text, as a user's law may."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def refuse_derivative(tree: Tree, message: str) -> Tree:
    """`tree`, unless a derivative is taken through it, to which 0 would be a wrong answer."""

    @jax.custom_jvp
    def same(leaf: jax.Array) -> jax.Array:
        return leaf

    @same.defjvp
    def _refuse(*_: object) -> tuple[jax.Array, jax.Array]:
        raise NotImplementedError(message)

    return jax.tree.map(lambda leaf: same(leaf) if is_traced(leaf) else leaf, tree)


def warn_if_float32() -> None:
    """Warn, once in a process, if JAX is in float32."""
    if jnp.result_type(float) != jnp.float64:
        _warn_once()


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "JAX is in float32: expect about 4 correct digits, and numbers below 1e-38 become 0. For float64 call "
        "jax.config.update('jax_enable_x64', True) before any other JAX work, or set JAX_ENABLE_X64=1; on the "
        "command line, leave out --float32.",
        PrecisionWarning,
        stacklevel=4,
    )
