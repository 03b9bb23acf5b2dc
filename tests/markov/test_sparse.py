"""The sparse path against the dense one, closed forms and published values."""

import runpy
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

from jaxrel.markov import AccuracyWarning
from jaxrel.markov._solvers import _solve
from jaxrel.markov._sparse import _stages
from jaxrel.markov._structure import StateStructure

CLUSTER = runpy.run_path(str(Path(__file__).parents[2] / "experiments" / "benchmarks" / "workstation_cluster.py"))
DUPLEX = StateStructure((0, 1, 2), (0, 1, 1, 2), (1, 2, 0, 1), (0, 1))
START = np.eye(3)[0]


@pytest.fixture
def sparse(monkeypatch):
    """Call it to send every chain down the sparse path, with the dense one as a fallback or not."""

    def force(fallback=False):
        monkeypatch.setattr(_solve, "DENSE_CURVES", 0)
        monkeypatch.setattr(_solve, "DENSE_LIMITS", 0)
        for name in ("_MOST_DENSE", "_MOST_DENSE_TRACED", "_MOST_DENSE_DIFFERENTIATED"):
            monkeypatch.setattr(_solve, name, 1000 if fallback else 0)

    return force


def duplex_rates(point):
    return jnp.array([2, 1, 1, 1]) * point[jnp.array([0, 0, 1, 1])]


@pytest.mark.slow
def test_cluster_of_ten_thousand_states_matches_its_references():
    assert CLUSTER["main"](16) == 0


@pytest.mark.slow
def test_a_batch_with_zero_and_invalid_rates_agrees_with_the_dense_path(sparse):
    structure, rates, initial = CLUSTER["cluster"](2).with_up(partial(CLUSTER["serves"], 2))._parts()
    assert (len(structure.states), len(rates)) == (276, 1120)
    stop, times, rates = ~structure.is_up, np.array([0, 1e-3, 3.0, 20.0]), np.asarray(rates)

    def measures(rates):
        limit, sojourns = _solve.limit(structure, rates, initial), _solve.sojourns(structure, rates, initial, stop)
        return limit, sojourns, _solve.laws_at(structure, rates, initial, times)

    # As given; nothing fails; no repairer; the backbone is never mended; failures a million times rarer; invalid.
    changes = [(False, 1), (rates < 0.01, 0), (rates == 10, 0), (rates == 0.125, 0), (rates < 0.01, 1e-6), (True, -1)]
    batch = np.array([np.where(mask, factor, 1) * rates for mask, factor in changes])
    expected = jax.jit(jax.vmap(measures))(batch)
    sparse()
    results = jax.jit(jax.vmap(lambda rates: measures(rates)))(batch)
    for result, reference in zip(results, expected, strict=True):
        assert np.isnan(result[-1]).all()
        assert_allclose(result[:-1], reference[:-1], rtol=1e-8, equal_nan=False)
    assert results[1][1, 0] == np.inf


@pytest.mark.slow
def test_random_reducible_chains_with_a_crowded_state(sparse):
    size, random = 40, np.random.default_rng(4)
    pairs = [(i, (i + step) % size) for i in range(size) for step in (1, 7, -3)] + [(i, 0) for i in range(1, size)]
    structure = StateStructure(tuple(range(size)), *zip(*pairs, strict=True))
    batch = random.uniform(0.2, 2, (30, len(pairs))) * (
        random.random((30, len(pairs))) < np.linspace(0.2, 1, 30)[:, None]
    )
    initial, stop = jnp.zeros(size).at[jnp.array([3, 20])].set(0.5), np.arange(size) % 13 == 12
    discounts = np.arange(30) % 2 * 0.1

    def measures(rates, discount):
        return _solve.limit(structure, rates, initial), _solve.sojourns(structure, rates, 3 * initial, stop, discount)

    expected = jax.jit(jax.vmap(measures))(batch, discounts)
    assert np.isinf(expected[1]).any()
    sparse()
    results = jax.jit(jax.vmap(lambda *arguments: measures(*arguments)))(batch, discounts)
    assert_allclose(results, expected, rtol=1e-8, equal_nan=False)


@pytest.mark.slow
def test_a_settled_law_is_carried_far_beyond_the_steps_allowed(sparse):
    times, stop = np.array([0, 1.0, 90, 700, 1500, 1e4, 1e6, 1e8]), ~DUPLEX.is_up

    def measures(point):
        rates = duplex_rates(point)
        spent = _solve.integrals(DUPLEX, rates, START, np.eye(3), times, stop)
        return _solve.laws_at(DUPLEX, rates, START, times, stop=stop), spent

    points = np.array([[1e-3, 1.0], [1e-9, 1.0], [0.0, 1.0], [0.3, 0.5]])
    expected = jax.jit(jax.vmap(measures))(points)
    sparse()
    results = jax.jit(jax.vmap(lambda point: measures(point)))(points)
    assert_allclose(results, expected, rtol=1e-7, atol=1e-280, equal_nan=False)


