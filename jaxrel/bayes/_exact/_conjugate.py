"""Posteriors in which a power of each parameter is gamma, or the parameter is normal, independently of the others."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrel.bayes._exact._peak import Peak, Points
from jaxrel.bayes._exact._points import even_uniforms
from jaxrel.bayes._space import OpenSpace
from jaxrel.distributions import GeneralizedGamma, Normal
from jaxrel.numerics._precision import epsilon

NOT_CONJUGATE = (
    "the prior is not conjugate to this likelihood. That needs independent, unbounded parameters, each normal or with a "
    "power that is gamma: for instance an exponential law, exact and right-censored rows, and the prior "
    "Inverse(Gamma(a, 1 / b)) on its scale. Use 'quadrature', 'importance' or 'nuts'"
)
_TEST_POINTS = 64


def conjugate(peak: Peak, key: jax.Array, draws: int, space: OpenSpace) -> Points:
    """Exact draws. The form is read off the density and then verified, so it holds for any way of writing a model."""
    mu, sigma, q = _read_form(peak)
    standard = GeneralizedGamma(jnp.zeros_like(q), jnp.ones_like(q), q)
    # The test points are spread evenly in log odds, to reach far into both tails.
    odds = (2 * even_uniforms(jax.random.key(0), _TEST_POINTS, peak.size) - 1) * jnp.log(epsilon()) / 3
    w = jnp.log(standard.ppf(jnp.concatenate([jax.nn.sigmoid(odds), even_uniforms(key, draws, peak.size)])))
    x, tested = mu + sigma * w, w[:_TEST_POINTS]

    density = peak.evaluate(x[:_TEST_POINTS])
    ratios = density - (standard.logpdf(jnp.exp(tested)) + tested - jnp.log(sigma)).sum(axis=1)
    tolerance = epsilon() ** 0.4 + 1000 * epsilon() * jnp.abs(density).min()
    matches = (jnp.ptp(ratios) <= tolerance) & (peak.logarithmic | (jnp.abs(q) <= tolerance)).all()

    laws: dict[str, Any] = {}
    first = 0
    for slot, lower, upper, limited in zip(space.layout.slots, space.lower, space.upper, space.limited, strict=True):
        own = [
            part[first : first + slot.size].reshape(slot.constraint.free_shape(slot.shape)) for part in (mu, sigma, q)
        ]
        laws |= dict.fromkeys(slot.names, GeneralizedGamma(*own) if limited else Normal(*own[:2]))
        if limited:
            matches &= jnp.all((lower == 0) & (upper == jnp.inf)) & (slot.after is None)
        first += slot.size
    return Points(x[_TEST_POINTS:], None, {NOT_CONJUGATE: matches}, {"log_evidence": ratios.mean(), "laws": laws})


def _read_form(peak: Peak) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Prentice's parameters for each coordinate, if its log density is A p x - B exp(p x).

    The slope then falls by amounts in the ratio exp(p h) over two adjoining steps of length h.
    """
    step = jnp.linalg.norm(peak.root, axis=1)
    before, here, after = jax.vmap(jax.jacfwd(peak.log_density))(peak.mode + step * jnp.array([[-1.0], [0.0], [1.0]]))
    growth = jnp.log((here - after) / (before - here))
    power, flat = growth / step, growth == 0
    curvature = (here - after) / step * jnp.where(flat, 1.0, growth / jnp.expm1(jnp.where(flat, 1.0, growth)))
    # The search stops a little short of the mode, and one Newton step makes that up.
    sigma = (curvature + here * power) ** -0.5
    return peak.mode + here / curvature, sigma, power * sigma
