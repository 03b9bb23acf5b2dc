"""Derivatives in a share of 0, such as a cured fraction, of a law that is used inside another.

An empty share can leave a probability of 0 that grows with it. Its logarithm, -inf, cannot carry that slope to the
outer law. So derivatives are taken from a twin of the law, in which each empty share is too small to show but is not 0.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import PyTree, Tree, as_float, epsilon, is_traced, with_derivatives_of, with_slope


def faint_share() -> float:
    """What stands in for a share of 0. It is 3e-103 in float64, so that its inverse square is a number."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** (1 / 3)


def _has_shares(node: object) -> bool:
    return getattr(node, "_has_shares", False)


def _parts_with_shares(tree: PyTree, *, below: bool) -> list[PyTree]:
    found = jax.tree.leaves(tree, is_leaf=lambda node: _has_shares(node) and not (below and node is tree))
    parts = [node for node in found if _has_shares(node)]
    return parts + [inner for part in parts for inner in _parts_with_shares(part, below=True)]


def _twin(tree: PyTree, *, below: bool = False) -> PyTree:
    return jax.tree.map(
        lambda node: _twin(node, below=True)._without_empty_shares() if _has_shares(node) else node,
        tree,
        is_leaf=lambda node: _has_shares(node) and not (below and node is tree),
    )


def through_empty_shares(fn: Callable[[PyTree], Tree], law: PyTree, *, logarithms: bool) -> Tree:
    """`fn(law)`, with its one-sided derivatives in the law's empty shares. They are NaN where a value jumps.

    With `logarithms`, the law's own shares are left to it, and `fn` gives logarithms.
    """
    parts = _parts_with_shares(law, below=logarithms)
    if any(part._is_twin for part in (law, *parts)) or not is_traced(shares := [part._shares() for part in parts]):
        return fn(law)
    empty = sum(jnp.where(each == 0, each, 0.0).sum() for each in shares)

    def joined(value: jax.Array, beside: jax.Array) -> jax.Array:
        size = jnp.abs(jnp.where(jnp.isfinite(value), value, 0.0))
        if logarithms:
            slack = math.sqrt(epsilon()) + 8 * epsilon() * size
        else:
            slack = math.sqrt(epsilon()) * size + faint_share() ** 0.75
        same = (value == beside) | (jnp.abs(value - beside) <= slack)
        return with_derivatives_of(with_slope(value, as_float(empty), jnp.nan), beside, same)

    return jax.tree.map(joined, fn(law), fn(_twin(law)))
