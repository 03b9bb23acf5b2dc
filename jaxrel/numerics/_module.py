"""The base of models whose fields convert their arguments."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx

if TYPE_CHECKING:
    # Type checkers take an Equinox field's type for that of its argument, and would refuse Weibull(1.5, 100.0).
    class Module:
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

        def __init__(self, *values: Any, **named: Any) -> None: ...

else:
    Module = eqx.Module
