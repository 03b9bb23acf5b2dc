"""The history of each asset by its age, whichever way the table gave it."""

import dataclasses
from typing import Self

import numpy as np


@dataclasses.dataclass(frozen=True)
class History:
    """The failures of the assets, and where their observation ends.

    An asset counts as another unit after planned work, which renews it, and after a stretch that nobody observed.

    Attributes:
        rows: The row of the table that each comes from.
        keywords: Those of `EventHistories.from_rows`.
        notes: What was assumed.
        groups: The label of each in the column `by`.
    """

    rows: np.ndarray
    keywords: dict[str, np.ndarray]
    notes: list[str]
    groups: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        first: np.ndarray,
        start: np.ndarray,
        stop: np.ndarray,
        failed: np.ndarray,
        planned: np.ndarray,
    ) -> Self:
        """From stretches of age in the order of their assets and then of time. `planned` ones end in a renewal."""
        renewed = ~first & np.roll(planned & ~failed, 1)
        resumed = ~first & (start != np.roll(stop, 1))
        begins = first | renewed | resumed
        unit, last = np.cumsum(begins) - 1, np.roll(begins, -1)
        origin = np.where(renewed, np.roll(stop, 1), 0.0)[latest(first | renewed)]
        time, entry = stop - origin, (start - origin)[begins][unit]
        at_once = failed & (time <= entry)
        remarks = {
            "Planned work is taken to renew its asset, which then counts as a new unit of age 0": renewed,
            "An asset counts as another unit after a stretch that was not observed": resumed,
            "A failure at the very start of observation is left out of the histories": at_once,
            "In the histories, a suspension that is no planned work leaves its asset as it was": ~failed & ~last,
        }
        notes = [f"{text} ({_times(int(found.sum()))})." for text, found in remarks.items() if found.any()]
        kept = (failed | last) & (time > entry)
        keywords = {"unit": unit, "time": time, "event": failed.astype(int), "entry": entry}
        return cls(rows[kept], {name: column[kept] for name, column in keywords.items()}, notes)


def latest(marked: np.ndarray) -> np.ndarray:
    """For each row, the position of the last one up to it that is marked."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
