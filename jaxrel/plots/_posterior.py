"""Traces, densities and pairs of the draws of a posterior."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes

from jaxrel.bayes import Posterior
from jaxrel.bayes.internal import check_choices, summarise
from jaxrel.inference.internal import element_name
from jaxrel.numerics import batch
from jaxrel.numerics.internal import PyTree, as_float, check_level, lazy_filter_jit, suggest
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, figure, plain_log_labels
from jaxrel.plots._text import literal, plain_text

Quantity = str | Callable[[PyTree], ArrayLike]

_BINS = 40
_TAIL = 0.001  # of the probability, left out of a histogram on each side
_MOST_PAIRED = 6
_MOST_POINTS = 4000
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "frameon": False, "fontsize": "small"}

_summarise = lazy_filter_jit(summarise)


@plain_text()
def trace_plot(posterior: Posterior, quantity: Quantity, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Each chain of a parameter, given by name, or of a scalar function of the model, with a tick at each divergence.

    Chains that have mixed lie on top of each other and show no drift.

    A posterior of weighted points has no chains, and raises a ValueError. Draws that failed their checks are drawn and
    marked so.

    Args:
        quantity: A name such as `"shape"` or `"weights[0]"`, or a function from the model to one number.
        label: The name of the quantity on the axis.
    """
    values = _values(posterior, quantity)
    if posterior.log_weights is not None:
        raise ValueError(f"a posterior by {posterior.method} has weighted points, not chains: use posterior_plot")
    ax = axes_or_new(ax)
    for number, chain in enumerate(values, 1):
        name = f"chain {number}" if len(values) <= len(COLOURS) else None
        ax.plot(chain, linewidth=0.6, alpha=0.75, linestyle=DASHES[(number - 1) % len(DASHES)], label=name)
    if (steps := np.nonzero(_diverging(posterior, values.shape))[1]).size:
        ticks = np.full(steps.size, 0.02)
        ax.plot(steps, ticks, "k|", transform=ax.get_xaxis_transform(), label=f"{steps.size:,} divergent")
    ax.set(xlabel="Draw", ylabel=_label(quantity, label), yscale=_scale(values, _weights(posterior, values)))
    plain_log_labels(ax)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(ncols=3 if steps.size else 4, title=_verdict(posterior), columnspacing=1, **_ABOVE)
        for line in legend.get_lines():
            line.set_linewidth(2)
    return ax


