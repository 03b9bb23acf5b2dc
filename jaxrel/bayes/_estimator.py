"""A Bayes estimator for Monte Carlo studies."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxrel.bayes._posterior import posterior
from jaxrel.bayes._prior import Prior
from jaxrel.bayes._summaries import Loss, check_choices
from jaxrel.inference import Trial, Verdict
from jaxrel.inference.internal import DOUBTFUL, REJECTED, merged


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
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choices(self.loss, self.interval)

    def __call__(self, trial: Trial) -> Verdict:
        """The estimates from one replicate."""
        options = merged({"method": self.method, "draws": self.draws, **trial.options}, self.options)
        found = posterior(trial.model, trial.sample, self.prior, key=trial.key, **options)
        doubtful = jnp.any(jnp.array([False, *found._faults.values()]))
        return Verdict(
            found.estimate(trial.quantities, level=trial.level, loss=self.loss, interval=self.interval),
            jnp.where(found.converged, jnp.where(doubtful, DOUBTFUL, 0), REJECTED),
        )
