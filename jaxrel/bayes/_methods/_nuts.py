"""The No-U-Turn sampler of BlackJAX, with its warm-up and its checks."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxrel.bayes._result import Posterior, with_verdict
from jaxrel.bayes._target import Mode, Target
from jaxrel.inference.internal import MOST_FORWARD
from jaxrel.numerics.internal import PyTree, Tree, lazy_filter_jit, lazy_jit, matvec

_WINDOW_ENDS = (0.1, 0.25, 0.45, 0.8)  # shares of the warm-up: the draws between two of these set the metric
_DISPERSION = 2.0  # chains start up to this many standard deviations from the mode, along each axis
_WIDEST_START = 3.0  # a standard deviation of a logarithm
_LARGEST_SHARE_DIVERGENT = 0.01


class _State(NamedTuple):
    x: jax.Array  # by chain
    value: jax.Array
    gradient: jax.Array
    step: PyTree  # the dual averaging of the step size
    factor: jax.Array  # the Cholesky factor of the covariance that is taken for the posterior's
    moments: jax.Array  # sums of products of (1, x - mode) over the window


def sample_nuts(
    target: Target, key: jax.Array, draws: int, chains: int, warmup: int, acceptance: jax.Array
) -> Posterior:
    """Chains that start scattered about the mode, and are tuned together."""
    # Compiled apart, the mode serves other methods too, and the checks other models.
    return judge(*_sample(target, target.mode(), key, draws, chains, warmup, acceptance))


@eqx.filter_jit
def _sample(
    target: Target, mode: Mode, key: jax.Array, draws: int, chains: int, warmup: int, acceptance: jax.Array
) -> tuple[Posterior, jax.Array, jax.Array, jax.Array]:
    """Warm-up and sampling are one loop, so that the kernel compiles once."""
    state, schedule = begin(target, mode, key, draws, chains, warmup, acceptance)
    _, (path, diverging) = advance(target, mode.x, state, schedule, acceptance)
    return kept_draws(target, jnp.isfinite(mode.log_density), path, diverging, warmup)


def begin(
    target: Target, mode: Mode, key: jax.Array, draws: int, chains: int, warmup: int, acceptance: jax.Array
) -> tuple[_State, PyTree]:
    """The chains at their starts, and for each step its keys and its part in the warm-up."""
    # Without a proper peak the curvature can be anything, and then the warm-up has to find the scale.
    size, unit = target.size, jnp.sqrt(jnp.diagonal(mode.covariance))
    shrink = jnp.where(target.space.logarithmic, jnp.minimum(1.0, _WIDEST_START / unit), 1.0)
    factor = shrink[:, None] * jnp.linalg.cholesky(mode.covariance)
    factor = jnp.where(jnp.isfinite(factor).all(), factor, jnp.eye(size))
    index, ends = np.arange(warmup + draws), [int(share * warmup) for share in _WINDOW_ENDS]
    keys = jax.random.split(key, (len(index) + 1, chains))
    offsets = jax.vmap(lambda key: jax.random.uniform(key, (size,), minval=-_DISPERSION, maxval=_DISPERSION))(keys[0])
    x, value, gradient = _dispersed(_with_slope(target), mode.x, matvec(factor, offsets[:, None]))
    step = _tuning(acceptance)[0](jnp.full((), 0.5, mode.x.dtype))
    first = _State(x, value, gradient, step, factor, jnp.zeros((size + 1, size + 1)))
    return first, (keys[1:], index < warmup, np.isin(index, ends), np.isin(index, ends[1:]))


def kept_draws(
    target: Target, started: jax.Array, path: jax.Array, diverging: jax.Array, warmup: int
) -> tuple[Posterior, jax.Array, jax.Array, jax.Array]:
    """What `judge` takes, from the points and divergences by (step, chain)."""
    x = path[warmup:].swapaxes(0, 1)
    found = Posterior._of(target, jnp.where(started, x, jnp.nan), method="nuts")
    columns = [found.draws[name].reshape(*x.shape[:2], -1) for name in sorted(found.draws)]
    return found, jnp.moveaxis(jnp.concatenate(columns, axis=2), 2, 0), started, diverging[warmup:].T


def judge(found: Posterior, columns: jax.Array, started: jax.Array, diverging: jax.Array) -> Posterior:
    """The draws with their diagnostics and their verdict."""
    return _judged(found, chain_diagnostics(columns), started, diverging)


def _tuning(acceptance: jax.Array) -> tuple[Callable[..., PyTree], ...]:
    # BlackJAX computes default arguments as it is imported, and would keep them as tracers.
    with jax.ensure_compile_time_eval():
        from blackjax.adaptation.step_size import dual_averaging_adaptation

    return dual_averaging_adaptation(acceptance)


def _with_slope(target: Target) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    quick = target.for_search()

    def evaluate(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        if target.size > MOST_FORWARD:
            value, gradient = jax.value_and_grad(quick.log_density)(x)
        else:
            gradient, value = jax.jacfwd(lambda x: (quick.log_density(x),) * 2, has_aux=True)(x)
        # A pole that is met by rounding would hold a chain for ever.
        return jnp.where(jnp.isfinite(value) & jnp.isfinite(gradient).all(), value, -jnp.inf), gradient

    return jax.jit(evaluate)


def advance(
    target: Target, centre: jax.Array, state: _State, schedule: PyTree, acceptance: jax.Array
) -> tuple[_State, tuple[jax.Array, jax.Array]]:
    """The state after some steps of the schedule, and the points and divergences by (step, chain)."""
    begin_tuning, tune, _ = _tuning(acceptance)
    from blackjax.mcmc import hmc, nuts

    kernel, evaluate, chains = nuts.build_kernel(), _with_slope(target), len(state.x)

    @jax.custom_jvp
    def log_density(x: jax.Array) -> jax.Array:
        return evaluate(x)[0]

    @log_density.defjvp
    def slope_along(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        value, gradient = evaluate(*primals)
        return value, jnp.sum(gradient * tangents[0])

    def one_step(state: _State, inputs: PyTree) -> tuple[_State, tuple[jax.Array, jax.Array]]:
        keys, warming, clears, learns = inputs
        step_size = jnp.exp(jnp.where(warming, state.step.log_step_size, state.step.log_step_size_avg))

        def transition(key: jax.Array, x: jax.Array, value: jax.Array, gradient: jax.Array) -> tuple[jax.Array, ...]:
            # Whitened coordinates give a dense metric without a factorisation in each step.
            def whitened(z: jax.Array) -> jax.Array:
                return log_density(x + matvec(state.factor, z))

            here = hmc.HMCState(jnp.zeros_like(x), value, matvec(state.factor.T, gradient))
            with jax.default_matmul_precision("highest"):  # for the energy and the test for a turn
                there, info = kernel(key, here, whitened, step_size, jnp.ones_like(x))
            slope = jax.scipy.linalg.solve_triangular(state.factor.T, there.logdensity_grad)
            reached = x + matvec(state.factor, there.position)
            return reached, there.logdensity, slope, info.acceptance_rate, info.is_divergent

        x, value, gradient, accepted, diverging = jax.vmap(transition)(keys, state.x, state.value, state.gradient)
        rows = jnp.concatenate([jnp.ones((chains, 1)), x - centre[None]], axis=1)
        moments = state.moments + jnp.sum(rows[:, :, None] * rows[:, None, :], axis=0)
        step = _choose(warming, tune(state.step, accepted.mean()), state.step)
        step = _choose(learns, begin_tuning(jnp.exp(step.log_step_size_avg)), step)
        factor = jnp.where(learns, _learnt_factor(moments, state.factor), state.factor)
        return _State(x, value, gradient, step, factor, jnp.where(clears, 0.0, moments)), (x, diverging)

    return jax.lax.scan(one_step, state, schedule)


def _choose(flag: jax.Array, chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda one, two: jnp.where(flag, one, two), chosen, other)


def _dispersed(
    evaluate: Callable[[jax.Array], tuple[jax.Array, jax.Array]], centre: jax.Array, offsets: jax.Array
) -> tuple[jax.Array, ...]:
    """Starts with their values and gradients, each drawn towards the mode as far as it takes to be plausible."""
    trials = centre[None, None] + offsets[:, None] * jnp.array([1.0, 0.3, 0.03, 0.0])[None, :, None]
    values, gradients = jax.vmap(jax.vmap(evaluate))(trials)
    chosen = jnp.argmax(values >= values[:, -1:] - 5 * _DISPERSION**2 * len(centre), axis=1)
    return tuple(part[jnp.arange(len(trials)), chosen] for part in (trials, values, gradients))


def _learnt_factor(moments: jax.Array, old: jax.Array) -> jax.Array:
    """The factor of a window's covariance, whose correlations are shrunk while the draws are few."""
    count, mean = moments[0, 0], moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / count - jnp.outer(mean, mean)
    doubt = len(mean) / (count + len(mean))
    factor = jnp.linalg.cholesky((1 - doubt) * covariance + doubt * jnp.diag(jnp.diagonal(covariance)))
    return jnp.where(jnp.isfinite(factor).all(), factor, old)


