"""What makes an estimate impossible or wrong, apart from the search: faults of the data, and of a fast kernel."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Fittable
from jaxrel.inference._engine._search import Loss, Minimum, derivatives
from jaxrel.inference._engine._status import Status
from jaxrel.inference._likelihood import Likelihood, kernel_of, pairs
from jaxrel.inference._model import Model
from jaxrel.numerics.internal import ParameterSpace, PyTree, epsilon, greatest, last_tied, lazy_filter_jit

_PROBE = 0.03  # standard errors with the other parameters held, and at most this change in a logarithm


def diagnose(model: PyTree, data: PyTree, *, unrestricted: bool) -> tuple[jax.Array, jax.Array]:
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
    # A row that begins where the unit was first observed shows no survival, and one that ends at the cutoff no failure.
    survived = greatest(lower, ~unused & (exact | ~(lower <= jnp.maximum(sample.entry, birth))))
    failed_by = jnp.where(unused | (~exact & (upper >= sample.cutoff)), jnp.inf, upper).min()
    untruncated = "cutoff" not in sample.features
    return {
        Status.NO_SPREAD: (survived <= last_tied(failed_by), law.concentrates),
        Status.FAILURE_AT_ZERO: ((exact & ~unused & (lower == 0)).any() & (birth == 0), False),
        Status.NO_SURVIVORS: (jnp.isneginf(survived), law.moves_freely),
        Status.NO_FAILURES: (jnp.isposinf(failed_by), law.moves_freely and untruncated),
        Status.INVALID_DATA: (unused.all() | (jnp.isnan(lower) & ~unused).any(), True),
    }


def is_false_peak(loss: Loss, found: Minimum, logarithmic: np.ndarray) -> jax.Array:
    """Whether, a short way along some axis, the loss has risen by far less than its Hessian says.

    A third derivative cubes the parts of a formula, so it is wrong long before the value overflows.
    """
    curvature = jnp.diagonal(found.hessian)
    reach = jnp.minimum(_PROBE * jax.lax.rsqrt(curvature), jnp.where(logarithmic, _PROBE, jnp.inf))
    points = found.x[None] + jnp.concatenate([jnp.diag(reach), -jnp.diag(reach)])
    rise = jax.vmap(loss)(points).reshape(2, -1).min(axis=0) - found.value
    noise = epsilon() ** 0.5 + epsilon() ** 0.7 * jnp.abs(found.value)
    return (rise + noise < curvature * reach**2 / 8).any()


def check_kernels(model: PyTree, data: PyTree) -> None:
    """Raise a ValueError if an untested fast kernel disagrees with the plain likelihood at this concrete estimate."""
    for part, own in pairs(model, data):
        if (kernel := kernel_of(part, own)) and not kernel.tested:
            for name, gap in zip(("value", "gradient", "Hessian"), _kernel_gaps(part, own), strict=True):
                if gap > epsilon() ** 0.3:
                    raise ValueError(
                        f"the fast_kernel of {type(part).__name__} does not match its log-likelihood: at the estimate "
                        f"that it led to, the {name} is off by {gap:.2g} in relative terms"
                    )


@lazy_filter_jit
def _kernel_gaps(model: Fittable, data: Observations) -> list[jax.Array]:
    """The largest differences in the value, the gradient and the Hessian. Those of derivatives are free of units."""
    space, plain = ParameterSpace.of(model), Likelihood(data, counts_held=True)

    def expanded(likelihood: Likelihood) -> tuple[jax.Array, jax.Array, jax.Array]:
        return derivatives(lambda x: likelihood(space.to_model(x, model)), space.to_start(model))

    right, fast = expanded(plain), expanded(plain.for_search())
    unit = jnp.sqrt(jnp.abs(jnp.diagonal(right[2])))
    sizes = (jnp.sqrt(1 + jnp.abs(right[0])), unit, jnp.outer(unit, unit))
    return [
        jnp.where(size > 0, jnp.abs(a - b) / size, 0.0).max() for a, b, size in zip(fast, right, sizes, strict=True)
    ]
