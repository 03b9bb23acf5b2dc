"""What follows from a structure and its components' laws or tests: lives, residual lives, stress and bounds."""

import itertools
import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law
from scipy import integrate, stats

from jaxrel import Deterministic, Exponential, Sample, Weibull
from jaxrel.distributions import ResidualLife, Uniform
from jaxrel.systems import (
    SignatureSystem,
    System,
    k_out_of_n,
    parallel,
    predictive_bounds,
    predictive_survival,
    residual_life,
    series,
    signature,
    survival_signature,
    system_stress_strength,
)

STRUCTURE = series("a", parallel("b", "c"))
PHI = survival_signature(STRUCTURE, {"x": ["a", "b"], "y": ["c"]})


def reliability(a, b, c):
    return a * (b + c - b * c)


@pytest.mark.slow
def test_law_of_a_survival_signature():
    def sf(t, x, y):
        return reliability(mp.exp(-t / x), mp.exp(-t / x), mp.exp(-t / y))

    check_law(lambda x, y: SignatureSystem(PHI, {"x": Exponential(x), "y": Exponential(y)}), [1.0, 0.5], sf, depth=100)


def test_a_signature_gives_the_law_of_its_structure():
    t = np.array([1e-3, 0.5, 30.0])
    found = jax.jit(lambda: SignatureSystem(PHI, {"x": Exponential(1.0), "y": Exponential(0.5)}).sf(t))()
    np.testing.assert_allclose(found, reliability(np.exp(-t), np.exp(-t), np.exp(-2 * t)), rtol=1e-12)


def test_what_is_left_with_nothing_known_and_with_a_known_failure():
    system = System(STRUCTURE, Weibull(2.0, 1.0))
    left = residual_life(system, 3.0)
    assert (type(left), left.law, left.age) == (ResidualLife, system, 3.0)
    found = jax.jit(lambda: residual_life(system, 3.0, failed=["b"]).sf(0.5))()
    np.testing.assert_allclose(found, np.exp(-2 * (3.5**2 - 9)), rtol=1e-12)


@pytest.mark.slow
def test_residual_lives_are_those_of_enumeration():
    structure, scales, age = series(k_out_of_n(2, *"abc"), parallel("a", "d")), np.array([1.0, 2.0, 2.0, 3.0]), 0.7
    x = np.array([1e-25, 0.4, 5.0])

    @jax.jit
    def compute(age):
        shared = Weibull(2.0, 2.0)
        laws = {"a": Weibull(2.0, 1.0), "b": shared, "c": shared, "d": Weibull(2.0, 3.0)}
        phi = survival_signature(structure, {"a": ["a"], "b": ["b", "c"], "d": ["d"]})
        typed = SignatureSystem(phi, {name: laws[name] for name in phi.types})
        found = [
            residual_life(System(structure, laws), age, failed=["d"]),
            residual_life(System(structure, laws), age, failed=1),
            residual_life(typed, age, failed={"a": 0, "b": 1, "d": 0}),
        ]
        return [jnp.stack([law.cdf(x), law.sf(x), law.pdf(x)]) for law in found]

    def works(up):
        return sum(up[:3]) >= 2 and (up[0] or up[3])

    def tails(x, possible):
        """Each component fails before the age (0), within x of it (1), or later (2)."""
        then, later = ([mp.exp(-((t / scale) ** 2)) for scale in scales] for t in (mp.mpf(age), age + x))
        sums = [0, 0]
        for fates in itertools.product(range(3), repeat=4):
            if [i for i in range(4) if fates[i] == 0] in possible:
                chance = mp.fprod((1 - s, s - u, u)[fate] for s, u, fate in zip(then, later, fates, strict=True))
                sums[works([fate == 2 for fate in fates])] += chance
        return [part / sum(sums) for part in sums]

    with mp.workdps(120):
        for found, possible in zip(compute(age), ([[3]], [[0], [1], [2], [3]], [[1], [2]]), strict=True):
            expected = [[*tails(t, possible), mp.diff(lambda t, p=possible: tails(t, p)[0], t)] for t in map(mp.mpf, x)]
            np.testing.assert_allclose(found, np.array(expected, float).T, rtol=1e-11)


