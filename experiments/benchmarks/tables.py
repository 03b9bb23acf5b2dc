"""Reading a million lifetimes, with every check, against pandas told the dialect and making none."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas

from experiments.benchmarks._contest import Contest, timed
from jaxrel.app import read_lifetimes

ROWS = 1_000_000


def _ours(path: Path) -> list[float]:
    sample = read_lifetimes(path).sample
    return [np.sum(np.asarray(sample.lower)), np.isfinite(np.asarray(sample.upper)).sum()]


def _pandas(path: Path, delimiter: str, decimal: str) -> list[float]:
    frame = pandas.read_csv(path, sep=delimiter, decimal=decimal)
    return [frame["Hours"].sum(), (frame["Status"] == "F").sum()]


def contests() -> Iterator[Contest]:
    lives = 1000 * np.random.default_rng(0).weibull(1.5, ROWS)
    frame = pandas.DataFrame({"Hours": lives.round(2), "Status": np.where(lives < 1200, "F", "S")})
    with tempfile.TemporaryDirectory() as folder:
        for title, delimiter, decimal in (("commas", ",", "."), ("semicolons and decimal commas", ";", ",")):
            path = Path(folder, "lives.csv")
            frame.to_csv(path, sep=delimiter, decimal=decimal, index=False)
            yield Contest(
                f"A table of {ROWS:,} rows with {title}",
                functools.partial(timed, functools.partial(_ours, path)),
                {"pandas.read_csv": functools.partial(timed, functools.partial(_pandas, path, delimiter, decimal))},
                rounds=3,
            )
