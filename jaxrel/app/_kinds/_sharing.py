"""How the runs of a grid share compiled code: the numbers that it varies become arguments of one program."""

import gc
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import numpy as np
from pydantic import BaseModel

from jaxrel.app._states._formulas import Argument, parse
from jaxrel.app._states._section import StateSection

Made = TypeVar("Made")
Section = TypeVar("Section", bound=BaseModel)
Steps = tuple[Any, ...]  # keys and positions, from the top of a config

_MOST_KEPT = 256
_MOST_MAPS = 40_000
_MOST_ARGUMENTS = 1000  # beyond this, taking them from their array costs more than compiling again


@dataclass
class _Grid:
    paths: Sequence[str]
    made: dict[str, Any] = field(default_factory=dict)


_current: ContextVar[_Grid | None] = ContextVar("grid", default=None)


@contextmanager
def among(paths: Sequence[str]) -> Iterator[None]:
    """Let the runs in this block share, and say which paths vary among them. Nothing is shared beyond it."""
    token = _current.set(_Grid(paths))
    try:
        yield
    finally:
        _current.reset(token)


def in_grid() -> bool:
    """Whether there may be other runs to share with."""
    return _current.get() is not None


def make_room() -> None:
    """Drop compiled code if there is too much. Linux ends a process at 65,530 memory maps, and a run adds hundreds."""
    with suppress(OSError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MAPS:
            jax.clear_caches()
            eqx.clear_caches()
            gc.collect()


def first_made(key: object, thing: Made) -> Made:
    """In a grid, the thing that was first offered under this key, for which JAX may hold compiled code.

    The key is anything that JSON or `str` can write, and must tell apart all things that could behave differently.
    """
    if (grid := _current.get()) is None:
        return thing
    text = json.dumps([type(thing).__qualname__, key], default=_as_json)
    grid.made[text] = kept = grid.made.pop(text, thing)
    if len(grid.made) > _MOST_KEPT:
        del grid.made[next(iter(grid.made))]
    return kept


def _as_json(thing: object) -> object:
    return dict(thing) if isinstance(thing, BaseModel) else thing.tolist() if hasattr(thing, "tolist") else str(thing)


@dataclass(frozen=True, eq=False)
class _Form(Generic[Section]):
    """A config with gaps at some places. JAX knows it by identity."""

    config: Section
    gaps: Mapping[Steps, bool]  # whether each is that of a formula


class Lifted(eqx.Module, Generic[Section]):
    """A config as a pytree, whose leaves are the numbers that the grid varies. Outside a grid it has none."""

    numbers: tuple[Any, ...]
    form: _Form[Section] = eqx.field(static=True)

    def config(self) -> Section:
        """The config with its numbers, which may be traced."""
        config = self.form.config
        for (steps, is_formula), number in zip(self.form.gaps.items(), self.numbers, strict=True):
            config = _with(config, steps, Argument.of(number) if is_formula else number)
        return config


def lifted(config: Section, takes: Callable[[Steps], bool] = lambda steps: False, **unread: object) -> Lifted[Section]:
    """Lift the formulas of its state model that are plain numbers, and the other numbers that it `takes` traced.

    `unread` has a stand-in for each key that the program does not read, so that runs may differ there too. Neither
    these values nor the lifted ones are left in what is shared, so none can go stale.
    """
    grid, config = _current.get(), config.model_copy(update=unread)
    varied = tuple(_dotted([path]) for path in grid.paths) if grid else ()
    found = {
        steps: leaf
        for steps, leaf in (_leaves(config, ()) if varied else ())
        if _dotted(steps).startswith(varied) and (isinstance(leaf, str) or takes(steps))
    }
    formulas = _plain_formulas(config, [steps for steps, leaf in found.items() if isinstance(leaf, str)])
    numbers = {steps: leaf for steps, leaf in found.items() if isinstance(leaf, float) or steps in formulas}
    numbers = numbers if len(numbers) <= _MOST_ARGUMENTS else {}
    values = [parse(leaf).evaluate({}, np) if isinstance(leaf, str) else leaf for leaf in numbers.values()]
    for steps in numbers:
        config = _with(config, steps, Argument.of(None) if steps in formulas else None)
    form = first_made([config, list(numbers)], _Form(config, {steps: steps in formulas for steps in numbers}))
    return Lifted(tuple(np.asarray(value, jax.dtypes.canonicalize_dtype(float)) for value in values), form)


def _dotted(steps: Sequence[object]) -> str:
    """A path that ends in a dot. A law's `weights[0]` may have been written as a list."""
    return re.sub(r"\[([0-9]+)\]", r".\1", "".join(f"{step}." for step in steps))


def _plain_formulas(config: BaseModel, places: Sequence[Steps]) -> set[Steps]:
    """Those of the places that hold a formula without names, and not, say, a state that is named 1."""
    if not places or len(places) > 4 * _MOST_ARGUMENTS:
        return set()
    marked = config
    for steps in places:
        marked = _with(marked, steps, Argument.of(steps, _at(config, steps)))
    sections = [part for part in (marked, *dict(marked).values()) if isinstance(part, StateSection)]
    texts = [use.text for section in sections for use in section.formulas()]
    return {text.value for text in texts if isinstance(text, Argument) and not parse(text).names}


def _leaves(content: Any, steps: Steps) -> Iterator[tuple[Steps, float | str]]:
    if type(content) in (float, str):  # not a subclass, such as a family
        yield steps, content
    elif isinstance(content, BaseModel | dict | list | tuple):
        for key, item in enumerate(content) if isinstance(content, list | tuple) else dict(content).items():
            yield from _leaves(item, (*steps, key))


def _at(content: Any, steps: Steps) -> Any:
    for step in steps:
        content = getattr(content, step) if isinstance(content, BaseModel) else content[step]
    return content


def _with(content: Any, steps: Steps, value: object) -> Any:
    """A copy with one value changed, and not checked."""
    if not steps:
        return value
    key, inner = steps[0], _with(_at(content, steps[:1]), steps[1:], value)
    if isinstance(content, BaseModel):
        return content.model_copy(update={key: inner})
    if isinstance(content, dict):
        return content | {key: inner}
    return type(content)([*content[:key], inner, *content[key + 1 :]])
