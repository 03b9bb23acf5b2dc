"""Censored Weibull and lognormal fits with standard errors: many small samples, and one of a million rows."""

import functools
from collections.abc import Callable, Iterator

import lifelines
import numpy as np
import surpyval
from scipy import stats

import jaxrel
from experiments.benchmarks._contest import Contest, Run, timed
from experiments.benchmarks._earlier import EARLIER, earlier_peer
from experiments.benchmarks._survreg import SURVREG, with_survreg

SAMPLES, UNITS, ROWS = 20_000, 100, 1_000_000
SLOW_SAMPLES = 10  # a slow peer fits only the first samples

Data = tuple[np.ndarray, np.ndarray]  # times, and 1 for each failure


def censored(law: stats.rv_continuous, shape: tuple[int, ...]) -> Data:
    """A test that ends when a third of the units are expected to be running."""
    lives, end = law.rvs(shape, random_state=np.random.default_rng(0)), law.isf(1 / 3)
    return np.minimum(lives, end), (lives <= end).astype(int)


def with_jaxrel(family: str, data: Data) -> Run:
    """Each row of answers is the two parameters, then their standard errors. A fit that fails gives NaN."""

    def work() -> np.ndarray:
        sample = jaxrel.Sample.from_times(*data)
        results = (jaxrel.fit_many if sample.batch_shape else jaxrel.fit)(getattr(jaxrel, family), sample)
        return np.column_stack([*results.params.values(), *results.stderr.values()])

    return timed(work)


def one_by_one(fit_one: Callable[[np.ndarray, np.ndarray], np.ndarray], data: Data) -> Run:
    return timed(lambda: [fit_one(data[0][index], data[1][index]) for index in range(SLOW_SAMPLES)])


def by_surpyval(times: np.ndarray, failed: np.ndarray) -> np.ndarray:
    model = surpyval.Weibull.fit(times, c=1 - failed)
    return np.concatenate([model.params[::-1], np.sqrt(np.diag(model.hess_inv))[::-1]])


def by_lifelines(times: np.ndarray, failed: np.ndarray) -> np.ndarray:
    model = lifelines.WeibullFitter().fit(times, failed)
    return np.concatenate([[model.rho_, model.lambda_], np.sqrt(np.diag(model.variance_matrix_))[::-1]])


def by_scipy(times: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """SciPy gives no standard errors, so these are from the closed form of the observed information."""
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(times, failed == 0), floc=0)
    z, failures = shape * np.log(times / scale), failed.sum()
    cross = -np.sum(z * np.exp(z)) / scale
    information = [[(failures + np.sum(z * z * np.exp(z))) / shape**2, cross], [cross, failures * (shape / scale) ** 2]]
    return np.concatenate([[shape, scale], np.sqrt(np.diag(np.linalg.inv(information)))])


def contests() -> Iterator[Contest]:
    weibull, lognormal = stats.weibull_min(1.7, scale=100.0), stats.lognorm(0.8, scale=100.0)

    data = censored(weibull, (SAMPLES, UNITS))
    slow = {"SurPyval": by_surpyval, "lifelines": by_lifelines, "SciPy": by_scipy}
    yield Contest(
        f"{SAMPLES:,} censored Weibull fits of {UNITS} units, a fit",
        functools.partial(with_jaxrel, "Weibull", data),
        {SURVREG: functools.partial(with_survreg, "extreme", *data)}
        | earlier_peer(functools.partial(with_jaxrel, "Weibull", data))
        | {name: functools.partial(one_by_one, fit_one, data) for name, fit_one in slow.items()},
        reach={SURVREG: 50, EARLIER: 1.5},
        tolerance={SURVREG: 1e-6, EARLIER: 1e-6} | dict.fromkeys(slow, 1e-3),  # their optimisers stop sooner
    )
    data = censored(lognormal, (SAMPLES, UNITS))
    yield Contest(
        f"{SAMPLES:,} censored lognormal fits of {UNITS} units, a fit",
        functools.partial(with_jaxrel, "LogNormal", data),
        {SURVREG: functools.partial(with_survreg, "gaussian", *data)}
        | earlier_peer(functools.partial(with_jaxrel, "LogNormal", data)),
        reach={SURVREG: 25, EARLIER: 1.5},
    )
    data = censored(weibull, (ROWS,))
    yield Contest(
        f"One censored Weibull fit of {ROWS:,} rows",
        functools.partial(with_jaxrel, "Weibull", data),
        {SURVREG: functools.partial(with_survreg, "extreme", *data)},
        reach={SURVREG: 5},
        rounds=3,
    )
