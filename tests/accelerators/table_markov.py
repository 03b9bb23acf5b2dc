"""The solvers, likelihoods and simulators of state models."""

import numpy as np
from accelerators.inputs import TIMES, chain, key, tangled_chain, with_gradients

from jaxrel import Exponential, Weibull, markov, numerics
from jaxrel import distributions as laws


def semi_markov(x):
    return markov.SemiMarkov.from_clocks([(0, 1, Weibull(2.0, x)), (1, 0, Exponential(1.0))], initial=0, up=[0])


def regenerative(x):
    moves = [(2, 1, x), (1, 0, x), (1, 2, "repair"), (0, 1, "repair")]
    return markov.Regenerative.from_clocks(moves, clocks={"repair": laws.Deterministic(0.5)}, initial=2, up=[2, 1])


def time_varying(x):
    return markov.TimeVaryingChain.from_transitions([(0, 1, Weibull(2.0, x)), (1, 0, 1.0)], initial=0, up=[0])


def queue(x):
    def moves(jobs, phase):
        yield (jobs + 1, phase), x / 4
        yield (jobs, 1 - phase), 1.0
        if jobs:
            yield (jobs - 1, phase), 1.0 + phase

    return markov.QuasiBirthDeath.from_rules(moves, phases=range(2), repeats_from=1)


def components(x):
    return markov.ComponentSystem({"A": Weibull(2.0, x)}, {"A": Exponential(x)}, up=lambda on: "A" in on)


def records(kind, x):
    return kind.from_rows(chain(1.0), unit=[1] * 3, time=[0, 1, 2.5], state=[0, 1, 2]).log_likelihood(chain(x))


def simulation(model, **options):
    return lambda x: markov.simulate(model(x), key=key(), horizon=5.0, replicates=8, times=[1.0], **options)


def composite(x):
    pair = markov.redundant_chain(1, 2, failure_rate=x, repair_rate=1.0)
    unit = markov.component_chain({"A": x}, {"A": 1.0}, up=1)
    return markov.series(markov.parallel(pair, unit), markov.k_out_of_n(1, unit, unit))


MEASURES = {
    "EventLog": lambda x: records(markov.EventLog, x),
    "Panel": lambda x: records(markov.Panel, x),
    "dense long run": lambda x: chain(x).unavailability() + chain(x).mttf(),
    "dense long run in blocks": lambda x: tangled_chain(x, 300).unavailability(),
    "banded long run": lambda x: chain(x, 300).unavailability() + chain(x, 300).mttf(),
    "dense curves": lambda x: chain(x).unavailability(TIMES) + chain(x).interval_availability(np.linspace(1, 6, 6)),
    "dense passage": lambda x: chain(x).passage_moment(2) + chain(x).laplace(1.0).sum(),
    "sparse long run": lambda x: tangled_chain(x, 2100).unavailability(),
    "sparse curves": lambda x: chain(x, 2100).unavailability(TIMES),
    "semi-Markov": lambda x: semi_markov(x).unavailability() + semi_markov(x).unavailability(1.0),
    "regenerative": lambda x: regenerative(x).unavailability(),
    "time-varying": lambda x: time_varying(x).unavailability(TIMES),
    "queue": lambda x: queue(x).mean_level() + queue(x).tail(5),
    "passage time": lambda x: chain(x).time_to_failure().logpdf(1.0),
    "free rates": lambda x: markov.FreeRates(chain(x)).chain.rates,
}

CASES = with_gradients(MEASURES) | {
    "simulated event log": lambda x: markov.EventLogScheme(4, 2.0).sample(key(), chain(x)).exposure,
    "simulated panel": lambda x: markov.PanelScheme(4, [0.0, 1.0]).sample(key(), chain(x)).log_likelihood(chain(x)),
    "discounted semi-Markov": lambda x: semi_markov(x).discounted_reward(0.1, states=lambda state: 1.0),
    "composite": lambda x: composite(x).unavailability(),
    "ramd": lambda x: markov.ramd({"a": chain(x), "b": chain(2 * x)}),
    "sensitivities": lambda x: markov.sensitivities(lambda rate: chain(rate).mttf(), {"rate": x}),
    "semi-Markov passage": lambda x: semi_markov(x).mttf(),
    "regenerative curve": lambda x: regenerative(x).unavailability(1.0),
    "batch": lambda x: numerics.batch(lambda rate: chain(rate).unavailability())(x * TIMES),
    **{f"simulated {model.__name__}": simulation(model) for model in (chain, regenerative, components)},
    "simulated time_varying": simulation(time_varying, rate_bound=20.0),
    "simulated semi-Markov": simulation(semi_markov),
}
