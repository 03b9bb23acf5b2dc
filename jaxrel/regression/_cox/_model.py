"""`Cox`: proportional hazards with a baseline of no family."""

from collections import OrderedDict
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Kernel
from jaxrel.distributions.internal import short_text
from jaxrel.inference import FitResult, Model, Status
from jaxrel.inference.internal import data_of, solution_of
from jaxrel.numerics.internal import (
    Numbers,
    check_level,
    is_traced,
    lazy_filter_jit,
    matvec,
    sandwich,
    suggest,
    without_slope_at_zero,
)
from jaxrel.regression._covariates._linear import Coefficients, Terms, coefficients_of
from jaxrel.regression._covariates._sample import CovariateSample, Setting, settings_of
from jaxrel.regression._cox._checks import check_rows, check_ties, counts_of, failures_of, fault_of, survey
from jaxrel.regression._cox._curves import CoxCurve, curve_of
from jaxrel.regression._cox._kernel import expansion, is_swept
from jaxrel.regression._cox._partial import Moments, terms
from jaxrel.regression._cox._risk_sets import RiskSets
from jaxrel.regression._cox._scores import Ties

_SWEPT_AT_ONCE = 512  # members of a batch
_SURVEYED_ROWS = 512


class Ordered(CovariateSample):
    """Data with their risk sets, and with the covariates of one model in that order, less their `centres`."""

    sets: RiskSets
    x: jax.Array
    centres: jax.Array
    made_for: tuple[tuple[str, ...], str | None] = eqx.field(static=True)  # the covariates, and the strata

    def plain(self) -> Any:
        return CovariateSample(self.sample, self.covariates)

    # Whatever changes the rows undoes the preparation.
    def with_count(self, count: jax.Array) -> Any:
        return self.plain().with_count(count)

    def resampled(self, key: jax.Array) -> Any:
        return self.plain().resampled(key)

    def in_standard_size(self) -> Any:
        return self.plain().in_standard_size()

    def __getitem__(self, index: object) -> Any:
        return self.plain()[index]


