"""What all laws made from other laws share: both tails at once, point masses, and expectations over a range."""

import abc
import math
from collections.abc import Callable, Iterable
from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._combinators._empty_shares import through_empty_shares
from jaxrel.distributions._combinators._tails import Tails, from_log_odds, log_total, settled
from jaxrel.numerics import logdiffexp
from jaxrel.numerics.internal import Numbers, Tree, as_float, evaluate_where, integrate_line, interior, lazy_filter_jit

Law = TypeVar("Law", bound="Combinator")
Function = Callable[[jax.Array], jax.Array]


class Combinator(Distribution):
    """A law made from others. Its hooks hold on the whole line, since a point mass may sit at an end of the support."""

    _has_shares: ClassVar[bool] = False  # whether it is a blend with shares that may be 0
    _is_twin: ClassVar[bool] = False  # whether it stands in for one, with no share of 0
    _only_retimes: ClassVar[bool] = False  # whether it gives the inner law's tails as they are, at other times

    @abc.abstractmethod
    def _inner(self) -> tuple[Distribution, ...]:
        """The laws that this one is made from."""

    @abc.abstractmethod
    def _tails(self, t: jax.Array) -> Tails:
        """log P(T <= t) and log P(T > t)."""

    @abc.abstractmethod
    def _log_density(self, t: jax.Array) -> jax.Array:
        """The log of the mass at a point that has one, and of the density elsewhere."""

    def __check_init__(self) -> None:
        for law in self._inner():
            check_is_law(type(self).__name__, law)

    def _atoms(self) -> list[jax.Array]:
        """The times that carry a mass of their own. A place in the list that is not in use holds inf."""
        return [atom for law in self._inner() for atom in atoms_of(law)]

    def _gaps(self) -> list[jax.Array]:
        """Times at which a gap in the support may begin or end, so that the quantile function may jump."""
        return [time for law in self._inner() for time in gaps_of(law)]

    def _has_mass_at(self, t: jax.Array) -> jax.Array:
        return on_atom(self, t)

    def _may_round_away(self) -> bool:
        return any(law._may_round_away() for law in self._inner())

    def _exponential_of(self, name: str, t: Numbers) -> jax.Array:
        return through_empty_shares(lambda law: jnp.exp(getattr(law, name)(t)), self, logarithms=False)

    def sf(self, t: Numbers) -> jax.Array:
        return self._exponential_of("logsf", t)

    def cdf(self, t: Numbers) -> jax.Array:
        return self._exponential_of("logcdf", t)

    def pdf(self, t: Numbers) -> jax.Array:
        return self._exponential_of("logpdf", t)

    def hazard(self, t: Numbers) -> jax.Array:
        return self._exponential_of("loghazard", t)

    @whole_line
    def logcdf(self, t: ArrayLike) -> jax.Array:
        return tails_of(self, as_float(t))[0]

    @whole_line
    def logsf(self, t: ArrayLike) -> jax.Array:
        return tails_of(self, as_float(t))[1]

    def _both_tails(self, t: jax.Array) -> Tails:
        return tails_of(self, t)

    @whole_line
    def logpdf(self, t: ArrayLike) -> jax.Array:
        return log_density_of(self, as_float(t))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        t = super()._quantile(logcdf, logsf)
        # Inside a jump of the CDF the quantile moves with the jump, and not with the continuous part.
        for atom in self._atoms():
            t = jnp.where(t == atom, atom, t)
        return t

    def expect(self, fn: Function) -> jax.Array:
        def over_pieces(law: Combinator) -> jax.Array:
            return expect_between(law, fn, as_float(-math.inf), as_float(math.inf), law._atoms() + law._gaps())

        if not self._atoms() + self._gaps():
            return super().expect(fn)
        return through_empty_shares(over_pieces, self, logarithms=False)


class Wrapper(Combinator):
    """A law made from one other."""

    law: Distribution

    def _inner(self) -> tuple[Distribution, ...]:
        return (self.law,)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.law.support()


def check_is_law(owner: str, law: object) -> None:
    if isinstance(law, type) and issubclass(law, Distribution):
        example = f"{law.__name__}({', '.join(law.parameter_names())})"
        raise TypeError(f"{owner} needs a law with values, {example}, not the class itself. A fit starts from them")
    if not isinstance(law, Distribution):
        raise TypeError(f"{owner} needs a law, such as Weibull(1.5, 100.0), not {law!r}")


# Nested laws ask for the same values many times. Under `jit` each is traced and differentiated once.
@lazy_filter_jit
@interior()
def tails_of(law: Distribution, t: ArrayLike) -> Tails:
    if not isinstance(law, Combinator):
        return law._both_tails(as_float(t))
    return logs_of(lambda law: law._tails(as_float(t)), law)


