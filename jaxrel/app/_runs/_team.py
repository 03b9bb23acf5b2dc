"""Getting the chunks of a job done: from disk, by this process, or by the others of a distributed run.

Processes exchange messages through JAX's coordinator, and need no common disk.
"""

import itertools
import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import jax

from jaxrel.app._errors import InputError, Stopped
from jaxrel.app._output._output import Record
from jaxrel.app._runs import _jax_client, _launch
from jaxrel.app._runs._checkpoint import Checkpoint, decode, encode
from jaxrel.numerics.internal import Arrays, Chunk, Report

_TIMEOUT_VARIABLE = "JAXREL_PEER_TIMEOUT"
_PART_BYTES = 2**21  # within the least limit that gRPC sets on a message
_LONGEST_PAUSE = 0.25
_PAUSE = 0.02


class PeerError(InputError):
    """Another process has failed."""


@dataclass(frozen=True)
class Team:
    """This process, as number `rank` of `size`. The one of rank 0 leads, and alone writes."""

    client: Any  # JAX does not publish its type
    rank: int
    size: int

    def post(self, topic: str, content: object) -> None:
        """Leave a small message of JSON for the others."""
        self.client.key_value_set(f"jaxrel/{topic}/{self.rank}", json.dumps(content))

    def posted(self, topic: str) -> dict[int, Any]:
        """The messages on a topic so far, by rank."""
        found = self.client.key_value_dir_get(f"jaxrel/{topic}/")
        return {int(key.rpartition("/")[2]): json.loads(text) for key, text in found}

    def wait(self, topic: str, count: int = 1) -> dict[int, Any]:
        """The messages on a topic, once `count` processes have left one."""
        pause = 0.005
        while len(found := self.posted(topic)) < count:
            self.check()
            time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
        return found

    def check(self) -> None:
        """Stop if another process has."""
        for rank, cause in sorted(self.posted("failed").items()):
            raise PeerError(f"process {rank} ended: {cause}")

    def ticket(self, topic: str) -> int:
        """0, 1, 2 and so on, each to one process alone."""
        return self.client.key_value_increment(f"jaxrel/{topic}", 1) - 1

    def send(self, topic: str, number: int, content: bytes) -> None:
        """Leave bytes of any length for the leader."""
        starts = range(0, len(content), _PART_BYTES)
        for part, start in enumerate(starts):
            key = f"jaxrel/{topic}/parts/{number}/{part}"
            self.client.key_value_set_bytes(key, content[start : start + _PART_BYTES])
        self.client.key_value_set(f"jaxrel/{topic}/sent/{number}", str(len(starts)))

    def receive(self, topic: str) -> Iterator[tuple[int, bytes]]:
        """Take what has been sent so far, which frees the coordinator's memory."""
        for number, parts in self.posted(f"{topic}/sent").items():
            keys = [f"jaxrel/{topic}/parts/{number}/{part}" for part in range(parts)]
            content = b"".join(self.client.key_value_try_get_bytes(key) for key in keys)
            for key in (*keys, f"jaxrel/{topic}/sent/{number}"):
                self.client.key_value_delete(key)
            yield number, content


@contextmanager
def join(distributed: bool, coordinator: str | None, processes: int | None, rank: int | None) -> Iterator[Team | None]:
    """The team that the options ask for, if any. A failure inside is told to the others, which then stop too."""
    if (options := _launch.options(distributed, coordinator, processes, rank)) is None:
        yield None
        return
    team = _connect(options)
    try:
        yield team
    except PeerError:
        raise
    except BaseException as error:
        with suppress(jax.errors.JaxRuntimeError):  # the coordinator may be what failed
            team.post("failed", str(error) if isinstance(error, InputError | Stopped) else repr(error))
        raise
    finally:
        with suppress(jax.errors.JaxRuntimeError):
            jax.distributed.shutdown()


def _connect(options: Record) -> Team:
    _jax_client.check()
    patience = os.environ.get(_TIMEOUT_VARIABLE, "300")
    if not patience.isdecimal() or int(patience) < 1:
        raise InputError(f"{_TIMEOUT_VARIABLE}: expected a whole number of seconds, got {patience!r}")
    timeouts = ("initialization_timeout", "heartbeat_timeout_seconds", "shutdown_timeout_seconds")
    # No array crosses processes, so collectives would only open ports. The pre-emption service would swallow SIGTERM.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(**options, **dict.fromkeys(timeouts, int(patience)))  # type: ignore[arg-type]
    except (ValueError, RuntimeError) as error:
        advice = "" if options else " Where JAX detects no cluster, give --coordinator, --processes and --rank."
        raise InputError(f"--distributed: the processes cannot be joined: {error}{advice}") from None
    return Team(*_jax_client.connection())


class ShareDone(Exception):
    """A process that does not lead has no more to do for this job."""


@dataclass
class Leader:
    """Gathers every chunk and keeps each as it arrives. `counts` says where they came from."""

    checkpoint: Checkpoint
    team: Team | None = None
    topic: str = ""
    counts: Counter[str] = field(default_factory=Counter)

    def __call__(self, chunks: Sequence[Chunk], progress: Report | None) -> list[Arrays]:
        kept = (self.checkpoint.read(chunk.name) for chunk in chunks)
        found = {index: arrays for index, arrays in enumerate(kept) if arrays is not None}
        pending = [index for index in range(len(chunks)) if index not in found]
        total, finished = sum(chunk.size for chunk in chunks), sum(chunks[index].size for index in found)
        self.counts.update(resumed=len(found), here=0, elsewhere=0)

        def keep(index: int, arrays: Arrays, source: str) -> None:
            nonlocal finished
            self.checkpoint.keep(chunks[index].name, arrays)
            found[index] = arrays
            finished += chunks[index].size
            self.counts[source] += 1

        def poll(done: int = 0, _: int = 0) -> None:
            if self.team:
                for index, archive in self.team.receive(self.topic):
                    keep(index, decode(archive), "elsewhere")
                self.team.check()
            if progress:
                progress(finished + done, total)

        if self.team:
            self.team.post(f"{self.topic}/pending", pending)
        for index in _share(self.team, self.topic, pending) if self.team else pending:
            keep(index, chunks[index].compute(poll), "here")
        poll()
        while len(found) < len(chunks):
            time.sleep(_PAUSE)
            poll()
        return [found[index] for index in range(len(chunks))]


@dataclass(frozen=True)
class Follower:
    """Computes chunks and sends them to the leader."""

    team: Team
    topic: str

    def __call__(self, chunks: Sequence[Chunk], progress: Report | None) -> list[Arrays]:
        for index in _share(self.team, self.topic, self.team.wait(f"{self.topic}/pending")[0]):
            self.team.send(self.topic, index, encode(chunks[index].compute(lambda done, size: self.team.check())))
        raise ShareDone


def _share(team: Team, topic: str, pending: Sequence[int]) -> Iterator[int]:
    """A chunk by rank, and then whichever is next, so that a faster machine does more."""
    tickets = (team.size + team.ticket(f"{topic}/tickets") for _ in itertools.count())
    for place in itertools.chain([team.rank], tickets):
        if place >= len(pending):
            return
        yield pending[place]
