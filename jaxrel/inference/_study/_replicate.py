"""One replicate of a study: simulate, estimate, and put the answer in one form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import JointProgressive, Scheme
from jaxrel.inference._engine._starts import neutral
from jaxrel.inference._intervals._bootstrap import simulate
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._model import Model, is_model
from jaxrel.inference._study._estimators import REJECTED, Derived, Estimator, Options, Trial, Verdict, by_name
from jaxrel.numerics.internal import PyTree, as_float, parameters_of, suggest

# Splitting a key and drawing from it use its low counters, so the last is free for the estimator.
_ESTIMATOR_STREAM = np.uint32(2**32 - 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """What the cases of a study share. JAX knows it by identity, so nothing that it closes over can go stale."""

    model: PyTree
    level: float
    known: Sequence[str]
    options: Options
    parameters: bool
    derived: Derived | None
    estimators: Mapping[str, Estimator]

    def fitted(self, law: PyTree) -> PyTree:
        """What to fit to data from this law."""
        if self.model is not None:
            return self.model
        return jax.tree.map(lambda one: neutral(one) if isinstance(one, Model) else type(one), law, is_leaf=is_model)

    def studied_parameters(self, law: PyTree) -> dict[str, jax.Array]:
        """The true parameters to compare with. In another family the same name means something else."""
        same = self.model is None or (_families(self.model) == _families(law) and _same_models(self.model, law))
        found = {parameter.name: parameter.value for parameter in parameters_of(law) if self.parameters and same}
        return {name: value for name, value in found.items() if name not in self.known}


def _families(model: PyTree) -> PyTree:
    return jax.tree.map(lambda law: law if isinstance(law, type) else type(law), model, is_leaf=is_model)


def _same_models(fitted: PyTree, true: PyTree) -> bool:
    """Whether each `Model` has the structure of the true one, which its class alone does not say."""
    parts = zip(*(jax.tree.leaves(tree, is_leaf=is_model) for tree in (fitted, true)), strict=True)
    return all(len({jax.tree.structure(a), jax.tree.structure(b)}) == 1 for a, b in parts if isinstance(a, Model))


class Outcome(NamedTuple):
    """For each quantity (value, lower, upper) or the value alone, with the status and the failed bootstrap refits."""

    estimates: dict[str, jax.Array]
    status: jax.Array
    lost: jax.Array


class Replicate(eqx.Module):
    """A replicate as a function of its index. Laws and schemes that differ only in numbers share a compilation."""

    plan: Callable[[], Plan]
    estimator: str = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    law: PyTree
    scheme: PyTree
    key: jax.Array

    def __call__(self, index: jax.Array) -> Outcome:
        plan, key = self.plan(), jax.random.fold_in(self.key, index)
        fixed = {parameter.name: parameter.value for parameter in parameters_of(self.law)}
        trial = Trial(
            model=plan.fitted(self.law),
            sample=simulate(key, self.scheme, self.law),
            scheme=self.scheme,
            key=jax.random.fold_in(key, _ESTIMATOR_STREAM),
            level=plan.level,
            options={**plan.options, **({"fixed": {name: fixed[name] for name in plan.known}} if plan.known else {})},
            _parameters=tuple(plan.studied_parameters(self.law)),
            _derived=plan.derived,
        )
        answer = plan.estimators[self.estimator](trial)
        found, status = answer if isinstance(answer, Verdict) else (answer, None)
        named = self._by_name(found, trial)
        estimates = {name: _columns(name, one) for name, one in named.items()}
        if status is None:
            status = jnp.where(jnp.isnan(jnp.stack([one[0] for one in estimates.values()])).all(), REJECTED, 0)
        lost = [one.missing for one in named.values() if isinstance(one, Estimate)]
        return Outcome(estimates, jnp.asarray(status, int), jnp.asarray(lost or [0]).max())

    def _by_name(self, found: PyTree, trial: Trial) -> Mapping[str, Estimate | ArrayLike]:
        if isinstance(found, Estimate):
            found = by_name(found)
        elif (laws := jax.tree.leaves(found, is_leaf=is_model)) and all(map(is_model, laws)):
            failed = jnp.stack([jnp.isnan(parameter.value).any() for parameter in parameters_of(found)]).any()
            found = {name: jnp.where(failed, jnp.nan, value) for name, value in trial.quantities(found).items()}
        if not isinstance(found, Mapping) or not found:
            raise TypeError(
                f"the estimator {self.estimator!r} must return a fitted model, a dict of numbers by name, or an "
                f"Estimate of such a dict, not {type(found).__name__}"
            )
        for name in found.keys() - set(self.names):
            raise ValueError(f"the study has no quantity {name!r} to estimate: {suggest(name, self.names)}")
        return found


def _columns(name: str, found: Estimate | ArrayLike) -> jax.Array:
    parts = (found.value, found.lower, found.upper) if isinstance(found, Estimate) else (found,)
    if any(map(jnp.shape, parts)):
        raise ValueError(f"the estimate of {name} must be a scalar, but has shape {max(map(jnp.shape, parts))}")
    return jnp.stack([as_float(part) for part in parts])


class _JointByName(Scheme):
    """A joint test of a dict of laws, whose lines are in the order of `names`."""

    _takes_several: ClassVar[bool] = True

    joint: JointProgressive
    names: tuple[str, ...] = eqx.field(static=True)

    def sample(self, key: jax.Array, law: PyTree) -> PyTree:
        return dict(zip(self.names, self.joint.sample(key, [law[name] for name in self.names]), strict=True))


def scheme_for(law: PyTree, scheme: PyTree) -> PyTree:
    """The scheme in a form that survives `jit`, which sorts a dict of laws."""
    named = isinstance(scheme, JointProgressive) and isinstance(law, Mapping)
    return _JointByName(scheme, tuple(law)) if named else scheme
