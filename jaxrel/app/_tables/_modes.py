"""Failure modes: the column that names them, and a column that looks like one."""

import dataclasses
import difflib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxrel.app._errors import InputError, counted, unknown
from jaxrel.app._tables._cells._marks import read_labels
from jaxrel.app._tables._ends import Ends
from jaxrel.app._tables._grid import Column, Remarks, quoted, row_list
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import FAILED, MISSING, NO, PLANNED, SUSPENDED, YES, is_numeric, mark_of, words
from jaxrel.data.internal import MOST_CAUSES

UNKNOWN = "(unknown)"
_NO_MODE = MISSING | {"0", "--", "\u2013", "\u2014", "nil", "n.a", "not applicable", "no", "keine"}
_RUNNING = SUSPENDED | {"no fault", "no fault found", "nff", "cens", "censor", "still in service", "still working"}
_NAMES_A_MODE = re.compile(
    r"\b(fail(ure|ed)?|fault|damage|defect|breakdown) ?(mode|cause|code|type|mechanism|reason|category|class)s?\b"
    r"|\b(mode|cause|type|reason|mechanism)s? (of|for) (failure|death)|^(root )?causes?( code)?$|^fm$"
    r"|^fail(ed|ing) (part|component|item)|(ausfall|fehler|schadens)(art|ursache|bild|modus)|^ursache$"
    r"|mode de (defaillance|panne)|modo de fall[ao]"
)
_MAY_NAME_A_MODE = re.compile(r"^(modes?|mechanism|fault|defect|problem( code)?|(removal )?reason( for removal)?)$")


def _spelling(cell: str) -> str:
    """A mode in the form in which its spellings are compared."""
    return mark_of(cell).replace(" ", "")


@dataclasses.dataclass(frozen=True)
class Modes:
    """The mode that each row names, in one spelling, or an empty text. `running` rows say that they did not fail."""

    column: Column
    names: np.ndarray
    running: np.ndarray

    @classmethod
    def of(cls, column: Column, options: TableOptions, remarks: Remarks) -> Self:
        read_labels(column, remarks, "failure mode", blank=True, any_case=True)
        running = (_RUNNING | set(map(mark_of, options.suspended))) - set(map(mark_of, options.failed))
        none = (_NO_MODE | running) - set(map(mark_of, options.failed))
        spellings: dict[str, list[str]] = {}
        for cell, _ in Counter(column.cells.tolist()).most_common():
            if mark_of(cell) not in none:
                spellings.setdefault(_spelling(cell), []).append(cell)
        for cells in [cells for cells in spellings.values() if len(cells) > 1][:5]:
            remarks.facts.append(f"read as one mode: {quoted(cells)}")
        name = {cell: str(cells[0]) for cells in spellings.values() for cell in cells}
        names = np.array([name.get(cell, "") for cell in column.cells.tolist()], object)
        return cls(column, names, column.where(lambda cell: cell and mark_of(cell) in running))

    def settle(
        self, ends: Ends, end: Column | None, options: TableOptions, remarks: Remarks
    ) -> tuple[Ends, np.ndarray]:
        """The ends once the modes have had their say on which units failed, and the mode of each row."""
        column, names, failed = self.column, self.names.copy(), ends.failed
        planned = column.where(lambda cell: mark_of(cell) in set(map(mark_of, options.suspended)))
        if ends.told:
            letter = column.where(lambda cell: mark_of(cell) == "s") & failed & ~planned  # as for seal
            names[letter] = "S"
            stopped = planned & failed
            column.require(~failed | ~self.running | letter | planned, "a failure mode, since the unit failed")
        else:
            self._refuse_letters(options)
            says_failure = end is not None and "fail" in words(end.header)
            stopped = failed & (self.running | planned | ((names == "") & (not says_failure)))
            if stopped.any():
                cells = quoted(list(dict.fromkeys(column.cells[stopped])))
                remarks.facts.append(f"no status column, so these in {column.name!r} mark suspensions: {cells}")
            if ends.spans is not None and (blank := stopped & (column.cells == "")).any():
                remarks.doubts.append(
                    f"taken as removed without a failure, for an end date and no mode: {self._rows(blank)}; if they "
                    "failed, give them a mode such as 'unknown'"
                )
        column.require(~stopped | ~(ends.lower < ends.upper), "a failure mode, since the unit failed in an interval")
        failed = failed & ~stopped
        cut = ends.spans.cut | ends.spans.outside if ends.spans else False
        if (named := ~failed & ~np.asarray(cut) & np.isin(names, list(set(names[failed]) - {""}))).any():
            remarks.doubts.append(
                f"suspensions that name a mode stay suspensions: {self._rows(named)}. If {column.name!r} tells kinds "
                f"of unit apart, and not how they failed, give {setting('by', 'COLUMN')} in place of --cause"
            )
        names[failed & (names == "")], names[~failed] = UNKNOWN, ""
        return dataclasses.replace(ends, upper=np.where(failed, ends.upper, np.inf)), names

    def _rows(self, which: np.ndarray) -> str:
        return row_list(self.column.grid.rows[which])

    def _refuse_letters(self, options: TableOptions) -> None:
        """With no status, S may be a seal and C may mean censored."""
        explained = set(map(mark_of, (*options.failed, *options.suspended)))
        keys = set(map(mark_of, self.column.distinct))
        modes = keys - _NO_MODE - _RUNNING - {"c"}
        unclear = {"s": "" in keys or any(len(key) <= 2 for key in modes), "c": not keys & {"b", "d", ""}}
        for cell in self.column.distinct:
            if unclear.get(mark_of(cell)) and mark_of(cell) not in explained:
                raise InputError(
                    f"{self.column.place_of(cell)}: {cell!r} may be a failure mode or mark a suspension; give "
                    f"{setting('failed', cell)} or {setting('suspended', cell)}"
                )


