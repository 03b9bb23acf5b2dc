"""Every paper's config against its reference values.

references/<slug>.json holds the references. Where one of them is shown to be wrong, disputed/<slug>.json maps its
id to the reason, and that value alone is expected to fail.
"""

import gc
import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from ruamel.yaml import YAML

from jaxrel.app import run

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
CONFIGS = ROOT / "configs" / "papers"
SLUGS = sorted(path.stem for path in (HERE / "references").glob("*.json"))
# These go first, so that no worker ends with one.
LONGEST = ("weibull_parallel_series", "truncated_shukla_distribution", "bivariate_step_stress_exp_exponential")
MOST_MAPS = 20_000  # Linux allows a process 65,530 by default


def read(folder, slug):
    path = HERE / folder / f"{slug}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def fault(values, reference):
    """How a run's values depart from one reference, or None."""
    if reference["id"] not in values:
        return "the run gave no such value"
    value, expected = np.asarray(values[reference["id"]], float), np.asarray(reference["value"], float)
    tolerance = np.where(expected == 0, 1e-8, max(reference["rtol"], 1e-12) * np.abs(expected))
    if value.shape == expected.shape and np.all(np.abs(value - expected) <= tolerance):
        return None
    return f"got {value.tolist()}, expected {expected.tolist()} within a relative {reference['rtol']:g}"


@pytest.fixture
def _room_for_compiled_code():
    """Live executables use up the memory maps of a process. While there is room, the next paper may reuse them."""
    yield
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > MOST_MAPS:
        jax.clear_caches()
        gc.collect()


# One test for each paper, since workers that shared its values would each have to run it.
@pytest.mark.slow
@pytest.mark.usefixtures("_room_for_compiled_code")
@pytest.mark.parametrize("slug", sorted(SLUGS, key=lambda slug: slug not in LONGEST))
def test_run(slug, tmp_path):
    run(CONFIGS / f"{slug}.yaml", out=tmp_path / slug)
    values = json.loads((tmp_path / slug / "results.json").read_text(encoding="utf-8"))["values"]
    disputed, faults = read("disputed", slug), {one["id"]: fault(values, one) for one in read("references", slug)}
    wrong = [f"{slug}: {name}: {text}" for name, text in faults.items() if text and name not in disputed]
    wrong += [
        f"{slug}: {name}: disputed, but no reference of that id fails" for name in disputed if not faults.get(name)
    ]
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)
    if disputed:
        pytest.xfail("; ".join(f"{name}: {reason}" for name, reason in disputed.items()))


def test_a_wrong_value_is_a_fault():
    reference = {"id": "x", "value": [2.0, 0.0], "rtol": 1e-3}
    assert fault({"x": [2.001, 1e-9]}, reference) is None
    assert fault({}, reference) == "the run gave no such value"
    for value in ([2.003, 0.0], [2.0, 1e-7], [None, 0.0], [[2.0, 0.0]], 2.0):
        assert "expected [2.0, 0.0]" in fault({"x": value}, reference)


def test_there_are_68_with_a_config_a_script_references_and_a_row_in_the_manual():
    assert len(SLUGS) == 68
    assert sorted(path.stem for path in CONFIGS.glob("*.yaml")) == SLUGS
    assert sorted(path.stem for path in (ROOT / "experiments" / "papers").glob("*.py")) == SLUGS
    manual = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\|.*\(\.\./configs/papers/(\w+)\.yaml\)", manual, re.MULTILINE)) == SLUGS
    for slug in SLUGS:
        names = [reference["id"] for reference in read("references", slug)]
        assert 0 < len(names) == len(set(names)), slug


def test_configs_name_only_their_own_script_and_bundled_data():
    for slug in SLUGS:
        config = YAML(typ="safe").load((CONFIGS / f"{slug}.yaml").read_text(encoding="utf-8"))
        assert config["script"] == f"../../experiments/papers/{slug}.py"
        for name in config.get("files", {}).values():
            assert (CONFIGS / name).is_file(), f"{slug}: {name}"
            assert (CONFIGS / name).resolve().is_relative_to(CONFIGS.parent.resolve()), f"{slug}: {name}"


def test_references_equal_their_originals(shared):
    originals = {slug: json.loads((shared / "papers" / slug / "reference.json").read_bytes()) for slug in SLUGS}
    assert [slug for slug in SLUGS if originals[slug] != read("references", slug)] == []
