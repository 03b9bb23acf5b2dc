"""The exact choice of one option from each stage that makes one sum least while others stay within limits."""

import numpy as np

MOST_PARTIAL = 200_000
# Sums that differ by less than this share are equal, so that three units at 0.1 fit a budget of 0.3.
ROUNDING = 1e-13
_BEAM = 200


def best_choice(stages: list[np.ndarray], limits: np.ndarray) -> np.ndarray | None:
    """The index of an option for each stage, or None if no choice is within the limits.

    Each stage has a row for each option: its part of the objective, then of each limited sum. None is negative, so all
    sums keep their relative accuracy, and no absolute tolerance enters. A narrow search gives a bound for the full one.
    """
    limits = limits * (1 + ROUNDING)
    prices = _prices(stages, limits)
    rough = _search(stages, limits, prices, np.inf, _BEAM)
    ceiling = np.inf if rough is None else sum(stage[index, 0] for stage, index in zip(stages, rough, strict=True))
    return _search(stages, limits, prices, ceiling, None)


def _prices(stages: list[np.ndarray], limits: np.ndarray) -> np.ndarray:
    """Lagrange multipliers, by ascent on each in turn. Any give a true bound, and good ones a tight one."""
    prices = np.zeros(len(limits))
    size = sum(stage[:, 0].max() for stage in stages)
    for column in [*np.flatnonzero(limits > 0)] * 3:
        low, high = -600.0, 40.0
        for _ in range(30):
            middle = (low + high) / 2
            with np.errstate(over="ignore", invalid="ignore"):
                prices[column] = min(size / limits[column] * np.exp(middle), 1e300 / max(limits[column], 1.0))
                used = sum(stage[np.argmin(stage[:, 0] + stage[:, 1:] @ prices), 1 + column] for stage in stages)
            low, high = (middle, high) if used > limits[column] else (low, middle)
    return prices


def _search(
    stages: list[np.ndarray], limits: np.ndarray, prices: np.ndarray, ceiling: float, beam: int | None
) -> np.ndarray | None:
    """Dynamic programming over partial sums, less those that cannot be completed, cannot win, or are dominated."""
    least = np.array([[*stage.min(axis=0), np.min(stage[:, 0] + stage[:, 1:] @ prices)] for stage in stages])
    to_come = np.cumsum(np.vstack([np.zeros(least.shape[1]), least[:0:-1]]), axis=0)[::-1]
    sums, choices = np.zeros((1, len(limits) + 1)), np.zeros((1, 0), int)
    for stage, rest in zip(stages, to_come, strict=True):
        found = []
        for option, row in enumerate(stage):
            new = sums + row
            priced = new[:, 0] + new[:, 1:] @ prices + rest[-1]
            # The bound is a difference, so it is lowered by far more than its rounding.
            bound = np.maximum(priced * (1 - 1e-10) - limits @ prices, (new[:, 0] + rest[0]) * (1 - 1e-10))
            alive = np.flatnonzero((new[:, 1:] + rest[1:-1] <= limits).all(axis=1) & (bound <= ceiling))
            found.append((alive, np.full(len(alive), option), bound[alive]))
        parents, options, bounds = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(parents):
            return None
        sums = sums[parents] + stage[options]
        kept = np.argsort(bounds)[:beam] if beam else _undominated(sums)
        sums, choices = sums[kept], np.column_stack([choices[parents[kept]], options[kept]])
    tied = np.flatnonzero(sums[:, 0] <= sums[:, 0].min() * (1 + ROUNDING))
    return choices[tied[np.lexsort(sums[tied, :0:-1].T)[0]]]


def _undominated(sums: np.ndarray) -> np.ndarray:
    """The rows that no other matches or beats in every column."""
    order = np.lexsort(sums.T[::-1])
    rest = sums[order, 1:]
    if rest.shape[1] == 1:
        return order[np.append(True, rest[1:, 0] < np.minimum.accumulate(rest[:-1, 0]))]
    if len(sums) > MOST_PARTIAL:
        raise ValueError(
            f"an exact allocation must compare over {MOST_PARTIAL:,} partial designs here: narrow least and most, "
            "drop a budget, or use a greedy rule"
        )
    kept = np.zeros(0, int)
    for start in range(0, len(rest), 256):
        block = np.arange(start, min(start + 256, len(rest)))
        rivals = np.concatenate([kept, block])
        beaten = rivals < block[:, None]
        for column in rest.T:
            beaten &= column[rivals] <= column[block, None]
        kept = np.concatenate([kept, block[~beaten.any(axis=1)]])
    return order[kept]
