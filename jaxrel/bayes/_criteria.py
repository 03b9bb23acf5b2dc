"""WAIC and leave-one-out cross-validation: how well a posterior would predict a new unit."""

import dataclasses
import math
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxrel.bayes._result import Posterior
from jaxrel.data.internal import is_data
from jaxrel.distributions.internal import is_discrete
from jaxrel.inference import Estimate, FitWarning, Model
from jaxrel.inference.internal import edges_of, has_exact_rows, pairs, unit_terms, wald_interval
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    broadcasts,
    check_level,
    epsilon,
    is_traced,
    lazy_filter_jit,
    log_exprel,
)

_MOST_TERMS = 2**24  # of draws by rows, that are held at once
_MOST_VARIANCE, _HEAVIEST_TAIL, _MOST_REMOTE = 0.4, 0.7, 1e-3
# From the terms of one row and the log weights of the draws: its score, a diagnostic, and whether that is too large.
OfRow = Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array, jax.Array]]


class PredictiveScore(eqx.Module):
    """The expected log density of new data like these (elpd), from `waic` or `leave_one_out`. Higher is better.

    Attributes:
        value: The sum over units. Times -2, it is on the scale of AIC.
        stderr: Its standard error, from the spread between units.
        parameters: The effective number of parameters: the log density of the data themselves, less `value`.
        pointwise: The score of one unit on each row. The rows of several samples follow one another.
        count: The units on each row.
        diagnostic: For each row, what `waic` or `leave_one_out` says that it checks.
        unreliable: The rows on which that check failed.
        method: Which of the two gave it.
    """

    value: jax.Array
    stderr: jax.Array
    parameters: jax.Array
    pointwise: jax.Array
    count: jax.Array
    diagnostic: jax.Array
    unreliable: jax.Array
    method: str = eqx.field(static=True)
    _of_masses: bool | None = eqx.field(static=True, default=None)  # or of densities, if known and if it matters

    def difference(self, other: "PredictiveScore", *, level: float = 0.95) -> Estimate:
        """This score less another's on the same rows. Rows are paired, so its error is often far below theirs."""
        check_level(level)
        if self.count.shape != other.count.shape or not (is_traced(self, other) or (self.count == other.count).all()):
            raise ValueError("the two scores are of different rows, so they cannot be compared")
        if {self._of_masses, other._of_masses} == {True, False}:
            raise ValueError("one score is of masses and the other of densities: make both laws discrete, or neither")
        value, stderr = _total(self.pointwise - other.pointwise, self.count)
        limits = wald_interval(value, stderr, -np.inf, np.inf, level)
        return Estimate(value, stderr, *limits, level=level, method=self.method)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.value) or self.value.ndim:
            return f"PredictiveScore(method={self.method!r})"
        doubts = f"; unreliable on {rows:,} rows" if (rows := int(np.sum(self.unreliable))) else ""
        return (
            f"elpd by {self.method}: {self.value:.6g} (std. error {self.stderr:.3g}), "
            f"{self.parameters:.3g} effective parameters{doubts}"
        )


def waic(posterior: Posterior | ArrayLike, sample: PyTree = None) -> PredictiveScore:
    """The widely applicable information criterion (Watanabe, 2010): the sum over units of log E p - Var log p.

    Here p is the unit's likelihood, and the moments are over the posterior. The variance is the `diagnostic`, and above
    0.4 it gives a `FitWarning`. The arguments are those of `leave_one_out`, which is the safer of the two.
    """
    return _score("WAIC", _waic_of_row, posterior, sample, "the log-likelihood varies too much: use leave_one_out")


