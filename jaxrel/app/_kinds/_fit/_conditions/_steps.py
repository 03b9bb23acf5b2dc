"""A step-stress test: the stresses change at set times, and each step ages a unit at the rate of its own."""

import dataclasses

import jax
import numpy as np

from jaxrel.app._errors import InputError, counted, unknown
from jaxrel.app._kinds._fit._conditions._regression import Conditional
from jaxrel.app._kinds._fit._conditions._schema import FROM
from jaxrel.app._kinds._fit._data import Data, last_ages, row_columns
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.data import Sample
from jaxrel.inference import FitResult
from jaxrel.regression import LifeStress, StepStress, StepStressSample


class Stepped(Conditional):
    """`Conditional`, whose settings are those that units met in any step."""

    life_stress: type[LifeStress] = StepStress

    def __init__(self, config: FitConfig, data: Data) -> None:
        levels, starts = _by_row_and_step(config, data)
        _, upper, count, _ = row_columns(data.sample).values()
        met = (starts < last_ages(data.sample)[:, None]) | (starts == 0)
        rows, steps = np.nonzero(met)
        failed = (upper < np.inf)[rows] & (steps == met.sum(axis=1)[rows] - 1)
        stays = dataclasses.replace(  # a row for each step of each row: only its counts and its levels are read
            data,
            sample=Sample.from_times(np.ones(len(rows)), failed, count=count[rows]),
            covariates={name: column[rows, steps] for name, column in levels.items()},
            columns={f"covariates.{name}": name for name in config.stepped()} | data.columns,
        )
        super().__init__(config.model_copy(update={"cluster": None}), stays)
        self.config, self.data, self.kind, self.form = config, data, "step-stress", " (step-stress model)"
        self.take_clusters()
        terms = self._terms([levels[condition.name] for condition in self.conditions])
        self.observations = StepStressSample(data.sample, *jax.device_put((terms, starts[:, 1:])))  # type: ignore[assignment]
        schedules = counted(len(config.schedules()), "schedule")
        self.summary.append(f"Times run from the start of the test, on {schedules} of up to {starts.shape[1]} steps")

    def remarks(self, best: FitResult) -> list[str]:
        return [
            *super().remarks(best),
            "Each step is taken to age a unit at the rate of its stress: cumulative exposure.",
        ]

    def reach(self, best: FitResult) -> tuple[float, str]:
        if not (self.use and self.config.quantities.reliability):
            return np.inf, ""
        last = last_ages(self.equivalent(best)[0]).max()
        return last, f"the equivalent of {last:.6g} in use"


def _by_row_and_step(config: FitConfig, data: Data) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The level of each condition, and the start of each step. A step that a schedule lacks starts at inf."""
    schedules, rows = config.schedules(), data.sample.rows
    on = np.zeros(rows, int)
    if config.schedule is not None:
        labels, on = np.unique(data.covariates[config.schedule].astype(str), return_inverse=True)
        for label in (label for label in labels.tolist() if label not in schedules):
            raise InputError(f"steps: in column {config.schedule!r}, {unknown('schedule', label, map(str, schedules))}")
        schedules = {label: schedules[label] for label in labels.tolist()}
    most = max(map(len, schedules.values()))
    filled = [steps + [steps[-1] | {FROM: np.inf}] * (most - len(steps)) for steps in schedules.values()]
    given = {
        key: np.array([[step[key] for step in steps] for steps in filled])[on] for key in (FROM, *config.stepped())
    }
    constant = (name for name in config.conditions() if name not in given)
    return {name: np.repeat(data.covariates[name][:, None], most, 1) for name in constant} | {
        name: given[name] for name in config.stepped()
    }, given[FROM]
