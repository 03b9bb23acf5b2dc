"""Values and derivatives against mpmath and closed forms, in relative terms."""

import json

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel.markov import MarkovChain

EVEN, UNEVEN = np.linspace(0, 1e6, 6), np.array([0, 1e-6, 0.3, 77.0, 1e12])


def duplex(lam, mu):
    moves = [("both", "one", 2 * lam), ("one", "none", lam), ("one", "both", mu), ("none", "one", mu)]
    return MarkovChain.from_transitions(moves, initial="both", up=["both", "one"])


def exact_law(generator, t):
    return (mp.expm(mp.matrix(generator) * t))[0, :]


def exact_duplex(lam, mu, t, absorbing=False):
    last = [0, 0, 0] if absorbing else [0, mu, -mu]
    return exact_law([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], last], t)


def exact_unavailability(lam, mu):
    return 2 * lam**2 / (mu**2 + 2 * lam * mu + 2 * lam**2)


def floats(values):
    return np.array([float(value) for value in values])


def first_and_second(function):
    """Reverse mode, then forward over it, as `jax.hessian` does, in one compilation."""
    both = jax.jacfwd(lambda x: (jax.jacrev(function)(x),) * 2, has_aux=True)
    return jax.jit(lambda x: both(x)[::-1])


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(120):
        yield


def test_one_batch_of_stiff_zero_and_invalid_rates():
    def measures(lam, mu):
        chain = duplex(lam, mu)
        curves = chain.probabilities(EVEN + 5), chain.probabilities(UNEVEN), chain.unreliability(EVEN)
        return chain.probabilities(), chain.mttf(), *curves

    good = [(1e-9, 1e3), (0.4, 0.7), (1e-140, 1.0), (2e3, 1e-5), (0.0, 1.0), (1e-5, 0.0), (0.0, 0.0)]
    bad = [(-1.0, 1.0), (np.nan, 1.0), (1.0, np.inf)]
    results = [np.asarray(result) for result in jax.jit(jax.vmap(measures))(*np.array(good + bad).T)]
    assert all(np.isnan(result[len(good) :]).all() for result in results)
    for member, rates in enumerate(good):
        lam, mu = map(mp.mpf, rates)
        limit, mttf, even, uneven, failed = (result[member] for result in results)
        weights = [mu**2, 2 * lam * mu, 2 * lam**2] if lam else [1, 0, 0]
        assert_allclose(limit, floats(weight / sum(weights) for weight in weights), rtol=1e-14)
        assert_allclose(mttf, float((3 * lam + mu) / (2 * lam**2)) if lam else np.inf, rtol=1e-14)
        assert_allclose(even, [floats(exact_duplex(lam, mu, t)) for t in EVEN + 5], rtol=1e-12)
        assert_allclose(uneven, [floats(exact_duplex(lam, mu, t)) for t in UNEVEN], rtol=1e-12)
        assert_allclose(failed, floats(exact_duplex(lam, mu, t, True)[2] for t in EVEN), rtol=1e-12)


@pytest.mark.slow
def test_far_states_of_a_long_erlang_chain():
    stages = 70
    chain = MarkovChain.from_transitions([(k, k + 1, 1.0) for k in range(stages)], initial=0, up=range(stages))
    uneven, even = np.array([0.0014, 0.5, 1.0, 3.0, 70.0, 690.0]), np.linspace(0, 0.01, 4)
    solved = jax.jit(lambda chain: (chain.probabilities(uneven), chain.probabilities(even), chain.mttf()))(chain)
    for laws, times in zip(solved, (uneven, even), strict=False):
        for law, t in zip(laws, map(mp.mpf, times), strict=True):
            poisson = [mp.exp(-t) * t**k / mp.factorial(k) for k in range(stages)]
            assert_allclose(law, floats([*poisson, mp.gammainc(stages, 0, t, regularized=True)]), rtol=1e-12)
    assert_allclose(solved[2], stages, rtol=1e-14)


@pytest.mark.slow
def test_queues_whose_probabilities_span_more_than_the_floats():
    size = 67

    def measures(arrival, service):
        moves = [move for k in range(size - 1) for move in ((k, k + 1, arrival), (k + 1, k, service))]
        chain = MarkovChain.from_transitions(moves, initial=0, up=range(size - 1))
        return chain.probabilities(), chain.mttf()

    loads = np.array([1e-9, 1e-4, 1.0, 1e9])
    laws, means = jax.jit(jax.vmap(measures))(loads, np.ones(4))
    for load, law, mean in zip(map(mp.mpf, loads), laws, means, strict=True):
        weights = [load**k for k in range(size)]
        assert_allclose(law, floats(weight / sum(weights) for weight in weights), rtol=1e-12, atol=1e-295)
        assert_allclose(mean, float(sum(sum(weights[: k + 1]) / weights[k + 1] for k in range(size - 1))), rtol=1e-12)


