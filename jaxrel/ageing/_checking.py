"""`check_order` and `check_ageing`: options, refusals, and the one compilation of each check."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.ageing._check import Check, tolerance_or_default, verdict
from jaxrel.ageing._classes import CLASSES
from jaxrel.ageing._grid import Grid, tiny
from jaxrel.ageing._orders import ORDERS, Rule, never_fails
from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._base import atoms_of, check_is_law
from jaxrel.numerics._parameters import parameters_of, suggest
from jaxrel.numerics._precision import as_float, is_traced, warn_if_float32

_NEEDS = {
    "nonnegative": "laws without negative values",
    "mortal": "laws without a cured share",
    "continuous": "laws without point masses",
    "light": "a moment generating function, which a tail heavier than exponential does not have",
}
_SHORT_NAMES = {
    "st": "usual",
    "hr": "hazard_rate",
    "rh": "reversed_hazard",
    "lr": "likelihood_ratio",
    "mrl": "mean_residual_life",
    "mit": "mean_inactivity_time",
    "icx": "increasing_convex",
    "icv": "increasing_concave",
    "ss": "star_shaped",
    "lt": "laplace",
    "mgf": "moment_generating",
    "disp": "dispersive",
}


def check_order(
    x: Distribution,
    y: Distribution,
    order: str = "usual",
    *,
    points: ArrayLike | None = None,
    depth: float | None = None,
    tolerance: float | None = None,
) -> Check:
    """Check on a grid that `x` is smaller than `y` in a stochastic order. A pass is evidence, not proof.

    The usual order is S_x <= S_y. docs/ageing.md defines the others. Values are compared as logarithms, so the
    violation is the log of a ratio. A law that the order is not defined for raises, or under `jit` is undecided.

    Args:
        x: The law claimed to be the smaller.
        y: The law claimed to be the larger.
        order: `"usual"`, `"hazard_rate"`, `"reversed_hazard"`, `"likelihood_ratio"`, `"mean_residual_life"`,
            `"mean_inactivity_time"`, `"increasing_convex"`, `"increasing_concave"`, `"star_shaped"`, `"laplace"`,
            `"moment_generating"`, `"lorenz"`, `"dispersive"`, `"star"`, `"convex_transform"`, `"ageing_faster"`,
            `"ageing_faster_on_average"` or `"gini_ageing"`, or a customary short name such as `"hr"`.
        points: A grid of your own: times, or the probabilities or rates that the order is defined on.
        depth: The tail probability that the default grid reaches at both ends of both laws. In float64 it is 1e-100,
            or 1e-30 for an order that integrates.
        tolerance: The gap between logarithms that counts as none, 1.5e-8 in float64. In a tail of probability p it is
            multiplied by |log p|.

    >>> from jaxrel import Weibull
    >>> bool(check_order(Weibull(2.0, 1.0), Weibull(2.0, 3.0), "hazard_rate"))
    True
    """
    return _check("order", ORDERS, _SHORT_NAMES.get(order, order), (x, y), points, depth, tolerance)


def check_ageing(
    law: Distribution,
    kind: str,
    *,
    points: ArrayLike | None = None,
    depth: float | None = None,
    tolerance: float | None = None,
) -> Check:
    """Check on a grid that a law belongs to an ageing class. A pass is evidence, not proof.

    `kind` is `"IFR"` (the hazard increases), `"IFRA"`, `"NBU"`, `"DMRL"`, `"NBUE"`, `"HNBUE"`, `"NBU2"`, `"NBUC"`,
    `"NBUS"`, `"NBUL"` or `"NBUMG"`, one of their duals (`"DFR"`, `"DFRA"`, `"NWU"`, `"IMRL"` and so on), or `"DRHR"`.
    docs/ageing.md defines them. `points` are ages, and the other options are those of `check_order`.

    >>> from jaxrel import Weibull
    >>> bool(check_ageing(Weibull(0.8, 100.0), "IFR"))
    False
    """
    return _check("ageing class", CLASSES, str(kind).upper(), (law,), points, depth, tolerance)


def _check(
    noun: str,
    rules: Mapping[str, Rule],
    name: str,
    laws: tuple[Distribution, ...],
    points: ArrayLike | None,
    depth: float | None,
    tolerance: float | None,
) -> Check:
    if name not in rules:
        raise ValueError(f"there is no {noun} {name!r}: {suggest(name, rules)}")
    rule = rules[name]
    for law in laws:
        check_is_law(f"the {noun} {name}", law)
    warn_if_float32()
    if depth is None:
        depth = 10.0 ** ((-30 if rule.integrates else -100) if tiny() < 1e-100 else (-4 if rule.integrates else -10))
    if not tiny() <= depth < 0.5:
        raise ValueError(f"depth is a tail probability between {tiny():.0e} and 0.5, not {depth}")
    grid = Grid(_own_points(points, name, rule), -math.log(depth), tolerance_or_default(tolerance))
    check, met = _run(rule, laws, grid)
    for need in rule.needs:
        if not is_traced(met[need]) and not met[need]:
            raise ValueError(f"the {noun} {name} needs {_NEEDS[need]}")
    return check


def _own_points(points: ArrayLike | None, name: str, rule: Rule) -> jax.Array | None:
    if points is None:
        return None
    found = jnp.atleast_1d(as_float(points))
    if found.ndim != 1 or not found.size:
        raise ValueError(f"points must be a list of at least one number, not shape {found.shape}")
    if not is_traced(found):
        known = np.asarray(found)
        if not np.isfinite(known).all():
            raise ValueError(f"points must be finite, not {known[~np.isfinite(known)][0]}")
        if rule.on_probabilities and not ((known > 0) & (known < 1)).all():
            raise ValueError(f"the points of {name} are probabilities, strictly between 0 and 1")
        if name in ("laplace", "moment_generating") and not (known > 0).all():
            raise ValueError(f"the points of {name} are rates, above 0")
    return found


def _meets(need: str, laws: tuple[Distribution, ...]) -> jax.Array:
    if need == "light":  # only the larger law must have the function
        reach = -math.log(tiny()) / 2
        near, far = laws[-1].inverse_cumhazard(as_float([reach / 2, reach]))
        return (far <= (2 + 16 / reach) * near) & (far < jnp.inf)
    if need == "nonnegative":
        return ~(as_float([law.support()[0] for law in laws]) < 0).any()
    if need == "mortal":
        return ~jnp.stack([never_fails(law) for law in laws]).any()
    return ~jnp.isfinite(as_float([atom for law in laws for atom in atoms_of(law)])).any()


@eqx.filter_jit
def _run(rule: Rule, laws: tuple[Distribution, ...], grid: Grid) -> tuple[Check, dict[str, jax.Array]]:
    met = {need: _meets(need, laws) for need in rule.needs}
    # A traced parameter was not checked when its law was made.
    in_range = [jnp.all(parameter.constraint.holds(parameter.value)) for parameter in parameters_of(laws)]
    return verdict(rule.test(*laws, grid), jnp.array([True, *met.values(), *in_range]).all()), met
