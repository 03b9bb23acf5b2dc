"""One family fitted by median-rank regression, with the estimates of maximum likelihood beside it."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages, totals
from jaxrel.app._kinds._fit._estimates import (
    FIELDS,
    SCORES,
    Estimates,
    FitFindings,
    Wanted,
    fit_record,
    flat,
    named,
    quantity_records,
    summarise,
)
from jaxrel.app._kinds._fit._further import _judging
from jaxrel.app._kinds._fit._part import joined
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._single import cautions_of, too_narrow
from jaxrel.app._output._output import Progress, from_rows
from jaxrel.app._output._terminal import aligned, paragraphs
from jaxrel.distributions import Distribution
from jaxrel.inference import FitWarning, chi_square_test, fit, fit_rank_regression
from jaxrel.inference.internal import (
    ObservedCensoring,
    by_element,
    is_right_censored,
    law_in_words,
    parameter_in_words,
    plot_correlation,
)
from jaxrel.numerics.internal import lazy_jit

_REFITS = 2000


def analyse(config: FitConfig, data: Data, progress: Progress) -> FitFindings:
    """The line through the median ranks. Its criterion has no errors, so the intervals are those of the likelihood."""
    (family, model), held = *config.models().items(), config.held() or None
    if not is_right_censored(data.sample) or "entry" in data.sample.features:
        raise InputError("method: median ranks need exact failure times, and units watched from new; expected mle")
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes give the cause
        line = fit_rank_regression(
            model, data.sample, regress="x_on_y" if config.method == "rrx" else "y_on_x", fixed=held
        )
        likeliest = fit(model, data.sample, fixed=held)
    wanted, names = Wanted.of(config)
    parameters, done = list(by_element(line.params)), bool(line.converged)

    def numbers(law: Distribution) -> jax.Array:
        return jnp.hstack([*(by_element(law.params)[name] for name in parameters), wanted.values(law)])

    summary = jax.device_get(summarise(likeliest, wanted, config.level, config.interval))
    rows = np.vstack([*(summary.parameters[name] for name in parameters), summary.quantities])
    other = dict(zip([*parameters, *names], rows[:, 0].tolist(), strict=True))
    source = f"They are those of the likelihood{words.by_ratio(config)}, which do not depend on how the line is drawn."
    rows[:, 1] = np.nan
    if done and (config.bootstrap or not likeliest.converged):
        refits = config.bootstrap or _REFITS
        options = {"level": config.level, "key": jax.random.key(config.seed), "progress": progress("Bootstrap refits")}
        found = line.estimate(numbers, replicates=refits, scheme=ObservedCensoring.of(data.sample), **options)  # type: ignore[arg-type]
        rows = np.stack([getattr(found, field) for field in FIELDS], axis=-1)
        source = f"They come from {refits:,} simulated repeats of the test, each fitted in the same way."
    rows[:, 0] = lazy_jit(numbers)(line.model)
    estimates = named(list(other), rows if done else np.full_like(rows, np.nan))
    quantities = {name: estimates[name] for name in names if done}
    r_squared = plot_correlation(line) ** 2 if done else np.nan
    values = totals(data.sample) | {f"{family}.{key}": number for key, number in flat(estimates, ".").items()}
    values |= {f"{family}.converged": done, f"{family}.r_squared": r_squared}
    record = fit_record(
        family, {name: estimates[name] for name in parameters}, np.full(len(SCORES), np.nan), done, line.message
    )
    record |= quantity_records({"": {"r_squared": r_squared}})[""]
    answer = {"fits": [record], "quantities": quantity_records(quantities), "close": [], "method": config.method}
    lead = f"There is no line for {family}: {line.message}."
    notes, blocks, tables, figures = [], [], {}, {}
    if done:
        how = f"rank regression on {config.method[-1].upper()}"
        heading = f"Fitted: {family}{words.held(config)}, by {how}, r squared {r_squared:.4f}. "
        heading += f"{words.intervals(config, method=False)} {source}"
        labels = {name: parameter_in_words(line.model, name) for name in parameters}
        labels |= {name: words.quantity_label(name) for name in names}
        cautions = too_narrow(data, likeliest) + cautions_of(data, line.model, estimates) + _outside(estimates, labels)
        shown = [
            [labels[name], *(found[key] for key in ("value", "lower", "upper")), other[name]]
            for name, found in estimates.items()
        ]
        blocks = [
            f"{paragraphs([heading])}\n{aligned(['', 'estimate', 'lower', 'upper', 'by likelihood'], shown)}",
            paragraphs(cautions),
        ]
        notes, lead = (
            [heading, *cautions],
            words.answer(config, f"Under the {law_in_words(line.model)} model, by {how}", quantities, data.unit),
        )
        tables["estimates"] = from_rows(
            [
                {"quantity": name, **found, "by_likelihood": other[name], "meaning": labels[name]}
                for name, found in estimates.items()
            ]
        )
        last = last_ages(data.sample).max()
        words.warn_of_extrapolation(config, last, f"{last:.6g}", f"the {family} law does")
        if config.plot:
            from jaxrel.app._kinds._fit._figures import probability_figure

            how = f"R{how[1:]}, r squared {r_squared:.3f}"
            figures["probability_plot"] = probability_figure(config, data, data.sample, line, estimates, labels, how)
    findings = FitFindings(
        lead=lead,
        values=values,
        tables=tables | {"data_as_read": data.table()},
        figures=figures,
        notes=[*data.summary, *notes],
        headline=list(tables),
        estimated=done,
        blocks=[paragraphs(data.summary), *blocks],
        recorded={"read": data.record(), "method": config.method},
        answer=lambda: answer,
    )
    if not (done and likeliest.converged):
        return findings
    return joined(findings, _judging.of_fit(family, lambda: chi_square_test(likeliest), data.unit), first=True)


def _outside(estimates: Estimates, labels: dict[str, str]) -> list[str]:
    beyond = [
        labels[name] for name, one in estimates.items() if one["value"] < one["lower"] or one["value"] > one["upper"]
    ]
    text = "lies outside its interval. The line passes over the ages of the suspensions, or the family does not suit."
    return [f"The estimate of {words.series(beyond)} {text}"] if beyond else []
