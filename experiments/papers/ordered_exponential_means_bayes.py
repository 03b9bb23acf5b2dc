"""Bayes estimates of two ordered exponential means (Joseph, 1997, Chapter 5).

The rates are th1 <= th2, and the loss is the sum of (d th - 1)^2. Every posterior here is proportional to
th1^r th2^s exp(-a th1 - b th2), which gives the Bayes rules in closed form. `bayes.posterior` needs no such form.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln

from jaxrel import Exponential, Sample, batch, bayes, plots
from jaxrel.app import Output
from jaxrel.numerics import integrate, log_betainc

RULES = {"mle": "Restricted MLE", "reversed_mle": "MLE restricted in reverse", "pi1": "Flat prior", "pi2": "Prior 1/θ₂"}


def series(r: jax.Array, s: jax.Array, q: jax.Array, terms: int) -> jax.Array:
    """The sum of C(r + i, i) q^i up to i = s, a whole number below `terms`."""
    total = jnp.ones_like(q)
    for i in range(terms - 1, 0, -1):
        total = 1 + jnp.where(i <= s, (r + i) / i * q * total, 0.0)
    return total


def risks(n: jax.Array, ratio: jax.Array, rule: jax.Array, terms: int) -> jax.Array:
    """The risk of one of RULES at th1 / th2 = ratio: an integral over u = log(T1 / T2), split at the MLE's kink."""

    def weighted(u: jax.Array) -> jax.Array:
        log_odds = u + jnp.log(ratio)
        t1, t2 = jax.nn.sigmoid(log_odds) / ratio, jax.nn.sigmoid(-log_odds)
        s, q = jnp.where(rule == 2, n, n - 1), t2 / (t1 + t2)
        pooled = jnp.where(rule == 0, u < 0, u > 0)
        d1 = (t1 + t2) / (n + 2) * series(n + 1, s, q, terms) / series(n + 2, s, q, terms)
        d2 = t2 / (s + 2) * series(n, s + 1, q, terms) / series(n, s + 2, q, terms)
        d1, d2 = (jnp.where(rule < 2, jnp.where(pooled, (t1 + t2) / 2, t) / n, d) for t, d in ((t1, d1), (t2, d2)))
        loss = sum(2 * n * (2 * n + 1) * g**2 - 4 * n * g + 1 for g in (ratio * d1, d2))
        return loss * jnp.exp(n * jnp.log(ratio * t1 * t2) - betaln(n, n))

    return integrate(lambda u: weighted(jnp.stack([u, -u])).sum(axis=0), 0.0, jnp.inf, scale=3.0)


def bayes_risk(n: jax.Array, terms: int) -> jax.Array:
    """Under the first prior with alpha = beta."""

    def gain(q: jax.Array) -> jax.Array:
        first = series(n + 1, n, q, terms) ** 2 / series(n + 2, n, q, terms)
        return (1 - q) ** (n - 1) * (first + series(n, n + 1, q, terms) ** 2 / series(n, n + 2, q, terms))

    return 2 - n / (n + 2) * integrate(gain, 0.0, 1.0)


def run(example: dict[str, float], sizes: list[int], ratios: list[float], reported: dict, key: jax.Array) -> Output:
    n, t1, t2, alpha, beta, m = (example[name] for name in ("n", "T1", "T2", "alpha", "beta", "m"))
    posteriors = {
        "limit_bayes_pi1": (n, n, t1, t2),
        "limit_bayes_pi2": (n, n - 1, t1, t2),
        "bayes_pi1": (n, n, t1 + alpha - beta, t2 + beta),
        "bayes_pi2": (n + m, n - m - 1, t1 + beta, t2),
    }
    r, s, a, b = np.array(list(posteriors.values()), float).T
    incomplete = jax.jit(lambda *args: jnp.exp(log_betainc(*args)))
    ends = [np.asarray(incomplete(r + i, s + j, a / (a + b))) for i, j in ((2, 1), (3, 1), (1, 2), (1, 3))]
    rules = np.transpose([a / (r + 2) * ends[0] / ends[1], b / (s + 2) * ends[2] / ends[3]])
    values = dict(zip(posteriors, rules, strict=True))
    values["restricted_mle"] = np.array([max(t1, (t1 + t2) / 2), min(t2, (t1 + t2) / 2)]) / n

    def first_prior(laws: list[Exponential]) -> jax.Array:
        """As a density of the means, whose Jacobian is (th1 th2)^2."""
        th1, th2 = (1 / law.scale for law in laws)
        return -(alpha - beta) * th1 - beta * th2 + 2 * jnp.log(th1 * th2)

    samples = [Sample.from_times([total / n], count=[n]) for total in (t1, t2)]
    order = [["[1].scale", "[0].scale"]]
    found = bayes.posterior([Exponential] * 2, samples, first_prior, key=key, method="quadrature", ordered=order)
    means = found.estimate(lambda laws: jnp.stack([law.mean() for law in laws]), loss="scale_invariant")
    values["bayes_pi1_by_quadrature"] = np.asarray(means.value)
    estimates = {"rule": list(values), **dict(zip(("mean 1", "mean 2"), np.transpose([*values.values()]), strict=True))}

    terms, grid = max(sizes) + 3, np.meshgrid(np.array(sizes, float), ratios, range(len(RULES)), indexing="ij")
    table = np.reshape(batch(lambda n, ratio, rule: risks(n, ratio, rule, terms))(*map(np.ravel, grid)), grid[0].shape)
    for name, (rule, size, at) in reported.items():
        values[name] = table[sizes.index(size), np.searchsorted(ratios, at), list(RULES).index(rule)]
    chance = example["ratio"] / (1 + example["ratio"])
    values["violation_probability"] = np.asarray(incomplete(*np.broadcast_arrays(float(n), float(n), chance + 0 * r)))[
        0
    ]
    values["bayes_risk_pi1"] = np.asarray(batch(lambda n: bayes_risk(n, terms))(np.array(sizes, float)))
    values["bayes_risk_pi2"] = 1 / (np.array(sizes) + 1) + 1 / (np.array(sizes) + 2)

    drawing, ax = plots.figure()
    for index, style in ((0, "-"), (2, "--"), (3, ":")):
        ax.plot(ratios, table[sizes.index(int(n)), :, index], style, label=list(RULES.values())[index])
    ax.set(xlabel="Ratio of the rates, θ₁ / θ₂", ylabel=f"Risk with {n:g} units in each sample")
    ax.legend()
    columns = dict(zip(RULES.values(), table.reshape(-1, len(RULES)).T, strict=True))
    tables = {
        "estimates": estimates,
        "risks": {"n": grid[0][..., 0].ravel(), "ratio": grid[1][..., 0].ravel(), **columns},
        "bayes_risks": {"n": sizes, "first prior": values["bayes_risk_pi1"], "second prior": values["bayes_risk_pi2"]},
    }
    note = "The printed risks of the MLE are those of the estimator that is restricted in reverse."
    return Output(values=values, tables=tables, figures={"risks": drawing}, notes=[note])
