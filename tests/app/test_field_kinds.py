"""The `warranty` and `spares` kinds, and `jaxrel fit --forecast`."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxrel.app._kinds import starter

PUMPS = "Hours,Status,Qty,Site\n100,F,1,A\n250,F,1,B\n400,F,2,A\n500,S,40,B\n"


@pytest.mark.slow
def test_the_warranty_starter_forecasts_what_its_law_implies(command, results):
    Path("claims.yaml").write_text(starter("warranty"))
    done = command("run", "claims.yaml", "--set", "method=plug_in", "--out", "claims")
    values = results("claims")["values"]
    law = stats.weibull_min(values["weibull.shape"], scale=values["weibull.scale"])
    running, ages = np.array([854, 1003, 946, 1170, 1130, 1283, 1093, 1247, 1200]), np.arange(8, -1, -1)
    # Every lot in service reaches the limit, and the three to come serve 11, 10 and 9 months.
    expected = running @ (1 - law.sf(12) / law.sf(ages)) + law.cdf([11, 10, 9]) @ [1200, 1200, 1300]
    assert values["forecast.total_failures"][-1] == pytest.approx(expected, rel=1e-9)
    assert sum(values["forecast.cost"]) == pytest.approx(85 * expected, rel=1e-9)
    assert "if the fitted law is true" in " ".join(done.out.split())
    assert "2026-09" in Path("claims/forecast.csv").read_text()
    assert all(Path(f"claims/{name}.png").exists() for name in ("forecast", "forecast_by_period", "probability_plot"))


@pytest.mark.slow
def test_spares_for_a_known_law(command, results):
    Path("seals.yaml").write_text(
        "{kind: spares, law: {dist: exponential, params: {scale: 50}}, horizon: 100, units: 9}"
    )
    done = command("run", "seals.yaml", "--out", "seals")
    values = results("seals")["values"]
    assert values["stock"] == stats.poisson.ppf(0.95, 18)
    assert values["protection"] == pytest.approx(stats.poisson.cdf(25, 18), abs=1e-6)
    assert "Hold 25 spares for 9 places" in done.out
    assert Path("seals/protection.png").exists()


@pytest.mark.slow
def test_fit_forecasts_the_running_units(command):
    Path("pumps.csv").write_text(PUMPS)
    flags = ["--dist", "exponential", "--ignore", "Site", "--forecast", 300, 100, "--forecast-method", "plug_in"]
    found = json.loads(command("fit", "pumps.csv", *flags, "--json").out)["forecast"]["horizons"]["300"]
    chance = -np.expm1(-300 * 4 / 21_150)
    assert found["total_failures"] == pytest.approx(40 * chance)
    assert found["total_failures_upper"] == stats.binom.ppf(0.975, 40, chance)


@pytest.mark.parametrize("flag", ["--by", "--cause", "--covariates", "--cluster"])
def test_a_forecast_of_several_laws_is_refused(command, flag):
    Path("pumps.csv").write_text(PUMPS)
    done = command("fit", "pumps.csv", "--forecast", 300, flag, "Site")
    assert done.status == 2
    assert f"not combined with {flag}" in " ".join(done.err.split())
