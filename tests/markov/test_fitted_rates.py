"""Event logs and panels through `fit`, and all that follows from it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_contract import check_model, check_slope_at_zero_count
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import expm

from jaxrel import FitWarning, Gamma, MarkovChain, Sample, bayes, fit, fit_many, log_likelihood, positive
from jaxrel.inference import Model, Status, study
from jaxrel.markov import EventLog, EventLogScheme, FreeRates, Panel, PanelScheme

KEY = jax.random.key(0)
FAILS, MENDS = "rates.up->down", "rates.down->up"


def unit(fails=0.1, mends=1.0):
    return MarkovChain.from_transitions([("up", "down", fails), ("down", "up", mends)], initial="up", up=["up"])


def wear(initial="new"):
    moves = [("new", "worn", 0.3), ("worn", "new", 0.5), ("worn", "failed", 0.2)]
    return MarkovChain.from_transitions(moves, initial=initial, up=["new", "worn"])


def rows(histories):
    """From the ends of each unit's stays, up and down in turn. The last is cut off by the end of its record."""
    listed = [
        (name, time, ("up", "down")[min(k, len(ends) - 1) % 2])
        for name, ends in enumerate(histories)
        for k, time in enumerate([0.0, *ends])
    ]
    return dict(zip(("unit", "time", "state"), zip(*listed, strict=True), strict=True))


def totals(histories):
    """For each unit, its failures and repairs, and its time up and down."""
    stays = [np.diff([0.0, *ends]) for ends in histories]
    counts = [[len(one[:-1][::2]), len(one[:-1][1::2])] for one in stays]
    return np.array(counts), np.array([[one[::2].sum(), one[1::2].sum()] for one in stays])


HISTORIES = [[8, 9, 20], [2, 5, 6, 6.5, 11, 12], [15, 17, 30], [1, 1.5, 3, 4, 9]]
COUNTS, TIMES = totals(HISTORIES)


@pytest.fixture(scope="module")
def logged():
    return fit(FreeRates(unit()), EventLog.from_rows(unit(), **rows(HISTORIES)))


def test_a_log_gives_counts_over_exposures_and_their_profile_limits(logged):
    counts, times = COUNTS.sum(0), TIMES.sum(0)
    assert_allclose(logged.model.chain.rates, counts / times, rtol=1e-8)
    assert_allclose([logged.stderr[FAILS], logged.stderr[MENDS]], np.sqrt(counts) / times, rtol=1e-7)
    assert logged.units == 4
    assert "up->down" in str(logged)
    limits = logged.estimate(lambda free: free.rates["up->down"], method="profile")
    ratios = np.array([limits.lower, limits.upper]) * times[0] / counts[0]
    assert_allclose(2 * counts[0] * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.95, 1), rtol=1e-5)


@pytest.mark.slow
def test_the_bootstrap_draws_whole_units(logged):
    found = logged.estimate(lambda free: free.rates["up->down"], method="bootstrap", key=KEY, replicates=4000)
    every = np.indices((4,) * 4).reshape(4, -1)
    exact = COUNTS[every, 0].sum(0) / TIMES[every, 0].sum(0)
    assert_allclose(found.stderr, exact.std(), rtol=0.06)
    for limit, share in ((found.lower, 0.025), (found.upper, 0.975)):
        assert np.quantile(exact, share - 0.01) - 1e-7 <= limit <= np.quantile(exact, share + 0.01) + 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EventLog, Panel])
def test_a_count_repeats_a_unit_and_padding_adds_nothing(kind):
    data = kind.from_rows(unit(), **rows(HISTORIES))
    repeated = kind.from_rows(unit(), **rows([HISTORIES[0], HISTORIES[0], HISTORIES[3]]))
    expected = [data.log_likelihood(unit()), repeated.log_likelihood(unit())]
    assert_allclose(data.with_count(jnp.array([2.0, 0, 0, 1])).log_likelihood(unit()), expected[1], rtol=1e-13)
    both = kind.stack([data, repeated])
    assert both.units.tolist() == [4, 3]
    assert_allclose(both.log_likelihood(unit()), expected, rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EventLog, Panel])
def test_each_unit_has_its_own_term_and_covariates_stack(kind):
    def read(histories):
        columns = rows(histories)
        return kind.from_rows(unit(), **columns, covariates=1 + np.array(columns["time"]) % 3)

    data, alone = read(HISTORIES), [read([history]) for history in HISTORIES]
    terms = [one.log_likelihood(unit()) for one in alone]
    assert_allclose(FreeRates(unit()).row_log_likelihood(data), terms, rtol=1e-12)
    assert_allclose(log_likelihood(FreeRates(unit()), kind.stack(alone)), terms, rtol=1e-12)
    assert_allclose(kind.stack(alone).log_likelihood(unit).sum(), data.log_likelihood(unit), rtol=1e-12)
    check_slope_at_zero_count(FreeRates(unit()), data)


@pytest.mark.slow
def test_logs_of_any_sizes_are_fitted_at_once():
    groups = [HISTORIES[:1], HISTORIES[1:], [[5.0]]]
    results = fit_many(FreeRates(unit()), [EventLog.from_rows(unit(), **rows(group)) for group in groups])
    expected = [COUNTS[0] / TIMES[0], COUNTS[1:].sum(0) / TIMES[1:].sum(0), [np.nan, np.nan]]
    assert_allclose(results.model.chain.rates, expected, rtol=1e-7)


