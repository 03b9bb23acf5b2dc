"""A `StateModel` written from the public API alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel import MarkovChain, batch, plots
from jaxrel.markov import StateModel, StateStructure, parallel, ramd, sensitivities, series, simulate

KEY, TIMES = jax.random.key(0), np.array([0.0, 0.3, 2.0])


class Bare(StateModel):
    rates: jax.Array
    initial: jax.Array
    structure: StateStructure = StateStructure.from_transitions([("up", "down"), ("down", "up")], up=["up"])


class Unit(Bare):
    """One repairable unit, in closed form."""

    def solve_law(self, t):
        settled = self.rates[::-1] / self.rates.sum()
        if t is None:
            return settled
        left = jnp.exp(-self.rates.sum() * t)
        return jnp.stack([settled[k] + (self.initial[k] - settled[k]) * left for k in (0, 1)], axis=-1)

    def solve_survival(self, t, stop):
        (free,) = np.flatnonzero(~stop)
        lasts = self.initial[free] * jnp.exp(-self.rates[free] * t)
        return jnp.stack([lasts, 1 - lasts], axis=-1)

    def solve_frequencies(self, t):
        law = self.solve_law(t)
        return law * jnp.broadcast_to(self.rates, law.shape)

    def draw_delays(self, key, transitions, now):
        return jax.random.exponential(key, transitions.shape) / self.rates[transitions]


def own(fails=0.5, kind=Unit):
    return kind(jnp.array([fails, 2.0]), jnp.array([1.0, 0.0]))


def chain(fails=0.5):
    return MarkovChain.from_transitions([("up", "down", fails), ("down", "up", 2.0)], initial="up", up=["up"])


def closed_forms(model):
    return [
        model.probabilities(TIMES),
        model.unavailability(),
        model.unreliability(TIMES),
        model.with_initial("down").with_up("down").reliability(TIMES),
        model.failure_frequency(TIMES),
        model.mean_down_time(),
        model.profit(revenue=3.0, busy="down", visit_cost=1.0),
    ]


def integrals_and_systems(model):
    return [
        model.mttf(),
        model.interval_availability(TIMES),
        model.expected_failures(TIMES),
        model.accumulated_reward(TIMES, states={"up": 1.0}, transitions={("up", "down"): -4.0}),
        series(model, model).reliability(TIMES),
        parallel(model, model).failure_frequency(TIMES),
        ramd({"one": model}).mean_up_time,
    ]


@pytest.mark.parametrize("measures", [closed_forms, pytest.param(integrals_and_systems, marks=pytest.mark.slow)])
def test_the_measures_are_those_of_the_chain(measures):
    for found, expected in zip(*map(jax.jit(measures), (own(), chain())), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-15)


@pytest.mark.slow
def test_batches_and_derivatives():
    rates = np.array([1e-6, 0.1, 30.0])
    found = batch(lambda rate: (own(rate).availability(), own(rate).mttf()))(rates)
    assert_allclose(found, [2 / (2 + rates), 1 / rates], rtol=1e-9)
    assert_allclose(sensitivities(lambda rate: own(rate).mttf(), {"rate": 0.5}).elasticities["rate"], -1, rtol=1e-8)
    assert jnp.isnan(jax.jit(lambda law: own().with_initial(law).availability(1.0))(jnp.array([0.7, 0.7])))


@pytest.mark.slow
def test_a_mean_time_that_may_never_end_is_not_finite():
    assert not jnp.isfinite(own(0.0).mttf())


@pytest.mark.slow
def test_simulation():
    found = simulate(own(), key=KEY, horizon=60.0, replicates=2000, times=[0.3], transitions={("up", "down"): 1.0})
    expected = {"mttf": 2.0, "long_run_availability": 0.8, "reward": 0.4, "reliability": np.exp(-0.15)}
    for name, value in expected.items():
        assert abs(getattr(found, name).value - value) < 4 * getattr(found, name).stderr


def test_plots():
    assert_allclose(plots.curves_plot(own(), TIMES).lines[1].get_ydata(), np.exp(-TIMES / 2))
    ax = plots.state_diagram(own(), labels={("up", "down"): "wear"})
    assert {"up", "down", "wear"} <= {text.get_text() for text in ax.texts}


def test_what_is_missing_or_misshapen_is_named():
    class Transposed(Unit):
        def solve_law(self, t):
            return super().solve_law(t).T

    class Shapeless(StateModel):
        initial: jax.Array
        structure: list

    with pytest.raises(NotImplementedError, match=r"Bare must define solve_survival\(t, stop\) for reliability"):
        own(kind=Bare).reliability(1.0)
    with pytest.raises(NotImplementedError, match="Bare must define draw_delays"):
        simulate(own(kind=Bare), key=KEY, horizon=1.0, replicates=2)
    with pytest.raises(ValueError, match=r"Transposed.solve_law must return shape \(3, 2\), not \(2, 3\)"):
        own(kind=Transposed).availability(TIMES)
    with pytest.raises(TypeError, match="must be a StateStructure"):
        Shapeless(jnp.ones(1), ["up"])
    with pytest.raises(ValueError, match="array of 2 probabilities"):
        Unit(jnp.ones(2), jnp.ones(3))
    with pytest.raises(ValueError, match="one rate for each transition"):
        MarkovChain(jnp.ones(3), own().initial, own().structure)
