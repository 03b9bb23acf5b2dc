"""The `system` kind: from records to the measures of a system, with three kinds of interval."""

import warnings
from collections.abc import Mapping
from functools import partial

import jax
import numpy as np

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._fit._words import FEW_FAILURES
from jaxrel.app._kinds._laws import build_prior
from jaxrel.app._kinds._sharing import in_grid
from jaxrel.app._kinds._system._measures import GivenLaws, Measures
from jaxrel.app._kinds._system._present import Inputs, Uncertainty, with_intervals, with_known_laws, without_estimate
from jaxrel.app._kinds._system._reading import common_unit, read_laws
from jaxrel.app._kinds._system._repairable import with_repairs
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._output._output import Findings, Progress
from jaxrel.data import Sample
from jaxrel.inference import FitResult, Status
from jaxrel.inference.internal import Draws, Propagation, fit_jointly
from jaxrel.numerics.internal import Divide, in_turn, lazy_jit
from jaxrel.planning import Policy


@as_input_error()
def run(config: SystemConfig, progress: Progress, divide: Divide = in_turn, *, keep: Divide = in_turn) -> Findings:
    """Fit the laws, and carry their uncertainty through the model."""
    measures, readings = Measures.of(config), read_laws(config)
    inputs = Inputs.of(measures, readings, *common_unit(config, readings))
    known = {name: law.known() for name, law in config.laws.items() if not law.free()}
    if not config.fitted():
        measures.check(known)
        values, policy = _at_known_laws(measures.given(known))
        findings = with_known_laws(inputs, np.asarray(values), policy)
        return with_repairs(findings, inputs, known, None, progress) if config.repairs else findings

    joint = fit_jointly(config.model(), inputs.samples, config.restrictions())
    if joint.causes:
        return without_estimate(inputs, joint.causes)
    _warn_of_weak_fit(joint.result, inputs.samples)
    states = measures.check(known | joint.result.model)
    propagation = Propagation(joint, measures.given(known))
    policy, draws, verdict = propagation.extra, {}, None
    if config.bootstrap:
        draws["bootstrap"] = propagation.bootstrap(config.seed, config.bootstrap, divide, progress("Bootstrap refits"))
    if config.posterior.draws:
        sampled, verdict = _posterior(config, propagation, progress, keep)
        draws |= {"posterior": sampled} if sampled else {}
    flat = [measures.names.index((name, None)) for name in measures.without_slope(policy)]
    delta, shares = propagation.delta(measures.ranges(), config.level, flat=flat)
    findings = with_intervals(inputs, joint.result, Uncertainty(delta, shares, draws, verdict), policy, states)
    return with_repairs(findings, inputs, known, propagation, progress) if config.repairs else findings


@lazy_jit
def _at_known_laws(measures: GivenLaws) -> tuple[jax.Array, Policy | None]:
    return measures({})


def _posterior(
    config: SystemConfig, propagation: Propagation, progress: Progress, keep: Divide
) -> tuple[Draws | None, str]:
    """The measures at posterior draws, unless these failed their checks, and the verdict."""
    from jaxrel.bayes import default_priors
    from jaxrel.bayes.internal import posterior_in_chunks

    result, likelihood, _ = propagation.joint
    stated = config.priors() | dict.fromkeys(config.shares_without_prior(), "flat")
    try:
        prior = default_priors(result, {name: build_prior(one) for name, one in stated.items()})
    except ValueError as error:
        raise ValueError(f"{error}, or posterior.draws: 0") from None
    method, key = config.posterior.method, jax.random.key(config.seed)
    sample = partial(posterior_in_chunks, likelihood, result.model, prior, config.restrictions(), key=key, keep=keep)
    found = sample(method=method, draws=config.posterior.draws, reusable=in_grid(), progress=progress("Posterior"))
    if found.message != "converged":
        warnings.warn(f"posterior by {method}: {found.message}", stacklevel=2)
    if not found.converged:
        return None, found.message
    return propagation.posterior(found.models, found.log_weights, keep, progress("Measures, posterior")), found.message


def _warn_of_weak_fit(result: FitResult, samples: Mapping[str, Sample]) -> None:
    if result.status != Status.CONVERGED:
        warnings.warn(f"the fit {result.message}", stacklevel=2)
    if few := [name for name, sample in samples.items() if sample.failures < FEW_FAILURES]:
        message = f"fewer than {FEW_FAILURES} failures for {', '.join(few)}: delta and bootstrap intervals"
        warnings.warn(f"{message} may be too narrow", stacklevel=2)


KIND = Kind(SystemConfig, run, divisible=lambda config: bool(config.bootstrap), keeps=True)
