import itertools
import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law
from scipy import optimize, stats

from jaxrel import Deterministic, Exponential, Sample, Weibull, fit, markov
from jaxrel.distributions import Cured, Uniform
from jaxrel.systems import Structure, System, k_out_of_n, parallel, series
from jaxrel.systems._diagrams import _evaluate

PATHS = ["ad", "be", "ace", "bcd"]
BRIDGE = Structure.from_paths(map(list, PATHS))


@pytest.mark.slow
def test_contract():
    def make(first, second):
        laws = {name: Weibull(1.5, first if name in "ae" else second) for name in "abcde"}
        return System(BRIDGE, laws)

    def chance(outcome, t, first, second):
        hazards = [(t / (first if name in "ae" else second)) ** 1.5 for name in "abcde"]
        sides = [(-mp.expm1(-hazard), mp.exp(-hazard)) for hazard in hazards]
        return sum(
            math.prod(side[bit] for side, bit in zip(sides, bits, strict=True))
            for bits in itertools.product((0, 1), repeat=5)
            if any(all(bits["abcde".index(name)] for name in path) for path in PATHS) == outcome
        )

    check_law(make, (2.0, 5.0), lambda *x: chance(True, *x), cdf=lambda *x: chance(False, *x), digits=80)


@pytest.mark.slow
def test_tails_beyond_the_range_of_floats_in_turns(monkeypatch):
    monkeypatch.setattr(_evaluate, "_CELLS_AT_ONCE", 3000)
    system, t = System(k_out_of_n(20, *map(str, range(50))), Exponential(1.0)), np.array([1e-100, 0.1, 1, 5, 1e4])
    logcdf, logsf, logpdf = jax.jit(lambda t: (system.logcdf(t), system.logsf(t), system.logpdf(t)))(t)
    assert float(logcdf[0]) == pytest.approx(math.log(math.comb(50, 31)) + 31 * math.log(1e-100), rel=1e-14)
    assert float(logsf[-1]) == pytest.approx(math.log(math.comb(50, 20)) - 20e4, rel=1e-14)
    np.testing.assert_allclose(logpdf, math.log(20 * math.comb(50, 20)) - 20 * t + 30 * np.log(-np.expm1(-t)), 1e-12)


@pytest.mark.slow
def test_tiny_importance_does_not_cancel():
    def make(scale):
        laws = {"a": Exponential(scale), "b": Exponential(0.01), "c": Exponential(2.0)}
        return System(parallel(series("a", "b"), "c"), laws)

    def compute(scale):
        return make(scale).birnbaum(1.0), make(scale).criticality(1.0), jax.grad(lambda x: make(x).sf(1.0))(scale)

    birnbaum, criticality, slope = jax.jit(compute)(1.0)
    a, b, c = np.exp([-1, -100, -0.5])
    np.testing.assert_allclose([birnbaum[n] for n in "abc"], [b * (1 - c), a * (1 - c), 1], rtol=1e-12)
    np.testing.assert_allclose([criticality[n] for n in "abc"], [b * (1 - a), a, 1], rtol=1e-12)
    np.testing.assert_allclose(slope, a * b * (1 - c), rtol=1e-12)


@pytest.mark.slow
def test_barlow_proschan_of_exponential_components():
    laws = {"a": Exponential(1.0), "b": Exponential(1e12), "c": Exponential(1e12)}
    found = System(series("a", parallel("b", "c")), laws).barlow_proschan()
    rare = 1e-24 / ((1 + 1e-12) * (1 + 2e-12))
    np.testing.assert_allclose(list(found.values()), [1, rare, rare], rtol=1e-9)


