"""The posterior of one or two parameters as the weighted nodes of a quadrature rule."""

import math

import jax
import jax.numpy as jnp

from jaxrel.bayes._methods._peak import IMPROPER, Peak, Points
from jaxrel.bayes._methods._points import lattice
from jaxrel.numerics.internal import as_float, epsilon

_LEAST_NODES = {1: 4096, 2: 46368}
_REACH = 1e6  # standard deviations
_TOLERANCE = 1e-3


def quadrature(peak: Peak, key: jax.Array, draws: int) -> Points:
    """Equal steps in u, where sinh(u) counts standard deviations from the mode.

    The first pass spans all that floats can hold, and the second only the part where the first found mass.
    """
    if peak.size not in _LEAST_NODES:
        raise ValueError(f"quadrature takes one or two free parameters, not {peak.size}: use 'importance' or 'nuts'")
    unit = as_float(lattice(max(draws, _LEAST_NODES[peak.size]), peak.size))
    spacing = len(unit) ** (-1 / peak.size)

    def sweep(box: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        width = box[1] - box[0]
        u = box[:1] + width[None] * unit
        x = peak.place(jnp.sinh(u))
        stretch = jnp.log(jnp.cosh(u) * width[None]).sum(axis=1)
        terms = peak.evaluate(x) + stretch + peak.log_volume - math.log(len(u))
        # The depth is well beyond rounding, since moments weigh the tails more than probabilities do.
        held = (terms > terms.max() + 1.5 * math.log(epsilon()))[:, None]
        ends = jnp.stack([jnp.where(held, u, jnp.inf).min(axis=0), jnp.where(held, u, -jnp.inf).max(axis=0)])
        remote = (peak.travel(x) > 0.25) | (jnp.abs(u) > math.asinh(_REACH / 10)).any(axis=1)
        stray = jnp.where(remote, jax.nn.softmax(terms), 0.0).sum()
        return ends + 2 * spacing * jnp.stack([-width, width]), (u, x, terms, stray)

    whole = math.asinh(_REACH) * jnp.stack([-jnp.ones(peak.size), jnp.ones(peak.size)])
    _, (u, x, terms, stray) = jax.lax.scan(sweep, whole, length=2)
    nodes, log_weights = peak.without_weightless(x[-1], terms[-1])

    # The even and the odd nodes are two rules. Their disagreement bounds the error of the two together.
    weights, edge = jnp.exp(log_weights), (jnp.abs(unit - 0.5) > 0.5 - spacing).any(axis=1)
    moments = weights[:, None] * jnp.concatenate([jnp.ones_like(u[-1]), u[-1], u[-1] ** 2], axis=1)
    error = jnp.abs(moments[::2].sum(axis=0) - moments[1::2].sum(axis=0)).max() + jnp.where(edge, weights, 0.0).sum()
    checks = {
        IMPROPER: stray.max() <= epsilon() ** 0.6,
        "the nodes do not resolve the density: raise draws to 100,000, give any edge of a prior in bounds=, or use "
        "'nuts'": error <= _TOLERANCE,
    }
    return Points(nodes, log_weights, checks, {"log_evidence": jax.nn.logsumexp(terms[-1]), "error": error})
