import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import expm

from jaxrel.distributions import Deterministic, Exponential, Normal, Weibull
from jaxrel.markov import (
    AccuracyWarning,
    ComponentSystem,
    MarkovChain,
    Regenerative,
    SemiMarkov,
    TimeVaryingChain,
    component_chain,
    redundant_chain,
    simulate,
)

KEY = jax.random.key(0)
TIMES = [0.0, 1.0, 5.0]


def agrees(found, exact, *, within=0.05):
    """Within four standard errors, which are themselves small enough to mean something."""
    assert np.all(np.abs(found.value - exact) <= 4 * found.stderr + 1e-12), (found, exact)
    assert np.all(found.stderr <= within * np.abs(exact))


def duplex(lam=0.5, mu=1.0):
    moves = [(1, 0, mu), (0, 1, 2 * lam), (2, 1, mu), (1, 2, lam)]
    return MarkovChain.from_transitions(moves, initial={0: 0.7, 1: 0.2, 2: 0.1}, up=[0, 1])


def run(model, **options):
    return simulate(model, **{"key": KEY, "horizon": 100.0, "replicates": 4000, "times": TIMES, **options})


def test_chain_against_its_exact_measures():
    start, rewards = np.array([0.7, 0.2, 0.1]), {"states": {0: 10.0, 2: -5.0}, "transitions": {(1, 2): -3.0}}
    found = run(duplex(), busy=[1, 2], **rewards)
    generator = np.array([[-1, 1, 0], [1, -1.5, 0.5], [0, 1, -1]])
    agrees(found.availability, np.array([start @ expm(t * generator) @ [1, 1, 0] for t in TIMES]))
    agrees(found.reliability, np.array([start[:2] @ expm(t * generator[:2, :2]).sum(1) for t in TIMES]))
    agrees(found.mttf, 0.7 * 5 + 0.2 * 4)
    spent = start @ expm(100 * np.block([[generator, np.eye(3)], [np.zeros((3, 6))]]))[:3, 3:]
    agrees(found.interval_availability, spent[:2].sum() / 100)
    agrees(found.expected_failures, 0.5 * spent[1])
    agrees(found.expected_repairs, spent[2])
    agrees(found.accumulated_reward, spent @ [10, -1.5, -5])
    for name, exact in [
        ("long_run_availability", 0.8),
        ("busy_fraction", 0.6),
        ("failure_frequency", 0.2),
        ("repair_frequency", 0.2),
        ("mean_up_time", 4),
        ("mean_down_time", 1),
        ("reward", 2.4),
    ]:
        agrees(getattr(found, name), exact)
    assert found.message == ""
    lines = [line.split() for line in str(found).splitlines()]
    assert lines[0] == ["4,000", "paths"]
    assert ["reliability[2]", f"{found.reliability.value[2]:.6g}", f"{found.reliability.stderr[2]:.6g}"] in lines


@pytest.mark.slow
def test_standard_errors_match_the_spread_between_runs():
    runs = [run(duplex(), key=jax.random.key(seed), replicates=100) for seed in range(40)]
    for name in ("mttf", "long_run_availability", "mean_up_time"):
        values, errors = np.array([getattr(found, name) for found in runs]).T
        assert 0.7 < values.std(ddof=1) / errors.mean() < 1.3


@pytest.mark.slow
def test_paths_that_end_early_are_reported():
    whole, short = run(duplex()), run(duplex(), horizon=5.0)
    assert short.unfailed == np.sum(whole.first_failures > 5) > 0
    assert np.isnan(short.mttf.value)
    assert "had not failed" in short.message
    assert_allclose(short.restricted_mttf.value, np.minimum(whole.first_failures, 5).mean())
    endless = run(duplex(), horizon=np.inf)
    assert_array_equal(endless.first_failures, whole.first_failures)
    assert_array_equal(endless.availability, whole.availability)
    assert np.isnan(endless.long_run_availability.value)
    with pytest.warns(AccuracyWarning, match="4000 of 4000 paths reached max_events"):
        cut = run(duplex(), max_events=30)
    assert np.isnan([cut.interval_availability.value, cut.expected_failures.value, cut.mean_up_time.value]).all()
    assert_array_equal(cut.availability.value[:2], whole.availability.value[:2])
    assert "drifts" in run(duplex(0.01, 0.0)).message
    assert run(duplex(0.0), horizon=np.inf).mttf.value == np.inf


