"""Models that are more than one law."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Fittable, Parametrised
from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import PyTree, held_at_zero, is_traced, plus_empty_rows, without_slope_at_zero

Formula = Callable[..., jax.Array]
_LIKELIHOODS = ("row_log_likelihood", "log_likelihood")
LawTest = Callable[[Distribution, Sample], jax.Array | bool]


class Model(Fittable):
    """A pytree with a log-likelihood. `fit`, `fit_many`, intervals, posteriors and studies take one as they take a law.

    A subclass declares its parameters as fields, names the class of its data as `data_type`, and defines
    `row_log_likelihood`, or else `log_likelihood`. The other methods are optional, and built-in models have no more.
    `start` is another name for `initial_guess`, and with `several_peaks = True` a single fit tries 32 starts.
    A `Scheme` whose `sample(key, model)` returns such data makes studies and parametric bootstraps.

        class Counts(Model):
            rate: jax.Array = positive()
            data_type = Sample

            def row_log_likelihood(self, data):
                return (data.upper < jnp.inf) * jnp.log(self.rate) - self.rate * data.lower
    """

    data_type: eqx.AbstractClassVar[type[Observations]]
    # False for a partial likelihood, in which a row's term depends on other rows, so that it predicts no left-out row.
    independent_rows: ClassVar[bool] = True

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # Whichever form the class defines gives the other, so that neither is left over from a base class.
        rows, total = (vars(cls).get(name) for name in _LIKELIHOODS)
        if rows or total:
            total = total or _summed(cls.row_log_likelihood)
            cls.row_log_likelihood = rows or _by_row(total)  # type: ignore[method-assign]
            cls.log_likelihood = _with_empty_rows(total)  # type: ignore[method-assign]
        # `start` and `initial_guess` are one method, under whichever name was defined last.
        names = ("initial_guess", "start")
        last = next(own for base in cls.__mro__ for own in map(vars(base).get, names) if inspect.isroutine(own))
        for name in names:
            if inspect.isroutine(own := inspect.getattr_static(cls, name)) and own is not last:
                setattr(cls, name, last)

    def __check_init__(self) -> None:
        if type(self).log_likelihood is Model.log_likelihood:
            raise TypeError(f"{type(self).__name__} must define row_log_likelihood or log_likelihood")

    def row_log_likelihood(self, data: Any) -> jax.Array:
        raise NotImplementedError  # a subclass gets it from `log_likelihood`

    def log_likelihood(self, data: Any) -> jax.Array:
        """The scalar log-likelihood of one set of data, without batch axes: the sum of count * `row_log_likelihood`.

        It may mask the rows of count 0. A derivative in such a count is still that row's term.
        """
        raise NotImplementedError

    start = Fittable.initial_guess

    def row_scores(self, data: Any) -> Mapping[str, jax.Array] | None:
        """For each name of `params`, what one unit on each row adds to the gradient of the log-likelihood.

        The rows are the first axis. Robust errors and influence rest on these scores. With None they are the
        derivatives of `row_log_likelihood`, which is right unless a row's term depends on other rows.
        """
        return None

    def martingale_residuals(self, data: Any) -> jax.Array:
        """For one unit on each row, its failures less those that the model expects of it."""
        raise TypeError(f"{type(self).__name__} has no martingale residuals: the kind 'score' suits any model")

    def kind_of_likelihood(self) -> str:
        """Which partial likelihood this is, without `independent_rows`. Only fits that agree in it are compared."""
        return "a partial likelihood"

    def check(self, data: Any) -> None:
        """Raise a ValueError if concrete data cannot identify the parameters. `fit` asks, unless some are held."""

    def fit_warning(self, data: Any) -> str | None:
        """Why these estimates from concrete data need care, if they do. `fit` gives it as a warning."""
        return None

    def data_faults(self, data: Any) -> dict[Status, tuple[jax.Array, bool]]:
        """Whether the data have each fault, and whether that proves that there is no estimate. The last prevails."""
        return {}

    def holds_for_a_law(self, test: LawTest, data: Any) -> jax.Array | bool:
        """Whether `test` holds for any law of life that the model gives, with the rows that follow that law."""
        return False


def checked_rows(model: Fittable, terms: jax.Array, data: Observations) -> jax.Array:
    """What `row_log_likelihood` gave, with 0 on the rows of count 0."""
    if jnp.shape(terms) != data.count.shape:
        raise ValueError(
            f"{type(model).__name__}.row_log_likelihood must give one value for each row, in an array of shape "
            f"{data.count.shape}, not {jnp.shape(terms)}"
        )
    return jnp.where(data.count != 0, terms, 0.0)


def _summed(rows: Formula) -> Formula:
    def log_likelihood(self: Model, data: Observations) -> jax.Array:
        return jnp.sum(data.count * checked_rows(self, rows(self, data), data))

    return log_likelihood


def _by_row(total: Formula) -> Formula:
    """A log-likelihood is linear in the counts, so its slopes in them are the terms."""

    def row_log_likelihood(self: Model, data: Observations) -> jax.Array:
        filled = jnp.where(data.count == 0, 1.0, data.count)
        return jax.grad(lambda count: total(self, with_counts_held(data.with_count(count))))(filled)

    return row_log_likelihood


def _with_empty_rows(formula: Formula) -> Formula:
    terms = _by_row(formula)

    @functools.wraps(formula)
    def log_likelihood(self: Model, data: Observations) -> jax.Array:
        count = data.count if isinstance(data, Observations) else None
        if count is None or not is_traced(count) or not any(leaf is count for leaf in jax.tree.leaves(data)):
            return formula(self, data)
        if not self.independent_rows:  # it is not linear in the counts, so no term is the derivative at 0
            return without_slope_at_zero(formula(self, data), count)
        # The derivative at 0 must come from one place, so the formula gives none, in whatever way it reads the counts.
        held = data.with_count(held_at_zero(count))
        return plus_empty_rows(formula(self, held), terms, count, self, data)

    log_likelihood.formula = formula  # type: ignore[attr-defined]
    return log_likelihood


def with_padding_masked(cls: type[Model]) -> Formula:
    """`log_likelihood` as the class wrote it, for a search, which takes no derivative in the counts."""
    return getattr(cls.log_likelihood, "formula", cls.log_likelihood)


def holds_for_a_law(test: LawTest, model: Distribution | Model, data: PyTree) -> jax.Array | bool:
    """`test` of a law and its sample, or of those within a `Model` and its data."""
    return model.holds_for_a_law(test, data) if isinstance(model, Model) else test(model, data)


def is_kind(node: object, kind: type) -> bool:
    """Whether a node is an instance or a subclass."""
    return isinstance(node, kind) or (isinstance(node, type) and issubclass(node, kind))


def is_law(node: object) -> bool:
    """Whether a node is a law or a family."""
    return is_kind(node, Distribution)


def is_model(node: object) -> bool:
    """Whether a node is a law or a `Model`, or a class of either: something that goes with one set of data."""
    return is_kind(node, Parametrised)
