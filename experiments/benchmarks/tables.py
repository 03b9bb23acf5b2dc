"""Reading a million lifetimes, with every check, against pandas told the dialect and making none."""

import csv
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from experiments.benchmarks._contest import Contest, timed
from jaxrel.app import read_lifetimes

ROWS = 1_000_000


def _ours(path: Path, frame: pandas.DataFrame) -> list[float]:
    by, ignore = "Site" if "Site" in frame else None, ["Serial"] if "Serial" in frame else []
    sample = read_lifetimes(path, by=by, ignore=ignore).sample
    return [np.sum(np.asarray(sample.lower)), np.isfinite(np.asarray(sample.upper)).sum()]


def _pandas(path: Path, dialect: dict[str, Any], failure: object) -> list[float]:
    frame = pandas.read_csv(path, sep=dialect.get("sep", ","), decimal=dialect.get("decimal", "."))
    return [frame["Hours"].sum(), (frame["Status"] == failure).sum()]


def _tables() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """The title, columns and dialect of each."""
    random = np.random.default_rng(0)
    lives = 1000 * random.weibull(1.5, ROWS)
    failed, serials = lives < 1200, np.arange(1, ROWS + 1)
    letters = {"Hours": lives.round(2), "Status": np.where(failed, "F", "S")}
    words = letters | {"Status": np.where(failed, "Failed", "Suspended")}
    yield "commas", letters, {}
    yield "semicolons and decimal commas", letters, {"sep": ";", "decimal": ","}
    yield "times of 17 digits and a status of 0 or 1", {"Hours": lives, "Status": failed.astype(int)}, {}
    yield "row numbers, a status in words and CRLF", {"Serial": serials, **words}, {"lineterminator": "\r\n"}
    yield "groups, one with a comma", {"Site": random.choice(["North", "South, old", "East"], ROWS), **letters}, {}
    yield (
        "serial numbers, all in quotes",
        {"Serial": [f"SN-{n:07}" for n in serials], **words},
        {"quoting": csv.QUOTE_ALL},
    )


def contests() -> Iterator[Contest]:
    with tempfile.TemporaryDirectory() as folder:
        for title, columns, dialect in _tables():
            path, frame = Path(folder, "lives.csv"), pandas.DataFrame(columns)
            failure = frame["Status"][frame["Hours"].argmin()]
            frame.to_csv(path, index=False, **dialect)
            yield Contest(
                f"A table of {ROWS:,} rows with {title}",
                functools.partial(timed, functools.partial(_ours, path, frame)),
                {"pandas.read_csv": functools.partial(timed, functools.partial(_pandas, path, dialect, failure))},
                {"pandas.read_csv": 1 / 5},
                rounds=3,
            )
