"""The kinds `test_plan` and `replacement`, against SciPy."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel.app._config._load import load
from jaxrel.app._errors import InputError
from jaxrel.app._kinds import kind, starter


def found(text, *settings):
    Path("config.yaml").write_text(text)
    config = load(Path("config.yaml"), settings).config
    return kind(config.kind).run(config, lambda label: None)


def plan(keys):
    return found(f"{{kind: test_plan, {keys}}}")


@pytest.mark.slow
def test_the_time_for_ten_units_is_rounded_up():
    result = found(starter("test_plan"), "acceleration=2")
    failed = stats.beta.ppf(0.9, [1, 2, 3], [10, 9, 8])
    assert result.values["plans.time"] == pytest.approx(500 * np.sqrt(np.log1p(-failed) / np.log(0.9)))
    good = 1 - (1 - failed) ** (np.log(0.98) / np.log(0.9))
    assert result.values["plans.producer_risk"] == pytest.approx(stats.binom.sf([0, 1, 2], 10, good))
    assert "test 10 units for 739.2 hours" in result.lead


@pytest.mark.slow
def test_units_without_a_law_and_with_both_risks():
    assert plan("reliability: 0.9, failures: [0, 1]").values["plans.units"].tolist() == [22, 38]
    values = plan("mean_life: 1000, shape: 2, time: 500, good: 2000, producer_risk: 0.05").values
    bad, good = (-np.expm1(-np.pi / 4 * (500 / life) ** 2) for life in (1000, 2000))
    pairs = ((units, most) for units in itertools.count(1) for most in range(units))
    least = next((n, c) for n, c in pairs if stats.binom.cdf(c, n, bad) <= 0.1 and stats.binom.sf(c, n, good) <= 0.05)
    assert (values["units"], values["failures"]) == least


@pytest.mark.slow
def test_an_mtbf_with_both_risks():
    values = plan("mtbf: 1000, good: 2000, producer_risk: 0.1, time: 700").values
    units = np.ceil(500 * stats.chi2.ppf(0.9, 2 * np.arange(30) + 2) / 700)
    first = np.argmax(stats.poisson.sf(np.arange(30), units * 700 / 2000) <= 0.1)
    assert (values["failures"], values["units"]) == (first, units[first])
    assert values["consumer_risk"] == pytest.approx(stats.poisson.cdf(first, units[first] * 0.7))


@pytest.mark.slow
def test_the_precision_of_stress_levels():
    stress = "{relation: linear, coefficient: -1, use: 0, highest: 6, levels: 2}"
    values = plan(f"law: {{dist: exponential, params: {{scale: 100}}}}, units: 200, time: 1, stress: {stress}").values
    levels, failures = values["stress"], values["expected_failures"]
    assert failures == pytest.approx(values["units"] * -np.expm1(-np.exp(levels) / 100))
    variance = (levels[::-1] ** 2 / failures).sum() / np.ptp(levels) ** 2
    assert values["log_b_life.stderr"] == pytest.approx(variance**0.5, rel=1e-5)


@pytest.mark.slow
def test_a_replacement_age_and_a_law_for_which_it_does_not_pay():
    result = found(starter("replacement"), "law={dist: weibull, params: {shape: 2, scale: 100}}")

    def cost(x):
        return (1500 - 1300 * np.exp(-x * x)) / (50 * np.pi**0.5 * special.erf(x))

    best = optimize.minimize_scalar(cost, (0.1, 0.5, 2))
    assert (result.values["replace_at"], result.values["saving"]) == pytest.approx(
        (100 * best.x, 1 - best.fun / cost(30))
    )
    assert result.lead.startswith(f"Replace each unit at failure or at the age of {100 * best.x:.4g} hours.")
    result = found(starter("replacement"), "law={dist: weibull, params: {shape: 0.8, scale: 100}}")
    assert result.lead.startswith("Planned replacement does not pay")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("reliability: 0.9, mtbf: 10", "exactly one of"),
        ("reliability: 0.9, units: 5", "needs `shape` or `law`"),
        ("reliability: 0.9, mission: 10, time: 20", "needs `shape` or `law`"),
        ("reliability: 0.9, shape: 2", "mission: missing"),
        ("reliability: 0.9, good: 0.8", "above the required 0.9"),
        ("mtbf: 10, shape: 2", "expected `mean_life`"),
        ("mtbf: 10, units: 2, time: 3", "not both"),
        ("mtbf: 10, producer_risk: 0.1", "expected `good`"),
        ("mean_life: 10, shape: 2, units: 2, failures: 2", "fewer than the 2 units"),
    ],
)
def test_a_plan_that_is_not_determined_is_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(keys)
