"""A normal random intercept for each cluster, on any law or regression, and the scheme that simulates it."""

import math
from collections.abc import Callable, Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.data.internal import counts_are_held, size, with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Stretched
from jaxrel.inference import Model, Status, log_likelihood
from jaxrel.inference.internal import LawTest, faults_of_sample, guess, holds_for_a_law
from jaxrel.numerics import bounded, integrate
from jaxrel.numerics.internal import (
    Constraint,
    Numbers,
    Simplex,
    as_float,
    held_at_zero,
    is_traced,
    lazy_filter_jit,
    normal_logpdf,
    parameters_of,
    plus_empty_rows,
    replaced,
    suggest,
)
from jaxrel.regression._covariates._conditional import ConditionalModel, CovariateScheme, Law, law_of
from jaxrel.regression._covariates._linear import can_guess
from jaxrel.regression._covariates._ratios import HazardMultiple, ProportionalHazards, on_each_cause
from jaxrel.regression._covariates._sample import CovariateSample, numeric_columns
from jaxrel.regression._mixed._data import ClusteredSample
from jaxrel.regression._mixed._quadrature import NODES, ClusterIntercepts, checked_nodes, integrate_intercepts

_EFFECTS: dict[str, type[Stretched] | type[HazardMultiple]] = {"time": Stretched, "hazard": HazardMultiple}
_TOLERABLE_ERROR = 0.05  # in the log-likelihood, which moves AIC or a likelihood ratio statistic by 0.1


