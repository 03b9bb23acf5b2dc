"""Many fits of other models: the gamma law, laws that a user writes, and a regression."""

import functools
from collections.abc import Iterator

import numpy as np
import surpyval

from experiments.benchmarks._contest import Contest, Run, timed
from experiments.benchmarks._own_laws import OwnLogLogistic, OwnWeibull
from experiments.benchmarks._survreg import SURVREG, with_survreg
from jaxrel import Distribution, Sample, Weibull, fit_many
from jaxrel.distributions import Gamma
from jaxrel.regression import CovariateSample, Regression

SAMPLES, UNITS = 20_000, 100
SURPYVAL_SAMPLES = 20  # it takes milliseconds a fit, so it gets the first few


def regression(times: np.ndarray, failed: np.ndarray, covariates: dict[str, np.ndarray]) -> Run:
    def work() -> np.ndarray:
        samples = CovariateSample.from_sample(Sample.from_times(times, failed), covariates)
        results = fit_many(Regression(Weibull, on={"scale": list(covariates)}), samples)
        return np.column_stack([*results.params.values(), *results.stderr.values()])

    return timed(work)


def with_jaxrel(family: type[Distribution], times: np.ndarray, failed: np.ndarray) -> Run:
    def work() -> np.ndarray:
        results = fit_many(family, Sample.from_times(times, failed))
        return np.column_stack(
            [table[name] for table in (results.params, results.stderr) for name in ("shape", "scale")]
        )

    return timed(work)


def with_surpyval(times: np.ndarray, failed: np.ndarray) -> Run:
    def one(index: int) -> list[float]:
        model = surpyval.Gamma.fit(times[index], c=1 - failed[index])
        (shape, rate), (shape_error, rate_error) = model.params, np.sqrt(np.diag(model.hess_inv))
        return [shape, 1 / rate, shape_error, rate_error / rate**2]

    return timed(lambda: [one(index) for index in range(SURPYVAL_SAMPLES)])


def censored(lives: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(lives, ends), (lives <= ends).astype(int)


def contests() -> Iterator[Contest]:
    # Each unit has an end of its own, and a third outlive theirs.
    random, size = np.random.default_rng(0), (SAMPLES, UNITS)
    gamma = censored(random.gamma(2.5, 100.0, size), random.gamma(2.5, 150.0, size))
    weibull = censored(100.0 * random.weibull(1.7, size), 150.0 * random.weibull(1.7, size))
    yield Contest(
        f"{SAMPLES:,} gamma fits of {UNITS} units, randomly censored",
        lambda: with_jaxrel(Gamma, *gamma),
        {"SurPyval": lambda: with_surpyval(*gamma), "jaxrel's Weibull fit": lambda: with_jaxrel(Weibull, *weibull)},
        reach={"SurPyval": 200, "jaxrel's Weibull fit": 1 / 8},
        tolerance={"SurPyval": 1e-4},
    )
    loglogistic = censored(*(scale * np.exp(random.logistic(size=size) / 2.5) for scale in (100.0, 150.0)))
    for name, family, standard, data in (
        ("Weibull", OwnWeibull, "extreme", weibull),
        ("log-logistic", OwnLogLogistic, "logistic", loglogistic),
    ):
        yield Contest(
            f"{SAMPLES:,} fits of a {name} law written with only logsf, {UNITS} units, randomly censored",
            functools.partial(with_jaxrel, family, *data),
            {SURVREG: functools.partial(with_survreg, standard, *data)},
            reach={SURVREG: 20},
        )
    covariates = {name: random.normal(size=size) for name in "abc"}
    times, failed = weibull[0] * np.exp(0.6 * covariates["a"] - 0.5 * covariates["b"] + covariates["c"]), weibull[1]
    yield Contest(
        f"{SAMPLES:,} Weibull regressions on {len(covariates)} covariates, {UNITS} units, randomly censored",
        lambda: regression(times, failed, covariates),
        {SURVREG: lambda: with_survreg("extreme", times, failed, *covariates.values())},
        reach={SURVREG: 15},
    )
