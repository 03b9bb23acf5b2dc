import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from jaxrel.app._kinds._laws import Law
from jaxrel.data import load_dataset
from jaxrel.distributions import families
from jaxrel.inference._engine._starts import placeholder


@pytest.fixture
def starter(command, results):
    def run(kind, *overrides):
        Path("c.yaml").write_text(command("new", kind).out)
        done = command("run", "c.yaml", *(word for override in overrides for word in ("--set", override)))
        assert (done.status, done.err) == (0, "")
        record = results("results/c")
        assert Path("results/c/report.html").read_text().count("data:image/png") == len(record["figures"])
        return record["values"]

    return run


def test_script_starter(starter):
    assert starter("script")["reliability"] == pytest.approx(stats.weibull_min(1.7, scale=1000).sf([100, 250, 500]))


@pytest.mark.slow
def test_markov_starter_with_rewards(starter):
    values = starter("markov", "rewards.profit={states: {both: 100}, transitions: [[both, one, -500]]}")
    lam, mu = 1e-3, np.array([0.1, *values["sweep.parameters.mu"]])
    weights = np.array([mu**2, 2 * lam * mu, np.full_like(mu, 2 * lam**2)])
    both, _, none = weights / weights.sum(0)
    for name, expected in {
        "unavailability": none,
        "mttf": (3 * lam + mu) / 2 / lam**2,
        "reward.profit": 99 * both,
    }.items():
        np.testing.assert_allclose([values[name], *values[f"sweep.{name}"]], expected, rtol=1e-11)
    generator = np.array([[-2 * lam, 2 * lam, 0], [0.1, -0.1 - lam, lam], [0, 0.1, -0.1]])
    for index, t in enumerate(values["times"]):
        assert values["point_unavailability"][index] == pytest.approx(linalg.expm(generator * t)[0, 2], rel=1e-9)
        assert values["reliability"][index] == pytest.approx(linalg.expm(generator[:2, :2] * t)[0].sum(), rel=1e-11)
    earned = integrate.quad(lambda t: 99 * linalg.expm(generator * t)[0, 0], 0, 10)[0]
    assert values["accumulated_reward.profit"][0] == pytest.approx(earned, rel=1e-9)
    assert np.shape(values["sweep.reliability"]) == (50, 3)


def test_an_infinite_mttf_is_null(command, results):
    Path("c.yaml").write_text("kind: markov\ninitial: 1\nup: [1, 2]\ntransitions: [[1, 2, 1], [1, 3, 3]]")
    assert command("run", "c.yaml", "--out", "out").status == 0
    record = results("out")
    assert (record["values"]["mttf"], record["non_finite"]) == (None, {"mttf": "inf"})
    assert record["values"]["availability"] == pytest.approx(0.25)


@pytest.mark.slow
def test_fit_starter_with_a_bootstrap(starter):
    values = starter("fit", "bootstrap=300")
    sample = load_dataset("windshield_failures").sample
    data = stats.CensoredData.right_censored(np.asarray(sample.lower), np.isinf(sample.upper))
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    law = stats.weibull_min(shape, scale=scale)
    expected = {
        "shape": shape,
        "scale": scale,
        "B10": law.ppf(0.1),
        "mean": law.mean(),
        "reliability(3)": law.sf(3),
    }
    for name, value in expected.items():
        assert values[f"weibull.{name}"] == pytest.approx(value, rel=1e-4)
        for method in ("", ".bootstrap"):
            assert values[f"weibull.{name}{method}.lower"] < value < values[f"weibull.{name}{method}.upper"]
    assert values["weibull.aic"] < values["lognormal.aic"]
    odds = np.exp((values["lognormal.aic"] - values["weibull.aic"]) / 2)
    assert values["lognormal.ranking_weight"] == pytest.approx(1 / (1 + odds))
    assert values["weibull.bootstrap.missing"] == 0


def test_study_starter(starter):
    values = starter("study")
    assert values["B10.truth"] == pytest.approx(stats.weibull_min(1.5, scale=100).ppf(0.1))
    assert values["shape.bias"][0] > 3 * values["shape.bias_error"][0]
    assert values["shape.coverage"] == pytest.approx([0.95], abs=0.02)


def test_fit_command(command, results):
    Path("lives.csv").write_text("time,event\n10,1\n20,1\n30,1\n40,0\n")
    done = command("fit", "--dist", "Weibull", "exponential", "lives.csv", "--json")
    assert command("fit", "lives.csv", "--dist", "weibull", "--dist", "exponential", "--json").out == done.out
    fits = {fit["dist"]: fit for fit in json.loads(done.out)["fits"]}
    assert (done.status, set(fits)) == (0, {"weibull", "exponential"})
    assert fits["exponential"]["params"] == pytest.approx({"scale": 100 / 3})
    assert fits["exponential"]["stderr"] == pytest.approx({"scale": 100 / 3**1.5})
    assert fits["exponential"]["loglik"] == pytest.approx(-3 * np.log(100 / 3) - 3)
    assert os.listdir() == ["lives.csv"]
    assert "3 failures and 1 suspension" in command("fit", "lives.csv", "--dist", "exponential", "--out", "out").out
    assert results("out")["values"]["exponential.B10"] == pytest.approx(-100 / 3 * np.log(0.9))


@pytest.mark.parametrize("name", families())
def test_a_config_can_name_every_family(name):
    params = {key: float(value) for key, value in placeholder(families()[name]).params.items()}
    law = Law(dist=name, params=params)
    assert law.build().params == params
    for key, value in params.items():
        law.dist.check("fixed", {key: value})
        with pytest.raises(ValueError, match=f"fixed: {key}"):
            law.dist.check("fixed", {key: np.nan})


def test_no_estimate_is_status_1(command):
    Path("lives.csv").write_text("time,event\n10,0\n20,0\n30,0\n40,0\n")
    done = command("fit", "lives.csv", "--dist", "weibull", "--json")
    (fit,) = json.loads(done.out, parse_constant=pytest.fail)["fits"]
    assert (done.status, fit["converged"], fit["params"]) == (1, False, {"shape": None, "scale": None})
    assert fit["message"]
