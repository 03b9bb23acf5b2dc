"""A family as a config holds it: its text, which knows its parameters and can make its laws."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import unknown
from jaxrel.app._kinds._families import _own_code
from jaxrel.app._kinds._families._terms import Reader, Term
from jaxrel.distributions import Deterministic, Distribution, families
from jaxrel.distributions.internal import atoms_of, is_discrete, parts_of
from jaxrel.inference.internal import by_element, family_like, placeholder
from jaxrel.numerics.internal import Simplex, check_range, is_traced, parameters_of, with_values

# A law may refuse some values, as a length-biased one does those without a mean. The first is also where the parameters
# of a combinator start: at 1, some have no effect.
_TRIED = (1.5, 3.0, 0.01)
Values = Mapping[str, Any]  # a number for each name, with the elements of a vector apart: `weights[0]`


class Family(str):
    """The usual spelling of a family, by which results name it.

    Attributes:
        model: The class to fit.
        files: The user's files that it was made from.
        is_plain: Whether the parameters are the arguments of the class, and single numbers.
        has_values: Whether it names a law with values, which serve as defaults and as the start of a fit.
    """

    model: type[Distribution]
    files: tuple[Path, ...] = ()
    is_plain: bool = True
    has_values: bool = False

    @classmethod
    def __get_pydantic_core_schema__(cls, _: object, handler: Callable[[type], Any]) -> Any:
        return handler(str)

    @classmethod
    def read(cls, text: str, folder: Path, find: Callable[[Path], Path]) -> Self:
        """Understand the text, and run any code that it names. `find` gives the file at a path."""
        known = families() | {"deterministic": Deterministic}
        if (name := text.strip().lower()) in known:
            family = cls(name)
            family.model = known[name]
            return family
        reader = Reader(folder, find)
        with _own_code.in_float64():
            try:
                with _own_code.explained():
                    term = reader.term(text)
                    law = _member(term, probe=bool(reader.code))
                    family = cls(term.text)
                    family.has_values = term.has_values()
                    family.is_plain = not (term.has_values() or term.laws or term.settings)
                    family.is_plain &= tuple(by_element(law.params)) == law.parameter_names()
                    family.model = type(law) if family.is_plain else family_like(law, from_data=not family.has_values)
            except TypeError as error:
                raise ValueError(f"{text:.200}: {error}") from None
        family.files = tuple(dict.fromkeys(path for code in reader.code for path in code.digests))
        return family

    def is_fixed_time(self) -> bool:
        """Whether all its mass is at one time."""
        return issubclass(self.model, Deterministic)

    def masses(self) -> set[float]:
        """The times that have a probability of their own, with inf if some units never fail.

        The first two stand for all the masses of a discrete law.
        """
        if is_discrete(self.model):
            return {1.0, 2.0} | {
                time for part in parts_of(placeholder(self.model)) for time in _masses(part) & {math.inf}
            }
        return set() if self.is_plain else _masses(placeholder(self.model))

    def names(self) -> tuple[str, ...]:
        """The name of each number that a law of the family needs."""
        return ("value",) if self.model is Deterministic else self.model.parameter_names()

    def parameters(self) -> dict[str, list[str]]:
        """Each parameter as the library names it, with the names of its numbers: itself, unless it is a vector."""
        return {name: [name] for name in self.names()} if self.is_plain else self._vectors

    def shares(self) -> list[str]:
        """The parameters that are vectors with a sum of 1."""
        return [] if self.is_plain else [name for name, span in self._ranges.items() if isinstance(span, Simplex)]

    def check_names(self, key: str, given: Iterable[str], *, whole: bool = False) -> None:
        """Refuse names that the family lacks, and any that a `whole` law, or a vector that is begun, leaves out."""
        given, missing = list(given), []
        for name in given:
            if name not in self.names():
                raise ValueError(f"{key}: {unknown(f'{self} parameter', name, self.names())}")
        for name, elements in self.parameters().items():
            if (whole and not self.has_values) or any(element in given for element in elements):
                missing += [one for one in (elements[:-1] if name in self.shares() else elements) if one not in given]
        if missing:
            raise ValueError(f"{key}: expected a value for {' and '.join(missing)}")

    def check(self, key: str, given: Values, *, whole: bool = False) -> None:
        """As `check_names`, and refuse values outside their ranges."""
        self.check_names(key, given, whole=whole)
        try:
            with _own_code.explained():
                if whole or len(self.gathered(given)) == len(self.parameters()):
                    self.build(given)
                else:  # a rule that ties parameters together cannot be judged on some of them
                    with_values(placeholder(self.model), self.gathered(given))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    def check_ranges(self, values: Values) -> None:
        """Refuse values outside their ranges, where each may be an array over many laws."""
        for name, value in self.gathered(values).items():
            check_range(name, value, self._ranges[name])

    def gathered(self, values: Values) -> dict[str, Any]:
        """Values as the library takes them, with each vector in one piece. A last share may be left to follow."""
        found, library = dict(values), jnp if is_traced(dict(values)) else np
        for name, elements in self.parameters().items():
            if elements != [name] and elements[0] in values:
                numbers = [found.pop(element) for element in elements if element in found]
                numbers += [1 - sum(numbers)] * (len(numbers) < len(elements))
                vector = library.stack(library.broadcast_arrays(*numbers), axis=-1)
                found[name] = vector.reshape(*vector.shape[:-1], *self._shapes[name])
        return found

    def build(self, values: Values) -> Distribution:
        """The law with these values."""
        if self.is_plain:
            return self.model(**values)
        law = with_values(placeholder(self.model), self.gathered(values))
        for part in _modules(law):  # what their constructors would check
            for cls in type(part).__mro__:
                vars(cls).get("__check_init__", lambda _: None)(part)
        return law

    @cached_property
    def _ranges(self) -> dict[str, Any]:
        return {one.name: one.constraint for one in parameters_of(placeholder(self.model))}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: np.shape(value) for name, value in placeholder(self.model).params.items()}

    @cached_property
    def _vectors(self) -> dict[str, list[str]]:
        return {name: list(by_element({name: np.empty(shape)})) for name, shape in self._shapes.items()}


def _masses(law: Distribution) -> set[float]:
    return {float(time) for atom in atoms_of(law) for time in np.ravel(atom)}


def _member(term: Term, *, probe: bool) -> Distribution:
    """Some law of the family. With `probe` its formulas are traced, so that a slip in one is found before the run."""
    faults = []
    for near in _TRIED:
        try:
            law = term.member(near)
            break
        except ValueError as error:
            faults.append(error)
    else:
        raise faults[0]
    if probe and (shape := jax.eval_shape(lambda law, t: law.logsf(t) + law.logpdf(t), law, 1.0).shape):
        raise ValueError(f"{term.text}: expected one value of the law at one time, got an array of shape {shape}")
    return law


def _modules(tree: object) -> Iterator[eqx.Module]:
    """The modules in a pytree, inner ones first."""
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, eqx.Module)):
        if isinstance(node, eqx.Module):
            yield from _modules(eqx.tree_flatten_one_level(node)[0])
            yield node
