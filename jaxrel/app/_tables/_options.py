"""The choices that settle how a table is read. Each is a config key, a keyword and a flag."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self, TypedDict

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Section, Text, Whole, listed
from jaxrel.app._output._output import Record


def _written(value: object) -> object:
    """Let Python callers give a mark, a position or a date as itself."""
    return str(value) if type(value) in (int, float, date, datetime) else value


def several(value: object) -> object:
    return list(value) if isinstance(value, tuple) else listed(value)


_Name = Annotated[Text, BeforeValidator(_written)]
_Names = Annotated[list[_Name], BeforeValidator(several)]


_Decimal = Literal[".", ",", "point", "comma"]
_DateOrder = Literal["dmy", "mdy", "ymd"]
_Gaps = Literal["idle", "unobserved"]
_Unit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]


def _column(content: str) -> Any:
    return Field(None, description=f"The column of {content}, by header or position from 1. Default: by usual headers.")


class TableKeywords(TypedDict, total=False):
    """TableOptions, as a Python caller gives them."""

    time: str | int | None
    event: str | int | None
    censored: str | int | None
    count: str | int | None
    entry: str | int | None
    lower: str | int | None
    upper: str | int | None
    start: str | int | None
    end: str | int | None
    asset: str | int | None
    gaps: _Gaps | None
    cause: str | int | None
    mode: str | int | Sequence[str | int]
    failed: str | int | Sequence[str | int]
    suspended: str | int | Sequence[str | int]
    ignore: str | int | Sequence[str | int]
    skip_rows: int | Sequence[int]
    skip_empty: bool
    sheet: str | int | None
    header_row: int | None
    delimiter: str | None
    decimal: _Decimal | None
    encoding: str | None
    date_order: _DateOrder | None
    as_of: str | date | None
    unit: _Unit | None


class TableOptions(Section):
    """How to read a table of lifetimes. What is left out is worked out from the table, or asked for."""

    time: _Name | None = _column("ages at failure, or when last seen running")
    event: _Name | None = _column("statuses in which 1 or yes means failed")
    censored: _Name | None = _column("statuses in which 1 or yes means still running")
    count: _Name | None = _column("numbers of units on each row")
    entry: _Name | None = _column("ages at which units came under observation")
    lower: _Name | None = _column("ages at which units were last seen running")
    upper: _Name | None = _column("ages by which units had failed")
    start: _Name | None = _column("dates on which lives began")
    end: _Name | None = _column("dates on which lives, or their observation, ended")
    asset: _Name | None = Field(
        None,
        description="The column that names the asset of each work order. Lives are then the times between an asset's "
        "failures, and the last one runs until `as_of`. Default: each row is a whole life.",
    )
    gaps: _Gaps | None = Field(
        None,
        description="With `asset` and rows of (start, stop] that hold ages, what a gap between an asset's rows means: "
        "idle if it did not age, or unobserved if it did. Default: a gap is an error.",
    )
    cause: _Name | None = Field(
        None,
        description="The column of failure modes. Each mode is fitted with the others suspended, and the modes "
        "together give the life of a unit. Default: all failures are alike.",
    )
    mode: _Names = Field(
        [], description="With `cause`, the modes that count as failures, for one law. The others are suspensions."
    )
    failed: _Names = Field([], description="Marks in the status column that mean failed. Default: the usual ones.")
    suspended: _Names = Field([], description="Marks that mean still running. Default: the usual ones.")
    ignore: _Names = Field([], description="Columns to leave unread, with no warning.")
    skip_rows: Annotated[list[Annotated[Whole, Field(ge=1)]], BeforeValidator(several)] = Field(
        [], description="Rows to leave unread, by their numbers in the editor or sheet."
    )
    skip_empty: bool = Field(
        False, description="Leave out the rows whose time is empty, as a repair time is for a unit that never failed."
    )
    sheet: _Name | None = Field(
        None, description="The sheet of a workbook, by name or number from 1. Default: the one that holds a table."
    )
    header_row: Annotated[Whole, Field(ge=0)] | None = Field(
        None, description="The row of the headers, counted from 1, or 0 if there are none. Default: worked out."
    )
    delimiter: Text | None = Field(
        None, description="The character between columns, or tab, space or none. Default: worked out."
    )
    decimal: _Decimal | None = Field(None, description="The decimal mark. Default: worked out.")
    encoding: _Name | None = Field(
        None,
        description="The encoding of a text file with no byte-order mark, such as cp1251. Default: UTF, else cp1252.",
    )
    date_order: _DateOrder | None = Field(None, description="The order of day, month and year. Default: worked out.")
    as_of: _Name | None = Field(
        None,
        description="The date, as 2025-12-31, on which the records end. Units with no end date, or a later one, "
        "still ran then.",
    )
    unit: _Unit | None = Field(
        None,
        description="The unit of time, from seconds to years. Dates and h:mm:ss are counted in it. Plain numbers are "
        "never converted: it only says what they are in. Default: days for dates, and else what the header says.",
    )

    @model_validator(mode="after")
    def _has_its_column(self) -> Self:
        if self.mode and self.cause is None:
            raise ValueError(f"mode: expected the column of failure modes too: {setting('cause', 'COLUMN')}")
        if self.gaps is not None and self.asset is None:
            raise ValueError(f"gaps: expected the column of assets too: {setting('asset', 'COLUMN')}")
        return self

    def reading(self) -> Record:
        """The keywords for `read_lifetimes`, without the keys that a subclass adds."""
        return {name: getattr(self, name) for name in TableOptions.model_fields}


def setting(key: str, value: str = "") -> str:
    """How to give an option, for a message."""
    return f"--{key.replace('_', '-')}{' ' if value else ''}{value} (in a config, `{key}`)"
