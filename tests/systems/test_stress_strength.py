import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel import Exponential, Normal, Weibull
from jaxrel.distributions import Cured, PointMasses, Shifted
from jaxrel.systems import stress_strength


@pytest.mark.parametrize("spread", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("margin", [-8.0, 0.3, 5.0, 25.0])
def test_normal_laws_in_both_tails(margin, spread):
    laws = Normal(0.0, spread), Normal(margin * np.hypot(spread, 1), 1.0)
    assert_allclose(stress_strength(*laws), stats.norm.cdf(margin), rtol=1e-9)
    assert_allclose(stress_strength(*laws, complement=True), stats.norm.sf(margin), rtol=1e-9)


def test_derivative_of_a_tiny_probability():
    failure = jax.jit(jax.value_and_grad(lambda s: stress_strength(Weibull(3, 2), Weibull(3, s), complement=True)))
    for scale in (1.0, 1e12):
        assert_allclose(failure(scale), [8 / (8 + scale**3), -24 * scale**2 / (8 + scale**3) ** 2], rtol=1e-10)


@pytest.mark.slow
def test_a_moving_threshold():
    measure = jax.jit(jax.value_and_grad(lambda at: stress_strength(Shifted(Exponential(1.0), at), Exponential(1.0))))
    assert_allclose(measure(0.7), np.exp(-0.7) / 2 * np.array([1, -1]), rtol=1e-10)


@pytest.mark.slow
def test_point_masses_and_their_ties():
    def reliability(share):
        stress = PointMasses(Exponential(1.0), [2.0], [0.3, 0.7])
        return stress_strength(stress, PointMasses(Exponential(1.0), [2.0], jax.numpy.array([share, 1 - share])))

    on_mass, off_mass = 0.7 * (1 - np.exp(-2)), 0.3 * np.exp(-2) + 0.35
    found = jax.jit(lambda share: jax.jvp(reliability, (share,), (1.0,)))(0.4)
    assert_allclose(found, [0.4 * on_mass + 0.6 * off_mass, on_mass - off_mass], rtol=1e-10)


@pytest.mark.slow
def test_masses_at_infinity_tie():
    found = stress_strength(Cured(Exponential(1.0), 0.2), Cured(Exponential(1.0), 0.4))
    assert_allclose(found, 0.8 * (0.4 + 0.6 / 2), rtol=1e-9)


def test_a_family_is_refused():
    with pytest.raises(TypeError, match="law with values"):
        stress_strength(Weibull, Weibull(1.0, 1.0))
