"""The schemes that simulate repairable units."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.distributions.internal import open_uniform
from jaxrel.numerics.internal import as_float, is_traced, lazy_filter_jit, whole_number
from jaxrel.regression._recurrent._histories import EventHistories
from jaxrel.regression._recurrent._imperfect import ImperfectRepair, mean_events
from jaxrel.regression._recurrent._processes import PoissonProcess

_Triple = tuple[jax.Array, jax.Array, jax.Array]
Process = PoissonProcess | ImperfectRepair

_MOST_EVENTS = 10**8


class TimeTerminated(Scheme):
    """A test that observes each unit over the ages (`entry`, `time`], to simulate any process of repair.

    Args:
        units: Their number.
        time: The age at which observation ends: one number, or one for each unit.
        entry: The age at which it begins, in the same form. `ImperfectRepair` needs 0.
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
                raise ValueError(f"observation needs 0 <= entry < time < inf, not entry {entry} and time {end}")

    def sample(self, key: jax.Array, law: Process) -> EventHistories:
        _require_process(self, law)
        if isinstance(law, PoissonProcess):
            histories = _within_ages(self, key, law, self.max_events or self._ample(law))
        elif is_traced(self.entry) or not np.any(np.asarray(self.entry)):
            histories = _life_by_life(self, key, law, self.max_events or self._ample(law))
        else:
            raise ValueError("ImperfectRepair needs each unit's repairs from new, so it cannot be given an entry")
        if not is_traced(histories) and np.isnan(histories.time).any():
            raise ValueError(f"this run has more than {self.max_events} events: max_events={self._ample(law)} is ample")
        return histories

    def _ample(self, process: Process) -> int:
        if is_traced(self, process):
            raise ValueError(
                "TimeTerminated needs max_events=, the room for all units' events, where the process is traced: "
                "m + 8 sqrt(m) + 20 is ample if m are expected"
            )
        with jax.ensure_compile_time_eval():
            if isinstance(process, PoissonProcess):
                means = np.asarray(process.expected_events(self.time, since=self.entry))
            else:  # its counts may vary more than Poisson's
                means = 2 * np.nan_to_num(np.asarray(mean_events(process, self.time.ravel(), 64)), nan=np.inf)
            mean = float(np.broadcast_to(means, self.units).sum())
        if not mean < _MOST_EVENTS:
            raise ValueError(f"{mean:.3g} events are expected, too many to simulate: check the unit of time")
        return math.ceil(mean + 8 * math.sqrt(mean) + 20)


class FailureTerminated(Scheme):
    """Observe each of `units` new units until it has had `events` events.

    If the rate dies away before then, the run raises an error, or if traced has infinite times and no estimate.
    """

    units: int = size("units")
    events: int = size("events")

    def sample(self, key: jax.Array, law: Process) -> EventHistories:
        _require_process(self, law)
        if isinstance(law, PoissonProcess):
            time = law.age_at(_arrivals(key, (self.units, self.events)))
        else:
            time = _first_failures(law, key, self.units, self.events)
        if not is_traced(time) and not np.isfinite(time).all():
            raise ValueError(f"the rate dies away, and a unit never has {self.events} events: use TimeTerminated")
        ones, unit = jnp.ones(self.units), jnp.repeat(jnp.arange(self.units), self.events)
        return EventHistories(time.ravel(), jnp.ones(time.size), unit, 0 * ones, time[:, -1], ones > 0, ones)


@lazy_filter_jit
def _within_ages(test: TimeTerminated, key: jax.Array, process: PoissonProcess, max_events: int) -> EventHistories:
    """One process of rate 1 runs through the units' expected numbers of events, laid end to end."""
    ones = jnp.ones(test.units)
    entry, end = test.entry * ones, test.time * ones
    means = process.expected_events(end, since=entry)
    bounds = jnp.concatenate([jnp.zeros(1), jnp.cumsum(means)])
    arrivals = _arrivals(key, (max_events + 1,))
    fits, arrivals = arrivals[-1] > bounds[-1], arrivals[:-1]
    seen = arrivals <= bounds[-1]
    unit = jnp.where(seen, jnp.searchsorted(bounds, arrivals).astype(int) - 1, 0)
    time = process.age_at(jnp.where(seen, arrivals - bounds[unit], means[0] / 2), since=entry[unit])
    time = jnp.where(fits, jnp.minimum(time, end[unit]), jnp.nan)
    return EventHistories(time, as_float(seen | ~fits), unit, entry, end, ones == 0, ones)


@lazy_filter_jit
def _life_by_life(test: TimeTerminated, key: jax.Array, process: ImperfectRepair, max_events: int) -> EventHistories:
    """Each draw is one life, which fails or else ends its unit's observation, so that the next unit begins."""
    ones = jnp.ones(test.units)
    entry, end = test.entry * ones, test.time * ones

    def live(state: _Triple, draw: jax.Array) -> tuple[_Triple, _Triple]:
        turn, age, virtual = state
        unit, run = jnp.minimum(turn, test.units - 1), process._run_until(virtual, draw)
        failed = (turn < test.units) & ~(age + run > end[unit])
        after = jnp.where(failed, age + run, 0.0), jnp.where(failed, process._repaired(virtual, run), 0.0)
        return (turn + ~failed, *after), (jnp.minimum(age + run, end[unit]), failed, unit)

    new, draws = (jnp.zeros((), int), jnp.zeros(()), jnp.zeros(())), open_uniform(key, (max_events + test.units,))
    (done, _, _), (time, failed, unit) = jax.lax.scan(live, new, -jnp.log(draws))
    time = jnp.where(done >= test.units, time, jnp.nan)
    return EventHistories(time, as_float(failed), unit, entry, end, ones == 0, ones)


@lazy_filter_jit
def _first_failures(process: ImperfectRepair, key: jax.Array, units: int, events: int) -> jax.Array:
    def live(virtual: jax.Array, draws: jax.Array) -> tuple[jax.Array, jax.Array]:
        run = process._run_until(virtual, draws)
        return process._repaired(virtual, run), run

    return jnp.cumsum(jax.lax.scan(live, jnp.zeros(units), -jnp.log(open_uniform(key, (events, units))))[1].T, axis=1)


def _arrivals(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jnp.cumsum(-jnp.log(open_uniform(key, shape)), axis=-1)


def _require_process(scheme: Scheme, process: object) -> None:
    if not isinstance(process, Process):
        raise TypeError(
            f"{type(scheme).__name__} simulates a process, such as PowerLawProcess(0.6, 10.0) or MinimalRepair(law), "
            f"not {process!r}"
        )
