"""Getting the chunks of a job done: from disk, by this process, or by the others of its team."""

import itertools
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from jaxrel.app._runs._checkpoint import Checkpoint, decode, encode
from jaxrel.app._runs._team import Team
from jaxrel.numerics.internal import Arrays, Chunk, Report

_PAUSE = 0.02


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

        def attend(done: int = 0, _: int = 0) -> None:
            if self.team:
                for index, archive in self.team.receive(self.topic):
                    keep(index, decode(archive), "elsewhere")
                self.team.check()
            if progress:
                progress(finished + done, total)

        if self.team:
            self.team.post(f"{self.topic}/pending", pending)
        for index in _share(self.team, self.topic, pending) if self.team else pending:
            keep(index, chunks[index].compute(attend), "here")
        attend()
        while len(found) < len(chunks):
            time.sleep(_PAUSE)
            attend()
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
