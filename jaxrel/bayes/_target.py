"""The posterior as a density on the real line, which every method shares."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.bayes._prior import Limits, LogDensity, Prior, checked_prior, log_prior, scalar_function, supports
from jaxrel.bayes._space import OpenSpace
from jaxrel.inference import Status
from jaxrel.inference.internal import (
    Likelihood,
    Restrictions,
    check_causes,
    check_options,
    check_single,
    edges_of,
    guess,
    is_model,
    minimise,
    pairs,
    prepared,
    restrict,
    start_of,
    starting_model,
    suits_search,
    template_of,
)
from jaxrel.numerics.internal import PyTree, as_float, broadcasts, invert_definite, lazy_filter_jit

_TRIAL_STARTS = 64


class Mode(NamedTuple):
    """The peak of the density on the real line. Unless `converged`, `x` is the best point seen."""

    x: jax.Array
    log_density: jax.Array
    covariance: jax.Array  # the inverse of the curvature
    converged: jax.Array


class Target(eqx.Module):
    """A posterior up to its constant. It is a pytree, so new data and new prior values need no new compilation."""

    likelihood: Callable[[PyTree], jax.Array]  # a model's log-likelihood
    prior: Prior
    template: PyTree  # the model's structure, its fixed values, and a start
    space: OpenSpace
    guessed: tuple[bool, ...] = eqx.field(static=True, default=())  # for each law: was it given as a family?

    @classmethod
    def of(cls, model: PyTree, sample: PyTree, prior: Prior, options: Restrictions) -> "Target":
        """The posterior of laws or families, given samples."""
        laws, samples = zip(*pairs(model, sample), strict=True)
        if any(member.batch_shape for member in samples):
            raise ValueError("the sample has batch axes: map a function that calls posterior with jaxrel.batch")
        check_causes(model, sample)
        template = template_of(model)
        for law in laws:
            check_single(law)
        # A support cannot start after a failure.
        limits: Limits = [
            (name, -jnp.inf, jnp.where(samples[index].count != 0, samples[index].upper, jnp.inf).min())
            for name, index in edges_of(template).items()
        ]
        guessed = tuple(isinstance(law, type) for law in laws)
        return cls(Likelihood(sample), *_restricted(template, prior, options, limits), guessed)

    @classmethod
    def of_function(cls, loglik_fn: LogDensity, start: PyTree, prior: Prior, options: Restrictions) -> "Target":
        """The posterior of any pytree, given its log-likelihood."""
        prior, template, space = _restricted(start_of(start, "posterior_of"), prior, options, [])
        return cls(scalar_function(loglik_fn, template, "the log-likelihood"), prior, template, space)

    @property
    def size(self) -> int:
        """The length of x."""
        return self.space.size

    @property
    def data(self) -> PyTree:
        """The samples, or None if the likelihood is a function of the user's."""
        return self.likelihood.data if isinstance(self.likelihood, Likelihood) else None

    def model(self, x: jax.Array) -> PyTree:
        return self.space.layout.filled(self.space.from_real(x)[0], self.template)

    def log_density(self, x: jax.Array) -> jax.Array:
        """log likelihood + log prior + log |d parameters / dx|. Far out, overflow can make it NaN."""
        values, log_jacobian = self.space.from_real(x)
        model = self.space.layout.filled(values, self.template)
        return self.likelihood(model) + log_prior(self.prior, model, self.space.layout) + log_jacobian

    def for_search(self) -> "Target":
        """A quicker form, right in its value and in its first two derivatives as `derivatives` takes them."""
        likelihood = prepared(self.likelihood, self.template)
        if isinstance(likelihood, Likelihood) and suits_search(likelihood, self.template, self.size):
            likelihood = likelihood.for_search()
        return dataclasses.replace(self, likelihood=likelihood)

    @lazy_filter_jit
    def mode(self) -> Mode:
        """The peak of `log_density`, by Newton's method. No derivative passes through it."""
        arrays, rest = eqx.partition(self.for_search(), eqx.is_array)
        target = eqx.combine(jax.lax.stop_gradient(arrays), rest)
        found = minimise(lambda x: -target.log_density(x), target._start(), self.space.logarithmic)
        covariance = invert_definite(found.hessian).matrix
        return Mode(found.x, -found.value, covariance, found.status == Status.CONVERGED)

    @broadcasts
    def _start(self) -> jax.Array:
        start, key = self.template, jax.random.key(0)
        if self.data is not None:
            members = zip(pairs(start, self.data), self.guessed, strict=True)
            laws = [starting_model(law, sample, guessed, key, guess) for (law, sample), guessed in members]
            start = jax.tree.unflatten(jax.tree.structure(start, is_leaf=is_model), laws)
        # A guess knows nothing of the prior, and data without failures may give none.
        x = self.space.to_real(start)
        usable = jnp.isfinite(x)
        x = jnp.where(usable, x, 0.0)
        unit = jnp.where(self.space.logarithmic | (x == 0), 1.0, jnp.abs(x) / 2)
        trials = x + unit * _scatter(self.size)
        values = jax.vmap(self.log_density)(trials)
        best = trials[jnp.argmax(jnp.where(jnp.isfinite(values), values, -jnp.inf))]
        return best if any(self.guessed) else jnp.where(usable.all() & jnp.isfinite(values[0]), x, best)


def _scatter(size: int) -> jax.Array:
    """Fixed offsets that grow from 0. As constants they cost no compilation."""
    reach = np.append(0.0, np.geomspace(0.05, 10.0, _TRIAL_STARTS - 1))
    return as_float(reach[:, None] * np.random.default_rng(0).normal(size=(_TRIAL_STARTS, size)))


def _restricted(
    template: PyTree, prior: Prior, options: Restrictions, limits: Limits
) -> tuple[Prior, PyTree, OpenSpace]:
    check_options(options, [*Restrictions.__annotations__, "key", "method", "draws", "chains", "warmup", "acceptance"])
    template, layout = restrict(template, options)
    prior = checked_prior(prior, template, layout, options.get("fixed") or {})
    return prior, template, OpenSpace.of(layout, [*limits, *supports(prior)])
