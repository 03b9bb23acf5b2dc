"""A unit that fails by the first of several independent causes."""

import functools
import math
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, Term, draws_shape, whole_line
from jaxrel.distributions._combinators._base import (
    Combinator,
    atoms_of,
    expect_between,
    just_before,
    log_between,
    log_density_of,
    logs_of,
    on_atom,
    supports_of,
    tails_of,
)
from jaxrel.distributions._combinators._empty_shares import through_empty_shares
from jaxrel.distributions._combinators._tails import Tails, log_share, log_total, settled
from jaxrel.distributions._ends import mass_passed, nearest_distances
from jaxrel.numerics.internal import as_float, evaluate_where, held, interior, is_traced, lazy_filter_jit, with_slope

if TYPE_CHECKING:
    from jaxrel.data import Sample


class CompetingRisks(Combinator):
    """The least of independent lifetimes, one for each cause: S(t) = product of S_j(t), so the hazards add.

    A `Sample` may give the cause of each failure, a set of possible causes, or none. Causes count from 0, and a tie
    between point masses goes to the first. A cause beyond the components is an error, or under `jit` a NaN likelihood.
    A row with both an interval and a cause takes a quadrature, which slows a fit.

    Args:
        components: One law for each cause, with values. A fit starts from them.
    """

    components: tuple[Distribution, ...]

    several_peaks: ClassVar[bool] = True

    def __init__(self, *components: Distribution) -> None:
        if not components or isinstance(components[0], list | tuple):
            raise TypeError("CompetingRisks takes one law for each cause, as in CompetingRisks(first, second)")
        self.components = components

    def _inner(self) -> tuple[Distribution, ...]:
        return self.components

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = supports_of(self.components).min(axis=0)
        return start, end

    def _tails(self, t: jax.Array) -> Tails:
        survived, first_to_fail = jnp.zeros_like(t), []
        for law in self.components:
            logcdf, logsf = tails_of(law, t)
            first_to_fail.append(survived + logcdf)
            survived = survived + logsf
        return settled(log_total(first_to_fail), survived)

    def _log_rivals_survive(self, cause: int, t: jax.Array) -> jax.Array:
        total = jnp.zeros_like(t)
        for rival, law in enumerate(self.components):
            if rival != cause:
                total += law.logsf(just_before(t) if rival > cause and atoms_of(law) else t)
        return total

    def _density_terms(self, t: jax.Array) -> list[jax.Array]:
        massive = on_atom(self, t)
        return [
            jnp.where(massive & ~on_atom(law, t), -jnp.inf, log_density_of(law, t) + self._log_rivals_survive(cause, t))
            for cause, law in enumerate(self.components)
        ]

    def _log_density(self, t: jax.Array) -> jax.Array:
        return log_total(self._density_terms(t))

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        if self._atoms():
            return super().loghazard(t)
        return logs_of(lambda law: log_total(part.loghazard(t) for part in law.components), self)

    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        return self.sample_with_cause(key, shape)[0]

    def sample_with_cause(self, key: jax.Array, shape: tuple[int, ...] = ()) -> tuple[jax.Array, jax.Array]:
        """Lifetimes, and the index of the cause of each: -1 for a unit that never fails."""
        shape = draws_shape(self, shape)
        times = jnp.stack([law.sample(jax.random.fold_in(key, j), shape) for j, law in enumerate(self.components)])
        first = times.min(axis=0)
        return first, jnp.where(jnp.isposinf(first), -1, times.argmin(axis=0))

    def cumulative_incidence(self, t: ArrayLike) -> jax.Array:
        """P(T <= t and the cause is j), for each j along a last axis: the integral of h_j S up to t."""
        t = as_float(t)
        return through_empty_shares(lambda law: _incidence(law, t), self, logarithms=False)

    def cause_probabilities(self) -> jax.Array:
        """The probability that each cause is the one that ends the unit's life."""
        return self.cumulative_incidence(math.inf)

    def _interval_terms(self, lower: jax.Array, upper: jax.Array, wanted: list[jax.Array]) -> list[jax.Array]:
        """log P(lower < T <= upper and the cause is j), or -inf where that is not wanted."""
        terms = []
        for cause, law in enumerate(self.components):
            bound = log_between(law, lower, upper) + self._log_rivals_survive(cause, lower)
            needed = wanted[cause] & (bound > -jnp.inf)
            share = evaluate_where(needed, functools.partial(_log_share_first, cause), self, lower, upper)
            terms.append(jnp.where(wanted[cause], bound + share, -jnp.inf))
        return terms

    def check_possible(self, data: "Sample") -> None:
        if len(labels := data.cause_labels) > len(self.components):
            raise ValueError(f"the sample has the causes {labels}, which need a component each, in that order")
        if "causes" in data.features:
            self._check_causes(data.cause_bits)

    def _terms_by_cause(self, sample: "Sample") -> dict[str, Term]:
        between = (type(self)._cause_log_interval, (sample.lower, sample.upper, sample.cause_bits))
        exact = (type(self)._cause_logpdf, (sample.lower, sample.cause_bits))
        return {"exact": exact, "left": between, "interval": between}

    def _check_causes(self, bits: jax.Array) -> jax.Array:
        """Which sets of causes name a component that does not exist. Concrete ones raise."""
        count = len(self.components)
        if not is_traced(bits) and np.any(beyond := np.asarray(bits) >= 2**count):
            row = np.argwhere(np.atleast_1d(beyond))[0]
            cause = int(math.log2(np.atleast_1d(bits)[tuple(row)]))
            raise ValueError(f"row {row[-1]}: there is no cause {cause}, for the {count} components count from 0")
        return ~(bits < 2**count)

    def _possible(self, bits: jax.Array) -> list[jax.Array]:
        return [(bits == 0) | (jnp.floor(bits / 2**cause) % 2 == 1) for cause in range(len(self.components))]

    def _cause_terms(self, t: jax.Array, bits: jax.Array) -> list[jax.Array]:
        terms = zip(self._possible(bits), self._density_terms(t), strict=True)
        return [jnp.where(possible, term, -jnp.inf) for possible, term in terms]

    def _cause_logpdf(self, t: ArrayLike, bits: ArrayLike) -> jax.Array:
        """The log density of a failure at t from one of the causes whose bit is set, or from any if none is."""
        t, bits = as_float(t), as_float(bits)
        logpdf = logs_of(lambda law: log_total(law._cause_terms(t, bits)), self)
        return jnp.where(self._check_causes(bits), jnp.nan, logpdf)

    def _cause_log_interval(self, lower: ArrayLike, upper: ArrayLike, bits: ArrayLike) -> jax.Array:
        lower, upper, bits = jnp.broadcast_arrays(as_float(lower), as_float(upper), as_float(bits))
        invalid = self._check_causes(bits)
        wanted = [(bits != 0) & flag for flag in self._possible(bits)]
        known = logs_of(lambda law: log_total(law._interval_terms(lower, upper, wanted)), self)
        return jnp.where(invalid, jnp.nan, jnp.where(bits == 0, self.log_interval(lower, upper), known))


