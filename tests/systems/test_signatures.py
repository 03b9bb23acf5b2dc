"""Signatures against every order of failure, listed one by one."""

import itertools
import math
from fractions import Fraction

import jax
import numpy as np
import pytest

from jaxrel.systems import Structure, SurvivalSignature, k_out_of_n, parallel, series, signature, survival_signature
from jaxrel.systems._signatures import _counting

BRIDGE = ["ad", "be", "ace", "bcd"]
# Sets of paths. They have irrelevant components, and components that one of a pair lacks.
PATHS = [BRIDGE, ["ed", "cb", "a"], ["abcde"], ["a", "ab", "cde"], ["db", "dc", "bc"]]


def built(paths):
    return Structure.from_paths(map(list, paths))


def orders_of(names, ties):
    if not names:
        yield []
    for size in range(1, len(names) + 1 if ties else min(len(names), 1) + 1):
        for block in itertools.combinations(names, size):
            for rest in orders_of([name for name in names if name not in block], ties):
                yield [block, *rest]


def fatal(paths, order):
    before = set()
    for index, block in enumerate(order):
        for size in range(1, len(block) + 1):
            for part in itertools.combinations(block, size):
                if all(set(path) & (before | set(part)) for path in paths):
                    return index, len(before) + size
        before |= set(block)
    raise AssertionError("the system outlives its components")


def brute_force(systems, ties):
    names = sorted({name for paths in systems for path in paths for name in path})
    counts = np.zeros((len(names),) * len(systems), int)
    for order in orders_of(names, ties):
        blocks, ranks = zip(*(fatal(paths, order) for paths in systems), strict=True)
        counts[tuple((max(ranks) if len(set(blocks)) == 1 else rank) - 1 for rank in ranks)] += 1
    return counts


@pytest.mark.parametrize("ties", [False, True])
def test_counts_are_those_of_brute_force(ties):
    for systems in [*zip(PATHS), *itertools.permutations(PATHS[:2] + PATHS[3:], 2)]:
        found, expected = signature(*map(built, systems), ties=ties), brute_force(systems, ties)
        assert found.counts.tolist() == expected.tolist()
        assert found.total == expected.sum()
        assert not found.stderr.any()


@pytest.mark.slow
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_samples_are_within_their_standard_errors(ties, count):
    structures = [built(paths) for paths in PATHS[:count]]
    exact, found = signature(*structures, ties=ties), signature(*structures, ties=ties, key=jax.random.key(3))
    assert np.all(np.abs(found.probabilities - exact.probabilities) <= 4 * found.stderr)
    np.testing.assert_allclose(found.stderr, np.sqrt(np.asarray(exact) * (1 - np.asarray(exact)) / 100_000), rtol=0.1)


def test_large_structures_are_counted_exactly():
    pairs = series(*(parallel(f"a{i}", f"b{i}") for i in range(50)))
    survives = [Fraction(math.comb(50, r) * 2**r, math.comb(100, r)) for r in range(101)]
    assert signature(pairs).fractions.tolist() == [a - b for a, b in itertools.pairwise(survives)]
    names = [f"c{i}" for i in range(30)]
    tied = signature(k_out_of_n(27, *names), ties=True)
    assert tied.counts[3] == tied.total == 11403568794011880483742464196184901963
    assert signature(k_out_of_n(27, *names), k_out_of_n(11, *names[::-1])).fractions[3, 19] == 1


def test_survival_signature_counts_working_sets():
    types = {"x": ["e", "a"], "y": ["c"], "z": ["b", "d"]}
    works, sets = np.zeros((2, 3, 2, 3), int)
    for flags in itertools.product([0, 1], repeat=5):
        up = set(itertools.compress("abcde", flags))
        cell = tuple(len(up & set(names)) for names in types.values())
        sets[cell] += 1
        works[cell] += any(set(path) <= up for path in BRIDGE)
    exact = survival_signature(built(BRIDGE), types)
    assert (exact.fractions * sets == works).all()
    assert exact == SurvivalSignature.from_table(works / sets, types)
    found = survival_signature(built(BRIDGE), types, key=jax.random.key(0), replicates=100_000)
    assert np.all(np.abs(found.probabilities - works / sets) <= 4 * found.stderr)


def test_refusals_name_their_cause(monkeypatch):
    pair, many = parallel("pump", "fan"), series(*"abcdefghijklmnopq")
    for call, message in [
        (lambda: survival_signature(pair, {"x": ["pumb", "fan"]}), "unknown component 'pumb'.*'pump'"),
        (lambda: survival_signature(pair, {"x": ["fan"]}), "'pump' has no type"),
        (lambda: survival_signature(pair, {"x": ["fan"], "y": ["fan", "pump"]}), "'fan' is listed 2 times"),
        (lambda: survival_signature(many, {name: [name] for name in many.components}), "131,072 entries"),
        (lambda: SurvivalSignature.from_table([0, 0.6, 0.5, 1]), r"not monotone: it falls from \(1,\)"),
        (lambda: SurvivalSignature.from_table([1, 0.5, 0]), "runs from 0"),
        (lambda: signature(many, many, ties=True), "up to 14 components.*key="),
        (lambda: signature(pair, key=jax.random.key(0), replicates=0), "replicates must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    monkeypatch.setattr(_counting, "MAX_STATES", 10)
    with pytest.raises(ValueError, match=r"more than 10 states.*key="):
        signature(built(BRIDGE), ties=True)
