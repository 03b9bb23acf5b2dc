"""How an environment that distorts the strengths changes a system's reliability (Pakdaman and Ahmadi, 2017).

The power distortion of a CDF is `Exponentiated`. Strengths decay as exp(-C t), with a Pareto rate C.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Exponential, plots
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated
from jaxrel.numerics import integrate
from jaxrel.systems import Multistate


def working(up: jax.Array, down: jax.Array) -> jax.Array:
    """The law of the number of independent components that work. They lie along the first axis."""
    parts = (Multistate([0, 1], jnp.stack(pair, axis=-1)) for pair in zip(down, up, strict=True))
    return Multistate.combine("sum", *parts).probabilities


def working_counts(strength_rates: list[float], stress_rate: float, margin: float, power: float) -> dict[str, Any]:
    def chance(count: jax.Array, stress_power: jax.Array, strength_power: jax.Array) -> jax.Array:
        stress = Exponentiated(Exponential(1 / stress_rate), stress_power)
        strength = Exponentiated(Exponential(1.0), strength_power)

        def given(x: jax.Array) -> jax.Array:
            load = jnp.outer(jnp.array(strength_rates), x + margin)
            return working(strength.sf(load), strength.cdf(load))[:, count]

        return stress.expect(given)

    counts = np.arange(len(strength_rates) + 1)
    each = jax.jit(jax.vmap(chance, (0, None, None)))
    cases = {"": (1.0, 1.0), "_distorted_stress": (power, 1.0), "_distorted_strength": (1.0, power)}
    return {f"working_count{name}": each(counts, *powers) for name, powers in cases.items()}


def run(
    mu: float, theta: float, powers: list[float], time: float, signatures: dict[str, list[int]], count: dict[str, Any]
) -> Output:
    def reliability(t: jax.Array, signature: jax.Array, power: jax.Array, dual: jax.Array) -> jax.Array:
        def given(y: jax.Array) -> jax.Array:
            # y is minus the log of the stress. Below mu t no strength is enough.
            weak = jnp.minimum((mu * t / y) ** 2, 1.0)
            weak = jnp.where(dual, -jnp.expm1(power * jnp.log1p(-weak)), weak**power)
            counts = working(*(jnp.tile(chance, (len(signature), 1)) for chance in (1 - weak, weak)))
            return counts[:, 1:] @ jnp.cumsum(signature[::-1]) * Exponential(1 / theta).pdf(y)

        return integrate(given, mu * t, jnp.inf)

    times = np.append(np.linspace(0.01, 5, 40), time)
    curve = jax.jit(jax.vmap(reliability, (0, None, None, None)))
    values, table = working_counts(**count), {"t": times[:-1]}
    drawing, axes = plots.figure(1, 2)
    for (name, weights), style in zip(signatures.items(), ("-", "--"), strict=True):
        signature = np.array(weights) / sum(weights)
        plain = np.asarray(curve(times, signature, 1.0, False))
        values[f"{name}_undistorted"] = plain[-1]
        for ax, kind in zip(axes, ("power", "dual_power"), strict=True):
            curves = np.array([curve(times, signature, float(power), kind == "dual_power") for power in powers])
            values[f"{name}_{kind}"] = curves[:, -1]
            for index, (power, change) in enumerate(zip(powers, (curves - plain)[:, :-1], strict=True)):
                table[f"{name}_{kind}_{power:g}"] = change
                ax.plot(times[:-1], change, style, color=f"C{index}", label=f"{name}, p = {power:g}")
            ax.set(xlabel="Time", ylabel="Change in reliability", title=kind.replace("_", " ").capitalize())
    axes[0].legend(frameon=False)
    return Output(values=values, tables={"change_in_reliability": table}, figures={"figures_2_and_3": drawing})
