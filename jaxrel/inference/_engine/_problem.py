"""A maximisation problem: solved from several starts, and differentiated implicitly."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.inference._engine._diagnosis import diagnose, is_false_peak
from jaxrel.inference._engine._knots import with_knot_verdict
from jaxrel.inference._engine._peaks import in_order_of, is_spike
from jaxrel.inference._engine._search import MOST_FORWARD, Loss, Minimum, derivatives, minimise
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._engine._thresholds import with_threshold_verdict
from jaxrel.inference._likelihood import Likelihood, for_each_sample, kernel_of, pairs
from jaxrel.numerics.internal import (
    ParameterSpace,
    PyTree,
    anywhere,
    as_float,
    epsilon,
    invert_definite,
    matvec,
    with_values,
)

if TYPE_CHECKING:
    import optax

Objective = TypeVar("Objective", bound=Callable[[PyTree], jax.Array])


class FallbackStarts(eqx.Module):
    """`count` starts that are costly to find, for when the first search fails. `find` is a pytree."""

    find: Callable[[], jax.Array]
    count: int = eqx.field(static=True)

    def search(self, search: Callable[..., Minimum], first: jax.Array, skip: jax.Array) -> Minimum:
        """The end of `search(start, skip)` from `first`, then from each of these starts.

        These are skipped if the first converged. They take turns, so that the search is compiled once.
        """

        def attempt(turn: _Turn, index: jax.Array) -> tuple[_Turn, Minimum]:
            wanted = (index == 1) & anywhere(~turn.settled)
            starts = jax.lax.cond(wanted, lambda: turn.starts.at[1:].set(self.find()), lambda: turn.starts)
            found = search(starts[index], turn.settled)
            return _Turn(starts, turn.settled | ((index == 0) & (found.status == Status.CONVERGED))), found

        return jax.lax.scan(attempt, _Turn(jnp.tile(first, (1 + self.count, 1)), skip), jnp.arange(1 + self.count))[1]


class _Turn(NamedTuple):
    starts: jax.Array
    settled: jax.Array


class Problem(eqx.Module):
    """Maximise `objective(model)` over `space`. The `template` supplies the model's structure and fixed values."""

    objective: Callable[[PyTree], jax.Array]
    template: PyTree
    space: ParameterSpace = eqx.field(static=True)
    restricted: bool = eqx.field(static=True, default=False)
    optimizer: "optax.GradientTransformation | None" = eqx.field(static=True, default=None)
    max_steps: int | None = eqx.field(static=True, default=None)
    # Parameters that start a support. The likelihood rises up to the earliest failure, so they are set, not searched.
    edges: tuple[tuple[str, int], ...] = eqx.field(static=True, default=())  # each name, and the index of its sample
    skips_spikes: bool = eqx.field(static=True, default=False)  # are starts that end on a spike passed over?

    def with_data(self, data: PyTree, *, quick: bool = False) -> "Problem":
        """The problem of maximising the likelihood of `data`."""
        samples = [sample for _, sample in pairs(self.template, data)]
        earliest = {name: _earliest_failure(name, samples[index]) for name, index in self.edges}
        objective = prepared(Likelihood(data, quick=quick), self.template)
        return dataclasses.replace(self, objective=objective, template=with_values(self.template, earliest))

    def model(self, x: jax.Array) -> PyTree:
        return self.space.to_model(x, self.template)

    def loss(self, x: jax.Array) -> jax.Array:
        return -self.objective(self.model(x))

    def search_loss(self) -> Loss:
        """`loss` for use inside a search, which is never differentiated in reverse as a whole."""
        if not isinstance(self.objective, Likelihood):
            return lambda x: self.loss(x)
        objective = dataclasses.replace(self.objective, counts_held=True)
        if self.optimizer is None and suits_search(objective, self.template, self.space.size):
            objective = objective.for_search()
        return lambda x: -objective(self.model(x))

    def solve(self, starts: jax.Array, fallback: FallbackStarts | None = None) -> Minimum:
        """The best minimum of the loss from the rows of `starts`. Its derivatives are those of the true minimum."""
        return _solve(self, *jax.lax.stop_gradient((starts, fallback)))


def prepared(objective: Objective, model: PyTree) -> Objective:
    """A likelihood with its data as each part of the model prepares them. Any other function stays as it is."""
    if not isinstance(objective, Likelihood):
        return objective
    return dataclasses.replace(
        objective, data=for_each_sample(lambda one, own: one.prepared(own), model, objective.data)
    )


def suits_search(likelihood: Likelihood, model: PyTree, size: int) -> bool:
    """Whether `for_search` has the derivatives that a search over this many parameters takes."""
    kernels = (kernel_of(*pair) for pair in pairs(model, likelihood.data))
    return size <= MOST_FORWARD or all(kernel and kernel.reversible for kernel in kernels)


def _earliest_failure(name: str, sample: Sample) -> jax.Array:
    if sample.features & {"left", "interval"}:
        raise ValueError(f"{name} starts the support, so it is estimated only from exact failures: give it in fixed=")
    return jnp.where(sample.count != 0, sample.upper, jnp.inf).min()


