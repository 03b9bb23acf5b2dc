"""The numbers of every group or failure mode, and the tables and sentences that both kinds of fit make of them."""

import functools
from collections import Counter

import equinox as eqx
import numpy as np

from jaxrel.app._errors import counted
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import whole
from jaxrel.app._kinds._fit._estimates import (
    FIELDS,
    Summary,
    Wanted,
    fit_record,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._further import _judging
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress, Record, Table
from jaxrel.app._output._terminal import WIDTH, aligned, shortened
from jaxrel.inference import GroupFits, Status, chi_square_test
from jaxrel.inference.internal import MESSAGES, parameter_in_words, placeholder
from jaxrel.numerics.internal import Report

ALL_SHOWN = 20
Columns = dict[str, dict[str, np.ndarray]]  # by the name of an estimate, then by field, then over the groups


class Groups:
    """The numbers that are reported of every group. Arrays run over the groups, and then over `families`."""

    def __init__(self, config: FitConfig, fits: GroupFits, counts: dict[str, np.ndarray], key: str, noun: str) -> None:
        self.config, self.key, self.noun = config, key, noun  # what results call a group, and what people do
        self.labels, self.families = list(map(str, fits.labels)), fits.families
        self.scores, self.order, self.estimated = fits.score, fits.order, fits.converged
        self.best = [family or "" for family in fits.best.values()]
        self.counts = {name: column if (column % 1).any() else column.astype(int) for name, column in counts.items()}
        self.parameters = {name: list(model.parameter_names()) for name, model in config.models().items()}
        wanted, self.quantities = Wanted.of(config)
        self.summaries: dict[str, Summary] = {}
        for family in self.families:  # quantities are slow to compile, so a family that is nowhere best has none
            own = wanted if family in self.best else None
            found = fits.collect(family, eqx.Partial(summarise, wanted=own, level=config.level, method=config.interval))
            blank = np.full((len(fits), len(self.quantities), len(FIELDS)), np.nan, found.scores.dtype)
            self.summaries[family] = found if own else found._replace(quantities=blank)
        status = np.array([found.status for found in self.summaries.values()])[self.order[:, 0], np.arange(len(fits))]
        self.reasons = [
            "there are too few units for AICc" if code <= Status.LOCAL_MAXIMUM and not best else words.REASONS[code]
            for code, best in zip(status.tolist(), self.best, strict=True)
        ]

    def of_best(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """For each group, the row of its best family. NaN if that has no such column, or there is no estimate."""
        chosen = np.full_like(next(iter(columns.values())), np.nan)
        for family, column in columns.items():
            rows = self.estimated & (self.order[:, 0] == self.families.index(family))
            chosen[rows] = column[rows]
        return chosen

    def close(self) -> np.ndarray:
        """Whether each family is a close rival of the group's best."""
        best = np.take_along_axis(self.scores, self.order[:, :1], axis=1)
        rival = np.arange(len(self.families)) != self.order[:, :1]
        return (self.scores < best + words.CLOSE) & rival & self.estimated[:, None]

    def estimates(self) -> Columns:
        """Each parameter and quantity of the best families, by field."""
        names = dict.fromkeys(name for names in self.parameters.values() for name in names)
        found = {
            name: self.of_best(
                {key: fits.parameters[name] for key, fits in self.summaries.items() if name in fits.parameters}
            )
            for name in names
        }
        quantities = self.of_best({family: fits.quantities for family, fits in self.summaries.items()})
        found |= dict(zip(self.quantities, quantities.swapaxes(0, 1), strict=True))
        return {name: dict(zip(FIELDS, rows.T, strict=True)) for name, rows in found.items()}


def judged(groups: Groups, fits: GroupFits) -> Part:
    """The test of each group's best family, unless there are too many to read of."""
    if len(fits) > ALL_SHOWN:
        return Part(
            notes=[f"The fits were not tested: there are over {ALL_SHOWN} {groups.noun}s."], record={"goodness": {}}
        )
    runs = {str(label): functools.partial(chi_square_test, fits[label]) for label in fits if fits.best[label]}
    return _judging.of_each(runs, groups.noun, groups.key)


def by_family(config: FitConfig, progress: Progress) -> Report:
    """The progress of `fit_groups`, as a bar for each family."""
    names, bar = list(config.models()), functools.cache(progress)

    def report(done: int, total: int) -> None:
        each = total // len(names)
        for at, name in enumerate(names[: done // each + 1]):
            if advance := bar(f"Fitting {name}"):
                advance(min(done - at * each, each), each)

    return report


def tabulated(groups: Groups, estimates: Columns) -> tuple[Table, Record]:
    """The table with a row for each group, and the same as values of the results."""
    loglik = groups.of_best({family: fits.scores[:, 0] for family, fits in groups.summaries.items()})
    table = {groups.key: groups.labels, **groups.counts, "family": groups.best, **flat(estimates, "_")}
    table |= {"loglik": loglik, "converged": groups.estimated.astype(int), "reason": groups.reasons}
    numbers = {"estimated": int(groups.estimated.sum()), **groups.counts, "converged": groups.estimated}
    numbers |= {"loglik": loglik, **flat(estimates, ".")}
    name = f"{groups.key}s"
    return table, {name: len(groups.labels)} | {f"{name}.{own}": column for own, column in numbers.items()}


def leading(groups: Groups, estimates: Columns) -> str:
    """The estimate by which the groups are compared."""
    free = [name for name in estimates if name not in groups.config.fixed]
    return groups.quantities[0] if groups.quantities else max(free, key=lambda name: known_values(estimates[name]).size)


def account(config: FitConfig, groups: Groups, column: str) -> list[str]:
    """How many groups have an estimate, and why the others have none."""
    fitted = f"{words.series(groups.families)}{words.held(config)}"
    lines = [
        f"Fitted {fitted} to {counted(len(groups.labels), groups.noun)} by {column}. "
        f"With an estimate: {groups.estimated.sum():,}. {words.intervals(config)}"
    ]
    reasons = np.array(groups.reasons)
    for reason in Counter(filter(None, groups.reasons)):
        members = np.flatnonzero(reasons == reason)
        names = words.series([shortened(groups.labels[member], 24) for member in members], most=4)
        verdict = "Take care with" if groups.estimated[members[0]] else "No estimate for"
        lines.append(f"{verdict} {counted(len(members), groups.noun)} ({names}): {reason}.")
    return lines


def cautions(groups: Groups) -> list[str]:
    """How the families were chosen, and which intervals are rough."""
    few = int((groups.estimated & (groups.counts["failures"] < words.FEW_FAILURES)).sum())
    text = (
        f"With under {words.FEW_FAILURES} failures, the intervals of {counted(few, groups.noun)} are rough and "
        "may be too narrow."
    )
    return [_choice(groups)] * (len(groups.families) > 1 and bool(groups.estimated.any())) + [text] * bool(few)


def _choice(groups: Groups) -> str:
    text = f"Each {groups.noun} has its own best family by {words.CRITERIA[groups.config.criterion]}"
    if close := int(groups.close().any(axis=1).sum()):
        text += f", which is too close to call in {counted(close, groups.noun)}"
    return f"{text}. To compare the {groups.noun}s under one family, name it alone with --dist."


def known_values(estimate: dict[str, np.ndarray]) -> np.ndarray:
    return estimate["value"][~np.isnan(estimate["value"])]


def label_of(groups: Groups, name: str) -> str:
    if name in groups.quantities:
        return words.quantity_label(name)
    owners = {family for family in groups.best if name in groups.parameters.get(family, ())}
    return parameter_in_words(placeholder(groups.config.models()[owners.pop()]), name) if len(owners) == 1 else name


def side_by_side(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> list[str]:
    """Tables with a row for each of these groups."""
    return [group_rows(groups, estimates, lead, shown), *_others(groups, estimates, lead, shown)]


def group_rows(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> str:
    columns = {"failures": groups.counts["failures"], "suspended": groups.counts["suspensions"]}
    columns |= {"family": np.array(groups.best)} if len(groups.families) > 1 else {}
    columns[label_of(groups, lead)] = estimates[lead]["value"]
    return _beside_labels(groups, columns | {end: estimates[lead][end] for end in ("lower", "upper")}, shown)


def _others(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> list[str]:
    """The other estimates without their intervals, three to a table."""
    names = [name for name in estimates if name != lead and known_values(estimates[name]).size]
    return [
        _beside_labels(groups, {label_of(groups, name): estimates[name]["value"] for name in names[i : i + 3]}, shown)
        for i in range(0, len(names), 3)
    ]


def _beside_labels(groups: Groups, columns: dict[str, np.ndarray], shown: np.ndarray) -> str:
    cells = [list(row) for row in zip(*(column[shown].tolist() for column in columns.values()), strict=True)]
    room = max(WIDTH - 2 - max(map(len, aligned(list(columns), cells).splitlines())), 10)
    rows = [[shortened(groups.labels[member], room), *row] for member, row in zip(shown, cells, strict=True)]
    return aligned([groups.noun, *columns], rows)


def records(groups: Groups) -> list[Record]:
    """Each group for JSON, with the keys that a single sample has."""
    messages = {status: text.format(detail="") for status, text in MESSAGES.items()}
    close, each = groups.close(), []
    for member, label in enumerate(groups.labels):
        ranked, fits = [groups.families[position] for position in groups.order[member]], []
        for family in ranked:
            found, names = groups.summaries[family], groups.parameters[family]
            parameters = named(names, [found.parameters[name][member] for name in names])
            status = Status(found.status[member])
            converged = status <= Status.LOCAL_MAXIMUM
            fits.append(fit_record(family, parameters, found.scores[member], converged, messages[status]))
        quantities = named(groups.quantities, groups.summaries[ranked[0]].quantities[member])
        each.append(
            {groups.key: label}
            | {name: whole(column[member]) for name, column in groups.counts.items()}
            | {"converged": bool(groups.estimated[member]), "reason": groups.reasons[member], "fits": fits}
            | {"quantities": quantity_records(quantities) if groups.estimated[member] else {}}
            | {"close": [groups.families[position] for position in groups.order[member] if close[member, position]]}
        )
    return each
