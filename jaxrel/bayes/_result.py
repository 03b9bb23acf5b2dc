"""`Posterior`: draws or weighted nodes, their verdict, and Bayes estimates and credible intervals from them."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxrel.bayes._target import Target
from jaxrel.inference import Estimate, FitWarning
from jaxrel.inference.internal import element_name, moves_interval, percentiles
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    check_level,
    check_quantity,
    is_traced,
    lazy_filter_jit,
    suggest,
    text_table,
)

Faults = Mapping[str, ArrayLike]

_COLUMNS = {"rhat": ("R-hat", ".3f"), "ess_bulk": ("bulk ESS", ".0f"), "ess_tail": ("tail ESS", ".0f")}
Loss = str | tuple[str, ArrayLike]

_PLAIN_LOSSES = ("squared", "absolute", "scale_invariant")
_LOSSES_WITH_A_CONSTANT = ("linex", "entropy")
_INTERVALS = ("equal", "hpd")
_HPD_TRIALS = 512
_DOMINANT_SHARE = 0.1  # of an expectation: a draw with more suggests that it is infinite


class Posterior(eqx.Module):
    """A posterior distribution as draws, which may have weights. Printed, it is a summary table.

    Attributes:
        draws: The free parameters by name, each with leading axes (chain, draw), as ArviZ reads them.
        models: The model with one leading axis of all the draws.
        log_weights: One for each of `models`, with exponentials that sum to 1, or None if they are equal.
        diagnostics: For NUTS, `rhat`, `ess_bulk` and `ess_tail` by parameter, and `diverging` by chain and draw.
            For the other methods `log_evidence`, the log of the integral of likelihood times prior, with `error` (the
            disagreement between the halves of a quadrature), `ess` (1 / sum of squared importance weights) or `laws`
            (each parameter's conjugate posterior, as a `GeneralizedGamma` or a `Normal`).
        converged: Whether the draws can be used. If not, estimates are NaN and `message` says why.
        method: The method that gave it.
    """

    draws: dict[str, jax.Array]
    models: PyTree
    log_weights: jax.Array | None
    diagnostics: dict[str, PyTree]
    converged: jax.Array
    _faults: dict[str, jax.Array]
    _names: tuple[str, ...] = eqx.field(static=True)  # in the model's order, which `draws` loses under `jit`
    method: str = eqx.field(static=True)

    @classmethod
    def _of(cls, target: Target, x: jax.Array, *, method: str, log_weights: jax.Array | None = None) -> "Posterior":
        """From points of shape (draw, size) or (chain, draw, size), with log weights up to a constant."""
        chains = x.shape[0] if x.ndim == 3 else 1
        models = jax.vmap(target.model)(x.reshape(-1, target.size))
        leaves = jax.tree.leaves(models)
        draws = {
            name: leaves[slot.leaves[0]].reshape(chains, -1, *slot.shape)
            for slot in target.space.layout.slots
            for name in slot.names
        }
        weights = None if log_weights is None else jax.nn.log_softmax(log_weights.ravel())
        return cls(draws, models, weights, {}, jnp.array(True), {}, tuple(draws), method)

    @property
    def message(self) -> str:
        """What, if anything, is wrong with the draws, and what to do about it."""
        if self.converged.ndim:
            return f"{int(np.sum(self.converged)):,} of {self.converged.size:,} converged"
        faults = ". ".join(text for text, flag in self._faults.items() if flag)
        if not self.converged:
            return f"no estimate: {faults}"
        return f"use with care: {faults}" if faults else "converged"

    def estimate(
        self, fn: Callable[[PyTree], PyTree], *, level: float = 0.95, loss: Loss = "squared", interval: str = "equal"
    ) -> Estimate:
        """The Bayes estimate of g = fn(model), its posterior standard deviation as `stderr`, and a credible interval.

        Draws at which `fn` is NaN are left out and counted in `missing`.

        Args:
            fn: A function of the model that gives an array or a pytree of them.
            level: The posterior probability of the interval.
            loss: "squared" gives E g; "absolute" the median; "scale_invariant" E[1/g] / E[1/g^2]; ("linex", a) gives
                -log(E exp(-a g)) / a; and ("entropy", q) gives (E g^-q)^(-1/q). Positive a and q penalise
                overestimates more. "scale_invariant" and "entropy" need a positive g.
            interval: "equal" leaves the same probability on each side; "hpd" is the shortest interval, which is the
                region of highest density if there is one peak.
        """
        check_quantity(fn)
        check_level(level)
        name, constant = check_choices(loss, interval)
        if self.converged.ndim:
            each = batch(lambda member: member.estimate(fn, level=level, loss=loss, interval=interval))
            return each(self)
        # A new function each time, so that no value that `fn` closes over can go stale.
        values = batch(lambda model: jax.tree.map(as_float, fn(model)))(self.models)
        columns, missing, lost = _summary(values, self.log_weights, self.converged, level, name, constant, interval)
        found = Estimate(*columns[:4], missing=missing, level=level, method="posterior")
        if not is_traced(found):
            self._warn_if_doubtful(found, float(lost), any(map(np.any, jax.tree.leaves(columns[5]))), name)
        return found

    def _warn_if_doubtful(self, found: Estimate, lost: float, dominated: bool, loss: str) -> None:
        problem = None
        if not self.converged:
            problem = self.message
        elif moves_interval(lost, found.level):
            problem = f"the function is NaN on {lost:.1%} of the posterior, and the estimate comes from the rest"
        elif any(np.isnan(leaf).any() for leaf in jax.tree.leaves(found.value)):
            problem = f"{loss} loss gave no estimate: the function is infinite at some draws, or has the wrong sign"
        elif dominated:
            problem = (
                f"one draw dominates the estimate under {loss} loss, so the expectation may be infinite: the interval "
                "stands, and so does loss='absolute'"
            )
        if problem:
            warnings.warn(problem, FitWarning, stacklevel=3)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.converged):
            return "Posterior(traced)"
        if self.converged.ndim:
            return f"Posteriors by {self.method}: {self.message}"
        chains, draws = next(iter(self.draws.values())).shape[:2]
        values = {name: np.reshape(value, (chains * draws, *value.shape[2:])) for name, value in self.draws.items()}
        columns = _summary(values, self.log_weights, self.converged, 0.95, "squared", as_float(0.0), "equal")[0]
        summary = [columns[position] for position in (0, 1, 2, 4, 3)]
        extras = {key: column for key, column in _COLUMNS.items() if isinstance(self.diagnostics.get(key), dict)}
        titles = [title for title, _ in extras.values()]
        rows: list[Sequence[PyTree]] = [("", "mean", "std. dev.", "2.5%", "median", "97.5%", *titles)]
        for name in self._names:
            for index in np.ndindex(values[name].shape[1:]):
                checks = (format(np.asarray(self.diagnostics[key][name])[index], extras[key][1]) for key in extras)
                rows.append((element_name(name, index), *(np.asarray(part[name])[index] for part in summary), *checks))
        size = f"{chains} chains of {draws:,} draws" if chains > 1 else f"{draws:,} draws"
        if self.log_weights is not None:
            size = f"{chains * draws:,} weighted points"
        if "diverging" in self.diagnostics:
            size += f", {np.asarray(self.diagnostics['diverging']).sum():,} divergent"
        return f"Posterior by {self.method}, {size}: {self.message}\n{text_table(rows)}"


def with_verdict(found: Posterior, failures: Faults, cautions: Faults) -> Posterior:
    """`failures` and `cautions` map a message to whether it applies. Both warn, and a failure voids the estimates."""
    converged = ~jnp.any(jnp.array([False, *failures.values()]))
    faults = {text: jnp.asarray(flag) for text, flag in failures.items()}
    faults |= {text: converged & flag for text, flag in cautions.items()}
    return dataclasses.replace(found, converged=converged, _faults=faults)


def faults_of(found: Posterior) -> Faults:
    """The failures and the cautions that `message` tells."""
    return found._faults


@lazy_filter_jit
def _summary(
    values: PyTree,
    log_weights: jax.Array | None,
    converged: jax.Array,
    level: float,
    loss: str,
    constant: jax.Array,
    interval: str,
) -> tuple[list[PyTree], jax.Array, jax.Array]:
    """The results of `summarise`, each shaped like one draw, and the number and the probability of the NaN draws."""
    unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], values))[1]
    table = jax.vmap(lambda one: ravel_pytree(one)[0])(values)
    weights = jnp.full(len(table), 1 / len(table)) if log_weights is None else jnp.exp(log_weights)
    columns = jax.vmap(lambda one: summarise(one, log_weights, level, loss, constant, interval), 1, 1)(table)
    missing = jnp.isnan(table).any(axis=1) & (weights > 0)
    return [*map(unravel, jnp.where(converged, columns, jnp.nan))], missing.sum(), jnp.sum(weights * missing)


def check_choices(loss: Loss, interval: str) -> tuple[str, jax.Array]:
    """The name of the loss, and its constant."""
    if interval not in _INTERVALS:
        raise ValueError(f"there is no interval {interval!r}: {suggest(interval, _INTERVALS)}")
    name, constant = loss if isinstance(loss, tuple | list) and len(loss) == 2 else (loss, None)
    if name in _PLAIN_LOSSES:
        if constant is not None:
            raise ValueError(f"{name} loss takes no constant: pass loss={name!r}")
        return str(name), as_float(0.0)
    if name not in _LOSSES_WITH_A_CONSTANT:
        raise ValueError(f"there is no loss {name!r}: {suggest(name, _PLAIN_LOSSES + _LOSSES_WITH_A_CONSTANT)}")
    if constant is None or np.ndim(constant) or not (is_traced(constant) or 0 < np.abs(constant) < np.inf):
        raise ValueError(f"{name} loss needs one finite constant other than 0, such as loss=({name!r}, 0.5)")
    return str(name), as_float(constant)


def summarise(
    values: jax.Array, log_weights: jax.Array | None, level: float, loss: str, constant: jax.Array, interval: str
) -> jax.Array:
    """The estimate, standard deviation, two limits and median, and 1 if one draw dominates. NaN draws are left out."""
    log_weights = jnp.where(jnp.isnan(values), -jnp.inf, 0.0 if log_weights is None else log_weights)
    used = log_weights > -jnp.inf
    log_weights -= logsumexp(log_weights)
    weights = jnp.exp(log_weights)
    values = jnp.where(used, values, values[jnp.argmax(log_weights)])

    # Far nodes can overflow where their weight has underflowed, and squares can where the spread does not.
    mean = jnp.sum(weights * jnp.where(weights > 0, values, 0.0))
    deviations = jnp.sqrt(weights) * jnp.where(weights > 0, values - mean, 0.0)
    size = jnp.abs(deviations).max()
    spread = size * jnp.linalg.norm(deviations / jnp.where(size > 0, size, 1.0))

    below = jnp.array([(1 - level) / 2]) if interval == "equal" else jnp.linspace(0, 1 - level, _HPD_TRIALS + 1)
    chances = jnp.concatenate([jnp.array([0.5]), below, below + level])
    found = jnp.asarray(percentiles(values, weights, chances, "midpoint"))
    lower, upper = found[1:].reshape(2, -1)
    shortest = jnp.argmin(jnp.where(upper == lower, 0.0, upper - lower))

    def log_mean_exp(exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Also the largest share of one draw in that mean."""
        terms = log_weights + jnp.where(used, exponent, 0.0)
        return logsumexp(terms), jnp.exp(terms.max() - logsumexp(terms))

    if loss == "linex":
        total, share = log_mean_exp(-constant * values)
        value = -total / constant
    elif loss == "entropy":
        total, share = log_mean_exp(-constant * jnp.log(values))
        value = jnp.exp(-total / constant)
    elif loss == "scale_invariant":
        total, share = log_mean_exp(-2 * jnp.log(values))
        value = jnp.exp(log_mean_exp(-jnp.log(values))[0] - total)
    elif loss == "squared":
        terms = weights * jnp.abs(jnp.where(weights > 0, values, 0.0))
        value, share = mean, terms.max() / terms.sum()
    else:
        value, share = found[0], jnp.zeros(())
    dominated = share > jnp.maximum(_DOMINANT_SHARE, 50 * weights.max())
    summary = jnp.stack([value, spread, lower[shortest], upper[shortest], found[0], dominated])
    return jnp.where(used.any(), summary, jnp.nan)