@pytest.mark.slow
def test_a_bad_member_of_a_batch_is_nan_and_derivatives_are_refused():
    def life(lam):
        return run(duplex(lam), replicates=100).mttf.value

    lives = jax.jit(jax.vmap(life))(jnp.array([0.5, -1.0]))
    assert_allclose(lives, [run(duplex()).first_failures[:100].mean(), np.nan])

    def in_time(t):
        return run(duplex(), times=t).availability.value

    def closed_over(slope):
        chain = TimeVaryingChain.from_transitions([(1, 0, lambda t: slope * t)], initial=1, up=[1])
        return run(chain, horizon=5.0, rate_bound=5.0).interval_availability.value

    for fn in (life, in_time, closed_over):
        with pytest.raises(NotImplementedError, match="no derivatives"):
            jax.jvp(fn, (0.5,), (1.0,))


@pytest.mark.slow
def test_semi_markov_age_replacement():
    clocks = [("up", "up", Deterministic(1.0)), ("up", "down", Weibull(2.0, 1.0)), ("down", "up", Deterministic(0.5))]
    found = run(SemiMarkov.from_clocks(clocks, initial="up", up=["up"]))
    life = math.sqrt(math.pi) / 2 * math.erf(1) / (1 - math.exp(-1))
    agrees(found.mttf, life)
    agrees(found.long_run_availability, life / (life + 0.5))


@pytest.mark.slow
def test_a_repair_goes_on_through_a_failure():
    """A hot pair with a fixed repair time, as a regenerative model and as components."""
    moves = [(2, 1, 1.0), (1, 0, 0.5), (1, 2, "repair"), (0, 1, "repair")]
    regenerative = Regenerative.from_clocks(moves, clocks={"repair": Deterministic(1.0)}, initial=2, up=[2, 1])
    units = ComponentSystem(dict.fromkeys("ab", Exponential(2.0)), dict.fromkeys("ab", Deterministic(1.0)), up=1)
    spared = math.exp(-0.5)
    for found in (run(regenerative), run(units)):
        agrees(found.mttf, 2 + 1 / (1 - spared))
        agrees(found.long_run_availability, (2 * (1 - spared) + spared) / (1 + spared))


