"""The library's quadrature: adaptive Gauss-Legendre after a double-exponential change of variable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics._calculus._one_sided import interior
from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._logspace import sigmoid

Integrand = Callable[[jax.Array], jax.Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SURVEY_POINTS = 193
_FIRST_PANELS = 16
_MOST_PANELS = 96


class _Mesh(NamedTuple):
    """Panels, with the error and the integral of |fn| on each. Those not yet used have no width."""

    used: jax.Array
    panels: jax.Array
    errors: jax.Array
    magnitudes: jax.Array


def integrate(fn: Integrand, lower: ArrayLike, upper: ArrayLike, *, scale: ArrayLike = 1.0) -> jax.Array:
    """The integral of an elementwise `fn` from `lower` to `upper`, two scalars that may be infinite.

    The aim is 12 digits of the integral of |fn|. Singularities at the ends and kinks inside are allowed. An integral
    that diverges at an end gives +-inf, and one that does not reach 7 digits gives NaN. On an infinite range, `scale`
    is the distance from the finite end (or from 0) near which the integrand lives: a narrow peak far from there can be
    missed. The result is differentiable in the ends and in what `fn` closes over, unless that moves a jump of `fn`:
    split the range there. Use `vmap` for many integrals.
    """
    lower, upper, scale = as_float(lower), as_float(upper), jax.lax.stop_gradient(as_float(scale))
    if lower.ndim or upper.ndim:
        raise ValueError("integrate takes scalar ends: use jax.vmap for many integrals")
    backwards = lower > upper
    lower, upper = jnp.where(backwards, upper, lower), jnp.where(backwards, lower, upper)
    has_lower, has_upper = ~jnp.isinf(lower), ~jnp.isinf(upper)
    a, b = jnp.where(has_lower, lower, 0.0), jnp.where(has_upper, upper, 0.0)

    def on_line(s: jax.Array) -> jax.Array:
        left, right, grow, shrink = sigmoid(s), sigmoid(-s), scale * jnp.exp(s), scale * jnp.exp(-s)
        grow, shrink = jnp.where(has_upper, 0.0, grow), jnp.where(has_lower, 0.0, shrink)
        between = jnp.where(s < 0, a + (b - a) * left, b - (b - a) * right)
        t = jnp.where(has_lower & has_upper, between, a + b + grow - shrink)
        slope = jnp.where(has_lower & has_upper, (b - a) * left * right, grow + shrink)
        # A node that rounds onto an end says nothing about a singularity there.
        value = fn(t)
        return jnp.where(((t > lower) & (t < upper)) | jnp.isfinite(value), value * slope, jnp.nan)

    return jnp.where(lower == upper, 0.0, jnp.where(backwards, -1.0, 1.0) * integrate_line(on_line))


@interior()
def integrate_line(fn: Integrand) -> jax.Array:
    """The integral over the real line of a function that decays exponentially, within the range of exp()."""
    reach = math.asinh(-0.985 * math.log(jnp.finfo(jnp.result_type(float)).tiny))
    grid = as_float(np.linspace(-reach, reach, _SURVEY_POINTS))

    def stretched(v: jax.Array) -> jax.Array:
        # The mesh needs no derivatives. They are cut off before `fn`, which may cover less ground when differentiated.
        pure, held = jax.closure_convert(lambda s: fn(s), v)
        return jax.lax.stop_gradient(pure(*jax.lax.stop_gradient((jnp.sinh(v), *held))) * jnp.cosh(v))

    # The survey finds where the integrand matters. Further out formulas overflow, and are never differentiated.
    ends, outer, beyond = _extent(grid, stretched(grid))
    mesh = _refine(stretched, ends)
    points, weights = _final_rule(mesh.panels, outer)
    return _total(fn(points), weights, outer, beyond, mesh)


# The parts below are the same for every integrand. Under `jit` each is traced once, and compiled whole.
@jax.jit
@broadcasts
def _extent(grid: jax.Array, survey: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The ends of what matters, the three outermost usable points at each, and the survey's value just past them."""
    size = jnp.where(jnp.isfinite(survey), jnp.abs(survey), 0.0)
    matters = (size >= 1e-4 * epsilon() * size.max()) & (size > 0)
    # An integrand that is 0 throughout may still have a derivative, so the rule then spans the usual range.
    matters = jnp.where(matters.any(), matters, (survey == 0) & (jnp.abs(jnp.sinh(grid)) < -math.log(epsilon())))
    inward = jnp.array([1, -1])
    edge = jnp.stack([jnp.argmax(matters), _SURVEY_POINTS - 1 - jnp.argmax(matters[::-1])])
    edge = jnp.where(matters.any(), edge, _SURVEY_POINTS // 2)
    beyond = jnp.pad(survey, 1, constant_values=jnp.nan)[edge - inward + 1]
    ends = grid[jnp.where(jnp.isfinite(beyond), edge - inward, edge)]
    return ends, jnp.sinh(grid[edge[:, None] + inward[:, None] * jnp.arange(3)]), beyond


@jax.jit
def _final_rule(panels: jax.Array, outer: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The nodes on the line followed by the outer points, and the weights of the nodes."""
    nodes, weights = _rule(_halves(panels))
    return jnp.concatenate([jnp.sinh(nodes).ravel(), outer.ravel()]), (weights * jnp.cosh(nodes)).ravel()


@jax.jit
def _total(values: jax.Array, weights: jax.Array, outer: jax.Array, beyond: jax.Array, mesh: _Mesh) -> jax.Array:
    tails, tail_error = _tails(outer, values[weights.size :].reshape(2, 3), jnp.isfinite(beyond))
    overflow = jnp.sum(jnp.where(jnp.isinf(beyond), beyond, 0.0))
    total = jnp.sum(values[: weights.size] * weights) + tails + overflow
    accurate = mesh.errors.sum() + tail_error <= 10 * math.sqrt(epsilon()) * (mesh.magnitudes.sum() + jnp.abs(tails))
    return jnp.where(accurate | jnp.isinf(total), total, jnp.nan)


def _tails(s: jax.Array, values: jax.Array, closed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """What lies past the outermost usable nodes, taken to decay exponentially, and the error of that."""
    size = jnp.where(closed[:, None], jnp.exp(jnp.arange(3.0)), jnp.abs(values))
    rates = jnp.diff(jnp.log(size)) / jnp.abs(jnp.diff(s))
    decays = rates[:, 0] > math.sqrt(epsilon())
    tails = jnp.where(closed, 0.0, values[:, 0] / jnp.where(decays, rates[:, 0], 1.0))
    error = jnp.where(closed, 0.0, jnp.abs(tails * (rates[:, 0] / rates[:, 1] - 1)))
    # A formula that breaks down before the tail is reached says nothing of how the tail goes on.
    diverges = ~closed & (rates <= math.sqrt(epsilon())).all(axis=1) & (jnp.abs(s[:, 0]) > -math.log(epsilon()) / 3)
    infinity = jax.lax.stop_gradient(jnp.where(diverges, jnp.sign(values[:, 0]) * jnp.inf, 0.0))
    return jnp.sum(tails + infinity), jnp.sum(jnp.where(closed | decays, error, jnp.inf))


@broadcasts
def _rule(panels: jax.Array) -> tuple[jax.Array, jax.Array]:
    centre, radius = panels.mean(axis=-1, keepdims=True), jnp.diff(panels) / 2
    return centre + radius * as_float(_NODES), radius * as_float(_WEIGHTS)


def _halves(panels: jax.Array) -> jax.Array:
    middle = panels.mean(axis=-1)
    return jnp.stack([jnp.stack([panels[..., 0], middle], -1), jnp.stack([middle, panels[..., 1]], -1)], -2)


def _refine(fn: Integrand, ends: jax.Array) -> _Mesh:
    """A mesh that resolves `fn`."""

    def step(mesh: _Mesh) -> _Mesh:
        slots, pair, nodes, weights = _next_pair(mesh)
        return _measured(mesh, slots, pair, fn(nodes.ravel()).reshape(nodes.shape) * weights)

    return jax.lax.while_loop(_unfinished, step, _first_mesh(ends))


@jax.jit
def _first_mesh(ends: jax.Array) -> _Mesh:
    cuts = ends[0] + (ends[1] - ends[0]) * jnp.linspace(0, 1, _FIRST_PANELS + 1)
    panels = jnp.full((_MOST_PANELS, 2), ends.mean()).at[:_FIRST_PANELS].set(jnp.stack([cuts[:-1], cuts[1:]], -1))
    nothing = jnp.zeros(_MOST_PANELS, ends.dtype)
    return _Mesh(jnp.array(0), panels, nothing, nothing)


def _unfinished(mesh: _Mesh) -> jax.Array:
    rough = mesh.errors.sum() > epsilon() ** 0.75 * mesh.magnitudes.sum()
    return (mesh.used < _FIRST_PANELS) | (rough & (mesh.used < _MOST_PANELS))


@jax.jit
def _next_pair(mesh: _Mesh) -> tuple[jax.Array, ...]:
    """Two places in the mesh, the panels to put there, and the rules of each and of its halves."""
    # Early steps measure the first panels in pairs and later ones split the worst, so one loop does both.
    early, worst = mesh.used < _FIRST_PANELS, jnp.argmax(mesh.errors)
    slots = jnp.where(early, mesh.used + jnp.arange(2), jnp.stack([worst, mesh.used]))
    pair = jnp.where(early, mesh.panels[slots], _halves(mesh.panels[worst]))
    return slots, pair, *_rule(jnp.concatenate([pair[:, None], _halves(pair)], axis=1))


@jax.jit
def _measured(mesh: _Mesh, slots: jax.Array, pair: jax.Array, terms: jax.Array) -> _Mesh:
    return _Mesh(
        mesh.used + jnp.where(mesh.used < _FIRST_PANELS, 2, 1),
        mesh.panels.at[slots].set(pair),
        mesh.errors.at[slots].set(jnp.abs(terms[:, 0].sum(axis=1) - terms[:, 1:].sum(axis=(1, 2)))),
        mesh.magnitudes.at[slots].set(jnp.abs(terms[:, 1:]).sum(axis=(1, 2))),
    )
