"""Read the records, fit the chain, and estimate what is reported of it."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError, number_hint, unknown
from jaxrel.app._kinds._fit._conditions._columns import MAX_CATEGORIES, Condition
from jaxrel.app._kinds._fit._estimates import FIELDS, FitFindings
from jaxrel.app._kinds._fit._schema import STANDARD_INPUT, FitConfig
from jaxrel.app._kinds._fit._states._present import Fitted, Found, findings
from jaxrel.app._kinds._fit._states._schema import StateRecords
from jaxrel.app._tables._states import StateTable, read_states
from jaxrel.inference import FitResult, FitWarning, fit
from jaxrel.markov import EventLog, MarkovChain, Panel
from jaxrel.regression import MultiState

_ERRORS_AT_START = 0.1  # the share of a state's readings
_POINTS_DRAWN = 61
_IN_PYTHON = re.compile(r", or use a prior|: move it among them with reference=.*")


def analyse(config: FitConfig, keys: StateRecords) -> FitFindings:
    """The findings of a config with `states`."""
    headers = {"asset": keys.asset, "time": keys.time, "state": keys.state}
    source = "-" if config.data == STANDARD_INPUT else config.data
    table = read_states(source, config, headers, keys.names(), {name: name in keys.baseline for name in keys.columns()})
    conditions = {name: _condition(keys, name, values) for name, values in table.covariates.items()}
    terms = {term: x for one in conditions.values() for term, x in one.terms(one.values).items()}
    if len(terms) < sum(len(one.term_names()) for one in conditions.values()):
        raise InputError("states.covariates: two terms would have one name; rename a column")
    starts = np.flatnonzero(np.append(True, table.unit[1:] != table.unit[:-1]))
    longest = float((np.maximum.reduceat(table.time, starts) - table.time[starts]).max())
    with _in_terms_of(table), warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes give the cause
        chain, model = _model(keys, conditions, longest)
        rows = {"unit": table.unit, "time": table.time, "state": table.state, "covariates": terms}
        data: Panel | EventLog = (
            Panel.from_rows(chain, **rows, exact=keys.exact, misread=bool(keys.misread))  # type: ignore[arg-type]
            if keys.observed == "inspections"
            else EventLog.from_rows(chain, **rows)  # type: ignore[arg-type]
        )
        result = fit(model, data, fixed=keys.fixed, shared=keys.shared)
    times = np.array(keys.times or [float(f"{longest * share:.2g}") for share in (0.1, 0.25, 0.5, 1.0)])
    fitted = Fitted(config, keys, table, list(conditions.values()), result, longest)
    if not result.converged:
        return findings(fitted, None)
    found = _estimates(result, config.level, times, np.linspace(0, times.max(), _POINTS_DRAWN * config.plot))
    if isinstance(data, Panel) and keys.misread:
        path, chances = result.model.most_probable_path(data), result.model.state_probabilities(data)
        found = dataclasses.replace(found, path=np.asarray(path), chances=np.asarray(chances))
    return findings(dataclasses.replace(fitted, caveat=result.model.fit_warning(data)), found)


@contextmanager
def _in_terms_of(table: StateTable) -> Iterator[None]:
    """Give the library's errors the rows of the table, and the keys of a config."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"^row (\d+)", lambda found: f"row {table.row[int(found[1])]}", str(error))
        raise InputError(_IN_PYTHON.sub("", message).replace("with fixed=", "with `states.fixed`")) from None


def _condition(keys: StateRecords, name: str, values: np.ndarray) -> Condition:
    use = keys.use.get(name)
    if values.dtype.kind == "f":
        try:
            number = values.mean() if use is None else float(use)
        except ValueError:
            number = np.nan
        if not np.isfinite(number):
            raise InputError(f"states.use: {name}: expected a number, got {use!r:.60}{number_hint(use)}")
        return Condition(name, values, float(number))
    labels = sorted(set(values.tolist()))
    if not 2 <= len(labels) <= MAX_CATEGORIES:
        raise InputError(f"the covariate {name!r} needs from 2 to {MAX_CATEGORIES} categories, and has {len(labels):,}")
    baseline = keys.baseline.get(name, labels[0])
    for key, label in (("baseline", baseline), ("use", use or baseline)):
        if label not in labels:
            raise InputError(f"states.{key}: {name}: {unknown('category', label, labels)}")
    return Condition(name, values, use or baseline, categories=(baseline, *(one for one in labels if one != baseline)))


def _model(keys: StateRecords, conditions: dict[str, Condition], longest: float) -> tuple[MarkovChain, MultiState]:
    """Its reference is the setting of use, and its up states are those that can be left."""
    rate, initial = 1 / (longest or 1.0), keys.initial or keys.names()[0]
    chain = MarkovChain.from_transitions(
        [(*pair, rate) for pair in keys.transitions], initial=initial, up=[source for source, _ in keys.transitions]
    )
    covariates = {
        (source, target): [term for name in keys.columns_on(source, target) for term in conditions[name].term_names()]
        for source, target in keys.transitions
    }
    true = [state for state, _ in keys.misread]
    misread = [(*pair, _ERRORS_AT_START / true.count(pair[0])) for pair in keys.misread]
    use = {term: x for one in conditions.values() for term, x in one.terms(one.use).items()}
    return chain, MultiState(chain, covariates, misread=misread, reference=use)


def _estimates(result: FitResult[MultiState], level: float, times: np.ndarray, drawn: np.ndarray) -> Found:
    def positive(model: MultiState) -> list[jax.Array]:
        chain = model.at(model.reference)
        ends = [state for state in chain.states if state not in chain.up]
        ratios = [ratio for by_term in model.hazard_ratios().values() for ratio in by_term.values()]
        absorption = [chain.mean_passage_time(ends)] if ends else []
        return [chain.rates, *map(jnp.array, (ratios, list(model.mean_stays(model.reference).values()), absorption))]

    def shares(model: MultiState) -> list[jax.Array]:
        return [
            jnp.array(list(model.misread.values())),
            model.at(model.reference).probabilities(np.append(times, drawn)),
        ]

    def with_intervals(fn: Callable[[MultiState], list[jax.Array]], upper: float) -> list[np.ndarray]:
        found = jax.device_get(result.estimate(fn, level=level, bounds=(0.0, upper)))
        return [np.stack(part, axis=-1) for part in zip(*(getattr(found, field) for field in FIELDS), strict=True)]

    (rates, ratios, stays, absorption), (misread, laws) = with_intervals(positive, np.inf), with_intervals(shares, 1.0)
    return Found(rates, ratios, stays, absorption, misread, times, laws[: len(times)], drawn, laws[len(times) :])
