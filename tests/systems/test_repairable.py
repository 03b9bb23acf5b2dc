"""Repairable block diagrams, against Markov chains, Laplace transforms and a plain event simulation."""

import math
import random

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxrel import Exponential, Gamma, LogNormal, Normal, Weibull, markov
from jaxrel.distributions import Deterministic, Distribution
from jaxrel.numerics import AccuracyWarning, positive
from jaxrel.systems import RepairableSystem, Structure, parallel, series

SKID, PAIR = series("motor", parallel("left", "right")), parallel("left", "right")
LIVES = {"motor": Weibull(1.5, 400.0), "left": Weibull(2.5, 100.0), "right": Weibull(2.5, 100.0)}
TIMES = np.array([80.0, 300.0])
SMALL = {"events": 200_000, "replicates": 8000}


def skid_works(up):
    return up["motor"] and (up["left"] or up["right"])


def plain_path(rng, horizon, *, crews=3, dormancy=None, frozen=False):
    """Down time, failures and the first failure of the skid. Each block has a clock of the time that it has left."""
    scales = {"motor": (400, 1.5), "left": (100, 2.5), "right": (100, 2.5)}
    left = {name: rng.weibullvariate(*law) for name, law in scales.items()}
    up, queue, spare = dict.fromkeys(left, True), [], None if dormancy is None else "right"
    now, down, failures, first = 0.0, 0.0, 0, math.inf
    while now < horizon:
        works = skid_works(up)
        speed = {name: (dormancy if name == spare else 1) * (works or not frozen) for name in left if up[name]}
        speed |= dict.fromkeys(queue[:crews], 1)
        step, name = min((left[name] / speed[name], name) for name in speed if speed[name])
        down += min(step, horizon - now) * (not works)
        now += step
        for other in speed:
            left[other] -= step * speed[other]
        up[name] = not up[name]
        left[name] = rng.weibullvariate(*scales[name]) if up[name] else rng.lognormvariate(2.0, 0.8)
        queue = [other for other in queue if other != name] + [name] * (not up[name])
        if dormancy is not None and name != "motor":
            spare = name if up["left"] and up["right"] else None
        if works and not skid_works(up) and now <= horizon:
            failures, first = failures + 1, min(first, now)
    return down, failures, first


def plain(paths, horizon, **rules):
    rng = random.Random(1)
    return np.array([plain_path(rng, horizon, **rules) for _ in range(paths)]).T


def assert_agrees(value, draws, stderr=0.0):
    assert abs(value - draws.mean()) < 4 * math.hypot(stderr, draws.std() / len(draws) ** 0.5)


def test_the_long_run_of_a_bridge_keeps_its_digits():
    bridge = Structure.from_paths([["a", "d"], ["b", "e"], ["a", "c", "e"], ["b", "c", "d"]])
    system = RepairableSystem(bridge, Weibull(0.5, 5e11), Deterministic(1.0))
    q = 1 / (1e12 + 1)
    assert system.unavailability() == pytest.approx(2 * q**2 + 2 * q**3, rel=1e-12, abs=0)
    assert system.failure_frequency() == pytest.approx((4 * q + 6 * q**2) / (1e12 + 1), rel=1e-12, abs=0)
    assert system.mean_down_time() == pytest.approx(0.5)
    assert system.birnbaum()["c"] == pytest.approx(2 * q**2, rel=1e-9, abs=0)
    assert (system.criticality()["a"], system.barlow_proschan()["a"]) == pytest.approx((0.5, 0.25))


@pytest.mark.slow
def test_stiff_curves_are_those_of_the_chain_with_a_block_that_is_never_repaired():
    lives, times = {"motor": 5e4, "left": 1e3, "right": 2e3}, np.array([0, 0.3, 1000, 1e5])
    laws = {name: Exponential(life) for name, life in lives.items()}
    system = RepairableSystem(SKID, laws, {"motor": Exponential(0.1), "left": Exponential(0.1)})
    rates = {name: 1 / life for name, life in lives.items()}
    rules = {"up": lambda on: skid_works({name: name in on for name in lives}), "crews": 2, "fails_while_down": True}
    chain = markov.component_chain(rates, {"motor": 10.0, "left": 10.0}, **rules)
    for name in ("unavailability", "interval_unavailability", "interval_availability", "expected_failures"):
        np.testing.assert_allclose(getattr(system, name)(times), getattr(chain, name)(times), rtol=1e-6)
    for name in ("unavailability", "failure_frequency", "mean_up_time"):
        assert getattr(system, name)() == pytest.approx(float(getattr(chain, name)()), rel=1e-9)


