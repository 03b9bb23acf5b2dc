"""The closed form for Weibull clocks of one shape."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxrel import Exponential, LogNormal, SemiMarkov, Weibull


def pair(shape, other_shape, scales):
    clocks = [(2, 1, Weibull(shape, scales[0])), (2, 0, Weibull(other_shape, scales[1]))]
    clocks += [(1, 2, Exponential(scales[2])), (1, 0, Exponential(scales[3])), (1, 1, Exponential(1.0))]
    return SemiMarkov.from_clocks(clocks, initial=2, up=[2, 1])


def by_quadrature(shape, scales):
    first, second = (stats.weibull_min(shape, scale=scale) for scale in scales[:2])
    stay = integrate.quad(lambda t: first.sf(t) * second.sf(t), 0, np.inf, epsabs=1e-13)[0]
    onward = integrate.quad(lambda t: first.pdf(t) * second.sf(t), 0, np.inf, epsabs=1e-13)[0]
    leaving = 1 / scales[2] + 1 / scales[3]
    return (stay + onward / leaving) / (1 - onward / scales[2] / leaving)


@pytest.mark.slow
def test_values_and_slopes_equal_those_by_quadrature():
    solve = jax.jit(lambda k, scales: jax.jvp(lambda k: pair(k, k, scales).mttf(), (k,), (jnp.ones(()),)))
    shape, scales = np.array(1.7), np.array([2.0, 5.0, 0.3, 4.0])
    value, slope = solve(shape, scales)
    assert_allclose(value, by_quadrature(1.7, scales), rtol=1e-8)
    assert_allclose(slope, (by_quadrature(1.7001, scales) - by_quadrature(1.6999, scales)) / 2e-4, rtol=1e-6)
    # Rates of 1e-3000 and a chance of 2^-300 of the second clock keep their digits.
    value, _ = solve(np.array(300.0), np.array([1e10, 2e10, 1.0, 1e200]))
    assert_allclose(value, (stats.weibull_min(300, scale=1e10).mean() + 1) * 2.0**300, rtol=1e-10)


def test_it_is_used_only_where_no_derivative_can_part_the_shapes():
    def closed(model):
        return {model.states[state] for state in model._for_cycles()._closed_form}

    scales, seen = [2.0, 5.0, 0.3, 4.0], []
    assert closed(pair(2.0, 2.0, scales)) == {2, 1}
    assert closed(pair(2.0, 2.1, scales)) == {1}
    jax.eval_shape(lambda k: seen.append(closed(pair(k, k, scales))), np.array(2.0))
    jax.eval_shape(lambda model: seen.append(closed(model)), pair(2.0, 2.0, scales))
    assert seen == [{2, 1}, {1}]
    mixed = [(1, 0, Weibull(1.0, 1.0)), (1, 0, LogNormal(0.0, 1.0))]
    assert not closed(SemiMarkov.from_clocks(mixed, initial=1, up=[1]))
