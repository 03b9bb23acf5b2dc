"""The analysis of a fleet as sentences, tables and figures, for the `fleet` kind and for `jaxrel fit --asset`."""

import math
import warnings
from collections.abc import Sequence

import jax
import numpy as np

from jaxrel.app._errors import counted
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._output._output import Figures, Record, Table, from_rows
from jaxrel.app._output._terminal import paragraphs, table_text
from jaxrel.app._output._wording import for_reading, in_words
from jaxrel.inference import Estimate, FitResult, FitWarning, Status
from jaxrel.inference.internal import rounded, with_interval
from jaxrel.regression import EventHistories, FleetAnalysis, ImperfectRepair, RenewalTest
from jaxrel.regression.internal import TITLES

_FIELDS = ("value", "lower", "upper")
_CLOSE = 2.0  # points of AIC
_FAR = 2.0  # times the greatest age observed
_TESTS = {
    "trend": "renewal, against a trend with age",
    "repair": "renewal, against an effect of repair",
    "units": "renewal, against assets that differ",
    "laplace": "constant rate, against a trend (Laplace)",
    "cramer_von_mises": "fit of Crow-AMSAA (Cramer-von Mises)",
}
_HEADINGS = {
    "fleet_tests": "Tests. A small p-value speaks against the model that is named first.",
    "repair_models": "Models of repair, ranked by AIC, best first",
    "repair_parameters": "Their parameters. q is 0 for a repair as good as new, and 1 for one as bad as old.",
    "crow_amsaa_mtbf": "MTBF of the Crow-AMSAA model",
}


def verdict_of(test: RenewalTest) -> str:
    """The verdict, in the words of a table of assets."""
    return str(test).replace("units", "assets")


def present(
    histories: EventHistories,
    analysis: FleetAnalysis,
    *,
    unit: str | None,
    at: Sequence[float] = (),
    plot: bool,
    profile: bool = True,
) -> Part:
    """With `profile`, the best model's q has a profile interval. No other interval of q can be trusted."""
    curve, ranking = analysis.mcf, analysis.rows()
    parameters = [
        row
        for place, (name, result) in enumerate(analysis.fits.items())
        for row in _parameters(name, result, analysis.level, profile and not place)
    ]
    tests, mtbf = _tests(analysis), _mtbf(analysis, [curve.end, *at])
    steps = {"age": curve.time, "at_risk": curve.at_risk, "value": curve.mean, "lower": curve.lower}
    tables = {
        "fleet_tests": [row | {"test": _TESTS[row["test"]]} for row in tests],
        "repair_models": [row | {"model": TITLES[row["model"]]} for row in ranking],
        "repair_parameters": [row | {"model": TITLES[row["model"]]} for row in parameters],
        "crow_amsaa_mtbf": mtbf,
    }
    shown = {name: from_rows(rows) for name, rows in tables.items() if rows}
    values: Record = {f"fleet.{row['model']}.{key}": row[key] for row in ranking for key in ("loglik", "aic")}
    values |= {f"fleet.{row['model']}.{row['parameter']}.{key}": row[key] for row in parameters for key in _FIELDS}
    values |= {f"fleet.tests.{row['test']}.{key}": row[key] for row in tests for key in ("statistic", "p_value")}
    for kind in dict.fromkeys(row["mtbf"] for row in mtbf):
        own = [row for row in mtbf if row["mtbf"] == kind]
        values |= {f"fleet.{kind}_mtbf.{key}": np.array([row[key] for row in own]) for key in ("age", *_FIELDS)}
    values["fleet.renewal_usable"] = math.nan if analysis.renewal.usable is None else float(analysis.renewal.usable)
    final = {
        key: float(column[-1]) for key, column in zip(_FIELDS, (curve.mean, curve.lower, curve.upper), strict=True)
    }
    values |= {f"fleet.mcf.{key}": number for key, number in final.items()}

    census = (
        f"The histories hold {counted(np.asarray(histories.events).sum(), 'failure')} of "
        f"{counted(len(histories), 'unit')}. From age {rounded(curve.start)} to {_age(curve.end, unit)}, the mean "
        f"number of failures is {_interval(final)}. Intervals are two-sided at {100 * analysis.level:g}%."
    )
    notes = [note.replace("units to be", "assets to be") for note in analysis.notes] + _cautions(analysis, ranking, at)
    blocks = [f"{_HEADINGS[name]}\n{_readable(table)}" for name, table in shown.items()]
    record: Record = {"renewal_usable": analysis.renewal.usable, "verdict": verdict_of(analysis.renewal)}
    record |= {"tests": tests, "models": ranking, "parameters": parameters, "mtbf": mtbf}
    record["mcf"] = {"age": curve.end, **final}
    return Part(
        values=values,
        tables=shown | {"mean_cumulative_function": steps | {"upper": curve.upper}},
        text="\n\n".join(filter(None, [paragraphs([census]), *blocks, paragraphs(notes)])),
        long=["mean_cumulative_function"],
        notes=[census, *notes],
        record={"fleet": strict(record | {"notes": notes})},
        figures=_figures(histories, analysis, unit) if plot else {},
        lead=f"{verdict_of(analysis.renewal)} {_best(ranking, parameters, mtbf, unit)}",
    )


