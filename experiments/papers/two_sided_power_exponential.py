"""The two-sided power exponential law (Jilesh and Aifoona Ahammed, 2021).

It is the two-sided power law of 1 - exp(-x). Its likelihood has a kink in theta at every observation, so the estimate
comes from comparing the few values of theta that can be best, not from gradient steps.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxrel import Distribution, batch, bounded, plots, positive
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.numerics import integrate, log1mexp


class TwoSidedPower(Distribution):
    alpha: jax.Array = positive()
    theta: jax.Array = bounded(0.0, 1.0)

    @property
    def knot(self) -> jax.Array:
        return -jnp.log1p(-self.theta)

    def logsf(self, t: Any) -> jax.Array:
        log_share = log1mexp(-jnp.minimum(t, self.knot)) - jnp.log(self.theta)
        early = log1mexp(jnp.log(self.theta) + self.alpha * log_share)
        return jnp.where(t < self.knot, early, -self.knot - self.alpha * (t - self.knot))

    def integral(self, fn: Any, start: Any = 0.0) -> jax.Array:
        """The integral of fn from `start` on, split at the knot."""
        middle = jnp.maximum(start, self.knot)
        return jax.vmap(lambda a, b: integrate(fn, a, b))(
            jnp.array([start, middle]), jnp.array([middle, jnp.inf])
        ).sum()


@jax.jit
def estimate(x: jax.Array, used: jax.Array) -> jax.Array:
    """alpha, theta and the log-likelihood of the `used` lives. A theta of 0 or 1 is a limit outside the family.

    With m = -sum of log((1 - exp(-x)) / theta) before the knot + sum of (x - knot) after it, the best alpha is n / m.
    The best theta then makes m least, with the knot on an observation, or greatest, at theta = r / n.
    """
    n, x = used.sum(), jnp.sort(jnp.where(used, x, jnp.inf))
    kept, ranks = jnp.isfinite(x), jnp.arange(len(x) + 1)
    total_before = jnp.cumulative_sum(jnp.where(kept, x, 0.0), include_initial=True)
    logs_before = jnp.cumulative_sum(log1mexp(-x), include_initial=True)
    knots = jnp.concatenate([x, -jnp.log1p(-jnp.minimum(ranks / n, 1.0))])
    early = jnp.minimum(jnp.searchsorted(x, knots, side="right"), n)
    m = jnp.where(early > 0, early * log1mexp(-knots), 0.0) - logs_before[early]
    m += total_before[-1] - total_before[early] - jnp.where(early < n, (n - early) * knots, 0.0)
    loglik = n * jnp.log(n / m) - n + m - total_before[-1]
    best = jnp.argmax(loglik)
    return jnp.stack([n / m[best], -jnp.expm1(-knots[best]), loglik[best]])


@jax.jit
def measures(alpha: jax.Array, theta: jax.Array, age: float) -> jax.Array:
    """The mean, the variance, the entropy and the mean residual life at an age."""
    law = TwoSidedPower(alpha, theta)

    def integral(power: jax.Array, start: jax.Array) -> jax.Array:
        return law.integral(lambda t: t**power * law.sf(t), start)

    mean, half_square, beyond = jax.vmap(integral)(jnp.array([0.0, 1.0, 0.0]), jnp.array([0.0, 0.0, age]))
    entropy = mean - jnp.log(alpha) + (alpha - 1) / alpha
    return jnp.stack([mean, 2 * half_square - mean**2, entropy, beyond / law.sf(age)])


def simulate(key: jax.Array, alpha: float, theta: float, sizes: list[int], replicates: int) -> dict[str, Any]:
    def errors(index: jax.Array) -> jax.Array:
        p = jax.random.uniform(jax.random.fold_in(key, index), (max(sizes),))
        early = -jnp.log1p(-theta * (p / theta) ** (1 / alpha))
        x = jnp.where(p <= theta, early, -jnp.log1p(-theta) - jnp.log((1 - p) / (1 - theta)) / alpha)
        found = jax.vmap(estimate, (None, 0))(x, np.arange(max(sizes)) < np.array(sizes)[:, None])
        return found[:, :2] - jnp.array([alpha, theta])

    error = np.asarray(batch(errors)(np.arange(replicates)))
    table: dict[str, Any] = {"n": sizes}
    for name, column in zip(("alpha", "theta"), np.moveaxis(error, -1, 0), strict=True):
        table |= {f"bias of {name}": column.mean(axis=0), f"MSE of {name}": (column**2).mean(axis=0)}
    return table


def run(
    alphas: list[float],
    thetas: list[float],
    example: dict[str, Any],
    datasets: dict[str, dict[str, str]],
    early_failures: list[float],
    study: dict[str, Any],
    key: jax.Array,
) -> Output:
    alpha, theta = float(example["alpha"]), float(example["theta"])
    law = TwoSidedPower(jnp.asarray(alpha), jnp.asarray(theta))
    data = {label: load_dataset(entry["name"]).columns["time"] for label, entry in datasets.items()}
    longest = max(len(early_failures), *map(len, data.values()))
    evaluate = jax.jit(lambda law, t: jnp.stack([law.pdf(t), law.cdf(t), law.hazard(t)]))

    def curves(law: TwoSidedPower, t: Any) -> np.ndarray:
        return np.asarray(evaluate(law, np.resize(t, longest)))[:, : len(t)]

    def best(x: Any) -> np.ndarray:
        return np.asarray(estimate(np.resize(x, longest), np.arange(longest) < len(x)))

    moments = {(a, p): np.asarray(measures(float(a), p, 0.0))[:2] for p in thetas for a in alphas}
    at_ages = np.array([measures(alpha, theta, float(age)) for age in example["ages"]])
    values: dict[str, Any] = {
        "pdf_cdf": curves(law, example["times"])[:2].ravel(),
        "quantiles": jax.jit(Distribution.ppf)(law, np.array(example["probabilities"])),
        **{f"moments_{a:g}_{p:g}": pair for (a, p), pair in moments.items()},
        "entropy": at_ages[0, 2],
        "mrl": at_ages[:, 3],
        "mle_alpha_below_one": best(early_failures),
    }

    drawing, axes = plots.figure(1, len(data))
    rows = []
    for ax, (label, x) in zip(axes, data.items(), strict=True):
        found = best(x)
        fitted, grid = TwoSidedPower(*found[:2]), np.linspace(x.min(), x.max(), longest)
        test = stats.kstest(curves(fitted, x)[1], "uniform", method=datasets[label]["p_value"])
        values |= {f"{label}_mle": found[:2], f"{label}_ks_p": test.pvalue}
        rows.append((label, *found, test.statistic, test.pvalue))
        ax.ecdf(x, color="0.6", label="data")
        ax.plot(grid, curves(fitted, grid)[1], label="fit")
        ax.set(xlabel=datasets[label]["name"].replace("_", " "), ylabel="Cumulative probability")
    axes[0].legend(frameon=False, loc="lower right")

    shapes, (left, right) = plots.figure(1, 2)
    grid = np.linspace(0.03, 3.0, longest)
    for a in alphas:
        density, _, hazard = curves(TwoSidedPower(jnp.asarray(a), law.theta), grid)
        left.plot(grid, density, label=f"alpha = {a:g}")
        right.plot(grid, hazard)
    left.set(xlabel="Time", ylabel=f"Density at theta = {theta:g}")
    right.set(xlabel="Time", ylabel="Hazard")
    left.legend(frameon=False)

    def table(columns: list[str], rows: list[Any]) -> dict[str, Any]:
        return dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))

    tables = {
        "table_1": table(["alpha", "theta", "mean", "variance"], [(*at, *pair) for at, pair in moments.items()]),
        "table_2": simulate(key, **study),
        "fits": table(["data", "alpha", "theta", "log-likelihood", "K-S", "p-value"], rows),
    }
    note = "As in the paper, the p-values take the fitted law as known, so they are too large."
    return Output(values=values, tables=tables, figures={"fits": drawing, "shapes": shapes}, notes=[note])
