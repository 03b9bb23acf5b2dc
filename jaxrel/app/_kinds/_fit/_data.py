"""The data of a fit, and the account of what was read."""

import numpy as np

from jaxrel.app._kinds._fit._schema import STANDARD_INPUT, FitConfig
from jaxrel.app._output._output import Table
from jaxrel.app._tables import LifetimeTable, read_lifetimes
from jaxrel.data import Sample, load_dataset
from jaxrel.data.internal import optional_columns
from jaxrel.inference.internal import placeholder


class Data(LifetimeTable):
    """What was read, from a table or a bundled data set, and the forms in which it is reported."""

    def record(self) -> dict[str, object]:
        """What was read, for JSON."""
        return {"columns": self.columns, "rows": self.sample.rows, **totals(self.sample), "summary": self.summary}

    def table(self) -> Table:
        """Every row as it was understood."""
        labels = {} if self.groups is None else {"group": self.groups}
        labels |= {} if self.assets is None else {"asset": self.assets}
        if self.causes is not None:  # cause j has bit j, and a suspension has none
            labels["cause"] = np.array(["", *self.causes], object)[np.frexp(np.asarray(self.sample.cause_bits))[1]]
        return labels | row_columns(self.sample) | {f"at {name}": column for name, column in self.covariates.items()}


def read(config: FitConfig) -> Data:
    """The table or the bundled data set that a config names."""
    if config.data is None:
        dataset = load_dataset(str(config.dataset))
        return Data(dataset.sample, None, {}, {}, [dataset.credit, f"Read {dataset.name}: {census(dataset.sample)}."])
    starts = [placeholder(model).support()[0] for model in config.models().values()]
    source = "-" if config.data == STANDARD_INPUT else config.data
    table = read_lifetimes(
        source,
        by=config.by,
        covariates=[name for name in config.conditions() if name not in config.stepped()],
        categories=[*config.baseline, *config.labels()],
        signed=bool(starts) and all(np.less(start, 0) for start in starts),
        **config.table_options(),
    )
    table.summary[:] = [line[:1].upper() + line[1:] for line in table.summary]
    return Data(**vars(table))


def row_columns(sample: Sample) -> dict[str, np.ndarray]:
    """The columns of a sample, made without JAX, which would compile each step for this number of rows."""
    absent = {"count": 1.0, "entry": -np.inf}
    optional = {
        name: np.broadcast_to(optional_columns(sample).get(name, fill), sample.rows) for name, fill in absent.items()
    }
    return {"lower": np.asarray(sample.lower), "upper": np.asarray(sample.upper), **optional}


def row_counts(sample: Sample) -> dict[str, np.ndarray]:
    """The units, failures and suspensions on each row."""
    count, running = row_columns(sample)["count"].astype(float), np.isposinf(np.asarray(sample.upper))
    return {"units": count, "failures": count * ~running, "suspensions": count * running}


def totals(sample: Sample) -> dict[str, float]:
    """The numbers of units, failures and suspensions."""
    return {name: whole(column.sum()) for name, column in row_counts(sample).items()}


def last_ages(sample: Sample) -> np.ndarray:
    """The greatest age that each row tells of, and -inf for a row without units."""
    lower, upper, count, _ = row_columns(sample).values()
    return np.where(count > 0, np.where(np.isfinite(upper), upper, lower), -np.inf)


def whole(count: float) -> float:
    """A count as an integer, unless the rows carry fractions."""
    return int(count) if float(count).is_integer() else float(count)


def census(sample: Sample) -> str:
    """What a sample holds, in words."""
    lower, upper, count, entry = row_columns(sample).values()
    running = np.isposinf(upper)
    text = (
        f"{count.sum():,.0f} units, {count[~running].sum():,.0f} failures and {count[running].sum():,.0f} still running"
    )
    if inexact := count[~running & (lower < upper)].sum():
        text += f"; {inexact:,.0f} failures are known only to an interval"
    if late := count[np.isfinite(entry)].sum():
        text += f"; {late:,.0f} units entered late"
    return text
