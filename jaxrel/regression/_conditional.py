"""The contract of a model that gives a law for each setting of the covariates."""

import abc
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxrel.distributions import Distribution
from jaxrel.inference import Model, Status, log_likelihood
from jaxrel.inference.internal import faults_of_sample, placeholder
from jaxrel.regression._covariates._sample import CovariateSample


class ConditionalModel(Model):
    """A law of life for each setting of some covariates, fitted to a `CovariateSample`.

    The log-likelihood is the sum over rows of `log_likelihood(model.at(covariates of the row), row)`, so it covers
    every kind of censoring and truncation, counts and causes. A subclass declares its parameters as fields, and defines
    `at` and usually an `initial_guess` that follows the data.
    """

    data_type = CovariateSample

    @abc.abstractmethod
    def at(self, covariates: Mapping[str, Any] | None = None, /, **named: Any) -> Distribution:
        """The law at one setting, given as keywords or as one dict. For many settings use `jax.vmap`."""

    def log_likelihood(self, data: CovariateSample) -> jax.Array:
        rows = jax.tree.map(lambda column: column[:, None], data.sample)
        return jax.vmap(lambda setting, row: log_likelihood(self.at(setting), row))(data._settled(), rows).sum()

    def data_faults(self, data: CovariateSample) -> dict[Status, tuple[jax.Array, bool]]:
        settings = data._settled()
        law = self.at({name: column[0] for name, column in settings.items()})
        # What holds for one law of the family only suggests the cause here, since the model may not reach every law.
        faults = {status: (found, False) for status, (found, _) in faults_of_sample(law, data.sample).items()}
        invalid, _ = faults.pop(Status.INVALID_DATA)
        for column in settings.values():
            invalid |= ~jnp.isfinite(column).all()
        return faults | {Status.INVALID_DATA: (invalid, True)}


def law_of(family: Any) -> Distribution:
    """A law as it is, or some member of a family."""
    if isinstance(family, type) and issubclass(family, Distribution):
        return placeholder(family)
    if not isinstance(family, Distribution):
        raise TypeError(f"expected a family or a law, such as Weibull or Weibull(1.5, 100.0), not {family!r}")
    return family
