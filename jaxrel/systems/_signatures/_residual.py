"""The life that is left to a system, given what is known of its components at some age."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._base import (
    Wrapper,
    atoms_of,
    check_is_law,
    just_before,
    log_between,
    log_density_of,
    on_atom,
    tails_of,
)
from jaxrel.distributions._combinators._tails import Tails, log_power, settled
from jaxrel.numerics._constraints import constant
from jaxrel.numerics._logspace import evaluate_where, log, ratio
from jaxrel.numerics._parameters import suggest
from jaxrel.numerics._precision import as_float, epsilon, is_traced
from jaxrel.systems._diagram import FAILS, WORKS, Builder
from jaxrel.systems._evaluate import log_sum
from jaxrel.systems._gates import Gate
from jaxrel.systems._signatures._laws import (
    Cases,
    FromSurvivalSignature,
    SignatureSystem,
    laws_by_type,
    log_of_fractions,
)
from jaxrel.systems._signatures._signature import MAX_CELLS, by_type, survival_signature
from jaxrel.systems._structure import Structure, _name
from jaxrel.systems._system import System


class Aged(Wrapper):
    """The law of T - age given T > age."""

    age: jax.Array = constant()
    # Whether a unit that cannot have reached the age counts as failing at once, and not as undefined.
    may_be_gone: bool = eqx.field(static=True, default=False)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        # Ends that are plain numbers stay so, for then quadrature knows that there is nothing to split.
        from_zero, endless = isinstance(start, float) and start <= 0, isinstance(end, float) and end == math.inf
        return 0.0 if from_zero else jnp.maximum(start - self.age, 0.0), end if endless else end - self.age

    def _atoms(self) -> list[jax.Array]:
        return [jnp.where(atom > self.age, atom - self.age, jnp.inf) for atom in atoms_of(self.law)]

    def _gaps(self) -> list[jax.Array]:
        return [time - self.age for time in super()._gaps()]

    def _time(self, x: jax.Array) -> jax.Array:
        """age + x, kept by rounding from crossing or missing a point mass."""
        t = self.age + x
        for atom in atoms_of(self.law):
            left = atom - self.age
            t = jnp.where((x == left) | ((x > left) & (t < atom)), atom, t)
            t = jnp.where((x < left) & (t >= atom), just_before(atom), t)
        return t

    def _tails(self, t: jax.Array) -> Tails:
        # Rounding takes digits from a time that is small beside the age. The mass is found for a span that floats can
        # hold, and scaled to the span that was asked for.
        early = t <= 0
        span = jnp.maximum(jnp.where(early, 1.0, t), jax.lax.stop_gradient(2 * epsilon() * self.age))
        end = self._time(span)
        short = ~early & (t < self.age / 100)
        for atom in atoms_of(self.law):
            short &= (atom <= self.age) | (atom > end)
        scale = log(ratio(jnp.where(short, t, 1.0), jnp.where(short, end - self.age, 1.0)))
        logsf = tails_of(self.law, end)[1]
        logcdf = log_between(self.law, self.age, end) + scale
        survived = self._log_survived()
        logcdf = jnp.where(jnp.isneginf(logsf), survived, logcdf)
        logcdf, logsf = settled(logcdf - survived, logsf - survived)
        return jnp.where(early, -jnp.inf, logcdf), jnp.where(early, 0.0, logsf)

    def _log_survived(self) -> jax.Array:
        survived = tails_of(self.law, self.age)[1]
        survived = jnp.where(jnp.isneginf(survived), 0.0 if self.may_be_gone else jnp.nan, survived)
        return jnp.where(self.age >= 0, survived, jnp.nan)

    def _log_density(self, t: jax.Array) -> jax.Array:
        end = self._time(t)
        outside = (t < 0) | ((end == self.age) & on_atom(self.law, end))
        density = evaluate_where(~outside, log_density_of, self.law, end)
        return jnp.where(outside, -jnp.inf, density - self._log_survived())


class CountedResidual(FromSurvivalSignature):
    """What is left after `age` to a working system whose numbers of working components are one of `cases`."""

    laws: dict[str, Distribution] | Distribution
    cases: Cases = eqx.field(static=True)
    age: jax.Array = constant()

    def _inner(self) -> tuple[Distribution, ...]:
        laws, fewest = laws_by_type(self.laws, self.signature), np.min(self.cases, axis=0)
        return tuple(Aged(law, self.age, not count) for law, count in zip(laws, fewest, strict=True))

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
        return weights - log_sum(weights + log_phi)


def residual_life(
    system: Distribution, age: ArrayLike, *, failed: Iterable[str] | int | Mapping[str, int] | None
) -> Distribution:
    """The law of T - age for a system that works at `age`, given what has `failed` by then.

    `failed` is one of:

    - the names of a `System`'s failed components, `[]` for none. The others have survival S_i(age + x) / S_i(age).
    - their number, if it is not known which they are. Each possible set has its probability given the age.
    - for a `SignatureSystem`, a dict of their number by type.
    - None, if it is known only that the system works. Then any law will do.

    >>> from jaxrel import Exponential
    >>> from jaxrel.systems import k_out_of_n
    >>> voter = System(k_out_of_n(2, "a", "b", "c"), Exponential(6.0))
    >>> round(float(residual_life(voter, 10.0, failed=["a"]).mean()), 9)
    3.0
    """
    check_is_law("residual_life", system)
    if np.ndim(age) or not (is_traced(age) or 0 <= float(age) < math.inf):  # type: ignore[arg-type]
        raise ValueError(f"age must be one finite number, 0 or more, not {age}: use vmap for many")
    if failed is None:
        return _aged("the system", system, age)
    if isinstance(failed, int | numbers.Number | Mapping):
        return _given_counts(system, age, failed)
    if not isinstance(system, System):
        raise TypeError(f"only a System has components with names, not a {type(system).__name__}")
    if isinstance(failed, str):
        raise TypeError(f"failed must be a list of names, such as [{failed!r}]")
    left = _without(system.structure, list(map(_name, failed)))
    if isinstance(system.laws, dict):
        return System(left, {name: _aged(repr(name), system.laws[name], age) for name in left.components})
    return System(left, _aged("a component", system.laws, age))


def _aged(who: str, law: Distribution, age: ArrayLike) -> Aged:
    if not is_traced(age, end := law.support()[1]) and np.greater_equal(age, end):
        raise ValueError(f"{who} cannot be working at age {age}: its life ends by {end}")
    return Aged(law, as_float(age))


def _without(structure: Structure, failed: list[str]) -> Structure:
    """The structure that the other components form once these have failed."""
    for name in failed:
        if name not in structure.components:
            raise ValueError(f"the structure has no component {name!r}: {suggest(name, structure.components)}")
    if not failed:
        return structure
    ordered = (structure.components[index] for index in structure._diagram.order)
    left = tuple(name for name in ordered if name not in failed)
    builder = Builder(range(len(left)))
    nodes = {name: builder.node(level, FAILS, WORKS) for level, name in enumerate(left)}
    root = builder.substitute(structure._diagram, [nodes.get(name, FAILS) for name in structure.components])
    if root == FAILS:
        raise ValueError(f"the system is down once {', '.join(failed)} have failed, so it has no residual life")
    return Structure(left, (Gate(builder.finish(root), left),))


def _given_counts(system: Distribution, age: ArrayLike, failed: Any) -> Distribution:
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
    for name, law, fewest in zip(signature.types, system._inner(), np.min(cases, axis=0), strict=True):
        if fewest:
            _aged(f"type {name!r}", law, age)
    return CountedResidual(signature, system.laws, tuple(cases), as_float(age))


def _survivors(size: int, failed: Any) -> int:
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
