"""Laws at given times by uniformisation: p(t) = sum_k Poisson(k; c t) p(0) P^k, where P = I + Q / c is non-negative.

The sum runs until all later terms together are below the rounding of its smallest result, so small probabilities keep
their relative accuracy. It is cut short once the law has settled. If, over a block of steps, every state that can be
left changes by a factor between a and b, it does so over every later block, which bounds the relative error of carrying
on with one factor for all.

A settled law need not have settled derivatives, so under differentiation every step is taken.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln

from jaxrel.markov._sparse._graph import Graph, negligible
from jaxrel.numerics.internal import PyTree, lazy_jit, matmul, repeat_at_least

_BLOCK = 64
# A Poisson weight this many standard deviations from the mean is below the smallest float.
_DEVIATIONS = 38


class _Progress(NamedTuple):
    steps: jax.Array
    law: jax.Array  # (n,) after that many steps
    earned: jax.Array  # (k,) the sum of the readings of the earlier steps
    mixture: jax.Array  # (times, k) the readings, or what was earned, times their Poisson weights
    weight: jax.Array  # (times,) the sum of those weights


class _Walk(NamedTuple):
    """The chain seen at the ticks of a Poisson clock."""

    rate: jax.Array
    means: jax.Array  # the expected number of ticks by each time
    inflow: Callable[[jax.Array], jax.Array]
    leaving: jax.Array
    columns: jax.Array | None  # (k, n)
    integrate: bool

    def read(self, law: jax.Array) -> jax.Array:
        return law if self.columns is None else matmul(self.columns, law)

    def start(self, initial: jax.Array) -> _Progress:
        nothing, weight = jnp.zeros_like(self.read(initial)), jnp.zeros_like(self.means)
        return _Progress(jnp.zeros((), initial.dtype), initial, nothing, jnp.outer(weight, nothing), weight)

    def advance(self, progress: _Progress) -> _Progress:
        """One block of steps."""

        @partial(jax.checkpoint, prevent_cse=False)
        def step(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[PyTree, jax.Array]:
            law, earned = carry
            reading, following = self.read(law), (1 - self.leaving) * law + self.inflow(law)
            return ((following, earned + reading), earned) if self.integrate else ((following, earned), reading)

        (law, earned), readings = lax.scan(step, (progress.law, progress.earned), length=_BLOCK)
        weights = _poisson(progress.steps + jnp.arange(_BLOCK, dtype=law.dtype)[None], self.means[:, None])
        mixture = progress.mixture + matmul(weights, readings)
        return _Progress(progress.steps + _BLOCK, law, earned, mixture, progress.weight + weights.sum(1))

    def result(self, mixture: jax.Array, known: jax.Array) -> jax.Array:
        return mixture * jnp.where(known, 1 / self.rate if self.integrate else 1.0, jnp.nan)[:, None]


def _walk(graph: Graph, rates: jax.Array, times: jax.Array, weights: jax.Array | None, integrate: bool) -> _Walk:
    graph = lax.optimization_barrier(graph)
    exits = graph.out.product(rates)(jnp.ones(graph.out.moves.shape[1], rates.dtype))
    # The margin leaves every state a chance of staying, without which a periodic chain would not settle.
    fastest = lax.stop_gradient(exits.max())
    rate = jnp.where(fastest == 0, 1, 1.02 * fastest)
    columns = None if weights is None else weights.T
    return _Walk(rate, rate * times, graph.into.product(rates / rate), exits / rate, columns, integrate)


def _poisson(counts: jax.Array, means: jax.Array) -> jax.Array:
    weights = jnp.exp(counts * jnp.log(jnp.where(means == 0, 1, means)) - means - gammaln(counts + 1))
    # At a mean of 0 the logarithm fails, and the first powers carry the derivatives.
    powers = jnp.select([counts == k for k in range(4)], [jnp.ones_like(means), means, means**2 / 2, means**3 / 6])
    return jnp.where(means == 0, powers * jnp.exp(-means), weights)


def _last_step(means: jax.Array) -> jax.Array:
    """The step after which the Poisson weights underflow, or 0 for a mean that is NaN."""
    means = lax.stop_gradient(means)
    return jnp.where(jnp.isnan(means), 0, means + _DEVIATIONS * jnp.sqrt(means) + 250)


def _complete(walk: _Walk, progress: _Progress) -> jax.Array:
    """For each time, whether the terms to come are too small to change any of its mixtures."""
    # Past the mean the weights fall faster than a geometric series. What is earned grows by at most one reading a step,
    # and k times the k-th weight is the mean times the weight before.
    first = progress.steps - 1
    tail = _poisson(first, walk.means) / (1 - walk.means / progress.steps) * (walk.means if walk.integrate else 1)
    largest = progress.law.sum() * (1 if walk.columns is None else walk.columns.max(1)[None])
    small = tail[:, None] * largest <= jnp.finfo(tail.dtype).eps * progress.mixture
    return (progress.steps >= _last_step(walk.means)) | ((first > walk.means) & small.all(1))


def _average(progress: _Progress) -> jax.Array:
    return progress.mixture / progress.weight[:, None]


def _decay(walk: _Walk, law: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The law on the states that can be left, what the others gain from it in a step, and that gain as a share."""
    live = jnp.where(walk.leaving > 0, law, 0)
    gains = jnp.where(walk.leaving > 0, 0, walk.inflow(law))
    return live, gains, gains.sum() / jnp.where(live.sum() > 0, live.sum(), 1)


