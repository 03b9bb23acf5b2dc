"""The named parameters of any pytree, and the map between them and one unconstrained vector."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._parameters._constraints import Constraint, Simplex
from jaxrel.numerics._precision import as_float, is_traced
from jaxrel.numerics._text import suggest
from jaxrel.numerics._types import Numbers, PyTree, Tree


class Parameter(NamedTuple):
    name: str
    leaf: int
    value: jax.Array
    constraint: Constraint


def parameters_of(model: PyTree) -> list[Parameter]:
    """The leaves of a pytree that are not declared constant, named by their paths, such as `components[0].shape`."""
    found = []
    for index, (path, value) in enumerate(jax.tree.leaves_with_path(model)):
        node: PyTree = model
        name = ""
        constraint: Constraint | None = Constraint()
        for key in path:
            if isinstance(key, jax.tree_util.GetAttrKey):
                if dataclasses.is_dataclass(node):
                    metadata = next(field.metadata for field in dataclasses.fields(node) if field.name == key.name)
                    constraint = metadata.get("constraint", constraint) if constraint else None
                node, name = getattr(node, key.name, None), f"{name}.{key.name}"
            elif isinstance(key, jax.tree_util.DictKey):
                node, name = node[key.key] if isinstance(node, Mapping) else None, f"{name}.{key.key}"
            else:
                position = key.idx if isinstance(key, jax.tree_util.SequenceKey) else key.key
                node, name = node[position] if isinstance(node, Sequence) else None, f"{name}[{position}]"
        if constraint:
            found.append(Parameter(name.removeprefix(".") or "x", index, value, constraint))
    return found


def check_range(name: str, value: Numbers, constraint: Constraint) -> None:
    """Raise if a concrete value is outside its range."""
    if not is_traced(value):
        value = np.asarray(value)
        if not np.all(holds := constraint.holds(value)):
            shown = value if value.size <= 8 else value[~holds][0]
            raise ValueError(f"{name} must be {constraint.describe()}, not {shown}")


@dataclasses.dataclass(frozen=True)
class _Slot:
    """One free parameter. It fills several leaves if shared, and is an increment on slot `after` if ordered."""

    names: tuple[str, ...]
    leaves: tuple[int, ...]
    shape: tuple[int, ...]
    constraint: Constraint
    after: int | None = None

    @property
    def size(self) -> int:
        return math.prod(self.constraint.free_shape(self.shape))


@dataclasses.dataclass(frozen=True)
class ParameterSpace:
    """The free parameters of a model as one vector on the real line. It holds structure only, so it can be static."""

    slots: tuple[_Slot, ...]

    @classmethod
    def of(
        cls,
        model: PyTree,
        *,
        fixed: Iterable[str] = (),
        shared: Sequence[Sequence[str]] = (),
        ordered: Sequence[Sequence[str]] = (),
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> "ParameterSpace":
        """The space of `model`'s parameters, less the `fixed` ones, with groups of names that are equal or ascend."""
        known = {parameter.name: parameter for parameter in parameters_of(model)}
        fixed, bounds = set(fixed), dict(bounds or {})
        for group in (*shared, *ordered):
            if isinstance(group, str) or len(group) < 2:
                raise ValueError(
                    f"shared and ordered take lists of groups, such as [['a.shape', 'b.shape']]: {group!r}"
                )
        tied, ranked = ([name for group in groups for name in group] for groups in (shared, ordered))
        for name in (*fixed, *tied, *ranked, *bounds):
            if name not in known:
                raise ValueError(f"the model has no parameter {name!r}: {suggest(name, known)}")
            if name in fixed and name in (*tied, *ranked, *bounds):
                raise ValueError(f"{name} is fixed, so it cannot also be shared, ordered or bounded")
            if tied.count(name) > 1 or ranked.count(name) > 1:
                raise ValueError(f"{name} is named twice: put it in one group")

        slots: list[_Slot] = []
        for name in known:
            if name not in fixed and not any(name in slot.names for slot in slots):
                group = next((group for group in shared if name in group), [name])
                slots.append(_slot([known[member] for member in group], bounds))
        for group in ordered:
            chain = [next(i for i, slot in enumerate(slots) if name in slot.names) for name in group]
            kinds = {(slots[i].shape, slots[i].constraint) for i in chain}
            constraint = slots[chain[0]].constraint
            if len(set(chain)) < len(chain) or len(kinds) > 1 or constraint.closed or isinstance(constraint, Simplex):
                raise ValueError(f"{', '.join(group)} cannot be ordered: they must be distinct, with one open range")
            if any(slots[index].after is not None for index in chain[1:]) or _follows(slots, chain[0], chain):
                raise ValueError(f"{', '.join(group)} cannot be ordered: through shared=, another group orders them")
            for before, index in itertools.pairwise(chain):
                slots[index] = dataclasses.replace(slots[index], after=before)
        if not sum(slot.size for slot in slots):
            raise ValueError("the model has no free parameter to fit")
        return cls(tuple(slots))

    @property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots)

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each element of `natural`."""
        return tuple(
            slot.names[0] + (str(list(index)) if index else "")
            for slot in self.slots
            for index in np.ndindex(slot.constraint.free_shape(slot.shape))
        )

    @property
    def logarithmic(self) -> np.ndarray:
        """Which coordinates are logarithms or log odds, and so have no unit."""
        return self._by_coordinate([slot.constraint.logarithmic and slot.after is None for slot in self.slots])

    @property
    def folded(self) -> np.ndarray:
        """Which coordinates reach the edge of their range at a finite value."""
        return self._by_coordinate([slot.constraint.closed or slot.after is not None for slot in self.slots])

    @property
    def ranges(self) -> dict[str, Constraint]:
        """The range of each free parameter."""
        return {name: slot.constraint for slot in self.slots for name in slot.names}

    def _by_coordinate(self, values: list[bool]) -> np.ndarray:
        return np.repeat(values, [slot.size for slot in self.slots])

    def _values(self, x: jax.Array) -> list[jax.Array]:
        ends = np.cumsum([slot.size for slot in self.slots])

        def on_line(index: int) -> jax.Array:
            slot = self.slots[index]
            own = x[ends[index] - slot.size : ends[index]].reshape(slot.constraint.free_shape(slot.shape))
            return own if slot.after is None else on_line(slot.after) + own**2

        return [slot.constraint.from_real(on_line(index)) for index, slot in enumerate(self.slots)]

    def to_model(self, x: jax.Array, template: Tree) -> Tree:
        """`template` with its free parameters taken from `x`."""
        return self.filled(self._values(x), template)

    def filled(self, values: Sequence[jax.Array], template: Tree) -> Tree:
        """`template` with a value for each slot."""
        leaves, structure = jax.tree.flatten(template)
        for slot, value in zip(self.slots, values, strict=True):
            for leaf in slot.leaves:
                leaves[leaf] = value
        return jax.tree.unflatten(structure, leaves)

    def natural(self, x: jax.Array) -> jax.Array:
        """The free parameters on their own scale, as a vector. The last share of a simplex is implied, so left out."""
        values = zip(self.slots, self._values(x), strict=True)
        return jnp.concatenate([(v[..., :-1] if isinstance(s.constraint, Simplex) else v).ravel() for s, v in values])

    def to_start(self, model: PyTree) -> jax.Array:
        """The vector of `model`, moved into the space where it breaks a restriction or rests on a fold."""
        leaves = jax.tree.leaves(model)
        line = [
            sum(_start(slot.constraint, as_float(leaves[leaf])) for leaf in slot.leaves) / len(slot.leaves)
            for slot in self.slots
        ]
        parts = []
        for slot, own in zip(self.slots, line, strict=True):
            if slot.after is not None:
                gap = own - line[slot.after]
                unit = 1.0 if slot.constraint.logarithmic else jnp.where(own == 0, 1.0, jnp.abs(own))
                own = jnp.sqrt(jnp.where(gap > 0, gap, 0.01 * unit))
            parts.append(jnp.ravel(own))
        return jnp.concatenate(parts)


def _follows(slots: list[_Slot], index: int, others: list[int]) -> bool:
    before = slots[index].after
    return before is not None and (before in others or _follows(slots, before, others))


def _start(constraint: Constraint, value: jax.Array) -> jax.Array:
    # The gradient on a fold is 0, so a search that began there would never leave.
    inside = (value > constraint.lower) & (value < constraint.upper)
    if isinstance(constraint, Simplex):
        return constraint.to_real(jnp.where(inside | jnp.isnan(value), value, 0.01))
    return jnp.where(inside | ~jnp.isfinite(value), constraint.to_real(value), 0.1)


def _slot(group: list[Parameter], bounds: Mapping[str, tuple[float, float]]) -> _Slot:
    names = tuple(parameter.name for parameter in group)
    if len({(np.shape(parameter.value), parameter.constraint) for parameter in group}) > 1:
        raise ValueError(f"{', '.join(names)} cannot be shared: their shapes or ranges differ")
    constraint = group[0].constraint
    for name in set(names) & set(bounds):
        lower, upper = map(float, bounds[name])
        if isinstance(constraint, Simplex) or not max(lower, constraint.lower) < min(upper, constraint.upper):
            raise ValueError(f"{name} must be {constraint.describe()}, so it cannot be bounded by {bounds[name]}")
        constraint = Constraint(max(lower, constraint.lower), min(upper, constraint.upper), constraint.closed)
    return _Slot(names, tuple(parameter.leaf for parameter in group), np.shape(group[0].value), constraint)


def with_values(model: Tree, values: Mapping[str, PyTree]) -> Tree:
    """A copy of `model` in which the named parameters have new values."""
    known = {parameter.name: parameter for parameter in parameters_of(model)}
    leaves, structure = jax.tree.flatten(model)
    for name, value in values.items():
        if name not in known:
            raise ValueError(f"the model has no parameter {name!r}: {suggest(name, known)}")
        check_range(name, value, known[name].constraint)
        if np.shape(value) != np.shape(known[name].value):
            raise ValueError(f"{name} has shape {np.shape(known[name].value)}, not {np.shape(value)}")
        leaves[known[name].leaf] = as_float(value)
    return jax.tree.unflatten(structure, leaves)
