"""The life that is left to a system, given what is known of its components at some age."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions.internal import Combinator, check_is_law, log_power, mass_passed, parts_of, tails_of
from jaxrel.numerics import constant
from jaxrel.numerics.internal import as_float, is_traced, suggest, with_slope
from jaxrel.systems._diagrams._diagram import FAILS, WORKS, Builder
from jaxrel.systems._diagrams._evaluate import log_sum
from jaxrel.systems._diagrams._gates import Gate
from jaxrel.systems._diagrams._structure import Structure, component_name, diagram_of
from jaxrel.systems._signatures._laws import (
    Cases,
    FromSurvivalSignature,
    SignatureSystem,
    kinks_among,
    laws_by_type,
    log_of_fractions,
)
from jaxrel.systems._signatures._signature import MAX_CELLS, by_type, survival_signature
from jaxrel.systems._system import System


class CountedResidual(FromSurvivalSignature):
    """What is left after `age` to a working system whose numbers of working components are one of `cases`."""

    laws: dict[str, Distribution] | Distribution
    cases: Cases = eqx.field(static=True)
    age: jax.Array = constant()

    def _inner(self) -> tuple[Distribution, ...]:
        laws, fewest = laws_by_type(self.laws, self.signature), np.min(self.cases, axis=0)
        # A type that cannot have reached the age works only in cases of weight 0, so any age that it reaches will do.
        return tuple(
            ResidualLife(
                law, self.age if count else jnp.where(jnp.isneginf(tails_of(law, self.age)[1]), -1.0, self.age)
            )
            for law, count in zip(laws, fewest, strict=True)
        )

    def _gaps(self) -> list[jax.Array]:
        # The ends of a residual life are arrays, which would hide that most laws have none to split at.
        kinks = kinks_among(laws_by_type(self.laws, self.signature))
        return Combinator._gaps(self) + [time - self.age for time in kinks]

    def _cases(self) -> Cases:
        return self.cases

    def _log_weights(self) -> jax.Array:
        log_phi = as_float(log_of_fractions(self.signature.fractions[tuple(np.transpose(self.cases))]))
        if len(self.cases) == 1:
            return -log_phi
        weights = as_float(0.0)
        laws = laws_by_type(self.laws, self.signature)
        for law, size, up in zip(laws, self.signature.sizes, np.transpose(self.cases), strict=True):
            logcdf, logsf = tails_of(law, self.age)
            ways = as_float([math.log(math.comb(size, count)) for count in up])
            weights += ways + log_power(logsf, as_float(up)) + log_power(logcdf, as_float(size - up))
        # At age 0 the cases with a failure have a logarithm of -inf, which cannot tell how fast they grow.
        passed = sum(mass_passed(law, self.age) for law in laws)
        return with_slope(weights - log_sum(weights + log_phi), as_float(passed), jnp.nan)


def residual_life(
    system: Distribution, age: ArrayLike, *, failed: Iterable[str] | int | Mapping[str, int] | None = None
) -> Distribution:
    """The law of T - age for a system that works at `age`, given what has `failed` by then.

    `failed` is one of:

    - None, if it is known only that the system works. Any law will do, and the result is `ResidualLife(system, age)`.
    - the names of a `System`'s failed components, `[]` for none. The others have survival S_i(age + x) / S_i(age).
    - their number, if it is not known which they are. Each possible set has its probability given the age. Components
      that share one law object count as one type, and the ways to share the failures among the types, times the
      entries of the survival signature, may be 100,000.
    - for a `SignatureSystem`, a dict of their number by type.

    `age` is one number, which may be traced, so `vmap` gives a curve. A state in which the system is down raises.
    """
    check_is_law("residual_life", system)
    if np.ndim(age) or not (is_traced(age) or 0 <= float(np.asarray(age)) < math.inf):
        raise ValueError(f"age must be one finite number, 0 or more, not {age}: use vmap for many")
    if failed is None:
        return _aged("the system", system, age)
    if isinstance(failed, int | numbers.Number | Mapping):
        return _given_counts(system, age, failed)
    if not isinstance(system, System):
        raise TypeError(f"only a System has components with names, not a {type(system).__name__}")
    if isinstance(failed, str):
        raise TypeError(f"failed must be a list of names, such as [{failed!r}]")
    left = _without(system.structure, list(map(component_name, failed)))
    if isinstance(system.laws, dict):
        return System(left, {name: _aged(repr(name), system.laws[name], age) for name in left.components})
    return System(left, _aged("a component", system.laws, age))


def _aged(who: str, law: Distribution, age: ArrayLike) -> ResidualLife:
    if not is_traced(age, end := law.support()[1]) and np.greater_equal(age, end):
        raise ValueError(f"{who} cannot be working at age {age}: its life ends by {end}")
    return ResidualLife(law, as_float(age))


def _without(structure: Structure, failed: list[str]) -> Structure:
    """The structure that the other components form once these have failed."""
    for name in failed:
        if name not in structure.components:
            raise ValueError(f"the structure has no component {name!r}: {suggest(name, structure.components)}")
    if not failed:
        return structure
    ordered = (structure.components[index] for index in diagram_of(structure).order)
    left = tuple(name for name in ordered if name not in failed)
    builder = Builder(range(len(left)))
    nodes = {name: builder.node(level, FAILS, WORKS) for level, name in enumerate(left)}
    root = builder.substitute(diagram_of(structure), [nodes.get(name, FAILS) for name in structure.components])
    if root == FAILS:
        raise ValueError(f"the system is down once {', '.join(failed)} have failed, so it has no residual life")
    return Structure(left, (Gate(builder.finish(root), left),))


def _given_counts(system: Distribution, age: ArrayLike, failed: object) -> Distribution:
    if isinstance(system, System) and not isinstance(failed, Mapping):
        system = _grouped(system)
    if not isinstance(system, SignatureSystem):
        needed = (
            "by type needs a SignatureSystem" if isinstance(failed, Mapping) else "needs a System or SignatureSystem"
        )
        raise TypeError(f"a number of failed components {needed}, not a {type(system).__name__}")
    signature, sizes = system.signature, system.signature.sizes
    if isinstance(failed, Mapping):
        counts = by_type("failed", failed, signature.types)
        cases = [tuple(_survivors(size, count) for size, count in zip(sizes, counts, strict=True))]
    else:
        working = _survivors(sum(sizes), failed)
        cases = [case for case in itertools.product(*(range(size + 1) for size in sizes)) if sum(case) == working]
    if not (cases := [case for case in cases if signature.fractions[case]]):
        raise ValueError(f"the system is always down with {failed} failed, so it has no residual life")
    if len(cases) * signature.fractions.size > MAX_CELLS:
        raise ValueError(
            f"{failed} failures fall on these {len(sizes)} types in {len(cases):,} ways, each with "
            f"{signature.fractions.size:,} terms, and the limit is {MAX_CELLS:,} in all: say which have failed"
        )
    if len(cases) > 1 and not is_traced(age) and np.equal(age, 0):
        raise ValueError("at age 0 the laws cannot tell which components are likely to have failed: say which have")
    for name, law, fewest in zip(signature.types, parts_of(system), np.min(cases, axis=0), strict=True):
        if fewest:
            _aged(f"type {name!r}", law, age)
    return CountedResidual(signature, system.laws, tuple(cases), as_float(age))


def _survivors(size: int, failed: object) -> int:
    if isinstance(failed, bool) or not isinstance(failed, numbers.Integral) or not 0 <= int(failed) <= size:
        raise ValueError(f"the number failed must be a whole number from 0 to {size}, not {failed!r}")
    return size - int(failed)


def _grouped(system: System) -> SignatureSystem:
    """The same system, with a type for each set of components that share one law object."""
    if not isinstance(system.laws, dict):
        return SignatureSystem(system.structure, system.laws)
    groups: dict[int, list[str]] = {}
    for name, law in system.laws.items():
        groups.setdefault(id(law), []).append(name)
    types = {names[0]: names for names in groups.values()}
    return SignatureSystem(survival_signature(system.structure, types), {name: system.laws[name] for name in types})
