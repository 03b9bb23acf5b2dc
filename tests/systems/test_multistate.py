import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel import Exponential, MarkovChain
from jaxrel.systems import Multistate


def test_composition_matches_enumeration():
    levels = [[0, 0.1, 0.5], [0.7, 0, 0.2], [0, 1], [0.3, 0.8, 0.9]]
    chances = [np.random.default_rng(i).dirichlet(np.ones(len(x))) for i, x in enumerate(levels)]

    def flow(a, b, c, d):
        return min(round(a + b, 9), max(c, d))

    @jax.jit
    def measures(chances):
        a, b, c, d = parts = [Multistate(*part) for part in zip(levels, chances, strict=True)]
        nested = Multistate.combine("min", Multistate.combine("sum", a, b), Multistate.combine("max", c, d))
        both = nested, Multistate.combine(flow, *parts)
        return jnp.array([[law.meets(0.8), law.falls_short(0.8), law.mean(), law.shortfall(0.8)] for law in both])

    values = np.array([flow(*state) for state in itertools.product(*levels)])
    weights = np.array([math.prod(state) for state in itertools.product(*chances)])
    expected = np.array([values >= 0.8, values < 0.8, values, np.maximum(0.8 - values, 0)]) @ weights
    assert_allclose(measures(chances), [expected, expected], rtol=1e-13)


@pytest.mark.slow
def test_forty_units_keep_a_tiny_probability_and_its_slope():
    def short(t):
        return Multistate.combine("sum", *[Multistate.from_law(Exponential(1.0), t, working=5)] * 40).falls_short(150)

    q = -math.expm1(-1e-4)
    expected = stats.binom.sf(10, 40, q), 40 * stats.binom.pmf(10, 39, q) * (1 - q)
    assert_allclose(jax.jit(lambda t: jax.jvp(short, (t,), (1.0,)))(1e-4), expected, rtol=1e-11)


def test_from_a_chain():
    chain = MarkovChain.from_transitions([("up", "down", 1.0), ("down", "up", 3.0)], initial="up", up=["up"])
    assert_allclose(jax.jit(lambda: Multistate.from_state_model(chain, {"down": 2, "up": 10}).mean())(), 8.0)
    with pytest.raises(ValueError, match="'down' has no level"):
        Multistate.from_state_model(chain, {"up": 10})


def test_messages():
    with pytest.raises(ValueError, match="sum to 1"):
        Multistate([0, 1], [0.5, 0.6])
    unit = Multistate([0, 1], [0.5, 0.5])
    with pytest.raises(ValueError, match=r"not monotone.*part 2"):
        Multistate.combine(lambda a, b: a - b, unit, unit)
    with pytest.raises(ValueError, match="limit"):
        Multistate.combine(max, *[unit] * 20)
