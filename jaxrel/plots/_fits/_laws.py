"""What plots of lifetimes share: any fit as laws and the units that go with each, and how these are drawn."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Stretched
from jaxrel.inference import EMResult, EstimatorResult, FitResult, FitWarning, TurnbullCurve, turnbull
from jaxrel.inference.internal import data_of, estimator_name, used_rows
from jaxrel.numerics.internal import PyTree, lazy_filter_jit, lazy_jit, suggest
from jaxrel.plots._style import COLOURS, DASHES
from jaxrel.plots._text import literal
from jaxrel.regression import ConditionalModel, CovariateSample, CumulativeExposure, StepStressSample
from jaxrel.regression.internal import Conditions

Fit = FitResult | EstimatorResult | EMResult
Lives = Sample | CovariateSample | StepStressSample
Setting = dict[str, float]

_MARKERS = "os^Dv<"  # one for each setting: with more, the units are converted to a single one


class Group(NamedTuple):
    """Units under one condition, and the law that the fit gives them. Either may be absent."""

    sample: Sample | None
    law_of: Callable[[PyTree], Distribution] | None  # from the fitted model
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
    conditions = Conditions(model, _with_conditions(data, fit))
    names, use = conditions.relations, conditions.use
    if at is None and (groups := [_group(index, *one) for index, one in enumerate(conditions.groups(len(_MARKERS)))]):
        if with_use and len(use) == len(names):
            groups.append(Group(None, _law_at(use), literal(f"use: {in_words(use)}"), line=COLOURS[-1]))
        return Drawing(fit, groups)
    for name in set(at or ()) - set(names):
        raise ValueError(f"the model has no covariate {name!r}: {suggest(name, names)}")
    setting = conditions.typical() | use | {name: float(value) for name, value in (at or {}).items()}
    group = Group(conditions.equivalent_sample(setting), _law_at(setting))
    return Drawing(fit, [group], literal(f"Equivalent time at {in_words(setting)}", 60))


def _group(index: int, setting: Setting, sample: Sample) -> Group:
    colour, dashes = COLOURS[index], DASHES[index % len(DASHES)]
    return Group(sample, _law_at(setting), literal(in_words(setting)), False, colour, colour, dashes, _MARKERS[index])


def _law_at(setting: Setting) -> Callable[[ConditionalModel], Distribution]:
    return lambda model: model.at(setting)


def in_words(setting: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {float(value):g}" for name, value in setting.items())


def _with_conditions(data: Lives, fit: FitResult | EstimatorResult) -> CovariateSample | StepStressSample:
    """The data with their covariates. Lifetimes alone have those of the fit, if they are its own."""
    own, kind = data_of(fit) if isinstance(fit, FitResult) else None, fit.model.data_type
    if isinstance(data, Sample) and own is not None and eqx.tree_equal(data, own.sample):
        return own
    if not isinstance(data, kind):
        raise ValueError(f"a fit of {type(fit.model).__name__} is drawn with its conditions: pass the {kind.__name__}")
    return data


def span(samples: list[Sample], *, logarithmic: bool, also: ArrayLike = ()) -> np.ndarray:
    """Times that cover the observations and `also` these, with a margin."""
    ends = np.concatenate([*(end for sample in samples for end in used_rows(sample, "a plot")[:2]), np.ravel(also)])
    ends = ends[np.isfinite(ends)]
    if logarithmic:
        ends = np.log(ends[ends > 0])
    margin = 0.06 * np.ptp(ends) or 0.5
    grid = np.linspace(ends.min() - margin, ends.max() + margin, 200)
    return np.exp(grid) if logarithmic else grid


def positive_band(result: FitResult, fn: Callable[[PyTree], jax.Array], level: float) -> list[np.ndarray]:
    """A positive function of the fitted model, and its delta-method bounds formed on its logarithm."""

    def logarithm(model: PyTree) -> jax.Array:
        return jnp.log(fn(model))

    band = lazy_jit(lambda fitted: fitted.estimate(logarithm, level=level, bounds=(-np.inf, np.inf)))(result)
    with np.errstate(over="ignore"):
        return [np.exp(np.asarray(y)) for y in (band.value, band.lower, band.upper)]


def draw_fit(
    ax: Axes,
    drawing: Drawing,
    group: Group,
    times: np.ndarray,
    measure: str,
    level: float,
    shown: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Draw `shown` of a positive measure of a group's law, with bounds if the fit has an information matrix."""
    result, law, law_of = drawing.result, drawing.law(group), group.law_of
    if isinstance(result, FitResult) and group.banded and law_of is not None:
        band = positive_band(result, lambda model: getattr(law_of(model), measure)(times), level)
        value, lower, upper = map(shown, band)
    else:
        value = shown(np.asarray(_measure(law, measure, times)))
        lower = upper = np.full_like(value, np.nan)
    name = f"{family_name(law)} fit"
    if isinstance(result, EstimatorResult):
        name = f"{family_name(law)} by {estimator_name(result)}"
    ax.plot(times, value, color=group.line, linestyle=group.dashes, label=group.name or name)
    if np.isfinite(lower).any():
        label = f"{100 * level:g}% bounds"
        ax.fill_between(times, lower, upper, color=group.line, alpha=0.18, linewidth=0, label=label)
    return value


@lazy_filter_jit
def _measure(law: Distribution, measure: str, times: np.ndarray) -> jax.Array:
    return getattr(law, measure)(times)


def unscaled(law: Distribution) -> Distribution:
    """The law whose times a regression has only multiplied, which has the same name and the same paper."""
    scaled = isinstance(law, Stretched) or (isinstance(law, CumulativeExposure) and not law.changes.size)
    return unscaled(law.law) if scaled else law  # type: ignore[attr-defined]


def family_name(law: Distribution) -> str:
    return type(unscaled(law)).__name__


def legend(ax: Axes, drawing: Drawing, place: Any) -> None:
    """One entry for each label. Several settings have theirs beside the axes, since their lines fill them."""
    entries: dict[str, tuple[Artist, ...]] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        entries[label] = (*entries.get(label, ()), handle)
    if drawing.groups[0].name is not None:
        title = f"{family_name(drawing.law(drawing.groups[0]))} fit"
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        ax.legend(entries.values(), entries.keys(), frameon=False, title=title, **beside)
    elif entries:
        ax.legend(frameon=False, loc=place)


def observed_range(sample: Sample, law: Distribution | None) -> tuple[float, float]:
    """The law's survival at the first entry and the last cutoff, between which a truncated sample's estimate runs."""
    *_, entry, cutoff = used_rows(sample, "a plot")
    if law is None or (entry.min() == -np.inf and cutoff.max() == np.inf):
        return 1.0, 0.0
    top, bottom = lazy_jit(type(law).sf)(law, np.array([entry.min(), cutoff.max()])).tolist()
    return top, bottom


def turnbull_or_note(sample: Sample, ax: Axes) -> TurnbullCurve | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        curve = turnbull(sample)
    if curve.converged:
        return curve
    ax.text(0.98, 0.03, "No points: the data have no Turnbull estimate", ha="right", transform=ax.transAxes)
    return None
