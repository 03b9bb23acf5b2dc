"""The law of a new lifetime, and checks of the data against samples simulated from the posterior."""

import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.bayes._result import Posterior
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Combinator, Tails, log_density_of, settled, tails_of
from jaxrel.inference import FitWarning
from jaxrel.inference.internal import ObservedCensoring, is_model, pairs, replicates_of, simulate
from jaxrel.numerics.internal import PyTree, Tree, as_float, is_traced, lazy_filter_jit, whole_number


class Predictive(Combinator):
    """A mixture of the laws along the leading axis of `laws`. It has no parameter to fit."""

    laws: Distribution = eqx.field(metadata={"constraint": None})
    log_weights: jax.Array = eqx.field(metadata={"constraint": None})

    def __repr__(self) -> str:
        return f"Predictive({np.shape(self.log_weights)[-1]:,} draws of {type(self.laws).__name__})"

    def _inner(self) -> tuple[Distribution, ...]:
        return (_take(self.laws, 0),)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        lower, upper = jax.vmap(lambda law: tuple(map(as_float, law.support())))(self.laws)
        return lower.min(), upper.max()

    def _log_mean(self, terms: jax.Array) -> jax.Array:
        terms = jnp.moveaxis(terms, 0, -1)
        weights = jnp.broadcast_to(self.log_weights, terms.shape)
        return jax.nn.logsumexp(jnp.where(weights == -jnp.inf, -jnp.inf, terms + weights), axis=-1)

    def _tails(self, t: jax.Array) -> Tails:
        return settled(*map(self._log_mean, jax.vmap(tails_of, (0, None))(self.laws, t)))

    def _log_density(self, t: jax.Array) -> jax.Array:
        return self._log_mean(jax.vmap(log_density_of, (0, None))(self.laws, t))

    def _average(self, fn: Callable[[Distribution], jax.Array]) -> jax.Array:
        weights = jnp.exp(self.log_weights)
        return jnp.sum(jnp.where(weights == 0, 0.0, weights * jax.vmap(fn)(self.laws)))

    def mean(self) -> jax.Array:
        return self._average(lambda law: law.mean())

    def var(self) -> jax.Array:
        mean = self.mean()
        centre = jnp.where(jnp.isinf(mean), 0.0, mean)
        return self._average(lambda law: law.var() + (law.mean() - centre) ** 2)

    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        law_key, life_key = jax.random.split(key)
        count = int(np.prod(shape))
        laws = _take(self.laws, _choose(law_key, self.log_weights, count))
        lives = jax.vmap(lambda law, key: law.sample(key))(laws, jax.random.split(life_key, count))
        return jnp.where(jnp.isnan(self.log_weights).any(), jnp.nan, lives.reshape(shape))


def predictive(posterior: Posterior, fn: Callable[[PyTree], Distribution] | None = None) -> Distribution:
    """The law of a new lifetime, with the doubt about the parameters in it: S(t) = E[S(t | parameters) | data].

    Its `ppf` gives prediction limits. It is a finite mixture over the draws, so it misses a tail that is due to
    parameter values rarer than any draw. Its values are NaN under `jit` if the posterior did not converge.

    Args:
        posterior: One posterior, not a batch.
        fn: Makes the law from the model, such as `lambda laws: laws["life"]`. By default the model is the law. New
            units that share their parameters are dependent, so build a system of them here, and not from the result.
    """
    log_weights = _log_weights(posterior)

    def law_of(model: PyTree) -> Distribution:
        law = model if fn is None else fn(model)
        if not isinstance(law, Distribution):
            raise TypeError(f"a predictive law needs one law, not a {type(law).__name__}: pass an fn that gives one")
        return law

    return Predictive(jax.vmap(law_of)(posterior.models), log_weights)


class PredictiveCheck(eqx.Module):
    """A discrepancy of the data against that of simulated data.

    Attributes:
        p_value: P(replicated > observed), with ties counted as half, shaped like the discrepancy. A value near 0 or 1
            shows misfit. The data are used twice, so under a true model it lies nearer 1/2 than a uniform variable.
        observed: The discrepancy of the data, for each replicate's model along a leading axis.
        replicated: That of each simulated sample.
        missing: The replicates in which either is NaN. The p-value comes from the rest.
    """

    p_value: PyTree
    observed: PyTree
    replicated: PyTree
    missing: PyTree


