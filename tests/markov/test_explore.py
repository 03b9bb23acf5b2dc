"""The reachable states of a model given by rules."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel.markov import MarkovChain


def test_states_are_numbered_breadth_first_without_idle_moves():
    rules = {"a": [("b", 1), ("a", 5.0), ("never", 0.0), ("c", 2.0, 3)], "b": {"d": np.float64(4)}, "c": [], "d": []}
    chain = MarkovChain.from_rules(rules.get, initial={"a": 0.25, "c": 0.75}, up=["a", "d"])
    assert (chain.states, chain.up) == (("a", "c", "b", "d"), ("a", "d"))
    assert (chain.structure.sources, chain.structure.targets) == ((0, 0, 2), (2, 1, 3))
    assert_allclose(chain.rates, [1, 6, 4])
    assert_allclose(chain.initial, [0.25, 0.75, 0, 0])


@pytest.mark.slow
def test_a_traced_rate_with_factors_is_recorded_once():
    def rates(lam, size):
        return MarkovChain.from_rules(lambda k: [(k - 1, lam, k), (size, 2.0)], initial=size, up=bool).rates

    assert_allclose(jax.jacfwd(rates)(0.5, 2), [2, 1, 0, 0])
    short, long = (jax.make_jaxpr(rates, static_argnums=1)(0.5, size).eqns for size in (2, 2000))
    assert len(short) == len(long)


@pytest.mark.parametrize(
    ("moves", "error", "message"),
    [
        (lambda k: [(k + 1, 1.0)], ValueError, "more than max_states=50"),
        (lambda k: [(1, -1.0)], ValueError, "rate of 0 -> 1 must be finite and >= 0"),
        (lambda k: [(1, "fast")], TypeError, "rate of 0 -> 1 must be a number"),
        (lambda k: [([1], 1.0)], TypeError, "hashable"),
        (lambda k: [1], ValueError, r"must be \(target, rate\)"),
        (lambda k: None, TypeError, "empty list"),
    ],
)
def test_bad_rules_are_named(moves, error, message):
    with pytest.raises(error, match=message):
        MarkovChain.from_rules(moves, initial=0, up=bool, max_states=50)
