"""Where searches begin: a family's own guess from the data, or the best of many trial points."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import SMALLEST_EXTREME, Fittable, Lifetimes, lifetimes, location_and_spread, on_line
from jaxrel.inference._engine._newton import newton_steps
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import Loss
from jaxrel.inference._likelihood import Likelihood, kernel_of
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    ParameterSpace,
    PyTree,
    Simplex,
    as_float,
    broadcasts,
    greatest,
    matvec,
    quick_log,
    quickened,
)

F = TypeVar("F", bound=Fittable)
_Match = tuple[jax.Array, jax.Array, PyTree]  # the steps taken, the point to try, and the optimiser's state

_TRIALS_FOR_A_FAMILY = 512
_TRIALS_FOR_A_START = 8
_TRIALS_FOR_A_MATCH = 32
_MATCHING_STEPS = 10
_WEIGHT_OF_LEVEL = {2: 0.1, 3: 0.03}  # by the number of times that are matched
_CLOSE_MATCH = 1e-4
_FEWEST_IN_TABLE = 3  # failures in each interval
_DEPTHS = (0.0, 1.25, 2.5)  # of the matched log cumulative hazards, below the highest
_POWERS_OF_TIME = (0.0, 0.0, 0.0, 0.0, 1.0, 1.0, -1.0, -1.0, -0.5, -2.0, 2.0, -3.0)  # the units a parameter may have
PROTOTYPES: dict[type, Any] = {}  # a member, in float64, of each family that `_composed.py` has made


def placeholder(family: type[F]) -> F:
    """A member of the family, for its structure."""
    if family in PROTOTYPES:
        return jax.tree.map(as_float, PROTOTYPES[family])
    values = {}
    for field in dataclasses.fields(family):
        constraint = field.metadata.get("constraint")
        if constraint and not isinstance(constraint, Simplex):
            lower, upper = constraint.lower, constraint.upper
            inside = (1.0, lower + 1, upper - 1, (lower + upper) / 2)
            values[field.name] = next(value for value in inside if lower < value < upper)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise TypeError(
                f"{family.__name__} cannot be fitted from its class alone, since {field.name} is not a number declared "
                f"with positive(), real() or bounded(): pass an instance to start from"
            )
    return family(**values)


def has_guess(family: type[Fittable]) -> bool:
    return family.initial_guess is not Fittable.initial_guess


def starting_model(
    template: Fittable, data: Observations, guessed: bool, key: jax.Array, guess: Callable[..., Distribution]
) -> Fittable:
    """Where a search for one law or `Model` begins. `guessed` says that the user gave only its class."""
    if isinstance(template, Distribution) and (guessed or not template.always_guesses):
        return guess(template, data, key) if guessed else template
    if guessed or not has_guess(type(template)):
        return _own_guess(template, data)
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), _own_guess(template, data), template)
    likelihood = Likelihood(data).for_search()
    likelier = _least(-(jax.lax.map(likelihood, both) if kernel_of(template, data) else jax.vmap(likelihood)(both)))
    return jax.tree.map(lambda leaf: leaf[likelier], both)


def _own_guess(template: F, data: Observations) -> F:
    found = template.initial_guess(data)
    if not isinstance(found, Fittable):
        raise TypeError(f"{type(template).__name__}.initial_guess must return a model of its class, not {found!r:.80}")
    return found


def neutral(model: F) -> F:
    """A model of the same structure and constants whose parameters say nothing of this one's."""
    space = ParameterSpace.of(model)
    return space.to_model(as_float(0.7 * space.folded), model)


def guess(template: Distribution, sample: Sample, key: jax.Array) -> Distribution:
    """A member of the template's family that is plausible for the sample."""
    if has_guess(type(template)):
        return _own_guess(template, sample)
    data, space = lifetimes(sample), ParameterSpace.of(template)
    problem = Problem(Likelihood(sample), template, space)
    return problem.model(
        _best_of_groups(problem.search_loss(), _trials(space, data, key, _TRIALS_FOR_A_FAMILY)[None])[0]
    )


def quick_guess(template: Distribution, sample: Sample, key: jax.Array, *, quick: bool = False) -> Distribution:
    """`guess` at a small share of the cost, for a first attempt that has `guess` to fall back on.

    A family without a guess of its own is matched to the log cumulative hazard of the data at a few times among the
    failures. That is far nearer to linear in the parameters than the likelihood is, and needs no rows. With `quick`
    the family's formula is `quickened`.
    """
    if has_guess(type(template)):
        return guess(template, sample, key)
    data, space = lifetimes(sample), ParameterSpace.of(template)
    birth = template.support()[0]
    logarithmic = isinstance(birth, jax.Array) or bool(np.greater_equal(birth, 0))
    tabled = sample.features <= {"exact", "right", "count"}
    times, targets = _rough_hazards(data, logarithmic=logarithmic, tabled=tabled)

    def log_cumhazard(law: Distribution) -> jax.Array:
        return jnp.log(law.cumhazard(times))

    def misfit(x: jax.Array) -> jax.Array:
        gaps = (quickened(log_cumhazard) if quick else log_cumhazard)(space.to_model(x, template)) - targets
        # The level is easily mended. At full weight it would confine the steps to a narrow, curved valley.
        return gaps - (1 - _WEIGHT_OF_LEVEL[len(times)]) * gaps.mean() if space.size > 1 or not tabled else gaps

    optimizer = newton_steps(np.where(space.logarithmic, 2.0, np.inf))

    def gauss_newton(carry: _Match) -> _Match:
        steps, x, state = carry
        slopes, gaps = jax.jacfwd(lambda x: (misfit(x),) * 2, has_aux=True)(x)
        hessian = jnp.sum(slopes[:, :, None] * slopes[:, None, :], axis=0)
        step, state = optimizer.update(matvec(slopes.T, gaps), state, x, value=jnp.sum(gaps**2) / 2, hessian=hessian)
        return steps + 1, x + step, state

    def apart(carry: _Match) -> jax.Array:
        steps, _, state = carry
        return (steps == 0) | ((steps < _MATCHING_STEPS) & (state.decrement > _CLOSE_MATCH))

    trials = _trials(space, data, key, _TRIALS_FOR_A_MATCH)
    start = trials[_least(jax.vmap(lambda x: jnp.sum(misfit(x) ** 2))(trials))]
    _, x, state = jax.lax.while_loop(apart, gauss_newton, (jnp.zeros((), int), start, optimizer.init(start)))
    return space.to_model(jnp.where(state.decrement > _CLOSE_MATCH, state.point, x), template)


