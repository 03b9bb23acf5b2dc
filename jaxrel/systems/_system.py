"""The lifetime of a system of independent components, and how much each of them matters."""

import functools
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import (
    Combinator,
    Tails,
    atoms_of,
    check_is_law,
    draws_shape,
    expect_between,
    gaps_of,
    just_before,
    log_density_of,
    log_total,
    on_atom,
    parts_of,
    tails_of,
    through_empty_shares,
)
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import Numbers, Tree, as_float, broadcasts, each_member, epsilon, lazy_filter_jit
from jaxrel.systems._diagrams._evaluate import LOGS, PLAIN, Pair, birnbaum, lifetime, log_probabilities, log_sum
from jaxrel.systems._diagrams._structure import Structure, diagram_of, in_order


class System(Combinator):
    """The life of a structure of independent components that are not repaired: S(t) = h(S_1(t), ..., S_n(t)).

    The density is the sum of f_i(t) B_i(t), with B_i the Birnbaum importance. It and both tails are exact sums of
    products in log space. Components may have point masses and different supports; where the system has a point mass,
    `pdf` is that mass.

    An infinite f_i counts for nothing where B_i is 0. So at t = 0 exactly, a redundant system of components with
    infinite densities, such as Weibull laws of shape below 1, has a `pdf` and a `hazard` of 0, whatever their limit
    from the right. Ask at a small positive time for that limit.

    Args:
        structure: Which sets of working components keep the system working.
        laws: A dict of laws by component, whose parameters have names such as `laws.pump.shape`, or one law that all
            follow, with names such as `laws.shape`.

    >>> from jaxrel import Exponential
    >>> from jaxrel.systems import k_out_of_n
    >>> voter = System(k_out_of_n(2, "a", "b", "c"), Exponential(1.0))
    >>> f"{voter.cdf(1e-10):.6g}"
    '3e-20'
    """

    structure: Structure = eqx.field(static=True)
    laws: Distribution | dict[str, Distribution]

    def __init__(self, structure: Structure, laws: Distribution | Mapping[str, Distribution]) -> None:
        if not isinstance(structure, Structure):
            raise TypeError(f"System needs a structure, such as series('a', 'b'), not {structure!r}")
        self.structure = structure
        if isinstance(laws, Mapping):
            self.laws = dict(zip(structure.components, in_order(structure, laws, "law"), strict=True))
            for name, law in self.laws.items():
                check_is_law(f"the component {name!r}", law)
        else:
            self.laws = laws
        diagram_of(structure)  # one that is too large is refused here, and not at its first use

    def _inner(self) -> tuple[Distribution, ...]:
        if isinstance(self.laws, dict):
            return tuple(self.laws[name] for name in self.structure.components)
        return (self.laws,)

    def _chances(self, t: jax.Array) -> Pair:
        """The log probabilities that each component works at t, and that it has failed."""
        return each_component(self, lambda law, _: tails_of(law, t)[::-1])

    def _chances_before(self, t: jax.Array) -> Pair:
        return each_component(self, lambda law, _: tails_of(law, jnp.where(on_atom(law, t), just_before(t), t))[::-1])

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        if not isinstance(self.laws, dict):
            return self.laws.support()
        start, end = _support(self)
        return start, end

    def _tails(self, t: jax.Array) -> Tails:
        logsf, logcdf = log_probabilities(diagram_of(self.structure), *self._chances(t))
        return logcdf, logsf

    def _density_or_mass(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The log density, or the log of the mass where there is one, and where that is."""
        before = self._chances_before(t) if self._jumps() else None
        critical = birnbaum(diagram_of(self.structure), LOGS, self._chances(t), before)
        own, massive = each_component(self, lambda law, _: (log_density_of(law, t), on_atom(law, t)))
        # An infinite density counts for nothing while its component cannot be critical.
        terms = jnp.where(jnp.isneginf(critical), -jnp.inf, own + critical)
        has_mass = (massive & (terms > -jnp.inf)).any(axis=-1)
        total = log_sum(jnp.where(massive == has_mass[..., None], terms, -jnp.inf), -1)
        return jnp.where(jnp.isnan(t), jnp.nan, total), has_mass

    def _log_density(self, t: jax.Array) -> jax.Array:
        return self._density_or_mass(t)[0]

    def _atoms(self) -> list[jax.Array]:
        if not (atoms := super()._atoms()):
            return []
        return list(_with_mass(self, jnp.stack(atoms)))

    def _jumps(self) -> bool:
        return any(atoms_of(law) for law in self._inner())

    def mean(self) -> jax.Array:
        if self._jumps():
            return super().mean()
        median, moments = _moments_about_median(self, (1,))
        return median + moments[0]

    def var(self) -> jax.Array:
        if self._jumps():
            return super().var()
        # The mean is within a standard deviation of the median, so this loses at most one bit.
        first, second = _moments_about_median(self, (1, 2))[1]
        return second - jnp.where(jnp.isinf(first), 0.0, first) ** 2

    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        return _sample(self, key, draws_shape(self, shape))

    def birnbaum(self, t: Numbers) -> dict[str, jax.Array]:
        """For each component, dS / dS_i at t: the probability that the system works with it and fails without it."""
        return self._named(_importance(self, as_float(t), relative=False))

    def criticality(self, t: Numbers) -> dict[str, jax.Array]:
        """For each component, B_i(t) F_i(t) / F(t): the chance that its repair would restore a system down at t.

        It is NaN where the system cannot yet have failed.
        """
        return self._named(_importance(self, as_float(t), relative=True))

    def barlow_proschan(self) -> dict[str, jax.Array]:
        """For each component, the integral of B_i dF_i: the probability that its failure ends the system's life.

        Components that fail at the same instant are taken in random order. The values add to the probability that the
        system ever fails, and are NaN if the quadrature does not bear that out. It evaluates the structure at many
        thousands of times, and so is much slower than the other two measures.
        """
        return self._named(through_empty_shares(_barlow_proschan, self, logarithms=False))

    def _named(self, values: jax.Array) -> dict[str, jax.Array]:
        return dict(zip(self.structure.components, jnp.unstack(values, axis=-1), strict=True))


def each_component(system: System, fn: Callable[[Distribution, jax.Array], Tree], *, in_turn: bool = False) -> Tree:
    """`fn(law, index)` of every component, along a new last axis. Each family is traced once."""
    laws, count = parts_of(system), len(system.structure.components)
    if len(laws) > 1:
        found = each_member(fn, laws, np.arange(count), in_turn=in_turn)
    else:
        one = functools.partial(fn, laws[0])
        found = jax.lax.map(one, jnp.arange(count)) if in_turn else jax.vmap(one)(jnp.arange(count))
    return jax.tree.map(lambda values: jnp.moveaxis(values, 0, -1), found)


@lazy_filter_jit
def _support(system: System) -> jax.Array:
    return lifetime(diagram_of(system.structure), each_component(system, lambda law, _: as_float(law.support())))


@lazy_filter_jit
def _moments_about_median(system: System, orders: tuple[int, ...]) -> Pair:
    """The median m and E (T - m)^k, from the two tails: quadrature over the quantiles needs a root at every node."""
    low, median, high = jax.lax.stop_gradient(system).ppf(as_float([0.25, 0.5, 0.75]))

    def side(order: jax.Array, end: jax.Array, upper: jax.Array) -> jax.Array:
        def weighted(t: jax.Array) -> jax.Array:
            logcdf, logsf = tails_of(system, t)
            return jnp.where(order == 1, 1.0, 2 * (t - median)) * jnp.exp(jnp.where(upper, logsf, logcdf))

        return integrate(weighted, median, end, scale=high - low)

    sides = jax.vmap(jax.vmap(side, (None, 0, 0)), (0, None, None))
    return median, sides(jnp.array(orders), as_float(system.support()), jnp.array([False, True])).sum(axis=1)


@lazy_filter_jit
def _with_mass(system: System, times: jax.Array) -> jax.Array:
    """A component's point mass is the system's only if the component can be critical then."""
    fixed, at = jax.lax.stop_gradient((system, times))
    return jnp.where(fixed._density_or_mass(at)[1], times, jnp.inf)


@lazy_filter_jit
def _sample(system: System, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    times = each_component(system, lambda law, index: law.sample(jax.random.fold_in(key, index), shape))
    return lifetime(diagram_of(system.structure), times)


@lazy_filter_jit
def _importance(system: System, t: jax.Array, *, relative: bool) -> jax.Array:
    diagram = diagram_of(system.structure)

    def criticality(system: System) -> jax.Array:
        chances = system._chances(t)
        logs = birnbaum(diagram, LOGS, chances) + chances[1] - log_probabilities(diagram, *chances)[1][..., None]
        return jnp.exp(logs)

    if relative:
        found = through_empty_shares(criticality, system, logarithms=False)
    else:  # the logarithm of a probability of 0 would lose its slope
        found = birnbaum(diagram, PLAIN, each_component(system, lambda law, _: (law.sf(t), law.cdf(t))))
    return jnp.where(jnp.isnan(t)[..., None], jnp.nan, found)


@lazy_filter_jit
@broadcasts
def _barlow_proschan(system: System) -> jax.Array:
    diagram, laws = diagram_of(system.structure), parts_of(system)
    atoms = [atom for law in laws for atom in atoms_of(law)]
    jumping = sum(bool(atoms_of(law)) for law in laws) * (len(system.structure.components) // len(laws))
    # Failures at one instant happen at uniform places within it. B_i is a polynomial in the place: Gauss is exact.
    nodes, weights = np.polynomial.legendre.leggauss(max(1, (jumping + 1) // 2))
    late, early = as_float(np.log((1 + nodes) / 2)[:, None]), as_float(np.log((1 - nodes) / 2)[:, None])

    def share(law: Distribution, index: jax.Array) -> jax.Array:
        def critical(t: jax.Array) -> jax.Array:
            up, down = (values[..., None, :] for values in system._chances(t))
            if atoms:
                was_up, was_down = (values[..., None, :] for values in system._chances_before(t))
                up, down = log_total([up + late, was_up + early]), log_total([down + late, was_down + early])
            found = jnp.exp(birnbaum(diagram, LOGS, (up, down))[..., index])
            return jnp.where(jnp.isposinf(t), 0.0, jnp.sum(found * as_float(weights / 2), axis=-1))

        cuts = atoms + gaps_of(system)
        if not cuts:
            return law.expect(critical)
        return expect_between(law, critical, as_float(-jnp.inf), as_float(jnp.inf), cuts)

    shares = each_component(system, share, in_turn=True)
    ever = jnp.exp(system.logcdf(jnp.finfo(shares.dtype).max)) if atoms else 1.0
    return jnp.where(jnp.abs(shares.sum() - ever) <= 100 * epsilon() ** 0.5 * ever, shares, jnp.nan)