@pytest.mark.slow
def test_a_posterior_of_rates_is_the_conjugate_one():
    log, prior = EventLog.from_rows(unit(), **rows(HISTORIES)), {FAILS: Gamma(2.0, 0.1), MENDS: Gamma(3.0, 0.5)}
    found = bayes.posterior(FreeRates(unit()), log, prior, key=KEY).estimate(lambda free: free.chain.rates)
    exact = stats.gamma(COUNTS.sum(0) + np.array([2, 3]), scale=1 / (TIMES.sum(0) + np.array([10, 2])))
    assert_allclose(found.value, exact.mean(), rtol=0.03)
    assert_allclose(found.stderr, exact.std(), rtol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("moved", [2, 4])
def test_a_panel_is_fitted_in_any_unit_of_time(moved):
    # Of ten units seen twice in each state, some have changed, as if the states swapped at one rate.
    stayed = 10 - moved
    state = ["up", "up"] * stayed + ["down", "down"] * stayed + ["up", "down", "down", "up"] * moved
    for year in (1e-6, 1.0, 3.15e7):
        panel = Panel.from_rows(unit(), unit=np.repeat(np.arange(20), 2), time=[0, year] * 20, state=state)
        rates = fit(FreeRates(unit(1.0, 1.0)), panel).model.chain.rates
        assert_allclose(rates * year, -np.log(1 - moved / 5) / 2, rtol=1e-6)


@pytest.mark.slow
def test_a_model_of_ones_own_ties_the_rates_of_a_panel():
    class Tied(Model):
        rate: jax.Array = positive()
        data_type = Panel

        def log_likelihood(self, data):
            return data.log_likelihood(unit(self.rate, 3 * self.rate))

    columns = rows(HISTORIES) | {"state": (["up"] * 4 + ["down"] * 2) * 3 + ["up"] * 3}

    def loss(rate):
        listed, generator = list(zip(*columns.values(), strict=True)), rate * np.array([[-1, 1], [3, -3]])
        pairs = [(a, b) for a, b in itertools.pairwise(listed) if a[0] == b[0]]
        return -sum(np.log(expm(generator * (b[1] - a[1]))[int(a[2] != "up"), int(b[2] != "up")]) for a, b in pairs)

    best = optimize.minimize_scalar(loss, bounds=(1e-3, 1), options={"xatol": 1e-10})
    result = fit(Tied(0.05), Panel.from_rows(unit(), **columns))
    assert_allclose([result.model.rate, result.loglik], [best.x, -best.fun], rtol=1e-6)


@pytest.mark.slow
def test_simulated_records_have_the_means_of_the_chain():
    units, generator = 40_000, np.asarray(wear().generator)
    log = EventLogScheme(units, 6.0).sample(KEY, wear())
    spent = expm(np.block([[generator, np.eye(3)], [np.zeros((3, 6))]]) * 6)[0, 3:]
    assert_allclose(log.exposure[0] / units, spent, rtol=0.03)
    assert_allclose(log.counts[0] / units, spent[:, None] * np.maximum(generator, 0), rtol=0.03)
    panel = PanelScheme(units, [1.0, 3.0]).sample(KEY, FreeRates(wear()))
    chances = expm(generator * 2)
    mean = (expm(generator)[0][:, None] * chances * np.log(np.where(chances > 0, chances, 1))).sum()
    assert_allclose(panel.log_likelihood(wear()) / units, mean, rtol=0.015)


@pytest.mark.slow
def test_a_study_finds_the_bias_of_an_exponential_rate():
    chain = MarkovChain.from_transitions([("up", "down", 2.0)], initial="up", up=["up"])
    found = study(FreeRates(chain), EventLogScheme(10, 1e3), key=KEY, replicates=4000)
    # The estimate is n over a gamma sum, with the mean rate n / (n - 1).
    assert_allclose(found.bias[FAILS], 2 / 9, atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [EventLogScheme(80, 10.0), PanelScheme(50, np.arange(13.0), exact=["failed"])])
def test_the_contract_of_a_model(scheme):
    check_model(FreeRates(wear()), scheme)


@pytest.mark.slow
def test_records_without_an_estimate_say_so():
    with pytest.warns(FitWarning):
        assert not fit(FreeRates(unit()), EventLog.from_rows(unit(), **rows([[5.0, 6.0]]))).converged
    endless = EventLogScheme(2, 1.0).sample(KEY, unit(1e7, 1e7))
    with pytest.warns(FitWarning):
        assert fit(FreeRates(unit()), endless).status == Status.INVALID_DATA


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(FreeRates(unit()), Sample.from_times([1.0])), "are a PanelOrEventLog, not a Sample"),
        (lambda: fit(FreeRates(wear()), EventLog.from_rows(unit(), **rows(HISTORIES))), "read for the states"),
        (lambda: EventLogScheme(3, np.inf), "horizon must be one finite number"),
        (lambda: PanelScheme(3, [2.0, 1.0]), "times must be two or more"),
        (lambda: PanelScheme(3, [0, 1], exact="down").sample(KEY, unit()), "not absorbing"),
        (lambda: PanelScheme(3, [0, 1]).sample(KEY, Gamma(1.0, 1.0)), "from a FreeRates or a MarkovChain"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
