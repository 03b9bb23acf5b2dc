"""Where rounding takes a tail, a result is right or NaN with a warning. Draws and times are what they seem."""

import datetime

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from law_contract import slow_except
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel import Distribution, Exponential, LogLogistic, Sample, Weibull, positive
from jaxrel import distributions as laws
from jaxrel.inference import kaplan_meier
from jaxrel.numerics import AccuracyWarning
from jaxrel.systems import (
    ColdStandby,
    Distorted,
    Distortion,
    SignatureSystem,
    System,
    k_out_of_n,
    parallel,
    series,
)

# Each law with the multiple of the inner law's hazard that it has far out.
COMPOSED = {
    "mixture": (lambda law: laws.Mixture([law, Weibull(20.0, 0.5), law], [0.2, 0.5, 0.3]), 1),
    "parallel": (lambda law: System(parallel("a", "b", "c"), law), 1),
    "voting": (lambda law: System(k_out_of_n(2, "a", "b", "c"), law), 2),
    "signature": (lambda law: SignatureSystem([0, 1, 0], law), 2),
    "Harris": (lambda law: laws.Harris(law, 0.3, 2.0), 1),
    "compound": (lambda law: laws.PoissonCompound(law, 2.0), 1),
    "record": (lambda law: laws.Record(law, 2, 3), 3),
    "order statistic": (lambda law: laws.OrderStatistic(law, 2, 4), 3),
    "truncated": (lambda law: laws.Truncated(law, 0.5), 1),
    "masses and risks": (lambda law: laws.CompetingRisks(laws.PointMasses(law, [0.0], [0.1, 0.9]), law), 2),
    "copula": (lambda law: laws.DependentRisks(law, law, copula=laws.GumbelCopula(2.0)), np.sqrt(2)),
}


@pytest.mark.parametrize("name", slow_except(COMPOSED, ["mixture", "parallel"]))
def test_the_hazard_of_a_composed_law_far_out(name):
    make, multiple = COMPOSED[name]
    t = np.array([1.8, 3.0, 7.0, 100.0])
    assert_allclose(jax.jit(lambda t: make(Weibull(20.0, 1.0)).hazard(t))(t), multiple * 20 * t**19, rtol=1e-5)


def test_the_hazard_far_out_in_float32():
    with jax.enable_x64(False):
        found = jax.jit(lambda t: laws.Exponentiated(Weibull(3.0, 1.0), 2.0).hazard(t))(np.array([5.0, 60.0, 900.0]))
    assert_allclose(found, [75, 10800, 2430000], rtol=1e-4)


def test_a_subnormal_tail_gives_no_hazard(monkeypatch):
    """NumPy is made to keep subnormal numbers, as a GPU does."""
    monkeypatch.setattr("jaxrel.numerics._host._values._TINY", {})
    law = laws.PhaseType([1.0, 0.0], np.array([[-2.0, 1.0], [0.0, -1.0]]) / 3.3)
    with pytest.warns(AccuracyWarning, match="lost to rounding"):
        assert_allclose(3.3 * law.hazard(3.3 * np.array([600.0, 740.0, 743.0])), [1, np.nan, np.nan], rtol=1e-10)


class ByCdf(Distribution):
    """An exponential law, in a formula that leaves the reliability to rounding, and stays a rounding short of 1."""

    scale: jax.Array = positive()

    def logcdf(self, t):
        return jnp.log((1 - 2.0**-52) * (1 - jnp.exp(-t / self.scale)))


def test_a_cdf_that_never_reaches_one_is_not_a_cure():
    assert ByCdf(2.0).mean() == pytest.approx(2.0, rel=1e-9)


def test_what_a_cdf_leaves_to_rounding_is_withheld_or_warned_of():
    with pytest.warns(AccuracyWarning, match="ByCdf.hazard is NaN at 30: a tail is lost to rounding.*logsf"):
        assert_allclose(ByCdf(1.0).hazard(jnp.array([1.0, 15.0, 30.0, 80.0])), [1, 1, np.nan, np.nan], rtol=1e-8)
    with pytest.warns(AccuracyWarning, match="ByCdf.cumhazard has under 7 digits at 80"):
        ByCdf(1.0).cumhazard(jnp.array([1.0, 2.0, 15.0, 80.0]))
    with pytest.warns(AccuracyWarning, match="ByCdf.isf has under 7 digits at 1e-20"):
        ByCdf(1.0).isf(jnp.array([0.5, 1e-3, 1e-5, 1e-20]))


def test_a_cdf_that_overflows_far_out_is_not_a_cure():
    class Overflowing(ByCdf):
        def logcdf(self, t):
            return 4 * jnp.log(t) - jnp.log(self.scale**4 + t**4)

    assert Overflowing(1.0).mean() == pytest.approx(stats.fisk(4).mean(), rel=1e-9)


class HeavyByCdf(Distribution):
    shape: jax.Array = positive()

    def logcdf(self, t):
        return jnp.log(1 - (1 + t) ** -self.shape)


@pytest.mark.slow
def test_a_heavy_tail_that_is_lost_gives_no_false_mean():
    assert HeavyByCdf(4.0).mean() == pytest.approx(1 / 3, rel=1e-7)
    for shape in (1.0, 1.2):
        with pytest.warns(AccuracyWarning, match="HeavyByCdf.mean is NaN"):
            assert np.isnan(HeavyByCdf(shape).mean())


