import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import Exponential, Sample, batch, fit_many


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


@pytest.mark.cpu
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


def test_keys_come_back_as_keys():
    found = batch(lambda i: jax.random.fold_in(jax.random.key(3), i), chunk=2)(np.arange(9))
    assert found[7] == jax.random.fold_in(jax.random.key(3), 7)


def test_follows_a_precision_that_is_local_to_the_caller():
    with jax.enable_x64(False):
        assert batch(jnp.square, chunk=2)(np.arange(9.0)).dtype == np.float32
    assert batch(jnp.square, chunk=2)(np.arange(9.0)).dtype == np.float64


def test_new_values_and_nearby_sizes_are_not_compiled_again(caplog):
    def fits(total):
        times = np.random.default_rng(total).exponential(size=(total, 7))
        return fit_many(Exponential, Sample.from_times(times)).params["scale"], times.mean(axis=1)

    fits(1000)
    with jax.log_compiles():
        np.testing.assert_allclose(*fits(1011), rtol=1e-12)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
@pytest.mark.cpu
def test_every_local_device_gets_work():
    program = """
import jax, numpy as np, equinox as eqx
jax.config.update("jax_num_cpu_devices", 4)
from jaxrel import batch
from jaxrel.numerics._execution import _on_cores

used, convert = set(), _on_cores.on_host
def watch(leaf):
    used.update(leaf.devices() if isinstance(leaf, jax.Array) and leaf.ndim == 2 else ())
    return convert(leaf)
_on_cores.on_host = watch

def draw(scale, key):
    return scale * jax.random.uniform(key, (2,))
fn = eqx.Partial(draw, jax.device_put(2.0, jax.devices()[3]))
keys = jax.random.split(jax.random.key(0), 101)
found = batch(fn, chunk=4)(keys)
assert used == set(jax.devices()), used
np.testing.assert_array_equal(found, jax.vmap(fn)(keys))
assert not found.committed

used.clear()
with jax.default_device(jax.devices()[2]):
    batch(fn, chunk=4)(keys)
assert used == {jax.devices()[2]}, used
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
