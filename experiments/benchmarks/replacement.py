"""The best replacement age for each of many Weibull laws."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from scipy import optimize, special

from experiments.benchmarks._contest import Contest, Run, timed
from experiments.benchmarks._earlier import EARLIER, earlier_peer
from jaxrel import Weibull, batch
from jaxrel.planning import age_replacement

LAWS, SCIPY_LAWS = 10_000, 200
PREVENTIVE_COST, FAILURE_COST = 1.0, 10.0
SHAPES, SCALES = np.random.default_rng(0).uniform([1.5, 50.0], [5.0, 200.0], (LAWS, 2)).T


@batch
def _ages(shape: jax.Array, scale: jax.Array) -> jax.Array:
    return age_replacement(Weibull(shape, scale), preventive_cost=PREVENTIVE_COST, failure_cost=FAILURE_COST).replace_at


def with_jaxrel() -> Run:
    return timed(lambda: np.asarray(_ages(SHAPES, SCALES))[:, None])


def by_scipy(shape: float, scale: float) -> list[float]:
    """The root of the condition for the optimum, written out for this one family."""

    def excess(age: float) -> float:
        service = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, age**shape)
        failed = -np.expm1(-(age**shape))
        return shape * age ** (shape - 1) * service - failed - PREVENTIVE_COST / (FAILURE_COST - PREVENTIVE_COST)

    return [scale * optimize.brentq(excess, 1e-3, 10.0)]


def contests() -> Iterator[Contest]:
    closed_form = functools.partial(timed, lambda: list(map(by_scipy, SHAPES[:SCIPY_LAWS], SCALES)))
    yield Contest(
        f"The replacement ages of {LAWS:,} Weibull laws, a law",
        with_jaxrel,
        {"SciPy, on the closed form": closed_form} | earlier_peer(with_jaxrel),
        reach={EARLIER: 10},
        rounds=3,
    )
