"""What jaxrel does on an accelerator, on a CPU that passes for one with a chosen amount of memory."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accelerators.inputs import tangled_chain
from numpy.testing import assert_allclose, assert_array_equal

from jaxrel import Distribution, Exponential, Sample, Weibull, batch, data, fit_many, positive
from jaxrel.data import _plain
from jaxrel.inference._study._run import study_in_chunks
from jaxrel.markov._solvers import _solve
from jaxrel.markov._sparse._graph import graph_of
from jaxrel.numerics._execution import _chunks, _devices, _footprint, _on_accelerators
from jaxrel.numerics._execution._batch import members_at_once

H100 = int(0.75 * 80 * 2**30)


@pytest.fixture
def card(monkeypatch):
    """Call it with the bytes of memory. It gives the list of each chunk's size and compiled program, as they run."""
    runs, compiled = [], _on_accelerators._compiled

    class Watched:
        def __init__(self, chunk, program):
            self.chunk, self.program, self.memory_analysis = chunk, program, program.memory_analysis

        def __call__(self, *arrays):
            insert.before(self.chunk, runs)
            runs.append((self.chunk, self.program))
            return self.program(*arrays)

    def insert(memory):
        monkeypatch.setattr(_devices, "_pool", lambda device: memory)
        monkeypatch.setattr(_on_accelerators, "_compiled", lambda *args: Watched(args[1], compiled(*args)))
        return runs

    insert.before = lambda chunk, runs: None
    return insert


def heavy():
    """A new function, which takes 8,000 bytes or more for each member and gives back its argument times 5."""
    return lambda x: jnp.sort(x * jnp.arange(1000.0)[::-1])[5]


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("total", "chunk"), [(1, None), (64, None), (1003, None), (1003, 100)])
def test_equals_the_loop(card, xp, total, chunk):
    card(H100)
    x, keys, calls = xp.arange(total * 3.0).reshape(total, 3), jax.random.split(jax.random.key(0), total), []

    def fn(row, key):
        return {"sum": row.sum(), "key": jax.random.fold_in(key, 1), "row": row}

    found, expected = batch(fn, chunk=chunk, progress=lambda *n: calls.append(n))(x, keys), jax.vmap(fn)(x, keys)
    assert all(jax.tree.leaves(jax.tree.map(lambda a, b: a.shape == b.shape and (a == b).all(), found, expected)))
    assert not any(leaf.committed for leaf in (found["sum"], found["row"]))
    assert calls == sorted(calls)
    assert calls[-1] == (total, total)
    assert_array_equal(x[-1], np.arange(total * 3.0)[-3:])


def test_new_values_and_nearby_sizes_are_not_traced_again(card):
    card(H100)
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    for total in (1000, 1017):
        assert_array_equal(batch(double)(jnp.arange(1.0 * total)), 2 * np.arange(total))
    assert len(traces) == 1


def test_weak_types_and_the_callers_precision(card):
    card(H100)
    assert_array_equal(batch(jnp.square, chunk=2)(jnp.full(5, 3.0)), 9.0)
    with jax.enable_x64(False):
        assert batch(jnp.square, chunk=2)(np.arange(9.0)).dtype == np.float32


def test_a_chunk_is_no_larger_than_what_fills_the_card(card):
    card(100 * H100)
    assert members_at_once(jnp.sin, np.ones(1)) == _footprint._FILLING_MEMBERS
    assert members_at_once(lambda x: (x * jnp.ones(2**20)).sum(), np.ones(1)) == 256


def test_the_compiled_program_corrects_a_guess_that_is_too_large(card, monkeypatch):
    runs, x = card(2**22), np.arange(4096.0)
    monkeypatch.setattr(_footprint, "_peak", lambda jaxpr: 8)
    assert_array_equal(batch(heavy())(x), 5 * x)
    (chunk, program), *_ = runs
    assert 2**22 / 8 < program.memory_analysis().temp_size_in_bytes <= 2**22 / 2
    assert len(runs) == 4096 / chunk


def test_under_jit_the_guess_counts_a_gradients_tape(card):
    card(2**26)

    def long_product(x):
        return jax.lax.scan(lambda row, _: (jnp.sin(x * row), None), jnp.ones(100), length=500)[0].sum()

    compiled = jax.jit(batch(jax.grad(long_product))).lower(jnp.ones(4096)).compile()
    assert 2**26 / 16 < compiled.memory_analysis().temp_size_in_bytes <= 2**26 / 2


def test_exhaustion_halves_the_chunk_and_keeps_finished_members(card):
    runs, x = card(H100), np.arange(1000.0)

    def shrinking(chunk, runs):
        if runs and chunk > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 GiB")

    card.before = shrinking
    assert_array_equal(batch(heavy(), chunk=256)(x), 5 * x)
    assert [chunk for chunk, _ in runs] == [256, *[64] * 12]


@pytest.mark.parametrize(("message", "tried"), [("RESOURCE_EXHAUSTED: no", {4, 2, 1}), ("INTERNAL: no", {4})])
def test_a_fault_that_no_chunk_cures_is_raised(card, message, tried):
    card(H100)
    seen = set()

    def failing(chunk, _):
        seen.add(chunk)
        raise jax.errors.JaxRuntimeError(message)

    card.before = failing
    with pytest.raises(jax.errors.JaxRuntimeError, match=message):
        batch(lambda x: x + 1)(np.arange(4.0))
    assert seen == tried


def test_results_that_cannot_fit_are_refused_before_any_work(card):
    runs = card(2**20)
    with pytest.raises(MemoryError, match="return less from each member"):
        batch(lambda x: x * jnp.ones(1000))(np.ones(1000))
    assert not runs


