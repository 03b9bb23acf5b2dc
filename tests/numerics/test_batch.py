import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import batch


@pytest.mark.parametrize(("total", "chunk"), [(1, None), (1003, None), (1003, 4), (5, 64)])
def test_equals_the_loop(total, chunk):
    x, y = np.arange(total * 3.0).reshape(total, 3), np.arange(total)
    calls = []
    found = batch(lambda a, b: {"sum": a["x"].sum() + b}, chunk=chunk, progress=lambda *n: calls.append(n))({"x": x}, y)
    np.testing.assert_array_equal(found["sum"], x.sum(axis=1) + y)
    assert calls == sorted(calls)
    assert calls[-1] == (total, total)


def test_new_values_and_sizes_are_not_traced_again():
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    for total in (1000, 1000, 1017):
        np.testing.assert_array_equal(batch(double)(np.full(total, 1.0 * total)), 2.0 * total)
    assert len(traces) == 1


def test_works_under_transformations():
    x = np.arange(11.0)

    def total(scale):
        return batch(lambda x: scale * x**2, chunk=4)(x).sum()

    assert jax.grad(total)(2.0) == jax.jit(total)(1.0) == (x**2).sum()
    np.testing.assert_array_equal(jax.vmap(total)(jnp.array([1.0, 2.0])), [385, 770])
    np.testing.assert_array_equal(jax.jit(lambda: batch(jnp.square, chunk=2)(x))(), x**2)


def test_random_draws_do_not_depend_on_the_chunks():
    keys = jax.random.split(jax.random.key(0), 70)
    np.testing.assert_array_equal(batch(jax.random.uniform, chunk=2)(keys), jax.vmap(jax.random.uniform)(keys))


def test_memory_does_not_grow_with_the_batch():
    def scratch(total):
        work = batch(lambda x: jnp.sort(x * jnp.arange(10_000.0))[5])
        return jax.jit(work).lower(jnp.ones(total)).compile().memory_analysis().temp_size_in_bytes

    assert scratch(10_000) < 10 * 8 * 10_000


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((np.ones(2), np.ones(3)), "one length"),
        ((np.ones(2), 1.0), r"args\[1\] has no batch"),
        ((np.ones(0),), "empty"),
    ],
)
def test_bad_arguments(args, message):
    with pytest.raises(ValueError, match=message):
        batch(lambda *args: 0.0)(*args)
