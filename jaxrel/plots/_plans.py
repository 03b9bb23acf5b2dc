"""The operating characteristic of acceptance plans, and the cost curve of a maintenance policy."""

import itertools

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import as_numpy_float, lazy_jit
from jaxrel.planning import AcceptancePlan, Policy, PolicyStatus
from jaxrel.planning.internal import ages_to_draw
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, caption, plain_log_labels, with_unit
from jaxrel.plots._text import literal, plain_text

_MOST_PLANS = 12


@plain_text()
def acceptance_plot(
    plan: AcceptancePlan, law: Distribution, *, ratios: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """The chance to accept a lot whose lives are a ratio times those of `law`, with a curve for each plan of a table.

    By default the ratios include 1, and take every curve from 1% to 99%. Infeasible plans are left out.

    Args:
        plan: One plan, or a table of at most 12.
        law: The life that the plan specifies.
        ratios: The true life over the specified life, at which to draw.
    """
    if not isinstance(plan, AcceptancePlan):
        raise TypeError(f"expected an AcceptancePlan, not {plan!r}")
    rows = np.stack(np.broadcast_arrays(plan.units, plan.failures, plan.time), axis=-1).reshape(-1, 3)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if not 0 < len(rows) <= _MOST_PLANS:
        raise ValueError(f"one plot holds 1 to {_MOST_PLANS} feasible plans, not {len(rows)}")
    plans = AcceptancePlan(*rows.T[..., None])
    if ratios is None:
        # Traced, a chance that the law cannot reach is a silent NaN.
        ends = np.append(lazy_jit(lambda risk: plans.least_ratio(law, producer_risk=risk))(np.array([0.99, 0.01])), 1.0)
        ends = ends[ends > 0]
        grid = np.geomspace(ends.min() / 1.1, ends.max() * 1.1, 200)
    else:
        grid = np.sort(np.asarray(ratios, float).ravel())
    curves, ax = np.asarray(plans.acceptance(law, grid)), axes_or_new(ax)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(DASHES))
    for (n, failures, time), curve, (colour, dashes) in zip(rows, curves, styles, strict=False):
        ax.plot(grid, curve, color=colour, linestyle=dashes, label=f"n = {n:.0f}, c = {failures:.0f}, t = {time:g}")
    ax.set(xscale="log", ylim=(0, 1.02), xlabel="True life / specified life", ylabel="Probability of acceptance")
    plain_log_labels(ax)
    ax.legend(frameon=False, loc="best")
    return ax


@plain_text()
def cost_plot(
    policy: Policy,
    *,
    ages: ArrayLike | None = None,
    unit: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The cost per unit time against the planned age, with the optimum and the cost of running to failure.

    By default the ages run to four times the optimum, or to four typical lives where running to failure is best.
    `unit` is that of time, for the axes.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, not {policy!r}")
    if policy.status.ndim:
        raise ValueError("one plot holds one policy, not a batch")
    if policy.status > PolicyStatus.RUN_TO_FAILURE:
        raise ValueError(f"there is no cost curve: {policy.message}")
    age, least, never = float(policy.replace_at), float(policy.cost), float(policy.run_to_failure_cost)
    grid = ages_to_draw(policy)
    stepped = grid.dtype.kind == "i"
    grid = grid if ages is None else np.sort(as_numpy_float(ages).ravel())
    costs, ax = np.asarray(policy.cost_at(grid)), axes_or_new(ax)
    if not np.isfinite(costs).any():
        raise ValueError("the cost is not finite at any of these ages")
    ax.plot(grid, costs, marker="." if stepped else None, color=COLOURS[0], label="Planned replacement")
    if never < np.inf:
        label = f"Running to failure{' is best' if policy.run_to_failure else ''}: {never:.4g}"
        ax.axhline(never, color=COLOURS[1], linestyle="dashed", label=label)
    if age < np.inf:
        ax.plot(age, least, "o", color="black", label=f"Optimum: {least:.4g} at {age:.4g}")
    if stepped:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:  # the curve is unbounded near 0, so the height follows its middle
        top = 1.6 * max(np.median(costs[np.isfinite(costs)]), least)
        ax.set(xlim=(0, None), ylim=(0, max(top, 1.15 * never) if never < 3 * top else top))
    label = "Level or shock at planned replacement" if stepped else with_unit("Age at planned replacement", unit)
    ax.set(xlabel=label, ylabel=f"Cost per {literal(unit.removesuffix('s'), 24, 1) if unit else 'unit time'}")
    caption(ax, title)
    ax.legend(frameon=False, loc="best")
    return ax
