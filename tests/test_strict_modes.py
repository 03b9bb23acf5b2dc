"""Valid calls under the checks that researchers switch on in JAX."""

import contextlib
import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from law_contract import slow_except
from scipy import stats

import jaxrel
from jaxrel import Exponential, Gamma, LogNormal, MarkovChain, Sample, Weibull, inference
from jaxrel import distributions as laws
from jaxrel.numerics import find_root, integrate
from jaxrel.systems import System, parallel

HOURS = np.array([41.0, 60.0, 77.0, 98.0, 130.0])
MEAN = HOURS.sum() / 4


def lives():
    return Sample.from_times(HOURS, event=[1, 1, 1, 1, 0])


def every_kind_of_row():
    return Sample.from_intervals([0, 1, 2, 3], [1, 1, 4, np.inf], count=[1, 2, 0, 3], entry=[0, 0.5, 0, 0])


def unit(rate):
    return MarkovChain.from_transitions([("up", "down", rate), ("down", "up", 0.5)], initial="up", up=["up"])


def blend():
    return laws.Mixture([Exponential(1.0), Exponential(3.0)], [0.5, 0.5])


def rows_likelihood(scale):
    return jaxrel.log_likelihood(Exponential(scale), every_kind_of_row())


def survival_to(result):
    return lambda t: result.estimate(lambda law: law.sf(t)).value


def distance(replicates):
    return inference.goodness_of_fit(Exponential(50.0), Sample.from_times(HOURS), replicates=replicates).statistic["ks"]


CALLS = {
    "quantile": (lambda: Weibull(2.0, 3.0).ppf(np.array([0, 0.1])), [0, 3 * np.sqrt(-np.log(0.9))]),
    "gamma": (lambda: Gamma(2.0, 1.0).sf(np.array([-1, 0, 1, np.inf])), [1, 1, 2 / np.e, 0]),
    "lognormal": (lambda: LogNormal(0.0, 1.0).isf(1e-3), stats.lognorm(1).isf(1e-3)),
    "mixture": (lambda: [blend().hazard(0.0), blend().mean(), blend().cdf(blend().median())], [2 / 3, 2, 0.5]),
    "slope in time": (lambda: jax.vmap(jax.grad(Exponential(2.0).cdf))(jnp.array([0.0, 2.0])), [0.5, 0.5 / np.e]),
    "system": (lambda: System(parallel("a", "b"), Exponential(2.0)).mean(), 3),
    "calculus": (lambda: [integrate(lambda t: jnp.exp(-t), 0, np.inf), find_root(jnp.log, 0, np.inf)], [1, 1]),
    "likelihood": (lambda: rows_likelihood(1.0), np.log(1 - 1 / np.e) - 10),
    "score": (lambda: jax.grad(rows_likelihood)(1.0), 8 - 1 / (np.e - 1)),
    "fit": (lambda: jaxrel.fit(Exponential, lives()).params["scale"], MEAN),
    "interval": (lambda: jaxrel.fit(Exponential, lives()).estimate(lambda law: law.mean()).stderr, MEAN / 2),
    "profile": (lambda: jaxrel.fit(Exponential, lives()).estimate(Exponential.mean, method="profile").value, MEAN),
    "maximize": (
        lambda: jaxrel.maximize(lambda law: jaxrel.log_likelihood(law, lives()), Exponential(9.0)).params["scale"],
        MEAN,
    ),
    "printing without a size": (lambda: "BIC" in str(jaxrel.maximize(lambda x: -((x - 1) ** 2), 0.0)), False),
    "closure in an interval": (lambda: jax.jit(survival_to(jaxrel.fit(Exponential, lives())))(MEAN), 1 / np.e),
    "goodness of fit": (lambda: distance(replicates=20), 1 - np.exp(-HOURS[0] / 50)),
    "its statistics alone": (lambda: distance(replicates=0), 1 - np.exp(-HOURS[0] / 50)),
    "closure in a batch": (lambda: jax.jit(lambda x: jaxrel.batch(lambda t: x * t)(HOURS))(2.0), 2 * HOURS),
    "several starts": (lambda: jaxrel.fit(Exponential, lives(), starts=3).params["scale"], MEAN),
    "Kaplan-Meier": (lambda: inference.kaplan_meier(lives()).at(80.0), 0.4),
    "chain": (lambda: [unit(0.5).availability(1.0), unit(0.5).mttf()], [0.5 + 0.5 / np.e, 2]),
    "batch": (lambda: jaxrel.batch(lambda rate: unit(rate).availability())(np.array([0.5, 1.5])), [0.5, 0.25]),
}


@pytest.fixture(autouse=True)
def _without_old_objects():
    """The check for leaks walks the whole heap after each trace, which takes minutes once other tests fill it."""
    gc.freeze()
    yield
    gc.unfreeze()


@contextlib.contextmanager
def strict():
    with jax.numpy_rank_promotion("raise"), jax.checking_leaks(), jax.debug_nans(True):
        yield


@pytest.mark.parametrize("name", slow_except(CALLS, ["quantile", "likelihood", "fit", "batch"]))
def test_a_valid_call_passes_every_check(name):
    call, expected = CALLS[name]
    with strict():
        found = call()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_checks_still_catch_what_is_wrong():
    with strict():
        with pytest.raises(FloatingPointError):
            Weibull(2.0, 3.0).ppf(1.5)
        with pytest.raises(ValueError, match="rank_promotion"):
            Weibull(2.0, 3.0).sf(np.ones((2, 3))) * jnp.ones(3)