@lazy_jit
def chain_diagnostics(draws: jax.Array) -> jax.Array:
    """Rows of R-hat and the bulk and tail effective sample sizes, for draws by (quantity, chain, draw)."""
    return jax.vmap(_one_quantity, out_axes=1)(draws)


def _one_quantity(draws: jax.Array) -> jax.Array:
    # BlackJAX's `rhat`, `ess_bulk` and `ess_tail` each rank the draws anew, in twice the code, and treat ties in a
    # tail and an odd number of draws otherwise.
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    half = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    ranks, ascending = _ranks(split)
    median = (ascending[split.size // 2 - 1] + ascending[split.size // 2]) / 2
    both = jnp.stack([ranks, _ranks(jnp.abs(split - median))[0]], axis=-1)
    scores = ndtri((both - 3 / 8) / (split.size + 1 / 4))
    series = jnp.stack([scores[..., 0], ranks <= 0.05 * split.size, ranks <= 0.95 * split.size], axis=-1)
    sizes = effective_sample_size(series)
    checks = jnp.stack([potential_scale_reduction(scores).max(), sizes[0], sizes[1:].min()])
    return jnp.where(jnp.isfinite(draws).all(), checks, jnp.nan)


def _ranks(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Ranks from 1, with ties sharing their mean, and the sorted values."""
    ascending = jnp.sort(values.ravel())
    below, through = (jnp.searchsorted(ascending, values, side=side) for side in ("left", "right"))
    return (below + through + 1).astype(values.dtype) / 2, ascending


@lazy_filter_jit
def _judged(found: Posterior, checks: jax.Array, started: jax.Array, diverging: jax.Array) -> Posterior:
    shapes = {name: found.draws[name].shape[2:] for name in sorted(found.draws)}
    cuts = np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1]
    diagnostics: dict[str, PyTree] = {"diverging": diverging}
    for title, row in zip(("rhat", "ess_bulk", "ess_tail"), checks, strict=True):
        parts = zip(shapes.items(), jnp.split(row, cuts), strict=True)
        diagnostics[title] = {name: part.reshape(shape) for (name, shape), part in parts}

    rhat, ess = checks[0].max(), checks[1:].min()
    remedy = "raise acceptance towards 1, give any edge of a prior in bounds=, and check that the posterior is proper"
    failures = {
        "the density is not finite at any start that was tried: check that the data are valid and lie in the law's "
        "support, and pass a start that the prior allows": ~started,
        "the chains have not mixed (R-hat above 1.1, or under 20 effective draws): the posterior may be improper or "
        "have several peaks. Use firmer priors, ordered=, or more warmup and draws": started
        & ~((rhat <= 1.1) & (ess >= 20)),
        f"over 1% of the steps diverged: {remedy}": started & (diverging.mean() > _LARGEST_SHARE_DIVERGENT),
    }
    cautions = {
        "R-hat is above 1.01: take more draws": rhat > 1.01,
        "there are under 400 effective draws: take more": ess < 400,
        f"some steps diverged: {remedy}": diverging.any(),
    }
    return dataclasses.replace(with_verdict(found, failures, cautions), diagnostics=diagnostics)