@pytest.mark.slow
def test_the_error_covers_that_of_an_infinite_density():
    system, times = RepairableSystem(series("a"), Gamma(shape=0.5, scale=2.0), Gamma(shape=2.0, scale=1e-4)), [0.3, 3]

    def transform(s):
        life, repair = (1 + 2 * s) ** -0.5, (1 + s / 10_000) ** -2
        return life * (1 - repair) / (s * (1 - life * repair))

    true = np.array([float(mpmath.invertlaplace(transform, time, method="talbot")) for time in times])
    value, error = system.approximate(lambda own: own.unavailability(times))
    assert np.all(np.abs(value - true) < error)
    assert np.all(error < 1e-5 * true)


@pytest.mark.slow
def test_exact_and_simulated_measures_agree_with_a_plain_simulation():
    system = RepairableSystem(SKID, LIVES, LogNormal(2.0, 0.8))
    down, failures, _ = plain(8000, TIMES[-1])
    assert_agrees(system.interval_unavailability(TIMES)[-1], down / TIMES[-1])
    assert_agrees(system.expected_failures(TIMES)[-1], failures)
    found = system.simulate(TIMES, **SMALL)
    assert_agrees(found.reliability.value[-1], failures == 0, found.reliability.stderr[-1])
    assert_agrees(found.mttf.value, plain(1500, 2000.0)[2], found.mttf.stderr)
    for name in ("unavailability", "failure_frequency", "mean_up_time", "mean_down_time"):
        assert abs(getattr(found, name).value - getattr(system, name)()) < 4 * getattr(found, name).stderr
    assert np.all(
        np.abs(found.point_unavailability.value - system.unavailability(TIMES)) < 4 * found.point_unavailability.stderr
    )
    assert "reliability(300)" in str(found)

    rare = RepairableSystem(SKID, {**LIVES, "motor": Weibull(1.5, 1e13)}, LogNormal(-20.0, 0.8))
    with pytest.warns(AccuracyWarning, match="the long run had no system failure.*warm-up is too short.*MTTF is NaN"):
        found = rare.simulate(TIMES, **SMALL)
    assert np.isnan([found.unavailability.value, found.mttf.value, *found.reliability.value]).all()


@pytest.mark.slow
def test_one_crew_a_warm_spare_and_frozen_ages_agree_with_a_plain_simulation():
    system, rules = RepairableSystem(SKID, LIVES, LogNormal(2.0, 0.8)), {"crews": 1, "dormancy": 0.4}
    found = system.simulate(TIMES, standby={("left", "right"): 1}, fails_while_down=False, **rules, **SMALL)
    down, failures, _ = plain(60, 100_000.0, frozen=True, **rules)
    assert_agrees(found.unavailability.value, down / 100_000, found.unavailability.stderr)
    assert_agrees(found.failure_frequency.value, failures / 100_000, found.failure_frequency.stderr)
    failures = plain(8000, TIMES[-1], frozen=True, **rules)[1]
    assert_agrees(found.expected_failures.value[-1], failures, found.expected_failures.stderr[-1])


class Rayleigh(Distribution):
    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** 2)


@pytest.mark.slow
def test_derivatives_in_an_own_law_and_a_fixed_repair_and_a_bad_member_of_a_batch():
    def measures(x):
        system = RepairableSystem(PAIR, Rayleigh(x[0]), Deterministic(x[1])).with_grid(steps=128, tolerance=0.01)
        return jnp.stack([system.unavailability(), system.interval_unavailability(150.0)])

    def with_slope(x, direction):
        return jax.jvp(measures, (x,), (direction,))

    centre, direction = np.array([100.0, 5.0]), np.array([3.0, -1.0])
    points = np.array([centre, centre + 1e-4 * direction, centre - 1e-4 * direction, [100.0, -1.0]])
    values, slopes = jax.jit(jax.vmap(with_slope, (0, None)))(points, direction)
    assert values[0, 0] == pytest.approx((5 / (5 + 50 * np.pi**0.5)) ** 2)
    np.testing.assert_allclose(slopes[0], (values[1] - values[2]) / 2e-4, rtol=1e-5)
    assert np.isnan(values[3]).all()


@pytest.mark.slow
def test_blocks_that_keep_strict_time_are_refused_and_not_smoothed():
    system = RepairableSystem(PAIR, Deterministic(1.0), Deterministic(0.13)).with_grid(steps=128)
    with pytest.raises(ValueError, match="may keep in step"):
        system.unavailability()
    with pytest.warns(AccuracyWarning, match="128 steps does not reach"):
        assert np.isnan(system.unavailability(500.0))


@pytest.mark.parametrize(
    ("lives", "repairs", "message"),
    [
        ({"left": Exponential(1.0)}, {}, "no life is given for 'right'"),
        (Exponential(1.0), {"rihgt": Exponential(1.0)}, "no component 'rihgt' to repair.*right"),
        (Exponential(1.0), Normal(1.0, 1.0), "the repair of 'left' is negative"),
        (Exponential(np.ones(2)), {}, "a batch of systems"),
    ],
)
def test_bad_input_is_named(lives, repairs, message):
    with pytest.raises(ValueError, match=message):
        RepairableSystem(PAIR, lives, repairs).availability()
