"""The log-likelihood of laws for censored and truncated samples."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample, row_kinds, with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import derives_density, logpdf_or_logsf
from jaxrel.inference._engine._expansion import can_expand, expanded_likelihood
from jaxrel.inference._engine._gamma_expansion import can_expand_gamma, expanded_gamma_likelihood
from jaxrel.inference._model import Model, is_kind, is_law, with_padding_masked
from jaxrel.numerics.internal import evaluate_where, held_at_zero, plus_empty_rows


def log_likelihood(model: Any, sample: Any) -> jax.Array:
    """The sum over rows of count * log(P(row) / P(entry < T <= cutoff)).

    P(row) is the density of the time (not of its log) for an exact failure, and P(lower < T <= upper) otherwise. A
    batch of samples gives one value each. A dict, list or tuple of laws takes one of samples, and gives the sum. A
    `Model` gives its own. At a count of 0 the derivative in that count is the row's term, which need not be finite.

    >>> from jaxrel import Exponential
    >>> round(float(log_likelihood(Exponential(1.0), Sample.from_times([1.0, 3.0], event=[1, 0]))), 9)
    -4.0
    """
    return Likelihood(sample)(model)


class Likelihood(eqx.Module):
    """A log-likelihood as a function of the model. It is a pytree, so new data need no new compilation."""

    data: Any
    general: bool = eqx.field(static=True, default=True)
    counts_held: bool = eqx.field(static=True, default=False)

    def __call__(self, model: Any) -> jax.Array:
        data = with_counts_held(self.data) if self.counts_held else self.data
        terms = [self._one_sample(law, sample) for law, sample in pairs(model, data)]
        return sum(terms[1:], terms[0])

    def for_search(self) -> Self:
        """A quicker form that is right only in its value and its first two forward derivatives in the model."""
        return dataclasses.replace(self, general=False, counts_held=True)

    def _one_sample(self, law: Distribution | Model, sample: Sample) -> jax.Array:
        if isinstance(law, type):
            raise TypeError(f"a likelihood needs a law with values, such as {law.__name__}(...), not the family itself")
        if isinstance(law, Model):
            each: Callable[[Any], jax.Array] = (
                functools.partial(with_padding_masked(type(law)), law) if self.counts_held else law.log_likelihood
            )
            for _ in sample.batch_shape:
                each = jax.vmap(each)
            return each(sample)
        if not self.general and can_expand(law, sample):
            return expanded_likelihood(law, sample)  # type: ignore[arg-type]
        if not self.general and can_expand_gamma(law, sample):
            return expanded_gamma_likelihood(law, sample)  # type: ignore[arg-type]
        terms, count = _row_terms(law, sample, self.general), sample._optional.get("count")
        if count is None or sample._counts_held:
            return jnp.sum(terms if count is None else terms * count, axis=-1)
        return plus_empty_rows(jnp.sum(terms * held_at_zero(count), axis=-1), _empty_terms, count, law, sample)


def pairs(model: Any, data: Any) -> list[tuple[Any, Any]]:
    """Each law or family of a model with its sample, in the order of the model's leaves."""
    if isinstance(model, Mapping) and model:
        if not isinstance(data, Mapping) or set(model) != set(data):
            found = f"samples named {list(data)}" if isinstance(data, Mapping) else f"a {type(data).__name__}"
            raise ValueError(f"laws named {list(model)} need a dict of samples with the same names, not {found}")
        return [pair for name in sorted(model) for pair in pairs(model[name], data[name])]
    if isinstance(model, list | tuple) and model:
        if not isinstance(data, list | tuple) or len(model) != len(data):
            raise ValueError(f"a sequence of {len(model)} laws needs a sequence of as many samples")
        return [pair for law, sample in zip(model, data, strict=True) for pair in pairs(law, sample)]
    if is_kind(model, Model):
        if not isinstance(data, model.data_type):
            name = model.__name__ if isinstance(model, type) else type(model).__name__
            raise TypeError(f"the data of {name} are a {model.data_type.__name__}, not a {type(data).__name__}")
        return [(model, data)]
    if not is_law(model):
        raise TypeError(f"expected a Distribution, such as Weibull or Weibull(1.5, 100.0), not {model!r}")
    check_sample(data)
    return [(model, data)]


def _empty_terms(law: Distribution, sample: Sample) -> jax.Array:
    return _row_terms(law, sample.with_count(jnp.where(sample.count == 0, 1.0, 0.0)), general=True)


def _row_terms(law: Distribution, sample: Sample, general: bool) -> jax.Array:
    """The log-likelihood of one unit on each row, and 0 on a row of count 0."""
    lower, upper, optional = sample.lower, sample.upper, sample._optional
    used = optional["count"] != 0 if "count" in optional else True
    rows = row_kinds(lower, upper)

    def term(mask: jax.Array, method: str, *points: jax.Array) -> jax.Array:
        fn: Callable[..., jax.Array] = getattr(type(law), method)
        if general:
            return evaluate_where(mask & used, fn, law, *points)
        return jnp.where(mask & used, fn(law, *points), 0.0)

    methods: dict[str, tuple[Any, ...]] = {
        "exact": ("logpdf", lower),
        "right": ("logsf", lower),
        "left": ("logcdf", upper),
        "interval": ("log_interval", lower, upper),
    }
    if "causes" in optional:
        if not hasattr(law, "_cause_logpdf"):
            raise ValueError(f"the sample records causes, which {type(law).__name__} lacks: use CompetingRisks")
        methods["exact"] = ("_cause_logpdf", lower, optional["causes"])
        methods["left"] = methods["interval"] = ("_cause_log_interval", lower, upper, optional["causes"])
    terms = []
    if not general and "exact" in sample.features and "causes" not in optional and derives_density(law):
        del methods["exact"], methods["right"]
        terms.append(jnp.where((rows["exact"] | rows["right"]) & used, logpdf_or_logsf(law, lower, rows["exact"]), 0.0))
    total = sum(terms + [term(rows[kind], *method) for kind, method in methods.items() if kind in sample.features])
    if "cutoff" in optional:
        total -= term(jnp.ones_like(lower, bool), "log_interval", sample.entry, sample.cutoff)
    elif "entry" in optional:
        total -= term(sample.entry > -jnp.inf, "logsf", sample.entry)
    return jnp.asarray(total)
