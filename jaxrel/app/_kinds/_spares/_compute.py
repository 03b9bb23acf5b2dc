"""The `spares` kind: the stock that lasts out a horizon, for a law that is given or fitted."""

import warnings

import jax
import numpy as np

from jaxrel.app._errors import InputError, as_input_error, counted
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fit._data import census, row_columns
from jaxrel.app._kinds._spares._schema import SparesConfig
from jaxrel.app._kinds._system._reading import Reading
from jaxrel.app._kinds._warranty._forecast import law_lines
from jaxrel.app._output._output import Figures, Findings, Progress, Record, Table, from_rows
from jaxrel.app._tables._lifetimes import not_read
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, FitWarning, Status, fit
from jaxrel.inference.internal import REASONS, by_element, law_in_words, parameter_in_words, rounded
from jaxrel.planning import Spares, spares


def run(config: SparesConfig, progress: Progress) -> Findings:
    """Fit the law if it has records, and find the stock."""
    unit: str | None = config.law.unit
    notes, tables = list[str](), dict[str, Table]()
    values: Record = {}
    subject: Distribution | FitResult
    if config.law.free():
        reading = _read(config)
        with as_input_error(), warnings.catch_warnings(action="ignore", category=FitWarning):
            result = fit(config.law.dist.model, reading.sample, fixed=config.law.held() or None)
        unit, law, reason = reading.unit, result.model, REASONS[Status(int(result.status))]
        notes += [line[:1].upper() + line[1:] for line in reading.summary] or [f"Records: {census(reading.sample)}."]
        if not result.converged:
            return Findings(
                lead=f"There is no stock, as {config.law.dist} has no estimate: {reason}.", notes=notes, estimated=False
            )
        if reason:
            warnings.warn(f"take care with {config.law.dist}: {reason}", stacklevel=2)
        subject = result if config.replicates else law
        tables = {"estimates": _estimates(result), "data_as_read": row_columns(reading.sample)}
        values = {f"law.{name}": value for name, value in by_element(result.params).items()}
    else:
        subject = law = config.law.known()
    with as_input_error():
        plan = spares(
            subject,
            config.horizon,
            units=config.units if len(config.units) > 1 else config.units[0],
            confidence=config.confidence,
            ages=config.ages or None,
            key=jax.random.key(config.seed),
            replicates=config.replicates,
        )
    plan = jax.device_get(plan)
    names = ["stock", "protection", "expected", *["plug_in_stock", "plug_in_protection"] * plan.fitted]
    values |= {name: (int if name.endswith("stock") else float)(getattr(plan, name)) for name in names}
    notes.append(
        f"Each place gets a new part at each failure, and no stock is added. The parts now in place are "
        f"{'of the ages given' if config.ages else 'new'}."
    )
    if plan.fitted:
        values["missing"] = int(plan.missing)
        notes.append(
            f"The error of the fit comes from {config.replicates:,} refits, of which {int(plan.missing):,} gave no "
            "estimate. It does not cover the choice of family."
        )
    span = f"{rounded(config.horizon, digits=6)} {unit}" if unit else f"a time of {rounded(config.horizon, digits=6)}"
    return Findings(
        lead=_lead(config, plan, law, span),
        values=values,
        tables={"stock": _stock(plan), "protection_by_stock": _curve(plan)} | tables,
        figures=_figures(config, plan, law, span) if config.plot else {},
        notes=notes,
        headline=["stock", *["estimates"] * bool(tables)],
    )


def _read(config: SparesConfig) -> Reading:
    try:
        reading = Reading.of(config.law)
    except ValueError as error:
        raise InputError(f"law: {error}") from None
    for doubt in [*reading.doubts, *not_read(reading.unread)]:
        warnings.warn(f"{reading.table}: {doubt}", stacklevel=2)
    return reading


def _lead(config: SparesConfig, plan: Spares, law: Distribution, span: str) -> str:
    digits = max(1, 1 - int(np.floor(np.log10(1 - config.confidence) + 2)))
    protection = np.floor(100 * float(plan.protection) * 10**digits) / 10**digits
    text = (
        f"Hold {counted(float(plan.stock), 'spare')} for {counted(config.places(), 'place')} over {span}: the stock "
        f"lasts with probability {min(protection, 100 - 10**-digits):.{digits}f}%, and "
        f"{rounded(float(plan.expected), digits=3)} failures are expected."
    )
    if plan.fitted:
        beside = f"without it, the stock is {float(plan.plug_in_stock):,.0f}"
        return f"{text} That allows for the error of the {law_in_words(law)} fit; {beside}."
    return f"{text} That takes the fitted law as true, so it may be too few." if config.law.free() else text


def _stock(plan: Spares) -> Table:
    rows = [("with the error of the fit", plan.stock, plan.protection)] * plan.fitted
    rows.append(("law taken as true", plan.plug_in_stock, plan.plug_in_protection))
    return from_rows(
        [{"basis": basis, "stock": int(stock), "protection": float(chance)} for basis, stock, chance in rows]
    )


def _curve(plan: Spares) -> Table:
    stocks, first = np.unique(plan.stocks, return_index=True)
    curve = {"stock": stocks.astype(int), "protection": plan.protections[first]}
    return curve | ({"protection_if_the_fit_is_true": plan.plug_in_protections[first]} if plan.fitted else {})


def _estimates(result: FitResult) -> Table:
    found = result.intervals()
    fields = {
        field: by_element({name: getattr(one, field) for name, one in found.items()})
        for field in ("value", "lower", "upper")
    }
    return from_rows(
        [
            {"parameter": parameter_in_words(result.model, name)}
            | {field: float(own[name]) for field, own in fields.items()}
            for name in fields["value"]
        ]
    )


def _figures(config: SparesConfig, plan: Spares, law: Distribution, span: str) -> Figures:
    from jaxrel.plots import figure, spares_plot

    drawing, ax = figure()
    spares_plot(plan, lines=[*law_lines(law), f"{counted(config.places(), 'place')} over {span}"], ax=ax)
    return {"protection": drawing}


KIND = Kind(SparesConfig, run)