@pytest.mark.slow
def test_closed_classes_unreachable_states_duplicates_and_a_start_that_is_down():
    moves = [("start", "a", 1.0), ("start", "dead", 1e-12), ("start", "a", 2.0), ("a", "b", 1.0), ("b", "a", 4.0)]
    moves += [("island", "start", 1.0)]
    chain = MarkovChain.from_transitions(moves, initial={"start": 0.75, "dead": 0.25}, up=["start", "a", "b"])

    @jax.jit
    def measures(initial):
        started = jax.tree.unflatten(jax.tree.structure(chain), [chain.rates, initial])
        return started.probabilities(), started.mttf(), started.reliability([0.0, 1e300, 1.0])

    caught = 0.75 * 3 / (3 + 1e-12)
    limit, mttf, reliability = measures(chain.initial)
    assert chain.states == ("start", "a", "dead", "b", "island")
    assert_allclose(limit, [0, 0.8 * caught, 1 - caught, 0.2 * caught, 0], rtol=1e-14)
    assert mttf == np.inf
    assert_allclose(reliability[:2], [0.75, caught], rtol=1e-13)
    limit, mttf, reliability = measures(jnp.eye(5)[2])
    assert (limit[2], mttf, reliability.max()) == (1, 0, 0)
    assert all(np.isnan(result).all() for result in measures(jnp.ones(5)))


@pytest.mark.slow
@pytest.mark.parametrize("idle", [[], [(2, 0, 0.0), (0, 2, 0.0)]])
def test_a_way_out_that_underflows_gives_nan_not_a_wrong_limit(idle):
    moves = [(0, 1, 1e-200), (1, 0, 1.0), (1, 2, 1e-200), *idle]
    assert np.isnan(MarkovChain.from_transitions(moves, initial=0, up=[0, 1]).availability())


@pytest.mark.slow
def test_first_and_second_derivatives_of_limits_on_stiff_chains():
    def measures(rates):
        chain = duplex(*rates)
        return jnp.stack([chain.availability(), chain.unavailability(), chain.mttf()])

    derivatives = first_and_second(measures)
    exact = [lambda *r: -exact_unavailability(*r), exact_unavailability, lambda lam, mu: (3 * lam + mu) / (2 * lam**2)]
    for point in [(1e-9, 1e3), (0.3, 0.5)]:
        for first, second, formula in zip(*derivatives(jnp.array(point)), exact, strict=True):
            assert_allclose(first, floats(mp.diff(formula, point, n) for n in [(1, 0), (0, 1)]), rtol=1e-12)
            expected = floats(mp.diff(formula, point, n) for n in [(2, 0), (1, 1), (1, 1), (0, 2)])
            # The mean time to failure is linear in mu: that entry is 0 to within rounding of its natural scale.
            noise = 1e-14 * abs(first[1]) / point[1]
            assert_allclose(second.ravel(), expected, rtol=1e-11, atol=noise)
    first, second = derivatives(jnp.array([0.0, 2.0]))
    assert_allclose(first[1], [0, 0])
    assert_allclose(second[1], [[1, 0], [0, 0]])
    assert np.isfinite(first[:2]).all()
    assert np.isnan(first[2]).all()  # the mean time to failure is infinite


@pytest.mark.slow
def test_first_and_second_derivatives_of_a_curve_on_a_stiff_chain():
    point, times = (1e-9, 1e3), np.array([1e-4, 2.0, 1e6])

    def curve(rates):
        return duplex(*rates).reliability(times)

    first, second = first_and_second(curve)(jnp.array(point))
    for k, t in enumerate(times):

        def formula(lam, mu, t=t):
            return -exact_duplex(lam, mu, t, True)[2]

        assert_allclose(first[k], floats(mp.diff(formula, point, n) for n in [(1, 0), (0, 1)]), rtol=1e-11)
        expected = floats(mp.diff(formula, point, n) for n in [(2, 0), (1, 1), (1, 1), (0, 2)])
        assert_allclose(second[k].ravel(), expected, rtol=1e-10)


@pytest.mark.slow
def test_slope_in_time_is_the_failure_density_and_nan_past_the_bound():
    lam, mu, times = 1e-9, 1e3, jnp.array([0.0, 1e-3, 1e15, 1e40, -1.0])
    chain = duplex(lam, mu)
    _, density = jax.jit(lambda t: jax.jvp(chain.unreliability, (t,), (jnp.ones(5),)))(times)
    expected = floats(lam * exact_duplex(mp.mpf(lam), mp.mpf(mu), float(t), True)[1] for t in times[:3])
    assert_allclose(density[:3], expected, rtol=1e-11)
    assert np.isnan(density[3:]).all()


@pytest.mark.slow
def test_reference_case_with_two_closed_classes(shared):
    case = json.loads((shared / "markov_cases" / "two_closed_classes.json").read_text())
    chain = MarkovChain.from_transitions(case["transitions"], **{k: case[k] for k in ("states", "initial", "up")})
    limit, curve = jax.jit(lambda chain: (chain.unavailability(), chain.unavailability(case["times"])))(chain)
    assert_allclose(limit, case["expected"]["unavailability"], rtol=1e-12)
    assert_allclose(curve, case["expected"]["point_unavailability"], rtol=1e-12)
