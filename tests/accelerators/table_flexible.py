"""Estimates and tests without a family, and the flexible laws."""

import jax.numpy as jnp
import numpy as np
from accelerators.inputs import TIMES, censored, key, with_gradient, with_gradients
from accelerators.table_laws import use_of

from jaxrel import Exponential, Sample, inference
from jaxrel import distributions as laws

EVENT = np.array([1, 1, 0, 1, 1, 0], "float32")


def counted(x):
    return Sample.from_times(TIMES, EVENT, count=x + EVENT, entry=TIMES / 2)


def on_demands(law):
    likelihood = with_gradient(lambda x: inference.log_likelihood(law(x), Sample.from_times([1, 3, 4], [1, 1, 0])))
    return lambda x: (likelihood(x), law(x).sample(key()))


def log_rank(x):
    return inference.log_rank_test(counted(x), x * TIMES > 0.4, rho=x, strata=[0, 1, 0, 1, 0, 1]).p_value


CASES = with_gradients(
    {
        "log-rank test": log_rank,
        "cumulative incidence": lambda x: inference.cumulative_incidence(counted(x), [1, 2, 0, 1, 2, 0])[1].at(0.6),
        "Kaplan-Meier quantile": lambda x: inference.kaplan_meier_quantile(censored(x)).value,
        "restricted mean": lambda x: inference.restricted_mean(censored(x)).lower,
    }
) | {
    "SplineHazard": use_of(lambda x: laws.SplineHazard([0.2, 0.4, 0.7], x * jnp.array([-1.0, 0.0, 1.0]))),
    "PiecewiseExponential": use_of(lambda x: laws.PiecewiseExponential([0.35], x * jnp.array([1.0, 2.0]))),
    "placed knots": lambda x: laws.SplineHazard.from_sample(censored(x), 3).knots,
    "Discrete": on_demands(lambda x: laws.Discrete(Exponential(x))),
    "Geometric": on_demands(lambda x: laws.Geometric(x / 2)),
    "DiscreteWeibull": on_demands(lambda x: laws.DiscreteWeibull(x, x)),
    "mean of a discrete law": lambda x: laws.Discrete(Exponential(x)).mean(),
}
