"""What a `test_plan` run says, stores and draws."""

import itertools
import math
from decimal import ROUND_CEILING, Context
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxrel.app._kinds._fit._words import series
from jaxrel.app._kinds._test_plan._schema import PlanConfig, Stress
from jaxrel.app._output._output import Findings
from jaxrel.inference.internal import rounded
from jaxrel.planning import StressPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORDS = {"reliability": "reliability", "mean_life": "mean life", "mtbf": "MTBF"}
_STRESS_UNITS = {"arrhenius_celsius": "\N{DEGREE SIGN}C", "arrhenius_kelvin": "K"}
_FEW_FAILURES = 4


class Plans(NamedTuple):
    """A plan for each number of failures allowed, with the chances that a product passes it."""

    failures: np.ndarray
    units: np.ndarray
    time: np.ndarray  # on test, for each unit
    borderline: ArrayLike
    good: ArrayLike | None
    true: np.ndarray  # values of the required measure
    curves: ArrayLike  # a row for each of those, and a column for each plan


def _length(time: float, unit: str | None) -> str:
    """A time on test, rounded up so that the test is still long enough."""
    enough = Context(prec=4, rounding=ROUND_CEILING).create_decimal(f"{time:.6g}")
    return f"{rounded(float(enough))} {unit or 'units of time'}"


def _count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * bool(number != 1)}"


def _requirement(config: PlanConfig) -> str:
    key, required = config.requirement()
    if key != "reliability":
        return f"{'an' if key == 'mtbf' else 'a'} {_WORDS[key]} of {required:,.12g} {config.unit or 'units of time'}"
    over = f" over {config.mission:,.12g} {config.unit or 'units of time'}" if config.mission else ""
    return f"a reliability of {required:.12g}{over}"


def _test(config: PlanConfig, units: float, time: float) -> str:
    if config.mtbf and not (config.units or config.time):
        return f"{_length(time, config.unit)} in all"
    length = "one mission" if config.reliability and not config.mission else _length(time, config.unit)
    return f"{_count(units, 'unit')} for {length}"


def _assumed(config: PlanConfig) -> str:
    if config.mtbf:
        return "a constant failure rate"
    if config.law:
        return f"the form of the stated {config.law.dist} law"
    return f"a Weibull shape of {config.shape:g}" if config.shape else "no law of life"


def of_demonstration(config: PlanConfig, plans: Plans) -> Findings:
    columns = {"failures": plans.failures.astype(int), "units": plans.units.astype(int), "time": plans.time}
    columns |= {"time_on_test": plans.units * plans.time, "consumer_risk": np.asarray(plans.borderline)}
    columns |= {} if plans.good is None else {"producer_risk": 1 - np.asarray(plans.good)}
    if config.mtbf and not (config.units or config.time):
        del columns["units"], columns["time"]
    elif config.reliability and not config.mission:
        del columns["time"], columns["time_on_test"]
    first, test = {name: column[0] for name, column in columns.items()}, _test(config, plans.units[0], plans.time[0])
    allowed = f"at most {_count(first['failures'], 'failure')}" if first["failures"] else "no failure"
    lead = (
        f"To show {_requirement(config)} with {100 * config.confidence:.12g}% confidence, test {test}, with {allowed}."
    )
    faster = f", and that the test runs {config.acceleration:g} times as fast as service" * (config.acceleration != 1)
    lead += f" This assumes {_assumed(config)}{faster}."
    notes = ["The consumer's risk is the chance that a product which only just meets the requirement passes."]
    if plans.good is not None:
        lead += f" A good product, with {config.good:,.12g} in place of {config.requirement()[1]:,.12g}, passes"
        lead += f" {rounded(100 * (1 - first['producer_risk']), digits=3)}% of the time."
        notes.append("The producer's risk is the chance that the good product fails the test.")
    if config.mtbf:
        notes.append("Failed units are repaired or replaced, and the time on test may be shared among any number.")
    elif config.assumes_law():
        notes.append("The plan takes the shape as known, so try the range of shapes that you believe.")
    return Findings(
        lead=lead,
        values=first | {f"plans.{name}": column for name, column in columns.items()},
        tables={"plans": columns},
        figures={"operating_characteristic": _curves(config, plans)},
        notes=notes + [f"Times are in {config.unit}."] * bool(config.unit),
        headline=["plans"],
    )


