import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law, slow_except
from scipy import stats

from jaxrel import Distribution, Exponential, LogLogistic, LogNormal, Normal, Weibull, positive
from jaxrel.distributions import Mixture, Truncated, Uniform


class OnlySurvival(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** self.shape)


class OnlyCdf(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logcdf(self, t):
        return -((t / self.scale) ** -self.shape)


def weibull_sf(t, shape, scale):
    return mp.exp(-((t / scale) ** shape))


CASES = {
    "exponential": (Exponential, [3e9], lambda t, scale: mp.exp(-t / scale), stats.expon(scale=3e9)),
    "weibull": (Weibull, [1.7, 100.0], weibull_sf, stats.weibull_min(1.7, scale=100)),
    "steep weibull": (Weibull, [120.0, 1e-9], weibull_sf, stats.weibull_min(120, scale=1e-9)),
    "lognormal": (LogNormal, [2, 0.6], lambda t, m, s: mp.ncdf((m - mp.log(t)) / s), stats.lognorm(0.6, 0, np.exp(2))),
    "loglogistic": (LogLogistic, [3.5, 40], lambda t, k, s: 1 / (1 + (t / s) ** k), stats.fisk(3.5, scale=40)),
    "normal": (Normal, [5.0, 2.0], lambda t, m, s: mp.ncdf((m - t) / s), stats.norm(5, 2)),
    "only logsf": (OnlySurvival, [1.7, 1e6], weibull_sf, stats.weibull_min(1.7, scale=1e6)),
    "only logcdf": (OnlyCdf, [4.0, 0.01], lambda t, k, s: 1 - weibull_sf(t, -k, s), stats.invweibull(4, scale=0.01)),
}


# Without these, 1 - sf takes hundreds of digits of a slow function.
LOWER_TAILS = {
    "lognormal": {"cdf": lambda t, m, s: mp.ncdf((mp.log(t) - m) / s), "digits": 70},
    "normal": {"cdf": lambda t, m, s: mp.ncdf((t - m) / s), "digits": 70},
}


@pytest.mark.parametrize(
    "name", slow_except(CASES, ["weibull", "steep weibull", "lognormal", "loglogistic", "only logsf"])
)
def test_contract(name):
    family, params, sf, peer = CASES[name]
    check_law(family, params, sf, mean=peer.mean(), var=peer.var(), **LOWER_TAILS.get(name, {}))


def test_tails_beyond_the_range_of_probabilities():
    assert Weibull(120.0, 1.0).logcdf(1e-5) == pytest.approx(120 * np.log(1e-5), rel=1e-14)
    assert Weibull(2.0, 1.0).hazard(1e12) == pytest.approx(2e12, rel=1e-13)
    law = Normal(0.0, 1.0)
    assert law.logsf(1e3) == pytest.approx(stats.norm.logsf(1e3), rel=1e-14)
    assert law.inverse_cumhazard(-stats.norm.logsf(1e3)) == pytest.approx(1e3, rel=1e-13)
    assert jax.grad(law.hazard)(1e6) == pytest.approx(1 - 1e-12, rel=1e-13)


def test_density_at_zero_and_ends_of_the_quantile_function():
    at_zero = jax.vmap(lambda shape: Weibull(shape, 4.0).pdf(0.0))(jnp.array([0.5, 1.0, 2.0]))
    np.testing.assert_allclose(at_zero, [np.inf, 0.25, 0.0])
    np.testing.assert_array_equal(Weibull(2.0, 1.0).ppf(jnp.array([0, 1, -0.1, 1.1])), [0, np.inf, np.nan, np.nan])


def test_intervals_keep_their_digits_when_narrow_or_far_out():
    ends = np.array([[0, 1e-30], [1e-9, 2e-9], [3, 3 + 1e-11], [3, 3.001], [900, 901], [900, 900 + 1e-9], [7, np.inf]])

    def exact(shape):
        return [mp.log(weibull_sf(mp.mpf(a), shape, 5) - weibull_sf(mp.mpf(b), shape, 5)) for a, b in ends]

    def found(shape):
        return Weibull(shape, 5.0).log_interval(*ends.T)

    with mp.workdps(120):
        values, curvature = exact(mp.mpf(2)), [mp.diff(lambda k, i=i: exact(k)[i], 2, 2) for i in range(len(ends))]
    np.testing.assert_allclose(jax.jit(found)(2.0), np.array(values, float), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(jax.hessian(found))(2.0), np.array(curvature, float), rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_moments_that_do_not_exist_are_infinite():
    means = jax.jit(jax.vmap(lambda shape: OnlyCdf(shape, 1.0).mean()))(jnp.array([0.5, 1.0, 1.01, 1.5]))
    np.testing.assert_allclose(means, [np.inf, np.inf, *stats.invweibull([1.01, 1.5]).mean()], rtol=1e-7)
    assert LogLogistic(1.0, 1.0).mean() == LogLogistic(2.0, 1.0).var() == np.inf


def test_a_derived_mean_is_differentiable():
    def slopes(family):
        return jax.jit(jax.grad(lambda theta: family(*theta).mean()))(jnp.array([0.7, 30.0]))

    np.testing.assert_allclose(slopes(OnlySurvival), slopes(Weibull), rtol=1e-9)


def test_bad_laws_are_refused():
    with pytest.raises(ValueError, match="shape of Weibull must be positive"):
        Weibull(-1.0, 2.0)
    with pytest.raises(ValueError, match="mu of Normal must be finite"):
        Normal(np.nan, 2.0)

    class Nothing(Distribution):
        pass

    with pytest.raises(TypeError, match="must define logsf or logcdf"):
        Nothing()


def test_a_law_shows_its_parameters():
    assert repr(Weibull(1.5, 100)) == "Weibull(shape=1.5, scale=100)"
    assert Weibull.parameter_names() == ("shape", "scale")


def test_a_method_can_be_compiled_as_it_is():
    assert [jax.jit(Exponential(scale).cumhazard)(6.0) for scale in (2.0, 3.0)] == pytest.approx([3, 2])


def test_a_derived_method_is_traced_once_for_all_values():
    traces = []

    class Counted(OnlySurvival):
        def logsf(self, t):
            traces.append(t)
            return -t / self.scale

    assert Counted(1.0, 2.0).median() == pytest.approx(2 * np.log(2), rel=1e-14)
    traces.clear()
    assert Counted(1.0, 5.0).median() == pytest.approx(5 * np.log(2), rel=1e-14)
    assert not traces


@pytest.mark.slow
def test_the_slope_of_a_mean_across_a_gap_in_the_support():
    def mean(weight):
        return Truncated(Mixture([Uniform(0.0, 1.0), Uniform(3.0, 4.0)], [weight, 1 - weight]), upper=9.0).mean()

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(mean))(0.25), [2.75, -3], rtol=1e-9)
