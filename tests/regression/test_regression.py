"""Regression against R's survreg, SciPy, and itself in other units."""

import io
import shutil
import subprocess
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from model_contract import check_model
from scipy import stats

from jaxrel import Distribution, Sample, fit, fit_many, log_likelihood, positive
from jaxrel import distributions as laws
from jaxrel.data import Complete, TypeII
from jaxrel.distributions import CompetingRisks, Exponential, LogLogistic, LogNormal, Normal, Weibull
from jaxrel.inference import Status
from jaxrel.regression import (
    AcceleratedFailureTime,
    CovariateSample,
    CovariateScheme,
    ProportionalHazards,
    Regression,
    indicators,
)

FOLDER = Path(__file__).parent / "survreg"
LIVES = pd.read_csv(FOLDER / "lives.csv")
BOTH = ["x1", "x2"]
ROWS, MEMBERS = 30, 64


def data_of(rows):
    return CovariateSample.from_sample(Sample.from_intervals(rows.lower, rows.upper, rows["count"]), rows[BOTH])


SETS = [data_of(rows) for _, rows in LIVES.groupby("set", sort=False)]


def fit_all(model, members):
    """Every batch has the same shape and kinds of row, so that a model compiles once."""
    return fit_many(model, [*members, *(SETS * MEMBERS)[len(members) : MEMBERS]])[: len(members)]


@pytest.fixture(scope="module")
def survreg():
    """R's figures: fresh ones where R and its survival package are installed, and otherwise the stored ones."""
    stored = pd.read_csv(FOLDER / "figures.csv", comment="#", index_col=["dist", "set"])
    if not shutil.which("Rscript"):
        return stored
    run = subprocess.run(["Rscript", "figures.R", "lives.csv"], cwd=FOLDER, capture_output=True, text=True, check=False)
    if "no package called" in run.stderr:
        return stored
    assert run.returncode == 0, run.stderr
    fresh = pd.read_csv(io.StringIO(run.stdout), comment="#", index_col=["dist", "set"])
    np.testing.assert_allclose(stored, fresh, rtol=1e-6)
    return fresh


@pytest.mark.parametrize(
    ("dist", "model"),
    [
        ("weibull", AcceleratedFailureTime(Weibull, BOTH)),
        pytest.param("lognormal", AcceleratedFailureTime(LogNormal, BOTH), marks=pytest.mark.slow),
        pytest.param("loglogistic", Regression(LogLogistic, on={"scale": BOTH}), marks=pytest.mark.slow),
        pytest.param("exponential", AcceleratedFailureTime(Exponential, BOTH), marks=pytest.mark.slow),
        pytest.param("gaussian", Regression(Normal, on={"mu": BOTH}), marks=pytest.mark.slow),
    ],
)
def test_survreg(dist, model, survreg):
    found, expected = fit_all(model, SETS), survreg.loc[dist]
    np.testing.assert_allclose(found.loglik, expected.loglik, rtol=1e-10)
    for name, value in found.params.items():
        stderr, term = found.stderr[name], name.split(".")[-1]
        if term in ("shape", "sigma"):
            value, stderr, term = np.log(value) * (-1 if term == "shape" else 1), stderr / value, "log_scale"
        np.testing.assert_allclose(value, expected[term], rtol=1e-7)
        np.testing.assert_allclose(stderr, expected[f"se_{term}"], rtol=1e-6)


@pytest.mark.slow
def test_weibull_hazard_ratios_follow_from_survreg(survreg):
    found, expected = fit_all(ProportionalHazards(Weibull, BOTH), SETS), survreg.loc["weibull"]
    np.testing.assert_allclose(found.loglik, expected.loglik, rtol=1e-10)
    for term in ("intercept", *BOTH):
        slope = -expected[term] / np.exp(expected.log_scale)
        np.testing.assert_allclose(found.params[f"coefficients.{term}"], slope, rtol=1e-7)
    ratio = found[3].estimate(lambda model: model.time_ratios(x2=2)["x2"])
    slope, reach = expected.x2["weighted"], stats.norm.ppf(0.975) * expected.se_x2["weighted"]
    np.testing.assert_allclose(
        [ratio.lower, ratio.upper], np.exp([2 * (slope - reach), 2 * (slope + reach)]), rtol=1e-6
    )


