import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Sample, batch
from jaxrel.ageing import bivariate_mean_residual_life, bivariate_quantile_residual_life, mean_residual_life_test


def by_definition(x, y, late, pooled):
    t, share = np.append(x, y), len(x) / (len(x) + len(y))

    def tails(data, at):
        left = np.maximum(data - at[..., None], 0)
        s, i = (left > 0).mean(-1), left.mean(-1)
        return s, i, (left**2).mean(-1) - i**2 / np.where(s > 0, s, 1)

    def variance(weights, spread):
        s = np.ones(len(t)) if late else tails(weights, t)[0]
        return np.mean(np.outer(s, s) * tails(spread, np.maximum.outer(t, t))[2])

    (sx, ix, _), (sy, iy, _), (s, _, _) = (tails(data, t) for data in (x, y, t))
    contrast = np.sqrt(share * len(y)) * np.mean((sx * iy - sy * ix) / (np.where(s > 0, s, 1) if late else 1))
    return contrast / np.sqrt(variance(t, t) if pooled else share * variance(x, y) + (1 - share) * variance(y, x))


@pytest.mark.slow
@pytest.mark.parametrize(("late", "pooled", "alternative"), [(False, True, "less"), (True, False, "two_sided")])
def test_equals_the_definition_with_ties_counts_and_padding(late, pooled, alternative):
    x, count, y = np.array([5.0, 1, 9, 3, np.nan]), [2, 1, 3, 1, 0], np.array([3.0, 9, 14, 2, 14, 20])
    options = {"late": late, "pooled": pooled, "alternative": alternative}
    found = mean_residual_life_test(Sample.from_times(1e-9 * x, count=count), 1e-9 * y, **options)
    z = by_definition(np.repeat(x, count), y, late, pooled)
    np.testing.assert_allclose(found[:2], [z, stats.norm.sf(z) * (1 if alternative == "less" else 2)], rtol=1e-10)
    assert repr(found).startswith(f"ResidualLifeTest(statistic={z:.4g}, p_value=")


@pytest.mark.slow
def test_holds_its_level():
    lives = np.random.default_rng(0).weibull(1.5, (2, 4000, 60))
    assert float(np.mean(batch(mean_residual_life_test)(*lives).p_value < 0.05)) == pytest.approx(0.05, abs=0.011)


def test_what_cannot_be_tested():
    assert np.isnan(mean_residual_life_test([0.1, 0.1], [0.7, 0.7]).p_value)
    with pytest.raises(ValueError, match="needs complete data"):
        mean_residual_life_test([1, 2], Sample.from_times([1, 2], [1, 0]))
    censored = jax.jit(lambda event: mean_residual_life_test([1, 2, 5], Sample.from_times([1, 3, 4], event)).p_value)
    assert np.isnan(censored(np.array([1, 0, 1])))
    assert np.isfinite(censored(np.array([1, 1, 1])))


def test_pairs_against_numpy():
    pairs, ages = np.random.default_rng(1).exponential(size=(100, 2)), np.array([[0, 0], [0.5, 0.2], [50, 0]])
    left = [(pairs - age)[(pairs > age).all(1)] for age in ages[:2]]
    np.testing.assert_allclose(bivariate_mean_residual_life(pairs, ages), [*(x.mean(0) for x in left), [np.nan] * 2])
    expected = [np.sort(left[0], 0)[6], np.quantile(left[1], 0.07, axis=0, method="inverted_cdf"), [np.nan] * 2]
    np.testing.assert_allclose(bivariate_quantile_residual_life(pairs, ages, 0.07), expected)
    with pytest.raises(ValueError, match="row 1"):
        bivariate_mean_residual_life([[1, 2], [np.nan, 1]], [0, 0])


@pytest.mark.slow
def test_a_bivariate_lomax_law_with_its_gradient_and_an_infinite_mean():
    def mean(shape):
        return bivariate_mean_residual_life(lambda a, b: -shape * jnp.log1p(a + 2 * b), [3.0, 1.0])

    value, slope = jax.jit(jax.vmap(lambda shape: jax.jvp(mean, (shape,), (1.0,))))(jnp.array([3.0, 0.8]))
    np.testing.assert_allclose([value[0], slope[0]], [[3, 1.5], [-1.5, -0.75]], rtol=1e-8)
    assert np.isposinf(value[1]).all()
