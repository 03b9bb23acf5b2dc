"""Covariates and stresses in `jaxrel fit`. The references are those of R's survreg on the same table."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from jaxrel.app._config._load import validate
from jaxrel.app._kinds._fit._conditions._figures import residual_figure
from jaxrel.app._kinds._fit._conditions._regression import Conditional
from jaxrel.app._kinds._fit._data import read
from jaxrel.data import Sample
from jaxrel.distributions import Weibull
from jaxrel.regression import AcceleratedFailureTime, CovariateSample

CONFIGS = Path(__file__).parents[2] / "configs"
TABLE = CONFIGS / "data" / "simulated_capacitors.csv"
# survreg(Surv(hours, status == "F") ~ celsius + volts + supplier): estimate and standard error.
SURVREG = {
    "intercept": (16.00239056237, 0.55980675570),
    "celsius": (-0.06074282099, 0.00399181290),
    "volts": (-0.13238325028, 0.01662717364),
    "supplier=B": (0.15780482168, 0.12347660221),
}
SHAPE, B10 = np.exp(0.73794217079), (48598.24077, 14962.58397)
SMALL = """time,event,temp,volts,double,lot,maker,note,idle,typo,oven (K)
100,1,80,5,10,1,A,x,a,1,350
150,1,80,6,12,1,B,x,a,2,350
60,1,120,5,10,1,A,x,a,l0,390
40,1,120,6,12,1,B,x,a,4,390
200,0,80,5,10,1,A,x,b,5,350
"""


@pytest.mark.slow
def test_the_example_matches_survreg_and_reports_everything(command, results):
    done = command("run", CONFIGS / "accelerated_test.yaml", "--out", "out", "--set", "dist=weibull")
    assert (done.status, done.err) == (0, "")
    record = results("out")
    # With 1 / (k T), log(volts) and supplier as the covariates.
    expected = {
        "activation_energy.celsius": (0.7684455499, 0.05266753901),
        "exponent.volts": (1.8068484585, 0.23809741524),
        "slope.supplier=B": (0.1888903756, 0.12738357360),
        "B10": (116150.16903, 44069.92959),
    }
    for name, pair in expected.items():
        assert [record["values"][f"weibull.{name}{end}"] for end in ("", ".stderr")] == pytest.approx(pair, rel=1e-6)
    with open("out/acceleration_factors.csv") as file:
        hardest = {row["setting"]: row for row in csv.DictReader(file)}["celsius=125, volts=18, supplier=A"]
    found = [float(hardest[field]) for field in ("units", "value", "lower", "upper")]
    assert found == pytest.approx([8, 864.9992398, 349.4416932, 2141.1975144], rel=1e-6)
    by_stress = [f"{plot}_{number}" for number in (1, 2) for plot in ("probability_plot", "life_stress")]
    assert list(record["figures"]) == ["probability_plot", *by_stress, "residual_plot"]
    assert record["model"]["columns"]["volts"]["extrapolated"]
    assert max(map(len, done.out.splitlines())) <= 80
    for text in ("activation energy (eV), celsius", "volts = 6 (the data run", "against the baseline"):
        assert text in " ".join(done.out.split())
        assert text in Path("out/report.html").read_text()


def test_accelerated_failure_time_matches_survreg(command):
    flags = ["--dist", "weibull", "--covariates", "celsius", "volts", "supplier", "--json"]
    done = command("fit", *flags, "--at", 1e7, "--use", "celsius=55", "volts=6", "supplier=A", TABLE)
    answer = json.loads(done.out)
    (found,) = answer["fits"]
    for name, pair in SURVREG.items():
        assert [found[key][f"coefficients.{name}"] for key in ("params", "stderr")] == pytest.approx(pair, rel=1e-6)
    assert [answer["quantities"]["B10"][key] for key in ("value", "stderr")] == pytest.approx(B10, rel=1e-6)
    slope, stderr = SURVREG["volts"]
    assert answer["effects"]["time_ratio(volts)"]["upper"] == pytest.approx(np.exp(slope + 1.959964 * stderr))
    factor = answer["effects"]["acceleration_factor(celsius=85, volts=12, supplier=A)"]["value"]
    assert factor == pytest.approx(np.exp(-30 * SURVREG["celsius"][0] - 6 * slope), rel=1e-6)
    assert "which end at the equivalent of" in answer["warnings"][0]

    bare = json.loads(command("fit", TABLE, *flags).out)
    assert (bare["quantities"], bare["fits"]) == ({}, answer["fits"])


@pytest.mark.slow
def test_weibull_hazards_with_a_held_shape_another_baseline_and_a_bootstrap(command, results):
    keys = {"covariates": ["celsius", "volts", "supplier"], "hazards": True, "baseline": {"supplier": "B"}}
    keys |= {"use": {"celsius": 55, "volts": 6, "supplier": "A"}, "fixed": {"shape": SHAPE}, "bootstrap": 100}
    Path("c.yaml").write_text(json.dumps({"kind": "fit", "data": str(TABLE), "dist": "weibull", "plot": False} | keys))
    assert command("run", "c.yaml", "--out", "out").status == 0
    values = results("out")["values"]
    for name, value in {"hazard_ratio(supplier=A)": np.exp(SHAPE * SURVREG["supplier=B"][0]), "B10": B10[0]}.items():
        assert values[f"weibull.{name}"] == pytest.approx(value, rel=1e-6)
        assert values[f"weibull.{name}.bootstrap.lower"] < value < values[f"weibull.{name}.bootstrap.upper"]


@pytest.mark.slow
def test_a_covariate_on_the_shape_matches_strata(command, results):
    on = "{scale: [celsius, volts], shape: supplier}"
    Path("c.yaml").write_text(f"{{kind: fit, data: '{TABLE}', dist: weibull, plot: false, covariates_on: {on}}}")
    assert "Give --use celsius=VALUE" in " ".join(command("run", "c.yaml", "--out", "out").out.split())
    values = results("out")["values"]
    found = [values[f"weibull.coefficients.shape.{name}"] for name in ("intercept", "supplier=B")]
    log_spreads = np.array([-0.8697407219, -0.5985259545])  # of strata(supplier)
    assert np.cumsum(found) == pytest.approx(-log_spreads, rel=1e-6)


def test_temperatures_in_any_unit_are_the_same_model():
    factors = []
    for header, unit, cold, hot in (
        ("T (\u00b0C)", None, 25, 100),
        ("T", "kelvin", 298.15, 373.15),
        ("t_F", None, 77, 212),
    ):
        Path("t.csv").write_text(f"time,{header}\n9,{cold}\n1,{hot}\n", encoding="utf-8")
        keys = {"data": "t.csv", "stress": {header: "eyring"}, "temperature": unit, "use": {header: str(cold)}}
        config = validate({"kind": "fit", **keys}, Path("c.yaml"), []).config
        subject = Conditional(config, read(config))
        factors.append(np.exp(subject._log_factors(subject._model(Weibull), np.arange(2))))
    np.testing.assert_allclose(factors, [[1, 373.15 / 298.15]] * 3)  # with no activation energy, life is as 1 / T


def test_exact_quantiles_lie_on_the_diagonal_of_the_residual_plot():
    shares, load = np.tile((np.arange(10) + 0.5) / 10, 2), np.repeat([0.0, 1.0], 10)
    times = 100 * np.exp(-load) * np.sqrt(-np.log1p(-shares))
    data = CovariateSample.from_sample(Sample.from_times(times), {"load": load})
    model = AcceleratedFailureTime(Weibull(2.0, 100.0), {"load": -1.0})
    *points, _ = residual_figure(model, data, {"light": load == 0, "heavy": load == 1}).axes[0].lines
    assert [line.get_label() for line in points] == ["light", "heavy"]
    for line in points:
        np.testing.assert_allclose(line.get_data(), [shares[:10]] * 2)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--covariates volts double", "volts, double are collinear"),
        ("--covariates volts maker", "volts, maker=B are collinear"),
        ("--stress volts=power double=power", "volts and double are confounded"),
        ("--stress lot=power", "a single stress level, lot = 1"),
        ("--covariates lot", "lot is constant"),
        ("--covariates note", "'note' is always 'x'"),
        ("--covariates idle", "no finite estimate exists for idle=b"),
        ("--covariates typo", "row 4, column 'typo': expected a number, got 'l0'"),
        ("--covariates volt", "did you mean 'volts'"),
        ("--covariates event --event event", "cannot be a covariate too"),
        ("--stress maker=power", "the stress 'maker' holds text"),
        ("--stress temp=arrhenius", "unit of the temperature 'temp' is not known"),
        ("--stress oven=arrhenius --temperature celsius", "the header 'oven (K)' says kelvin"),
        ("--stress temp=arhenius", "did you mean 'arrhenius'"),
        ("--stress temp", "--stress temp: expected COLUMN=RELATION"),
        ("--stress volts=power volts=linear", "volts is given twice"),
        ("--stress volts=power --covariates volts", "'volts' is named twice"),
        ("--stress volts=power --use volts=0", "above 0 for the power relation"),
        ("--stress volts=power --use volts=1,5", "decimal point"),
        ("--stress volts=power --at 100", "--use: missing"),
        ("--stress volts=power --hazards", "a stress scales time"),
        ("--stress volts=power --temperature kelvin", "--temperature: expected only with"),
        ("--covariates volts temp --use volts=5", "no value for 'temp'"),
        ("--covariates maker --use maker=C", "unknown category 'C'"),
        ("--covariates volts --baseline volts=7", "expected one of: 5, 6"),
        ("--covariates volts --by maker", "not fitted apart"),
        ("--use volts=5", "unknown stress or covariate 'volts'"),
        ("--hazards", "--covariates COLUMN"),
    ],
)
def test_a_mistake_names_its_cause(flags, said, command):
    Path("t.csv").write_text(SMALL)
    done = command("fit", "t.csv", "--dist", "weibull", *flags.split())
    assert (done.status, done.out) == (2, "")
    assert said in done.err
    assert "fixed=" not in done.err