@pytest.mark.parametrize("kind", [AcceleratedFailureTime, pytest.param(ProportionalHazards, marks=pytest.mark.slow)])
def test_units_change_nothing(kind):
    rng, members, units = np.random.default_rng(1), [], []
    origins_and_units = [(2.6e-3, 1.5e-4), (2015.0, 3.0), (0.0, 1e9), (5e-9, 1e-9), (1.7e9, 1e6)]
    for index in range(30):
        z = rng.normal(size=(2, ROWS))
        life = np.exp(rng.normal(size=2) @ z * rng.choice([0.3, 3.0])) * rng.weibull(rng.choice([0.6, 2, 15]), ROWS)
        end = np.quantile(life, rng.choice([0.2, 0.5, 1.0]))
        (a, b), (c, d) = origins_and_units[index % 5], origins_and_units[index // 6]
        for clock, x1, x2 in ((1.0, *z), (10.0 ** rng.integers(-9, 10), a + b * z[0], c + d * z[1])):
            sample = Sample.from_times(clock * np.minimum(life, end), life <= end)
            members.append(CovariateSample.from_sample(sample, {"x1": x1, "x2": x2}))
        units.append((b, d))
    found = fit_all(kind(Weibull, BOTH), members)
    assert (found.status == Status.CONVERGED).all()
    # A far origin correlates the intercept with a slope, and inverting the information magnifies its rounding.
    inflation = np.diagonal(np.asarray(found.covariance * found.information)[1::2], axis1=1, axis2=2).max(axis=1)
    rounding = 1e-6 + np.finfo(float).eps * inflation
    assert rounding.max() < 1e-4
    for name, unit in zip(["coefficients.x1", "coefficients.x2", "law.shape"], [*np.transpose(units), 1], strict=True):
        value, stderr = np.asarray(found.params[name]), np.asarray(found.stderr[name])
        np.testing.assert_allclose(value[1::2] * unit, value[::2], rtol=1e-6)
        np.testing.assert_array_less(np.abs(stderr[1::2] * unit / stderr[::2] - 1), rounding)


def faulty():
    """Data that have no estimate, with what `fit` says of them, and their status in a batch."""
    rows = LIVES[LIVES.set == "right"]
    spared, early = rows.assign(upper=rows.upper.mask(rows.x2 == 1, np.inf)), rows[rows.upper < np.inf]
    group = np.arange(ROWS) % 3  # the group without failures is the one that has no indicator
    unseen = rows.assign(x1=group == 1, x2=group == 2, upper=rows.upper.mask(group == 0, np.inf))
    return [
        (unseen, r"for x1, x2 \(separation", Status.NO_FINITE_MAXIMUM),
        (rows.assign(x2=0.1), "x2 is constant", Status.NOT_IDENTIFIED),
        (rows.assign(x2=3 - 700 * rows.x1), "x1, x2 are collinear", Status.NOT_IDENTIFIED),
        (spared, r"for x2 \(separation", Status.NO_FINITE_MAXIMUM),
        (spared.assign(x2=2020 - spared.x2), r"for x2 \(separation", None),
        (early.assign(lower=early.lower.mask(early.x2 == 0, -np.inf)), r"for x2 \(separation", None),
    ]


@pytest.mark.parametrize("family", [Weibull, pytest.param(LogNormal, marks=pytest.mark.slow)])
def test_data_without_an_estimate(family):
    model, members = AcceleratedFailureTime(family, BOTH), [data_of(rows) for rows, *_ in faulty()]
    spoilt = CovariateSample(SETS[0].sample, SETS[0].covariates | {"x1": np.full(ROWS, np.nan)})
    running = data_of(LIVES[LIVES.set == "right"].assign(upper=np.inf))
    found = fit_all(model, [*members, spoilt, running])
    assert np.isnan(list(found.params.values())).all()
    assert found.status[-2:].tolist() == [Status.INVALID_DATA, Status.NO_FAILURES]
    for data, (_, message, status), actual in zip(members, faulty(), found.status.tolist(), strict=False):
        assert status in (None, actual)
        with pytest.raises(ValueError, match=message):
            fit(model, data)


def test_separation_across_columns_without_an_intercept():
    # Every failure lies on the line x1 + x2 = 1, which no single column shows. The survivors lie beyond it.
    x1, failed = np.random.default_rng(0).normal(size=ROWS), np.arange(ROWS) < 20
    sample, beyond = Sample.from_times(np.linspace(0.5, 2, ROWS), failed), np.where(failed, 0, np.linspace(-1, 2, ROWS))
    model = ProportionalHazards(LogNormal, BOTH)

    def data(gap, unit=1.0):
        return CovariateSample.from_sample(sample, {"x1": unit * x1, "x2": 1 - x1 + gap})

    with pytest.raises(ValueError, match=r"for x1, x2 \(separation"):
        fit(model, data(beyond))
    # One failure off the line, or one survivor on its other side, however slightly, leaves an estimate.
    near_misses = [data(beyond - 1e-6 * (np.arange(ROWS) == 0)), data(np.append(beyond[:-1], -1e-6))]
    members = CovariateSample.stack([data(beyond), data(-beyond, 1e9), *near_misses, *SETS])
    found = jax.jit(jax.vmap(lambda data: model.data_faults(data)[Status.NO_FINITE_MAXIMUM][0]))(members)
    assert found.tolist() == [True, True] + [False] * (2 + len(SETS))


class Chen(Distribution):
    lam: jax.Array = positive()
    beta: jax.Array = positive()

    def logsf(self, t):
        return -self.lam * jnp.expm1(t**self.beta)


def chen_sf(t, lam, beta):
    return np.exp(-lam * np.expm1(np.maximum(t, 0) ** beta))


X = np.array([0.5, -1.0, 2.0, 0.3, 1.2])
LOWER, UPPER = np.array([0.3, 0.4, -np.inf, 0.2, 0.7]), np.array([0.3, np.inf, 0.5, 0.6, 0.7])
ENTRY, CUTOFF = np.array([0.1, 0.2, -np.inf, 0.1, -np.inf]), np.array([0.9, np.inf, 0.9, 2.0, np.inf])
COUNT = np.array([1, 2, 3, 1.5, 1])


@pytest.mark.parametrize(
    ("model", "sf"),
    [
        (AcceleratedFailureTime(Chen(0.5, 0.7), {"x": 0.4}), lambda t: chen_sf(t * np.exp(-0.4 * X), 0.5, 0.7)),
        (
            ProportionalHazards(LogNormal(0.1, 0.8), {"x": 0.4}, reference={"x": 1}),
            lambda t: stats.lognorm.sf(t, 0.8, scale=np.exp(0.1)) ** np.exp(0.4 * (X - 1)),
        ),
        (
            Regression(laws.Mixture([Chen(0.5, 0.7), Exponential(2.0)], [0.5, 0.5]), on={"weights": {"x": 1.0}}),
            lambda t: np.average(
                [chen_sf(t, 0.5, 0.7), stats.expon.sf(t, scale=2)], axis=0, weights=[np.exp(X), np.ones(5)]
            ),
        ),
    ],
)
def test_every_kind_of_row(model, sf):
    density = (sf(UPPER - 1e-6) - sf(UPPER + 1e-6)) / 2e-6
    expected = COUNT @ np.log(np.where(LOWER == UPPER, density, sf(LOWER) - sf(UPPER)) / (sf(ENTRY) - sf(CUTOFF)))
    *columns, cutoff, x = (np.append(column, np.nan) for column in (LOWER, UPPER, COUNT, ENTRY, CUTOFF, X))
    columns[2][-1] = 0  # padding may hold anything
    data = CovariateSample.from_sample(Sample.from_intervals(*columns, cutoff=cutoff), {"x": x})
    assert float(jax.jit(log_likelihood)(model, data)) == pytest.approx(expected, rel=1e-8)


def test_causes():
    law, time, cause = CompetingRisks(Exponential(1.0), Exponential(3.0)), ENTRY.clip(0.05), np.array([0, 1, 1, 0, 1])
    data = CovariateSample.from_sample(Sample.from_times(time, cause=cause), {"x": X})
    for model, rates in (
        (Regression(law, on={"components[1].scale": {"x": 0.4}}), np.array([np.ones(5), np.exp(-0.4 * X) / 3])),
        (ProportionalHazards(law, {"x": 0.4}), np.outer([1, 1 / 3], np.exp(0.4 * X))),
    ):
        expected = np.sum(np.log(rates[cause, range(5)]) - rates.sum(axis=0) * time)
        assert float(jax.jit(log_likelihood)(model, data)) == pytest.approx(expected, rel=1e-12)


def test_intercepts_stand_for_the_same_laws():
    def gaps():
        found, t = [], jnp.array([0.4, 1.7])
        for kind in (AcceleratedFailureTime, ProportionalHazards):
            for family in kind._absorbing:
                law = family(*[1.3, 0.7, 2.1][: len(family.parameter_names())])
                expected = law.logsf(t / np.e) if kind is AcceleratedFailureTime else law.logsf(t) * np.e
                found.append(kind(law, {"x": 0.5}).at(x=2).logsf(t) / expected)
        return found

    np.testing.assert_allclose(jax.jit(gaps)(), 1.0, rtol=1e-12)


@pytest.mark.slow
def test_laws_without_a_scale():
    stretched = AcceleratedFailureTime(laws.PointMasses(Exponential(1.0), [0.3], [0.4, 0.6]), {"x": 1.0}).at(x=1)
    multiplied = ProportionalHazards(LogNormal(0.0, 1.0), {"x": 1.0}).at(x=1)
    atom = stretched._atoms()[0]
    mass = stretched.law.pdf(0.3)
    found = jax.jit(lambda: [stretched.pdf(atom), stretched.ppf(0.99), multiplied.isf(1e-30), multiplied.hazard(2.0)])()
    hazard = np.e * stats.lognorm.pdf(2, 1) / stats.lognorm.sf(2, 1)
    expected = [mass, np.e * np.log((1 - mass) / 0.01), stats.lognorm.isf(1e-30 ** (1 / np.e), 1), hazard]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.slow
def test_expected_information_is_that_of_least_squares():
    model, x = Regression(Normal(3.0, 0.5), on={"mu": {"x": 2.0}}), np.array([1.0, 2.0, 4.0])
    expected = np.array([[6, 0, 0], [0, 3, x.sum()], [0, x.sum(), x @ x]]) * 5 / 0.5**2
    found = jax.jit(CovariateScheme.expected_information)(CovariateScheme(Complete(5), {"x": x}), model)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_scheme_for_each_setting():
    design = CovariateScheme([TypeII(10, 2), TypeII(20, 5)], {"x": [0.0, 1.0]})
    data = jax.jit(CovariateScheme.sample)(design, jax.random.key(0), AcceleratedFailureTime(Exponential, {"x": 1.0}))
    assert [float(data.count @ (data.covariates["x"] == x)) for x in (0, 1)] == [10, 20]
    assert data.sample.failures == 7


@pytest.mark.slow
def test_the_whole_engine():
    truth = Regression(Exponential(900.0), on={"scale": {"coldness": 6000.0}}, reference={"coldness": 1 / 350})
    design = CovariateScheme(TypeII(40, 30), {"coldness": [1 / 350, 1 / 400]})
    check_model(truth, design, quantity=lambda model: model.at(coldness=1 / 340).ppf(0.1))


def test_mistakes_are_named():
    sample, model = Sample.from_times([1.0, 2.0, 3.0]), AcceleratedFailureTime(Weibull, ["volts"])
    years = CovariateSample.from_sample(sample, {"year": [2019, 2020, 2021]})
    for mistake, message in [
        (lambda: CovariateSample.from_sample(sample, {"volts": [1, np.nan, 3]}), "row 1: the covariate volts is not"),
        (lambda: CovariateSample.from_sample(sample, {"volts": [1, 2]}), "volts has shape"),
        (lambda: CovariateSample.from_sample(sample, pd.DataFrame({"maker": list("ABA")})), r"indicators\('maker'"),
        (
            lambda: CovariateSample.from_sample(sample, {"lot": pd.Series([1, 2, 3], dtype="category")}),
            "lot holds categories",
        ),
        (lambda: fit(model, CovariateSample.from_sample(sample, {"volt": [1, 2, 3]})), "'volts' .did you mean 'volt'"),
        (lambda: fit_many(model, [years, years]), "no value is given for the covariate 'volts'"),
        (lambda: fit(ProportionalHazards(LogNormal, ["year"]), years), "reference={'year': 2020}"),
        (lambda: model.at(volt=1), "did you mean 'volts'"),
        (lambda: model.at(volts=np.nan), "volts must be finite"),
        (lambda: Regression(Weibull, on={"scal": ["volts"]}), "did you mean 'scale'"),
        (lambda: Regression(Weibull, on={"scale": ["a", "a"]}), "a is named twice"),
        (lambda: AcceleratedFailureTime(LogNormal, ["a"]).hazard_ratios(), "only a Weibull"),
        (lambda: indicators("maker", ["A", None, "B"]), "row 1: the category maker is missing"),
        (lambda: indicators("maker", ["A", "B"], reference="C"), "no category 'C'"),
    ]:
        with pytest.raises(ValueError, match=message):
            mistake()
