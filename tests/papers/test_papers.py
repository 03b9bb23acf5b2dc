"""Every paper's config against its reference values.

references/<slug>.json holds the references. Where one of them is shown to be wrong, disputed/<slug>.json maps its
id to the reason, and that value alone is expected to fail.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from jaxrel.app import run

HERE = Path(__file__).parent
CONFIGS = HERE.parent.parent / "configs" / "papers"
SLUGS = sorted(path.stem for path in (HERE / "references").glob("*.json"))


def read(folder, slug):
    path = HERE / folder / f"{slug}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def cases():
    for slug in SLUGS:
        disputed = read("disputed", slug)
        for reference in read("references", slug):
            reason = disputed.pop(reference["id"], None)
            marks = [pytest.mark.xfail(reason=reason, raises=AssertionError)] if reason else []
            yield pytest.param(slug, reference, id=f"{slug}-{reference['id']}", marks=marks)
        assert not disputed, f"disputed/{slug}.json names values that have no reference: {list(disputed)}"


@pytest.fixture(scope="module")
def values(request, tmp_path_factory):
    """The values of one paper, run once for all its references."""
    out = tmp_path_factory.mktemp(request.param)
    run(CONFIGS / f"{request.param}.yaml", out=out)
    return json.loads((out / "results.json").read_text(encoding="utf-8"))["values"]


@pytest.mark.parametrize(("values", "reference"), list(cases()), indirect=["values"], scope="module")
def test_value_matches_reference(values, reference):
    value, expected = np.asarray(values[reference["id"]], float), np.asarray(reference["value"], float)
    tolerance = np.where(expected == 0, 1e-8, max(reference["rtol"], 1e-12) * np.abs(expected))
    assert value.shape == expected.shape
    assert np.all(np.abs(value - expected) <= tolerance), f"got {value}, expected {expected}"


def test_every_paper_has_a_config_references_and_a_row_in_the_manual():
    assert sorted(path.stem for path in CONFIGS.glob("*.yaml")) == SLUGS
    manual = (HERE.parent.parent / "docs" / "papers.md").read_text(encoding="utf-8")
    assert [slug for slug in SLUGS if f"{slug}.yaml" not in manual] == []
