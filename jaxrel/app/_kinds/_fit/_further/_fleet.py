"""What `--asset` adds to a fit: whether its lives may be taken for renewals, and the other models of repair."""

import dataclasses

import numpy as np

from jaxrel.app._errors import counted
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fleet._present import present, strict, verdict_of
from jaxrel.app._output._output import from_rows
from jaxrel.app._output._terminal import paragraphs, shortened, table_text
from jaxrel.app._tables._histories import History
from jaxrel.regression import EventHistories, analyse_fleet, renewal_test

_ALL_SHOWN = 20
_HEADING = "The assets as repairable systems"
_PREMISE = "The fit of the lives takes each repair to be as good as new, and all assets to be alike"


def fleet_part(config: FitConfig, data: Data) -> Part:
    """The analysis of the assets' histories. Its lead bears on the whole fit, so it comes first."""
    history = data._history
    if history is None or not history.keywords["event"].any():
        return Part()
    if history.groups is not None:
        return _by_group(config, history, history.groups)
    histories = EventHistories.from_rows(**history.keywords)
    analysis = analyse_fleet(histories, level=config.level)
    part, notes = present(histories, analysis, unit=data.unit, plot=config.plot, profile=False), list(history.notes)
    notes.append("Renewal and the Kijima models have a Weibull law here. A `fleet` config takes any law.")
    if config.cause is not None:
        notes.append("The histories count the failures of all modes, since the fit takes any repair to renew an asset.")
    lead = verdict_of(analysis.renewal)
    if config.conditions():
        notes.append("The histories take no account of the covariates, which may explain what the tests find.")
        if analysis.renewal.usable is False:
            lead = f"{lead} {_PREMISE} but for the covariates, so trust it only if they explain this."
    elif analysis.renewal.usable is False:
        lead = f"{part.lead} Do not rely on the fit of the lives that follows, which assumes renewal."
    text = "\n\n".join([f"{_HEADING}\n{part.text}", paragraphs(notes)])
    return dataclasses.replace(part, lead=lead, text=text, notes=[*part.notes, *notes])


def _by_group(config: FitConfig, history: History, groups: np.ndarray) -> Part:
    """The verdict on each group. Models of repair would take a search for each, and so are left to a `fleet` config."""
    labels, index = np.unique(groups, return_inverse=True)
    members = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    rows = []
    for label, own in zip(labels.tolist(), members, strict=True):
        histories = EventHistories.from_rows(**{name: column[own] for name, column in history.keywords.items()})
        test = renewal_test(histories, level=config.level)
        rows.append({"group": label, "renewal_usable": test.usable, "reason": test.reason.replace("units", "assets")})
    unfit = [shortened(row["group"], 24) for row in rows if row["renewal_usable"] is False]
    unsure = sum(row["renewal_usable"] is None for row in rows)
    lead = f"A renewal model is fit to use in {counted(len(rows) - unsure, 'group')}"
    lead += f", and {counted(unsure, 'group')} had too few failures to tell." if unsure else "."
    if unfit:
        lead = (
            f"A renewal model is not fit to use in {len(unfit):,} of {counted(len(rows), 'group')} "
            f"({words.series(unfit)}). {_PREMISE}, so do not rely on it there."
        )
    elif unsure == len(rows):
        lead = "No group has enough failures to tell whether a renewal model is fit to use."
    notes = [
        *history.notes,
        f"By chance, about {100 * (1 - config.level):.3g}% of sound groups fail the test of renewal. To rank the "
        "models of repair for a group, fit it alone.",
    ]
    answers = {True: "yes", False: "no", None: "cannot tell"}
    table = from_rows([row | {"renewal_usable": answers[row["renewal_usable"]]} for row in rows])
    listed = (
        table_text({"group": table["group"], "fit to use": table["renewal_usable"]}) if len(rows) <= _ALL_SHOWN else ""
    )
    reasons = [f"{shortened(row['group'], 24)}: {row['reason']}." for row in rows if row["renewal_usable"] is False]
    text = "\n".join(filter(None, ["Is a renewal model fit to use?", listed, paragraphs(reasons[:_ALL_SHOWN] + notes)]))
    return Part(
        tables={"renewal": table}, text=text, notes=notes, record={"fleet": {"groups": strict(rows)}}, lead=lead
    )
