"""The laws of several failure modes taken together: a unit fails by the first of them to strike."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._kinds._fit._data import row_columns
from jaxrel.app._kinds._fit._estimates import Wanted
from jaxrel.data import Sample
from jaxrel.distributions import CompetingRisks, Distribution
from jaxrel.inference import FitResult, FitWarning, log_likelihood, maximize
from jaxrel.inference.internal import wald_interval
from jaxrel.numerics.internal import with_values

_SLICES = 64


@dataclass(frozen=True)
class Combined:
    """A law for each mode, the names of its free parameters, and the covariance of them all in that order."""

    laws: tuple[Distribution, ...]
    free: tuple[tuple[str, ...], ...]
    covariance: np.ndarray

    @classmethod
    def of(cls, fits: Sequence[FitResult]) -> Self:
        """With exact failure times the likelihood is a product over the modes, so their estimates are independent."""
        owner = np.repeat(np.arange(len(fits)), [len(one.labels) for one in fits])
        covariance = np.zeros((len(owner), len(owner)))
        for at, one in enumerate(fits):
            covariance[np.ix_(owner == at, owner == at)] = one.covariance
        return cls(tuple(one.model for one in fits), tuple(one.labels for one in fits), covariance)

    def alone(self, at: int) -> "Combined":
        """One of the modes."""
        own = np.repeat(np.arange(len(self.free)), list(map(len, self.free))) == at
        return Combined((self.laws[at],), (self.free[at],), self.covariance[np.ix_(own, own)])

    def estimate(self, fn: Callable[[Distribution], jax.Array], least: Any, level: float) -> np.ndarray:
        """A row over FIELDS for each value of a function of the unit's law, which is never below `least`."""
        value, slopes = jax.device_get(_with_slopes(fn, self.laws, self.free))
        with np.errstate(invalid="ignore", over="ignore"):
            stderr: Any = np.sqrt(np.einsum("qi,ij,qj->q", slopes, self.covariance, slopes))
        stderr = np.where(np.isfinite(value), stderr, np.nan).astype(value.dtype)
        return np.stack([value, stderr, *wald_interval(value, stderr, least, np.inf, level)], axis=-1)

    def quantities(self, wanted: Wanted, level: float) -> np.ndarray:
        """As `Wanted.estimate` gives them."""
        signed = any(np.less(law.support()[0], 0) for law in self.laws)
        least = np.repeat([-np.inf if signed else 0.0, 0.0], [wanted.shares.size + wanted.mean, wanted.ages.size])
        return np.asarray(wanted.with_reliabilities(jnp.asarray(self.estimate(wanted, least, level)), level))


@eqx.filter_jit
def _with_slopes(
    fn: Callable[[Distribution], jax.Array], laws: tuple[Distribution, ...], free: tuple[tuple[str, ...], ...]
) -> tuple[jax.Array, jax.Array]:
    def at(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        each = iter(values)
        moved = [with_values(law, {name: next(each) for name in names}) for law, names in zip(laws, free, strict=True)]
        value = fn(CompetingRisks(*moved) if len(moved) > 1 else moved[0])
        return value, value

    values = jnp.stack([law.params[name] for law, names in zip(laws, free, strict=True) for name in names])
    slopes, value = jax.jacfwd(at, has_aux=True)(values)
    return value, slopes


def fit_together(laws: Sequence[Distribution], sample: Sample, cause: np.ndarray, fixed: dict[str, float]) -> FitResult:
    """Refit the modes as one likelihood, which failures in intervals need: the other modes ran for part of each.

    `CompetingRisks` has this likelihood too, but compiles an adaptive quadrature for each mode, which takes minutes.
    """
    lower, upper, count, entry = row_columns(sample).values()
    inexact = (lower < upper) & (upper < np.inf) & (count > 0)
    # Up to the start of its interval, a failure is a suspension for every mode.
    seen = np.where(np.isfinite(lower), count, 0.0)
    known = [
        Sample.from_intervals(lower, np.where((cause == at) & ~inexact, upper, np.inf), seen, entry, signed=True)
        for at in range(len(laws) * bool(seen.any()))
    ]
    rows, which = np.unique(np.stack([lower, upper, cause], axis=1)[inexact], axis=0, return_inverse=True)
    weight, edges = np.bincount(which.ravel(), count[inexact]), _slice_edges(rows[:, 0], rows[:, 1])
    is_cause = np.arange(len(laws))[:, None] == rows[:, 2]

    def loglik(modes: dict[str, Distribution]) -> jax.Array:
        own = [modes[name] for name in names]
        hazards = jnp.stack([law.cumhazard(edges) for law in own])
        return sum(map(log_likelihood, own, known)) + jnp.sum(weight * _log_first(hazards, is_cause))

    names = [f"mode{at:02}" for at in range(len(laws))]
    held = {f"{mode}.{name}": value for mode in names for name, value in fixed.items()}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return maximize(loglik, dict(zip(names, laws, strict=True)), fixed=held or None, starts=1)


def _slice_edges(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Slices of each interval, which crowd towards a start near 0, where a hazard may be infinite."""
    start = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    edges = np.linspace(np.cbrt(start), np.cbrt(upper), _SLICES + 1, axis=1) ** 3
    edges[:, 0], edges[:, -1] = lower, upper
    return edges


def _log_first(hazards: jax.Array, is_cause: np.ndarray) -> jax.Array:
    """log P(a row's mode is the first to strike, within its interval | none has struck before it).

    `hazards` are cumulative, over modes, rows and edges. Within a slice the modes are taken to keep their proportions,
    which is exact for laws of one Weibull shape, and otherwise errs with the square of the width of a slice.
    """
    total, rises = hazards.sum(axis=0), jnp.diff(hazards, axis=-1)
    rise, own = rises.sum(axis=0), jnp.where(is_cause[:, :, None], rises, 0.0).sum(axis=0)
    small = rise < 1e-6
    struck = jnp.where(small, 1 - rise / 2, -jnp.expm1(-rise) / jnp.where(small, 1.0, rise))
    return jnp.log(jnp.sum(jnp.exp(total[:, :1] - total[:, :-1]) * struck * own, axis=-1))
