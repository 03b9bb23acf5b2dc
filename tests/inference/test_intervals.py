import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from scipy import optimize, special, stats

from jaxrel import Exponential, FitWarning, Normal, Sample, Weibull, fit, maximize
from jaxrel.data import Complete

LIVES = np.random.default_rng(3).exponential(0.01, 25)
MEAN, Z = LIVES.mean(), stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def exponential():
    return fit(Exponential, Sample.from_times(LIVES))


def test_delta_intervals_respect_the_range_of_each_quantity(exponential):
    found = exponential.estimate(lambda law: {"life": law.mean(), "log": jnp.log(law.scale), "sf": law.sf(0.03)})
    sides, sf = np.array([-Z, Z]) / 5, np.exp(-0.03 / MEAN)
    expected = {
        "life": MEAN * np.exp(sides),
        "log": np.log(MEAN) + sides,
        "sf": special.expit(special.logit(sf) + sides * 0.03 / MEAN / (1 - sf)),
    }
    for name, ends in expected.items():
        np.testing.assert_allclose([found.lower[name], found.upper[name]], ends, rtol=1e-6)
    assert found.stderr["life"] == pytest.approx(MEAN / 5)
    assert exponential.intervals()["scale"].lower == pytest.approx(expected["life"][0])
    plain = exponential.estimate(lambda law: law.mean(), bounds=(-np.inf, np.inf))
    assert plain.upper == pytest.approx(MEAN * (1 + Z / 5))
    assert "95% lower" in str(found)


def test_an_estimate_never_reuses_a_stale_value(exponential):
    def reliability(law):
        return law.sf(age)

    for age in (0.01, 0.02):
        assert exponential.estimate(reliability).value == pytest.approx(np.exp(-age / MEAN))


def test_profile_interval_of_a_quantile_against_nested_searches():
    lives = 50 * np.random.default_rng(4).weibull(2, 12)
    result = fit(Weibull, Sample.from_times(lives))

    def excess(b10):
        def loss(shape):
            return -stats.weibull_min.logpdf(lives, shape, scale=b10 / (-np.log(0.9)) ** (1 / shape)).sum()

        return optimize.minimize_scalar(loss, bounds=(0.2, 12), options={"xatol": 1e-9}).fun + result.loglik - Z**2 / 2

    found = result.estimate(lambda law: law.ppf(0.1), method="profile")
    expected = optimize.brentq(excess, 1, found.value), optimize.brentq(excess, found.value, 60)
    np.testing.assert_allclose([found.lower, found.upper], expected, rtol=1e-7)


@pytest.mark.slow
def test_a_profile_that_never_falls_has_an_open_end():
    result = maximize(lambda x: jnp.where(x < 0, -(x**2) / 2, -jnp.tanh(x**2 / 2)), 0.3)
    found = result.estimate(lambda x: x, method="profile")
    np.testing.assert_allclose([found.lower, found.upper], [-Z, np.inf], rtol=1e-7)


@pytest.mark.slow
def test_a_profile_interval_from_the_edge_of_an_ordering():
    with pytest.warns(FitWarning, match="edge"):
        result = maximize(lambda p: -((p[0] - 1) ** 2 + p[1] ** 2) / 2, [0.0, 1.0], ordered=[["[0]", "[1]"]])
    found = result.estimate(lambda p: p[1] - p[0], method="profile")
    np.testing.assert_allclose([found.lower, found.upper], [0, np.sqrt(1 + 2 * Z**2) - 1], atol=1e-7)


def test_parametric_bootstrap_has_the_exact_law_of_the_mean(exponential):
    options = {"key": jax.random.key(5), "replicates": 20_000, "scheme": Complete(25)}
    found = exponential.estimate(lambda law: law.scale, method="bootstrap", **options)
    exact = stats.gamma(25, scale=MEAN / 25)
    np.testing.assert_allclose(
        [found.lower, found.upper, found.stderr], [*exact.interval(0.95), exact.std()], rtol=0.015
    )


@pytest.mark.parametrize("count", [None, pytest.param(np.arange(25) * 1000, marks=pytest.mark.slow)])
def test_resampling_has_the_known_spread_of_a_mean(count):
    units = LIVES if count is None else np.repeat(LIVES, count)
    result = fit(Normal, Sample.from_times(LIVES, count=count))
    found = result.estimate(lambda law: law.mu, method="bootstrap", key=jax.random.key(6), replicates=10_000)
    assert found.stderr == pytest.approx(units.std() / np.sqrt(len(units)), rel=0.025)
    assert found.missing == 0