@pytest.mark.slow
def test_a_dense_fallback_does_not_set_the_chunk(card):
    card(H100)
    rates, memory = np.ones(1), {}
    for size in (4900, 5100):
        fn = lambda x, size=size: tangled_chain(x, size).unavailability(1.0)  # noqa: E731
        assert members_at_once(fn, rates) >= 2048
        lowered = jax.jit(jax.vmap(fn)).lower(jax.ShapeDtypeStruct((64,), float))
        memory[size] = lowered.compile().memory_analysis().temp_size_in_bytes
    assert memory[4900] < memory[5100] + 16 * 8 * 4900**2  # a few dense matrices, not a few for each member


def test_only_the_members_that_failed_take_the_fallback():
    paths = _solve.Paths(lambda x: jnp.where(x > 1, jnp.nan, x), lambda x: -x, 10, "")
    found = jax.vmap(jax.vmap(lambda x: _solve.attempt(paths, x)))(jnp.array([[1.0, 2.0], [3.0, jnp.nan]]))
    assert_array_equal(found, [[1, -2], [-3, np.nan]])


def test_the_tables_of_a_sparse_chain_are_sent_once(card):
    card(H100)
    structure = tangled_chain(1.0, 50).structure
    jax.make_jaxpr(lambda: graph_of(structure))()
    assert isinstance(graph_of(structure).into.moves, jax.Array)
    assert graph_of(structure).into.moves is graph_of(structure).into.moves


def test_the_small_chunks_of_a_study_are_computed_together_and_kept_apart(card, monkeypatch):
    def run(wanted=slice(None)):
        tallies = []

        def divide(chunks, _):
            tallies.extend(chunk.compute(lambda *_: None) for chunk in chunks[wanted])
            return [tallies[0]] * len(chunks)

        truth, scheme, options = {"": Exponential(2.0)}, {"": data.Complete(5)}, {"replicates": 95}
        study_in_chunks(truth, scheme, None, None, jax.random.key(0), options, divide=divide, most_in_chunk=10)
        return tallies

    monkeypatch.setattr(_devices, "_pool", lambda device: None)
    with jax.default_device("cpu"):
        expected = run()
    runs = card(H100)
    monkeypatch.setattr(_chunks, "members_at_once", lambda *_: 64)
    found = run()
    assert len(runs) == 2
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-10), found, expected)
    jax.tree.map(assert_array_equal, run(slice(7, None)), found[7:])  # as after an interruption


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_large_sample_is_checked_on_the_device(card, monkeypatch, xp):
    times, events = np.arange(1.0, 13).reshape(2, 6), np.arange(12).reshape(2, 6) % 2
    expected = [Sample.from_times(times, event) for event in (events, None, 0 * events, events > 0)]
    card(H100)
    monkeypatch.setattr(_plain, "_LEAST_FOR_ACCELERATOR", 1)
    with monkeypatch.context() as patch:
        patch.setattr("jaxrel.data._sample.columns_of", None)
        found = [Sample.from_times(xp.asarray(times), event) for event in (events, None, 0 * events, events > 0)]
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), found, expected)
    for time, event, fault in ((-1, 1, "is negative"), (np.nan, 1, "not a finite"), (1, 2, "event must be")):
        times[1, 4], events[1, 4] = time, event
        with pytest.raises(ValueError, match=f"row 4 of sample 1: .*{fault}"):
            Sample.from_times(xp.asarray(times), xp.asarray(events))


class Squared(Distribution):
    """A Rayleigh law, whose quick form is NaN for the times below 1."""

    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** 2) + 0 * jnp.log((1 + (t - 2)) * (1 + (t - 2)))


@pytest.mark.slow
def test_fits_are_padded_and_retried_on_the_device(card):
    runs, times = card(H100), 2 + np.random.default_rng(0).uniform(size=(40, 7))
    times[::3, 0] = 0.5
    found = fit_many(Squared, Sample.from_times(times))
    assert [chunk for chunk, _ in runs] == [64, 16]
    assert_allclose(found.params["scale"], np.sqrt((times**2).mean(1)), rtol=1e-9)
    assert fit_many(Weibull, Sample.from_times(times)).converged.all()


@pytest.mark.slow
@pytest.mark.cpu
def test_every_local_card_gets_work():
    program = """
import jax, numpy as np, equinox as eqx
jax.config.update("jax_num_cpu_devices", 4)
from jaxrel import batch
from jaxrel.numerics._execution import _devices, _on_accelerators

_devices._pool = lambda device: 2**30
used, add = set(), _on_accelerators._Results.add
def watch(self, start, size, parts):
    used.update(parts[0].devices())
    add(self, start, size, parts)
_on_accelerators._Results.add = watch

def draw(scale, key, shift):
    return scale * jax.random.uniform(key, (2,)) + shift
keys, shifts = jax.random.split(jax.random.key(0), 101), np.arange(101.0)
fn = eqx.Partial(draw, jax.device_put(2.0, jax.devices()[3]))
found = batch(fn, chunk=4)(keys, jax.device_put(shifts, jax.devices()[1]))
assert used == set(jax.devices()), used
np.testing.assert_array_equal(found, jax.vmap(fn)(keys, shifts))
assert not found.committed and found.devices() == {jax.devices()[0]}

used.clear()
with jax.default_device(jax.devices()[2]):
    batch(fn, chunk=4)(keys, shifts)
assert used == {jax.devices()[2]}, used
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
