"""A further analysis, in each form in which it joins the findings of a fit."""

import dataclasses
from collections.abc import Sequence

from jaxrel.app._kinds._fit._estimates import FitFindings
from jaxrel.app._output._output import Figures, Record, Table


@dataclasses.dataclass(frozen=True)
class Part:
    """`text` is for the terminal, `notes` for the report, and `record` for `--json`. `lead` joins the answer."""

    values: Record = dataclasses.field(default_factory=dict)
    tables: dict[str, Table] = dataclasses.field(default_factory=dict)
    text: str = ""
    notes: Sequence[str] = ()
    record: Record = dataclasses.field(default_factory=dict)
    figures: Figures = dataclasses.field(default_factory=dict)
    lead: str = ""


def joined(findings: FitFindings, part: Part, *, first: bool = False) -> FitFindings:
    """The findings with this part at their end. Its lead comes `first` if it bears on all the rest."""
    leads = (part.lead, findings.lead) if first else (findings.lead, part.lead)
    return dataclasses.replace(
        findings,
        lead=" ".join(filter(None, leads)),
        values={**findings.values, **part.values},
        tables={**findings.tables, **part.tables},
        figures={**findings.figures, **part.figures},
        notes=[*findings.notes, *part.notes],
        headline=[*findings.headline, *part.tables],
        blocks=[*findings.blocks, part.text],
        answer=lambda: findings.answer() | part.record,
    )
