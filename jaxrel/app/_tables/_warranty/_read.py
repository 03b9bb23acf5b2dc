"""From warranty records to a Sample, with an account of how they were read."""

import dataclasses
import warnings
from typing import Unpack

import numpy as np
from pydantic import ValidationError

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._grid import Grid, Remarks, row_list
from jaxrel.app._tables._lifetimes import not_read
from jaxrel.app._tables._sources._source import name_of, read_grid
from jaxrel.app._tables._warranty import _records
from jaxrel.app._tables._warranty._chart import AmbiguousError, Chart, Reading
from jaxrel.app._tables._warranty._options import WarrantyKeywords, WarrantyOptions
from jaxrel.app._tables._warranty._sheet import Cells, NoChartError, read_sheet
from jaxrel.app._tables._words import MISSING
from jaxrel.data import Sample


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WarrantyTable:
    """What `read_warranty` found.

    Attributes:
        sample: The failures and the units still running, with ages in `unit`.
        unit: The unit of time, such as `months`, or None for periods that have no name.
        summary: Lines that say how the records were read.
        as_of: The date or the period with which the records end, if they tell it.
        lots: The label of each lot in service. This and the next two are None for records by the day.
        shipped: The units of each lot.
        returns: By lot and period of service, as `Sample.from_nevada` takes them.
        shipments: The lots that are still to enter service, as `planning.forecast_failures` takes them.
        delay: The periods from the start of the one in which a lot is shipped to the start of its service.
    """

    sample: Sample
    unit: str | None
    summary: list[str]
    as_of: str | None
    lots: list[str] | None = None
    shipped: np.ndarray | None = None
    returns: np.ndarray | None = None
    shipments: tuple[np.ndarray, np.ndarray] | None = None
    delay: float = 0.5

    def __repr__(self) -> str:
        return f"WarrantyTable({self.summary[-1]}; the data are in .sample)"


def read_warranty(source: object, *, sales: object = None, **options: Unpack[WarrantyKeywords]) -> WarrantyTable:
    """Read a Nevada chart, or dates of sale and return, from any source that `read_lifetimes` takes.

    A chart has lots down the side and periods across the top, or the reverse. The periods are those of the calendar or
    of service. Totals are checked, and never counted. Records that could mean two things raise an `InputError` that
    names the option that settles it.

    Args:
        source: The chart; or rows with a date of sale and a date of return, which is empty for units still running.
        sales: A table of the units sold, by lot, date or serial number, if `source` holds only the returns.
        options: `layout`, `lots`, `cumulative`, `first_return`, `ages`, `first`, `limit`, `as_of` and `unit`; the
            headers `shipped`, `sold`, `returned`, `count` and `serial`; and `ignore`, `skip_rows`, `sheet`,
            `sales_sheet`, `delimiter`, `decimal`, `encoding` and `date_order`. Each is as the key of that name in a
            `warranty` config.

    >>> import io
    >>> table = read_warranty(io.StringIO("Lot,Shipped,Feb-25,Mar-25\\nJan-25,100,3,1\\nFeb-25,120,,2\\n"))
    >>> table.returns.tolist(), table.unit
    ([[3.0, 1.0], [2.0, nan]], 'months')
    """
    try:
        settings = WarrantyOptions.model_validate(options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])) from None
    return read_with(source, sales, settings, name_of(source))


def read_with(source: object, sales: object, options: WarrantyOptions, name: str) -> WarrantyTable:
    """As `read_warranty`. Messages call the source by this name."""
    remarks = Remarks()
    if sales is None and options.sales_sheet is not None:
        sales = source
    sold = None
    if sales is not None:
        try:
            grid = read_grid(sales, options.for_table(sheet=options.sales_sheet), remarks)
            sold = _records.read_rows(_filled(grid), None, options, remarks)
        except InputError as error:
            raise InputError(f"{name_of(sales)}: {error}") from None
    try:
        table = _interpret(read_grid(source, options.for_table(sheet=options.sheet), remarks), sold, options, remarks)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    doubts = [doubt for doubt in remarks.doubts if sales is not source or not doubt.startswith("sheets not read")]
    for doubt in [*doubts, *not_read(remarks.unread)]:
        warnings.warn(f"{name}: {doubt}", stacklevel=3)
    count, failed = np.asarray(table.sample.count, float), np.isfinite(np.asarray(table.sample.upper))
    census = f"{counted(count.sum(), 'unit')}, of which {count[failed].sum():,.0f} came back"
    census = census if table.lots is None else f"{counted(len(table.lots), 'lot')}: {census}"
    return dataclasses.replace(table, summary=[*table.summary, *dict.fromkeys(remarks.facts), *doubts, census])


