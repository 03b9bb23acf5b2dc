import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxrel import Exponential, Sample, bayes, fit, maximize
from jaxrel.distributions import Gamma

SAMPLE = Sample.from_times([2.0, 3.0, 7.0])


def reloaded(result):
    loaded = pickle.loads(pickle.dumps(result))
    assert repr(loaded) == repr(result)
    return loaded


def mean(law):
    return law.scale


@pytest.mark.slow
def test_a_fit_by_another_optimiser_loses_nothing():
    result = reloaded(fit(Exponential(3.0), SAMPLE, optimizer=optax.sgd(0.2)))
    limits = result.estimate(mean, method="profile")
    for limit in (limits.lower, limits.upper):
        assert 6 * (np.log(limit / 4) + 4 / limit - 1) == pytest.approx(3.841459, rel=1e-5)


def test_maximize_loses_only_its_function_and_a_copy_not_even_that():
    total = jnp.array(12.0)
    result = maximize(lambda law: -3 * jnp.log(law.scale) - total / law.scale, Exponential(3.0))
    loaded = reloaded(reloaded(result))
    assert loaded.estimate(mean).stderr == pytest.approx(4 / np.sqrt(3))
    with pytest.raises(ValueError, match="left out when the result was pickled"):
        loaded.estimate(mean, method="profile")
    for same in (copy.copy(result), copy.deepcopy(result)):
        assert same._objective(Exponential(1.0)) == -12


@pytest.mark.slow
def test_a_posterior_keeps_its_draws():
    def loglik(values):
        return -jnp.sum((values["a"] - 1) ** 2 + jnp.log(values["b"]) ** 2)

    prior = {"a": lambda a: -(a**2), "b": Gamma(20.0, 0.05)}
    found = bayes.posterior_of(loglik, {"a": 0.0, "b": 1.0}, prior, key=jax.random.key(0), method="laplace")
    assert reloaded(found).estimate(lambda values: values["a"]).value == pytest.approx(0.5, abs=0.03)
    assert repr(copy.deepcopy(found)) == repr(found)
