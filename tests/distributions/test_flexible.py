"""Splines, the piecewise exponential law, the signed Gompertz law and discrete lives."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_edge, check_law
from scipy import interpolate, optimize, special, stats

from jaxrel import Sample, Weibull, fit, fit_many, regression
from jaxrel import distributions as laws
from jaxrel.inference import FitWarning, Status, fit_groups, goodness_of_fit, log_likelihood, rank_families

KNOTS, BREAKS = [1.0, 4.0, 9.0, 30.0], [2.0, 5.0]
RANDOM = np.random.default_rng(5)
X = RANDOM.normal(size=120)
LIVES = 8 * RANDOM.weibull(1.3, 120) * np.exp(0.4 * X)
TIME, EVENT = np.minimum(LIVES, 14.0), LIVES <= 14.0


def spline_sf(t, *values):
    """Royston and Parmar's own basis, with its coefficients solved from the values at the knots."""
    first, *inner, last = knots = [mp.log(knot) for knot in KNOTS]

    def basis(x):
        def cube(knot):
            return max(x - knot, 0) ** 3

        shares = [(last - knot) / (last - first) for knot in inner]
        return [1, x, *(cube(k) - s * cube(first) - (1 - s) * cube(last) for k, s in zip(inner, shares, strict=True))]

    return mp.exp(-mp.exp(mp.fdot(basis(mp.log(t)), mp.lu_solve([basis(knot) for knot in knots], values))))


def piecewise_sf(t, *rates):
    edges = zip(rates, [0, *BREAKS], [*BREAKS, mp.inf], strict=True)
    return mp.exp(-sum(rate * max(min(t, end) - start, 0) for rate, start, end in edges))


def gompertz_sf(t, rate, slope):
    return mp.exp(-rate * (mp.expm1(slope * t) / slope if slope else t))


def moments(sf, params, cuts):
    mean, half = (mp.quad(lambda t, k=k: t**k * sf(t, *params), [0, *cuts]) for k in (0, 1))
    return {"mean": mean, "var": 2 * half - mean**2}


