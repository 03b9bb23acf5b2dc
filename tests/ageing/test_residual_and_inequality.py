import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxrel import Exponential, Sample, Weibull, ageing
from jaxrel.distributions import Cured, LogLogistic, Lomax, Normal, PointMasses, Uniform

INF, NAN = np.inf, np.nan


def close(found, expected, rtol=1e-10):
    np.testing.assert_allclose(found, np.asarray(expected, float), rtol=rtol)


def weibull_residual(t, shape, scale):
    z = (mp.mpf(t) / scale) ** shape
    return scale / shape * mp.exp(z) * mp.gammainc(1 / shape, z)


@pytest.mark.slow
def test_mean_residual_life_and_its_gradient_far_in_the_tail():
    ages = np.array([0.0, 1.0, 27.0, 300.0, 3e3, 1e5, 1e12])  # the reliability is 1e-317 at the third

    @jax.jit
    def compute(scale):
        value, back = jax.vjp(lambda *x: ageing.mean_residual_life(Weibull(2.0, x[0]), x[1]), scale, ages * scale)
        return value, back(jnp.ones_like(value))

    with mp.workdps(80):
        exact = [weibull_residual(t, mp.mpf(2), 1) for t in ages]
        slopes = np.array([2 * mp.mpf(t) * m - 1 for t, m in zip(ages, exact, strict=True)], float)
    exact = np.array(exact, float)
    for scale in (1.0, 1e-30, 1e30):
        value, (in_scale, in_age) = compute(scale)
        close(value / scale, exact)
        np.testing.assert_allclose(in_age, slopes, rtol=1e-9, atol=1e-10)
        close(in_scale, np.sum(exact - ages * slopes), 1e-7)


@pytest.mark.slow
def test_a_heavy_tail_on_both_sides_of_divergence():
    shape, t = np.array([0.5, 0.999, 1.0, 1.001, 1.02, 3.0]), np.array([0.0, 1.0, 1e100, 1e250])
    compute = jax.jit(jax.vmap(lambda a: (ageing.mean_residual_life(Lomax(a, 2.0), t), ageing.gini(Lomax(a, 2.0)))))
    life, index = compute(shape)
    close(life[:3], np.full((3, 4), INF))
    close(life[3:], (2 + t) / (shape[3:, None] - 1), 1e-9)
    close(index, [NAN] * 3 + list(shape[3:] / (2 * shape[3:] - 1)), 1e-9)


@pytest.mark.slow
def test_a_loglogistic_tail_on_both_sides_of_divergence():
    shape = np.array([0.5, 1.0, 1.001, 1.1, 1000.0])
    life = jax.jit(jax.vmap(lambda shape: ageing.mean_residual_life(LogLogistic(shape, 2.0), 0.0)))(shape)
    close(life, [INF, INF, *(2 / np.sinc(1 / shape[2:]))], 1e-9)


@pytest.mark.slow
def test_inactivity_near_the_start_and_past_the_ends():
    compute = jax.jit(lambda start, t: ageing.mean_inactivity_time(Uniform(start, 2.0), t))
    t = np.array([1e-290, 1e-100, 1e-9, 1.0])
    close(compute(0.0, t), t / 2)
    t = 1 + np.array([3e-16, 1e-13, 1e-9, 1e-3])
    close(compute(1.0, t), (t - 1) / 2)
    close(compute(1.0, np.array([0.5, 1.0, 5.0, INF])), [NAN, 0.0, 3.5, INF])


@pytest.mark.slow
def test_a_cured_share_never_runs_out():
    compute = jax.jit(jax.vmap(lambda share: ageing.mean_residual_life(Cured(Exponential(2.0), share), 1.0)))
    close(compute(np.array([0.0, 1e-200, 0.9])), [2.0, INF, INF])


@pytest.mark.slow
def test_curves_with_point_masses():
    p = np.array([0.0, 0.1, 0.7, 1 - 1e-12, 1.0, 1.5])
    law = PointMasses(Exponential(1.0), [2.0], [0.5, 0.5])
    # The mass at 2 covers the probabilities from 0.432 to 0.932.
    first = 0.1 + 0.4 * np.log(0.8)
    second = (1 - 3 * np.exp(-2)) / 2 + 2 * (0.7 - (1 - np.exp(-2)) / 2)
    last = 1.5 - (1 - p[3]) * (1 - np.log(2 * (1 - p[3])))
    share = np.array([0.0, first, second, last, 1.5, NAN]) / 1.5
    close(ageing.lorenz(law, p), share)
    close(ageing.bonferroni(law, p), [0.0, *(share[1:] / p[1:])])
    middle = (p[1:3] - share[1:3]) / (p[1:3] * (1 - share[1:3]))
    close(ageing.zenga(law, p), [1.0, *middle, 1 - 1.5 / (1 - np.log(2 * (1 - p[3]))), 1.0, NAN])


