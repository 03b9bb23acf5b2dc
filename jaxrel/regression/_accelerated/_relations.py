"""Life-stress relations: each is a scale of stress on which the logarithm of life is a straight line."""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Numbers, as_float, is_traced, suggest

Value = TypeVar("Value")
Values = TypeVar("Values", jax.Array, np.ndarray)

BOLTZMANN = 8.617333262145179e-5  # eV / K
_ICE_POINT = 273.15
# Below the coldest usual rating, -55 Celsius, and above most test temperatures written in Celsius.
_LEAST_LIKELY_KELVIN = 210.0
_OTHER_UNITS = {
    "kelvin": re.compile(r"celsius|centigrade|fahrenheit|(°|deg_? ?|[_ (\[])[cf][)\]]?$", re.IGNORECASE),
    "celsius": re.compile(r"kelvin|fahrenheit|(°|deg_? ?|[_ (\[])[kf][)\]]?$", re.IGNORECASE),
}


@dataclasses.dataclass(frozen=True)
class Relation:
    """The log of the rate of ageing is `coefficient * feature(stress) + offset(stress)`."""

    name: str
    coefficient: str  # the field of the model that holds it
    reference: float  # stands in for the use stress where none is given
    least: float = -math.inf  # a stress must be above this
    zero: float = 0.0  # of the scale of temperature, in kelvin

    @property
    def thermal(self) -> bool:
        return self.coefficient == "activation_energy"

    def feature(self, stress: Values, xp: ModuleType = jnp) -> Values:
        if self.thermal:
            return -1 / (BOLTZMANN * (stress + self.zero))
        return xp.log(stress) if self.coefficient == "exponent" else -stress

    def stress(self, feature: Values, xp: ModuleType = jnp) -> Values:
        """The inverse of `feature`."""
        if self.thermal:
            return -1 / (BOLTZMANN * feature) - self.zero
        return xp.exp(feature) if self.coefficient == "exponent" else -feature

    def offset(self, stress: jax.Array) -> jax.Array:
        return jnp.log(stress + self.zero) if self.name.startswith("eyring") else jnp.zeros_like(stress)

    def allows(self, stress: Values) -> Values:
        return (stress > self.least) & (stress < math.inf)

    def in_range(self, stress: Numbers) -> jax.Array:
        """The stress, or NaN where it is out of range: traced values cannot raise."""
        stress = as_float(stress)
        return jnp.where(self.allows(stress), stress, jnp.nan)

    def check(self, column: str, stress: Numbers, *, by_row: bool = False) -> None:
        """Raise if a concrete stress is out of range."""
        if is_traced(stress) or not (bad := ~self.allows(values := np.asarray(stress, float))).any():
            return
        index = tuple(np.argwhere(bad)[0])
        value, place = values[index], f" (row {index[0]}, counting from 0)" if by_row else ""
        if not np.isfinite(value):
            reason = "a stress must be a finite number"
        elif not self.thermal:
            reason = "the inverse power relation needs a stress above 0. The relation 'linear' takes any"
        elif self.zero:
            reason = "that is not above absolute zero"
        else:
            base = self.name.removesuffix("_kelvin")
            reason = f"{self.name!r} takes kelvin, and this looks like Celsius. Use the relation '{base}_celsius'"
            reason += f", or '{base}_kelvin' if it really is that cold" if value > 0 else ""
        raise ValueError(f"{column} is {value:g}{place}: {reason}")


LINEAR = Relation("linear", "slope", 0.0)
_RELATIONS = {
    relation.name: relation
    for relation in (
        *(
            Relation(base + unit, "activation_energy", _ICE_POINT + 25 - zero, least, zero)
            for base in ("arrhenius", "eyring")
            for unit, least, zero in (
                ("", _LEAST_LIKELY_KELVIN, 0.0),
                ("_celsius", -_ICE_POINT, _ICE_POINT),
                ("_kelvin", 0.0, 0.0),
            )
        ),
        Relation("power", "exponent", 1.0, 0.0),
        LINEAR,
    )
}


def relations_of(given: Mapping[str, str]) -> tuple[tuple[str, Relation], ...]:
    """Each stress with its relation, from their names."""
    if not isinstance(given, Mapping) or not given or not all(isinstance(x, str) for x in (*given, *given.values())):
        raise TypeError(f"name each stress with its relation, as in {{'kelvin': 'arrhenius'}}, not {given!r}")
    for column, name in given.items():
        if name not in _RELATIONS:
            raise ValueError(f"there is no life-stress relation {name!r}: {suggest(name, _RELATIONS)}")
        relation = _RELATIONS[name]
        unit = "celsius" if relation.zero else "kelvin"
        if relation.thermal and not name.endswith("_kelvin") and _OTHER_UNITS[unit].search(column):
            base = name.removesuffix("_celsius")
            raise ValueError(
                f"{name!r} takes {unit}, but the name {column!r} says another unit. The relations are "
                f"'{base}_celsius' and '{base}_kelvin'; convert Fahrenheit first, and rename a misleading column"
            )
    return tuple((column, _RELATIONS[name]) for column, name in given.items())


def by_stress(given: Mapping[str, Value], known: Collection[str]) -> Mapping[str, Value]:
    """`given`, unless it names a stress that the model lacks."""
    if not isinstance(given, Mapping):
        raise TypeError(f"give stresses by name, as in {{{next(iter(known))!r}: ...}}, not {given!r}")
    for name in given.keys() - known:
        raise ValueError(f"the model has no stress {name!r}: {suggest(name, known)}")
    return given
