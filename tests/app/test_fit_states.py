"""A `fit` config with `states`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

CONFIG = "kind: fit\ndata: t.csv\nplot: false\nstates:\n  transitions: [up -> down, [down, up]]\n"
LOG = "unit,time,state\na,0,up\na,80,down\na,83,up\na,200,up\nb,0,up\nb,150,down\nb,155,up\nb,200,up\n"


def run(command, keys, table=LOG):
    Path("c.yaml").write_text(CONFIG + keys, encoding="utf-8")
    Path("t.csv").write_text(table, encoding="utf-8")
    return command("run", "c.yaml", "--out", "out")


@pytest.mark.slow
def test_the_gearboxes_against_msm(command, results):
    # f <- msm(grade ~ months, gearbox, qmatrix = ..., ematrix = ..., deathexact = 3, obstrue = first, center = FALSE,
    #   covariates = list("1-2" = ~ I(load - 80) + oil, "2-3" = ~ I(load - 80))); viterbi.msm(f)
    assert command("run", Path(__file__).parents[2] / "configs/gearbox_inspections.yaml", "--out", "out").status == 0
    values = results("out")["values"]
    assert_allclose(values["loglik"], -657.162434457, rtol=1e-10)
    names = ["rate(good->worn)", "rate(worn->failed)", "misreading(good->worn)", "misreading(worn->good)"]
    assert_allclose([values[name] for name in names], [0.038473831, 0.064826033, 0.08722818, 0.158775902], rtol=1e-4)
    limits = [values[f"hazard_ratio(good->worn, oil=synthetic).{end}"] for end in ("lower", "upper")]
    assert_allclose(np.log(limits), -0.239846186 + 0.22094608 * 1.959964 * np.array([-1, 1]), atol=1e-4)
    assert_allclose(values["probability(good, 24)"], np.exp(-24 * 0.038473831), rtol=1e-4)
    assert_allclose(values["time_to_absorption(good)"], 1 / 0.038473831 + 1 / 0.064826033, rtol=1e-4)

    rows = list(csv.DictReader(Path("out/most_probable_paths.csv").read_text(encoding="utf-8-sig").splitlines()))
    worn = [0, 7.663448e-05, 4.161568e-04, 3.365384e-03, 2.467875e-02, 9.0767e-02, 0.9109978, 0.9568728]
    assert_allclose([float(row["P(worn)"]) for row in rows[:8]], worn, rtol=1e-3)
    assert [row["most probable"] for row in rows[:8]] == ["good"] * 6 + ["worn"] * 2
    assert Path("out/state_probabilities.png").exists()


@pytest.mark.slow
def test_a_log_with_dates_in_any_order_gives_counts_over_exposures(command, results):
    rows = [line.split(",") for line in LOG.splitlines()[:0:-1]]
    lines = [f"{unit};{np.datetime64('2020-01-01') + int(time)};{state.upper()}" for unit, time, state in rows]
    outcome = run(command, "  observed: transitions\n", "\n".join(["Pumps", "Unit;Time;State", *lines]))
    assert "sorted by time" in outcome.err
    values = results("out")["values"]
    assert_allclose([values["rate(up->down)"], values["mean_stay(down)"]], [2 / 392, 4], rtol=1e-7)


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ("", LOG.replace("150,down", "150,dwon"), "row 7, column 'state': unknown state 'dwon' (did you mean 'down'?)"),
        ("", LOG.replace("83", "soon"), "row 4, column 'time': expected a number"),
        ("", LOG.replace("83", "80"), "row 4 (unit 'a'): the unit is in both 'down' and 'up' at one time"),
        ("  observed: transitions\n", LOG.replace("down", "up"), "no unit can have made the transition up->down"),
        ("  asset: pump\n", LOG, "states.asset: unknown column 'pump'"),
        ("  exact: down\n", LOG, "exact: 'down' can be left"),
        ("  misread: [[up, dow]]\n", LOG, "misread: unknown state 'dow'"),
        ("  covariates: {up -> gone: time}\n", LOG, "unknown transition 'up -> gone'"),
        ("  covariates: time\n  use: {time: late}\n", LOG, "states.use: time: expected a number"),
        ("dist: weibull\n", LOG, "dist: expected only without `states`"),
        ("time: time\n", LOG, "time: expected under `states`"),
    ],
)
def test_a_mistake_is_named(command, keys, table, message):
    outcome = run(command, keys, table)
    assert outcome.status != 0
    assert message in " ".join(outcome.err.split())
