"""Stochastic ordering of the numbers of near-records (Akbari, 2017).

Given the record, the count of observations within a distance a of it is geometric. At the n-th k-record, minus the log
of the tail is a sum of n exponentials of rate k, so each probability is one integral over that sum.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import gamma

from jaxrel import Distribution, Exponential, Weibull, plots
from jaxrel.ageing import check_inequality
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated, Pareto, Uniform
from jaxrel.numerics import integrate


@functools.partial(jax.jit, static_argnames="lower")
def at_least(law: Distribution, a: float, k: float, n: float, j: float, lower: bool) -> jax.Array:
    """P(the n-th k-record has at least j near-records)."""
    start, end = law.support()

    def weighted(depth: jax.Array) -> jax.Array:
        nearby = law.logcdf(law.ppf(jnp.exp(-depth)) + a) if lower else law.logsf(law.inverse_cumhazard(depth) - a)
        return (-jnp.expm1(-depth - nearby)) ** j * gamma.pdf(depth, n, scale=1 / k)

    # The integrand has a kink where the window leaves the support.
    kink = -law.logcdf(end - a) if lower else -law.logsf(start + a)
    pieces = jax.vmap(lambda left, right: integrate(weighted, left, right, scale=n / k))
    return pieces(jnp.stack([0.0, kink]), jnp.stack([kink, jnp.inf])).sum()


def tail(law: Distribution, case: dict[str, Any], n: int, j: int = 1, *, lower: bool = False) -> float:
    return float(at_least(law, float(case["a"]), float(case["k"]), float(n), float(j), lower))


def run(
    records: list[int],
    upper: dict[str, dict[str, float]],
    drhr_lower: dict[str, Any],
    example_2_9: dict[str, Any],
    example_2_11: dict[str, Any],
) -> Output:
    every = np.arange(1, max(records) + 1)
    curves = {
        name: np.array([tail(Weibull(case["shape"], case["scale"]), case, n) for n in every])
        for name, case in upper.items()
    }
    law = Exponential(drhr_lower["scale"])
    curves["drhr_lower"] = np.array([tail(law, drhr_lower, n, drhr_lower["j"], lower=True) for n in every])
    counts = np.arange(1, max(example_2_11["j"]) + 1)
    powers = [Exponentiated(Uniform(0.0, 1.0), power) for power in example_2_11["powers"]]
    tails = np.array([[tail(law, example_2_11, example_2_11["n"], j, lower=True) for law in powers] for j in counts])

    quoted = {name: curve[np.array(records) - 1] for name, curve in curves.items()}
    values = {
        "exponential_zero_count": 1 - quoted.pop("exponential"),
        **quoted,
        "example_2_9": [tail(Pareto(shape, 1.0), example_2_9, example_2_9["n"]) for shape in example_2_9["shapes"]],
        **{f"example_2_11_j{j}": tails[j - 1] for j in example_2_11["j"]},
    }
    rising = {name: (curve[:-1], curve[1:]) for name, curve in curves.items()}
    claims = {
        "Theorem 2.2: IFR counts rise with n": check_inequality(*rising["ifr_weibull"], points=every[1:]),
        "Remark 2.3: DFR counts fall with n": check_inequality(*rising["dfr_weibull"][::-1], points=every[1:]),
        "Theorem 2.6(a): lower counts rise with n": check_inequality(*rising["drhr_lower"], points=every[1:]),
        "Theorem 2.10 on Example 2.11, over j": check_inequality(*tails.T, points=counts),
    }
    tables = {
        "tail_probabilities": {"record": every, **curves},
        "claims": {"claim": list(claims), "check": [str(check) for check in claims.values()]},
    }

    drawing, ax = plots.figure()
    for (name, case), marker in zip(upper.items(), "os^", strict=True):
        label = f"Weibull shape {case['shape']:g}, a = {case['a']:g}, k = {case['k']:g}"
        ax.plot(every, curves[name], marker=marker, label=label)
    ax.set(xlabel="Record number n", ylabel="Probability of at least one near-record", ylim=(0.0, 0.8))
    ax.legend(frameon=False, loc="lower center")
    return Output(values=values, tables=tables, figures={"near_records": drawing})