@pytest.mark.slow
def test_two_derivatives_of_stiff_limits_match_closed_forms(sparse):
    def measures(point):
        rates = duplex_rates(point)
        return jnp.stack(
            [_solve.limit(DUPLEX, rates, START)[2], _solve.sojourns(DUPLEX, rates, START, ~DUPLEX.is_up).sum()]
        )

    sparse()
    derivatives = jax.jit(jax.jacfwd(lambda point: (jax.jacrev(measures)(point),) * 2, has_aux=True))
    lam, mu = 1e-9, 1e3
    second, first = derivatives(jnp.array([lam, mu]))
    # The unavailability is 2 lam^2 / mu^2 and the mean time mu / (2 lam^2), to 1 part in 1e11.
    assert_allclose(first, [[4 * lam / mu**2, -4 * lam**2 / mu**3], [-mu / lam**3, 0.5 / lam**2]], rtol=1e-8)
    assert_allclose(second[0], [[4 / mu**2, -8 * lam / mu**3], [-8 * lam / mu**3, 12 * lam**2 / mu**4]], rtol=1e-7)
    assert_allclose(second[1, 0], [3 * mu / lam**4, -1 / lam**3], rtol=1e-7)
    second, first = derivatives(jnp.array([0.0, 2.0]))
    assert_allclose(second[0], [[1, 0], [0, 0]], rtol=1e-8)


@pytest.mark.slow
def test_two_derivatives_of_a_curve_and_nan_past_the_steps_allowed(sparse):
    unit = StateStructure((0, 1), (0, 1), (1, 0), (0,))

    def curve(point):
        return _solve.laws_at(unit, point[:2], jnp.array([1.0, 0.0]), point[2])[1]

    def exact(point):
        return -point[0] / (point[0] + point[1]) * jnp.expm1(-(point[0] + point[1]) * point[2])

    def derivatives(function):
        return jax.jit(jax.vmap(jax.jacfwd(lambda point: (jax.grad(function)(point),) * 2, has_aux=True)))

    sparse()
    points = np.array([[1e-9, 1e3, 2e-3], [0.0, 2.0, 1.5], [0.3, 0.5, 0.0], [1.0, 1.0, 1e6]])
    results = derivatives(curve)(points)
    at_start = [[0, 0, 1], [0, 0, 0], [1, 0, -0.3 * 0.8]], [0, 0, 0.3]
    for result, expected, start in zip(results, derivatives(exact)(points), at_start, strict=True):
        assert_allclose(result[:2], expected[:2], rtol=1e-9)
        assert_allclose(result[2], start, rtol=1e-12)
        assert np.isnan(result[3]).all()


@pytest.mark.slow
def test_what_does_not_converge_goes_to_the_dense_path_or_is_nan_with_a_warning(sparse):
    wells = StateStructure((0, 1, 2, 3), (0, 1, 1, 2, 2, 3), (1, 0, 2, 1, 3, 2))
    rates, initial, late = jnp.array([1, 1, 1e-12, 3e-12, 1, 1]), jnp.eye(4)[0], np.array(1e14)
    sparse()
    with pytest.warns(AccuracyWarning, match="not converged.*sweeps"):
        assert np.isnan(_solve.limit(wells, rates, initial)).all()
    with pytest.warns(AccuracyWarning, match="not converged.*steps"):
        assert np.isnan(_solve.laws_at(wells, rates, initial, late)).all()
    sparse(fallback=True)

    def law(rates):
        return _solve.laws_at(wells, rates, initial, late)

    for result in (law(rates), jax.jit(law)(rates)):
        assert_allclose(result, np.array([3, 3, 1, 1]) / 8, rtol=1e-12)
    slope = jax.grad(lambda rates: law(rates)[3])
    for result in (slope(rates), jax.jit(slope)(rates)):
        assert_allclose(result[2], 3e12 / 32, rtol=1e-10)


def test_a_sum_that_stops_early_keeps_the_far_tail_of_a_counting_process(sparse):
    size = 200
    counter = StateStructure(tuple(range(size)), tuple(range(size - 1)), tuple(range(1, size)))
    parts, times = (counter, jnp.ones(size - 1), jnp.eye(size)[0]), np.array([5.0, 40.0])
    sparse()
    # The chance of 199 events is 1e-236 by the first time, and takes far more steps than the mean calls for.
    for first in (30, size - 1):
        beyond = np.arange(size) >= first
        tail = _solve.survival(*parts, beyond, times)[:, 1]
        assert_allclose(tail, poisson.sf(first - 1, times), rtol=1e-10)
        spent = _solve.integrals(*parts, beyond[:, None], times)[:, 0]
        assert_allclose(spent, poisson.sf(np.arange(first, 400)[:, None], times).sum(0), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("stages", [1, _stages._STAGES])
def test_sweeps_in_stages_keep_the_product_form_of_two_queues_listed_in_any_order(sparse, monkeypatch, stages):
    monkeypatch.setattr(_stages, "_STAGES", stages)
    monkeypatch.setattr(_solve, "stages_of", _stages.stages_of.__wrapped__)
    monkeypatch.setattr(_solve, "LEAST_BANDED", 1000)
    sparse()
    levels = np.random.default_rng(0).permutation([*np.ndindex(29, 19)])
    steps = levels[None] - levels[:, None]
    sources, targets = np.nonzero(np.abs(steps).sum(-1) == 1)
    structure = StateStructure(tuple(range(len(levels))), tuple(sources.tolist()), tuple(targets.tolist()))
    arrivals, loads = steps[sources, targets] > 0, jnp.array([1e-3, 0.2])

    def law(loads):
        rates = jnp.where(arrivals, loads[None], 1).prod(-1)
        return _solve.limit(structure, rates, jnp.eye(len(levels))[0])

    def exact(loads):
        weights = (loads[None] ** levels).prod(-1)
        return weights / weights.sum()

    assert_allclose(law(loads), exact(loads), rtol=1e-9)
    rarest = levels.sum(-1).argmax()
    assert_allclose(jax.grad(lambda x: law(x)[rarest])(loads), jax.jacfwd(exact)(loads)[rarest], rtol=1e-8)
