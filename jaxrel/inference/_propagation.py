"""From the records of many laws to the uncertainty of a costly function of them all, such as a system's measures.

The intervals are those of `FitResult.estimate` and `variance_shares`, arranged so that little is compiled: each family
once, however many laws have it, and the function once, for every kind of interval. The laws are given as families.
"""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._peaks import wants_several_starts
from jaxrel.inference._engine._setup import Restrictions, template_of
from jaxrel.inference._engine._starts import guess, has_guess, placeholder
from jaxrel.inference._engine._status import FitWarning, has_estimate
from jaxrel.inference._fit import fit, maximize
from jaxrel.inference._intervals._bootstrap import moves_interval, percentiles
from jaxrel.inference._intervals._delta import delta_error, delta_shares, wald_interval
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._intervals._solution import Solution
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.inference._result import FitResult, solution_of
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    Array,
    Arrays,
    Chunk,
    Divide,
    PyTree,
    Report,
    Simplex,
    Span,
    as_float,
    in_turn,
    lazy_filter_jit,
    run_once,
    spans,
)

Laws = dict[str, Distribution]
Families = Mapping[str, type[Distribution]]
Extra = TypeVar("Extra")

_REFITS_IN_CHUNK, _DRAWS_IN_CHUNK = 100, 500
_MOST_COUNTS = 2**22  # that are drawn before any is refitted


class JointLikelihood(eqx.Module):
    """The log-likelihood of named laws, each with its sample. The samples of one family are a batch."""

    batches: tuple[Sample, ...]
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)  # the names of the laws in each batch
    families: tuple[type[Distribution], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Families, samples: Mapping[str, Sample]) -> Self:
        families = tuple(dict.fromkeys(model.values()))
        groups = tuple(tuple(name for name in model if model[name] is family) for family in families)
        stacks = [Sample.stack([samples[name] for name in group]) for group in groups]
        # Counts are always present, so that resampled records have the same structure.
        counted = tuple(stack.with_count(stack.count) for stack in stacks)
        return cls(jax.tree.map(np.asarray, counted), groups, families)

    def __call__(self, laws: Laws) -> jax.Array:
        return self.by_sample(laws).sum()

    def by_sample(self, laws: Laws) -> jax.Array:
        """The log-likelihood of each sample, in the order of `groups`."""
        stacked = (jax.tree.map(lambda *own: jnp.stack(own), *(laws[name] for name in group)) for group in self.groups)
        return jnp.concatenate(list(map(jax.vmap(log_likelihood), stacked, self.batches)))

    def guess(self) -> Laws:
        """Plausible laws, from which a search can start."""
        laws: Laws = {}
        for family, group, samples in zip(self.families, self.groups, self.batches, strict=True):
            found = jax.vmap(guess, (None, 0, None))(placeholder(family), samples, jax.random.key(0))
            laws |= {name: jax.tree.map(lambda leaf, at=at: leaf[at], found) for at, name in enumerate(group)}
        return laws

    def resampled_counts(self, seed: int, replicates: np.ndarray) -> list[np.ndarray]:
        """For each batch, the counts of these replicates when each sample's units are drawn with replacement.

        Replicate i comes from NumPy's `default_rng([seed, i])`, on which the chunks of stored runs depend.
        """
        generators, found = [np.random.default_rng([seed, index]) for index in replicates], []
        for count in (np.asarray(samples.count) for samples in self.batches):
            units = count.astype(float).sum(1)  # in float32 the shares could sum to more than 1
            drawn = [generator.multinomial(units.astype(int), count / units[:, None]) for generator in generators]
            found.append(np.array(drawn, count.dtype))
        return found


class JointFit(NamedTuple):
    """Named laws that were fitted together. Without an estimate, `causes` says why, in sentences."""

    result: FitResult[Laws]
    likelihood: JointLikelihood
    causes: list[str]


def fit_jointly(model: Families, samples: Mapping[str, Sample], options: Restrictions) -> JointFit:
    """The estimate of `fit(model, samples, **options)`. It gives no warning."""

    def search(likelihood: JointLikelihood) -> FitResult[Laws]:
        return dataclasses.replace(maximize(likelihood, likelihood.guess(), **options), _objective=None)

    likelihood = JointLikelihood.of(model, samples)
    one_start = all(map(has_guess, model.values())) and not wants_several_starts(template_of(dict(model)))
    if one_start and (result := run_once(search, likelihood)).converged:
        return JointFit(result, likelihood, [])
    # `fit` takes longer to compile, but it tries many starts and can name what is wrong with the records.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        if (result := fit(model, samples, **options)).converged:
            return JointFit(result, likelihood, [])
        # A joint fit cannot tell which law is at fault, so each is tried alone.
        causes, source = [], " from its own records" * bool(options.get("shared"))
        for name, family in model.items():
            held = ((full.partition("."), value) for full, value in (options.get("fixed") or {}).items())
            alone = fit(family, samples[name], fixed={own: value for (law, _, own), value in held if law == name})
            if not alone.converged:
                causes.append(f"No estimate of {name}{source}: {alone.message}")
    return JointFit(result, likelihood, causes or [f"No estimate of the laws together: {result.message}"])


