"""The `warranty` kind: read the records, fit them as a `fit` config would, and forecast the claims."""

import dataclasses
import io
import re

import numpy as np

from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fit import _single
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._estimates import Estimates
from jaxrel.app._kinds._fit._part import Part, joined
from jaxrel.app._kinds._fit._subject import Subject
from jaxrel.app._kinds._warranty._forecast import Asked, forecast
from jaxrel.app._kinds._warranty._schema import WarrantyConfig
from jaxrel.app._output._output import Findings, Progress, Table
from jaxrel.app._tables._warranty._read import WarrantyTable, read_with
from jaxrel.inference import FitResult


class _Claims(Subject):
    """Keeps the best fit for the forecast, whose answer stands in place of its own."""

    best: FitResult | None = None

    def checks(self, family: str, best: FitResult) -> Part:
        self.best = best
        return super().checks(family, best)

    def answer(self, premise: str, quantities: Estimates, effects: Estimates) -> str:
        self.premise = premise
        return ""


def run(config: WarrantyConfig, progress: Progress) -> Findings:
    """Read, fit and forecast."""
    source, name = (io.StringIO(config.chart), "chart") if config.data is None else (config.data, str(config.data))
    table = read_with(source, config.sales, config, name)
    summary = [line[:1].upper() + line[1:] for line in table.summary]
    subject = _Claims(config.as_fit(), Data(table.sample, None, {}, {}, summary, table.unit or "periods"))
    findings = _single.analyse(subject, progress)
    findings = dataclasses.replace(findings, tables={**findings.tables, **_chart_as_read(table)})
    if subject.best is None:
        return dataclasses.replace(findings, lead=f"There is no forecast. {findings.lead}", estimated=False)
    limit = (
        ""
        if config.limit is None
        else f"Failures after the age of {config.limit:g} {subject.data.unit} are not claimed."
    )
    part = forecast(subject.config, subject.data, subject.best, _asked(config, table), [limit] * bool(limit))
    lead = f"{subject.premise}, {part.lead[0].lower()}{part.lead[1:]}"
    whole = joined(findings, dataclasses.replace(part, lead=lead))
    return dataclasses.replace(
        whole, headline=[*part.tables, *findings.headline], figures={**part.figures, **findings.figures}
    )


def _asked(config: WarrantyConfig, table: WarrantyTable) -> Asked:
    # The delay of a chart is in its own periods, and a longer period's units are spread over those.
    delay = config.period / 2 if table.lots is None else table.delay + max(config.period - 1, 0) / 2
    times, units = config.period * np.arange(len(config.shipments)) + delay, np.array(config.shipments, float)
    if table.shipments is not None:
        times, units = np.append(times, table.shipments[0]), np.append(units, table.shipments[1])
    steps, names = np.arange(1, config.periods + 1), []
    if table.unit == "months" and config.period == 1 and re.fullmatch(r"\d{4}-\d\d", table.as_of or ""):
        names = (np.datetime64(table.as_of) + steps).astype(str).tolist()
    shipments = (times, units) if units.any() else None
    horizons = (config.period * steps).tolist()
    return Asked(horizons, config.method, config.replicates, config.limit, config.cost, shipments, names)


def _chart_as_read(table: WarrantyTable) -> dict[str, Table]:
    """The returns of each lot by period of service."""
    if table.returns is None or table.shipped is None:
        return {}
    periods = {
        f"period {at}": [None if np.isnan(cell) else int(cell) for cell in column]
        for at, column in enumerate(table.returns.T, 1)
    }
    return {"chart_as_read": {"lot": table.lots, "shipped": table.shipped.astype(int)} | periods}


KIND = Kind(WarrantyConfig, run)
