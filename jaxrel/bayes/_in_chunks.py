"""`posterior_of` for a run that can be resumed: the chains of NUTS advance by chunks that a caller may keep."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.bayes._methods import _nuts
from jaxrel.bayes._posterior import posterior_of
from jaxrel.bayes._prior import Prior
from jaxrel.bayes._result import Posterior
from jaxrel.bayes._target import Target
from jaxrel.inference.internal import Restrictions
from jaxrel.numerics.internal import (
    Arrays,
    Chunk,
    Divide,
    PyTree,
    Report,
    Span,
    as_float,
    is_key,
    lazy_filter_jit,
    spans,
)

_CHAINS, _WARMUP, _ACCEPTANCE = 4, 500, 0.9  # the defaults of `posterior_of`
_STEPS_IN_CHUNK, _MOST_CHUNKS = 100, 200
_BITS = 33


class _Arguments(NamedTuple):
    """Those of `posterior_of`."""

    likelihood: Callable[[PyTree], jax.Array]
    start: PyTree
    prior: Prior
    options: Restrictions

    def target(self) -> Target:
        return Target.of_function(self.likelihood, self.start, self.prior, self.options)


_Question = Callable[[], _Arguments]  # a pytree, whose leaves the compiled programs take


def posterior_in_chunks(
    likelihood: Callable[[PyTree], jax.Array],
    start: PyTree,
    prior: Prior,
    options: Restrictions,
    *,
    key: jax.Array,
    method: str,
    draws: int,
    keep: Divide,
    reusable: bool,
    progress: Report | None = None,
) -> Posterior:
    """The result of `posterior_of`, without its warning, for a likelihood that is a pytree.

    Each chunk of NUTS starts where the last one ended, so `keep` is given them one at a time. The other methods take
    one quick step, and have no chunks.

    A `reusable` program takes the data and priors as arguments. Otherwise they are constants, which XLA rounds another
    way. Chains magnify that difference, and the results of a seed are promised with constants.
    """
    stated = _Arguments(likelihood, start, prior, options)
    question: _Question = eqx.Partial(lambda: stated)
    if reusable:
        eqx.filter_eval_shape(lambda: stated.target().size)  # values can be refused only while they are not traced
        fixed = {name: np.asarray(value, float) for name, value in (options.get("fixed") or {}).items()}
        start, prior = jax.tree.map(_coarse, (start, prior))
        question = eqx.Partial(_Arguments, likelihood, start, prior, options | {"fixed": fixed})
    if method != "nuts":
        return _at_once(question, key, method, draws)
    total = _WARMUP + draws
    centre, state, schedule, started = _begin(question, key, draws)
    schedule, (leaves, structure) = jax.tree.map(_on_host, schedule), jax.tree.flatten(state)

    def compute(state: PyTree, span: Span, report: Report) -> Arrays:
        steps = jax.tree.map(lambda leaf: leaf[span.indices()], schedule)
        # A short last chunk repeats its last step, which spoils only a state that nothing follows.
        state, (path, diverging) = _advance(question, centre, state, steps)
        size = span.stop - span.start
        ended = {f"state{place}": np.asarray(leaf) for place, leaf in enumerate(jax.tree.leaves(state))}
        return {"path": np.asarray(path)[:size], "diverging": np.asarray(diverging)[:size], **ended}

    parts, state = [], jax.tree.map(np.asarray, state)
    for span in spans(total, max(_STEPS_IN_CHUNK, -(-total // _MOST_CHUNKS))):
        chunk = Chunk(f"chains-{span.start}-{span.stop}", span.stop - span.start, partial(compute, state, span))
        (part,) = keep([chunk], None)
        parts.append(part)
        state = jax.tree.unflatten(structure, [part[f"state{place}"] for place in range(len(leaves))])
        if progress:
            progress(span.stop, total)
    path, diverging = (np.concatenate([part[name] for part in parts]) for name in ("path", "diverging"))
    return _end(question, started, path, diverging)


def _coarse(leaf: PyTree) -> PyTree:
    """To ten digits. The last ones of an estimate depend on what ran before it, and the chains must not."""
    if not eqx.is_inexact_array(leaf):
        return leaf
    mantissa, exponent = np.frexp(np.asarray(leaf))
    return np.asarray(np.ldexp(np.round(np.ldexp(mantissa, _BITS)), exponent - _BITS), leaf.dtype)


def _on_host(leaf: jax.Array) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


@lazy_filter_jit
def _at_once(question: _Question, key: jax.Array, method: str, draws: int) -> Posterior:
    likelihood, start, prior, options = question()
    return posterior_of(likelihood, start, prior, key=key, method=method, draws=draws, **options)


# The inner `jit`s show the chains a traced target, as `sample_nuts` does, so that both do the same arithmetic.
@eqx.filter_jit
def _begin(question: _Question, key: jax.Array, draws: int) -> tuple[jax.Array, PyTree, PyTree, jax.Array]:
    target = question().target()
    mode = target.mode()
    state, schedule = eqx.filter_jit(_nuts.begin)(target, mode, key, draws, _CHAINS, _WARMUP, as_float(_ACCEPTANCE))
    return mode.x, state, schedule, jnp.isfinite(mode.log_density)


@eqx.filter_jit
def _advance(question: _Question, centre: jax.Array, state: PyTree, steps: PyTree) -> PyTree:
    steps = (jax.random.wrap_key_data(steps[0]), *steps[1:])
    return eqx.filter_jit(_nuts.advance)(question().target(), centre, state, steps, as_float(_ACCEPTANCE))


@lazy_filter_jit
def _end(question: _Question, started: jax.Array, path: PyTree, diverging: PyTree) -> Posterior:
    return _nuts.judge(*_nuts.kept_draws(question().target(), started, path, diverging, _WARMUP))
