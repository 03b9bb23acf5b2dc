"""The cost curve of a maintenance policy."""

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxrel.numerics.internal import as_numpy_float
from jaxrel.planning import Policy, PolicyStatus
from jaxrel.planning.internal import StepCurve
from jaxrel.plots._style import COLOURS, axes_or_new
from jaxrel.plots._text import plain_text


@plain_text()
def cost_plot(policy: Policy, *, ages: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The cost per unit time against the planned age, with the optimum and the cost of running to failure.

    By default the ages run to four times the optimum, or to four typical lives where running to failure is best.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, not {policy!r}")
    if policy.status.ndim:
        raise ValueError("one plot holds one policy, not a batch")
    if policy.status > PolicyStatus.RUN_TO_FAILURE:
        raise ValueError(f"there is no cost curve: {policy.message}")
    age, least, never = float(policy.replace_at), float(policy.cost), float(policy.run_to_failure_cost)
    stepped = isinstance(policy._curve, StepCurve)
    if ages is None and isinstance(policy._curve, StepCurve):
        grid = np.arange(1.0, len(policy._curve.costs) + 1)
    elif ages is None:
        centre = age if 0 < age < np.inf else float(getattr(policy._curve, "typical", 1.0))
        grid = centre * np.arange(1, 401) / 100
    else:
        grid = np.sort(as_numpy_float(ages).ravel())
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
    ax.set(xlabel=f"{'Level or shock' if stepped else 'Age'} at planned replacement", ylabel="Cost per unit time")
    ax.legend(frameon=False, loc="best")
    return ax
