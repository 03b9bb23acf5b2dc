"""Units that are used one after another, and do not age while they wait."""

import functools
import itertools
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Combinator, Function, Tails, atoms_of, check_is_law, log_share, weighted_sum
from jaxrel.numerics import log1mexp
from jaxrel.numerics.internal import Constraint, Tree, as_float, broadcasts, is_traced, lazy_filter_jit
from jaxrel.systems._convolution import (
    Knots,
    Mesh,
    Table,
    Unit,
    added,
    breaks_of,
    convolved,
    merged,
    pooled,
    snapped,
    unshifted,
)
from jaxrel.systems._diagrams._evaluate import log_sum
from jaxrel.systems._guarded import Estimates, Guarded

MOST_KNOTS = 16
_TIMES_AT_ONCE = 64


class ColdStandby(Combinator):
    """The life T_1 + ... + T_n of independent units, each switched on when the one before it fails.

    A unit does not age while it waits. Two units take one integral for each time. With more, each partial sum is
    tabulated, so the cost is linear in the number of units.

    Both tails and the density have relative accuracy, and are NaN where their estimated error passes 1.5e-7. Laws may
    have point masses, bounded supports, and densities that are infinite at their start; one that is strongly so at its
    upper end gives NaN. With three or more units the sum may have 16 times at which it is not smooth (n equal uniform
    laws have n + 1), and the cost grows with the square of that number.

    Args:
        components: The laws in the order of use, or one law for all. Lives below 0 are refused: use `Truncated`.
        units: The number of units, for one law.
        switch: The chance that a changeover succeeds. The system fails at the first that does not. If given it is a
            parameter, which a fit can hold with `fixed=`. By default all succeed.
    """

    components: tuple[Distribution, ...]
    switch: jax.Array | None = eqx.field(metadata={"constraint": Constraint(0.0, 1.0, closed=True)})
    units: int = eqx.field(static=True)
    _sizes: tuple[int, ...] = eqx.field(static=True, repr=False)

    def __init__(self, *components: Distribution, units: int | None = None, switch: ArrayLike | None = None) -> None:
        if not components:
            raise TypeError("ColdStandby takes laws, as in ColdStandby(main, spare) or ColdStandby(law, units=3)")
        for law in components:
            check_is_law("ColdStandby", law)
            lower = law.support()[0]
            if any(np.ndim(end) for end in law.support()) or jax.eval_shape(type(law).logsf, law, 1.0).shape:
                raise ValueError("ColdStandby takes single laws: use jax.vmap or batch for arrays of parameters")
            if not is_traced(lower) and np.less(lower, 0):
                raise ValueError(f"ColdStandby needs lives of at least 0, unlike {law!r}: use Truncated(law, 0.0)")
        if units is not None and (not isinstance(units, int | np.integer) or units < 1):
            raise ValueError(f"units of ColdStandby must be a whole number, at least 1, not {units!r}")
        if units is not None and len(components) not in (1, units):
            raise ValueError(f"ColdStandby has {len(components)} laws for {units} units: give one, or one for each")
        if switch is not None and np.ndim(switch):
            raise ValueError("switch of ColdStandby is one probability: use jax.vmap or batch for several")
        self.components, self.units = components, int(units or len(components))
        self.switch = None if switch is None else as_float(switch)
        self._sizes = _count_knots(components, self.units)

    def _inner(self) -> tuple[Distribution, ...]:
        return self.components

    def _each(self, values: Sequence[ArrayLike]) -> jax.Array:
        return jnp.broadcast_to(jnp.stack([as_float(value) for value in values]), (self.units,))

    def _reached(self) -> jax.Array:
        """The probability that each unit is used."""
        return jnp.cumprod(jnp.ones(self.units).at[1:].set(1.0 if self.switch is None else self.switch))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        lower, upper = zip(*(law.support() for law in self.components), strict=True)
        start: ArrayLike = self._each(lower).sum()
        if self.switch is not None:
            start = jnp.where(self.switch < 1, lower[0], start)
        if all(isinstance(end, float) and end == 0 for end in lower):
            start = 0.0
        if self.switch is None and any(isinstance(end, float) and math.isinf(end) for end in upper):
            return start, math.inf
        if isinstance(upper[0], float) and math.isinf(upper[0]):
            return start, math.inf
        return start, jnp.where(self._reached() > 0, self._each(upper), 0.0).sum()

    def tabulated(self) -> Distribution:
        """The same law with its convolutions done once, for plots and policies that call it many times.

        It is differentiable, but no start for a fit. Its tables resolve times down to about 1e-50 of the median.
        """
        return _solved(self, True)

    def _atoms(self) -> list[jax.Array]:
        return list(_breaks(self)[0]) if _has_atoms(self) else []

    def _gaps(self) -> list[jax.Array]:
        return list(_breaks(self)[1]) if _has_gaps(self) else []

    def _tails(self, t: jax.Array) -> Tails:
        return _solved(self, False)._tails(t)

    def _log_density(self, t: jax.Array) -> jax.Array:
        return _solved(self, False)._log_density(t)

    @lazy_filter_jit
    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return _solved(self, False)._quantile(logcdf, logsf)

    def expect(self, fn: Function) -> jax.Array:
        return self.tabulated().expect(fn)

    def mean(self) -> jax.Array:
        reached = self._reached()
        means = self._each([law.mean() for law in self.components])
        return weighted_sum(reached, means)

    def var(self) -> jax.Array:
        means = self._each([law.mean() for law in self.components])
        variances = self._each([law.var() for law in self.components])
        if self.switch is None:
            return variances.sum()
        chance, mean, variance = self.switch, means[-1], variances[-1]
        for k in range(self.units - 2, -1, -1):
            shares = jnp.stack([chance, chance * (1 - chance)])
            variance = variances[k] + weighted_sum(shares, jnp.stack([variance, mean**2]))
            mean = means[k] + weighted_sum(chance[None], mean[None])
        return variance

    @broadcasts
    def sample(self, key: jax.Array, shape: tuple[int, ...] = ()) -> jax.Array:
        """Sums of independent draws. They are differentiable in the laws, but not in `switch`."""
        keys, count = jax.random.split(key, len(self.components) + 1), self.units // len(self.components)
        lives = [law.sample(own, (*shape, count)) for law, own in zip(self.components, keys[1:], strict=True)]
        used = jax.random.uniform(keys[0], (*shape, 1)) < self._reached()
        return jnp.where(used, jnp.concatenate(lives, axis=-1), 0.0).sum(axis=-1)


