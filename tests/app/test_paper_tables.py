"""A config writes the same tables for a paper as Python does, and its other tables as it always has."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxrel import Exponential, Sample
from jaxrel.app import InputError, load_results, run
from jaxrel.app._output._typeset import FORMATS
from jaxrel.inference import rank_families

STORED = Path(__file__).parent / "stored" / "format_1"
LIVES = "hours,failed,site\n12,1,a_1\n40,1,a_1\n55,0,b\n93,1,a_1\n100,0,b\n"
FIT = "kind: fit\ndata: lives.csv\ndist: exponential\nplot: false\n"


def ran(config, lives=LIVES):
    Path("lives.csv").write_text(lives)
    Path("c.yaml").write_text(config)
    run("c.yaml", out="out", overwrite=True)
    return load_results("out")


def written(suffix):
    return Path("out", f"paper_table{suffix}").read_text(encoding="utf-8")


def test_the_long_table_of_a_study_is_typeset_as_it_was():
    folder = STORED / "finished" / "study"
    for suffix, write in FORMATS.items():
        assert write(load_results(folder).tables["study"]) == (folder / f"study{suffix}").read_text()


def test_a_fit_writes_the_table_that_python_gives():
    table = ran(FIT + "ignore: site").tables["paper_table"]
    sample = Sample.from_times([12, 40, 55, 93, 100], [1, 1, 0, 1, 0])
    paper = rank_families({"exponential": Exponential}, sample).paper_table()
    assert (written(".md"), written(".tex")) == (paper.markdown(), paper.latex())
    assert list(table) == list(paper.frame().reset_index())
    assert table["value"] + table["stderr"] == pytest.approx([100, 100 / 3**0.5])


@pytest.mark.slow
def test_a_large_sample_is_tested_only_if_p_values_are_asked_for(monkeypatch):
    monkeypatch.setattr("jaxrel.app._kinds._fit._paper._MOST_ROWS", 4)
    ran(FIT + "ignore: site")
    assert "left out to save time, since there are over 4 rows" in written(".md")
    complete = [12, 40, 55, 93, 100]
    ran(FIT + "goodness_replicates: 100\nseed: 3", "\n".join(map(str, ["hours", *complete])))
    ranking = rank_families({"exponential": Exponential}, Sample.from_times(complete))
    assert written(".md") == ranking.paper_table(replicates=100, key=jax.random.key(3)).markdown()


def test_the_table_can_be_left_out_as_the_quick_command_does(command):
    assert "paper_table" not in ran(FIT + "ignore: site\npaper_table: false").tables
    assert command("fit", "lives.csv", "--dist", "exponential", "--ignore", "site", "--out", "quick").status == 0
    assert "paper_table" not in load_results("quick").tables
    with pytest.raises(InputError, match="goodness_replicates: expected 0 without `paper_table`"):
        ran(FIT + "paper_table: false\ngoodness_replicates: 100")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_group_or_mode_has_a_block_unless_there_are_many():
    table = ran(FIT + "by: site").tables["paper_table"]
    assert (table["group"], table["status"]) == (["a_1", "b"], ["CONVERGED", "NO_FAILURES"])
    assert table["value"][0] == pytest.approx(145 / 3)
    assert r"\textit{a\_1}" in written(".tex")
    table = ran(FIT + "cause: mode", "hours,failed,mode\n10,1,seal\n20,1,seal\n30,1,shaft\n40,0,\n").tables[
        "paper_table"
    ]
    assert dict(zip(table["cause"], table["value"], strict=True)) == pytest.approx({"seal": 50, "shaft": 100})
    many = ran(FIT + "by: site", "hours,failed,site\n" + "".join(f"{n + 1},1,s{n}\n" for n in range(21)))
    assert "paper_table" not in many.tables
    assert "There is no table for a paper: it holds at most 20 groups." in many.notes


@pytest.mark.slow
def test_a_stored_partial_study_resumes_to_a_table_of_the_stored_numbers():
    shutil.copytree(STORED / "unfinished" / "study", "out")
    run(STORED / "configs" / "study.yaml", out="out", resume=True)
    found, stored = load_results("out"), load_results(STORED / "finished" / "study")
    assert found.record["chunks"]["resumed"] == 1
    for field in ("bias", "rmse_error", "coverage", "length"):
        expected = stored.tables["with_monte_carlo_errors"][field]
        np.testing.assert_allclose(found.tables["paper_table"][f"ML.{field}"], expected, rtol=1e-7)
    assert Path("out/study.tex").read_text() == (STORED / "finished/study/study.tex").read_text()


@pytest.mark.slow
def test_a_study_names_the_cause_of_its_caution_everywhere(command):
    Path("c.yaml").write_text(
        "kind: study\nlaw: {dist: exponential, params: {scale: 5}}\nsizes: 5\ncensoring: {scheme: type1, time: 1}\n"
        "estimators: {ML: {interval: none}}\ntable_measures: [mse, coverage]\nreplicates: 200"
    )
    done, found = command("run", "c.yaml", "--out", "out"), load_results("out")
    failed = round(200 * found.tables["paper_table"]["ML.missing"][0])
    assert failed == pytest.approx(200 * np.exp(-1), abs=4 * 7)
    for text in (done.err, found.warnings[0], Path("out/report.html").read_text(encoding="utf-8")):
        assert f"{failed} ended with NO_FAILURES (there are no failures): test more units" in text
    assert written(".md").startswith("| Quantity | True | n | ML MSE | ML Failed |")
    assert rf"{failed} ended with NO\_FAILURES" in written(".tex")
