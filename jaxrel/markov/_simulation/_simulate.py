"""`simulate`: independent paths of any state model, run in a batch."""

import dataclasses
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._components._composite import Composite
from jaxrel.markov._components._named import ComponentSystem
from jaxrel.markov._inputs import StateRewards, Times, TransitionRewards, nan_unless, non_negative, scalars
from jaxrel.markov._model import StateModel
from jaxrel.markov._renewal._regenerative import Regenerative, state_clocks
from jaxrel.markov._simulation._path import PathSampler, Process, without_derivatives
from jaxrel.markov._simulation._result import Simulation, summarise
from jaxrel.markov._simulation._states import Graph, Race, RegenerativeProcess, VaryingProcess
from jaxrel.markov._simulation._units import UnitProcess
from jaxrel.markov._structure import States
from jaxrel.markov._varying._chain import TimeVaryingChain
from jaxrel.numerics import AccuracyWarning, batch
from jaxrel.numerics.internal import Array, is_traced, refuse_dates, warn_if_float32, whole_number

_WARM_UP_SHARE = 0.2
Scalar = float | np.floating | np.integer | Array


def simulate(
    model: StateModel | Composite | ComponentSystem,
    *,
    key: jax.Array,
    horizon: Scalar,
    replicates: int = 10_000,
    times: Times = (),
    warm_up: Scalar | None = None,
    busy: States | None = None,
    states: StateRewards | None = None,
    transitions: TransitionRewards | None = None,
    max_events: int = 100_000,
    rate_bound: Scalar | None = None,
) -> Simulation:
    """Estimate the measures of `model` from independent paths. Each is a mean over paths, with the error s / sqrt(n).

    It works under `jit` and `vmap`, and raises NotImplementedError if differentiated. Path i uses `fold_in(key, i)`.

    Args:
        model: A state model, a Composite of chains, or a ComponentSystem. One of your own needs `draw_delays`.
        key: The random key.
        horizon: The length of a path. With inf, a path ends once it has failed and passed `times`, which gives the
            MTTF, and no averages over time.
        replicates: The number of paths.
        times: When to report availability and reliability, at most `horizon`.
        warm_up: Long-run measures leave out the time before this. By default a fifth of the horizon.
        busy: The states of a state model in which a crew works.
        states: Rewards per unit time, as in `StateModel.reward`. For a ComponentSystem the keys are "up", "down" and
            "busy", the last for each crew at work.
        transitions: Rewards per transition, as in `StateModel.reward`. For a ComponentSystem the keys are
            "system_failure", and "failure" and "repair" of a component.
        max_events: The most events in a path. Reaching it warns, and makes NaN of what needs the rest of that path.
        rate_bound: For a time-varying chain, a number that the total rate out of a state never exceeds in
            [0, horizon]. Candidate events come at this rate. One that finds it exceeded makes every measure NaN, so a
            hazard that is infinite at 0 cannot be simulated.
    """
    warn_if_float32()
    replicates = whole_number("replicates", replicates, least=2)
    limit = jnp.asarray(whole_number("max_events", max_events, most=2**31 - 1), jnp.int32)
    checked = non_negative(times, "times")
    moments = _moments(horizon, warm_up, checked)
    if rate_bound is not None and not isinstance(model, TimeVaryingChain):
        raise ValueError("rate_bound is only for a TimeVaryingChain")
    model = model.to_chain() if isinstance(model, Composite) else model
    if isinstance(model, ComponentSystem):
        process: Process = UnitProcess.of(model, busy, states, transitions)
    elif not isinstance(model, StateModel):
        raise TypeError(f"simulate takes a state model, a Composite or a ComponentSystem, got {type(model).__name__}")
    elif isinstance(model, TimeVaryingChain):
        bound = _bound(rate_bound, horizon)
        process = VaryingProcess(Graph.of(model, busy, states, transitions), model._rates, bound, moments[-1])
    elif isinstance(model, Regenerative):
        clocks = jnp.asarray(np.array(model.transition_clocks)), jnp.asarray(state_clocks(model))
        process = RegenerativeProcess(Graph.of(model, busy, states, transitions), model.rates, model.laws, *clocks)
    else:
        process = Race(Graph.of(model, busy, states, transitions), model)
    process, moments, checked = without_derivatives((process, moments, checked))
    sampler = PathSampler(process, key, jnp.asarray(checked), moments, limit)
    result = summarise(batch(sampler)(np.arange(replicates)), sampler.times, moments)
    if busy is None and not isinstance(model, ComponentSystem):
        result = dataclasses.replace(result, busy_fraction=None)
    if states is None and transitions is None:
        result = dataclasses.replace(result, reward=None, accumulated_reward=None)
    if not is_traced(result) and (result.cut_off or result.invalid):
        warnings.warn(result.message, AccuracyWarning, stacklevel=2)
    return result


def _moments(horizon: Scalar, warm_up: Scalar | None, times: Array) -> jax.Array:
    """The end of the warm-up, the middle of what follows, and the horizon."""
    if np.ndim(horizon):
        raise ValueError("horizon must be one number; for many values use jaxrel.batch or jax.vmap")
    if warm_up is not None:
        scalars([warm_up], lambda _: "warm_up")
    if not is_traced(horizon):
        refuse_dates(horizon, "horizon")
        if not float(horizon) > 0:
            raise ValueError(f"horizon must be > 0, got {horizon}")
        if warm_up is not None and not is_traced(warm_up) and float(warm_up) >= float(horizon):
            raise ValueError(f"warm_up must be less than the horizon {horizon}, got {warm_up}")
        if not is_traced(times) and (latest := np.max(times, initial=0)) > float(horizon):
            raise ValueError(f"times must be at most the horizon {horizon}, got {latest}")
    start = _WARM_UP_SHARE * horizon if warm_up is None else warm_up
    allowed = (start >= 0) & (horizon > 0) & ((start < horizon) | (horizon == math.inf))
    return jnp.array([start, (start + horizon) / 2, horizon], float) * nan_unless(allowed)


def _bound(rate_bound: Scalar | None, horizon: Scalar) -> jax.Array:
    if rate_bound is None:
        raise ValueError("a TimeVaryingChain needs rate_bound=, the most that the total rate out of a state can be")
    if not is_traced(horizon) and horizon == math.inf:
        raise ValueError("a TimeVaryingChain needs a finite horizon")
    bound = scalars([rate_bound], lambda _: "rate_bound")[0]
    if not is_traced(rate_bound) and rate_bound == 0:
        raise ValueError("rate_bound must be > 0, got 0")
    return bound * nan_unless(bound > 0)