@eqx.filter_custom_jvp
def _solve(problem: Problem, starts: jax.Array, fallback: FallbackStarts | None) -> Minimum:
    certain = likely = jnp.zeros((), int)
    attained: jax.Array | bool = False
    may_overflow = True  # tested kernels and quickened formulas have derivatives wherever they have a value
    if isinstance(problem.objective, Likelihood):
        certain, likely = diagnose(problem.template, problem.objective.data, unrestricted=not problem.restricted)
        kernels = [kernel_of(*pair) for pair in pairs(problem.template, problem.objective.data)]
        may_overflow = not (problem.objective.quick or all(kernel and kernel.tested for kernel in kernels))
        if not problem.restricted and all(kernel and kernel.concave for kernel in kernels):
            attained = likely == 0

    def search(start: jax.Array, skip: jax.Array = certain != 0) -> Minimum:
        options = {"optimizer": problem.optimizer, "max_steps": problem.max_steps, "skip": skip}
        return minimise(problem.search_loss(), start, problem.space.logarithmic, attained=attained, **options)  # type: ignore[arg-type]

    if fallback is not None:
        found = _best(fallback.search(search, starts[0], certain != 0))
    elif len(starts) == 1:
        found = search(starts[0])
    elif problem.skips_spikes:
        found = _best_regular(problem, starts, search)
    else:
        found = _best(jax.vmap(search)(starts))
    status = found.status
    if may_overflow:
        false_peak = has_estimate(status) & is_false_peak(problem.search_loss(), found, problem.space.logarithmic)
        status = jnp.where(false_peak, int(Status.BAD_DERIVATIVES), status)
    if isinstance(problem.objective, Likelihood):
        start, end = problem.model(found.x - found.travel), problem.model(found.x)
        status = with_threshold_verdict(status, start, end, problem.objective.data, density=True)
        status = with_knot_verdict(status, end, problem.objective.data)
    if problem.space.folded.any():
        status = jnp.where((status == Status.CONVERGED) & _on_fold(problem, found), int(Status.ON_BOUNDARY), status)
    explained = ~has_estimate(status) & (status != Status.STEP_LIMIT) & (likely != 0)
    return found._replace(status=jnp.where(certain != 0, certain, jnp.where(explained, likely, status)))


@_solve.def_jvp
def _solve_jvp(
    primals: tuple[Problem, jax.Array, FallbackStarts | None], tangents: tuple[Problem, None, None]
) -> tuple[Minimum, Minimum]:
    problem, change = primals[0], tangents[0]
    found = _solve(*primals)
    (_, _, curvature), (_, pull, _) = eqx.filter_jvp(lambda one: derivatives(one.loss, found.x), (problem,), (change,))
    if pull is None:
        pull = jnp.zeros_like(found.x)
    # The gradient is 0 at the minimum whatever the data, which fixes how the minimum moves.
    shift = -matvec(invert_definite(curvature).matrix, pull)
    _, (value, _, hessian) = eqx.filter_jvp(
        lambda problem, x: derivatives(problem.loss, x), (problem, found.x), (change, shift)
    )
    return found, Minimum(shift, value, hessian, None, None, None)  # type: ignore[arg-type]


def _best(found: Minimum) -> Minimum:
    converged = found.status == Status.CONVERGED
    value = jnp.where(converged | ~converged.any(), found.value, jnp.inf)
    noise = epsilon() ** 0.5 * (1 + jnp.abs(value.min()))
    # The first of equal peaks wins, so that mirror images do not swap the labels of a user's start.
    best = jax.tree.map(lambda leaf: leaf[jnp.argmax(value <= value.min() + noise)], found)
    beaten = converged.any() & (found.value < best.value - noise).any()
    return best._replace(status=jnp.where(beaten, int(Status.LOCAL_MAXIMUM), best.status))


def _best_regular(problem: Problem, starts: jax.Array, search: Callable[[jax.Array], Minimum]) -> Minimum:
    """`_best` of the first search and those of the others that end on no spike.

    They take turns, since a few run far longer than the rest. A last one starts from the leader with its components
    in the order of the first start, and wins among the mirror images of that peak.
    """
    data = problem.objective.data if isinstance(problem.objective, Likelihood) else None

    def attempt(
        leader: tuple[jax.Array, jax.Array], turn: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[Minimum, jax.Array]]:
        mirrored = problem.space.to_start(in_order_of(problem.model(starts[0]), problem.model(leader[0])))
        found = search(jnp.where(turn < len(starts), starts[turn % len(starts)], mirrored))
        spike = is_spike(problem.model(found.x), data)
        leads = (found.status == Status.CONVERGED) & ~spike & (found.value < leader[1])
        return (jnp.where(leads, found.x, leader[0]), jnp.where(leads, found.value, leader[1])), (found, spike)

    turns = np.arange(len(starts) + 1)
    _, ends = jax.lax.scan(attempt, (starts[0], as_float(jnp.inf)), jnp.asarray(turns))
    found, spikes = jax.tree.map(lambda leaf: leaf[np.concatenate([turns[:1], turns[-1:], turns[1:-1]])], ends)
    converged = found.status == Status.CONVERGED
    passed_over = spikes.at[0].set(spikes[0] & ~converged[0] & (converged & ~spikes).any())
    status = jnp.where(passed_over, int(Status.NO_FINITE_MAXIMUM), found.status)
    return _best(found._replace(value=jnp.where(passed_over, jnp.inf, found.value), status=status))


def _on_fold(problem: Problem, found: Minimum) -> jax.Array:
    """Whether some coordinate rests where the map to the parameters turns back, so that its slope is 0."""
    stderr = jnp.sqrt(jnp.diagonal(invert_definite(found.hessian).matrix))
    here, beside = (
        jax.jacfwd(problem.space.natural)(x) for x in (found.x, found.x + stderr * problem.space.folded / 100)
    )
    return (problem.space.folded & (jnp.abs(here).max(axis=0) < 0.01 * jnp.abs(beside).max(axis=0))).any()
