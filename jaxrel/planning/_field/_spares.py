"""The renewal function, and the stock of spares that gives a wanted protection."""

import warnings
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.inference import FitResult
from jaxrel.inference.internal import Solution
from jaxrel.markov.internal import check_clock, is_allowed
from jaxrel.numerics import AccuracyWarning, batch
from jaxrel.numerics.internal import (
    Array,
    Numbers,
    Tree,
    as_float,
    check_level,
    epsilon,
    is_staged,
    is_traced,
    lazy_filter_jit,
    matmul,
    whole_number,
)
from jaxrel.planning._field._counts import least_count
from jaxrel.planning._field._demand import Demand, Places, Sizes, demand, mean_of_all, mean_of_one
from jaxrel.planning._field._draws import (
    Refit,
    calibrating_weights,
    law_of,
    over_refits,
    solution_to_draw,
    warn_of_refits,
)
from jaxrel.planning._field._status import FieldStatus, verdict

# Steps, side and length: where a search for them starts, what a traced call has, and the most for a law and for refits.
_FIRST, _TRACED, _MOST, _MOST_FOR_REFITS = (512, 8, 256), (4096, 32, 2**14), (2**19, 128, 2**22), (2**15, 64, 2**18)
_GROWTH = (4, 2, 4)
_POINTS, _CURVE = 1024, 101
_NEAR = 0.05  # of the way from the median to the stock


class Spares(eqx.Module):
    """A stock of spares, as a pytree. The counts are whole numbers, held as floats so that they can be NaN.

    Attributes:
        stock: The fewest spares that last out the horizon with the wanted confidence.
        protection: The probability that they do. For a fit, both allow for its uncertainty.
        expected: The mean number of failures, under the given or fitted law.
        plug_in_stock: The stock if the fitted law is taken as true. For a given law it is `stock`.
        plug_in_protection: The protection that it seems to give under that law.
        stocks: 101 stocks around these, in order and perhaps repeated, for a table or a plot.
        protections: The protection of each.
        plug_in_protections: The same if the fitted law is taken as true.
        missing: The bootstrap refits that gave no law. The stock comes from the rest.
        status: A `FieldStatus`, as an integer array.
        confidence: The protection that was wanted.
        fitted: Whether the law came from a fit, so that the two stocks may differ.
    """

    stock: jax.Array
    protection: jax.Array
    expected: jax.Array
    plug_in_stock: jax.Array
    plug_in_protection: jax.Array
    stocks: jax.Array
    protections: jax.Array
    plug_in_protections: jax.Array
    missing: jax.Array
    status: jax.Array
    confidence: float = eqx.field(static=True)
    fitted: bool = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.status) or self.status.ndim:
            return f"Spares(shape={np.shape(self.stock)})"
        beside = f", plug_in_stock={self.plug_in_stock:.0f}" * self.fitted
        return f"Spares(stock={self.stock:.0f}, protection={self.protection:.6g}, expected={self.expected:.6g}{beside})"


