"""Results and partial runs that one release stored open, whole, in every later one. See stored/README.md."""

import csv
import hashlib
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from jaxrel.app import InputError, load_results, run
from jaxrel.app._config import _load as _config
from jaxrel.app._runs import _identity

STORED = Path(__file__).parent / "stored" / "format_1"
MANUAL = Path(__file__).parents[2] / "docs" / "results.md"
KINDS = ("fit", "markov", "system", "study", "script")
UNFINISHED = Path("out/.jaxrel-unfinished")


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def _a_later_release(monkeypatch):
    monkeypatch.setattr(jaxrel, "__version__", "99.0")
    monkeypatch.setattr(_identity, "version", lambda package: "99.0")


def documented(heading):
    """The names in the first column of the tables under a heading of the manual, and the whole of that section."""
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^## |^### |\Z)", MANUAL.read_text(encoding="utf-8"), re.M | re.S)[1]
    return {
        name for cell in re.findall(r"^\| (.*?) \|", section, re.M) for name in re.findall("`(.*?)`", cell)
    }, section


def assert_same_values(found, expected):
    """A later release may add values, and may round otherwise."""
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-7, err_msg=name)


def rerun(kind, **options):
    """Run the resolved config of the finished run, and compare."""
    stored = load_results(STORED / "finished" / kind)
    Path("resolved.yaml").write_text(json.dumps(stored.record["config"]))
    run("resolved.yaml", out="out", **options)
    found = load_results("out")
    assert_same_values(found.values, stored.values)
    assert found.figures.keys() >= stored.figures.keys()
    for name, table in stored.tables.items():
        assert {header: len(found.tables[name][header]) for header in table} == {h: len(c) for h, c in table.items()}
    assert found.record.keys() >= stored.record.keys()
    return found.record


