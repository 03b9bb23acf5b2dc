"""The entropy of a system's residual life, given how many components have failed (Chahkandi and Toomaj, 2017).

For one count it is `entropy(systems.residual_life(system, age, failed=count))`. Here each case is written as a mixed
system of n aged components, so that sets of counts and the paper's bounds all share one compilation.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxrel import Distribution, plots, positive
from jaxrel.ageing import entropy
from jaxrel.app import Output
from jaxrel.systems import parallel, series, signature


class MixedSystem(Distribution):
    """The life of a system with any signature, whose Weibull components of scale 1 all work at an age."""

    shares: jax.Array
    shape: jax.Array = positive()
    age: jax.Array = positive()

    def failures(self, t: Any, n: int) -> tuple[jax.Array, jax.Array]:
        """The chances that 0 to n of n components fail in a further time t, and the cumulative hazard of one."""
        hazard = self.age**self.shape * jnp.expm1(self.shape * jnp.log1p(t / self.age))
        up, down = jnp.exp(-hazard), -jnp.expm1(-hazard)
        return jnp.stack([math.comb(n, k) * down**k * up ** (n - k) for k in range(n + 1)], axis=-1), hazard

    def logcdf(self, t: Any) -> jax.Array:
        return jnp.log(self.failures(t, len(self.shares))[0][..., 1:] @ jnp.cumsum(self.shares))

    def logsf(self, t: Any) -> jax.Array:
        return jnp.log(self.failures(t, len(self.shares))[0][..., :-1] @ jnp.cumsum(self.shares[::-1])[::-1])

    def logpdf(self, t: Any) -> jax.Array:
        others, hazard = self.failures(t, len(self.shares) - 1)
        rate = len(self.shares) * self.shape * (self.age + t) ** (self.shape - 1)
        return jnp.log(rate * (others @ self.shares)) - hazard


def after_failures(shares: np.ndarray, failed: int) -> np.ndarray:
    """The signature, on all n components, that is equivalent to the system of the survivors."""
    n = len(shares)
    rank, place = np.arange(1, n - failed + 1)[:, None], np.arange(1, n + 1)
    ways = special.comb(place - 1, rank - 1) * special.comb(n - place, n - failed - rank)
    return shares[failed:] @ ways / special.comb(n, failed)


def mixed_entropy(shares: np.ndarray, shape: float, age: float) -> float:
    return float(entropy(MixedSystem(jnp.asarray(shares), shape, age)))


def run(
    paths: dict[str, list[list[str]]],
    system: str,
    failed: int,
    shapes: list[float],
    ages: list[float],
    curve: tuple[float, float, int],
    cases: dict[str, Any],
) -> Output:
    signatures = {
        name: signature(parallel(*(series(*path) for path in sets))).probabilities for name, sets in paths.items()
    }
    shares, shape, age = signatures[system], float(cases["shape"]), float(cases["age"])
    n = len(shares)

    def given(shares: np.ndarray, count: int, shape: float, age: float) -> float:
        return mixed_entropy(after_failures(shares, count), shape, age)

    def given_any(counts: list[int]) -> list[float]:
        """The entropy if the number failed is one of `counts`, and its lower bound by concavity."""
        weights = stats.binom.pmf(counts, n, -np.expm1(-(age**shape)))
        weights /= weights.sum()
        mixed = weights @ [after_failures(shares, count) for count in counts]
        return [mixed_entropy(mixed, shape, age), weights @ [given(shares, c, shape, age) for c in counts]]

    grid = np.linspace(*curve)
    figure, axes = plots.figure(1, len(shapes))
    for ax, alpha in zip(np.atleast_1d(axes), shapes, strict=True):
        ax.plot(grid, [given(shares, failed, alpha, t) for t in grid])
        ax.set(title=f"Weibull shape {alpha}, {failed} failed", xlabel="Age", ylabel="Residual entropy (nats)")

    # With unit exponential components the residual life is -log V, so H(V) is its entropy less its mean.
    mean = shares[failed:] @ np.cumsum(1 / np.arange(n - failed, 0, -1))
    table = {f"case1_alpha_{alpha}": [given(shares, failed, alpha, t) for t in ages] for alpha in shapes}
    values = table | {
        "signatures": np.array(list(signatures.values())),
        "H_V12": given(shares, failed, 1.0, age) - mean,
        "case1_lower_bound": sum(shares[k] * given(np.eye(n)[k], failed, shape, age) for k in np.flatnonzero(shares)),
        "case2": given_any(cases["II"]),
        "case3": given_any(cases["III"])[0],
    }
    tables: dict[str, Any] = {
        "signatures": {"fatal failure": np.arange(1, n + 1), **signatures},
        "entropy": {"age": ages, **dict(zip((f"shape {alpha}" for alpha in shapes), table.values(), strict=True))},
    }
    return Output(values=values, tables=tables, figures={"entropy": figure})
