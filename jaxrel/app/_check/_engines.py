"""A small problem for each engine, and a few batches. Everything else in the library is built on these."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import ageing, bayes, inference, markov, planning, regression, systems
from jaxrel.data import Sample
from jaxrel.distributions import Beta, ClaytonCopula, Distribution, Exponential, Gamma, LogNormal, Uniform, Weibull
from jaxrel.numerics import batch, positive
from jaxrel.numerics.internal import PyTree

_TIMES = (0.21, 0.34, 0.46, 0.52, 0.63, 0.71, 0.78, 0.86, 0.97, 1.08, 1.24, 1.45)
_FAILED = (1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0)
_UNITS = 100


class Engine(NamedTuple):
    """A function of a traced 1, so that nothing is worked out on the host. It gives numbers that are far from 0."""

    compute: Callable[[jax.Array], PyTree]
    noise: float = 0.0  # the relative difference that other random numbers may make


class Lomax(Distribution):
    """A law as a user writes one."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: jax.Array) -> jax.Array:  # type: ignore[override]
        return -self.shape * jnp.log1p(t / self.scale)


class LogLogistic(Distribution):
    """Another."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: jax.Array) -> jax.Array:  # type: ignore[override]
        return -jnp.log1p((t / self.scale) ** self.shape)


def _with_slope(measure: Callable[[jax.Array], jax.Array]) -> Engine:
    return Engine(jax.value_and_grad(lambda x: jnp.sum(measure(x))))


def _sample(x: jax.Array) -> Sample:
    return Sample.from_times(x * np.array(_TIMES), _FAILED)


def _estimates(result: inference.FitResult) -> PyTree:
    return result.params, result.stderr


def _interval(x: jax.Array, **options: PyTree) -> PyTree:
    found = inference.fit(Weibull, _sample(x)).estimate(lambda law: law.ppf(0.5), **options)
    return found.lower, found.upper


def _posterior(x: jax.Array, method: str) -> jax.Array:
    prior = {"scale": Uniform(0.1, 10.0)}
    found = bayes.posterior(Exponential(1.0), _sample(x), prior, key=jax.random.key(0), method=method)
    return found.estimate(lambda law: law.scale).value


def _regression(x: jax.Array, model: inference.Model) -> PyTree:
    rows = regression.CovariateSample.from_sample(_sample(x), {"load": np.cos(np.arange(len(_TIMES)))})
    return _estimates(inference.fit(model, rows))


def _misread_panel(x: jax.Array) -> jax.Array:
    states = np.tile([0, 1, 0, 2], 2)
    rows = markov.Panel.from_rows(
        _line(1.0, 3), unit=np.arange(8) // 4, time=np.arange(8.0), state=states, misread=True
    )
    return inference.log_likelihood(regression.MultiState(_line(x, 3), misread=[(0, 1, 0.1), (2, 1, 0.2)]), rows)


def _line(rate: jax.Array | float, size: int = 4) -> markov.MarkovChain:
    moves = [move for i in range(size - 1) for move in ((i, i + 1, rate), (i + 1, i, 2.0))]
    return markov.MarkovChain.from_transitions(moves, initial=0, up=range(3))


def _web(rate: jax.Array, size: int) -> markov.MarkovChain:
    """No order of its states makes it banded."""
    steps = {1: rate, 7: 2.0, 43: 0.5}
    moves = [(i, (step * i + 1) % size, each) for i in range(size) for step, each in steps.items()]
    moves += [(i, 0, 0.5) for i in range(size)]
    return markov.MarkovChain.from_transitions([move for move in moves if move[0] != move[1]], initial=0, up=range(9))


def _mended(x: jax.Array) -> list[tuple[int, int, PyTree]]:
    return [(0, 1, Weibull(2.0, x)), (1, 0, Exponential(0.5))]


def _queue(x: jax.Array) -> jax.Array:
    def moves(jobs: int, phase: int) -> list[PyTree]:
        served = [((jobs - 1, phase), 1.0 + phase)] if jobs else []
        return [((jobs + 1, phase), x / 2), ((jobs, 1 - phase), 1.0), *served]

    return markov.QuasiBirthDeath.from_rules(moves, phases=range(2), repeats_from=1).mean_level()


def _simulation(x: jax.Array) -> jax.Array:
    paths = markov.simulate(_line(x), key=jax.random.key(0), horizon=20.0, replicates=2000)
    return paths.interval_availability.value


def _forecast(x: jax.Array) -> PyTree:
    ahead = planning.forecast_failures(Weibull(2.0, x), None, [0.2, 0.5], shipments=([0.0, 0.1], [300, 200]))
    return ahead.value, ahead.lower, ahead.upper


def _imperfect_repair(x: jax.Array) -> jax.Array:
    histories = regression.EventHistories.from_rows(time=[0.9, 1.5, 1.8], end=2.0)
    return inference.log_likelihood(regression.ImperfectRepair(Weibull(2.0, x), rule="kijima2"), histories)


ENGINES = {
    "incomplete gamma and beta": _with_slope(lambda x: Gamma(2.5 * x, 1.0).ppf(0.1) + Beta(2 * x, 3.0).cdf(0.3)),
    "quadrature and roots": _with_slope(lambda x: ageing.mean_residual_life(Lomax(4 * x, 1.0), Lomax(x, 1.0).ppf(0.3))),
    "fit by a kernel": Engine(lambda x: [_estimates(inference.fit(law, _sample(x))) for law in (Weibull, Gamma)]),
    "fit of one's own law": Engine(lambda x: _estimates(inference.fit(LogLogistic, _sample(x)))),
    "derivative of a fit": _with_slope(lambda x: inference.fit(LogNormal, _sample(x)).model.mean()),
    "regression": Engine(lambda x: _regression(x, regression.Regression(Weibull, on={"scale": ["load"]}))),
    "Cox regression": Engine(lambda x: _regression(x, regression.Cox(["load"]))),
    "hidden Markov model": _with_slope(_misread_panel),
    "delta interval": Engine(functools.partial(_interval, method="delta")),
    "profile interval": Engine(functools.partial(_interval, method="profile")),
    "bootstrap interval": Engine(functools.partial(_interval, method="bootstrap", replicates=2000), noise=0.1),
    "posterior by quadrature": Engine(functools.partial(_posterior, method="quadrature")),
    "posterior by NUTS": Engine(functools.partial(_posterior, method="nuts"), noise=0.1),
    "dense chain, long run": _with_slope(lambda x: _line(x).unavailability() + _line(x).mttf()),
    "dense chain, in blocks": _with_slope(lambda x: _web(x, 200).availability()),
    "dense chain, curves": _with_slope(lambda x: _line(x).unavailability(np.array(_TIMES))),
    "banded chain": _with_slope(lambda x: _line(x, 300).unavailability()),
    "sparse chain, long run": _with_slope(lambda x: _web(x, 5200).availability()),
    "sparse chain, curves": Engine(lambda x: _web(x, 5200).availability(np.array(_TIMES))),
    "semi-Markov process": Engine(
        lambda x: markov.SemiMarkov.from_clocks(_mended(x), initial=0, up=[0]).unavailability(1.0)
    ),
    "time-varying chain": Engine(
        lambda x: markov.TimeVaryingChain.from_transitions(_mended(x), initial=0, up=[0]).unavailability(1.0)
    ),
    "queue": _with_slope(_queue),
    "simulation": Engine(_simulation, noise=0.02),
    "block diagram": _with_slope(lambda x: systems.System(systems.k_out_of_n(2, *"abc"), Weibull(2.0, x)).sf(0.7)),
    "copula": _with_slope(
        lambda x: systems.DependentSystem(systems.parallel(*"ab"), Exponential(x), copula=ClaytonCopula(x)).sf(1.0)
    ),
    "repairable diagram": Engine(
        lambda x: systems.RepairableSystem(systems.parallel(*"ab"), Weibull(2.0, x), Exponential(0.1)).unavailability(
            2.0
        )
    ),
    "forecast of failures": Engine(_forecast),
    "renewal function": Engine(lambda x: planning.renewal_function(Weibull(2.0, x), 3.0)),
    "imperfect repair": _with_slope(_imperfect_repair),
    "replacement age": Engine(
        lambda x: planning.age_replacement(Weibull(2.0, x), preventive_cost=1, failure_cost=5).replace_at
    ),
}


def _fits(family: type[Distribution], members: int) -> Callable[[], PyTree]:
    lives = np.random.default_rng(0).weibull(1.7, (members, _UNITS))
    samples = Sample.from_times(np.minimum(lives, 1.0), lives <= 1.0)
    return lambda: _estimates(inference.fit_many(family, samples))


def _chains(members: int) -> Callable[[], PyTree]:
    curves = batch(lambda rate: _line(rate, 12).unavailability(np.linspace(1, 50, 50)))
    return functools.partial(curves, jax.device_put(np.linspace(0.1, 2.0, members)))


# Each puts the inputs of so many members on the default device, and gives the work on them.
BATCHES: dict[str, Callable[[int], Callable[[], PyTree]]] = {
    f"Weibull fits of {_UNITS} units": functools.partial(_fits, Weibull),
    "the same of one's own law": functools.partial(_fits, LogLogistic),
    "chains of 12 states at 50 times": _chains,
}
