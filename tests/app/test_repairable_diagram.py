"""A block diagram with `repairs` in the `system` kind."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxrel.app._config._load import load
from jaxrel.app._errors import InputError
from jaxrel.app._kinds import starter
from jaxrel.app._runs._stored import values_of

LIVES = [31, 48, 55, 63, 72, 80, 88, 97, 109, 121, 138, 170.0] * 4
UNIT = f"""
kind: system
unit: days
laws:
  pump: {{dist: exponential, times: {LIVES}}}
  fix: {{dist: exponential, params: {{scale: 5}}}}
diagram: pump
repairs: {{pump: fix}}
times: [20]
bootstrap: 0
posterior: 0
simulation: {{events: 200000, replicates: 4000}}
grid: {{steps: 128}}
"""
PAIR = ["laws.pump={dist: exponential, params: {scale: 50}}", "diagram={parallel: [a, b]}", "blocks={a: pump, b: pump}"]


def loaded(text, *settings):
    Path("config.yaml").write_text(text)
    return load(Path("config.yaml"), settings).config


def values_after(command, results, *settings):
    Path("unit.yaml").write_text(UNIT)
    run = command("run", "unit.yaml", "--out", "out", *(part for one in settings for part in ("--set", one)))
    assert (run.status, run.err) == (0, "")
    return values_of(results("out")), " ".join(run.out.split())


@pytest.mark.slow
def test_the_fit_reaches_exact_and_simulated_measures(command, results):
    values, text = values_after(command, results)
    life, error = np.mean(LIVES), len(LIVES) ** -0.5
    rate, down = 1 / life + 1 / 5, 5 / (life + 5)
    assert values["unavailability"] == pytest.approx(down)
    assert values["mean_up_time.upper"] == pytest.approx(life * np.exp(stats.norm.ppf(0.975) * error))
    assert values["point_unavailability"] == pytest.approx([down * -np.expm1(-20 * rate)], rel=1e-5)
    assert values["point_unavailability.lower"] < values["point_unavailability"]
    assert abs(values["mttf"] - life) < 4 * values["mttf.monte_carlo_stderr"] < 0.02 * life
    assert values["mttf.stderr"] == pytest.approx(life * error, rel=0.05)
    assert re.search(
        r"These results are exact. The mean time to the first failure is \d+ days \(.*\) by simulation", text
    )
    assert {"availability", "reliability", "diagram", "importance"} <= set(results("out")["figures"])


@pytest.mark.slow
def test_a_cold_spare_with_one_crew_is_simulated(command, results):
    values, text = values_after(command, results, *PAIR, "crews=1", "standby={blocks: [a, b]}")
    for name, true in {"unavailability": 0.01 / 1.11, "mean_down_time": 5, "mttf": 600}.items():
        assert abs(values[name] - true) < 4 * values[f"{name}.monte_carlo_stderr"] < 0.1 * true
    assert values["unavailability.if_independent"] == pytest.approx(1 / 121)
    assert "All are simulated" in text
    assert "left out as a warm-up" in text


def test_a_block_has_its_own_repair_before_that_of_its_law():
    config = loaded(starter("repairable"), "repairs={pump: pump_repair, right: motor_repair}", "crews=2")
    assert config.block_repairs() == {"left": "pump_repair", "right": "motor_repair"}
    assert (config.never_repaired(), config.dependences()) == (["motor"], [])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("repairs.pmup=pump_repair", "repairs: unknown block or law of life 'pmup'"),
        ("repairs.motor=fix", "repairs.motor: unknown law 'fix'"),
        ("standby={blocks: [left, rihgt]}", "standby: unknown block 'rihgt'"),
        ("standby={blocks: [left, right], running: 2}", "so that one stands by"),
        ("standby=[{blocks: [left, right]}, {blocks: [left, motor]}]", "expected each block once"),
        ("maintenance={preventive_cost: 1, failure_cost: 5}", "expected this or `repairs`"),
    ],
)
def test_mistakes_are_named(setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        loaded(starter("repairable"), setting)


def test_crews_need_repairs():
    with pytest.raises(InputError, match="crews: expected a `diagram` with `repairs`"):
        loaded(starter("repairable"), "repairs=null", "crews=1")


def test_clocks_that_cannot_go_on_point_to_the_diagram():
    moves = "transitions=[[both, one, life], [one, none, life], [one, both, repair], [none, one, repair]]"
    config = loaded(starter("system"), moves, "laws.life.dist=weibull", "laws.repair.dist=lognormal")
    with pytest.warns(UserWarning, match="jaxrel new repairable"):
        config.describe()
