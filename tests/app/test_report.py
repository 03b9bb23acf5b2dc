"""Reports, and what becomes of awkward names in every file of a run."""

import csv
import hashlib
import io
import json
import os
from html.parser import HTMLParser
from itertools import combinations, product
from pathlib import Path

import matplotlib
import pytest
from matplotlib.text import Text

from jaxrel.app import InputError, run
from jaxrel.app._config._load import load
from jaxrel.app._output._results import config_of, csv_bytes
from jaxrel.app._output._typeset import latex
from jaxrel.app._runs._stored import _read_table

MARKUP = '<img src="x.png"><script>alert(1)</script>{{ 7*7 }}'
STATES = [MARKUP, r"=1+1 $\nosuch$ 50%", "_泵\x1b[2J [bold]"]
LONG = "rate_of_failure_of_the_main_feed_pump_" * 3
MARKOV = {
    "kind": "markov",
    "title": f"</title>{MARKUP}\x1b]0;x\x07",
    "parameters": {f"{LONG}a": 0.01, "_mu": "1 / 4"},
    "initial": STATES[0],
    "up": STATES[:2],
    "transitions": [[*STATES[:2], f"2 * {LONG}a"], [*STATES[1:], f"{LONG}a"], [STATES[2], STATES[0], "_mu"]],
    "rewards": {r"../$\cost$ of all the crews that are called out at night": {"states": {STATES[2]: -3}}},
    "sensitivities": ["mttf"],
    "sweep": {f"{LONG}a": {"from": 0.001, "to": 0.1, "points": 70}},
}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(folder, "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def write(path, config):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(json.dumps(config, ensure_ascii=False), encoding="utf-8")
    return path


def script(path, arguments):
    code = f"from jaxrel.app import Output\ndef run(): return Output({arguments})"
    return write(path, {"kind": "script", "code": code})


def read_csv(path):
    return list(csv.reader(io.StringIO(Path(path).read_text(encoding="utf-8"))))


def assert_legible(drawing):
    """No label leaves the figure or covers another."""
    labels = [text for legend in drawing.legends for text in legend.get_texts()]
    for ax in drawing.axes:
        labels += [*ax.texts, ax.title, ax.xaxis.label, ax.yaxis.label]
    boxes = [text.get_window_extent() for text in labels if text.get_text()]
    assert all(drawing.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert not any(text.get_usetex() for text in drawing.findobj(Text))


@pytest.mark.slow
def test_a_model_with_awkward_names_under_the_users_own_tex_setting(results):
    with matplotlib.rc_context({"text.usetex": True, "text.parse_math": False}):
        output = run(write("plant.yaml", MARKOV), out="out")
        assert matplotlib.rcParams["text.usetex"]
    assert set(output.figures) == {"sweep", "tornado", "states"}
    for drawing in output.figures.values():
        assert_legible(drawing)

    page = Page("out")
    assert not {"script", "link", "iframe", "object"} & {tag for tag, _ in page.tags}
    targets = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert all(target.startswith(("#", "data:image/png;base64,")) for target in targets)
    assert sum(tag == "img" for tag, _ in page.tags) == 3
    (policy,) = (own["content"] for _, own in page.tags if own.get("http-equiv") == "Content-Security-Policy")
    assert policy.startswith("default-src 'none';")
    assert {*STATES[:2], r"_泵\x1b[2J [bold]", "The first 20 of 70 rows.", "1 / 4", "0.25"} <= set(page.texts)
    assert "jaxrel run plant.yaml" in page.texts

    assert results("out")["title"] == MARKOV["title"]
    assert read_csv("out/transitions_as_read.csv")[1] == [MARKUP, f"'{STATES[1]}", f"2 * {LONG}a", "0.02"]
    assert len(read_csv("out/sweep.csv")) == 71
    Path("again.yaml").write_text(next(text for text in page.texts if text.startswith("{\n")), encoding="utf-8")
    assert config_of(load(Path("again.yaml"))) == results("out")["config"]


@pytest.mark.slow
def test_a_study_with_awkward_names(command, monkeypatch):
    names = ["_first", r"=$\b$ & 5% [/red]" + "\x1b[2J", LONG]
    config = {"kind": "study", "title": "\x1b[2J[bold]T", "law": {"dist": "exponential", "params": {"scale": 2}}}
    config |= {"sizes": [5], "replicates": 20, "estimators": {name: {} for name in names}}
    drawn, save = [], matplotlib.figure.Figure.savefig
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda f, *a, **k: (drawn.append(f), save(f, *a, **k)))
    with matplotlib.rc_context({"text.usetex": True}):
        done = command("run", write("\x1b[1mstudy.yaml", config))
    assert (done.status, done.err, "\x1b" in done.out, r"\x1b[2J[bold]T" in done.out) == (0, "", False, True)
    assert_legible(drawn[0])
    keys = [text.get_text() for text in drawn[0].legends[0].get_texts()]
    assert keys[:2] == ["\N{ZERO WIDTH SPACE}_first", r"=\$\b\$ & 5% [/red][U+001B][2J"]
    (folder,) = Path("results").iterdir()
    assert folder.name == "_[1mstudy"
    assert r"=\$\textbackslash{}b\$ \& 5\% {[}/red]" in (folder / "study.tex").read_text()


def test_the_report_of_a_fit_names_its_file_and_gives_its_checksum(command):
    table = Path("<b>&$x$.csv")
    table.write_text("time,event\n100,1\n250,1\n400,0\n")
    with matplotlib.rc_context({"text.usetex": True}):
        assert command("fit", table, "--dist", "exponential", "--out", "out").status == 0
    page = Page("out")
    assert {str(table.resolve()), hashlib.sha256(table.read_bytes()).hexdigest(), "250", "375"} <= set(page.texts)
    assert "b" not in {tag for tag, _ in page.tags}


def test_errors_and_warnings_hold_no_escape_codes(command):
    warning = script("w.yaml", r"notes=[str(__import__('warnings').warn('\x1b[2J'))]")
    for config, status in [(warning, 0), ("\x1b[2J.yaml", 2)]:
        done = command("run", config)
        assert (done.status, "\x1b" in done.err, r"\x1b[2J" in done.err) == (status, False, True)


def test_formulas_are_disarmed_and_numbers_are_not():
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", "\tA1", "-1+1", "\N{FULLWIDTH EQUALS SIGN}1"]
    kept = [-2, -1e-5, "-2.5", "+1e3", float("-inf"), "a-b", 'a,"b"']
    found = list(
        csv.reader(io.StringIO(csv_bytes({"=h": [*formulas, *kept, "a;=1", "a\r=1", Path("=1")]}).decode("utf-8-sig")))
    )
    expected = ["'=h", *(f"'{text}" for text in formulas), *map(str, kept), "a;'=1", r"a\r=1", "'=1"]
    assert found == [[cell] for cell in expected]


def test_disarmed_text_is_read_back_as_it_was(tmp_path):
    labels = ["-40C", "+5 V", *("".join(signs) for signs in product("'\"=; \t\na", repeat=5))]
    (tmp_path / "table.csv").write_bytes(csv_bytes({"-log L": labels}))
    assert _read_table(tmp_path / "table.csv") == {"-log L": labels}


def test_latex_spells_out_greek_and_breaks_ligatures():
    assert latex({"λ≤ω": ["a--b!`"]}).splitlines()[2::2][:2] == [r"$\lambda$$\leq$$\omega$ \\", r"a-{}-b!\`{} \\"]


def test_names_choose_no_path(results, tmp_path):
    names = ["../up", str(tmp_path / "x"), "CON", "nul", "A", "a", "a-2", "x" * 300, "x" * 301, "", "."]
    names += [chr(0x6CF5 + n) for n in range(300)]
    run(script("job.yaml", f"tables={{name: {{'n': [n]}} for n, name in enumerate({names!r})}}"), out="out")
    files = results("out")["tables"]
    assert sorted(os.listdir()) == ["job.yaml", "out"]
    assert set(os.listdir("out")) == {*files.values(), "report.html", "results.json"}
    assert [read_csv(Path("out", files[name]))[1] for name in names] == [[str(n)] for n in range(len(names))]
    assert [files[name] for name in names[2:7]] == ["con_.csv", "nul_.csv", "a.csv", "a-2.csv", "a-2-2.csv"]
    assert max(map(len, files.values())) < 100


@pytest.mark.parametrize(("name", "folder"), [("...yaml", "unnamed"), ("aux.yaml", "aux_"), ("é" * 120, "é" * 40)])
def test_a_config_name_stays_inside_the_results(name, folder):
    run(script(name, ""), overwrite=True)
    assert (sorted(os.listdir()), os.listdir("results")) == (sorted([name, "results"]), [folder])


def test_configs_with_one_stem_keep_their_own_results(command, results):
    configs = [script(path, f"values={{'x': {x}}}") for x, path in enumerate(["a/job.yaml", "b/job.yml", "c/JOB.yaml"])]
    for flags in ([], ["--overwrite"], ["--resume"]):
        assert command("run", *configs, "--out", "out", *flags).status == 0
        assert [results(f"out/{name}")["values"]["x"] for name in ("job", "job-2", "JOB-3")] == [0, 1, 2]


@pytest.mark.parametrize("name", ["report.html", "t.csv", "results.json"])
def test_a_users_file_is_left_alone(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run(script("job.yaml", "tables={'t': {'x': [1]}}"), out="out")
    assert (os.listdir("out"), Path("out", name).read_text()) == ([name], "mine")


def test_overwriting_removes_only_what_a_run_wrote():
    config = script("job.yaml", "tables={'t': {'x': [1]}}")
    Path("out/t.csv").mkdir(parents=True)
    Path("out/mine.csv").touch()
    Path("out/results.json").write_text('{"tables": {"a": "mine.csv"}, "figures": {}}')
    with pytest.raises(InputError, match="is a folder"):
        run(config, out="out", overwrite=True)
    Path("out/t.csv").rmdir()
    run(config, out="out", overwrite=True)
    assert sorted(os.listdir("out")) == ["mine.csv", "report.html", "results.json", "t.csv"]
    with pytest.raises(InputError, match="too long"):
        run(config, out="x" * 300)


def test_a_wide_table_is_split_and_says_what_it_leaves_out():
    run(script("job.yaml", "tables={'t': {'key': ['row']} | {f'c{n}': [n + 0.5] for n in range(200)}}"), out="out")
    texts = Page("out").texts
    shown = sum(f"c{n}" in texts for n in range(200))
    assert (texts.count("row"), f"{200 - shown} more columns are not shown." in texts) == (4, True)
