import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import binom

from jaxrel import systems
from jaxrel.markov import component_chain, k_out_of_n, parallel, redundant_chain, series


def generator(chain):
    matrix = np.zeros((len(chain.states),) * 2)
    np.add.at(matrix, chain.structure.ends, np.asarray(chain.rates))
    return matrix - np.diag(matrix.sum(1))


def stationary(matrix):
    return np.linalg.solve(np.vstack([matrix.T[:-1], np.ones(len(matrix))]), np.eye(len(matrix))[-1])


def mean_life(matrix, up):
    return np.linalg.solve(-matrix[np.ix_(up, up)], np.ones(up.sum()))[0]


def measures(chain):
    """Availability and MTTF by NumPy alone, so that a builder is tested without a compilation."""
    matrix, up = generator(chain), chain.structure.is_up
    return stationary(matrix)[up].sum(), mean_life(matrix, up)


def unit(failure, repair=None):
    return redundant_chain(1, 1, failure_rate=failure, repair_rate=repair)


@pytest.mark.parametrize(
    ("options", "spare"),
    [({}, 0.1), ({"standby": "cold"}, 0), ({"standby": "warm", "dormancy": 0.3}, 0.03)],
)
def test_standby_pair(options, spare):
    first = 0.1 + spare
    weights = np.cumprod([1, first / 2, 0.1 / 2])
    found = measures(redundant_chain(1, 2, failure_rate=0.1, repair_rate=2.0, **options))
    assert_allclose(found, [weights[:2].sum() / weights.sum(), (first + 0.1 + 2) / (first * 0.1)], rtol=1e-12)


def test_a_crew_for_each_unit_makes_them_independent():
    chain = redundant_chain(3, 5, failure_rate=0.2, repair_rate=0.8, crews=5, fails_while_down=True)
    assert_allclose(stationary(generator(chain)), binom.pmf(range(6), 5, 0.2), rtol=1e-11)
    assert redundant_chain(3, 5, failure_rate=0.2).states == (0, 1, 2, 3)


def test_coverage_and_common_cause():
    lam, mu, c, shock = 0.1, 2.0, 0.9, 0.004
    pair = functools.partial(redundant_chain, 1, 2, failure_rate=lam, repair_rate=mu)
    life = (lam + mu + 2 * lam * c) / (2 * lam * (lam + mu * (1 - c)))
    for options, outage, one in [({"recovery_rate": 30.0}, 30.0, 2 * lam / mu), ({}, mu, 2 * lam * c / mu)]:
        weights = np.array([1, one, one * lam / mu, 2 * lam * (1 - c) / outage])
        assert_allclose(measures(pair(coverage=c, **options)), [weights[:2].sum() / weights.sum(), life], rtol=1e-12)
    leave = lam + shock + mu
    life = (leave + 2 * lam) / ((2 * lam + shock) * leave - 2 * lam * mu)
    assert_allclose(measures(pair(common_cause_rate=shock))[1], life, rtol=1e-12)


@pytest.mark.slow
def test_traced_coverage():
    slope = jax.jit(jax.vmap(jax.grad(lambda c: redundant_chain(1, 2, failure_rate=0.1, coverage=c).mttf())))
    assert_allclose(slope(jnp.array([0.5, 1.0, 1.5])), [10, 10, np.nan], rtol=1e-12)


@pytest.mark.parametrize("order", ["arrival", "priority"])
@pytest.mark.parametrize("down", [False, True])
def test_equal_named_components_lump_to_k_out_of_n(order, down):
    names, shared = tuple("abcd"), {"crews": 2, "fails_while_down": down}
    named = component_chain(
        dict.fromkeys(names, 0.3),
        dict.fromkeys(names, 0.7),
        up=2,
        standby={names: 2},
        dormancy=0.5,
        order=order,
        **shared,
    )
    lumped = redundant_chain(2, 4, failure_rate=0.3, repair_rate=0.7, standby="warm", dormancy=0.5, **shared)
    assert_allclose(measures(named), measures(lumped), rtol=1e-11)


def test_unequal_components_with_one_crew():
    """The system of Sharma, Kumar and Sharma, against its table of states."""
    chain = component_chain(
        {"A": 0.9, "B": 0.1, "C": 1.5},
        {"A": 0.5, "B": 0.5, "C": 1.0},
        up=lambda working: "A" in working and ("B" in working or "C" in working),
    )
    matrix = np.zeros((8, 8))
    matrix[0, [3, 1, 2]], matrix[1, [0, 4, 7]], matrix[2, [0, 5, 6]] = [0.9, 0.1, 1.5], [0.5, 1.5, 0.9], [1, 0.1, 0.9]
    matrix[[3, 4, 7, 5, 6], [0, 2, 3, 1, 3]] = [0.5, 0.5, 0.5, 1, 1]
    matrix -= np.diag(matrix.sum(1))
    assert len(chain.states) == 8
    assert_allclose(measures(chain), [stationary(matrix)[:3].sum(), mean_life(matrix, np.arange(8) < 3)], rtol=1e-12)


def test_priority_reorders_only_those_waiting():
    rates = dict.fromkeys("abc", 1.0)
    states = component_chain(rates, rates, up=1, order="priority").states
    assert {state for state in states if len(state) == 3} == {tuple("abc"), tuple("bac"), tuple("cab")}


