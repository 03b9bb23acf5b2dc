import io
from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from jaxrel import MarkovChain, plots
from jaxrel.distributions import Deterministic, Weibull
from jaxrel.markov import Regenerative, SemiMarkov


def line(size):
    moves = [(i, i + 1, 1e-3 * (i + 1)) for i in range(size - 1)] + [(i + 1, i, 0.5) for i in range(size - 1)]
    return MarkovChain.from_transitions(moves, initial=0, up=[0])


def cube():
    moves = [(i, i ^ bit, 100 + 10 * i + bit) for i in range(8) for bit in (1, 2, 4)]
    return MarkovChain.from_transitions(moves, initial=0, up=[0, 1, 2, 4])


def shocks():
    moves = [(a, b, 0.25) for a, b in pairwise("abcdef")] + [(a, "f", 1.5e-5) for a in "abcd"] + [("f", "a", 2)]
    return MarkovChain.from_transitions(moves, initial="a", up=list("abc"), states="abcdefg")


@pytest.mark.parametrize("build", [lambda: line(2), lambda: line(20), cube, shocks])
def test_a_diagram_has_every_arrow_and_no_text_on_other_text(build):
    chain = build()
    ax = plots.state_diagram(chain)
    ax.figure.draw_without_rendering()
    extents = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(extents, 2))
    assert all(ax.figure.bbox.contains(*corner) for extent in extents for corner in extent.corners())

    boxes = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    assert [type(box.get_boxstyle()).__name__ == "Round" for box in boxes] == [s in chain.up for s in chain.states]
    centres = np.array([text.get_position() for text in ax.texts[-len(boxes) :]])
    heads = [patch.get_path().vertices[0] for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    drawn = np.zeros((len(boxes), len(boxes)))
    for shaft, head, label in zip(ax.lines, heads, ax.texts, strict=False):
        source, target = (np.linalg.norm(centres - end, axis=1).argmin() for end in (shaft.get_xydata()[0], head))
        drawn[source, target] = float(label.get_text())
    np.testing.assert_allclose(drawn, np.maximum(np.asarray(chain.generator), 0))


def test_a_diagram_shows_text_as_written_and_refuses_what_cannot_be_read():
    unit = MarkovChain.from_transitions([("$^$", "b", 1), ("$^$", "b", 2), ("b", "$^$", 3)], initial="b", up=["b"])
    _, (left, _) = plots.figure(1, 2)
    assert plots.state_diagram(unit, labels={("b", "$^$"): "$_$"}, ax=left) is left
    assert [text.get_text() for text in left.texts] == ["1\n2", r"\$_\$", r"\$^\$", "b"]
    left.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="at most 24 states, and this has 25"):
        plots.state_diagram(line(25))
    everywhere = [(a, b, 1) for a in range(10) for b in range(10) if a != b]
    with pytest.raises(ValueError, match="at most 80 arrows, and this has 90"):
        plots.state_diagram(MarkovChain.from_transitions(everywhere, initial=0, up=[0]))
    with pytest.raises(ValueError, match="unknown state 'c'"):
        plots.state_diagram(unit, labels={("b", "c"): "x"})


def test_a_diagram_names_laws_and_draws_a_move_back_to_the_same_state():
    life, fixed = Weibull(2.0, 100.0), Deterministic(8.0)
    renewed = SemiMarkov.from_clocks([("a", "b", life), ("a", "a", fixed), ("b", "a", fixed)], initial="a", up=["a"])
    ax = plots.state_diagram(renewed)
    assert [text.get_text() for text in ax.texts[:2]] == ["Weibull\n(2, 100)", "Deterministic\n(8)"]
    ax.figure.draw_without_rendering()
    assert not any(
        one.get_window_extent().overlaps(other.get_window_extent()) for one, other in combinations(ax.texts, 2)
    )
    unit = Regenerative.from_clocks([(0, 1, 0.5), (1, 0, "fix")], clocks={"fix": fixed}, initial=0, up=[0])
    assert [text.get_text() for text in plots.state_diagram(unit).texts[:2]] == ["0.5", "fix:\nDeterministic\n(8)"]


def test_curves_of_one_unit():
    t = np.array([0.0, 3.0, 500.0])
    down = 1e-3 / 0.501 * -np.expm1(-0.501 * t)
    ax = plots.curves_plot(line(2), t)
    np.testing.assert_allclose([curve.get_ydata() for curve in ax.lines], [1 - down, np.exp(-1e-3 * t)])
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    ax = plots.curves_plot(line(2), t, measures="unavailability")
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Unavailability")
    with pytest.raises(ValueError, match="must be among"):
        plots.curves_plot(line(2), t, measures=["mttf"])


def test_a_tornado_is_sorted_by_size_and_hides_nothing_undefined():
    ax = plots.tornado_plot({"a": 0.5, "$^$": -2.0, "c": 0.1, "d": np.nan}, label="$_$", max_bars=3)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["d", r"\$^\$", "a"]
    assert [bar.get_width() for bar in ax.patches] == [0, -2, 0.5]
    assert [text.get_text() for text in ax.texts] == ["undefined", "-2", "+0.5"]
    assert ax.yaxis_inverted()
    assert "3 largest of 4" in ax.get_ylabel()
    ax.figure.savefig(io.BytesIO())