def logs_of(fn: Callable[[Law], Tree], law: Law) -> Tree:
    """`fn(law)`, which gives logarithms, with its derivatives in the empty shares of the inner laws."""
    return fn(law) if law._only_retimes else through_empty_shares(fn, law, logarithms=True)


def atoms_of(law: Distribution) -> list[jax.Array]:
    if isinstance(law, Combinator):
        return law._atoms()
    lower, upper = law.support()
    return [as_float(lower)] if lower is upper else []  # a support of one point, known even while tracing


def gaps_of(law: Distribution) -> list[jax.Array]:
    """The times at which a gap in the support may begin or end."""
    return law._gaps() if isinstance(law, Combinator) else []


def parts_of(law: Distribution) -> tuple[Distribution, ...]:
    """The laws that one is made from: none for a plain family."""
    return law._inner() if isinstance(law, Combinator) else ()


def quantile_of(law: Distribution, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
    """The time at which the two tails have these logarithms, or an end of the support."""
    return law._quantile_or_end(logcdf, logsf)


def supports_of(laws: Iterable[Distribution]) -> jax.Array:
    """The start and the end of each law, shaped (laws, 2) and then as any ends that are arrays."""
    ends = jnp.stack(jnp.broadcast_arrays(*(as_float(end) for law in laws for end in law.support())))
    return ends.reshape(-1, 2, *ends.shape[1:])


def on_atom(law: Distribution, t: jax.Array) -> jax.Array:
    found = jnp.zeros(t.shape, bool)
    for atom in atoms_of(law):
        found = found | ((t == atom) & jnp.isfinite(t))
    return found


@lazy_filter_jit
@interior()
def log_density_of(law: Distribution, t: jax.Array) -> jax.Array:
    """`law.logpdf`, but with mass 1 in place of the infinite density of a law that has one value."""
    if not isinstance(law, Combinator):
        return jnp.where(on_atom(law, t), 0.0, law.logpdf(t))
    return logs_of(lambda law: law._log_density(t), law)


def just_before(t: jax.Array) -> jax.Array:
    """The float below a finite t, for the limit of a CDF from the left."""
    fixed = jax.lax.stop_gradient(t)
    gap = jnp.maximum(fixed - jnp.nextafter(fixed, -jnp.inf), jnp.finfo(t.dtype).tiny)
    return t - jnp.where(jnp.isfinite(t), gap, 0.0)


def confined(t: jax.Array, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
    """`jnp.clip`, but with the whole derivative at a tie, which that halves."""
    return jnp.where(t < lower, lower, jnp.where(t > upper, upper, t))


def log_jump(law: Distribution, t: jax.Array) -> jax.Array:
    """log P(T = t), from the smaller tail."""
    logcdf, logsf = tails_of(law, jnp.stack([just_before(t), t]))
    early = logcdf[1] < logsf[0]
    return logdiffexp(jnp.where(early, logcdf[1], logsf[0]), jnp.where(early, logcdf[0], logsf[1]))


@lazy_filter_jit
@interior()
def log_between(law: Distribution, lower: jax.Array, upper: jax.Array) -> jax.Array:
    return law.log_interval(lower, upper)


def quantile_between(law: Distribution, lower: jax.Array, upper: jax.Array, tails: Tails) -> jax.Array:
    """The quantile of T given lower < T <= upper, for scalar ends."""
    mass = log_between(law, lower, upper)
    logcdf, logsf = tails_of(law, jnp.stack([lower, upper]))
    inner = settled(log_total([logcdf[0], mass + tails[0]]), log_total([logsf[1], mass + tails[1]]))
    return confined(law._quantile(*inner), lower, upper)


def expect_between(
    law: Distribution, fn: Function, lower: jax.Array, upper: jax.Array, atoms: list[jax.Array]
) -> jax.Array:
    """E(fn(T) | lower < T <= upper). The range is split around `atoms`, where the quantile or `fn` may jump."""

    def piece(start: jax.Array, end: jax.Array) -> jax.Array:
        def weighted(log_odds: jax.Array) -> jax.Array:
            tails = from_log_odds(log_odds)
            return fn(quantile_between(law, start, end, tails)) * jnp.exp(tails[0] + tails[1])

        return integrate_line(weighted)

    if not atoms:
        return piece(lower, upper)
    jumps = jnp.stack(atoms)
    cuts = jnp.sort(confined(jnp.concatenate([lower[None], just_before(jumps), jumps, upper[None]]), lower, upper))
    mass = log_between(law, cuts[:-1], cuts[1:])
    means = evaluate_where(mass > -jnp.inf, lambda _, *ends: jax.vmap(piece)(*ends), None, cuts[:-1], cuts[1:])
    return jnp.sum(means * jnp.exp(mass - log_total(mass)))
