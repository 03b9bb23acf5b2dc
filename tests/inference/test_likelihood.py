import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, LogLogistic, LogNormal, Normal, Sample, Weibull, log_likelihood
from jaxrel.inference._likelihood import Likelihood

inf, nan = np.inf, np.nan


def test_every_kind_of_row_against_scipy():
    rows = [  # lower, upper, count, entry, cutoff
        (2, 2, 1, -inf, inf),
        (3, inf, 4, 1, inf),
        (-inf, 1, 2, -inf, inf),
        (-inf, 4, 1, 2, inf),
        (0, 5, 3, -inf, 9),
        (1, inf, 1, 0.5, 6),
        (0, inf, 7, -inf, inf),
        (nan, nan, 0, nan, nan),
    ]
    lower, upper, count, entry, cutoff = np.array(rows).T
    sample = Sample.from_intervals(lower, upper, count, entry, cutoff=cutoff)

    def expected(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        cdf, sf = law.cdf, law.sf
        terms = [law.pdf(2), (sf(3) / sf(1)) ** 4, cdf(1) ** 2, 1 - sf(4) / sf(2), (cdf(5) / cdf(9)) ** 3]
        return np.log([*terms, (cdf(6) - cdf(1)) / (cdf(6) - cdf(0.5))]).sum()

    value, gradient = jax.jit(jax.value_and_grad(log_likelihood))(Weibull(0.8, 3.0), sample)
    assert value == pytest.approx(expected(0.8, 3), rel=1e-13)
    assert gradient.shape == pytest.approx((expected(0.8 + 1e-6, 3) - expected(0.8 - 1e-6, 3)) / 2e-6, rel=1e-7)
    assert gradient.scale == pytest.approx((expected(0.8, 3 + 1e-6) - expected(0.8, 3 - 1e-6)) / 2e-6, rel=1e-7)


@pytest.mark.parametrize(
    "family",
    [
        Weibull,
        *(pytest.param(family, marks=pytest.mark.slow) for family in (Exponential, LogNormal, LogLogistic, Normal)),
    ],
)
def test_the_quick_form_of_a_search_has_the_same_derivatives(family):
    sample = Sample.from_intervals(
        [2, 3, -inf, 0, 5, nan], [2, inf, 1, inf, 5, nan], [1, 4, 2, 3, 2, 0], [-inf, 1, -inf, 0, 4, nan]
    )

    def expand(likelihood):
        def fn(theta):
            return likelihood(family(*theta))

        theta = jnp.array([1.4, 2.5][: len(family.parameter_names())])
        return jnp.concatenate([fn(theta)[None], jax.jacfwd(fn)(theta), jax.jacfwd(jax.jacfwd(fn))(theta).ravel()])

    found, expected = jax.jit(lambda one: (expand(one.for_search()), expand(one)))(Likelihood(sample))
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("law", "sample", "error", "message"),
    [
        (Weibull, Sample.from_times([1.0]), TypeError, "not the family itself"),
        (Exponential(1.0), [1.0], TypeError, "expected a Sample"),
        ({"a": Exponential(1.0)}, {"b": Sample.from_times([1.0])}, ValueError, "same names"),
        (Exponential(1.0), Sample.from_times([1.0], cause=[0]), ValueError, "records causes"),
    ],
)
def test_mismatches_are_named(law, sample, error, message):
    with pytest.raises(error, match=message):
        log_likelihood(law, sample)
