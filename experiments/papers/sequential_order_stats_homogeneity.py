"""A test of homogeneity for load-sharing systems (Hashempour and Doostparast, 2017).

Each of s systems is watched to its r-th failure, and its components are exponential with a scale of its own. With T the
load-weighted time on test of a system, equal scales are rejected for large A = -sum log(T / sum T).
"""

import math
from typing import Any

import jax
import numpy as np
from scipy import optimize, special, stats

from jaxrel import Exponential, fit, fit_many, log_likelihood, plots
from jaxrel.app import Output
from jaxrel.data import SequentialOrderStatistics


def statistic(scales: np.ndarray) -> Any:
    return -np.log(scales / scales.sum(axis=-1, keepdims=True)).sum(axis=-1)


def p_value(a: float, s: int, r: int, nodes: int = 24) -> float:
    """P(A > a) for equal scales, from the Laplace transform of A - s log s, inverted along Talbot's contour."""
    if (excess := a - s * math.log(s)) <= 0:
        return 1.0
    angle = (np.arange(nodes) + 0.5) * np.pi / nodes
    radius, cotangent = 0.4 * nodes / excess, 1 / np.tan(angle)
    h, slope = radius * angle * (cotangent + 1j), radius * (cotangent - angle * (1 + cotangent**2) + 1j)
    log_transform = s * (h * math.log(s) + special.loggamma(r + h) - math.lgamma(r))
    log_transform += math.lgamma(s * r) - special.loggamma(s * (r + h))
    return 1 - np.mean(np.exp(h * excess + log_transform) * slope / h).imag


def critical_value(s: int, r: int, significance: float) -> float:
    least = s * math.log(s)
    return optimize.brentq(lambda a: p_value(a, s, r) - significance, least, least + 10 * s / r)


def run(
    key: jax.Array,
    times: list[list[float]],
    components: int,
    loads: list[float],
    significance: float,
    designs: list[list[int]],
    ratio: float,
    replicates: int,
) -> Output:
    scheme, (s, r) = SequentialOrderStatistics(components, loads), np.shape(times)
    samples = scheme.observed(times)
    apart = fit_many(Exponential, samples)
    pooled = fit(Exponential, jax.tree.map(np.ravel, samples))
    scales, loglik = np.asarray(apart.model.scale), np.sum(apart.loglik)
    wald = scales[:, None] + np.outer(apart.stderr["scale"], stats.norm.interval(1 - significance))
    exact = r * scales[:, None] / stats.gamma.interval(1 - significance, r)[::-1]

    def power(ratio: Any) -> Any:
        """For two systems A is a function of T1 / T2, which is the ratio of the scales times an F variable."""
        low, high = stats.f.interval(1 - significance, 2 * r, 2 * r)
        return stats.f.cdf(low / ratio, 2 * r, 2 * r) + stats.f.sf(high / ratio, 2 * r, 2 * r)

    # The density of the first two failures as Lemma 3.1 prints it, without the factor n! / (n - 2)!.
    nodes, weights = np.polynomial.laguerre.laggauss(40)
    gaps = np.stack(np.meshgrid(nodes, nodes), axis=-1) / components
    first_two = SequentialOrderStatistics(components, loads[:2]).observed(gaps.cumsum(axis=-1))
    density = math.prod(loads[:2]) * np.exp(jax.jit(log_likelihood)(Exponential(1.0), first_two))
    weights = weights * np.exp(nodes) / components

    critical = [critical_value(systems, failures, significance) for systems, failures in designs]
    values = {
        "sigma_hat": [*scales, float(pooled.model.scale)],
        "loglik": loglik + s * math.log(math.perm(components, r) * math.prod(loads)),
        "statistics": [float(pooled.loglik - loglik), statistic(scales)],
        "p_value": p_value(statistic(scales), s, r),
        "intervals": [wald[0], exact[0]],
        "power_s2": power(ratio),
        "lemma_3_1_mass": weights @ density @ weights,
        **{f"critical_s{design[0]}_r{design[1]}": value for design, value in zip(designs, critical, strict=True)},
    }

    draw = jax.jit(jax.vmap(lambda key: scheme.draw(key, Exponential(1.0))))
    drawn = np.diff(draw(jax.random.split(key, 2 * replicates)), prepend=0)
    totals = (drawn @ ((components - np.arange(r)) * loads)).reshape(-1, 2)
    ratios, grid, limit = np.arange(1, 11), np.linspace(1, 10, 100), critical_value(2, r, significance)
    drawing, ax = plots.figure()
    ax.plot(grid, power(grid), label="exact")
    ax.plot(ratios, [np.mean(statistic(totals * [one, 1]) > limit) for one in ratios], "o", label="simulated")
    ax.set(xlabel="Ratio of the scales of two systems", ylabel="Power", ylim=(0, 1))
    ax.legend(frameon=False)

    ends = zip(("Wald lower", "Wald upper", "exact lower", "exact upper"), [*wald.T, *exact.T], strict=True)
    tables = {
        "scales": {"system": np.arange(1, s + 1), "estimate": scales, **dict(ends)},
        "critical_values": {"systems": np.array(designs)[:, 0], "failures": np.array(designs)[:, 1], "A": critical},
    }
    return Output(values=values, tables=tables, figures={"power": drawing})
