"""A fit is one program, run in NumPy or compiled. Both give one estimate and one verdict, and the first is cheap."""

import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from inference.test_hard_data import FLEET, HARD, LATE, WITHOUT_ESTIMATE

from jaxrel import (
    Distribution,
    Exponential,
    FitWarning,
    Gamma,
    LogLogistic,
    LogNormal,
    Normal,
    Sample,
    Weibull,
    fit,
    maximize,
    positive,
)
from jaxrel.numerics._host import _cost, _lazy

FAMILIES = [Exponential, Weibull, LogNormal, LogLogistic, Gamma, Normal]
LIVES = Sample.from_times([412, 608, 777, 985, 1210, 1300, 1300], event=[1, 1, 1, 1, 1, 0, 0])


class OwnWeibull(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** self.shape)


def alike(samples):
    """With the same sizes and columns, so that they share two compilations: with a fast kernel, and without."""
    for plain in (True, False):
        if chosen := [sample for sample in samples if (sample.features <= {"exact", "right", "count"}) == plain]:
            batch = jax.device_get(Sample.stack(chosen))
            yield from (jax.tree.map(lambda column, i=i: column[i], batch) for i in range(len(chosen)))


@pytest.fixture
def agree(monkeypatch, compilations):
    _lazy.forget_programs()
    monkeypatch.setattr(_cost, "_COMPILE", 1e6)  # NumPy never hands over

    def check(family, sample):
        with warnings.catch_warnings(action="ignore", category=FitWarning), monkeypatch.context() as patch:
            compilations.clear()
            in_numpy = fit(family, sample)
            assert "jit(_run)" not in compilations
            patch.setenv("JAXREL_ALWAYS_COMPILE", "1")
            compiled = fit(family, sample)
        assert int(in_numpy.status) == int(compiled.status)
        for name, value in jax.device_get(compiled.params).items():
            stderr = np.asarray(compiled.stderr[name])
            np.testing.assert_allclose(in_numpy.params[name], value, rtol=1e-9, atol=1e-6 * np.nan_to_num(stderr))
            np.testing.assert_allclose(in_numpy.stderr[name], stderr, rtol=1e-5)
        np.testing.assert_allclose(in_numpy.loglik, compiled.loglik, rtol=1e-9)

    return check


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, OwnWeibull])
def test_they_agree_on_hard_data(family, agree):
    for sample in alike([*HARD, FLEET, LATE, *(sample for sample, _ in WITHOUT_ESTIMATE.values())]):
        agree(family, sample)


def reference_sample(path):
    table = pd.read_csv(path)
    if "time" in table:
        table["lower"], table["upper"] = table["time"], np.where(table.get("event", 1), table["time"], np.inf)
    else:
        table["lower"] = table["lower"].where(table["lower"] > 0, -np.inf)
    entry = table["entry"].where(table["entry"] > 0, -np.inf) if "entry" in table else None
    return Sample.from_intervals(table["lower"], table["upper"].fillna(np.inf), table.get("count"), entry)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_they_agree_on_the_reference_cases(family, agree, shared):
    samples = [
        reference_sample(path.with_name("data.csv"))
        for path in sorted(shared.glob("fit_cases/*/expected.json"))
        if any(case["dist"] == family.__name__.lower() for case in json.loads(path.read_text())["fits"])
    ]
    assert samples
    for sample in alike(samples):
        agree(family, sample)


def test_a_fit_its_intervals_and_their_printing_compile_nothing(compilations):
    _lazy.forget_programs()
    result = fit(Weibull, LIVES)
    assert "converged" in str(result)
    for method in ("delta", "profile"):
        assert method in str(result.estimate(lambda law: law.ppf(0.1), method=method))
    assert "converged" in str(maximize(lambda p: 7 * jnp.log(p["rate"]) - 2 * p["rate"], {"rate": 1.0}))
    assert compilations == []


def test_a_closed_over_value_never_goes_stale():
    result, settings = fit(Weibull, LIVES), {}

    def loglik(p):
        return settings["failures"] * jnp.log(p["rate"]) - settings["hours"].sum() * p["rate"]

    for failures, hours in [(7, [1.0, 1.0]), (7, [3.0, 4.0]), (9, [3.0, 4.0])]:
        settings.update(failures=failures, hours=np.array(hours))
        assert maximize(loglik, {"rate": 1.0}).params["rate"] == pytest.approx(failures / sum(hours), rel=1e-9)
        found = result.estimate(lambda law: law.scale * settings["hours"][0] * settings["failures"])
        assert found.value == pytest.approx(float(result.model.scale) * hours[0] * failures, rel=1e-14)
