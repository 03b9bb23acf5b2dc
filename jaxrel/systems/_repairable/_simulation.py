"""What has no formula in a repairable block diagram, from the simulator of named components."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution, Exponential
from jaxrel.markov import ComponentSystem, Simulated
from jaxrel.markov.internal import PathSampler, Times, UnitProcess, non_negative, without_derivatives
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    PyTree,
    each_member,
    epsilon,
    is_traced,
    lazy_filter_jit,
    text_table,
    warn_if_float32,
    whole_number,
)
from jaxrel.systems._diagrams._structure import Structure, diagram_of
from jaxrel.systems._repairable._paths import PARTS, PATHS, Blocks, LongPath

FEW_FAILURES = 10
_SETTLING_CYCLES = 5
_MOST_DRIFT = 4  # standard errors
_MOST_MISSION_EVENTS = 100_000
_BY_TIME = ("reliability", "point_unavailability", "interval_unavailability", "expected_failures")


class RepairableSimulation(eqx.Module):
    """What `RepairableSystem.simulate` found. Each measure is a `Simulated`, with a `value` and a `stderr`.

    The long run comes from 64 independent paths, each without the first fifth of its events. The MTTF is the mean
    up time of 64 more, which start again from new at each failure of the system. A measure that would rest on no
    failure is NaN.

    Attributes:
        unavailability: The long-run share of the time spent down.
        failure_frequency: In the long run.
        mean_up_time: Long-run up time per failure.
        mean_down_time: Long-run down time per failure.
        mttf: The mean time from new to the first failure.
        reliability: The chance of no failure by each of `times`.
        point_unavailability: The chance to be down at each of them.
        interval_unavailability: The expected share of the time until then spent down.
        expected_failures: Until then.
        times: The lengths of the missions.
        warm_up: The mean time that was left out of a path.
        failures: How many failures of the system the long-run measures rest on.
    """

    unavailability: Simulated
    failure_frequency: Simulated
    mean_up_time: Simulated
    mean_down_time: Simulated
    mttf: Simulated
    reliability: Simulated
    point_unavailability: Simulated
    interval_unavailability: Simulated
    expected_failures: Simulated
    times: jax.Array
    warm_up: jax.Array
    failures: jax.Array
    _checks: "_Checks" = eqx.field(repr=False)

    @property
    def message(self) -> str:
        """In words, whatever limits the estimates of one simulation. It is empty if nothing was noticed."""
        seen, notes = jax.tree.map(np.asarray, self._checks), []
        if seen.invalid:
            return "a law gave a negative time, or a number is outside its range, so every measure is NaN"
        if seen.wants_long_run and self.failures < FEW_FAILURES and not seen.stuck:
            rough = "are rough" if self.failures else f"are NaN, with a failure frequency below {3 / seen.watched:.2g}"
            notes.append(f"the long run had {_few(self.failures)}, so its simulated measures {rough}: raise events")
        if seen.wants_long_run and seen.unsettled:
            notes.append("the warm-up is too short for the slowest block, so the long run may be biased: raise events")
        if seen.first_failures < FEW_FAILURES and not np.isinf(self.mttf.value):
            rough = "rough" if seen.first_failures else f"NaN, and likely above {seen.survived / 3:.2g}"
            notes.append(f"the runs from new had {_few(seen.first_failures)}, so the MTTF is {rough}: raise events")
        if seen.cut_off:
            notes.append(f"a mission had over {_MOST_MISSION_EVENTS:,} events, so later times are NaN: shorten it")
        times, missions = np.asarray(self.times), f"fewer than {FEW_FAILURES} of {seen.missions:,} missions"
        failed, down = (times[(count < FEW_FAILURES) & (times > 0)] for count in (seen.failed, seen.down))
        rough = f"rough, or NaN where there were none (a chance below {3 / seen.missions:.2g}): raise replicates"
        if failed.size:
            notes.append(f"{missions} had failed by {failed.max():g}, so what is simulated up to then is {rough}")
        elif down.size and seen.wants_points:
            notes.append(f"{missions} were down at {down[0]:g}, so the simulated point unavailability is {rough}")
        return "; ".join(notes)

    def __str__(self) -> str:
        if is_traced(self) or self.failures.ndim:
            return repr(self)
        rows: list[tuple[str | float, ...]] = [("simulated", "value", "stderr")]
        for field in dataclasses.fields(self):
            if isinstance(measure := getattr(self, field.name), Simulated):
                places = [f"({time:g})" for time in self.times] if field.name in _BY_TIME else [""]
                pairs = zip(places, *(np.ravel(column).tolist() for column in measure), strict=True)
                rows += [(field.name + place, value, stderr) for place, value, stderr in pairs]
        return f"{text_table(rows)}\n{self.message}".rstrip()


class _Checks(NamedTuple):
    """What the message rests on."""

    invalid: jax.Array
    wants_long_run: jax.Array
    stuck: jax.Array  # whether every long path came to rest for good
    unsettled: jax.Array
    watched: jax.Array  # the time after the warm-up, in all
    first_failures: jax.Array
    survived: jax.Array  # the time of the runs from new, in all
    cut_off: jax.Array
    missions: jax.Array
    wants_points: jax.Array  # false if the point unavailability has an exact value
    failed: jax.Array  # missions, by each time
    down: jax.Array  # missions, at each time


def _few(count: jax.Array) -> str:
    return {0: "no system failure", 1: "only 1 system failure"}.get(int(count), f"only {int(count)} system failures")


def first_times(found: RepairableSimulation, count: int, *, long_run: bool) -> RepairableSimulation:
    """The simulation for a message on its first few `times` and its MTTF, and perhaps on its long run."""
    found = eqx.tree_at(lambda own: own._checks.wants_long_run, found, jnp.array(long_run))
    return jax.tree.map(lambda leaf: leaf[:count] if leaf.ndim else leaf, found)


def simulated(
    structure: Structure,
    lives: Mapping[str, Distribution],
    repairs: Mapping[str, Distribution],
    times: Times,
    *,
    crews: int | None,
    replicates: int,
    events: int,
    key: jax.Array | None,
    **rules: Any,
) -> RepairableSimulation:
    """`RepairableSystem.simulate` without its warning. The `rules` are those of a `ComponentSystem`."""
    warn_if_float32()
    names, moments = structure.components, jnp.atleast_1d(non_negative(times, "times"))
    if moments.ndim > 1:
        raise ValueError(f"times must be one time or a vector, got shape {moments.shape}")
    replicates = whole_number("replicates", replicates, least=2)
    each = whole_number("events", events, least=100 * PATHS * PARTS, most=10**11) // (PATHS * PARTS)
    crews = len(names) if crews is None else crews
    parts = ComponentSystem({name: lives[name] for name in names}, repairs, up=1, crews=crews, **rules)
    units = UnitProcess.of(parts, None, None, None)
    process, moments = without_derivatives((Blocks.from_units(units, diagram_of(structure)), moments))
    long_key, mission_key = jax.random.split(jax.random.key(0) if key is None else key)
    paths = batch(LongPath(process, long_key, jnp.int32(each)))(np.arange(2 * PATHS))
    missions = None
    if moments.size:
        ends = jnp.append(moments, moments.max())
        sampler = PathSampler(process, mission_key, moments, ends, jnp.int32(_MOST_MISSION_EVENTS))
        missions = batch(sampler)(np.arange(replicates))
    dependent = crews < len(repairs) or bool(rules["standby"]) or not rules["fails_while_down"]
    blocks = [(lives[name], repairs.get(name)) for name in names]
    return _summary(paths, missions, moments, lax.stop_gradient(blocks), dependent)


def _mean(values: jax.Array, known: jax.Array) -> Simulated:
    values = values.astype(float)
    columns = values.mean(0), values.std(0, ddof=1) / len(values) ** 0.5
    return Simulated(*(jnp.where(known, column, jnp.nan) for column in columns))


def _ratio(amounts: jax.Array, failures: jax.Array, known: jax.Array) -> Simulated:
    value = jnp.where(known & (failures.sum() > 0), amounts.sum() / failures.sum(), jnp.nan)
    return Simulated(value, _mean(amounts - value * failures, known).stderr / failures.mean())


def _pace(block: tuple[Distribution, Distribution | None]) -> jax.Array:
    """How long a block takes to forget that it was new, its mean cycle, and the share of that which it is down."""
    life, repair = block
    up, down = life.mean(), 0.0 if repair is None else repair.mean()
    memory = down if repair is not None and isinstance(life, Exponential) else up + down
    return jnp.stack([_SETTLING_CYCLES * memory, up + down, down / (up + down)])


@lazy_filter_jit
def _summary(paths: jax.Array, missions: PyTree, times: jax.Array, blocks: PyTree, dependent: bool) -> PyTree:
    valid = ~jnp.isnan(paths).any() & (missions is None or ~jnp.isnan(missions.reached).any())
    long, (survived, _, first_failures, endless, _) = paths[:PATHS], paths[PATHS:, 1:].sum(1).T
    ends_up, ends_down = long[:, -1, 3] > 0, long[:, -1, 4] > 0
    stuck = ends_up | ends_down

    def rates(parts: jax.Array) -> jax.Array:
        totals = parts.sum(1)[:, :3].T
        return jnp.where(stuck[None], jnp.stack([ends_up, ends_down, 0 * stuck]), totals / totals[:2].sum(0)[None])

    up, down, frequency = rates(long[:, 1:])
    failures, watched = jnp.where(stuck, 0, long[:, 1:, 2].sum(1)).sum(), long[:, 1:, :2].sum()
    known, warm_up = valid & ((failures > 0) | stuck.all() | (up == 0).all()), long[:, 0, :2].sum(1).mean()
    unavailability, drift = _mean(down, known), _mean(rates(long[:, 3:])[1] - rates(long[:, 1:3])[1], known)
    memory, cycle, share = each_member(_pace, blocks).T
    # A block that hardly ever failed adds nothing to the standard error, however long it would be down.
    unseen = (watched < FEW_FAILURES * cycle) & (share > unavailability.stderr)
    drifts = jnp.abs(drift.value) > _MOST_DRIFT * drift.stderr + 1000 * epsilon() * unavailability.value
    unsettled = ~stuck.all() & (drifts | (memory > warm_up).any() | unseen.any())
    mttf = _ratio(survived, first_failures, valid)

    none = jnp.zeros((2, len(times)))
    reached, failed, is_down, lost, count = jnp.full(2, jnp.inf), none, none, none, none
    if missions is not None:
        reached, failed, is_down = missions.reached, missions.failed_at[:, None] <= times[None], ~missions.up_at
        lost, count = missions.totals.down[:, :-1], missions.totals.failures[:, :-1]
    covered = valid & (times < reached.min())
    some, some_down = (covered & (flags.any(0) | (times == 0)) for flags in (failed, is_down))
    return RepairableSimulation(
        unavailability=unavailability,
        failure_frequency=_mean(frequency, known),
        mean_up_time=_ratio(up, frequency, known),
        mean_down_time=_ratio(down, frequency, known),
        mttf=Simulated(jnp.where(valid & endless.any(), jnp.inf, mttf.value), mttf.stderr),
        reliability=_mean(failed == 0, some),
        point_unavailability=_mean(is_down, some_down),
        interval_unavailability=_mean(lost / jnp.where(times > 0, times, 1.0)[None], some),
        expected_failures=_mean(count, some),
        times=times,
        warm_up=warm_up,
        failures=failures.astype(int),
        _checks=_Checks(
            invalid=~valid,
            wants_long_run=jnp.array(True),
            stuck=(stuck | (up == 0)).all(),
            unsettled=unsettled,
            watched=watched,
            first_failures=first_failures.sum(),
            survived=survived.sum(),
            cut_off=~covered.all(),
            missions=jnp.array(len(reached)),
            wants_points=jnp.array(dependent),
            failed=failed.sum(0),
            down=is_down.sum(0),
        ),
    )
