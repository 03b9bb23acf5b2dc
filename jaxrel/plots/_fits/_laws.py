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
from jaxrel.inference import (
    CauseFits,
    EMResult,
    EstimatorResult,
    FitResult,
    FitWarning,
    GroupFits,
    TurnbullCurve,
    turnbull,
)
from jaxrel.inference.internal import data_of, estimator_name, law_in_words, shown, used_rows
from jaxrel.numerics.internal import PyTree, lazy_filter_jit, lazy_jit, suggest
from jaxrel.plots._style import COLOURS, DASHES
from jaxrel.plots._text import literal
from jaxrel.regression import ConditionalModel, CovariateSample, CumulativeExposure, StepStressSample
from jaxrel.regression.internal import Conditions

Fit = FitResult | EstimatorResult | EMResult
Lives = Sample | CovariateSample | StepStressSample
Setting = dict[str, float]

_MARKERS = "os^Dv<"  # one for each setting: with more, the units are converted to a single one
_MOST_BANDED = 3
_PROFILED = 24  # times at which a band is found by the profile likelihood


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
    fit: FitResult | Distribution | None = None  # its own, in place of that of the drawing
    label: str = ""  # the name as the user wrote it


class Drawing(NamedTuple):
    result: FitResult | EstimatorResult | None
    groups: list[Group]
    axis: str = "Time"

    def law(self, group: Group) -> Any:
        """The fitted law of a group, or None without a fit."""
        fit = self.result if group.fit is None else group.fit
        if fit is None or group.law_of is None:
            return None
        return group.law_of(fit if isinstance(fit, Distribution) else fit.model)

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


def drawing_of(
    data: Lives, result: Fit | None, at: Mapping[str, float] | None, *, with_use: bool = False, by: str | None = None
) -> Drawing:
    """What a plot of lifetimes shows. `with_use` adds the law at the use stress to those at the tested ones."""
    sample = data.sample if isinstance(data, CovariateSample | StepStressSample) else data
    check_sample(sample)
    fit = None if result is None else one_fit(result)
    if fit is None or isinstance(fit.model, Distribution):
        if at is not None or by is not None:
            given = "by= is one" if at is None else "at= is a setting"
            raise ValueError(f"{given} of the covariates, so it needs the fit of a regression")
        return Drawing(fit, [Group(sample, None if fit is None else itself)])
    if not isinstance(model := fit.model, ConditionalModel):
        raise ValueError(
            f"expected a fit of one law or of a regression, not of a {type(model).__name__}, which gives no one law "
            "for these units"
        )
    conditions = Conditions(model, _with_conditions(data, fit))
    names, use = conditions.relations, conditions.use
    if (
        at is None
        and by is None
        and (groups := [_group(index, *one) for index, one in enumerate(conditions.groups(len(_MARKERS)))])
    ):
        if with_use and len(use) == len(names):
            groups.append(Group(None, _law_at(use), literal(f"use: {in_words(use)}"), line=COLOURS[-1]))
        return Drawing(fit, groups)
    for name in {*(at or ()), *[by] * (by is not None)} - set(names):
        raise ValueError(f"the model has no covariate {name!r}: {suggest(name, names)}")
    setting = conditions.typical() | use | {name: float(value) for name, value in (at or {}).items()}
    if by is not None:
        return _by_level(fit, conditions, setting, by)
    group = Group(conditions.equivalent_sample(setting), _law_at(setting))
    return Drawing(fit, [group], literal(f"Equivalent time at {in_words(setting)}", 60))


def _by_level(fit: FitResult | EstimatorResult, conditions: Conditions, setting: Setting, by: str) -> Drawing:
    """The units at each level of one covariate, with their ages converted to one setting of the others."""
    level = conditions.final(by)
    if conditions.stepped or len(levels := np.unique(conditions.tested()[by])) > len(_MARKERS):
        raise ValueError(f"by= needs a covariate that stays the same in each life, with at most {len(_MARKERS)} levels")
    sample, others = conditions.equivalent_sample({**setting, by: level}), {k: v for k, v in setting.items() if k != by}
    groups = [
        _group(index, {by: one}, sample[np.flatnonzero(level == one)])._replace(law_of=_law_at(setting | {by: one}))
        for index, one in enumerate(levels.tolist())
    ]
    if by in conditions.use:
        groups.append(Group(None, _law_at(setting), literal(f"use: {in_words({by: setting[by]})}"), line=COLOURS[-1]))
    return Drawing(fit, groups, literal(f"Equivalent time at {in_words(others)}", 60) if others else "Time")


def itself(law: Distribution) -> Distribution:
    return law


