"""A fit for each failure mode with the other modes suspended, and the life of a unit that is open to them all."""

import warnings

import jax
import numpy as np

from jaxrel.app._cli._terminal import paragraphs, shortened
from jaxrel.app._kinds._fit import _groups as _fit_groups
from jaxrel.app._kinds._fit import _single as _fit_single
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._combined import Combined, fit_together
from jaxrel.app._kinds._fit._data import Data, last_ages, row_columns, row_counts
from jaxrel.app._kinds._fit._estimates import (
    FIELDS,
    SCORES,
    FitFindings,
    Summary,
    Wanted,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._groups import Groups
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._subject import Subject
from jaxrel.app._output._output import Progress, Table, from_rows
from jaxrel.app._tables._modes import suspend
from jaxrel.data import Sample
from jaxrel.inference import FitResult, Status

_NEGLIGIBLE = 0.01
_APART = "Each mode's lives are those that a unit would have if no other mode could end it."
_TOGETHER = "All modes together, taken to be independent"


def analyse(config: FitConfig, data: Data, progress: Progress) -> FitFindings:
    """Rank the families for each mode, and combine the best as competing risks."""
    labels, cause = list(data.causes or ()), data.cause_numbers()
    lower, upper, count, entry = row_columns(data.sample).values()
    samples = [
        Sample.from_intervals(*suspend(lower, upper, entry, (cause >= 0) & (cause != at)), count, entry, signed=True)
        for at in range(len(labels))
    ]
    fits = [_fit_single.rank(Subject(config, Data(sample, [])), progress).fits for sample in samples]
    modes = _summarised(config, labels, samples, fits)
    best = [own[modes.families[first]] for own, first in zip(fits, modes.order[:, 0], strict=True)]
    inexact = len(labels) > 1 and bool(((lower < upper) & (upper < np.inf) & (count > 0)).any())
    combined, reason, method = _combine(config, data, modes, best, inexact=inexact)
    wanted, names = Wanted.of(config)
    quantities = named(names, combined.quantities(wanted, config.level)) if combined and names else {}

    estimates = modes.estimates()
    table, values = _fit_groups.tabulated(modes, estimates)
    values = data.counts() | values | {"combined.converged": combined is not None}
    values |= {f"combined.{name}": number for name, number in flat(quantities, ".").items()}
    tables: dict[str, Table] = {}
    account = [*_fit_groups.account(config, modes, str(config.cause)), *method]
    blocks, cautions, figures = [paragraphs(data.summary), paragraphs(account)], _cautions(config, modes), {}
    if modes.estimated.any():
        lead, shown = _fit_groups.leading(config, modes, estimates), np.flatnonzero(modes.estimated)
        first, *others = _fit_groups.side_by_side(modes, estimates, lead, shown)
        blocks += [f"{paragraphs([_APART])}\n{first}", *others]
    if quantities:
        sections = [(_TOGETHER, {name: words.quantity_label(name) for name in quantities})]
        blocks.append(_fit_single.estimates_text(sections, quantities))
        tables["combined"] = from_rows([{"quantity": name, **row} for name, row in quantities.items()])
        _warn_of_extrapolation(config, data)
    if combined is not None and (lower[np.isfinite(lower)] >= 0).all():
        _warn_of_negative_lives(modes, combined)
    if combined is None:
        warnings.warn(f"there is no combined law: {reason}", stacklevel=2)
        cautions.append(f"There is no combined law: {reason}.")
    tables["causes"] = table
    if len(modes.families) > 1:
        tables["ranking"] = _ranking_table(config, modes)
    if config.plot and modes.estimated.any():
        from jaxrel.app._kinds._fit._figures import combined_figure, modes_figure

        if combined is not None:
            figures["all_modes"] = combined_figure(data.sample, combined, labels, config.level)
        if not inexact:
            drawn = [(labels[at], samples[at], best[at]) for at in np.argsort(-modes.counts["failures"], kind="stable")]
            figures["probability_plots"] = modes_figure([own for own in drawn if own[2].converged], config.level)
    together = {"converged": combined is not None, "reason": reason, "quantities": quantity_records(quantities)}
    together["families"] = dict(zip(labels, modes.best_families(), strict=True))
    return FitFindings(
        values=values,
        tables=tables | {"data_as_read": data.table()},
        figures=figures,
        notes=[*data.summary, *account, _APART, *[f"Combined: {_TOGETHER.lower()}."] * bool(quantities), *cautions],
        headline=[name for name in tables if name != "ranking"],
        estimated=bool(modes.estimated.any()),
        blocks=[*blocks, paragraphs(cautions)],
        recorded={"read": data.record(), "causes": {"labels": labels, "families": modes.best_families()}},
        answer=lambda: {"cause": config.cause, "causes": _fit_groups.records(modes), "combined": together},
    )


def _summarised(
    config: FitConfig, labels: list[str], samples: list[Sample], fits: list[dict[str, FitResult]]
) -> Groups:
    """The fits as if of groups. Only a mode's best family, which comes first, has quantities."""
    wanted, names = Wanted.of(config)

    def summary(result: FitResult, *, is_best: bool) -> Summary:
        if is_best and names and result.converged:
            return jax.device_get(summarise(result, wanted, config.level))
        found = jax.device_get(summarise(result, None, config.level))
        return found._replace(quantities=np.full((len(names), len(FIELDS)), np.nan))

    summaries = {}
    for family in config.models():
        each = [summary(own[family], is_best=family == next(iter(own))) for own in fits]
        summaries[family] = jax.tree.map(lambda *parts: np.stack(parts), *each)
    counts = [row_counts(sample) for sample in samples]
    totals = {name: np.array([own[name].sum() for own in counts]) for name in counts[0]}
    return Groups.of(config, labels, totals, summaries, key="cause", noun="mode")


def _combine(
    config: FitConfig, data: Data, modes: Groups, best: list[FitResult], *, inexact: bool
) -> tuple[Combined | None, str, list[str]]:
    """The modes together or the reason why not, and what to say of the method. A joint fit also revises `modes`."""
    middle = "Failures in intervals are suspended at their middles for the other modes"
    approximate = [f"{middle}, which is an approximation."] * inexact
    if not modes.estimated.all():
        lacking = words.series([shortened(modes.labels[at], 24) for at in np.flatnonzero(~modes.estimated)], most=4)
        remedy = "" if "exponential" in modes.families else "add exponential to the families (--dist), or "
        reason = f"without an estimate for {lacking} it would be too long-lived; {remedy}give rare modes one name"
        return None, reason, approximate
    combined = Combined.of(best)
    if not inexact:
        return combined, "", []
    joint = fit_together(combined.laws, data.sample, data.cause_numbers(), config.fixed)
    if not joint.converged:
        return None, f"when the modes are fitted together, {words.REASONS[Status(int(joint.status))]}", approximate
    combined = Combined(tuple(joint.model.values()), combined.free, np.asarray(joint.covariance))
    (wanted, names), parameters = Wanted.of(config), jax.device_get(summarise(joint, None, config.level)).parameters
    for at, (mode, family) in enumerate(zip(joint.model, modes.best_families(), strict=True)):
        for name, rows in modes.summaries[family].parameters.items():
            rows[at] = parameters[f"{mode}.{name}"]
        if names:
            modes.summaries[family].quantities[at] = combined.alone(at).quantities(wanted, config.level)
    ranked = f" Only to rank the families, f{middle[1:]}." * (len(modes.families) > 1)
    return combined, "", [f"Since failures lie in intervals, the modes are fitted together in one likelihood.{ranked}"]


def _cautions(config: FitConfig, modes: Groups) -> list[str]:
    chosen = _fit_groups.choice(config, modes) if len(modes.families) > 1 and modes.estimated.any() else []
    return chosen + _fit_groups.cautions(modes)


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


def _warn_of_negative_lives(modes: Groups, combined: Combined) -> None:
    """One mode's law on the whole line is enough to spoil the early life of the unit."""
    for label, family, law in zip(modes.labels, modes.best_families(), combined.laws, strict=True):
        if np.less(law.support()[0], 0) and (share := float(law.cdf(0.0))) > _NEGLIGIBLE:
            warnings.warn(
                f"the {family} law of {shortened(label, 24)} has {share:.1%} of units fail before age 0, which "
                f"shortens the combined life; leave {family} out of the families (--dist)",
                stacklevel=2,
            )


def _warn_of_extrapolation(config: FitConfig, data: Data) -> None:
    last = last_ages(data.sample).max()
    if far := [f"{age:.12g}" for age in config.quantities.reliability if 0 < words.FAR * last < age]:
        warnings.warn(
            f"reliability at {words.series(far)} is an extrapolation far beyond the data, which end at {last:.6g}: it "
            "holds only if the fitted laws do and no other mode appears, and its interval does not allow for that",
            stacklevel=2,
        )
