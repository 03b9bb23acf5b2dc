"""What the outermost call of a law's method does around the formula, whoever wrote that."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from jaxrel.distributions._ends import QUANTILES, RATES, TAILS, curve_to_the_ends, interval_to_the_ends
from jaxrel.distributions._lost_tails import rounded_away, warn_if_nan, warn_of_lost_tail
from jaxrel.numerics.internal import as_float, broadcasts, discards_nans, held, interior, is_interior, is_traced

if TYPE_CHECKING:
    from jaxrel.distributions._base import Distribution

Formula = Callable[..., jax.Array]


def complete_methods(cls: type) -> None:
    """Wrap each public method that the class itself defines."""
    for name, formula in list(vars(cls).items()):
        if name in _AROUND and inspect.isfunction(formula):
            setattr(cls, name, _completed(name, formula))


def _completed(name: str, formula: Formula) -> Formula:
    around, count = _AROUND[name]
    names = list(inspect.signature(formula).parameters)[1 : 1 + count]

    @functools.wraps(formula)
    def method(self: "Distribution", *values: object, **named: object) -> jax.Array:
        values += tuple(named.pop(each) for each in names[len(values) :] if each in named)
        if is_interior() or named or len(values) != count:
            return formula(self, *values, **named)
        with interior():
            return discards_nans(around)(name, formula, self, *(values if around is _moment else map(as_float, values)))

    return broadcasts(method)


def _curve(name: str, formula: Formula, law: "Distribution", x: jax.Array) -> jax.Array:
    value = curve_to_the_ends(name, formula, law, x) if is_traced(x) else formula(law, x)
    if name.endswith("hazard") and name in RATES and law._may_round_away():
        rate = jnp.exp(value) if name == "loghazard" else value
        value = jnp.where(rounded_away(*held((law, x, rate))), jnp.nan, value)
    if not is_traced(value, law, x):
        warn_of_lost_tail(name, law, x, value)
    return value


def _interval(_: str, formula: Formula, law: "Distribution", lower: jax.Array, upper: jax.Array) -> jax.Array:
    if is_traced(lower, upper):
        return interval_to_the_ends(formula, law, lower, upper)
    return formula(law, lower, upper)


def _moment(name: str, formula: Formula, law: "Distribution", *fn: object) -> jax.Array:
    value = formula(law, *fn)
    if name == "var":
        value = jnp.where(value < 0, jnp.nan, value)
    warn_if_nan(law, f"{type(law).__name__}.{name}", value)
    return value


# Each method with what surrounds it, and the number of its arguments.
_AROUND: dict[str, tuple[Callable[..., jax.Array], int]] = {
    **dict.fromkeys((*TAILS, *RATES, *QUANTILES), (_curve, 1)),
    "log_interval": (_interval, 2),
    "expect": (_moment, 1),
    "mean": (_moment, 0),
    "var": (_moment, 0),
}
