"""`batch`: vmap in chunks that suit the device."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np

from jaxrel.numerics._execution._blocks import Flat, Plan, Progress, call, is_key, map_chunks, on_host
from jaxrel.numerics._execution._devices import on_accelerator, usable_devices
from jaxrel.numerics._execution._footprint import Footprint, power_of_two_above
from jaxrel.numerics._execution._on_accelerators import map_on_accelerators
from jaxrel.numerics._execution._on_cores import map_on_cores
from jaxrel.numerics._execution._strict import closure_converted
from jaxrel.numerics._host._lazy import lazy_filter_jit
from jaxrel.numerics._precision import is_traced
from jaxrel.numerics._types import Array, PyTree, Tree

_FEW = 64  # members


class Tuned(eqx.Module):
    """A function that tells `batch` how to compile it."""

    short_sums: bool = eqx.field(static=True, default=False, kw_only=True)  # is the work mostly short sums?


def batch(
    fn: Callable[..., Tree], *, chunk: int | None = None, progress: Progress | None = None
) -> Callable[..., Tree]:
    """Map `fn` over the leading axis of every argument, as `jax.vmap` does, in bounded memory.

    Members run in chunks: small enough for the cache on a CPU, and on an accelerator large enough to fill it, as far
    as its memory allows. Each core or local device takes the next chunks when it is free. `fn` is compiled as by
    `jax.jit`: once for a shape, with the values it closes over frozen. The result can itself be used under `jit`,
    `vmap` and `grad`, and then runs where the outer computation does.

    Args:
        fn: A pure function of pytrees of arrays.
        chunk: The most members in one `vmap`. By default it follows from the arrays that `fn` makes.
        progress: Called with `(done, total)` as members finish, unless the call is being traced.

    >>> batch(lambda rate, time: rate * time)(np.array([1.0, 2.0]), np.array([3.0, 4.0])).tolist()
    [3.0, 8.0]
    """
    if chunk is not None and chunk < 1:
        raise ValueError(f"chunk must be at least 1, not {chunk}")

    def batched(*args: PyTree) -> Tree:
        total = _leading_size(args)
        traced, devices, accelerated = is_traced(fn, args), usable_devices(), on_accelerator()
        if not (traced or accelerated):
            args = jax.tree.map(on_host, args)
        member, mapped = _first_member(args), fn
        if jax.check_tracer_leaks.value:
            # The caches below keep the function, and with it any tracer that it closes over.
            mapped = closure_converted(lambda *member: fn(*member), *member)
        plan, staged = _inspect(mapped, member)
        size = chunk or plan.footprint.chunk()
        if traced or plan.closes_over_tracer or is_traced(staged, mapped):
            return map_chunks(mapped, args, min(size, total))
        size, work = min(size, power_of_two_above(-(-total // len(devices)))), Flat(mapped, args, plan)
        if accelerated:
            arrays = map_on_accelerators(work, size, devices, progress)
        else:
            arrays = map_on_cores(work, size, devices, progress, short_sums=isinstance(fn, Tuned) and fn.short_sums)
        return plan.rebuild(arrays)

    return batched


def members_at_once(fn: Callable[..., Tree], *args: PyTree) -> int:
    """How many members of `batch(fn)(*args)` the local devices take side by side, however many there are."""
    return _inspect(fn, _first_member(args))[0].footprint.chunk() * len(usable_devices())


def few_on_host(fn: Callable[..., Tree], *args: PyTree) -> Tree | None:
    """`batch(fn)(*args)` one member at a time in NumPy, or None if compiling would pay."""
    return _one_by_one(fn, args) if _leading_size(args) <= _FEW else None


@functools.partial(lazy_filter_jit, otherwise=lambda *_: None)
def _one_by_one(fn: Callable[..., Tree], args: PyTree) -> Tree | None:
    return jax.lax.map(functools.partial(call, fn), args)


def _leading_size(args: PyTree) -> int:
    sizes = {}
    for path, leaf in jax.tree.leaves_with_path(args):
        name = f"args{jax.tree_util.keystr(path)}"
        if not eqx.is_array(leaf) or leaf.ndim == 0:
            raise ValueError(f"{name} has no batch axis: pass an array, or let the function close over what is shared")
        sizes[name] = leaf.shape[0]
    if len(set(sizes.values())) != 1:
        raise ValueError(f"batch needs arrays whose leading axes have one length, not {sizes}")
    total = next(iter(sizes.values()))
    if total == 0:
        raise ValueError("the batch is empty")
    return total


def _first_member(args: PyTree) -> PyTree:
    """Only its form matters, so none is fetched from a device."""

    def first(leaf: Array) -> Array:
        is_plain = isinstance(leaf, jax.Array) and not is_traced(leaf) and not is_key(leaf)
        return np.zeros(leaf.shape[1:], leaf.dtype) if is_plain else leaf[0]

    return jax.tree.map(first, args)


@eqx.filter_jit
def _inspect(fn: Callable[..., Tree], member: PyTree) -> tuple[Plan, jax.Array]:
    """The plan, and a value that shows an outer jit."""
    traced, _, _ = eqx.filter_make_jaxpr(call)(fn, member)
    return Plan(Footprint.of(traced.jaxpr), is_traced(traced.consts)), jax.numpy.zeros(())
