"""State diagrams."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.textpath import text_to_path

from jaxrel.distributions import Distribution
from jaxrel.markov import Composite, MarkovChain, Regenerative, SemiMarkov, StateModel
from jaxrel.markov.internal import transitions_between
from jaxrel.plots._style import COLOURS, axes_or_new, caption
from jaxrel.plots._systems import _layout
from jaxrel.plots._text import escaped, fitted, plain_text

Labels = Mapping[tuple[Any, Any], str]  # by the names of two states
MAX_STATES = 24
MAX_ARROWS = 80
_STATE_FONT, _ARROW_FONT = 10.0, 8.5
_FACES = {True: "#DCEEF9", False: "#8A3C00"}
_EDGES = {True: COLOURS[0], False: "#8A3C00"}


@plain_text()
def state_diagram(model: StateModel, *, labels: Labels | None = None, ax: Axes | None = None) -> Axes:
    """The states of a model, and an arrow for each transition that bears its rate or law.

    Up states are light and rounded, down states dark and square, and those in which the model may start have a heavy
    border. `labels` maps (source, target) to text for that arrow. A new figure is as large as the diagram needs; on
    `ax` the text shrinks to fit. More than 24 states or 80 arrows cannot be read, and raise a ValueError.
    """
    if not isinstance(model, StateModel):
        hint = "; draw its to_chain()" if isinstance(model, Composite) else ""
        raise TypeError(f"a state diagram needs a model with states and transitions, got {type(model).__name__}{hint}")
    structure = model.structure
    if len(structure.states) > MAX_STATES:
        raise ValueError(f"a state diagram shows at most {MAX_STATES} states, and this has {len(structure.states):,}")
    if np.ndim(model.initial) != 1:
        raise ValueError("this is a batch of models: draw one of them")
    texts = _arrow_texts(model, labels or {})
    if len(texts) > MAX_ARROWS:
        raise ValueError(f"a state diagram shows at most {MAX_ARROWS} arrows, and this has {len(texts)}")
    pairs, names = list(texts), [fitted(str(state), 16, 5) for state in structure.states]
    initial = np.asarray(model.initial)

    # Lengths are in points, so that text and geometry can be compared.
    halves = np.maximum(half_sizes(names, _STATE_FONT) + np.array([8, 6]), [16, 12])
    sizes = half_sizes(texts.values(), _ARROW_FONT) + 1.5
    room = 2 * (halves.max(axis=0) + sizes.max(axis=0, initial=0)) + 45 + 9 * len(pairs) / len(names)
    centres = _layout.positions(len(names), pairs, int(initial.argmax())) * np.maximum(room, 0.8 * room.max())
    curves = _layout.arcs(centres, halves, pairs, sizes)
    places = _layout.label_places(centres, halves, curves, sizes)
    ax, scale = canvas(ax, np.vstack([centres - halves, centres + halves, places - sizes, places + sizes, *curves]))

    for curve, place, text in zip(curves, places, texts.values(), strict=True):
        ax.plot(*curve[:-1].T, color="#555555", linewidth=scale, zorder=1)
        arrow_head(ax, curve[-4], curve[-1], scale)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": scale}
        ax.text(place[0], place[1], escaped(text), size=_ARROW_FONT * scale, ha="center", va="center", bbox=backing)
    for name, (x, y), half, up, start in zip(names, centres, halves, structure.is_up, initial > 0, strict=True):
        shape = "round,pad=0,rounding_size=12" if up else "square,pad=0"
        edge, thickness = ("black", 2.6 * scale) if start else (_EDGES[up], scale)
        corner, (width, height) = (x - half[0], y - half[1]), 2 * half
        ax.add_patch(FancyBboxPatch(corner, width, height, shape, fc=_FACES[up], ec=edge, lw=thickness))
        colour = "black" if up else "white"
        ax.text(x, y, escaped(name), size=_STATE_FONT * scale, ha="center", va="center", color=colour)
    keys = [
        Line2D([], [], ls="", marker="o", ms=10, mfc=_FACES[True], mec=_EDGES[True], label="up"),
        Line2D([], [], ls="", marker="s", ms=10, color=_FACES[False], label="down"),
        Line2D([], [], ls="", marker="o", ms=10, mfc="white", mec="black", mew=2.4, label="start"),
    ]
    ax.legend(handles=keys, loc="lower center", ncols=3, frameon=False, fontsize=9, borderaxespad=0)
    return ax


def _arrow_texts(model: StateModel, labels: Labels) -> dict[tuple[int, int], str]:
    """The text for each pair of states, with a line for each transition between them."""
    structure = model.structure
    pairs = list(zip(*(ends.tolist() for ends in structure.ends), strict=True))
    if isinstance(model, Regenerative):
        named = [f"{name}:\n{_law_text(law)}" for name, law in zip(model.clocks, model.laws, strict=True)]
        lines = [
            named[k] if k >= 0 else f"{r:.4g}"
            for k, r in zip(model.transition_clocks, np.asarray(model.rates), strict=True)
        ]
    elif isinstance(model, SemiMarkov):
        lines = [_law_text(law) for law in model.laws]
    elif isinstance(model, MarkovChain):
        lines = [f"{rate:.4g}" for rate in np.asarray(model.rates)]
    else:
        lines = [""] * len(pairs)
    texts: dict[tuple[int, int], str] = {}
    for pair, line in zip(pairs, lines, strict=True):
        texts[pair] = f"{texts[pair]}\n{line}" if pair in texts else line
    for ends, text in labels.items():
        texts[pairs[transitions_between(structure, ends, "labels").argmax()]] = str(text)
    return {pair: fitted(text, 20, 6) for pair, text in texts.items()}


def _law_text(law: Distribution) -> str:
    """The family with its parameters in order, or its name alone if it has many."""
    values = jax.tree.leaves(law)
    if len(values) > 3 or any(np.ndim(value) for value in values):
        return type(law).__name__
    return f"{type(law).__name__}\n({', '.join(f'{float(value):.4g}' for value in values)})"


def arrow_head(ax: Axes, start: np.ndarray, end: np.ndarray, scale: float) -> None:
    head = FancyArrowPatch(tuple(start), tuple(end), arrowstyle="-|>", mutation_scale=13 * scale, shrinkA=0, shrinkB=0)
    ax.add_patch(head).set(color="#333333", linewidth=0, zorder=2)


def half_sizes(texts: Iterable[str], size: float) -> np.ndarray:
    font = FontProperties(size=size)

    def width(line: str) -> float:
        return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]

    blocks = [text.split("\n") for text in texts]
    return np.array([[max(map(width, lines)), 1.2 * size * len(lines)] for lines in blocks]).reshape(-1, 2) / 2


@plain_text()
def with_title(ax: Axes, title: str | None) -> Axes:
    """A title over a `canvas`. A figure that it fills grows to make room."""
    drawing = ax.figure
    if title and isinstance(drawing, Figure) and ax.get_position(original=True).bounds == (0, 0, 1, 1):
        text = fitted(title, int(drawing.get_figwidth() * 10), 3)
        height, room = drawing.get_figheight(), 0.15 + 0.18 * len(text.split("\n"))
        drawing.set_figheight(height + room)
        ax.set_position((0, 0, 1, height / (height + room)))
        ax.set_title(escaped(text), fontweight="bold", fontsize="medium", pad=2)
    elif title:
        caption(ax, title)
    return ax


def canvas(ax: Axes | None, points: np.ndarray) -> tuple[Axes, float]:
    """Axes that hold the points and a legend below, and how much smaller than planned the drawing comes out."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2 - [0, 13]
    extent = np.maximum(np.ptp(points, axis=0) + np.array([16, 42]), [260, 0])
    if ax is None:
        ax = axes_or_new(None)
        ax.figure.set(size_inches=extent / 72, layout_engine="none")
        ax.set_position((0, 0, 1, 1))
    scale = min(1.0, *(np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi / extent))
    low, high = middle - extent / 2, middle + extent / 2
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax, scale
