"""The density on the real line: its Jacobian, its ranges, and what it refuses."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Deterministic, Gamma, Normal, Sample, Weibull, bayes, bounded, positive, real
from jaxrel.bayes._target import Target
from jaxrel.distributions import Pareto, Uniform
from jaxrel.numerics import simplex

SAMPLE = Sample.from_times([3.0, 5.0, 9.0])
LAW = Gamma(2.0, 1.0)


class Everything(eqx.Module):
    shares: jax.Array = simplex()
    pair: jax.Array = simplex()
    closed: jax.Array = bounded(0, 1, closed=True)
    negative: jax.Array = bounded(-np.inf, 0)
    free: jax.Array = real()
    first: jax.Array = positive()
    second: jax.Array = positive()
    third: jax.Array = positive()


def test_the_map_is_one_to_one_with_the_right_jacobian_when_limits_are_traced():
    start = Everything([0.2, 0.3, 0.5], [0.5, 0.5], 0.5, -1.0, [0.0, 0.0], 1.0, 2.0, 3.0)

    @jax.jit
    @jax.vmap
    def check(x, top):
        prior = dict.fromkeys(("shares", "closed", "negative"), jnp.zeros_like)
        prior |= {"pair": Uniform(0.1, 0.4), "free": Normal(0.0, 1.0), "first": Uniform(1.0, 50.0)}
        prior |= {"second": LAW, "third": Uniform(0.0, top)}
        target = Target.of_function(lambda _: 0.0, start, prior, {"ordered": [["first", "second", "third"]]})

        def natural(x):
            model = target.model(x)
            return jnp.hstack([model.shares[:2], model.pair[0], *jax.tree.leaves(model)[2:]])

        model = target.model(x)
        return model, target.space.to_real(model), target.space.from_real(x)[1], jax.jacfwd(natural)(x)

    x, top = np.random.default_rng(0).normal(size=(40, 10)) * 2, np.tile([4.0, np.inf], 20)
    models, back, log_jacobian, slopes = jax.device_get(check(x, top))
    np.testing.assert_allclose(back, x, atol=1e-8)
    np.testing.assert_allclose(log_jacobian, np.linalg.slogdet(slopes)[1], atol=1e-10)
    np.testing.assert_allclose([models.shares.sum(axis=1), models.pair.sum(axis=1)], 1)
    assert np.all(np.diff([np.ones(40), models.first, models.second, models.third, top], axis=0) > 0)
    assert np.all((models.pair[:, 0] > 0.1) & (models.pair[:, 0] < 0.4))


def test_a_shared_parameter_counts_its_prior_once_and_a_fixed_one_has_none():
    options = {"shared": [["a.shape", "b.shape"]], "fixed": {"b.scale": 4.0}}
    target = Target.of(
        {"a": Weibull, "b": Weibull}, {"a": SAMPLE, "b": SAMPLE}, {"b.shape": LAW, "a.scale": LAW}, options
    )
    loglik = stats.weibull_min(1.5, scale=[[6.0], [4.0]]).logpdf([3.0, 5.0, 9.0]).sum()
    expected = loglik + stats.gamma(2).logpdf([1.5, 6.0]).sum() + np.log(1.5 * 6.0)
    assert float(jax.jit(Target.log_density)(target, np.log([1.5, 6.0]))) == pytest.approx(expected, rel=1e-12)


def test_a_support_cannot_start_after_the_first_failure():
    target = Target.of(Pareto, SAMPLE, lambda law: 0.0, {})
    assert float(jax.jit(lambda x: target.model(x))(np.full(2, 20.0)).support()[0]) == pytest.approx(3.0, rel=1e-8)


@pytest.mark.parametrize(
    ("prior", "options", "error", "message"),
    [
        ({"shape": LAW}, {}, ValueError, "scale has no prior"),
        ({"shape": LAW, "scael": LAW}, {}, ValueError, "did you mean 'scale'"),
        ({"shape": LAW, "scale": LAW}, {"fixed": {"shape": 2.0}}, ValueError, "shape is fixed"),
        ({"shape": LAW, "scale": LAW}, {"shared": [["shape", "scale"]]}, ValueError, "take one prior"),
        ({"shape": LAW, "scale": Gamma}, {}, TypeError, "a law with values"),
        ({"shape": LAW, "scale": Deterministic(2.0)}, {}, ValueError, "point mass"),
        ({"shape": Uniform(-2.0, -1.0), "scale": LAW}, {}, ValueError, "no value of shape"),
        (None, {}, TypeError, "prior must be a dict"),
        (LAW, {}, TypeError, "prior must be a dict"),
        (lambda law: jnp.ones(2), {}, ValueError, "must be a scalar"),
        ({"shape": LAW, "scale": LAW}, {"method": "nutz"}, ValueError, "did you mean 'nuts'"),
        ({"shape": LAW, "scale": LAW}, {"chain": 2}, TypeError, "did you mean 'chains'"),
        ({"shape": LAW, "scale": LAW}, {"acceptance": 1.0}, ValueError, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(prior, options, error, message):
    with pytest.raises(error, match=message):
        bayes.posterior(Weibull, SAMPLE, prior, key=jax.random.key(0), **options)
