"""A law that its class does not describe, such as a mixture, as a family that can be fitted from its class alone.

Groups, studies and systems are given a class, and ask it for a start that suits each sample. So the structure and the
constants of the law go into a subclass of its own, whose guess comes from those of its parts.
"""

import functools
import itertools
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.distributions import (
    CompetingRisks,
    Cured,
    Discrete,
    Distribution,
    Inverse,
    Mixture,
    PointMasses,
    ResidualLife,
    Shifted,
)
from jaxrel.distributions.internal import Lifetimes, lifetimes
from jaxrel.inference._engine._starts import PROTOTYPES, guess, has_guess
from jaxrel.inference._intervals._estimate import element_name
from jaxrel.numerics.internal import parameters_of, replaced

_LEAST_SHARE = 0.02  # a search cannot start from a share of 0


def family_like(law: Distribution, *, from_data: bool) -> type[Distribution]:
    """The family of the laws with this structure and these constants. Equal laws give the same class.

    Its fits start `from_data`, or else from the law's own values. Its `parameter_names` are those of single numbers,
    such as `components[0].shape` and `weights[1]`.
    """
    leaves, structure = jax.tree.flatten(law)
    arrays = [np.asarray(leaf, float) for leaf in leaves]
    return _family(structure, tuple((array.shape, array.tobytes()) for array in arrays), from_data)


def by_element(params: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters with each vector split into numbers, such as `weights[0]`."""
    return {
        element_name(name, index): value[index] if index else value
        for name, value in params.items()
        for index in np.ndindex(np.shape(value))
    }


@functools.cache
def _family(structure: Any, arrays: tuple[tuple[tuple[int, ...], bytes], ...], from_data: bool) -> type[Distribution]:
    law = jax.tree.unflatten(structure, [np.frombuffer(content).reshape(shape) for shape, content in arrays])
    base, names = type(law), tuple(by_element(law.params))

    def initial_guess(self: Distribution, data: Sample) -> Distribution:
        return _with_parameters_of(_guessed(_as(base, self), data) if from_data else law, self)

    members = {"initial_guess": initial_guess, "parameter_names": classmethod(lambda _: names), "__module__": __name__}
    family = types.new_class(base.__name__, (base,), exec_body=lambda namespace: namespace.update(members))
    PROTOTYPES[family] = _as(family, law)
    return family


def _as(family: type[Distribution], law: Distribution) -> Distribution:
    same = object.__new__(family)
    vars(same).update(vars(law))
    return same


def _with_parameters_of(source: Distribution, law: Distribution) -> Distribution:
    leaves, structure = jax.tree.flatten(law)
    for parameter in parameters_of(law):
        leaves[parameter.leaf] = jnp.asarray(source.params[parameter.name], jnp.result_type(float))
    return jax.tree.unflatten(structure, leaves)


def _guessed(law: Distribution, sample: Sample) -> Distribution:
    """Each part is guessed from the rows that it is likely to explain. Other parameters keep their values."""
    if not law.params:
        return law
    parts = {name: part for name, part in vars(law).items() if isinstance(part, Distribution)}
    if isinstance(law, Mixture | CompetingRisks):
        return _with_components(law, lifetimes(sample))
    if (has_guess(type(law)) and not isinstance(law, Discrete)) or not parts:
        return _with_parameters_of(guess(law, sample, jax.random.key(0)), law)
    inner, own = _inside(law, lifetimes(sample))
    return replaced(law, **own, **{name: _guessed(part, _sample(inner)) for name, part in parts.items()})


def _inside(law: Distribution, rows: Lifetimes) -> tuple[Lifetimes, dict[str, jax.Array]]:
    """The rows as the inner law sees them, and a start for the parameters of the outer."""
    time, weight, failed, entry = rows
    failures = jnp.where(failed, weight, 0.0)
    if isinstance(law, Shifted):
        first = jnp.where(failures > 0, time, jnp.inf).min()
        shift = first - 0.1 * (jnp.average(time, weights=failures) - first)
        return Lifetimes(time - shift, jnp.where(time > shift, weight, 0.0), failed, None), {"shift": shift}
    if isinstance(law, Inverse):
        return Lifetimes(1 / jnp.where(time > 0, time, 1.0), jnp.where(time > 0, failures, 0.0), failed, None), {}
    if isinstance(law, ResidualLife):
        return Lifetimes(time + law.age, weight, failed, jnp.full_like(time, law.age)), {}
    if isinstance(law, Cured):
        fraction = jnp.clip(0.8 * (1 - failures.sum() / weight.sum()), _LEAST_SHARE, 1 - _LEAST_SHARE)
        return Lifetimes(time, failures, failed, None), {"fraction": fraction}
    if isinstance(law, PointMasses):
        on_mass = (time[None, :] == law.times[:, None]) & failed[None, :]
        rest = jnp.where(on_mass.any(axis=0), 0.0, weight)
        units = jnp.append(jnp.where(on_mass, weight[None, :], 0.0).sum(axis=1), rest.sum())
        return Lifetimes(time, rest, failed, entry), {"weights": _shares(units)}
    return rows, {}


def _with_components(law: Mixture | CompetingRisks, rows: Lifetimes) -> Distribution:
    """The first component explains the earliest failures, and the last the latest."""
    spans = list(_spans(rows, len(law.components)))
    if isinstance(law, Mixture):
        own = [rows._replace(weight=jnp.where(span, rows.weight, 0.0), entry=None) for span in spans]
        law = replaced(law, weights=_shares(jnp.stack([one.weight.sum() for one in own])))
    else:
        own = [rows._replace(failed=rows.failed & span) for span in spans]
    return replaced(law, components=tuple(map(_guessed, law.components, map(_sample, own))))


def _spans(rows: Lifetimes, count: int) -> Iterator[jax.Array]:
    """The rows in each of `count` spans of time with equally many failures. Tied rows at a border are in both."""
    order = jnp.argsort(rows.time)
    failures = jnp.cumsum(jnp.where(rows.failed, rows.weight, 0.0)[order])
    borders = [rows.time[order][jnp.argmax(failures >= failures[-1] * at / count)] for at in range(1, count)]
    for start, end in itertools.pairwise([rows.time.min(), *borders, rows.time.max()]):
        yield (rows.time >= start) & (rows.time <= end)


def _shares(units: jax.Array) -> jax.Array:
    shares = jnp.maximum(units / units.sum(), _LEAST_SHARE)
    return shares / shares.sum()


def _sample(rows: Lifetimes) -> Sample:
    return Sample.from_times(rows.time, rows.failed, rows.weight, rows.entry, signed=True)