class RandomIntercepts(Model):
    """The units of a cluster share an intercept u, normal with mean 0, and given u they are independent.

    The data are a `ClusteredSample`. The likelihood of a cluster is the mean over u of the product of its rows'
    likelihoods. A truncated row is conditioned on being seen given u, so whole clusters that truncation hid are not
    allowed for. At variance 0 this is `model` itself. `fit` refuses a single cluster, and an intercept that moves an
    end of the law's support.

    Args:
        model: A family, a law or a `ConditionalModel`: that of a cluster whose intercept is 0.
        variance: Of u. It may be 0.
        on: What u does: "time" multiplies life by exp(u), "hazard" multiplies the hazard by exp(u) (a lognormal
            frailty), and the name of one of the law's parameters adds u to it on the scale of its link. The default is
            "hazard" for `ProportionalHazards`, the location for a law on the whole line, and otherwise "time".
        nodes: Of the quadrature: an odd number from 9 to 201. See `quadrature_error`.

    >>> from jaxrel import Weibull
    >>> round(float(RandomIntercepts(Weibull(1.0, 100.0), 0.25).at(intercept=math.log(2)).median()), 3)
    138.629
    """

    model: Distribution | ConditionalModel
    variance: jax.Array = bounded(0.0, math.inf, closed=True)
    on: str | None = eqx.field(static=True, default=None)
    nodes: int = eqx.field(static=True, default=NODES)

    data_type = ClusteredSample

    def __init__(
        self, model: ConditionalModel | Law, variance: ArrayLike = 1.0, *, on: str | None = None, nodes: int = NODES
    ) -> None:
        self.model = model if isinstance(model, ConditionalModel) else law_of(model)
        self.variance, self.nodes = as_float(variance), checked_nodes(nodes)
        self.on = on or ("hazard" if isinstance(model, ProportionalHazards) else None)
        if isinstance(self.model, Distribution):
            _shifted(self.model, self.on, as_float(0.0))

    def at(
        self, covariates: Mapping[str, Numbers] | None = None, /, *, intercept: ArrayLike = 0.0, **named: Numbers
    ) -> Distribution:
        """The law in a cluster with this intercept, at one setting of the covariates."""
        return _shifted(self._plain(covariates, named), self.on, as_float(intercept))

    def _plain(self, covariates: Mapping[str, Numbers] | None, named: Mapping[str, Numbers]) -> Distribution:
        if isinstance(self.model, ConditionalModel):
            return self.model.at(covariates, **named)
        if named:
            raise ValueError(f"the model has no covariates, so it cannot be given {', '.join(named)}")
        return self.model

    def sf(self, t: ArrayLike, covariates: Mapping[str, Numbers] | None = None, /, **named: Numbers) -> jax.Array:
        """The reliability of a unit from a new cluster: the mean over u of `at(intercept=u).sf(t)`."""
        law, t, varies = self._plain(covariates, named), as_float(t), self.variance > 0
        sigma = jnp.where(varies, jnp.sqrt(jnp.where(varies, self.variance, 1.0)), 0.0)

        def mean(t: jax.Array) -> jax.Array:
            logsf = jnp.vectorize(lambda z: _shifted(law, self.on, sigma * z).logsf(t))
            return integrate(lambda z: jnp.exp(logsf(z) + normal_logpdf(z)), -38.0, 38.0)

        return jax.vmap(mean)(t.ravel()).reshape(t.shape)

    def row_log_likelihood(self, data: ClusteredSample) -> jax.Array:
        """That of each cluster."""
        return self._marginal(data).loglik

    def predict(self, sample: ClusteredSample) -> ClusterIntercepts:
        """The intercept of each cluster given its data, with the parameters taken as known."""
        if not isinstance(sample, ClusteredSample) or sample.batch_shape:
            raise TypeError("expected one ClusteredSample: for a batch, use jax.vmap")
        return _predicted(self, sample)

    def quadrature_error(self, sample: ClusteredSample) -> jax.Array:
        """How much the clusters' log-likelihoods change in all with four times the nodes, up to 201.

        It is the sum of the absolute changes. Above 99 nodes the comparison is with half as many. Raise `nodes` if it
        is above about 0.05 at the estimate.
        """
        other = min(4 * self.nodes + 1, 201) if self.nodes <= 99 else (self.nodes // 2) | 1
        change = replaced(self, nodes=other).predict(sample).loglik - self.predict(sample).loglik
        return jnp.sum(sample.count * jnp.abs(change))

    def fit_warning(self, data: ClusteredSample) -> str | None:
        """Why these estimates from concrete data need care, if they do."""
        error = float(self.quadrature_error(data.in_standard_size()))
        if error <= _TOLERABLE_ERROR:
            return None
        return (
            f"with nodes={self.nodes} the log-likelihood has a quadrature error of about {error:.2g}, which can move "
            f"the estimates and AIC. Raise nodes, up to 201, until quadrature_error is below {_TOLERABLE_ERROR}"
        )

    def _marginal(self, data: ClusteredSample) -> ClusterIntercepts:
        return integrate_intercepts(self._given(data), self.variance, clusters=len(data.count), nodes=self.nodes)

    def _given(self, data: ClusteredSample) -> Callable[[jax.Array], jax.Array]:
        """The log-likelihood of each cluster as a function of the intercepts."""
        wanted = data.lives.with_count(data.lives.count * (data.count[data.cluster] != 0))
        rows, settings = jax.tree.map(lambda column: column[:, None], wanted), wanted._filled_covariates()
        if isinstance(self.model, ConditionalModel):
            settings = {
                name: settings[name] for name in self.model._covariates_among(list(settings)) if name in settings
            }

        def of_row(u: jax.Array, setting: dict[str, jax.Array], row: CovariateSample) -> jax.Array:
            law = self.at(setting, intercept=u)
            if counts_are_held(row.sample):
                return log_likelihood(law, row.sample)
            value = log_likelihood(law, with_counts_held(row.sample.with_count(held_at_zero(row.count))))
            return plus_empty_rows(value, _own_term, row.count, (self, u), row)

        return lambda u: jax.ops.segment_sum(jax.vmap(of_row)(u[data.cluster], settings, rows), data.cluster, len(u))

    def initial_guess(self, data: ClusteredSample) -> Self:
        rows, model = data._pooled(), self.model
        if isinstance(model, ConditionalModel):
            model = model.initial_guess(rows)
        elif can_guess(model):
            model = guess(model, rows.sample, jax.random.key(0))
        rough = type(self)(model, on=self.on, nodes=self.nodes)
        given, ones = rough._given(data), jnp.ones_like(data.count)
        (_, slope), (_, bend) = jax.jvp(lambda u: jax.jvp(given, (u,), (ones,)), (0 * ones,), (ones,))
        # A scoring step from variance 0, kept clear of 0 itself.
        gain = jnp.maximum(jnp.sum(data.count * (slope**2 + bend)), jnp.sum(data.count * jnp.abs(bend)) / 4)
        variance = gain / jnp.sum(data.count * bend**2)
        return replaced(rough, variance=jnp.where(jnp.isfinite(variance), variance, 1.0))

    def check(self, data: ClusteredSample) -> None:
        rows = data._pooled()
        if np.asarray(data.count)[np.unique(np.asarray(data.cluster)[np.asarray(rows.count) > 0])].sum() < 2:
            raise ValueError("one cluster says nothing of the variance between clusters: fit the plain model")
        if isinstance(self.model, ConditionalModel):
            self.model.check(rows)

    def check_possible(self, data: ClusteredSample) -> None:
        if isinstance(self.model, ConditionalModel):
            self.model.check_possible(data._pooled())
        if not is_traced(self) and _support_moves(self, data):
            raise ValueError(
                "the intercept moves an end of the law's support, which puts a jump in the integrand: put it "
                "elsewhere, as with on='hazard'"
            )

    def holds_for_a_law(self, test: LawTest, data: ClusteredSample) -> jax.Array | bool:
        rows = data._pooled()
        return holds_for_a_law(test, self.model, rows if isinstance(self.model, ConditionalModel) else rows.sample)

    def data_faults(self, data: ClusteredSample) -> dict[Status, tuple[jax.Array, bool]]:
        rows, model = data._pooled(), self.model
        faults = (
            model.data_faults(rows) if isinstance(model, ConditionalModel) else faults_of_sample(model, rows.sample)
        )
        invalid = faults.pop(Status.INVALID_DATA, (False,))[0] | ~jnp.isfinite(data.count).all()
        confounded = faults.pop(Status.NOT_IDENTIFIED, (False,))[0] | (data._clusters_with_units() < 2)
        return faults | {
            Status.NOT_IDENTIFIED: (confounded, True),
            Status.INVALID_DATA: (invalid | _support_moves(self, data), True),
        }


def _own_term(given: tuple[RandomIntercepts, jax.Array], row: CovariateSample) -> jax.Array:
    """The log-likelihood of one unit on a row with its own covariates, which are replaced while its count is 0."""
    (model, u), setting = given, {name: column[0] for name, column in row.covariates.items()}
    unit = with_counts_held(row.sample.with_count(jnp.where(row.count == 0, 1.0, 0.0)))
    return log_likelihood(model.at(setting, intercept=u), unit)[None]


_predicted = lazy_filter_jit(RandomIntercepts._marginal)


@lazy_filter_jit
def _support_moves(model: RandomIntercepts, data: ClusteredSample) -> jax.Array:
    setting = {name: column[0] for name, column in data.lives._filled_covariates().items()}
    before, after = (as_float(model.at(setting, intercept=u).support()) for u in (0.0, 1.0))
    return ((before < after) | (before > after)).any()


def _shifted(law: Distribution, on: str | None, u: jax.Array) -> Distribution:
    """The law in a cluster whose intercept is u."""
    known = {parameter.name: parameter for parameter in parameters_of(law)}
    lower = law.support()[0]
    if on in (None, "time") and not is_traced(lower) and np.all(np.equal(lower, -np.inf)):
        locations = [name for name in ("mu", "location", "loc") if name in known]
        if on or not locations:
            raise ValueError(f"this {type(law).__name__} is on the whole line: name one of {', '.join(known)} in on=")
        on = locations[0]
    on = on or "time"
    if effect := _EFFECTS.get(on):
        return on_each_cause(effect, law, jnp.exp(u))
    if on not in known:
        raise ValueError(f"{type(law).__name__} has no parameter {on!r}: {suggest(on, [*_EFFECTS, *known])}")
    _, leaf, value, constraint = known[on]
    if isinstance(constraint, Simplex) or np.ndim(value):
        raise ValueError(f"an intercept acts on one number, and {on} has shape {np.shape(value)}")
    leaves, structure = jax.tree.flatten(law)
    link = Constraint(constraint.lower, constraint.upper)
    leaves[leaf] = link.from_real(link.to_real(value) + u)
    return jax.tree.unflatten(structure, leaves)


class ClusteredScheme(Scheme):
    """A test that runs a scheme once in each cluster, to simulate `RandomIntercepts`. It has no expected information.

    Args:
        scheme: The test in one cluster: a `CovariateScheme` if covariates vary within it.
        clusters: Their number.
        covariates: Those that do not vary within a cluster, as columns with one value for each.
    """

    scheme: Scheme
    clusters: int = size("clusters")
    covariates: dict[str, jax.Array] = eqx.field(
        default_factory=dict, kw_only=True, converter=lambda given: jax.tree.map(as_float, numeric_columns(given))
    )

    def __check_init__(self) -> None:
        if not isinstance(self.scheme, Scheme):
            raise TypeError(f"expected a Scheme, such as TypeI(10, 500.0), not {self.scheme!r}")
        for name, column in self.covariates.items():
            if column.shape != (self.clusters,):
                raise ValueError(f"{name} needs one value for each of the {self.clusters} clusters, not {column.shape}")

    def sample(self, key: jax.Array, law: RandomIntercepts) -> ClusteredSample:
        if not isinstance(law, RandomIntercepts):
            raise TypeError(f"ClusteredScheme simulates RandomIntercepts, not {law!r}")

        def run(key: jax.Array, setting: dict[str, jax.Array]) -> CovariateSample:
            first, second = jax.random.split(key)
            inner = _InCluster(law, jnp.sqrt(law.variance) * jax.random.normal(first), setting)
            if isinstance(self.scheme, CovariateScheme):
                rows = self.scheme.sample(second, inner)
            else:
                rows = CovariateSample(self.scheme.sample(second, inner.at()), {})
            shared = {name: jnp.full(rows.sample.rows, value) for name, value in setting.items()}
            return CovariateSample(rows.sample, rows.covariates | shared)

        runs = jax.vmap(run)(jax.random.split(key, self.clusters), self.covariates)
        cluster = jnp.repeat(jnp.arange(self.clusters), runs.sample.rows)
        return ClusteredSample(jax.tree.map(jnp.ravel, runs), cluster, jnp.ones(self.clusters))


class _InCluster(ConditionalModel):
    model: RandomIntercepts
    intercept: jax.Array
    setting: dict[str, jax.Array]

    def at(self, covariates: Mapping[str, Numbers] | None = None, /, **named: Numbers) -> Distribution:
        return self.model.at({**(covariates or {}), **named, **self.setting}, intercept=self.intercept)
