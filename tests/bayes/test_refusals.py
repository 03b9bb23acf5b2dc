import jax
import jax.numpy as jnp
import pytest

from jaxrel import Exponential, Gamma, Sample, Weibull, fit
from jaxrel.bayes import posterior


@pytest.mark.slow
def test_derivatives_that_would_be_a_wrong_zero_are_refused():
    def posterior_mean(time):
        prior = {"scale": Gamma(2.0, 1.0)}
        found = posterior(Exponential, Sample.from_times(time), prior, key=jax.random.key(0), method="laplace")
        return found.draws["scale"].mean()

    def profile_limit(time):
        return fit(Exponential, Sample.from_times(time)).estimate(lambda law: law.scale, method="profile").lower

    for fn in (posterior_mean, profile_limit):
        with pytest.raises(NotImplementedError, match="not differentiable"):
            jax.eval_shape(jax.grad(fn), jnp.array([1.0, 2.0]))


def test_orderings_that_conflict_through_sharing_are_refused():
    laws, samples = dict.fromkeys("abcd", Weibull), dict.fromkeys("abcd", Sample.from_times([1.0, 2.0]))
    shared = [["a.scale", "d.scale"], ["b.scale", "c.scale"]]
    with pytest.raises(ValueError, match="order"):
        fit(laws, samples, shared=shared, ordered=[["a.scale", "b.scale"], ["c.scale", "d.scale"]])