def _curves(config: PlanConfig, plans: Plans) -> "Figure":
    from jaxrel import plots
    from jaxrel.plots.internal import COLOURS, DASHES, caption, literal, plain_log_labels, plain_text, with_unit

    (key, required), (drawing, ax) = config.requirement(), plots.figure()
    rows = zip(plans.failures, plans.units, plans.time, np.transpose(plans.curves), strict=True)
    with plain_text():
        for (failures, units, time, curve), colour, dashes in zip(
            rows, itertools.cycle(COLOURS), itertools.cycle(DASHES)
        ):
            label = literal(f"{_count(failures, 'failure')}: {_test(config, units, time)}", 48, 1)
            ax.plot(plans.true, curve, color=colour, linestyle=dashes, label=label)
        for place, words in ((required, "Required"), (config.good, "Good")):
            if place is not None:
                ax.axvline(place, color="#555555", linewidth=0.8)
                ax.annotate(
                    words, (place, 0.5), (-3, 0), textcoords="offset points", rotation=90, ha="right", va="center"
                )
        label = f"True {_WORDS[key]}"
        ax.set(xlabel=f"{label} over a mission" if config.reliability else with_unit(label, config.unit))
        ax.set(ylabel="Chance of passing the test", ylim=(0, 1.02), xscale="linear" if config.reliability else "log")
        plain_log_labels(ax)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0, fontsize="small")
    lines = [
        f"To show {_requirement(config)}",
        f"Confidence {100 * config.confidence:.12g}%",
        f"Assumes {_assumed(config)}",
    ]
    caption(ax, config.title or "Operating characteristic", lines)
    return drawing


def of_stress_plan(config: PlanConfig, stress: Stress, plan: StressPlan, life: float) -> Findings:
    if plan.scheme is None:
        return Findings(
            lead="No test of this size and length can estimate the model.", notes=[plan.message], estimated=False
        )
    from jaxrel import plots
    from jaxrel.plots.internal import caption, plain_text, with_unit

    levels, unit, name = plan.levels["stress"], _STRESS_UNITS.get(stress.relation), f"B{stress.b_life:g} life"
    factor = math.exp(NormalDist().inv_cdf(0.975) * math.sqrt(plan.value))
    shown = [f"{rounded(level, digits=3)}{f' {unit}' * bool(unit)}" for level in levels]
    groups = series([f"{_count(units, 'unit')} at {level}" for units, level in zip(plan.units, shown, strict=True)])
    length, guess = (
        _length(config.time or 0, config.unit),
        f"{rounded(life, digits=3)} {config.unit or 'units of time'}",
    )
    precision = f"within a factor of {rounded(factor, digits=3)} at 95%"
    lead = (
        f"Test {groups}, for {length}. If the guesses hold, the {name} in service, {guess}, will be known {precision}."
    )
    notes = ["The plan is best only for these guesses, so try several. Its precision is that of a large sample."]
    if plan.failures.min() < _FEW_FAILURES:
        notes.append(f"A level expects only {plan.failures.min():.2g} failures, so the precision may be overstated.")
    drawing, ax = plots.figure()
    with plain_text():
        ax.bar_label(ax.bar(shown, plan.units, width=0.6, label="Units"))
        ax.bar_label(
            ax.bar(shown, plan.failures, width=0.3, label="Expected failures"), fmt="{:.1f}", label_type="center"
        )
        ax.set(xlabel=with_unit("Stress", unit), ylabel="Units")
        ax.grid(False, axis="x")
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    caption(ax, config.title or "Accelerated test", [f"{config.units} units for {length}", f"{name} {precision}"])
    table = {"stress": levels, "units": plan.units, "expected_failures": plan.failures}
    values = {**table, "b_life": life, "log_b_life.stderr": math.sqrt(plan.value), "precision_factor": factor}
    return Findings(
        lead=lead,
        values=values,
        tables={"levels": table},
        figures={"levels": drawing},
        notes=notes,
        headline=["levels"],
    )
