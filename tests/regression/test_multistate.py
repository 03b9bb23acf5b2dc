"""Multi-state regression."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxrel import MarkovChain, fit, fit_many, log_likelihood
from jaxrel.inference import Status, study
from jaxrel.markov import EventLog, EventLogScheme, FreeRates, Panel
from jaxrel.regression import MultiState

UNIT = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 1.0)], initial="up", up=["up"])
WEAR = MarkovChain.from_transitions([("new", "worn", 0.3), ("worn", "failed", 0.2)], initial="new", up=["new", "worn"])
ROWS = {
    "unit": list("aaaabbbbbb"),
    "time": [0, 80, 83, 200, 0, 10, 12, 40, 45, 50],
    "state": ["up", "down", "up", "up", "up", "down", "up", "down", "up", "up"],
}
HOT = np.repeat([0, 1], [4, 6])


def log(**covariates):
    return EventLog.from_rows(UNIT, **ROWS, covariates=covariates)


def panel(states, **options):
    return Panel.from_rows(WEAR, unit=[1] * len(states), time=range(len(states)), state=states, **options)


@pytest.mark.parametrize(("origin", "step"), [(0.0, 1.0), (2e9, 1e6)])
def test_two_groups_have_the_ratio_of_their_counts_over_exposures(origin, step):
    result = fit(MultiState(UNIT, {("up", "down"): "x"}), log(x=origin + step * HOT))
    assert list(result.params) == ["rates.down->up", "intercepts.up->down", "coefficients.up->down.x"]
    ratio = result.estimate(lambda model: model.hazard_ratios(x=step)["up->down"]["x"], bounds=(0, np.inf))
    spread = np.sqrt(1 / 1 + 1 / 2) * 1.959963985
    assert_allclose([ratio.lower, ratio.value, ratio.upper], 2 * 197 / 43 * np.exp([-spread, 0, spread]), rtol=1e-6)
    assert_allclose(list(result.model.mean_stays(x=origin).values()), [197, 10 / 3], rtol=1e-6)


@pytest.mark.parametrize("kind", [EventLog, pytest.param(Panel, marks=pytest.mark.slow)])
def test_a_frame_of_covariates_is_read_by_name(kind):
    model, columns = MultiState(UNIT, {"up->down": {"x": 0.5}}), {"other": np.ones(10), "x": HOT}
    named, framed = (kind.from_rows(UNIT, **ROWS, covariates=given) for given in (columns, pd.DataFrame(columns)))
    assert_allclose(log_likelihood(model, kind.stack([framed] * 2)), [model.log_likelihood(named)] * 2, rtol=1e-12)


@pytest.mark.slow
def test_a_panel_seen_once_has_a_closed_form():
    # Of 10 and 20 units, 2 and 12 have failed by the one inspection, a year later in seconds.
    failed, year = np.repeat([1, 0, 1, 0], [2, 8, 12, 8]), np.repeat([1990, 1991], [20, 40])
    chain = MarkovChain.from_transitions([(0, 1, 1.0)], initial=0, up=[0])
    rows = {"unit": np.arange(60) // 2, "time": [0, 3e7] * 30, "state": np.outer(failed, [0, 1]).ravel()}
    result = fit(MultiState(chain, "year"), Panel.from_rows(chain, **rows, covariates={"year": year}))
    shares = np.array([0.2, 0.6])
    hazards = -np.log1p(-shares)
    assert_allclose([result.model.at(year=year).rates[0] for year in (1990, 1991)], hazards / 3e7, rtol=1e-6)
    variance = np.sum(shares / (1 - shares) / [10, 20] / hazards**2)
    assert_allclose(result.stderr["coefficients.0->1.year"], np.sqrt(variance), rtol=1e-6)


@pytest.mark.slow
def test_a_study_covers_the_true_effect():
    scheme = EventLogScheme(60, 30.0, covariates={"x": np.linspace(-1, 1, 60)})
    found = study(MultiState(UNIT, {"up->down": {"x": 0.5}}), scheme, key=jax.random.key(0), replicates=400)
    assert abs(found.bias["coefficients.up->down.x"]) < 0.03
    assert all(0.91 < coverage < 0.985 for coverage in found.coverage.values())


@pytest.mark.slow
def test_a_batch_says_which_members_have_no_estimate():
    members = [
        log(x=HOT),
        log(x=0 * HOT),
        EventLog.from_rows(UNIT, unit="aabb", time=[0, 1] * 2, state=["up"] * 4, covariates={"x": [0, 0, 1, 1]}),
    ]
    found = fit_many(MultiState(UNIT, {"up->down": "x"}), members).status
    assert found.tolist() == [Status.CONVERGED, Status.NOT_IDENTIFIED, Status.NO_FINITE_MAXIMUM]


def test_an_effect_can_be_shared_or_fixed():
    model, names = MultiState(UNIT, ["x"]), ["coefficients.up->down.x", "coefficients.down->up.x"]
    plain = fit(model, log(x=HOT), fixed=dict.fromkeys(names, 0.0)).model.at(x=0).rates
    assert_allclose(plain, [3 / 240, 3 / 10], rtol=1e-7)
    # At the estimate, the hot unit is expected to make the four transitions that it made.
    assert_allclose(fit(model, log(x=HOT), shared=[names]).model.at(x=1).rates @ np.array([43.0, 7]), 4, rtol=1e-7)


ERRORS = [("new", "worn", 0.1)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(MultiState(UNIT, ["x"]), log(x=0 * HOT)), "transition up->down, the covariate x is constant"),
        (lambda: fit(MultiState(UNIT, ["x", "y"]), log(x=HOT, y=1 - HOT)), "covariates x, y are collinear"),
        (lambda: fit(MultiState(UNIT, ["x"]), log(x=1e9 + HOT)), r"reference=\{'x'"),
        (lambda: fit(MultiState(UNIT, ["x"]), log(x=np.eye(10)[2])), "up->down, no finite estimate exists for x"),
        (lambda: fit(MultiState(UNIT, ["lode"]), log(load=HOT)), "no covariate 'lode'.*load"),
        (lambda: fit(MultiState(UNIT, ["x"]), EventLog.from_rows(UNIT, **ROWS, covariates=HOT)), "named columns"),
        (lambda: fit(MultiState(UNIT, ["x"]), log(x=np.eye(10))), "holds a vector on each row"),
        (lambda: fit(MultiState(WEAR), panel(["new", "worn"])), "no unit can have made the transition worn->failed"),
        (lambda: fit(MultiState(WEAR, misread=ERRORS), panel(["new", "failed"])), "read it with misread=True"),
        (lambda: fit(FreeRates(WEAR), panel(["new", "failed"], misread=True)), "the model cannot misread"),
        (lambda: fit(MultiState(WEAR), panel(["new", "worn", "new"], misread=True)), "the model cannot misread"),
        (lambda: fit(MultiState(UNIT, misread=[("up", "down", 0.1)]), log()), "an EventLog takes them as true"),
        (
            lambda: fit(MultiState(WEAR, misread=ERRORS), panel(["worn", "worn", "new"], misread=True)),
            r"row 2 \(unit 1\): the model cannot give 'new'",
        ),
        (lambda: MultiState(WEAR, {"new->failed": ["x"]}), "'new->failed' is none"),
        (lambda: MultiState(WEAR, misread=[*ERRORS, ("new", "failed", 0.9)]), "sum to 1, not less"),
        (lambda: MultiState(WEAR, misread=ERRORS * 2), "new->worn twice"),
        (lambda: MultiState(WEAR, misread=[("new", "worn")]), "takes triples"),
        (lambda: MultiState(WEAR, ["x"]).at(x=[1, 2]), "one number for x"),
    ],
)
def test_what_cannot_be_estimated_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_the_neural_generator_nears_the_truth():
    from examples import neural_generator

    errors = np.reshape(list(neural_generator.main().values()), (3, 2))
    assert (errors[:, 0] < errors[:, 1] / 3).all()
