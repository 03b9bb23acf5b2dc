"""Schemes that simulate the histories of a Poisson process."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.distributions.internal import open_uniform
from jaxrel.numerics.internal import as_float, is_traced, whole_number
from jaxrel.regression._recurrent._histories import EventHistories
from jaxrel.regression._recurrent._processes import PoissonProcess

_MOST_EVENTS = 10**8


class TimeTerminated(Scheme):
    """A test that watches each unit over the ages (`entry`, `time`], to simulate a `PoissonProcess`.

    Args:
        units: Their number.
        time: The age at which the watch ends: one number, or one for each unit.
        entry: The age at which it begins, in the same form.
        max_events: The room for the events of all units together, which does not change those drawn. Where the process
            is traced, as in studies and bootstraps, it must be given: m + 8 sqrt(m) + 20 is ample for a mean of m. A
            run that needs more raises an error, or if traced has NaN times, so that its fit is `INVALID_DATA`.
    """

    units: int = size("units")
    time: jax.Array = design_value()
    entry: jax.Array = eqx.field(converter=as_float, default=0.0, kw_only=True)
    max_events: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.max_events is not None:
            whole_number("max_events", self.max_events)
        for name, ages in (("time", self.time), ("entry", self.entry)):
            if ages.shape not in ((), (self.units,)):
                raise ValueError(f"{name} must be one age, or one for each of the {self.units} units, not {ages.shape}")
        if not is_traced(self):
            entry, end = np.asarray(self.entry), np.asarray(self.time)
            if not np.all((entry >= 0) & (entry < end) & (end < np.inf)):
                raise ValueError(f"a watch needs 0 <= entry < time < inf, not entry {entry} and time {end}")

    def sample(self, key: jax.Array, law: PoissonProcess) -> EventHistories:  # type: ignore[override]
        _require_process(self, law)
        histories = _within_ages(self, key, law, self.max_events or self._ample(law))
        if not is_traced(histories) and np.isnan(histories.time).any():
            raise ValueError(f"this run has more than {self.max_events} events: max_events={self._ample(law)} is ample")
        return histories

    def _ample(self, process: PoissonProcess) -> int:
        if is_traced(self, process):
            raise ValueError(
                "TimeTerminated needs max_events=, the room for all units' events, where the process is traced: "
                "m + 8 sqrt(m) + 20 is ample if m are expected"
            )
        with jax.ensure_compile_time_eval():
            mean = float(np.broadcast_to(process.expected_events(self.time, since=self.entry), self.units).sum())
        if not mean < _MOST_EVENTS:
            raise ValueError(f"{mean:.3g} events are expected, too many to simulate: check the unit of time")
        return math.ceil(mean + 8 * math.sqrt(mean) + 20)


class FailureTerminated(Scheme):
    """Watch each of `units` new units until it has had `events` events.

    If the rate dies away before then, the run raises an error, or if traced has infinite times and no estimate.
    """

    units: int = size("units")
    events: int = size("events")

    def sample(self, key: jax.Array, law: PoissonProcess) -> EventHistories:  # type: ignore[override]
        _require_process(self, law)
        time = law.age_at(_arrivals(key, (self.units, self.events)))
        if not is_traced(time) and not np.isfinite(time).all():
            raise ValueError(f"the rate dies away, and a unit never has {self.events} events: use TimeTerminated")
        ones, unit = jnp.ones(self.units), jnp.repeat(jnp.arange(self.units), self.events)
        return EventHistories(time.ravel(), jnp.ones(time.size), unit, 0 * ones, time[:, -1], ones > 0, ones)


@eqx.filter_jit
def _within_ages(watch: TimeTerminated, key: jax.Array, process: PoissonProcess, max_events: int) -> EventHistories:
    """One process of rate 1 runs through the units' expected numbers of events, laid end to end."""
    ones = jnp.ones(watch.units)
    entry, end = watch.entry * ones, watch.time * ones
    means = process.expected_events(end, since=entry)
    bounds = jnp.concatenate([jnp.zeros(1), jnp.cumsum(means)])
    arrivals = _arrivals(key, (max_events + 1,))
    fits, arrivals = arrivals[-1] > bounds[-1], arrivals[:-1]
    seen = arrivals <= bounds[-1]
    unit = jnp.where(seen, jnp.searchsorted(bounds, arrivals).astype(int) - 1, 0)
    time = process.age_at(jnp.where(seen, arrivals - bounds[unit], means[0] / 2), since=entry[unit])
    time = jnp.where(fits, jnp.minimum(time, end[unit]), jnp.nan)
    return EventHistories(time, as_float(seen | ~fits), unit, entry, end, ones == 0, ones)


def _arrivals(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jnp.cumsum(-jnp.log(open_uniform(key, shape)), axis=-1)


def _require_process(scheme: Scheme, process: object) -> None:
    if not isinstance(process, PoissonProcess):
        raise TypeError(
            f"{type(scheme).__name__} simulates a process, such as PowerLawProcess(0.6, 10.0) or MinimalRepair(law), "
            f"not {process!r}"
        )
