"""Samples that have no maximum-likelihood estimate, recognised from the data alone."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._status import Status
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import Model
from jaxrel.numerics.internal import last_tied


def diagnose(model: Any, data: Any, *, unrestricted: bool) -> tuple[jax.Array, jax.Array]:
    """The status that rules out a search, and the one that would explain its failure. Either is 0 if there is none."""
    certain = likely = jnp.zeros((), int)
    for law, sample in pairs(model, data):
        faults = law.data_faults(sample) if isinstance(law, Model) else faults_of_sample(law, sample)
        for status, (found, proves) in faults.items():
            likely = jnp.where(found, int(status), likely)
            if status == Status.INVALID_DATA or (proves and unrestricted):
                certain = jnp.where(found, int(status), certain)
    return certain, likely


def faults_of_sample(law: Distribution, sample: Sample) -> dict[Status, tuple[jax.Array, bool]]:
    """Whether the sample has each fault, and whether that proves that the family has no estimate. The last prevails."""
    lower, upper, unused = sample.lower, sample.upper, sample.count == 0
    birth = law.support()[0] if law.moves_freely else 0.0
    exact = lower == upper
    # A row that begins where the unit was first watched shows no survival, and one that ends at the cutoff no failure.
    survived = jnp.where(unused | (~exact & (lower <= jnp.maximum(sample.entry, birth))), -jnp.inf, lower).max()
    failed_by = jnp.where(unused | (~exact & (upper >= sample.cutoff)), jnp.inf, upper).min()
    untruncated = "cutoff" not in sample.features
    return {
        Status.NO_SPREAD: (survived <= last_tied(failed_by), law.concentrates),
        Status.FAILURE_AT_ZERO: ((exact & ~unused & (lower == 0)).any() & (birth == 0), False),
        Status.NO_SURVIVORS: (jnp.isneginf(survived), law.moves_freely),
        Status.NO_FAILURES: (jnp.isposinf(failed_by), law.moves_freely and untruncated),
        Status.INVALID_DATA: (unused.all() | (jnp.isnan(lower) & ~unused).any(), True),
    }
