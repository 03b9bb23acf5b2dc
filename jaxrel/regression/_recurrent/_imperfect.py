"""`ImperfectRepair`: Kijima's models, in which a repair leaves a unit somewhere between new and as old as it was."""

import functools
import math
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.distributions import Distribution, Exponential
from jaxrel.inference import Model, Status
from jaxrel.inference.internal import guess, minimise
from jaxrel.numerics import bounded
from jaxrel.numerics.internal import (
    ParameterSpace,
    as_float,
    epsilon,
    evaluate_where,
    lazy_filter_jit,
    replaced,
)
from jaxrel.regression._covariates._conditional import Law, law_of
from jaxrel.regression._recurrent._histories import EventHistories
from jaxrel.regression._recurrent._lives import Lives, lives_of, on_host

_GREATEST_Q = 10.0  # with no end, the likelihood often rises for ever as q grows and the hazard flattens
# Where the likelihood is profiled for a start. Under rule 2 it changes fast near 1, and under either near 0.
_GRID = np.array([1e-5, 1e-3, 0.006, 0.02, 0.05, 0.11, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 1, 1.06, 1.25, 2, 4, 9.8])
_STEPS_ON_GRID = 25
_MOST_SIDE_BY_SIDE = 1500  # lives
_LIKELY = 1.92  # half of the 95% point of chi-squared with 1 degree of freedom
_LIKELY_OF_TWO = 3.0
_MOST_IN_LIFE = 20_000  # failures of one unit that `mean_events` follows

_State = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