@pytest.mark.slow
def test_rates_quantiles_and_ageing_index_of_a_weibull():
    law, t = Weibull(3.0, 2.0), np.array([1e-150, 1.0, 30.0])

    @jax.jit
    def compute(law):
        return (
            ageing.reversed_hazard(law, t[:2]),
            ageing.log_odds_rate(law, t),
            ageing.quantile_residual_life(law, t[1:, None], np.array([1e-30, 0.5])),
            ageing.gini_ageing_index(law, np.append(t, 0.0)),
        )

    reverse, odds, quantiles, index = compute(law)
    close(reverse, [3e150, 0.375 / np.expm1(0.125)])
    close(odds, [3e150, -0.375 / np.expm1(-0.125), 337.5])
    close(quantiles, t[1:, None] * np.expm1(np.log1p(np.array([1e-30, np.log(2)]) / (t[1:, None] / 2) ** 3) / 3))
    close(index, [0.5, 0.5, 0.5, NAN])


def test_sample_versions_against_counting():
    time, count = np.array([3.0, 1.0, NAN, 7.0, 3.0, 4.5]), np.array([2, 1, 0, 3, 1, 3])
    x, t, p = np.sort(np.repeat(time, count)), np.array([0.0, 1.0, 3.0, 5.0, 7.0, 8.0]), np.arange(11) / 10

    @jax.jit
    def compute(sample):
        return (
            ageing.mean_residual_life(sample, t),
            ageing.mean_inactivity_time(sample, t),
            ageing.quantile_residual_life(sample, np.array([[0.0], [3.0], [7.0]]), p),
            ageing.lorenz(sample, np.append(p, 0.15)),
            ageing.zenga(sample, p),
            ageing.gini(sample),
        )

    life, idle, quantiles, lorenz, zenga, gini = compute(Sample.from_times(time, count=count))
    close(life, [np.mean(x[x > age] - age) for age in t[:4]] + [0.0, NAN])
    close(idle, [NAN] + [np.mean(age - x[x <= age]) for age in t[1:]])
    close(quantiles, [[1.0, *x], [1.5] * 6 + [4.0] * 5, [NAN] * 11])
    close(lorenz, np.array([0.0, *np.cumsum(x), 2.5]) / x.sum())
    close(zenga[1:-1], [1 - x[:i].mean() / x[i:].mean() for i in range(1, 10)])
    close(gini, np.abs(x[:, None] - x).mean() / (2 * x.mean()))


@pytest.mark.slow
def test_a_censored_member_of_a_batch_is_nan_and_leaves_the_others():
    def measures(event):
        sample = Sample.from_times([1.0, 2.0, 6.0], event)
        means = ageing.mean_residual_life(sample, 1.0), ageing.mean_inactivity_time(sample, 2.0)
        return jnp.stack([*means, ageing.quantile_residual_life(sample, 1.0, 0.5), ageing.lorenz(sample, 2 / 3)])

    close(jax.jit(jax.vmap(measures))(np.array([[1, 1, 1], [1, 1, 0]])), [[3.0, 0.5, 1.0, 1 / 3], [NAN] * 4])


def test_the_gini_index_of_a_weibull():
    close(jax.jit(ageing.gini)(Weibull(3.0, 2.0)), 1 - 2 ** (-1 / 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ageing.gini(Normal(0.0, 1.0)), "not negative"),
        (lambda: ageing.lorenz(Sample.from_times([1.0, 2.0], [1, 0]), 0.5), "complete data"),
        (lambda: ageing.mean_residual_life(Sample.from_times([1.0, 2.0], entry=[0.5, 0.5]), 0.5), "complete data"),
        (lambda: ageing.gini(Sample.from_times(np.ones((2, 3)))), "one sample"),
        (lambda: ageing.mean_residual_life(Weibull, 1.0), "not the class"),
        (lambda: ageing.reversed_hazard([1.0, 2.0], 1.0), "needs a law"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
