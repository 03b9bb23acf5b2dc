"""Time jaxrel and its peers in turns, and check that their answers agree."""

import dataclasses
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Run(NamedTuple):
    """Seconds for one item of work, and a row of answers for each item done."""

    wall: float
    cpu: float
    answers: np.ndarray


class MissingPeerError(Exception):
    """A peer is not installed. The message says how to get it."""


def timed(work: Callable[[], Any]) -> Run:
    """Run `work`, which returns a row of answers for each item. A slow peer may do only the first few items."""
    wall, cpu = time.perf_counter(), time.process_time()
    answers = np.atleast_2d(np.asarray(work()))
    return Run((time.perf_counter() - wall) / len(answers), (time.process_time() - cpu) / len(answers), answers)


@dataclasses.dataclass(frozen=True)
class Contest:
    """One piece of work. `reach` is the least wanted ratio of a peer's time to jaxrel's, by peer."""

    title: str
    ours: Callable[[], Run]
    peers: Mapping[str, Callable[[], Run]]
    reach: Mapping[str, float] = dataclasses.field(default_factory=dict)
    # The largest relative difference, for all peers or by peer. None where the two do different work.
    tolerance: float | Mapping[str, float] | None = 1e-6
    rounds: int = 5


def hold(contest: Contest) -> bool:
    """Print the medians of the rounds, and say whether every peer agreed."""
    first = contest.ours()
    programs = {"jaxrel": contest.ours, **contest.peers}
    rounds = [{name: program() for name, program in programs.items()} for _ in range(contest.rounds)]
    wall, cpu = (
        {name: statistics.median(getattr(runs[name], clock) for runs in rounds) for name in programs}
        for clock in ("wall", "cpu")
    )
    print(f"\n{contest.title}")
    print(f"  {'':28}{'wall':>11}{'CPU':>11}{'/ jaxrel':>10}{'reach':>14}{'difference':>12}")
    agreed = bool(np.isfinite(first.answers).all())
    for name in programs:
        ratio, reach = wall[name] / wall["jaxrel"], contest.reach.get(name)
        verdict = "" if reach is None else f"{reach:.3g} {'met' if ratio >= reach else 'missed'}"
        line = f"  {name:28}{_duration(wall[name]):>11}{_duration(cpu[name]):>11}{ratio:10.2f}{verdict:>14}"
        tolerance = contest.tolerance.get(name) if isinstance(contest.tolerance, Mapping) else contest.tolerance
        if tolerance is not None:
            difference = _difference(rounds[-1][name].answers, first.answers)
            agreed &= bool(difference <= tolerance)
            line += f"{difference:12.1e}{'' if difference <= tolerance else ' DIFFERS'}"
        print(line)
    once = max(0.0, first.wall - wall["jaxrel"]) * len(first.answers)
    print(f"  jaxrel's tracing and compilation, once: {once:.1f} s", flush=True)
    return agreed


def peak_bytes() -> int:
    if sys.platform == "linux":  # here getrusage would include the peak of the parent
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _difference(answers: np.ndarray, ours: np.ndarray) -> float:
    ours = ours[: len(answers)]
    return float(np.max(np.abs(answers - ours) / np.where(ours == 0, 1.0, np.abs(ours))))


def _duration(seconds: float) -> str:
    unit, size = ("s", 1.0) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("us", 1e-6)
    return f"{seconds / size:.3g} {unit}"
