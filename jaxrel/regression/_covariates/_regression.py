"""Covariates on the parameters of a law."""

import functools
import itertools
from collections import OrderedDict
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxrel.distributions import Distribution, GumbelMax, GumbelMin, Kernel, Normal
from jaxrel.distributions.internal import LocationScale, expanded_likelihood
from jaxrel.numerics.internal import (
    Constraint,
    Numbers,
    Parameter,
    Simplex,
    epsilon,
    is_traced,
    lazy_jit,
    parameters_of,
    replaced,
    suggest,
)
from jaxrel.regression._covariates._conditional import Law, law_of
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
from jaxrel.regression._covariates._ratios import TIME_PARAMETERS
from jaxrel.regression._covariates._sample import CovariateSample, Setting


class _Link(NamedTuple):
    """Where a predictor's value goes among the leaves of the law, and the map that brings it into range."""

    leaf: int
    element: int | None  # for a parameter that is a vector
    range: Constraint


class _Location(NamedTuple):
    """A parameter whose link, times `sign`, is the location of time or of its logarithm."""

    name: str
    sign: float = 1.0  # -1 for a rate
    logarithmic: bool = True


_KNOWN_LOCATIONS: dict[type[Distribution], _Location] = {  # these spare a compilation
    **{family: _Location(name) for family, name in TIME_PARAMETERS.items()},
    **dict.fromkeys((Normal, GumbelMin, GumbelMax), _Location("mu", logarithmic=False)),
}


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
    _structure: PyTreeDef = eqx.field(static=True, repr=False)
    _location: _Location | None = eqx.field(static=True, repr=False)

    def __init__(self, law: Law, on: Mapping[str, Terms], *, reference: Setting | None = None) -> None:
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
        self._location = _location_among(law, on)
        self.reference = reference_of(self.covariate_names, reference)

    def at(self, covariates: Setting | None = None, /, **named: Numbers) -> Distribution:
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

    def _predictors(self) -> list[tuple[Coefficients, bool]]:
        location = self._location and self._location.name
        return [(terms, name == location) for name, terms in self.coefficients.items()]

    def fast_kernel(self, data: CovariateSample) -> Kernel | None:
        law, location = self.law, _KNOWN_LOCATIONS.get(type(self.law))
        if not (isinstance(law, LocationScale) and location and list(self.coefficients) == [location.name]):
            return None
        if type(self).at is not Regression.at or data.sample.features - {"count", *law.fast_kernel(data.sample).covers}:
            return None
        return Kernel(_expanded_likelihood, short_sums=True, tested=True)

    def initial_guess(self, data: CovariateSample) -> Self:
        if not can_guess(self.law):
            return self
        location, sign, logarithmic = self._location or _Location("")
        law = self._law_with([terms[INTERCEPT] for terms in self.coefficients.values()])
        names = list(slopes_of(self.coefficients.get(location, {})))
        slopes, law, shift = self._rough_fit(law, data, names, logarithmic=logarithmic)
        leaves, coefficients = jax.tree.leaves(law), OrderedDict()
        for (name, terms), link in zip(self.coefficients.items(), self._links, strict=True):
            gain = sign if name == location else 0.0
            values = {covariate: gain * slopes.get(covariate, 0.0) for covariate in slopes_of(terms)}
            coefficients[name] = coefficients_of(values, _on_line(link, leaves[link.leaf]) + gain * shift)
        linked = {link.leaf for link in self._links}
        rest = [leaf for index, leaf in enumerate(leaves) if index not in linked]
        return replaced(self, law=jax.tree.unflatten(jax.tree.structure(self.law), rest), coefficients=coefficients)


def _expanded_likelihood(model: Regression, data: CovariateSample) -> jax.Array:
    """The kernel of a location-scale law. It is taken at the first row, since the reference may be out of range."""
    settings, (terms,) = data._filled_covariates(), model.coefficients.values()
    law = model.at({name: column[0] for name, column in settings.items()})
    effects = [(slope, settings[name] - settings[name][0]) for name, slope in slopes_of(terms).items()]
    return expanded_likelihood(cast(LocationScale, law), data.sample, effects)


def _location_among(law: Distribution, names: Collection[str]) -> _Location | None:
    """The named parameter, if any, that only moves the law earlier or later.

    Its slopes can start from least squares, and data that give them no finite estimate can be recognised.
    """
    leaves, structure = jax.tree.flatten(law)
    if known := _KNOWN_LOCATIONS.get(type(law)):
        return known if known.name in names else None
    if not can_guess(law) or not all(eqx.is_inexact_array(leaf) and not leaf.ndim for leaf in leaves):
        return None
    parameters = {parameter.leaf: parameter for parameter in parameters_of(law)}
    links = tuple(
        _open(parameters[leaf].constraint) if leaf in parameters else Constraint(0, 1) for leaf in range(len(leaves))
    )
    found = (_as_location(structure, links, leaf, one.name) for leaf, one in parameters.items() if one.name in names)
    return next(filter(None, found), None)


@functools.cache
def _as_location(structure: PyTreeDef, links: tuple[Constraint, ...], leaf: int, name: str) -> _Location | None:
    """Compare a step in one parameter with a stretch and a shift of time, at values that are in no way special."""

    def logsf(x: jax.Array, t: jax.Array) -> jax.Array:
        return jax.tree.unflatten(structure, map(Constraint.from_real, links, x)).logsf(t)

    step, t = 0.3, np.array([0.6, 1.1, 1.9, 3.4, 5.3])
    times = {
        _Location(name): t * np.exp(-step),
        _Location(name, sign=-1.0): t * np.exp(step),
        _Location(name, logarithmic=False): t - step,
    }
    points = np.tile(0.23 + 0.17 * np.arange(len(links)), (1 + len(times), 1))
    points[0, leaf] += step
    with jax.ensure_compile_time_eval():
        stepped, *retimed = np.asarray(lazy_jit(jax.vmap(logsf))(points, np.stack([t, *times.values()])))
    if np.sum((stepped < 0) & (stepped > -np.inf)) < 2:
        return None
    agree = (np.allclose(stepped, other, rtol=epsilon() ** 0.5, atol=0) for other in retimed)
    return next(itertools.compress(times, agree), None)


def _open(constraint: Constraint) -> Constraint:
    """The range without its ends. A closed range is folded, which is no link."""
    return constraint if isinstance(constraint, Simplex) else Constraint(constraint.lower, constraint.upper)


def _links_of(parameter: Parameter) -> dict[str, _Link]:
    name, leaf, value, _ = parameter
    constraint = _open(parameter.constraint)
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
