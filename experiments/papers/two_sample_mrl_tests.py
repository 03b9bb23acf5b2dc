"""Integral tests of equal against ordered mean residual life, with their efficacies (Sharafi, 2017)."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxrel import Sample, batch, plots
from jaxrel.ageing import mean_residual_life_test
from jaxrel.app import Output
from jaxrel.numerics import integrate

TESTS = {"T/A1": (False, True), "T/A2": (False, False), "Tbar/Abar1": (True, True), "Tbar/Abar2": (True, False)}


@jax.jit
def limits(mu: float, c: float, drift: float) -> jax.Array:
    """For both tests: the null variance, and the efficacy against a gap that grows with age and a constant one.

    With mean residual life mu - c t, the integrals are over the survival s, which is uniform.
    """

    def mean(term: int) -> jax.Array:
        def integrand(s: jax.Array) -> jax.Array:
            exposure = -jnp.log(s) / (1 - c)
            age = mu * jnp.where(c == 0, exposure, -jnp.expm1(-c * exposure) / jnp.where(c == 0, 1.0, c))
            spread = s * (mu - c * age) ** 2 * (1 - c) / (1 + c)
            return jnp.stack([s * (1 - s**2) * spread, 2 * (1 - s) * spread, s**2 * age, s * age, s**2, s])[term]

        return integrate(integrand, 0.0, 1.0)

    variance, growing, constant = jax.vmap(mean)(jnp.arange(6)).reshape(3, 2)
    return jnp.stack([variance, drift * growing / jnp.sqrt(variance), drift * constant / jnp.sqrt(variance)])


def run(
    mu: float,
    c: float,
    v: float,
    share: float,
    x: list[float],
    y: list[float],
    size: int,
    ratios: list[float],
    replicates: int,
    level: float,
    key: jax.Array,
) -> Output:
    drift = float(v * np.sqrt(share))

    def efficiency(slope: float) -> np.ndarray:
        """Of the first test against the second, for each kind of gap."""
        return np.divide(*np.asarray(limits(float(mu), float(slope), drift))[1:].T)

    def tests(first: Sample, second: Sample) -> jax.Array:
        kinds = TESTS.values()
        return jnp.array([mean_residual_life_test(first, second, late=late, pooled=pooled) for late, pooled in kinds])

    def samples(given: list[float], drawn: np.ndarray) -> Sample:
        """The example goes before the simulated samples, so that one compilation serves all."""
        times, count = np.zeros((2, 1 + len(drawn), max(size, len(given))))
        times[0, : len(given)], times[1:, :size] = given, drawn
        count[0, : len(given)], count[1:, :size] = 1, 1
        return Sample.from_times(times, count=count)

    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    first, second = random.standard_exponential((2, replicates, size))
    pairs = samples(x, np.tile(first, (len(ratios), 1))), samples(y, np.vstack([ratio * second for ratio in ratios]))
    found = np.asarray(batch(tests)(*pairs))
    statistic, p_value, contrast, stderr = found[0].T
    power = np.mean(found[1:, :, 1].reshape(len(ratios), replicates, -1) < level, axis=1)
    variance, growing, constant = np.asarray(limits(float(mu), float(c), drift))
    values = {
        "null_variances": variance,
        "example_1": growing,
        "example_2": constant,
        "crossing": optimize.brentq(lambda slope: efficiency(slope)[1] - 1, 0.0, 0.9),
        "exponential_variances": limits(1.0, 0.0, drift)[0],
        "statistics": contrast[::2],
        "variance_estimates": stderr**2,
        "studentised": statistic,
    }
    table = {"test": list(TESTS), "statistic": statistic, "p-value": p_value}
    simulated = {"ratio of means": ratios, **dict(zip(TESTS, power.T, strict=True))}

    drawing, ax = plots.figure()
    slopes = np.linspace(0, 0.9, 19)
    ax.plot(slopes, [efficiency(slope) for slope in slopes], label=["gap that grows with age", "constant gap"])
    ax.axhline(1, color="grey", linewidth=0.8)
    ax.set(xlabel="Slope c of the mean residual life", ylabel="Efficacy of T over that of Tbar")
    ax.legend(frameon=False)
    return Output(values=values, tables={"tests": table, "rejections": simulated}, figures={"efficacy": drawing})
