"""Laws whose likelihood is known to have several peaks, and the peaks among them that are only spikes."""

import functools
import operator
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.distributions import CompetingRisks, Distribution, Mixture
from jaxrel.distributions.internal import Fittable, parts_of
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import holds_for_a_law
from jaxrel.numerics.internal import PyTree, as_float, is_staged, is_traced

STARTS_FOR_PEAKS = 32
_NARROW = 8.0  # a spike is this many times narrower than the widest component ...
_FEW = 3.5  # ... and the law expects fewer failures than this within it, at the ages observed


def _has_peaks(node: object) -> bool:
    return isinstance(node, Fittable) and node.several_peaks


def _with_peaks(model: PyTree) -> Iterator[Fittable]:
    """The laws and models, anywhere in a pytree, whose likelihood may have several peaks."""
    for node in filter(_has_peaks, jax.tree.leaves(model, is_leaf=_has_peaks)):
        if len(parts_of(node)) != 1:
            yield node
        yield from _with_peaks(eqx.tree_flatten_one_level(node)[0])


def wants_several_starts(model: PyTree, *others: object) -> bool:
    """Whether a fit has several peaks and is a single one. Under `jit` or `vmap` it may be one of thousands."""
    if not list(_with_peaks(model)):
        return False
    arrays = [leaf for leaf in jax.tree.leaves((model, others)) if isinstance(leaf, jax.Array)]
    return not (is_staged() or is_traced(jax.lax.stop_gradient(arrays)))  # plain `grad` leaves the values known


def in_order_of(start: PyTree, model: PyTree) -> PyTree:
    """`model` with components of one family exchanged, so that their medians are in the same order as in `start`."""

    def reordered(first: PyTree, law: PyTree) -> PyTree:
        whole = all(leaf is not None for leaf in jax.tree.leaves(law, is_leaf=lambda node: node is None))
        if not (isinstance(law, Mixture | CompetingRisks) and whole):
            return law
        forms = {(jax.tree.structure(part), *map(jnp.shape, jax.tree.leaves(part))) for part in law.components}
        if len(forms) > 1:
            return law
        old, new = (jax.tree.map(lambda *leaves: jnp.stack(leaves), *one.components) for one in (first, law))
        before, after = (jnp.argsort(jax.vmap(lambda part: part.median())(parts)) for parts in (old, new))
        source = after[jnp.argsort(before)]
        parts = tuple(jax.tree.map(operator.itemgetter(index), new) for index in source)
        law = eqx.tree_at(lambda law: law.components, law, parts)
        return eqx.tree_at(lambda law: law.weights, law, law.weights[source]) if isinstance(law, Mixture) else law

    return jax.tree.map(reordered, start, model, is_leaf=_has_peaks)


def is_spike(model: PyTree, data: PyTree) -> jax.Array:
    """Whether a narrow component rests on a few close failures.

    A likelihood grows without bound as a component closes in on one failure, and has a peak that says nothing of the
    population wherever a few happen to lie together. Without the data, narrowness alone decides.
    """
    if data is None:
        return jnp.asarray(_has_spike(0.0, jnp.inf, model, None))
    found = jnp.array(False)
    for part, own in pairs(model, data):
        latest = _latest_age(own) if isinstance(own, Sample) else jnp.inf
        found |= holds_for_a_law(functools.partial(_has_spike, own.units, latest), part, own)
    return found


def _latest_age(sample: Sample) -> jax.Array:
    return jnp.where(sample.count != 0, jnp.where(sample.upper < jnp.inf, sample.upper, sample.lower), -jnp.inf).max()


def _has_spike(units: ArrayLike, latest: ArrayLike, law: PyTree, _: Sample | None) -> jax.Array | bool:
    found: jax.Array | bool = False
    for whole in _with_peaks(law):
        if not (isinstance(whole, Distribution) and (parts := parts_of(whole))):
            continue
        low, high = jnp.stack([jax.vmap(part.ppf)(as_float([0.05, 0.95])) for part in parts], axis=1)
        positive = (as_float([part.support()[0] for part in parts]) >= 0).all()
        width = jnp.where(positive, jnp.log(high / low), high - low)
        narrow = _NARROW * width < jnp.where(jnp.isfinite(width), width, 0.0).max()
        before, after = jax.vmap(jax.vmap(whole.sf))(jnp.minimum(jnp.stack([low, high]), latest))
        found |= (narrow & (units * (before - after) < _FEW)).any()
    return found
