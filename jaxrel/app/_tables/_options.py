"""The choices that settle how a table is read. Each is a config key, a keyword and a flag."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxrel.app._schema import Section, Text, Whole, listed


def _written(value: Any) -> Any:
    """Let Python callers give a mark, a position or a date as itself."""
    return str(value) if type(value) in (int, float, date, datetime) else value


def _several(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else listed(value)


_Name = Annotated[Text, BeforeValidator(_written)]
_Names = Annotated[list[_Name], BeforeValidator(_several)]


class TableOptions(Section):
    """How to read a table of lifetimes. What is left out is worked out from the table, or asked for."""

    time: _Name | None = Field(None, description="The column of ages at failure, or when last seen running.")
    event: _Name | None = Field(None, description="The status column, in which 1 or yes means failed.")
    censored: _Name | None = Field(None, description="The status column, in which 1 or yes means still running.")
    count: _Name | None = Field(None, description="The column with the number of units on each row.")
    entry: _Name | None = Field(None, description="The column of ages at which units came under observation.")
    lower: _Name | None = Field(None, description="The column of ages at which units were last seen running.")
    upper: _Name | None = Field(None, description="The column of ages by which units had failed.")
    start: _Name | None = Field(None, description="The column of dates on which lives began.")
    end: _Name | None = Field(None, description="The column of dates on which lives, or their observation, ended.")
    failed: _Names = Field([], description="A mark in the status column that means failed.")
    suspended: _Names = Field([], description="A mark in the status column that means still running.")
    ignore: _Names = Field([], description="A column to leave unread.")
    skip_rows: Annotated[list[Annotated[Whole, Field(ge=1)]], BeforeValidator(_several)] = Field(
        [], description="A row to leave unread, by its number in the editor or sheet."
    )
    sheet: _Name | None = Field(None, description="The sheet of a workbook, by name or by number from 1.")
    header_row: Annotated[Whole, Field(ge=0)] | None = Field(
        None, description="The row of the headers, counted from 1, or 0 if there are none."
    )
    delimiter: Text | None = Field(None, description="The character between columns, or tab, space or none.")
    decimal: Literal[".", ",", "point", "comma"] | None = Field(None, description="The decimal mark.")
    encoding: _Name | None = Field(None, description="The encoding of a text file, such as cp1252.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="The order of day, month and year.")
    as_of: _Name | None = Field(None, description="The date, as 2025-12-31, on which units with no end date still ran.")
    unit: Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"] | None = Field(
        None, description="The unit of lifetimes that come from dates (by default days) or from h:mm:ss."
    )

    def reading(self) -> dict[str, Any]:
        """The keywords for `read_lifetimes`, without the keys that a subclass adds."""
        return {name: getattr(self, name) for name in TableOptions.model_fields}


def setting(key: str, value: str = "") -> str:
    """How to give an option, for a message."""
    return f"--{key.replace('_', '-')}{' ' if value else ''}{value} (in a config, `{key}`)"
