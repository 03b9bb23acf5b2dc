"""Ageing measures and checks."""

from accelerators.inputs import TIMES, complete, two, with_gradients

from jaxrel import Exponential, Weibull, ageing


def in_closed_form(x):
    law = Weibull(2.0, x)
    return (
        ageing.reversed_hazard(law, 1.0),
        ageing.log_odds_rate(law, 1.0),
        ageing.quantile_residual_life(law, 1.0, 0.5),
    )


def of_samples(x):
    sample = complete(x)
    return (
        [curve(sample, 0.5) for curve in (ageing.lorenz, ageing.bonferroni, ageing.zenga, ageing.mean_inactivity_time)],
        ageing.cumulative_residual_entropy(sample),
        ageing.cumulative_residual_inaccuracy(sample, complete(1.0)),
        ageing.bivariate_quantile_residual_life(x * TIMES.reshape(3, 2), [0.1, 0.1]),
    )


MEASURES = {
    "entropy": lambda x: ageing.entropy(Exponential(x), after=1.0),
    "residual distance": lambda x: ageing.residual_distance(Exponential(x), complete(1.0)),
    "mean residual life": lambda x: ageing.mean_residual_life(Exponential(x), 1.0),
}

CASES = with_gradients(MEASURES) | {
    "rates and quantiles": in_closed_form,
    "measures of samples": of_samples,
    "divergences": lambda x: (ageing.inaccuracy(*two(x)), ageing.kullback_leibler(*two(x))),
    "inequality": lambda x: (ageing.gini(Exponential(x)), ageing.gini_ageing_index(Exponential(x), 1.0)),
    "vectors": lambda x: (ageing.majorizes(x * TIMES, TIMES), ageing.check_inequality(x * TIMES, TIMES)),
    "stochastic order": lambda x: ageing.check_order(Exponential(x), Exponential(2.0), "likelihood_ratio").violation,
    "ageing class": lambda x: ageing.check_ageing(Weibull(x, 1.0), "NBU").violation,
    "two-sample test": lambda x: ageing.mean_residual_life_test(x * TIMES, TIMES),
    "bivariate residual life": lambda x: ageing.bivariate_mean_residual_life(lambda a, b: -a - x * b, [1.0, 2.0]),
}
