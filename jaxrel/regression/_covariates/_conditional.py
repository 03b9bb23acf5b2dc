"""The contract of a model that gives a law for each setting of the covariates, and the scheme that simulates one."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample, Scheme
from jaxrel.data.internal import Column, slopes
from jaxrel.distributions import Distribution
from jaxrel.inference import Model, Status
from jaxrel.inference.internal import LawTest, excess_failures, faults_of_sample, placeholder
from jaxrel.numerics.internal import Numbers, Simplex, as_float, is_traced, parameters_of, sandwich
from jaxrel.regression._covariates._sample import CovariateSample, Frame, Setting, numeric_columns

Law = Distribution | type[Distribution]
Result = TypeVar("Result")


class ConditionalModel(Model):
    """A law of life for each setting of some covariates, fitted to a `CovariateSample`.

    The log-likelihood is the sum over rows of `log_likelihood(model.at(covariates of the row), row)`, so it covers
    every kind of censoring and truncation, counts and causes. A subclass declares its parameters as fields, and defines
    `at` and usually an `initial_guess` that follows the data. Fits, plots, `CovariateScheme`, `RandomIntercepts` and
    `plan_constant_stress` then take it as they take a built-in model.
    """

    data_type = CovariateSample

    @abc.abstractmethod
    def at(self, covariates: Setting | None = None, /, **named: Numbers) -> Distribution:
        """The law at one setting, given as keywords or as one dict. For many settings use `jax.vmap`."""

    def row_log_likelihood(self, data: CovariateSample) -> jax.Array:
        return by_row(lambda setting, row: self.at(setting).row_log_likelihood(row), data).ravel()

    def martingale_residuals(self, data: CovariateSample) -> jax.Array:
        return by_row(lambda setting, row: excess_failures(self.at(setting), row), data).ravel()

    def holds_for_a_law(self, test: LawTest, data: CovariateSample) -> jax.Array | bool:
        def of_row(setting: Setting, row: Sample) -> jax.Array | bool | None:
            holds = test(self.at(setting), row)
            return None if holds is False else holds  # known without the data, so nothing need be compiled

        each = by_row(of_row, data)
        return False if each is None else jnp.any(each)

    def _covariates_among(self, columns: Sequence[str]) -> Sequence[str]:
        """The covariates that the model needs. By default they are the columns that a trace of `at` is seen to use."""
        values = [as_float(1.0)] * len(columns)
        trace = jax.make_jaxpr(lambda values: self.at(dict(zip(columns, values, strict=True))).logsf(1.0))(values).jaxpr
        used = {id(operand) for equation in trace.eqns for operand in equation.invars}
        return [name for name, value in zip(columns, trace.invars, strict=True) if id(value) in used] or columns

    def data_faults(self, data: CovariateSample) -> dict[Status, tuple[jax.Array, bool]]:
        settings = data._filled_covariates()
        law = self.at({name: column[0] for name, column in settings.items()})
        # What holds for one law of the family only suggests the cause here, since the model may not reach every law.
        faults = {status: (found, False) for status, (found, _) in faults_of_sample(law, data.sample).items()}
        invalid, _ = faults.pop(Status.INVALID_DATA)
        for column in settings.values():
            invalid |= ~jnp.isfinite(column).all()
        return faults | {Status.INVALID_DATA: (invalid, True)}


def by_row(fn: Callable[[Setting, Sample], Result], data: CovariateSample) -> Result:
    """`fn` of each row's setting and of that row as a sample of its own."""
    return jax.vmap(fn)(data._filled_covariates(), jax.tree.map(lambda column: column[:, None], data.sample))


def law_of(family: Law) -> Distribution:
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

    def __init__(self, scheme: Scheme | Sequence[Scheme], covariates: Mapping[str, Column] | Frame) -> None:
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

    def sample(self, key: jax.Array, law: ConditionalModel) -> CovariateSample:
        model, scheme = _conditional(law), self.scheme
        keys = jax.random.split(key, len(next(iter(self.covariates.values()))))
        if isinstance(scheme, tuple):
            runs = Sample.stack([one.sample(keys[row], model.at(self._setting(row))) for row, one in enumerate(scheme)])
        else:
            runs = jax.vmap(lambda key, setting: scheme.sample(key, model.at(setting)))(keys, self.covariates)
        columns = {name: jnp.repeat(column, runs.rows) for name, column in self.covariates.items()}
        return CovariateSample(jax.tree.map(jnp.ravel, runs), columns)

    def expected_information(self, law: ConditionalModel) -> jax.Array:
        """The sum over settings of J' I J, for a run's information I and the Jacobian J of the law's parameters."""
        model, scheme = _conditional(law), self.scheme

        def of_run(scheme: Scheme, setting: dict[str, jax.Array]) -> jax.Array:
            jacobian = slopes(lambda model: _as_vector(model.at(setting)), model)
            return sandwich(jacobian.T, scheme.expected_information(model.at(setting)))

        if isinstance(scheme, tuple):
            return jnp.stack([of_run(one, self._setting(row)) for row, one in enumerate(scheme)]).sum(axis=0)
        return jax.vmap(lambda setting: of_run(scheme, setting))(self.covariates).sum(axis=0)


def _conditional(model: object) -> ConditionalModel:
    if not isinstance(model, ConditionalModel):
        raise TypeError(f"a CovariateScheme tests a model with covariates, such as a Regression, not {model!r}")
    return model


def _as_vector(law: Distribution) -> jax.Array:
    """The parameters in the order of an information matrix, which leaves out the last of shares that sum to 1."""
    parts = (one.value[..., :-1] if isinstance(one.constraint, Simplex) else one.value for one in parameters_of(law))
    return jnp.concatenate([jnp.ravel(part) for part in parts])
