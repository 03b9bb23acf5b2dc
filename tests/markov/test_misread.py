"""Panels whose states are misread, against a sum over every path."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from jaxrel import MarkovChain
from jaxrel.markov import Panel

EMISSION = np.array([[0.8, 0.15, 0.05, 0], [0.2, 0.7, 0.1, 0], [0, 0.3, 0.7, 0], [0, 0, 0, 1]])
# Interleaved, with two readings at one time, a unit of one row, and enough short units to share lanes.
ROWS = {
    "unit": [1, 2, 1, 1, 2, 1, 1, 1, 3, 2, 4, 4, 5, 6, 7, 8],
    "time": [0, 0, 1, 1, 2, 2.5, 3, 4.2, 0, 3, 1, 1.5, 0, 0, 0, 0],
    "state": [0, 1, 2, 0, 0, 1, 0, 3, 2, 2, 0, 1, 0, 0, 1, 2],
}


def chain(load=1.0):
    moves = [(0, 1, 0.4 * load), (1, 2, 0.5), (2, 1, 0.2), (1, 3, 0.1), (2, 3, 0.6 * load)]
    return MarkovChain.from_transitions(moves, initial=0, up=[0, 1, 2])


def by_brute_force(loads):
    terms, path, chances = [], np.zeros(16, int), np.zeros((16, 4))
    for unit in range(1, 9):
        rows = np.flatnonzero(np.equal(ROWS["unit"], unit))
        paths = np.array(
            [(ROWS["state"][rows[0]], *rest) for rest in itertools.product(range(4), repeat=len(rows) - 1)]
        )
        weights = np.ones(len(paths))
        for k, (before, after) in enumerate(itertools.pairwise(rows)):
            q, seen = np.asarray(chain(loads[before]).generator), ROWS["state"][after]
            step = expm(q * (ROWS["time"][after] - ROWS["time"][before])) @ (q if seen == 3 else np.eye(4))
            weights *= step[paths[:, k], paths[:, k + 1]] * EMISSION[paths[:, k + 1], seen]
        terms.append(np.log(weights.sum()))
        path[rows], chances[rows] = paths[weights.argmax()], np.tensordot(weights, np.eye(4)[paths], 1) / weights.sum()
    return terms, path, chances


@pytest.mark.parametrize("loads", [None, pytest.param(np.linspace(0.5, 9, 16), marks=pytest.mark.slow)])
def test_likelihood_path_and_probabilities(loads):
    panel = Panel.from_rows(chain(), **ROWS, exact=3, covariates=loads, misread=True)
    model, (terms, path, chances) = (
        chain() if loads is None else chain,
        by_brute_force(np.ones(16) if loads is None else loads),
    )
    assert_allclose(panel.log_likelihood(model, emission=EMISSION, pointwise=True), terms, rtol=1e-11)
    assert_array_equal(panel.most_probable_path(model, emission=EMISSION), path)
    assert_allclose(panel.state_probabilities(model, emission=EMISSION), chances, rtol=1e-9, atol=1e-15)


@pytest.mark.slow
def test_a_long_history_keeps_a_state_that_had_become_too_unlikely_for_floats():
    # After 1,500 readings of 1, the last can only be of a unit that is still in 0. The second unit is impossible.
    wear, emission = MarkovChain.from_transitions([(0, 1, 0.01)], initial=0, up=[0]), [[0.9, 0.1], [0, 1]]
    rows = {"unit": [1] * 1502 + [2, 2], "time": np.arange(1504), "state": [0, *[1] * 1500, 0, 1, 0]}
    panel = Panel.from_rows(wear, **rows, misread=True)
    terms, path = jax.jit(
        lambda: (
            panel.log_likelihood(wear, emission=emission, pointwise=True),
            panel.most_probable_path(wear, emission=emission),
        )
    )()
    assert_allclose(terms, [-15.01 + 1500 * np.log(0.1) + np.log(0.9), -np.inf], rtol=1e-12)
    assert_array_equal(path, [0] * 1502 + [-1, -1])


@pytest.mark.parametrize(
    ("misread", "emission", "message"),
    [
        (True, None, "the model cannot misread"),
        (False, EMISSION, "this panel takes them as true"),
        (True, EMISSION.T, "readings of 1 must be 0 or more, and sum to 1"),
        (True, np.eye(3), "each of 4 states"),
        (True, np.full((4, 4), 0.25), "the state 3 is exact"),
    ],
)
def test_an_emission_that_does_not_suit_is_refused(misread, emission, message):
    panel = Panel.from_rows(chain(), unit=[1, 1], time=[0, 1], state=[0, 1], exact=3, misread=misread)
    with pytest.raises(ValueError, match=message):
        panel.log_likelihood(chain(), emission=emission)
