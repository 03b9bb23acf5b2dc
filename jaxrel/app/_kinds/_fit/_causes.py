"""A fit for each failure mode with the other modes suspended, and the life of a unit that is open to them all."""

import warnings
from collections.abc import Callable

import jax
import numpy as np

from jaxrel.app._errors import InputError, as_input_error, counted
from jaxrel.app._kinds._fit import _each_group, _paper, _single
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages, totals
from jaxrel.app._kinds._fit._each_group import Groups
from jaxrel.app._kinds._fit._estimates import (
    SCORES,
    FitFindings,
    Wanted,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._further import _without_family
from jaxrel.app._kinds._fit._part import joined
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress, Table, from_rows
from jaxrel.app._output._terminal import paragraphs, shortened
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import is_discrete
from jaxrel.inference import CauseFits, Estimate, FitResult, FitWarning, Status, fit_causes
from jaxrel.numerics.internal import PyTree

_NEGLIGIBLE = 0.01
_APART = "Each mode's lives are those that a unit would have if no other mode could end it."
_TOGETHER = "All modes together, taken to be independent"


def analyse(config: FitConfig, data: Data, progress: Progress) -> FitFindings:
    """Rank the families for each mode, and combine the best as competing risks."""
    if discrete := [name for name, family in config.models().items() if is_discrete(family)]:
        raise InputError(
            f"dist: the modes cannot be combined under {discrete[0]}, since two could strike on one demand; fit one at "
            "a time, with the others suspended (--mode)"
        )
    labels, (wanted, names), report = (
        list(data.causes or ()),
        Wanted.of(config),
        _each_group.by_family(config, progress),
    )
    with as_input_error(), warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes say it all
        causes = fit_causes(
            config.models(), data.sample, labels, criterion=config.criterion, fixed=config.held(), progress=report
        )
        counts = from_rows([totals(sample) for sample in causes.samples.values()])
        modes = Groups(config, causes, {name: np.array(column) for name, column in counts.items()}, "cause", "mode")
    if len(modes.families) > 1 and np.isinf(np.sort(modes.scores)[:, 0]).any():
        raise InputError(words.TOO_FEW_FOR_AICC)
    reason, method = _verdict(modes, causes)
    quantities = {}
    if causes.laws:
        if causes.joint:
            _take_joint_fit(modes, causes, causes.joint, wanted)
        quantities = named(names, wanted.rows(causes.estimate_combined, config.level, _least_life(causes.combined)))

    estimates = modes.estimates()
    table, values = _each_group.tabulated(modes, estimates)
    values = totals(data.sample) | values | {"combined.converged": bool(causes.laws)}
    values |= {f"combined.{name}": number for name, number in flat(quantities, ".").items()}
    tables: dict[str, Table] = {}
    account = [*_each_group.account(config, modes, str(config.cause)), *method]
    blocks, cautions, figures = [paragraphs(data.summary), paragraphs(account)], _each_group.cautions(modes), {}
    if modes.estimated.any():
        shown = np.flatnonzero(modes.estimated)
        first, *others = _each_group.side_by_side(modes, estimates, _each_group.leading(modes, estimates), shown)
        blocks += [f"{paragraphs([_APART])}\n{first}", *others]
    if quantities:
        sections = [(_TOGETHER, {name: words.quantity_label(name) for name in quantities})]
        blocks.append(_single.estimates_text(sections, quantities))
        tables["combined"] = from_rows([{"quantity": name, **row} for name, row in quantities.items()])
        last = last_ages(data.sample).max()
        words.warn_of_extrapolation(config, last, f"{last:.6g}", "the fitted laws do and no other mode appears")
    lower = np.asarray(data.sample.lower)
    if causes.laws and (lower[np.isfinite(lower)] >= 0).all():
        _warn_of_negative_lives(modes, causes)
    if not causes.laws:
        warnings.warn(f"there is no combined law: {reason}", stacklevel=2)
        cautions.append(f"There is no combined law: {reason}.")
    tables["causes"] = table
    if len(modes.families) > 1:
        tables["ranking"] = _ranking_table(config, modes)
    if config.plot and modes.estimated.any():
        from jaxrel.app._kinds._fit._figures import box_of, combined_figure, finished, overlay_figure

        if causes.exact or causes.laws:
            figures["probability_plots"] = overlay_figure(config, data, causes, "mode")
        if causes.laws:
            box = box_of(
                config, data, quantities, {name: words.quantity_label(name) for name in quantities}, "All modes"
            )
            (ax,) = combined_figure(data.sample, causes, config.level).axes
            figures["all_modes"] = finished(ax, config, data, "reliability under all modes", box)
    observed = _without_family.of_causes(config, data)
    tables |= observed.tables
    together = {"converged": bool(causes.laws), "reason": reason, "quantities": quantity_records(quantities)}
    together["families"] = dict(zip(labels, modes.best, strict=True))
    paper, without_paper = _paper.of_groups(config, causes, "cause", progress)
    notes = [*data.summary, *account, _APART, *[f"Combined: {_TOGETHER.lower()}."] * bool(quantities), *cautions]
    commonest = int(np.argmax(modes.counts["failures"]))
    lead = (
        words.answer(config, "With all modes acting", quantities, data.unit)
        if causes.laws
        else f"There is no combined law: {reason}."
    )
    if modes.estimated.any():
        failures = counted(modes.counts["failures"][commonest].item(), "failure")
        lead += f" The commonest mode is {shortened(labels[commonest], 40)}, with {failures}."
    findings = FitFindings(
        lead=lead,
        values=values | observed.values,
        tables=tables | paper | {"data_as_read": data.table()},
        figures=figures | observed.figures,
        notes=notes + observed.notes + without_paper,
        headline=[name for name in tables if name != "ranking"],
        typeset=list(paper),
        estimated=bool(modes.estimated.any()),
        blocks=[*blocks, paragraphs(cautions), *observed.blocks],
        recorded={"read": data.record(), "causes": {"labels": labels, "families": modes.best}},
        answer=lambda: (
            {"cause": config.cause, "causes": _each_group.records(modes), "combined": together} | observed.answer()
        ),
    )
    return (
        joined(findings, _each_group.judged(modes, causes), first=True)
        if causes.exact and findings.estimated
        else findings
    )


def _verdict(modes: Groups, causes: CauseFits) -> tuple[str, list[str]]:
    """The reason why there is no combined law, if there is none, and what to say of the method."""
    middle = "ailures in intervals are suspended at their middles for the other modes"
    if causes.laws:
        ranked = f" Only to rank the families, f{middle}." * (len(modes.families) > 1)
        method = f"Since failures lie in intervals, the modes are fitted together in one likelihood.{ranked}"
        return "", [method] * (not causes.exact)
    if causes.joint:
        reason = f"when the modes are fitted together, {words.REASONS[Status(int(causes.joint.status))]}"
    else:
        lacking = words.series([shortened(modes.labels[at], 24) for at in np.flatnonzero(~modes.estimated)], most=4)
        remedy = "" if "exponential" in modes.families else "add exponential to the families (--dist), or "
        reason = f"without an estimate for {lacking} it would be too long-lived; {remedy}give rare modes one name"
    return reason, [f"F{middle}, which is an approximation."] * (not causes.exact)


def _take_joint_fit(modes: Groups, causes: CauseFits, joint: FitResult, wanted: Wanted) -> None:
    """Put the numbers of the joint fit in the place of those that only ranked the families."""
    level = modes.config.level
    parameters = jax.device_get(summarise(joint, None, level)).parameters
    for at, (family, law) in enumerate(zip(modes.best, causes.laws.values(), strict=True)):

        def of_mode(fn: Callable[[Distribution], jax.Array], at: int = at, **options: PyTree) -> Estimate:
            return causes.estimate_combined(lambda together: fn(together.components[at]), **options)

        for name, rows in modes.summaries[family].parameters.items():
            rows[at] = parameters[f"components[{at}].{name}"]
        modes.summaries[family].quantities[at] = wanted.rows(of_mode, level, _least_life(law))


def _least_life(law: Distribution) -> float:
    return -np.inf if np.less(law.support()[0], 0) else 0.0


def _ranking_table(config: FitConfig, modes: Groups) -> Table:
    return from_rows(
        [
            {
                "cause": label,
                "family": modes.families[family],
                "loglik": float(modes.summaries[modes.families[family]].scores[at, SCORES.index("loglik")]),
                config.criterion: float(modes.scores[at, family]),
                "difference": float(modes.scores[at, family] - modes.scores[at, modes.order[at, 0]]),
            }
            for at, label in enumerate(modes.labels)
            for family in modes.order[at]
        ]
    )


def _warn_of_negative_lives(modes: Groups, causes: CauseFits) -> None:
    """One mode's law on the whole line is enough to spoil the early life of the unit."""
    for label, family, law in zip(modes.labels, modes.best, causes.laws.values(), strict=True):
        if _least_life(law) < 0 and (share := float(law.cdf(0.0))) > _NEGLIGIBLE:
            warnings.warn(
                f"the {family} law of {shortened(label, 24)} has {share:.1%} of units fail before age 0, which "
                f"shortens the combined life; leave {family} out of the families (--dist)",
                stacklevel=2,
            )