@plain_text()
def posterior_plot(
    posterior: Posterior,
    quantity: Quantity,
    *,
    level: float = 0.95,
    interval: str = "equal",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior density of a parameter or a scalar function of the model, with its median and credible interval.

    The density is a weighted histogram of the central 99.8% of the probability, widened to hold the interval. With a
    long right tail the axis is logarithmic and the density is probability per decade; an HPD interval is still the
    shortest on the natural scale. A posterior that has not converged raises a ValueError.

    Args:
        quantity: A name such as `"shape"` or `"weights[0]"`, or a function from the model to one number.
        level: The probability inside the interval.
        interval: `"equal"` for equal tails, or `"hpd"` for the shortest.
        label: The name of the quantity on the axis.
    """
    check_level(level)
    loss, constant = check_choices("absolute", interval)
    values = _values(posterior, quantity).ravel()
    if not posterior.converged:
        raise ValueError(f"the posterior has no density to show: {posterior.message}")
    weights = _weights(posterior, values)
    summary = _summarise(as_float(values), posterior.log_weights, level, loss, constant, interval)
    median, _, lower, upper = np.asarray(summary)[:4]
    edges, heights, scale = _histogram(values, weights, min(_TAIL, (1 - level) / 4), (lower, upper))

    ax = axes_or_new(ax)
    ax.stairs(heights, edges, color=COLOURS[0], linewidth=1.5)
    # An availability such as 0.99993 needs more digits before its limits differ.
    digits = 4 + int(np.log10(max(1.0, np.abs(edges).max() / np.ptp(edges))))
    name = f"{100 * level:g}% {'HPD' if interval == 'hpd' else 'interval'}: {lower:.{digits}g} to {upper:.{digits}g}"
    ax.stairs(heights, np.clip(edges, lower, upper), fill=True, color=COLOURS[0], alpha=0.25, linewidth=0, label=name)
    ax.axvline(min(median, edges[-1]), color=COLOURS[1], linestyle="dashed", label=f"median {median:.{digits}g}")
    ax.set(xlabel=_label(quantity, label), xscale=scale)
    ax.set_ylabel("Posterior probability per decade" if scale == "log" else "Posterior density")
    _tidy_ticks(ax)
    lost = weights[~np.isfinite(values)].sum()
    notes = [_verdict(posterior), f"{100 * lost:.2g}% is NaN or infinite" if lost > _TAIL else None]
    ax.legend(title=". ".join(filter(None, notes)), **_ABOVE)
    return ax


@plain_text()
def pair_plot(posterior: Posterior, *, names: Sequence[str] | None = None) -> np.ndarray:
    """The draws of each pair of parameters, with divergences as crosses, and each one's histogram on the diagonal.

    It makes its own figure and returns the square array of axes. Weighted points are resampled, and the area of a
    dot counts its copies. Divergences that gather in one place show where the sampler could not follow the posterior.

    It shows at most 4,000 draws, and every divergence.

    Args:
        names: The 2 to 6 parameters to show, by default all.
    """
    names = list(_parameters(posterior) if names is None else [names] if isinstance(names, str) else names)
    if not 2 <= len(names) <= _MOST_PAIRED:
        raise ValueError(f"a pair plot takes 2 to {_MOST_PAIRED} parameters, not {len(names)}: choose them with names=")
    columns = [_values(posterior, name).ravel() for name in names]
    weights, diverging = _weights(posterior, columns[0]), _diverging(posterior, columns[0].shape).ravel()
    histograms = [_histogram(column, weights, _TAIL) for column in columns]
    random = np.random.default_rng(0)
    if posterior.log_weights is None:
        chosen = random.permutation(weights.size)[:_MOST_POINTS]
    else:
        chosen = random.choice(weights.size, _MOST_POINTS, p=weights / weights.sum())
    shown, copies = np.unique(chosen, return_counts=True)

    drawing, axes = figure(len(names), len(names))
    drawing.set_size_inches(2.2 * len(names) + 2.4, 2.0 * len(names) + 1.6)
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_visible(False)
            continue
        x, y, (edges, heights, scale) = columns[column], columns[row], histograms[column]
        if row > column:
            ax.sharex(axes[column, column])
        if row == column:
            ax.stairs(heights, edges, color=COLOURS[0], linewidth=1.5)
            ax.set(yticks=[], ylabel="Density")
        else:
            ax.scatter(x[shown], y[shown], s=5 * copies, color=COLOURS[0], alpha=0.3, linewidths=0)
            ax.plot(x[diverging], y[diverging], "x", color=COLOURS[1], markersize=5)
            ax.set(yscale=histograms[row][2], ylabel=literal(names[row], 22))
        ax.set(xscale=scale, xlabel=literal(names[column], 22))
    for ax in axes[np.tril_indices(len(names))]:
        _tidy_ticks(ax)
    if diverging.any():
        drawing.legend(axes[1, 0].lines, [f"{diverging.sum():,} divergent"], loc="upper right", frameon=False)
    if verdict := _verdict(posterior):
        drawing.suptitle(verdict)
    return axes


def _parameters(posterior: Posterior) -> dict[str, np.ndarray]:
    """The draws of each scalar, by chain."""
    if not isinstance(posterior, Posterior):
        raise TypeError(f"expected the result of bayes.posterior, not {type(posterior).__name__}")
    if np.ndim(posterior.converged):
        raise ValueError("this is a batch of posteriors: pick one with jax.tree.map(lambda leaf: leaf[i], posteriors)")
    return {
        element_name(name, index): np.asarray(draws)[:, :, *index]
        for name, draws in posterior.draws.items()
        for index in np.ndindex(draws.shape[2:])
    }


def _values(posterior: Posterior, quantity: Quantity) -> np.ndarray:
    parameters = _parameters(posterior)
    if callable(quantity):
        values = np.asarray(batch(lambda model: as_float(quantity(model)))(posterior.models))
        if values.ndim != 1:
            raise ValueError(f"the function must give one number, not shape {values.shape[1:]}")
        return values.reshape(next(iter(parameters.values())).shape)
    if quantity not in parameters:
        raise ValueError(f"there is no free parameter {quantity!r}: {suggest(quantity, parameters)}")
    return parameters[quantity]


def _weights(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    if posterior.log_weights is None:
        return np.full(values.size, 1 / values.size)
    return np.exp(np.asarray(posterior.log_weights, float))


def _diverging(posterior: Posterior, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(posterior.diagnostics.get("diverging", np.zeros(shape, bool)))


def _label(quantity: Quantity, label: str | None) -> str:
    return literal(label or (quantity if isinstance(quantity, str) else "Quantity"))


def _verdict(posterior: Posterior) -> str | None:
    if not posterior.converged:
        return "Not converged"
    return None if posterior.message == "converged" else "Use with care"


def _cdf(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct finite value in the middle of its weight, so that the nodes of a rule give no ripples."""
    used = np.isfinite(values.ravel()) & (weights > 0)
    if not used.any():
        raise ValueError("the quantity is not finite at any draw")
    places, place_of = np.unique(values.ravel()[used].astype(float), return_inverse=True)
    masses = np.bincount(place_of, weights[used])
    return places, np.cumsum(masses) - masses / 2


def _scale(values: np.ndarray, weights: np.ndarray) -> str:
    """Logarithmic where a long right tail would squeeze half of the probability into a corner."""
    places, below = _cdf(values, weights)
    median, high = np.interp(np.array([0.5, 1 - _TAIL]) * weights[np.isfinite(values.ravel())].sum(), below, places)
    return "log" if places[0] > 0 and high > 15 * median else "linear"


def _histogram(
    values: np.ndarray, weights: np.ndarray, tail: float, reach: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray, str]:
    """Edges, heights and the scale of the axis. The edges cover all but two tails, and the points of `reach`."""
    places, below = _cdf(values, weights)
    if len(places) == 1:
        raise ValueError(f"the quantity is {places[0]:g} at every finite draw, so it has no density")
    ends = np.append(np.interp([tail, weights[np.isfinite(values)].sum() - tail], below, places), reach)
    ends = np.clip(ends, places[0], places[-1])
    scale = _scale(values, weights)
    edges = (np.geomspace if scale == "log" else np.linspace)(ends.min(), ends.max(), _BINS + 1)
    cumulative = np.interp(edges, places, below)
    # An end that many draws share, such as a probability that rounds to 1, keeps all its weight.
    cumulative[edges <= places[0]], cumulative[edges >= places[-1]] = 0.0, weights[np.isfinite(values)].sum()
    return edges, np.diff(cumulative) / np.diff(np.log10(edges) if scale == "log" else edges), scale


def _tidy_ticks(ax: Axes) -> None:
    plain_log_labels(ax)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", useOffset=False)