def strict(content: object) -> object:
    """For JSON, with null for a number that is not finite."""
    if isinstance(content, dict):
        return {key: strict(item) for key, item in content.items()}
    if isinstance(content, list):
        return list(map(strict, content))
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _readable(table: Table) -> str:
    texts = {in_words(name): cells for name, cells in for_reading(dict(table)).items()}
    return table_text(texts, to_left=("test", "model", "parameter", "MTBF"))


def _interval(row: Record, unit: str | None = None) -> str:
    return with_interval(row["value"], row["lower"], row["upper"], unit)


def _age(age: float, unit: str | None) -> str:
    return f"{rounded(age)} {unit or ''}".rstrip()


def _ends(found: Estimate) -> dict[str, float]:
    return {key: float(getattr(found, key)) for key in _FIELDS}


def _parameters(name: str, result: FitResult, level: float, profile: bool) -> list[Record]:
    rows = {
        own.removeprefix("law."): _ends(one) for own, one in result.intervals(level=level).items() if not one.value.ndim
    }
    if name == "constant":
        rows = {"mtbf": rows["scale"]}
    if isinstance(result.model, ImperfectRepair):
        rows["q"] |= {"lower": math.nan, "upper": math.nan}
        if profile:
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # an end that is lacking shows as such
                rows["q"] = _ends(result.estimate(lambda model: model.q, level=level, method="profile"))
        if int(result.status) == Status.ON_BOUNDARY:
            rows["q"]["value"] = round(rows["q"]["value"], 6)
        rows["q"]["lower"] = round(rows["q"]["lower"], 12)
    return [{"model": name, "parameter": own, **ends} for own, ends in rows.items()]


def _tests(analysis: FleetAnalysis) -> list[Record]:
    renewal = analysis.renewal
    found = {name: (z, renewal.p_values[name]) for name, z in renewal.statistics.items() if not math.isnan(z)}
    for name, test in (("laplace", analysis.laplace), ("cramer_von_mises", analysis.goodness)):
        if test is not None:
            found[name] = float(test.statistic), float(test.p_value)
    return [{"test": name, "statistic": statistic, "p_value": p} for name, (statistic, p) in found.items()]


def _mtbf(analysis: FleetAnalysis, ages: list[float]) -> list[Record]:
    if "crow_amsaa" not in analysis.fits:
        return []
    found = analysis.mtbf(np.array(ages))
    columns = {field: jax.device_get(getattr(found, field)) for field in _FIELDS}
    return [
        {"mtbf": kind, "age": age} | {field: float(column[kind][at]) for field, column in columns.items()}
        for kind in ("instantaneous", "cumulative")
        for at, age in enumerate(ages)
    ]


def _best(ranking: list[Record], parameters: list[Record], mtbf: list[Record], unit: str | None) -> str:
    name = ranking[0]["model"]
    own = {row["parameter"]: row for row in parameters if row["model"] == name}
    text = f"The best model by AIC is {'a ' * (name == 'constant')}{TITLES[name]}"
    if name == "constant":
        return f"{text}, with an MTBF of {_interval(own['mtbf'], unit)}."
    if name == "crow_amsaa":
        now = f"{_interval(mtbf[0], unit)} at age {rounded(mtbf[0]['age'])}"
        return f"{text}, with a shape of {_interval(own['shape'])}, and an MTBF of {now}."
    if name == "renewal":
        return f"{text}."
    q = f"of about {own['q']['value']:.2g}" if math.isnan(own["q"]["upper"]) else f"= {_interval(own['q'])}"
    return f"{text}, with q {q}, where 0 is as good as new and 1 as bad as old."


def _cautions(analysis: FleetAnalysis, ranking: list[Record], at: Sequence[float]) -> list[str]:
    notes = []
    if close := [TITLES[row["model"]] for row in ranking[1:] if row["difference"] < _CLOSE]:
        notes.append(f"The data hardly tell the best model from these, within 2 points of AIC: {', '.join(close)}.")
    for row in ranking:
        if row["model"] == "crow_amsaa" and row["difference"] > 3 * _CLOSE:
            notes.append("Crow-AMSAA fits far worse than the best model, so its MTBF is only a rough guide.")
    if analysis.goodness is not None and float(analysis.goodness.p_value) < 1 - analysis.level:
        notes.append("The Cramer-von Mises test rejects Crow-AMSAA: look for a bend in the growth plot.")
    if max(at, default=0) > _FAR * analysis.mcf.end:
        notes.append(f"The MTBF at age {max(at):g} is far beyond the data, and its interval does not allow for that.")
    return notes


def _figures(histories: EventHistories, analysis: FleetAnalysis, unit: str | None) -> Figures:
    from jaxrel import plots

    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes say it all
        axes = {
            "cumulative_failures": plots.cumulative_failures_plot(
                histories, analysis.best, level=analysis.level, unit=unit
            )
        }
        if "crow_amsaa" in analysis.fits:
            axes["growth"] = plots.growth_plot(histories, analysis.fits["crow_amsaa"], level=analysis.level, unit=unit)
    return {name: ax.figure for name, ax in axes.items()}  # type: ignore[misc]
