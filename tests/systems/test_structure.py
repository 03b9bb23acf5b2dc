"""Structures against enumeration of every state, in exact rationals."""

import itertools
import math
import random
from fractions import Fraction

import jax
import numpy as np
import pytest

from jaxrel.systems import Structure, k_out_of_n, parallel, series
from jaxrel.systems._diagrams import _diagram, _network

BRIDGE = {"a": "su", "b": "sv", "c": "uv", "d": "ut", "e": "vt"}


def random_blocks(rng, depth=3):
    if depth == 0 or (depth < 3 and rng.random() < 0.3):
        name = rng.choice("abcdefg")
        return name, lambda up: name in up
    parts, tests = zip(*(random_blocks(rng, depth - 1) for _ in range(rng.randint(1, 4))), strict=True)
    k = rng.randint(1, len(parts))
    return k_out_of_n(k, *parts), lambda up: sum(test(up) for test in tests) >= k


def random_network(rng):
    size, directed = rng.randint(3, 6), rng.random() < 0.5
    ends = [(rng.randrange(i), i) for i in range(1, size)] + [rng.choices(range(size + 1), k=2) for _ in range(4)]
    edges = [(*pair, "z" if i < size - 1 else rng.choice(["y", None])) for i, pair in enumerate(ends)]
    edges = [(u, v, rng.choice("abcdef") if name else None) for u, v, name in edges]
    terminals = [0, *rng.sample(range(1, size), rng.randint(1, size - 1))]
    failing = {terminals[-1], *rng.sample(range(size), rng.randint(0, 2))}
    rng.shuffle(edges)

    def works(up):
        alive = {node for node in range(size + 1) if node not in failing or str(node) in up}
        arcs = [(u, v) for u, v, name in edges if (name is None or name in up) and {u, v} <= alive]
        arcs += [] if directed else [arc[::-1] for arc in arcs]
        reached = {0} & alive
        for _ in range(size + 1):
            reached |= {v for u, v in arcs if u in reached}
        return reached >= set(terminals)

    return Structure.from_network(edges, terminals, failing_nodes=failing, directed=directed), works


def states(names):
    return [frozenset(itertools.compress(names, bits)) for bits in itertools.product((0, 1), repeat=len(names))]


def grid(size):
    cells = list(itertools.product(range(size), repeat=2))
    links = [(a, b) for a in cells for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if max(b) < size]
    random.Random(0).shuffle(links)
    return Structure.from_network(links, [cells[0], cells[-1]])


def count(structure, up=Fraction(1, 2)):
    row = [0, 1]
    for low, high in structure._diagram.layers[::-1]:
        row = [(1 - up) * row[a] + up * row[b] for a, b in zip(low, high, strict=True)]
    return row[2]


@pytest.mark.parametrize("make", [random_blocks, random_network])
def test_minimal_sets_match_enumeration(make):
    for seed in range(150):
        structure, works = make(random.Random(seed))
        everything = frozenset(structure.components)
        good = set(filter(works, states(structure.components)))
        bad = set(states(structure.components)) - good
        paths = {up for up in good if all(up - {name} in bad for name in up)}
        cuts = {everything - up for up in bad if all(up | {name} in good for name in everything - up)}
        assert set(map(frozenset, structure.minimal_paths())) == paths
        assert set(map(frozenset, structure.minimal_cuts())) == cuts
        if seed < 20:
            table = Structure.from_function(lambda x, f=works: f({n for n in x if x[n]}), structure.components)
            for same in (Structure.from_cuts(cuts), Structure.from_paths(paths), table, series(table, structure)):
                assert set(map(frozenset, same.minimal_paths())) == paths


@pytest.mark.parametrize(("make", "seed"), [(random_blocks, 0), (random_blocks, 5), (random_network, 3)])
def test_probabilities_and_gradients_keep_relative_accuracy(make, seed):
    rng = random.Random(seed)
    structure, works = make(rng)
    names, tiny = structure.components, Fraction(1, 10**20)
    choices = [tiny, 1 - tiny, Fraction(1, 3)]
    cases = [[rng.choice(choices + [0, 1] * (i % 2)) for _ in names] for i in range(10)] + [[1 - tiny] * len(names)]

    def exact(chances):
        weights = ([p if n in up else 1 - p for n, p in chances.items()] for up in states(names) if works(up))
        return sum(map(math.prod, weights))

    def both(up, down):
        return structure.probabilities(up, down), jax.grad(lambda up: structure.probabilities(up, down)[0])(up)

    up = np.array(cases)
    (reliability, unreliability), slopes = jax.jit(jax.vmap(both))(up.astype(float), (1 - up).astype(float))
    cases = [dict(zip(names, case, strict=True)) for case in cases]
    np.testing.assert_allclose(reliability, [float(exact(case)) for case in cases], rtol=1e-14)
    np.testing.assert_allclose(unreliability, [float(1 - exact(case)) for case in cases], rtol=1e-14)
    expected = [[float(exact(case | {n: 1}) - exact(case | {n: 0})) for n in names] for case in cases]
    np.testing.assert_allclose(slopes, expected, rtol=1e-14)


