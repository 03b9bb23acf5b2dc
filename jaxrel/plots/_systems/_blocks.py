"""Reliability block diagrams and networks."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch

from jaxrel.plots._style import COLOURS
from jaxrel.plots._systems import _layout
from jaxrel.plots._systems._diagram import arrow_head, canvas, half_sizes, with_title
from jaxrel.plots._text import escaped, fitted, plain_text
from jaxrel.systems import RepairableSystem, Structure, System
from jaxrel.systems.internal import Network, gates_of

MAX_BLOCKS = 150
MAX_NODES = 40
_FONT, _GAP = 9.0, 12.0
_LOOKS: dict[str, dict[str, str]] = {
    "component": {"facecolor": "#DCEEF9", "edgecolor": COLOURS[0]},
    "shared component": {"facecolor": "#FDE9C8", "edgecolor": "#8A3C00", "linestyle": "dashed"},
    "never fails": {"facecolor": "white", "edgecolor": "#555555"},
}


class _Box(NamedTuple):
    centre: np.ndarray
    half: np.ndarray
    text: str
    component: str | None
    rounded: bool = False
    terminal: bool = False


class _Piece(NamedTuple):
    """A drawing in points. Its wire enters at (0, 0) and leaves at (width, 0), and it reaches `half` up and down."""

    width: float
    half: float
    boxes: list[_Box]
    wires: list[np.ndarray]
    arrows: list[np.ndarray]


@plain_text()
def block_diagram(
    structure: Structure | System | RepairableSystem, *, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """The blocks of a structure from left to right, or the nodes and links of a network.

    A component that is drawn more than once is marked as shared. A structure function is drawn as its minimal paths.
    More than 150 blocks, or a network of more than 40 nodes, cannot be read, and raise a ValueError.
    """
    structure = structure.structure if isinstance(structure, System | RepairableSystem) else structure
    if not isinstance(structure, Structure):
        raise TypeError(f"a block diagram needs a Structure or a System, not {type(structure).__name__}")
    pieces: list[_Piece] = []
    for place, (rule, parts, network) in enumerate(gates_of(structure)):
        inner = [pieces[part] if isinstance(part, int) else _block(part) for part in parts]
        _check_size(sum(box.component is not None for piece in inner for box in piece.boxes))
        if network:
            pieces.append(_network(network, framed=place < len(gates_of(structure)) - 1))
        elif isinstance(rule, int):
            pieces.append(_row(inner) if rule == len(inner) else _column(inner, rule))
        else:
            paths = rule.minimal_sets(1)
            _check_size(sum(map(len, paths)))
            pieces.append(_column([_row([inner[i] for i in path]) for path in paths], 1))
    whole = pieces[-1]
    ax, scale = canvas(ax, np.array([[0, -whole.half], [whole.width, whole.half]]))
    for wire in whole.wires:
        ax.plot(*wire.T, color="#555555", linewidth=scale, zorder=1)
    for start, end in whole.arrows:
        arrow_head(ax, start, end, scale)
    _draw_boxes(ax, whole.boxes, scale)
    return with_title(ax, title)


def _check_size(blocks: int) -> None:
    if blocks > MAX_BLOCKS:
        raise ValueError(f"a block diagram shows at most {MAX_BLOCKS} blocks, and this has {blocks:,} or more")


def _draw_boxes(ax: Axes, boxes: Sequence[_Box], scale: float) -> None:
    uses = Counter(box.component for box in boxes)
    keys: dict[str, Line2D] = {}
    for centre, half, text, component, rounded, terminal in boxes:
        kind = "never fails" if component is None else "shared component" if uses[component] > 1 else "component"
        look = _LOOKS[kind]
        border = {"edgecolor": "black", "linewidth": 2.4 * scale} if terminal else {"linewidth": scale}
        shape = f"round,pad=0,rounding_size={half.min()}" if rounded else "square,pad=0"
        ax.add_patch(FancyBboxPatch(tuple(centre - half), 2 * half[0], 2 * half[1], shape, zorder=3)).set(
            **look | border
        )
        ax.text(centre[0], centre[1], escaped(text), size=_FONT * scale, ha="center", va="center", zorder=4)
        if terminal:
            keys["terminal"] = Line2D([], [], ls="", marker="o", ms=10, mfc="white", mec="black", mew=2.4)
        if component is not None:
            keys[kind] = Line2D([], [], ls="", marker="s", ms=10, mfc=look["facecolor"], mec=look["edgecolor"])
    if set(keys) != {"component"}:
        ax.legend(keys.values(), keys, loc="lower center", ncols=3, frameon=False, fontsize=8, borderaxespad=0)


def _box(label: str, component: str | None, *, rounded: bool = False, terminal: bool = False) -> _Box:
    text = fitted(label, 16, 3)
    half = np.maximum(half_sizes([text], _FONT)[0] + np.array([6, 4]), [11, 10])
    return _Box(np.zeros(2), half, text, component, rounded, terminal)


def _alone(box: _Box) -> _Piece:
    width = 2 * box.half[0] + _GAP
    wire = np.array([[0, 0], [width, 0]])
    return _Piece(width, box.half[1], [box._replace(centre=wire.mean(axis=0))], [wire], [])


def _block(name: str) -> _Piece:
    return _alone(_box(name, name))


def _joined(width: float, half: float, placed: Sequence[tuple[_Piece, np.ndarray]], wires: list[np.ndarray]) -> _Piece:
    return _Piece(
        width,
        half,
        [box._replace(centre=box.centre + at) for piece, at in placed for box in piece.boxes],
        wires + [wire + at for piece, at in placed for wire in piece.wires],
        [arrow + at for piece, at in placed for arrow in piece.arrows],
    )


def _row(pieces: Sequence[_Piece]) -> _Piece:
    starts = np.cumsum([0, *(piece.width for piece in pieces)])
    placed = [(piece, np.array([start, 0])) for piece, start in zip(pieces, starts, strict=False)]
    return _joined(starts[-1], max(piece.half for piece in pieces), placed, [])


def _column(pieces: Sequence[_Piece], k: int) -> _Piece:
    width = max(piece.width for piece in pieces) + _GAP
    heights = np.array([2 * piece.half + _GAP for piece in pieces])
    levels = heights.sum() / 2 - heights.cumsum() + heights / 2
    placed, wires = [], list[np.ndarray]()
    for piece, y in zip(pieces, levels, strict=True):
        x = (width - piece.width) / 2
        placed.append((piece, np.array([x, y])))
        branch = np.array([[0, 0], [_GAP / 2, 0], [_GAP / 2, y], [x, y]])
        wires += branch, branch * [-1, 1] + [width, 0]
    column = _joined(width, (heights.sum() - _GAP) / 2, placed, wires)
    return column if k == 1 else _row([column, _alone(_box(f"{k} of {len(pieces)}", None, rounded=True))])


def _network(network: Network, *, framed: bool) -> _Piece:
    if len(network.labels) > MAX_NODES:
        raise ValueError(f"a block diagram shows at most {MAX_NODES} nodes, and this has {len(network.labels):,}")
    nodes = [
        _box(label, component, rounded=True, terminal=i in network.terminals)
        for i, (label, component) in enumerate(zip(network.labels, network.vertices, strict=True))
    ]
    pairs, links = [link[:2] for link in network.links], [_box(name or "", name) for *_, name in network.links]
    halves, sizes = (np.array([box.half for box in boxes]) for boxes in (nodes, links))
    room = 2 * (halves.max(axis=0) + sizes.max(axis=0)) + 36
    centres = _layout.positions(len(nodes), pairs, network.terminals[0]) * room.max()
    curves = _layout.arcs(centres, halves, pairs, sizes)
    # Links between the same two nodes fan out, so that each shows.
    twins, seen = Counter(pairs), Counter[tuple[int, int]]()
    for pair, curve, size in zip(pairs, curves, sizes, strict=True):
        chord = curve[-1] - curve[0]
        across = np.array([-chord[1], chord[0]]) / np.hypot(*chord)
        offset = seen[pair] - (0 if pair[::-1] in twins else (twins[pair] - 1) / 2)
        bulge = np.sin(np.linspace(0, np.pi, len(curve)))[:, None]
        curve += bulge * across * offset * (2 * np.abs(across) @ size + 6)
        seen[pair] += 1
    places = _layout.label_places(centres, halves, curves, sizes)
    points = np.vstack([centres - halves, centres + halves, places - sizes, places + sizes, *curves])
    boxes = [box._replace(centre=at) for box, at in zip(nodes, centres, strict=True)]
    boxes += [box._replace(centre=at) for box, at in zip(links, places, strict=True) if box.component]
    wires = [np.vstack([centres[a], curve, centres[b]]) for (a, b), curve in zip(pairs, curves, strict=True)]
    arrows = [curve[[-4, -1]] for curve in curves if network.directed]
    (inside, height), middle = np.ptp(points, axis=0) + _GAP, (points.min(axis=0) + points.max(axis=0)) / 2
    width, half = inside + _GAP, height / 2
    side = np.array([[0, 0], [_GAP / 2, 0], [_GAP / 2, half], [width / 2, half]])
    frame = [side * [x, y] + [width * (x < 0), 0] for x in (1, -1) for y in (1, -1) if framed]
    return _joined(width, half, [(_Piece(0, 0, boxes, wires, arrows), np.array([width / 2, 0]) - middle)], frame)