@pytest.mark.slow
def test_the_mean_of_a_distorted_cdf():
    # A series structure on the CDF is the later of two lives.
    later = Distorted(Exponential(1.0), Distortion(series("a", "b")), of="cdf")
    assert later.mean() == pytest.approx(1.5, rel=1e-8)

    @jax.jit
    def mean(shape):
        return Distorted(laws.Lomax(shape, 1.0), lambda u: 1 - (1 - u) ** 2, of="cdf").mean()

    assert mean(4.0) == pytest.approx(1 / 7, rel=1e-7)
    assert not np.isinf(mean(0.7))  # it is 2.5, though that of the inner law is infinite


@pytest.mark.parametrize(
    ("make", "moment"),
    [
        (lambda k: Weibull(k, 1.0), lambda x: mp.gamma(1 + x)),
        (lambda k: LogLogistic(k, 1.0), lambda x: mp.gamma(1 + x) * mp.gamma(1 - x)),
        (lambda k: laws.BurrXII(k, 3.0, 1.0), lambda x: mp.gamma(1 + x) * mp.gamma(3 - x) / 2),
        (lambda k: laws.GeneralizedGamma(0.0, 1 / k, 0.5), lambda x: mp.gamma(4 + 2 * x) / 6 / 16**x),
    ],
)
def test_the_variance_of_a_narrow_law(make, moment):
    shapes = np.array([2.5, 4.0, 30.0, 1e4, 1e9, 1e15])
    with mp.workdps(60):
        expected = [float(moment(2 / mp.mpf(k)) - moment(1 / mp.mpf(k)) ** 2) for k in shapes]
    assert_allclose(jax.jit(jax.vmap(lambda k: make(k).var()))(shapes), expected, rtol=1e-11)


def test_a_formula_for_the_variance_that_comes_out_negative():
    class Careless(ByCdf):
        def var(self):
            return -1e-17 * self.scale

    with pytest.warns(AccuracyWarning, match="Careless.var is NaN"):
        assert np.isnan(Careless(1.0).std())


SCALES = np.geomspace(1, 1e6, 300)
# Each law of 300 scales, with the CDF that it has at scale 1.
ARRAYS = {
    "family": (lambda s: Weibull(2.0, s), stats.weibull_min(2).cdf),
    "mixture": (lambda s: laws.Mixture([Exponential(s), Exponential(s)], [0.3, 0.7]), stats.expon.cdf),
    "risks": (lambda s: laws.CompetingRisks(Exponential(s), Exponential(1e30)), stats.expon.cdf),
    "system": (lambda s: System(series("a", "b"), Exponential(s)), stats.expon(scale=0.5).cdf),
    "copula": (
        lambda s: laws.DependentRisks(Exponential(s), Exponential(s), copula=laws.GumbelCopula(2.0)),
        stats.expon(scale=0.5**0.5).cdf,
    ),
}


@pytest.mark.parametrize("name", slow_except(ARRAYS, ["family", "risks"]))
def test_each_of_an_array_of_laws_has_its_own_draw(name):
    make, cdf = ARRAYS[name]
    draws = jax.jit(lambda scales: make(scales).sample(jax.random.key(0)))(SCALES)
    assert draws.shape == (300,)
    assert stats.kstest(draws / SCALES, cdf).pvalue > 1e-3


def test_the_shape_of_draws_broadcasts_against_the_parameters():
    law, key = Exponential(jnp.ones(3)), jax.random.key(0)
    assert len(np.unique(law.sample(key, (4, 1)))) == len(np.unique(law.sample(key, (4, 3)))) == 12
    with pytest.raises(ValueError, match=r"parameters of shape \(3,\) need draws of a shape that ends so, not \(4,\)"):
        law.sample(key, (4,))
    with pytest.raises(ValueError, match="single laws"):
        ColdStandby(law, units=2)


DAYS = [datetime.timedelta(days=100), datetime.timedelta(days=200)]


@pytest.mark.parametrize(
    "times",
    [
        pd.Series(DAYS),
        pd.to_timedelta(DAYS),
        pd.Series(DAYS, dtype=object),
        pd.DataFrame({"age": DAYS}),
        pd.Series(pd.to_datetime(["2024-01-01"], utc=True)),
        pd.Timedelta(days=1),
        pl.Series(DAYS),
        np.array(DAYS, "m8[ns]"),
        np.timedelta64(3, "D"),
        [[np.datetime64("2024-01-01")]],
        DAYS,
    ],
    ids=lambda times: type(times).__name__,
)
def test_dates_and_durations_are_not_read_as_ticks(times):
    law = Weibull(2.0, 400.0)
    for call in (law.sf, laws.Gompertz(1.0, 9.0).hazard, lambda t: law.log_interval(0, t), Exponential):
        with pytest.raises(TypeError, match="not dates or durations: divide a duration by your unit"):
            call(times)
    with pytest.raises(TypeError, match="not dates or durations"):
        kaplan_meier(Sample.from_times([1.0, 2.0])).at(times)
