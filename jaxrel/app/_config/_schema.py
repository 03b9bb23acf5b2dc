"""The types that config schemas are built from."""

from itertools import islice
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from jaxrel.app._config._yaml_values import Spelled, Word, is_null, plain
from jaxrel.app._errors import suggestion, unknown

MAX_POINTS = 1_000_000
MAX_POINTS_IN_ALL = 3_000_000
# The keys that describe a model whose states have no names.
_STATELESS = ("components", "diagram", "maintenance")


def as_number(value: object) -> object:
    if isinstance(value, bool | Word):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return plain(value) if isinstance(value, Spelled) else value


def as_written(value: object) -> object:
    if isinstance(value, Spelled):
        return value.text
    return str(value).lower() if isinstance(value, bool) else value


def existing_file(path: Path, info: ValidationInfo) -> Path:
    assert info.context is not None
    try:
        found = (info.context["folder"] / path.expanduser()).resolve()
        exists = found.is_file()
    except (OSError, RuntimeError) as error:  # a name too long, a loop of links, or an unknown user's home
        raise ValueError(f"expected a file at {path!s:.200}: {getattr(error, 'strerror', error)}") from None
    if not exists and found.is_dir():
        raise ValueError(f"expected a file, but {found} is a folder")
    if not exists:
        hint = "; write folders with /" if "\\" in found.name else suggestion(found.name, _neighbours(found))
        raise ValueError(f"expected a file at {found} (paths are relative to the config){hint}")
    info.context["files"].append(found)
    return found


def _neighbours(path: Path) -> list[str]:
    try:
        return [other.name for other in islice(path.parent.iterdir(), 1000) if other != path]
    except OSError:
        return []


def listed(value: object) -> object:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list) else [value]


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(as_number)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(as_number)]
Text = Annotated[str, BeforeValidator(as_written)]
File = Annotated[Path, AfterValidator(existing_file)]


class Section(BaseModel):
    """A mapping in a config. A key that it does not know is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    # Under these keys null is the name of a state. Under any other it leaves the key out.
    state_keys: ClassVar[tuple[str, ...]] = ()
    # Inherited keys that no valid config of this kind can use. The published schema leaves them out.
    idle_keys: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: object) -> object:
        if not isinstance(content, dict):
            return content
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in content:
            if key not in keys:
                raise ValueError(unknown("key", key, keys))
        named = () if any(map(content.get, _STATELESS)) else cls.state_keys
        return {key: value for key, value in content.items() if key in named or not is_null(value)}


class Config(Section):
    """The keys that every kind has."""

    kind: str
    """What to run: fit, warranty, fleet, spares, replacement, test_plan, markov, system, study or script."""
    title: Text | None = None
    """The heading of the report. Default: the file's name."""
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    """The seed of all random numbers."""


class Span(Section):
    """Evenly spaced numbers, with both ends."""

    start: Number = Field(alias="from")
    """The first number, in the unit of the key that holds the range."""
    stop: Number = Field(alias="to")
    """The last number, which is included."""
    points: Annotated[Whole, Field(ge=2, le=MAX_POINTS)]
    """How many numbers."""
    spacing: Literal["linear", "log"] = "linear"
    """`linear` for equal differences, or `log` for equal ratios."""


def expanded(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, dict):
        return listed(value)
    span, context = Span.model_validate(value), info.context or {}
    context["points"] = context.get("points", 0) + span.points
    if context["points"] > MAX_POINTS_IN_ALL:
        raise ValueError(f"expected at most {MAX_POINTS_IN_ALL:,} points in all the ranges of a config")
    if span.spacing == "log" and min(span.start, span.stop) <= 0:
        raise ValueError("expected `from` and `to` above 0 with log spacing")
    with np.errstate(all="ignore"):
        points = (np.geomspace if span.spacing == "log" else np.linspace)(span.start, span.stop, span.points)
    if not np.isfinite(points).all():
        raise ValueError("expected `from` and `to` a finite distance apart")
    return points.tolist()


Grid = Annotated[list[Number], Field(min_length=1, fail_fast=True), BeforeValidator(expanded)]
Times = Annotated[list[Annotated[Number, Field(ge=0)]], Field(fail_fast=True), BeforeValidator(expanded)]