@pytest.mark.slow
def test_point_masses_and_different_supports():
    # T = min(max(u, 2, 0.5), 3) for a uniform u on (1, 5): masses 1/4 at 2 and 1/2 at 3, and none at 0.5.
    laws = {"u": Uniform(1.0, 5.0)} | {n: Deterministic(t) for n, t in zip("abcd", (2.0, 0.5, 3.0, 3.0), strict=True)}
    system = System(series(parallel("u", "a", "b"), "c", "d"), laws)

    @jax.jit
    def compute(law):
        t = jnp.array([0.5, 1.5, 2.0, 2.5, 3.0, 4.0])
        return law.cdf(t), law.pdf(t), law.support(), law._atoms(), law.ppf(0.2), law.sample(jax.random.key(0), (4000,))

    cdf, pdf, support, atoms, quantile, draws = compute(system)
    np.testing.assert_allclose(cdf, [0, 0, 0.25, 0.375, 1, 1], rtol=1e-14)
    np.testing.assert_allclose(pdf, [0, 0, 0.25, 0.25, 0.5, 0], rtol=1e-14)
    np.testing.assert_array_equal([*support, *atoms], [2, 3, 2, np.inf, 3, 3])
    assert quantile == 2.0
    assert stats.chisquare(np.histogram(draws, [2, 2 + 1e-9, 3, 4])[0], [1000, 1000, 2000]).pvalue > 1e-3


@pytest.mark.slow
def test_ties_are_shared_and_a_system_may_never_fail():
    tied = System(k_out_of_n(2, "a", "b", "c"), Deterministic(1.0)).barlow_proschan()
    np.testing.assert_allclose(list(tied.values()), 1 / 3, rtol=1e-10)
    cured = System(parallel("a", "b"), Cured(Exponential(1.0), 0.5)).barlow_proschan()
    np.testing.assert_allclose(list(cured.values()), 1 / 8, rtol=1e-9)


@pytest.mark.slow
def test_moments():
    # The median of three exponential lives is the sum of two, with a third and a half of their scale.
    voter = System(k_out_of_n(2, "a", "b", "c"), Exponential(6e9))
    np.testing.assert_allclose([voter.mean(), voter.var()], [5e9, 13e18], rtol=1e-11)


def test_a_system_is_a_component():
    pair, t = System(parallel("x", "y"), Exponential(1.0)), np.array([0.0, 1e-9, 1.0, 30.0])
    found = jax.jit(System.pdf)(System(series("a", "b"), {"a": pair, "b": pair}), t)
    up = np.exp(-t)
    np.testing.assert_allclose(found, 4 * up**2 * (2 - up) * -np.expm1(-t), rtol=1e-12)


@pytest.mark.slow
def test_fit_to_system_lifetimes():
    times = np.median(np.random.default_rng(0).exponential(7.0, (60, 3)), axis=1)
    result = fit(System(k_out_of_n(2, "a", "b", "c"), Exponential(1.0)), Sample.from_times(times))
    scale = optimize.brentq(lambda s: np.sum(2 * times - s - times / np.expm1(times / s)), 1, 50, xtol=1e-13)
    assert float(result.params["laws.scale"]) == pytest.approx(scale, rel=1e-8)


def test_bad_laws_are_named():
    with pytest.raises(ValueError, match="no component 'z'"):
        System(series("a"), {"a": Exponential(1.0), "z": Exponential(1.0)})
    with pytest.raises(ValueError, match="no law is given for 'b'"):
        System(series("a", "b"), {"a": Exponential(1.0)})
    with pytest.raises(TypeError, match="component 'a' needs a law with values"):
        System(series("a"), {"a": Weibull})


def test_a_block_of_state_models_or_laws_says_what_to_use():
    unit = markov.redundant_chain(1, 1, failure_rate=1.0, repair_rate=9.0)
    for call in (lambda: series(unit, unit), lambda: parallel(markov.series(unit)), lambda: k_out_of_n(1, "a", unit)):
        with pytest.raises(TypeError, match=r"from jaxrel\.markov"):
            call()
    with pytest.raises(TypeError, match="give the laws to System"):
        series(Exponential(1.0), Exponential(2.0))
