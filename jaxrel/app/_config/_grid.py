"""The key `grid`: from one config to a config for each combination of values."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from jaxrel.app import _kinds
from jaxrel.app._config import _load, _schema, _yaml
from jaxrel.app._config._load import Job
from jaxrel.app._config._yaml_values import Spelled, Table, Word, is_null, plain
from jaxrel.app._errors import InputError, suggestion
from jaxrel.app._output._output import Record

MAX_RUNS = 10_000
# In a state model, `grid` also holds these settings of the solver's grid of times.
_OF_SOLVER = ("steps", "tolerance")
_OF_RANGE = {"from", "to", "points"}
_BARE = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)

Cell = int | float | str


class Axis(NamedTuple):
    """A path as `--set` takes it, its steps, the values that it is given, and where these were written."""

    path: str
    steps: Sequence[str]
    values: Sequence[object]
    place: str

    @property
    def dotted(self) -> str:
        """The path in one spelling."""
        return ".".join(self.steps)

    def cells(self) -> list[Cell]:
        """The values as a table shows them."""
        return list(map(_cell, self.values))


@dataclass(frozen=True)
class Grid:
    """A config whose runs are the product of its axes, with the last varying fastest."""

    content: Record
    axes: Sequence[Axis]
    source: Path
    command: Sequence[str]

    def __len__(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    def job(self, index: int) -> Job:
        """The checked config of one run, counted from 0. Its command repeats that run alone."""
        content, settings = self.content, []
        for axis, value in zip(self.axes, self._values(index), strict=True):
            settings.append(f"{axis.path}={_written(value)}")
            try:
                content = _load.replaced(content, axis.steps, value, axis.place)
            except ValueError as error:
                raise _fault(self.source, axis.place, axis.path, str(error)) from None
        command = [*self.command, *(word for setting in settings for word in ("--set", setting))]
        try:
            return _load.validate(content, self.source, command)
        except InputError as error:
            raise InputError(f"{error}\nThat is in run {index + 1} of the grid: {', '.join(settings):.300}") from None

    def _values(self, index: int) -> list[object]:
        values: list[object] = []
        for axis in reversed(self.axes):
            index, position = divmod(index, len(axis.values))
            values.insert(0, axis.values[position])
        return values


def load(path: Path, overrides: Sequence[str] = ()) -> Job | Grid:
    """Read a config and apply `key=value` overrides. The runs of a grid are checked by `Grid.job`."""
    content, command = _load.read(path, overrides)
    return of(content, path, command, overrides)


def of(content: Record, source: Path, command: Sequence[str], overrides: Sequence[str] = ()) -> Job | Grid:
    """The grid that a config states, or its one job. `overrides` have been applied, and hold against the grid too."""
    if content.get("kind") not in _kinds.NAMES or not isinstance(content.get("grid"), dict):
        stated = content.get("grid")
        if content.get("kind") in _kinds.NAMES and not _is_absent(stated):
            place = _load.places(content).get("grid", "")
            expected = "expected a mapping from paths to lists, such as {seed: [1, 2]}"
            raise _fault(source, place, "", f"{expected}, got {_written(stated):.60}")
        return _load.validate(_with_grid(content, Table()), source, command)
    has_solver = "grid" in _kinds.kind(content["kind"]).schema.model_fields
    solver, axes = Table(), list[Axis]()
    solver.places = _load.places(content["grid"])
    for key, value in content["grid"].items():
        place, of_solver = solver.places.get(key, ""), has_solver and key in _OF_SOLVER
        if of_solver and not isinstance(value, list | dict):
            solver[key] = value
        elif has_solver and not isinstance(value, list | dict) and (hint := suggestion(key, _OF_SOLVER)):
            raise _fault(source, place, "", f"unknown key {key!r}{hint}")
        else:
            axes += _axes(f"grid.{key}" if of_solver else key, value, source, place)
    content = _with_grid(content, solver)
    if not axes:
        return _load.validate(content, source, command)
    grid = Grid(content, _pinned(axes, overrides, source), source, command)
    _check(grid)
    return grid


def _is_absent(value: object) -> bool:
    return value is None or is_null(value)


def _with_grid(content: Record, solver: Table) -> Record:
    """A copy whose `grid` is the solver's alone."""
    copy = Table()
    copy.places = _load.places(content)
    copy.update({key: solver if key == "grid" else value for key, value in content.items() if solver or key != "grid"})
    return copy