class Draws(NamedTuple):
    """Quantities by (draw, quantity), from bootstrap refits or a posterior, and the weight of each draw."""

    method: str
    values: np.ndarray
    weights: np.ndarray

    def summary(self, level: float, undefined: np.ndarray) -> Estimate:
        """The median and the equal-tailed interval. A draw is missing if it lacks any but the `undefined`."""
        chances = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
        median, *limits = np.transpose([percentiles(one, self.weights, chances, "step") for one in self.values.T])
        lacking = np.isnan(self.values[:, ~undefined]).any(1)
        if moves_interval(self.weights[lacking].sum() / self.weights.sum(), level):
            found = f"{lacking.sum():,} of {len(lacking):,} {self.method} draws gave no estimate"
            warnings.warn(f"{found}, enough to move that interval, which comes from the rest", stacklevel=2)
        return Estimate(median, None, *limits, missing=int(lacking.sum()), level=level, method=self.method)

    def chance_infinite(self, index: int) -> float:
        """The share of the weight at which one quantity is infinite, among the draws that give it."""
        weights = self.weights * ~np.isnan(self.values[:, index])
        return float(weights[np.isinf(self.values[:, index])].sum() / weights.sum()) if weights.any() else np.nan


class Propagation(Generic[Extra]):
    """A function of jointly fitted laws. Its quantities are the elements of its vector, and then the free parameters.

    Attributes:
        joint: The fit.
        value: The quantities at the estimate.
        slopes: Their gradients in the free parameters, as rows.
        extra: The second thing that the function returns, at the estimate.
    """

    def __init__(self, joint: JointFit, fn: Callable[[Laws], tuple[jax.Array, Extra]]) -> None:
        """As a pytree, `fn` is compiled once for all values of its arrays."""
        self.joint, self._solution = joint, solution_of(joint.result)
        arrays, rest = eqx.partition((self._solution, fn), eqx.is_array)
        # A flat list, since taking modules apart for each draw would cost more than most functions do.
        leaves, structure = jax.tree.flatten(arrays)
        others, other_structure = jax.tree.flatten(rest)
        program = (structure, other_structure, tuple(others)), jax.device_put(leaves)
        self._evaluate = partial(_quantities, *program)
        with_slope = partial(_with_slope, *program)
        self._centre = self._rows(joint.result.model)
        directions = np.eye(len(self._centre), dtype=self._centre.dtype)
        values, slopes, extras = zip(*(with_slope(self._centre, one) for one in directions), strict=True)
        self.value, self.slopes = np.asarray(values[0]), np.stack(slopes, axis=1)
        self.extra: Extra = extras[0]

    def delta(
        self, ranges: Sequence[tuple[float, float]], level: float, *, flat: Sequence[int] = ()
    ) -> tuple[Estimate, dict[str, np.ndarray]]:
        """Wald intervals, given the range of each element of the function, and each sample's share of the variance.

        The quantities at the places `flat` are constant around the estimate, so that a slope would claim certainty.
        """
        solution, likelihood = self._solution, self.joint.likelihood
        slots = solution.problem.space.slots
        of_parameters = [(slot.constraint.lower, slot.constraint.upper) for slot in slots for _ in range(slot.size)]
        lower, upper = np.transpose([*ranges, *of_parameters])
        slopes = np.where(np.isin(np.arange(len(self.value)), flat)[:, None], np.nan, self.slopes)

        def spread(arrays: Sequence[jax.Array]) -> tuple[jax.Array, ...]:
            value, slopes, covariance = arrays
            stderr, centre = delta_error(value, slopes, covariance), as_float(self._centre)
            shares = delta_shares(likelihood.by_sample, solution.model_at, centre, value, slopes, covariance)
            return stderr, *wald_interval(value, stderr, lower, upper, level), shares

        *columns, shares = map(np.asarray, run_once(spread, (self.value, slopes, self.joint.result.covariance)))
        # A part that rounding alone has made is no reason to gather data.
        shares = np.where(np.abs(shares) < np.finfo(float).eps, 0.0, shares)
        names = [name for group in likelihood.groups for name in group]
        return Estimate(self.value, *columns, level=level, method="delta"), dict(zip(names, shares, strict=True))

    def bootstrap(self, seed: int, replicates: int, divide: Divide = in_turn, progress: Report | None = None) -> Draws:
        """The quantities at refits of resampled units, in chunks that `divide` gets done. NaN where a refit fails."""
        likelihood = self.joint.likelihood
        # On a CPU, searches side by side would take twice as long to compile, and run no faster.
        chunk = 1 if jax.default_backend() == "cpu" else None
        refit = batch(eqx.Partial(_refit, self._solution, likelihood), chunk=chunk)
        at_once = max(1, _MOST_COUNTS // sum(samples.count.size for samples in likelihood.batches))

        def compute(span: Span, report: Report) -> Arrays:
            parts = (span.indices()[part.indices()] for part in spans(span.width, at_once))
            rows = np.concatenate([refit(likelihood.resampled_counts(seed, replicates)) for replicates in parts])
            return {"measures": self._at(rows[: span.stop - span.start], report)}

        chunks = [
            Chunk(f"bootstrap-{span.start}-{span.stop}", span.stop - span.start, partial(compute, span))
            for span in spans(replicates, _REFITS_IN_CHUNK)
        ]
        values = np.concatenate([part["measures"] for part in divide(chunks, progress)])
        return Draws("bootstrap", values, np.ones(len(values)))

    def posterior(
        self, models: Laws, log_weights: Array | None, divide: Divide = in_turn, progress: Report | None = None
    ) -> Draws:
        """The quantities at the draws of a posterior, in chunks that `divide` gets done."""
        rows = self._rows(models)

        def compute(span: Span, report: Report) -> Arrays:
            return {"measures": self._at(rows[span.start : span.stop], report)}

        chunks = [
            Chunk(f"posterior-{span.start}-{span.stop}", span.stop - span.start, partial(compute, span))
            for span in spans(len(rows), _DRAWS_IN_CHUNK)
        ]
        values = np.concatenate([part["measures"] for part in divide(chunks, progress)])
        return Draws("posterior", values, np.ones(len(values)) if log_weights is None else np.exp(log_weights))

    def _rows(self, laws: Laws) -> np.ndarray:
        """The free parameters of some laws, on a new last axis."""
        leaves, parts = jax.tree.leaves(laws), []
        for slot in self._solution.problem.space.slots:
            value = np.asarray(leaves[slot.leaves[0]])
            free = value[..., :-1] if isinstance(slot.constraint, Simplex) else value  # a last share follows the rest
            parts.append(free.reshape(*value.shape[: value.ndim - len(slot.shape)], slot.size))
        return np.concatenate(parts, axis=-1)

    def _at(self, rows: np.ndarray, progress: Report | None) -> np.ndarray:
        values = np.full((len(rows), len(self.value)), np.nan)
        for index, row in enumerate(rows):
            if not np.isnan(row).any():
                values[index] = self._evaluate(row)[0]
            if progress:
                progress(index + 1, len(rows))
        return values


# The draws are many, and a resumed run must repeat them to the last bit, so their program is always compiled.
@partial(jax.jit, static_argnums=0)
def _quantities(static: PyTree, leaves: list[jax.Array], row: jax.Array) -> tuple[jax.Array, PyTree]:
    structure, other_structure, others = static
    solution, fn = eqx.combine(jax.tree.unflatten(structure, leaves), jax.tree.unflatten(other_structure, others))
    found, extra = fn(solution.model_at(row))
    return jnp.concatenate([found, row]), extra


@lazy_filter_jit
def _with_slope(static: PyTree, leaves: list[jax.Array], row: Array, direction: Array) -> PyTree:
    return jax.jvp(partial(_quantities, static, leaves), (row,), (direction,), has_aux=True)


def _refit(solution: Solution, likelihood: JointLikelihood, counts: Sequence[jax.Array]) -> jax.Array:
    """The free parameters for other counts, or NaN without an estimate."""
    batches = tuple(samples.with_count(count) for samples, count in zip(likelihood.batches, counts, strict=True))
    problem = dataclasses.replace(solution.problem, objective=dataclasses.replace(likelihood, batches=batches))
    _, found = solution.solve(problem)
    return jnp.where(has_estimate(found.status), problem.space.natural(found.x), jnp.nan)
