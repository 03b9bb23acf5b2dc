"""The figures of a `markov` run."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel import plots
from jaxrel.app._states._build import Model
from jaxrel.app._states._section import StateSection
from jaxrel.app._states._words import per
from jaxrel.markov import Composite
from jaxrel.plots.internal import MAX_ARROWS, MAX_STATES, literal, plain_text, with_title, with_unit

_MOST_PANELS = 6
_TIMES = {"mttf": "MTTF", "B10": "B10 life", "replace_at": "When to replace", "mean_down_time": "Mean down time"}
_RATES = {"profit": "Profit", "cost": "Cost", "failure_frequency": "Failures"}


def measure_label(name: str, unit: str | None) -> str:
    """A measure in words with its unit, for an axis."""
    if name in _RATES:
        return f"{_RATES[name]} {literal(per(unit))}"
    return (
        with_unit(_TIMES[name], unit)
        if name in _TIMES
        else {"unavailability": "Long-run unavailability"}.get(name, name)
    )


def heading(drawing: Figure, title: str) -> None:
    """A title over several panels."""
    drawing.suptitle(literal(title, 90), x=0.01, ha="left", fontweight="bold", fontsize="medium")


@plain_text()
def diagram(section: StateSection, model: Model) -> Figure | None:
    """The states with the formulas as written, unless there are several components or too many states."""
    if len(section.components) > 1 or isinstance(model, Composite) or len(model.states) > MAX_STATES:
        return None
    labels: dict[tuple[str, str], str] = {}
    for source, target, text in section.transitions:
        labels[source, target] = f"{labels[source, target]}\n{text}" if (source, target) in labels else text
    if len(labels) > MAX_ARROWS:
        return None
    title = "States and transitions" + f", with rates {per(section.unit)}" * bool(section.unit)
    return with_title(plots.state_diagram(model, labels=labels), title).figure  # type: ignore[return-value]


@plain_text()
def curves(times: np.ndarray, drawn: np.ndarray, unit: str | None, title: str) -> Figure:
    """Availability and reliability. `drawn` is (2, settings, times), with the stated parameters first."""
    drawing, axes = plots.figure(1, 2)
    for index, (ax, name) in enumerate(zip(axes, ("Availability A(t)", "Reliability R(t)"), strict=True)):
        if drawn.shape[1] > 1:
            plots.spread_plot(times, drawn[index, 1:], ax=ax)
        ax.plot(times, drawn[index, 0], color="black", label="stated parameters")
        ax.set(xlabel=with_unit("Time", unit), ylabel=name, xlim=(0, times[-1]))
        ax.ticklabel_format(axis="y", useOffset=False)
    if drawn.shape[1] > 1:
        drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    heading(drawing, title)
    return drawing


@plain_text()
def sweep(grids: Mapping[str, list[float]], measures: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each of the first few measures, by their labels."""
    drawing, axes = _panels(len(measures), f"Measures against {' and '.join(grids)}")
    shape = [len(grid) for grid in grids.values()]
    for ax, (label, values) in zip(axes, measures.items(), strict=False):
        plots.sweep_plot(grids, values.reshape(shape), label=label, ax=ax)
    return drawing


@plain_text()
def tornado(elasticities: Mapping[str, Mapping[str, float]]) -> Figure:
    """A panel for each of the first few measures, by their labels."""
    drawing, axes = _panels(len(elasticities), "Which parameters matter most")
    for ax, (label, by_parameter) in zip(axes, elasticities.items(), strict=False):
        plots.tornado_plot(by_parameter, label=label, ax=ax)
    # Long names take their room from the bars, unless the figure grows.
    longest = max(len(line) for text in axes[0].get_yticklabels() for line in text.get_text().split("\n"))
    drawing.set_figwidth(drawing.get_figwidth() * (1 + max(longest - 8, 0) / 50))
    return drawing


def _panels(wanted: int, title: str) -> tuple[Figure, list[Axes]]:
    count = min(wanted, _MOST_PANELS)
    drawing, _ = plots.figure((count + 1) // 2, min(count, 2))
    drawing.set_layout_engine("constrained", wspace=0.07, hspace=0.07)
    heading(drawing, f"The first {count} of {wanted} measures" if wanted > count else title)
    for spare in drawing.axes[count:]:
        spare.remove()
    return drawing, drawing.axes
