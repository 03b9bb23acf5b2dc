"""A convex hazard estimated without a family, against parametric bathtubs (Fani and Ghoreyshi, 2017)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel import Distribution, Exponential, Weibull, fit, plots, positive
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.distributions import Beta, Exponentiated, ModifiedWeibull
from jaxrel.inference import convex_hazard, total_time_on_test
from jaxrel.numerics import integrate


class Bathtub(Distribution):
    """The paper's BT law, F(t) = sqrt(beta^2 + (1 + 2 beta) t / alpha) - beta on [0, alpha]."""

    alpha: jax.Array = positive()
    beta: jax.Array = positive()

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, self.alpha

    def logcdf(self, t: ArrayLike) -> jax.Array:
        rise = (1 + 2 * self.beta) * t / self.alpha
        return jnp.log(rise / (jnp.sqrt(self.beta**2 + rise) + self.beta))


@jax.jit
def beta_modified_weibull(p: dict[str, Any]) -> jax.Array:
    """The CDF and the density of a beta law applied to the CDF of a modified Weibull."""
    inner, outer = ModifiedWeibull(p["gamma"], p["alpha"] ** (-1 / p["gamma"]), p["lambda"]), Beta(p["a"], p["b"])
    return jnp.stack([outer.cdf(inner.cdf(p["t"])), outer.pdf(inner.cdf(p["t"])) * inner.pdf(p["t"])])


@jax.jit
def losses(truth: Bathtub, rival: Distribution) -> jax.Array:
    """The integrated squared error and the Hellinger distance. The range is split where the true density jumps."""

    def piece(power: jax.Array, ends: jax.Array) -> jax.Array:
        return integrate(lambda t: (truth.pdf(t) ** power - rival.pdf(t) ** power) ** 2, ends[0], ends[1])

    ranges = jnp.array([[0.0, truth.alpha], [truth.alpha, jnp.inf]])
    return jax.vmap(jax.vmap(piece, (None, 0)), (0, None))(jnp.array([1.0, 0.5]), ranges).sum(axis=1)


def run(
    dataset: str,
    ages: list[float],
    ranks: list[int],
    shapes: list[Any],
    beta_modified: dict[str, Any],
    bathtub: dict[str, Any],
    bathtub_ages: list[float],
    rival_mean: Any,
) -> Output:
    data = load_dataset(dataset)
    sample, times = data.sample, np.sort(data.columns["time"])
    convex, on_test = convex_hazard(sample), total_time_on_test(sample)
    modified = fit(ModifiedWeibull, sample)
    shape, scale, growth = (float(modified.params[name]) for name in ("shape", "scale", "growth"))

    # The exponentiated Weibull has no estimate: as its shape grows it tends to F(t) = (t / last time)^c.
    starts = {held: Exponentiated(Weibull(held, times[-1]), 1 / held) for held in shapes}
    profile = [float(fit(start, sample, fixed={"law.shape": held}).loglik) for held, start in starts.items()]
    c = -1 / np.mean(np.log(times / times[-1]))
    limit = np.sum(np.log(c / times) + c * np.log(times / times[-1]))

    truth = Bathtub(**bathtub)
    values = {
        "npmle_loglik": convex.loglik,
        "npmle_hazard": convex.hazard(ages),
        "npmle_survival": convex.sf(ages),
        "ttt": np.interp(times[np.array(ranks) - 1], on_test.time, on_test.scaled),
        "mw_mle": [scale**-shape, shape, growth, float(modified.loglik)],
        "ew_profile": profile,
        "ew_supremum": [c, limit],
        "bmw": beta_modified_weibull(beta_modified),
        "bt_hazard": jax.jit(Bathtub.hazard)(truth, np.array(bathtub_ages, float)),
        "losses": losses(truth, Exponential(rival_mean)),
    }
    tables = {
        "convex_hazard": {"age": ages, "hazard": values["npmle_hazard"], "survival": values["npmle_survival"]},
        "exponentiated_weibull": {"shape": [*shapes, np.inf], "log-likelihood": [*profile, limit]},
    }

    drawing, (left, middle, right) = plots.figure(1, 3)
    plots.total_time_on_test_plot(sample, ax=left)
    plots.survival_plot(sample, ax=right)
    grid = np.linspace(times[0], times[-1], 500)[:-1]
    hazard, survival = jax.jit(lambda law: (law.hazard(grid), law.sf(grid)))(modified.model)
    for ax, free, fitted in ((middle, convex.hazard(grid), hazard), (right, convex.sf(grid), survival)):
        ax.plot(grid, free, color="#0072B2", label="convex hazard")
        ax.plot(grid, fitted, "--", color="black", label="modified Weibull")
        ax.legend(frameon=False, loc="upper center" if ax is middle else "lower left")
    middle.set(xlabel="Time", ylabel="Failure rate", yscale="log")

    notes = [data.credit, "The exponentiated Weibull has no estimate: its likelihood keeps rising with the shape."]
    return Output(values=values, tables=tables, figures={"figure_1": drawing}, notes=notes)
