"""The figures of a `system` run. `shown` holds the positions of the measures to draw."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax.typing import ArrayLike
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxrel import plots
from jaxrel.app._kinds._markov._figures import diagram
from jaxrel.app._kinds._system._measures import Measures
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._states._build import Model
from jaxrel.planning import Policy, PolicyStatus
from jaxrel.plots.internal import literal, plain_text

Columns = Mapping[str, np.ndarray]

_TITLES = {"unavailability": "Long-run unavailability", "mttf": "MTTF", "profit": "Profit per unit of time"}
_TITLES |= {"B10": "B10 life", "replace_at": "When to replace", "cost": "Cost per unit of time"}
_PREFIXES = {"Delta": "", "Bootstrap": "bootstrap.", "Posterior": "posterior."}


def of_design(
    measures: Measures, values: Mapping[str, ArrayLike], policy: Policy | None
) -> tuple[dict[str, Figure], list[str]]:
    """The diagram, the importance and the cost curve, and why any of them is missing."""
    axes, notes = {}, []
    if measures.structure:
        try:
            axes["diagram"] = plots.block_diagram(measures.structure)
        except ValueError as error:
            notes.append(f"The diagram is not drawn: {error}.")
        shares = {block: values.get(f"barlow_proschan.{block}", np.nan) for block in measures.config.block_laws()}
        if np.isfinite(np.array(list(shares.values()))).all():
            axes["importance"] = plots.importance_plot(shares, label="Chance that its failure ends the system's life")
    if policy is not None and policy.status <= PolicyStatus.RUN_TO_FAILURE:
        axes["cost_curve"] = plots.cost_plot(policy)
    return {name: drawing for name, ax in axes.items() if (drawing := ax.get_figure(root=True))}, notes


def of_intervals(
    config: SystemConfig, states: Model | None, labels: Sequence[str], fields: Columns, shares: Columns
) -> dict[str, Figure]:
    """The intervals of the chief measures, the sources of their variance, and the states."""
    chief = ("unavailability", "mttf", "profit", *(("replace_at", "cost") if config.maintenance else ("B10",)))
    shown = [index for index, label in enumerate(labels) if label in chief]
    figures = {"intervals": _intervals(labels, fields, shown, config.level)}
    if len(shares) > 1:
        figures["variance_shares"] = _variance_shares(labels, shares, shown)
    if states is not None and (drawing := diagram(config, states)):
        figures["states"] = drawing
    return figures


@plain_text()
def _intervals(labels: Sequence[str], fields: Columns, shown: Sequence[int], level: float) -> Figure:
    """Each kind of interval, beside the estimate."""
    drawing, axes = plots.figure(1, len(shown))
    methods = {method: prefix for method, prefix in _PREFIXES.items() if f"{prefix}lower" in fields}
    for ax, index in zip(axes, shown, strict=True):
        for row, prefix in enumerate(methods.values()):
            ends = [fields[f"{prefix}{end}"][index] for end in ("lower", "upper")]
            ax.plot(ends, [row, row], marker="|", markersize=14, markeredgewidth=2, linewidth=2.5)
            if not np.isfinite(ends).all():
                words = "no interval" if np.isnan(ends).any() else f"{ends[0]:.4g} to {ends[1]:.4g}"
                ax.text(0.5, row - 0.15, words, ha="center", transform=ax.get_yaxis_transform())
        if np.isfinite(estimate := fields[""][index]):
            ax.axvline(estimate, color="black", linestyle="--", linewidth=1)
        ax.set_yticks(range(len(methods)), methods)
        ax.set(xlabel=_TITLES[labels[index]], ylabel="Method", ylim=(len(methods) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)
    drawing.set_figheight(1.3 + 0.5 * len(methods))
    drawing.suptitle(f"{100 * level:g}% intervals, and the estimate (dashed)")
    return drawing


@plain_text()
def _variance_shares(labels: Sequence[str], shares: Columns, shown: Sequence[int]) -> Figure:
    """A bar for each sample."""
    drawing, axes = plots.figure(1, len(shown))
    for ax, index in zip(axes, shown, strict=True):
        own = np.array([column[index] for column in shares.values()])
        bars = ax.barh(range(len(shares)), np.nan_to_num(own), height=0.65)
        ax.set_yticks(range(len(shares)), [literal(name, 20) for name in shares])
        ax.bar_label(bars, ["n/a" if np.isnan(share) else f"{share:z.0%}" for share in own], padding=3)
        ax.set(title=_TITLES[labels[index]], xlabel="Share of the variance", ylabel="Records")
        ax.locator_params(axis="x", nbins=4)
        ax.grid(axis="y", visible=False)
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.margins(x=0.2)
        ax.invert_yaxis()
    drawing.set_figheight(1.3 + 0.45 * len(shares))
    return drawing
