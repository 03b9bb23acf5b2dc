import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import special

from jaxrel import MarkovChain
from jaxrel.numerics import find_root, integrate, log1mexp, log1pexp
from jaxrel.numerics._calculus._linalg import invert_definite
from jaxrel.numerics._special._logspace import log_exprel
from jaxrel.numerics.internal import nearby_root


def test_integrals_with_singular_ends_and_heavy_tails():
    power = jax.jit(jax.vmap(lambda p, a, b: integrate(lambda t: t**p, a, b)))
    inf = np.inf
    cases = [(-0.99, 0, 1, 100), (-1, 0, 1, inf), (-1.01, 1, inf, 100), (-1, 1, inf, inf), (0.5, 1, inf, inf)]
    cases += [(2, 3, 0, -9), (2, 3, 3, 0), (-2, -inf, -1, 1), (0, 0, 1e-20, 1e-20), (2, np.nan, 1, np.nan)]
    *arguments, expected = np.array(cases).T
    np.testing.assert_allclose(power(*arguments), expected, rtol=1e-9)


def test_integrals_at_any_scale_with_kinks_and_overflow():
    scales = jnp.array([1e-9, 1.0, 1e12])
    found = jax.jit(jax.vmap(lambda s: integrate(lambda t: (t / s) ** 3 * jnp.exp(-t / s), 0, jnp.inf)))(scales)
    np.testing.assert_allclose(found, 6 * scales, rtol=1e-11)
    assert integrate(lambda t: jnp.exp(-jnp.abs(t - 0.3)), -jnp.inf, jnp.inf) == pytest.approx(2, rel=1e-10)
    assert np.isnan(integrate(lambda t: jnp.sin(1e5 * t) ** 2, 0, 1))


def test_an_integral_is_differentiable_in_its_integrand_and_its_ends():
    def gamma(shape, end):
        return integrate(lambda t: t ** (shape - 1) * jnp.exp(-t), 0, end)

    slopes = jax.jit(jax.grad(gamma, (0, 1)))
    assert slopes(2.5, np.inf)[0] == pytest.approx(special.gamma(2.5) * special.digamma(2.5), rel=1e-10)
    assert slopes(2.5, 3.0)[1] == pytest.approx(3**1.5 * np.exp(-3), rel=1e-10)


def test_roots_at_any_scale_with_derivatives():
    def cube_root(y):
        return find_root(lambda x: x**3 - y, -jnp.inf, jnp.inf)

    values = np.array([-8e30, 1e-60, 27.0])
    np.testing.assert_allclose(cube_root(values), np.cbrt(values), rtol=1e-15)
    assert jax.jit(jax.grad(jax.grad(cube_root)))(27.0) == pytest.approx(-2 / 9 * 27 ** (-5 / 3), rel=1e-13)
    assert np.isnan(find_root(lambda x: x - 5, 0.0, 1.0))
    assert find_root(lambda x: x + 5, 1.0, 2.0) == 1


@pytest.mark.parametrize(
    ("fn", "exact", "points"),
    [
        (log1mexp, lambda x: mp.log(-mp.expm1(x)), [-1e-100, -0.5, -2.0, -300.0]),
        (log1pexp, lambda x: mp.log1p(mp.exp(x)), [-300.0, 0.0, 50.0]),
        (log_exprel, lambda x: mp.log(mp.expm1(x) / x), [-40.0, -0.2499, 1e-30, 0.1, 0.2499, 3.0]),
    ],
)
def test_second_derivatives_in_log_space(fn, exact, points):
    with mp.workdps(400):
        expected = [float(mp.diff(exact, mp.mpf(x), 2)) for x in points]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(jax.grad(fn))))(jnp.array(points)), expected, rtol=1e-13)


@pytest.mark.parametrize("size", [1, 3, 7])
def test_inverse_is_free_of_units_and_flags_indefinite_matrices(size):
    root, units = np.random.default_rng(size).normal(size=(size, 2 * size)), np.geomspace(1e-30, 1e30, size)
    invert = jax.jit(invert_definite)
    found = invert(root @ root.T * np.outer(units, units))
    np.testing.assert_allclose(found.matrix * np.outer(units, units), np.linalg.inv(root @ root.T), rtol=1e-10)
    repaired = invert(root @ root.T - 1.01 * np.linalg.eigvalsh(root @ root.T)[0] * np.eye(size))
    assert repaired.pivot < 0 < np.linalg.eigvalsh(repaired.matrix)[0]


def test_an_integrand_that_breaks_down_is_not_taken_to_diverge():
    assert np.isnan(integrate(lambda t: jnp.sqrt(2 - t), 0, jnp.inf))


@pytest.mark.slow
def test_the_integral_of_a_chains_reliability_is_differentiable():
    def mean_life(rate):
        unit = MarkovChain.from_transitions([("up", "down", rate)], initial="up", up=["up"])
        return integrate(unit.reliability, 0, jnp.inf)

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(mean_life))(2.0), [0.5, -0.25], rtol=1e-10)


def test_an_integrand_that_is_zero_throughout_keeps_its_derivative():
    def areas(x):
        return jnp.stack([integrate(lambda t: x * t**2, 0.0, 3.0), integrate(lambda t: x * jnp.exp(-t), 0.0, np.inf)])

    np.testing.assert_allclose(jax.jit(jax.jacrev(areas))(0.0), [9, 1], rtol=1e-9)


@pytest.mark.parametrize(
    ("fn", "root", "most"),
    [
        (lambda x: x**3 - 2, 2 ** (1 / 3), 16),
        (lambda x: jnp.expm1(300 * (x - 1.75)), 1.75, 60),
        (lambda x: jnp.where(x < 1.3, -1e-9, 5.0), 1.3, 220),
        (lambda x: jnp.where(x < 1.3, -1.0, jnp.nan), 1.3, 60),
        (lambda x: jnp.minimum(x - 1.5, 0.0), 1.5, 220),
        (lambda x: x, 1.0, 1),
        (lambda x: x - 3, np.nan, 2),
    ],
    ids=["smooth", "steep", "jump", "ends", "level", "below", "above"],
)
def test_a_nearby_root_has_its_last_bit(fn, root, most):
    calls = []

    def counted(x):
        jax.debug.callback(lambda: calls.append(1))
        return fn(x)

    found = jax.jit(lambda *ends: nearby_root(counted, *ends))(np.array([1.0, np.nan]), np.array([2.0, 2.0]))
    np.testing.assert_allclose(found, [root, np.nan], rtol=2.3e-16)
    jax.effects_barrier()
    assert len(calls) <= most
