"""Posteriors in which a power of each parameter is gamma, or the parameter is normal, independently of the others."""

import jax
import jax.numpy as jnp

from jaxrel.bayes._methods._peak import Peak, Points, even_uniforms
from jaxrel.bayes._space import OpenSpace
from jaxrel.distributions import GeneralizedGamma, Normal
from jaxrel.numerics.internal import epsilon

NOT_CONJUGATE = (
    "the prior is not conjugate to this likelihood. That needs independent, unbounded parameters, each normal or with "
    "a power that is gamma: for instance an exponential law, exact and right-censored rows, and the prior "
    "Inverse(Gamma(a, 1 / b)) on its scale. Use 'quadrature', 'importance' or 'nuts'"
)
_TEST_POINTS = 64
_CELLS = 4096


def conjugate(peak: Peak, key: jax.Array, draws: int, space: OpenSpace) -> Points:
    """Draws from the closed form, which is read off the density and then verified, however the model is written."""
    mu, sigma, q = _read_form(peak)
    # The test points are spread evenly in log odds, to reach far into both tails.
    odds = (2 * even_uniforms(jax.random.key(0), _TEST_POINTS, peak.size) - 1) * jnp.log(epsilon()) / 3
    uniform = jnp.concatenate([jax.nn.sigmoid(odds), even_uniforms(key, draws, peak.size)])
    w, log_total = jax.vmap(_invert, (0, 1), (1, 0))(q, uniform)
    x = mu[None] + sigma[None] * w

    density = peak.evaluate(x[:_TEST_POINTS])
    ratios = density - (_log_kernel(q[None], w[:_TEST_POINTS]) - log_total[None] - jnp.log(sigma)[None]).sum(axis=1)
    tolerance = epsilon() ** 0.4 + 1000 * epsilon() * jnp.abs(density).min()
    matches = (jnp.ptp(ratios) <= tolerance) & (peak.logarithmic | (jnp.abs(q) <= tolerance)).all()

    laws: dict[str, GeneralizedGamma | Normal] = {}
    first = 0
    for slot, lower, upper in zip(space.layout.slots, space.lower, space.upper, strict=True):
        limited = peak.logarithmic[first : first + slot.size].any()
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
    points = jnp.stack([peak.mode - step, peak.mode, peak.mode + step])
    before, here, after = jax.vmap(jax.jacfwd(peak.log_density))(points)
    growth = jnp.log((here - after) / (before - here))
    power, flat = growth / step, growth == 0
    curvature = (here - after) / step * jnp.where(flat, 1.0, growth / jnp.expm1(jnp.where(flat, 1.0, growth)))
    # The search stops a little short of the mode, and one Newton step makes that up.
    sigma = (curvature + here * power) ** -0.5
    return peak.mode + here / curvature, sigma, power * sigma


def _log_kernel(q: jax.Array, w: jax.Array) -> jax.Array:
    """(q w - expm1(q w)) / q^2: the log density of the standardised coordinate, less its value at 0."""
    y = q * w
    small = jnp.abs(y) < epsilon() ** 0.2
    series = -(w**2) * (1 / 2 + y / 6 + y**2 / 24 + y**3 / 120)
    return jnp.where(small, series, (y - jnp.expm1(y)) / jnp.where(small, 1.0, q) ** 2)


def _invert(q: jax.Array, probabilities: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Quantiles of the standardised coordinate, to about 1e-5, and the log of its kernel's integral, to rounding.

    A table costs a small part of what the inverse incomplete gamma function does, both to compile and to run.
    """
    step = 2 * jnp.arcsinh(9 + 40 * jnp.abs(q)) / _CELLS
    ends = step * (jnp.arange(_CELLS + 1) - _CELLS / 2)
    middles = ends[1:] - step / 2
    below = jnp.cumsum(jnp.exp(_log_kernel(q, jnp.sinh(middles))) * jnp.cosh(middles) * step)
    return jnp.sinh(jnp.interp(probabilities * below[-1], jnp.append(0.0, below), ends)), jnp.log(below[-1])
