import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel import Exponential
from jaxrel.distributions import ClaytonCopula, GumbelCopula
from jaxrel.systems import DependentSystem, Distorted, Distortion, k_out_of_n, parallel, series


def logs(law, t):
    return jnp.stack([law.logcdf(t), law.logsf(t), law.logpdf(t)])


def exact_logs(sf, times):
    with mp.workdps(150):
        rows = [[mp.log(1 - sf(t)), mp.log(sf(t)), mp.log(-mp.diff(sf, t))] for t in map(mp.mpf, times)]
        return np.array(rows, float).T


def test_a_shared_structure_under_clayton_and_its_slope():
    def sf(t, theta=2):
        a, b, c = (mp.exp(theta * t / scale) for scale in (1, 2, 3))
        power = -1 / mp.mpf(theta)
        return (a + b - 1) ** power + (a + c - 1) ** power - (a + b + c - 2) ** power

    def found(theta):
        laws = {"a": Exponential(1.0), "b": Exponential(2.0), "c": Exponential(3.0)}
        return logs(DependentSystem(series("a", parallel("b", "c")), laws, copula=ClaytonCopula(theta)), times)

    times = np.array([1e-20, 0.01, 1.0, 40.0])
    value, slope = jax.jit(lambda theta: jax.jvp(found, (theta,), (1.0,)))(2.0)
    assert_allclose(value, exact_logs(sf, times), rtol=1e-10, atol=1e-14)
    assert_allclose(slope[1, 2], float(mp.diff(lambda theta: mp.log(sf(1, theta)), 2)), rtol=1e-9)


def test_cancellation_gives_nan_and_spares_the_other_tail():
    law = DependentSystem(parallel("a", "b", "c"), Exponential(1.0), copula=GumbelCopula(1.0))
    t = np.array([0.0, 1e-7, 1e-2, 50.0])
    cdf, sf = jax.jit(lambda: (law.cdf(t), law.sf(t)))()
    assert_allclose(cdf, [0, np.nan, (-np.expm1(-1e-2)) ** 3, 1], rtol=1e-8)
    assert_allclose(sf, [1, 1, 1 - (-np.expm1(-1e-2)) ** 3, 3 * np.exp(-50)], rtol=1e-12)


@pytest.mark.slow
def test_distortions():
    t, voter = np.array([1e-30, 1e-6, 0.5, 30.0]), Distortion(k_out_of_n(2, "a", "b", "c"))

    @jax.jit
    def found():
        base = Exponential(1.0)
        laws = Distorted(base, lambda u: u**2.5), Distorted(base, jnp.sqrt, of="cdf"), Distorted(base, voter)
        lossy = Distorted(base, lambda u: 1 - (1 - u) ** 2)
        return [logs(law, t) for law in laws], lossy.cdf(t[::2]), lossy.sf(t), laws[0].mean(), voter.dual(1e-20)

    values, early, late, mean, dual = found()
    forms = (
        lambda t: mp.exp(-2.5 * t),
        lambda t: 1 - mp.sqrt(-mp.expm1(-t)),
        lambda t: 3 * mp.exp(-2 * t) - 2 * mp.exp(-3 * t),
    )
    for value, sf in zip(values, forms, strict=True):
        assert_allclose(value, exact_logs(sf, t), rtol=1e-9)
    assert_allclose(early, [np.nan, np.expm1(-0.5) ** 2])
    assert_allclose(late, [1, 1 - 1e-12, 1 - np.expm1(-0.5) ** 2, np.nan])
    assert_allclose([mean, dual], [0.4, 3e-40], rtol=1e-9)


def test_messages():
    with pytest.raises(ValueError, match="12 components, and this has 13"):
        Distortion(series(*"abcdefghijklm"), copula=ClaytonCopula(1.0))
    with pytest.raises(ValueError, match=r"fn\(1\) = 1"):
        Distorted(Exponential(1.0), lambda u: u / 2)
    with pytest.raises(ValueError, match="must rise"):
        Distorted(Exponential(1.0), lambda u: 4 * u - 3 * u**2)