def _rough_hazards(data: Lifetimes, *, logarithmic: bool, tabled: bool) -> tuple[jax.Array, jax.Array]:
    """Times among the failures, and the log cumulative hazard at each.

    If the rows can be `tabled` there are two, from a life table where it has enough failures. Otherwise there are
    three, from a rough Weibull law.
    """
    location, spread = location_and_spread(data, SMALLEST_EXTREME, logarithmic=logarithmic)
    x, weight, failed = on_line(data, logarithmic)
    last = greatest(x, failed > 0)
    targets = jnp.minimum((last - location) / spread, 1.0) - as_float(_DEPTHS[::2] if tabled else _DEPTHS)
    ages = location + spread * targets
    if tabled:
        centre = jnp.sum(failed * x) / failed.sum()
        width = jnp.sqrt(jnp.sum(failed * (x - centre) ** 2) / failed.sum())
        ends = [centre - width, jnp.minimum(centre + width, last)]
        at_risk = jnp.stack([weight.sum(), *(jnp.where(x >= end, weight, 0.0).sum() for end in ends)])
        early, late = (jnp.where(x < end, failed, 0.0).sum() for end in ends)
        # Within an interval, failures are taken to be a steady share of all that leave.
        failures = jnp.stack([early, late - early])
        first, second = failures / (at_risk[:-1] - at_risk[1:]) * jnp.log(at_risk[:-1] / at_risk[1:])
        enough = failures.min() >= _FEWEST_IN_TABLE
        ages = jnp.where(enough, jnp.stack(ends), ages)
        targets = jnp.where(enough, jnp.log(jnp.stack([first, first + second])), targets)
    return jnp.exp(ages) if logarithmic else ages, targets


def _trials(space: ParameterSpace, data: Lifetimes, key: jax.Array, count: int) -> jax.Array:
    """Points scattered around the powers of a typical time."""
    weight = jnp.where(data.time != 0, data.weight, 0.0)
    log_time = jnp.sum(weight * quick_log(jnp.where(weight > 0, jnp.abs(data.time), 1.0))) / weight.sum()
    shape = (count, space.size)
    keys = jax.random.split(key, 4)
    unit = jax.random.choice(keys[0], jnp.array(_POWERS_OF_TIME), shape) * log_time
    noise = jax.random.normal(keys[1], shape) * jax.random.choice(keys[2], jnp.array([0.5, 1.5, 3.0]), shape)
    # A parameter on the whole line may be a logarithm, or a plain quantity.
    real = jnp.where(jax.random.bernoulli(keys[3], 0.5, shape), unit + noise, jnp.exp(unit) * (1 + noise / 2))
    return jnp.where(space.logarithmic, unit + noise, jnp.where(space.folded, jnp.exp((unit + noise) / 2), real))


@broadcasts
def spread_starts(problem: Problem, start: jax.Array, count: int, key: jax.Array, *, improve: bool) -> jax.Array:
    """`count` starts around `start`. The first is `start` itself, or with `improve` a better point near it."""
    if count == 1 and not improve:
        return start[None]
    trials = _TRIALS_FOR_A_START * (4 if count == 1 else 1)
    unit = jnp.where(problem.space.logarithmic | (start == 0), 1.0, jnp.abs(start) / 2)
    reach = jnp.geomspace(0.02, 4.0, trials)[:, None] if count == 1 else jnp.geomspace(0.3, 2.5, count)[:, None, None]
    cloud = start + unit * reach * jax.random.normal(key, (count, trials, len(start)))
    chosen = _best_of_groups(problem.search_loss(), cloud.at[0, 0].set(start))
    return chosen if improve else chosen.at[0].set(start)


def _best_of_groups(loss: Loss, trials: jax.Array) -> jax.Array:
    # Few at once: the largest array of a fit sets how many members of a batch run together.
    values = batch(loss, chunk=_TRIALS_FOR_A_START)(trials.reshape(math.prod(trials.shape[:2]), -1))
    return trials[jnp.arange(len(trials)), _least(values.reshape(trials.shape[:2]))]


def _least(values: jax.Array) -> jax.Array:
    return jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf), axis=-1)
