"""Where the states, arrows and labels of a state diagram go. A box is a centre and half its width and height."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

Pair = tuple[int, int]
_ROW = 5
_ALONG = np.linspace(0, 1, 81)[:, None]


def positions(size: int, pairs: Sequence[Pair], first: int) -> np.ndarray:
    """Points about 1 apart or more, at distances like those in the graph, with state `first` towards the top left."""
    from scipy.sparse import csgraph

    links = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    adjacent = np.zeros((size, size))
    for link in links:
        adjacent[link] = 1
    steps = csgraph.shortest_path(adjacent, directed=False)
    if steps.max() == size - 1:
        ends = np.flatnonzero(steps.max(axis=1) == size - 1)
        row, column = np.divmod(steps[ends[np.argmin(steps[first, ends])]], _ROW)
        return np.stack([np.where(row % 2, _ROW - 1 - column, column), -row], axis=1)
    steps = np.where(np.isfinite(steps), steps, steps[np.isfinite(steps)].max() + 1)
    starts = np.random.default_rng(0).normal(size=(12, size, 2))
    points = min(_relax(starts, steps), key=lambda trial: _untidiness(trial, links, steps))
    points = points - points.mean(axis=0)
    points = points @ np.linalg.svd(points)[2].T
    return points * np.where(points[first] * [-1, 1] < 0, -1, 1)


def _relax(points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Lower the sum of (distance / steps - 1)^2 from several starts, then part the points that are too close."""
    apart = 1 - np.eye(len(steps))
    weights = apart / np.maximum(steps, 1) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for round_ in range(160):
        gaps = points[:, :, None] - points[:, None]
        lengths = np.linalg.norm(gaps, axis=-1) + 1e-9
        if round_ < 120:
            points = inverse @ (gaps * (weights * steps / lengths)[..., None]).sum(axis=2)
        else:
            points = points + 0.3 * (gaps * (apart * np.maximum(1 / lengths - 1, 0))[..., None]).sum(axis=2)
    return points


def _untidiness(points: np.ndarray, links: Sequence[Pair], steps: np.ndarray) -> float:
    z = (points @ [1, 1j]).tolist()

    def separates(a: int, b: int, c: int, d: int) -> bool:
        along = (z[b] - z[a]).conjugate()
        return (along * (z[c] - z[a])).imag * (along * (z[d] - z[a])).imag < -1e-9

    crossings = sum(separates(*one, *other) and separates(*other, *one) for one, other in combinations(links, 2))
    lengths = np.linalg.norm(points[:, None] - points, axis=-1)
    return crossings + float(np.sum(((lengths - steps) / np.maximum(steps, 1)) ** 2))


def arcs(centres: np.ndarray, halves: np.ndarray, pairs: Sequence[Pair], labels: np.ndarray) -> list[np.ndarray]:
    """Points along each arrow, from border to border, bent as little as clears the other states and its opposite."""
    found = []
    for (source, target), label in zip(pairs, labels, strict=True):
        if source == target:
            found.append(_loop(centres, halves, source, pairs, label))
            continue
        start, chord = centres[source], centres[target] - centres[source]
        left = np.array([-chord[1], chord[0]]) / np.hypot(*chord)
        bends = 8.0 * np.arange(14)
        if (target, source) in pairs:
            bends += np.abs(left) @ label + 3
        else:
            bends = np.stack([bends, -bends], axis=1).ravel()
        curves = start + _ALONG * chord + 4 * _ALONG * (1 - _ALONG) * left * bends[:, None, None]
        others = np.delete(np.arange(len(centres)), [source, target])
        hits = _inside(curves[:, :, None], centres[others], halves[others] + 9).sum(axis=(1, 2))
        curve = curves[np.argmin(hits)]
        ends = [source, target]
        found.append(curve[~_inside(curve[:, None], centres[ends], halves[ends] + 2).any(axis=1)])
    return found


def _loop(centres: np.ndarray, halves: np.ndarray, state: int, pairs: Sequence[Pair], label: np.ndarray) -> np.ndarray:
    """An arrow from a state to itself, on the side farthest from its neighbours."""
    z = centres @ [1, 1j]
    neighbours = z[[a + b - state for a, b in pairs if a != b and state in (a, b)]] - z[state]
    sides = 1j * np.exp(0.25j * np.pi * np.arange(8))
    side = sides[np.abs(np.angle(sides[:, None] / neighbours)).min(axis=1, initial=np.pi).round(6).argmax()]
    reach = np.abs([side.real, side.imag]) @ (halves[state] + label) + 26
    petal = z[state] + side * (reach * np.sin(np.pi * _ALONG) + 1j * (label.max() + 6) * np.sin(2 * np.pi * _ALONG))
    curve = np.hstack([petal.real, petal.imag])
    return curve[~_inside(curve, centres[state], halves[state] + 2)]


def label_places(
    centres: np.ndarray, halves: np.ndarray, curves: Sequence[np.ndarray], sizes: np.ndarray
) -> np.ndarray:
    """A point on each arrow, near its middle, where its label covers the least of anything else."""
    places = np.array([curve[len(curve) // 2] for curve in curves]).reshape(-1, 2)
    for _ in range(3):
        for k, curve in enumerate(curves):
            boxes = np.vstack([centres, np.delete(places, k, axis=0)])
            reach = np.vstack([halves + 8, np.delete(sizes, k, axis=0) + 1]) + sizes[k]
            covered = np.maximum(reach - np.abs(curve[:, None] - boxes), 0).min(axis=-1).sum(axis=1)
            lines = np.vstack([centres, *curves[:k], *curves[k + 1 :]])
            lines = lines[_inside(lines, curve[len(curve) // 2], np.ptp(curve, axis=0) + sizes[k])]
            crossed = _inside(lines, curve[:, None], sizes[k] + 2).sum(axis=1)
            places[k] = curve[np.argmin(10 * covered + crossed + np.abs(np.linspace(-1, 1, len(curve))))]
    return places


def _inside(points: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    near = np.abs(points - centres) < halves
    return near[..., 0] & near[..., 1]
