"""A forecast of failures in the field, and the protection that a stock of spares gives."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from jaxrel.inference.internal import with_interval
from jaxrel.planning import FieldStatus, Forecast, Spares
from jaxrel.plots._style import COLOURS, axes_or_new, caption, with_unit
from jaxrel.plots._text import plain_text


def _check_one(found: Forecast | Spares, kind: type) -> None:
    if not isinstance(found, kind):
        raise TypeError(f"expected a {kind.__name__}, not {found!r}")
    if found.status.ndim:
        raise ValueError("one plot holds one result, not a batch")
    if int(found.status) != FieldStatus.SOLVED:
        raise ValueError(f"there is nothing to draw: the status is {FieldStatus(int(found.status)).name}")


@plain_text()
def forecast_plot(
    forecast: Forecast,
    *,
    by_period: bool = False,
    unit: str | None = None,
    title: str | None = None,
    lines: Sequence[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """The failures expected up to each finite horizon, with their prediction bounds.

    Args:
        forecast: From `planning.forecast_failures`.
        by_period: Draw the failures since the horizon before, as bars, in place of their running total.
        unit: The unit of time, for the axis.
        title: In place of the default.
        lines: Further lines for the head of the box, such as the fitted law.
    """
    _check_one(forecast, Forecast)
    times, first = np.unique(np.ravel(forecast.horizons), return_index=True)
    times, first = times[np.isfinite(times)], first[np.isfinite(times)]
    if not times.size:
        raise ValueError("there is nothing to draw: no horizon is finite")
    shown = forecast.by_period if by_period else forecast
    value, lower, upper = (np.ravel(column)[first] for column in (shown.value, shown.lower, shown.upper))
    sides = f"{100 * forecast.level:g}%" if forecast.level else f"One-sided {100 * forecast.confidence:g}%"
    ax, label = axes_or_new(ax), f"{sides} prediction bounds"
    if by_period:
        widths = np.diff(times, prepend=0.0)
        ax.bar(times - widths / 2, value, 0.86 * widths, color=COLOURS[5], label="Expected")
        middle, reach = (lower + upper) / 2, (upper - lower) / 2
        ax.errorbar(times - widths / 2, middle, reach, fmt="none", color="black", linewidth=1, capsize=3, label=label)
    else:
        from_now = [np.append(0.0, column) for column in (times, value, lower, upper)]
        ax.plot(
            *from_now[:2], marker="o" if len(times) < 40 else None, markersize=4, color=COLOURS[0], label="Expected"
        )
        ax.fill_between(from_now[0], from_now[2], from_now[3], color=COLOURS[0], alpha=0.18, linewidth=0, label=label)
    counted = "Failures in each period" if by_period else "Failures from now"
    ax.set(xlim=(0, None), ylim=(0, 1.22 * max(upper.max(), value.max(), 1)), ylabel=counted)
    ax.set_xlabel(with_unit("Time from now", unit))
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.legend(frameon=False, loc="upper left", ncols=2)
    total, least, most = (np.ravel(column)[first[-1]] for column in (forecast.value, forecast.lower, forecast.upper))
    method = (
        "Bounds allow for the error of the fit" if forecast.method == "calibrated" else "Bounds take the law as known"
    )
    box = [
        *lines,
        f"Units at risk now: {float(forecast.at_risk):,.0f}",
        f"Failures within {times[-1]:,g}{f' {unit}' if unit else ''}:",
        with_interval(total, least, most) if total >= 1000 else f"{total:.3g} ({least:,.0f} to {most:,.0f})",
        method,
    ]
    caption(ax, title or f"Forecast of failures{' by period' * by_period}", box)
    return ax


@plain_text()
def spares_plot(plan: Spares, *, title: str | None = None, lines: Sequence[str] = (), ax: Axes | None = None) -> Axes:
    """The probability that a stock lasts out the horizon, against the stock, with the one that is wanted.

    Args:
        plan: From `planning.spares`. That of a fit also has the curve for the fitted law taken as true.
        title: In place of the default.
        lines: Further lines for the head of the box, such as the law and the horizon.
    """
    _check_one(plan, Spares)
    stocks, first = np.unique(np.asarray(plan.stocks), return_index=True)
    ax, marker = axes_or_new(ax), "." if len(stocks) < 40 else None
    own = "With the error of the fit" if plan.fitted else "Protection"
    ax.plot(stocks, np.asarray(plan.protections)[first], marker=marker, color=COLOURS[0], label=own)
    box = [*lines, f"Expected failures: {float(plan.expected):,.{0 if plan.expected >= 100 else 2}f}"]
    box.append(f"Stock: {float(plan.stock):,.0f}, with protection {100 * float(plan.protection):.4g}%")
    if plan.fitted:
        style = {"marker": marker, "color": COLOURS[1], "linestyle": "dashed"}
        ax.plot(stocks, np.asarray(plan.plug_in_protections)[first], label="Fitted law taken as true", **style)  # type: ignore[arg-type]
        box.append(f"If the fitted law were true: {float(plan.plug_in_stock):,.0f}")
    ax.axhline(plan.confidence, color="#666666", linestyle="dotted", label=f"Wanted: {100 * plan.confidence:g}%")
    ax.plot(float(plan.stock), float(plan.protection), "o", color="black", label=f"Stock of {float(plan.stock):,.0f}")
    ax.set(ylim=(0, 1.03), xlabel="Spares in stock", ylabel="Probability of no shortage")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.legend(frameon=False, loc="lower right")
    caption(ax, title or "Protection against stock", box)
    return ax