def _filled(grid: Grid) -> Grid:
    if len(grid) < 2:
        raise InputError("expected a header and at least one row of data")
    return grid


def _interpret(grid: Grid, sales: _records.Rows | None, options: WarrantyOptions, remarks: Remarks) -> WarrantyTable:
    if options.skip_rows:
        skipped = np.isin(grid.rows, options.skip_rows)
        remarks.facts.append(f"skipped as asked: {row_list(grid.rows[skipped])}")
        grid = grid.select(~skipped)
    top = _records.header_row(_filled(grid), options) if options.layout in (None, "dates") else None
    if top is None:
        if options.layout == "dates" or options.returned is not None:
            raise InputError("returned: expected the header of the dates of return")
        return _from_chart(
            _either_way(grid, _records.sales_by_lot(sales) if sales else None, options, remarks), grid, options, remarks
        )
    returns = _records.read_rows(grid, top, options, remarks)
    if options.as_of is None:
        raise InputError("as_of: expected the date on which the records end, such as 2025-12-31")
    if sales is None and not returns.roles["returned"].where(lambda cell: cell.lower() in MISSING).any():
        raise InputError("every row has a date of return; give the units that were sold too, as a table of `sales`")
    _records.date_the_returns(returns, sales, remarks)
    if (monthly := _records.by_month(returns, sales, options, remarks)) is not None:
        settled = options.model_copy(update={"cumulative": False, "layout": None})
        reading = Reading(*monthly, settled, grid.day_zero)
        chart = reading.chart()
        remarks.facts += [fact for fact in reading.remarks.facts[1:] if not fact.startswith("taken")]
        remarks.doubts += reading.remarks.doubts
        return _from_chart(chart, grid, options, remarks)
    for key in ("lots", "cumulative", "first_return", "ages", "first"):
        if getattr(options, key) != WarrantyOptions.model_fields[key].default:
            raise InputError(f"{key}: expected only with records by period, and these have days")
    return WarrantyTable(*_records.by_day(returns, sales, options, remarks), [f"read as {grid.origin}"], options.as_of)


def _either_way(grid: Grid, sales: dict[str, float] | None, options: WarrantyOptions, remarks: Remarks) -> Chart:
    """The chart, with its lots in the one direction in which it makes sense."""
    charts, faults = {}, []
    for way in [options.lots] if options.lots else ["rows", "columns"]:
        own = Remarks()
        try:
            sheet = read_sheet(Cells(grid, options, turned=way == "columns"), own, has_sales=sales is not None)
            reading = Reading(sheet, sales, options, grid.day_zero)
            charts[way] = reading.chart(), reading.remarks, own, reading.dated_lots
        except InputError as error:
            faults.append(error)
    real = [fault for fault in faults if not isinstance(fault, NoChartError)]
    open_questions = [fault for fault in faults if isinstance(fault, AmbiguousError)]
    if not charts:
        raise (open_questions or real or faults)[0]
    # Read the wrong way, a sound chart has returns before shipment. Any other fault may be that of the right way.
    if len(charts) > 1 or open_questions or (real and not next(iter(charts.values()))[3]):
        raise InputError(
            f"the lots may be the rows or the columns; give `lots` as either{f', since {real[0]}' if real else ''}"
        )
    ((way, (chart, read, own, _)),) = charts.items()
    remarks.facts += [f"{read.facts[0]}, with the lots in {way}", *own.facts, *read.facts[1:]]
    remarks.doubts += [*own.doubts, *read.doubts]
    return chart


def _from_chart(chart: Chart, grid: Grid, options: WarrantyOptions, remarks: Remarks) -> WarrantyTable:
    begun = chart.periods + options.first >= 1
    if not (chart.periods > 0).any() or not chart.shipped[begun].any():
        raise InputError("no unit has had a period of service")
    shipped, returns = chart.shipped[begun], chart.returns[begun]
    with warnings.catch_warnings(action="ignore"):  # the periods to come are already told from those without returns
        sample = Sample.from_nevada(shipped, returns, ages=options.ages, first=options.first, limit=options.limit)
    shipments = None
    if not begun.all():
        shipments = 1 - options.first - chart.periods[~begun], chart.shipped[~begun]
        remarks.facts.append(f"still to enter service: {counted(shipments[1].sum(), 'unit')}")
    when = "within its period of service" if options.ages == "interval" else "at the end of its period of service"
    remarks.facts.append(f"each return failed {when}, and the first period counts as {options.first:g}")
    lots = [lot for lot, own in zip(chart.lots, begun, strict=True) if own]
    summary, delay = [f"read as {grid.origin}"], chart.delay + 1 - options.first
    return WarrantyTable(sample, chart.unit, summary, chart.as_of, lots, shipped, returns, shipments, delay)