@pytest.mark.slow
@pytest.mark.parametrize("by_quadrature", [False, True])
def test_nested_composite_against_its_product(by_quadrature):
    parts = [unit(0.3, 1.0), unit(0.2, 0.5), unit(0.5, 2.0), unit(0.05, 0.4)]
    system = series(k_out_of_n(2, *parts[:3]), parts[3])
    matrix = functools.reduce(lambda a, b: np.kron(a, np.eye(2)) + np.kron(np.eye(len(a)), b), map(generator, parts))
    up = np.array([sum(failed[:3]) <= 1 and not failed[3] for failed in itertools.product([0, 1], repeat=4)])
    law, later, failing = stationary(matrix), expm(3 * matrix)[0], up * matrix[:, ~up].sum(1)
    spent = expm(3 * np.block([[matrix, up[:, None]], [np.zeros(17)]]))[0, -1]
    survival = expm(3 * matrix[np.ix_(up, up)])[0].sum()
    expected = {
        "availability": ((), law @ up),
        "unavailability": ((3.0,), later @ ~up),
        "failure_frequency": ((3.0,), later @ failing),
        "mean_up_time": ((), law @ up / (law @ failing)),
        "mean_down_time": ((), law @ ~up / (law @ failing)),
        "interval_availability": (([0.0, 3.0],), [1, spent / 3]),
        "reliability": ((3.0,), survival),
        "unreliability": ((3.0,), 1 - survival),
        "mttf": ((), mean_life(matrix, up)),
    }
    expected = {name: case for name, case in expected.items() if name.startswith("interval") == by_quadrature}
    found = jax.jit(lambda system: {name: getattr(system, name)(*case[0]) for name, case in expected.items()})(system)
    for name, (_, value) in expected.items():
        assert_allclose(found[name], value, rtol=1e-11, err_msg=name)
    assert_allclose(generator(system.to_chain()), matrix, atol=1e-14)


def test_small_values_and_slopes_keep_their_digits():
    def triple(lam):
        return parallel(*[unit(lam, 1e2)] * 3)

    down = 1e-9 / (1e2 + 1e-9)
    assert_allclose(triple(1e-9).unavailability(), down**3, rtol=1e-13)
    assert_allclose(triple(1e-9).mean_down_time(), 1 / 3e2, rtol=1e-13)
    slope = jax.jit(jax.grad(lambda lam: triple(lam).availability()))(1e-9)
    assert_allclose(slope, -3 * down**2 * 1e2 / (1e2 + 1e-9) ** 2, rtol=1e-12)


@pytest.mark.slow
def test_no_product_is_formed_where_none_is_needed():
    many = [unit(0.01, 0.99)] * 40
    assert_allclose(k_out_of_n(30, *many).unavailability(), binom.sf(10, 40, 0.01), rtol=1e-12)
    assert_allclose(series(*many).reliability(3.0), np.exp(-1.2), rtol=1e-13)
    with pytest.raises(ValueError, match="1,099,511,627,776 states, more than max_states=100,000"):
        parallel(*many).mttf()


@pytest.mark.slow
def test_mean_life_without_repair():
    def life(a, b):
        return jax.jvp(lambda a: parallel(unit(a), unit(b), max_states=1).mttf(), (a,), (1.0,))

    life = jax.jit(life)
    for a, b in [(1.0, 2.0), (1e-9, 1e3)]:
        assert_allclose(life(a, b), [1 / a + 1 / b - 1 / (a + b), 1 / (a + b) ** 2 - 1 / a**2], rtol=1e-10)
    assert life(1.0, 0.0)[0] == np.inf
    assert np.isnan(life(1.0, -1.0)[0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: redundant_chain(3, 2, failure_rate=1), "k must be a whole number, between 1 and 2"),
        (lambda: redundant_chain(1, 2.0, failure_rate=1), "n must be a whole number"),
        (lambda: redundant_chain(1, 2, failure_rate=-1), "failure_rate must be finite and >= 0"),
        (lambda: redundant_chain(1, 2, failure_rate=1, coverage=90), "coverage is a probability"),
        (lambda: redundant_chain(1, 2, failure_rate=1, standby="warm"), "dormancy"),
        (lambda: redundant_chain(1, 2, failure_rate=1, recovery_rate=1), "give coverage too"),
        (lambda: series([unit(1.0)]), "unpack a list"),
        (lambda: k_out_of_n(2, unit(1.0)), "k must be a whole number, between 1 and 1"),
        (lambda: series("pump", "valve"), "got str: .* of jaxrel.systems"),
        (lambda: parallel(unit(1.0), systems.series("a", "b")), "got Structure: .* of jaxrel.systems"),
        (lambda: k_out_of_n(2, 3), "got int: .* use redundant_chain"),
        (lambda: k_out_of_n(2, 3, failure_rate=1.0), "takes no rates: .* use redundant_chain"),
        (lambda: component_chain({"a": 1}, {"A": 1}, up=1), "unknown component 'A' in the repairs"),
        (lambda: component_chain({"a": 1}, up=lambda working: "b" in working), "unknown component 'b' in up"),
        (lambda: component_chain({"a": 1}, up=lambda working: not working), "false when every component works"),
        (lambda: component_chain({"a": 1}, up=1, dormancy=0.5), "there are none"),
        (lambda: component_chain({"a": -1}, up=1), "failure rate of 'a'"),
        (lambda: component_chain(dict.fromkeys(range(9), 1), up=1, max_states=50), "max_states"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