@pytest.mark.slow
def test_one_scheme_is_run_for_each_of_several_laws():
    laws, samples = dict.fromkeys("ab", Exponential), dict.fromkeys("ab", Sample.from_times(LIVES))
    found = fit(laws, samples).estimate(
        lambda laws: laws["a"].scale - laws["b"].scale, method="bootstrap", scheme=Complete(25), replicates=4000
    )
    assert found.stderr == pytest.approx(2**0.5 * MEAN / 5, rel=0.05)


@pytest.mark.slow
def test_refits_without_an_estimate_are_counted():
    result = fit(Exponential, Sample.from_times([1.0, 2.0, 3.0], [1, 0, 0]))
    with pytest.warns(FitWarning, match="refits gave no estimate"):
        found = result.estimate(lambda law: law.scale, method="bootstrap", replicates=10_000)
    assert found.missing / 10_000 == pytest.approx((2 / 3) ** 3, abs=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"level": 95}, "between 0 and 1"), ({"method": "boostrap"}, "did you mean"), ({"scheme": Complete(2)}, "is for")],
)
def test_bad_requests_are_named(exponential, options, message):
    with pytest.raises(ValueError, match=message):
        exponential.estimate(lambda law: law.scale, **options)


@pytest.mark.slow
def test_a_profile_interval_reaches_a_jump_to_infinity():
    result = fit(Exponential, Sample.from_times(np.arange(1.0, 20.0)))
    # The plain interval of the scale is 6.6 to 16.3.
    found = result.estimate(
        lambda law: jnp.where(law.scale < jnp.array([16.0, 17.0]), law.scale, jnp.inf), method="profile"
    )
    drop = 19 * (np.log(found.upper[1] / 10) + 10 / found.upper[1] - 1)
    np.testing.assert_allclose([found.upper[0], drop], [np.inf, 1.959964**2 / 2], rtol=1e-6)


def test_a_profile_interval_calls_the_function_in_few_places(exponential):
    # Each place is compiled separately. Only the function has an arctangent.
    traced = jax.make_jaxpr(lambda: exponential.estimate(lambda law: jnp.arctan(law.scale), method="profile"))()

    def places(jaxpr):
        inner = (places(part) for equation in jaxpr.eqns for part in core.jaxprs_in_params(equation.params))
        return sum(inner) + sum(equation.primitive.name == "atan" for equation in jaxpr.eqns)

    assert places(traced.jaxpr) == 3


def test_an_estimate_compiled_quickly_still_works_inside_transformations(exponential, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)

    def stderr(factor):
        return exponential.estimate(lambda law: factor * law.scale).stderr

    found = [stderr(1.0), jax.jit(lambda: stderr(1.0))(), jax.grad(stderr)(2.0)]
    np.testing.assert_allclose(found, MEAN / 5, rtol=1e-9)


@pytest.mark.slow
def test_a_profile_interval_of_a_quantity_that_is_flat_or_infinite_at_the_estimate():
    result = maximize(lambda x: -(x**2) / 2, 0.3)  # x is within Z of 0

    def quantities(x):
        age = jnp.where(x > 1, 1 / jnp.where(x > 1, x - 1, 1.0), jnp.inf)
        return jnp.stack([age, jnp.maximum(x - 1, 0.0), jnp.where(x > 3, x, jnp.inf), 0 * x + 7, x**3])

    found = result.estimate(quantities, method="profile")
    np.testing.assert_allclose(found.lower, [1 / (Z - 1), 0, np.inf, 7, -(Z**3)], rtol=1e-7)
    np.testing.assert_allclose(found.upper, [np.inf, Z - 1, np.inf, 7, Z**3], rtol=1e-7)


@pytest.mark.slow
def test_a_quantity_that_moves_in_steps_gets_no_profile_interval(exponential):
    with pytest.warns(FitWarning, match="not finite and smooth"):
        found = exponential.estimate(lambda law: jnp.ceil(1000 * law.scale), method="profile")
    assert np.isnan([found.lower, found.upper]).all()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_profile_limit_passes_a_local_extreme(size):
    # The region is a ball of radius Z. The quantity rises from the centre one way, but is greatest the other way.
    result = maximize(lambda x: -jnp.sum(x**2) / 2, jnp.full(size, 0.3))
    axis = np.array([1.0, 2.0, -0.5])[:size] / np.linalg.norm([1.0, 2.0, -0.5][:size])
    found = result.estimate(lambda x: x @ axis / 4 + jnp.maximum(-x @ axis - 1, 0.0) ** 2 * 2, method="profile")
    assert found.upper == pytest.approx(2 * (Z - 1) ** 2 - Z / 4, rel=1e-7)
    assert found.lower == pytest.approx(-1 / 4 - 1 / 128, rel=1e-4)  # at x @ axis = -17 / 16, inside the region
