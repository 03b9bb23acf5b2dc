"""What a `system` run stores and prints: the result first, and then what a reader must check."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from jax.typing import ArrayLike

from jaxrel.app._kinds._as_read import model_tables, records_table
from jaxrel.app._kinds._fit._data import census, row_counts, whole
from jaxrel.app._kinds._system._lead import lead
from jaxrel.app._kinds._system._measures import IF_INDEPENDENT, IMPORTANCE, Laws, Measures, Names
from jaxrel.app._kinds._system._reading import Reading
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._output._output import Table, from_rows
from jaxrel.app._output._terminal import LaidOut, paragraphs, table_text
from jaxrel.app._states._build import Model
from jaxrel.data import Sample
from jaxrel.inference import Estimate, FitResult
from jaxrel.inference.internal import Draws, by_element
from jaxrel.planning import Policy, PolicyStatus

# For each field, such as "bootstrap.lower", a number for each quantity. The estimate itself is the field "".
Fields = dict[str, np.ndarray]

_METHODS = {"delta": "delta method", "bootstrap": "bootstrap", "posterior": "posterior"}
_TITLES = {"": "estimate", "stderr": "stderr", "lower": "delta lower", "upper": "delta upper"}
_TITLES |= {f"{method}.{end}": f"{method} {end}" for method in ("bootstrap", "posterior") for end in ("lower", "upper")}


class Inputs(NamedTuple):
    """What a run has read, with sentences on it: on the unit of time, and those that a reader must check."""

    measures: Measures
    readings: Mapping[str, Reading]
    unit: str | None
    to_check: list[str]

    @classmethod
    def of(cls, measures: Measures, readings: Mapping[str, Reading], unit: str | None, assumed: list[str]) -> Self:
        return cls(measures, readings, unit, assumed + _describe(measures.config))

    @property
    def in_unit(self) -> list[str]:
        return [f"Times are in {self.unit}."] * bool(self.unit)

    @property
    def samples(self) -> dict[str, Sample]:
        return {name: reading.sample for name, reading in self.readings.items()}

    def notes(self) -> list[str]:
        laws, readings = self.measures.config.laws, self.readings.items()
        counts = [f"{name} ({laws[name].dist}): {census(reading.sample)}." for name, reading in readings]
        summaries = [f"{name}: {'; '.join(reading.summary)}." for name, reading in readings if reading.summary]
        return [*self.in_unit, *counts, *summaries, *self.to_check]

    def tables(self) -> dict[str, Table]:
        config = self.measures.config
        tables = dict(model_tables(config)) if config.is_state_model() else {}
        if laws := config.block_laws():
            families = [config.laws[law].dist for law in laws.values()]
            tables["blocks_as_read"] = {"block": list(laws), "law": list(laws.values()), "family": families}
            if repairs := config.block_repairs():
                own = [f"{repairs[b]} ({config.laws[repairs[b]].dist})" if b in repairs else "never" for b in laws]
                tables["blocks_as_read"] = {**tables["blocks_as_read"], "repair": own}
        return tables | ({"records_as_read": records_table(self.samples)} if self.readings else {})


class Uncertainty(NamedTuple):
    """The intervals of the measures, which the free parameters follow."""

    delta: Estimate
    shares: dict[str, np.ndarray]  # of the variance, by law
    draws: dict[str, Draws]  # by method
    verdict: str | None  # on the posterior, if one was asked for


def without_estimate(inputs: Inputs, causes: list[str]) -> LaidOut:
    notes = inputs.notes()
    blocks = [paragraphs(causes), paragraphs(notes)]
    answer = "The records give no estimate of some law, so the system has no measures."
    return LaidOut(lead=answer, tables=inputs.tables(), notes=notes + causes, estimated=False, blocks=blocks)


def with_known_laws(inputs: Inputs, estimate: np.ndarray, policy: Policy | None) -> LaidOut:
    """With every law given there is nothing to fit, and no interval."""
    from jaxrel.app._kinds._system._figures import of_design

    measures = inputs.measures
    heading = f"Every law is given, so there are no intervals{' for a fit' * bool(measures.config.repairs)}."
    values = {"times": np.array(measures.config.times)} | _values(measures.names, {"": estimate})
    values |= _run_to_failure(policy, {})
    figures, missing_figures = of_design(measures, values, policy, inputs.unit)
    notes, verdict = inputs.notes() + missing_figures, _verdict(measures, policy, {})
    tables = _tables(_labels(measures.names, estimate), {"": estimate})
    return LaidOut(
        lead=lead(measures.config, values, inputs.unit),
        values=values,
        tables=tables | inputs.tables(),
        figures=figures,
        notes=[heading, *notes, *verdict],
        headline=["measures"],
        blocks=[paragraphs(verdict), _measures_text(tables["measures"], heading), paragraphs(notes)],
    )


def with_intervals(
    inputs: Inputs, result: FitResult, found: Uncertainty, policy: Policy | None, states: Model | None
) -> LaidOut:
    from jaxrel.app._kinds._system._figures import of_design, of_intervals

    measures, config = inputs.measures, inputs.measures.config
    names = measures.names + [(f"laws.{name}", None) for name in result.labels]
    level = f"Intervals are two-sided at {100 * config.level:g}%, and take the families and the model as right."
    values: dict[str, ArrayLike] = {"times": np.array(config.times), "loglik": result.loglik}
    notes, printed = [*inputs.notes(), level], list(inputs.to_check)
    fields = {"": found.delta.value, "stderr": found.delta.stderr}
    fields |= {"lower": found.delta.lower, "upper": found.delta.upper}
    fields |= {f"share.{name}": share for name, share in found.shares.items()}
    if found.verdict is not None:
        from jaxrel.bayes.internal import DEFAULT_PRIORS

        values["posterior.converged"] = "posterior" in found.draws
        notes.append(f"Posterior by {config.posterior.method}: {found.verdict.rstrip('.')}.")
        notes += [DEFAULT_PRIORS] * (len(config.priors()) < len(result.labels))
        notes += [f"The shares {name} have a flat prior." for name in config.shares_without_prior()]
        if "posterior" not in found.draws:
            fields |= {f"posterior.{field}": np.full(len(names), np.nan) for field in ("median", "lower", "upper")}
    for method, draws in found.draws.items():
        own = draws.summary(config.level, np.isnan(found.delta.value))
        fields |= {f"{method}.median": own.value, f"{method}.lower": own.lower, f"{method}.upper": own.upper}
        values[f"{method}.missing"] = own.missing
        lacking = f", of which {own.missing:,} lack an estimate of some measure" * bool(own.missing)
        notes.append(f"{len(draws.values):,} {method} draws{lacking}.")
        printed += notes[-1:] * bool(own.missing)

    labels = _labels(names, found.delta.value)
    chances = {m: draws.chance_infinite(labels.index("replace_at")) for m, draws in found.draws.items() if policy}
    values |= _values(names, fields) | _run_to_failure(policy, chances)
    tables, shares = _tables(labels, fields), {name: found.shares[name] for name in inputs.readings}
    plain = [index for index, label in enumerate(labels) if _table_of(label) == "measures"]
    tables["variance_shares"] = {"measure": tables["measures"]["measure"]} | {n: s[plain] for n, s in shares.items()}
    advice, restarts = _advice(labels, shares), _restarts(config)
    warned = config.continuing is None and config.interrupted()
    figures, missing_figures = of_design(measures, values, policy, inputs.unit)
    verdict = _verdict(measures, policy, chances)
    return LaidOut(
        lead=lead(config, values, inputs.unit),
        values=values,
        tables=tables | inputs.tables(),
        figures=figures | of_intervals(config, states, labels, fields, shares, inputs.unit),
        notes=[*notes, *advice, *restarts, *missing_figures, *verdict],
        headline=["measures", "laws", "variance_shares"],
        blocks=[
            paragraphs(verdict),
            _measures_text(tables["measures"], "\n".join([*inputs.in_unit, level])),
            _laws_text(config, inputs.readings, result.model),
            paragraphs(printed + advice + ([] if warned else restarts)),
            _reading_text(inputs.readings),
        ],
    )


def _describe(config: SystemConfig) -> list[str]:
    """Sentences on the model that was read."""
    if config.diagram is None:
        return config.describe() if config.is_state_model() else []
    mentions, count = [name for _, name in config.diagram.mentions()], len(config.block_laws())
    notes = [f"{count} block{'s' * (count > 1)}, independent, new at time 0 and not repaired."]
    notes = config.describe_repairs() if config.repairs else notes
    if shared := [name for name in config.block_laws() if mentions.count(name) > 1]:
        notes.append(f"Named more than once, and each one unit: {', '.join(shared)}.")
    return notes


def _labels(names: Names, estimate: np.ndarray) -> list[str]:
    """The label of each quantity, after a warning of those that have no value."""
    labels = [name if time is None else f"{name}({time:g})" for name, time in names]
    # Nothing has failed at time 0, so nobody expects a cause of failure then.
    expected = [not (name.startswith("criticality.") and time == 0) for name, time in names]
    # Nor does anyone expect measures per failure of a repaired system that ends up down for good.
    if ("mean_up_time", None) in names and ("mttf", None) not in names and estimate[0] == 0:
        return labels
    expected = [one and not name.endswith(IF_INDEPENDENT) for one, (name, _) in zip(expected, names, strict=True)]
    if undefined := [labels[index] for index in np.flatnonzero(np.isnan(estimate) & expected)]:
        warnings.warn(f"undefined, or beyond the solver's accuracy: {', '.join(undefined)}", stacklevel=2)
    return labels


def _values(names: Names, fields: Fields) -> dict[str, ArrayLike]:
    places: dict[str, list[int]] = {}
    for index, (name, _) in enumerate(names):
        places.setdefault(name, []).append(index)
    return {
        f"{name}.{field}".rstrip("."): column[own[0] if names[own[0]][1] is None else own]
        for name, own in places.items()
        for field, column in fields.items()
    }


def _run_to_failure(policy: Policy | None, chances: Mapping[str, float]) -> dict[str, float]:
    if policy is None:
        return {}
    best = np.nan if np.isnan(policy.replace_at) else bool(policy.run_to_failure)
    return {"run_to_failure": best} | {f"run_to_failure.{method}": chance for method, chance in chances.items()}


def _table_of(label: str) -> str:
    kind = label.partition(".")[0]
    return "laws" if kind == "laws" else "importance" if kind in IMPORTANCE else "measures"


def _tables(labels: list[str], fields: Fields) -> dict[str, Table]:
    rows: dict[str, list[dict[str, object]]] = {}
    for index, label in enumerate(labels):
        table = _table_of(label)
        name = {"parameter": label.removeprefix("laws.")} if table == "laws" else {"measure": label}
        numbers = {title: fields[field][index] for field, title in _TITLES.items() if field in fields}
        rows.setdefault(table, []).append({**name, **numbers})
    return {table: from_rows(records) for table, records in rows.items()}


def _advice(labels: list[str], shares: Mapping[str, np.ndarray]) -> list[str]:
    notes = []
    for measure in ("availability", "mttf", "profit", "replace_at") if len(shares) > 1 else ():
        own = {name: column[labels.index(measure)] for name, column in shares.items() if measure in labels}
        if own and np.isfinite(list(own.values())).all():
            most = max(own, key=own.__getitem__)
            notes.append(f"More records of {most} would help {measure} most ({own[most]:.0%} of its variance).")
    return notes


def _restarts(config: SystemConfig) -> list[str]:
    if not (restarted := config.restarted()):
        return []
    return [
        f"Restarting clocks can mislead: {', '.join(restarted)} lose their age whenever another transition comes "
        "first. Real units that keep their age fail sooner than this model says if they wear out, and later if their "
        "hazard falls. The error can far exceed these intervals, which do not include it. For units that keep their "
        "age, give a block diagram with `repairs`, as `jaxrel new repairable` shows."
    ]


def _verdict(measures: Measures, policy: Policy | None, chances: Mapping[str, float]) -> list[str]:
    """Notes on the policy. `chances` has, by method, the share of draws for which running to failure is best."""
    if policy is None or (plan := measures.config.maintenance) is None:
        return []
    if policy.status > PolicyStatus.RUN_TO_FAILURE:
        warnings.warn(f"no policy was found: {policy.message}", stacklevel=2)
        return []
    law, notes = measures.config.maintained(), []
    never = "repairing for ever" if plan.policy == "periodic" else "running to failure"
    if plan.discount:
        notes.append(f"Costs are steady payments of equal present value: divide by {plan.discount:g} for that value.")
    if law is not None and measures.structure:
        notes.append(f"The policy prices one {law} on its own; the system's measures are without maintenance.")
    if any(chances.values()) or (chances and policy.run_to_failure):
        shares = " and ".join(f"{chance:.1%} of the {method} draws" for method, chance in chances.items())
        notes.append(f"{never.capitalize()} is best in {shares}.")
    if measures.config.fitted() and (flat := measures.without_slope(policy)):
        notes.append(f"No delta interval for {' or '.join(flat)}, which a small change in the laws does not move.")
    return notes


def rounded(number: float) -> str:
    """Four digits, and more where a probability is near 1.

    >>> [rounded(x) for x in (12762.3, 0.000890214, 0.99998123)]
    ['12760', '0.0008902', '0.999981']
    """
    if np.isnan(number):
        return "n/a"
    if 0.99 < number < 1:
        return f"{number:.{min(16, 2 - int(np.log10(1 - number)))}g}"
    return f"{float(f'{number:.4g}'):.9g}"


def _measures_text(measures: Table, heading: str) -> str:
    """Each measure with its interval by each method."""
    table = {"measure": measures["measure"], "estimate": list(map(rounded, measures["estimate"]))}
    for method, title in _METHODS.items():
        if f"{method} lower" in measures:
            ends = zip(measures[f"{method} lower"], measures[f"{method} upper"], strict=True)
            table[title] = ["n/a" if np.isnan(pair).all() else " to ".join(map(rounded, pair)) for pair in ends]
    return f"{paragraphs([heading])}\n{table_text(table, to_left=['measure'])}"


def _laws_text(config: SystemConfig, readings: Mapping[str, Reading], fitted: Laws) -> str:
    """Each fitted law, and how many times it rests on."""
    rows = []
    for name, reading in readings.items():
        law, counts = config.laws[name], row_counts(reading.sample)
        parameters = (
            f"{key} {rounded(float(value))}{' (fixed)' * (key in law.fixed)}"
            for key, value in by_element(fitted[name].params).items()
        )
        rows.append(
            {"law": name, "family": law.dist}
            | {"completed": whole(counts["failures"].sum()), "running": whole(counts["suspensions"].sum())}
            | {"fitted parameters": ", ".join(parameters)}
        )
    return table_text(from_rows(rows))


def _reading_text(readings: Mapping[str, Reading]) -> str:
    """The columns and marks that each law took from its table."""
    lines = [f"{name}: {reading.brief()}." for name, reading in readings.items() if reading.table]
    return paragraphs(["As read from the tables", *lines]) if lines else ""
