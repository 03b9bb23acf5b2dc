"""A law for each cause of failure, and the life of a unit that is open to them all."""

import dataclasses
import operator
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.distributions import CompetingRisks, Distribution
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._fit import fit, maximize
from jaxrel.inference._groups._fit_groups import Criterion, GroupFits, fit_by
from jaxrel.inference._intervals._delta import delta_error, distant_points, infer_scale, wald_interval
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import (
    ParameterSpace,
    PyTree,
    Report,
    as_float,
    check_level,
    check_quantity,
    is_traced,
    run_once,
    with_values,
)

Law = type[Distribution] | Distribution
_SLICES = 64
_MIDDLES = "failures in intervals are suspended at their middles for the other causes"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CauseFits(GroupFits):
    """`GroupFits` with a group for each cause, and their best families taken together.

    The `labels` are the causes. `families`, `criterion`, `score`, `order`, `converged` and `best` are as for groups.

    Attributes:
        samples: For each cause, the sample with the failures of the others turned into suspensions.
        exact: Whether the likelihood is a product over the causes. It is not if failures lie in intervals. The fits
            to `samples` then only rank the families, and `causes[label]`, `ranking`, `collect` and `rows` warn.
        joint: If it is not `exact` and every cause has an estimate, the fit of them all in one likelihood.
        laws: The law of each cause, which a unit would follow if no other could end its life. It is empty if any
            cause has no estimate, since without that cause the combined life would seem too long.
    """

    samples: dict[Hashable, Sample]
    exact: bool
    joint: FitResult | None
    laws: dict[Hashable, Distribution]

    @property
    def combined(self) -> Distribution:
        """The law of a unit's life: `CompetingRisks` of `laws`, or the only one. It is an error if there are none."""
        if not self.laws:
            raise ValueError(f"there is no combined law:\n{self}")
        first, *others = self.laws.values()
        return CompetingRisks(first, *others) if others else first

    def estimate_combined(
        self, fn: Callable[[PyTree], PyTree], *, level: float = 0.95, bounds: tuple[ArrayLike, ArrayLike] | None = None
    ) -> Estimate:
        """`fn(combined)` with the delta interval of `FitResult.estimate`, which carries the uncertainty of each cause.

        A parameter that is estimated by the earliest failure, such as Pareto's `scale`, is taken as known.
        """
        check_quantity(fn)
        check_level(level)
        law, fits = self.combined, [self.joint] if self.joint else list(self.values())
        owner = np.repeat(np.arange(len(fits)), [len(one.labels) for one in fits])
        covariance = np.zeros((len(owner), len(owner)))  # factors of the likelihood have independent estimates
        covariance[owner[:, None] == owner] = np.concatenate([np.ravel(np.asarray(one.covariance)) for one in fits])
        free = [any(f"{own}[".startswith(f"{name}[") for own in one.labels) for one in fits for name in one.params]
        space = ParameterSpace.of(law, fixed=[name for name, kept in zip(law.params, free, strict=True) if not kept])
        return run_once(lambda known: _delta(fn, known[0], known[1], space, level, bounds), (law, as_float(covariance)))

    def estimate(
        self, fn: Callable[[PyTree], PyTree], *, level: float = 0.95, bounds: tuple[ArrayLike, ArrayLike] | None = None
    ) -> Estimate:
        """`fn` of the law of each cause alone, with a delta interval and a first axis over the causes."""
        if self.exact:
            return super().estimate(fn, level=level, bounds=bounds)

        def of_each(law: CompetingRisks) -> PyTree:
            return jax.tree.map(lambda *values: jnp.stack(values), *map(fn, law.components))

        return self.estimate_combined(of_each, level=level, bounds=bounds)

    def _caution(self) -> None:
        if not self.exact:
            message = f"these fits are approximate, since {_MIDDLES}: use .laws, .joint or .estimate"
            warnings.warn(message, FitWarning, stacklevel=3)

    def __repr__(self) -> str:
        if self.laws:
            notes = ["Since failures lie in intervals, the parameters are from one joint fit"] * (not self.exact)
        else:
            reason = self.joint.message if self.joint else _unseen(self.samples) or "a cause has no estimate"
            notes = [f"There is no combined law: {reason}"]
            notes += [f"Approximate: {_MIDDLES}"] * (not self.exact)
        return "\n".join([self._summary("cause", self.laws), *notes])


