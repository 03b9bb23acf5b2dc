"""A law as a NumPyro distribution, and a NumPyro distribution as a prior."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data.internal import Column
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import check_is_law

if TYPE_CHECKING:
    import numpyro


def to_numpyro(
    law: Distribution, *, event: Column | None = None, entry: Column | None = None, upper: Column | None = None
) -> "numpyro.distributions.Distribution":
    """A law as a NumPyro distribution, for lifetimes that may be censored, or as a prior. It needs `jaxrel[numpyro]`.

        numpyro.sample("life", to_numpyro(Weibull(shape, scale[site]), event=failed), obs=hours)

    `log_prob(t)` is the log-likelihood of a row with the age t. Draws are whole lifetimes, given survival to `entry`,
    and are differentiable. Parameters and arguments may have a value for each row, and shapes that would pair every law
    with every row raise a ValueError. For counts, causes or any other model, use
    `numpyro.factor(name, log_likelihood(model, data, pointwise=True))`.

    Args:
        law: Any law, your own included.
        event: 1 where the observed age is a failure, and 0 where the unit was still running.
        entry: The age from which each unit was observed, or -inf.
        upper: In place of `event`: the unit failed after the observed age and by this one, which may be equal or inf.
    """
    check_is_law("to_numpyro", law)
    if event is not None and upper is not None:
        raise ValueError("give event or upper, not both: an upper of inf is a unit that was still running")
    try:
        from jaxrel.bayes._numpyro._lifetime import Lifetime
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "numpyro":
            raise
        raise ModuleNotFoundError("to_numpyro needs NumPyro: pip install 'jaxrel[numpyro]'", name="numpyro") from None
    return Lifetime(law, {"event": event, "entry": entry, "upper": upper})


def is_numpyro(prior: object) -> bool:
    """Whether a prior is a distribution of NumPyro's. It cannot be one unless NumPyro has been imported."""
    module = sys.modules.get("numpyro.distributions")
    return module is not None and isinstance(prior, module.Distribution)


def density_of(
    name: str, prior: Any, shape: tuple[int, ...], *, shares: bool
) -> tuple[Callable[[jax.Array], jax.Array], ArrayLike, ArrayLike]:
    """The log density that a NumPyro distribution gives a parameter of this shape, and the ends of its support."""
    from numpyro.distributions import Delta, ExpandedDistribution, Independent, MaskedDistribution, constraints

    inner, support, title = prior, prior.support, f"the prior of {name}, {type(prior).__name__},"
    while isinstance(inner, ExpandedDistribution | Independent | MaskedDistribution):
        inner = inner.base_dist
    if support.is_discrete or isinstance(inner, Delta):
        raise ValueError(f"{title} has point masses, but must have a density: hold a value with fixed=")
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    on_simplex = isinstance(support, type(constraints.simplex))
    if on_simplex != shares and (on_simplex or shape[-1] != 2):
        advice = "give each element a prior of its own" if on_simplex else "use numpyro.distributions.Dirichlet"
        raise ValueError(f"{name} holds {'shares' if shares else 'no shares'}, so {title} does not suit it: {advice}")
    ends = [getattr(support, end, None) for end in ("lower_bound", "upper_bound")]
    if ends[0] is None and ends[1] is None and not (on_simplex or isinstance(support, type(constraints.real))):
        raise ValueError(
            f"{title} has the support {support}, which posterior cannot keep to. Use one whose support is an interval, "
            "with ordered= for an order, or write the whole model in NumPyro with bayes.to_numpyro"
        )
    first = shares and not on_simplex  # as for a law, this is the prior of the first of two shares
    wanted, own = shape[:-1] if first else shape, prior.shape()
    if own != wanted[len(wanted) - len(own) :]:
        raise ValueError(f"{name} has shape {shape}, but {title} has shape {own}")
    lower, upper = (side * np.inf if end is None else end for side, end in zip((-1, 1), ends, strict=True))

    def density(value: jax.Array) -> jax.Array:
        value = value[..., 0] if first else value
        # Unless it validates its arguments, NumPyro gives a density outside the support too.
        return jnp.where(((value < lower) | (value > upper)).any(), -jnp.inf, jnp.sum(prior.log_prob(value)))

    return density, lower, upper
