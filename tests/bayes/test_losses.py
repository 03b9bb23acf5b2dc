"""Estimates and intervals against the closed forms of a gamma posterior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel import FitWarning
from jaxrel.bayes import Posterior
from jaxrel.bayes._result import with_verdict
from jaxrel.bayes._target import Target

EXACT = stats.gamma(6, scale=1 / 4)
TARGET = Target.of_function(lambda rate: 0.0, 1.0, lambda rate: 0.0, {})
POINTS = 4000


@pytest.fixture(scope="module")
def nodes():
    """A trapezoid rule in the log of the rate, in no order."""
    rate = np.random.default_rng(0).permutation(np.geomspace(1e-4, 20, POINTS))
    return Posterior._of(TARGET, rate[:, None], method="quadrature", log_weights=EXACT.logpdf(rate) + np.log(rate))


@pytest.fixture(scope="module")
def draws():
    return Posterior._of(TARGET, EXACT.ppf((np.arange(POINTS) + 0.5) / POINTS)[:, None], method="nuts")


@pytest.mark.parametrize(
    ("loss", "expected", "rtol"),
    [
        ("squared", 6 / 4, 1e-10),
        ("absolute", EXACT.median(), 1e-5),
        (("linex", 2.0), 6 / 2 * np.log1p(2 / 4), 1e-10),
        (("linex", -1.0), -6 * np.log1p(-1 / 4), 1e-10),
        (("entropy", 1.5), special.poch(6, -1.5) ** (-1 / 1.5) / 4, 1e-10),
        ("scale_invariant", (6 - 2) / 4, 1e-10),
    ],
)
def test_losses_with_weights(nodes, loss, expected, rtol):
    found = nodes.estimate(lambda rate: rate, loss=loss)
    np.testing.assert_allclose([found.value, found.stderr], [expected, EXACT.std()], rtol=rtol)
    np.testing.assert_allclose([found.lower, found.upper], EXACT.ppf([0.025, 0.975]), rtol=1e-4)


def test_hpd_intervals_of_a_pytree_at_any_size(draws):
    below = optimize.brentq(lambda p: EXACT.pdf(EXACT.ppf(p)) - EXACT.pdf(EXACT.ppf(p + 0.9)), 1e-6, 0.09)
    found = draws.estimate(lambda rate: {"rate": rate * jnp.array([1.0, 1e-200, 1e200])}, level=0.9, interval="hpd")
    expected = np.outer([*EXACT.ppf([below, below + 0.9]), EXACT.std()], [1.0, 1e-200, 1e200])
    np.testing.assert_allclose([found.lower["rate"], found.upper["rate"], found.stderr["rate"]], expected, rtol=2e-3)


def test_doubtful_draws_are_counted_and_warned_of(draws):
    with pytest.warns(FitWarning, match="NaN on 50.0%"):
        found = draws.estimate(lambda rate: jnp.where(rate < EXACT.median(), rate, jnp.nan))
    assert found.missing == POINTS // 2
    np.testing.assert_allclose(found.upper, EXACT.ppf(0.975 / 2), rtol=1e-5)
    with pytest.warns(FitWarning, match="may be infinite"):
        draws.estimate(lambda rate: rate**-8)
    found = draws.estimate(lambda rate: jnp.where(rate < EXACT.ppf(0.9), rate, jnp.inf))
    assert found.value == found.upper == np.inf
    np.testing.assert_allclose(found.lower, EXACT.ppf(0.025), rtol=1e-4)


def test_a_batch_of_posteriors_is_summarised_member_by_member(draws):
    def member(factor):
        x = factor * draws.models[:, None]
        return with_verdict(Posterior._of(TARGET, x, method="nuts"), {"too large": factor > 2}, {})

    several = jax.jit(jax.vmap(member))(np.array([1.0, 2.0, 3.0]))
    assert several.message == "2 of 3 converged"
    np.testing.assert_allclose(several.estimate(lambda rate: rate).value, [1.5, 3.0, np.nan], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "linex"}, "needs one finite constant"),
        ({"loss": ("entropy", 0.0)}, "other than 0"),
        ({"loss": "square"}, "did you mean 'squared'"),
        ({"interval": "hdp"}, "no interval"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_choices_are_named(draws, options, message):
    with pytest.raises(ValueError, match=message):
        draws.estimate(lambda rate: rate, **options)
