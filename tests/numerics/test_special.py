"""The log incomplete gamma and beta functions, against mpmath."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxrel.numerics import (
    inverse_log_betainc,
    inverse_log_gammainc,
    log_betainc,
    log_betaincc,
    log_gammainc,
    log_gammaincc,
)
from jaxrel.numerics._special._gamma_jets import kernel_jet, near_tail_jet, tail_jet


def logs(tail, is_lower):
    pair = [mp.log(tail), mp.log1p(-tail)]
    return pair if is_lower else pair[::-1]


def true_gamma(a, x):
    a, x = mp.mpf(a), mp.mpf(x)
    if x < a + 1:
        return logs(x**a * mp.exp(-x) / mp.gamma(a + 1) * mp.hyp1f1(1, a + 1, x, maxterms=10**6), True)
    bottom = x
    for n in range(1500, 0, -1):  # Legendre's continued fraction
        bottom = x + 2 * n - 1 - a - n * (n - a) / bottom
    return logs(x**a * mp.exp(-x) / mp.gamma(a) / bottom, False)


def true_beta(a, b, x):
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    is_lower = x < (a + 1) / (a + b + 2)
    a, b, x = (a, b, x) if is_lower else (b, a, 1 - x)
    bottom = 1
    for m in range(int(60 + 12 * max(a, b) ** (1 / 3)), -1, -1):
        bottom = 1 + (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)) / bottom
        bottom = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / bottom
    return logs(x**a * (1 - x) ** b / (a * mp.beta(a, b) * bottom), is_lower)


def gamma_pair(a, x):
    return jnp.stack([log_gammainc(a, x), log_gammaincc(a, x)], axis=-1)


def beta_pair(a, b, x):
    return jnp.stack([log_betainc(a, b, x), log_betaincc(a, b, x)], axis=-1)


def assert_logs_close(found, expected, rtol):
    # A log near 0 is minus the other tail, whose relative error is the absolute error of its own log.
    depth = np.clip(-expected.min(axis=-1, keepdims=True), 1, 700)
    allowed = rtol * np.abs(expected) * np.where(expected > -0.5, depth, 1) + 1e-300
    np.testing.assert_array_less(np.abs(found - expected) / allowed, 1)


def test_gamma_values():
    points = [
        (a, x)
        for a in (1e-9, 1e-3, 0.068, 1.0, 2.6, 7.0, 40.0, 6783.0, 1e6)
        for x in (1e-300, 1e-5, 0.7, 2.5, 2.51, 30.0, 1e300, a, 3 * a, *(a + z * a**0.5 for z in (-9, -1, 2, 30)))
        if x > 0
    ]
    with mp.workdps(40):
        expected = np.array([true_gamma(*point) for point in points], float)
    assert_logs_close(gamma_pair(*np.transpose(points)), expected, 1e-12)


@pytest.mark.parametrize("huge", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_beta_values(huge):
    points = []
    for a, b in itertools.product((1e-3, 0.5, 2.7, 5.2, 60.0, 1e6), repeat=2):
        if (1e6 in (a, b)) != huge:  # the reference takes a thousand terms at such a shape
            continue
        odds = [a / b * np.exp(z * min((1 / a + 1 / b) ** 0.5, 1)) for z in (-8, -0.5, 0, 3)]
        points += [(a, b, x) for x in (1e-200, min(2.6 / b, 0.3), 0.5, 1 - 1e-12, *(o / (1 + o) for o in odds))]
    with mp.workdps(40):
        expected = np.array([true_beta(*point) for point in points], float)
    assert_logs_close(beta_pair(*np.transpose(points)), expected, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fn", "true", "points"),
    [
        (log_gammaincc, true_gamma, [(1e-3, 0.2), (3.0, 3.0), (2.0, 800.0), (900.0, 850.0)]),
        (log_betaincc, true_beta, [(0.01, 2.0, 0.3), (3.0, 1.0, 0.9), (40.0, 40.0, 0.5), (2.0, 3000.0, 0.4)]),
    ],
)
def test_three_derivatives(fn, true, points):
    points = np.array(points)
    direction = np.array([0.7, -0.4, 0.2])[: points.shape[1]]

    def derivatives(point):
        first = jax.grad(lambda s: fn(*(point * (1 + s * direction))))
        (one, two), (_, three) = jax.jvp(lambda s: jax.jvp(first, (s,), (1.0,)), (0.0,), (1.0,))
        return jnp.stack([one, two, three])

    def expected(point):
        def log_upper(s):
            _, upper = true(*(p * (1 + s * d) for p, d in zip(point.tolist(), direction.tolist(), strict=True)))
            return upper

        return list(mp.diffs(log_upper, 0, 3, h=mp.mpf(10) ** -14))[1:]

    with mp.workdps(50):
        exact = np.array([expected(point) for point in points], float)
    np.testing.assert_allclose(jax.jit(jax.vmap(derivatives))(points), exact, rtol=1e-8)


def test_inverses():
    a, log_tail = np.array([0.5, 3.0, 200.0, 1e7])[:, None], np.array([-300.0, -5.0, -0.7, -1e-9])

    @jax.jit
    def round_trips():
        lower = log_gammainc(a, inverse_log_gammainc(a, log_tail))
        upper = log_gammaincc(a, inverse_log_gammainc(a, 100 * log_tail, upper=True)) / 100
        return lower, upper, log_betainc(a, a + 7, inverse_log_betainc(a, a + 7, log_tail))

    for found in round_trips():
        np.testing.assert_allclose(found, np.broadcast_to(log_tail, (4, 4)), rtol=1e-8)


def test_ends_and_bad_arguments():
    never, nan = -np.inf, np.nan
    found = gamma_pair(np.array([2, 2, 2, 2, 0, nan, np.inf]), np.array([0, np.inf, -1, nan, 1, 1, 1]))
    np.testing.assert_array_equal(found, [[never, 0], [0, never]] + [[nan, nan]] * 5)
    np.testing.assert_allclose(log_gammainc(np.full(7, 1e300), np.full(7, 1e300)), np.log(0.5))
    found = beta_pair(2.0, np.array([3, 3, 3, -1]), np.array([0, 1, 1.5, 0.5]))
    np.testing.assert_array_equal(found, [[never, 0], [0, never], [nan, nan], [nan, nan]])
    found = inverse_log_gammainc(np.array([2, 2, 2, 2, nan]), np.array([never, 0, 1, nan, -1]))
    np.testing.assert_array_equal(found, [0, np.inf, nan, nan, nan])


@pytest.mark.slow
def test_gamma_jets():
    points = [(1e-6, 0.2), (1e-3, 2.6), (0.5, 1e-200), (3.0, 2.5), (3.0, 3.0), (40.0, 2.6), (900.0, 850.0)]
    points += [(2.0, 800.0), (0.3, 1.5e5), (2.5, 1e12), (1e5, 1.01e5)]

    def expected(a, x, side):
        def tail(u, y):
            return true_gamma(a * (1 + u), x * mp.exp(y))[side]

        h = mp.mpf(10) ** -15
        at = {(i, j): tail(i * h, j * h) for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]}
        axes = [(at[i, j], at[-i, -j]) for i, j in [(1, 0), (0, 1), (1, 1)]]
        by_a, by_y, _ = [(up - down) / (2 * h) for up, down in axes]
        aa, yy, both = [(up - 2 * at[0, 0] + down) / h**2 for up, down in axes]
        return [at[0, 0], by_a / a, by_y, aa / a**2, (both - aa - yy) / (2 * a), yy]

    cases = [(a, x, side) for a, x in points for side in (0, 1)]
    with mp.workdps(70):
        exact = np.array([expected(mp.mpf(a), mp.mpf(x), side) for a, x, side in cases], float)
    a, x, side = np.transpose(cases)
    found = np.transpose(jax.jit(jax.vmap(tail_jet))(a, x, np.log(x), side == 0))
    np.testing.assert_allclose(found[:, :3], exact[:, :3], rtol=1e-11)
    # Near x = 0 the lower tail's curvature in log x vanishes, and is known only to the rounding of its slope.
    np.testing.assert_allclose(found[:, 3:5], exact[:, 3:5], rtol=1e-9)
    np.testing.assert_array_less(np.abs(found - exact)[:, 5], 1e-9 * np.abs(exact[:, [2, 5]]).max(axis=1) + 1e-300)

    @jax.jit
    @jax.vmap
    def near(a, x, lower):
        return near_tail_jet(a, x, jnp.log(x), lower, kernel_jet(a, x, jnp.log(x)))

    found, holds = near(a, x, side == 0)
    assert 0 < holds.sum() < len(a)
    np.testing.assert_allclose(np.transpose(found)[holds, :3], exact[holds, :3], rtol=1e-11)
    np.testing.assert_allclose(np.transpose(found)[holds, 3:], exact[holds, 3:], rtol=1e-9, atol=1e-14)
