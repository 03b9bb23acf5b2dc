"""Time and peak memory of a study as its replicates grow tenfold.

For the full size: `python -m experiments.benchmarks.long_study 10000000`.
"""

import multiprocessing
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from scipy import stats

from experiments.benchmarks._contest import Contest, peak_bytes
from jaxrel import Weibull
from jaxrel.data import TypeII
from jaxrel.inference import study

UNITS, FAILURES = 10, 7


def contests() -> Iterable[Contest]:
    """There is no peer, so this prints its own lines."""
    report(1_000_000)
    return ()


def report(most: int) -> None:
    """Each size runs in a fresh process, whose peak memory is then its own."""
    print(f"\nA study of Weibull fits with intervals: {UNITS} units, stopped at failure {FAILURES}")
    print(
        f"  {'replicates':>12}{'compile':>10}{'wall':>10}{'CPU':>10}{'wall a fit':>12}{'peak memory':>13}  shape bias"
    )
    biases = []
    for replicates in (most // 100, most // 10, most):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            once, wall, cpu, peak, bias, error = pool.submit(_measure, replicates).result()
        times = f"{once:8.1f} s{wall:8.2f} s{cpu:8.2f} s{1e6 * wall / replicates:9.2f} us"
        print(f"  {replicates:12,}{times}{peak / 1e6:10.0f} MB  {bias:.4f} ({error:.4f})", flush=True)
        biases.append((bias, error))
    if any(abs(bias - biases[-1][0]) > stats.norm.isf(1e-6) * error for bias, error in biases):
        sys.exit("The biases differ by more than their Monte Carlo errors allow")


def _measure(replicates: int) -> tuple[float, ...]:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    clocks: list[np.ndarray] = []

    def now() -> np.ndarray:
        return np.array([time.perf_counter(), time.process_time()])

    def note_first_block(done: int, total: int) -> None:
        if not clocks:
            clocks.append(now())

    start, law, scheme = now(), Weibull(1.5, 100.0), TypeII(UNITS, FAILURES)
    result = study(law, scheme, key=jax.random.key(0), replicates=replicates, progress=note_first_block)
    wall, cpu = now() - clocks[0]
    return (clocks[0] - start)[0], wall, cpu, peak_bytes(), result.bias["shape"], result.bias_error["shape"]


if __name__ == "__main__":
    report(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
