import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from jaxrel import Deterministic, Weibull
from jaxrel.markov import AccuracyWarning, TimeVaryingChain


def unit(failure, repair=0.0, **options):
    moves = [("up", "down", failure), ("down", "up", repair)]
    return TimeVaryingChain.from_transitions(moves, initial="up", up=["up"], **options)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1.0, 1.7, 6.0])
@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_a_hazard_gives_back_its_law_in_both_tails(shape, scale):
    cumulative = np.array([[40.0, 1e-20], [0.0, 1.0]])
    times, chain = scale * cumulative ** (1 / shape), unit(Weibull(shape, scale), 3.0)
    assert_allclose(chain.reliability(times), np.exp(-cumulative), rtol=2e-7)
    assert_allclose(chain.unreliability(times), -np.expm1(-cumulative), rtol=2e-7)


def test_stiff_repair_matches_quadrature():
    times = np.array([[1e-3, 1.0], [1e4, 1e8]])

    def down(t):
        # The integrating factor solves u' = h (1 - u) - 1000 u for the hazard h = 2 t / 1e18.
        def failed(ago):
            return 2e-18 * (t - ago) * np.exp(-1e3 * ago - 1e-18 * ago * (2 * t - ago))

        return integrate.quad(failed, 0, min(t, 0.05), epsabs=0, epsrel=1e-12)[0]

    assert_allclose(unit(Weibull(2.0, 1e9), 1e3).unavailability(times), np.vectorize(down)(times), rtol=1e-7)


@pytest.mark.slow
def test_a_generator_function_with_far_states_and_a_fast_exchange():
    # Q(t) = Q / (2 sqrt(t)) is the constant chain on the clock sqrt(t). Each stage is a pair that swaps quickly.
    stages = np.diag([1e-9] * 5, 1) - np.diag([1e-9] * 5 + [0])
    matrix = np.kron(stages, np.eye(2)) + np.kron(np.eye(6), [[-1e3, 1e3], [1e3, -1e3]])
    chain = TimeVaryingChain.from_generator(lambda t: matrix / (2 * jnp.sqrt(t)), initial=0, up=range(10))
    clock = np.array([3e5, 1e9])
    assert_allclose(chain.unavailability(clock**2), stats.poisson.sf(4, 1e-9 * clock), rtol=1e-7)


@pytest.mark.slow
def test_counts_and_shares_under_a_periodic_rate():
    def swing(t):
        return 1 + jnp.sin(2 * np.pi * t)

    # Both rates share one clock, so the chain is a constant one at the time `clock`.
    chain, times = unit(lambda t: 0.1 * swing(t), lambda t: 0.4 * swing(t)), np.array([0.3, 24.0])

    def clock(t):
        return t + (1 - np.cos(2 * np.pi * t)) / (2 * np.pi)

    def up(t):
        return 0.8 + 0.2 * np.exp(-0.5 * clock(t))

    assert_allclose(chain.failure_frequency(times), up(times) * 0.1 * swing(times), rtol=1e-7)
    assert_allclose(chain.expected_failures(times), 0.08 * clock(times) + 0.2 * (1 - up(times)), rtol=1e-7)
    shares = [integrate.quad(up, 0, t, limit=200)[0] / t for t in times]
    assert_allclose(chain.interval_availability(times), shares, rtol=1e-7)


@pytest.mark.slow
def test_mean_times():
    for shape, scale in [(0.5, 1e6), (3.0, 1e-4)]:
        assert_allclose(unit(Weibull(shape, scale), 1.0).mttf(), scale * special.gamma(1 + 1 / shape), rtol=1e-7)
    assert unit(Weibull(2.0, 1.0), 1.0).with_up(["up", "down"]).mttf() == np.inf


@pytest.mark.slow
def test_gradients_in_both_modes_under_vmap_with_no_callback():
    def solved(x):
        shape, jump, swing, t = x
        law = Weibull(shape, 50.0)

        def failure(t):
            return law.hazard(t) + jnp.where(t < jump, 0.0, 0.02) + swing * jnp.cos(t)

        return unit(failure, jumps=[jump]).unreliability(t)

    def exact(x):
        shape, jump, swing, t = x
        return -jnp.expm1(-((t / 50) ** shape) - 0.02 * jnp.maximum(t - jump, 0) - swing * jnp.sin(t))

    # At shape 1 with no swing the rates are constant, and only their derivatives call for short steps.
    points = jnp.array([[2.0, -1, 0, 30], [0.5, 10, 0.001, 30], [8.0, 10, 0, 0.2], [1.0, 10, 0, 90]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(exact)))(points[1:])
    reverse = jax.jit(jax.vmap(jax.value_and_grad(solved))).lower(points)
    assert "callback" not in reverse.as_text()
    found, backward = reverse.compile()(points)
    forward = jax.jit(jax.vmap(jax.jacfwd(solved)))(points)
    assert_allclose(found[1:], values, rtol=1e-7)
    assert_allclose(backward[1:], slopes, rtol=1e-6)
    assert_allclose(forward[1:], slopes, rtol=1e-6)
    assert np.isnan([found[0], backward[0, 0], forward[0, 0]]).all()


@pytest.mark.slow
def test_a_hazard_that_restarts_is_right_or_nan():
    @jax.jit
    def overhauled(shape):
        return unit(lambda t: Weibull(shape, 100.0).hazard(t % 100), jumps=[100.0]).reliability(150.0)

    assert_allclose(overhauled(0.7), np.exp(-1 - 0.5**0.7), rtol=1e-7)
    assert np.isnan(overhauled(0.2))


@pytest.mark.slow
def test_a_jump_that_is_not_listed_is_still_found():
    def solved(jump):
        return unit(lambda t: jnp.where(t < jump, 0.5, 2.0)).reliability(1.0)

    jumps = np.linspace(0.001, 0.999, 41)
    assert_allclose(jax.jit(jax.vmap(solved))(jumps), np.exp(-0.5 * jumps - 2 * (1 - jumps)), rtol=1e-6)


def test_a_failed_solve_warns_and_keeps_the_earlier_times():
    chain = unit(lambda t: 1 + jnp.sin(t), 1.0, max_steps=16)
    with pytest.warns(AccuracyWarning, match="max_steps=16"):
        found = chain.reliability([1e4, 0.1])
    assert np.isnan(found[0])
    assert_allclose(found[1], np.exp(-1.1 + np.cos(0.1)), rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: unit(-1.0), "'up' -> 'down' must be finite and >= 0"),
        (lambda: unit(lambda t: 1 - t).reliability(2.0), "'up' -> 'down' must be >= 0, got -0.0.* at t = 1.0"),
        (lambda: unit(lambda t: jnp.ones(2)), "one number at each time"),
        (lambda: unit(lambda t: 1.0 if t < 2 else 3.0), "jnp.where in place of if"),
        (lambda: unit(Deterministic(2.0)), "point mass"),
        (lambda: unit(1.0).availability(), "no long-run measures"),
        (lambda: unit(1.0).mean_up_time(), "no long-run measures"),
        (lambda: unit(1.0, jumps=[-1.0]), "jumps must be finite and >= 0"),
        (lambda: unit(1.0, rtol=1e-16), "rtol must be at least"),
        (lambda: TimeVaryingChain.from_generator(lambda t: jnp.ones((2, 3)), initial=0, up=[0]), "must be square"),
        (
            lambda: TimeVaryingChain.from_generator(lambda t: jnp.ones((2, 2)), initial=0, up=[0]).availability(1.0),
            "row 0 of the generator sums to 2",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
