"""The markov kind beyond a plain chain. Every number is checked against a closed form or SciPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, special, stats

from jaxrel.app._config._load import load
from jaxrel.app._errors import InputError
from jaxrel.app._kinds._markov._compute import run
from jaxrel.app._kinds._system import _compute as _system
from jaxrel.app._states._measures import measures
from jaxrel.distributions import families
from jaxrel.inference._engine._starts import placeholder

CONFIGS = Path(__file__).parents[2] / "configs"
UNIT = """
kind: markov
parameters: {lam: 0.2, mu: 4 * lam, p: 0.25}
initial: {up: 1 - p, down: p}
up: up
transitions: [[up, down, lam], [down, up, mu]]
"""
TIMED = """
kind: markov
parameters: {eta: 10, hours: 2}
laws:
  life: {dist: Weibull, params: {shape: 2, scale: eta}}
  repair: {dist: deterministic, params: {value: hours}}
initial: up
up: up
transitions: [[up, down, life], [down, up, repair]]
"""
BLOCKS = """
kind: markov
parameters: {lam: 0.1}
components:
  pair: {k: 1, n: 2, failure_rate: lam, repair_rate: 1, standby: cold}
  a: {failure_rate: 0.2, repair_rate: 2}
  b: {failure_rate: 0.3, repair_rate: 1}
structure: {series: [pair, {parallel: [a, b]}]}
"""


def loaded(text, *overrides):
    Path("c.yaml").write_text(text, encoding="utf-8")
    return load(Path("c.yaml"), overrides).config


def solved(text, *overrides):
    return run(loaded(text, *overrides), lambda label: None)


def assert_values(found, expected, rtol=1e-10):
    for name, value in expected.items():
        np.testing.assert_allclose(found.values[name], value, rtol=rtol, err_msg=name)


@pytest.mark.slow
def test_rewards_measures_and_sensitivities_over_a_sweep():
    found = solved(
        UNIT,
        "times=[3]",
        "measures=[failure_frequency, mean_up_time, mean_down_time, interval_availability, expected_failures]",
        "rewards.$^$={states: {up: 10}, transitions: [[down, up, -1]]}",
        "profit={revenue: 9, running_cost: 1, downtime_cost: 2, failure_cost: 3, "
        "busy: down, busy_cost: 4, visit_cost: 5}",
        "discount=0.1",
        "sensitivities=[mttf, unavailability]",
        "sweep.lam=[0.1, 0.5]",
    )
    lam = np.array([0.1, 0.5])
    mu, decay = 4 * lam, np.exp(-15 * lam)
    point, spent = 0.8 - 0.05 * decay, 2.4 - 0.05 * (1 - decay) / (5 * lam)
    discounted = 8 - 0.05 / (0.1 + 5 * lam)
    expected = {
        "mttf": 0.75 / lam,
        "failure_frequency": 0.8 * lam,
        "mean_up_time": 1 / lam,
        "mean_down_time": 1 / mu,
        "busy_fraction": 0.2,
        "visit_frequency": 0.8 * lam,
        "interval_availability": spent[:, None] / 3,
        "expected_failures": (lam * spent)[:, None],
        "derivative.mttf.p": -1 / lam,
        "elasticity.mttf.lam": -1,
        "elasticity.unavailability.mu": -0.8,
    }
    for name, (up, down) in {"reward.$^$": (10, -mu), "profit": (8 - 8 * lam, -7)}.items():
        expected[name] = 0.8 * up + 0.2 * down
        expected[f"point_{name}"] = (point * up + (1 - point) * down)[:, None]
        expected[f"accumulated_{name}"] = (spent * up + (3 - spent) * down)[:, None]
        expected[f"discounted_{name}"] = discounted * up + (10 - discounted) * down
    assert_values(found, {f"sweep.{name}": value for name, value in expected.items()})
    # mu follows lam, so lam only sets the unit of time.
    assert found.values["elasticity.unavailability.lam"] == pytest.approx(0, abs=1e-14)
    assert found.tables["sensitivities"]["parameter"][:3] == ["lam", "p", "mu"]
    assert set(found.figures) == {"curves", "sweep", "tornado", "states"}


def test_components_match_the_kronecker_sum():
    found = solved(BLOCKS, "measures=failure_frequency", "profit={revenue: 5, failure_cost: 7}", "sweep.lam=[0.4]")
    pair = np.array([[-0.4, 0.4, 0], [1, -1.4, 0.4], [0, 1, -1]])
    a, b = np.array([[-0.2, 0.2], [2, -2]]), np.array([[-0.3, 0.3], [1, -1]])
    generator = np.kron(pair, np.eye(4)) + np.kron(np.eye(3), np.kron(a, np.eye(2)) + np.kron(np.eye(2), b))
    up = np.kron([1, 1, 0], [1, 1, 1, 0]) > 0
    law = linalg.expm(200 * generator)[0]
    frequency = law[up] @ generator[np.ix_(up, ~up)].sum(1)
    expected = {
        "unavailability": law[~up].sum(),
        "mttf": -np.linalg.inv(generator[np.ix_(up, up)])[0].sum(),
        "failure_frequency": frequency,
        "profit": 5 * law[up].sum() - 7 * frequency,
    }
    assert_values(found, {f"sweep.{name}": value for name, value in expected.items()}, rtol=1e-9)


def test_many_components_need_no_product():
    blocks = ", ".join(f"c{i}: {{failure_rate: 1, repair_rate: 3}}" for i in range(20))
    config = loaded(
        f"kind: markov\ncomponents: {{{blocks}}}",
        f"structure.k_out_of_n={[f'c{i}' for i in range(20)]}",
        "structure.k=18",
    )
    found = measures(config, {}, {}, names=["availability"])
    assert found["availability"] == pytest.approx(stats.binom.sf(17, 20, 0.75), rel=1e-12)


@pytest.mark.slow
def test_general_laws_with_a_sweep():
    found = solved(TIMED, "times=[1.5]", "sweep.hours=[3, 4]", "sensitivities={of: mttf, to: eta}")
    mean, hours = 10 * special.gamma(1.5), np.array([3, 4])
    assert_values(found, {"mttf": mean, "sweep.unavailability": hours / (mean + hours), "elasticity.mttf.eta": 1}, 1e-8)
    # No repair can have ended yet.
    assert_values(found, dict.fromkeys(["reliability", "point_availability"], np.exp(-(0.15**2))), 1e-6)
    assert 0 <= found.values["error.reliability"][0] < 1e-6
    assert list(found.tables["errors_at_times"])[:2] == ["time", "point_availability"]


@pytest.mark.slow
def test_a_repair_that_goes_on():
    found = solved((CONFIGS / "fixed_repair.yaml").read_text(), "discount=0.01")
    lam, hours = 2e-3, 24
    spared = np.exp(-lam * hours)
    cycle = hours + spared / (2 * lam)
    down, failures = (hours - (1 - spared) / lam) / cycle, (1 - spared) / cycle
    expected = {
        "unavailability": down,
        "mttf": 1 / lam + 1 / (2 * lam * (1 - spared)),
        "profit": 120 * (1 - down) - 5000 * failures - (40 * hours + 300 * spared) / cycle,
    }
    assert_values(found, expected, 1e-8)

    # The present values from the start and from the start of a repair, by conditioning on its end.
    discount, late = 0.01, np.exp(-0.01 * hours)
    working = (1 - spared * late) / (lam + discount)
    during = (120 - 5000 * lam) * working - 40 * (1 - late) / discount
    system = [[2 * lam + discount, -2 * lam], [-late * spared, 1 - late * (1 - spared)]]
    assert_values(found, {"discounted_profit": linalg.solve(system, [120 - 600 * lam, during])[0]}, 1e-8)


PROOF_TEST = """
laws:
  test: {dist: deterministic, params: {value: 500}}
  life: {dist: exponential, params: {scale: 4000}}
