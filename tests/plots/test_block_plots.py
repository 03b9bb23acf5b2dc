import itertools

import numpy as np
import pytest
from matplotlib.patches import FancyBboxPatch

from jaxrel import plots
from jaxrel.systems import Structure, k_out_of_n, parallel, series


def test_every_block_is_drawn_once_for_each_use_and_none_overlap():
    network = Structure.from_network([("s", "m", "x"), ("s", "m", "y"), ("m", "t", "z")], ["s", "t"], directed=True)
    either = Structure.from_function(lambda works: works["p"] or works["q"], ["p", "q"])
    ax = plots.block_diagram(series("$a$", k_out_of_n(2, "b", "c", series("b", "d")), parallel(network, either)))
    assert sorted(text.get_text() for text in ax.texts) == sorted([r"\$a\$", "2 of 3", *"bbcdsmtxyzpq"])
    boxes = [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert "shared component" in [text.get_text() for text in ax.get_legend().texts]
    with pytest.raises(ValueError, match="at most 150 blocks"):
        plots.block_diagram(series(*map(str, range(151))))


def test_importance_puts_the_largest_first_and_says_what_it_leaves_out():
    ax = plots.importance_plot({f"c{i}": i / 100 for i in range(30)})
    assert [bar.get_width() for bar in ax.patches] == [i / 100 for i in range(29, 4, -1)]
    assert "largest 25 of 30" in ax.get_xlabel()
    ax = plots.importance_plot({"a": [np.nan, 0.1], "b": [0.3, 0.2]}, [0.0, 1.0], logarithmic=True)
    assert ax.get_yscale() == "log"
    assert [line.get_label() for line in ax.lines] == ["b", "a"]
    with pytest.raises(ValueError, match="one for each of `times`"):
        plots.importance_plot({"a": [0.1, 0.2]})
