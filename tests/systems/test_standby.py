import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel import Exponential, Normal
from jaxrel.distributions import Deterministic, Gamma, Mixture, Uniform
from jaxrel.systems import ColdStandby


def logs(law, t):
    return jnp.stack([law.logcdf(t), law.logsf(t), law.logpdf(t)])


def scipy_logs(law, t):
    return np.array([law.logcdf(t), law.logsf(t), law.logpdf(t)])


@pytest.mark.slow
def test_singular_densities_sum_to_a_gamma_in_any_unit():
    t = np.array([1e-80, 1e-5, 0.5, 10, 600])
    found = jax.jit(lambda unit: logs(ColdStandby(Gamma(0.3, unit), Gamma(0.4, unit)), t * unit))
    for unit in (1.0, 1e12):
        assert_allclose(found(unit), scipy_logs(stats.gamma(0.7, scale=unit), t * unit), rtol=1e-10)


@pytest.mark.slow
def test_many_unequal_units_and_a_switch():
    @jax.jit
    def found(scales, switch, t):
        law = ColdStandby(*map(Exponential, scales), switch=switch)
        return logs(law.tabulated(), t), law.mean(), law.var()

    t, count = np.array([1e-12, 0.1, 3, 8, 40, 500]), np.arange(1, 7)
    assert_allclose(found(np.ones(6), 1.0, t)[0], scipy_logs(stats.gamma(6), t), rtol=1e-8)

    weights = 0.9 ** (count - 1) * np.where(count < 6, 0.1, 1)
    value, mean, var = found(np.ones(6), 0.9, t)
    erlangs = np.exp([scipy_logs(stats.gamma(k), t) for k in count])
    assert_allclose(np.exp(value), np.tensordot(weights, erlangs, 1), rtol=1e-8)
    assert_allclose([mean, var + mean**2], [weights @ count, weights @ (count + count**2)])

    # With rates 1 to n the hypoexponential law is that of the last of n unit exponentials.
    value = found(1 / count, 1.0, t)[0]
    assert_allclose(value[0], 6 * np.log(-np.expm1(-t)), rtol=1e-8, atol=1e-15)
    assert_allclose(value[1, -1], np.log(6) - 500, rtol=1e-10)


@pytest.mark.slow
def test_point_masses_and_bounded_supports():
    t = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.5, 4.0])
    unit = Mixture([Deterministic(1.0), Uniform(0.0, 2.0)], [0.5, 0.5])
    cdf, pdf = jax.jit(lambda: jnp.exp(logs(ColdStandby(unit, units=2), t))[::2])()
    one, both = stats.uniform(1, 2), stats.triang(0.5, scale=4)
    assert_allclose(cdf, (t >= 2) / 4 + one.cdf(t) / 2 + both.cdf(t) / 4, rtol=1e-10)
    assert_allclose(pdf[2:6], np.where(t == 2, 0.25, one.pdf(t) / 2 + both.pdf(t) / 4)[2:6], rtol=1e-10)


@pytest.mark.slow
def test_derivatives_of_a_pair():
    def logsf(scale):
        return ColdStandby(Exponential(scale), units=2).logsf(np.array([0.0, 3.0, np.inf]))[1]

    found = jax.jit(lambda scale: jax.jvp(jax.grad(logsf), (scale,), (1.0,)))(1.0)
    # The derivatives of log(s + 3) - log(s) - 3 / s at s = 1.
    assert_allclose(found, [1 / 4 - 1 + 3, -1 / 16 + 1 - 6], rtol=1e-9)


@pytest.mark.slow
def test_many_times_go_in_turns():
    t = np.geomspace(1e-9, 200, 150).reshape(3, 50)
    found = jax.jit(lambda: ColdStandby(Exponential(1.0), units=2).logpdf(t))()
    assert_allclose(found, np.log(t) - t, rtol=1e-10)


def test_messages():
    for call, message in [
        (lambda: ColdStandby(Normal(5.0, 1.0), units=2), "Truncated"),
        (lambda: ColdStandby(Exponential(1.0), units=0), "at least 1"),
        (lambda: ColdStandby(Exponential(1.0), units=2, switch=1.5), r"switch of ColdStandby must be in \[0, 1\]"),
        (lambda: ColdStandby(Uniform(0.0, 1.0), units=20), "16 is the limit"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
