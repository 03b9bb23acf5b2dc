"""Which likelihoods are on one scale, so that their values can be compared."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import is_data
from jaxrel.distributions.internal import is_discrete
from jaxrel.inference._model import Model, is_model
from jaxrel.numerics.internal import PyTree, is_traced


def check_comparable(models: Mapping[str, PyTree], data: PyTree) -> None:
    """Refuse to compare a partial likelihood with another kind, or a mass with a density."""
    first_with: dict[str, str] = {}
    for name, model in models.items():
        parts = (part for part in jax.tree.leaves(model, is_leaf=is_model) if isinstance(part, Model))
        kinds = sorted(part.kind_of_likelihood() for part in parts if not part.independent_rows)
        first_with.setdefault(" and ".join(kinds) or "a full likelihood", name)
    if len(first_with) > 1:
        found = ", but ".join(f"{name} has {kind}" for kind, name in first_with.items())
        raise ValueError(f"these fits cannot be compared: {found}")
    discrete = {is_discrete(model): name for name, model in models.items()}
    if len(discrete) > 1 and has_exact_rows(data):
        raise ValueError(
            f"{discrete[True]} gives each failure a probability and {discrete[False]} a density, so their likelihoods "
            "cannot be compared: make both discrete with Discrete, or neither"
        )


def has_exact_rows(data: PyTree) -> bool:
    """Whether some failure may be exact. If none is, any law's likelihood is a probability."""
    return data is None or any(map(_has_exact_rows, jax.tree.leaves(data, is_leaf=is_data)))


def _has_exact_rows(data: Observations) -> bool:
    if not isinstance(sample := data.response_data(), Sample):
        return True
    if is_traced(sample, sample.count):
        return "exact" in sample.features
    return bool(((np.asarray(sample.lower) == np.asarray(sample.upper)) & (np.asarray(sample.count) != 0)).any())
