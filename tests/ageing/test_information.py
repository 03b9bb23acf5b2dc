"""Entropies, inaccuracy and distances against closed forms, mpmath and SciPy."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxrel import Distribution, Exponential, Normal, Sample, Weibull, positive
from jaxrel.ageing import (
    cumulative_residual_entropy,
    cumulative_residual_inaccuracy,
    entropy,
    inaccuracy,
    kullback_leibler,
    residual_distance,
)
from jaxrel.distributions import Cured, Deterministic, Lomax, Mixture, Shifted, Uniform

INF, NAN, EULER = np.inf, np.nan, np.euler_gamma


def rows(fn, *table):
    """`fn` on each row of a table, from one compilation."""
    compiled = jax.jit(fn)
    return np.array([compiled(*map(float, row)) for row in table])


def with_slopes(fn):
    def both(*point):
        value, slopes = jax.value_and_grad(lambda point: fn(*point))(point)
        return jnp.stack([value, *slopes])

    return both


def test_weibull_entropy_and_its_gradient():
    measure = jax.jit(with_slopes(lambda k, scale, a, b: entropy(Weibull(k, scale), after=a, before=b)))
    for k, scale in [(0.05, 1.0), (0.5, 1e-30), (2.0, 1e30), (300.0, 3.0)]:
        exact = [EULER * (1 - 1 / k) + np.log(scale / k) + 1, EULER / k**2 - 1 / k, 1 / scale]
        assert_allclose(measure(k, scale, -INF, INF)[:3], exact, rtol=1e-9)

    def between(k, scale, a, b):
        low, high = (a / scale) ** k, (b / scale) ** k
        mass = -mpmath.expm1(low - high)
        mean = mpmath.quad(lambda x: mpmath.exp(-x) * (x - (1 - 1 / k) * mpmath.log(low + x)), [0, high - low])
        return mean / mass + mpmath.log(mass * scale / k)

    point = (1.7, 2.0, 0.5, 3.0)
    exact = [mpmath.diff(between, point, order) for order in [(0,) * 4, *np.eye(4, dtype=int).tolist()]]
    assert_allclose(measure(*point), np.array(exact, float), rtol=1e-9)
    assert_allclose(measure(0.5, 1.0, 0.0, 2.0)[0], float(between(0.5, 1, 0, 2)), rtol=1e-10)
    assert_allclose(measure(2.0, 1.0, 1e3, INF)[0], float(between(2, 1, 1e3, mpmath.inf)), rtol=1e-9)
    for a, b in [(2.0, 2.0), (3.0, 1.0), (-2.0, -1.0), (NAN, 1.0), (1e9, INF)]:
        assert np.isnan(measure(2.0, 1.0, a, b)[0])


@pytest.mark.slow
def test_entropy_of_a_density_that_is_infinite_away_from_zero():
    shapes = np.array([0.1, 0.35, 0.5, 1.0, 3.0])
    found = rows(lambda k: entropy(Shifted(Weibull(k, 2.0), 5.0)), *shapes[:, None])
    assert_allclose(found[1:], stats.weibull_min(shapes[1:], scale=2).entropy(), rtol=1e-8)
    assert np.isnan(found[0]) or found[0] == pytest.approx(stats.weibull_min(0.1, scale=2).entropy(), rel=1e-7)


@pytest.mark.slow
def test_inaccuracy_across_a_gap_and_where_the_model_rules_out_what_happens():
    law = Mixture([Uniform(0.0, 1.0), Uniform(2.0, 5.0)], [0.25, 0.75])
    found = rows(
        lambda end, a, b: inaccuracy(law, Uniform(0.0, end), after=a, before=b),
        (6, -1, INF), (6, 1.5, 5.5), (1.5, 0, 2), (4, 0, INF), (6, 1.2, 1.8),
    )  # fmt: skip
    assert_allclose(found, np.log([6, 4, 1.5, INF, NAN]), rtol=1e-10)


@pytest.mark.slow
def test_divergence_of_a_heavy_tail_from_a_light_one():
    found = rows(
        lambda shape, k, age: kullback_leibler(Lomax(shape, 1.0), Weibull(k, 1.0), after=age),
        (3, 1, 0), (1.1, 1, 0), (3, 1, 50), (1, 1, 0), (0.9, 1, 0), (1.9, 2, 0),
    )  # fmt: skip
    exact = [np.log(a / (1 + t)) - 1 - 1 / a + (1 + t) / (a - 1) for a, t in [(3, 0), (1.1, 0), (3, 50)]]
    assert_allclose(found, [*exact, INF, INF, INF], rtol=1e-9)


@pytest.mark.slow
def test_cumulative_entropy_of_every_order_and_its_gradient():
    measure = with_slopes(lambda k, scale, n, age: cumulative_residual_entropy(Weibull(k, scale), order=n, after=age))
    table = np.array([(2, 1e-20, 1, -INF), (0.2, 1e20, 2.5, 0), (50, 1, 0.5, -1), (1.5, 3, 200, 0), (1, 2, 3, 1e5)])
    k, scale, n, _ = table.T
    exact = scale / k * np.exp(special.gammaln(n + 1 / k) - special.gammaln(n + 1))
    slopes = [-1 / k - special.psi(n + 1 / k) / k**2, 1 / scale, special.psi(n + 1 / k) - special.psi(n + 1)]
    found = rows(measure, *table)
    assert_allclose(found[:, 0], exact, rtol=1e-9)
    assert_allclose(found[:4, 1:4], (exact * np.array(slopes)).T[:4], rtol=1e-8)
    assert_allclose(found[4, 2:], [1, 0, 0], atol=1e-6)


class Overflowing(Distribution):
    """A log-logistic law whose formula gives out long before its tail does."""

    shape: jax.Array = positive()

    def logsf(self, t):
        return -jnp.log1p(t**40) * self.shape / 40


@pytest.mark.slow
def test_cumulative_measures_on_both_sides_of_divergence():
    found = rows(lambda a: cumulative_residual_inaccuracy(Lomax(a, 1.0), Lomax(2.0, 1.0)), [3], [1.1], [1], [0.8])
    assert_allclose(found, [0.5, 200, INF, INF], rtol=1e-9)
    found = rows(lambda a: residual_distance(Lomax(a, 1.0), Lomax(2.0, 1.0)), [1.5], [0.55], [0.5], [0.4], [2])
    assert_allclose(found, [1 / 2 + 1 / 3 - 2 / 2.5, 10 + 1 / 3 - 2 / 1.55, INF, INF, 0], rtol=1e-9)
    assert cumulative_residual_entropy(Overflowing(0.9)) == INF


@pytest.mark.slow
def test_a_distance_moves_with_a_point_mass():
    slope = jax.jit(
        lambda value: jax.jvp(lambda v: residual_distance(Deterministic(v), Exponential(2.0)), (value,), (1.0,))
    )
    assert_allclose(slope(3.0), [4 * np.exp(-1.5), 1 - 2 * np.exp(-1.5)], rtol=1e-10)


@pytest.mark.slow
def test_samples_with_ties_counts_and_padding():
    x = Sample.from_times([5.0, 2.0, 1.0, 3.0, 9.0], count=[1, 2, 1, 1, 0])
    y, flat, other = Sample.from_times([2.0, 3.0, 4.0]), [1, 2, 2, 3, 5], [2, 3, 4]
    exact = [stats.energy_distance(flat, other) ** 2 / 2, stats.energy_distance([3, 5], [3, 4]) ** 2 / 2, NAN]
    assert_allclose(residual_distance(x, y, after=np.array([-INF, 2.0, 4.0])), exact, rtol=1e-13)
    assert_allclose(residual_distance(x, y, power=1), stats.wasserstein_distance(flat, other), rtol=1e-13)
    assert_allclose(cumulative_residual_entropy(x), special.entr([0.8, 0.4, 0.2, 0.2]).sum(), rtol=1e-13)
    assert cumulative_residual_inaccuracy(x, y) == INF


@pytest.mark.slow
def test_a_long_sample_against_a_law():
    times = np.random.default_rng(0).normal(size=300)
    near = (times * (2 * stats.norm.cdf(times) - 1) + 2 * stats.norm.pdf(times)).mean()
    exact = near - 1 / np.sqrt(np.pi) - np.abs(times[:, None] - times).mean() / 2
    assert_allclose(residual_distance(Sample.from_times(times, signed=True), Normal(0.0, 1.0)), exact, rtol=1e-10)


@pytest.mark.slow
def test_a_sliver_just_after_the_age_does_not_spoil_the_integral():
    sample = Sample.from_times([1 + 1e-12, 3.0])
    assert_allclose(cumulative_residual_inaccuracy(sample, Exponential(2.0), after=1.0), 0.5, rtol=1e-10)


def test_bad_input_is_named():
    law, censored = Exponential(1.0), Sample.from_times([1.0, 2.0], [1, 0])
    for error, words, call in [
        (ValueError, "Cured has a point mass", lambda: entropy(Cured(law, 0.1))),
        (ValueError, "Deterministic has a point mass", lambda: kullback_leibler(law, Deterministic(1.0))),
        (TypeError, "not the class", lambda: inaccuracy(law, Weibull)),
        (TypeError, "needs a law", lambda: residual_distance(law, [1.0, 2.0])),
        (ValueError, "complete data", lambda: cumulative_residual_entropy(censored)),
        (ValueError, "one sample", lambda: cumulative_residual_entropy(Sample.from_times(np.ones((2, 2))))),
        (ValueError, "order must be positive", lambda: cumulative_residual_entropy(law, order=0)),
        (ValueError, "power must be", lambda: residual_distance(law, law, power=0.5)),
    ]:
        with pytest.raises(error, match=words):
            call()