CONTRACTS = {
    "spline": (lambda *y: laws.SplineHazard(KNOTS, jnp.stack(y)), (-3.0, -1.2, -0.6, 1.5), spline_sf, None),
    "piecewise": (
        lambda *r: laws.PiecewiseExponential(BREAKS, jnp.stack(r)),
        (0.1, 0.15, 0.7),
        piecewise_sf,
        [2, 5, 99],
    ),
    "gompertz": (laws.SignedGompertz, (0.3, 0.0), gompertz_sf, [10, 200]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRACTS)
def test_contract(name):
    make, params, sf, cuts = CONTRACTS[name]
    check_law(make, params, sf, depth=30, **moments(sf, params, cuts) if cuts else {})


@pytest.mark.slow
def test_a_rate_of_zero():
    def make(x):
        return laws.PiecewiseExponential(BREAKS, jnp.stack([x, 0.3, 0.7]))

    def mean(x):
        return mp.quad(lambda t: piecewise_sf(t, x, 0.3, 0.7), BREAKS) + piecewise_sf(5, x, 0.3, 0.7) / 0.7 + 2 - 2 * x

    check_edge(make, [0], lambda t, x: piecewise_sf(t, x, 0.3, 0.7), [1.0, 3.0], mean=mean)
    law = laws.PiecewiseExponential(BREAKS, [0.0, 0.3, 0.0])
    np.testing.assert_allclose([*law.ppf(np.array([0.1, 0.6])), law.mean()], [2 - np.log(0.9) / 0.3, np.inf, np.inf])


@pytest.mark.slow
def test_a_falling_gompertz_hazard_leaves_survivors():
    law, p = laws.SignedGompertz(0.1, -0.2), np.array([1e-12, 0.39, 0.4])
    np.testing.assert_allclose(law.ppf(p), [*(-5 * np.log1p(2 * np.log1p(-p[:2]))), np.inf])
    assert np.isinf(law.sample(jax.random.key(0), (4000,))).mean() == pytest.approx(np.exp(-0.5), abs=0.025)
    assert laws.SignedGompertz(0.1, -1e-6).mean() == np.inf


def test_a_spline_fit_in_any_unit():
    knots = np.exp(np.quantile(np.log(TIME[EVENT]), [0, 1 / 3, 2 / 3, 1]))

    def loss(values):
        spline, x = interpolate.CubicSpline(np.log(knots), values, bc_type="natural"), np.log(TIME)
        slope = spline(inside := np.minimum(x, np.log(knots[-1])), 1)
        height = spline(inside) + slope * (x - inside)
        return np.exp(height).sum() - (height + np.log(np.abs(slope)) - x)[EVENT].sum()

    best = optimize.minimize(loss, np.log(knots / 8), method="BFGS", jac="3-point")
    for unit in (1.0, 1e9):
        sample = Sample.from_times(TIME * unit, EVENT)
        result = fit(laws.SplineHazard.from_sample(sample), sample)
        np.testing.assert_allclose(result.model.knots, knots * unit)
        np.testing.assert_allclose(result.model.log_cumhazard, best.x, atol=1e-5)
        np.testing.assert_allclose(result.loglik + EVENT.sum() * np.log(unit), -best.fun, rtol=1e-11)


@pytest.mark.slow
def test_a_spline_that_falls_is_never_used():
    values = [-3.0, -0.5, -0.45, 3.0]  # they rise, but the spline through them does not
    assert interpolate.CubicSpline(np.log(KNOTS), values, bc_type="natural")(np.log(5.5), 1) < 0
    with pytest.raises(ValueError, match="stops rising between the knots 4 and 9"):
        laws.SplineHazard(KNOTS, values)
    assert np.isnan(jax.jit(lambda y: laws.SplineHazard(KNOTS, y).sf(0.5))(jnp.array(values)))
    sample = Sample.from_times(np.append(np.linspace(1, 2.5, 20), np.linspace(15, 30, 20)))
    with pytest.warns(FitWarning, match="cumulative hazard falls at some ages"):
        assert fit(laws.SplineHazard(KNOTS), sample, max_steps=60).status == Status.NEGATIVE_HAZARD


def test_piecewise_rates_are_failures_over_exposure():
    sample = Sample.from_times([1.0, 2.0, 6.0, 7.0, 9.0], [1, 1, 1, 1, 0], entry=[0, 0, 3, 0, 0])
    with pytest.warns(FitWarning, match="on the edge"):
        result = fit(laws.PiecewiseExponential(BREAKS), sample)
    np.testing.assert_allclose(result.model.rates, [2 / 7, 0, 2 / 7], atol=1e-12)
    with pytest.warns(FitWarning, match="no unit was observed on some piece"):
        assert fit(laws.PiecewiseExponential([2.0, 9.0]), sample).status == Status.NO_EXPOSURE
    np.testing.assert_allclose(laws.PiecewiseExponential.from_sample(sample, 2).breaks, [np.sqrt(12)])


@pytest.mark.slow
def test_geometric_as_in_scipy():
    law, reference, k = laws.Geometric(0.03), stats.geom(0.03), np.array([0, 1, 2.5, 7, 900])
    np.testing.assert_allclose(
        [law.pmf(k), law.sf(k), law.hazard(k)], [reference.pmf(k), reference.sf(k // 1), 0.03 * (reference.pmf(k) > 0)]
    )
    # An exact row is a mass; censoring and entry at k mean that demand k was survived.
    sample = Sample.from_intervals([4, 6, 2, -np.inf], [4, np.inf, 5, 3], entry=[1, 0, 0, -np.inf])
    expected = [reference.pmf(3), reference.sf(6), reference.pmf([3, 4, 5]).sum(), reference.cdf(3)]
    np.testing.assert_allclose(log_likelihood(law, sample, pointwise=True), np.log(expected))
    result = fit(laws.Geometric, Sample.from_times(np.ceil(TIME), EVENT))
    np.testing.assert_allclose(result.model.p, EVENT.sum() / np.ceil(TIME).sum())


@pytest.mark.slow
def test_discrete_quantiles_and_draws():
    law, k = laws.DiscreteWeibull(0.8, 9.0), np.arange(1.0, 300)
    np.testing.assert_array_equal([law.ppf(law.cdf(k)), law.ppf(law.cdf(k) + 1e-12) - 1, law.isf(law.sf(k))], [k] * 3)
    counts = np.bincount(np.minimum(law.sample(jax.random.key(0), (3000,)), 20).astype(int))
    chances = -np.diff(np.append(np.exp(-((np.arange(20) / 9) ** 0.8)), 0))
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], 3000 * chances).pvalue > 1e-3


@pytest.mark.slow
def test_discrete_moments_of_short_long_and_heavy_tails():
    both = jax.jit(
        lambda *params: (laws.Discrete(laws.Lomax(*params)).mean(), laws.Discrete(laws.Lomax(*params)).var())
    )
    for shape, scale in [(30.0, 2.0), (5.0, 1e4), (2.02, 1e3), (1.01, 1.0), (0.9, 2.0)]:
        mean = scale**shape * special.zeta(shape, scale) if shape > 1 else np.inf
        var = np.inf
        if shape > 2:
            excess = scale**shape * special.zeta(shape, scale + 1)  # of the mean over 1
            var = 2 * scale**shape * special.zeta(shape - 1, scale + 1) - (2 * scale + 1) * excess - excess**2
        np.testing.assert_allclose(both(shape, scale), [mean, var], rtol=1e-9)


def weibull_sf(t, shape, scale):
    return np.exp(-((t / scale) ** shape))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sf", "start"),
    [
        (laws.SignedGompertz, lambda t, rate, slope: np.exp(-rate * np.expm1(slope * t) / slope), [0.1, 0.01]),
        (laws.Discrete(Weibull(9.0, 1e-3)), weibull_sf, [1.0, 8.0]),
    ],
)
def test_batches_with_every_kind_of_row(model, sf, start):
    upper = np.where(EVENT, np.ceil(TIME), np.inf)
    lower = np.where(EVENT, np.maximum(upper - 2, 0), 14.0)
    entry = np.where(X > 0, lower // 2, 0.0)

    def loss(params):
        return -np.log((sf(lower, *params) - sf(np.minimum(upper, 1e3), *params) * EVENT) / sf(entry, *params)).sum()

    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    sample = Sample.from_intervals(
        np.where(lower > 0, lower, -np.inf), upper, entry=np.where(entry > 0, entry, -np.inf)
    )
    results = fit_many(model, [sample, Sample.from_times([3.0, 4.0], [0, 0])])
    assert results.status.tolist() == [Status.CONVERGED, Status.NO_FAILURES]
    np.testing.assert_allclose(list(results[0].params.values()), best.x, rtol=1e-5)


@pytest.mark.slow
def test_in_regressions():
    def fitted(form, law, time=TIME):
        return fit(form(law, ["x"]), regression.CovariateSample.from_sample(Sample.from_times(time, EVENT), {"x": X}))

    # Two knots make a Weibull law, and a discrete life is one that is known to an interval.
    weibull, spline = (fitted(regression.ProportionalHazards, law) for law in (Weibull, laws.SplineHazard([2.0, 9.0])))
    np.testing.assert_allclose(spline.params["coefficients.x"], weibull.params["coefficients.x"])
    k = np.ceil(TIME)
    intervals = Sample.from_intervals(k - EVENT, np.where(EVENT, k, np.inf))
    grouped = fit(
        regression.AcceleratedFailureTime(Weibull, ["x"]), regression.CovariateSample.from_sample(intervals, {"x": X})
    )
    np.testing.assert_allclose(
        fitted(regression.AcceleratedFailureTime, laws.DiscreteWeibull, k).loglik, grouped.loglik
    )
    with pytest.raises(ValueError, match="use ProportionalHazards"):
        fitted(regression.AcceleratedFailureTime, laws.PiecewiseExponential(BREAKS))


def demands():
    return Sample.from_times(np.ceil(TIME), EVENT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: laws.SplineHazard([0.0, 1.0]), "rise from above 0"),
        (lambda: laws.SplineHazard(4), "a list of 2 or more ages"),
        (lambda: laws.PiecewiseExponential(BREAKS, [1.0, 2.0]), "must have 3 values"),
        (lambda: laws.SplineHazard.from_sample(Sample.from_times([1.0, 1.0, 1.0, 1.0, 2.0])), "too few distinct"),
        (lambda: fit(laws.Geometric, Sample.from_times([1.0, 2.5])), "row 1: .* 2.5 is not a whole number"),
        (lambda: fit(laws.DiscreteWeibull, Sample.from_times([0.0, 2.0])), "row 0: .* is below 1"),
        (lambda: fit(laws.Geometric, Sample.from_times([1.0, 2.0], entry=[0, 2])), "row 1: .* is at its entry"),
        (lambda: laws.Cured(laws.Geometric(0.1), 0.2).pdf(1.0), "apply Discrete last"),
        (lambda: rank_families([laws.Geometric, laws.Exponential], demands()), "cannot be compared"),
        (lambda: fit_groups([laws.Geometric, Weibull], demands(), X > 0), "cannot be compared"),
        (lambda: goodness_of_fit(laws.Geometric(0.1), demands()), "for continuous laws"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
