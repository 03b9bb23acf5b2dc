"""Imperfect repair, the tests of renewal and of a power law, and the analysis of a fleet."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel import Exponential, LogNormal, Weibull, fit, fit_many, log_likelihood, plots
from jaxrel.inference import Status
from jaxrel.regression import (
    EventHistories,
    FailureTerminated,
    ImperfectRepair,
    PowerLawProcess,
    TimeTerminated,
    analyse_fleet,
    power_law_test,
    renewal_test,
)
from jaxrel.regression.internal import mean_events


def simulated(seed, units=8, end=4.0, shape=2.5, q=0.5, rule=2, frailty=0.0):
    """The ages at the failures of each unit, by plain inversion."""
    random, fleet = np.random.default_rng(seed), []
    for _ in range(units):
        ages, virtual, rate = [0.0], 0.0, random.gamma(1 / frailty, frailty) if frailty else 1.0
        while ages[-1] + (run := (virtual**shape + random.exponential() / rate) ** (1 / shape) - virtual) < end:
            ages.append(ages[-1] + run)
            virtual = virtual + q * run if rule == 1 else q * (virtual + run)
        fleet.append([*ages[1:], end])
    return fleet


def histories(fleet):
    rows = [(unit, age, age != ages[-1]) for unit, ages in enumerate(fleet) for age in ages][::-1]
    unit, time, event = zip(*rows, strict=True)
    return EventHistories.from_rows(unit=unit, time=time, event=event)


def by_loop(fleet, logpdf, logsf, q, rule):
    starts, runs, failed = [], [], []
    for ages in fleet:
        virtual = 0.0
        for place, run in enumerate(np.diff(ages, prepend=0), 1):
            starts.append(virtual), runs.append(run), failed.append(place < len(ages))
            virtual = virtual + q * run if rule == 1 else q * (virtual + run)
    ends = np.add(starts, runs)
    return np.sum(np.where(failed, logpdf(ends), logsf(ends)) - logsf(np.array(starts)))


def weibull_loglik(fleet, shape, scale, q, rule):
    def logsf(t):
        return -((t / scale) ** shape)

    return by_loop(fleet, lambda t: np.log(shape / t) + shape * np.log(t / scale) + logsf(t), logsf, q, rule)


@pytest.mark.parametrize("rule", [1, 2])
def test_the_likelihood_is_that_of_a_plain_loop(rule):
    fleet, law = [*simulated(0, units=2, end=9.0), [3.0]], stats.lognorm(0.7, scale=np.exp(0.2))
    compiled = jax.jit(log_likelihood)
    for q in (0.0, 0.4, 1.0, 1.2):
        found = compiled(ImperfectRepair(LogNormal(0.2, 0.7), q, rule=f"kijima{rule}"), histories(fleet))
        np.testing.assert_allclose(found, by_loop(fleet, law.logpdf, law.logsf, q, rule), rtol=1e-11)


def test_huge_virtual_ages_do_not_cancel():
    ages = np.arange(1.0, 41.0)
    model = ImperfectRepair(Weibull(1.0, 2.0), 9.0, rule="kijima2")
    found = jax.jit(log_likelihood)(model, EventHistories.from_rows(time=ages))
    np.testing.assert_allclose(found, 40 * (np.log(0.5) - 0.5), rtol=1e-9)


def test_what_imperfect_repair_cannot_fit_is_refused():
    for data, message in [
        ({"time": [5, 8], "entry": 2}, "enters late, at age 2"),
        ({"time": [5, 5]}, "twice at age 5"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(ImperfectRepair(Weibull), EventHistories.from_rows(**data))
    with pytest.raises(ValueError, match="q has no effect"):
        fit(ImperfectRepair(Exponential), EventHistories.from_rows(time=[1, 3]))
    with pytest.raises(ValueError, match="rule must be"):
        ImperfectRepair(Weibull, rule="kijima3")


@pytest.mark.slow
def test_fits_reach_the_top_of_a_profile_by_brute_force():
    fleets = [
        simulated(seed, 5, 3.0, shape, q) for seed, (shape, q) in enumerate([(2.5, 0), (3, 0.6), (0.6, 1), (2, 1)])
    ]
    late = EventHistories.from_rows(time=[5, 8], entry=2)
    results = fit_many(ImperfectRepair(Weibull, rule="kijima2"), EventHistories.stack([*map(histories, fleets), late]))
    assert results.status[-1] == Status.INVALID_DATA
    for at, fleet in enumerate(fleets):
        own = (float(value[at]) for value in results.params.values())
        np.testing.assert_allclose(results.loglik[at], weibull_loglik(fleet, *own, 2), rtol=1e-9)
        for q in (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1, 1.2, 2):
            rival = optimize.minimize(
                lambda x, own=fleet, q=q: -weibull_loglik(own, *np.exp(x), q, 2), [0, 0], method="Nelder-Mead"
            )
            assert results.loglik[at] > -rival.fun - 1e-7


@pytest.mark.slow
def test_simulations_have_unit_exponential_exposures_and_the_mean_of_the_plot():
    model, key = ImperfectRepair(Weibull(2.5, 1.0), 0.3), jax.random.key(0)
    ages = np.asarray(FailureTerminated(500, 4).sample(key, model).time).reshape(500, 4)
    runs = np.diff(ages, prepend=0)
    virtual = 0.3 * (ages - runs)
    assert stats.kstest(((virtual + runs) ** 2.5 - virtual**2.5).ravel(), "expon").pvalue > 0.01
    counts = [len(own) - 1 for own in simulated(1, 4000, 3.0, q=0.3, rule=1)]
    error = np.std(counts) / np.sqrt(4000)
    assert abs(TimeTerminated(4000, 3.0).sample(key, model).events.sum() / 4000 - np.mean(counts)) < 5 * error
    minimal = ImperfectRepair(Weibull(2.5, 1.0), 1.0)
    np.testing.assert_allclose(mean_events(minimal, jnp.array([1.0, 3.0]), 512), [1, 3**2.5], rtol=0.015)


def test_rows_of_start_and_stop():
    rows = {"unit": list("baaab"), "start": [2, 5, 0, 3, 9], "stop": [7, 8, 3, 5, 12], "event": [1, 0, 0, 2, 1]}
    with pytest.raises(ValueError, match="row 4: there is a gap"):
        EventHistories.from_intervals(**rows)
    idle, unseen = (EventHistories.from_intervals(**rows, gaps=gaps) for gaps in ("idle", "unobserved"))
    assert (idle.time.tolist(), idle.events.tolist(), idle.entry.tolist()) == ([5, 8, 7, 10], [2, 0, 1, 1], [0, 2])
    assert (unseen.entry.tolist(), unseen.end.tolist()) == ([0, 2, 9], [8, 7, 12])
    with pytest.raises(ValueError, match="row 1: the row overlaps"):
        EventHistories.from_intervals(start=[0, 0], stop=[3, 4], event=[1, 1])


def test_the_scores_of_renewal_are_those_of_coxph():
    # With the lives as x and d, and the ages at their starts as began:
    # coxph(Surv(x, d) ~ began)$score, and the same for I(began > 0)
    test = renewal_test(histories(simulated(3)))
    np.testing.assert_allclose(
        [test.statistics[name] ** 2 for name in ("trend", "repair")], [4.3945180019, 5.4396595577], rtol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "least", "most"),
    [
        ({"units": 30, "end": 2.0, "shape": 3.0, "q": 0.0}, 0.01, 0.09),
        ({"units": 2, "end": 25.0, "shape": 0.7, "q": 0.0}, 0.01, 0.09),
        ({"units": 10, "shape": 2.0, "q": 0.3, "rule": 1}, 0.85, 1),
        ({"units": 20, "end": 5.0, "shape": 1.0, "frailty": 0.5}, 0.7, 1),
    ],
)
def test_false_alarms_and_power_of_the_verdict(design, least, most):
    rejected = [renewal_test(histories(simulated(seed, **design))).usable is False for seed in range(250)]
    assert least <= np.mean(rejected) <= most


@pytest.mark.slow
def test_the_power_law_test_is_cramer_von_mises_with_uniform_p_values():
    data = EventHistories.from_rows(unit=list("aaaabbb"), time=[1, 4, 9, 10, 2, 3, 20], event=[1, 2, 1, 1, 1, 1, 0])
    shares = np.array([0.1, 0.4, 0.4, 0.9, 0.1, 0.15])
    shape, test = 5 / -np.log(shares).sum(), power_law_test(data, replicates=199)
    np.testing.assert_allclose(
        [test.shape, test.statistic], [shape, stats.cramervonmises(shares**shape, "uniform").statistic]
    )

    def p_value(key):
        return power_law_test(
            FailureTerminated(2, 4).sample(key, PowerLawProcess(0.6, 3.0)),
            key=jax.random.fold_in(key, 1),
            replicates=99,
        ).p_value

    p_values = np.asarray(jax.jit(lambda keys: jax.lax.map(p_value, keys))(jax.random.split(jax.random.key(0), 1000)))
    for level in (0.05, 0.5):
        assert stats.binomtest(int((p_values <= level + 1e-9).sum()), 1000, level).pvalue > 0.01
    with pytest.raises(ValueError, match="enters late"):
        power_law_test(EventHistories.from_rows(time=[3, 4, 5, 6], entry=1))


@pytest.mark.slow
def test_the_analysis_ranks_one_likelihood_and_draws_it():
    fleet = simulated(3)
    analysis = analyse_fleet(data := histories(fleet))
    assert (next(iter(analysis.fits)), analysis.renewal.usable) == ("kijima2", False)
    fits = {name: list(map(float, result.params.values())) for name, result in analysis.fits.items()}
    as_kijima = {
        "constant": [1, *fits["constant"], 0],
        "renewal": [*fits["renewal"], 0],
        "crow_amsaa": [*fits["crow_amsaa"], 1],
    }
    for row in analysis.rows():
        own = as_kijima.get(row["model"], fits[row["model"]])
        np.testing.assert_allclose(row["loglik"], weibull_loglik(fleet, *own, 1 + (row["model"] == "kijima2")))
    failures, shape = sum(map(len, fleet)) - 8, fits["crow_amsaa"][0]
    mtbf = analysis.mtbf().value
    np.testing.assert_allclose([mtbf["cumulative"], mtbf["instantaneous"]], np.array([1, 1 / shape]) * 32 / failures)
    seen, cumulative, now = plots.growth_plot(data, analysis.fits["crow_amsaa"], unit="years").lines
    np.testing.assert_allclose(seen.get_ydata(), 8 * seen.get_xdata() / np.arange(1, failures + 1))
    np.testing.assert_allclose(cumulative.get_ydata(), shape * now.get_ydata())

    steady = analyse_fleet(histories(simulated(1, shape=1.0)))
    assert steady.renewal.usable
    assert any("a constant rate fits nearly as well" in note for note in steady.notes)
    late = analyse_fleet(EventHistories.from_rows(time=[5, 8, 9], entry=2, end=12))
    assert (set(late.fits), late.renewal.usable) == ({"constant", "crow_amsaa"}, None)
    assert "enters late" in late.notes[-1]
