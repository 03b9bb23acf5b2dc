"""What `fit` reports of groups and modes without a family, and the flexible laws in a config."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

pytestmark = pytest.mark.slow
ROWS = "time,event,site,mode\n1,1,old,seal\n2,1,old,shaft\n4,1,new,seal\n9,0,new,\n"
QUICK = ["--dist", "exponential"]


def test_groups_get_the_log_rank_test_and_their_medians(command, results):
    Path("lives.csv").write_text(ROWS)
    done = command("fit", "lives.csv", "--by", "site", "--ignore", "mode", *QUICK, "--out", "out")
    assert "chi-square 2.88235, df 1, p-value 0.08956" in " ".join(done.out.split())
    assert "Log-rank test" in Path("out/report.html").read_text()
    record = results("out")
    assert record["values"]["log_rank.p_value"] == pytest.approx(stats.chi2.sf(49 / 17, 1))
    assert record["values"]["groups.kaplan_meier_median.value"] == [1.5, 6.5]
    assert "group_curves" in record["figures"]
    answer = json.loads(command("fit", "lives.csv", "--by", "site", *QUICK, "--json").out)
    assert answer["medians"][1] == {"group": "new", "value": 6.5, "lower": 4, "upper": None}
    assert answer["log_rank"]["df"] == 1


def test_what_does_not_apply_is_said(command):
    Path("late.csv").write_text("time,entry,site\n1,0,a\n5,2,a\n6,3,a\n2,0,b\n7,1,b\n")
    done = command("fit", "late.csv", "--by", "site", *QUICK)
    assert "The Kaplan-Meier estimate is unreliable for 1 group (a)" in done.out
    Path("inspected.csv").write_text("lower,upper,site\n1,2,a\n2,5,a\n1,3,b\n4,6,b\n")
    assert "There is no log-rank test" in command("fit", "inspected.csv", "--by", "site", *QUICK).out


def test_modes_get_their_incidence(command):
    Path("lives.csv").write_text(ROWS)
    answer = json.loads(command("fit", "lives.csv", "--cause", "mode", "--ignore", "site", *QUICK, "--json").out)
    assert {row["cause"]: row["value"] for row in answer["incidence"]} == pytest.approx({"seal": 0.5, "shaft": 0.25})
    assert "fit one at" in command("fit", "lives.csv", "--cause", "mode", "--dist", "geometric").err


def test_flexible_laws_by_name(command):
    Path("lives.csv").write_text("time\n1\n2\n4\n9\n")
    names = ["weibull", "splinehazard(knots=[2, 5])", "piecewiseexponential(breaks=[3])"]
    done = command("fit", "lives.csv", "--dist", *names, "--json")
    loglik = {fit["dist"]: fit["loglik"] for fit in json.loads(done.out)["fits"]}
    assert [loglik[name] for name in names[1:]] == pytest.approx([loglik["weibull"], 2 * np.log(4 / 63) - 4])
    (fit,) = json.loads(command("fit", "lives.csv", "--dist", "geometric", "--json").out)["fits"]
    assert fit["params"] == pytest.approx({"p": 0.25})
    assert "cannot be ranked" in command("fit", "lives.csv", "--dist", "discrete(gamma)", "gamma").err
