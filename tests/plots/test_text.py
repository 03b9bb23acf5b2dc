import io

import matplotlib
import pytest
from matplotlib.figure import Figure

from jaxrel import plots
from jaxrel.plots._text import fitted, literal


def test_long_names_keep_both_ends_and_missing_letters_stay_distinct():
    assert fitted("pump " + "x" * 50 + " 17", 10, 1) == "pump \N{HORIZONTAL ELLIPSIS}x 17"
    assert fitted("main feed pump", 10, 2) == "main feed\npump"
    with matplotlib.rc_context({"font.family": "DejaVu Sans"}):
        assert literal("λ泵") == "λ[U+6CF5]"


@pytest.mark.parametrize("name", [r"$\nosuch$", r"\$a\$", "a\\", r"\\$x$", "$", "50% #1 & a_b^c"])
def test_labels_on_a_users_axes_go_neither_to_tex_nor_to_mathtext(name):
    with matplotlib.rc_context({"text.usetex": True}):
        ax = Figure().subplots()
        plots.tornado_plot({"first": 2.0, name: 1.0}, label=name, ax=ax)
        ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)
    label = ax.get_yticklabels()[1]
    assert label._preprocess_math(label.get_text()) == (name, False)
