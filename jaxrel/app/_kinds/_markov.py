"""The `markov` kind: measures of a chain, at one setting of its parameters and over a grid of them."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._markov_schema import MarkovConfig
from jaxrel.app._output import Findings, Progress, Table, display
from jaxrel.numerics import batch

_CURVES = ("point_availability", "point_unavailability", "reliability", "unreliability")
_DRAWN_POINTS = 61


def run(config: MarkovConfig, progress: Progress) -> Findings:
    """Solve the chain. The stated parameters ride as the first member of the sweep, so one compilation serves."""
    settings = config.settings()
    horizon = config.horizon or max(config.times, default=0.0)
    drawn = np.linspace(0, horizon, _DRAWN_POINTS if horizon else 0)
    notes = config.describe()

    def solve(row: jax.Array) -> dict[str, Any]:
        return _measures(config, config.resolve(dict(zip(config.sweep, row, strict=True)), jnp), drawn)

    try:
        if config.sweep:
            solved = batch(solve, progress=progress("Settings"))(settings)
        else:
            solved = jax.jit(jax.vmap(solve))(settings)
    except ValueError as error:
        raise InputError(str(error)) from None
    solved = jax.tree.map(np.asarray, solved)
    stated = jax.tree.map(lambda array: array[0], solved)

    names = ["availability", "unavailability", "mttf", *(f"reward.{name}" for name in config.rewards)]
    curves = [*_CURVES, *(f"accumulated_reward.{name}" for name in config.rewards)]
    values = {name: stated[name] for name in names} | {"times": config.times}
    values |= {name: stated.get(name, []) for name in curves}
    tables: dict[str, Table] = {"measures": {"measure": names, "value": [stated[name] for name in names]}}
    if config.times:
        tables["at_times"] = {"time": config.times} | {name: stated[name] for name in curves}
    headline = ["measures", *(["at_times"] if 0 < len(config.times) <= 12 else [])]

    figures = {}
    if horizon:
        figures["curves"] = _curves_figure(drawn, solved["drawn"])
    if config.sweep:
        swept = dict(zip(config.sweep, settings[1:].T, strict=True))
        values |= {f"sweep.parameters.{name}": column for name, column in swept.items()}
        values |= {f"sweep.{name}": solved[name][1:] for name in (*names, *curves) if name in solved}
        tables["sweep"] = (
            {f"parameters.{name}": column for name, column in swept.items()}
            | {name: solved[name][1:] for name in names}
            | {f"{name}({t!r})": solved[name][1:, i] for name in curves for i, t in enumerate(config.times)}
        )
        tables["measures"] = {
            **tables["measures"],
            "least in sweep": [solved[name][1:].min() for name in names],
            "greatest in sweep": [solved[name][1:].max() for name in names],
        }
        grid = ", ".join(f"{name} from {display(min(v))} to {display(max(v))}" for name, v in config.sweep.items())
        notes.append(f"Swept {len(settings) - 1:,} settings: {grid}.")
        if len(config.sweep) <= 2:
            figures["sweep"] = _sweep_figure(config.sweep, {name: solved[name][1:] for name in names[1:3]})
    return Findings(values=values, tables=tables, figures=figures, notes=notes, headline=headline)


def _measures(config: MarkovConfig, parameters: Mapping[str, Any], drawn: np.ndarray) -> dict[str, Any]:
    chain = config.chain(parameters)
    times = np.array(config.times)
    found = {"availability": chain.availability(), "unavailability": chain.unavailability(), "mttf": chain.mttf()}
    if times.size:
        measures = (chain.availability, chain.unavailability, chain.reliability, chain.unreliability)
        found |= {name: measure(times) for name, measure in zip(_CURVES, measures, strict=True)}
    for name, reward in config.rewards.items():
        earnings = reward.earnings(parameters)
        found[f"reward.{name}"] = chain.reward(**earnings)
        if times.size:
            found[f"accumulated_reward.{name}"] = chain.accumulated_reward(times, **earnings)
    if drawn.size:
        found["drawn"] = jnp.stack([chain.availability(drawn), chain.reliability(drawn)])
    return found


def _curves_figure(times: np.ndarray, curves: np.ndarray) -> Any:
    from jaxrel import plots

    drawing, axes = plots.figure(1, 2)
    for index, (ax, name) in enumerate(zip(axes, ("Availability A(t)", "Reliability R(t)"), strict=True)):
        if len(curves) > 1:
            plots.spread_plot(times, curves[1:, index], ax=ax)
        ax.plot(times, curves[0, index], color="black", label="stated parameters")
        ax.set(xlabel="Time", ylabel=name, xlim=(0, times[-1]))
        ax.ticklabel_format(axis="y", useOffset=False)
    if len(curves) > 1:
        drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return drawing


def _sweep_figure(grids: Mapping[str, list[float]], measures: Mapping[str, np.ndarray]) -> Any:
    from jaxrel import plots

    drawing, axes = plots.figure(1, 2)
    shape = [len(grid) for grid in grids.values()]
    for ax, label, values in zip(axes, ("Long-run unavailability", "MTTF"), measures.values(), strict=True):
        plots.sweep_plot(grids, values.reshape(shape), label=label, ax=ax)
    return drawing


KIND = Kind(MarkovConfig, run)