def _has_atoms(law: ColdStandby) -> bool:
    massive = [bool(atoms_of(part)) for part in law.components]
    return all(massive) if law.switch is None else massive[0]


def _has_gaps(law: ColdStandby) -> bool:
    starts = [part.support()[0] for part in law.components]
    return law._sizes[-1] > 1 or (law.switch is not None and any(not isinstance(x, float) or x for x in starts))


def _count_knots(components: tuple[Distribution, ...], units: int) -> tuple[int, ...]:
    """The room for knots that each law needs, then that which the sum needs."""
    sizes, known = [], True
    for law in components:
        with jax.ensure_compile_time_eval():
            breaks = breaks_of(unshifted(law)[0])
        known &= not is_traced(breaks)
        sizes.append(len(breaks) if is_traced(breaks) else len({float(x) for x in breaks} - {math.inf}) or 1)
    total = math.prod(sizes) if len(components) > 1 else math.comb(units + sizes[0] - 1, units)
    if known and total > MOST_KNOTS and units > 2:
        raise ValueError(
            f"this ColdStandby is not smooth at up to {total} times, sums of point masses and ends of supports, and "
            f"{MOST_KNOTS} is the limit: give equal units as one law with units=, or use smooth laws"
        )
    return (*sizes, min(total, MOST_KNOTS) if units > 2 else total)


