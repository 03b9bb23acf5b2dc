"""Orders and ageing classes under weighting (Velayati-Yazdsefat and Salehi, 2017).

Every law in the counterexamples is a weighted exponential: a gamma law of shape 2 is one weighted by x. A weight is a
sum of terms c x^p exp(r x), so the residual life of such a law is another of the same kind.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Exponential, Weibull, plots
from jaxrel.ageing import check_inequality
from jaxrel.app import Output
from jaxrel.distributions import LengthBiased, Weighted
from jaxrel.numerics import integrate


@jax.jit
def transform(scale: float, terms: jax.Array, age: float, rates: jax.Array) -> jax.Array:
    """The integral of exp(-s x) S(x) for the life that remains at an age, at each rate s."""

    def weight(x: jax.Array) -> jax.Array:
        return jnp.stack([c * (age + x) ** p * jnp.exp(r * (age + x)) for c, p, r in terms]).sum(axis=0)

    law = Weighted(Exponential(scale), weight)
    return jax.vmap(lambda s: law.expect(lambda x: -jnp.expm1(-s * x) / s))(rates)


@jax.jit
def partial_mean(law: Weibull, age: float, x: float) -> jax.Array:
    """The integral beyond x of u times the density of the life that remains at an age."""
    return integrate(lambda u: u * law.pdf(age + u), x, jnp.inf) / law.sf(age)


@jax.jit
def length_biased(law: Weibull, x: jax.Array) -> jax.Array:
    return LengthBiased(law).sf(x)


def run(
    weibull: dict[str, float],
    times: list[float],
    star_shaped: dict[str, float],
    rate: float,
    comparisons: dict[str, dict[str, Any]],
) -> Output:
    rates = np.append(np.geomspace(0.01, 100.0, 30), rate)

    def curve(scale: float, weight: list[list[float]], age: float = 0.0) -> np.ndarray:
        terms = np.array(weight + [[0, 0, 0]] * (3 - len(weight)), float)
        return np.asarray(transform(float(scale), terms, float(age), rates))

    curves = {name: (curve(**pair["x"]), curve(**pair["y"])) for name, pair in comparisons.items()}
    law, x = Weibull(**weibull), float(star_shaped["x"])
    values = {
        "length_biased": length_biased(law, np.array(times)),
        **{name: [first[-1], second[-1]] for name, (first, second) in curves.items()},
        "star_shaped": np.array([partial_mean(law, float(age), x) for age in (star_shaped["age"], 0)]),
    }
    table = {
        "comparison": [pair["label"] for pair in comparisons.values()],
        "Laplace order": [str(check_inequality(*pair, points=rates)) for pair in curves.values()],
    }

    drawing, ax = plots.figure()
    for (name, (first, second)), style in zip(curves.items(), ("-", "--", "-."), strict=True):
        ax.semilogx(rates[:-1], (first / second)[:-1], style, label=comparisons[name]["label"])
    ax.axhline(1.0, color="grey", linestyle=":")
    ax.set(title="The Laplace order needs a ratio of at most 1", xlabel="Rate s", ylabel="Ratio of the transforms of S")
    ax.legend(frameon=False)
    return Output(values=values, tables={"laplace_order": table}, figures={"laplace_order": drawing})
