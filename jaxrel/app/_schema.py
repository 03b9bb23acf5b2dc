"""The types that config schemas are built from."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from jaxrel.app._errors import unknown
from jaxrel.app._yaml import Spelled, plain

MAX_POINTS = 1_000_000


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return plain(value)


def _as_written(value: Any) -> Any:
    if isinstance(value, Spelled):
        return value.text
    return str(value).lower() if isinstance(value, bool) else value


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    assert info.context is not None
    found = (info.context["folder"] / path.expanduser()).resolve()
    if not found.is_file():
        raise ValueError(f"expected a file at {found} (paths are relative to the config)")
    info.context["files"].append(found)
    return found


def listed(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list) else [value]


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(_number)]
Text = Annotated[str, BeforeValidator(_as_written)]
File = Annotated[Path, AfterValidator(_existing_file)]


class Section(BaseModel):
    """A mapping in a config. A key that it does not know is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in content:
            if key not in keys:
                raise ValueError(unknown("key", key, keys))
        return content


class Config(Section):
    """The keys that every kind has."""

    kind: str
    title: Text | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0


class _Range(Section):
    start: Number = Field(alias="from")
    stop: Number = Field(alias="to")
    points: Annotated[Whole, Field(ge=2, le=MAX_POINTS)]
    spacing: Literal["linear", "log"] = "linear"


def _expand(value: Any) -> Any:
    if not isinstance(value, dict):
        return listed(value)
    span = _Range.model_validate(value)
    if span.spacing == "linear":
        return np.linspace(span.start, span.stop, span.points).tolist()
    if min(span.start, span.stop) <= 0:
        raise ValueError("expected `from` and `to` above 0 with log spacing")
    return np.geomspace(span.start, span.stop, span.points).tolist()


Grid = Annotated[list[Number], Field(min_length=1), BeforeValidator(_expand)]
Times = Annotated[list[Annotated[Number, Field(ge=0)]], BeforeValidator(_expand)]
