"""The records of a `system` run, read together: what each table says alone may not agree with the others."""

import itertools
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit._data import row_counts
from jaxrel.app._kinds._fit._words import series
from jaxrel.app._kinds._system._schema import RecordedLaw, SystemConfig
from jaxrel.app._tables._cells._numbers import SECONDS
from jaxrel.app._tables._lifetimes import not_read, read_with_remarks
from jaxrel.app._tables._words import words
from jaxrel.data import Sample

_OPERATING = re.compile(r"\b(run|running|runtime|op|operating|operation|flight|engine|meter)\b|betrieb|laufzeit")
# Lines of a table's summary that the terminal gives elsewhere, or that seldom bear on the result.
_ROUTINE = re.compile(r"read as |sheets not read|lifetimes are in |[\d,]+ rows?: ")


@dataclass(frozen=True)
class Reading:
    """The records of one law, and how they were read. `table` is empty for those written in the config."""

    sample: Sample
    unit: str | None
    table: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, law: RecordedLaw) -> Self:
        if law.data is None:
            event = [1] * len(law.times) + [0] * len(law.running)
            return cls(Sample.from_times([*law.times, *law.running], event), law.unit)
        found, remarks = read_with_remarks(law.data, law)
        table = str(law.data) + (f", sheet {law.sheet}" if law.sheet else "")
        return cls(found.sample, found.unit, table, found.columns, found.summary, remarks.doubts, remarks.unread)

    def brief(self) -> str:
        """What a user should check of the summary."""
        lines = [line for line in self.summary if not _ROUTINE.match(line) and line not in self.doubts]
        return "; ".join(re.sub("^(columns|marks): ", "", line) for line in lines)

    def status(self) -> str | None:
        """The header of the column that marks some of these times as unfinished."""
        running = row_counts(self.sample)["suspensions"].any()
        return self.columns.get("event", self.columns.get("censored")) if running else None

    def timed_by(self) -> str:
        """The header of the column in which the times end."""
        return next((self.columns[role] for role in ("time", "upper", "end") if role in self.columns), "")


def read_laws(config: SystemConfig) -> dict[str, Reading]:
    """The records of each law that has some. A column that another law reads is no cause for a warning."""
    readings = {}
    for name, law in config.fitted().items():
        try:
            readings[name] = Reading.of(law)
        except InputError as error:
            raise InputError(f"laws.{name}: {error}") from None
    for table in dict.fromkeys(reading.table for reading in readings.values() if reading.table):
        own = {name: reading for name, reading in readings.items() if reading.table == table}
        _check_statuses(own)
        first, *others = own.values()
        unread = [header for header in first.unread if all(header in other.unread for other in others)]
        for doubt in [*(doubt for reading in own.values() for doubt in reading.doubts), *not_read(unread)]:
            warnings.warn(f"{table}: {doubt}", stacklevel=2)
    return readings


def _check_statuses(readings: Mapping[str, Reading]) -> None:
    """One status cannot tell of two different times on a row."""
    for (name, one), (other_name, other) in itertools.combinations(readings.items(), 2):
        if (status := one.status()) and status == other.status() and one.timed_by() != other.timed_by():
            raise InputError(
                f"laws: {name} and {other_name} both take {status!r} as their status, so it would mark times in both "
                f"{one.timed_by()!r} and {other.timed_by()!r} as unfinished. For the repair times, give "
                f"`ignore: [{status!r}]` and `skip_empty: true`, and leave the time empty where there was no repair"
            )


def common_unit(config: SystemConfig, readings: Mapping[str, Reading]) -> tuple[str | None, list[str]]:
    """The one unit of time that the laws state, and a sentence on what is taken to be in it too."""
    laws = {name: law for name, law in config.laws.items() if name in readings or name in config.laws_used()}
    units = {name: readings[name].unit if name in readings else law.unit for name, law in laws.items()}
    stated = {name: unit for name, unit in units.items() if unit}
    dated = [name for name, reading in readings.items() if "end" in reading.columns]
    operating = [n for n, own in readings.items() if n not in dated and _OPERATING.search(words(own.timed_by()))]
    calendar = ""
    if dated and operating:
        calendar = (
            f"dates give calendar time for {series(dated)}, but {readings[operating[0]].timed_by()!r} is operating "
            f"time for {operating[0]}: these agree only for units that run round the clock"
        )
    if len(set(stated.values())) > 1:
        raise InputError(_mixed(config, readings, stated, dated) + f". Also, {calendar}" * bool(calendar))
    if calendar:
        warnings.warn(calendar, stacklevel=2)
    if not stated:
        return config.unit, []
    name, unit = next(iter(stated.items()))
    if config.unit == unit:
        return unit, []
    if config.unit:
        remedy = f"; give it `unit: {config.unit}` to count its dates so" * (name in dated and config.unit in SECONDS)
        raise InputError(
            f"unit: expected {unit}, the unit of {name}, since nothing is converted; got {config.unit!r}{remedy}"
        )
    assumed = [name for name in units if name not in stated]
    assumed += ["the rates"] * any(clock not in laws for _, _, clock in config.transitions)
    if all(name in dated and laws[name].unit is None for name in stated) and (assumed or config.times):
        warnings.warn(
            f"the dates of {series(list(stated))} are counted in days by default, so {series(assumed or ['`times`'])} "
            "must be in days too; give `unit: days` beside the dates if that is so, or else, say, `unit: hours`",
            stacklevel=2,
        )
    return unit, [f"Taken to be in {unit} too, since nothing states their unit: {series(assumed)}."] if assumed else []


def _mixed(config: SystemConfig, readings: Mapping[str, Reading], stated: Mapping[str, str], dated: list[str]) -> str:
    def source(name: str) -> str:
        if config.laws[name].unit:
            return "by its `unit`"
        return "the default for dates" if name in dated else f"column {readings[name].timed_by()!r}"

    first_of = {unit: name for name, unit in reversed(list(stated.items()))}
    found = series([f"{name} is in {unit} ({source(name)})" for name, unit in stated.items() if first_of[unit] == name])
    fixed = {unit for name, unit in stated.items() if name not in dated}
    remedy = "Plain numbers are never converted, so convert them, and their header, to one unit"
    target = fixed.pop() if len(fixed) == 1 else None if fixed else next(iter(stated.values()))
    if target in SECONDS:
        remedy = f"Give {series([name for name in dated if stated[name] != target])} `unit: {target}`"
    return f"laws: expected one unit of time, but {found}. {remedy}"
