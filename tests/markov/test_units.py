"""Panels and event logs by unit: slices, columns, stacks, named covariates and simulation."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from jaxrel import MarkovChain, log_likelihood
from jaxrel.markov import EventLog, EventLogScheme, FreeRates, Panel, PanelScheme

KEY = jax.random.key(0)
STATES = ["new", "worn", "failed"]
ROWS = {
    "unit": ["a", ("b", 1), "a", "a", ("b", 1), 7, "a", ("b", 1), "a", "alone", 7],
    "time": [0.0, 1.0, 2.0, 3.0, 4.0, 0.5, 7.0, 9.0, 7.5, 1.0, 2.5],
    "state": ["new", "new", "worn", "new", "worn", "worn", "worn", "worn", "failed", "new", "new"],
    "covariates": {"site": [0, 2, 0, 1, 2, 1, 1, 2, 0, 0, 1], "load": np.linspace(1, 2, 11)},
}
LABELS = list(dict.fromkeys(ROWS["unit"]))
SITES = np.array([1.0, 3.0, 0.5])


def wear(factor=1.0, mends=0.5):
    moves = [("new", "worn", 0.3 * factor), ("worn", "new", mends), ("worn", "failed", 0.2 * factor)]
    return MarkovChain.from_transitions(moves, initial="new", up=["new", "worn"])


def by_site(x, sites=SITES):
    return wear(jnp.asarray(sites)[x["site"]] * x["load"])


def read(kind, **changes):
    return kind.from_rows(wear(), **ROWS | changes, **({"exact": "failed"} if kind is Panel else {}))


def plain_terms(kind, sites=SITES):
    terms = dict.fromkeys(LABELS, 0.0)
    for label in LABELS:
        for before, after in itertools.pairwise(row for row, unit in enumerate(ROWS["unit"]) if unit == label):
            factor = sites[ROWS["covariates"]["site"][before]] * ROWS["covariates"]["load"][before]
            q = np.array([[-0.3 * factor, 0.3 * factor, 0], [0.5, -0.5 - 0.2 * factor, 0.2 * factor], [0, 0, 0]])
            i, j = (STATES.index(ROWS["state"][row]) for row in (before, after))
            gap = ROWS["time"][after] - ROWS["time"][before]
            if kind is Panel:
                terms[label] += np.log((expm(q * gap) @ (q if j == 2 else np.eye(3)))[i, j])
            else:
                terms[label] += q[i, i] * gap + (np.log(q[i, j]) if i != j else 0)
    return np.array(list(terms.values()))


@pytest.mark.parametrize("kind", [Panel, EventLog])
def test_columns_are_the_rows_that_were_given(kind):
    found = read(kind).columns()
    assert list(found) == list(ROWS)
    for name in ("unit", "time", "state"):
        assert found[name].tolist() == ROWS[name]
    assert found["covariates"]["site"].dtype.kind == "i"
    for name, column in ROWS["covariates"].items():
        assert_array_equal(found["covariates"][name], column)
    counted = read(kind).with_count(np.array([2.0, 0, 1, 1]))
    jax.tree.map(assert_array_equal, read(kind, **counted.columns()), counted)
    assert_array_equal(read(kind, covariates=np.eye(11)).columns()["covariates"], np.eye(11))


@pytest.mark.filterwarnings("ignore::jaxrel.numerics.PrecisionWarning")
def test_float32_keeps_times_with_a_distant_origin():
    with jax.enable_x64(False):
        assert_array_equal(read(EventLog, time=1e9 + np.array(ROWS["time"])).columns()["time"] - 1e9, ROWS["time"])


@pytest.mark.parametrize("kind", [Panel, EventLog])
def test_an_index_chooses_units(kind):
    data = read(kind)
    assert len(data) == 4
    assert [one.columns()["unit"][0] for one in data] == LABELS
    for index in (-2, slice(1, None, 2), [2, 0], np.array([True, False, True, False])):
        labels = [LABELS[position] for position in np.ravel(np.arange(4)[index])]
        rows = [row for label in labels for row, unit in enumerate(ROWS["unit"]) if unit == label]
        assert len(data[index]) == len(labels)
        assert data[index].columns()["time"].tolist() == [ROWS["time"][row] for row in rows]
    assert data[[2, 2]].columns()["unit"].tolist() == [7, 7, (7, 1), (7, 1)]
    for index in (4, -5, [0, 4], np.array([True, False])):
        with pytest.raises(IndexError):
            data[index]
    with pytest.raises(ValueError, match="one or more of the 4"):
        data[:0]


@pytest.mark.parametrize("kind", [Panel, EventLog])
def test_ragged_records_stack_and_come_apart(kind):
    parts = [read(kind)[1:3], read(kind), read(kind)[0]]
    batch = kind.stack(parts)
    assert (len(batch), [len(member) for member in batch], len(batch[1:])) == (3, [2, 4, 1], 2)
    for member, part in zip(batch, parts, strict=True):
        jax.tree.map(assert_array_equal, member.columns(), part.columns())
    with pytest.raises(ValueError, match="covariates differ"):
        kind.stack([read(kind, covariates=np.eye(11)[:, :width]) for width in (2, 3)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Panel, EventLog])
def test_each_unit_has_its_term_in_slices_and_stacks(kind):
    data, terms, count = read(kind), plain_terms(kind), np.array([2.0, 0, 1, 3])
    batch = kind.stack([data.with_count(count), data[[2, 0]], data[1]])
    expected = [count * terms, [*terms[[2, 0]], 0, 0], [terms[1], 0, 0, 0]]
    assert_allclose(batch.log_likelihood(by_site, pointwise=True), expected, rtol=1e-12)
    assert_allclose(batch.log_likelihood(by_site), np.sum(expected, axis=1), rtol=1e-12)
    assert_allclose(log_likelihood(FreeRates(wear()), data, pointwise=True).sum(), data.log_likelihood(wear()))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Panel, EventLog])
def test_a_mini_batch_has_its_gradient_under_jit(kind):
    @jax.jit
    @jax.value_and_grad
    def of_batch(sites, data, units):
        return data[units].log_likelihood(lambda x: by_site(x, sites), pointwise=True).sum()

    units, steps = np.array([2, -4, 2]), 1e-6 * np.eye(3)
    value, slopes = of_batch(SITES, read(kind), units)
    assert_allclose(value, plain_terms(kind)[units].sum(), rtol=1e-12)
    rises = [(plain_terms(kind, SITES + step) - plain_terms(kind, SITES - step))[units].sum() for step in steps]
    assert_allclose(slopes, np.array(rises) / 2e-6, rtol=1e-6, atol=1e-8)
    assert np.isnan(of_batch(SITES, read(kind), np.array([0, 1, 4]))[0])


def test_a_frame_is_a_vector_on_each_row_and_keeps_its_names():
    log = read(EventLog, covariates=pd.DataFrame(ROWS["covariates"]))
    found = log.log_likelihood(lambda x: by_site({"site": x[0].astype(int), "load": x[1]}))
    assert_allclose(found, plain_terms(EventLog).sum(), rtol=1e-12)
    assert log.covariates.shape[1:] == (2,)
    assert list(log[1:].columns()["covariates"]) == ["site", "load"]


@pytest.mark.slow
def test_chains_of_any_speed_keep_their_digits():
    # One unit for each method: the series, squaring, and logarithms for a great speed and for a tiny probability.
    factors, mends = np.array([1.0, 40.0, 1e6, 3e3]), np.array([0.5, 300.0, 1e7, 0.5])
    rows = {"unit": np.repeat(np.arange(4), 2), "time": [0, 2] * 4, "state": ["new", "worn"] * 4}
    panel = Panel.from_rows(wear(), **rows, covariates=np.repeat(np.stack([factors, mends], 1), 2, axis=0))
    wears, fails = 0.3 * factors, 0.2 * factors
    total = wears + mends + fails
    apart = np.sqrt(total**2 - 4 * wears * fails)
    expected = np.log(wears / apart) - 2 * 2 * wears * fails / (total + apart) + np.log1p(-np.exp(-2 * apart))
    assert_allclose(panel.log_likelihood(lambda x: wear(*x), pointwise=True), expected, rtol=1e-9)


@pytest.mark.slow
def test_a_simulated_panel_is_that_of_its_columns():
    units, emission = 3000, np.array([[0.8, 0.2, 0], [0.1, 0.9, 0], [0, 0, 1]])
    x = {"site": np.arange(units) % 2, "load": np.ones(units)}
    times = np.where(np.arange(units)[:, None] < 500, [0, 1, np.nan], [0, 1, 2.5])
    scheme = PanelScheme(units, times, exact="failed", covariates=x, misread=True)
    panel = jax.jit(lambda key: scheme.sample(key, by_site, emission=emission))(KEY)
    rows = panel.columns()
    assert rows["time"][rows["unit"] < 500].max() == 1
    for site in (0, 1):
        seen = rows["state"][(rows["time"] == 1) & (rows["covariates"]["site"] == site)]
        law = expm(np.asarray(wear(SITES[site]).generator))[0] @ emission
        assert_allclose([np.sum(seen == state) / 1500 for state in STATES[:2]], law[:2], atol=0.04)
    few = panel[490:520]
    again = Panel.from_rows(wear(), **few.columns(), exact="failed", misread=True)
    assert_allclose(*Panel.stack([few, again]).log_likelihood(by_site, emission=emission, pointwise=True), rtol=1e-10)


@pytest.mark.slow
def test_a_simulated_log_is_that_of_its_columns():
    log = EventLogScheme(6, 9.0, covariates={"site": [0, 1, 2] * 2, "load": np.ones(6)}).sample(KEY, by_site)
    again = EventLog.from_rows(wear(), **log.columns())
    assert_allclose(*EventLog.stack([log, again]).log_likelihood(by_site, pointwise=True), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: read(Panel, covariates={"oil": ["A"] * 11}), r"row 0 \(unit 'a'\): the covariate oil .*indicators"),
        (lambda: read(Panel, covariates={"load": [1.0]}), "the covariate load has 1 rows"),
        (lambda: read(Panel, covariates={0: np.ones(11)}), "names of covariates must be strings"),
        (lambda: read(Panel, count=np.arange(11)), r"row 2 \(unit 'a'\): count must be"),
        (lambda: read(Panel, misread=[("new", "worn", 0.1)]), "misread is True or False"),
        (lambda: Panel.stack([read(Panel)] * 2).columns(), "index a batch"),
        (lambda: PanelScheme(3, [0, 1], covariates={"load": [1, 2]}), "a row for each of the 3 units"),
        (lambda: PanelScheme(2, [[0, 1, 2], [0, np.nan, 2]]), "times must be two or more"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