def _extrapolate(walk: _Walk, settled: _Progress) -> tuple[jax.Array, jax.Array]:
    """The mixtures if the law keeps its shape from now on, and which times are far enough ahead for them to hold."""
    live, gains, loss = _decay(walk, settled.law)
    ahead = walk.means - settled.steps
    exponent = walk.means * loss + settled.steps * jnp.log1p(-loss)
    # The means, over the number j of further steps, of (1 - loss)**j and of its first and second running sums.
    left = jnp.exp(-exponent)
    once = jnp.where(loss > 0, -jnp.expm1(-exponent) / loss, ahead)
    twice = jnp.where(exponent > 1e-6, (ahead - once) / loss, (ahead**2 + settled.steps) / 2 * (1 - exponent / 3))
    factors = jnp.stack([once, ahead, twice] if walk.integrate else [left, jnp.ones_like(left), once], axis=1)
    readings = jnp.stack([walk.read(part) for part in (live, settled.law - live, gains)])
    far = walk.means * (1 - loss) - _DEVIATIONS * jnp.sqrt(walk.means) > settled.steps
    return settled.earned[None] + matmul(factors, readings), far


def _change_of_shape(walk: _Walk, old: jax.Array, new: jax.Array) -> jax.Array:
    """The spread, per step, of the factors by which the states that can be left have changed."""
    matters = (walk.leaving > 0) & (jnp.maximum(old, new) > negligible(old.dtype))
    factors = new / old
    most, least = jnp.max(factors, where=matters, initial=0), jnp.min(factors, where=matters, initial=jnp.inf)
    return (most / least - 1) / _BLOCK


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _mixtures(integrate: bool, steps: int, graph: Graph, numbers: PyTree) -> jax.Array:
    rates, initial, times, weights = numbers
    walk = _walk(graph, rates, times, weights, integrate)
    last, eps = _last_step(walk.means), jnp.finfo(rates.dtype).eps
    # A drift of less than one rounding error a step cannot be seen, which limits how far a settled law is trusted.
    in_range = last * eps <= 15 * jnp.sqrt(eps)
    horizon = jnp.max(last, where=in_range, initial=0)

    def advance(carry: tuple[_Progress, jax.Array, jax.Array]) -> tuple[_Progress, jax.Array, jax.Array]:
        old, guess, far = carry
        new = walk.advance(old)
        settled = _change_of_shape(walk, old.law, new.law) <= jnp.maximum(jnp.sqrt(eps) / 16 / horizon, eps)
        fresh = settled & ~far.any()
        guess, far = lax.cond(fresh, lambda: _extrapolate(walk, new), lambda: (guess, far))
        return new, guess, far

    def unfinished(carry: tuple[_Progress, jax.Array, jax.Array]) -> jax.Array:
        progress, _, far = carry
        return (progress.steps < steps) & jnp.any(in_range & ~far & ~_complete(walk, progress))

    start = walk.start(initial)
    end, guess, far = lax.while_loop(unfinished, advance, (start, start.mixture, jnp.zeros(len(times), bool)))
    return walk.result(jnp.where(far[:, None], guess, _average(end)), in_range & (far | _complete(walk, end)))


@_mixtures.defjvp
def _mixtures_jvp(integrate: bool, steps: int, primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    def in_full(rates: jax.Array, initial: jax.Array, times: jax.Array, weights: jax.Array | None) -> jax.Array:
        walk = _walk(primals[0], rates, times, weights, integrate)
        last = _last_step(walk.means)
        blocks = jnp.ceil(jnp.max(last, where=last <= steps, initial=0) / _BLOCK).astype(int)
        end = repeat_at_least(walk.advance, blocks, walk.start(initial), most=-(-steps // _BLOCK))
        return walk.result(_average(end), last <= steps)

    return jax.jvp(in_full, primals[1], tangents[1])


@partial(lazy_jit, static_argnames=("integrate", "steps"))
def readings(
    graph: Graph,
    rates: jax.Array,
    initial: jax.Array,
    times: jax.Array,
    weights: jax.Array | None,
    *,
    integrate: bool,
    steps: int,
) -> jax.Array:
    """p(t) @ weights, or its integral from 0, of shape (*times.shape, k). It is NaN where `steps` do not suffice."""
    flat = _mixtures(integrate, steps, graph, (rates, initial, times.ravel(), weights))
    return flat.reshape(*times.shape, flat.shape[-1])
