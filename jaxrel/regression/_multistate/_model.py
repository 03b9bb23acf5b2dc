"""`MultiState`: a chain whose log rates are linear in covariates, and whose states may be misread."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.distributions.internal import short_text
from jaxrel.inference import Model, Status
from jaxrel.markov import EventLog, FreeRates, MarkovChain, Panel
from jaxrel.markov.internal import (
    PanelOrEventLog,
    by_name,
    chances_to_happen,
    check_histories,
    position_of,
    refined_rates,
)
from jaxrel.numerics.internal import Constraint, Numbers, as_float, check_range, epsilon, is_traced, replaced, suggest
from jaxrel.regression._covariates._identification import Standardised, check_columns, check_separation
from jaxrel.regression._covariates._linear import (
    Coefficients,
    Terms,
    coefficients_of,
    predict,
    reference_of,
)
from jaxrel.regression._covariates._sample import Setting, settings_of

Records = Panel | EventLog
_CHANCE = Constraint(0.0, 1.0)
_FURTHEST = -0.3  # the power of the precision that gives how many standard deviations a reference may be from the data
_USUAL_ERRORS = 0.1  # the share of a state's readings that a guess takes to be wrong


class _Logarithm(Constraint):
    """Any number, in which a search takes short steps at first. Far from its peak a panel's likelihood is no bowl."""

    @property
    def logarithmic(self) -> bool:
        return True


