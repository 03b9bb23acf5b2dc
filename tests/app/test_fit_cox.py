"""`jaxrel fit --dist cox`, and cluster-robust errors. The references are those of R's survival on the same table."""

import json
from pathlib import Path

import numpy as np
import pytest

ROW = np.arange(1, 61)
# In R, with these columns: f <- coxph(Surv(hours, failed) ~ load + maker + strata(site), cluster = unit), then
# cox.zph(f), concordance(f), and survfit(f, conf.type = "log-log") at load 0.3, maker B and site north.
COLUMNS = {
    "hours": np.ceil((1 + ROW * 11 % 13) * np.exp(-0.6 * np.sin(ROW))),
    "failed": 1 * (ROW % 7 > 1),
    "load": np.sin(ROW),
    "maker": np.array(["A", "B", "C"])[ROW % 3],
    "site": np.array(["north", "south"])[ROW % 2],
    "unit": ROW // 4,
}
COX = "--dist cox --covariates load maker --strata site --cluster unit"


@pytest.fixture(autouse=True)
def _table(_empty_folder):
    rows = [COLUMNS, *zip(*COLUMNS.values(), strict=True)]
    Path("t.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.slow
def test_the_command_matches_r(command):
    done = command("fit", "t.csv", *f"{COX} --use load=0.3 maker=B site=north --at 6 500 --json".split())
    answer = json.loads(done.out)
    (found,), test = answer["fits"], answer["proportional_hazards"]
    assert (done.status, answer["warnings"]) == (0, [])
    assert list(found["params"].values()) == pytest.approx([1.1475570815, -0.2429936296, -0.3222735118])
    assert list(found["stderr"].values()) == pytest.approx([0.3303590078, 0.3293396204, 0.2483866146])
    assert answer["effects"]["hazard_ratio(maker=C)"]["value"] == pytest.approx(np.exp(-0.3222735118))
    assert test["covariates"]["maker"] == pytest.approx({"chi_square": 1.5501316598, "df": 2, "p_value": 0.4606734539})
    assert [test["p_value"], answer["concordance"]["value"]] == pytest.approx([0.6618646771, 0.7179878049])
    within, beyond = (list(answer["quantities"][f"reliability({age})"].values()) for age in (6, 500))
    assert within == pytest.approx([0.676114629, 0.1044624324, 0.4280761937, 0.834811115])
    assert beyond == [None] * 4


@pytest.mark.slow
def test_a_config_writes_lives_figures_and_a_report(command, results):
    config = {"kind": "fit", "data": "t.csv", "dist": "cox", "covariates": ["load", "maker"], "strata": "site"}
    config |= {"cluster": "unit", "use": {"load": 0.3, "maker": "B", "site": "north"}, "quantities": {"b_lives": [50]}}
    Path("c.yaml").write_text(json.dumps(config))
    done = command("run", "c.yaml", "--out", "out")
    assert (done.status, done.err) == (0, "")
    record = results("out")
    assert [record["values"][f"cox.B50{end}"] for end in ("", ".lower", ".upper")] == [8, 5, 10]  # quantile(survfit)
    assert record["values"]["cox.proportional_hazards(load).p_value"] == pytest.approx(0.8529895998)
    assert list(record["figures"]) == ["survival_plot", "schoenfeld_plot"]
    assert max(map(len, done.out.splitlines())) <= 80
    for text in ("partial log-likelihood", "Concordance 0.718", "robust to dependence", "site = north"):
        assert text in " ".join(done.out.split())
        assert text in Path("out/report.html").read_text()


@pytest.mark.slow
def test_clusters_give_a_family_robust_errors_too(command):
    """survreg(Surv(hours, failed) ~ load, cluster = unit), and the same for a lognormal law alone."""
    for flags, name, stderr in (
        ("--dist weibull --covariates load", "coefficients.load", 0.10739970403),
        ("--dist lognormal", "mu", 0.09846395532),
    ):
        answer = json.loads(command("fit", "t.csv", *flags.split(), "--cluster", "unit", "--json").out)
        assert answer["fits"][0]["stderr"][name] == pytest.approx(stderr)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--dist cox", "cox needs the columns"),
        ("--dist cox weibull --covariates load", "expected cox alone"),
        ("--dist cox --stress load=linear", "--stress: expected only with a family"),
        ("--covariates load --strata site", "--strata: expected only with --dist cox"),
        ("--covariates load --ties breslow", "--ties: expected only with --dist cox"),
        ("--dist cox --covariates load --strata load", "'load' is named twice"),
        ("--cluster unit --by site", "not combined with --by"),
        (f"{COX} --use load=0 maker=A", "no value for 'site'"),
        (f"{COX} --use load=0 maker=A site=nort", "did you mean 'north'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(command, flags, text):
    done = command("fit", "t.csv", *flags.split())
    assert done.status == 2
    assert text in " ".join(done.err.split())


@pytest.mark.slow
def test_a_bootstrap_covers_the_ratios_and_leaves_the_curve_alone(command, results):
    config = {"kind": "fit", "data": "t.csv", "dist": "cox", "covariates": "load", "ties": "breslow", "plot": False}
    Path("c.yaml").write_text(json.dumps(config | {"bootstrap": 200, "use": {"load": 0}}))
    assert command("run", "c.yaml", "--out", "out").status == 0
    values = results("out")["values"]
    lower = values["cox.hazard_ratio(load).bootstrap.lower"]
    assert np.log(lower) == pytest.approx(values["cox.coefficients.load.bootstrap.lower"])
    assert "cox.B10" in values
    assert "cox.B10.bootstrap.lower" not in values
