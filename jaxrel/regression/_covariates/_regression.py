"""Covariates on the parameters of a law."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import LocationScale
from jaxrel.numerics.internal import Constraint, Parameter, Simplex, is_traced, parameters_of, replaced, suggest
from jaxrel.regression._covariates._conditional import law_of
from jaxrel.regression._covariates._linear import (
    INTERCEPT,
    Coefficients,
    LinearModel,
    Terms,
    can_guess,
    coefficients_of,
    predict,
    reference_of,
    slopes_of,
    without,
)
from jaxrel.regression._covariates._sample import CovariateSample


class _Link(NamedTuple):
    """Where a predictor's value goes among the leaves of the law, and the map that brings it into range."""

    leaf: int
    element: int | None  # for a parameter that is a vector
    range: Constraint


class Regression(LinearModel):
    """A law whose named parameters depend on covariates: g(parameter) = intercept + sum_j b_j (x_j - reference_j).

    The link g follows from the parameter's range: the logarithm for a positive one, log odds between two bounds, and
    the identity on the whole line. Of shares that sum to 1, each has log odds against the last. The coefficients are
    named like `coefficients.scale.volts`, and the law's other parameters like `law.shape`.

    Args:
        law: A family, or a law whose values give the intercepts. Combinators and laws of your own will do.
        on: For each parameter, by its name in `law.params`, a list of covariates or a dict of their coefficients.
        reference: The setting at which the intercepts apply: 0 for a covariate that is not named.

    Attributes:
        coefficients: For each parameter in `on`, its intercept and b by the name of the covariate.

    >>> from jaxrel import Weibull
    >>> model = Regression(Weibull(2.0, 1000.0), on={"scale": {"volts": -0.1}}, reference={"volts": 12})
    >>> model.at(volts=22)
    Weibull(shape=2, scale=367.879)
    """

    law: Distribution
    coefficients: dict[str, Coefficients]
    reference: dict[str, jax.Array] = eqx.field(metadata={"constraint": None})
    _links: tuple[_Link, ...] = eqx.field(static=True, repr=False)
    _structure: Any = eqx.field(static=True, repr=False)

    def __init__(self, law: Any, on: Mapping[str, Terms], *, reference: Mapping[str, Any] | None = None) -> None:
        law = law_of(law)
        if not isinstance(on, Mapping) or not on:
            raise TypeError(f"on= names the covariates of each parameter, such as {{'scale': ['volts']}}, not {on!r}")
        known = {parameter.name: parameter for parameter in parameters_of(law)}
        links, self.coefficients = [], OrderedDict()
        for name, terms in on.items():
            if name not in known:
                raise ValueError(f"{type(law).__name__} has no parameter {name!r}: {suggest(name, known)}")
            for label, link in _links_of(known[name]).items():
                links.append(link)
                self.coefficients[label] = coefficients_of(terms, _intercept(label, link, known[name].value))
        self.law, self._links, self._structure = without(law, list(on)), tuple(links), jax.tree.structure(law)
        self.reference = reference_of(self.covariate_names, reference)

    def at(self, covariates: Mapping[str, Any] | None = None, /, **named: Any) -> Distribution:
        offsets = self._offsets(covariates, named)
        return self._law_with([predict(terms, offsets) for terms in self.coefficients.values()])

    def _law_with(self, predictors: list[jax.Array]) -> Distribution:
        leaves = jax.tree.leaves(self.law)
        for leaf in sorted({link.leaf for link in self._links}):
            own = {link: value for link, value in zip(self._links, predictors, strict=True) if link.leaf == leaf}
            link = next(iter(own))
            value = own[link] if link.element is None else jnp.stack(list(own.values()), axis=-1)
            leaves.insert(leaf, link.range.from_real(value))
        return jax.tree.unflatten(self._structure, leaves)

    def _location(self) -> str | None:
        """The parameter, if it has covariates, whose predictor is the location of time or of its logarithm."""
        own = isinstance(self.law, LocationScale) and type(self.law).__module__.startswith("jaxrel.")
        return next((name for name in ("scale", "mu") if own and name in self.coefficients), None)

    def _predictors(self) -> list[tuple[Coefficients, bool]]:
        return [(terms, name == self._location()) for name, terms in self.coefficients.items()]

    def initial_guess(self, data: CovariateSample) -> Self:
        if not can_guess(self.law):
            return self
        location = self._location()
        law = self._law_with([terms[INTERCEPT] for terms in self.coefficients.values()])
        names = list(slopes_of(self.coefficients[location])) if location else []
        slopes, law, shift = self._rough_fit(law, data, names, logarithmic=getattr(law, "_logarithmic", True))
        leaves, coefficients = jax.tree.leaves(law), OrderedDict()
        for (name, terms), link in zip(self.coefficients.items(), self._links, strict=True):
            intercept = _on_line(link, leaves[link.leaf]) + (shift if name == location else 0.0)
            values = slopes if name == location else dict.fromkeys(slopes_of(terms), 0.0)
            coefficients[name] = coefficients_of(values, intercept)
        linked = {link.leaf for link in self._links}
        rest = [leaf for index, leaf in enumerate(leaves) if index not in linked]
        return replaced(self, law=jax.tree.unflatten(jax.tree.structure(self.law), rest), coefficients=coefficients)


def _links_of(parameter: Parameter) -> dict[str, _Link]:
    name, leaf, value, constraint = parameter
    if not isinstance(constraint, Simplex):
        constraint = Constraint(constraint.lower, constraint.upper)  # a closed range is folded, which is no link
    shape = constraint.free_shape(np.shape(value))
    if len(shape) > 1:
        raise ValueError(f"{name} has shape {np.shape(value)}: covariates act on a number or a vector")
    if not shape:
        return {name: _Link(leaf, None, constraint)}
    return {f"{name}[{index}]": _Link(leaf, index, constraint) for index in range(shape[0])}


def _on_line(link: _Link, value: jax.Array) -> jax.Array:
    value = link.range.to_real(value)
    return value if link.element is None else value[link.element]


def _intercept(name: str, link: _Link, value: jax.Array) -> jax.Array:
    intercept = _on_line(link, value)
    if not is_traced(intercept) and not np.isfinite(intercept):
        raise ValueError(f"{name} is on the edge of its range, which no predictor reaches: start it inside")
    return intercept
