import json

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from jaxrel import MarkovChain, fit, maximize
from jaxrel.markov import EventLog, FreeRates, Panel


def wear(factor=1.0):
    moves = [("new", "worn", 0.3 * factor), ("worn", "new", 0.5), ("worn", "failed", 0.2 * factor)]
    return MarkovChain.from_transitions(moves, initial="new", up=["new", "worn"])


ROWS = {
    "unit": ["a", "b", "a", "a", "b", "a", "b", "a"],
    "time": [0.0, 1.0, 2.0, 3.0, 4.0, 7.0, 9.0, 7.5],
    "state": ["new", "new", "worn", "new", "worn", "worn", "worn", "failed"],
}
LOADS = np.array([1.0, 2.0, 1.0, 3.0, 2.0, 1.0, 9.0, 9.0])


@pytest.mark.slow
def test_an_event_log_gives_counts_over_exposures():
    log = EventLog.from_rows(wear(), **ROWS)
    result = maximize(lambda free: log.log_likelihood(free.chain), FreeRates(wear()))
    counts, exposure = np.array([3, 1, 1]), np.array([9, 6.5, 6.5])
    names = ["rates.new->worn", "rates.worn->new", "rates.worn->failed"]
    assert list(result.params) == names
    assert_allclose(result.model.chain.rates, counts / exposure, rtol=1e-8)
    assert_allclose([result.stderr[name] for name in names], np.sqrt(counts) / exposure, rtol=1e-7)
    assert_allclose(result.loglik, np.sum(counts * np.log(counts / exposure) - counts), rtol=1e-12)


def test_an_event_log_with_covariates():
    expected = np.log(0.3 * 0.5 * 0.9 * 0.2 * 0.6) - (0.3 * 2 + 0.7 * 1 + 0.9 * 4 + 0.7 * 0.5 + 0.6 * 3 + 0.9 * 5)
    log = EventLog.from_rows(wear(), **ROWS, covariates=LOADS)
    assert_allclose(jax.jit(lambda: log.log_likelihood(wear))(), expected, rtol=1e-13)