initial: ok
up: ok
transitions: [[ok, hidden, life], [ok, ok, test], [hidden, ok, test]]
continuing: [test]
"""


@pytest.mark.slow
def test_a_proof_test_leads_from_a_state_to_itself():
    text = f"kind: markov{PROOF_TEST}rewards: {{passed: {{transitions: [[ok, ok, 1]]}}}}"
    expected = {"availability": -8 * np.expm1(-1 / 8), "mttf": 4000, "reward.passed": np.exp(-1 / 8) / 500}
    assert_values(solved(text), expected, 1e-8)
    at_random = solved(text, "laws.test={dist: exponential, params: {scale: 500}}")
    assert_values(at_random, {"availability": 8 / 9, "reward.passed": 8 / 9 / 500}, 1e-8)


@pytest.mark.slow
def test_a_proof_test_with_a_life_that_is_fitted():
    text = "kind: system" + PROOF_TEST.replace("params: {scale: 4000}", f"times: {[1000, 3000, 5000, 7000] * 4}")
    found = _system.run(loaded(text, "bootstrap=0", "posterior={draws: 0}"), lambda label: None)
    slope = 8 * -np.expm1(-1 / 8) - np.exp(-1 / 8)  # in the log of the scale, whose standard error is a quarter
    assert_values(found, {"availability": -8 * np.expm1(-1 / 8), "availability.stderr": slope / 4}, 1e-6)


def test_a_self_transition_is_no_bar_to_continuing():
    text = "kind: markov" + PROOF_TEST
    assert "go on" in loaded(text).describe()[-1]
    with pytest.warns(UserWarning, match=r"write `continuing: \[test\]`"):
        loaded(text, "continuing=null").describe()


def test_a_restarted_clock_warns_unless_it_is_meant():
    text = (CONFIGS / "fixed_repair.yaml").read_text()
    with pytest.warns(UserWarning, match=r"write `continuing: \[repair\]`"):
        loaded(text, "continuing=null").describe()
    assert "starts afresh" in loaded(text, "continuing=[]").describe()[-1]


@pytest.mark.parametrize("name", sorted(set(families()) - {"normal", "gumbelmin", "gumbelmax"}))
def test_every_family_of_times_is_a_clock_with_swept_parameters(name):
    params = {key: float(value) for key, value in placeholder(families()[name]).params.items()}
    law = "{dist: " + name + ", params: {" + ", ".join(f"{key}: {v} * eta / 10" for key, v in params.items()) + "}}"
    config = loaded(TIMED, f"laws.life={law}", "sweep.eta=[9, 9.5]")
    assert config.laws_at(config.resolve({}, np), np)["life"].params == pytest.approx(params)


@pytest.mark.parametrize(
    ("text", "override", "message"),
    [
        (UNIT, "parameters.lam=-1", "transitions.0: expected a finite rate of 0 or more, but lam is -1"),
        (UNIT, "transitions=[]", "transitions: missing"),
        (UNIT, "initial={up: 0.5, dwn: 0.5}", "initial: unknown state 'dwn' (did you mean 'down'?)"),
        (UNIT, "initial.up=0.5", "initial: expected probabilities that sum to 1, got 0.75"),
        (UNIT, "initial=[up]", "initial: expected one state, or probabilities"),
        (UNIT, "sweep.p=[0, 2]", "initial.up: expected a probability from 0 to 1, but 1 - p is -1, at p = 2"),
        (UNIT, "measures=[mtbf]", "measures.0: expected 'failure_frequency'"),
        (UNIT, "measures=interval_availability", "measures: expected `times`"),
        (UNIT, "discount=0.1", "discount: expected `rewards` or `profit`"),
        (UNIT + "profit: {revenue: 1}", "discount=0", "discount: expected a finite rate above 0"),
        (UNIT, "profit={visit_cost: 1}", "profit: expected `busy`"),
        (UNIT, "profit={busy: dwn, busy_cost: 1}", "profit.busy: unknown state 'dwn'"),
        (UNIT, "sensitivities=[mtff]", "sensitivities: unknown measure 'mtff' (did you mean 'mttf'?)"),
        (UNIT, "sensitivities=[reliability]", "sensitivities: expected `times`"),
        (UNIT, "sensitivities={of: mttf, to: lamb}", "sensitivities.to: unknown parameter 'lamb'"),
        (TIMED, "transitions.1.2=repiar", "transitions.1: unknown parameter or law 'repiar' (did you mean 'repair'?)"),
        (TIMED, "transitions.1.2=2 * repair", "transitions.1: expected parameters in a formula, but 'repair' is a law"),
        (TIMED, "transitions.1.2={dist: gamma}", "transitions.1: expected a formula or a name"),
        (TIMED, "laws.life.dist=weibul", "laws.life.dist: unknown family 'weibul' (did you mean 'weibull'?)"),
        (TIMED, "laws.life.params={shape: 2}", "laws.life: params: expected a value for scale"),
        (TIMED, "laws.life.params.scale=etta", "laws.life.params.scale: unknown parameter 'etta'"),
        (TIMED, "sweep.eta=[1, -1]", "laws.life.params: scale of Weibull must be"),
        (TIMED, "parameters.hours=-1", "laws.repair.params: value of Deterministic must be"),
        (TIMED, "laws.life={dist: normal, params: {mu: 3, sigma: 1}}", "laws.life: expected a law of times"),
        (TIMED, "transitions.0.2=0", "transitions.0: expected a finite rate above 0"),
        (TIMED, "grid.steps=10", "grid.steps: expected greater than or equal to 128"),
        (TIMED, "parameters.life=1", "laws.life: expected a name that no parameter has"),
        (TIMED, "continuing=[repiar]", "continuing: unknown law 'repiar'"),
        (TIMED + "continuing: repair", "transitions.0=[down, up, life]", "transitions.1: with `continuing`, expected"),
        (BLOCKS, "components.pair.k=3", "components.pair: expected k, the units needed, to be at most n = 2"),
        (BLOCKS, "components.pair.standby=warm", "components.pair: expected `standby: warm` and"),
        (BLOCKS, "components.pair.coverage=98", "components.pair.coverage: expected a probability"),
        (BLOCKS, "components.a.repair_rate=-2", "components.a.repair_rate: expected a finite rate"),
        (BLOCKS, "structure=null", "structure: missing"),
        (BLOCKS, "structure.series.0=pear", "structure: unknown component 'pear'"),
        (BLOCKS, "structure={series: [pair, a, a, b]}", "structure: expected each component once, got 'a' 2 times"),
        (BLOCKS, "structure={series: [pair, a]}", "structure: expected each component once, got 'b' 0 times"),
        (BLOCKS, "structure.series.1.k=2", "structure.series.1: expected `k_out_of_n` and `k` together"),
        (BLOCKS, "up=[a]", "up: expected this or `components`"),
    ],
    ids=lambda text: text[-24:].strip(),
)
def test_a_mistake_is_named_with_its_file_and_key(text, override, message):
    with pytest.raises(InputError) as caught:
        loaded(text, override)
    assert re.match(rf"c\.yaml: (line \d+: |from --set: )?{re.escape(message)}", str(caught.value))