class _Solved(Guarded):
    """A mixture of the sums of the first units, which are stacked tables or, for two units, convolved on demand."""

    parts: Table | tuple[Unit, ...]
    starts: jax.Array
    knots: Knots
    weights: jax.Array
    ends: tuple[ArrayLike, ArrayLike]
    has_atoms: bool = eqx.field(static=True)
    has_gaps: bool = eqx.field(static=True)

    def _inner(self) -> tuple[Distribution, ...]:
        return ()

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.ends

    def _breaks(self) -> tuple[jax.Array, jax.Array]:
        times = self.starts[:, None] + self.knots.times
        return jnp.where(
            log_share(self.weights)[:, None] + self.knots.masses > -jnp.inf, times, jnp.inf
        ).ravel(), times.ravel()

    def _atoms(self) -> list[jax.Array]:
        if not self.has_atoms:
            return []
        # A time that two sums share must be listed once.
        atoms = self._breaks()[0]
        return list(merged(atoms, jnp.zeros_like(atoms), atoms.size).times)

    def _gaps(self) -> list[jax.Array]:
        return list(self._breaks()[1]) if self.has_gaps else []

    @lazy_filter_jit
    @broadcasts
    def _estimates(self, t: jax.Array) -> Estimates:
        time = t.ravel()
        finite = jnp.where(jnp.isfinite(time), time, 0.0)
        x = finite - self.starts[:, None]
        if self.has_atoms:
            x = jax.vmap(snapped, (0, 0, None))(x, self.knots.times, finite)
        massive = (x[..., None] == self.knots.times[:, None]) & jnp.isfinite(time)[:, None]
        mass = jnp.where(massive, (log_share(self.weights)[:, None] + self.knots.masses)[:, None], -jnp.inf)
        mass = log_sum(log_sum(mass, 2), 0)
        before, x = (x < 0) | jnp.isneginf(time), jnp.where(x < 0, 0.0, x)
        if isinstance(self.parts, Table):
            logs, errors = jax.vmap(Table.estimates)(self.parts, x)
        else:
            first, second = self.parts
            sums = [first.estimates(x[0])] if len(x) == 2 else []
            sums.append(_convolved_in_turns(second, first, x[-1]))
            logs, errors = (jnp.stack(part) for part in zip(*sums, strict=True))
            # Where two singular densities start, that of their sum may be 0, finite or infinite.
            singular = jnp.isposinf(first.log_density(jnp.zeros(1))) & jnp.isposinf(second.log_density(jnp.zeros(1)))
            errors = errors.at[-1, :, 2].add(jnp.where(singular & (x[-1] == 0), 1.0, 0.0))
            logs = logs.at[-1, :, 2].set(jnp.where(singular & (x[-1] == 0), 0.0, logs[-1, :, 2]))
        # At its very start a sum has only its point mass, and the density that a table extends to there.
        opening = (x == 0)[..., None] & (jnp.arange(3) < 2)
        at_start = self.knots.masses[:, 0]
        logs = jnp.where(opening, jnp.stack([at_start, log1mexp(at_start), at_start], axis=-1)[:, None], logs)
        logs = jnp.where(before[..., None], as_float([-jnp.inf, 0.0, -jnp.inf]), logs)
        logs, errors = _mixed(self.weights, logs, jnp.where(opening | before[..., None], 0.0, errors))
        over = (time >= self.ends[1])[:, None]
        logs, errors = jnp.where(over, as_float([0.0, -jnp.inf, -jnp.inf]), logs), jnp.where(over, 0.0, errors)
        on_mass = (mass > -jnp.inf)[:, None] & (jnp.arange(3) == 2)
        logs, errors = jnp.where(on_mass, mass[:, None], logs), jnp.where(on_mass, 0.0, errors)
        # A law with invalid parameters leaves both tails empty.
        broken = jnp.isnan(time) | jnp.isnan(self.knots.times).any() | (logs[:, :2] < -2000).all(axis=1)
        logs = jnp.where(broken[:, None], jnp.nan, logs)
        return logs.reshape(*t.shape, 3), errors.reshape(*t.shape, 3)


