"""Accelerated tests, against R's survreg and closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_contract import check_model
from scipy import integrate, stats

from jaxrel import Exponential, LogLogistic, Sample, Weibull, fit, log_likelihood, plots
from jaxrel.distributions import Lomax
from jaxrel.inference import Status
from jaxrel.regression import CovariateSample, LifeStress, StepStress, StepStressSample, StepStressScheme, StressProfile

# Motor insulation: `imotor` in R's survival package.
MOTORS = Sample.from_times(
    [8064, 1764, 2772, 3444, 3542, 3780, 4860, 5196, 5448, 408, 1344, 1440, 1680, 408, 504, 528],
    event=[0, 1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 0],
    count=[10, 1, 1, 1, 1, 1, 1, 1, 3, 2, 2, 1, 5, 2, 3, 5],
)
CELSIUS = np.repeat([150.0, 170, 190, 220], [1, 8, 4, 3])
STEPS = StressProfile({"volts": [1.0, 2.0, 3.0]}, [0.5, 0.7])


@pytest.mark.slow
def test_arrhenius_matches_survreg_and_is_plotted():
    model = LifeStress(Weibull, {"heat": "arrhenius_celsius"}, use={"heat": 130})
    result = fit(model, CovariateSample.from_sample(MOTORS, {"heat": CELSIUS}))
    energy = "activation_energy.heat"
    found = [result.params[energy], result.stderr[energy], result.params["law.shape"], result.loglik]
    np.testing.assert_allclose(found, [0.837939061608, 0.0599978434656, 3.07272251054, -146.254296075], rtol=1e-7)
    b10 = result.estimate(lambda model: model.at().ppf(0.1))
    np.testing.assert_allclose([b10.value, b10.stderr], [22796.9504635, 5618.2710217], rtol=1e-7)

    lines = {line.get_label(): line.get_xydata() for line in plots.life_stress_plot(result).lines}
    np.testing.assert_allclose(lines["10% failed"][0], [130, 22796.9504635], rtol=1e-7)
    np.testing.assert_allclose(lines["still running"], [[150, 8064], [170, 5448], [190, 1680], [220, 528]])


def test_factors_of_every_relation_multiply():
    relations = {"a": "arrhenius", "e": "eyring_celsius", "p": "power", "x": "linear"}
    use, test = {"a": 300, "e": 20, "p": 2, "x": 1}, {"a": 400, "e": 90, "p": 6, "x": 3}
    model = LifeStress(Lomax(3.0, 50.0), relations, use=use, coefficients={"a": 0.7, "e": 0.2, "p": 2, "x": -0.5})
    thermal = (0.7 * (1 / 300 - 1 / 400) + 0.2 * (1 / 293.15 - 1 / 363.15)) / 8.617333262e-5
    factor = np.exp(thermal) * 363.15 / 293.15 * 9 * np.e
    found = jax.jit(lambda m: [m.acceleration_factor(test), m.at(test).mean(), m.at(**test).ppf(0.3)])(model)
    np.testing.assert_allclose(found, [factor, 25 / factor, stats.lomax(3, scale=50).ppf(0.3) / factor], rtol=1e-8)


@pytest.mark.slow
def test_step_stress_likelihood_with_every_kind_of_row():
    model, base = (
        StepStress(Weibull(1.7, 2.0), {"volts": "power"}, coefficients={"volts": 2}),
        stats.weibull_min(1.7, 0, 2),
    )
    lower, upper = [0.3, 0.5, 0.8, 0.6, -np.inf, 0.4, 0.2], [0.3, 0.5, 0.8, np.inf, 0.55, 0.75, 0.2]
    sample = Sample.from_intervals(lower, upper, [1, 1, 1, 2, 1, 1, 1], [0, 0, 0.6, 0, 0, 0, 0])
    data = StepStressSample.from_sample(
        sample, {"up": STEPS, "flat": StressProfile({"volts": 3})}, on=["up"] * 6 + ["flat"]
    )
    terms = [base.pdf(0.3), base.pdf(0.5), 9 * base.pdf(2.2) / base.sf(0.9), base.sf(0.9) ** 2, base.cdf(0.7)]
    terms += [base.cdf(1.75) - base.cdf(0.4), 9 * base.pdf(1.8)]

    @jax.jit
    def computed(model):
        life = model.under(STEPS)
        return log_likelihood(model, data), life.pdf(0.8), life.hazard(0.6), life.ppf(base.cdf(2.2)), life.mean()

    pieces = (integrate.quad(base.sf, a, b)[0] / rate for a, b, rate in ((0, 0.5, 1), (0.5, 1.3, 4), (1.3, np.inf, 9)))
    expected = [np.log(terms).sum(), 9 * base.pdf(2.2), 4 * base.pdf(0.9) / base.sf(0.9), 0.8, sum(pieces)]
    np.testing.assert_allclose(computed(model), expected, rtol=1e-8)


@pytest.mark.slow
def test_step_stress_meets_the_contract():
    truth = StepStress(Exponential(2.0), {"volts": "power"}, coefficients={"volts": 2})
    design = StepStressScheme([90, 40], [STEPS, StressProfile({"volts": 1.5})], time=1.0, withdrawn=0.2)
    check_model(truth, design, profile=False)


@pytest.mark.slow
def test_expected_information_is_the_variance_of_the_score():
    truth = StepStress(LogLogistic(2.5, 1.5), {"volts": "power"}, coefficients={"volts": 1.5})
    design = StepStressScheme(1, STEPS, time=1.0, withdrawn=0.25)
    # Every outcome of one unit: Gauss points in each step for a failure, then the three times of withdrawal.
    nodes, weights = np.polynomial.legendre.leggauss(80)
    edges, staying = np.array([0, 0.5, 0.7, 1]), 0.75 ** np.arange(3)
    times = np.append(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2, edges[1:])
    mass = np.append(np.outer(staying * np.diff(edges), weights / 2), staying * [0.25, 0.25, 1])

    def logs(theta):
        age = jnp.minimum(times, 0.5) + 2 ** theta[2] * np.clip(times - 0.5, 0, 0.2)
        age += 3 ** theta[2] * np.maximum(times - 0.7, 0)
        odds, volts = (age / theta[1]) ** theta[0], 1.0 + (times > 0.5) + (times > 0.7)
        hazard = theta[0] / age * odds / (1 + odds) * volts ** theta[2]
        return jnp.where(np.arange(len(times)) < 240, jnp.log(hazard), 0.0) - jnp.log1p(odds)

    values, scores = jax.jit(lambda theta: (logs(theta), jax.jacfwd(logs)(theta)))(np.array([2.5, 1.5, 1.5]))
    expected = np.einsum("i,ij,ik->jk", mass * np.exp(values), scores, scores)
    np.testing.assert_allclose(design.expected_information(truth), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("relations", "columns", "message"),
    [
        ({"t": "arrhenius"}, {"t": CELSIUS}, "t is 150 .row 0.*looks like Celsius"),
        ({"t": "arrhenius_celsius"}, {"t": CELSIUS - 500}, "absolute zero"),
        ({"temp_C": "arrhenius"}, {}, "says another unit"),
        ({"kelvin": "eyring_celsius"}, {}, "says another unit"),
        ({"t": "arhenius"}, {}, "did you mean 'arrhenius'"),
        ({"v": "power"}, {"v": CELSIUS - 150}, "above 0"),
        ({"volts": "power"}, {"volt": CELSIUS}, "no stress 'volts'"),
        ({"v": "power"}, {"v": 0 * CELSIUS + 5}, "single stress level, v = 5"),
        ({"v": "power"}, {"v": 1.0 + (CELSIUS > 150)}, "failures at only one level, v = 2"),
        (
            {"v": "power", "w": "power", "x": "linear"},
            {"v": CELSIUS, "w": CELSIUS**2, "x": np.arange(16)},
            "v and w are",
        ),
    ],
)
def test_bad_tests_name_the_cause(relations, columns, message):
    with pytest.raises(ValueError, match=message):
        fit(LifeStress(Weibull, relations), CovariateSample.from_sample(MOTORS, columns))


def test_celsius_is_refused_everywhere():
    model, data = LifeStress(Weibull, {"t": "arrhenius"}), CovariateSample.from_sample(MOTORS, {"t": CELSIUS})
    for slip in (
        lambda: model.at(t=40),
        lambda: LifeStress(Weibull, {"t": "arrhenius"}, use={"t": 40}),
        lambda: fit(model, data, fixed={"law.shape": 2.0}),
    ):
        with pytest.raises(ValueError, match="looks like Celsius"):
            slip()
    assert eqx.filter_jit(lambda data: model.data_faults(data)[Status.INVALID_DATA][0])(data)


def test_bad_steps_name_the_cause():
    early = StepStressSample.from_sample(Sample.from_times([0.1, 0.4, 0.9], [1, 1, 0]), STEPS)
    with pytest.raises(ValueError, match="failures at only one level, volts = 1"):
        fit(StepStress(Weibull, {"volts": "power"}), early)
    with pytest.raises(ValueError, match="ascending"):
        StressProfile({"volts": [1, 2, 3]}, [2, 1])
    with pytest.raises(ValueError, match="row 1: there is no profile 2"):
        StepStressSample.from_sample(early.sample, [STEPS, STEPS], on=[0, 2, 1])
    stacked = StepStressSample.stack(
        [early, StepStressSample.from_sample(early.sample[:2], StressProfile({"volts": 4}))]
    )
    assert stacked.changes[1].tolist() == [[np.inf] * 2] * 3
    assert stacked.count.tolist() == [[1, 1, 1], [1, 1, 0]]