@lazy_filter_jit
@interior()
def _incidence(law: CompetingRisks, t: jax.Array) -> jax.Array:
    wanted = [jnp.ones(t.shape, bool)] * len(law.components)
    found = jnp.exp(jnp.stack(law._interval_terms(jnp.full_like(t, -math.inf), t, wanted), axis=-1))
    # At the start of the support, the causes share the slope of the CDF as they share the density just after it.
    fixed = held(law)
    start = as_float(fixed.support()[0])
    shares = jax.nn.softmax(jnp.stack(fixed._density_terms(start + nearest_distances(start)[0]), axis=-1))
    passed = jnp.where(t == start, mass_passed(law, t), 0.0)
    return with_slope(found, passed[..., None], jnp.broadcast_to(shares, found.shape))


def _log_share_first(cause: int, law: CompetingRisks, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """log P(a cause strikes first | it strikes in (lower, upper] and its rivals survive to lower)."""

    def one(ends: jax.Array) -> jax.Array:
        def survive(t: jax.Array) -> jax.Array:
            return jnp.exp(law._log_rivals_survive(cause, t) - law._log_rivals_survive(cause, ends[0]))

        return expect_between(law.components[cause], survive, ends[0], ends[1], law._atoms())

    return log_share(jax.vmap(one)(jnp.stack([lower.ravel(), upper.ravel()], axis=-1))).reshape(lower.shape)
