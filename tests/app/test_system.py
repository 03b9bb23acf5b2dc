"""The `system` kind, against the closed forms of exponential laws."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from jaxrel.app import InputError
from jaxrel.app._config._load import load
from jaxrel.app._kinds import starter
from jaxrel.app._kinds._laws import build_prior
from jaxrel.app._kinds._system._measures import Measures
from jaxrel.app._kinds._system._present import _restarts
from jaxrel.app._kinds._system._reading import read_laws
from jaxrel.app._states._section import Further

PLANT = Path(__file__).parents[2] / "configs" / "parallel_series_plant.yaml"
UNIT = """
kind: system
laws:
  life: {dist: exponential, times: [], running: [100, 200]}
  repair: {dist: exponential, times: [1, 2, 4]}
initial: up
up: up
transitions: [[up, down, life], [down, up, repair]]
"""


@pytest.mark.slow
def test_the_starter_gives_three_intervals_and_the_shares(command, results):
    Path("pumps.yaml").write_text(command("new", "system").out)
    run = command("run", "pumps.yaml", "--out", "out", "--set", "posterior={method: importance, draws: 4000}")
    assert (run.status, run.err) == (0, "")
    assert "More records of life would help mttf" in run.out
    assert "mislead" not in run.out
    assert "draws" not in run.out
    assert run.out.index("availability") < run.out.index("scale 14.2") < run.out.index("3 states")
    assert max(map(len, run.out.splitlines())) <= 100
    record, laws = results("out"), load(Path("pumps.yaml")).config.laws
    values, lives, repairs = record["values"], np.array(laws["life"].times + laws["life"].running), laws["repair"].times
    life, repair = lives.sum() / 10, np.mean(repairs)

    def mttf(life, repair):
        return 2 * life + life**2 / repair

    parts = np.array([2 * life + 2 * life**2 / repair, life**2 / repair]) ** 2 / 10
    assert values["mttf"] == pytest.approx(mttf(life, repair), rel=1e-6)
    assert values["mttf.stderr"] == pytest.approx(parts.sum() ** 0.5, rel=1e-6)
    assert values["mttf.upper"] == pytest.approx(
        values["mttf"] * np.exp(stats.norm.ppf(0.975) * parts.sum() ** 0.5 / values["mttf"]), rel=1e-6
    )
    assert [values["mttf.share.life"], values["mttf.share.repair"]] == pytest.approx(parts / parts.sum(), rel=1e-6)
    assert 0 < values["availability.lower"] < values["availability"] < values["availability.upper"] < 1

    generator, size = np.random.default_rng(0), 100_000
    units = generator.integers(0, 13, (size, 13))
    refits = mttf(lives[units].sum(1) / (units < 10).sum(1), generator.choice(repairs, (size, 10)).mean(1))
    # The default priors are nearly flat in the logarithm, which makes each scale inverse gamma.
    draws = mttf(lives.sum() / generator.gamma(10, size=size), 10 * repair / generator.gamma(10, size=size))
    for method, reference in (("bootstrap", refits), ("posterior", draws)):
        chances = [np.mean(reference <= values[f"mttf.{method}.{end}"]) for end in ("lower", "upper")]
        assert chances == pytest.approx([0.025, 0.975], abs=3 * (0.025 * 0.975 / 2000) ** 0.5)
    assert set(record["figures"]) == {"intervals", "variance_shares", "states"}


@pytest.mark.slow
def test_a_law_without_an_estimate_is_named(command, results):
    Path("unit.yaml").write_text(UNIT)
    run = command("run", "unit.yaml", "--out", "out")
    assert run.status == 1
    assert "No estimate of life" in run.out
    assert "No estimate of repair" not in run.out
    assert results("out")["status"] == "no_estimate"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("laws.life={dist: weibull}", "expected either `data`"),
        ("laws.life.fixed.scale=3", "expected a free parameter"),
        ("laws.life.dist=pareto", "starts the support"),
        ("laws.life={dist: deterministic}", "a fixed time is never fitted"),
        ("laws.life.priors.shape={dist: exponential, params: {scale: 1}}", "free parameter"),
        ("laws.spare={dist: weibull, times: [1, 2]}", "laws.spare: expected one of `transitions`"),
        ("shared=[shape]", "several laws have free"),
        ("shared=[[life.scale, repair.scal]]", "repair.scale"),
        ("bootstrap=5", "at least 100"),
    ],
)
def test_bad_configs_name_the_cause(override, message):
    Path("pumps.yaml").write_text(starter("system"))
    with pytest.raises(InputError, match=message):
        load(Path("pumps.yaml"), [override])


def test_priors_and_shared_names_are_written_as_in_a_study():
    Path("pumps.yaml").write_text(starter("system"))
    config = load(Path("pumps.yaml"), ["laws.life.priors.scale=reciprocal", "shared=scale", "posterior=laplace"]).config
    assert build_prior(config.priors()["life.scale"])(np.e) == pytest.approx(-1)
    assert config.groups() == [["life.scale", "repair.scale"]]
    assert (config.posterior.method, config.posterior.draws) == ("laplace", 1000)
    for written in ("0", "'0'"):
        assert load(Path("pumps.yaml"), [f"posterior={written}"]).config.posterior.draws == 0


def test_the_plant_shares_its_shape_and_says_that_clocks_restart():
    config = load(PLANT).config
    assert config.groups() == [[f"{name}.shape" for name in config.laws]]
    assert [reading.sample.rows for reading in read_laws(config).values()] == [100] * 6
    (note,) = _restarts(config)
    assert "Restarting clocks can mislead: life_a, life_b, life_c, repair_b, repair_c lose" in note


def test_every_measure_has_a_range_whatever_a_reward_is_called():
    Path("unit.yaml").write_text(UNIT)
    asked = [f"measures=[{', '.join(get_args(Further))}]", "times=[1]", "discount=0.1"]
    asked += ["rewards={availability: {states: {up: 1}}}", "profit={revenue: 1, busy: [down], busy_cost: 1}"]
    measures = Measures.of(load(Path("unit.yaml"), asked).config)
    ranges = dict(zip(dict(measures.names), measures.ranges(), strict=True))
    assert ranges["interval_availability"] == ranges["busy_fraction"] == (0, 1)
    assert ranges["expected_failures"] == ranges["visit_frequency"] == (0, np.inf)
    assert ranges["reward.availability"] == ranges["discounted_profit"] == (-np.inf, np.inf)