def fit_causes(
    families: Law | Iterable[Law] | Mapping[str, Law],
    sample: Sample,
    names: Sequence[Hashable] | None = None,
    *,
    criterion: Criterion = "aic",
    fixed: Mapping[str, ArrayLike] | None = None,
    progress: Report | None = None,
) -> CauseFits:
    """Find the best family for each of several independent causes of failure, and combine them: S = product of S_j.

    With exact failures the likelihood is a product over the causes, in each of which the failures of the others are
    suspensions. So the fits are made apart, and `combined` is what `fit` would give for `CompetingRisks`, but sooner.

    A failure of cause j in (a, b] has the probability of the integral of h_j S over (a, b], which ties the causes
    together. The families are then ranked with such failures suspended at their middles, and the best are fitted
    jointly. The integral takes the hazards to keep their proportions within each of 64 slices: that is exact for laws
    of one Weibull shape, and otherwise errs with the square of the width of a slice.

    Args:
        families: A family or a law to start from; or several, in a list or in a dict by name.
        sample: Lifetimes with the one `cause` of each failure, and without right truncation. For causes that are
            unknown or partly known, `fit` a `CompetingRisks`.
        names: The label of each cause, by its index. If the sample has labels, all of those, in the order wanted.
            A cause that was never seen has no estimate, so there is no combined law, and the result names it.
        criterion: As for `rank_families`.
        fixed: Values to hold in every law, such as `{"shape": 2.0}`.
        progress: As for `fit_groups`.

    >>> from jaxrel import Exponential
    >>> sample = Sample.from_times([100.0, 200.0, 300.0], cause=["seal", "bearing", "seal"])
    >>> causes = fit_causes(Exponential, sample)
    >>> round(float(causes["seal"].params["scale"]), 6)
    300.0
    """
    cause = _cause_of_each_row(sample)
    labels = list((sample.cause_labels or range(cause.max() + 1)) if names is None else names)
    if sample.cause_labels and not isinstance(names, str):
        place = np.array([labels.index(own) if own in labels else -1 for own in sample.cause_labels] + [-1])
        if (lost := (cause >= 0) & (place[cause] < 0)).any():
            raise ValueError(f"the cause {sample.cause_labels[cause[lost][0]]!r} is not among the names {names!r:.200}")
        cause = place[cause]
    if not labels:
        raise ValueError("the sample has no failures, and so no causes")
    if isinstance(names, str) or len(set(labels)) != len(labels) or len(labels) <= cause.max():
        raise ValueError(f"expected a name of its own for each of the causes 0 to {cause.max()}, not {names!r:.200}")
    lower, upper, count, entry = map(np.asarray, (sample.lower, sample.upper, sample.count, sample.entry))
    samples = {
        label: Sample.from_intervals(
            *suspend(lower, upper, entry, (cause >= 0) & (cause != at)), count, entry, signed=True
        )
        for at, label in enumerate(labels)
    }

    def in_turn(family: Law, stacked: Sample, progress: Report) -> FitResult:
        """Causes are few, and a single fit compiles sooner than a batch."""
        fits, stacked = [], jax.device_get(stacked)
        for at in range(len(labels)):
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # the result has the cause
                fits.append(fit(family, jax.device_put(jax.tree.map(operator.itemgetter(at), stacked)), fixed=fixed))
            progress(at + 1, len(labels))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *fits)

    groups = fit_by(in_turn, families, samples, None, criterion, progress)
    inexact = (lower < upper) & (upper < np.inf) & (count > 0) & (len(labels) > 1)
    laws = {label: best.model for label, best in groups.items()} if groups.converged.all() else {}
    joint = None
    if laws and inexact.any():
        joint = _fitted_jointly(list(laws.values()), sample, cause, inexact, fixed or {})
        laws = dict(zip(labels, joint.model.components, strict=True)) if joint.converged else {}
    apart = {field.name: getattr(groups, field.name) for field in dataclasses.fields(groups)}
    return CauseFits(**apart, samples=samples, exact=not inexact.any(), joint=joint, laws=laws)


def _unseen(samples: Mapping[Hashable, Sample]) -> str:
    """Which causes no unit failed by, as a clause."""
    never = [label for label, own in samples.items() if not np.asarray(own.count)[np.asarray(own.upper) < np.inf].any()]
    return f"no failure has the cause {' or '.join(map(repr, never))}" if never else ""


