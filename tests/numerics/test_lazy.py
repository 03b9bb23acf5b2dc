"""When a program runs in NumPy, and when it is compiled."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.numerics._host import _lazy
from jaxrel.numerics.internal import lazy_filter_jit, lazy_jit, run_once

ONES = np.ones(3)


def halvings(x, count):
    return jax.lax.fori_loop(0, count, lambda _, x: x / 2 + 1, x)


def test_a_small_program_is_compiled_only_once_it_has_run_often(compilations):
    fn = lazy_jit(lambda x: x * x + 1)
    assert fn(ONES).tolist() == [2, 2, 2]
    assert not compilations
    assert [fn(count * ONES).tolist()[0] for count in range(100)] == [count**2 + 1 for count in range(100)]
    assert len(compilations) == 1


def test_a_loop_that_turns_out_long_is_compiled(compilations):
    fn = lazy_jit(halvings)
    assert fn(0.0, 3).item() == 1.75
    assert not compilations
    assert fn(0.0, 10**7).item() == 2
    assert len(compilations) == 1


def test_large_arrays_are_compiled_at_once(compilations, monkeypatch):
    monkeypatch.setattr(_lazy, "interpret", pytest.fail)
    assert lazy_filter_jit(halvings)(np.zeros(10**5), 1000).tolist()[0] == 2
    assert len(compilations) == 1


def test_results_are_those_of_jit():
    def fn(x, name):
        return {
            "name": name,
            "none": None,
            "weak": jnp.asarray(2.0),
            "key": jax.random.key(3),
            "odd": x.astype(int) % 2,
        }

    found = lazy_filter_jit(fn)(ONES, "pump")
    assert (found["name"], found["none"]) == ("pump", None)
    assert found["key"] == jax.random.key(3)
    assert found["odd"].tolist() == [1, 1, 1]
    assert (found["weak"] * jnp.float32(1)).dtype == jnp.float32


def test_a_result_does_not_follow_the_callers_array():
    given = np.ones(4096)
    found = lazy_jit(lambda x: x[::1])(given)
    given[:] = 5
    assert np.all(np.asarray(found) == 1)


def test_a_callback_runs_once_for_each_call():
    seen = []

    def fn(x):
        jax.debug.callback(lambda x: seen.append(x.item()), x[0])
        return x

    lazy_jit(fn)(ONES).block_until_ready()
    run_once(fn, 2 * ONES).block_until_ready()
    jax.effects_barrier()
    assert seen == [1, 2]


def test_an_array_on_a_chosen_device_stays_there():
    assert lazy_jit(jnp.exp)(jax.device_put(ONES, jax.devices()[0])).committed


def test_the_setting_has_everything_compiled(compilations, monkeypatch):
    monkeypatch.setenv("JAXREL_ALWAYS_COMPILE", "1")
    assert lazy_jit(lambda x: x + 2)(ONES).tolist() == [3, 3, 3]
    assert len(compilations) == 1


def test_a_translation_ends_with_its_function():
    def work():
        table = np.arange(5000.0)
        lazy_jit(lambda x: halvings(x * table, 2))(1.0)
        return weakref.ref(table)

    table = work()
    jax.clear_caches()
    gc.collect()
    assert table() is None


@pytest.mark.parametrize("count", [1, 10**6], ids=["in NumPy", "compiled"])
def test_run_once_reuses_a_program_and_nothing_goes_stale(count, compilations):
    def call(array, number, inner):
        inner = jax.device_put(inner)

        def fn(x):
            return {"y": halvings(x, count) * array * number * jax.jit(lambda: inner[0])()}

        return run_once(fn, np.array(2.0))["y"].tolist()

    assert call(np.ones(3), 1.0, ONES) == [2, 2, 2]
    assert call(3 * ONES, 1.0, ONES) == [6, 6, 6]
    assert len(compilations) == (count > 1)
    assert call(ONES, 5.0, ONES) == [10, 10, 10]
    assert call(ONES, 1.0, 7 * ONES) == [14, 14, 14]


@pytest.fixture
def options(monkeypatch):
    """As for users, whose `XLA_FLAGS` is not set. It lists the options of each compilation."""
    jax.devices()  # the backend has read the flags by now
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    seen, jit = [], jax.jit

    def watched(fn, **named):
        seen.append(named.get("compiler_options"))
        return jit(fn, **named)

    monkeypatch.setattr(jax, "jit", watched)
    return seen


@pytest.mark.cpu
@pytest.mark.parametrize(("size", "count", "hurried"), [(1, 2 * 10**6, True), (10**5, 1000, False)])
def test_run_once_optimises_only_large_work(options, size, count, hurried):
    assert run_once(lambda x: halvings(x, count).sum(), np.zeros(size)) == 2 * size
    assert (_lazy.unoptimised() in options) == hurried


@pytest.mark.parametrize("outer", [jax.jit, lambda fn: lambda x: jax.vmap(fn)(jnp.array([x]))[0], lambda fn: fn])
@pytest.mark.parametrize("run", [run_once, lambda fn, x: lazy_jit(fn)(x)], ids=["run_once", "lazy_jit"])
@pytest.mark.usefixtures("options")
def test_it_nests_in_transformations(outer, run):
    def closed_over(x):
        return run(lambda y: x**2 * y, jnp.array(5.0))

    assert outer(closed_over)(3.0) == 45
    assert outer(jax.grad(closed_over))(3.0) == 30
    assert outer(jax.grad(lambda x: run(jnp.square, x)))(3.0) == 6
