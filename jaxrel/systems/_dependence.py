"""Systems whose components a copula ties together."""

import functools
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Copula, Distribution
from jaxrel.distributions.internal import (
    atoms_of,
    check_dimensions,
    copula_cumhazards,
    copula_partials,
    copula_tails,
    draws_shape,
    gaps_of,
    just_before,
    log_density_of,
    on_atom,
    parts_of,
    tails_of,
)
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, lazy_filter_jit
from jaxrel.systems._diagrams._evaluate import log_sum
from jaxrel.systems._diagrams._structure import Structure
from jaxrel.systems._guarded import Estimates, Guarded
from jaxrel.systems._system import System, each_component

MOST_DEPENDENT = 12


@functools.lru_cache(maxsize=64)
def _expansion(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Sets of components, and whole numbers a with P(works) = the sum of a P(all of the set work)."""
    names = structure.components
    if len(names) > MOST_DEPENDENT:
        raise ValueError(f"a structure with a copula can have {MOST_DEPENDENT} components, and this has {len(names)}")
    states = np.arange(2 ** len(names))
    paths = [sum(1 << names.index(name) for name in path) for path in structure.minimal_paths()]
    weights = np.any([states & path == path for path in paths], axis=0).astype(int)
    members = (states[:, None] >> np.arange(len(names)) & 1).astype(bool)
    for index, has in enumerate(members.T):
        weights[has] -= weights[states[has] ^ (1 << index)]
    return members[weights != 0], weights[weights != 0]


@broadcasts
def _signed_sum(weights: np.ndarray, logs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log sum(weights exp(logs)) over the last axis, and the relative error that cancellation leaves in it."""
    top = jax.lax.stop_gradient(logs.max(axis=-1, keepdims=True))
    empty = jnp.isneginf(top[..., 0])
    scaled = jnp.where(jnp.isneginf(logs), -jnp.inf, logs - jnp.where(empty[..., None], 0.0, top))
    terms = as_float(weights) * jnp.exp(scaled)
    # A term is the exponential of a rounded log, so its error grows with that log.
    noise = 4 * epsilon() * jnp.sum(jnp.abs(terms) * (2 + jnp.abs(jnp.where(terms == 0, 0.0, logs))), axis=-1)
    total = jnp.where(empty, 1.0, jnp.where(terms.sum(axis=-1) < noise, noise, terms.sum(axis=-1)))
    return top[..., 0] + jnp.log(total), jax.lax.stop_gradient(noise / total)


def with_masses(law: Guarded, fn: Callable[[jax.Array], Estimates], t: jax.Array) -> Estimates:
    """`fn`, with the jump of the CDF for the density wherever the law has a point mass."""
    if not atoms_of(law):
        return fn(t)
    (before, logs), (_, errors) = fn(jnp.stack([just_before(t), t]))
    early = logs[..., 0] < logs[..., 1]
    pair = jnp.where(
        early[..., None], jnp.stack([logs[..., 0], before[..., 0]], -1), jnp.stack([before[..., 1], logs[..., 1]], -1)
    )
    mass, error = _signed_sum(np.array([1, -1]), pair)
    error *= 1 + jnp.where(early, errors[..., 0], errors[..., 1]) / epsilon() / 8
    here = on_atom(law, t)[..., None] & (jnp.arange(3) == 2)
    return jnp.where(here, mass[..., None], logs), jnp.where(here, error[..., None], errors)


class DependentSystem(Guarded):
    """The life of a structure whose components have P(T_1 > t_1, ..., T_n > t_n) = C(S_1(t_1), ..., S_n(t_n)).

    The tails and the density are sums by inclusion and exclusion. Where cancellation leaves under 7 digits they are
    NaN: in a redundant system that befalls the CDF and the density once they are about 1e-7 of those of a component.
    The reliability is still given there.

    Args:
        structure: Of 2 to 12 components.
        laws: A dict of laws by component, or one law for all.
        copula: The survival copula C. `GumbelCopula` makes early failures come together, and `ClaytonCopula` late ones.

    >>> import numpy as np
    >>> from jaxrel import Exponential
    >>> from jaxrel.distributions import ClaytonCopula
    >>> from jaxrel.systems import parallel
    >>> pair = DependentSystem(parallel("a", "b"), Exponential(1.0), copula=ClaytonCopula(1.0))
    >>> round(float(pair.sf(np.log(2))), 6)
    0.666667
    """

    structure: Structure = eqx.field(static=True)
    laws: Distribution | dict[str, Distribution]
    copula: Copula

    def __init__(
        self, structure: Structure, laws: Distribution | Mapping[str, Distribution], *, copula: Copula
    ) -> None:
        self.structure, self.laws, self.copula = structure, System(structure, laws).laws, copula
        check_copula(structure, copula)

    def _independent(self) -> System:
        return System(self.structure, self.laws)

    def _inner(self) -> tuple[Distribution, ...]:
        return parts_of(self._independent())

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self._independent().support()

    def _gaps(self) -> list[jax.Array]:
        return gaps_of(self._independent())

    @lazy_filter_jit
    def _estimates(self, t: jax.Array) -> Estimates:
        return with_masses(self, self._by_inclusion, t)

    @broadcasts
    def _by_inclusion(self, t: jax.Array) -> Estimates:
        members, weights = _expansion(self.structure)
        parts = each_component(self._independent(), lambda law, _: (*tails_of(law, t), log_density_of(law, t)))
        logcdf, logsf, logpdf = (part[..., None, :] for part in parts)
        margins = jnp.where(members, logsf, 0.0), jnp.where(members, logcdf, -jnp.inf)
        all_work, some_fail = copula_tails(self.copula, *margins)
        flows = jnp.where(members & ~jnp.isneginf(logpdf), copula_partials(self.copula, *margins) + logpdf, -jnp.inf)
        logs, errors = _signed_sum(weights, jnp.stack([some_fail, all_work, log_sum(flows, -1)], axis=-2))
        # Before the system can fail, the terms of those components that can cancel exactly.
        start = self.support()[0]
        before = ((t < start) | ((t == start) & ~on_atom(self, t)))[..., None]
        before &= (t < start)[..., None] | (jnp.arange(3) < 2)
        return jnp.where(before, as_float([-jnp.inf, 0.0, -jnp.inf]), logs), jnp.where(before, 0.0, errors)

    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        """Lifetimes from draws of the copula."""
        cumhazards = copula_cumhazards(self.copula, key, draws_shape(self, shape), len(self.structure.components))
        lives = each_component(self._independent(), lambda law, index: law.inverse_cumhazard(cumhazards[..., index]))
        return self.structure.lifetime(lives)


def check_copula(structure: Structure, copula: Copula) -> None:
    if not isinstance(copula, Copula):
        raise TypeError(f"copula must be a copula with a value, such as FrankCopula(2.0), not {copula!r}")
    if len(structure.components) < 2:
        raise ValueError("a copula ties 2 or more components together, and this structure has 1")
    check_dimensions(copula, len(structure.components))
    _expansion(structure)
