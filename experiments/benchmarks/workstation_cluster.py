"""The workstation cluster of Haverkort, Hermanns and Katoen (2000): accuracy, time and memory of the sparse path.

Usage: python workstation_cluster.py [N], where N, the workstations on each side, is 2, 16, 32 or 64.

The last four reference values are from the Quantitative Verification Benchmark Set (qcomp.org, CC-BY 4.0). The
long-run ones come from a separate Gauss-Seidel solution.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import jax
import numpy as np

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


def main(size: int) -> int:
    jax.config.update("jax_enable_x64", True)
    start = time.process_time()
    full = (size, size, 1, 1, 1, IDLE)
    chain = MarkovChain.from_rules(full, partial(moves, full), up=partial(serves, 3 * size // 4))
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
