"""Many fits of laws that are not location-scale: the gamma law beside SurPyval, and a user's law beside a built-in."""

from collections.abc import Iterator

import jax
import numpy as np
import surpyval

from experiments.benchmarks._contest import Contest, Run, timed
from jaxrel import Distribution, Sample, Weibull, fit_many, positive
from jaxrel.distributions import Gamma

SAMPLES, UNITS = 20_000, 100
SURPYVAL_SAMPLES = 20  # it takes milliseconds a fit, so it gets the first few


class OwnWeibull(Distribution):
    """The Weibull law as a user would write it."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: jax.Array) -> jax.Array:  # type: ignore[override]
        return -((t / self.scale) ** self.shape)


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
    yield Contest(
        f"{SAMPLES:,} gamma fits of {UNITS} units, randomly censored",
        lambda: with_jaxrel(Gamma, *gamma),
        {"SurPyval": lambda: with_surpyval(*gamma)},
        reach={"SurPyval": 200},
        tolerance=1e-4,
        rounds=3,
    )
    weibull = censored(100.0 * random.weibull(1.7, size), 150.0 * random.weibull(1.7, size))
    yield Contest(
        f"{SAMPLES:,} fits of a Weibull law written with only logsf, {UNITS} units, randomly censored",
        lambda: with_jaxrel(OwnWeibull, *weibull),
        {"the built-in Weibull": lambda: with_jaxrel(Weibull, *weibull)},
        rounds=3,
    )