class MultiState(Model):
    """A chain whose rates depend on covariates, for a `markov.Panel` or an `EventLog` (Jackson, 2011).

    The rate of a transition is exp(intercept + sum_j b_j (x_j - reference_j)), with the covariates of the row that
    begins each interval. Its parameters are named `intercepts.new->worn` and `coefficients.new->worn.load`, and a
    transition without covariates has `rates.new->worn`. With `misread` it is a hidden Markov model, in which
    `misread.worn->new` is the chance that a worn unit is recorded as new.

    Args:
        chain: The states and transitions, with rates above 0 at the reference. A fit starts from the likelier of these
            and of rough rates from the data. The chains of `at` have its starting law and up states.
        covariates: Names, which act on every transition; or a dict from some transitions, as (source, target) or
            "source->target", to their names, or to their coefficients by name.
        misread: Triples of a true state, a state that it may be recorded as, and the chance of that to start from. The
            panel must have been read with `misread=True`.
        reference: The setting at which the intercepts apply: 0 for a covariate that is not named.

    Attributes:
        rates: Of the transitions without covariates, by the name `source->target`.
        intercepts: Of the other transitions: the logarithms of their rates at the reference.
        coefficients: For each of those, b by the name of its covariate.
        misread: The chances, by the name `true->recorded`.

    >>> chain = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 2.0)], initial="up", up=["up"])
    >>> model = MultiState(chain, covariates={("up", "down"): {"load": 0.5}})
    >>> list(model.params)
    ['rates.down->up', 'intercepts.up->down', 'coefficients.up->down.load']
    >>> print(f"{model.at(load=2).mttf():.4f}")
    3.6788
    """

    rates: dict[str, jax.Array] = eqx.field(metadata={"constraint": Constraint(0.0)})
    intercepts: dict[str, jax.Array] = eqx.field(metadata={"constraint": _Logarithm()})
    coefficients: dict[str, Coefficients]
    misread: dict[str, jax.Array] = eqx.field(metadata={"constraint": _CHANCE})
    reference: dict[str, jax.Array] = eqx.field(metadata={"constraint": None})
    _template: MarkovChain = eqx.field(metadata={"constraint": None}, repr=False)
    _transitions: tuple[str, ...] = eqx.field(static=True, repr=False)
    _confusions: tuple[tuple[int, int], ...] = eqx.field(static=True, repr=False)
    data_type = PanelOrEventLog

    def __init__(
        self,
        chain: MarkovChain,
        covariates: str | Sequence[str] | Mapping[Any, Terms] | None = None,
        *,
        misread: Iterable[Sequence[Any]] | None = None,
        reference: Setting | None = None,
    ) -> None:
        rates = FreeRates(chain).rates
        terms = _by_transition(list(rates), covariates)
        self._template, self._transitions = chain, tuple(rates)
        self.rates = OrderedDict((name, rate) for name, rate in rates.items() if name not in terms)
        self.intercepts = OrderedDict((name, _log(rate)) for name, rate in rates.items() if name in terms)
        self.coefficients = OrderedDict((name, coefficients_of(terms[name])) for name in self.intercepts)
        self.misread, self._confusions = _confusions(chain, [] if misread is None else misread)
        self.reference = reference_of(self.covariate_names, reference)

    def __repr__(self) -> str:
        return f"MultiState({', '.join(f'{name}={short_text(value)}' for name, value in self.params.items())})"

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The covariates that `at` needs."""
        return tuple(dict.fromkeys(name for terms in self.coefficients.values() for name in terms))

    @property
    def emission(self) -> jax.Array:
        """`emission[i, j]` is the chance that the true state i is recorded as j, in the order of the chain's states."""
        size = len(self._template.states)
        errors = jnp.zeros((size, size))
        if self.misread:
            errors = errors.at[*np.transpose(self._confusions)].set(jnp.stack(list(self.misread.values())))
        return errors + jnp.diag(1 - errors.sum(1))

    def at(self, covariates: Setting | None = None, /, **named: Numbers) -> MarkovChain:
        """The chain of true states at one setting, given as keywords or as one dict. For many, use `jax.vmap`."""
        offsets = {name: x - self.reference[name] for name, x in self._setting(covariates, named).items()}
        logs = {name: self.intercepts[name] + predict(terms, offsets) for name, terms in self.coefficients.items()}
        rates = self.rates | jax.tree.map(jnp.exp, logs)
        return replaced(self._template, rates=jnp.stack([rates[name] for name in self._transitions], axis=-1))

    def _setting(self, covariates: Setting | None, named: Setting) -> dict[str, jax.Array]:
        if not (covariates is None or isinstance(covariates, Mapping)):
            raise ValueError(f"the covariates of a MultiState are given by name: {', '.join(self.covariate_names)}")
        setting = settings_of(self.covariate_names, covariates, named)
        for name, value in setting.items():
            if value.ndim:
                raise ValueError(f"a chain needs one number for {name}, not shape {value.shape}: use jax.vmap for many")
        return setting

    def hazard_ratios(self, **steps: Numbers) -> dict[str, dict[str, jax.Array]]:
        """By transition and covariate, the factor exp(b step) on the rate for a rise of 1, or of the step given."""
        sizes = self._setting(dict.fromkeys(self.covariate_names, 1.0), steps)
        return OrderedDict(
            (transition, OrderedDict((name, jnp.exp(b * sizes[name])) for name, b in terms.items()))
            for transition, terms in self.coefficients.items()
        )

    def mean_stays(self, covariates: Setting | None = None, /, **named: Numbers) -> dict[Hashable, jax.Array]:
        """At one setting, the mean length -1 / Q[i, i] of one stay in each state that can be left."""
        chain = self.at(covariates, **named)
        exits = -jnp.diagonal(chain.generator)
        return OrderedDict((chain.states[state], 1 / exits[state]) for state in sorted(set(chain.structure.sources)))

    def _columns(self, data: Records) -> dict[str, jax.Array]:
        """The covariates that the model uses, with a value for each of the data's patterns."""
        given = named if isinstance(named := by_name(data, data.covariates), Mapping) else {}
        for name in self.covariate_names:
            if name not in given:
                hint = (
                    suggest(name, given) if given else f"give from_rows named columns, as covariates={{{name!r}: ...}}"
                )
                raise ValueError(f"the data have no covariate {name!r}: {hint}")
            if given[name].ndim > data.count.ndim:
                raise ValueError(f"the covariate {name} holds a vector on each row: give each of its columns a name")
        return {name: given[name] for name in self.covariate_names}

    def _arguments(self, data: Records) -> dict[str, Any]:
        """Those of the data's own methods."""
        if self.misread and not isinstance(data, Panel):
            raise ValueError("the model misreads states, but an EventLog takes them as true: use a misread Panel")
        chains = (lambda row: self.at(by_name(data, row))) if self._columns(data) else self.at()
        return {"model": chains} | ({"emission": self.emission} if self.misread else {})

    def log_likelihood(self, data: Records) -> jax.Array:
        return data.log_likelihood(**self._arguments(data))

    def row_log_likelihood(self, data: Records) -> jax.Array:
        return data.with_count(jnp.ones_like(data.count)).log_likelihood(**self._arguments(data), pointwise=True)

    def most_probable_path(self, panel: Panel) -> jax.Array:
        """The likeliest true states at the rows of a panel, as positions in its `states`: see `Panel`."""
        return _panel(panel).most_probable_path(**self._arguments(panel))

    def state_probabilities(self, panel: Panel) -> jax.Array:
        """The probability of each true state at each row of a panel, given all its unit's rows: see `Panel`."""
        return _panel(panel).state_probabilities(**self._arguments(panel))

    def _readable(self) -> np.ndarray:
        readable = np.eye(len(self._template.states), dtype=bool)
        readable[*np.reshape(self._confusions, (-1, 2)).astype(int).T] = True
        return readable

    def _evidence(self, data: Records) -> dict[str, tuple[jax.Array, jax.Array]]:
        """For each transition, masks of the patterns in which it could have happened, and may have."""
        exposed, made = chances_to_happen(data, self._template.structure, self._readable())
        exposed, made = (exposed, made) if is_traced(exposed) else jax.device_get((exposed, made))
        return {name: (exposed[:, k], made[:, k]) for k, name in enumerate(self._transitions)}

    def initial_guess(self, data: Records) -> Self:
        rough = dict(zip(self._transitions, refined_rates(data, self._template.structure), strict=True))
        columns, evidence, intercepts = self._columns(data), self._evidence(data), OrderedDict()
        for transition, slopes in self.coefficients.items():
            # The slopes are kept, since they may be fixed. The rough rate is taken to be that at the mean setting.
            exposed = evidence[transition][0]
            means = {
                name: jnp.where(exposed, columns[name], 0).sum() / jnp.maximum(exposed.sum(), 1) for name in slopes
            }
            effect = predict(slopes, {name: mean - self.reference[name] for name, mean in means.items()})
            intercepts[transition] = jnp.log(rough[transition]) - effect
        wrong = 1 - jnp.diagonal(self.emission)
        misread = OrderedDict(
            (name, jnp.where(wrong[true] < 0.5, chance, chance * _USUAL_ERRORS / wrong[true]))
            for (name, chance), (true, _) in zip(self.misread.items(), self._confusions, strict=True)
        )
        rates = OrderedDict((name, rough[name]) for name in self.rates)
        return replaced(self, rates=rates, intercepts=intercepts, misread=misread)

    def check_possible(self, data: Records) -> None:
        self._columns(data)
        if bool(self.misread) != (isinstance(data, Panel) and data.misread):
            self.log_likelihood(data)  # raises, and says why they do not go together
        check_histories(data, self._template, self._readable())

    def check(self, data: Records) -> None:
        if not np.all(np.asarray(data.count) >= 0):
            return  # the fit gives the status of invalid data
        columns = jax.device_get(self._columns(data))
        for transition, (exposed, made) in self._evidence(data).items():
            if not made.any():
                raise ValueError(
                    f"no unit can have made the transition {transition}, so its rate has no estimate above 0: remove "
                    f"it, or hold its parameters with fixed="
                )
            if own := {name: columns[name] for name in self.coefficients.get(transition, {})}:
                try:
                    check_columns(own, exposed * 1.0, self.reference, epsilon() ** _FURTHEST)
                    if (exposed & ~made).any():
                        check_separation(own, Sample.from_times(np.ones(len(made)), made, count=exposed * 1.0))
                except ValueError as error:
                    raise ValueError(f"for the transition {transition}, {error}") from None

    def data_faults(self, data: Records) -> dict[Status, tuple[jax.Array, bool]]:
        columns, unseen, dependent = self._columns(data), jnp.zeros((), bool), jnp.zeros((), bool)
        for transition, (exposed, made) in self._evidence(data).items():
            unseen |= ~made.any()
            if own := {name: as_float(columns[name]) for name in self.coefficients.get(transition, {})}:
                dependent |= Standardised.of(own, as_float(exposed)).dependent()
        return {
            Status.NOT_IDENTIFIED: (dependent, True),
            Status.NO_FINITE_MAXIMUM: (unseen, True),
            Status.INVALID_DATA: (~(data.count >= 0).all() | (data.units == 0), True),
        }

    def fit_warning(self, data: Records) -> str | None:
        right = np.diagonal(np.asarray(self.emission)) if self.misread else np.ones(1)
        if right.min() < 0.5:
            return (
                f"the state {self._template.states[right.argmin()]!r} is estimated to be misread more often than not, "
                f"so the true states may not mean what their names say: compare fits from other starts with starts="
            )
        return None


