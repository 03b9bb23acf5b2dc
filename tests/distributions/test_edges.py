"""Derivatives at the edge of a range: of a share or another closed parameter, and of time at an end of the support."""

import dataclasses
import inspect

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_edge, check_one_sided, slow_except
from numpy.testing import assert_allclose

from jaxrel import Distribution, Exponential, Sample, Weibull, ageing, log_likelihood, positive, systems
from jaxrel import distributions as laws
from jaxrel.numerics._parameters._constraints import Simplex
from jaxrel.systems import ColdStandby, System, parallel, series

inf = np.inf


def short():
    return Exponential(2.0)


def wearing():
    return Weibull(2.0, 3.0)


def s1(t):
    return mp.exp(-t / 2)


def s2(t):
    return mp.exp(-((t / 3) ** 2))


def pair(w):
    return jnp.stack([w, 1 - w])


def cured(t, f):
    return f + (1 - f) * s1(t)


# Each law as a function of one parameter, the edges of that, its reliability, and its mean where that is checked.
EDGES = {
    "Mixture": (
        lambda w: laws.Mixture([short(), wearing()], pair(w)),
        (0, 1),
        lambda t, w: w * s1(t) + (1 - w) * s2(t),
        lambda w: 2 * w + (1 - w) * 3 * mp.gamma(1.5),
    ),
    "Mixture of laws apart": (
        lambda w: laws.Mixture([laws.Shifted(short(), 1.0), wearing()], pair(w)),
        (1,),
        lambda t, w: w * s1(max(t - 1, 0)) + (1 - w) * s2(t),
        None,
    ),
    "Cured": (lambda f: laws.Cured(short(), f), (0, 1), cured, None),
    "PointMasses": (
        lambda w: laws.PointMasses(short(), [1.0], pair(w)),
        (0,),
        lambda t, w: w * (t < 1) + (1 - w) * s1(t),
        lambda w: w + 2 * (1 - w),
    ),
    "CompetingRisks of Cured": (
        lambda f: laws.CompetingRisks(laws.Cured(short(), f), wearing()),
        (0, 1),
        lambda t, f: cured(t, f) * s2(t),
        None,
    ),
    "System of Cured": (
        lambda f: System(parallel("a", "b"), {"a": laws.Cured(short(), f), "b": wearing()}),
        (0, 1),
        lambda t, f: 1 - (1 - cured(t, f)) * (1 - s2(t)),
        None,
    ),
    "MarshallOlkin of Cured": (
        lambda f: laws.MarshallOlkin(laws.Cured(short(), f), 3.0),
        (0, 1),
        lambda t, f: 3 * cured(t, f) / (1 + 2 * cured(t, f)),
        None,
    ),
    "ColdStandby": (
        lambda s: ColdStandby(short(), short(), switch=s),
        (0, 1),
        lambda t, s: s1(t) * (1 + s * t / 2),
        lambda s: 2 + 2 * s,
    ),
    "PhaseType": (
        lambda w: laws.PhaseType.hyperexponential(pair(w), [0.5, 2.0]),
        (0, 1),
        lambda t, w: w * s1(t) + (1 - w) * s1(4 * t),
        lambda w: 2 * w + (1 - w) / 2,
    ),
    "LinearFailureRate, in the rate": (
        lambda a: laws.LinearFailureRate(a, 0.5),
        (0,),
        lambda t, a: mp.exp(-a * t - t**2 / 4),
        None,
    ),
    "LinearFailureRate": (
        lambda b: laws.LinearFailureRate(0.5, b),
        (0,),
        lambda t, b: mp.exp(-t / 2 - b * t**2 / 2),
        None,
    ),
    "PiecewiseExponential": (
        lambda x: laws.PiecewiseExponential([1.0], jnp.stack([0.5, x])),
        (0,),
        lambda t, x: s1(min(t, 1)) * mp.exp(-x * max(t - 1, 0)),
        None,
    ),
    "ModifiedWeibull": (
        lambda g: laws.ModifiedWeibull(2.0, 3.0, g),
        (0,),
        lambda t, g: s2(t) ** mp.exp(g * t),
        None,
    ),
    # To first order in theta, a compound of Z units has S = S0 (1 - theta F0 a_2 / a_1).
    "PoissonCompound": (
        lambda x: laws.PoissonCompound(short(), x),
        (0,),
        lambda t, x: s1(t) * (1 - x * (1 - s1(t)) / 2),
        None,
    ),
    "GeometricCompound": (
        lambda x: laws.GeometricCompound(short(), x),
        (0,),
        lambda t, x: s1(t) * (1 - x * (1 - s1(t))),
        None,
    ),
    "LogarithmicCompound": (
        lambda x: laws.LogarithmicCompound(short(), x),
        (0,),
        lambda t, x: s1(t) * (1 - x * (1 - s1(t)) / 2),
        None,
    ),
    "BinomialCompound": (
        lambda x: laws.BinomialCompound(short(), x, 5),
        (0,),
        lambda t, x: s1(t) * (1 - 2 * x * (1 - s1(t))),
        None,
    ),
    "Truncated, in its cut": (
        lambda a: laws.Truncated(laws.Lomax(3.0, 1.0), a),
        (0,),
        lambda t, a: ((1 + a) / (1 + t)) ** 3,
        lambda a: a + (1 + a) / 2,
    ),
    "ResidualLife, in its age": (
        lambda a: laws.ResidualLife(laws.Lomax(3.0, 1.0), a),
        (0,),
        lambda t, a: ((1 + a) / (1 + a + t)) ** 3,
        lambda a: (1 + a) / 2,
    ),
}
COSTLY = ("System of Cured", "MarshallOlkin of Cured", "ColdStandby", "Truncated, in its cut")