def drawing_of_groups(fits: GroupFits) -> Drawing:
    """Each group or cause under its best family. Of more than six, those with the most failures."""
    samples = fits.samples if isinstance(fits, CauseFits) else {label: data_of(fits[label]) for label in fits}
    labels = [label for label in fits if fits.best[label] is not None]
    if not labels or not all(isinstance(sample, Sample) for sample in samples.values()):
        raise ValueError("there is no fitted law to draw: no group has an estimate of one")
    if len(labels) > len(_MARKERS):
        failures = {label: np.asarray(samples[label].count) @ np.isfinite(samples[label].upper) for label in labels}
        labels = sorted(labels, key=lambda label: -failures[label])[: len(_MARKERS)]
    apart = not isinstance(fits, CauseFits) or fits.exact
    if not (apart or fits.laws):  # type: ignore[attr-defined]
        raise ValueError("there is no fitted law to draw: the causes have no joint fit")
    groups = [
        _group(index, {}, samples[label])._replace(
            law_of=itself,
            name=literal(shown(label), 28),
            label=shown(label),
            banded=len(labels) <= _MOST_BANDED,
            **({"fit": fits[label]} if apart else {"fit": fits.laws[label], "sample": None}),  # type: ignore[attr-defined]
        )
        for index, label in enumerate(labels)
    ]
    return Drawing(None, groups)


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
    drawn: Callable[[np.ndarray], np.ndarray],
    method: str = "delta",
) -> np.ndarray:
    """Draw `drawn` of a positive measure of a group's law, with bounds if the fit has an information matrix."""
    result, law, law_of = drawing.result if group.fit is None else group.fit, drawing.law(group), group.law_of
    if isinstance(result, FitResult) and group.banded and law_of is not None:
        band = positive_band(result, lambda model: getattr(law_of(model), measure)(times), level)
        if method == "profile":
            band[1:] = _profile_band(result, lambda model, t: getattr(law_of(model), measure)(t), times, band[0], level)
        value, lower, upper = map(drawn, band)
    else:
        value = drawn(np.asarray(_measure(law, measure, times)))
        lower = upper = np.full_like(value, np.nan)
    name = f"{family_name(law)} fit"
    if isinstance(result, EstimatorResult):
        name = f"{family_name(law)} by {estimator_name(result).removeprefix('fit_').replace('_', ' ')}"
    elif isinstance(result, Distribution):
        name = family_name(law)
    ax.plot(times, value, color=group.line, linestyle=group.dashes, label=group.name or name)
    if np.isfinite(lower).any():
        label = f"{100 * level:g}% {'likelihood-ratio ' * (method == 'profile')}bounds"
        label, alpha = (label, 0.18) if group.fit is None else (group.name or label, 0.1)
        ax.fill_between(times, lower, upper, color=group.line, alpha=alpha, linewidth=0, label=label)
    return value


def _profile_band(
    result: FitResult, fn: Callable[[PyTree, np.ndarray], jax.Array], times: np.ndarray, value: np.ndarray, level: float
) -> list[np.ndarray]:
    """Likelihood-ratio bounds on a positive function of time, found at some times and interpolated between them."""
    steps, known = np.arange(len(times)), np.flatnonzero((value > 0) & (value < np.inf))
    rise = np.append(0.0, np.cumsum(np.abs(np.diff(np.log(value[known])))))
    way = np.linspace(0, 1, len(known)) + rise / (rise[-1] or 1.0)  # so they lie closer where it is steep
    places = known[np.searchsorted(way, np.linspace(0, way[-1], _PROFILED)).clip(0, len(known) - 1)]
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # a bound that is not found leaves a gap
        found = result.estimate(
            lambda model: fn(model, times[places]), level=level, method="profile", bounds=(0, np.inf)
        )
    with np.errstate(all="ignore"):
        logs = (np.log(np.maximum(np.asarray(end, float), 1e-30)) for end in (found.lower, found.upper))
        return [np.exp(np.interp(steps, places, log, left=np.nan, right=np.nan)) for log in logs]


@lazy_filter_jit
def _measure(law: Distribution, measure: str, times: np.ndarray) -> jax.Array:
    return getattr(law, measure)(times)


def unscaled(law: Distribution) -> Distribution:
    """The law whose times a regression has only multiplied, which has the same name and the same paper."""
    scaled = isinstance(law, Stretched) or (isinstance(law, CumulativeExposure) and not law.changes.size)
    return unscaled(law.law) if scaled else law  # type: ignore[attr-defined]


def family_name(law: Distribution) -> str:
    return law_in_words(unscaled(law))


def legend(ax: Axes, drawing: Drawing, place: Any) -> None:
    """One entry for each label. Several settings have theirs beside the axes, since their lines fill them."""
    entries: dict[str, tuple[Artist, ...]] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        entries[label] = (*entries.get(label, ()), handle)
    if drawing.groups[0].name is not None:
        families = {
            family_name(drawing.law(group)) for group in drawing.groups if group.label or drawing.result is not None
        }
        title = f"{families.pop()} fit" if len(families) == 1 else None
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