def _log(rate: jax.Array) -> jax.Array:
    return jnp.log(rate) if is_traced(rate) else as_float(np.log(np.asarray(rate)))


def _panel(data: Panel) -> Panel:
    if not isinstance(data, Panel):
        raise TypeError(f"true states are inferred at the rows of a Panel, not of a {type(data).__name__}")
    return data


def _by_transition(names: list[str], covariates: str | Sequence[str] | Mapping[Any, Terms] | None) -> dict[str, Terms]:
    """The terms of the transitions that have some."""
    if not isinstance(covariates, Mapping):
        return dict.fromkeys(names, covariates) if covariates is not None and len(covariates) else {}
    found: dict[str, Terms] = {}
    for key, terms in covariates.items():
        name = "->".join(map(str, key)) if isinstance(key, tuple) else key
        if name not in names:
            raise ValueError(f"the keys of covariates are transitions, and {name!r} is none: {suggest(name, names)}")
        if name in found:
            raise ValueError(f"the transition {name} is named twice in covariates")
        if not isinstance(terms, str | Sequence | Mapping):
            raise TypeError(f"the covariates of {name} are names, or coefficients by name, not {terms!r}")
        found[name] = terms
    return {name: terms for name, terms in found.items() if terms}


def _confusions(
    chain: MarkovChain, triples: Iterable[Sequence[Any]]
) -> tuple[dict[str, jax.Array], tuple[tuple[int, int], ...]]:
    """The chances by name, and the positions of their true and recorded states."""
    chances: dict[str, jax.Array] = OrderedDict()
    pairs: list[tuple[int, int]] = []
    for triple in triples if isinstance(triples, Iterable) else [triples]:
        if isinstance(triple, str) or not isinstance(triple, Sequence) or len(triple) != 3:
            raise ValueError(f"misread takes triples (true state, recorded state, chance), not {triple!r}")
        true, recorded = (position_of(chain.structure, state, "misread") for state in triple[:2])
        name = f"{chain.states[true]}->{chain.states[recorded]}"
        if true == recorded or name in chances:
            raise ValueError(f"misread lists {name}{', which is no error' if true == recorded else ' twice'}")
        check_range(f"the chance of the misreading {name}", chance := as_float(triple[2]), _CHANCE)
        chances[name] = chance
        pairs.append((true, recorded))
    if not is_traced(chances):
        for true, total in enumerate(np.bincount([pair[0] for pair in pairs], list(chances.values()), 1)):
            if total >= 1:
                raise ValueError(f"the chances of misreading {chain.states[true]!r} sum to {total:g}, not less than 1")
    return chances, tuple(pairs)
