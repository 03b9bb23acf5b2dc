"""Fits, intervals, tests, studies and posteriors."""

import jax.numpy as jnp
import numpy as np
import optax
from accelerators.inputs import TIMES, censored, complete, fitted, key, two, with_gradient

from jaxrel import Exponential, Sample, Weibull, bayes, data, inference
from jaxrel import distributions as laws
from jaxrel.inference._study._replicate import Replicate, scheme_for
from jaxrel.inference._study._run import _plan


def interval(method, **options):
    return lambda x: fitted(x).estimate(lambda law: law.sf(1.0), method=method, **options)


def posterior(method):
    def run(x):
        prior = {"scale": laws.Inverse(laws.Gamma(2.0, 1.0))}
        found = bayes.posterior(Exponential(1.0), censored(x), prior, key=key(), method=method)
        return found.converged, found.estimate(lambda law: law.scale, interval="hpd")

    return run


def replicate(x, law, scheme, estimator):
    """The kernel that `study` and `study_table` map over the indices of their replicates."""
    plan = _plan({"only": estimator}, {})
    names = tuple(plan.studied_parameters(law))
    return Replicate(lambda: plan, "only", names, law, scheme_for(law, scheme), key())(x.astype(int))


def study_by(estimator):
    return lambda x: replicate(x, Exponential(x), data.TypeII(4, 3), estimator())


def joint_study(x):
    scheme = data.JointProgressive([2, 2], [1, 1], [1, 0, 0])
    return replicate(x, dict(zip("ab", two(x), strict=True)), scheme, inference.MaximumLikelihood())


def predictions(x):
    def loglik(law):
        return inference.log_likelihood(law, censored(x))

    found = bayes.posterior_of(loglik, Exponential(1.0), {"scale": Exponential(1.0)}, key=key(), method="laplace")
    check = bayes.predictive_check(
        found, censored(1.0), lambda law, sample: sample.lower.max(), key=key(), replicates=8
    )
    return bayes.predictive(found).sf(1.0), check


def judged(x):
    result, late = fitted(x), Sample.from_times(x * TIMES, entry=TIMES / 2)
    return (
        result.robust(cluster=x * np.arange(6)).stderr,
        inference.residuals(result, "deviance"),
        inference.influence(result),
        inference.concordance(late, risk=x * np.cos(TIMES)),
        inference.brier_score(censored(x), 1.0, survival=Exponential(x * TIMES)),
    )


def criteria(x):
    terms = -x * np.outer(np.linspace(1, 2, 100), TIMES)
    return bayes.waic(terms), bayes.leave_one_out(terms)


def nested_fits(x):
    return inference.likelihood_ratio_test(fitted(x), inference.fit(Weibull, censored(x))).p_value


CASES = {
    "fit": with_gradient(lambda x: inference.fit(Weibull, censored(x)).stderr["shape"]),
    "fit_many": lambda x: inference.fit_many(Exponential, Sample.from_times(x * TIMES.reshape(2, 3))),
    "maximize": lambda x: inference.maximize(lambda p: -jnp.sum((p - x) ** 2), np.zeros(5), starts=2).model,
    "fit_em": lambda x: inference.fit_em(laws.Mixture(two(1.0), [0.4, 0.6]), censored(x)),
    "fit_blue": lambda x: inference.fit_blue(laws.GumbelMin, complete(x), scheme=data.Complete(6)).params,
    "fit_least_squares": lambda x: inference.fit_least_squares(Exponential, censored(x)).params,
    "fit_moments": lambda x: inference.fit_moments(Exponential, complete(x)).params,
    "fit_percentiles": lambda x: inference.fit_percentiles(Exponential, censored(x)).params,
    "fit_rank_regression": lambda x: inference.fit_rank_regression(Weibull, censored(x)).params,
    "fit_spacings": lambda x: inference.fit_spacings(Exponential, censored(x)).params,
    "goodness_of_fit": lambda x: inference.goodness_of_fit(Exponential(x), complete(x), replicates=0),
    "delta interval": interval("delta"),
    "profile interval": interval("profile"),
    "bootstrap interval": interval("bootstrap", replicates=8),
    **{f"{name} posterior": posterior(name) for name in ("nuts", "conjugate", "quadrature", "importance", "laplace")},
    "lindley": lambda x: bayes.lindley_approximation(fitted(x), {"scale": Exponential(1.0)}, lambda law: law.scale),
    "fit by Optax": lambda x: inference.fit(Exponential, censored(x), optimizer=optax.lbfgs()).params,
    "newton": lambda x: inference.fit(Exponential, censored(x), optimizer=inference.newton(max_step=1.0)).params,
    "likelihood ratio": nested_fits,
    "variance shares": lambda x: inference.variance_shares(fitted(x), lambda law: law.scale),
    "zero failures": lambda x: inference.zero_failure_bound(Exponential, Sample.from_times(x * TIMES, event=[0] * 6)),
    "study by likelihood": study_by(inference.MaximumLikelihood),
    "study by another fit": study_by(lambda: inference.FittedBy(inference.fit_spacings)),
    "study by Bayes": study_by(lambda: bayes.Bayesian({"scale": laws.Inverse(laws.Gamma(2.0, 1.0))}, method="laplace")),
    "joint study": joint_study,
    "predictions": predictions,
    "judging a fit": judged,
    "WAIC and leave-one-out": criteria,
    "NumPyro": lambda x: bayes.to_numpyro(Weibull(2.0, x * TIMES), event=TIMES < 1).log_prob(TIMES),
}
