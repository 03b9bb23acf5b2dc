"""Tables of a model and its records as they were read, so that a reader of the report can check them."""

from collections.abc import Mapping

import numpy as np

from jaxrel.app._output._output import Record, Table, from_rows
from jaxrel.app._states._formulas import evaluate
from jaxrel.app._states._section import StateSection
from jaxrel.data import Sample


def model_tables(section: StateSection) -> dict[str, Table]:
    """The parameters, states, transitions and components, with each formula beside its value."""
    parameters, laws, initial = section.resolve({}, np), section.law_families(), section.initial or {}

    def value(text: str) -> float:
        return float(evaluate(text, parameters, np))

    up, has_rates = set(section.up), any(text not in laws for _, _, text in section.transitions)
    found: dict[str, list[Record]] = {
        "parameters": [
            {"parameter": name, "as written": text, "value": float(parameters[name])}
            for name, text in section.parameters.items()
        ],
        "states": [
            {
                "state": state,
                "system": "up" if state in up else "down",
                "initial probability": value(initial[state]) if state in initial else 0.0,
            }
            for state in section.state_names()
        ],
        "transitions": [
            {"from": source, "to": target, "as written": text}
            | ({"law": laws.get(text)} if laws else {})
            | ({"rate": None if text in laws else value(text)} if has_rates else {})
            for source, target, text in section.transitions
        ],
    }
    blocks = [
        {"component": name} | block.model_dump() | {key: value(text) for key, text in block.numbers().items()}
        for name, block in section.components.items()
    ]
    used = {key for block in blocks for key, cell in block.items() if cell is not None}
    found["components"] = [{key: cell for key, cell in block.items() if key in used} for block in blocks]
    return {f"{name}_as_read": from_rows(records) for name, records in found.items() if records}


def records_table(samples: Mapping[str, Sample]) -> Table:
    """The rows of each sample. A failure lies between `lower` and `upper`."""
    table = {"law": np.repeat(np.array(list(samples), object), [len(sample.lower) for sample in samples.values()])}
    for field in ("lower", "upper", "count", "entry"):
        table[field] = np.concatenate([np.asarray(getattr(sample, field)) for sample in samples.values()])
    return table if np.isfinite(table["entry"]).any() else {name: table[name] for name in table if name != "entry"}
