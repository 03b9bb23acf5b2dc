"""How often the prediction bounds of a warranty forecast hold, with and without calibration.

Twelve monthly lots of Weibull lives are watched until now, and the next twelve months are forecast. Each simulated
history is fitted and forecast once, and then meets many futures. Histories with under two failures are left out.

Usage: python examples/forecast_coverage.py [HISTORIES]
"""

import itertools
import sys
from typing import Any, Literal

import jax
import numpy as np

from jaxrel import Sample, Weibull, fit, planning

WATCHED, AHEAD, SHAPE, LEVEL, FUTURES = np.arange(12.0, 0, -1), 12.0, 1.5, 0.9, 200
METHODS: tuple[Literal["plug_in", "calibrated"], ...] = ("plug_in", "calibrated")
# The units of each lot, the failures expected so far, and whether only their months are known.
FLEETS = {
    "5 failures, dated": (200, 5, False),
    "20 failures, dated": (200, 20, False),
    "200 failures, Nevada chart": (1000, 200, True),
    "100 failures, dated": (1000, 100, False),
}


def history(random: np.random.Generator, units: int, scale: float, by_month: bool) -> tuple[Sample, np.ndarray]:
    """A sample, and the units of each lot that still run."""
    lives = scale * random.weibull(SHAPE, (len(WATCHED), units))
    failed = lives <= WATCHED[:, None]
    running = units - failed.sum(axis=1)
    if by_month:
        returns = [np.histogram(lot, np.arange(months + 1))[0] for lot, months in zip(lives, WATCHED, strict=True)]
        return Sample.from_nevada(np.full(len(WATCHED), units), returns), running
    time, count = np.append(lives[failed], WATCHED), np.append(np.ones(failed.sum()), running)
    return Sample.from_times(time, np.arange(len(time)) < failed.sum(), count), running


def coverage(units: int, failures: int, by_month: bool, histories: int, replicates: int = 500) -> dict[str, np.ndarray]:
    """For each method, the shares of futures at or above the lower bound, and at or below the upper one."""
    random, scale = np.random.default_rng(0), (units * (WATCHED**SHAPE).sum() / failures) ** (1 / SHAPE)
    chances = -np.expm1((WATCHED / scale) ** SHAPE - ((WATCHED + AHEAD) / scale) ** SHAPE)
    drawn = (history(random, units, scale, by_month) for _ in itertools.count())
    kept = list(itertools.islice((one for one in drawn if one[0].failures >= 2), histories))
    samples, held = Sample.stack([sample for sample, _ in kept]), {method: list[list[float]]() for method in METHODS}

    @jax.jit
    def bounds(sample: Sample, key: jax.Array) -> dict[str, planning.Forecast]:
        result = fit(Weibull, sample)
        options: dict[str, Any] = {"level": LEVEL, "key": key, "replicates": replicates}
        return {
            method: planning.forecast_failures(result, sample, AHEAD, method=method, **options) for method in METHODS
        }

    for index, (_, running) in enumerate(kept):
        futures = random.binomial(running, chances, (FUTURES, len(WATCHED))).sum(axis=1)
        for method, ahead in jax.device_get(bounds(samples[index], jax.random.key(index))).items():
            held[method].append([np.mean(futures >= ahead.lower), np.mean(futures <= ahead.upper)])
    return {method: np.mean(shares, axis=0) for method, shares in held.items()}


def main(histories: int = 500) -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"Coverage of {LEVEL:.0%} intervals, and of each bound, in {histories} histories")
    for name, fleet in FLEETS.items():
        for method, (lower, upper) in coverage(*fleet, histories).items():
            print(f"{name:28}{method:12}both {lower + upper - 1:.1%}, lower {lower:.1%}, upper {upper:.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