class ImperfectRepair(Model):
    """Failures at the hazard of `law` at a virtual age, which each repair sets back (Kijima, 1989).

    A unit that runs for a time x from the virtual age v and is then repaired has the virtual age v + q x under
    "kijima1", where a repair mends only the wear since the last one, and q (v + x) under "kijima2", where it mends all
    wear. So q = 0 is as good as new, a renewal process, and q = 1 as bad as old, which is `MinimalRepair`. Above 1 a
    repair does harm. The range of q is [0, 10], and `bounds={"q": (0, 1)}` narrows it. Each life adds log h(v + x) if
    it ends in a failure, less H(v + x) - H(v), to the log-likelihood. That can be ranked against a `PoissonProcess`.

    The likelihood may have several peaks in q, so a fit starts from the best of a profile over q. It warns if q is
    clearly above 1, if another peak is nearly as high, or if the rate may be constant, since q then has no effect.
    Prefer profile intervals for q. Every unit must be observed from new, and no two of its failures may share an age.

    Args:
        law: The law of a new unit's life: a family, or a law with values.
        q: The share of its age that a repair leaves.
        rule: "kijima1" or "kijima2".

    >>> from jaxrel import Weibull, log_likelihood
    >>> histories = EventHistories.from_rows(time=[1.0], end=2.0)
    >>> round(float(log_likelihood(ImperfectRepair(Weibull(2.0, 1.0), 0.5), histories)), 6)  # log 2 - 1 - 2
    -2.306853
    """

    law: Distribution
    q: jax.Array = bounded(0.0, _GREATEST_Q, closed=True)
    rule: str = eqx.field(static=True)

    data_type = EventHistories

    def __init__(self, law: Law, q: ArrayLike = 0.5, *, rule: Literal["kijima1", "kijima2"] = "kijima1") -> None:
        if rule not in ("kijima1", "kijima2"):
            raise ValueError(f"rule must be 'kijima1' or 'kijima2', not {rule!r}")
        self.law, self.q, self.rule = law_of(law), as_float(q), rule

    def _repaired(self, virtual: jax.Array, run: jax.Array) -> jax.Array:
        return virtual + self.q * run if self.rule == "kijima1" else self.q * (virtual + run)

    def _run_until(self, virtual: jax.Array, exposure: jax.Array) -> jax.Array:
        """The time in which the cumulative hazard rises by `exposure`."""
        return jnp.maximum(self.law.inverse_cumhazard(_cumhazard(self.law, virtual) + exposure) - virtual, 0.0)

    def _virtual_ages(self, lives: Lives) -> jax.Array:
        if self.rule == "kijima1":
            return self.q * lives.began
        # The sum of q^k times the k-th life before. Each turn doubles the number of terms in it.
        repairs, place = jnp.where(lives.weight != 0, lives.repairs, 0), jnp.arange(len(lives.length))

        def doubled(state: tuple[jax.Array, jax.Array], back: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
            total, power = state
            total += power * jnp.where(repairs > back, total[jnp.maximum(place - back, 0)], 0.0)
            return (total, jnp.where(repairs.max() > 2 * back, power, 1.0) ** 2), None

        last = self.q * jnp.where(repairs > 0, jnp.roll(lives.length, 1), 0.0)
        return jax.lax.scan(doubled, (last, self.q), jnp.asarray(2 ** np.arange(len(lives.time).bit_length())))[0][0]

    def _terms(self, lives: Lives) -> tuple[jax.Array, jax.Array]:
        """For each life, the log hazard at its failure and the hazard that it ran."""
        return _terms(self.law, self._virtual_ages(lives), lives.length, lives.weight != 0, lives.failures > 0)

    def prepared(self, data: EventHistories) -> Lives:
        return lives_of(data)

    def log_likelihood(self, data: EventHistories) -> jax.Array:
        lives = lives_of(data)
        rates, exposures = self._terms(lives)
        return jnp.sum(lives.weight * (rates - exposures)) + jnp.where(_is_unsuitable(lives), jnp.nan, 0.0)

    def martingale_residuals(self, data: EventHistories) -> jax.Array:
        lives = lives_of(data)
        return jax.ops.segment_sum(lives.failures - self._terms(lives)[1], lives.owner, len(data))

    def initial_guess(self, data: EventHistories) -> Self:
        models, logliks = _profile(*jax.lax.stop_gradient((self, lives_of(data))))
        return jax.tree.map(lambda leaf: leaf[jnp.argmax(logliks)], models)

    def data_faults(self, data: EventHistories) -> dict[Status, tuple[jax.Array, bool]]:
        lives = lives_of(data)
        used = lives.weight != 0
        return {
            Status.NOT_IDENTIFIED: (~(used & (lives.repairs > 0)).any(), True),
            Status.NO_FAILURES: (~(used & (lives.failures > 0)).any(), True),
            Status.INVALID_DATA: (_is_unsuitable(lives) | ~used.any(), True),
        }

    def check_possible(self, data: EventHistories) -> None:
        if reason := why_no_lives(data):
            raise ValueError(f"ImperfectRepair cannot be fitted, since {reason}; a PoissonProcess allows for that")

    def check(self, data: EventHistories) -> None:
        if type(self.law) is Exponential:
            raise ValueError("the Exponential's hazard is the same at every age, so q has no effect: use the Weibull")

    def fit_warning(self, data: EventHistories) -> str | None:
        profile, own = map(np.asarray, _heights(self, data.in_standard_size()))
        q, slack = float(self.q), 1e-3 + math.sqrt(epsilon()) * abs(float(own))
        if q in (0, 1) or profile.max() > own + slack:  # q was held or bounded
            return None
        host = on_host(data)
        failures, exposure = host.events @ host.count[host.unit], host.count @ host.end
        if abs(own - failures * (np.log(failures / exposure) - 1)) < _LIKELY_OF_TWO:
            return "a constant rate fits nearly as well, and under it q has no effect, so the data say little of q"
        if q > 0.999 * _GREATEST_Q:
            return (
                f"the likelihood still rises at q = {_GREATEST_Q:g}, the end of its range, so that is no estimate of q"
            )
        stretch = np.cumsum(np.insert(profile, place := int(np.searchsorted(_GRID, q)), own) < own - _LIKELY)
        rivals = np.where(np.delete(stretch != stretch[place], place), profile, -np.inf)
        if rivals.max() > own - _LIKELY:
            return (
                f"the likelihood is nearly as high at another peak, near q = {_GRID[rivals.argmax()]:.2g}, which "
                "intervals leave out"
            )
        if q > 1 and profile[_GRID <= 1].max() < own - _LIKELY:
            return f"q is {q:.3g}, so a repair leaves a unit older than it was; bounds={{'q': (0, 1)}} rules that out"
        return None


def why_no_lives(histories: EventHistories) -> str | None:
    """What keeps concrete histories from being cut into lives of known virtual age, if anything does."""
    lives = lives_of(on_host(histories))
    if (late := (lives.entry > 0) & (lives.count != 0)).any():
        return f"a unit enters late, at age {lives.entry[late][0]:g}, and its repairs before then are not known"
    if lives.tied.any():
        return f"a unit fails twice at age {(lives.began + lives.length)[lives.tied][0]:g}, which is a life of length 0"
    return None


def _is_unsuitable(lives: Lives) -> jax.Array:
    late = (lives.entry != 0) & (lives.count != 0)
    return late.any() | lives.tied.any() | ((lives.weight != 0) & ~jnp.isfinite(lives.length)).any()


@lazy_filter_jit  # so that it and its derivatives are traced once, for both rules and every search
def _terms(
    law: Distribution, start: jax.Array, length: jax.Array, used: jax.Array, failed: jax.Array
) -> tuple[jax.Array, jax.Array]:
    # Far out, the two cumulative hazards cancel, and a search would climb their rounding errors.
    brief = used & (length < epsilon() ** (1 / 3) * start)
    wanted, ages = jnp.stack([used & failed, brief]), jnp.stack([start + length, start + length / 2])
    at_end, midway = evaluate_where(wanted, type(law).loghazard, law, ages)
    after, before = _cumhazard(law, jnp.where((used & ~brief)[None], jnp.stack([start + length, start]), 0.0))
    return at_end, jnp.where(brief, length * jnp.exp(midway), after - before)


def _cumhazard(law: Distribution, age: jax.Array) -> jax.Array:
    """With no slope in an age of 0, where the hazard may be infinite."""
    at_birth = 0.0 if isinstance(birth := law.support()[0], int | float) and birth >= 0 else law.cumhazard(0.0)
    return jnp.where(age == 0, at_birth, evaluate_where(age != 0, type(law).cumhazard, law, age))


def _profile(model: ImperfectRepair, lives: Lives) -> tuple[ImperfectRepair, jax.Array]:
    """The likeliest model at each q of the grid, and its log-likelihood."""
    space = ParameterSpace.of(model, fixed=["q"])
    length = jnp.where(lives.length > 0, lives.length, lives.length.max())
    renewed = guess(model.law, Sample.from_times(length, lives.failures > 0, lives.weight), jax.random.key(0))
    guessed, given = (space.to_start(replaced(model, law=law)) for law in (renewed, model.law))
    start = jnp.where(jnp.isfinite(guessed), guessed, given)

    def at(start: jax.Array, q: jax.Array) -> tuple[jax.Array, tuple[ImperfectRepair, jax.Array]]:
        model_at = functools.partial(space.to_model, template=replaced(model, q=q))

        def loss(x: jax.Array) -> jax.Array:
            rates, exposures = model_at(x)._terms(lives)
            return jnp.sum(lives.weight * (exposures - rates))

        found = minimise(loss, start, space.logarithmic, max_steps=_STEPS_ON_GRID)
        return found.x, (model_at(found.x), -found.value)

    if len(lives.length) > _MOST_SIDE_BY_SIDE:  # in turn, each search starts from the last, and takes few steps
        return jax.lax.scan(at, start, as_float(_GRID))[1]
    return jax.vmap(at, (None, 0))(start, as_float(_GRID))[1]


@lazy_filter_jit
def _heights(model: ImperfectRepair, data: EventHistories) -> tuple[jax.Array, jax.Array]:
    lives = lives_of(data)
    return _profile(model, lives)[1], model.log_likelihood(lives)


@lazy_filter_jit
def mean_events(model: ImperfectRepair, t: jax.Array, replicates: int) -> jax.Array:
    """The failures expected of a new unit by each of a vector of ages, or NaN once there are too many to follow.

    It is the mean hazard that simulated units have run. Their n-th lives take one draw from each of `replicates`
    equally likely slices.
    """
    draws, last = as_float(-np.log((np.arange(replicates) + 0.5) / replicates)), t.max()

    def live(state: _State) -> _State:
        turn, age, virtual, total = state
        order = jax.random.fold_in(jax.random.key(0), turn)
        run = jnp.minimum(model._run_until(virtual, jax.random.permutation(order, draws)), 2 * last)
        seen = jnp.clip(t[None] - age[:, None], 0.0, run[:, None])
        exposure = _cumhazard(model.law, virtual[:, None] + seen) - _cumhazard(model.law, virtual)[:, None]
        total += jnp.where(seen > 0, exposure, 0.0).mean(axis=0)
        # Above 1, q may drive a unit to infinitely many failures in a finite time.
        turn = jnp.where((epsilon() * virtual > last).any(), _MOST_IN_LIFE, turn + 1)
        return turn, age + run, jnp.where(age + run < last, model._repaired(virtual, run), 0.0), total

    def running(state: _State) -> jax.Array:
        return (state[0] < _MOST_IN_LIFE) & (state[1] < last).any()

    new = jnp.zeros(replicates)
    _, age, _, total = jax.lax.while_loop(running, live, (jnp.zeros((), int), new, new, jnp.zeros_like(t)))
    return jnp.where(t <= age.min(), total, jnp.nan)
