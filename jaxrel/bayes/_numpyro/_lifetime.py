"""The NumPyro distribution that `to_numpyro` makes."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions
from jax.typing import ArrayLike
from numpyro.distributions import constraints, transforms

from jaxrel.data import Sample
from jaxrel.data.internal import Column, numeric_column
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import draws_shape, is_discrete, open_uniform
from jaxrel.inference.internal import Scale
from jaxrel.numerics.internal import as_float, is_traced


class _Support(constraints.interval):
    """An interval whose ends may be infinite, which under `jit` is known only when the program runs."""

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return _OntoSupport(self)(jnp.zeros(jnp.shape(prototype)))


class _OntoSupport(transforms.Transform):
    def __init__(self, support: _Support) -> None:
        self.support = support

    @property
    def domain(self) -> constraints.Constraint:
        return constraints.real

    @property
    def codomain(self) -> _Support:
        return self.support

    @property
    def _scale(self) -> Scale:
        return Scale(as_float(self.support.lower_bound), as_float(self.support.upper_bound))

    def __call__(self, x: jax.Array) -> jax.Array:
        return self._scale.from_line(x)

    def _inverse(self, y: jax.Array) -> jax.Array:
        return self._scale.to_line(y)

    def log_abs_det_jacobian(self, x: jax.Array, y: jax.Array, intermediates: object = None) -> jax.Array:
        return -jnp.log(self._scale.slope(y))

    def tree_flatten(self) -> tuple[tuple[_Support], tuple[tuple[str], dict[str, object]]]:
        return (self.support,), (("support",), {})


transforms.biject_to.register(_Support, _OntoSupport)


class Lifetime(numpyro.distributions.Distribution):
    """A law, with the columns that say how each row was observed."""

    pytree_data_fields = ("law", "columns")

    def __init__(self, law: Distribution, columns: Mapping[str, Column | None]) -> None:
        self.law = law
        self.columns = {name: numeric_column(np, name, each) for name, each in columns.items() if each is not None}
        shapes = {name: column.shape for name, column in self.columns.items()}
        super().__init__(_paired({"the law": draws_shape(law, ()), **shapes}))

    @property
    def has_rsample(self) -> bool:
        return not is_discrete(self.law)

    @constraints.dependent_property(event_dim=0)
    def support(self) -> constraints.Constraint:
        if self.columns.keys() & {"event", "upper"}:  # a unit can be seen running before its law's support begins
            return constraints.real
        lower, upper = self.law.support()
        if is_discrete(self.law):
            return constraints.integer_greater_than(lower)
        return _Support(jnp.maximum(lower, self.columns["entry"]) if "entry" in self.columns else lower, upper)

    def log_prob(self, value: ArrayLike) -> jax.Array:
        shape = _paired({"the distribution": self.batch_shape, "the ages": np.shape(value)})
        given = {"time": value, **self.columns}
        xp = jnp if is_traced(given) else np
        rows = {name: xp.broadcast_to(column, shape or (1,)) for name, column in given.items()}
        if not self.columns:
            return self.law.logpdf(rows["time"]).reshape(shape)
        if "upper" in rows:
            sample = Sample.from_intervals(rows["time"], rows["upper"], entry=rows.get("entry"), signed=True)
        else:
            sample = Sample.from_times(rows["time"], rows.get("event"), entry=rows.get("entry"), signed=True)
        return self.law.row_log_likelihood(sample).reshape(shape)

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        if key is None:
            raise ValueError("drawing lifetimes needs a key: pass obs=, or seed the model")
        shape = (*sample_shape, *self.batch_shape)
        if "entry" not in self.columns:
            return self.law.sample(key, shape)
        return self.law.inverse_cumhazard(self.law.cumhazard(self.columns["entry"]) - jnp.log(open_uniform(key, shape)))

    def cdf(self, value: ArrayLike) -> jax.Array:
        return self._whole_law().cdf(as_float(value))

    def icdf(self, q: ArrayLike) -> jax.Array:
        return self._whole_law().ppf(as_float(q))

    @property
    def mean(self) -> jax.Array:
        return jnp.broadcast_to(self._whole_law().mean(), self.batch_shape)

    @property
    def variance(self) -> jax.Array:
        return jnp.broadcast_to(self._whole_law().var(), self.batch_shape)

    def _whole_law(self) -> Distribution:
        if "entry" in self.columns:
            raise NotImplementedError("with an entry, only log_prob and sample are given: use distributions.Truncated")
        return self.law


def _paired(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The common shape, unless there is none or a column of n would meet a row of n."""
    listed = ", ".join(f"{shape} for {name}" for name, shape in shapes.items())
    try:
        common = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"the shapes do not pair off: {listed}") from None
    if common not in shapes.values() and common[-1] in common[:-1]:
        raise ValueError(f"every law would meet every row, since the shapes are {listed}. A column needs [:, 0]")
    return common
