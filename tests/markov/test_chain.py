"""Building a chain, its rewards and its errors."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel.markov import MarkovChain

MOVES = [("working", "failed", 0.2), ("failed", "working", 3.0)]


def unit(moves=MOVES, **options):
    return MarkovChain.from_transitions(moves, **{"initial": "working", "up": ["working"], **options})


def test_generator_follows_the_given_order_and_adds_duplicates():
    chain = unit([*MOVES, ("working", "failed", 0.3)], states=["failed", "working"])
    assert (chain.states, chain.up) == (("failed", "working"), ("working",))
    assert_allclose(chain.generator, [[-3, 3], [0.5, -0.5]])


def test_measures_of_one_unit_match_closed_forms():
    t, s = np.array([[0.0, 0.1], [2.0, 1e6]]), np.array([1e-12, 2.0])
    rewards = {"states": {"working": 10, "failed": -4}, "transitions": {("working", "failed"): -7}}

    @jax.jit
    def measures(lam, mu):
        chain = unit([("working", "failed", lam), ("failed", "working", mu)])
        return {
            "reward": chain.reward(**rewards),
            "reward at 2": chain.reward(2.0, states=[1, 0]),
            "accumulated": chain.accumulated_reward(t, **rewards),
            "interval": chain.interval_availability(t),
            "cycle": [chain.failure_frequency(), chain.mean_up_time(), chain.mean_down_time()],
            "laplace": chain.laplace(s)[:, 1],
        }

    for lam, mu in [(0.2, 3.0), (1e-9, 1e3)]:
        got, total = measures(lam, mu), lam + mu
        down_time = lam / total * (t + np.expm1(-total * t) / total)
        assert_allclose(got["reward"], ((10 - 7 * lam) * mu - 4 * lam) / total, rtol=1e-13)
        assert_allclose(got["reward at 2"], (mu + lam * np.exp(-2 * total)) / total, rtol=1e-13)
        assert_allclose(got["accumulated"], (10 - 7 * lam) * (t - down_time) - 4 * down_time, rtol=1e-13)
        assert_allclose(got["interval"], 1 - down_time / np.where(t > 0, t, 1), rtol=1e-13)
        assert_allclose(got["cycle"], [lam * mu / total, 1 / lam, 1 / mu], rtol=1e-13)
        assert_allclose(got["laplace"], lam / (s * (s + total)), rtol=1e-13)


@pytest.mark.slow
def test_gradient_of_accumulated_down_time():
    def down_time(lam, cost):
        chain = unit([("working", "failed", lam), ("failed", "working", 1e3)])
        return chain.accumulated_reward(50.0, states={"failed": cost})

    by_rate, by_cost = jax.jit(jax.grad(down_time, (0, 1)))(1e-12, 2.0)
    assert_allclose([by_rate, by_cost], np.array([2, 1e-12]) * (50 - 1e-3) / 1e3, rtol=1e-12)


@pytest.mark.slow
def test_chains_that_never_move_or_never_work():
    still = unit([], states=["working"])
    assert jax.jit(lambda: (still.availability(), still.availability(5.0), still.mttf()))() == (1, 1, np.inf)
    assert unit(up=[]).mttf() == 0


def test_new_rates_do_not_retrace():
    traces = []
    generator = jax.jit(lambda chain: traces.append(1) or chain.generator)
    assert [generator(unit([("working", "failed", rate)]))[0, 1] for rate in (1, 2.5)] == [1, 2.5]
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: unit([("working", "failed", -1)]), "rate of 'working' -> 'failed' must be finite and >= 0, got -1"),
        (lambda: unit([("working", "failed", np.nan)]), "must be finite"),
        (lambda: unit([("working", "failed", "2")]), "must be a number"),
        (lambda: unit([("working", "failed", np.ones(3))]), "jaxrel.batch"),
        (lambda: unit([("working", "working", 1)]), "'working' -> 'working' is a self-loop"),
        (lambda: unit([("working", "failed")]), r"must be \(source, target, rate\)"),
        (lambda: unit([]), "at least one state"),
        (lambda: unit(up=["wroking"]), "unknown state 'wroking' in up; did you mean 'working'"),
        (lambda: unit(initial="x"), "unknown state 'x' in initial; the states are 'working', 'failed'"),
        (lambda: unit(initial=[0.5, 0.6]), "must sum to 1"),
        (lambda: unit(initial={"working"}), "name of a state in initial"),
        (lambda: unit(initial={"working": 0.5}), "must sum to 1"),
        (lambda: unit(initial={"working": 1.5, "failed": -0.5}), "'failed' in initial must be finite and >= 0"),
        (lambda: unit(states=["working", "faild"]), "unknown state 'failed' in a transition"),
        (lambda: unit(states=["working", "failed", "failed"]), "more than once"),
        (lambda: unit().availability([1, -2]), "t must be finite and >= 0, got -2"),
        (lambda: unit().laplace(0), "s must be > 0"),
        (lambda: unit().reward(), "give rewards"),
        (lambda: unit().reward({"working": 1}), "give rewards for states="),
        (lambda: unit().reward(states=[1, 2, 3]), "hold 2 numbers"),
        (lambda: unit(MOVES[:1]).reward(transitions={("failed", "working"): 1}), "no transition 'failed' -> 'working'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
