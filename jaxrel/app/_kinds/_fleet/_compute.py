"""The `fleet` kind: read the histories of repairable assets, and give what `analyse_fleet` finds."""

import warnings

import jax
import numpy as np

from jaxrel.app._errors import InputError, as_input_error
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fleet._present import present
from jaxrel.app._kinds._fleet._schema import FleetConfig
from jaxrel.app._output._output import Progress
from jaxrel.app._output._terminal import LaidOut, paragraphs
from jaxrel.app._tables._grid import quoted
from jaxrel.app._tables._lifetimes import LifetimeTable, not_read, read_with_remarks
from jaxrel.regression import EventHistories, analyse_fleet


def run(config: FleetConfig, progress: Progress) -> LaidOut:
    """Read the histories, analyse them, and lay out the findings."""
    with as_input_error():
        histories, unit, read = _from_table(config) if config.data else (_as_written(config), config.unit, [])
        analysis = analyse_fleet(histories, config.dist.model, level=config.level, key=jax.random.key(config.seed))
    part = present(histories, analysis, unit=unit, at=config.at, plot=config.plot)
    return LaidOut(
        lead=part.lead,
        values=part.values,
        tables=part.tables,
        figures=part.figures,
        notes=[*read, *part.notes],
        headline=[name for name in part.tables if name not in part.long],
        blocks=[paragraphs(read), part.text],
    )


def _as_written(config: FleetConfig) -> EventHistories:
    rows = [
        (name, age, event, own.entry)
        for name, own in config.histories.items()
        for event, ages in ((1, own.failures), (0, [] if own.end is None else [own.end]))
        for age in ages
    ]
    unit, time, event, entry = zip(*rows, strict=True)
    return EventHistories.from_rows(unit=unit, time=time, event=event, entry=entry)


def _from_table(config: FleetConfig) -> tuple[EventHistories, str | None, list[str]]:
    """The histories, the unit of their ages, and how they were read."""
    table, remarks = read_with_remarks(config.data, config)
    if table._history is None and remarks.unread:
        raise InputError(
            f"asset: missing; expected the column that names the assets, which may be among {quoted(remarks.unread)}. "
            "If all rows are of a single system, list those columns under `ignore`"
        )
    for doubt in [*remarks.doubts, *not_read(remarks.unread)]:
        warnings.warn(f"{config.data}: {doubt}", stacklevel=2)
    # The last line counts lives, and another says that they are renewed, which is here the very question.
    read = [line[:1].upper() + line[1:] for line in table.summary[:-1] if "as good as new" not in line]
    if table._history is None:
        return _single_system(table), table.unit, [*read, "With no `asset`, the times are the ages of a single system"]
    return EventHistories.from_rows(**table._history.keywords), table.unit, [*read, *table._history.notes]


def _single_system(table: LifetimeTable) -> EventHistories:
    age, upper, count = map(np.asarray, (table.sample.lower, table.sample.upper, table.sample.count))
    failed = upper < np.inf
    if table.columns.keys() & {"start", "end", "entry", "lower"} or (age != upper)[failed].any() or (~failed).sum() > 1:
        raise InputError(
            "asset: missing; expected the column that names the assets. A table without one must hold the age of a "
            "single system at each failure, and at most one suspension, at which observation ended"
        )
    if (np.diff(age) < 0).any():
        raise InputError(
            "the times do not rise, so they may be those between failures; expected the age of the system at each "
            "failure, in order, or `asset`, the column that names the assets"
        )
    return EventHistories.from_rows(time=age[count > 0], event=(count * failed)[count > 0])


KIND = Kind(FleetConfig, run)