def predictive_check(
    posterior: Posterior,
    sample: PyTree,
    discrepancy: Callable[[PyTree, PyTree], PyTree],
    *,
    key: jax.Array,
    scheme: PyTree = None,
    replicates: int = 2000,
) -> PredictiveCheck:
    """Draw a model, rerun the test on it, and compare `discrepancy(model, data)` for the real and the simulated data.

    Args:
        posterior: One posterior of a law, or of a dict or list of laws.
        sample: The data that it came from.
        discrepancy: Gives a number, an array or a dict of them. A simulated sample may differ from the real one in its
            rows and hold some of count 0, so weigh sums by `count`.
        key: Replicate i uses `fold_in(key, i)`.
        scheme: How the test was run: one scheme, or one for each law. By default censored units keep their times, and
            the others draw theirs from the Kaplan-Meier estimate of the censoring law.
        replicates: The number of simulated samples.
    """
    log_weights, replicates = _log_weights(posterior), whole_number("replicates", replicates)
    if any(one.batch_shape for _, one in pairs(posterior.models, sample)):
        raise ValueError("the sample is a batch: take one member, or use jax.vmap")
    if scheme is None:
        scheme = jax.tree.map(lambda _, one: ObservedCensoring.of(one), posterior.models, sample, is_leaf=is_model)
    # A new function each time, so that no value that `discrepancy` closes over can go stale.
    check = _check(posterior.models, log_weights, sample, lambda *both: discrepancy(*both), scheme, key, replicates)
    if not is_traced(check) and (most := max(map(np.max, jax.tree.leaves(check.missing)))) > replicates / 100:
        message = f"the discrepancy is NaN in {most:,} of {replicates:,} replicates: the p-value is from the rest"
        warnings.warn(message, FitWarning, stacklevel=2)
    return check


@lazy_filter_jit
def _check(
    models: PyTree,
    log_weights: jax.Array,
    sample: PyTree,
    discrepancy: Callable[[PyTree, PyTree], PyTree],
    scheme: PyTree,
    key: jax.Array,
    replicates: int,
) -> PredictiveCheck:
    def replicate(key: jax.Array) -> PyTree:
        model_key, data_key = jax.random.split(key)
        model = _take(models, _choose(model_key, log_weights, 1)[0])
        values = discrepancy(model, sample), discrepancy(model, simulate(data_key, scheme, model))
        return jax.tree.map(lambda value: jnp.where(jnp.isnan(log_weights[0]), jnp.nan, as_float(value)), values)

    observed, replicated = replicates_of(replicate, key, replicates)
    missing = jax.tree.map(lambda real, new: (jnp.isnan(real) | jnp.isnan(new)).sum(axis=0), observed, replicated)

    def share(real: jax.Array, new: jax.Array, lost: jax.Array) -> jax.Array:
        return ((new > real) + (new == real) / 2).sum(axis=0) / (replicates - lost)

    return PredictiveCheck(jax.tree.map(share, observed, replicated, missing), observed, replicated, missing)


def _log_weights(posterior: Posterior) -> jax.Array:
    """The normalised weights of a posterior's models, or NaN if it did not converge."""
    if not isinstance(posterior, Posterior):
        raise TypeError(f"expected the result of bayes.posterior, not a {type(posterior).__name__}")
    if jnp.ndim(posterior.converged):
        raise ValueError("this is a batch of posteriors: take one, or use jax.vmap")
    if not is_traced(posterior.converged) and not posterior.converged:
        raise ValueError(f"the posterior cannot be used for prediction: {posterior.message}")
    count = len(jax.tree.leaves(posterior.models)[0])
    logs = jnp.zeros(count) if posterior.log_weights is None else posterior.log_weights.ravel()
    return jnp.where(posterior.converged, jax.nn.log_softmax(logs), jnp.nan)


def _choose(key: jax.Array, log_weights: jax.Array, count: int) -> jax.Array:
    return jax.random.choice(key, len(log_weights), (count,), p=jnp.exp(log_weights))


def _take(models: Tree, index: ArrayLike) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], models)