@pytest.mark.parametrize("name", slow_except(EDGES, ["Mixture", "Cured"]))
def test_a_parameter_on_the_edge_of_its_range(name):
    make, edges, sf, mean = EDGES[name]
    check_edge(make, edges, sf, [0.5, 2.5], mean=mean, hazard=name not in COSTLY)


def test_every_law_with_a_closed_range_has_a_case():
    def closed(kind):
        ranges = [field.metadata.get("constraint") for field in dataclasses.fields(kind)]
        return any(each and (each.closed or isinstance(each, Simplex)) for each in ranges)

    public = {name: getattr(package, name) for package in (laws, systems) for name in package.__all__}
    kinds = {name: kind for name, kind in public.items() if inspect.isclass(kind) and issubclass(kind, Distribution)}
    assert {name for name, kind in kinds.items() if closed(kind)} <= set(EDGES)


def test_the_score_and_information_of_an_empty_share():
    times = np.array([0.3, 1.0, 4.0])
    ratios = np.exp(-times / 2) / 2 / (2 * times / 9 * np.exp(-((times / 3) ** 2))) - 1

    def likelihood(w):
        return log_likelihood(EDGES["Mixture"][0](w), Sample.from_times(times))

    found = jax.jit(lambda w: jax.jvp(jax.grad(likelihood), (w,), (1.0,)))(0.0)
    assert_allclose(found, [ratios.sum(), -(ratios**2).sum()], rtol=1e-12)


def test_no_cure_has_the_slopes_of_a_small_one():
    def measures(fraction):
        law = laws.Cured(short(), fraction)
        return jnp.stack([law.ppf(0.3), law.ppf(0.9), law.sf(4000.0), law.mean(), law.logsf(4000.0)])

    # The quantile is -2 log(1 - p / (1 - fraction)). With any cure at all, the mean is infinite.
    check_one_sided(jax.jit(jax.jacrev(measures))(0.0), [0.6 / 0.7, 18.0, 1.0, inf, inf], rtol=1e-12)


class OwnWeibull(Distribution):
    shape: jax.Array = positive()

    def logsf(self, t):
        return -((t / 2) ** self.shape)


def slopes_at(law, names, x=0.0):
    return jnp.stack([jax.grad(getattr(law, name))(x) for name in names])


@pytest.mark.parametrize("make", [lambda shape: Weibull(shape, 2.0), pytest.param(OwnWeibull, marks=pytest.mark.slow)])
def test_slopes_at_time_zero(make):
    def found(shape):
        law = make(shape)
        second = jax.grad(jax.grad(law.cdf))(0.0)
        return jnp.append(slopes_at(law, ["sf", "cdf", "logsf", "cumhazard", "pdf", "hazard", "ppf"]), second)

    expected = [
        [-inf, inf, -inf, inf, -inf, -inf, 0, -inf],
        [-0.5, 0.5, -0.5, 0.5, -0.25, 0, 2, -0.25],
        [0, 0, 0, 0, inf, inf, inf, inf],
        [0, 0, 0, 0, 0.5, 0.5, inf, 0.5],
        [0, 0, 0, 0, 0, 0, inf, 0],
    ]
    check_one_sided(jax.jit(jax.vmap(found))(jnp.array([0.5, 1, 1.5, 2, 3])), expected, rtol=1e-9, atol=1e-9)


