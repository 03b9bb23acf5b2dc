"""The answer of a `system` run, in a few sentences."""

import math

import numpy as np

from jaxrel.app._kinds._fit._words import series
from jaxrel.app._kinds._system._measures import IF_INDEPENDENT
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._states._words import UNKNOWN, Values, per, state_answer, stated
from jaxrel.inference.internal import rounded

_WHEN = {
    "age": "at failure or at the age of {}",
    "block": "at failure and every {}",
    "periodic": "every {}, with minimal repairs between",
}
_SLIGHT = 0.01  # a saving


def lead(config: SystemConfig, values: Values, unit: str | None) -> str:
    """For any model but a diagram with repairs, whose answer waits for its simulation."""
    if config.repairs:
        return ""
    if config.maintenance:
        return _policy(config, values, unit)
    if config.is_state_model():
        return state_answer(config, values, unit) + _brackets(config)
    answer = (
        f"The system's mean life is {stated(values, 'mttf', unit)}, and its B10 life {stated(values, 'B10', unit)}."
    )
    if any(config.times):
        at, time = _last_time(config, unit)
        answer += f" Its reliability at {time} is {stated(values, 'reliability', at=at)}."
    return answer + _brackets(config)


def repairable_lead(config: SystemConfig, values: Values, unit: str | None) -> str:
    """The long run, the longest mission and the MTTF, and which of them are exact."""
    answer, dependent = [_long_run(config, values, unit or "units of time")], config.dependences()
    if any(config.times):
        at, time = _last_time(config, unit)
        up, failures = (stated(values, name, at=at) for name in ("interval_availability", "expected_failures"))
        if UNKNOWN not in (up, failures):
            answer.append(f"Over the first {time}, the mean availability is {up} and {failures} failures are expected.")
    mttf = stated(values, "mttf", unit)
    if dependent and mttf != UNKNOWN:
        answer.append(f"The mean time to the first failure is {mttf}. All are simulated.")
    elif dependent:
        answer += ["All are simulated."] * (len(answer) > 1 or not np.isnan(values["unavailability"]))
    else:
        mttf = "too long to simulate" if mttf == UNKNOWN else mttf + " by simulation"
        answer.append(f"These results are exact. The mean time to the first failure is {mttf}.")
    if not config.fitted():
        covered = "the simulation" * (
            not np.isnan([values["mttf"], *[values["unavailability"]] * bool(dependent)]).all()
        )
    elif values["simulation.covers_fit"]:
        covered = "the fit and the simulation"
    else:
        covered = "the simulation, not the fit" if dependent else "the fit, or if simulated for that of the simulation"
    return " ".join(
        answer + [f"Brackets hold {100 * config.level:g}% intervals for the error of {covered}."] * bool(covered)
    )


def _long_run(config: SystemConfig, values: Values, unit: str | None) -> str:
    never = config.never_repaired()
    if values["availability"] == 0:
        cause = f", since {series(never):.200} {'is' if len(never) == 1 else 'are'} never repaired" if never else ""
        return f"The system ends up down for good{cause}."
    if np.isnan(values["unavailability"]):
        other = stated(values, "unavailability" + IF_INDEPENDENT)
        unseen = "The simulation saw no failure of the system, so its long-run unavailability is unknown."
        return unseen + f" With independent blocks it would be exactly {other}." * (other != UNKNOWN)
    answer = f"The long-run unavailability is {stated(values, 'unavailability')}"
    if values["failure_frequency"] > 0:
        answer += f": the system is up for {stated(values, 'mean_up_time', unit)} between failures, and then down "
        answer += f"for {stated(values, 'mean_down_time', unit)}, on average"
    return answer + "." + f" That takes what is never repaired ({', '.join(never):.200}) as failed." * bool(never)


def policy_lines(config: SystemConfig, values: Values, unit: str | None) -> list[str]:
    """The estimates of a policy, for the box of its figure."""
    assert config.maintenance is not None
    costs = {"Planned replacement": "preventive_cost", "Failure": "failure_cost", "Minimal repair": "repair_cost"}
    lines = [f"Policy: {config.maintenance.policy}"]
    lines += [f"{words}: {rounded(cost)}" for words, key in costs.items() if (cost := getattr(config.maintenance, key))]
    if values["run_to_failure"]:
        return [*lines, "No planned replacement pays"]
    best = stated(values, "replace_at", unit, method=_method(config))
    lines += [f"Best: {best}", f"Saving: {_saving(config, values)}"]
    return lines + [f"Brackets: {100 * config.level:g}% intervals"] * bool(config.fitted())


def _last_time(config: SystemConfig, unit: str | None) -> tuple[int, str]:
    at = int(np.argmax(config.times))
    return at, f"{config.times[at]:,.12g} {unit or 'units of time'}"


def _method(config: SystemConfig) -> str:
    """The interval for a policy. The bootstrap's can end at never."""
    return ".bootstrap" if config.fitted() and config.bootstrap else ""


def _brackets(config: SystemConfig, method: str = "") -> str:
    words = f" Brackets hold {100 * config.level:g}% intervals by the {'bootstrap' if method else 'delta method'}."
    return words * bool(config.fitted())


def _saving(config: SystemConfig, values: Values) -> str:
    percent = {name: 100 * value for name, value in values.items() if name.startswith("saving")}
    return stated(percent, "saving", "%", method=_method(config)).replace(" %", "%")


def _policy(config: SystemConfig, values: Values, unit: str | None) -> str:
    assert config.maintenance is not None
    if np.isnan(values["replace_at"]):
        return "No best time for planned replacement was found."
    method, periodic = _method(config), config.maintenance.policy == "periodic"
    never = "repairing for ever" if periodic else "running to failure"
    cost, doubt = stated(values, "cost", per(unit), method=method), values.get("run_to_failure.bootstrap", math.nan)
    if values["run_to_failure"]:
        answer = f"Planned replacement does not pay: {never} is best, at {cost}."
        unsure = 1 - doubt
    else:
        what = "the whole system" if (law := config.maintained()) is None else f"each {law}"
        when = _WHEN[config.maintenance.policy].format(stated(values, "replace_at", unit, method=method))
        saved = f"which is {_saving(config, values)} less than {never}"
        saved = saved if np.isfinite(values["run_to_failure_cost"]) else f"while {never} costs ever more"
        answer = f"Replace {what} {when}. That costs {cost}, {saved}."
        answer += " So small a saving is hardly worth having." * bool(values["saving"] < _SLIGHT)
        unsure = doubt
    if unsure > (1 - config.level) / 2:
        answer += f" The records leave it open whether it pays: {unsure:.0%} of the refits say otherwise."
    return answer + _brackets(config, method)