def leave_one_out(posterior: Posterior | ArrayLike, sample: PyTree = None) -> PredictiveScore:
    """The sum over units of the log density of each under the posterior of the others, with nothing refitted.

    Draws are reweighted by 1 / p, for the unit's likelihood p, and the largest weights are smoothed by a generalised
    Pareto law (Vehtari, Gelman and Gabry, 2017). Its shape k is the `diagnostic`, and above 0.7, or less for under
    2,200 draws, it gives a `FitWarning`. The nodes of a quadrature are not smoothed. There the diagnostic is the weight
    on the outermost nodes, which must be under 0.001. A whole unit of a panel, or a whole cluster, is left out at once.

    Args:
        posterior: A `Posterior`, or from any sampler the pointwise log-likelihoods, with the rows as the last axis.
        sample: The data that the posterior came from. With an array it is needed only for its counts.
    """
    of_row = (
        _exact_of_row if isinstance(posterior, Posterior) and posterior.method == "quadrature" else _smoothed_of_row
    )
    return _score("leave-one-out", of_row, posterior, sample, "the posterior leans on them: refit without each of them")


def _score(
    method: str, of_row: OfRow, posterior: Posterior | ArrayLike, sample: PyTree, advice: str
) -> PredictiveScore:
    if isinstance(posterior, Posterior):
        columns, count = _of_posterior(of_row, posterior, sample)
    else:
        columns, count = _of_terms(of_row, as_float(posterior), sample)
    found = _summed(method, count, *columns)
    if isinstance(posterior, Posterior) and has_exact_rows(sample):
        found = dataclasses.replace(found, _of_masses=is_discrete(posterior.models))
    if not is_traced(found):
        if isinstance(posterior, Posterior) and not posterior.converged:
            warnings.warn(f"{method}: {posterior.message}", FitWarning, stacklevel=3)
        elif len(rows := np.flatnonzero(found.unreliable)):
            shown = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")
            warnings.warn(f"{method} is unreliable on rows {shown} (from 0), as {advice}", FitWarning, stacklevel=3)
    return found


