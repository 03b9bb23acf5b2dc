import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.numerics._execution import _once


@pytest.fixture
def options(monkeypatch):
    """As for users, whose `XLA_FLAGS` is not set. It lists the options of each compilation."""
    jnp.zeros(1)  # the backend has read the flags by now
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    seen, jit = [], jax.jit

    def watched(fn, **named):
        seen.append(named.get("compiler_options"))
        return jit(fn, **named)

    monkeypatch.setattr(jax, "jit", watched)
    return seen


def test_small_work_is_not_optimised_and_nothing_goes_stale(options):
    factor = np.array([2.0])

    def scaled(pair):
        return {pair[1]: factor * jnp.cos(pair[0])}

    assert _once.run_once(scaled, (jnp.zeros(1), "a")) == {"a": 2}
    factor = np.array([3.0])
    np.testing.assert_allclose(_once.run_once(scaled, (jnp.ones(1), "a"))["a"], 3 * np.cos(1), rtol=1e-15)
    assert options.count(_once.unoptimised()) == 2


def test_large_work_is_optimised(options):
    assert _once.run_once(lambda x: (2 * x).sum(), jnp.ones(100_000)) == 200_000
    assert _once.unoptimised() not in options


@pytest.mark.parametrize("outer", [jax.jit, lambda fn: lambda x: jax.vmap(fn)(jnp.array([x]))[0], lambda fn: fn])
@pytest.mark.usefixtures("options")
def test_it_nests_in_transformations(outer):
    def closed_over(x):
        return _once.run_once(lambda y: x**2 * y, jnp.array(5.0))

    assert outer(closed_over)(3.0) == 45
    assert outer(jax.grad(closed_over))(3.0) == 30
    assert outer(jax.grad(lambda x: _once.run_once(jnp.square, x)))(3.0) == 6
