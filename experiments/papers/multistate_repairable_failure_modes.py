"""A repairable system with several failure modes (Joseph, 1997, Chapter 2).

The one up state fails into mode j at rate a_j, and is repaired from it at rate b_j.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output


def system(failure: Any, repair: Any) -> MarkovChain:
    modes = [f"mode {j}" for j in range(len(failure))]
    moves = [("up", mode, rate) for mode, rate in zip(modes, failure, strict=True)]
    moves += [(mode, "up", rate) for mode, rate in zip(modes, repair, strict=True)]
    return MarkovChain.from_transitions(moves, states=[*modes, "up"], initial="up", up=["up"])


@jax.jit
def law_and_gradient(failure: list[float], repair: list[float], t: float) -> tuple[jax.Array, jax.Array]:
    """p(t), and the slope of A(t) in each failure rate, then in each repair rate."""

    def availability(rates: jax.Array) -> tuple[jax.Array, jax.Array]:
        law = system(*rates).probabilities(t)
        return law[-1], law

    gradient, law = jax.jacfwd(availability, has_aux=True)(jnp.array([failure, repair], float))
    return law, gradient.ravel()


def expansion(chain: MarkovChain) -> tuple[np.ndarray, np.ndarray]:
    """Decay rates d and coefficients c with p(t) = sum_k c[k] exp(-d[k] t); d[0] is 0.

    The chain is reversible, so scaling by the root of its long-run law makes the generator symmetric.
    """
    root = np.sqrt(chain.probabilities())
    decay, vectors = np.linalg.eigh(-root[:, None] * np.asarray(chain.generator) / root)
    decay[0] = 0.0
    return decay, (np.asarray(chain.initial) / root @ vectors)[:, None] * vectors.T * root


def run(
    failure: list[float],
    repair: list[float],
    times: list[float],
    laplace_at: float,
    mission: float,
    gradient_at: float,
    repeated: dict[str, Any],
    stiff: dict[str, Any],
) -> Output:
    chain = system(failure, repair)
    steady = np.asarray(chain.probabilities())
    transient = np.stack([chain.probabilities(t) for t in times])
    decay, coefficients = expansion(chain)
    repeated_law, repeated_gradient = law_and_gradient(**repeated)
    values = {
        "steady_state": steady,
        "decay_rates": decay[1:],
        **{f"transient_t{float(t)}": law for t, law in zip(times, transient, strict=True)},
        "laplace": chain.laplace(laplace_at),
        "interval_availability": jax.jit(MarkovChain.interval_availability)(chain, mission),
        "frequency_mut_mdt": np.array([chain.failure_frequency(), chain.mean_up_time(), chain.mean_down_time()]),
        "downtime_shares": steady[:-1] / chain.unavailability(),
        "availability_gradient": law_and_gradient(failure, repair, gradient_at)[1],
        "repeated_roots": repeated_law,
        "repeated_roots_gradient": repeated_gradient,
        "stiff": system(stiff["failure"], stiff["repair"]).probabilities(stiff["t"]),
    }

    names = [str(state) for state in chain.states]
    tables = {
        "probabilities": {"t": times, **dict(zip(names, transient.T, strict=True))},
        "expansion": {"decay rate": decay, **dict(zip(names, coefficients.T, strict=True))},
    }

    figure, ax = plots.figure()
    grid = np.linspace(0, max(times), 201)
    for name, curve, limit in zip(names, np.asarray(chain.probabilities(grid)).T, steady, strict=True):
        (line,) = ax.plot(grid, curve, label=name)
        ax.axhline(limit, color=line.get_color(), linestyle=":", linewidth=1)
    ax.set(xlabel="Time", ylabel="Probability", title="State probabilities and their limits (dotted)")
    ax.legend(frameon=False)
    return Output(values=values, tables=tables, figures={"probabilities": figure})
