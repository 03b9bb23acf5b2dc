"""Laws whose likelihood is known to have several peaks, and the peaks among them that are only spikes."""

import functools
import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import CompetingRisks, DependentRisks, Distribution, Mixture
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import holds_for_a_law
from jaxrel.numerics.internal import as_float, is_traced

STARTS_FOR_PEAKS = 32
_NARROW = 8.0  # a spike is this many times narrower than the widest component ...
_FEW = 3.5  # ... and the law expects fewer failures than this within it, at the ages watched


def _is_rivalry(node: Any) -> bool:
    return isinstance(node, Mixture | CompetingRisks | DependentRisks)


def _rivalries(model: Any) -> list[Any]:
    """The laws, anywhere in a pytree, whose components compete to explain the same failures."""
    outer = [node for node in jax.tree.leaves(model, is_leaf=_is_rivalry) if _is_rivalry(node)]
    return [law for law in outer if len(law._inner()) > 1] + [one for law in outer for one in _rivalries(law._inner())]


def wants_several_starts(model: Any, *others: Any) -> bool:
    """Whether a fit has several peaks and is a single one. Under `jit` or `vmap` it may be one of thousands."""
    if not _rivalries(model):
        return False
    arrays = [leaf for leaf in jax.tree.leaves((model, others)) if isinstance(leaf, jax.Array)]
    return not is_traced(jax.lax.stop_gradient(arrays), jnp.zeros(()) + 1)  # plain `grad` leaves the values known


def in_order_of(start: Any, model: Any) -> Any:
    """`model` with components of one family exchanged, so that their medians are in the same order as in `start`."""

    def reordered(first: Any, law: Any) -> Any:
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

    return jax.tree.map(reordered, start, model, is_leaf=_is_rivalry)


def is_spike(model: Any, data: Any) -> jax.Array:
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


def _has_spike(units: Any, latest: Any, law: Any, _: Any) -> jax.Array | bool:
    found: jax.Array | bool = False
    for rivalry in _rivalries(law):
        parts: tuple[Distribution, ...] = rivalry._inner()
        low, high = jnp.stack([jax.vmap(part.ppf)(as_float([0.05, 0.95])) for part in parts], axis=1)
        positive = (as_float([part.support()[0] for part in parts]) >= 0).all()
        width = jnp.where(positive, jnp.log(high / low), high - low)
        narrow = _NARROW * width < jnp.where(jnp.isfinite(width), width, 0.0).max()
        before, after = jax.vmap(jax.vmap(rivalry.sf))(jnp.minimum(jnp.stack([low, high]), latest))
        found |= (narrow & (units * (before - after) < _FEW)).any()
    return found