@pytest.mark.parametrize("exact", [[], ["failed"]])
@pytest.mark.parametrize("loads", [None, LOADS])
def test_a_panel_against_scipy(exact, loads):
    expected, states = 0.0, [wear().states.index(name) for name in ROWS["state"]]
    for before, after in [(0, 2), (2, 3), (3, 5), (5, 7), (1, 4), (4, 6)]:
        generator = np.asarray(wear(1.0 if loads is None else loads[before]).generator)
        law = expm(generator * (ROWS["time"][after] - ROWS["time"][before]))[states[before]]
        expected += np.log((law @ generator if ROWS["state"][after] in exact else law)[states[after]])
    panel = Panel.from_rows(wear(), **ROWS, exact=exact, covariates=loads)
    assert_allclose(panel.log_likelihood(wear() if loads is None else wear), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("loads", [None, np.ones(8)])
def test_a_panel_keeps_its_digits_and_slopes_where_probabilities_underflow(loads):
    def exact(log_factor):
        fails, wears = 0.2 * mpmath.exp(log_factor), 0.3 * mpmath.exp(log_factor)
        generator, total = mpmath.matrix([[-wears, wears], [0.5, -0.5 - fails]]), 0
        for source, target, gap in [(0, 1, 2), (1, 0, 1), (0, 1, 4), (1, 1, 0.5), (0, 1, 3), (1, 1, 5)]:
            total += mpmath.log(mpmath.expm(generator * gap * 8760)[source, target])
        return total + mpmath.log(fails)

    panel = Panel.from_rows(wear(), **ROWS | {"time": 8760 * np.array(ROWS["time"])}, exact="failed", covariates=loads)

    def loglik(x):
        return panel.log_likelihood(wear(jnp.exp(x)) if loads is None else lambda load: wear(load * jnp.exp(x)))

    # Far too fast, about right, and far too slow.
    points = np.array([12.0, 0.0, -5.0, -100.0])
    (values, slopes), (_, bends) = jax.jit(jax.vmap(lambda x: jax.jvp(jax.value_and_grad(loglik), (x,), (1.0,))))(
        points
    )
    with mpmath.workdps(80):
        expected = [[float(mpmath.diff(exact, x, order, h=1e-15)) for x in points] for order in range(3)]
    assert_allclose([values, slopes], expected[:2], rtol=1e-9)
    assert_allclose(bends, expected[2], rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_panel_is_fitted_in_any_unit_of_time():
    @jax.jit
    def fitted(panel, free):
        def loglik(free):
            return panel.log_likelihood(free.chain)

        return maximize(loglik, free).model.chain.rates

    # Of ten units seen twice in each state, two have moved: as two states that swap at the rate -log(0.6) / 2.
    state = [0, 0] * 8 + [0, 1] * 2 + [1, 1] * 8 + [1, 0] * 2
    chain = MarkovChain.from_transitions([(0, 1, 0.1), (1, 0, 1.0)], initial=0, up=[0])
    for year in (1e-6, 1.0, 8760.0, 3.15e7):
        panel = Panel.from_rows(chain, unit=np.repeat(np.arange(20), 2), time=[0, year] * 20, state=state)
        assert_allclose(fitted(panel, FreeRates(chain)) * year, -np.log(0.6) / 2, rtol=1e-7)


@pytest.mark.slow
def test_the_cav_fits_of_msm(shared):
    expected = json.loads((shared / "markov_cases/cav_expected.json").read_text())
    unit, time, state = np.loadtxt(shared / "markov_cases/cav_panel.csv", delimiter=",", skiprows=1).T
    moves = [(move["from"], move["to"], move["value"]) for move in expected["initial_intensities"]]
    start = MarkovChain.from_transitions(moves, states=[1, 2, 3, 4], initial=1, up=[1, 2, 3])

    @jax.jit
    def fitted(panel):
        result = fit(FreeRates(start), panel)
        return result.loglik, result.params, result.stderr, result.model.chain

    for variant, exact in [("panel_only", []), ("exact_death_times", 4)]:
        panel, case = Panel.from_rows(start, unit=unit, time=time, state=state, exact=exact), expected[variant]
        loglik, params, stderr, chain = fitted(panel)
        assert_allclose(-2 * panel.log_likelihood(start), case["minus2loglik_at_initial"], rtol=1e-10)
        assert_allclose(-2 * loglik, case["minus2loglik"], rtol=1e-10)
        for rate in case["intensities"]:
            name = f"rates.{rate['from']}->{rate['to']}"
            assert_allclose(params[name], rate["estimate"], rtol=1e-5)
            assert_allclose(stderr[name], rate["se"], rtol=1e-3)
        assert_allclose(-1 / jnp.diag(chain.generator)[:3], case["mean_sojourn"], rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        (Panel, {"state": ["new", "wron", "worn"]}, r"'wron' in row 1 \(unit 7\); did you mean 'worn'"),
        (Panel, {"time": [0, 2, 1]}, r"row 2 \(unit 7\): times are out of order"),
        (Panel, {"time": [0, np.nan, 1]}, "row 1 .*time must be finite"),
        (Panel, {"time": [0, 0, 1]}, "row 1 .*both 'new' and 'worn' at one time"),
        (Panel, {"time": [0, 1]}, "time has 2 rows"),
        (Panel, {"state": ["new", "failed", "worn"]}, "row 2 .*no path from 'failed' to 'worn'"),
        (Panel, {"exact": ["worn"]}, "'worn', which is not absorbing"),
        (Panel, {"unit": [1, 2, 3]}, "no unit has two rows"),
        (Panel, {"covariates": [1, np.inf, 2]}, "row 1 .*covariates must be finite"),
        (EventLog, {"unit": [7, None, 7]}, "row 1: the unit is missing"),
        (EventLog, {"state": ["new", "new", "failed"]}, "row 2 .*no transition 'new' -> 'failed'"),
    ],
)
def test_a_bad_row_is_named(kind, changes, message):
    with pytest.raises(ValueError, match=message):
        kind.from_rows(wear(), **{"unit": [7] * 3, "time": [0, 1, 2], "state": ["new", "worn", "failed"], **changes})


def test_a_model_that_does_not_fit_the_data_is_refused():
    log = EventLog.from_rows(wear(), **ROWS)
    twice = MarkovChain.from_transitions([("a", "b", 1.0), ("a", "b", 2.0)], initial="a", up=["a"])
    with pytest.raises(ValueError, match="read for the states"):
        log.log_likelihood(twice)
    with pytest.raises(ValueError, match="no covariates"):
        log.log_likelihood(wear)
    with pytest.raises(ValueError, match="a->b is listed twice"):
        FreeRates(twice)
    with pytest.raises(ValueError, match="starting rate of new->worn must be positive"):
        FreeRates(wear(0.0))
