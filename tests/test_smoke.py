"""One known answer through each dependency. CI runs this file with the newest versions, and with the lowest allowed."""

import json
import subprocess
import sys

import jax
import numpy as np
import openpyxl
import optax
import pytest
from scipy import stats

from jaxrel import Exponential, Gamma, MarkovChain, Sample, Weibull, bayes, fit, fit_many
from jaxrel.distributions import Inverse
from jaxrel.markov import TimeVaryingChain

pytestmark = pytest.mark.slow

HOURS, FAILED = np.array([12.0, 40.0, 55.0, 93.0, 100.0]), np.array([1, 1, 0, 1, 0])
SAMPLE = Sample.from_times(HOURS, FAILED)


def test_a_batch_of_fits_against_scipy():
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(HOURS, 1 - FAILED), floc=0)
    results = fit_many(Weibull, Sample.from_times([HOURS, 2 * HOURS], FAILED))
    np.testing.assert_allclose(results.params["shape"], shape, rtol=1e-4)
    np.testing.assert_allclose(results.params["scale"], [scale, 2 * scale], rtol=1e-4)


def test_another_optimiser_and_an_interval():
    found = fit(Exponential(50.0), SAMPLE, optimizer=optax.adam(0.05)).estimate(lambda law: law.mean())
    np.testing.assert_allclose([found.value, found.stderr], [100, 100 / 3**0.5], rtol=1e-7)


def test_the_gradient_of_an_availability():
    def availability(rate):
        transitions = [("up", "down", rate), ("down", "up", 0.5)]
        return MarkovChain.from_transitions(transitions, initial="up", up=["up"]).availability()

    found = jax.jit(jax.value_and_grad(availability))(0.01)
    np.testing.assert_allclose(found, [0.5 / 0.51, -0.5 / 0.51**2], rtol=1e-12)


def test_a_chain_whose_rate_varies():
    unit = TimeVaryingChain.from_transitions([("up", "down", Weibull(2.0, 100.0))], initial="up", up=["up"])
    np.testing.assert_allclose(unit.reliability(50.0), np.exp(-0.25), rtol=1e-6)


def test_a_sampled_posterior():
    prior = {"scale": Inverse(Gamma(2.0, 1 / 200))}
    posterior = bayes.posterior(Exponential, SAMPLE, prior, key=jax.random.key(0))
    np.testing.assert_allclose(posterior.estimate(lambda law: 1 / law.scale).value, 5 / 500, rtol=0.05)


def test_the_command_takes_a_workbook_to_a_report(tmp_path):
    book = openpyxl.Workbook()
    for row in [("hours", "failed"), *zip(HOURS.tolist(), FAILED.tolist(), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "lives.xlsx")
    (tmp_path / "fit.yaml").write_text("kind: fit\ndata: lives.xlsx\ndist: exponential\n")
    command = [sys.executable, "-m", "jaxrel", "run", "fit.yaml", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    values = json.loads((tmp_path / "out" / "results.json").read_text())["values"]
    assert values["exponential.scale"] == pytest.approx(100, rel=1e-7)
    assert "data:image/png" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
