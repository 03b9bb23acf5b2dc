"""The elimination in blocks, with blocks of four states, against linear systems solved in 300 digits."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxrel.markov._solvers import _blocked, _elimination

SIZE = 11


@pytest.fixture(scope="module")
def solve():
    """The long run, then the times before the last state, with their slopes along `change`."""

    def both(rates, initial):
        return jnp.concatenate(
            [_elimination.long_run(rates, initial), _elimination.occupation(rates.at[-1].set(0), initial)]
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocked, "BLOCK", 4)
        jax.clear_caches()
        program = jax.jit(lambda rates, initial, change: jax.jvp(lambda at: both(at, initial), (rates,), (change,)))
        yield program
    jax.clear_caches()


def exactly(rates, initial):
    generator = rates - mpmath.diag([mpmath.fsum(rates[i, :]) for i in range(SIZE)])
    balance = generator.T
    balance[0, :] = mpmath.ones(1, SIZE)
    law = mpmath.lu_solve(balance, mpmath.eye(SIZE)[:, 0])
    return np.array([*law, *mpmath.lu_solve(-generator[: SIZE - 1, : SIZE - 1].T, mpmath.matrix(initial[:-1]))])


def stiff_chain(seed, decades):
    """A ring in a random order with some chords, and rates that many decades on either side of 1."""
    random = np.random.default_rng(seed)
    linked, order = random.uniform(size=(SIZE, SIZE)) < 0.15, random.permutation(SIZE)
    linked[order, np.roll(order, 1)] = True
    np.fill_diagonal(linked, False)
    return linked * 10 ** random.uniform(-decades, decades, linked.shape), random.dirichlet(np.ones(SIZE)), random


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("decades", "at_zero"), [(12, False), (1, True)])
def test_values_and_slopes_of_random_chains(solve, seed, decades, at_zero):
    """The slope in a rate of 0 is a difference between routes, which stiffness makes ill-conditioned."""
    rates, initial, random = stiff_chain(seed, decades)
    change = np.zeros_like(rates)
    place = tuple(random.choice(np.argwhere(((rates == 0) == at_zero) & ~np.eye(SIZE, dtype=bool))))
    change[place] = rates[place] or 1.0
    with mpmath.workdps(300):
        step, exact = mpmath.mpf(10) ** -100, exactly(mpmath.matrix(rates), initial)
        slopes = (exactly(mpmath.matrix(rates) + step * mpmath.matrix(change), initial) - exact) / step
    exact, slopes = exact.astype(float), slopes.astype(float)
    found, found_slopes = solve(rates, initial, change)
    assert_allclose(found, exact, rtol=1e-13)
    # A slope is a difference, so its error is bounded by the rounding of the largest relative change.
    assert_allclose(found_slopes / exact, slopes / exact, rtol=1e-11, atol=1e-14 * max(1, np.abs(slopes / exact).max()))


def test_the_slope_of_a_probability_near_one_is_not_noise(solve):
    rates = np.diag(np.full(SIZE - 1, 1e-20), 1) + np.diag(np.ones(SIZE - 1), -1)
    for order in (np.arange(SIZE), np.arange(SIZE)[::-1], np.roll(np.arange(SIZE), 5)):
        moved = rates[np.ix_(order, order)]
        slopes = solve(moved, np.full(SIZE, 1 / SIZE), np.where(moved < 1, moved, 0))[1]
        assert_allclose(slopes[np.argmin(order)], -1e-20, rtol=1e-12)


def test_closed_classes_in_any_order(solve):
    """State 0 leads to the pair 1 and 2, to the ring 3 to 8, or to the last. State 9 is never reached."""
    rates = np.zeros((SIZE, SIZE))
    rates[0, [1, 3, 10]], rates[1, 2], rates[2, 1], rates[9, 0] = (1, 2, 5), 3, 1, 1
    rates[range(3, 9), [4, 5, 6, 7, 8, 3]] = 1
    law = np.array([0, 1 / 4, 3 / 4, *[2 / 6] * 6, 0, 5]) / 8
    times = np.array([1 / 8, *[np.inf] * 8, 0])
    for seed in range(10):
        order = np.append(np.random.default_rng(seed).permutation(SIZE - 1), SIZE - 1)
        found = solve(rates[np.ix_(order, order)], 1.0 * (order == 0), 0 * rates)[0]
        assert_allclose(found, np.concatenate([law[order], times[order[:-1]]]), rtol=1e-14)


@pytest.mark.parametrize("absorbing", [0, 5, 10])
def test_the_slope_in_a_failure_rate_of_zero(solve, absorbing):
    """Every state is mended at the rate 2, so a first failure at the rate x gives it the probability x / 2."""
    rates, change = np.zeros((2, SIZE, SIZE))
    others = np.arange(SIZE) != absorbing
    rates[others, absorbing], change[absorbing, others] = 2.0, 1.0
    found, slopes = solve(rates, 1.0 * ~others, change)
    assert_array_equal(found[:SIZE], ~others)
    assert_allclose(slopes[:SIZE], np.where(others, 0.5, -5.0), rtol=1e-14)


def test_rates_whose_quotient_overflows(solve):
    rates = np.diag(np.full(SIZE - 1, 1e200), -1)
    rates[0, 1:] = 1e100
    rates[-1, -2] = 1e-150
    for order in (np.arange(SIZE), np.roll(np.arange(SIZE), 3)):
        with mpmath.workdps(900):
            exact = exactly(mpmath.matrix(rates), np.eye(SIZE)[0])[:SIZE].astype(float)
        found = solve(rates[np.ix_(order, order)], 1.0 * (order == 0), 0 * rates)[0]
        assert_allclose(found[:SIZE], exact[order], rtol=1e-13, atol=1e-300)
