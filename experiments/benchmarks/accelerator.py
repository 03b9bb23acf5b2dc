"""Large batches and large chains on a GPU, against all the cores of the same machine. Without a GPU it does nothing.

`python -m experiments.benchmarks.accelerator` gives the memory and the kernels of the compiled programs instead.
"""

import re
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks._contest import Contest, Run
from experiments.benchmarks._own_laws import OwnWeibull
from experiments.benchmarks.chains import HORIZON, MOVES, TYPICAL_RATES, wearing
from experiments.benchmarks.workstation_cluster import cluster
from jaxrel import Distribution, Gamma, LogNormal, MarkovChain, Sample, Weibull, batch, data, fit_many
from jaxrel.inference import study

MANY, FEWER, UNITS = 2**20, 2**18, 100
CPU_SHARE = 8  # the CPU does only the first eighth of a batch

Work = Callable[[], Any]


@cache
def lives() -> tuple[np.ndarray, np.ndarray]:
    """Each unit has an end of its own, and a third outlive theirs."""
    life, end = np.random.default_rng(0).weibull(1.7, (2, MANY, UNITS)) * np.reshape([100.0, 150.0], (2, 1, 1))
    return np.minimum(life, end), life <= end


def estimates(family: type[Distribution], times: Any, failed: Any) -> list[jax.Array]:
    results = fit_many(family, Sample.from_times(times, failed))
    return [*results.params.values(), *results.stderr.values()]


def fits(family: type[Distribution], count: int) -> Work:
    return partial(estimates, family, *(jax.device_put(column[:count]) for column in lives()))


def fits_from_numpy(count: int) -> Work:
    return lambda: jax.device_get(estimates(Weibull, *(column[:count] for column in lives())))


def weibull_study(count: int) -> Work:
    """A study compiles at every call, which is left out by timing from the first progress to the last."""

    def work() -> float:
        marks: list[tuple[float, int]] = []
        study(
            Weibull(1.7, 100.0),
            data.TypeI(UNITS, 105.0),
            key=jax.random.key(0),
            replicates=count,
            progress=lambda done, _: marks.append((time.perf_counter(), done)),
        )
        start, done = next(mark for mark in marks if mark[1] >= count // 2)
        return (marks[-1][0] - start) / (count - done)

    return work


def curve(row: jax.Array) -> jax.Array:
    return wearing(row).availability(np.linspace(0, HORIZON, 100))


@jax.grad
def slopes_of_fifty(row: jax.Array) -> jax.Array:
    """Of availability plus reliability, for 49 units with one repairer."""
    moves = [move for k in range(49) for move in ((k, k + 1, (49 - k) * row[0]), (k + 1, k, row[12]))]
    chain, times = MarkovChain.from_transitions(moves, initial=0, up=range(49)), np.array([1.0, 30.0, 1000.0])
    return jnp.sum(chain.availability(times) + chain.reliability(times))


def chains(measure: Callable[[jax.Array], jax.Array], count: int) -> Work:
    rates = TYPICAL_RATES * 2 ** np.random.default_rng(0).uniform(-1, 1, (count, len(MOVES)))
    return partial(batch(measure), jax.device_put(rates))


def web(size: int, rate: Any = 1.0) -> MarkovChain:
    """No order of its states makes it banded."""
    moves = [(k, (step * k + 1) % size, each) for k in range(size) for step, each in ((1, rate), (7, 2.0), (43, 0.5))]
    return MarkovChain.from_transitions([move for move in moves if move[0] != move[1]], initial=0, up=range(9))


def dense(_: int) -> Work:
    return partial(jax.jit(MarkovChain.availability), web(2048))


def sparse(t: float | None, _: int) -> Work:
    chain = cluster(64)
    # An array that is placed on a device keeps the work there, and out of NumPy.
    return partial(jax.device_put(chain, jnp.zeros(()).device).unavailability, t)


def on(platform: str, prepare: Callable[[int], Work], count: int) -> Callable[[], Run]:
    """The time for one of `count` members, until the answers are ready on the device."""
    with jax.default_device(platform):
        work = prepare(count)

    def run() -> Run:
        with jax.default_device(platform):
            wall, cpu = time.perf_counter(), time.process_time()
            answers = jax.block_until_ready(work())
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        if isinstance(answers, float):  # the work has timed itself
            return Run(answers, answers * cpu / wall, np.ones((count, 1)))
        columns = [np.reshape(np.asarray(leaf), (count, -1)) for leaf in jax.tree.leaves(answers)]
        return Run(wall / count, cpu / count, np.hstack(columns))

    return run


def contests() -> Iterator[Contest]:
    if (platform := jax.default_backend()) == "cpu":
        print("\nThere is no accelerator to time.")
        return
    for title, prepare, count, tolerance in (
        (f"Weibull fits of {UNITS} units", partial(fits, Weibull), MANY, 1e-6),
        ("The same from NumPy and back", fits_from_numpy, MANY, 1e-6),
        ("A small batch of the same, on the device", partial(fits, Weibull), 20_000, 1e-6),
        ("Lognormal fits", partial(fits, LogNormal), MANY, 1e-6),
        ("Gamma fits", partial(fits, Gamma), FEWER, 1e-6),
        ("Fits of a Weibull law written with only logsf", partial(fits, OwnWeibull), FEWER, 1e-6),
        ("Replicates of a study of Weibull fits", weibull_study, 2 * MANY, None),
        ("Chains of 13 states at 100 even times", partial(chains, curve), FEWER, 1e-9),
        ("Gradients of a chain of 50 states at 3 uneven times", partial(chains, slopes_of_fifty), 2**15, 1e-6),
        ("The long run of a dense chain of 2,048 states", dense, 1, 1e-9),
        ("The long run of the cluster of 151,060 states", partial(sparse, None), 1, 1e-7),
        ("The same at t = 20", partial(sparse, 20.0), 1, 1e-9),
    ):
        peer = on("cpu", prepare, max(1, count // CPU_SHARE))
        yield Contest(f"{title}: {count:,}", on(platform, prepare, count), {"the CPU": peer}, {}, tolerance, rounds=3)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, float64. A kernel in a loop counts once.")
    row, rates = np.ones(UNITS), TYPICAL_RATES
    programs: dict[str, tuple[Callable[..., Any], Any, int]] = {
        "Weibull fits": (lambda row: estimates(Weibull, row[None], row[None] < 1), row, FEWER),
        "chains of 13 states": (curve, rates, FEWER),
        "gradients of 50 states": (slopes_of_fifty, rates, 8192),
        "dense long run of 2,048 states": (lambda rate: web(2048, rate).availability(), 1.0, 1),
        "curves of 4,900 states": (lambda rate: web(4900, rate).availability(1.0), 1.0, 4096),
        "curves of 5,100 states": (lambda rate: web(5100, rate).availability(1.0), 1.0, 4096),
    }
    for name, (fn, member, count) in programs.items():
        compiled = jax.jit(jax.vmap(fn)).lower(jax.ShapeDtypeStruct((count, *np.shape(member)), float)).compile()
        sizes: Any = compiled.memory_analysis()
        kernels = len(re.findall(r" (?:fusion|custom-call)\(", compiled.as_text() or ""))
        print(f"{name:32}{count:10,} members{sizes.temp_size_in_bytes / 2**30:8.2f} GiB{kernels:6} kernels", flush=True)


if __name__ == "__main__":
    main()
