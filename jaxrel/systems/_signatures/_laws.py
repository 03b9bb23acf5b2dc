"""The life of a system from its survival signature and the law of each type of component."""

import abc
import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import (
    Combinator,
    Tails,
    log_density_of,
    log_jump,
    log_power,
    log_total,
    on_atom,
    settled,
    tails_of,
)
from jaxrel.numerics.internal import as_float, broadcasts, evaluate_where
from jaxrel.systems._diagrams._evaluate import log_sum
from jaxrel.systems._signatures._signature import AnySignature, SurvivalSignature, as_survival_signature, by_type

Cases = tuple[tuple[int, ...], ...]


def log_of_fractions(fractions: np.ndarray) -> np.ndarray:
    """Logarithms of exact numbers, which may be beyond the range of floats."""

    def log(value: Fraction) -> float:
        if 1e-300 < value < 1e300:
            return math.log(value)
        return math.log(value.numerator) - math.log(value.denominator) if value else -math.inf

    return np.vectorize(log, [float])(fractions)


def log_ways(size: int, length: int) -> np.ndarray:
    """log C(size, l) for each l below `length`."""
    return np.array([math.log(math.comb(size, up)) if up <= size else -math.inf for up in range(length)])


class _Terms(NamedTuple):
    """A sum over cases and over l of exp(log_table[case, l]) * product of S_k^l_k F_k^(sizes[case, k] - l_k)."""

    log_table: np.ndarray
    sizes: np.ndarray

    @classmethod
    def binomial(cls, tables: Sequence[np.ndarray], shape: tuple[int, ...]) -> "_Terms":
        """The mean of each table at binomial counts. Tables are padded to one shape."""
        padded = np.full((len(tables), *shape), -np.inf)
        for row, table in zip(padded, tables, strict=True):
            ways = functools.reduce(np.add.outer, [log_ways(length - 1, length) for length in table.shape])
            row[tuple(map(slice, table.shape))] = log_of_fractions(table) + ways
        return cls(padded, np.array([table.shape for table in tables]) - 1)

    @broadcasts
    def log_value(self, log_weights: jax.Array, tails: Sequence[Tails]) -> jax.Array:
        axes = self.log_table.ndim
        per_case, per_time = (slice(None), *[None] * (axes - 1)), (..., *[None] * axes)
        terms = as_float(self.log_table) + log_weights[per_case]
        working: Sequence[np.ndarray] = np.indices(self.log_table.shape[1:], sparse=True)
        for (logcdf, logsf), size, up in zip(tails, self.sizes.T, working, strict=True):
            down = np.maximum(size[per_case] - up, 0)
            terms = terms + log_power(logsf[per_time], as_float(up)) + log_power(logcdf[per_time], as_float(down))
        return log_sum(terms.reshape(*terms.shape[:-axes], self.log_table.size), -1)


@functools.lru_cache(maxsize=32)
def _terms(signature: SurvivalSignature, cases: Cases) -> tuple[_Terms, _Terms, list[_Terms]]:
    """The unreliability, the reliability, and its slope in each type's. Differences are taken between fractions."""
    shape = signature.fractions.shape
    tables = [signature.fractions[tuple(slice(size + 1) for size in case)] for case in cases]
    slopes = [
        _Terms.binomial([np.diff(table, axis=axis) * (table.shape[axis] - 1) for table in tables], shape)
        for axis in range(len(shape))
    ]
    fails = _Terms.binomial([table.flat[-1] - table for table in tables], shape)
    return fails, _Terms.binomial(tables, shape), slopes


def kinks_among(laws: Sequence[Distribution]) -> list[jax.Array]:
    """A type that starts late or ends early may leave a gap, or a kink that quadrature should not cross."""
    ends = [end for law in laws for end in law.support() if not (isinstance(end, float) and end in (0, math.inf))]
    return [as_float(end) for end in ends] if len(laws) > 1 else []


class FromSurvivalSignature(Combinator):
    """A system that starts in one of some cases: each is a number of working components of each type."""

    signature: SurvivalSignature = eqx.field(static=True)

    @abc.abstractmethod
    def _cases(self) -> Cases:
        """The cases in which the system may start."""

    @abc.abstractmethod
    def _log_weights(self) -> jax.Array:
        """log(P(case and the system works) / Phi(case)), given that it works at the start."""

    @broadcasts
    def support(self) -> tuple[ArrayLike, ArrayLike]:
        ends = as_float([law.support() for law in self._inner()]).T
        # Let the types fail whole, in the order of their ends. The system may fail once Phi is below its first value,
        # and must have failed once Phi is 0.
        cases, phi = np.array(self._cases()), self.signature.fractions
        levels = np.unique(phi, return_inverse=True)[1].reshape(phi.shape)
        alive = ends[:, :, None] < ends[:, None, :]
        left = jnp.asarray(levels)[tuple(jnp.moveaxis(cases[:, None, None, :] * alive, -1, 0))]
        possible = (self._log_weights() > -jnp.inf)[:, None]
        start = jnp.where(possible & (left[:, 0] < levels[tuple(cases.T)][:, None]), ends[0], jnp.inf).min()
        end = jnp.where(possible, jnp.where(left[:, 1] == 0, ends[1], jnp.inf).min(axis=1, keepdims=True), -jnp.inf)
        return start, end.max()

    def _gaps(self) -> list[jax.Array]:
        return super()._gaps() + kinks_among(self._inner())

    def _tails(self, t: jax.Array) -> Tails:
        fails, works, _ = _terms(self.signature, self._cases())
        weights, tails = self._log_weights(), [tails_of(law, t) for law in self._inner()]
        return settled(fails.log_value(weights, tails), works.log_value(weights, tails))

    def _log_density(self, t: jax.Array) -> jax.Array:
        weights, tails = self._log_weights(), [tails_of(law, t) for law in self._inner()]
        parts = []
        for law, slope in zip(self._inner(), _terms(self.signature, self._cases())[2], strict=True):
            critical = slope.log_value(weights, tails)
            parts.append(jnp.where(jnp.isneginf(critical), -jnp.inf, critical + log_density_of(law, t)))
        if not self._atoms():
            return log_total(parts)
        massive = on_atom(self, t)
        return jnp.where(massive, evaluate_where(massive, log_jump, self, t), log_total(parts))


class SignatureSystem(FromSurvivalSignature):
    """The life of a system of independent components: S(t) = sum over l of Phi(l) product of Bin(l_k; m_k, S_k(t)).

    The signature is fixed, and the laws' parameters can be fitted. At t = 0 the density is as for `System`.

    Args:
        signature: A `SurvivalSignature`, a `Signature` without ties, or a signature's probabilities, such as
            `[1 / 3, 2 / 3, 0]`. The field of this name holds it as a `SurvivalSignature`.
        laws: A dict of laws by type, or one law for all.
    """

    laws: dict[str, Distribution] | Distribution

    def __init__(self, signature: AnySignature, laws: Mapping[str, Distribution] | Distribution) -> None:
        self.signature = as_survival_signature(signature)
        self.laws = dict(laws) if isinstance(laws, Mapping) else laws

    def _inner(self) -> tuple[Distribution, ...]:
        return laws_by_type(self.laws, self.signature)

    def _cases(self) -> Cases:
        return (self.signature.sizes,)

    def _log_weights(self) -> jax.Array:
        return as_float([0.0])


def laws_by_type(
    laws: Mapping[str, Distribution] | Distribution, signature: SurvivalSignature
) -> tuple[Distribution, ...]:
    if isinstance(laws, Mapping):
        return tuple(by_type("laws", laws, signature.types))
    return (laws,) * len(signature.types)
