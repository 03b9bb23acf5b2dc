"""The growth of a process that fits samples of many sizes, and builds many chains that it then drops."""

import multiprocessing
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

from experiments.benchmarks._contest import Contest, peak_bytes
from jaxrel import MarkovChain, Sample, Weibull, fit

FITS, CHAINS, MOST_BYTES = 1000, 10_000, 100e6


def contests() -> Iterable[Contest]:
    """There is no peer, so this prints its own line."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        growth = pool.submit(_growth).result()
    verdict = f"under {MOST_BYTES / 1e6:.0f} MB {'met' if growth < MOST_BYTES else 'missed'}"
    print(f"\n{FITS:,} fits of differing sizes and {CHAINS:,} chains add {growth / 1e6:.0f} MB: {verdict}", flush=True)
    return ()


def _growth() -> int:
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)

    def work(sizes: Iterable[int], rates: Iterable[float]) -> None:
        for size in sizes:
            lives = 100 * rng.weibull(1.5, size)
            if not fit(Weibull, Sample.from_times(np.minimum(lives, 110), lives < 110)).converged:
                sys.exit(f"The fit of {size} rows has no estimate")
        for rate in rates:
            unit = MarkovChain.from_transitions([("up", "down", rate), ("down", "up", 1.0)], initial="up", up=["up"])
            np.testing.assert_allclose(unit.availability(), 1 / (1 + rate), rtol=1e-12)

    work([10], [0.5])
    before = peak_bytes()
    work(range(20, 20 + 3 * FITS, 3), np.linspace(0.01, 0.1, CHAINS))
    return peak_bytes() - before
