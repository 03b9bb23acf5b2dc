"""`posterior` and `posterior_of`."""

import dataclasses
from collections.abc import Callable
from typing import Any, Unpack

import jax

from jaxrel.bayes._methods._from_mode import METHODS
from jaxrel.bayes._methods._nuts import sample_nuts
from jaxrel.bayes._prior import Prior
from jaxrel.bayes._result import Posterior
from jaxrel.bayes._target import Target
from jaxrel.inference.internal import Likelihood, Restrictions, in_standard_sizes
from jaxrel.numerics.internal import as_float, refuse_derivative, suggest, whole_number


def posterior(
    model: Any,
    sample: Any,
    prior: Prior,
    *,
    key: jax.Array,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    acceptance: float = 0.9,
    **options: Unpack[Restrictions],
) -> Posterior:
    """The posterior of a model's parameters, whose density is proportional to likelihood times prior.

    It works under `jit` and `vmap`. Outside them, draws that fail their checks give a `FitWarning`. Then, if the
    fault is grave, `converged` is false and estimates are NaN. A derivative in the data or the prior raises an error.

    | `method` | Gives | No estimate when |
    |---|---|---|
    | "nuts" | Chains of BlackJAX's No-U-Turn sampler | R-hat > 1.1, under 20 effective draws, or over 1% divergent |
    | "conjugate" | Exact draws, and each parameter's law | The prior is not conjugate: an error outside `jit` |
    | "quadrature" | At least 4,096 nodes for one parameter, 46,368 for two | Even and odd nodes differ by over 0.001 |
    | "importance" | Weighted draws from Student's t(4) | Under 100 effective draws, or a tail index above 0.7 |
    | "laplace" | Draws from the normal law at the mode | Its Kullback-Leibler divergence exceeds 0.02 a parameter |

    NUTS also warns of an R-hat (rank-normalised, split) above 1.01 and of any divergence, and both it and "importance"
    of under 400 effective draws. Its chains start scattered about the mode, and tune a step size and a dense metric
    together. The other methods work from the mode, on a scale where each parameter ranges over the whole line, and
    draw from randomly shifted Sobol points. They fail if there is no peak or the density does not die away;
    "importance" and "laplace" also if they meet much mass over 8 standard deviations from the mode. For "quadrature"
    and "importance" the peak may be a kink, as with Laplace errors.

    A conjugate form is read off the log density and then verified, so it may be written in any way. Each free parameter
    must be independent of the others, without bounds, and either normal or with some power that is gamma.

    Args:
        model: As for `fit`: a family, a law to start from, or a dict, list or tuple of these.
        sample: A `Sample`, or a dict, list or tuple of them that matches `model`.
        prior: A dict with a law, or a function that gives the log density, for each free parameter; or one function
            of the model that gives the joint log density. Densities are of the parameters as the model names them.
        key: The source of randomness.
        method: One of those above.
        draws: The draws to keep, for NUTS from each chain.
        chains: The chains of NUTS, which run side by side.
        warmup: The steps of each chain that tune NUTS and are then dropped.
        acceptance: The mean acceptance probability that NUTS aims at. Nearer 1, it is slower and diverges less.
        **options: `fixed`, `shared`, `ordered` and `bounds`, as for `fit`. The last two truncate the prior.
    """
    target = Target.of(model, sample, prior, options)
    return _solve(target, key, method, draws, chains, warmup, acceptance)._warned()


def posterior_of(
    loglik_fn: Callable[[Any], jax.Array],
    start: Any,
    prior: Prior,
    *,
    key: jax.Array,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    acceptance: float = 0.9,
    **options: Unpack[Restrictions],
) -> Posterior:
    """`posterior` for a log-likelihood of any pytree, given as for `maximize`.

    A leaf keeps to the range that its field declares, to `bounds`, and to the support of its prior if that is a law.
    Each call compiles: to repeat one with new data, put it in a function under `jit` or `batch`.
    """
    target = Target.of_function(loglik_fn, start, prior, options)
    return _solve(target, key, method, draws, chains, warmup, acceptance)._warned()


def _solve(
    target: Target, key: jax.Array, method: str, draws: int, chains: int, warmup: int, acceptance: float
) -> Posterior:
    if not isinstance(key, jax.Array):
        raise TypeError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}")
    draws = whole_number("draws", draws, least=8)
    target = refuse_derivative(target, "a posterior is not differentiable in its data or its prior")
    if method != "nuts":
        if method not in METHODS:
            raise ValueError(f"there is no method {method!r}: {suggest(method, ['nuts', *METHODS])}")
        return METHODS[method](target, key, draws)
    if not 0 < acceptance < 1:
        raise ValueError(f"acceptance must be between 0 and 1, such as 0.9, not {acceptance}")
    chains, warmup = whole_number("chains", chains), whole_number("warmup", warmup, least=50)
    padded = target
    if target.data is not None:
        padded = dataclasses.replace(target, likelihood=Likelihood(in_standard_sizes(target.data)))
    return dataclasses.replace(sample_nuts(padded, key, draws, chains, warmup, as_float(acceptance)), _target=target)