def test_an_infinite_slope_in_time_leaves_other_derivatives_alone():
    def sf(scale, t):
        return Weibull(0.5, scale).sf(t).sum()

    t = jnp.array([0.0, 2.0])
    for differentiate in (jax.jacfwd, jax.jacrev):
        in_scale, in_time = jax.jit(differentiate(sf, (0, 1)))(2.0, t)
        assert_allclose([in_scale, *in_time], [np.exp(-1) / 4, -inf, -np.exp(-1) / 4], rtol=1e-13)


def test_an_end_that_moves_with_the_time_and_mixed_derivatives():
    assert jax.jit(jax.grad(lambda x: laws.Shifted(short(), x).sf(x)))(3.0) == 0
    hessian = jax.jit(jax.hessian(lambda x: Exponential(x[0]).cdf(x[1])))(jnp.array([2.0, 0.0]))
    assert_allclose(hessian, [[0, -0.25], [-0.25, -0.25]], atol=1e-9)


@pytest.mark.slow
def test_slopes_at_other_ends_and_of_composed_laws():
    @jax.jit
    def found(zero):
        arrival = laws.PointMasses(short(), [0.0], [0.1, 0.9])
        redundant = System(parallel("a", "b"), Weibull(0.5, 2.0))  # F = t / 2 near 0, though each density is infinite
        risks = laws.CompetingRisks(short(), Exponential(4.0))
        return [
            jax.grad(laws.Uniform(0.0, 4.0).cdf)(zero + 4),
            jax.grad(laws.Pareto(3.0, 2.0).sf)(zero + 2),
            jax.grad(arrival.sf)(zero),
            jax.grad(redundant.cdf)(zero),
            jax.grad(lambda t: System(series("a", "b"), short()).birnbaum(t)["a"])(zero),
            jax.grad(lambda t: System(parallel("a", "b"), short()).birnbaum(t)["a"])(zero),
            jax.grad(lambda t: risks.cumulative_incidence(t)[1])(zero),
            jax.grad(lambda t: short().log_interval(t, 2.0))(zero),
            jax.grad(systems.Distorted(short(), lambda u: u**2).sf)(zero),
            *jax.grad(laws.ClaytonCopula(2.0).cdf)(jnp.array([0.5, 1 + zero])),
            *jax.grad(laws.ClaytonCopula(2.0).cdf)(jnp.array([zero, 0.5])),
        ]

    expected = [0.25, -1.5, -0.45, 0.5, -0.5, 0.5, 0.25, -0.5 / (1 - np.exp(-1)), -1, 1, 0.125, 1, 0]
    assert_allclose(found(0.0), expected, rtol=1e-9)


LOMAX = laws.Lomax(3.0, 1.0)
# Given T > t, this law is itself stretched by 1 + t.
AGEING = {
    "mean residual life": (lambda t: ageing.mean_residual_life(LOMAX, t), 0.5),
    "mean inactivity time": (lambda t: ageing.mean_inactivity_time(wearing(), t), 1 / 3),
    "median residual life": (lambda t: ageing.quantile_residual_life(LOMAX, t, 0.5), 2 ** (1 / 3) - 1),
    "entropy": (lambda t: ageing.entropy(LOMAX, after=t), 1.0),
    "cumulative entropy": (lambda t: ageing.cumulative_residual_entropy(LOMAX, after=t), 0.75),
    "Bonferroni": (lambda p: ageing.bonferroni(short(), p), 0.5),
    "Lorenz at 1": (lambda p: -ageing.lorenz(laws.Uniform(0.0, 1.0), 1 - p), 2.0),
}


@pytest.mark.parametrize("name", slow_except(AGEING, ["mean residual life"]))
def test_slopes_of_ageing_at_zero(name):
    fn, expected = AGEING[name]
    assert jax.jit(jax.grad(fn))(0.0) == pytest.approx(expected, rel=1e-8)


def test_a_law_with_a_function_for_a_field():
    class Given(Distribution):
        formula: object

        def logcdf(self, t):
            return self.formula(t)

    law = Given(lambda t: jnp.log(-jnp.expm1(-t / 2)))
    found = jax.jit(lambda t: [law.sf(t + 2), law.hazard(t + 2), jax.grad(law.cdf)(t)])(0.0)
    assert_allclose(found, [np.exp(-1), 0.5, 0.5], rtol=1e-12)
