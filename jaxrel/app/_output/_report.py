"""report.html: one file that needs nothing else."""

import base64
import itertools
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources

import numpy as np

from jaxrel.app._config._load import Job
from jaxrel.app._kinds import PURPOSES
from jaxrel.app._output._output import Findings, Record, Table, display, length, printable, rows
from jaxrel.app._output._results import config_of, json_text
from jaxrel.app._output._wording import for_reading, heading, in_words, setting_in_words

_AS_READ = "_as_read"
_ELSEWHERE = {"kind", "title", "seed", "code", "plot", "paper_table"}
_MODEL_KEYS = {"parameters", "states", "initial", "up", "transitions", "components"}
_HEADLINE_ROWS, _WHOLE_ROWS, _FIRST_ROWS = 200, 60, 20
_PAGE_CHARACTERS, _CELL_CHARACTERS = 131, 30
_MOST_PARTS, _MOST_KEYS = 4, 5
_MOST_SETTINGS, _MOST_VALUES, _MOST_LISTED = 40, 200, 12
_LONGEST_SETTING, _LONGEST_CONFIG = 400, 50_000
_PIXELS_AN_INCH = 100


def render(record: Record, findings: Findings, pictures: Mapping[str, bytes], job: Job) -> str:
    """The report of a run. Tables whose names end in _as_read are the inputs, and have a section of their own."""
    as_read = any(name.endswith(_AS_READ) and name not in findings.headline for name in findings.tables)
    stated = job.config.model_dump(by_alias=True, exclude_unset=True)
    settings = _settings(stated, _ELSEWHERE | (_MODEL_KEYS if as_read else set()))
    return page(record, findings, pictures, list(settings), config_of(job, nulls=False), stated.get("code"))


def settings_of_grid(first: Job, axes: Record, paths: Sequence[str]) -> list[tuple[str, str]]:
    """The lines of a report on a grid: what varies, and then the settings that hold no path of it."""
    stated = first.config.model_dump(by_alias=True, exclude_unset=True)
    shared = [
        (name, text)
        for name, text in _settings(stated, _ELSEWHERE)
        if not any(f"{path}.".startswith(f"{name}.") or name.startswith(f"{path}.") for path in paths)
    ]
    return [*_settings(axes, set()), *shared]


def page(
    record: Record,
    findings: Findings,
    pictures: Mapping[str, bytes],
    settings: Sequence[tuple[str, str]],
    resolved: Record,
    code: str | None = None,
) -> str:
    """The report of a run or a grid, given its settings in words and its config. The template escapes all text."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["display"] = display
    environment.filters["heading"] = heading
    environment.filters["setting"] = setting_in_words
    template = (resources.files("jaxrel.app") / "report.html.jinja").read_text(encoding="utf-8")
    sections: dict[str, list[Record]] = {"headline": [], "further": [], "as_read": []}
    for name in dict.fromkeys([*findings.headline, *findings.tables]):
        section = "headline" if name in findings.headline else "as_read" if name.endswith(_AS_READ) else "further"
        worded = section != "as_read" and record["kind"] != "script"  # a user's own tables stay as they are
        excerpt = _excerpt(findings.tables[name], headline=section == "headline", worded=worded)
        sections[section].append({"name": name, **excerpt})
    reading = record.get("read", {}).get("summary", [])
    figures = [
        {
            "name": name,
            "data": base64.b64encode(picture).decode(),
            "width": round(findings.figures[name].get_figwidth() * _PIXELS_AN_INCH),
        }
        for name, picture in pictures.items()
    ]
    config = json_text(resolved, ascii_only=False)
    text = environment.from_string(template).render(
        record=record,
        lead=findings.lead,
        reading=reading,
        notes=[note for note in record["notes"] if note not in reading],
        question=PURPOSES.get(record["kind"], ""),
        settings=settings,
        most_settings=_MOST_SETTINGS,
        code=code,
        figures=figures,
        values=[(name, _value(value)) for name, value in itertools.islice(findings.values.items(), _MOST_VALUES)],
        config=config[:_LONGEST_CONFIG],
        config_is_cut=len(config) > _LONGEST_CONFIG,
        **sections,
    )
    return printable(text)


def _excerpt(table: Table, *, headline: bool, worded: bool) -> Record:
    """The first rows, in parts that each fit across a page and repeat the columns that name a row."""
    total = length(table)
    body = rows(table, _HEADLINE_ROWS if headline else total if total <= _WHOLE_ROWS else _FIRST_ROWS)
    columns: list[Record] = []
    raw: dict[str, Sequence[object]] = {name: [row[index] for row in body] for index, name in enumerate(table)}
    shown = for_reading(raw) if worded else {name: list(map(display, cells)) for name, cells in raw.items()}
    for key, texts in shown.items():
        name, cells = in_words(key) if worded else key, raw[key]
        width = min(max(map(len, [*str(name).split(), *texts]), default=0), _CELL_CHARACTERS) + 3
        words = any(isinstance(cell, str) and not cell.lstrip("-")[:1].isdigit() for cell in cells)
        wraps = max(map(len, texts), default=0) > _CELL_CHARACTERS
        style = "text long" if wraps else "text" if words else ""
        columns.append({"name": name, "cells": texts, "style": style, "width": width})
    # The fewest leading columns that tell the rows apart.
    labels = list(zip(*(column["cells"] for column in columns[:_MOST_KEYS]), strict=True))
    keys = next((n for n in range(1, _MOST_KEYS + 1) if len({label[:n] for label in labels}) == len(body)), 1)
    parts = [columns[:keys]]
    for column in columns[keys:]:
        if len(parts[-1]) > keys and sum(c["width"] for c in [*parts[-1], column]) > _PAGE_CHARACTERS:
            parts.append(columns[:keys])
        parts[-1].append(column)
    left_out = sum(len(part) - keys for part in parts[_MOST_PARTS:])
    return {"parts": parts[:_MOST_PARTS], "rows": len(body), "length": total, "columns_left_out": left_out}


def _settings(stated: Record, left_out: set[str]) -> Iterator[tuple[str, str]]:
    """A line for each key, or for each of its own keys where these hold more than single values."""
    for key, value in stated.items():
        if key in left_out:
            continue
        nested = isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values())
        for name, item in ({f"{key}.{k}": v for k, v in value.items()} if nested else {key: value}).items():
            if text := _phrase(item):
                yield name, text[:_LONGEST_SETTING] + "\N{HORIZONTAL ELLIPSIS}" * (len(text) > _LONGEST_SETTING)


def _phrase(value: object, *, inner: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_phrase(item, inner=True)}" for key, item in value.items() if item is not None)
        return f"{{{text}}}" if inner else text
    if isinstance(value, list | tuple):
        if len(value) > _MOST_LISTED and all(isinstance(item, int | float) for item in value):
            text = f"{len(value):,} values from {display(min(value))} to {display(max(value))}"
        else:
            text = ", ".join(_phrase(item, inner=True) for item in value[:_LONGEST_SETTING])
        return f"[{text}]" if inner else text
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else display(value)


def _value(value: object) -> str:
    array = np.asarray(value)
    if array.ndim > 1 or array.size > _MOST_LISTED:
        return " by ".join(f"{size:,}" for size in array.shape) + " numbers"
    return ", ".join(map(display, array.ravel().tolist()))
