"""The choices that settle how warranty records are read. Each is a config key and a keyword."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Literal, TypedDict

from pydantic import BeforeValidator, Field

from jaxrel.app._config._schema import Positive, Section, Text, Whole
from jaxrel.app._tables._options import TableOptions, several

_Name = Annotated[Text, BeforeValidator(lambda value: str(value) if type(value) in (int, date, datetime) else value)]
_Layout = Literal["calendar", "service", "dates"]
_Unit = Literal["hours", "days", "weeks", "months", "quarters", "years"]
_OF_ANY_FILE = ("delimiter", "decimal", "encoding", "date_order")


class WarrantyKeywords(TypedDict, total=False):
    """WarrantyOptions, as a Python caller gives them."""

    layout: _Layout | None
    lots: Literal["rows", "columns"] | None
    cumulative: bool | None
    first_return: Literal["same", "next"] | None
    ages: Literal["interval", "end"]
    first: float
    limit: float | None
    as_of: str | int | date | None
    unit: _Unit | None
    shipped: str | None
    sold: str | None
    returned: str | None
    count: str | None
    serial: str | None
    ignore: str | Sequence[str]
    skip_rows: int | Sequence[int]
    sheet: str | int | None
    sales_sheet: str | int | None
    delimiter: str | None
    decimal: Literal[".", ",", "point", "comma"] | None
    encoding: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None


class WarrantyOptions(Section):
    """How to read warranty records. What is left out is worked out from them, or asked for."""

    layout: _Layout | None = None
    """A chart by `calendar` period of return, one by period in `service`, or rows of `dates`. Default: worked out."""
    lots: Literal["rows", "columns"] | None = None
    """Whether the lots of a chart are its rows or its columns. Default: worked out."""
    cumulative: bool | None = None
    """Whether each cell of a chart holds all of a lot's returns so far. Default: asked for, if it could."""
    first_return: Literal["same", "next"] | None = None
    """Whether a lot's first period of service is the `same` in which it was shipped, or the `next`. Default: worked
    out."""
    ages: Literal["interval", "end"] = "interval"
    """Whether a return in a chart failed somewhere in its period of service, or at the end of it."""
    first: Annotated[Positive, Field(le=1)] = 1.0
    """The share of its first period for which a lot of a chart is in service: 0.5 if it is shipped all through it."""
    limit: Positive | None = None
    """The age at which the warranty ends. Later failures are neither seen nor forecast. Default: no limit."""
    as_of: _Name | None = None
    """The date, as 2025-12-31, on which the records end, or the last period of a chart. Required with dates."""
    unit: _Unit | None = None
    """The unit of time. Default: the period of a chart, and months for dates."""
    shipped: _Name | None = None
    """The header of the numbers shipped, in the chart or in the table of sales. Default: by usual headers."""
    sold: _Name | None = None
    """The header of the lots, or of the dates of sale. Default: by usual headers."""
    returned: _Name | None = None
    """The header of the dates of return. Default: by usual headers."""
    count: _Name | None = None
    """The header of the numbers of units on each row of dates. Default: by usual headers."""
    serial: _Name | None = None
    """The header of the serial numbers, which match returns to sales. Default: by usual headers."""
    ignore: Annotated[list[_Name], BeforeValidator(several)] = Field(default_factory=list)
    """The headers of columns, or the labels of a chart's rows, to leave unread."""
    skip_rows: Annotated[list[Annotated[Whole, Field(ge=1)]], BeforeValidator(several)] = Field(default_factory=list)
    """Rows of the returns to leave unread, by their numbers in the editor or sheet."""
    sheet: _Name | None = None
    """The sheet that holds the returns, by name or number from 1. Default: the one that holds a table."""
    sales_sheet: _Name | None = None
    """The sheet that holds the sales: in the workbook `sales`, or without that in the same one as the returns."""
    delimiter: Text | None = None
    """The character between columns, or tab or space. Default: worked out."""
    decimal: Literal[".", ",", "point", "comma"] | None = None
    """The decimal mark. Default: worked out."""
    encoding: _Name | None = None
    """The encoding of a text file with no byte-order mark. Default: UTF, else cp1252."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year. Default: worked out."""

    def for_table(self, **others: object) -> TableOptions:
        """What the reader of any table needs of these."""
        return TableOptions.model_validate({name: getattr(self, name) for name in _OF_ANY_FILE} | others)
