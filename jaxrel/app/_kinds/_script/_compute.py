"""The `script` kind: call a function in a Python file."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Annotated, Self

import jax
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, File, Text
from jaxrel.app._config._yaml_values import plain
from jaxrel.app._errors import InputError, unknown
from jaxrel.app._kinds import Kind
from jaxrel.app._output._output import Findings, Output, Progress, Record, length
from jaxrel.app._tables import LifetimeTable, TableOptions, read_lifetimes

MODULE = "jaxrel_script"


class ScriptTable(TableOptions):
    """A table of lifetimes, and how to read it."""

    data: File
    """The table, relative to the config."""
    by: Text | None = None
    """A column of labels that puts the rows in groups."""
    covariates: list[Text] = Field(default_factory=list)
    """Columns of numbers or labels to read beside the lifetimes."""
    categories: list[Text] = Field(default_factory=list)
    """Columns to read as labels, whatever they hold."""
    signed: bool = False
    """Whether times may be below 0."""

    def read(self) -> LifetimeTable:
        return read_lifetimes(self.data, **self.model_dump(exclude={"data"}))


class ScriptConfig(Config):
    """A function, in a file or written out as `code`, and its keyword arguments."""

    script: File | None = None
    """A Python file, relative to the config. It runs with your own rights. Required unless `code` is given."""
    code: str | None = None
    """The text of a Python file, in place of `script`."""
    function: str = "run"
    """The function to call. It returns a `jaxrel.app.Output`, and gets `jax.random.key(seed)` if it takes a `key`."""
    inputs: Annotated[Record, BeforeValidator(plain)] = Field(default_factory=dict)
    """Its keyword arguments, as plain numbers, text, lists and mappings."""
    files: dict[str, File] = Field(default_factory=dict)
    """More keyword arguments: files relative to the config, each passed as a `Path`."""
    tables: dict[str, ScriptTable] = Field(default_factory=dict)
    """More keyword arguments: tables of lifetimes, each passed as a `LifetimeTable`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.script is None) == (self.code is None):
            raise ValueError("script: expected either `script`, the path of a Python file, or `code`, its text")
        if shared := self.inputs.keys() & self.files.keys():
            raise ValueError(f"files: {min(shared)!r} is also among the inputs; expected each name once")
        if shared := self.tables.keys() & (self.inputs.keys() | self.files.keys()):
            raise ValueError(f"tables: {min(shared)!r} is also among the inputs or files; expected each name once")
        return self


def run(config: ScriptConfig, progress: Progress) -> Findings:
    """Call the function with the inputs, the files and, if it takes one, a key."""
    tables = {name: table.read() for name, table in config.tables.items()}
    units = {name: table.unit for name, table in tables.items() if table.unit}
    if len(set(units.values())) > 1:
        found = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        warnings.warn(f"the tables are in different units, which the script must allow for: {found}", stacklevel=2)
    with _module(config.script, config.code) as module:
        function = _function(module, config.function)
        try:
            signature = inspect.signature(function)
        except ValueError:
            raise InputError(f"function: expected a function written in Python, got {function!r:.60}") from None
        arguments = {**config.inputs, **config.files, **tables}
        if "key" in signature.parameters:
            if "key" in arguments:
                raise InputError("inputs.key: this name is kept for the random key; set `seed` instead")
            arguments["key"] = jax.random.key(config.seed)
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(f"inputs: {error}; {config.function} takes: {', '.join(signature.parameters)}") from None
        output = function(**arguments)
    _check(output)
    notes = [*(f"{name}: {'; '.join(table.summary)}." for name, table in tables.items()), *output.notes]
    short = [name for name, table in output.tables.items() if length(table) <= 12]
    return Findings(values=output.values, tables=output.tables, figures=output.figures, notes=notes, headline=short[:3])


def _check(output: object) -> None:
    """Refuse what is no Output, or could not be written faithfully."""
    from matplotlib.figure import Figure

    if not isinstance(output, Output):
        raise InputError(f"function: expected it to return a jaxrel.app.Output, got {type(output).__name__}")
    for part in ("values", "tables", "figures"):
        if not isinstance(getattr(output, part), Mapping):
            raise InputError(f"function: expected the {part} of its Output as a dict, by name")
    if isinstance(output.notes, str) or not isinstance(output.notes, Sequence):
        raise InputError("function: expected the notes of its Output as a list of sentences")
    for name in (*output.values, *output.tables, *output.figures):
        if not isinstance(name, str):
            raise InputError(f"expected text as the name of a value, table or figure, got {name!r}")
    for name, value in output.values.items():
        try:
            numeric = np.asarray(value).dtype.kind in "biuf"
        except ValueError:
            numeric = False
        if not numeric:
            raise InputError(f"value {name!r}: expected a number or a rectangular array of numbers, got {value!r:.60}")
    for name, table in output.tables.items():
        shapes = {np.shape(column) for column in table.values()} if isinstance(table, Mapping) else set()
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise InputError(f"table {name!r}: expected a mapping from column names to flat sequences of one length")
    for name, drawing in output.figures.items():
        if not isinstance(drawing, Figure):
            raise InputError(f"figure {name!r}: expected a matplotlib Figure, got {type(drawing).__name__}")


@contextmanager
def _module(path: Path | None, code: str | None) -> Iterator[ModuleType]:
    """The script as a module that, like one run by Python itself, can import its neighbours."""
    module = ModuleType(MODULE)
    module.__file__ = str(path or "<code>")
    search_path = list(sys.path)
    # Dataclasses look their module up by name while they are defined.
    sys.modules[MODULE] = module
    try:
        if path:
            sys.path.insert(0, str(path.parent))
        exec(compile(path.read_bytes() if path else code or "", module.__file__, "exec"), vars(module))
        yield module
    except SystemExit as stop:  # with status 0 it would pass for a finished run
        raise InputError(f"function: expected it to return an Output, but the script exited: {stop.code}") from None
    finally:
        sys.path[:] = search_path
        sys.modules.pop(MODULE, None)


def _function(module: ModuleType, name: str) -> Callable[..., Output]:
    function = vars(module).get(name)
    if not callable(function):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == MODULE]
        raise InputError(f"function: {unknown('function', name, own)}")
    return function


KIND = Kind(ScriptConfig, run)
