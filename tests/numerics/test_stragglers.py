import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.numerics._execution._loop import while_each


def count_down(steps, stride, seen=None):
    def advance(state):
        left, total = state
        if seen is not None:
            jax.debug.callback(seen.append, left)
        return left - 1, total + stride * left

    return while_each(lambda state: state[0] > 0, advance, (steps, 0.0))[1]


@pytest.mark.parametrize("shape", [(), (5,), (70,), (40, 3), (2, 40)])
def test_equals_the_closed_form(shape):
    rng = np.random.default_rng(0)
    steps, stride = np.array(rng.geometric(0.2, shape) - 1), np.array(rng.normal(size=shape))
    np.testing.assert_allclose(
        jax.jit(jnp.vectorize(count_down))(steps, stride), stride * steps * (steps + 1) / 2, rtol=1e-13
    )


def test_a_slow_member_does_not_keep_the_others_running():
    seen, steps = [], np.full(64, 3)
    steps[17] = 100
    found = jax.vmap(lambda steps: count_down(steps, 2.0, seen))(steps)
    jax.effects_barrier()
    np.testing.assert_array_equal(found, steps * (steps + 1))
    assert len(seen) == 64 * 3 + 4 * 97  # and not 64 * 100
