"""`Posterior`: draws or weighted nodes, their verdict, and estimates from them."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel.bayes._summaries import Loss, check_choices, summarise
from jaxrel.bayes._target import Target
from jaxrel.inference import Estimate, FitWarning
from jaxrel.inference.internal import element_name
from jaxrel.numerics import batch
from jaxrel.numerics.internal import as_float, check_level, check_quantity, is_traced, text_table

_COLUMNS = {"rhat": ("R-hat", ".3f"), "ess_bulk": ("bulk ESS", ".0f"), "ess_tail": ("tail ESS", ".0f")}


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
    models: Any
    log_weights: jax.Array | None
    diagnostics: dict[str, Any]
    converged: jax.Array
    _faults: dict[str, jax.Array]
    _target: Target
    method: str = eqx.field(static=True)

    @classmethod
    def _of(
        cls,
        target: Target,
        x: jax.Array,
        *,
        method: str,
        log_weights: jax.Array | None = None,
        failures: Mapping[str, ArrayLike] | None = None,
        cautions: Mapping[str, ArrayLike] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> "Posterior":
        """From points of shape (draw, size) or (chain, draw, size), with log weights up to a constant.

        `failures` and `cautions` map a message to whether it applies. Both warn, and a failure voids the estimates.
        """
        chains = x.shape[0] if x.ndim == 3 else 1
        models = jax.vmap(target.model)(x.reshape(-1, target.size))
        leaves = jax.tree.leaves(models)
        draws = {
            name: leaves[slot.leaves[0]].reshape(chains, -1, *slot.shape)
            for slot in target.space.layout.slots
            for name in slot.names
        }
        weights = None if log_weights is None else jax.nn.log_softmax(log_weights.ravel())
        found = cls(draws, models, weights, dict(diagnostics or {}), jnp.array(True), {}, target, method)
        return found._with_verdict(failures or {}, cautions or {})

    def _with_verdict(self, failures: Mapping[str, ArrayLike], cautions: Mapping[str, ArrayLike]) -> "Posterior":
        converged = ~jnp.any(jnp.array([False, *failures.values()]))
        faults = {text: jnp.asarray(flag) for text, flag in failures.items()}
        faults |= {text: converged & flag for text, flag in cautions.items()}
        return dataclasses.replace(self, converged=converged, _faults=faults)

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
        self, fn: Callable[[Any], Any], *, level: float = 0.95, loss: Loss = "squared", interval: str = "equal"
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
        elif lost > (1 - found.level) / 4:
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

    def _warned(self) -> "Posterior":
        if not is_traced(self._faults) and any(self._faults.values()):
            warnings.warn(f"posterior by {self.method}: {self.message}", FitWarning, stacklevel=3)
        return self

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
        rows: list[Any] = [
            ("", "mean", "std. dev.", "2.5%", "median", "97.5%", *(title for title, _ in extras.values()))
        ]
        for name in self._target.space.layout.ranges:
            for index in np.ndindex(values[name].shape[1:]):
                checks = (format(np.asarray(self.diagnostics[key][name])[index], extras[key][1]) for key in extras)
                rows.append((element_name(name, index), *(np.asarray(part[name])[index] for part in summary), *checks))
        size = f"{chains} chains of {draws:,} draws" if chains > 1 else f"{draws:,} draws"
        if self.log_weights is not None:
            size = f"{chains * draws:,} weighted points"
        if "diverging" in self.diagnostics:
            size += f", {int(np.sum(self.diagnostics['diverging'])):,} divergent"
        return f"Posterior by {self.method}, {size}: {self.message}\n{text_table(rows)}"


@eqx.filter_jit
def _summary(
    values: Any,
    log_weights: jax.Array | None,
    converged: jax.Array,
    level: float,
    loss: str,
    constant: jax.Array,
    interval: str,
) -> tuple[Any, ...]:
    """The results of `summarise`, each shaped like one draw, and the number and the probability of the NaN draws."""
    unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], values))[1]
    table = jax.vmap(lambda one: ravel_pytree(one)[0])(values)
    weights = jnp.full(len(table), 1 / len(table)) if log_weights is None else jnp.exp(log_weights)
    columns = jax.vmap(lambda one: summarise(one, log_weights, level, loss, constant, interval), 1, 1)(table)
    missing = jnp.isnan(table).any(axis=1) & (weights > 0)
    return [*map(unravel, jnp.where(converged, columns, jnp.nan))], missing.sum(), jnp.sum(weights * missing)