def _convolved_in_turns(unit: Unit, rest: Unit, t: jax.Array) -> Estimates:
    """Each time takes hundreds of nodes, so many go in turns, and a gradient keeps the nodes of one turn only."""
    if len(t) <= _TIMES_AT_ONCE:
        return convolved(unit, rest, t)
    turns = jnp.pad(t, (0, -len(t) % _TIMES_AT_ONCE), mode="edge").reshape(-1, _TIMES_AT_ONCE)
    logs, errors = jax.lax.map(jax.checkpoint(functools.partial(convolved, unit, rest)), turns)
    return logs.reshape(-1, 3)[: len(t)], errors.reshape(-1, 3)[: len(t)]


@broadcasts
def _mixed(weights: jax.Array, logs: jax.Array, errors: jax.Array) -> Estimates:
    """A mixture along the first axis. A weight of 0 keeps its derivative, which a switch that never fails needs."""
    weights = weights[:, None, None]
    total, error = pooled(logs + log_share(weights), errors, 0)
    idle = (weights == 0) & jnp.isfinite(logs) & jnp.isfinite(total)
    gap = jnp.minimum(jnp.where(idle, logs - total, -jnp.inf), math.log(jnp.finfo(logs.dtype).max) / 2)
    return total + jnp.log1p(jnp.sum(weights * jnp.exp(gap), axis=0)), error


@lazy_filter_jit
def _breaks(law: ColdStandby) -> tuple[list[jax.Array], list[jax.Array]]:
    solved = _solved(law, False)
    return solved._atoms(), solved._gaps()


@lazy_filter_jit
def _solved(law: ColdStandby, tabulate: bool) -> _Solved:
    size = law._sizes[-1]
    units = [Unit.of(part, own) for part, own in zip(law.components, law._sizes, strict=False)]
    units *= law.units // len(units)
    starts, first = jnp.cumsum(jnp.stack([unit.start for unit in units])), merged(*units[0].knots, size)
    parts: Table | tuple[Unit, ...]
    if law.units == 2 and not tabulate:
        parts, knots = tuple(units), _stacked([first, added(first, units[1].knots, size)])
    else:
        parts = _tables(units, first, size)
        knots = parts.knots
    if law.switch is None:
        starts, knots, weights = starts[-1:], _last(knots), jnp.ones(1)
        parts = _last(parts) if isinstance(parts, Table) else parts
    else:
        weights = law._reached() * jnp.ones(law.units).at[:-1].set(1 - law.switch)
    return _Solved(parts, starts, knots, weights, law.support(), _has_atoms(law), _has_gaps(law))


def _tables(units: list[Unit], knots: Knots, size: int) -> Table:
    """The table of each partial sum. A run of units of one family is one loop, and so is compiled once."""

    def extended(bulk: jax.Array, unit: Unit) -> jax.Array:
        """The middle, width and origin of a sum with one more unit: a guide to where nodes are needed."""
        unit = jax.lax.stop_gradient(unit)
        finite = unit.law.cdf(jnp.finfo(bulk.dtype).max ** 0.5)
        low, middle, high = unit.law.ppf(finite * as_float([0.16, 0.5, 0.84])) - unit.origin
        return jnp.stack([bulk[0] + middle, jnp.hypot(bulk[1], (high - low) / 2), bulk[2] + unit.origin])

    def step(state: tuple[Table, jax.Array], unit: Unit) -> tuple[tuple[Table, jax.Array], Table]:
        table, bulk = state[0], extended(state[1], unit)
        table = Table.of(
            functools.partial(convolved, unit, table), Mesh.of(added(table.knots, unit.knots, size), *bulk)
        )
        return (table, bulk), table

    bulk = extended(jnp.zeros(3), units[0])
    state = Table.of(units[0].estimates, Mesh.of(knots, *bulk)), bulk
    tables = [_stacked([state[0]])]
    for _, run in itertools.groupby(units[1:], lambda unit: jax.tree.flatten(jax.tree.map(jnp.shape, unit))):
        state, more = jax.lax.scan(step, state, _stacked(list(run)))
        tables.append(more)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables)


def _stacked(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def _last(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf[-1:], tree)
