"""The public names of jaxrel, found by walking each package's `__all__`."""

import dataclasses
import enum
import functools
import importlib
import inspect
import re
import typing
from collections.abc import Iterator
from types import ModuleType
from typing import Any

PACKAGES = (
    "distributions",
    "data",
    "inference",
    "bayes",
    "markov",
    "systems",
    "regression",
    "planning",
    "ageing",
    "plots",
    "numerics",
    "app",
)


@dataclasses.dataclass(frozen=True)
class Entry:
    """A public function, class, method or attribute.

    Attributes:
        signature: The arguments in brackets, or nothing if the entry is not called.
        doc: The docstring. It is None for a field or a member of an enum, which its class describes.
    """

    name: str
    signature: str = ""
    doc: str | None = None
    bases: tuple[str, ...] = ()
    members: tuple["Entry", ...] = ()


def package(name: str) -> ModuleType:
    return importlib.import_module(f"jaxrel.{name}")


def entries(name: str) -> list[Entry]:
    module = package(name)
    return [_entry(public, getattr(module, public)) for public in sorted(sorted(module.__all__), key=str.lower)]


@functools.cache
def exported() -> dict[Any, str]:
    """Each public object, with its name below `jaxrel`."""
    return {getattr(package(name), key): f"{name}.{key}" for name in PACKAGES for key in package(name).__all__}


def returned_types(function: Any) -> set[type]:
    """The library's own classes that the return annotation names."""
    annotation = inspect.signature(function).return_annotation
    scope = {key.split(".")[1]: value for value, key in exported().items()} | inspect.unwrap(function).__globals__
    found = (scope.get(word) for word in re.findall(r"\w+", str(annotation)))
    return {value for value in found if inspect.isclass(value) and value.__module__.startswith("jaxrel")}


def _entry(name: str, value: Any) -> Entry:
    if not inspect.isclass(value):
        return Entry(name, _signature(value), inspect.getdoc(value) or "")
    public = [base for base in value.__mro__[1:] if base in exported()]
    nearest = [base for base in public if not any(base in other.__mro__[1:] for other in public)]
    bases = tuple(exported()[base] for base in nearest)
    return Entry(name, _constructor(value), _own_doc(value), bases, tuple(_members(value, public)))


def _own_doc(cls: type) -> str:
    doc = inspect.cleandoc(vars(cls).get("__doc__") or "")
    return "" if doc.startswith(f"{cls.__name__}(") else doc  # a dataclass makes up one of this form


def _constructor(cls: type) -> str:
    """Nothing for a class that the library builds: it lists `Attributes:` and no `Args:`, or needs a private field."""
    if issubclass(cls, enum.Enum | Exception) or inspect.isabstract(cls):
        return ""
    doc, parameters = _own_doc(cls), inspect.signature(cls).parameters.values()
    if "Attributes:" in doc and "Args:" not in doc:
        return ""
    if not parameters or any(each.name.startswith("_") and each.default is each.empty for each in parameters):
        return ""
    return _signature(cls)


def _members(cls: type, public_bases: list[type]) -> Iterator[Entry]:
    if issubclass(cls, enum.Enum):
        yield from (Entry(member.name) for member in cls)
    names = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    fields = [*names, *getattr(cls, "_fields", ())]
    own = [name for base in cls.__mro__ if base.__module__.startswith("jaxrel") for name in vars(base)]
    for name in dict.fromkeys([*fields, *own]):
        value = inspect.getattr_static(cls, name, None)
        is_private = name.startswith("_") and not (name == "__call__" and value.__doc__)
        if is_private or any(name in dir(base) and not _adds_options(cls, base, name) for base in public_bases):
            continue
        if name in fields:
            yield Entry(name)
        elif isinstance(value, property | functools.cached_property):
            yield Entry(name, "", inspect.getdoc(value) or "")
        elif inspect.isroutine(getattr(cls, name)):
            yield Entry(name, _signature(getattr(cls, name)), inspect.getdoc(getattr(cls, name)) or "")


def _adds_options(cls: type, base: type, name: str) -> bool:
    """Whether a method takes options that the one it overrides does not."""
    own, inherited = getattr(cls, name, None), getattr(base, name)
    if not (inspect.isroutine(own) and inspect.isroutine(inherited)):
        return False
    known = inspect.signature(inherited).parameters
    return any(
        key not in known for key, each in inspect.signature(own).parameters.items() if each.default is not each.empty
    )


def _signature(function: Any) -> str:
    """Names, kinds and defaults. Options passed as `**options: Unpack[...]` are spelt out."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.name == "self" or each.name.startswith("_"):
            continue
        if typing.get_origin(each.annotation) is typing.Unpack:
            keys = typing.get_args(each.annotation)[0].__annotations__
            listed += [inspect.Parameter(key, each.KEYWORD_ONLY, default=_Text("...")) for key in keys]
        else:
            listed.append(each.replace(annotation=each.empty, default=_shown(each.default)))
    return str(inspect.Signature(listed))


class _Text(str):
    def __repr__(self) -> str:
        return str(self)


def _shown(default: Any) -> Any:
    plain = default is inspect.Parameter.empty or isinstance(default, int | float | str | tuple | None)
    return default if plain else _Text("...")
