"""The base of models and data whose fields convert their arguments."""

import copyreg
import dataclasses
import inspect
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx

from jaxrel.numerics._types import Tree


def _usage(cls: type) -> str:
    """How a class is built: by its `from_` methods if its own arguments are private or hidden."""
    arguments = inspect.signature(cls).parameters.values()
    builders = [f"{cls.__name__}.{name}" for name in dir(cls) if name.startswith("from_")]
    hidden = {field.name for field in dataclasses.fields(cls) if not field.repr}
    if builders and any(each.name.startswith("_") or each.name in hidden for each in arguments):
        return f"build it with {' or '.join(builders)}"
    names = (f"*{each.name}" if each.kind is each.VAR_POSITIONAL else each.name for each in arguments)
    return f"its arguments are {', '.join(name for name in names if not name.startswith('_'))}"


def replaced(model: Tree, **fields: object) -> Tree:
    """`dataclasses.replace` for a module whose constructor does not take its fields.

    Equinox holds on to whatever its own `__new__` makes, and lets it be changed, until a constructor has run.
    """
    changed = object.__new__(type(model))
    vars(changed).update(vars(model), **fields)
    return changed


def publish(namespace: dict[str, Any]) -> None:
    """Make a package the `__module__` of the classes that it exports, so that reprs and pickles survive moves."""
    package = namespace["__name__"]
    for value in map(namespace.get, namespace["__all__"]):
        if isinstance(value, type) and value.__module__.startswith(f"{package}._"):
            value.__module__ = package


if TYPE_CHECKING:
    # Type checkers take an Equinox field's type for that of its argument, and would refuse Weibull(1.5, 100.0).
    class Module:
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

        def __init__(self, *values: object, **named: object) -> None: ...

else:

    class _SaysItsArguments(type(eqx.Module)):
        """Other packages name their parameters otherwise, so a wrong guess is told the right names."""

        def __call__(cls, *values: object, **named: object) -> object:
            try:
                return super().__call__(*values, **named)
            except TypeError as error:
                if str(error).startswith(f"{cls.__init__.__qualname__}() "):
                    raise TypeError(f"{cls.__name__}{str(error).partition('()')[2]}: {_usage(cls)}") from None
                raise

    class Module(eqx.Module, metaclass=_SaysItsArguments):
        def __reduce__(self) -> tuple[object, ...]:
            # As in `replaced`, so that a copy or an unpickled module is frozen, and is freed.
            return copyreg._reconstructor, (type(self), object, None), vars(self)
