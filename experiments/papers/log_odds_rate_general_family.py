"""Reliability measures of laws with S(t) = exp(-alpha k(t)) (Khorashadizadeh, 2017).

Each law is declared by its function k alone. Hazards, residual life and fits are derived from that.
"""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel import Distribution, Sample, fit, plots, positive
from jaxrel.app import Output
from jaxrel.numerics import find_root, integrate
from jaxrel.systems import stress_strength

MEASURES = ("hazard", "reversed hazard", "log-odds", "log-odds rate", "mean residual life")
FITTED = ("theta", "alpha of strength", "alpha of stress", "P(stress < strength)", "log-likelihood")


class GeneralForm(Distribution):
    alpha: jax.Array = positive()
    theta: jax.Array = positive()

    @abc.abstractmethod
    def k(self, t: Any) -> jax.Array: ...

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -self.alpha * self.k(t)


class WeibullForm(GeneralForm):
    def k(self, t: Any) -> jax.Array:
        return t**self.theta


class GompertzForm(GeneralForm):
    def k(self, t: Any) -> jax.Array:
        return jnp.expm1(self.theta * t)


class BurrForm(GeneralForm):
    def k(self, t: Any) -> jax.Array:
        return jnp.log1p(t**self.theta)


FORMS: dict[str, Any] = {"weibull": WeibullForm, "gompertz": GompertzForm, "burr12": BurrForm}


@jax.jit
def log_odds_rate(law: Distribution, t: ArrayLike) -> jax.Array:
    return jnp.exp(law.loghazard(t) - law.logcdf(t))


@jax.jit
def measures(law: Distribution, t: float) -> jax.Array:
    residual = integrate(lambda u: jnp.exp(law.logsf(u) - law.logsf(t)), t, jnp.inf)
    log_odds = law.logcdf(t) - law.logsf(t)
    return jnp.stack([law.hazard(t), law.pdf(t) / law.cdf(t), log_odds, log_odds_rate(law, t), residual])


@jax.jit
def turning_point(law: Distribution) -> jax.Array:
    return find_root(jax.grad(lambda t: log_odds_rate(law, t)), law.ppf(0.01), law.ppf(0.99))


def two_sample_fit(form: Any, strengths: list[float], stresses: list[float]) -> list[float]:
    samples = {"x": Sample.from_times(strengths), "y": Sample.from_times(stresses)}
    result = fit({"x": form(1.0, 1.0), "y": form(1.0, 1.0)}, samples, shared=[["x.theta", "y.theta"]])
    theta, x, y = (float(result.params[name]) for name in ("x.theta", "x.alpha", "y.alpha"))
    return [theta, x, y, y / (x + y), float(result.loglik)]


def run(
    alpha: float,
    theta: float,
    age: float,
    burr: dict[str, list[float]],
    proportional: dict[str, float],
    gompertz_alphas: dict[str, float],
    strengths: list[float],
    stresses: list[float],
) -> Output:
    laws = {name: form(alpha, theta) for name, form in FORMS.items()}
    at_age = {name: measures(law, age) for name, law in laws.items()}
    fits = {f"fit_{name}": two_sample_fit(FORMS[name], strengths, stresses) for name in ("weibull", "burr12")}
    burrs, ages = [FORMS["burr12"](value, theta) for value in burr["alphas"]], np.array(burr["ages"], float)
    # The Rayleigh k is t^2 / 2: the Weibull form with half the alpha.
    rayleigh, weibull = (FORMS["weibull"](proportional["alpha"] * share, 2.0) for share in (0.5, 1.0))
    values = {
        **at_age,
        **fits,
        "lor_turning_point": turning_point(laws["weibull"]),
        "burr_lor_in_log_t": [ages * log_odds_rate(law, ages) for law in burrs],
        "phm_constant": rayleigh.logsf(proportional["age"]) / weibull.logsf(proportional["age"]),
        "stress_strength": jax.jit(stress_strength)(
            **{role: FORMS["gompertz"](value, theta) for role, value in gompertz_alphas.items()}
        ),
    }

    drawing, (left, right) = plots.figure(1, 2)
    grid = np.geomspace(0.1, 10, 200)
    for (name, law), style in zip(laws.items(), ("-", "--", ":"), strict=True):
        left.plot(grid / 5, log_odds_rate(law, grid / 5), style, label=name)
    left.set(xlabel="Time", ylabel="Log-odds rate", yscale="log")
    for index, law in enumerate(burrs):
        right.plot(grid, grid * log_odds_rate(law, grid), "--" if index else "-", label=f"alpha = {law.alpha:g}")
    right.set(xlabel="Time", ylabel="Burr XII log-odds rate in log time", xscale="log")
    for ax in (left, right):
        ax.legend(frameon=False)

    tables = {"measures": {"measure": MEASURES, **at_age}, "fits": {"quantity": FITTED, **fits}}
    return Output(values=values, tables=tables, figures={"log_odds_rates": drawing})
