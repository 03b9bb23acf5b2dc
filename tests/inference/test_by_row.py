"""Log-likelihoods by row, laws with a value for each row, and data as rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Distribution, Exponential, Sample, Weibull, log_likelihood, positive
from jaxrel import distributions as laws
from jaxrel.regression import (
    AcceleratedFailureTime,
    ClusteredSample,
    CovariateSample,
    DegradationPaths,
    EventHistories,
    PowerLawProcess,
    RandomIntercepts,
    WienerProcess,
)

LOWER, UPPER = np.array([3.0, 5.0, 2.0, -np.inf, 0.7]), np.array([3.0, np.inf, 6.0, 4.0, 0.7])
COUNT, ENTRY = np.array([1.0, 2.0, 4.0, 3.0, 1.0]), np.array([-np.inf, 1.0, 0.5, -np.inf, -np.inf])
MIXED = Sample.from_intervals(LOWER, UPPER, count=COUNT, entry=ENTRY)
SCALES = np.array([2.0, 9.0, 4.0, 5.0, 1.0])


def by_scipy(pdf, sf):
    return COUNT * np.log(np.where(LOWER == UPPER, pdf(LOWER), sf(LOWER) - sf(UPPER)) / sf(ENTRY))


def test_each_row_has_its_own_law():
    own = stats.weibull_min(1.5, scale=SCALES)
    with np.errstate(invalid="ignore"):
        expected = by_scipy(own.pdf, own.sf)
    np.testing.assert_allclose(log_likelihood(Weibull(1.5, SCALES), MIXED, pointwise=True), expected, rtol=1e-12)
    np.testing.assert_allclose(log_likelihood(Weibull(1.5, SCALES), MIXED), expected.sum(), rtol=1e-12)


@pytest.mark.parametrize("parts", [2, pytest.param(5, marks=pytest.mark.slow)])  # five: as many as there are rows
def test_a_mixture_has_weights_by_row(parts):
    weights, means = np.random.default_rng(0).dirichlet(np.ones(parts), 5), np.arange(1.0, parts + 1)
    for shares in (weights, weights[0]):
        law = laws.Mixture([Exponential(mean * SCALES) for mean in means], shares)
        own = stats.expon(scale=means * SCALES[:, None])
        expected = by_scipy(*(lambda t, f=f, w=shares: (w * f(t[:, None])).sum(1) for f in (own.pdf, own.sf)))
        np.testing.assert_allclose(log_likelihood(law, MIXED, pointwise=True), expected, rtol=1e-12)
        np.testing.assert_allclose(law.mean(), (shares * own.mean()).sum(1), rtol=1e-12)


class Polynomial(Distribution):
    scale: jax.Array = positive()
    terms: jax.Array = positive()

    def logsf(self, t):
        return -jnp.polyval(jnp.append(self.terms, 0.0), t / self.scale)


BY_ROW = {
    "threshold": lambda x: laws.Shifted(Weibull(0.8, 2.0), np.array([2.9, 4.0, 5.0, 3.5, 0.1]) * x / SCALES),
    "overflow": lambda x: Weibull(400.0, x * np.array([3.0, 6.0, 4.0, 4.0, 0.7]) / SCALES),
    "gamma": lambda x: laws.Gamma(x, 2.0),
    "cured": lambda x: laws.Cured(Weibull(1.5, x), x / 10),
    "competing": lambda x: laws.CompetingRisks(Weibull(1.5, x), Exponential(3.0)),
    "truncated": lambda x: laws.Truncated(Weibull(1.5, x), 0.1, 30.0),
    "a vector as long as the sample": lambda x: Polynomial(5 * x, np.arange(1.0, 6.0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_ROW)
def test_no_row_spoils_the_gradient_of_another(name):
    def row(x, place):
        return log_likelihood(one_of(BY_ROW[name](x), place), MIXED[place])

    def one_of(law, place):
        if isinstance(law, Polynomial):
            return Polynomial(law.scale[place], law.terms)
        return jax.tree.map(lambda leaf: leaf[place] if np.ndim(leaf) else leaf, law)

    each = jax.jit(jax.vmap(jax.value_and_grad(row), (None, 0)))(SCALES, jnp.arange(5))
    value, slope = jax.jit(jax.value_and_grad(lambda x: log_likelihood(BY_ROW[name](x), MIXED)))(SCALES)
    assert np.isfinite(slope).all()
    np.testing.assert_allclose(value, each[0].sum(), rtol=1e-10)
    np.testing.assert_allclose(slope, each[1].sum(0), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("pointwise", [False, True])
@pytest.mark.parametrize(
    ("law", "sample"),
    [
        (Weibull(1.5, SCALES[:, None]), MIXED),
        (Weibull(SCALES, SCALES[:, None]), MIXED),
        (Weibull(1.5, SCALES[:3]), MIXED),
        (Weibull(1.5, SCALES), MIXED[0]),
        (Weibull(1.5, SCALES), Sample.from_times(SCALES[:, None])),
        (laws.Mixture([Exponential(1.0), Exponential(2.0)], np.full((5, 1, 2), 0.5)), MIXED),
    ],
)
def test_shapes_that_pair_every_law_with_every_row_raise(law, sample, pointwise):
    with pytest.raises(ValueError, match="do not pair off with rows"):
        jax.eval_shape(lambda law: log_likelihood(law, sample, pointwise=pointwise), law)


def test_a_grid_of_laws_has_sums_but_no_terms():
    grid, sample = Exponential(np.array([[1.0], [2.0]])), Sample.from_times([1.0, 2.0, 3.0])
    np.testing.assert_allclose(log_likelihood(grid, sample), [-6, -3 - 3 * np.log(2)])
    np.testing.assert_allclose(
        Exponential([1.0, 2.0]).log_interval(1.0, 2.0), np.log(np.exp([-1, -0.5]) - np.exp([-2, -1]))
    )
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        log_likelihood(grid, sample, pointwise=True)


def test_terms_of_batches_and_of_several_laws():
    batch = Sample.stack([Sample.from_times([1.0, 2.0]), Sample.from_times([3.0])])
    found = log_likelihood(
        {"b": Exponential(1.0), "a": Exponential([1.0, 0.5])}, {"a": batch, "b": batch[0]}, pointwise=True
    )
    np.testing.assert_allclose(found["a"], [[-1, np.log(2) - 4], [-3, 0]])
    np.testing.assert_allclose(found["b"], [-1, -2])


def kinds_of_data():
    rng = np.random.default_rng(0)
    lives = Sample.from_times(rng.exponential(size=9), rng.random(9) < 0.7)
    rows, model = (
        CovariateSample.from_sample(lives, {"x": rng.normal(size=9)}),
        AcceleratedFailureTime(Weibull, {"x": 0.3}),
    )
    return {
        "covariates": (model, rows),
        "clusters": (RandomIntercepts(model, 0.5), ClusteredSample.from_sample(rows, list("cabcabbbc"))),
        "histories": (
            PowerLawProcess(1.3, 2.0),
            EventHistories.from_rows(unit=list("cabcab"), time=[1, 2, 3, 4, 5, 6]),
        ),
        "paths": (WienerProcess(1.0, 0.5), DegradationPaths.from_arrays([0, 1, 2], rng.random((3, 3)).cumsum(1))),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["covariates", "clusters", "histories", "paths"])
def test_a_term_is_the_likelihood_of_that_unit_alone(kind):
    model, data = kinds_of_data()[kind]
    terms, total = log_likelihood(model, data, pointwise=True), jax.jit(log_likelihood)
    assert terms.shape == (len(data),)
    np.testing.assert_allclose(terms, [total(model, unit) for unit in data], rtol=1e-9)
    np.testing.assert_allclose(
        log_likelihood(model, data[[2, 0, 2]], pointwise=True), terms[np.array([2, 0, 2])], rtol=1e-9
    )
    batch = type(data).stack([data[:2], data])
    np.testing.assert_allclose(log_likelihood(model, batch, pointwise=True)[1], terms, rtol=1e-9)
    np.testing.assert_allclose(total(model, batch[0]), terms[:2].sum(), rtol=1e-9)
    assert len(batch) == 2
    with pytest.raises(IndexError):
        data[len(data)]


def test_samples_are_sequences_of_rows():
    assert (len(MIXED), len(MIXED[1:3]), len(MIXED[COUNT > 1]), len(list(MIXED))) == (5, 2, 3, 5)
    np.testing.assert_array_equal(MIXED[[-1, 0]].lower, [0.7, 3.0])
    with pytest.raises(IndexError):
        MIXED[np.array([1, 5])]
    assert np.isnan(jax.jit(lambda rows: log_likelihood(Exponential(1.0), MIXED[rows]))(np.array([1, 5])))
    batch = Sample.stack([MIXED, MIXED])
    assert (len(batch), batch[1].rows, batch[:, :2].lower.shape, batch[1, 2].rows) == (2, 5, (2, 2), 1)


def test_columns_build_the_sample_again():
    timed = Sample.from_times([4.0, 2.0, 7.0], [1, 1, 0], count=[1, 2, 3], cause=[1, -1, -1])
    partly = Sample.from_times([4.0, 2.0], cause=[[1, 0, 1], [0, 1, 0]])
    for sample, build in [(timed, Sample.from_times), (partly, Sample.from_times), (MIXED, Sample.from_intervals)]:
        jax.tree.map(np.testing.assert_array_equal, build(**sample.columns()), sample)
    np.testing.assert_array_equal(MIXED.time, [3, 5, np.nan, np.nan, 0.7])
    assert list(CovariateSample.from_sample(partly, {"x": [1, 2]}).columns()) == ["time", "event", "cause", "x"]
    with pytest.raises(ValueError, match="the covariate time has the name of another column"):
        CovariateSample.from_sample(partly, {"time": [1, 2]}).columns()
