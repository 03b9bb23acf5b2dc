"""The bundled data sets. Each is `tables/<name>.csv`, with its description and credit in `tables/<name>.txt`."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxrel.data._sample import Sample
from jaxrel.numerics.internal import suggest

_TABLES = Path(__file__).parent / "tables"


@dataclasses.dataclass(frozen=True)
class Dataset:
    """A bundled table, with the credit that is due when it is used.

    Attributes:
        name: Its name among `dataset_names()`.
        path: The CSV file.
        credit: What the data are, and their source.
        columns: Each column of the file, by its heading.
    """

    name: str
    path: Path
    credit: str
    columns: dict[str, np.ndarray]

    @property
    def sample(self) -> Sample:
        """The lifetimes in the columns `time`, `event`, `count` and `entry`."""
        if "time" not in self.columns:
            raise ValueError(f"{self.name} is not a table of lifetimes: use its columns, {', '.join(self.columns)}")
        return Sample.from_times(self.columns["time"], *map(self.columns.get, ("event", "count", "entry")))


def dataset_names() -> list[str]:
    """The names that `load_dataset` takes."""
    return sorted(path.stem for path in _TABLES.glob("*.csv"))


def load_dataset(name: str) -> Dataset:
    """The bundled data set of this name.

    >>> load_dataset("voltage_endurance").sample
    Sample(58 rows: 58 units, 45 failures)
    """
    if name not in dataset_names():
        raise ValueError(f"there is no data set {name!r}: {suggest(name, dataset_names())}")
    path = _TABLES / f"{name}.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    credit = " ".join(path.with_suffix(".txt").read_text(encoding="utf-8").split())
    return Dataset(name, path, credit, {column: table[column] for column in table.dtype.names or ()})
