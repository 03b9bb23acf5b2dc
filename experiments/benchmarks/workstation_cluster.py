"""The workstation cluster of Haverkort, Hermanns and Katoen (2000): accuracy, time and memory of the sparse path.

`contests` times it against Storm, and against a smaller copy of itself. For six measures with their reference values
and the peak memory, run `python -m experiments.benchmarks.workstation_cluster [N]`, where N, the workstations on each
side, is 2, 16, 32 or 64.

The last four reference values are from the Quantitative Verification Benchmark Set (qcomp.org, CC-BY 4.0). The
long-run ones come from a separate Gauss-Seidel solution.
"""

import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast
from unittest import mock

import jax
import numpy as np

from experiments.benchmarks._contest import Contest, Run, timed
from experiments.benchmarks._storm import Solver, load_storm, parse
from jaxrel import MarkovChain

# The working units among the left and right workstations, the two switches and the backbone; then the repairer's job.
State = tuple[int, ...]
IDLE = -1
FAILURE = (1 / 500, 1 / 500, 1 / 4000, 1 / 4000, 1 / 5000)
REPAIR = (2.0, 2.0, 0.25, 0.25, 0.125)
PICK_UP = 10.0
REFERENCES = {
    2: (3.84664376e-5, 2.33982336e-6, 2.201599927e-6, 1.158395575e-3, 4.659192406e-3, 17.36977828),
    16: (3.54911140e-4, 2.11264822e-6, 1.991721308e-6, 1.040951489e-3, 4.207094509e-3, 129.1897765),
    32: (7.16631570e-4, 2.09335522e-6, 1.993482081e-6, 1.033611741e-3, 4.169395852e-3, 256.9705207),
    64: (1.29721929e-3, 2.11843351e-6, 2.019270278e-6, 1.044539673e-3, 4.21944377e-3, 512.4818415),
}


def moves(full: State, state: State) -> Iterator[tuple[State, float]]:
    job = state[5]
    for group, working in enumerate(state[:5]):
        if working:
            yield (*state[:group], working - 1, *state[group + 1 :]), working * FAILURE[group]
        if job == IDLE and working < full[group]:
            yield (*state[:5], group), PICK_UP
        if job == group:
            yield (*state[:group], working + 1, *state[group + 1 : 5], IDLE), REPAIR[group]


def serves(level: int, state: State) -> bool:
    left, right, left_switch, right_switch, backbone, _ = state
    return (
        max(left * left_switch, right * right_switch, (left + right) * left_switch * right_switch * backbone) >= level
    )


def cluster(size: int) -> MarkovChain:
    """It is up while it gives minimum service."""
    full = (size, size, 1, 1, 1, IDLE)
    return MarkovChain.from_rules(partial(moves, full), initial=full, up=partial(serves, 3 * size // 4))


def in_prism(size: int) -> str:
    """The same rules in Storm's input language."""
    lines = ["ctmc", "module cluster", "job : [0..5] init 5;"]
    groups = dict(zip(("left", "right", "left_switch", "right_switch", "backbone"), (size, size, 1, 1, 1), strict=True))
    lines += [f"{name} : [0..{full}] init {full};" for name, full in groups.items()]
    for job, (name, full) in enumerate(groups.items()):
        lines += [
            f"<> {name} > 0 -> {name} * {FAILURE[job]} : ({name}' = {name} - 1);",
            f"<> job = 5 & {name} < {full} -> {PICK_UP} : (job' = {job});",
            f"<> job = {job} & {name} < {full} -> {REPAIR[job]} : ({name}' = {name} + 1) & (job' = 5);",
        ]
    joined = "(left + right) * left_switch * right_switch * backbone"
    down = f'label "down" = max(left * left_switch, right * right_switch, {joined}) < {3 * size // 4};'
    return "\n".join([*lines, "endmodule", down])


def _compiled(work: Callable[[], jax.Array]) -> Run:
    """The first calls of a small chain would otherwise run in NumPy, and flatter the large one."""
    with mock.patch.dict(os.environ, JAXREL_ALWAYS_COMPILE="1"):
        return timed(work)


def contests() -> Iterator[Contest]:
    """Building is left out on both sides."""
    chain, tenth = cluster(64), cluster(20)
    yield Contest(
        f"Unavailability at 20 h of a cluster of {len(chain.states):,} states, and of one a tenth the size",
        partial(_compiled, partial(chain.unavailability, 20.0)),
        {f"{len(tenth.states):,} states": partial(_compiled, partial(tenth.unavailability, 20.0))},
        tolerance=None,
        rounds=3,
    )
    yield Contest(
        "Long-run unavailability of the same two",
        partial(_compiled, chain.unavailability),
        {f"{len(tenth.states):,} states": partial(_compiled, tenth.unavailability)},
        {f"{len(tenth.states):,} states": 1 / 12},
        tolerance=None,
        rounds=9,
    )
    program, queries = parse(in_prism(64), 'P=? [F[20,20] "down"]; S=? ["down"]')
    model = load_storm().build_model(program, queries)
    jax.clear_caches()  # so that compile times are real
    for title, t, query in zip(
        ("Unavailability at 20 h", "Long-run unavailability"), (20.0, None), queries, strict=True
    ):
        yield Contest(
            f"{title} of the workstation cluster with N = 64",
            partial(_compiled, partial(chain.unavailability, t)),
            {"Storm": partial(timed, partial(Solver(query), model))},
            {"Storm": 1 / 2},
            tolerance=1e-5,  # Storm stops at 1e-6 by its own estimate
            rounds=3,
        )


def main(size: int) -> int:
    jax.config.update("jax_enable_x64", True)
    start = time.process_time()
    chain = cluster(size)
    print(f"{len(chain.states)} states and {len(chain.rates)} transitions in {time.process_time() - start:.1f} CPU s")
    states = cast("tuple[State, ...]", chain.states)
    below_premium = np.array([not serves(size, state) for state in states], np.float64)
    below_minimum = np.array([not serves(3 * size // 4, state) for state in states], np.float64)
    repairs = np.array([0 if state[5] == IDLE else REPAIR[state[5]] for state in states])
    measures: dict[str, Callable[[], jax.Array]] = {
        "long-run P(not premium)": lambda: chain.reward(states=below_premium),
        "long-run P(not minimum)": chain.unavailability,
        "P(not minimum at 20)": lambda: chain.unavailability(20.0),
        "P(minimum lost by 2000)": lambda: chain.unreliability(2000.0),
        "hours below minimum by 2000": lambda: chain.accumulated_reward(2000.0, states=below_minimum),
        "repairs by 2000": lambda: chain.accumulated_reward(2000.0, states=repairs),
    }
    errors = []
    for (name, measure), reference in zip(measures.items(), REFERENCES[size], strict=True):
        start = time.process_time()
        value = float(measure())
        errors.append(abs(value / reference - 1))
        print(f"{name:28} {value:.9e}  off by {errors[-1]:.0e}  {time.process_time() - start:.1f} CPU s", flush=True)
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")
    return int(not all(error <= 1e-6 for error in errors))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 64))
