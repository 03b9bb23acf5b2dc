"""Covariates, accelerated tests, degradation, recurrent events and random effects."""

from accelerators.inputs import TIMES, censored, key, with_gradients

from jaxrel import Exponential, Weibull, data, regression
from jaxrel import distributions as laws


def degradation(model, **start):
    paths = regression.DegradationScheme(2, TIMES).sample(key(), model)
    return model.log_likelihood(paths) + model.life(2.0, **start).logpdf(1.0)


def with_covariates(model):
    return model.log_likelihood(regression.CovariateSample.from_sample(censored(1.0), {"z": TIMES}))


def clusters(x):
    scheme = regression.ClusteredScheme(data.Complete(2), 3)
    return scheme.sample(key(), regression.RandomIntercepts(Exponential(x), x))


def steps(x):
    observed = regression.StepStressSample.from_sample(
        censored(1.0), regression.StressProfile({"z": [1.0, 2.0]}, [0.4])
    )
    return regression.StepStress(Weibull(x, x), {"z": "power"}).log_likelihood(observed)


def minimal_repair(x):
    process = regression.MinimalRepair(Weibull(x, x))
    return process.log_likelihood(regression.FailureTerminated(2, 3).sample(key(), process))


MEASURES = {
    "GammaProcess": lambda x: degradation(regression.GammaProcess(x, x), initial=0.0),
    "WienerProcess": lambda x: degradation(regression.WienerProcess(x, x), initial=0.0),
    "NormalSlopes": lambda x: degradation(regression.NormalSlopes(0.0, x, x, x, time_scale=regression.PowerTime(x))),
    "LogNormalSlopes": lambda x: degradation(
        regression.LogNormalSlopes(0.0, x, x, x, time_scale=regression.ExponentialTime(x))
    ),
    "LifeStress": lambda x: with_covariates(regression.LifeStress(Weibull(x, x), {"z": "power"})),
    "CumulativeExposure": lambda x: regression.CumulativeExposure(Weibull(x, x), [1.0, 2.0], [0.4]).logpdf(TIMES),
    "Regression": lambda x: with_covariates(regression.Regression(Weibull(x, x), on={"scale": {"z": x}})),
    "AcceleratedFailureTime": lambda x: with_covariates(regression.AcceleratedFailureTime(laws.Lindley(x), {"z": x})),
    "ProportionalHazards": lambda x: with_covariates(regression.ProportionalHazards(laws.Lindley(x), {"z": x})),
    "recurrent events": lambda x: sum(
        process.log_likelihood(regression.TimeTerminated(2, 1.0, max_events=8).sample(key(), process))
        for process in (regression.PowerLawProcess(x, x), regression.LogLinearProcess(x, x))
    ),
    "random intercepts": lambda x: regression.RandomIntercepts(Exponential(x), x).log_likelihood(
        regression.ClusteredSample.from_sample(censored(x), [0, 0, 0, 1, 1, 2])
    ),
    "StepStress": steps,
    "MinimalRepair": minimal_repair,
    "integrate_intercepts": lambda x: regression.integrate_intercepts(lambda u: -((u - x) ** 2), x, clusters=2).loglik,
}

CASES = with_gradients(MEASURES) | {
    "step-stress information": lambda x: regression.StepStressScheme(
        2, regression.StressProfile({"z": [1.0, 2.0]}, [0.4])
    ).expected_information(regression.StepStress(Exponential(x), {"z": "power"})),
    "ClusteredScheme": clusters,
    "CovariateScheme": lambda x: regression.CovariateScheme(data.Complete(6), {"z": TIMES}).sample(
        key(), regression.ProportionalHazards(Exponential(x), {"z": x})
    ),
    "trend test": lambda x: regression.laplace_trend_test(
        regression.FailureTerminated(2, 3).sample(key(), regression.PowerLawProcess(x, x))
    ),
}