@pytest.mark.slow
def test_time_varying_chain():
    moves = [("up", "down", lambda t: 0.2 * t), ("down", "up", 0.5)]
    chain = TimeVaryingChain.from_transitions(moves, initial="up", up=["up"])
    found = run(chain, horizon=5.0, rate_bound=1.0)
    agrees(found.reliability, np.exp(-0.1 * np.square(TIMES)), within=0.1)

    def available(t):
        return math.exp(-0.1 * t**2 - 0.5 * t) * (1 + quad(lambda u: 0.5 * math.exp(0.1 * u**2 + 0.5 * u), 0, t)[0])

    agrees(found.availability, np.array([available(t) for t in TIMES]))
    with pytest.warns(AccuracyWarning, match="above rate_bound"):
        assert np.isnan(run(chain, horizon=5.0, rate_bound=0.6).availability.value).all()
    with pytest.raises(ValueError, match="needs rate_bound"):
        run(chain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "crews", "down"), [("arrival", 1, False), pytest.param("priority", 2, True, marks=pytest.mark.slow)]
)
def test_exponential_components_equal_their_chain(order, crews, down):
    lives, repairs = {"a": 0.2, "b": 1.5, "c": 0.7, "d": 1.0}, {"a": 0.5, "b": 3.0, "c": 0.6, "d": 1.5}
    options = {"up": 2, "order": order, "crews": crews, "standby": {tuple("bcd"): 1}, "dormancy": {"c": 0.4}}
    chain = component_chain(lives, repairs, fails_while_down=down, **options)
    laws = ({name: Exponential(1 / rate) for name, rate in rates.items()} for rates in (lives, repairs))
    found = run(ComponentSystem(*laws, fails_while_down=down, **options), states={"busy": 1}, transitions={"repair": 2})
    size = len(chain.states)
    matrix = np.zeros((size, size))
    np.add.at(matrix, chain.structure.ends, np.asarray(chain.rates))
    law = np.linalg.solve(np.vstack([(matrix - np.diag(matrix.sum(1))).T[1:], np.ones(size)]), np.eye(size)[-1])
    at_work = [failed[:crews] for failed, _ in chain.states]
    agrees(found.long_run_availability, law @ chain.structure.is_up)
    agrees(found.busy_fraction, law @ [bool(names) for names in at_work])
    agrees(found.reward, law @ [sum(1 + 2 * repairs[name] for name in names) for names in at_work])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "restart", "expected", "rounding"),
    [
        (2.0, True, [1.3812, 0.4548, 0.7444, 0.6285], 5e-5),
        (2.0, False, [0.902, 0.328, 0.826, 0.744], 5e-4),
        (0.5, True, [0.9083], 5e-5),
        (0.5, False, [2.09], 5e-3),
    ],
)
def test_restarting_clocks_against_kept_ages(shape, restart, expected, rounding):
    """The Weibull system of Sharma, Kumar and Sharma, against its semi-Markov solution and another simulator."""
    lives, repairs = (
        {name: Weibull(shape, rate ** (-1 / shape)) for name, rate in zip("ABC", rates, strict=True)}
        for rates in [(0.9, 0.1, 1.5), (0.5, 0.5, 1.0)]
    )
    system = ComponentSystem(lives, repairs, up=lambda on: "A" in on and len(on) > 1, restart_clocks=restart)
    found = run(system, horizon=100.0 if shape > 1 else np.inf)  # a falling hazard lets some paths outlast 100
    measures = found.mttf, found.long_run_availability, found.busy_fraction, found.repair_frequency
    for measure, value in zip(measures, expected, strict=False):
        assert abs(measure.value - value) < 4 * measure.stderr + rounding


def test_fixed_times_give_the_path_worked_by_hand():
    def cold_pair(repair):
        laws = dict.fromkeys("ab", Deterministic(4.0)), dict.fromkeys("ab", Deterministic(repair))
        return run(ComponentSystem(*laws, up=1, standby={("a", "b"): 1}), horizon=21.0, replicates=2)

    assert cold_pair(4.0).expected_failures.value == 0
    late = cold_pair(5.0)  # down in [8, 9), [13, 14) and [18, 19)
    found = [
        late.mttf.value,
        late.expected_failures.value,
        late.expected_repairs.value,
        late.interval_availability.value,
    ]
    assert_allclose(found, [8, 3, 3, 18 / 21])


@pytest.mark.slow
def test_a_negative_life_is_reported():
    with pytest.warns(AccuracyWarning, match="negative time"):
        found = run(ComponentSystem({"a": Normal(1.0, 1.0)}, up=1))
    assert np.isnan(found.mttf.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0.0}, "horizon must be > 0"),
        ({"horizon": 2.0}, "times must be at most the horizon"),
        ({"warm_up": 100.0}, "warm_up must be less"),
        ({"replicates": 1}, "replicates must be a whole number, at least 2"),
        ({"busy": [7]}, "unknown state 7 in busy"),
        ({"rate_bound": 1.0}, "only for a TimeVaryingChain"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        run(redundant_chain(1, 2, failure_rate=1.0), **options)
