"""A law of known shape, stretched to a specified life."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data.internal import check_law
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Stretched
from jaxrel.numerics.internal import as_float, is_traced
from jaxrel.planning._sampling_plans._attributes import POSITIVE, PROBABILITY, checked


@eqx.filter_jit
def _own_life(law: Distribution, fraction: jax.Array | None) -> jax.Array:
    return law.mean() if fraction is None else law.ppf(fraction)


def scaled_to(
    law: Distribution, life: ArrayLike, *, on: Literal["mean", "median"] | ArrayLike = "mean"
) -> Distribution:
    """The law of k T, with k such that its mean, its median, or its quantile at the fraction failed `on` is `life`.

    This turns an assumed shape and a requirement into the law of a lot that just meets it. "90% survive 1,000 hours"
    is a B10 life:

    >>> from jaxrel import Weibull
    >>> round(float(scaled_to(Weibull(2.0, 1.0), 1000.0, on=0.1).sf(1000.0)), 9)
    0.9
    """
    check_law(law)
    name: str
    if isinstance(on, str):
        if on not in ("mean", "median"):
            raise ValueError(f"on must be 'mean', 'median' or a fraction failed, such as 0.1 for B10, not {on!r}")
        name, fraction = on, None if on == "mean" else as_float(0.5)
    else:
        name, fraction = "quantile", checked("on", on, PROBABILITY)
    own = _own_life(law, fraction)
    usable = POSITIVE[1](own)
    if not is_traced(own) and not np.all(usable):
        shown = np.asarray(own)[~np.asarray(usable)][0]
        raise ValueError(f"the {name} of this law is {shown:g}, which no scale turns into a life: choose another `on`")
    return Stretched(law, checked("life", life, POSITIVE) / jnp.where(usable, own, jnp.nan))