def share_marks(cause: Column, status: Column | None, options: TableOptions) -> tuple[TableOptions, TableOptions]:
    """The options with the given marks that explain the status, and with those that only the modes hold."""
    own = set(map(mark_of, cause.distinct)) - set(map(mark_of, status.distinct) if status else ())
    own -= {""} if status else set()

    def keeping(*, of_modes: bool) -> TableOptions:
        marks = {"failed": options.failed, "suspended": options.suspended}
        return options.model_copy(
            update={
                side: [mark for mark in given if (mark_of(mark) in own) == of_modes] for side, given in marks.items()
            }
        )

    return keeping(of_modes=False), keeping(of_modes=True)


def list_modes(names: np.ndarray, count: np.ndarray, column: Column, remarks: Remarks) -> list[str]:
    """The modes of the failures in order of appearance, with a warning of any that may not be what it seems."""
    failures: Counter[str] = Counter()
    for name, units in zip(names.tolist(), count.tolist(), strict=True):
        if name and units:
            failures[name] += units
    if not failures:
        raise InputError(f"column {column.name!r} names no failure mode, since no unit failed")
    shown = [f"{name!r:.60} {units:,.0f}" for name, units in itertools.islice(failures.items(), MOST_CAUSES)]
    remarks.facts.append(f"failures by mode: {', '.join(shown)}{', ...' * (len(failures) > len(shown))}")
    if UNKNOWN in failures:
        remarks.doubts.append(
            f"column {column.name!r} gives no one mode for {counted(failures[UNKNOWN], 'failure')}. They count as the "
            f"mode {UNKNOWN}, so a mode that some of them belong to comes out too long-lived"
        )
    if planned := [name for name in failures if PLANNED.search(mark_of(name))]:
        remarks.doubts.append(
            f"{quoted(planned)} in {column.name!r} counts as a failure mode; if those units had not failed, give "
            f"{setting('suspended', repr(planned[0]))}"
        )
    for one, other in itertools.combinations(list(failures)[:100], 2):
        if _are_alike(mark_of(one), mark_of(other)):
            remarks.doubts.append(f"{quoted([one, other])} are kept apart; if they are one mode, spell them alike")
    keys = set(map(mark_of, failures))
    if joined := [
        name for name in failures if {*re.split(r" ?(?:[,;/+&]| and | or ) ?", mark_of(name))} <= keys - {mark_of(name)}
    ]:
        remarks.doubts.append(f"{quoted(joined)} counts as a mode of its own; write the one that ended the life")
    return list(failures)


