"""Tests of fit that compare a law with the empirical distribution."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample, Scheme
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import is_discrete
from jaxrel.inference._comparison._replicates import (
    ObservedCensoring,
    in_order,
    p_values,
    product_limit,
    require_estimate,
    unsupported_rows,
)
from jaxrel.inference._engine._status import has_estimate
from jaxrel.inference._intervals._bootstrap import replicates_of
from jaxrel.inference._intervals._estimate import Rows
from jaxrel.inference._intervals._solution import Solution
from jaxrel.inference._result import FitResult, data_of, solution_of
from jaxrel.numerics.internal import is_traced, lazy_filter_jit, text_table, whole_number, without_slope_at_zero

_TESTS = {"ks": "Kolmogorov-Smirnov", "ad": "Anderson-Darling", "cvm": "Cramer-von Mises"}


class GoodnessOfFit(eqx.Module):
    """Three tests of fit. `print` it for a table.

    Attributes:
        statistic: By test: "ks", "ad" and "cvm".
        p_value: Likewise. NaN if there were no replicates.
        missing: The replicates whose refit gave no estimate. The p-values come from the rest.
        replicates: The number of simulated samples.
    """

    statistic: dict[str, jax.Array]
    p_value: dict[str, jax.Array]
    missing: jax.Array
    replicates: int = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.missing) or self.missing.ndim:
            return f"GoodnessOfFit(shape={np.shape(self.missing)})"
        rows: Rows = [("test", "statistic", "p-value")]
        rows += [(title, float(self.statistic[name]), float(self.p_value[name])) for name, title in _TESTS.items()]
        if not self.replicates:
            return text_table([row[:2] for row in rows])
        return f"{text_table(rows)}\n{self.replicates:,} replicates, {int(self.missing):,} without an estimate"


def goodness_of_fit(
    model: FitResult | Distribution,
    sample: Sample | None = None,
    *,
    replicates: int = 2000,
    scheme: Scheme | None = None,
    key: jax.Array | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> GoodnessOfFit:
    """The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises tests, with parametric-bootstrap p-values.

    For a continuous law F, n units and their Kaplan-Meier estimate G (the empirical CDF if none is censored),
    ks = sup |G - F|, ad = n int (G - F)^2 / (F (1 - F)) dF and cvm = n int (G - F)^2 dF. If the last unit is
    censored, all three stop at its time. Rows must be exact or right-censored, and not truncated: other data raise
    an error, or give NaN under `jit`. Coarsely rounded times make the p-values too small. A fit that starts its support
    at the first failure has an infinite ad, with a p-value of NaN. It warns if over 1% of the refits have no estimate.

    Args:
        model: The result of `fit`, which is refitted to each replicate. Or a law that was chosen without the data:
            the p-values of a fitted law passed this way are far too large.
        sample: The data, with a law. A fit has its own.
        replicates: The number of simulated samples. With 0, only the statistics are computed.
        scheme: How the test was run. By default censored units keep their times, and the others draw theirs from
            the Kaplan-Meier estimate of the censoring law. That is exact for complete data and type I tests.
        key: Replicate i uses `fold_in(key, i)`. The default is `jax.random.key(0)`.
        progress: Called with `(done, total)` as replicates finish.

    >>> from jaxrel import Exponential
    >>> found = goodness_of_fit(Exponential(1.0), Sample.from_times([0.5, 1.0, 2.0]), replicates=0)
    >>> round(float(found.statistic["ks"]), 6)
    0.393469
    """
    replicates = whole_number("replicates", replicates, least=0)
    law, sample = _law_and_sample(model, sample)
    observed, unsupported = _observed(law, sample)
    if not is_traced(unsupported) and unsupported:
        raise ValueError(
            "goodness_of_fit needs exact or right-censored rows without truncation: for other data, compare the law "
            "with turnbull(sample) in a probability plot, or test it within a wider family by likelihood_ratio_test"
        )
    statistic = dict(zip(_TESTS, observed, strict=True))
    if not replicates:
        with jax.debug_nans(False):  # here NaN says that no p-value was asked for
            unknown = dict(zip(_TESTS, jnp.full_like(observed, jnp.nan), strict=True))
        return GoodnessOfFit(statistic, unknown, jnp.zeros((), int), replicates)
    if scheme is not None and not isinstance(scheme, Scheme):
        raise TypeError(f"scheme must be a Scheme, such as TypeII(50, 20), not {scheme!r}")
    scheme = ObservedCensoring.of(sample) if scheme is None else scheme
    fitted = solution_of(model) if isinstance(model, FitResult) else None
    simulated = replicates_of(eqx.Partial(_replicate, law, fitted, scheme), key, replicates, progress)
    shares, missing = p_values(observed, simulated)
    return GoodnessOfFit(statistic, dict(zip(_TESTS, shares, strict=True)), missing, replicates)


def _law_and_sample(model: object, sample: object) -> tuple[Distribution, Sample]:
    if isinstance(model, FitResult):
        require_estimate(model, "the fit")
        if sample is not None:
            raise ValueError("a fit is tested on its own data: to test it on other data, pass result.model")
        model, sample = model.model, data_of(model)
        if not isinstance(sample, Sample):
            raise ValueError(
                "only a fit of one law by maximum likelihood can be repeated: for the statistics of another, pass "
                "the law, its sample and replicates=0"
            )
    if not isinstance(model, Distribution) or not isinstance(sample, Sample):
        raise TypeError("expected the result of fit, or a law with values and a Sample")
    if is_discrete(model):
        raise ValueError("these tests of fit are for continuous laws: compare a discrete one with kaplan_meier(sample)")
    if sample.batch_shape or jax.eval_shape(type(model).logsf, model, 1.0).shape:
        raise ValueError("goodness_of_fit takes one law and one sample: use jax.vmap or batch for many")
    return model, sample


def _replicate(law: Distribution, fitted: Solution | None, scheme: Scheme, key: jax.Array) -> jax.Array:
    drawn = scheme.sample(key, law)
    if fitted is None:
        return _statistics(law, drawn)
    law, found = fitted.refit(drawn)
    return jnp.where(has_estimate(found.status), _statistics(law, drawn), jnp.nan)


@lazy_filter_jit
def _observed(law: Distribution, sample: Sample) -> tuple[jax.Array, jax.Array]:
    return _statistics(law, sample), unsupported_rows(sample)


def _statistics(law: Distribution, sample: Sample) -> jax.Array:
    """Sums of closed forms over the stretches between rows, on each of which the estimate is constant."""
    time, failed, count = in_order(sample)
    alive = jnp.append(1.0, product_limit(failed, count))
    dead = 1 - alive
    ends = jnp.append(time, jnp.where(failed[-1], jnp.inf, time[-1]))
    logcdf, logsf = jnp.append(-jnp.inf, law.logcdf(ends)), jnp.append(0.0, law.logsf(ends))
    cdf = jnp.exp(logcdf)
    before, after = cdf[:-1] - dead, cdf[1:] - dead

    def weighted_rise(weight: jax.Array, logs: jax.Array) -> jax.Array:
        return jnp.where((weight == 0) | (logs[1:] == logs[:-1]), 0.0, weight**2 * jnp.diff(logs))

    ks = jnp.maximum(jnp.abs(before), jnp.abs(after)).max()
    ad = jnp.sum(weighted_rise(dead, logcdf) + weighted_rise(alive, -logsf) - jnp.diff(cdf))
    cvm = jnp.sum(after**3 - before**3) / 3
    statistics = without_slope_at_zero(jnp.stack([ks, count.sum() * ad, count.sum() * cvm]), sample.count)
    return jnp.where(unsupported_rows(sample), jnp.nan, statistics)
