"""The score test of proportional hazards."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc

from jaxrel.data import Sample
from jaxrel.inference import FitResult
from jaxrel.numerics.internal import (
    epsilon,
    invert_definite,
    is_traced,
    lazy_filter_jit,
    matmul,
    matvec,
    sandwich,
    suggest,
    text_table,
)
from jaxrel.regression._cox._checks import failures_of
from jaxrel.regression._cox._model import Cox, Ordered, fitted, free_directions
from jaxrel.regression._cox._risk_sets import RiskSets

Transform = Literal["km", "rank", "identity", "log"]
_TRANSFORMS = ("km", "rank", "identity", "log")


class ProportionalHazardsTest(eqx.Module):
    """The outcome of `proportional_hazards_test`. `print` it for a table.

    Attributes:
        statistics: For each term, the chi-square statistic, with a degree of freedom for each of its covariates.
        p_values: For each term, the chance of so large a statistic if all hazards are proportional.
        statistic: The same for all covariates at once.
        p_value: Its p-value.
        transformed_time: g(t) for each row of the data, and NaN where the row is no failure.
        scaled_residuals: By covariate and row, b + d V s for the Schoenfeld residuals s of d failures and the inverse
            information V. Their mean at a time estimates the coefficient then. NaN where the row is no failure.
        transform: The name of g.
    """

    statistics: dict[str, jax.Array]
    p_values: dict[str, jax.Array]
    statistic: jax.Array
    p_value: jax.Array
    transformed_time: jax.Array
    scaled_residuals: dict[str, jax.Array]
    transform: str = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.statistic) or self.statistic.ndim:
            return f"ProportionalHazardsTest(shape={np.shape(self.statistic)})"
        rows = [(name, float(value), float(self.p_values[name])) for name, value in self.statistics.items()]
        rows.append(("all together", float(self.statistic), float(self.p_value)))
        return text_table([(f"against {self.transform}", "chi-square", "p-value"), *rows])


def proportional_hazards_test(
    result: FitResult[Cox], *, transform: Transform = "km", terms: Mapping[str, Sequence[str]] | None = None
) -> ProportionalHazardsTest:
    """Test whether the coefficients of a Cox fit change with time, as b + c g(t) (Grambsch and Therneau, 1994).

    It is the exact score test of c = 0, for each covariate and for all together, as in `cox.zph` of R's survival 3. It
    uses the model's own information, also for a robust result. A small p-value speaks against proportional hazards.
    A statistic is NaN if the data could not show a change, as when all failures are at one time.

    Args:
        result: The fit.
        transform: g, over all strata: "km" is 1 less the Kaplan-Meier estimate just before t, "rank" the rank of t
            among the times of all rows, "identity" t itself and "log" its logarithm.
        terms: Sets of covariates to test together, by name, such as the indicators of a category. By default each
            covariate is a term.
    """
    if transform not in _TRANSFORMS:
        raise ValueError(f"there is no transform {transform!r}: {suggest(transform, _TRANSFORMS)}")
    model, data = fitted(result, "proportional_hazards_test")
    names, places = list(model.coefficients), []
    for term, members in ({name: [name] for name in names} if terms is None else terms).items():
        if isinstance(members, str) or not members or len(set(members)) < len(members) or set(members) - set(names):
            raise ValueError(f"the term {term!r} must list distinct covariates among {names}, not {members!r}")
        places.append((term, tuple(map(names.index, members))))
    if (
        transform == "log"
        and not is_traced(data)
        and failures_of(data.sample)[np.asarray(data.sample.upper) <= 0].any()
    ):
        raise ValueError("a unit fails at a time that has no logarithm: choose another transform")
    return _test(result, model.prepared(data), transform, tuple(places))


@lazy_filter_jit
def _test(
    result: FitResult[Cox], data: Ordered, transform: str, terms: tuple[tuple[str, tuple[int, ...]], ...]
) -> ProportionalHazardsTest:
    model, sets, free = result.model, data.sets, free_directions(result)
    moments, failed = model._moments(data), jnp.where(sets.failed, sets.count, 0.0)
    time = jnp.where(sets.failed, sets.sorted(_transformed(data.sample, transform)), 0.0)
    time = sets.by_group(failed * time) / jnp.where(sets.failures > 0, sets.failures, 1.0)
    shift = time - time[jnp.argmax(sets.failures)]
    shift = jnp.where(sets.failures > 0, shift - jnp.sum(sets.failures * shift) / failed.sum(), 0.0)
    shift /= jax.lax.stop_gradient(jnp.abs(shift).max())  # so that no unit of time overflows its square

    residuals = moments.schoenfeld()
    score = matvec(residuals.T, failed * shift[sets.last])
    (plain, cross, square), _ = jax.lax.map(moments.information, jnp.stack([jnp.ones_like(shift), shift, shift**2]))
    variance = square - sandwich(matmul(cross, free), invert_definite(sandwich(free.T, plain)).matrix)
    variance = jnp.where(jnp.diagonal(variance) > epsilon() ** 0.7 * jnp.diagonal(square), variance.T, jnp.nan).T

    def chi_square(places: Sequence[int]) -> jax.Array:
        inverse, own = invert_definite(variance[np.ix_(places, places)]), score[np.array(places)]
        return jnp.where(inverse.pivot > epsilon() ** 0.7, jnp.sum(own * matvec(inverse.matrix, own)), jnp.nan)

    def by_row(values: jax.Array) -> jax.Array:
        return sets.unsorted(values) + jnp.where(sets.unsorted(failed) > 0, 0.0, jnp.nan)

    tested = [*(places for _, places in terms), range(len(score))]
    statistics = jnp.stack(list(map(chi_square, tested)))
    p_values = gammaincc(np.array(list(map(len, tested))) / 2, statistics / 2)
    scaled = model._slopes()[:, None] + failed.sum() * matmul(invert_definite(plain).matrix, residuals.T)
    return ProportionalHazardsTest(
        OrderedDict((name, value) for (name, _), value in zip(terms, statistics, strict=False)),
        OrderedDict((name, value) for (name, _), value in zip(terms, p_values, strict=False)),
        statistics[-1],
        p_values[-1],
        by_row(time[sets.last]),
        OrderedDict(zip(model.coefficients, jax.vmap(by_row)(scaled), strict=True)),
        transform,
    )


def _transformed(sample: Sample, transform: str) -> jax.Array:
    """g(t) for each row that is a failure."""
    if transform in ("identity", "log"):
        time = jnp.where((sample.lower == sample.upper) & (sample.count != 0), sample.lower, 1.0)
        return jnp.log(time) if transform == "log" else time
    sets = RiskSets.of(sample)
    if transform == "rank":
        tied = sets.by_group(sets.count)
        return sets.unsorted((jnp.cumsum(tied[::-1])[::-1] - (tied - 1) / 2)[sets.last])
    at_risk = sets.weighed(jnp.zeros_like(sets.count)).at_risk(sets.count[:, None])[:, 0]
    survival = jnp.cumprod((1 - sets.failures / jnp.where(sets.failures > 0, at_risk, 1.0))[::-1])[::-1]
    return sets.unsorted(1 - jnp.append(survival[1:], 1.0)[sets.last])