def _are_alike(one: str, other: str) -> bool:
    """Bearing, bearings and baering are, but seal 1 and seal 2, or inner race and outer race, are not."""
    differing = [pair for pair in itertools.zip_longest(one.split(), other.split(), fillvalue="") if pair[0] != pair[1]]
    if len(differing) != 1 or not all(word.isalpha() and 3 < len(word) < 40 for word in differing[0]):
        return False
    first, second = differing[0]
    return sorted(first) == sorted(second) or difflib.SequenceMatcher(None, first, second).ratio() >= 0.85


def chosen_modes(modes: list[str], options: TableOptions, remarks: Remarks) -> list[str]:
    """The modes that the option `mode` names, as the table spells them."""
    known = {_spelling(name): name for name in modes}
    for name in options.mode:
        if _spelling(name) not in known:
            raise InputError(f"mode: {unknown('failure mode', name, modes)}")
    chosen = list(dict.fromkeys(known[_spelling(name)] for name in options.mode))
    remarks.facts.append(f"only {quoted(chosen)} counts as a failure, and other modes as suspensions")
    return chosen


def _looks_like_modes(column: Column, failed: np.ndarray, *, codes: bool) -> bool:
    """By its header, or by naming something on failures and nothing on suspensions. `codes` allows numbers."""
    header = words(column.header)
    if len(column.distinct) > 200:
        return bool(_NAMES_A_MODE.search(header))
    keys = {cell: mark_of(cell) for cell in column.distinct}
    labels = set(keys.values()) - _NO_MODE - _RUNNING
    if _NAMES_A_MODE.search(header):
        return len(labels) > 1 or (bool(labels) and len(keys) > 1 and (codes or bool(failed.all())))
    loose = bool(_MAY_NAME_A_MODE.search(header))
    if len(labels - FAILED - YES - NO) < 2 or (any(map(is_numeric, labels)) and not (codes or loose)):
        return False
    if failed.all():
        return loose or any(len(key) > 2 and key in _RUNNING for key in keys.values())
    on_failures, on_suspensions = ({keys[cell] for cell in column.among(rows)} for rows in (failed, ~failed))
    named = column.where(lambda cell: keys[cell] in labels)[failed]
    apart = not (on_suspensions & on_failures & labels) and (loose or on_suspensions.isdisjoint(labels))
    repeats = len(on_failures & labels) < named.sum() or loose or codes
    return apart and len(on_failures & labels) > 1 and 2 * named.sum() > len(named) and repeats


def notice_modes(unread: Sequence[Column], splitting: Sequence[Column], failed: np.ndarray, remarks: Remarks) -> str:
    """Warn of modes that are left unread, or are `splitting` the units as groups or a covariate. Give the advice."""
    advice = []
    for column in (*splitting, *unread):
        if _looks_like_modes(column, failed, codes=column in splitting):
            harm = "all modes count alike"
            if column in splitting:
                harm = "units that are sorted by it lack those that outlived their mode, so lives come out too short"
            advice.append(
                f"If {column.name!r} names failure modes, {setting('cause', repr(column.name))} fits each with the "
                "others suspended"
            )
            remarks.doubts.append(f"column {column.name!r} looks like a failure mode: {harm}. {advice[-1]}")
    return advice[0] if advice else ""
