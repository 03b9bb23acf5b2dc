"""The `test_plan` kind: the units or the time that show a requirement, or the levels of an accelerated test."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import planning
from jaxrel.app._errors import InputError, as_input_error
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._test_plan._present import Plans, of_demonstration, of_stress_plan
from jaxrel.app._kinds._test_plan._schema import PlanConfig, Stress
from jaxrel.app._output._output import Findings, Progress
from jaxrel.distributions import Distribution, Weibull
from jaxrel.numerics import log_gammaincc

_MOST_FAILURES = 1000  # among which a producer's risk chooses
_EXTREMES = np.array([[0.99], [0.01]])  # the chances of failing the test between which its curve is drawn
_DRAWN = 200


@as_input_error()
def run(config: PlanConfig, progress: Progress) -> Findings:
    """Find a plan for each number of failures allowed."""
    if config.stress:
        return _accelerated(config, config.stress)
    return of_demonstration(config, _of_mtbf(config, config.mtbf) if config.mtbf else _of_lives(config))


def _allowed(config: PlanConfig, most: int = _MOST_FAILURES) -> np.ndarray:
    """The numbers of failures to plan for, or to choose among."""
    return (
        np.arange(min(most, _MOST_FAILURES)) if config.producer_risk else np.array(list(dict.fromkeys(config.failures)))
    )


def _kept(config: PlanConfig, passes: jax.Array) -> slice:
    """Every plan, or the first that the good product passes often enough."""
    if config.producer_risk is None:
        return slice(None)
    if not (enough := np.flatnonzero(np.asarray(passes) >= 1 - config.producer_risk)).size:
        found = f"no test with up to {len(passes) - 1:,} failures passes the good product so often"
        raise InputError(f"producer_risk: {found}; allow more risk or more units, or give a better `good`")
    return slice(enough[0], enough[0] + 1)


def _of_mtbf(config: PlanConfig, mtbf: float) -> Plans:
    failures = _allowed(config)
    total = np.asarray(planning.demonstration_time_on_test(mtbf, failures=failures, confidence=config.confidence))
    units, time = np.full(len(total), config.units or 1.0), total / config.acceleration / (config.units or 1)
    if config.time:
        units, time = np.ceil(time / config.time), np.full(len(total), config.time)
        total = units * time * config.acceleration

    def passes(true: np.ndarray | float) -> jax.Array:
        return jnp.exp(log_gammaincc(*np.broadcast_arrays(failures + 1.0, total / true)))

    kept = _kept(config, passes(config.good or mtbf))
    failures, total = failures[kept], total[kept]
    ends = np.asarray(planning.demonstrated_mtbf(total[None], failures=failures[None], confidence=_EXTREMES))
    true = np.geomspace(min(ends.min(), mtbf), max(ends.max(), config.good or mtbf), _DRAWN)
    good = passes(config.good) if config.good else None
    return Plans(failures, units[kept], time[kept], passes(mtbf), good, true, passes(true[:, None]))


def _of_lives(config: PlanConfig) -> Plans:
    # Where each unit runs one mission, any law gives the same plan.
    assumed = config.law.build() if config.law else Weibull(config.shape or 1.0, 1.0)
    mission, (key, required) = config.mission or 1.0, config.requirement()
    law: Distribution
    if key == "reliability":
        law = planning.scaled_to(assumed, mission, on=1 - required)
        ratio = mission / float(law.isf(config.good)) if config.good else 1.0
    else:
        law, ratio = planning.scaled_to(assumed, required), (config.good or required) / required
    time, confidence = config.time * config.acceleration if config.time else mission, config.confidence
    if config.units:
        failures = _allowed(config, config.units)
        times = np.asarray(planning.demonstration_time(law, config.units, failures=failures, confidence=confidence))
        kept = _kept(config, planning.AcceptancePlan(config.units, failures, times).acceptance(law, ratio))
        plan = planning.AcceptancePlan(config.units, failures[kept], times[kept])
    elif config.producer_risk:
        better = planning.scaled_to(law, ratio * law.median(), on="median")
        plan = planning.two_point_plan(
            better, law, time, producer_risk=config.producer_risk, consumer_risk=1 - confidence
        )
    else:
        # One by one, a plan that is infeasible gives its cause.
        each = [planning.acceptance_plan(law, time, failures=most, confidence=confidence) for most in _allowed(config)]
        plan = planning.AcceptancePlan([float(one.units) for one in each], _allowed(config), time)
    units, failures, times = np.broadcast_arrays(*map(np.atleast_1d, (plan.units, plan.failures, plan.time)))
    plan, rows = (planning.AcceptancePlan(units[at], failures[at], times[at]) for at in (slice(None), None))
    ends = np.append(np.asarray(rows.least_ratio(law, producer_risk=_EXTREMES)), [1.0, ratio])
    ratios = np.geomspace(np.nanmin(ends), np.nanmax(ends), _DRAWN)
    true = np.asarray(law.sf(mission / ratios)) if key == "reliability" else required * ratios
    good = plan.acceptance(law, ratio) if config.good else None
    curves = rows.acceptance(law, ratios[:, None])
    return Plans(failures, units, times / config.acceleration, plan.acceptance(law), good, true, curves)


def _accelerated(config: PlanConfig, stress: Stress) -> Findings:
    from jaxrel.regression import LifeStress

    assert config.law is not None
    assert config.units is not None
    assert config.time is not None
    law, inner = config.law.build(), stress.levels - 2
    guess = LifeStress(
        law, {"stress": stress.relation}, use={"stress": stress.use}, coefficients={"stress": stress.coefficient}
    )
    plan = planning.plan_constant_stress(
        guess,
        lambda model: jnp.log(model.at().ppf(stress.b_life / 100)),
        units=config.units,
        time=config.time,
        bounds={"stress": (stress.use, stress.highest)},
        levels=stress.levels,
        evenly_spaced=inner > 0,
        least_share=[0.0, *[stress.middle_share / max(inner, 1)] * inner, 0.0],
    )
    return of_stress_plan(config, stress, plan, float(law.ppf(stress.b_life / 100)))


KIND = Kind(PlanConfig, run)
