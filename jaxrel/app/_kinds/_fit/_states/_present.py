"""The tables, text and figure of a fitted chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._conditions._columns import Condition
from jaxrel.app._kinds._fit._estimates import FIELDS, SCORES, FitFindings, flat, named
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._states._schema import StateRecords
from jaxrel.app._output._output import Figures, Record, Table
from jaxrel.app._output._terminal import paragraphs, table_text
from jaxrel.app._tables._states import StateTable
from jaxrel.inference import FitResult, Status
from jaxrel.inference.internal import REASONS
from jaxrel.regression import MultiState

_MOST_ROWS_PRINTED = 40
_HEADINGS = {
    "rates": "Rates",
    "hazard_ratios": "Hazard ratios: the factor on a rate for each rise of 1, or against the baseline",
    "misreading": "Probabilities of misreading",
    "mean_stays": "Mean length of one stay",
    "time_to_absorption": "Mean time until a state that is never left",
    "state_probabilities": "Predicted probabilities of the states",
}


@dataclass(frozen=True)
class Fitted:
    """What was read, and the fit. `longest` is the length of the longest record."""

    config: FitConfig
    keys: StateRecords
    table: StateTable
    conditions: list[Condition]
    result: FitResult[MultiState]
    longest: float
    caveat: str | None = None

    @property
    def initial(self) -> str:
        return self.keys.initial or self.keys.names()[0]


@dataclass(frozen=True)
class Found:
    """Estimates in use, with a last axis over FIELDS. `laws` are at `times`, and `curves` at `drawn`."""

    rates: np.ndarray
    ratios: np.ndarray
    stays: np.ndarray
    absorption: np.ndarray
    misread: np.ndarray
    times: np.ndarray
    laws: np.ndarray
    drawn: np.ndarray
    curves: np.ndarray
    path: np.ndarray | None = None  # of true states, by row
    chances: np.ndarray | None = None


def findings(fitted: Fitted, found: Found | None) -> FitFindings:
    """With nothing `found`, the reason why there is no estimate."""
    result, table = fitted.result, fitted.table
    summary = [*table.summary, *(condition.describe() for condition in fitted.conditions)]
    values: Record = {"units": int(result.units), "rows": len(table.row), "converged": bool(result.converged)}
    values |= {score: float(getattr(result, score)) for score in SCORES}
    rows = {"row": table.row, "unit": table.unit, "time": table.time, "state": table.state}
    tables: dict[str, Table] = {}
    remarks, blocks = [_without_estimate(result)] if found is None else _remarks(fitted, found), []
    if found is not None:
        for name, (key, labels, estimates) in _sections(fitted, found).items():
            if len(estimates):
                tables[name] = labels | dict(zip(FIELDS, estimates.T, strict=True))
                values |= flat(named([key.format(*row) for row in zip(*labels.values(), strict=True)], estimates), ".")
                if name in _HEADINGS and len(estimates) <= _MOST_ROWS_PRINTED:
                    blocks.append(f"{paragraphs([_HEADINGS[name]])}\n{table_text(tables[name])}")
    headline = [name for name in tables if name in _HEADINGS]
    if found is not None and found.path is not None and found.chances is not None:
        states = fitted.keys.names()
        likeliest = {"most probable": np.array(states, object)[found.path]}
        chances = {f"P({state})": column for state, column in zip(states, found.chances.T, strict=True)}
        tables["most_probable_paths"] = rows | likeliest | chances
        remarks.append(
            f"The most probable paths differ from the records on {(likeliest['most probable'] != table.state).sum():,} "
            f"of {len(table.row):,} rows. Each unit's first row is taken as true."
        )
    recorded = {"read": {"rows": len(table.row), "summary": summary}}
    return FitFindings(
        lead="The rates have no estimate." if found is None else _answer(fitted, found),
        values=values,
        tables=tables | {"data_as_read": rows | {f"at {name}": x for name, x in table.covariates.items()}},
        figures=_figures(fitted, found) if found is not None and fitted.config.plot else {},
        notes=[*summary, *remarks],
        headline=headline,
        estimated=found is not None,
        blocks=[paragraphs(summary), paragraphs(remarks), *blocks],
        recorded=recorded,
        answer=lambda: values,
    )


def _answer(fitted: Fitted, found: Found) -> str:
    """The mean time to the end, or else the mean stay in the first state."""
    left = [state for state in fitted.keys.names() if state in dict(fitted.keys.transitions)]
    what, row = f"one stay in {left[0]!r}", found.stays[0]
    if len(found.absorption):
        what, row = f"the way from {fitted.initial!r} to a state that is never left", found.absorption[0]
    stated = words.stated(dict(zip(FIELDS, row.tolist(), strict=True)), fitted.table.time_unit)
    return f"On average {what} takes {stated}, with {100 * fitted.config.level:.12g}% confidence."


def _sections(fitted: Fitted, found: Found) -> dict[str, tuple[str, dict[str, Sequence[object]], np.ndarray]]:
    """For each table, the pattern of its names among the values, the columns that fill it, and the estimates."""
    keys, model = fitted.keys, fitted.result.model
    states, sources = keys.names(), [source for source, _ in keys.transitions]
    effects = [(transition, term) for transition, terms in model.coefficients.items() for term in terms]
    intervals = fitted.result.intervals(level=fitted.config.level)
    parameters = np.array([[getattr(one, field) for field in FIELDS] for one in intervals.values()])

    def table(rows: Sequence[Sequence[object]], *headers: str) -> dict[str, Sequence[object]]:
        return {header: [row[place] for row in rows] for place, header in enumerate(headers)}

    return {
        "rates": ("rate({}->{})", table(keys.transitions, "from", "to"), found.rates),
        "hazard_ratios": ("hazard_ratio({}, {})", table(effects, "transition", "covariate"), found.ratios),
        "misreading": ("misreading({}->{})", table(keys.misread, "true", "recorded"), found.misread),
        "mean_stays": ("mean_stay({})", {"state": [state for state in states if state in sources]}, found.stays),
        "time_to_absorption": ("time_to_absorption({})", {"from": [fitted.initial]}, found.absorption),
        "state_probabilities": (
            "probability({1}, {0:.12g})",
            table([(time, state) for time in found.times.tolist() for state in states], "time", "state"),
            found.laws.reshape(-1, len(FIELDS)),
        ),
        "parameters": ("{}", {"parameter": list(intervals)}, parameters),
    }


def _without_estimate(result: FitResult) -> str:
    detail = result.message.partition("(")[2].rpartition(")")[0] if " went from " in result.message else ""
    return (
        f"No estimate: {REASONS[Status(int(result.status))]}{f' ({detail})' * bool(detail)}. A rate or a misreading "
        "that the data do not call for tends to 0: remove it, take its covariates away, or hold it with `states.fixed`."
    )


def _remarks(fitted: Fitted, found: Found) -> list[str]:
    result, unit = fitted.result, fitted.table.time_unit
    remarks = [
        f"Fitted a {'hidden ' * bool(fitted.keys.misread)}Markov model to {fitted.keys.observed}, log-likelihood "
        f"{float(result.loglik):.6g}, AIC {float(result.aic):.6g}. {words.intervals(fitted.config)}",
        f"Rates are constant in time{f', and times are in {unit}' * bool(unit)}. "
        f"Predictions start from {fitted.initial!r}.",
    ]
    if fitted.conditions:
        use = ", ".join(one.at(one.use if one.categories else float(f"{one.use:.6g}")) for one in fitted.conditions)
        remarks.append(f"Rates, stays and predictions are at {use}. The key `states.use` sets that.")
    far = [f"{one.at(one.use)} (the data run {one.span()})" for one in fitted.conditions if one.extrapolated()]
    if found.times.max() > 1.05 * fitted.longest:
        far.append(f"the time {found.times.max():.6g} (the longest record is {fitted.longest:.6g})")
    if far:
        remarks.append(
            f"A prediction at {words.series(far)} is an extrapolation, for which the intervals do not allow."
        )
    if fitted.caveat:
        remarks.append(f"Take care: {fitted.caveat.partition(': compare')[0]}.")
    return remarks


def _figures(fitted: Fitted, found: Found) -> Figures:
    from jaxrel.plots import figure
    from jaxrel.plots.internal import DASHES, caption, literal, plain_text

    with plain_text():
        drawing, ax = figure()
        for place, state in enumerate(fitted.keys.names()):
            value, _, lower, upper = found.curves[:, place].T
            (line,) = ax.plot(found.drawn, value, linestyle=DASHES[place % len(DASHES)], label=literal(state, 24))
            ax.fill_between(found.drawn, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
        unit = f" ({fitted.table.time_unit})" * bool(fitted.table.time_unit)
        ax.set_xlabel(literal(f"Time from the state {fitted.initial}{unit}", 70))
        ax.set(ylabel=f"Probability, with {100 * fitted.config.level:.6g}% intervals", ylim=(0, 1))
        ax.margins(x=0)
        drawing.legend(loc="outside lower center", ncols=4, frameon=False)
        caption(ax, fitted.config.title or "Predicted probability of each state")
    return {"state_probabilities": drawing}
