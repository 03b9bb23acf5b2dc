"""A fit with `dist: cox`: hazard ratios, the curve in use, a test of proportional hazards, and concordance."""

import math
from collections.abc import Callable

import jax
import numpy as np

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._conditions._regression import Conditional, in_app_words
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._estimates import FIELDS, Estimates, Wanted, quantity_records
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import COX, FitConfig
from jaxrel.app._output._output import Figures, Record, from_rows
from jaxrel.app._output._terminal import aligned, paragraphs
from jaxrel.inference import FitResult, concordance, fit
from jaxrel.numerics.internal import PyTree, lazy_jit
from jaxrel.regression import CovariateSample, Cox, CoxCurve, cox_curve, proportional_hazards_test

_MOST_CURVES, _MOST_PANELS = 4, 12
_DOUBTFUL = 0.05  # a p-value


class CoxSubject(Conditional):
    """Proportional hazards with a baseline of no family, which each stratum has for itself."""

    likelihood = "partial log-likelihood"

    def __init__(self, config: FitConfig, data: Data) -> None:
        super().__init__(config, data)
        self.form = f" ({config.ties.capitalize()}'s rule for ties)"
        self.strata: list[tuple[str, ...]] = [()]  # the labels of each
        self.column: str | None = None
        self.stratum = None
        if config.strata:
            labels = np.column_stack([data.covariates[name].astype(str) for name in config.strata])
            found, self.stratum = np.unique(labels, axis=0, return_inverse=True)
            self.strata, self.column = list(map(tuple, found.tolist())), " and ".join(config.strata)
            if self.column in self.terms:
                raise InputError(f"a term and the strata would both be named {self.column!r}; rename a column")
            self.observations = CovariateSample.from_sample(data.sample, self.terms | {self.column: self.stratum})
            self.summary.append(f"Strata by {words.series(list(map(repr, config.strata)))}: {len(found):,} baselines")
        self.stratum_in_use = tuple(config.use[name] for name in config.strata) if config.use else None
        if self.stratum_in_use is not None and self.stratum_in_use not in self.strata:
            known = [", ".join(labels) for labels in self.strata]
            raise InputError(f"use: {self.column}: {unknown('stratum', ', '.join(self.stratum_in_use), known)}")

    def models(self) -> dict[str, PyTree]:
        with in_app_words():
            return {COX: Cox(list(self.terms), ties=self.config.ties, strata=self.column)}

    def fit(self, family: PyTree) -> FitResult:
        with in_app_words():
            return fit(family, self.observations)

    def wanted(self) -> tuple[Wanted, list[str]]:
        return super().wanted()[0], []

    def functions(self) -> Callable[[PyTree], dict[str, jax.Array]]:
        return self._effects

    def _curve(self, best: FitResult, setting: dict[str, np.ndarray], stratum: tuple[str, ...]) -> CoxCurve:
        place = {} if self.column is None else {self.column: self.strata.index(stratum)}
        return cox_curve(best, {**setting, **place}, level=self.config.level)

    def predictions(self, best: FitResult) -> Estimates:
        if self.stratum_in_use is None:
            return {}
        curve, asked = self._curve(best, self.use, self.stratum_in_use), self.config.quantities
        steps, time = jax.device_get(curve.estimate(curve.time)), np.append(curve.time, np.nan)
        found = {}
        for name, share in asked.shares().items():  # the first times at which the curve and its limits are that low
            firsts = (np.append(getattr(steps, field) <= 1 - share, True).argmax() for field in ("value", *FIELDS[2:]))
            value, lower, upper = time[list(firsts)].tolist()
            found[name] = {"value": value, "stderr": math.nan, "lower": lower, "upper": upper}
        read = jax.device_get(curve.estimate(np.array([*asked.ages().values()], float)))
        for index, name in enumerate(asked.ages()):
            found[name] = {field: float(getattr(read, field)[index]) for field in FIELDS}
        return found

    def _stratum_name(self, labels: tuple[str, ...]) -> list[str]:
        return [f"{name} = {label}" for name, label in zip(self.config.strata, labels, strict=True)]

    def _in_use(self) -> str:
        return ", ".join([super()._in_use(), *self._stratum_name(self.stratum_in_use or ())])

    def _meaning(self, model: PyTree) -> str:
        text = "A ratio multiplies the hazard for each rise of 1, or against the baseline. It is exp(coefficient)."
        if self.use:
            text += " The curve ends with the data, so it gives no mean life, and no life or reliability beyond them."
        return " ".join(filter(None, [text, (caveat := model.fit_warning(self.observations)) and f"{caveat}."]))

    def reach(self, best: FitResult) -> tuple[float, str]:
        return math.inf, ""  # nothing is extrapolated

    def checks(self, family: str, best: FitResult) -> Part:
        terms = {condition.name: condition.term_names() for condition in self.conditions}
        test = jax.device_get(proportional_hazards_test(best, terms=terms))
        tests = {name: (test.statistics[name], len(terms[name]), test.p_values[name]) for name in terms}
        overall = (test.statistic, len(self.terms), test.p_value)
        rows: list[Record] = [
            {"covariate": name, "chi_square": float(statistic), "df": df, "p_value": float(p_value)}
            for name, (statistic, df, p_value) in [*tests.items(), ("all together", overall)]
        ]
        table = aligned(["", "chi-square", "df", "p-value"], [list(row.values()) for row in rows])
        ranked, notes = self._concordance(best), []
        if doubted := [repr(name) for name, (*_, p_value) in tests.items() if p_value < _DOUBTFUL]:
            notes.append(
                f"The effect of {words.series(doubted)} appears to change with time (p < {_DOUBTFUL:g}), so a ratio is "
                "only an average over time. Look at the Schoenfeld residuals, or make strata of a column of categories."
            )
        if np.isfinite(ranked["value"]):
            notes.append(
                f"Concordance {ranked['value']:.3f} ({ranked['lower']:.3f} to {ranked['upper']:.3f}): the share of "
                "pairs in which the unit with the higher risk failed first. Chance gives 0.5."
            )
        numbers = [{key: value for key, value in row.items() if key != "covariate"} for row in rows]
        *each, together = quantity_records(dict(enumerate(numbers))).values()  # type: ignore[arg-type]
        record = {"proportional_hazards": together | {"covariates": dict(zip(terms, each, strict=True))}}
        values = {f"concordance.{field}".removesuffix(".value"): number for field, number in ranked.items()}
        for prefix, found in zip([*(f"({name})" for name in terms), ""], numbers, strict=True):
            values |= {f"proportional_hazards{prefix}.{key}": number for key, number in found.items()}
        text = f"Test of proportional hazards\n{table}\n\n{paragraphs(notes)}".rstrip()
        record |= quantity_records({"concordance": ranked})
        return Part(values, {"proportional_hazards": from_rows(rows)}, text, notes, record)

    def _concordance(self, best: FitResult) -> dict[str, float]:
        centred = {name: column - column[0] for name, column in self.terms.items()}
        risk = lazy_jit(lambda model, columns: model.risk(columns))(best.model, centred)
        labels = {"strata": self.stratum, "cluster": self.clusters}
        try:
            found = concordance(self.data.sample, risk=risk, **labels, level=self.config.level)
        except ValueError:  # there is no pair to compare
            return dict.fromkeys(FIELDS, math.nan)
        return {field: float(getattr(found, field)) for field in FIELDS}

    def record(self) -> Record:
        found = super().record()
        return found | {"model": found["model"] | {"ties": self.config.ties, "strata": self.config.strata}}

    def figures(self, best: FitResult, estimates: Estimates, labels: dict[str, str]) -> Figures:
        from jaxrel.app._kinds._fit._figures import box_of, finished
        from jaxrel.plots import figure
        from jaxrel.plots.internal import draw_curve, draw_residuals, literal, plain_text

        with plain_text():
            (curves, ax), title = figure(), "Cox model"
            if self.stratum_in_use is not None:
                draw_curve(ax, self._curve(best, self.use, self.stratum_in_use), literal(self._in_use()))
            else:
                units = np.asarray(self.data.sample.count)
                means = {name: np.average(column, weights=units) for name, column in self.terms.items()}
                sizes = np.bincount(np.zeros(len(units), int) if self.stratum is None else self.stratum, units)
                drawn = [self.strata[one] for one in np.argsort(-sizes, kind="stable")[:_MOST_CURVES] if sizes[one]]
                for index, stratum in enumerate(sorted(drawn)):
                    name = literal(", ".join(self._stratum_name(stratum))) or None
                    draw_curve(ax, self._curve(best, means, stratum), name, index)
                largest = f", in the {len(drawn)} largest strata" * (len(drawn) < len(self.strata))
                title += f" at the mean of each covariate{largest}"
            ratios = {name: labels[name] for name in self.ratios}
            finished(ax, self.config, self.data, title, box_of(self.config, self.data, estimates, ratios))
            test = proportional_hazards_test(best)
            terms = sorted(self.terms, key=lambda term: float(test.p_values[term]))[:_MOST_PANELS]
            across = min(len(terms), 2 if len(terms) < 5 else 3)
            residuals, _ = figure(-(-len(terms) // across), across)
            for ax in residuals.axes[len(terms) :]:
                ax.remove()
            for ax, term in zip(residuals.axes, terms, strict=True):
                draw_residuals(ax, best, test, term, self.config.level)
                finished(ax, self.config, self.data, None)
            residuals.suptitle("Schoenfeld residuals", fontweight="bold", fontsize="medium")
        return {"survival_plot": curves, "schoenfeld_plot": residuals}
