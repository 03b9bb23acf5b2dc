"""Any kind of fit, as the laws of life that a plot draws and the units that go with each."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.distributions import Distribution
from jaxrel.inference import EMResult, EstimatorResult, FitResult
from jaxrel.inference.internal import data_of
from jaxrel.numerics.internal import suggest
from jaxrel.plots._style import COLOURS, DASHES
from jaxrel.plots._text import literal
from jaxrel.regression import ConditionalModel, CovariateSample, LifeStress, StepStressSample
from jaxrel.regression.internal import LinearModel

Fit = FitResult | EstimatorResult | EMResult
Lives = Sample | CovariateSample | StepStressSample
Setting = dict[str, float]

_MARKERS = "os^Dv<"  # one for each setting: with more, the units are converted to a single one


class Group(NamedTuple):
    """Units under one condition, and the law that the fit gives them. Either may be absent."""

    sample: Sample | None
    law_of: Callable[[Any], Distribution] | None  # from the fitted model
    name: str | None = None  # None where the group is alone in the plot
    banded: bool = True
    line: str = COLOURS[0]
    points: str = COLOURS[1]
    dashes: str = DASHES[0]
    marker: str = _MARKERS[0]


class Drawing(NamedTuple):
    result: FitResult | EstimatorResult | None
    groups: list[Group]
    axis: str = "Time"

    def law(self, group: Group) -> Any:
        """The fitted law of a group, or None without a fit."""
        return None if self.result is None or group.law_of is None else group.law_of(self.result.model)

    @property
    def samples(self) -> list[Sample]:
        return [group.sample for group in self.groups if group.sample is not None]


def one_fit(result: Fit) -> FitResult | EstimatorResult:
    """The fit within a result, which must be a single one with an estimate."""
    fit = result.fit if isinstance(result, EMResult) else result
    if not isinstance(fit, FitResult | EstimatorResult):
        raise ValueError(f"expected the result of fit or of another estimator, not a {type(fit).__name__}")
    if fit.status.ndim:
        raise ValueError("expected the result of one fit, not of a batch: take one, as results[i]")
    if not fit.converged:
        raise ValueError(f"there is no fitted law to draw: {fit.message}")
    return fit


def drawing_of(data: Lives, result: Fit | None, at: Mapping[str, float] | None, *, with_use: bool = False) -> Drawing:
    """What a plot of lifetimes shows. `with_use` adds the law at the use stress to those at the tested ones."""
    sample = data.sample if isinstance(data, CovariateSample | StepStressSample) else data
    check_sample(sample)
    fit = None if result is None else one_fit(result)
    if fit is None or isinstance(fit.model, Distribution):
        if at is not None:
            raise ValueError("at= is a setting of the covariates, so it needs the fit of a regression")
        return Drawing(fit, [Group(sample, None if fit is None else lambda law: law)])
    if not isinstance(model := fit.model, ConditionalModel):
        raise ValueError(
            f"expected a fit of one law or of a regression, not of a {type(model).__name__}, which gives no one law "
            "for these units"
        )
    data = _with_conditions(data, fit)
    use = {name: float(value) for name, value in model.use.items()} if isinstance(model, LifeStress) else {}
    names, used = covariate_names(model, data), np.asarray(sample.count) != 0
    if at is None and isinstance(data, CovariateSample):
        table = np.column_stack([data.covariates[name] for name in names])
        if len(settings := np.unique(table[used], axis=0)) <= len(_MARKERS):
            rows = (np.flatnonzero(used & (table == setting).all(axis=1)) for setting in settings)
            groups = [
                _group(index, sample[own], dict(zip(names, settings[index], strict=True)))
                for index, own in enumerate(rows)
            ]
            if with_use and len(use) == len(names):
                groups.append(Group(None, _law_at(use), literal(f"use: {in_words(use)}"), line=COLOURS[-1]))
            return Drawing(fit, groups)
    for name in set(at or ()) - set(names):
        raise ValueError(f"the model has no covariate {name!r}: {suggest(name, names)}")
    setting = typical_setting(data, names) | use | {name: float(value) for name, value in (at or {}).items()}
    group = Group(equivalent_sample(model, data, setting), _law_at(setting))
    return Drawing(fit, [group], literal(f"Equivalent time at {in_words(setting)}", 60))


def _group(index: int, sample: Sample, setting: Setting) -> Group:
    colour, dashes = COLOURS[index], DASHES[index % len(DASHES)]
    return Group(sample, _law_at(setting), literal(in_words(setting)), False, colour, colour, dashes, _MARKERS[index])


def _law_at(setting: Setting) -> Callable[[Any], Distribution]:
    return lambda model: model.at(setting)


def in_words(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {float(value):g}" for name, value in setting.items())


def _with_conditions(data: Lives, fit: Any) -> Any:
    """The data with their covariates. Lifetimes alone have those of the fit, if they are its own."""
    own, kind = data_of(fit), fit.model.data_type
    if isinstance(data, Sample) and own is not None and eqx.tree_equal(data, own.sample):
        return own
    if not isinstance(data, kind):
        raise ValueError(f"a fit of {type(fit.model).__name__} is drawn with its conditions: pass the {kind.__name__}")
    return data


def covariate_names(model: ConditionalModel, data: Any) -> list[str]:
    """The covariates that the model uses, as far as that is known."""
    given = list(data.levels if isinstance(data, StepStressSample) else data.covariates)
    names = model.covariate_names if isinstance(model, LinearModel) else given
    names = list(model.relations if isinstance(model, LifeStress) else names)
    for name in set(names) - set(given):
        raise ValueError(f"the data have no covariate {name!r}: {suggest(name, given)}")
    return names


def typical_setting(data: Any, names: list[str]) -> Setting:
    """The median of each covariate over the units, or of each stress at the start of the test."""
    count = np.asarray(data.count)
    setting = {}
    for name in names:
        column = np.asarray(data.levels[name][:, 0] if isinstance(data, StepStressSample) else data.covariates[name])
        order = np.argsort(column)
        setting[name] = float(column[order][np.searchsorted(np.cumsum(count[order]), count.sum() / 2)])
    return setting


def equivalent_sample(model: ConditionalModel, data: Any, setting: Mapping[str, Any]) -> Sample:
    """The ages at which units at `setting` would have had the same reliability. A setting may differ by row."""
    sample, used = data.sample, np.asarray(data.count) != 0
    ages = np.stack([sample.lower, sample.upper, sample.entry, sample.cutoff], axis=-1)
    columns = {name: np.broadcast_to(value, used.shape) for name, value in setting.items()}
    lower, upper, entry, cutoff = np.where(np.isfinite(ages), _converted(model, data, ages, columns), ages).T
    # With a cure fraction some reliabilities are never reached, and such a unit outlives all the others.
    last = np.max([lower, upper], where=np.isfinite([lower, upper]) & used, initial=-np.inf)
    lower, entry = np.minimum(lower, last), np.minimum(entry, last)
    optional = {"count": sample.count, "entry": jnp.asarray(entry), "cutoff": jnp.asarray(cutoff)}
    return dataclasses.replace(sample, lower=jnp.asarray(lower), upper=jnp.asarray(upper), _optional=optional)


@jax.jit
def _converted(model: ConditionalModel, data: Any, ages: jax.Array, setting: dict[str, jax.Array]) -> jax.Array:
    if isinstance(model, LifeStress):
        aged = model._at_use(model._histories(data))[0]
        at_use = jnp.stack([aged.lower, aged.upper, aged.entry, aged.cutoff], axis=-1)
        return at_use / jnp.exp(model._log_factor(setting))[:, None]

    def of_row(own: dict[str, jax.Array], other: dict[str, jax.Array], ages: jax.Array) -> jax.Array:
        return model.at(other).inverse_cumhazard(model.at(own).cumhazard(ages))

    return jax.vmap(of_row)(data._settled(), setting, ages)
