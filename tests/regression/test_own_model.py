"""A `ConditionalModel` written from the public API gets what the built-in model of the same form gets."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import Exponential, fit, log_likelihood, plots
from jaxrel.data import TypeI
from jaxrel.numerics import real
from jaxrel.planning import plan_constant_stress, plan_step_stress
from jaxrel.regression import ClusteredSample, ConditionalModel, CovariateScheme, LifeStress, RandomIntercepts


class LogLinear(ConditionalModel):
    level: jax.Array = real()
    slope: jax.Array = real()

    def at(self, covariates=None, /, **named):
        return Exponential(jnp.exp(self.level + self.slope * {**(covariates or {}), **named}["x"]))


OWN = LogLinear(np.log(100.0), -6.0)
BUILT_IN = LifeStress(Exponential(100.0), {"x": "linear"}, use={"x": 0}, coefficients={"x": -6})


@pytest.fixture(scope="module")
def data():
    scheme = CovariateScheme(TypeI(10, 20.0), {"x": [0.3, 0.6, 0.9], "unused": [1, 2, 3]})
    return jax.jit(lambda key: scheme.sample(key, OWN))(jax.random.key(1))


def test_its_rows_are_those_of_the_exponential_law(data):
    scale, sample = 100 * np.exp(-6 * np.asarray(data.covariates["x"])), data.sample
    expected = -np.log(scale) * (sample.lower == sample.upper) - sample.lower / scale
    for model in (OWN, BUILT_IN):
        np.testing.assert_allclose(jax.jit(type(model).row_log_likelihood)(model, data), expected, rtol=1e-12)


@pytest.mark.slow
def test_it_is_drawn_as_the_built_in_model_is(data):
    def lines(model):
        ax = plots.life_stress_plot(fit(model, data), use={"x": 0.0})
        return np.concatenate([line.get_xydata() for line in ax.lines])

    np.testing.assert_allclose(lines(OWN), lines(BUILT_IN), rtol=1e-6, atol=1e-12)


@pytest.mark.slow
def test_it_takes_random_intercepts(data):
    clustered = ClusteredSample.from_sample(data, np.arange(30) % 5)
    own, built_in = (log_likelihood(RandomIntercepts(model, 0.3), clustered) for model in (OWN, BUILT_IN))
    np.testing.assert_allclose(own, built_in, rtol=1e-10)


@pytest.mark.slow
def test_it_gets_an_optimal_test_plan():
    plan = plan_constant_stress(OWN, lambda model: model.level, units=60, bounds={"x": (0.2, 1)})
    assert (plan.levels["x"].tolist(), plan.units.tolist()) == ([0.2, 1], [50, 10])
    np.testing.assert_allclose(plan.value, (1.2 / 0.8) ** 2 / 60, rtol=1e-8)


def test_a_plan_needs_its_covariates_and_steps_need_a_rate_of_ageing():
    with pytest.raises(ValueError, match="name the covariates"):
        plan_constant_stress(OWN, "d_optimal", units=60)
    with pytest.raises(TypeError, match="LifeStress or StepStress"):
        plan_step_stress(OWN, "d_optimal", units=60, bounds={"x": (0.2, 1)})