def test_grids_in_any_order_of_links():
    # Self-avoiding walks between opposite corners
    assert [len(grid(size).minimal_paths()) for size in (3, 4, 5)] == [12, 184, 8512]
    assert grid(5)._diagram.size < 3000


def test_large_blocks_stay_small_and_nothing_recurses():
    voter = k_out_of_n(40, *map(str, range(100)))
    assert voter._diagram.size == 40 * 61
    assert count(voter) == Fraction(sum(math.comb(100, j) for j in range(40, 101)), 2**100)
    ladder, chance = series("0"), Fraction(1, 2)
    for i in range(1, 1200):
        ladder, chance = (series, parallel)[i % 2](ladder, str(i)), (chance + i % 2) / 2
    assert count(ladder) == chance
    assert len(repr(ladder)) < 400
    # As written, all the a come before all the b, which takes 2^40 nodes.
    a, b = ([f"{letter}{i}" for i in range(40)] for letter in "ab")
    paired = series(parallel(*a), parallel(*b), parallel(*map(series, a, b)))
    assert count(paired) == 1 - Fraction(3, 4) ** 40


def test_equal_structures_are_one_static_value():
    one, other = (Structure.from_network({n: tuple(e) for n, e in BRIDGE.items()}, ["s", "t"]) for _ in range(2))
    assert len({one, other, series(one, "f"), series(other, "f")}) == 2
    assert jax.tree.leaves(one) == []
    assert float(one.lifetime({"a": 5.0, "b": 1.0, "c": 3.0, "d": 2.0, "e": 4.0})) == 3.0


def test_refuses_what_is_too_large(monkeypatch):
    with pytest.raises(ValueError, match=r"too large.*1,000,000 steps"):
        k_out_of_n(1500, *map(str, range(3000)))
    with pytest.raises(ValueError, match="too many minimal paths"):
        k_out_of_n(15, *map(str, range(30))).minimal_paths()
    monkeypatch.setattr(_network, "MAX_STEPS", 500)
    with pytest.raises(ValueError, match=r"too large.*search of the network"):
        grid(6)
    monkeypatch.setattr(_diagram, "MAX_CELLS", 100)
    with pytest.raises(ValueError, match=r"too large.*cells"):
        k_out_of_n(10, *map(str, range(20))).minimal_cuts()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: k_out_of_n(3, "a", "b"), "k = 3 of n = 2"),
        (lambda: k_out_of_n(1.5, "a", "b"), "whole number"),
        (lambda: series(["a", "b"]), "unpack"),
        (series, "at least one part"),
        (lambda: Structure.from_paths(["ab"]), "list of names"),
        (lambda: Structure.from_cuts([[]]), "none may be empty"),
        (lambda: Structure.from_function(lambda x: x["a"] != x["b"], ["a", "b"]), "not monotone.*b working.*'a'"),
        (lambda: Structure.from_function(lambda x: True, ["a"]), "works whatever"),
        (lambda: Structure.from_function(lambda x: None, ["a"]), "True or False"),
        (lambda: Structure.from_function(all, range(21)), "at most 20"),
        (lambda: Structure.from_network([(1, 2)], [1, 3]), "terminal 3 is on no link"),
        (lambda: Structure.from_network([(1, 2)], [2, 1], directed=True), "no route leads from '2' to '1'"),
        (lambda: Structure.from_network([(1, 2)], [1, 2], failing_links=False), "cannot fail"),
        (lambda: Structure.from_network([(1, 2), (1, 2)], [1, 2]), "given twice"),
        (lambda: series("pump").probabilities({"pumb": 0.5}), "no component 'pumb': did you mean 'pump'"),
        (lambda: series("a", "b").probabilities({"a": 0.5}), "no value is given for 'b'"),
        (lambda: series("a", "b").probabilities([0.5, 1.5]), "'b' works with probability 1.5"),
        (lambda: series("a", "b").probabilities([0.5] * 3), "3 values"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