def _of_posterior(of_row: OfRow, posterior: Posterior, sample: PyTree) -> tuple[list[jax.Array], jax.Array]:
    if posterior.converged.ndim:
        raise ValueError("this is a batch of posteriors: score each under jax.vmap or jaxrel.batch")
    if sample is None:
        raise TypeError("pass the data that the posterior came from, or the pointwise log-likelihoods in its place")
    for name in edges_of(jax.tree.map(lambda leaf: leaf[0], posterior.models)).keys() & posterior.draws.keys():
        raise ValueError(f"{name} starts the support, so no draw says where it might lie without the earliest failure")
    parts, members = [], pairs(posterior.models, sample)
    for models, data in members:
        if isinstance(models, Model) and not models.independent_rows:
            raise ValueError(f"the partial likelihood of {type(models).__name__} gives no density to a left-out unit")
        if data.batch_shape:
            raise ValueError("the sample has batch axes: pass the one that the posterior came from")
        step = len(data) if is_traced(data) else max(_MOST_TERMS // len(jax.tree.leaves(models)[0]), 1)
        for start in range(0, len(data), step):
            rows = data if step >= len(data) else data[start : start + step]
            parts.append(_of_rows(of_row, batch(eqx.Partial(_terms, rows))(models), posterior.log_weights))
    *numbers, doubts = map(jnp.concatenate, zip(*parts, strict=True))
    columns = [jnp.where(posterior.converged, column, jnp.nan) for column in numbers]
    return [*columns, doubts], jnp.concatenate([data.count for _, data in members])


def _terms(data: PyTree, model: PyTree) -> jax.Array:
    return unit_terms(model, data)


def _of_terms(of_row: OfRow, terms: jax.Array, sample: PyTree) -> tuple[list[jax.Array], jax.Array]:
    if terms.ndim < 2 or terms.size < 25 * terms.shape[-1]:
        raise ValueError(f"expected a Posterior, or log-likelihoods by 25 or more draws and by row, not {terms.shape}")
    if sample is not None and not (is_data(sample) and sample.count.shape == terms.shape[-1:]):
        raise ValueError(
            f"the log-likelihoods are of {terms.shape[-1]} rows, and the sample must be one set of as many"
        )
    if not is_traced(terms) and not (finite := np.isfinite(terms)).all():
        raise ValueError(f"row {np.argwhere(~finite)[0, -1]}: the log-likelihood is not finite at some draw")
    count = jnp.ones(terms.shape[-1]) if sample is None else sample.count
    return _of_rows(of_row, terms.reshape(-1, len(count)) / jnp.where(count == 0, 1.0, count)[None], None), count


@eqx.filter_jit
@broadcasts
def _of_rows(of_row: OfRow, terms: jax.Array, log_weights: jax.Array | None) -> list[jax.Array]:
    log_weights = jnp.full(len(terms), -math.log(len(terms))) if log_weights is None else log_weights
    terms = jnp.where(log_weights[:, None] > -jnp.inf, terms, terms[jnp.argmax(log_weights)])
    return [logsumexp(terms + log_weights[:, None], axis=0), *jax.vmap(of_row, (1, None))(terms, log_weights)]


@lazy_filter_jit
def _summed(
    method: str, count: jax.Array, own: jax.Array, scores: jax.Array, diagnostic: jax.Array, doubts: jax.Array
) -> PredictiveScore:
    own, scores, diagnostic = (jnp.where(count != 0, column, 0.0) for column in (own, scores, diagnostic))
    parameters = jnp.sum(count * (own - scores))
    return PredictiveScore(*_total(scores, count), parameters, scores, count, diagnostic, doubts & (count != 0), method)


def _total(scores: jax.Array, count: jax.Array) -> tuple[jax.Array, jax.Array]:
    units, value = count.sum(axis=-1), jnp.sum(count * scores, axis=-1)
    return value, jnp.sqrt(jnp.sum(count * (scores - (value / units)[..., None]) ** 2, axis=-1) * units / (units - 1))


def _waic_of_row(terms: jax.Array, log_weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    weights = jnp.exp(log_weights)
    variance = jnp.sum(weights * (terms - jnp.sum(weights * terms)) ** 2) / (1 - jnp.sum(weights**2))
    return logsumexp(terms + log_weights) - variance, variance, ~(variance <= _MOST_VARIANCE)


def _exact_of_row(terms: jax.Array, log_weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    ratios = log_weights - terms
    remote = jnp.where(log_weights < log_weights.max() + math.log(epsilon()), jax.nn.softmax(ratios), 0.0).sum()
    return -logsumexp(ratios), remote, ~(remote <= _MOST_REMOTE)


def _smoothed_of_row(terms: jax.Array, log_weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    draws, ratios = len(terms), log_weights - terms
    size = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    ratios -= ratios.max()
    top, places = (column[::-1] for column in jax.lax.top_k(ratios, size + 1))
    excess = jnp.exp(top[1:]) - jnp.exp(top[0])
    shape, scale = _pareto(excess)
    shape = (size * shape + 5) / (size + 10)  # a weak prior around one half
    depth = -np.log1p(-(np.arange(size) + 0.5) / size)
    smooth = jnp.minimum(jnp.log(jnp.exp(top[0]) + scale * depth * jnp.exp(log_exprel(shape * depth))), 0.0)
    ratios = ratios.at[places[1:]].set(jnp.where(jnp.isfinite(shape), smooth, top[1:]))
    # Weights that hardly differ have no tail to fit, and need none.
    shape = jnp.where(top[0] > -math.sqrt(epsilon()), -jnp.inf, shape)
    limit = min(1 - 1 / math.log10(draws), _HEAVIEST_TAIL)
    return logsumexp(ratios + terms) - logsumexp(ratios), shape, ~(shape <= limit)


def _pareto(excess: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The shape and scale of a generalised Pareto law for ascending values, by Zhang and Stephens (2009)."""
    size, points = len(excess), 30 + math.isqrt(len(excess))
    quartile = excess[max(int(size / 4 + 0.5) - 1, 0)]
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = jnp.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = jnp.sum(rates * jax.nn.softmax(size * (jnp.log(-rates / shapes) - shapes - 1)))
    shape = jnp.log1p(-rate * excess).mean()
    return shape, -shape / rate
