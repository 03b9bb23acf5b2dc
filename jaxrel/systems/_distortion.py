"""Functions that turn the reliability of a component into that of a system, and the laws that they make."""

import math
from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Copula, Distribution, Uniform
from jaxrel.distributions.internal import Tails, Wrapper, log_density_of, log_share, tails_of
from jaxrel.numerics import log1mexp
from jaxrel.numerics.internal import Numbers, as_float, epsilon, is_traced, lazy_filter_jit
from jaxrel.systems._dependence import DependentSystem, check_copula, with_masses
from jaxrel.systems._diagrams._structure import Structure
from jaxrel.systems._guarded import Estimates, Guarded
from jaxrel.systems._system import System


class Distortion(eqx.Module):
    """The function h with S_system = h(S), where all components have the survival function S.

    `Distorted(law, h)` is the system's law, with both of its tails. A probability outside [0, 1] raises, or gives NaN
    if it is traced.

    Args:
        structure: The system.
        copula: The survival copula of up to 12 components, as in `DependentSystem`. By default they are independent.

    >>> from jaxrel.systems import k_out_of_n
    >>> round(float(Distortion(k_out_of_n(2, "a", "b", "c"))(0.9)), 9)
    0.972
    """

    structure: Structure = eqx.field(static=True)
    copula: Copula | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.structure, Structure):
            raise TypeError(f"Distortion needs a structure, such as series('a', 'b'), not {self.structure!r}")
        if self.copula is not None:
            check_copula(self.structure, self.copula)

    def __hash__(self) -> int:
        return id(self)

    def _system(self, law: Distribution) -> System | DependentSystem:
        if self.copula is None:
            return System(self.structure, law)
        return DependentSystem(self.structure, law, copula=self.copula)

    def __call__(self, u: Numbers) -> jax.Array:
        """h(u): the reliability of the system when each component has reliability u."""
        return self._system(_uniform(-1.0)).sf(-_probability(u))

    def dual(self, q: Numbers) -> jax.Array:
        """1 - h(1 - q), without the rounding: the unreliability when each component has unreliability q."""
        return self._system(_uniform(0.0)).cdf(_probability(q))

    def derivative(self, u: Numbers) -> jax.Array:
        """h'(u): the sum of the components' Birnbaum importances, if they are independent."""
        return self._system(_uniform(-1.0)).pdf(-_probability(u))


def _uniform(start: float) -> Uniform:
    """From 0 its CDF at q is q, and from -1 its survival function at -u is u, both without rounding."""
    return Uniform(as_float(start), as_float(start + 1))


def _probability(u: Numbers) -> jax.Array:
    u = as_float(u)
    if not is_traced(u) and np.any((np.asarray(u) < 0) | (np.asarray(u) > 1)):
        raise ValueError("a distortion takes probabilities, in [0, 1]")
    return jnp.where((u < 0) | (u > 1), jnp.nan, u)


