"""What every `Model` must do with no code of its own: fits, batches, intervals, posteriors and studies."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxrel import bayes, fit, fit_many, log_likelihood
from jaxrel.inference import study
from jaxrel.inference._engine._starts import neutral
from jaxrel.numerics._parameters._space import ParameterSpace

REPLICATES = 200


def check_model(truth, scheme, *, start=None, prior=None, quantity=None, method="laplace", profile=True):
    """Check a model against simulations of itself, and return the fit to the first of them.

    The scheme must give enough data for Wald intervals to be roughly right.

    Args:
        start: What to fit: by default a model like `truth` that knows nothing of its values.
        prior: A weak prior. By default it is flat on the scale on which the parameters are fitted.
        quantity: A scalar function of the model: by default its first parameter.
        method: Of the posterior. Laplace's compiles soonest, but refuses one that is far from normal.
        profile: Check the profile and bootstrap intervals too, at one compilation each.
    """
    start = neutral(truth) if start is None else start
    quantity = quantity or (lambda model: jnp.ravel(next(iter(model.params.values())))[0])
    key, true_value = jax.random.key(0), float(quantity(truth))
    batch = jax.jit(jax.vmap(lambda i: scheme.sample(jax.random.fold_in(key, i), truth)))(jnp.arange(REPLICATES))
    data = jax.tree.map(lambda leaf: leaf[0], batch)

    check_slope_at_zero_count(truth, data)

    results = fit_many(start, batch)
    converged = np.asarray(results.converged)
    assert converged.mean() >= 0.97, results
    # Twice the gain over the truth is chi-squared only if the likelihood is that of the simulation.
    gain = 2 * np.asarray(results.loglik - jax.jit(log_likelihood)(truth, batch))[converged]
    freedom = results.free_parameters
    assert gain.min() > -1e-8
    assert abs(gain.mean() - freedom) < 0.1 * freedom + 4 * np.sqrt(2 * freedom / REPLICATES)

    result = fit(start, data)
    for name, value in result.params.items():
        np.testing.assert_allclose(results.stderr[name][0], result.stderr[name], rtol=1e-5)
        assert np.all(np.abs(results.params[name][0] - value) <= 1e-5 * result.stderr[name])

    delta = result.estimate(quantity)
    value, stderr = float(delta.value), float(delta.stderr)
    assert abs(value - true_value) < 4.5 * stderr
    if profile:
        for options in ({"method": "profile"}, {"method": "bootstrap", "scheme": scheme, "replicates": REPLICATES}):
            other = result.estimate(quantity, **options)
            assert other.lower < value < other.upper
            np.testing.assert_allclose(other.upper - other.lower, delta.upper - delta.lower, rtol=0.3)

    found = bayes.posterior(start, data, prior or _flat_prior(truth), key=key, method=method).estimate(quantity)
    assert abs(found.value - value) < 0.6 * stderr
    np.testing.assert_allclose(found.stderr, stderr, rtol=0.3)

    options = {"model": start, "replicates": REPLICATES, "quantities": {"quantity": quantity}}
    studied = study(truth, scheme, key=key, **options)
    estimates = np.asarray(jax.jit(jax.vmap(quantity))(results.model))[converged]
    np.testing.assert_allclose(studied.mse["quantity"], np.mean((estimates - true_value) ** 2), rtol=1e-4)
    assert studied.coverage["quantity"] >= stats.binom.ppf(1e-3, REPLICATES, 0.93) / REPLICATES
    return result


def check_slope_at_zero_count(model, data):
    """A log-likelihood is linear in each count, so its slope at 0 is what one unit on that row adds."""
    empty = data.count.at[0].set(0.0)
    with_slopes = jax.jit(jax.value_and_grad(lambda count: log_likelihood(model, data.with_count(count))))
    (without, slopes), (filled, _) = with_slopes(empty), with_slopes(empty.at[0].set(1.0))
    np.testing.assert_allclose(slopes[0], filled - without, rtol=1e-7, atol=1e-9)


def _flat_prior(truth):
    ranges = ParameterSpace.of(truth).ranges

    def log_density(model):
        total = 0.0
        for name, value in model.params.items():
            if ranges[name].logarithmic:
                gaps = (value - end for end in (ranges[name].lower, ranges[name].upper) if np.isfinite(end))
                total -= sum(jnp.log(jnp.abs(gap)).sum() for gap in gaps)
        return jnp.asarray(total)

    return log_density