def _fault(source: Path, place: str, path: str, problem: str) -> InputError:
    return InputError(": ".join(filter(None, [str(source), place, "grid", path[:200], problem])))


def _axes(path: str, stated: object, source: Path, place: str) -> Iterator[Axis]:
    """A mapping that is no range continues the path, as `--set grid.parameters.mu=[1, 2]` writes it."""
    if _is_absent(stated):
        return
    if isinstance(stated, dict) and stated:
        if not any(key in _OF_RANGE and not isinstance(value, list | dict) for key, value in stated.items()):
            for key, value in stated.items():
                yield from _axes(f"{path}.{key}", value, source, _load.places(stated).get(key, place))
            return
        try:
            stated = TypeAdapter(_schema.Grid).validate_python(stated)
        except ValidationError as error:
            raise _fault(source, place, path, _load.describe(error.errors()[0])) from None
    if not isinstance(stated, list) or not stated:
        found = _written(stated)
        raise _fault(source, place, path, f"expected a list of one or more values, or a range, got {found:.60}")
    key, steps = _load.key_of(f"{path}=")
    if key != path or len(steps) > _yaml.MAX_DEPTH:
        raise _fault(source, place, path, "expected a path as for --set, such as parameters.mu")
    yield Axis(path, steps, stated, place)


def _pinned(axes: Sequence[Axis], overrides: Sequence[str], source: Path) -> list[Axis]:
    """An override of a path of the grid leaves it that one value. One inside such a path would be undone."""
    pinned = list(axes)
    for override in overrides:
        key, steps, value = _load.setting(override)
        if same := [at for at, axis in enumerate(axes) if axis.dotted == ".".join(steps)]:
            pinned[same[0]] = axes[same[0]]._replace(values=[value], place=_load.FROM_SET)
        elif outer := [axis.path for axis in axes if ".".join(steps).startswith(f"{axis.dotted}.")]:
            advice = f"add it to the grid, as in --set 'grid.{key}=[VALUE]', or set all of {outer[0]}"
            raise InputError(f"{source}: --set {key}: the grid replaces {outer[0]}, which would undo this; {advice}")
    return pinned


def _check(grid: Grid) -> None:
    if (count := math.prod(len(axis.values) for axis in grid.axes)) > MAX_RUNS:
        sizes = " by ".join(f"{len(axis.values):,}" for axis in grid.axes[:20])
        advice = "a `sweep` in `markov` or `study` takes many values in one run"
        raise _fault(grid.source, "", "", f"expected at most {MAX_RUNS:,} runs, but {sizes} make {count:,}; {advice}")
    for axis in grid.axes:
        if axis.dotted in ("kind", "grid"):
            raise _fault(grid.source, axis.place, axis.path, "cannot vary; write a config for each")
        seen: set[Cell] = set()
        for cell in axis.cells():
            if cell in seen:
                raise _fault(grid.source, axis.place, axis.path, f"expected each value once, got {cell!s:.60} twice")
            seen.add(cell)
    for first, later in itertools.combinations(grid.axes, 2):
        if f"{first.dotted}.".startswith(f"{later.dotted}."):
            advice = "give each path once" if first.dotted == later.dotted else "put the shorter path first"
            raise _fault(grid.source, later.place, later.path, f"would replace the values of {first.path}; {advice}")


def _cell(value: object) -> Cell:
    if isinstance(value, Spelled) and re.match("0[0-9]", value.text):  # as the name of a state, 01 is not 1
        return value.text
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return plain(value)
    return str(value) if isinstance(value, str) else _written(value)


def _written(value: object) -> str:
    """A value as YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(key)}: {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    if isinstance(value, Spelled):
        return value.text
    if isinstance(value, Word) or (isinstance(value, str) and _is_bare(value)):
        return str(value)
    return json.dumps(value, ensure_ascii=False)


def _is_bare(text: str) -> bool:
    return bool(_BARE.fullmatch(text)) and text.lower() not in ("true", "false", "null")
