"""The contract of a lifetime law, and everything that can be derived from one of its tails."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._by_row import row_by_row
from jaxrel.distributions._fittable import Fittable
from jaxrel.distributions._lost_tails import log_rate, settled_at_one
from jaxrel.distributions._methods import complete_methods
from jaxrel.numerics import find_root, log1mexp, log1pexp, logdiffexp
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    epsilon,
    evaluate_where,
    integrate_line,
    interior,
    lazy_filter_jit,
    sigmoid,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample

Term = tuple[Callable[..., jax.Array], tuple[jax.Array, ...]]  # a method of a law's class, and its columns
Method = TypeVar("Method", bound=Callable[..., jax.Array])

_VAST = 1e24  # beyond any lifetime in any unit

# What each method gives below and above the support.
_OUTSIDE = {
    "logsf": (0.0, -math.inf),
    "logcdf": (-math.inf, 0.0),
    "logpdf": (-math.inf, -math.inf),
    "loghazard": (-math.inf, math.nan),
}


def whole_line(method: Method) -> Method:
    """Mark a method as right for every t, so that it is not wrapped in the test of the support."""
    method.covers_whole_line = True  # type: ignore[attr-defined]
    return method


def _on_support(name: str, formula: Callable[[Any, jax.Array], jax.Array]) -> Callable[[Any, ArrayLike], jax.Array]:
    below_value, above_value = _OUTSIDE[name]

    @functools.wraps(formula)
    def method(self: "Distribution", t: ArrayLike) -> jax.Array:
        t = as_float(t)
        lower, upper = self.support()
        if name in ("logpdf", "loghazard"):  # a density has a value at the ends of its support
            below, above = (t < lower) | jnp.isneginf(t), (t > upper) | jnp.isposinf(t)
        else:
            below, above = t <= lower, t >= upper
        value = evaluate_where(~(below | above | jnp.isnan(t)), formula, self, t)
        return jnp.where(above, above_value, jnp.where(below, below_value, jnp.where(jnp.isnan(t), jnp.nan, value)))

    method.formula = formula  # type: ignore[attr-defined]
    return whole_line(method)


class Distribution(Fittable):
    """A law of a lifetime T: an immutable pytree whose leaves are its parameters.

    A subclass declares its parameters as fields and defines `logsf` or `logcdf`, for times inside the support.
    Everything else is derived, and may be overridden with a closed form. Methods are elementwise in `t`, and work under
    `jit`, `vmap` and `grad`. Use `vmap` or `batch` for many parameter values. In a likelihood, a parameter may also
    have a value for each row. A parameter outside its range raises a ValueError, unless it is being traced. Derived
    methods are compiled once for a class, so a number that can change belongs in a field and not in a global variable.

    For fits, a family may also define `initial_guess` and `fast_kernel`, and set four class variables to True.
    `several_peaks` has a single fit try 32 starts. `moves_freely` says that the family can carry all its mass to either
    end of the support, and `concentrates` that it can gather it at any one time. With those, a fit knows without a
    search that some samples have no estimate. `always_guesses` is for a law that its class alone does not describe, as
    one with knots: a fit that is given an instance then begins from the likelier of that and its `initial_guess`.

    >>> from jaxrel import positive
    >>> class Chen(Distribution):
    ...     lam: jax.Array = positive()
    ...     beta: jax.Array = positive()
    ...     def logsf(self, t):
    ...         return -self.lam * jnp.expm1(t**self.beta)
    >>> round(float(Chen(0.5, 0.7).ppf(0.5)), 6)
    0.819247
    """

    moves_freely: ClassVar[bool] = False
    concentrates: ClassVar[bool] = False
    always_guesses: ClassVar[bool] = False
    _underflows: ClassVar[bool] = False  # whether its tails are sums of probabilities, which lose terms below 1e-308

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        for name in _OUTSIDE:
            if name in vars(cls) and not hasattr(getattr(cls, name), "covers_whole_line"):
                setattr(cls, name, _on_support(name, getattr(cls, name)))
        complete_methods(cls)

    def __check_init__(self) -> None:
        if not (self._defines("logsf") or self._defines("logcdf")):
            raise TypeError(f"{type(self).__name__} must define logsf or logcdf")

    @classmethod
    def _defines(cls, name: str) -> bool:
        return any(name in vars(base) for base in cls.__mro__[: cls.__mro__.index(Distribution)])

    def row_log_likelihood(self, data: "Sample") -> jax.Array:
        """log(P(row) / P(entry < T <= cutoff)) for one unit on each row, and 0 on a row of count 0."""
        return row_by_row(functools.partial(row_terms, guarded=True), self, data)

    def check_possible(self, data: "Sample") -> None:
        if "causes" in data.features:
            self._terms_by_cause(data)

    def _terms_by_cause(self, sample: "Sample") -> dict[str, Term]:
        """How the failures of a sample with causes enter the likelihood, by kind of row."""
        raise ValueError(f"the sample records causes, which {type(self).__name__} lacks: use CompetingRisks")

    def edge_parameter(self) -> str | None:
        """The parameter, if any, that is the start of the support and whose estimate is the earliest failure."""
        return None

    def _has_mass_at(self, t: jax.Array) -> jax.Array:
        """Where `logpdf` is that of a point mass."""
        return jnp.zeros(t.shape, bool)

    def _may_round_away(self) -> bool:
        """Whether the hazard rests on a formula that may get the reliability as 1 minus a probability."""
        return not self._defines("loghazard")

    def _shape(self) -> tuple[int, ...]:
        """The shape of a value at one time: () unless the parameters are arrays, with an element for each law."""
        if not any(np.ndim(leaf) for leaf in jax.tree.leaves(self)):
            return ()
        return _shape_at_one_time(self)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        """The least and the greatest value of T: 0 and inf unless overridden."""
        return 0.0, math.inf

    def logsf(self, t: ArrayLike) -> jax.Array:
        """log P(T > t)."""
        return log1mexp(settled_at_one(self, as_float(t)))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        """log P(T <= t)."""
        return log1mexp(self.logsf(t))

    def _both_tails(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`logcdf` and `logsf`. A law whose tails share their work overrides this, so that it is compiled once."""
        logsf = self.logsf(t)
        return self.logcdf(t) if self._defines("logcdf") else log1mexp(logsf), logsf

    def logpdf(self, t: ArrayLike) -> jax.Array:
        """log f(t), where f is the derivative of the CDF: -inf outside the support.

        A law made from others gives the log of the mass at a time that has a mass of its own. Exactly at an end of its
        support, a density that is 0 times infinity is given as 0, not as its limit.
        """
        return _derived_logpdf(self, t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        """log(f(t) / P(T > t)): -inf before the support, and NaN after it."""
        if self._defines("logsf") and not self._defines("logpdf"):
            return _derived_loghazard(self, t)
        return log_rate(self, as_float(t))

    def sf(self, t: Numbers) -> jax.Array:
        """The reliability, P(T > t)."""
        return jnp.exp(self.logsf(as_float(t)))

    def cdf(self, t: Numbers) -> jax.Array:
        """The unreliability, P(T <= t)."""
        return jnp.exp(self.logcdf(as_float(t)))

    def pdf(self, t: Numbers) -> jax.Array:
        """The density f(t)."""
        return jnp.exp(self.logpdf(as_float(t)))

    def hazard(self, t: Numbers) -> jax.Array:
        """The failure rate at age t, f(t) / P(T > t)."""
        return jnp.exp(self.loghazard(as_float(t)))

    def cumhazard(self, t: Numbers) -> jax.Array:
        """The cumulative hazard, -log P(T > t)."""
        return 0.0 - self.logsf(as_float(t))

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        """log P(lower < T <= upper), with relative accuracy in both tails and for narrow intervals."""
        ends = jnp.stack(jnp.broadcast_arrays(as_float(lower), as_float(upper)))
        if any(np.ndim(leaf) >= ends.ndim for leaf in jax.tree.leaves(self)):  # else it would meet the axis of the ends
            ends = jnp.stack([jnp.broadcast_to(end, np.broadcast_shapes(end.shape, self._shape())) for end in ends])
        logcdf, logsf = self._both_tails(ends)
        early = logcdf[1] < logsf[0]
        larger, smaller = jnp.where(early, logcdf[1], logsf[0]), jnp.where(early, logcdf[0], logsf[1])
        # Where the difference cancels, two Gauss points integrate the density instead. They are believed only if they
        # match the difference to within its rounding, which they do not across a plateau or an atom.
        share, width, cancels = larger - smaller, ends[1] - ends[0], epsilon() ** 0.2
        tried = (share < cancels) & (width > 0) & (width < jnp.inf)
        by_density = evaluate_where(tried, _log_gauss_rule, self, ends[0], ends[1])
        rounding = jnp.where(width < cancels * jnp.abs(ends[1]), epsilon() ** 0.7, 32 * epsilon()) * (1 - larger)
        narrow = tried & (jnp.abs(jnp.exp(by_density - larger) + jnp.expm1(-share)) <= rounding)
        return jnp.where(narrow, by_density, logdiffexp(larger, jnp.where(narrow, -jnp.inf, smaller)))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        """The time at which the two tails have these logarithms, both finite. Closed forms override this."""
        return _search_quantile(self, logcdf, logsf)

    def _quantile_or_end(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        lower, upper = self.support()
        inside = jnp.isfinite(logcdf) & jnp.isfinite(logsf)
        t = self._quantile(jnp.where(inside, logcdf, -math.log(2)), jnp.where(inside, logsf, -math.log(2)))
        end = jnp.where(jnp.isneginf(logcdf), lower, jnp.where(jnp.isneginf(logsf), upper, jnp.nan))
        return jnp.where(inside, t, end)

    def ppf(self, p: Numbers) -> jax.Array:
        """The least t with P(T <= t) >= p. The B10 life is `ppf(0.1)`. NaN for p outside [0, 1]."""
        return self._quantile_or_end(jnp.log(as_float(p)), jnp.log1p(-as_float(p)))

    def isf(self, p: Numbers) -> jax.Array:
        """The least t with P(T > t) <= p: `ppf(1 - p)` without the rounding."""
        return self._quantile_or_end(jnp.log1p(-as_float(p)), jnp.log(as_float(p)))

    def inverse_cumhazard(self, cumhazard: Numbers) -> jax.Array:
        """The least t at which the cumulative hazard reaches a value: `isf(exp(-cumhazard))` without the rounding."""
        return self._quantile_or_end(log1mexp(-as_float(cumhazard)), -as_float(cumhazard))

    def median(self) -> jax.Array:
        """`ppf(0.5)`."""
        return self.ppf(0.5)

    def expect(self, fn: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """E fn(T) for an elementwise `fn`, by quadrature over the quantiles: inf if it diverges, NaN if unresolved."""

        def weighted(log_odds: jax.Array) -> jax.Array:
            t = self._quantile(-log1pexp(-log_odds), -log1pexp(log_odds))
            value = fn(t)
            # A quantile that underflows onto the start of the support says nothing about a singularity there.
            value = jnp.where((t == self.support()[0]) & jnp.isinf(value), jnp.nan, value)
            return value * (sigmoid(log_odds) * sigmoid(-log_odds))

        return integrate_line(weighted)

    def mean(self) -> jax.Array:
        """E T, the mean life: inf if it diverges."""
        return _mean(self)

    def var(self) -> jax.Array:
        """The variance, E (T - E T)^2: inf if it or the mean diverges."""
        mean = self.mean()
        return _spread_around(self, jnp.where(jnp.isinf(mean), 0.0, mean))

    def std(self) -> jax.Array:
        """The standard deviation."""
        return jnp.sqrt(self.var())

    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        """Independent lifetimes in an array of this `shape`. Drawn by inversion, they are differentiable.

        Parameters that are arrays are broadcast against `shape`, and every element of the result is a draw of its own.
        """
        return self.ppf(open_uniform(key, draws_shape(self, shape)))


complete_methods(Distribution)


def draws_shape(law: Distribution, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a law's draws, when `shape` is asked for."""
    own = law._shape()
    try:
        return np.broadcast_shapes(shape, own)
    except ValueError:
        raise ValueError(f"parameters of shape {own} need draws of a shape that ends so, not {shape}") from None


def has_mass_at(law: Distribution, t: jax.Array) -> jax.Array:
    """Where the law's `logpdf` is that of a point mass."""
    return law._has_mass_at(t)


def _shape_at_one_time(law: Distribution) -> tuple[int, ...]:
    with interior():
        return eqx.filter_eval_shape(lambda law: law.logsf(as_float(1.0)), law).shape


# What is derived by a search or a quadrature is compiled once for a kind of law, and not again at each call.
@lazy_filter_jit
def _search_quantile(law: Distribution, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
    def excess(t: jax.Array) -> jax.Array:
        below, above = law._both_tails(t)
        return jnp.where(logcdf < logsf, below - logcdf, logsf - above)

    lower, upper, _ = jnp.broadcast_arrays(*map(as_float, law.support()), logcdf)
    shared = jax.jit(excess)
    t = find_root(shared, lower, upper)
    # A formula that overflows seems to end the law there, which would make an infinite mean finite.
    vast = (t > _VAST) & jnp.isposinf(upper)
    return jnp.where(vast & jnp.isposinf(shared(jax.lax.stop_gradient(t))), jnp.inf, t)


@lazy_filter_jit
def _mean(law: Distribution) -> jax.Array:
    return law.expect(lambda t: t)


@lazy_filter_jit
def _spread_around(law: Distribution, centre: jax.Array) -> jax.Array:
    return law.expect(lambda t: (t - centre) ** 2)


def open_uniform(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Uniform draws that are never 0 or 1: the midpoints of the cells that JAX draws from."""
    return jax.random.uniform(key, shape) + epsilon() / 2


def _log_gauss_rule(law: Distribution, lower: jax.Array, upper: jax.Array) -> jax.Array:
    radius = (upper - lower) / 2
    offset = radius / math.sqrt(3)
    logpdf = law.logpdf(jnp.stack([lower + radius - offset, lower + radius + offset]))
    empty = jnp.isneginf(logpdf).all(axis=0)
    return jnp.where(empty, -jnp.inf, jnp.log(radius) + jnp.logaddexp(*jnp.where(empty, 0.0, logpdf)))


def _log_slope(law: Distribution, t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The tail that the law defines, and the log of its absolute slope in t."""
    name = "logsf" if law._defines("logsf") else "logcdf"
    tail = getattr(type(law), name)
    tail = getattr(tail, "formula", tail)  # the bare formula also has a slope at the ends of the support
    value, slope = jax.jvp(lambda t: tail(law, t), (t,), (jnp.ones_like(t),))
    return value, jnp.log(-slope if name == "logsf" else slope)


def _logpdf_from_tail(law: Distribution, t: jax.Array) -> jax.Array:
    value, log_slope = _log_slope(law, t)
    return jnp.where(jnp.isneginf(value) & (t > law.support()[0]), -jnp.inf, value + log_slope)


def _loghazard_from_tail(law: Distribution, t: jax.Array) -> jax.Array:
    value, log_slope = _log_slope(law, t)
    return jnp.where(jnp.isneginf(value) & (t < law.support()[1]) & ~jnp.isfinite(log_slope), jnp.nan, log_slope)


def row_terms(law: Distribution, sample: "Sample", *, guarded: bool) -> jax.Array:
    """`row_log_likelihood`. Unless `guarded`, every formula sees every row, so only forward derivatives are safe."""
    lower, upper, features, rows = sample.lower, sample.upper, sample.features, sample.rows_by_kind()
    used, family = sample.count != 0 if "count" in features else True, type(law)

    def term(mask: jax.Array, fn: Callable[..., jax.Array], columns: tuple[jax.Array, ...]) -> jax.Array:
        if guarded:
            return evaluate_where(mask & used, fn, law, *columns)
        return jnp.where(mask & used, fn(law, *columns), 0.0)

    terms: dict[str, Term] = {
        "exact": (family.logpdf, (lower,)),
        "right": (family.logsf, (lower,)),
        "left": (family.logcdf, (upper,)),
        "interval": (family.log_interval, (lower, upper)),
    }
    derives_density = law._defines("logsf") and hasattr(family.logsf, "formula") and not law._defines("logpdf")
    if "causes" in features:
        terms |= law._terms_by_cause(sample)
    elif derives_density and "exact" in features and not guarded:
        del terms["right"]
        terms["exact"] = (_logpdf_or_logsf, (lower, rows["exact"]))
        rows["exact"] = rows["exact"] | rows["right"]
    total = sum(term(rows[kind], *terms[kind]) for kind in terms if kind in features)
    if "cutoff" in features:
        total -= term(jnp.ones_like(lower, bool), family.log_interval, (sample.entry, sample.cutoff))
    elif "entry" in features:
        total -= term(sample.entry > -jnp.inf, family.logsf, (sample.entry,))
    return jnp.asarray(total)


def _logpdf_or_logsf(law: Distribution, t: jax.Array, exact: jax.Array) -> jax.Array:
    """`logpdf` where `exact` holds and `logsf` elsewhere, from one pass through the bare formula of `logsf`."""
    lower, upper = law.support()
    logsf, log_slope = _log_slope(law, t)
    impossible = (t < lower) | (t > upper) | jnp.isinf(t) | (jnp.isneginf(logsf) & (t > lower))
    logpdf = jnp.where(impossible, -jnp.inf, logsf + log_slope)
    value = jnp.where(exact, logpdf, jnp.where(t >= upper, -jnp.inf, jnp.where(t <= lower, 0.0, logsf)))
    return jnp.where(jnp.isnan(t), jnp.nan, value)


_derived_logpdf = _on_support("logpdf", _logpdf_from_tail)
_derived_loghazard = _on_support("loghazard", _loghazard_from_tail)
