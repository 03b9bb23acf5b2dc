"""The conditions under which units ran, as a model sees them, and their ages converted to other conditions."""

from collections.abc import Iterable, Iterator, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.data.internal import retimed
from jaxrel.numerics.internal import lazy_jit, suggest
from jaxrel.regression._accelerated._data import StressData, in_steps
from jaxrel.regression._accelerated._life import exposure
from jaxrel.regression._accelerated._models import LifeStress
from jaxrel.regression._accelerated._relations import LINEAR, Relation
from jaxrel.regression._covariates._conditional import ConditionalModel
from jaxrel.regression._covariates._sample import CovariateSample, Setting


def relations_for(model: ConditionalModel, covariates: Iterable[str]) -> dict[str, Relation]:
    """The stresses of a `LifeStress`, each with its relation. Other models have these, on linear scales."""
    return dict(model._relations) if isinstance(model, LifeStress) else dict.fromkeys(covariates, LINEAR)


class Conditions:
    """The covariates or stresses of concrete data that a model uses.

    Attributes:
        relations: The scale of each.
        use: The values in service, as far as the model has them.
        stepped: Whether any can change during the test.
    """

    def __init__(self, model: ConditionalModel, data: StressData) -> None:
        self._model, self._data, self._steps = model, data, in_steps(data)
        columns = list(self._steps.levels)
        self.relations = relations_for(model, model._covariates_among(columns))
        for name in self.relations.keys() - columns:
            raise ValueError(f"the data have no covariate {name!r}: {suggest(name, columns)}")
        self.use = {name: float(value) for name, value in model.use.items()} if isinstance(model, LifeStress) else {}
        self.stepped = bool(self._steps.changes.size)
        self._levels = {name: np.asarray(self._steps.levels[name]) for name in self.relations}
        self._count = np.asarray(data.count)

    def tested(self) -> dict[str, np.ndarray]:
        """The level of each covariate in every step that a unit ran in."""
        ran, _ = self._steps._steps_met(np)
        return {name: levels[ran] for name, levels in self._levels.items()}

    def final(self, name: str) -> np.ndarray:
        """The level at which each row ended."""
        sample = self._data.sample
        last = jnp.where(sample.upper < jnp.inf, sample.upper, sample.lower)
        return np.asarray(exposure(self._steps.levels[name], self._steps.changes, last)[1])

    def typical(self) -> dict[str, float]:
        """The median of each covariate over the units, at the start of the test."""

        def median(column: np.ndarray) -> float:
            order = np.argsort(column)
            return float(column[order][np.searchsorted(np.cumsum(self._count[order]), self._count.sum() / 2)])

        return {name: median(levels[:, 0]) for name, levels in self._levels.items()}

    def groups(self, most: int) -> Iterator[tuple[dict[str, float], Sample]]:
        """Each setting with its units. There are none for a test in steps, or with over `most` settings."""
        table, used = np.column_stack(list(self._levels.values())), self._count != 0
        if isinstance(self._data, CovariateSample) and len(settings := np.unique(table[used], axis=0)) <= most:
            for setting in settings:
                rows = np.flatnonzero(used & (table == setting).all(axis=1))
                yield dict(zip(self._levels, setting, strict=True)), self._data.sample[rows]

    def equivalent_sample(self, setting: Mapping[str, ArrayLike]) -> Sample:
        """The ages at which units at `setting` would have had the same reliability. A setting may differ by row."""
        columns = {name: np.broadcast_to(value, self._count.shape) for name, value in setting.items()}
        return _equivalent_sample(self._model, self._data, columns)


@lazy_jit
def _equivalent_sample(model: ConditionalModel, data: StressData, setting: Setting) -> Sample:
    def of_row(own: Setting, other: Setting, age: jax.Array) -> jax.Array:
        return jnp.where(jnp.isfinite(age), model.at(other).inverse_cumhazard(model.at(own).cumhazard(age)), age)

    if isinstance(model, LifeStress):
        factor = jnp.exp(model._log_factor(setting))
        return retimed(model._at_use(model._histories(data))[0], lambda age: age / factor)
    own = {name: levels[:, 0] for name, levels in in_steps(data).levels.items()}
    moved = retimed(data.sample, lambda ages: jax.vmap(of_row)(own, own | dict(setting), ages))
    # With a cure fraction some reliabilities are never reached, and such a unit outlives all the others.
    ends = jnp.stack([moved.lower, moved.upper])
    last = jnp.max(ends, where=jnp.isfinite(ends) & (data.count != 0), initial=-jnp.inf)
    capped = retimed(moved, lambda age: jnp.minimum(age, last))
    return eqx.tree_at(lambda sample: sample.upper, capped, moved.upper)