@pytest.mark.slow
def test_supports_and_point_masses():
    @jax.jit
    def compute(end):
        bounded = SignatureSystem(PHI, {"x": Uniform(1.0, 4.0), "y": Uniform(0.0, end)})
        timed = SignatureSystem(PHI, {"x": Exponential(1.0), "y": Deterministic(0.9)})
        left = residual_life(Deterministic(0.9), 0.2)
        # The short-lived component must be the one that has failed.
        pair = System(parallel("a", "b"), {"a": Uniform(0.0, end), "b": Exponential(1.0)})
        late = residual_life(pair, 3.0, failed=1)
        return [*bounded.support(), timed.pdf(0.9), left.cdf(0.9 - 0.2), late.sf(1.0), late.pdf(1.0), late.support()[1]]

    s = math.exp(-0.9)
    np.testing.assert_allclose(compute(2.0), [1, 4, s * (1 - s), 1, 1 / math.e, 1 / math.e, np.inf], rtol=1e-13)


@pytest.mark.slow
def test_stress_common_to_all_or_one_each():
    def failure(scale, common):
        return system_stress_strength(
            parallel("a", "b"), Exponential(scale), Exponential(1.0), common=common, complement=True
        )

    x = 1e-10
    np.testing.assert_allclose(failure(x, True), 2 * x**2 / ((1 + x) * (1 + 2 * x)), rtol=1e-8)
    np.testing.assert_allclose(failure(x, False), (x / (1 + x)) ** 2, rtol=1e-8)
    stresses = {"c": Exponential(3.0), "a": Exponential(1.0), "b": Exponential(2.0)}
    found = system_stress_strength(STRUCTURE, stresses, Exponential(1.0), common=False)
    np.testing.assert_allclose(found, reliability(1 / 2, 1 / 3, 1 / 4), rtol=1e-9)


def test_predictive_bounds_are_means_over_beta_laws():
    def mean(first, second):
        """The reliability is linear in that of the single component of the second type."""
        return integrate.quad(lambda p: reliability(p, p, stats.beta.mean(*second)) * stats.beta.pdf(p, *first), 0, 1)[
            0
        ]

    lower, upper = mean((3, 3), (2, 2)), mean((4, 2), (3, 1))
    found = predictive_bounds(PHI, tested={"x": 5, "y": 3}, worked={"x": 3, "y": 2})
    np.testing.assert_allclose(found, [lower, upper, 1 - upper, 1 - lower], rtol=1e-12)
    curve = predictive_survival(PHI, {"x": [9, 1, 2, 7, np.inf], "y": [3, 0.5, 8]}, [0.0, 2.0, 20.0])
    np.testing.assert_allclose(np.array(curve)[:, 1], found, rtol=1e-14)
    assert (curve.upper[0], curve.failure_lower[0]) == (1, 0)

    def failure(n):
        return predictive_bounds(parallel("a", "b"), tested=n, worked=n).failure_upper

    n = 1e10
    value, slope = jax.jit(jax.value_and_grad(failure))(n)
    np.testing.assert_allclose([value, slope], [2 / (n + 1) / (n + 2), -(4 * n + 6) / (n + 1) ** 2 / (n + 2) ** 2])
    none = predictive_bounds(STRUCTURE, tested=0, worked=0)
    assert (none.lower, none.upper) == (0, 1)


def test_refusals_name_their_cause():
    law = Exponential(1.0)
    system = System(STRUCTURE, law)
    for call, message in [
        (lambda: SignatureSystem([0.5, 0.4], law), "sums to 1, not 0.9"),
        (lambda: SignatureSystem([1.5, -0.5], law), "not 1.5"),
        (lambda: SignatureSystem(signature(STRUCTURE, ties=True), law), "ties"),
        (lambda: SignatureSystem(PHI, {"x": law}), "type 'y' is missing"),
        (lambda: residual_life(system, 1.0, failed=["z"]), "no component 'z'"),
        (lambda: residual_life(system, 1.0, failed=["b", "c"]), "down once b, c have failed"),
        (lambda: residual_life(system, 1.0, failed=2), "always down with 2 failed"),
        (lambda: residual_life(system, 1.0, failed=4), "from 0 to 3"),
        (lambda: residual_life(system, -1.0, failed=[]), "age must be"),
        (lambda: residual_life(Uniform(0.0, 1.0), 2.0), "cannot be working at age 2"),
        (lambda: predictive_bounds(STRUCTURE, tested=3, worked=4), "not 4 of 3"),
        (lambda: predictive_survival(STRUCTURE, Sample.from_times([1.0]), 1.0), "censoring"),
        (lambda: system_stress_strength(STRUCTURE, {"a": law}, law, common=True), "common=False"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
