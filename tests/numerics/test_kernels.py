import jax
import jax.numpy as jnp
import mpmath
import numpy as np

from jaxrel.numerics._special import _kernels
from jaxrel.numerics._special._kernels import normal_hazard_excess, quick_log


def test_quick_log_is_the_logarithm():
    random = np.random.default_rng(0)
    x = np.concatenate(
        [10 ** random.uniform(-307, 308, 500), random.uniform(0.4, 3, 500), 1 + np.arange(-9, 9) * 1e-16]
    )
    np.testing.assert_allclose(quick_log(x), [float(mpmath.log(value)) for value in x], rtol=4e-16)
    edges = np.array([0.0, -0.0, np.inf, -1.0, -np.inf, np.nan])
    np.testing.assert_array_equal(quick_log(edges), [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan])
    assert float(jax.grad(jax.grad(quick_log))(4.0)) == -1 / 16


def test_the_excess_of_the_normal_hazard_and_its_slope():
    z = np.concatenate([np.linspace(0, 12, 150), np.geomspace(12, 1e8, 50)])
    with mpmath.workdps(80):
        hazards = [mpmath.npdf(value) / mpmath.ncdf(-value) for value in map(mpmath.mpf, z)]
        excess = [float(hazard - value) for hazard, value in zip(hazards, z, strict=True)]
        slope = [float(hazard * (hazard - value) - 1) for hazard, value in zip(hazards, z, strict=True)]
    found = jax.jvp(normal_hazard_excess, (z,), (np.ones_like(z),))
    np.testing.assert_allclose(found[0], excess, rtol=1.5e-15)
    np.testing.assert_allclose(found[1], slope, rtol=1e-13)
    assert float(normal_hazard_excess(jnp.inf)) == 0


def test_options_that_the_compiler_lacks_are_dropped(monkeypatch):
    assert _kernels._known_options.__wrapped__() == _kernels._FUSED_SUMS
    monkeypatch.setitem(_kernels._FUSED_SUMS, "xla_no_such_option", True)
    assert _kernels._known_options.__wrapped__() == {}