def job(text):
    Path("c.yaml").write_text(text)
    return _config.load(Path("c.yaml"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_folder_opens_whole_and_is_as_the_manual_says(kind):
    folder = STORED / "finished" / kind
    found, record = load_results(folder), json.loads((folder / "results.json").read_bytes(), parse_constant=pytest.fail)
    keys, _ = documented("results.json")
    assert (
        keys - {"chunks", "started_with", "read", "model", "groups", "causes", "grid", "in_grid"}
        <= record.keys()
        <= keys
    )
    assert (found.record, record["format"], record["kind"], record["status"]) == (record, 1, kind, "done")
    assert (found.notes, found.warnings) == (record["notes"], record["warnings"])
    assert {name: path.name for name, path in found.figures.items()} == record["figures"]
    assert {path.name for path in folder.iterdir()} == {"results.json", *record["tables"].values()}

    assert list(found.values) == list(record["values"])
    for name, value in record["values"].items():
        finite = np.isfinite(found.values[name])
        np.testing.assert_array_equal(np.where(finite, found.values[name], np.nan), np.array(value, float))
        assert (name in record["non_finite"]) == (not finite.all())
    for name, file in record["tables"].items():
        if file.endswith(".csv"):
            with (folder / file).open(encoding="utf-8-sig", newline="") as text:
                columns = {header: cells for header, *cells in zip(*csv.reader(text), strict=True)}
            written = {h: ["" if cell is None else str(cell) for cell in c] for h, c in found.tables[name].items()}
            assert written == columns

    if kind != "script":
        words = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", documented(kind)[1]))))
        last = {re.split(r"\.(?!\d)", name)[-1].partition("(")[0].removesuffix("_error") for name in found.values}
        own = {"scale", "lam", "mu", "life", "repair"} | documented("markov")[0]
        tables = {name for name in found.tables if not name.endswith("_as_read")}
        assert {*last, *tables, *found.figures} - own <= words


def test_stored_numbers_and_labels_come_back_as_they_were():
    script, chain = (load_results(STORED / "finished" / kind) for kind in ("script", "markov"))
    np.testing.assert_equal(script.values, {"size": 2, "edges": [1.5, np.inf, -np.inf, np.nan]})
    assert script.tables == {"D\u00e9bit": {"site": ["K\u00f6ln", "007"], "flow": [0.1, None], "open": [True, False]}}
    assert repr(script) == "Results('script', script, done: 2 values; tables: D\u00e9bit)"
    assert chain.values["sweep.mttf"] == pytest.approx([np.inf, np.inf, 1 / 3, 1 / 3, 1 / 4, 1 / 4])
    assert chain.tables["sweep"]["mttf"] == chain.values["sweep.mttf"]
    assert chain.tables["transitions_as_read"]["from"] == ["007", "down"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_folder_is_known_for_what_it_is(kind, command):
    shutil.copytree(STORED / "finished" / kind, "out")
    config = STORED / "configs" / f"{kind}.yaml"
    assert "holds the results of another run" in command("run", config, "--out", "out").err
    assert "finished already" in command("run", config, "--out", "out", "--resume").out
    assert run(config, out="out", resume=True).tables.keys() == load_results("out").tables.keys()
    Path("out/mine.csv").write_text("a")
    Path("other.yaml").write_text("kind: script\ncode: 'from jaxrel.app import Output; run = lambda: Output()'")
    assert command("run", "other.yaml", "--out", "out", "--overwrite").status == 0
    assert {path.name for path in Path("out").iterdir()} == {"mine.csv", "report.html", "results.json"}


@pytest.mark.filterwarnings("ignore:the exponential law does not fit")  # the stored config fits it to a bathtub
@pytest.mark.parametrize("kind", [slow("fit"), "script"])
def test_a_resolved_config_gives_the_stored_values(kind):
    rerun(kind)


@pytest.mark.parametrize(
    ("stored", "left"),
    [("unfinished/study", 3), ("unfinished/markov", 2), slow("unfinished/system", 1), slow("earlier/study", 3)],
)
def test_a_stored_partial_run_resumes_to_the_values_of_a_whole_one(stored, left):
    shutil.copytree(STORED / stored, "out")
    settings = json.loads((UNFINISHED / "run.json").read_text())["identity"]["settings"]
    record = rerun(Path(stored).name, resume=True)
    assert record["chunks"] == {"resumed": 1, "here": left, "elsewhere": 0}
    assert record["started_with"] == {
        "jaxrel": settings["the version of jaxrel"],
        "jax": settings["the version of JAX"],
    }
    assert not UNFINISHED.exists()


@pytest.mark.slow
def test_a_stored_chunk_is_what_the_results_hold():
    """One array is changed and sealed as the manual says, so its values can have come from nowhere else."""
    shutil.copytree(STORED / "earlier/markov", "out")
    with np.load(UNFINISHED / "sweep-0-3.npz") as chunk:
        np.savez(archive := io.BytesIO(), **dict(chunk) | {"mttf": np.array([7.0, 8.0, 9.0])})
    identity = json.dumps(json.loads((UNFINISHED / "run.json").read_text())["identity"], separators=(",", ":"))
    sealed = b"\n".join([hashlib.sha256(identity.encode()).hexdigest().encode(), b"sweep-0-3", archive.getvalue()])
    (UNFINISHED / "sweep-0-3.npz").write_bytes(archive.getvalue() + hashlib.sha256(sealed).hexdigest().encode())
    whole = load_results(STORED / "finished/markov").values
    expected = whole | {"mttf": 7, "sweep.mttf": [8, 9, *whole["sweep.mttf"][2:]]}
    assert_same_values(run(STORED / "configs/markov.yaml", out="out", resume=True).values, expected)


@pytest.mark.parametrize("case", json.loads((STORED / "earlier/spellings.json").read_text()))
def test_keys_that_were_spelt_otherwise_are_the_same_run(case):
    Path("t.csv").write_text("time,v\n1,2\n")
    assert _identity.changes_since(case["identity"], job(case["config"])) == ""
    changed = re.sub(r"(k|draws|period): \d+", r"\g<0>1", case["config"]).replace("k: 21", "k: 3")
    assert _identity.changes_since(case["identity"], job(re.sub(r": v\b", ": w", changed))) != ""


def test_a_new_key_counts_only_where_it_is_not_at_its_default():
    text = (STORED / "configs/study.yaml").read_text()
    stored = json.loads((STORED / "unfinished/study/.jaxrel-unfinished/run.json").read_text())["identity"]
    new_keys = ("level", "quantities.", "estimators.ML.method")
    kept = [item for item in stored["config"].items() if not item[0].startswith(new_keys)]
    stored["config"] = dict(reversed(kept))  # nor does the order of the schema's own keys count
    stored["settings"]["a setting that JAX has dropped"] = True
    assert _identity.changes_since(stored, job(text)) == ""
    for edited, named in [
        (text + "level: 0.9", "level (nothing against 0.9)"),
        (text + "quantities: {mean: true}", "quantities.mean"),
        (text.replace("{ML:", "{other: {}, ML:"), "estimators.other.method"),
        (text.replace("{interval: delta}", "{}"), "estimators.ML.interval"),
    ]:
        assert named in _identity.changes_since(stored, job(edited))
    stored["settings"]["jax_default_prng_impl"] = "rbg"
    assert "jax_default_prng_impl" in _identity.changes_since(stored, job(text))


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("results.json", '"format": 1', '"format": 2', "has format 2, and this jaxrel reads 1; use jaxrel"),
        ("results.json", '"values"', "values", "is damaged"),
        ("results.json", '"non_finite"', '"other"', "is damaged"),
        ("results.json", '"debit.csv"', '"../debit.csv"', "a file in its own folder"),
        ("results.json", '"debit.csv"', '"gone.csv"', "gone.csv: cannot be read"),
        ("debit.csv", ",False", "", "as many cells on every row"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(file, old, new, said):
    path = Path(shutil.copytree(STORED / "finished/script", "out"), file)
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=said):
        load_results("out")
    with pytest.raises(InputError, match=said):
        run(STORED / "configs/script.yaml", out="out", resume=True)


def test_a_folder_without_results_is_refused():
    for folder, said in [(STORED / "unfinished/study", "holds an unfinished run"), ("absent", "the folder of a run")]:
        with pytest.raises(InputError, match=said):
            load_results(folder)