class Cox(Model):
    """Proportional hazards, h(t | x) = h0(t) exp(sum_j b_j x_j), fitted by the partial likelihood (Cox, 1972).

    Its data are a `CovariateSample` of exact and right-censored rows. A row is at risk on entry < t <= time, so a unit
    whose covariates change has a row for each stretch. Ages that differ only by rounding are tied. A count is a number
    of identical units, which Efron's rule sees as ties, and it reads a fraction through the gamma function. For
    sampling weights take Breslow's rule, whose estimate does not depend on their scale. The likelihood is not linear in
    the counts, and its derivative in a count of 0 is NaN.

    Args:
        covariates: Their names, or a dict of their coefficients. The parameters are named like `coefficients.age`.
        ties: The rule for tied failures: Efron's (1977), or Breslow's (1974), which many ties bias towards 0.
        strata: A numeric column of the data, each value of which has a baseline h0 of its own.

    Attributes:
        coefficients: b, by the name of the covariate.

    >>> from jaxrel import Sample, fit
    >>> data = CovariateSample.from_sample(Sample.from_times([1.0, 2.0, 3.0]), {"hot": [1, 0, 1]})
    >>> round(float(fit(Cox(["hot"]), data).model.hazard_ratios["hot"]), 6)
    0.707107
    """

    coefficients: Coefficients
    ties: Ties = eqx.field(static=True)
    strata: str | None = eqx.field(static=True)

    data_type = CovariateSample
    independent_rows: ClassVar[bool] = False

    def __init__(self, covariates: Terms, *, ties: Ties = "efron", strata: str | None = None) -> None:
        check_ties(ties)
        self.coefficients, self.ties, self.strata = coefficients_of(covariates), ties, strata
        if not isinstance(strata, str | None):
            raise TypeError(f"strata is the name of one column of the data, not {strata!r:.60}")
        if strata in self.coefficients:
            raise ValueError(
                f"{strata} cannot be a covariate and the strata too: the baselines would absorb its effect"
            )
        if not self.coefficients:
            raise ValueError("a Cox model needs a covariate: without any, use kaplan_meier or nelson_aalen")

    @property
    def hazard_ratios(self) -> dict[str, jax.Array]:
        """exp(b), by the name of the covariate. For intervals, use `result.estimate(lambda cox: cox.hazard_ratios)`."""
        return OrderedDict((name, jnp.exp(value)) for name, value in self.coefficients.items())

    def risk(self, covariates: Setting | None = None, /, **named: Numbers) -> jax.Array:
        """The score sum_j b_j x_j of a setting, or of each row of `data.covariates`."""
        settings = settings_of(self.coefficients, covariates, named)
        return sum(value * settings[name] for name, value in self.coefficients.items())  # type: ignore[return-value]

    def curve(self, data: CovariateSample, covariates: Setting | None = None, /, **named: Numbers) -> CoxCurve:
        """The survival curve at one setting of the covariates and the stratum, with the baseline of these data.

        The setting is given as keywords or as one dict. The curve has no intervals: `cox_curve` adds them.
        """
        return _predicted(self, data, settings_of(self._columns, covariates, named), None, 0.95)

    def baseline(self, data: CovariateSample, /, **stratum: Numbers) -> CoxCurve:
        """The `curve` where every covariate is 0, whose `cumhazard` is that of h0. With strata, name one."""
        return self.curve(data, dict.fromkeys(self.coefficients, 0.0), **stratum)

    def prepared(self, data: CovariateSample) -> Ordered:
        if isinstance(data, Ordered) and data.made_for == (tuple(self.coefficients), self.strata):
            return data
        return _ordered(self, self._checked(data))

    def row_log_likelihood(self, data: CovariateSample) -> jax.Array:
        sets, found = self._terms(data)
        return without_slope_at_zero(sets.unsorted(found), data.count)

    def log_likelihood(self, data: CovariateSample) -> jax.Array:
        sets, found = self._terms(data)
        return jnp.sum(sets.count * found) * jnp.where(sets.valid, 1.0, jnp.nan)

    def row_scores(self, data: CovariateSample) -> dict[str, jax.Array]:
        found = _by_row(self, self.prepared(data), "score_residuals")
        return dict(zip(self.params, found.T, strict=True))

    def martingale_residuals(self, data: CovariateSample) -> jax.Array:
        return _by_row(self, self.prepared(data), "martingale")

    def schoenfeld_residuals(self, data: CovariateSample) -> dict[str, jax.Array]:
        """By covariate, each failure's value less the mean of its risk set (Schoenfeld, 1982), and 0 on other rows."""
        return dict(zip(self.coefficients, _by_row(self, self.prepared(data), "schoenfeld").T, strict=True))

    def kind_of_likelihood(self) -> str:
        return f"{self.ties.capitalize()}'s partial likelihood" + (f" within {self.strata}" if self.strata else "")

    def fast_kernel(self, data: CovariateSample) -> Kernel:
        swept = is_swept(data.sample.rows, len(self.coefficients), late="entry" in data.sample.features)
        return Kernel(
            _expansion, reversible=True, short_sums=swept, chunk=_SWEPT_AT_ONCE if swept else None, tested=True
        )

    def check_possible(self, data: CovariateSample) -> None:
        self._checked(data)

    def check(self, data: CovariateSample) -> None:
        sample = self._checked(data).sample
        if not failures_of(sample).any():
            raise ValueError("there are no failures, so the data say nothing of the covariates' effects")
        # A fault of the whole shows in any part of it, so a part that is sound spares the rest.
        stride = -(-sample.rows // _SURVEYED_ROWS)
        part = jax.tree.map(lambda column: np.asarray(column)[::stride], CovariateSample(sample, data.covariates))
        if (stride == 1 or self._fault(part) != "") and (fault := self._fault(data)):
            raise ValueError(fault)

    def _fault(self, data: CovariateSample) -> str | None:
        """Why there is no estimate, "" if nothing shows, or None if the data are invalid or the call is traced."""
        valid, found = _survey(self, data.in_standard_size())
        if is_traced(valid) or not valid:
            return None
        return fault_of(list(self.coefficients), self.strata, *map(np.asarray, found))

    def fit_warning(self, data: CovariateSample) -> str | None:
        if self.ties == "efron" and np.any(failures_of(data.sample) % 1):
            return "Efron's rule takes counts for numbers of units, but some are fractions: for weights use 'breslow'"
        return None

    def data_faults(self, data: CovariateSample) -> dict[Status, tuple[jax.Array, bool]]:
        sets = self.prepared(data).sets
        return {Status.NO_FAILURES: (~sets.failed.any(), True), Status.INVALID_DATA: (~sets.valid, True)}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name!r}: {short_text(value)}" for name, value in self.coefficients.items())
        return f"Cox({{{shown}}}, ties={self.ties!r}" + (f", strata={self.strata!r})" if self.strata else ")")

    @property
    def _columns(self) -> list[str]:
        return [*self.coefficients, *([] if self.strata is None else [self.strata])]

    def _checked(self, data: CovariateSample) -> CovariateSample:
        if not isinstance(data, CovariateSample):
            raise TypeError(f"the data of Cox are a CovariateSample, not a {type(data).__name__}")
        if data.batch_shape:
            raise ValueError("the data have batch axes: pass one member, or use jax.vmap")
        for name in self._columns:
            if name not in data.covariates:
                raise ValueError(f"the data have no column {name!r}: {suggest(name, data.covariates)}")
        check_rows(data.sample)
        return data

    def _slopes(self) -> jax.Array:
        if shape := max(map(jnp.shape, self.coefficients.values())):
            raise ValueError(f"this is a batch of models, of shape {shape}: take one, or use jax.vmap")
        return jnp.stack(list(self.coefficients.values()))

    def _terms(self, data: CovariateSample) -> tuple[RiskSets, jax.Array]:
        data = self.prepared(data)
        return data.sets, _terms(self, data)

    def _moments(self, data: Ordered) -> Moments:
        scores = without_slope_at_zero(matvec(data.x, self._slopes()), data.count)
        return Moments.of(data.sets, data.x, scores, self.ties == "efron")


