"""Block diagrams and maintenance policies in the `system` kind, against closed forms."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel.app._config._load import load
from jaxrel.app._kinds._system._measures import Measures
from jaxrel.app._runs._stored import values_of

LIVES = np.array([31, 48, 55, 63, 72, 80, 88, 97, 109, 121, 138, 170.0])
PAIR = f"""
kind: system
laws:
  pump: {{dist: weibull, times: {LIVES.tolist()}, fixed: {{shape: 2}}}}
blocks: {{left: pump, right: pump}}
diagram: {{series: [left, right]}}
times: [0, 40]
maintenance: {{preventive_cost: 1, failure_cost: 6}}
bootstrap: 100
posterior: {{draws: 0}}
"""
UNIT = """
kind: system
laws: {pump: {dist: weibull, params: {shape: 2, scale: 100}}}
maintenance: {policy: periodic, preventive_cost: 4, repair_cost: 1, period: 70}
"""


@pytest.mark.slow
def test_from_records_to_a_replacement_age(command, results):
    Path("pair.yaml").write_text(PAIR)
    run = command("run", "pair.yaml", "--out", "out")
    assert (run.status, run.err) == (0, "")
    assert "Replace the whole system at failure or at the age of" in run.out
    record = results("out")
    values = values_of(record)
    # The pair is Weibull with shape 2, and every time and cost is a multiple of its scale or of the inverse.
    scale, mean = np.mean(LIVES**2 / 2) ** 0.5, np.pi**0.5 / 2
    best = optimize.minimize_scalar(lambda x: (6 - 5 * np.exp(-x * x)) / (mean * special.erf(x)), (0.1, 0.5, 2))
    exact = {"mttf": mean * scale, "B10": scale * (-np.log(0.9)) ** 0.5, "replace_at": best.x * scale}
    exact |= {"cost": best.fun / scale, "run_to_failure_cost": 6 / mean / scale}
    factor = np.exp(stats.norm.ppf(0.975) / (2 * len(LIVES) ** 0.5))
    for name, value in exact.items():
        found = [values[name + field] for field in (".lower", "", ".upper")]
        assert found == pytest.approx([value / factor, value, value * factor], rel=1e-6)
    assert values["saving"] == pytest.approx(1 - best.fun * mean / 6, rel=1e-8)
    assert values["replace_at.bootstrap.upper"] == pytest.approx(values["mttf.bootstrap.upper"] * best.x / mean)
    assert values["reliability"] == pytest.approx([1, np.exp(-((40 / scale) ** 2))], rel=1e-6)
    assert values["birnbaum.left"] == pytest.approx(np.sqrt(values["reliability"]))
    assert values["barlow_proschan.right"] == pytest.approx(0.5)
    assert (values["run_to_failure"], values["run_to_failure.bootstrap"]) == (0, 0)
    assert set(record["figures"]) == {"diagram", "importance", "cost_curve", "intervals"}


@pytest.mark.slow
def test_a_given_law_on_a_grid_and_one_that_does_not_wear(command, results):
    Path("unit.yaml").write_text(UNIT)
    assert command("run", "unit.yaml", "--out", "out").status == 0
    values = results("out")["values"]
    assert [values["replace_at"], values["cost"]] == pytest.approx([210, (4 + 2.1**2) / 210], rel=1e-9)
    assert "cost.lower" not in values
    policy = "maintenance={policy: block, preventive_cost: 1, failure_cost: 5, discount: 0.01}"
    run = command("run", "unit.yaml", "--out", "flat", "--set", "laws.pump.params.shape=1", "--set", policy)
    assert "running to failure is best" in run.out
    values = values_of(results("flat"))
    assert [values[name] for name in ("replace_at", "cost", "run_to_failure")] == pytest.approx([np.inf, 0.05, 1])


@pytest.mark.parametrize(
    "diagram",
    [
        "{k_out_of_n: [a, b, c], k: 2}",
        "{parallel: [{series: [a, {parallel: [b, c]}]}, {series: [b, c]}]}",
        "{paths: [[a, b], [a, c], [b, c]]}",
        "{cuts: [[a, b], [a, c], [b, c]]}",
        "{network: {a: [1, 2], b: [2, 3], c: [3, 1]}, terminals: [1, 2, 3]}",
    ],
)
def test_each_form_can_say_two_out_of_three(diagram):
    Path("pair.yaml").write_text(PAIR)
    design = Measures.of(load(Path("pair.yaml"), ["blocks={a: pump, b: pump, c: pump}", f"diagram={diagram}"]).config)
    assert set(map(frozenset, design.structure.minimal_paths())) == set(
        map(frozenset, itertools.combinations("abc", 2))
    )


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("diagram.series=[left, rigth]", "diagram.series.1: unknown block 'rigth' (did you mean 'right'?)"),
        ("diagram={seris: [left, right]}", "did you mean 'series'"),
        ("diagram={k_out_of_n: [left, right], k: 3}", "at most n = 2"),
        ("diagram={k_out_of_n: [left, right]}", "`k_out_of_n` and `k` together"),
        ("diagram={parallel: [pump, pump]}", "a name is one unit"),
        ("diagram=left", "blocks.right: expected `diagram` to name it"),
        ("diagram={network: {left: [in, mid], right: [mid, out]}, terminals: [in, outt]}", "did you mean 'out'"),
        ("diagram={network: {left: [a, b], right: [c, d]}, terminals: [a, d]}", "diagram: "),
        ("diagram=" + "{series: [" * 21 + "left" + "]}" * 21, "at most 20 deep"),
        (f"diagram={{paths: [{list(range(201))}]}}", "at most 200 blocks"),
        ("blocks.left=pmup", "did you mean 'pump'"),
        ("times={from: 1, to: 2, points: 6000}", "at most 10,000 pairs"),
        ("discount=0.1", "goes under `maintenance`"),
        ("transitions=[[a, b, pump]]", "belongs to a state model"),
        ("laws.spare={dist: weibull, times: [1, 2]}", "laws.spare: expected `diagram`"),
        ("laws.pump={dist: normal, params: {mu: 1, sigma: 1}}", "is negative with probability"),
        ("maintenance.policy=blok", "did you mean 'block'"),
        ("maintenance.policy=periodic", "failure_cost: expected `repair_cost` in its place"),
        ("maintenance.failure_cost=null", "failure_cost: missing"),
        ("laws.pump.params={shape: 2, scale: 1}", "params: expected no records"),
        ("laws.pump={dist: weibull, params: {shape: 2}}", "params: expected a value for scale"),
        ("laws.pump={dist: weibull, fixed: {shape: 2, scale: 1}}", "write a known law with `params`"),
        ("maintenance.law=left", "the block 'left' has the law 'pump'"),
        ("maintenance.failure_cost=-1", "greater than 0"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_exit_with_the_cause(command, override, message):
    Path("pair.yaml").write_text(PAIR)
    run = command("run", "pair.yaml", "--out", "out", "--set", override)
    assert run.status == 2
    assert message in run.err
