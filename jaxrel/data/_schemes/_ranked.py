"""Ranked set sampling."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxrel.data._sample import Column, Sample
from jaxrel.data._schemes._base import Scheme, checked_times, only, size
from jaxrel.data._schemes._information import information
from jaxrel.data._schemes._ordered import Complete, Ordered
from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import Array, Constraint, as_float, broadcasts, check_range, lazy_filter_jit


class RankedSets(Scheme):
    """In each of `cycles` rounds, for i = 1, ..., `set_size`, the i-th smallest of a fresh set is measured.

    A set is ranked rightly with probability `accuracy`, and otherwise at random. Values have the shape
    (cycles, set_size). With ranking errors no `Sample` has their likelihood, which is then `log_likelihood`; `observed`
    and `sample` leave the ranks out, since the pooled values follow the law however they were ranked. That loses
    precision but adds no bias. To use the ranks, `maximize(lambda law: scheme.log_likelihood(law, values), start)`.
    """

    set_size: int = size("set_size")
    cycles: int = size("cycles")
    accuracy: jax.Array = eqx.field(converter=as_float, default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        check_range("accuracy", self.accuracy, Constraint(0.0, 1.0, closed=True))

    def _checked(self, values: Column, signed: bool) -> Array:
        checked = checked_times(values, None, signed)[1]
        if checked.shape[-2:] != (self.cycles, self.set_size):
            raise ValueError(
                f"expected a row for each of {self.cycles} cycles and a column for each of {self.set_size} ranks, "
                f"not shape {checked.shape}"
            )
        return checked

    def _values(self, sample: Sample) -> jax.Array:
        return sample.lower[: self.cycles * self.set_size].reshape(-1, self.set_size)

    @broadcasts
    def draw(self, key: jax.Array, law: Distribution) -> jax.Array:
        """The values of one run, as `observed` takes them."""
        gap_key, plain_key, error_key = jax.random.split(key, 3)
        shape, ranks = (self.cycles, self.set_size), np.arange(self.set_size)
        gaps = jax.random.exponential(gap_key, (*shape, self.set_size)) / (self.set_size - ranks)
        ranked = jnp.sum(gaps * (ranks <= ranks[:, None]), axis=-1)
        right = jax.random.bernoulli(error_key, self.accuracy, shape)
        return law.inverse_cumhazard(jnp.where(right, ranked, jax.random.exponential(plain_key, shape)))

    def observed(self, values: Column, *, signed: bool = False) -> Sample:
        """The `Sample` in which a value of rank i is a failure, with i - 1 units below it and the others above."""
        time = as_float(self._checked(values, signed))
        time = time.reshape(*time.shape[:-2], -1)
        below, never = np.tile(np.arange(self.set_size), self.cycles), jnp.full_like(time, jnp.inf)
        others = np.append(below, self.set_size - 1 - below) * (self.accuracy == 1)
        lower, upper = jnp.concatenate([time, -never, time], axis=-1), jnp.concatenate([time, time, never], axis=-1)
        count = jnp.append(np.ones(len(below)), others)
        return only({"exact", "left", "right"}, Sample.from_intervals(lower, upper, count, signed=True))

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return self.observed(self.draw(key, law), signed=True)

    @broadcasts
    def _log_ratio(self, law: Distribution, t: jax.Array) -> jax.Array:
        """The log of the density of each rank over that of the law, with the ranks along the last axis."""
        below, above = np.arange(self.set_size), np.arange(self.set_size)[::-1]
        ways = gammaln(self.set_size + 1.0) - gammaln(below + 1.0) - gammaln(above + 1.0)
        tails = ((below, law.logcdf(t)), (above, law.logsf(t)))
        ranked = ways + sum(count * jnp.where(count > 0, tail, 0.0) for count, tail in tails)
        # The shift keeps a tiny density of a perfectly ranked value from underflowing.
        shift = jax.lax.stop_gradient(jnp.where((self.accuracy == 1) & (ranked < -50), ranked, 0.0))
        at_random = (1 - self.accuracy) * jnp.exp(jnp.minimum(-shift, 50.0))
        return shift + jnp.log(self.accuracy * jnp.exp(ranked - shift) + at_random)

    def log_likelihood(self, law: Distribution, values: Column) -> jax.Array:
        """The sum of log(accuracy f_i(t) + (1 - accuracy) f(t)), where f_i is the density of the i-th smallest."""
        time = as_float(self._checked(values, signed=True))
        return jnp.sum(law.logpdf(time) + self._log_ratio(law, time), axis=(-2, -1))

    @lazy_filter_jit
    @broadcasts
    def expected_information(self, law: Distribution) -> jax.Array:
        """That of `log_likelihood`, with the accuracy known."""
        return information(
            law,
            lambda h, t: self.cycles * jnp.exp(self._log_ratio(law, t[:, None]).T - h),
            term=lambda law, t: law.logpdf(t) + self._log_ratio(law, t[:, None]).T,
        )

    def moments(
        self, law: Distribution, fn: Callable[[jax.Array], jax.Array] | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """The means and the diagonal covariance matrix of one cycle, or of an elementwise `fn` of its values."""
        means, covariance = Complete(self.set_size).moments(law, fn)
        offset, variances, right = means - means.mean(), jnp.diagonal(covariance), self.accuracy
        mixed = right * variances + (1 - right) * (jnp.mean(variances + offset**2) + right * offset**2)
        return means.mean() + right * offset, jnp.diag(mixed)


def observed_times(scheme: Ordered | RankedSets, sample: Sample) -> jax.Array:
    """The times that `scheme.observed` would turn into this sample."""
    return scheme._values(sample)
