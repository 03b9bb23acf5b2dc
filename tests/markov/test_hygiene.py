"""Models are frozen and freed, refuse durations, and pass the checks that JAX offers."""

import dataclasses
import datetime
import gc
import weakref

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxrel import Deterministic, Exponential, MarkovChain, SemiMarkov, markov

START = {"initial": "up", "up": ["up"]}


def unit(rate=0.1):
    return MarkovChain.from_transitions([("up", "down", rate), ("down", "up", 0.4)], **START)


def clocked():
    return SemiMarkov.from_clocks([("up", "down", Exponential(10.0)), ("down", "up", Deterministic(2.5))], **START)


def varying(**options):
    return markov.TimeVaryingChain.from_transitions([("up", "down", lambda t: t)], **START, **options)


MODELS = {
    "chain": unit,
    "generator": lambda: MarkovChain.from_generator([[-1, 1], [4, -4]], initial=0, up=[0]),
    "rules": lambda: MarkovChain.from_rules(lambda state: [(1 - state, 1.0 + 3 * state)], initial=0, up=[0]),
    "redundant": lambda: markov.redundant_chain(1, 1, failure_rate=0.1, repair_rate=0.4),
    "product": lambda: markov.series(unit()).to_chain(),
    "semi-Markov": lambda: clocked().with_grid(steps=128),
    "regenerative": lambda: markov.Regenerative.from_clocks(
        [("up", "down", 0.1), ("down", "up", "repair")], clocks={"repair": Deterministic(2.5)}, **START
    ),
    "time-varying": varying,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_a_model_and_its_copies_are_frozen_and_freed(kind):
    first = MODELS[kind]()
    models = [first, first.with_up(first.up), first.with_initial(first.states[1])]
    for model in models:
        if kind not in ("time-varying", "regenerative"):
            assert model.availability() == pytest.approx(0.8)
        with pytest.raises(dataclasses.FrozenInstanceError):
            model.initial = None
    alive = list(map(weakref.ref, models))
    del first, model, models
    gc.collect()
    assert not any(each() for each in alive)


DAY = np.timedelta64(86_400 * 10**9, "ns")
ONE = [DAY, np.timedelta64(1, "D"), np.array(DAY), pd.Timedelta(days=1), datetime.timedelta(1), np.datetime64(5, "ns")]
TWO = [
    np.array([0, 1]) * DAY,
    [0.0, DAY],
    pl.Series([datetime.timedelta(0), datetime.timedelta(1)]),
    pd.Series(pd.to_timedelta([0, 1], unit="D")),
    pd.Series(pd.to_datetime(["2024-01-01", "2024-02-01"], utc=True)),
    [datetime.date(2024, 1, 1), datetime.date(2024, 2, 1)],
]
ROWS = {"unit": [1, 1], "state": ["up", "down"]}
TAKE_ONE = [
    unit,
    lambda x: unit().profit(revenue=x),
    lambda x: unit().discounted_reward(x, states={"up": 1.0}),
    lambda x: MarkovChain.from_rules(lambda state: [(1 - state, x)], initial=0, up=[0]),
    lambda x: markov.redundant_chain(1, 2, failure_rate=0.1, repair_rate=x),
    lambda x: markov.component_chain({"a": x}, up=1),
    lambda x: markov.TimeVaryingChain.from_transitions([("up", "down", x)], **START),
    lambda x: markov.simulate(unit(), key=jax.random.key(0), horizon=x, replicates=2),
    lambda x: markov.simulate(unit(), key=jax.random.key(0), horizon=1e30, warm_up=x, replicates=2),
    lambda x: markov.sensitivities(lambda rate: rate, {"rate": x}),
    lambda x: markov.QuasiBirthDeath.from_rules(lambda j, _: [((j + 1, 0), x)], phases=[0], repeats_from=1),
    lambda x: markov.QuasiBirthDeath.from_blocks([[x]], [[0.0]], [[1.0]]),
]
TAKE_TWO = [
    lambda x: unit().availability(x),
    lambda x: unit().reward(states=x),
    lambda x: clocked().reliability(x),
    lambda x: varying().expected_failures(x),
    lambda x: varying(jumps=x),
    lambda x: markov.series(unit()).interval_availability(x),
    lambda x: markov.simulate(unit(), key=jax.random.key(0), horizon=1e30, times=x, replicates=2),
    lambda x: markov.Panel.from_rows(unit(), time=x, **ROWS),
    lambda x: markov.EventLog.from_rows(unit(), time=iter(x), **ROWS),
    lambda x: markov.EventLog.from_rows(unit(), time=[0, 1], covariates=x, **ROWS),
]


@pytest.mark.parametrize(("calls", "values"), [(TAKE_ONE, ONE), (TAKE_TWO, TWO)])
def test_dates_and_durations_are_refused(calls, values):
    for call in calls:
        for value in values:
            with pytest.raises(TypeError, match="not dates or durations"):
                call(value)


@pytest.mark.slow
def test_valid_calls_pass_the_checks_of_jax():
    def measures(rate):
        return unit(rate).unavailability(), unit(rate).mttf(), unit(rate).unreliability(np.array([0.0, 1.0]))[1]

    with jax.checking_leaks(), jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        assert measures(0.1) == pytest.approx([0.2, 10, -np.expm1(-0.1)])
        assert jax.grad(lambda rate: unit(rate).mttf())(0.1) == pytest.approx(-100)
        assert jax.vmap(lambda rate: unit(rate).unavailability())(np.array([0.1, 0.4])) == pytest.approx([0.2, 0.5])
