"""A model of one's own uses the hooks that the built-in ones use."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import Distribution, Sample, fit, fit_many, log_likelihood, positive, real
from jaxrel.distributions import Kernel
from jaxrel.inference import Model, Status
from jaxrel.inference._engine._search import Search, derivatives, minimise

SAMPLE = Sample.from_times([12.0, 40.0, 55.0, 93.0], event=[1, 1, 0, 1], count=[1, 2, 1, 3])
FAILURES, EXPOSURE = 6, 12 + 80 + 55 + 279


def from_two_sums(law, sample):
    return sample.failures * jnp.log(law.rate) - law.rate * jnp.sum(sample.count * sample.lower)


class Decay(Distribution):
    rate: jax.Array = positive()

    def logsf(self, t):
        return -self.rate * t

    @classmethod
    def initial_guess(cls, data):
        return cls(data.failures / jnp.sum(data.count * data.lower))

    def fast_kernel(self, data):
        return Kernel(from_two_sums, concave=True)


class Poisson(Model):
    rate: jax.Array = positive()
    data_type = Sample

    def row_log_likelihood(self, data):
        return (data.upper < jnp.inf) * jnp.log(self.rate) - self.rate * data.lower


def test_a_law_gives_its_own_start_and_kernel():
    result = fit(Decay, SAMPLE)
    np.testing.assert_allclose(result.params["rate"], FAILURES / EXPOSURE, rtol=1e-12)
    np.testing.assert_allclose(result.stderr["rate"], FAILURES**0.5 / EXPOSURE, rtol=1e-12)
    assert result.steps == 1  # it starts at the peak, which the kernel says is the only one


def test_a_kernel_is_not_used_for_rows_that_it_does_not_cover():
    late = Sample.from_times([12.0, 40.0], entry=[2.0, 30.0])
    np.testing.assert_allclose(fit(Decay, late).params["rate"], 2 / 20, rtol=1e-9)


def test_a_kernel_is_not_used_once_a_subclass_replaces_a_formula():
    class Squared(Decay):
        def logsf(self, t):
            return -self.rate * t**2

    exposure = 12**2 + 2 * 40**2 + 55**2 + 3 * 93**2
    np.testing.assert_allclose(fit(Squared, SAMPLE).params["rate"], FAILURES / exposure, rtol=1e-9)


def test_a_wrong_kernel_is_refused():
    class Uncounted(Decay):
        def fast_kernel(self, data):
            return Kernel(lambda law, sample: from_two_sums(law, sample.with_count(jnp.sign(sample.count))))

    with pytest.raises(ValueError, match="fast_kernel of Uncounted does not match"):
        fit(Uncounted, SAMPLE)
    with pytest.raises(ValueError, match="fast_kernel of Uncounted does not match"):
        fit_many(Uncounted, [SAMPLE, SAMPLE])


def test_a_guess_that_is_no_model_is_refused():
    class Vague(Decay):
        def initial_guess(self, data):
            return 0.01

    with pytest.raises(TypeError, match="initial_guess must return a model"):
        fit(Vague, SAMPLE)


def test_a_model_by_row_is_weighed_fitted_and_differentiated_in_its_counts():
    result = fit(Poisson(0.1), SAMPLE)
    np.testing.assert_allclose(result.loglik, FAILURES * (np.log(FAILURES / EXPOSURE) - 1), rtol=1e-12)
    slopes = jax.grad(lambda count: Poisson(0.1).log_likelihood(SAMPLE.with_count(count)))(jnp.array([1.0, 0, 0, 2]))
    np.testing.assert_allclose(slopes, np.log(0.1) * np.array([1, 1, 0, 1]) - [1.2, 4.0, 5.5, 9.3], rtol=1e-12)


def test_either_form_of_the_likelihood_gives_the_other_through_subclasses():
    class Doubled(Poisson):
        def log_likelihood(self, data):
            return 2 * super().log_likelihood(data)

    class Lowered(Doubled):
        def row_log_likelihood(self, data):
            return super().row_log_likelihood(data) - 1

    rows = Decay(0.1).row_log_likelihood(SAMPLE)
    np.testing.assert_allclose(rows, np.log(0.1) * np.array([1, 1, 0, 1]) - [1.2, 4.0, 5.5, 9.3], rtol=1e-12)
    np.testing.assert_allclose(Doubled(0.1).row_log_likelihood(SAMPLE), 2 * rows, rtol=1e-12)
    np.testing.assert_allclose(log_likelihood(Lowered(0.1), SAMPLE), (2 * rows - 1) @ SAMPLE.count, rtol=1e-12)


@pytest.mark.parametrize("base", [Poisson, Decay])
def test_a_sum_in_place_of_the_rows_is_refused(base):
    class Summed(base):
        def row_log_likelihood(self, data):
            return super().row_log_likelihood(data).sum()

    with pytest.raises(ValueError, match="one value for each row"):
        log_likelihood(Summed(0.1), SAMPLE)


def test_a_model_needs_a_likelihood():
    class Empty(Model):
        rate: jax.Array = positive()
        data_type = Sample

    with pytest.raises(TypeError, match="row_log_likelihood or log_likelihood"):
        Empty(1.0)


def test_start_and_initial_guess_are_one_method_unless_start_is_a_parameter():
    class Guessing(Poisson):
        def initial_guess(self, data):
            return type(self)(data.failures)

    class Starting(Guessing):
        def start(self, data):
            return type(self)(2 * super().start(data).rate)

    class Delayed(Guessing):
        start: jax.Array = real(default=3.0)

    assert Guessing(1.0).start(SAMPLE).rate == FAILURES
    assert Starting(1.0).initial_guess(SAMPLE).rate == 2 * FAILURES
    assert Delayed(1.0).initial_guess(SAMPLE).params == {"rate": FAILURES, "start": 3.0}


def test_a_model_that_declares_several_peaks_reaches_the_higher_one():
    class Cauchy(Model):
        centre: jax.Array = real()
        data_type = Sample
        several_peaks = True

        def row_log_likelihood(self, data):
            return -jnp.log1p(((data.lower - self.centre) / 0.1) ** 2)

    sample, grid = Sample.from_times([2.0, 4.0], count=[2, 3]), np.linspace(0, 6, 600_001)
    best = grid[np.argmin(2 * np.log1p(100 * (grid - 2) ** 2) + 3 * np.log1p(100 * (grid - 4) ** 2))]
    np.testing.assert_allclose(fit(Cauchy(2.0), sample).params["centre"], best, atol=1e-5)


def test_a_search_driven_from_python_ends_as_the_compiled_one_does():
    def loss(x):
        return jnp.exp(x[0]) * EXPOSURE - FAILURES * x[0]

    start, logarithmic = jnp.array([1.0]), np.array([True])
    search = Search(logarithmic, 400)
    state, step = search.init(start), jax.jit(lambda state: search.step(state, *derivatives(loss, state.x)))
    while not search.finished(state):
        state = step(state)
    found, compiled = search.result(state, start), jax.jit(lambda x: minimise(loss, x, logarithmic))(start)
    assert found.status == compiled.status == Status.CONVERGED
    assert found.steps == compiled.steps
    np.testing.assert_allclose([found.x[0], compiled.x[0]], np.log(FAILURES / EXPOSURE), rtol=1e-12)
