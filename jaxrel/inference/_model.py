"""Models that are more than one law."""

import abc
from typing import Any, Self

import equinox as eqx
import jax

from jaxrel.data import Observations
from jaxrel.distributions import Distribution
from jaxrel.distributions._base import Parametrised
from jaxrel.inference._status import Status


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

    @abc.abstractmethod
    def log_likelihood(self, data: Any) -> jax.Array:
        """The scalar log-likelihood of one set of data, without batch axes."""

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


def is_kind(node: Any, kind: type) -> bool:
    """Whether a node is an instance or a subclass."""
    return isinstance(node, kind) or (isinstance(node, type) and issubclass(node, kind))


def is_law(node: Any) -> bool:
    """Whether a node is a law or a family."""
    return is_kind(node, Distribution)


def is_model(node: Any) -> bool:
    """Whether a node is a law or a `Model`, or a class of either: something that goes with one set of data."""
    return is_kind(node, Parametrised)