def suspend(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ends with some failures turned into suspensions. One in an interval is suspended at its middle."""
    with np.errstate(invalid="ignore"):
        since = np.where(np.isfinite(lower), lower, np.minimum(np.maximum(entry, 0), upper))
        middle = np.where(lower == upper, lower, (since + upper) / 2)
    return np.where(which, middle, lower), np.where(which, np.inf, upper)


def _cause_of_each_row(sample: Sample) -> np.ndarray:
    """The number of the cause, or -1 for a suspension and for padding."""
    check_sample(sample)
    if is_traced(sample) or sample.batch_shape:
        raise ValueError("fit_causes takes one concrete sample: for a batch or under jit, fit a CompetingRisks")
    if "cutoff" in sample.features:
        raise ValueError("right truncation ties the causes together: fit a CompetingRisks")
    failed = (np.asarray(sample.upper) < np.inf) & (np.asarray(sample.count) != 0)
    fraction, exponent = np.frexp(np.where(failed, sample.cause_bits, 0))
    if (unclear := np.flatnonzero(failed & (fraction != 0.5))).size:  # one bit alone is a power of two
        raise ValueError(
            f"row {unclear[0]}: the failure has no one cause: give cause= to the sample, or fit a CompetingRisks, "
            "which allows for causes that are unknown or partly known"
        )
    return exponent - 1


def _delta(
    fn: Callable[[Distribution], PyTree],
    law: Distribution,
    covariance: jax.Array,
    space: ParameterSpace,
    level: float,
    bounds: tuple[ArrayLike, ArrayLike] | None,
) -> Estimate:
    """The delta method for a law that no one search gave. `covariance` is that of the free parameters themselves."""
    free, restore = ravel_pytree([law.params[name] for name in space.ranges])
    if len(free) != space.size:
        raise ValueError("the shares of a mixture cannot be carried into the combined law: fit a CompetingRisks")

    def flat(law: Distribution) -> tuple[jax.Array, PyTree]:
        point = jax.tree.map(as_float, fn(law))
        return ravel_pytree(point)[0], point

    def at(free: jax.Array) -> tuple[jax.Array, PyTree]:
        return flat(with_values(law, dict(zip(space.ranges, restore(free), strict=True))))

    slopes, point = jax.jacfwd(at, has_aux=True)(free)
    value, unravel = ravel_pytree(point)
    stderr = delta_error(value, slopes, covariance)
    if bounds is None:
        distant = distant_points(space.to_start(law), covariance, space.logarithmic)
        bounds = infer_scale(jax.vmap(lambda x: flat(space.to_model(x, law))[0])(distant))
    columns = value, stderr, *wald_interval(value, stderr, *bounds, level)
    return Estimate(*map(unravel, columns), level=level, method="delta")


def _fitted_jointly(
    laws: Sequence[Distribution], sample: Sample, cause: np.ndarray, inexact: np.ndarray, fixed: Mapping[str, ArrayLike]
) -> FitResult:
    """Refit the causes as one likelihood, which failures in intervals need: the other causes ran for part of each.

    `CompetingRisks` has this likelihood too, but compiles an adaptive quadrature for each cause, which takes minutes.
    """
    lower, upper, count, entry = map(np.asarray, (sample.lower, sample.upper, sample.count, sample.entry))
    # Up to the start of its interval, a failure is a suspension for every cause.
    seen = np.where(np.isfinite(lower), count, 0.0)
    known = [
        Sample.from_intervals(lower, np.where((cause == at) & ~inexact, upper, np.inf), seen, entry, signed=True)
        for at in range(len(laws) * bool(seen.any()))
    ]
    rows, which = np.unique(np.stack([lower, upper, cause], axis=1)[inexact], axis=0, return_inverse=True)
    weight, edges = np.bincount(which.ravel(), count[inexact]), _slice_edges(rows[:, 0], rows[:, 1])
    is_cause = np.arange(len(laws))[:, None] == rows[:, 2]

    def loglik(law: CompetingRisks) -> jax.Array:
        hazards = jnp.stack([own.cumhazard(edges) for own in law.components])
        return sum(map(log_likelihood, law.components, known)) + jnp.sum(weight * _log_first(hazards, is_cause))

    held = {f"components[{at}].{name}": value for at in range(len(laws)) for name, value in fixed.items()}
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the result has the cause
        return maximize(loglik, CompetingRisks(*laws), units=count.sum(), fixed=held, starts=1)


def _slice_edges(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Slices of each interval, which crowd towards a start near 0, where a hazard may be infinite."""
    start = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    edges = np.linspace(np.cbrt(start), np.cbrt(upper), _SLICES + 1, axis=1) ** 3
    edges[:, 0], edges[:, -1] = lower, upper
    return edges


def _log_first(hazards: jax.Array, is_cause: np.ndarray) -> jax.Array:
    """log P(a row's cause is the first to strike, within its interval | none has struck before it).

    `hazards` are cumulative, over causes, rows and edges. Within a slice the causes keep their proportions.
    """
    total, rises = hazards.sum(axis=0), jnp.diff(hazards, axis=-1)
    rise, own = rises.sum(axis=0), jnp.where(is_cause[:, :, None], rises, 0.0).sum(axis=0)
    small = rise < 1e-6
    struck = jnp.where(small, 1 - rise / 2, -jnp.expm1(-rise) / jnp.where(small, 1.0, rise))
    return jnp.log(jnp.sum(jnp.exp(total[:, :1] - total[:, :-1]) * struck * own, axis=-1))