class Distorted(Guarded, Wrapper):
    """S = fn(S0), or with `of="cdf"` F = fn(F0), for an elementwise `fn` that rises from fn(0) = 0 to fn(1) = 1.

    A plain function sees only probabilities that round to 1 in the other tail. That tail is recovered from the slope
    of `fn` at 1, and is NaN where it has under 7 digits. So is a value that a formula such as `1 - (1 - u)**2` loses to
    cancellation, where that can be detected. Probabilities below 1e-308 reach the function as 0. A `Distortion`, and
    combinators such as `Exponentiated`, work in logarithms and have none of these limits.

    Args:
        law: The law with survival function S0 and CDF F0.
        fn: The distortion. If it is an Equinox module, its array fields are parameters of the law.
        of: "sf" or "cdf": the function that is distorted.

    >>> from jaxrel import Exponential
    >>> f"{Distorted(Exponential(1.0), lambda u: u**2).cdf(1e-30):.6g}"
    '2e-30'
    """

    fn: Callable[[jax.Array], jax.Array]
    of: str = eqx.field(static=True)

    def __init__(
        self, law: Distribution, fn: Callable[[jax.Array], jax.Array], *, of: Literal["sf", "cdf"] = "sf"
    ) -> None:
        if of not in ("sf", "cdf"):
            raise ValueError(f"of must be 'sf' or 'cdf', not {of!r}")
        if not callable(fn):
            raise TypeError(f"Distorted needs a function, such as lambda u: u**2, not {fn!r}")
        if not isinstance(fn, Distortion):
            _check_distortion(fn)
        self.law, self.fn, self.of = law, fn if isinstance(fn, eqx.Module) else jax.tree_util.Partial(fn), of

    @lazy_filter_jit
    def _estimates(self, t: jax.Array) -> Estimates:
        if not isinstance(self.fn, Distortion):
            return with_masses(self, self._from_values, t)
        if self.of == "sf":
            return _estimates_of(self.fn._system(self.law), t)
        system = self.fn._system(_Reflected(self.law))

        def reflected(t: jax.Array) -> Estimates:
            logs, errors = _estimates_of(system, -t)
            return logs[..., np.array([1, 0, 2])], errors[..., np.array([1, 0, 2])]

        return with_masses(self, reflected, t)

    def _from_values(self, t: jax.Array) -> Estimates:
        turn = 1 if self.of == "cdf" else -1
        logu, logq = tails_of(self.law, t)[::turn]
        u, q = jnp.exp(logu), jnp.exp(logq)
        tiny = jnp.finfo(u.dtype).tiny
        inside = jnp.where((u > tiny) & ~jnp.isneginf(logq), u, 0.5)
        value = jnp.where(u > tiny, self.fn(inside), 0.0)

        def slope(x: jax.Array) -> jax.Array:
            return jax.jvp(self.fn, (x,), (jnp.ones_like(x),))[1]

        # Near 1, two Gauss points integrate the slope. Its change over them bounds what the rule and rounding lose.
        near = q < epsilon() ** (1 / 3)
        span = jnp.where(near & (q > epsilon()), q, epsilon())
        low, high = (slope(1 - span * (0.5 + side / math.sqrt(12))) for side in (-1, 1))
        mean = (low + high) / 2
        change = jnp.abs(high - low) / mean
        rule_error = jnp.where(mean > 0, change**2 + 4 * change * epsilon() / span, 1.0)
        difference = jnp.where(1 - value > epsilon(), 1 - value, epsilon())
        difference_error = 2 * epsilon() * (1 / difference + 1 / jnp.maximum(q, epsilon()))
        by_rule = near & (rule_error < difference_error) & (mean > 0)
        # A difference without a digit goes on falling with the inner tail. Were it level, it would pass for a cure.
        rough = jnp.where((difference == epsilon()) & (q < epsilon()), logq, jnp.log(difference))
        rest = jnp.where(by_rule, jnp.where(near, logq, 0.0) + jnp.log(jnp.where(by_rule, mean, 1.0)), rough)
        rest = jnp.where(jnp.isneginf(logq), -jnp.inf, jnp.where(u > tiny, rest, 0.0))
        rest_error = jnp.where(jnp.isneginf(logq), 0.0, jnp.where(by_rule, rule_error, difference_error))

        # Near 0 a formula such as 1 - (1 - u)^2 cancels, which shows as a value that its own slope does not predict.
        at = jnp.where(jnp.isneginf(logq), 1.0, jnp.where(u > tiny, u, tiny))
        rate, step = slope(at), epsilon() ** (1 / 3) * at
        drop = self.fn(at) - self.fn(at - step)
        predicted = step * (rate + slope(at - step)) / 2
        suspect = (value < epsilon() ** 0.25) & (at < 0.5)
        noise = jnp.where(value > 0, jnp.minimum(jnp.abs(drop - predicted), 4 * epsilon()) / value, 1.0)
        value_error = jnp.where(suspect & ~jnp.isneginf(logu) & ((value > 0) | (rate > 0)), noise, 0.0)
        own = jnp.where(jnp.isneginf(logq), 0.0, log_share(value))
        own = jnp.where(value > 0.5, jnp.where(jnp.isneginf(logq), 0.0, log1mexp(jnp.minimum(rest, -0.5))), own)
        # An underflow keeps a rough value, so that it is reported as unknown and not as impossible.
        lost = jnp.isneginf(own) & (value_error > 0)
        own = jnp.where(lost, logu, own)

        inner = log_density_of(self.law, t)
        density = jnp.where(jnp.isneginf(inner), -jnp.inf, inner + jnp.log(rate))
        density_error = jnp.where(near & (mean > 0), 4 * change * epsilon() / span, 0.0) + jnp.where(u > tiny, 0.0, 1.0)
        density_error = jnp.where(jnp.isneginf(inner) | jnp.isneginf(logq) | jnp.isneginf(logu), 0.0, density_error)
        logs = jnp.stack([*(own, rest)[::turn], density], axis=-1)
        errors = jnp.stack([*(value_error, rest_error)[::turn], density_error], axis=-1)
        return jnp.where(jnp.isnan(logu)[..., None], jnp.nan, logs), jax.lax.stop_gradient(errors)


class _Reflected(Wrapper):
    """The tails of a law swapped, on a reversed time axis. Point masses are left to the law that uses it."""

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return -as_float(end), -as_float(start)

    def _atoms(self) -> list[jax.Array]:
        return []

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self.law, -t)[::-1]

    def _log_density(self, t: jax.Array) -> jax.Array:
        return log_density_of(self.law, -t)


def _estimates_of(system: System | DependentSystem, t: jax.Array) -> Estimates:
    if isinstance(system, Guarded):
        return system._estimates(t)
    logs = jnp.stack([*system._tails(t), system._log_density(t)], axis=-1)
    return logs, jnp.zeros_like(logs)


def _check_distortion(fn: Callable[[jax.Array], jax.Array]) -> None:
    grid = np.linspace(0.0, 1.0, 257)
    with jax.ensure_compile_time_eval():
        found = fn(as_float(grid))
    if np.shape(found) != grid.shape:
        raise ValueError("the function of Distorted must be elementwise, with one value for each probability")
    if is_traced(found):
        return
    values, slack = np.asarray(found), 64 * epsilon()
    if abs(values[0]) > slack or abs(values[-1] - 1) > slack:
        raise ValueError(f"a distortion has fn(0) = 0 and fn(1) = 1, not {values[0]:g} and {values[-1]:g}")
    if not np.all(rises := np.diff(values[1:-1]) >= -slack):
        raise ValueError(f"a distortion must rise, and this one does not at u = {grid[1 + np.argmin(rises)]:g}")
