"""Long chains with a narrow front, against closed forms, mpmath and the dense elimination."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel.markov import MarkovChain, redundant_chain
from jaxrel.markov._solvers import _solve
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import replaced

UNITS, SPARES = 10_000, 120


def fleet(point, units=UNITS, **options):
    rates = {"failure_rate": point[0], "repair_rate": point[1]}
    return redundant_chain(units - SPARES, units, crews=units, fails_while_down=True, **rates, **options)


def width(chain):
    return _solve.band_of(chain.structure, None, removed=True)[1]


@pytest.mark.parametrize("units", [UNITS, pytest.param(100_000, marks=pytest.mark.slow)])
def test_independent_units_are_binomial_whatever_the_range_of_the_probabilities(units):
    chain = fleet([1.0, 1.0], units)
    for failure in (1e-3, 1.0, 1e3):
        rates = jnp.where(np.less(*chain.structure.ends), failure, 1.0) * chain.rates
        found = replaced(chain, rates=rates).probabilities()
        failed = np.arange(units + 1)
        if failure < 1:
            expected = stats.binom.pmf(failed, units, failure / (1 + failure))
        else:
            expected = stats.binom.pmf(units - failed, units, 1 / (1 + failure))
        assert_allclose(found, expected, rtol=1e-10, atol=1e-290)


def test_two_wells_that_only_probabilities_below_the_least_float_join():
    # The ratios up to the middle are 1/8 and then 8, so the last state is as likely as the first.
    climbs = np.repeat([0.125, 8.0], UNITS // 2)
    chain = fleet([1.0, 1.0])
    sources, targets = chain.structure.ends
    chain = replaced(chain, rates=jnp.where(sources < targets, climbs[np.minimum(sources, targets)], 1.0))
    assert_allclose(np.asarray(chain.probabilities())[[0, 1, -2, -1]], np.array([8, 1, 1, 8]) * 7 / 128, rtol=1e-12)


@pytest.mark.slow
def test_passage_moments_and_discounting_against_mpmath():
    size, up, down, discount = 3000, 1.0, 1.01, 1e-6
    moves = [(j, j + 1, up) for j in range(size)] + [(j + 1, j, down) for j in range(size - 1)]
    chain = MarkovChain.from_transitions(moves, initial=0, up=range(size))
    with mpmath.workdps(60):

        def transform(s):
            total, step = 1, 1
            for _ in range(size):
                step = up / (up + s + down * (1 - step))
                total *= step
            return total

        moments = [float((-1) ** k * mpmath.diff(transform, 0, k, h=mpmath.mpf(10) ** -34)) for k in (1, 2)]
        present = float(transform(mpmath.mpf(discount)) / discount)
    assert_allclose([chain.mttf(), chain.passage_moment(2)], moments, rtol=1e-10)
    assert_allclose(chain.discounted_reward(discount, states={size: 1.0}), present, rtol=1e-10)


@pytest.mark.slow
def test_two_derivatives_in_a_batch_with_rates_of_zero():
    def measures(point):
        return fleet(point).unavailability()

    def exact(failure, repair):
        return mpmath.betainc(SPARES + 1, UNITS - SPARES, 0, failure / (failure + repair), regularized=True)

    both = jax.jit(jax.vmap(jax.jacfwd(lambda point: (jax.grad(measures)(point),) * 2, has_aux=True)))
    second, first = both(np.array([[1e-3, 0.1], [0.0, 0.1], [-1.0, 0.1]]))
    with mpmath.workdps(30):
        slopes = [float(mpmath.diff(exact, (1e-3, 0.1), order)) for order in [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]]
    assert_allclose([*first[0], *second[0][np.triu_indices(2)]], slopes, rtol=1e-9)
    assert_allclose(first[1], 0)
    assert np.isnan(first[2]).all()


@pytest.mark.slow
def test_slopes_at_rates_of_zero_where_probabilities_underflow():
    def ends(point):
        law = fleet(point, 2000, common_cause_rate=point[2]).probabilities()
        return law[jnp.array([1, -2, -1])]

    slopes = jax.jit(jax.vmap(jax.jacrev(ends)))(np.array([[0.0, 0.1, 0.0], [1e-3, 0.0, 0.0], [1e-3, 0.1, 0.0]]))
    assert_allclose(slopes[0, 0, 0], 2000 / 0.1, rtol=1e-10)
    assert_allclose(slopes[1, 1:, 1], [2000 / 1e-3, -2000 / 1e-3], rtol=1e-10)
    # A shock is followed by a stay in the last state, to which a failure may bring the chain back.
    stay = sum(np.cumprod([1 / 200, *(k * 1e-3 / ((2000 - k) * 0.1) for k in range(1, 20))]))
    assert_allclose(slopes[2, 2, 2], stay, rtol=1e-10)


def test_the_program_does_not_grow_with_the_states():
    def equations(units):
        return str(jax.make_jaxpr(lambda point: fleet(point, units).unavailability())(np.ones(2))).count(" = ")

    assert equations(600) == equations(UNITS)


@pytest.mark.slow
def test_shuffled_states_and_hubs_keep_the_front_narrow():
    size, shock = 5000, 1e-3
    moves = [(j, j + 1, 1.0) for j in range(size - 1)] + [(j, "wreck", shock) for j in range(size)]
    moves += [("wreck", 0, 0.5), *((j, 0, shock) for j in range(1, size))]
    names = [*np.random.default_rng(0).permutation(size).tolist(), "wreck"]
    chain = MarkovChain.from_transitions(moves, initial=7, up=range(size), states=np.roll(np.array(names, object), 99))
    assert width(chain) <= 5
    working = 0.5 / (0.5 + shock)
    assert_allclose(chain.probability(range(4000, size)), working / (1 + 2 * shock) ** 4000, rtol=1e-11)


@pytest.mark.slow
def test_random_reducible_chains_agree_with_the_dense_elimination(monkeypatch):
    size, random = 40, np.random.default_rng(4)
    pairs = [(i, (i + step) % size) for i in range(size) for step in (1, 1, 3, -2)] + [(i, 9) for i in range(10, size)]
    structure = StateStructure(tuple(range(size)), *zip(*pairs, strict=True))
    shape = 30, len(pairs)
    batch = 10 ** random.uniform(-6, 2, shape) * (random.random(shape) < np.linspace(0.2, 1, 30)[:, None])
    initial, stop = jnp.zeros(size).at[jnp.array([3, 12])].set(0.5), np.arange(size) % 13 == 12

    def measures(rates, discount):
        limits = [_solve.limit(structure, rates, initial, held) for held in (None, stop)]
        return *limits, _solve.sojourns(structure, rates, 3 * initial, stop, discount)

    expected = jax.jit(jax.vmap(measures))(batch, np.arange(30) % 2 * 0.1)
    assert np.isinf(expected[2]).any()
    monkeypatch.setattr(_solve, "LEAST_BANDED", 0)
    found = jax.jit(jax.vmap(lambda *given: measures(*given)))(batch, np.arange(30) % 2 * 0.1)
    assert_allclose(found, expected, rtol=1e-12, equal_nan=False)


@pytest.mark.slow
def test_a_wide_band_takes_over_where_sweeps_fail():
    def grid(arrival):
        def moves(state):
            level, phase = state
            yield (level + 1, phase), arrival, level < 299
            yield (level - 1, phase), 1.0, level > 0
            yield (level, phase + 1), 1e-7, phase < 29
            yield (level, phase - 1), 1e-7, phase > 0

        return MarkovChain.from_rules(moves, initial=(0, 0), up=lambda state: state[0] > 0)

    assert width(grid(1.0)) > _solve.NARROW
    assert_allclose(grid(1.0).unavailability(), 1 / 300, rtol=1e-11)
    found = jax.jit(jax.value_and_grad(lambda arrival: grid(arrival).unavailability()))(1.0)
    assert_allclose(found, [1 / 300, -299 / 600], rtol=1e-10)
