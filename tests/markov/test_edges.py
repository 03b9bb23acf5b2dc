"""Derivatives at the edge of a range: one-sided, or NaN where there is none."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel import Deterministic, Exponential, MarkovChain, SemiMarkov, Weibull
from jaxrel.distributions import Lomax
from jaxrel.markov import EventLog, Regenerative, TimeVaryingChain, redundant_chain, series
from jaxrel.markov._solvers import _solve

START = {"initial": {"up": 0.75, "down": 0.25}, "up": ["up"]}
LIFE = Lomax(3.0, 2.0)  # its hazard is 3 / (2 + t)
UNITS = {
    "semi-Markov": lambda: SemiMarkov.from_clocks([("up", "down", LIFE), ("down", "up", Exponential(0.5))], **START),
    "regenerative": lambda: Regenerative.from_clocks(
        [("up", "down", "life"), ("down", "up", 2.0)], clocks={"life": LIFE}, **START
    ),
    "time-varying": lambda: TimeVaryingChain.from_transitions([("up", "down", LIFE), ("down", "up", 2.0)], **START),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNITS)
def test_slopes_at_time_zero(kind):
    unit = UNITS[kind]()
    rise = 0.75 * 1.5 - 0.25 * 2
    curves = {
        unit.unreliability: 0.75 * 1.5,
        unit.interval_unavailability: rise / 2,
        unit.failure_frequency: -rise * 1.5 - 0.75 * 0.75,
        unit.expected_failures: 0.75 * 1.5,
    }
    slopes = jax.jit(jax.jacfwd(lambda t: jnp.stack([curve(t) for curve in curves])))(0.0)
    assert_allclose(slopes, list(curves.values()), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("build", [SemiMarkov.from_clocks, TimeVaryingChain.from_transitions])
def test_an_infinite_hazard_has_no_slope_at_zero_and_spoils_no_other(build):
    def curve(shape, times):
        return build([("up", "down", Weibull(shape, 1.0))], initial="up", up=["up"]).unreliability(times).sum()

    both = jax.jit(jax.grad(curve, (0, 1)))
    in_shape, in_time = both(0.9, jnp.array([0.0, 2.0]))
    assert np.isnan(in_time[0])
    assert_allclose([in_shape, in_time[1]], np.exp(-(2**0.9)) * 2**0.9 * np.array([np.log(2), 0.45]), rtol=1e-3)
    assert abs(both(1.02, jnp.array([0.0, 2.0]))[1][0]) < 1e-12


@pytest.mark.slow
def test_the_law_of_a_failure_time_has_its_slopes_where_it_is_zero():
    law = redundant_chain(1, 2, failure_rate=0.5, standby="cold").time_to_failure()
    assert_allclose(jax.jit(jax.jacfwd(lambda t: jnp.stack([law.pdf(t), law.hazard(t)])))(0.0), 0.25, rtol=1e-12)
    unit = jax.jit(jax.jacfwd(lambda rate: redundant_chain(1, 1, failure_rate=rate).time_to_failure().cdf(3.0)))
    assert_allclose(unit(0.0), 3.0, rtol=1e-12)


@pytest.mark.slow
def test_the_share_of_time_of_a_composite_has_its_slopes_where_it_is_zero():
    def share(point):
        return series(redundant_chain(1, 1, failure_rate=point[0], repair_rate=1.0)).interval_unavailability(point[1])

    slopes = jax.jit(jax.vmap(jax.jacfwd(share)))(np.array([[0.3, 0.0], [0.0, 1.0]]))
    assert_allclose(slopes, [[0, 0.15], [np.exp(-1), 0]], rtol=1e-9)


@pytest.mark.slow
def test_a_regenerative_model_at_a_rate_and_a_starting_probability_of_zero():
    def measures(point):
        moves, initial = [("up", "down", point[0]), ("down", "up", "repair")], {"up": point[1], "down": 1 - point[1]}
        unit = Regenerative.from_clocks(moves, clocks={"repair": Deterministic(5.0)}, initial=initial, up=["up"])
        return jnp.append(unit.probabilities(), jnp.stack([unit.failure_frequency(), unit.failure_frequency(0.0)]))

    slopes = jax.jit(jax.vmap(jax.jacfwd(measures)))(np.array([[0.0, 1.0], [0.3, 0.0]]))
    assert_allclose(slopes[0, :, 0], [-5, 5, 1, 1], rtol=1e-12)
    assert_allclose(slopes[1, 3, 1], 0.3, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("jacobian", "least_banded"),
    [
        (jax.jacfwd, _solve.LEAST_BANDED),
        pytest.param(jax.jacrev, _solve.LEAST_BANDED, marks=pytest.mark.slow),
        pytest.param(jax.jacrev, 0, marks=pytest.mark.slow),
    ],
)
def test_a_measure_that_jumps_has_no_slope_in_that_number_alone(jacobian, least_banded, monkeypatch):
    monkeypatch.setattr(_solve, "LEAST_BANDED", least_banded)

    def measures(point):
        fails, mended, scrapped, stored = point
        moves = [("up", "down", fails), ("down", "up", mended), ("up", "store", scrapped)]
        chain = MarkovChain.from_transitions(moves, initial={"up": 1 - stored, "store": stored}, up=["up", "store"])
        return jnp.stack([chain.unavailability(), chain.mttf()])

    # The least rate to the store ends all failures, and the least chance of starting there makes the mean infinite.
    slopes = jax.jit(jax.vmap(jacobian(measures)))(np.array([[1.0, 3.0, 0.0, 0.0], [1.0, 3.0, 1.0, 0.0]]))
    assert_allclose(slopes[0], [[3 / 16, -1 / 16, np.nan, -1 / 4], [-1, 0, np.nan, np.nan]], atol=1e-15)
    assert_allclose(slopes[1, 0], 0, atol=1e-15)
    assert np.isnan(slopes[1, 1]).all()


@pytest.mark.slow
def test_a_derivative_may_be_taken_outside_a_compiled_batch():
    def total(rates, starts):
        def mean(rate, start):
            initial = {"up": start, "down": 1 - start}
            moves = [("up", "down", rate), ("down", "up", "repair")]
            return Regenerative.from_clocks(
                moves, clocks={"repair": Deterministic(5.0)}, initial=initial, up="up"
            ).mttf()

        return jax.jit(jax.vmap(mean))(rates, starts).sum()

    slopes = jax.grad(total, (0, 1))(np.array([0.5, 2.0]), np.array([0.0, 1.0]))
    assert_allclose(slopes, [[0, -0.25], [2, 0.5]], rtol=1e-12)


def test_the_slope_in_a_count_of_zero_is_the_log_of_the_rate():
    chain = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 2.0)], initial="up", up=["up"])
    log = EventLog.from_rows(chain, unit=[1, 1], time=[0, 5], state=["up", "down"])
    slopes = jax.jit(jax.grad(lambda counts: dataclasses.replace(log, counts=counts).log_likelihood(chain)))(log.counts)
    assert_allclose(slopes[0], np.log([[np.nan, 0.1], [2.0, np.nan]]), rtol=1e-13)


@pytest.mark.slow
def test_a_density_that_is_infinite_at_zero_leaves_other_gradients_finite():
    def measures(x):
        model = SemiMarkov.from_clocks([("up", "down", Weibull(0.5, x[0]))], initial="up", up=["up"])
        return jnp.stack([model.mttf(), model.availability(x[1])])

    # The mean is twice the scale, and the availability exp(-sqrt(t / scale)).
    slope = np.exp(-1) / 6
    assert_allclose(jax.jit(jax.jacrev(measures))(jnp.array([3.0, 3.0])), [[2, 0], [slope, -slope]], rtol=1e-3)
