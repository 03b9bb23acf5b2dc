"""A fit for each group of rows: its best family, its estimates, or the reason that it has none."""

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Mapping

import equinox as eqx
import numpy as np

from jaxrel.app._errors import InputError, as_input_error, counted
from jaxrel.app._kinds._fit import _paper
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages, row_counts, totals, whole
from jaxrel.app._kinds._fit._estimates import (
    FIELDS,
    FitFindings,
    Summary,
    Wanted,
    fit_record,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._further import _differences, _judging, _without_family
from jaxrel.app._kinds._fit._part import Part, joined
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress, Record, Table
from jaxrel.app._output._terminal import WIDTH, aligned, paragraphs, shortened
from jaxrel.inference import GroupFits, Status, chi_square_test, fit_groups
from jaxrel.inference.internal import MESSAGES, number_groups, parameter_in_words, placeholder
from jaxrel.numerics.internal import Report

MAX_ESTIMATES = 20_000_000  # groups times families times estimates
_ALL_SHOWN = 20
_LOWEST_SHOWN = 10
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


def analyse(config: FitConfig, data: Data, progress: Progress) -> FitFindings:
    """Fit each family to each group, and report on each group's best."""
    assert data.groups is not None
    labels, index = number_groups(data.groups)
    quantities = config.quantities.functions()
    size = len(labels) * sum(len(model.parameter_names()) + len(quantities) for model in config.models().values())
    if size > MAX_ESTIMATES:
        raise InputError(
            f"by: {len(labels):,} groups would have {size:,} estimates, above the limit of {MAX_ESTIMATES:,}; "
            "expected fewer groups, families or ages"
        )
    with as_input_error():
        report = by_family(config, progress)
        fits = fit_groups(
            config.models(), data.sample, data.groups, criterion=config.criterion, fixed=config.held(), progress=report
        )
    counts = {name: np.bincount(index, column) for name, column in row_counts(data.sample).items()}
    groups = Groups(config, fits, counts, "group", "group")
    estimates = groups.estimates()
    table, values = tabulated(groups, estimates)
    tables, values = {"groups": table}, totals(data.sample) | values

    told, warned = account(config, groups, str(config.by)), cautions(groups)
    blocks = [paragraphs(data.summary), paragraphs(told)]
    figures = {}
    if groups.estimated.any():
        if len(groups.families) > 1:
            tables = {"ranking": _ranking_table(config, groups)} | tables
            blocks.append(_ranking_text(config, tables["ranking"]))
        lead = leading(groups, estimates)
        blocks += _digest(groups, estimates, lead)
        _warn_of_extrapolation(config, data, index, groups.estimated)
        if config.plot:
            from jaxrel.app._kinds._fit._figures import finished, group_figures, overlay_figure
            from jaxrel.plots.internal import with_unit

            label = _label(groups, lead)
            axis = with_unit(label, data.unit if label.endswith(" life") else None)
            figures = group_figures(groups.labels, groups.counts["failures"], estimates[lead], axis, config.level)
            for drawing in figures.values():
                finished(drawing.axes[0], config, data, f"{label} by {config.by}")
            if len(labels) <= _ALL_SHOWN:
                figures = {"probability_plot": overlay_figure(config, data, fits, "group")} | figures
    observed = _without_family.of_groups(config, data, groups.labels, index)
    blocks += [paragraphs(warned), *observed.blocks]
    paper, without_paper = _paper.of_groups(config, fits, "group", progress)
    findings = FitFindings(
        lead=" ".join(told[1:]),
        values=values | observed.values,
        tables=tables | observed.tables | paper | {"data_as_read": data.table()},
        figures=figures | observed.figures,
        notes=[*data.summary, *told, *warned, *observed.notes, *without_paper],
        typeset=list(paper),
        estimated=bool(groups.estimated.any()),
        blocks=blocks,
        recorded={"read": data.record(), "groups": {"labels": groups.labels, "families": groups.best}},
        answer=lambda: {"by": config.by, "groups": records(groups)} | observed.answer(),
    )
    whole_table = Part(
        text=paragraphs(["The whole table is in groups.csv among the results (--out DIR), and in --json."])
    )
    if not groups.estimated.any():
        return joined(findings, whole_table)
    ranked = _ranking_table(config, groups)["family"]
    logliks = {family: groups.summaries[family].scores[:, 0] for family in ranked}
    findings = joined(findings, _differences.of_groups(config, data, index, logliks, groups.counts))
    findings = dataclasses.replace(findings, lead=_answer(groups, estimates, findings.values, data.unit))
    return joined(joined(findings, judged(groups, fits), first=True), whole_table)


def judged(groups: Groups, fits: GroupFits) -> Part:
    """The test of each group's best family, unless there are too many to read of."""
    if len(fits) > _ALL_SHOWN:
        return Part(
            notes=[f"The fits were not tested: there are over {_ALL_SHOWN} {groups.noun}s."], record={"goodness": {}}
        )
    runs = {str(label): functools.partial(chi_square_test, fits[label]) for label in fits if fits.best[label]}
    return _judging.of_each(runs, groups.noun, groups.key)


def _answer(groups: Groups, estimates: Columns, values: Mapping[str, float], unit: str | None) -> str:
    """Whether the groups differ, and the lowest and highest."""
    tests = {"log-rank test": "log_rank.p_value", "likelihood-ratio test": "likelihood_ratio.p_value"}
    found = {name: values[key] for name, key in tests.items() if not np.isnan(values.get(key, np.nan))}
    verdict = ""
    if found:
        differ = {p < _judging.DOUBTFUL for p in found.values()}
        verdict = (
            "The groups differ"
            if all(differ)
            else "The groups may differ"
            if any(differ)
            else "The data do not show that the groups differ"
        )
        verdict += f" ({'; '.join(f'{name}, {words.p_value(p)}' for name, p in found.items())}). "
    name = leading(groups, estimates)
    known = np.flatnonzero(~np.isnan(estimates[name]["value"]))
    if not known.size:
        return verdict.strip()
    label, order = _label(groups, name), known[np.argsort(estimates[name]["value"][known], kind="stable")]
    ends = [
        words.stated(
            {field: column[at] for field, column in estimates[name].items()},
            unit if label.endswith(" life") else None,
            one_sided=bool(groups.config.confidence),
        )
        + f" for {shortened(groups.labels[at], 24)}"
        for at in dict.fromkeys(order[[0, -1]])
    ]
    span = f"runs from {' to '.join(ends)}" if len(ends) > 1 else f"is {ends[0]}"
    return (
        f"{verdict}The {label} {span}, with {100 * (groups.config.confidence or groups.config.level):.12g}% confidence."
    )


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
    return groups.quantities[0] if groups.quantities else max(free, key=lambda name: _known(estimates[name]).size)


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


def _ranking_table(config: FitConfig, groups: Groups) -> Table:
    """Totals are over the groups that every family could be fitted to, so that they compare."""
    common = np.isfinite(groups.scores).all(axis=1)
    total = groups.scores[common].sum(axis=0, dtype=float) if common.any() else np.full(len(groups.families), np.nan)
    wins = np.bincount(groups.order[groups.estimated, 0], minlength=len(groups.families))
    order = np.lexsort((-wins, total))
    return {
        "family": [groups.families[position] for position in order],
        "groups_with_estimate": (~np.isnan(groups.scores)).sum(axis=0)[order],
        "best_in": wins[order],
        f"total_{config.criterion}": total[order],
        "difference": (total - total.min())[order],
    }


def _ranking_text(config: FitConfig, table: Table) -> str:
    criterion = words.CRITERIA[config.criterion]
    rows = [
        [family, int(fitted), int(wins), *(f"{x:.2f}" if np.isfinite(x) else "n/a" for x in scores)]
        for family, fitted, wins, *scores in zip(*table.values(), strict=True)
    ]
    header = ["family", "fitted to", "best in", f"total {criterion}", "difference"]
    return f"Ranking by {criterion}, summed over the groups that all were fitted to\n{aligned(header, rows)}"


def _known(estimate: dict[str, np.ndarray]) -> np.ndarray:
    return estimate["value"][~np.isnan(estimate["value"])]


def _label(groups: Groups, name: str) -> str:
    if name in groups.quantities:
        return words.quantity_label(name)
    owners = {family for family in groups.best if name in groups.parameters.get(family, ())}
    return parameter_in_words(placeholder(groups.config.models()[owners.pop()]), name) if len(owners) == 1 else name


def _digest(groups: Groups, estimates: Columns, lead: str) -> list[str]:
    """Every estimate of a few groups. Of many, the spread of each estimate, and the groups that are lowest."""
    shown = np.flatnonzero(groups.estimated)
    if len(shown) <= _ALL_SHOWN:
        return side_by_side(groups, estimates, lead, shown)
    names = groups.quantities if len(groups.families) > 1 and groups.quantities else list(estimates)
    spread = [
        [_label(groups, name), *np.quantile(known, [0, 0.1, 0.5, 0.9, 1], method="nearest").tolist()]
        for name in names
        if (known := _known(estimates[name])).size
    ]
    lowest = shown[np.argsort(estimates[lead]["value"][shown], kind="stable")[:_LOWEST_SHOWN]]
    return [
        aligned(["Over the groups", "least", "10%", "median", "90%", "greatest"], spread),
        f"The {_LOWEST_SHOWN} groups with the lowest {_label(groups, lead)}\n"
        + _group_rows(groups, estimates, lead, lowest),
    ]


def side_by_side(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> list[str]:
    """Tables with a row for each of these groups."""
    return [_group_rows(groups, estimates, lead, shown), *_others(groups, estimates, lead, shown)]


def _group_rows(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> str:
    columns = {"failures": groups.counts["failures"], "suspended": groups.counts["suspensions"]}
    columns |= {"family": np.array(groups.best)} if len(groups.families) > 1 else {}
    columns[_label(groups, lead)] = estimates[lead]["value"]
    return _beside_labels(groups, columns | {end: estimates[lead][end] for end in ("lower", "upper")}, shown)


def _others(groups: Groups, estimates: Columns, lead: str, shown: np.ndarray) -> list[str]:
    """The other estimates without their intervals, three to a table."""
    names = [name for name in estimates if name != lead and _known(estimates[name]).size]
    return [
        _beside_labels(groups, {_label(groups, name): estimates[name]["value"] for name in names[i : i + 3]}, shown)
        for i in range(0, len(names), 3)
    ]


def _beside_labels(groups: Groups, columns: dict[str, np.ndarray], shown: np.ndarray) -> str:
    cells = [list(row) for row in zip(*(column[shown].tolist() for column in columns.values()), strict=True)]
    room = max(WIDTH - 2 - max(map(len, aligned(list(columns), cells).splitlines())), 10)
    rows = [[shortened(groups.labels[member], room), *row] for member, row in zip(shown, cells, strict=True)]
    return aligned([groups.noun, *columns], rows)


def _warn_of_extrapolation(config: FitConfig, data: Data, index: np.ndarray, estimated: np.ndarray) -> None:
    last = np.full(len(estimated), -np.inf)
    np.maximum.at(last, index, last_ages(data.sample))
    limits, ages = np.sort(words.FAR * last[estimated & (last > 0)]), config.quantities.reliability
    beyond = zip(ages, np.searchsorted(limits, ages).tolist(), strict=True)
    if far := [f"at {age:.12g} for {counted(count, 'group')}" for age, count in beyond if count]:
        warnings.warn(
            f"reliability {words.series(far)} is an extrapolation far beyond the group's data: it holds only if the "
            "fitted law does, and its interval does not allow for that",
            stacklevel=2,
        )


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
