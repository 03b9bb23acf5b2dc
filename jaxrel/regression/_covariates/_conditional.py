"""The contract of a model that gives a law for each setting of the covariates, and the scheme that simulates one."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample, Scheme
from jaxrel.data.internal import slopes
from jaxrel.distributions import Distribution
from jaxrel.inference import Model, Status, log_likelihood
from jaxrel.inference.internal import faults_of_sample, placeholder
from jaxrel.numerics.internal import Simplex, as_float, is_traced, parameters_of, sandwich
from jaxrel.regression._covariates._sample import CovariateSample, numeric_columns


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


class CovariateScheme(Scheme):
    """A test that runs an ordinary scheme once at each row of settings.

    Args:
        scheme: The scheme for every row, or a list with one for each row.
        covariates: The settings, as a dict of columns or a frame.
    """

    scheme: Scheme | tuple[Scheme, ...]
    covariates: dict[str, jax.Array]

    def __init__(self, scheme: Scheme | Sequence[Scheme], covariates: Any) -> None:
        columns = numeric_columns(covariates)
        shapes = {name: column.shape for name, column in columns.items()}
        if len(set(shapes.values())) != 1 or len(shape := min(shapes.values())) != 1 or shape == (0,):
            raise ValueError(
                f"a CovariateScheme needs one or more columns of settings, all of one length, not shapes {shapes}"
            )
        for name, column in columns.items():
            if not is_traced(column) and not np.isfinite(column).all():
                raise ValueError(f"row {np.argmin(np.isfinite(column))}: the covariate {name} is not a finite number")
        self.scheme = tuple(scheme) if isinstance(scheme, Sequence) else scheme
        schemes = self.scheme if isinstance(self.scheme, tuple) else (self.scheme,) * shape[0]
        if len(schemes) != shape[0] or not all(isinstance(one, Scheme) for one in schemes):
            raise ValueError(f"a CovariateScheme of {shape[0]} settings needs one Scheme, or a list of {shape[0]}")
        self.covariates = {name: as_float(column) for name, column in columns.items()}

    def _setting(self, row: int) -> dict[str, jax.Array]:
        return {name: column[row] for name, column in self.covariates.items()}

    def sample(self, key: jax.Array, law: ConditionalModel) -> CovariateSample:  # type: ignore[override]
        model, scheme = _conditional(law), self.scheme
        keys = jax.random.split(key, len(next(iter(self.covariates.values()))))
        if isinstance(scheme, tuple):
            runs = Sample.stack([one.sample(keys[row], model.at(self._setting(row))) for row, one in enumerate(scheme)])
        else:
            runs = jax.vmap(lambda key, setting: scheme.sample(key, model.at(setting)))(keys, self.covariates)
        columns = {name: jnp.repeat(column, runs.rows) for name, column in self.covariates.items()}
        return CovariateSample(jax.tree.map(jnp.ravel, runs), columns)

    def expected_information(self, law: ConditionalModel) -> jax.Array:  # type: ignore[override]
        """The sum over settings of J' I J, for a run's information I and the Jacobian J of the law's parameters."""
        model, scheme = _conditional(law), self.scheme

        def of_run(scheme: Scheme, setting: dict[str, jax.Array]) -> jax.Array:
            jacobian = slopes(lambda model: _as_vector(model.at(setting)), model)
            return sandwich(jacobian.T, scheme.expected_information(model.at(setting)))

        if isinstance(scheme, tuple):
            return jnp.stack([of_run(one, self._setting(row)) for row, one in enumerate(scheme)]).sum(axis=0)
        return jax.vmap(lambda setting: of_run(scheme, setting))(self.covariates).sum(axis=0)


def _conditional(model: Any) -> ConditionalModel:
    if not isinstance(model, ConditionalModel):
        raise TypeError(f"a CovariateScheme tests a model with covariates, such as a Regression, not {model!r}")
    return model


def _as_vector(model: Any) -> jax.Array:
    """The parameters in the order of an information matrix, which leaves out the last of shares that sum to 1."""
    parts = (one.value[..., :-1] if isinstance(one.constraint, Simplex) else one.value for one in parameters_of(model))
    return jnp.concatenate([jnp.ravel(part) for part in parts])
