"""Passage times, rewards, indices and sensitivities of a chain, and the other ways to build one."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from jaxrel.markov import MarkovChain, ramd, sensitivities

RATES = [(0.2, 3.0), (1e-9, 1e3)]


def duplex(lam, mu):
    moves = [("both", "one", 2 * lam), ("one", "none", lam), ("one", "both", mu), ("none", "one", mu)]
    return MarkovChain.from_transitions(moves, initial="both", up=lambda state: state != "none")


def unit(lam, mu):
    return MarkovChain.from_transitions([("up", "down", lam), ("down", "up", mu)], initial="up", up="up")


def test_long_run_and_passage_measures_match_closed_forms():
    @jax.jit
    def measures(lam, mu):
        chain, busy = duplex(lam, mu), ["one", "none"]
        return {
            "busy": chain.busy_fraction(lambda state: state != "both"),
            "visits": chain.visit_frequency(busy),
            "profit": chain.profit(revenue=9, busy=busy, busy_cost=4, visit_cost=7, running_cost=1),
            "letters": chain.reward(states=len, transitions=lambda source, target: -5 * (source == "none")),
            "second moment": chain.passage_moment(2),
            "occupation": chain.occupation_times(),
            "restoration": chain.with_initial([0, 0, 1]).mean_passage_time("both"),
            "full capacity": chain.with_up("both").availability(),
            "race": chain.with_initial("one").hitting_probability("none", before="both"),
        }

    for lam, mu in RATES:
        weights = np.array([1, 2 * lam / mu, 2 * (lam / mu) ** 2])
        p, mean = weights / weights.sum(), (3 * lam + mu) / (2 * lam**2)
        expected = {
            "busy": p[1] + p[2],
            "visits": 2 * lam * p[0],
            "profit": 9 * (p[0] + p[1]) - 4 * (p[1] + p[2]) - 14 * lam * p[0] - 1,
            "letters": p @ [4, 3, 4 - 5 * mu],
            "second moment": 2 * mean**2 - 1 / lam**2,
            "occupation": [(lam + mu) / (2 * lam**2), 1 / lam, 0],
            "restoration": (2 * mu + lam) / mu**2,
            "full capacity": p[0],
            "race": lam / (lam + mu),
        }
        for name, value in measures(lam, mu).items():
            assert_allclose(value, expected[name], rtol=1e-13, err_msg=name)


def test_totals_of_one_unit_match_closed_forms():
    t, discount = 2.0, 0.05

    @jax.jit
    def measures(lam, mu):
        chain = unit(lam, mu)
        return [
            chain.interval_unavailability(t),
            chain.expected_failures(t),
            chain.expected_visits("up", t),
            chain.profit(t, revenue=9, busy="down", busy_cost=4, visit_cost=7),
            chain.discounted_reward(discount, states={"down": 3}, transitions={("up", "down"): 5}),
            chain.maintainability(1e-3),
        ]

    for lam, mu in RATES:
        total = lam + mu
        down, later = lam / total * (t + np.expm1(-total * t) / total), lam / (discount * (discount + total))
        profit, present = (9 - 7 * lam) * (t - down) - 4 * down, 3 * later + 5 * lam * (1 / discount - later)
        expected = [down / t, lam * (t - down), mu * down, profit, present, -np.expm1(-mu * 1e-3)]
        assert_allclose(measures(lam, mu), expected, rtol=1e-13)


@pytest.mark.slow
def test_time_to_failure_of_a_stiff_chain_keeps_both_tails():
    lam, mu, t = 1e-9, 1e3, np.array([1e-6, 1.0, 5e20, 1e23])

    @jax.jit
    def measures(lam):
        law = duplex(lam, mu).time_to_failure()
        return law.logcdf(t), law.logsf(t), law.logpdf(t), law.var(), law.ppf(law.cdf(t[:3]))

    with mpmath.workdps(150):
        total, product = 3 * mpmath.mpf(lam) + mu, 2 * mpmath.mpf(lam) ** 2
        fast = (total + mpmath.sqrt(total**2 - 4 * product)) / 2
        slow, expected = product / fast, []
        for time in t:
            quick, lasting = mpmath.exp(-fast * time), mpmath.exp(-slow * time)
            sf, pdf = (fast * lasting - slow * quick) / (fast - slow), product * (lasting - quick) / (fast - slow)
            expected.append([float(mpmath.log(value)) for value in (1 - sf, sf, pdf)])
    *logs, variance, quantiles = measures(lam)
    assert_allclose(np.transpose(logs), expected, rtol=1e-12)
    assert_allclose(variance, float(slow**-2 + fast**-2), rtol=1e-13)
    assert_allclose(quantiles, t[:3], rtol=1e-12)


@pytest.mark.slow
def test_time_to_failure_with_masses_at_zero_and_infinity():
    def fork(lam):
        moves = [("new", "failed", lam), ("new", "safe", 3.0), ("safe", "idle", 1.0), ("idle", "safe", 1.0)]
        return MarkovChain.from_transitions(moves, initial={"new": 0.8, "failed": 0.2}, up=["new", "safe", "idle"])

    @jax.jit
    def measures(lam):
        chain, t = fork(lam), np.array([-1, 0, 0.5, np.inf, np.nan])
        law = chain.passage_time("failed")
        quantiles = jax.jvp(lambda lam: fork(lam).time_to_failure().ppf(np.array([0.1, 0.3, 0.5])), (lam,), (1.0,))
        moments = [law.mean(), law.var(), chain.passage_moment(3)]
        return law.cdf(t), law.pdf(t), quantiles, moments, chain.hitting_probability(), chain.occupation_times()

    cdf, pdf, (quantiles, slopes), moments, hit, occupation = measures(1.0)
    assert_allclose(cdf, [0, 0.2, 0.4 - 0.2 * np.exp(-2), 1, np.nan], rtol=1e-13)
    assert_allclose(pdf, [0, 0.2, 0.8 * np.exp(-2), 0, np.nan], rtol=1e-13)
    assert_allclose(quantiles, [0, np.log(2) / 4, np.inf], rtol=1e-13)
    assert_allclose(slopes, [0, -3 / 16 - np.log(2) / 16, 0], rtol=1e-12)
    assert_allclose([*moments, hit], [np.inf, np.inf, np.inf, 0.4], rtol=1e-13)
    assert_allclose(occupation, [0.2, 0, np.inf, np.inf], rtol=1e-13)


@pytest.mark.slow
def test_sensitivities_of_a_stiff_chain():
    def measures(mu, lam):
        return {"mttf": duplex(lam, mu).mttf(), "pair": jnp.array([lam * mu, 0])}

    lam, mu = RATES[1]
    result = sensitivities(measures, {"mu": mu, "lam": lam})
    assert list(result.elasticities) == ["mu", "lam"]
    assert_allclose(result.derivatives["mu"]["mttf"], 1 / (2 * lam**2), rtol=1e-13)
    assert_allclose(result.elasticities["lam"]["mttf"], 3 * lam / (3 * lam + mu) - 2, rtol=1e-13)
    assert_allclose(result.elasticities["lam"]["pair"], [1, np.nan])
    lines = str(result).splitlines()
    assert (lines[0], lines[2].split()) == ("mttf = 5e+20", ["lam", "1e-09", "-1e+30", "-2"])
    assert "pair[0] = 1e-06" in lines
    with pytest.raises(ValueError, match="rate of 'up' -> 'down' must be finite and >= 0"):
        sensitivities(lambda lam: unit(lam, 1.0).generator, {"lam": -1})


@pytest.mark.slow
def test_ramd_matches_the_indices_of_independent_units():
    lam, mu = np.array([1e-18, 0.2, 0.5]), np.array([1.0, 3.0, 0.5])
    build = jax.jit(lambda lam: ramd({name: unit(lam[k], mu[k]) for k, name in enumerate("abc")}, times=2.0))
    table, up, d = build(lam), mu / (lam + mu), mu / lam

    def with_product(values):
        return [*values, np.prod(values)]

    assert_allclose(table.availability, with_product(up), rtol=1e-13)
    assert_allclose(table.mean_up_time, [*(1 / lam), 1 / lam.sum()], rtol=1e-13)
    assert_allclose(table.mean_down_time, [*(1 / mu), (1 / up.prod() - 1) / lam.sum()], rtol=1e-13)
    assert_allclose(table.dependability_ratio[:3], d, rtol=1e-13)
    assert_allclose(table.minimum_dependability, with_product([1, 1 - 15 ** (-15 / 14), 1 - 1 / np.e]), rtol=1e-13)
    assert_allclose(table.reliability, with_product(np.exp(-2 * lam)), rtol=1e-13)
    assert_allclose(table.maintainability, with_product(1 - np.exp(-2 * mu)), rtol=1e-13)
    assert str(table).splitlines()[-1].split()[:2] == ["system", "0.46875"]
    assert_allclose(build(np.full(3, 1e-20)).unavailability[-1], (1e-20 / mu).sum(), rtol=1e-13)


def test_generators_and_rules_give_the_same_chain():
    matrix = np.array([[-0.4, 0.4, 0], [3, -3.2, 0.2], [0, 3, -3]])

    def moves(failed):
        return [(failed + 1, (2 - failed) * 0.2), (max(failed - 1, 0), 3.0)]

    chains = [MarkovChain.from_generator(form, initial=0, up=[0, 1]) for form in (matrix, sparse.csc_array(matrix))]
    for chain in [*chains, MarkovChain.from_rules(moves, initial=0, up=lambda failed: failed < 2)]:
        assert (chain.states, chain.up, len(chain.rates)) == ((0, 1, 2), (0, 1), 4)
        assert_allclose(chain.generator, matrix)
    assert_allclose(jax.jit(chains[0].mttf)(), 45, rtol=1e-13)


@pytest.mark.slow
def test_a_traced_generator_is_differentiable_and_nan_if_it_leaks():
    def mttf(lam, leak):
        return MarkovChain.from_generator([[-lam, lam], [1e3, -1e3 - leak]], initial=0, up=0).mttf()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(mttf)))(np.array([0.5, 0.5, -1]), np.array([0, 1e-9, 0]))
    assert_allclose([values, slopes], [[2, np.nan, np.nan], [-4, np.nan, np.nan]], rtol=1e-13)


def test_a_tuple_that_names_a_state_is_that_state():
    chain = MarkovChain.from_transitions([((0, 1), 0, 1.0), (0, 1, 1.0)], initial=(0, 1), up=(0, 1))
    assert (chain.up, chain.with_up([0, 1]).up, chain.with_up((1, 0)).up) == (((0, 1),), (0, 1), (0, 1))


def from_matrix(matrix, **options):
    return MarkovChain.from_generator(matrix, initial=[1, 0], up=[], **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_matrix([[-1, 1], [1e3, -1e3 - 1e-9]], states="ab"), r"row 1 .* \(state 'b'\) sums to -.*not 0"),
        (lambda: from_matrix([[-1, 2], [1, -2]]), "pass its transpose"),
        (lambda: from_matrix([[1, -1], [1, -1]]), "row 0 of the generator has -1.0 in column 1"),
        (lambda: from_matrix([[-1, 1], [np.nan, 0]]), "row 1 of the generator has nan"),
        (lambda: from_matrix([[-1, 1]]), "square"),
        (lambda: from_matrix([[-1, 1], [0]]), "differ in length"),
        (lambda: from_matrix([[-1, 1], [0, 0]], states="abc"), "2 rows, but states has 3"),
        (lambda: MarkovChain.from_rules(lambda n: [(n + 1, 1.0)], initial=0, up=[0], max_states=50), "max_states=50"),
        (lambda: unit(1, 2).mean_passage_time("dwon"), "unknown state 'dwon' in to; did you mean 'down'"),
        (lambda: unit(1, 2).probability([True, False]), "not a mask"),
        (lambda: unit(1, 2).hitting_probability("down", before="down"), "both in to and in before"),
        (lambda: unit(1, 2).passage_moment(1.5), "whole number"),
        (lambda: unit(1, 2).profit(revenue=1, visit_cost=2), "need busy="),
        (lambda: unit(1, 2).discounted_reward(0, states=[1, 0]), "discount must be > 0"),
        (lambda: ramd({"system": unit(1, 2)}), "kept for the last row"),
        (lambda: sensitivities(abs, {"lam": [1, 2]}), "parameter 'lam' must be one number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
