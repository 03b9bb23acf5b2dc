"""A fit for each group of rows: its best family, its estimates, or the reason that it has none."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np

from jaxrel.app._errors import InputError, as_input_error, counted
from jaxrel.app._kinds._fit import _paper
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages, row_counts, totals
from jaxrel.app._kinds._fit._each_group import (
    ALL_SHOWN,
    Columns,
    Groups,
    account,
    by_family,
    cautions,
    group_rows,
    judged,
    known_values,
    label_of,
    leading,
    records,
    side_by_side,
    tabulated,
)
from jaxrel.app._kinds._fit._estimates import (
    FitFindings,
)
from jaxrel.app._kinds._fit._further import _differences, _judging, _without_family
from jaxrel.app._kinds._fit._part import Part, joined
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress, Table
from jaxrel.app._output._terminal import aligned, paragraphs, shortened
from jaxrel.inference import fit_groups
from jaxrel.inference.internal import number_groups

MAX_ESTIMATES = 20_000_000  # groups times families times estimates
_LOWEST_SHOWN = 10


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

            label = label_of(groups, lead)
            axis = with_unit(label, data.unit if label.endswith(" life") else None)
            figures = group_figures(groups.labels, groups.counts["failures"], estimates[lead], axis, config.level)
            for drawing in figures.values():
                finished(drawing.axes[0], config, data, f"{label} by {config.by}")
            if len(labels) <= ALL_SHOWN:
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
    trusted = {**findings.values, **({} if observed.trusted else {"log_rank.p_value": np.nan})}
    findings = dataclasses.replace(findings, lead=_answer(groups, estimates, trusted, data.unit))
    return joined(joined(findings, judged(groups, fits), first=True), whole_table)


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
    label, order = label_of(groups, name), known[np.argsort(estimates[name]["value"][known], kind="stable")]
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


def _digest(groups: Groups, estimates: Columns, lead: str) -> list[str]:
    """Every estimate of a few groups. Of many, the spread of each estimate, and the groups that are lowest."""
    shown = np.flatnonzero(groups.estimated)
    if len(shown) <= ALL_SHOWN:
        return side_by_side(groups, estimates, lead, shown)
    names = groups.quantities if len(groups.families) > 1 and groups.quantities else list(estimates)
    spread = [
        [label_of(groups, name), *np.quantile(known, [0, 0.1, 0.5, 0.9, 1], method="nearest").tolist()]
        for name in names
        if (known := known_values(estimates[name])).size
    ]
    lowest = shown[np.argsort(estimates[lead]["value"][shown], kind="stable")[:_LOWEST_SHOWN]]
    return [
        aligned(["Over the groups", "least", "10%", "median", "90%", "greatest"], spread),
        f"The {_LOWEST_SHOWN} groups with the lowest {label_of(groups, lead)}\n"
        + group_rows(groups, estimates, lead, lowest),
    ]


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
