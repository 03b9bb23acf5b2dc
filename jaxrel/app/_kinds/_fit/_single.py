"""Families ranked on one sample, and a report on the best."""

import copy
import dataclasses
import warnings
from collections import defaultdict
from functools import partial

import equinox as eqx
import jax
import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._kinds import chunk_size
from jaxrel.app._kinds._fit import _paper
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, row_columns, totals
from jaxrel.app._kinds._fit._estimates import (
    FIELDS,
    SCORES,
    Estimates,
    FitFindings,
    Summary,
    fit_record,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._further import _forecast, _weibayes
from jaxrel.app._kinds._fit._part import Part, joined
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._subject import Sections, Subject
from jaxrel.app._kinds._sharing import first_made
from jaxrel.app._output._output import Figures, Progress, Record, Table, from_rows
from jaxrel.app._output._terminal import aligned, paragraphs
from jaxrel.distributions import Cured, Shifted
from jaxrel.inference import FitResult, FitWarning, Ranking, Status, rank_families
from jaxrel.inference.internal import bootstrap_in_chunks, by_element, solution_of
from jaxrel.numerics.internal import Divide, PyTree, in_turn

_MOST_IN_CHUNK = 2**14


def analyse(subject: Subject, progress: Progress, divide: Divide = in_turn) -> FitFindings:
    """Fit each family, rank them, and estimate the quantities under the best."""
    config, data, ranking = subject.config, subject.data, _rank(subject, progress)
    family, best = next(iter(ranking.fits.items()))
    wanted, names = subject.wanted()
    names = names if best.converged else []
    summaries = {
        name: jax.device_get(
            summarise(result, wanted if names and name == family else None, config.level, config.interval)
        )
        for name, result in ranking.fits.items()
    }
    parameters = {name: _parameters(ranking.fits[name], summary) for name, summary in summaries.items()}
    quantities = named(names, summaries[family].quantities) | (subject.predictions(best) if best.converged else {})
    effects, checks = (subject.effects(best), subject.checks(family, best)) if best.converged else ({}, Part())
    rivals = [name for name, difference in ranking.difference.items() if name != family and difference < words.CLOSE]

    values: Record = {**totals(data.sample)}
    for name, summary in summaries.items():
        found = dict(zip(SCORES, summary.scores, strict=True)) | {"ranking_weight": ranking.weight[name]}
        found |= {"converged": ranking.fits[name].converged}
        found |= flat({**parameters[name], **(quantities | effects if name == family else {})}, ".")
        values |= {f"{name}.{key}": number for key, number in found.items()}
    values |= {f"{family}.{key}": number for key, number in checks.values.items()}

    verdict = _without_estimates(summaries) + _close_call(config, family, rivals)
    notes, blocks = [*subject.summary, *verdict], [paragraphs(subject.summary)]
    tables: dict[str, Table] = {}
    figures: Figures = {}
    lead = " ".join(verdict)
    if len(summaries) > 1:
        tables["ranking"] = _ranking_table(ranking, summaries, parameters)
        blocks += [_ranking_text(tables["ranking"], config)] if best.converged else []
    if best.converged:
        blocks.append(paragraphs(verdict))
        choice = f"Best by {words.CRITERIA[config.criterion]}" if len(summaries) > 1 else "Fitted"
        heading = f"{choice}: {family}{subject.form}{words.held(config)}, {subject.likelihood} "
        heading += f"{summaries[family].scores[0]:.6g}. {words.intervals(config)}"
        sections, known = subject.sections(family, best, quantities), parameters[family] | effects | quantities
        labels = {name: label for _, section in sections for name, label in section.items()}
        estimates = {name: known[name] for name in labels}
        cautions = (
            subject.remarks(best)
            + too_narrow(data, best)
            + cautions_of(data, best.model, parameters[family] | quantities, config.interval)
        )
        blocks.append(f"{paragraphs([heading])}\n{estimates_text(sections, estimates)}")
        rows = {name: {"quantity": name, **estimate} for name, estimate in estimates.items()}
        if config.bootstrap:
            refitted, missing = _bootstrap(best, subject, progress, divide)
            values[f"{family}.bootstrap.missing"] = missing
            for name, estimate in refitted.items():
                values |= {f"{family}.{name}.bootstrap.{field}": number for field, number in estimate.items()}
            for name, row in rows.items():  # a prediction is not refitted
                row |= {f"bootstrap_{field}": refitted.get(name, {}).get(field, np.nan) for field in FIELDS[1:]}
            cautions.append(f"{config.bootstrap:,} bootstrap refits, of which {missing:,} gave no estimate.")
            covered = [section for section in sections if section[1].keys() <= refitted.keys()]
            blocks.append(f"By the bootstrap\n{estimates_text(covered, refitted)}")
        notes += [heading, *cautions, *checks.notes]
        blocks += [paragraphs(cautions), *filter(None, [checks.text])]
        tables["estimates"] = from_rows([row | {"meaning": labels[name]} for name, row in rows.items()])
        tables |= subject.tables(effects) | checks.tables
        words.warn_of_extrapolation(config, *subject.reach(best), f"the {family} law does")
        figures = subject.figures(best, estimates, labels) if config.plot else {}
        among = f", the best of {len(summaries)} by {words.CRITERIA[config.criterion]}" * (len(summaries) > 1)
        premise = f"Under the {subject.model_name(best)} model{among}{words.held(config)}"
        lead = f"{checks.lead} {subject.answer(premise, quantities, effects)}".strip()
        lead = " ".join([lead, *too_narrow(data, best)])

    fits = [
        fit_record(name, parameters[name], summaries[name].scores, bool(result.converged), result.message)
        for name, result in ranking.fits.items()
    ]
    answer = {"fits": fits, "quantities": quantity_records(quantities), "close": rivals} | subject.record()
    answer |= ({"effects": quantity_records(effects)} if config.conditions() else {}) | checks.record
    paper = _paper.of_rankings(config, {"": ranking}, "", progress)
    findings = FitFindings(
        lead=lead,
        values=values,
        tables=tables | paper | {"data_as_read": data.table()},
        figures=figures,
        notes=notes,
        headline=[name for name in ("estimates", "ranking", *tables) if name in tables and name not in checks.long],
        typeset=list(paper),
        estimated=bool(best.converged),
        blocks=blocks,
        recorded={"read": data.record() | {"summary": subject.summary}} | subject.record(),
        answer=lambda: answer,
    )
    if config.forecast and best.converged:
        return joined(findings, _forecast.of_fit(config, data, best))
    if config.forecast:
        warnings.warn("there is no forecast, since there is no estimate", stacklevel=2)
    if best.status != Status.NO_FAILURES or config.conditions():
        return findings
    if not _weibayes.is_asked(config):
        return joined(findings, _weibayes.advice())
    return joined(dataclasses.replace(findings, lead="", estimated=True), _weibayes.bounds(config, data))


def _rank(subject: Subject, progress: Progress) -> Ranking:
    """The fit of each family, best first."""
    models, fits = subject.models(), {}
    advance = progress("Fitting families") if len(models) > 1 else None
    for done, (name, model) in enumerate(models.items()):
        if advance:
            advance(done, len(models))
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes give the cause
            try:
                fits[name] = subject.fit(model)
            except InputError:  # the fault lies in the data, whatever the family
                raise
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
    if subject.clusters is not None:
        try:
            fits = {name: result.robust(cluster=subject.clusters) for name, result in fits.items()}
        except ValueError as error:
            raise InputError(f"cluster: {error}") from None
    ranking = rank_families(fits, subject.observations, criterion=subject.config.criterion)
    if len(models) > 1 and np.isinf(next(iter(ranking.score.values()))):
        raise InputError(words.TOO_FEW_FOR_AICC)
    return ranking


def _parameters(result: FitResult, summary: Summary) -> Estimates:
    names = list(by_element(result.params))  # `jit` has sorted those of the summary
    return named(names, [summary.parameters[name] for name in names])


def _without_estimates(summaries: dict[str, Summary]) -> list[str]:
    """A sentence for each way in which fits fell short."""
    by_status = defaultdict(list)
    for name, summary in summaries.items():
        by_status[Status(int(summary.status))].append(name)
    by_status.pop(Status.CONVERGED, None)
    return [
        f"{'Take care with' if status <= Status.LOCAL_MAXIMUM else 'No estimate for'} {words.series(names)}: "
        f"{words.REASONS[status]}.{' Rank regression (--method rrx) may give one.' * (status == Status.UNBOUNDED)}"
        for status, names in by_status.items()
    ]


def _close_call(config: FitConfig, family: str, rivals: list[str]) -> list[str]:
    if not rivals:
        return []
    return [
        f"Too close to call: {words.series(rivals)} {'is' if len(rivals) == 1 else 'are'} within {words.CLOSE:g} of "
        f"{family} by {words.CRITERIA[config.criterion]}. Families that fit alike can differ widely beyond the data, "
        "so fit each before you rely on an early life or a late reliability."
    ]


def too_narrow(data: Data, result: FitResult) -> list[str]:
    """Why the intervals of this fit may not hold their confidence."""
    cautions = []
    if (failures := totals(data.sample)["failures"]) < words.FEW_FAILURES:
        cautions.append(f"With only {counted(failures, 'failure')}, the intervals are rough and may be too narrow.")
    if solution_of(result).problem.edges:
        cautions.append(
            "The law is taken to start at the first failure, and the intervals do not allow for an earlier start, so "
            "the lower limits of early lives are too high."
        )
    return cautions


def cautions_of(data: Data, model: PyTree, estimates: Estimates, interval: str = "profile") -> list[str]:
    """What limits the use of these parameters and quantities."""
    cautions, better = [], " Likelihood-ratio bounds (--interval profile) are better." * (interval == "delta")
    if "mean" in estimates and np.isinf(estimates["mean"]["value"]):
        why = (
            "Some units never fail under the fitted law, so"
            if isinstance(model, Cured)
            else "The fitted law has so long a tail that"
        )
        cautions.append(f"{why} its mean is infinite.")
    if isinstance(model, Shifted) and (threshold := estimates["shift"])["stderr"] != 0:
        _, upper, count, _ = row_columns(data.sample).values()
        if threshold["value"] < 0:
            cautions.append("The threshold is negative, so the law has some units fail before age 0.")
        elif threshold["upper"] > upper[count > 0].min():
            cautions.append(f"The interval of the threshold reaches past the first failure, which cannot be.{better}")
    if interval == "profile" and any(
        np.isfinite(one["value"]) and np.isnan([one["lower"], one["upper"]]).any() for one in estimates.values()
    ):
        cautions.append("A limit that is n/a could not be found.")
    return cautions


def _bootstrap(result: FitResult, subject: Subject, progress: Progress, divide: Divide) -> tuple[Estimates, int]:
    config, use = subject.config, jax.tree.map(np.asarray, subject.use)
    found = bootstrap_in_chunks(
        solution_of(result),
        eqx.Partial(first_made(subject.signature(), partial(_estimates_at, subject)), use),
        level=config.level,
        key=jax.random.key(config.seed),
        replicates=config.bootstrap,
        divide=divide,
        most_in_chunk=chunk_size(None, config.bootstrap, _MOST_IN_CHUNK),
        progress=progress("Bootstrap refits"),
    )
    estimates = {name: {field: float(getattr(found, field)[name]) for field in FIELDS[1:]} for name in found.value}
    return estimates, int(found.missing)


def _estimates_at(subject: Subject, use: dict[str, np.ndarray], model: PyTree) -> dict[str, jax.Array]:
    subject = copy.copy(subject)
    subject.use = use
    return by_element(model.params) | subject.functions()(model)


def _ranking_table(ranking: Ranking, summaries: dict[str, Summary], parameters: dict[str, Estimates]) -> Table:
    return from_rows(
        [
            {
                "family": name,
                "loglik": float(summaries[name].scores[0]),
                ranking.criterion: ranking.score[name],
                "difference": ranking.difference[name],
                "weight": ranking.weight[name],
                "parameters": ", ".join(f"{key} {found['value']:.6g}" for key, found in parameters[name].items())
                * bool(result.converged),
            }
            for name, result in ranking.fits.items()
        ]
    )


def _ranking_text(table: Table, config: FitConfig) -> str:
    criterion = words.CRITERIA[config.criterion]
    columns = zip(
        *(table[name] for name in ("family", "loglik", config.criterion, "difference", "weight")), strict=True
    )
    rows = [
        [family, f"{loglik:.2f}", f"{score:.2f}", f"{difference:.2f}", f"{weight:.1%}"]
        for family, loglik, score, difference, weight in columns
        if not np.isnan(loglik)
    ]
    header = ["family", "log-likelihood", criterion, "difference", "weight"]
    return f"Ranking by {criterion}, best first\n{aligned(header, rows)}"


def estimates_text(sections: Sections, estimates: Estimates) -> str:
    """A table of estimates for each section."""
    headers = {"value": "estimate", "lower": "lower", "upper": "upper", "stderr": "std. error"}
    fields = [field for field in headers if field in next(iter(estimates.values()))]
    texts = []
    for heading, labels in sections:
        rows = [[label, *(estimates[name][field] for field in fields)] for name, label in labels.items()]
        table = aligned(["", *(headers[field] for field in fields)], rows)
        texts.append(f"{paragraphs([heading])}\n{table}" if heading else table)
    return "\n\n".join(texts)
