"""The figures of a `system` run. `shown` holds the positions of the measures to draw."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxrel import plots
from jaxrel.app._kinds._markov._figures import diagram, heading, measure_label
from jaxrel.app._kinds._system._lead import policy_lines
from jaxrel.app._kinds._system._measures import Measures
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._states._build import Model
from jaxrel.app._states._words import Values, stated
from jaxrel.planning import Policy, PolicyStatus
from jaxrel.plots.internal import COLOURS, DASHES, caption, literal, plain_text, with_unit

if TYPE_CHECKING:
    from jaxrel.app._kinds._system._repairable import Found

Columns = Mapping[str, np.ndarray]

_PREFIXES = {"Delta": "", "Bootstrap": "bootstrap.", "Posterior": "posterior."}


def of_design(
    measures: Measures, values: Mapping[str, ArrayLike], policy: Policy | None, unit: str | None
) -> tuple[dict[str, Figure], list[str]]:
    """The diagram, the importance and the cost curve, and why any of them is missing."""
    axes, notes = {}, []
    if measures.structure:
        try:
            axes["diagram"] = plots.block_diagram(measures.structure, title=measures.config.title or "Block diagram")
        except ValueError as error:
            notes.append(f"The diagram is not drawn: {error}.")
        shares = {block: values.get(f"barlow_proschan.{block}", np.nan) for block in measures.config.block_laws()}
        if np.isfinite(np.array(list(shares.values()))).all():
            label = "Chance that its failure ends the system's life"
            label = "Share of the system's failures in the long run (exact)" if measures.config.repairs else label
            axes["importance"] = plots.importance_plot(shares, label=label)
            caption(axes["importance"], "Which blocks bring the system down")
    if policy is not None and policy.status <= PolicyStatus.RUN_TO_FAILURE:
        axes["cost_curve"] = plots.cost_plot(policy, unit=unit)
        caption(
            axes["cost_curve"], measures.config.title or "When to replace", policy_lines(measures.config, values, unit)
        )
    return {name: ax.figure for name, ax in axes.items()}, notes  # type: ignore[misc]


def of_intervals(
    config: SystemConfig,
    states: Model | None,
    labels: Sequence[str],
    fields: Columns,
    shares: Columns,
    unit: str | None,
) -> dict[str, Figure]:
    """The intervals of the chief measures, the sources of their variance, and the states."""
    chief: tuple[str, ...] = (
        "unavailability",
        "mttf",
        "profit",
        *(("replace_at", "cost") if config.maintenance else ("B10",)),
    )
    chief = ("unavailability", "failure_frequency", "mean_down_time") if config.repairs else chief
    if not (shown := [index for index, label in enumerate(labels) if label in chief]):
        return {}
    labels = [measure_label(label, unit) for label in labels]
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
        ax.set(xlabel=labels[index], ylabel="Method", ylim=(len(methods) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=4)
    drawing.set_figheight(1.3 + 0.5 * len(methods))
    heading(drawing, f"{100 * level:g}% intervals, and the estimate (dashed)")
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
        ax.set(title=labels[index], xlabel="Share of the variance", ylabel="Records")
        ax.locator_params(axis="x", nbins=4)
        ax.grid(axis="y", visible=False)
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.margins(x=0.2)
        ax.invert_yaxis()
    drawing.set_figheight(1.6 + 0.45 * len(shares))
    heading(drawing, "Which records the uncertainty comes from")
    return drawing


@plain_text()
def of_repairs(
    config: SystemConfig, values: Values, best: "Found", sampled: "Found", unit: str | None
) -> dict[str, Figure]:
    """The availability, exact if it can be, and the simulated reliability."""

    def draw(found: "Found", curves: Mapping[str, str], label: str) -> Axes:
        ax = plots.figure()[1]
        for (name, words), colour, dashes in zip(curves.items(), COLOURS, DASHES, strict=False):
            own = {field: column[len(config.times) :] for field, column in found.fields[name].items()}
            ax.plot(found.drawn, own[""], color=colour, linestyle=dashes, label=words)
            if ".lower" in own and len(ax.lines) == 1:
                band = f"{100 * config.level:g}% interval"
                ax.fill_between(found.drawn, own[".lower"], own[".upper"], color=colour, alpha=0.15, lw=0, label=band)
        ax.set(xlabel=with_unit("Time from new", unit), ylabel=label, xlim=(0, found.drawn[-1]))
        ax.ticklabel_format(axis="y", useOffset=False)
        return ax

    how, curves = "simulated", {"interval_availability": "Mean up to that time"}
    if best is not sampled:
        how, curves = "exact", {"point_availability": "At that time", **curves}
    up, unfailed = draw(best, curves, "Availability"), draw(sampled, {"reliability": "No failure yet"}, "Reliability")
    if values["availability"] > 0 and not config.never_repaired():
        up.axhline(float(values["availability"]), color="black", linestyle="dotted", label="Long run")
    lines = [f"Long run, {how}", f"Unavailability {stated(values, 'unavailability')}"]
    if values["failure_frequency"] > 0:
        lines += [f"Mean {side} time {stated(values, f'mean_{side}_time', unit)}" for side in ("up", "down")]
    caption(up, f"{config.title}: availability" if config.title else "Availability", lines)
    lines = [f"Simulated, {config.simulation.replicates:,} missions", f"MTTF {stated(values, 'mttf', unit)}"]
    caption(unfailed, f"{config.title}: reliability" if config.title else "Reliability", lines)
    figures = {}
    for name, ax in (("availability", up), ("reliability", unfailed)):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
        figures[name] = cast(Figure, ax.figure)
    return figures