def _sorted_columns(model: Cox, data: CovariateSample) -> tuple[RiskSets, jax.Array]:
    sets = RiskSets.of(data.sample, None if model.strata is None else data.covariates[model.strata])
    x = jnp.column_stack([sets.sorted(data.covariates[name]) for name in model.coefficients])
    return eqx.tree_at(lambda sets: sets.valid, sets, sets.valid & jnp.isfinite(x).all()), x


@lazy_filter_jit
def _ordered(model: Cox, data: CovariateSample) -> Ordered:
    sets, x = _sorted_columns(model, data)
    centres = sets.centres(x)
    x, made_for = jnp.where(sets.count[:, None] != 0, x - centres, 0.0), (tuple(model.coefficients), model.strata)
    return Ordered(data.sample, data.covariates, sets, x, centres, made_for)


@lazy_filter_jit
def _survey(model: Cox, data: CovariateSample) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    sets, x = _sorted_columns(model, data)
    return sets.valid, survey(sets, jnp.where(sets.count[:, None] != 0, x, x[:1]))


@lazy_filter_jit
def _terms(model: Cox, data: Ordered) -> jax.Array:
    return terms(data.sets, matvec(data.x, model._slopes()), model.ties == "efron")


def _expansion(model: Cox, data: CovariateSample) -> jax.Array:
    data = model.prepared(data)
    return expansion(data.sets, data.x, model._slopes(), model.ties == "efron")


@lazy_filter_jit
def _by_row(model: Cox, data: Ordered, kind: str) -> jax.Array:
    moments = model._moments(data)
    return data.sets.unsorted(
        data.sets.failed - moments.expected() if kind == "martingale" else getattr(moments, kind)()
    )


def _predicted(
    model: Cox, data: CovariateSample, setting: dict[str, jax.Array], covariance: jax.Array | None, level: float
) -> CoxCurve:
    for name, value in setting.items():
        if value.ndim:
            raise ValueError(f"a curve is for one value of {name}, not shape {value.shape}: for several use jax.vmap")
    model._checked(data)
    if model.strata is not None and not is_traced(data, stratum := setting[model.strata]):
        known = np.unique(np.asarray(data.covariates[model.strata])[counts_of(data.sample) != 0])
        if float(stratum) not in known:
            raise ValueError(f"the data have no stratum {model.strata} = {stratum:g}: they have {known[:20].tolist()}")
    return _curve(model, model.prepared(data), setting, covariance, level)._trimmed()


@lazy_filter_jit
def _curve(
    model: Cox, data: Ordered, setting: dict[str, jax.Array], covariance: jax.Array | None, level: float
) -> CoxCurve:
    among = data.sets.count != 0
    if model.strata is not None:
        among &= data.sets.stratum == setting[model.strata]
    x = jnp.stack([setting[name] for name in model.coefficients]) - data.centres[jnp.argmax(among)]
    return curve_of(model._moments(data), among, jnp.sum(x * model._slopes()), x, covariance, level)


def fitted(result: FitResult[Cox], caller: str) -> tuple[Cox, CovariateSample]:
    """The model and the data of one Cox fit."""
    if not isinstance(result, FitResult) or not isinstance(result.model, Cox) or data_of(result) is None:
        raise TypeError(f"{caller} needs the result of fit(Cox(...), data)")
    if result.status.ndim:
        raise ValueError(f"this is a batch of fits: pass one of them, or call {caller} under jax.vmap")
    if not is_traced(converged := result.converged) and not converged:
        raise ValueError(f"{caller} needs an estimate: {result.message}")
    return result.model, data_of(result)


def free_directions(result: FitResult[Cox]) -> jax.Array:
    """The derivatives of the coefficients in the coordinates that a fit left free."""
    solution = solution_of(result)
    return jax.jacfwd(lambda x: solution.problem.model(x)._slopes())(solution.x)


@lazy_filter_jit
def _covariance(result: FitResult[Cox]) -> jax.Array:
    solution = solution_of(result)
    return sandwich(free_directions(result), solution.covariance) * jnp.where(solution.is_interior, 1.0, jnp.nan)


def cox_curve(result: FitResult[Cox], at: Setting, *, level: float = 0.95) -> CoxCurve:
    """The survival curve of a Cox fit at one setting of the covariates and the stratum, with pointwise intervals.

    The variance of the cumulative hazard H is that of the baseline's steps, plus g' C g for the gradient g of H in the
    coefficients and their covariance C in `result` (Tsiatis, 1981). `result.estimate` of a curve would omit the first.
    """
    check_level(level)
    model, data = fitted(result, "cox_curve")
    return _predicted(model, data, settings_of(model._columns, at, {}), _covariance(result), level)