def renewal_function(law: Distribution, t: Numbers, *, steps: int | None = None) -> jax.Array:
    """The mean number of failures by `t` in one place that starts new, and gets a new part at each failure.

    It solves M(t) = F(t) + integral of M(t - x) dF(x) on a grid, and is differentiable in the law and in `t`. Where the
    estimated relative error is above 1e-5 (1e-3 in float32) the value is NaN, with an `AccuracyWarning` outside `jit`.

    Args:
        law: The life of a part, without point masses.
        t: Times from the start.
        steps: The cells of the grid. By default it is refined as needed, or has 4,096 under `jit`, `vmap` or `grad`.

    >>> from jaxrel import Gamma
    >>> round(float(renewal_function(Gamma(2.0, 1.0), 3.0)), 4)
    1.2506
    """
    if not isinstance(law, Distribution | type):
        raise TypeError(f"renewal_function needs a law, such as the .model of a fit, not a {type(law).__name__}")
    _check_life(law_of(law, "renewal_function")[0])
    times = as_float(t)
    if not is_traced(times) and not np.all((np.asarray(times) >= 0) & np.isfinite(times)):
        raise ValueError(f"t must be finite and at least 0, not {t}")
    size = _checked_steps(steps) or (_TRACED if is_traced(law, times) else _FIRST)[0]
    while not is_traced(found := _renewal(law, times, size)) and np.isnan(found).any():
        if steps or size >= _MOST[0]:
            message = (
                f"a grid of {size:,} steps does not resolve the renewal function at some times, so it is NaN there"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
            break
        size *= _GROWTH[0]
    return found


@lazy_filter_jit
def _renewal(law: Distribution, times: jax.Array, steps: int) -> jax.Array:
    def at(t: jax.Array) -> jax.Array:
        mean, error = mean_of_one(law, None, jnp.where(t == 0, 1.0, t), steps)
        trusted = (error <= max(1e-5, epsilon() ** 0.42) * mean) & (t > 0)
        return jnp.where(t == 0, law.cdf(t), mean) * jnp.where((trusted | (t == 0)) & _is_life(law), 1.0, jnp.nan)

    return lax.map(at, times.ravel()).reshape(times.shape)


def spares(
    law: Distribution | FitResult,
    horizon: Numbers,
    *,
    units: Numbers = 1,
    confidence: float = 0.95,
    ages: Numbers | None = None,
    key: jax.Array | None = None,
    replicates: int = 2000,
    steps: int | None = None,
) -> Spares:
    """The fewest spares s with P(failures within the horizon <= s) >= `confidence`, when no stock is added.

    Each place gets a new part at each failure, so it has n or more failures if n lives sum to less than the horizon.
    The law of the total is computed, with no Poisson or normal approximation, to within 1e-5 (1e-3 in float32). If no
    grid reaches that, the call raises an error, or under `jit` has the status `UNRESOLVED`.

    Given a fit, that law is averaged over bootstrap refits, as in `forecast_failures`. All places share each refit, so
    the error of the fit does not average out over a large fleet. Pass `result.model` to take the fitted law as true.
    `expected` and the protection of a given law are differentiable.

    Args:
        law: The life of a part, without point masses, or its fit.
        horizon: The time that the stock must last, such as a mission or the lead time of an order.
        units: The number of places, or with `ages` the number at each age.
        confidence: The wanted protection.
        ages: The ages of the parts now in place. By default they are new. The work grows with their number.
        key: For the bootstrap. The default is `jax.random.key(0)`.
        replicates: The number of bootstrap refits.
        steps: The cells of the grid. By default it is refined as needed, or has 4,096 under `jit`, `vmap` or `grad`.

    >>> from jaxrel import Gamma
    >>> plan = spares(Gamma(3.0, 400.0), 5000.0, units=8)
    >>> int(plan.stock), round(float(plan.protection), 3), round(float(plan.expected), 2)
    (36, 0.954, 30.67)
    """
    check_level(confidence, "confidence")
    life, estimated = law_of(law, "a stock of spares")
    _check_life(life)
    places, tail = _places(horizon, units, ages), min(confidence, 1 - confidence)
    allowed = max(min(1e-5, tail / 200), min(epsilon() ** 0.42, tail / 4))
    if allowed < epsilon() ** 0.55:
        raise ValueError(f"a confidence of {confidence} is too near 0 or 1 to be resolved in {jnp.result_type(float)}")
    first = _TRACED if is_traced(law, places) else _FIRST
    first = (_checked_steps(steps) or first[0], *first[1:])

    def of_law(sizes: Sizes) -> tuple[Demand, jax.Array]:
        found = _demand(life, places, sizes)
        if not is_traced(found) and np.isnan(found.mean):
            raise ValueError("the law gives a part no chance of having reached its age")
        return found, found.errors

    known, resolved = _refined(of_law, first, (steps or _MOST[0], *_MOST[1:]), allowed)
    drawn = None
    if life is not law:
        solution = solution_to_draw(law, replicates, "pass its .model to ignore it")
        refits = over_refits(_itself, solution, key, replicates)

        def of_refits(sizes: Sizes) -> tuple[tuple[Demand, jax.Array, jax.Array], jax.Array]:
            each, usable = batch(eqx.Partial(_of_refit, lax.stop_gradient(places), sizes))(refits)
            weights, errors = _weighed(solution, places, sizes, each, usable, confidence)
            return (each, weights, usable), errors

        drawn, also = _refined(
            of_refits, first, (steps or _MOST_FOR_REFITS[0], *_MOST_FOR_REFITS[1:]), max(allowed, tail / 20)
        )
        resolved &= also
    plan = _plan(life, estimated, places, known, drawn, resolved, confidence)
    if not is_traced(plan.status) and int(plan.status) != FieldStatus.SOLVED:
        raise ValueError("no bootstrap refit gave an estimate: pass the fit's .model to ignore its error")
    if drawn is not None:
        warn_of_refits(plan.missing, replicates, tail)
    return plan


def _check_life(law: Distribution) -> None:
    check_clock("the life", law)
    if any(not is_traced(atom) and np.isfinite(atom).any() for atom in atoms_of(law)):
        raise ValueError("the life has a point mass, which a grid in time cannot place: use a law with a density")


def _is_life(law: Distribution) -> jax.Array:
    """`_check_life`, for a law that may be traced."""
    return jnp.stack([is_allowed(law), *(jnp.isinf(atom).all() for atom in atoms_of(law))]).all()


def _checked_steps(steps: int | None) -> int | None:
    if steps is not None and whole_number("steps", steps, least=128, most=2**22) % 4:
        raise ValueError(f"steps must be a multiple of 4, not {steps}")
    return steps


def _places(horizon: Numbers, units: Numbers, ages: Numbers | None) -> Places:
    xp = jnp if is_staged() or is_traced(horizon, units, ages) else np
    end, count, age = (xp.asarray(as_float(value)) for value in (horizon, units, 0.0 if ages is None else ages))
    if end.ndim or age.ndim > 1 or not age.size or count.shape not in ((), age.shape):
        raise ValueError("horizon must be one number, and units one number or one for each of the ages")
    age = xp.atleast_1d(age)
    count = xp.broadcast_to(count, age.shape)
    for rule, holds in _rules(Places(end, count, age)).items():
        if not is_traced(holds) and not holds:
            raise ValueError(rule)
    if xp is np:
        age, group = np.unique(age, return_inverse=True)
        count = np.bincount(group, count)
    return Places(as_float(end), as_float(count), None if ages is None else as_float(age))


def _rules(places: Places) -> dict[str, Array]:
    horizon, units, ages = places
    whole = (units >= 0) & (units < np.inf) & (units == units.round())
    return {
        "horizon must be finite and above 0": (horizon > 0) & (horizon < np.inf),
        "units must be a whole number, at least 1": whole.all() & (units.sum() > 0),
        "ages must be finite and at least 0": np.array(True) if ages is None else ((ages >= 0) & (ages < np.inf)).all(),
    }


def _refined(
    attempt: Callable[[Sizes], tuple[Tree, jax.Array]], sizes: tuple[int, ...], most: tuple[int, ...], allowed: float
) -> tuple[Tree, Array]:
    """An attempt whose three errors are allowed, and whether they are: traced, the first attempt has to do."""
    while True:
        found, errors = attempt(Sizes(*sizes))
        if is_traced(errors):
            return found, (errors <= allowed).all()
        wanting = np.asarray(errors) > allowed
        if not wanting.any():
            return found, np.array(True)
        if wanting[1:].any() and np.less(sizes, most)[1:][wanting[1:]].any():
            wanting[0] &= sizes[0] < _TRACED[0]  # counts that do not fit make the grids disagree too
        grown = tuple(np.where(wanting, np.minimum(np.multiply(sizes, _GROWTH), most), sizes).tolist())
        if grown == sizes:
            cause = f"a grid of {sizes[0]:,} steps is too coarse" if wanting[0] else "the count is too widely spread"
            raise ValueError(
                f"the law of the failures has an error of up to {np.max(errors):.1g}, where {allowed:.1g} is allowed: "
                f"{cause} for this law over so many lives. Use float64 or a shorter horizon; a fit with few failures "
                "may also leave such laws plausible, and its .model ignores them"
            )
        sizes = grown


_demand = lazy_filter_jit(demand)


def _itself(refit: Refit) -> Refit:
    return refit


def _of_refit(places: Places, sizes: Sizes, refit: Refit) -> tuple[Demand, jax.Array]:
    found = demand(refit.law, places, sizes, _POINTS)
    usable = refit.never_fails | (refit.usable & jnp.isfinite(found.mean) & jnp.isfinite(found.cdf).all())
    none = Demand(0.0, 0.0, 1.0, 1.0, 0.0)  # type: ignore[arg-type]
    return jax.tree.map(lambda own, other: jnp.where(usable & ~refit.never_fails, own, other), found, none), usable


def _mixed(each: Demand, weights: jax.Array, stock: jax.Array) -> jax.Array:
    return jnp.minimum(matmul(weights, jax.vmap(Demand.at, (0, None))(each, stock)), 1.0)


def _stocks_for(at: Callable[[jax.Array], jax.Array], wanted: list[float], demands: list[Demand]) -> jax.Array:
    """The least stock with each of the wanted protections."""
    most = jnp.stack([(one.least + one.stride * one.cdf.shape[-1]).max() for one in demands]).max()
    least = as_float(np.array(wanted))
    return lax.stop_gradient(least_count(lambda stock: at(stock) >= least, -jnp.ones_like(least), most + 0 * least))


@lazy_filter_jit
def _weighed(
    solution: Solution, places: Places, sizes: Sizes, each: Demand, usable: jax.Array, confidence: float
) -> tuple[jax.Array, jax.Array]:
    """The weights of the refits, and the errors of their mixture near the stock."""
    places = lax.stop_gradient(places)
    (weights,) = calibrating_weights(
        solution, lambda law: mean_of_all(law, places, sizes.steps)[None], each.mean[None], usable
    )
    # A coarse grid only spreads a count. That is harmless if it is still far from the stock, or all very near it.
    stock, median = _stocks_for(partial(_mixed, each, weights), [confidence, 0.5], [each])
    near = _NEAR * jnp.abs(stock - median)
    before, after = jax.vmap(Demand.at, (0, None), 1)(each, jnp.stack([stock - near - 1, stock + near]))
    at_stake = jnp.minimum(jnp.minimum(after, 1 - before), before + 1 - after) > _NEAR**2
    errors = each.errors.at[:, 0].multiply(at_stake)
    return weights, jnp.where(usable.any(), matmul(weights, errors), 0.0)


@lazy_filter_jit
def _plan(
    law: Distribution,
    estimated: jax.Array,
    places: Places,
    known: Demand,
    drawn: tuple[Demand, jax.Array, jax.Array] | None,
    resolved: Array,
    confidence: float,
) -> Spares:
    protection: Callable[[jax.Array], jax.Array] = known.at
    demands, missing = [known], jnp.zeros((), int)
    if drawn is not None:
        each, weights, usable = drawn
        protection, demands = partial(_mixed, each, weights), [known, each]
        missing, estimated = (~usable).sum(), estimated & usable.any()
    wanted = [min(0.02, confidence / 2), confidence, max(0.99, 1 - (1 - confidence) / 4)]  # and the ends of the curve
    plug_in, own = (_stocks_for(at, wanted, demands) for at in (known.at, protection))
    low, high = jnp.maximum(jnp.minimum(own[0], plug_in[0]) - 1, 0.0), jnp.maximum(own[2], plug_in[2]) + 1
    stocks = jnp.round(jnp.linspace(low, high, _CURVE))
    status = verdict(
        estimated, jnp.stack([*_rules(places).values(), _is_life(law), jnp.isfinite(known.mean)]).all(), resolved
    )
    numbers = (
        own[1],
        protection(own[1]),
        known.mean,
        plug_in[1],
        known.at(plug_in[1]),
        stocks,
        protection(stocks),
        known.at(stocks),
    )
    solved = jnp.where(status == FieldStatus.SOLVED, 1.0, jnp.nan)
    return Spares(*(number * solved for number in numbers), missing, status, confidence, drawn is not None)  # type: ignore[call-arg, arg-type]
