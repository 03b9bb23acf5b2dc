"""Models that are more than one law."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Parametrised
from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import held_at_zero, is_traced, plus_empty_rows

LawTest = Callable[[Distribution, Sample], jax.Array | bool]


class Model(Parametrised):
    """A pytree with a log-likelihood. `fit`, `fit_many`, intervals, posteriors and studies take one as they take a law.

    A subclass declares its parameters as fields, names the class of its data as `data_type`, and defines
    `log_likelihood`. A `Scheme` whose `sample(key, model)` returns such data makes studies and parametric bootstraps.

        class Counts(Model):
            rate: jax.Array = positive()
            data_type = Sample

            def log_likelihood(self, data):
                return data.failures * jnp.log(self.rate) - self.rate * (data.count * data.lower).sum()
    """

    data_type: eqx.AbstractClassVar[type[Observations]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "log_likelihood" in vars(cls):
            cls.log_likelihood = _with_empty_rows(cls.log_likelihood)  # type: ignore[method-assign]

    @abc.abstractmethod
    def log_likelihood(self, data: Any) -> jax.Array:
        """The scalar log-likelihood of one set of data, without batch axes.

        It may mask the rows of count 0. A derivative in such a count is still that row's term.
        """

    def start(self, data: Any) -> Self:
        """A model like this one whose parameters suit the data. It must be traceable, and follow the data's units.

        A fit begins from the likelier of this and the model that it was given.
        """
        return self

    def check(self, data: Any) -> None:
        """Raise a ValueError if concrete data cannot identify the parameters. `fit` asks, unless some are held."""

    def _check_possible(self, data: Any) -> None:
        """Raise a ValueError if no parameter values could give these concrete data. `fit` always asks."""

    def _caveat(self, data: Any) -> str | None:
        """Why these estimates from concrete data need care, if they do. `fit` gives it as a warning."""
        return None

    def _faults(self, data: Any) -> dict[Status, tuple[jax.Array, bool]]:
        """Whether the data have each fault, and whether that proves that there is no estimate. The last prevails."""
        return {}

    def _holds_for_a_law(self, test: LawTest, data: Any) -> jax.Array | bool:
        """Whether `test` holds for any law of life that the model gives, with the rows that follow that law."""
        return False


def _with_empty_rows(formula: Callable[[Any, Any], jax.Array]) -> Any:
    def terms(model: Model, data: Observations) -> jax.Array:
        """A log-likelihood is linear in the counts, so its slopes in them are the terms."""
        filled = jnp.where(data.count == 0, 1.0, data.count)
        return jax.grad(lambda count: formula(model, with_counts_held(data.with_count(count))))(filled)

    @functools.wraps(formula)
    def log_likelihood(self: Model, data: Any) -> jax.Array:
        count = data.count if isinstance(data, Observations) else None
        if count is None or not is_traced(count) or not any(leaf is count for leaf in jax.tree.leaves(data)):
            return formula(self, data)
        # The derivative at 0 must come from one place, so the formula gives none, in whatever way it reads the counts.
        held = data.with_count(held_at_zero(count))
        return plus_empty_rows(formula(self, held), terms, count, self, data)

    log_likelihood.formula = formula  # type: ignore[attr-defined]
    return log_likelihood


def with_padding_masked(model: Model) -> Callable[[Any], jax.Array]:
    """`model.log_likelihood` as its class wrote it, for a search, which takes no derivative in the counts."""
    method = type(model).log_likelihood
    return functools.partial(getattr(method, "formula", method), model)


def holds_for_a_law(test: LawTest, model: Any, data: Any) -> jax.Array | bool:
    """`test` of a law and its sample, or of those within a `Model` and its data."""
    return model._holds_for_a_law(test, data) if isinstance(model, Model) else test(model, data)


def is_kind(node: Any, kind: type) -> bool:
    """Whether a node is an instance or a subclass."""
    return isinstance(node, kind) or (isinstance(node, type) and issubclass(node, kind))


def is_law(node: Any) -> bool:
    """Whether a node is a law or a family."""
    return is_kind(node, Distribution)


def is_model(node: Any) -> bool:
    """Whether a node is a law or a `Model`, or a class of either: something that goes with one set of data."""
    return is_kind(node, Parametrised)
