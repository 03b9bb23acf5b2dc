"""`posterior` and `posterior_of`, and the first as an estimator for studies."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Unpack

import jax
import jax.numpy as jnp

from jaxrel.bayes._methods._from_mode import METHODS, from_mode
from jaxrel.bayes._methods._nuts import sample_nuts
from jaxrel.bayes._prior import Prior
from jaxrel.bayes._result import Loss, Posterior, check_choices, faults_of
from jaxrel.bayes._target import Target
from jaxrel.inference import FitWarning, Trial, Verdict
from jaxrel.inference.internal import DOUBTFUL, REJECTED, Likelihood, Restrictions, in_standard_sizes, merged
from jaxrel.numerics.internal import PyTree, as_float, is_traced, refuse_derivative, suggest, whole_number


def posterior(
    model: PyTree,
    sample: PyTree,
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
        prior: A dict with a law, a NumPyro distribution or a function that gives the log density, for each free
            parameter; or one function of the model that gives the joint log density. Densities are of the parameters as
            the model names them.
        key: The source of randomness.
        method: One of those above.
        draws: The draws to keep, for NUTS from each chain.
        chains: The chains of NUTS, which run side by side.
        warmup: The steps of each chain that tune NUTS and are then dropped.
        acceptance: The mean acceptance probability that NUTS aims at. Nearer 1, it is slower and diverges less.
        **options: `fixed`, `shared`, `ordered` and `bounds`, as for `fit`. The last two truncate the prior.
    """
    target = Target.of(model, sample, prior, options)
    return _solve(target, key, method, draws, chains, warmup, acceptance)


def posterior_of(
    loglik_fn: Callable[[PyTree], jax.Array],
    start: PyTree,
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
    return _solve(target, key, method, draws, chains, warmup, acceptance)


def _solve(
    target: Target, key: jax.Array, method: str, draws: int, chains: int, warmup: int, acceptance: float
) -> Posterior:
    if not isinstance(key, jax.Array):
        raise TypeError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}")
    draws = whole_number("draws", draws, least=8)
    target = refuse_derivative(target, "a posterior is not differentiable in its data or its prior")
    if method not in ("nuts", *METHODS):
        raise ValueError(f"there is no method {method!r}: {suggest(method, ['nuts', *METHODS])}")
    if method == "nuts":
        found = _by_nuts(target, key, draws, chains, warmup, acceptance)
    else:
        found = from_mode(method, target, key, draws)
    if not is_traced(faults := faults_of(found)) and any(faults.values()):
        warnings.warn(f"posterior by {method}: {found.message}", FitWarning, stacklevel=3)
    return found


def _by_nuts(target: Target, key: jax.Array, draws: int, chains: int, warmup: int, acceptance: float) -> Posterior:
    if not 0 < acceptance < 1:
        raise ValueError(f"acceptance must be between 0 and 1, such as 0.9, not {acceptance}")
    chains, warmup = whole_number("chains", chains), whole_number("warmup", warmup, least=50)
    if target.data is not None:
        target = dataclasses.replace(target, likelihood=Likelihood(in_standard_sizes(target.data)))
    return sample_nuts(target, key, draws, chains, warmup, as_float(acceptance))


@dataclasses.dataclass(frozen=True)
class Bayesian:
    """The Bayes estimate under `loss`, with a credible interval, as an estimator for `inference.study`.

    `prior`, `method` and `draws` are as for `posterior`, `options` are its further keywords, and `loss` and `interval`
    are as for `Posterior.estimate`. A posterior that fails its checks gives no estimate and counts as REJECTED; one
    that passes with a caution is kept and counts as DOUBTFUL.
    """

    prior: Prior
    _: dataclasses.KW_ONLY
    method: str = "importance"
    draws: int = 1000
    loss: Loss = "squared"
    interval: str = "equal"
    options: Mapping[str, object] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choices(self.loss, self.interval)

    def __call__(self, trial: Trial) -> Verdict:
        """The estimates from one replicate."""
        options = merged({"method": self.method, "draws": self.draws, **trial.options}, self.options)
        found = posterior(trial.model, trial.sample, self.prior, key=trial.key, **options)
        doubtful = jnp.any(jnp.array([False, *faults_of(found).values()]))
        return Verdict(
            found.estimate(trial.quantities, level=trial.level, loss=self.loss, interval=self.interval),
            jnp.where(found.converged, jnp.where(doubtful, DOUBTFUL, 0), REJECTED),
        )
