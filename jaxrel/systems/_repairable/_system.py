"""A block diagram whose blocks fail and are repaired, each by its own laws."""

import warnings
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, draws_shape
from jaxrel.markov import Approximation
from jaxrel.markov.internal import Grid, Times, check_clock, expires_at_once, is_allowed, nan_unless, non_negative
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import (
    Array,
    PyTree,
    as_float,
    each_member,
    is_traced,
    lazy_filter_jit,
    ratio,
    replaced,
    suggest,
)
from jaxrel.systems._diagrams._evaluate import PLAIN, birnbaum, probabilities
from jaxrel.systems._diagrams._structure import Structure, component_name, diagram_of, in_order
from jaxrel.systems._repairable._curves import Block, Curves, rungs_for, solve
from jaxrel.systems._repairable._simulation import RepairableSimulation, simulated

Laws = Distribution | Mapping[str, Distribution]


class _LongRun(NamedTuple):
    """The shares of the time that the system is up and down, and then vectors by block."""

    up: jax.Array
    down: jax.Array
    critical: jax.Array
    down_and_critical: jax.Array
    outages: jax.Array  # per unit of time


class RepairableSystem(eqx.Module):
    """A structure of blocks that are new at time 0, and then alternate between a life and a repair that renews them.

    Its measures are exact for independent blocks: each has its own crew, and ages whatever the others do. With mean
    life a and mean repair b, a block is down for the share b / (a + b) of the long run, and fails 1 / (a + b) times per
    unit of time, whatever the laws (Barlow and Proschan, 1975). Curves solve each block's renewal equation on a grid:
    see `with_grid`. All of these work under `jit`, `vmap` and `grad`, and keep their digits however small they are.
    The time to the first failure, shared crews and standby have no such formulas, and need `simulate`.

    Args:
        structure: Which sets of working blocks keep the system working.
        lives: A dict of laws by block, or one law that all follow.
        repairs: The same for the whole time that a block is down. A block that is left out is never repaired, so in
            the long run it has failed.

    >>> from jaxrel import LogNormal, Weibull
    >>> from jaxrel.systems import parallel
    >>> pumps = RepairableSystem(parallel("left", "right"), Weibull(2.0, 1000.0), LogNormal(3.0, 0.8))
    >>> print(f"{pumps.unavailability():.4g} {pumps.mean_down_time():.4g}")
    0.0009161 13.83
    """

    structure: Structure = eqx.field(static=True)
    lives: dict[str, Distribution]
    repairs: dict[str, Distribution]
    _grid: Grid = eqx.field(static=True, repr=False)

    def __init__(self, structure: Structure, lives: Laws, repairs: Laws) -> None:
        if not isinstance(structure, Structure):
            raise TypeError(f"RepairableSystem needs a structure, such as series('a', 'b'), not {structure!r}")
        names = structure.components
        lives, repairs = (own if isinstance(own, Mapping) else dict.fromkeys(names, own) for own in (lives, repairs))
        self.structure, self._grid = structure, Grid()
        self.lives = dict(zip(names, in_order(structure, lives, "life"), strict=True))
        self.repairs = {component_name(name): law for name, law in repairs.items()}
        for kind, laws in (("life", self.lives), ("repair", self.repairs)):
            for name, law in laws.items():
                if name not in self.lives:
                    raise ValueError(f"the structure has no component {name!r} to repair: {suggest(name, names)}")
                check_clock(f"the {kind} of {name!r}", law)
        diagram_of(structure)  # one that is too large is refused here, and not at its first use

    def __hash__(self) -> int:
        return id(self)  # arrays have no hash, and jax.jit(system.availability) needs one

    def availability(self, t: Times | None = None) -> jax.Array:
        """A(t) = h(A_1(t), ..., A_n(t)), the probability that the system is up at `t`, or in the long run."""
        return self._limit().up if t is None else self._curve("availability", t)

    def unavailability(self, t: Times | None = None) -> jax.Array:
        """1 - A(t), found without subtraction."""
        return self._limit().down if t is None else self._curve("unavailability", t)

    def interval_availability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent up: the mean availability over a mission."""
        return self._curve("interval_availability", t)

    def interval_unavailability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent down."""
        return self._curve("interval_unavailability", t)

    def expected_failures(self, t: Times) -> jax.Array:
        """Of the system in [0, t]: the sum over the blocks of the integral of B_i dM_i, with M_i a block's own."""
        return self._curve("expected_failures", t)

    def failure_frequency(self) -> jax.Array:
        """The system's failures per unit of time in the long run: the sum of B_i / (a_i + b_i)."""
        return self._limit().outages.sum()

    def mean_up_time(self) -> jax.Array:
        """Long-run up time per failure: availability over failure frequency. It is not the MTTF from new."""
        found = self._limit()
        return ratio(found.up, found.outages.sum())

    def mean_down_time(self) -> jax.Array:
        """Long-run down time per failure: unavailability over failure frequency."""
        found = self._limit()
        return ratio(found.down, found.outages.sum())

    def birnbaum(self) -> dict[str, jax.Array]:
        """For each block, B_i = dA / dA_i in the long run: the chance that the system works with it and not without."""
        return self._named(self._limit().critical)

    def criticality(self) -> dict[str, jax.Array]:
        """For each block, B_i (1 - A_i) / (1 - A): the share of the down time that would go if it never failed."""
        found = self._limit()
        return self._named(found.down_and_critical / found.down)

    def barlow_proschan(self) -> dict[str, jax.Array]:
        """For each block, the long-run share of the system's failures that its own failure brings about."""
        outages = self._limit().outages
        return self._named(outages / outages.sum())

    def with_grid(self, *, steps: int = 1024, tolerance: float = 1e-3) -> Self:
        """A copy whose curves take `steps` steps, and are NaN where the estimated relative error exceeds `tolerance`.

        `steps` is a multiple of 4, from 128 up. Repairs may be far shorter than a step. Each factor of 4 between the
        times adds a grid, at a cost of steps^2 for each block; traced times must lie within a factor of 10,000,000.
        """
        return replaced(self, _grid=Grid.checked(steps, tolerance))

    def approximate(self, fn: Callable[[Self], jax.Array]) -> Approximation:
        """One curve, `fn`, such as `lambda system: system.unavailability(t)`, however rough, and its error."""
        value, moved = (fn(replaced(self, _grid=self._grid._replace(shift=shift))) for shift in (0, 1))
        return Approximation(value, jax.lax.stop_gradient(jnp.where(moved == value, 0.0, jnp.abs(moved - value))))

    def simulate(
        self,
        times: Times = (),
        *,
        crews: int | None = None,
        order: Literal["arrival", "priority"] = "arrival",
        standby: Mapping[tuple[str, ...], int] | None = None,
        dormancy: ArrayLike | Mapping[str, ArrayLike] | None = None,
        fails_while_down: bool = True,
        replicates: int = 10_000,
        events: int = 2_000_000,
        key: jax.Array | None = None,
    ) -> RepairableSimulation:
        """Estimate the MTTF and reliability, and every measure of blocks that depend on one another.

        Blocks keep their age. An `AccuracyWarning` says if too few failures were seen, or the warm-up was too short.
        It works under `jit` and `vmap`, but has no derivatives, and its errors take the laws as known.

        Args:
            times: The lengths of missions that start with every block new.
            crews: Repairs that can go on at one time. By default, no repair waits.
            order: A free crew takes the block that failed first ("arrival"), or is named first ("priority").
            standby: Maps a tuple of blocks to how many of them run at once. The rest are spares, which count as working
                in the structure. The one named first there fills a vacancy at once, and runs until it fails.
            dormancy: How fast a spare ages compared with service, one number or by block. By default 0, cold.
            fails_while_down: Whether blocks go on ageing while the system is down.
            replicates: The number of missions.
            events: The failures and repairs of blocks to follow for the long run, and as many again for the MTTF.
            key: The random key.
        """
        rules: PyTree = {"order": order, "standby": standby, "dormancy": dormancy, "fails_while_down": fails_while_down}
        rules |= {"crews": crews, "replicates": replicates, "events": events, "key": key}
        found = simulated(self.structure, self.lives, self.repairs, times, **rules)
        if not is_traced(found) and found.message:
            warnings.warn(found.message, AccuracyWarning, stacklevel=2)
        return found

    def _blocks(self) -> list[Block]:
        return [(self.lives[name], self.repairs.get(name)) for name in self.structure.components]

    def _named(self, values: jax.Array) -> dict[str, jax.Array]:
        return dict(zip(self.structure.components, jnp.unstack(values), strict=True))

    def _limit(self) -> _LongRun:
        found, in_step = _long_run(self.structure, self._blocks())
        if not is_traced(in_step) and in_step:
            raise ValueError(
                "several blocks have both a fixed life and a fixed repair, so they may keep in step and the long run "
                "depends on their phases: use simulate"
            )
        return found

    def _curve(self, name: str, t: Times) -> jax.Array:
        times = non_negative(t, "t")
        if not times.size:
            return jnp.zeros(times.shape)
        value, error, refused = (getattr(curves, name) for curves in curves_of(self, times.ravel()))
        if self._grid.shift is None:
            value *= self._grid.refuse(times.ravel(), refused)
        return (value + error if self._grid.shift else value).reshape(times.shape)


def curves_of(system: RepairableSystem, times: Array) -> tuple[Curves, Curves, Curves]:
    """Every curve at a vector of times, its estimated error, and where that is more than the grid's tolerance."""
    steps, tolerance, _ = system._grid
    return _curves(system.structure, system._blocks(), as_float(times), steps, tolerance, rungs_for(times))


def _is_valid(block: Block) -> jax.Array:
    laws = [law for law in jax.lax.stop_gradient(block) if law is not None]
    if any(draws_shape(law, ()) for law in laws):
        raise ValueError("this is a batch of systems: take its measures inside jaxrel.batch or jax.vmap")
    return jnp.all(jnp.array([is_allowed(law) for law in laws]))


@lazy_filter_jit
def _curves(
    structure: Structure, blocks: list[Block], times: jax.Array, steps: int, tolerance: float, rungs: int
) -> tuple[Curves, Curves, Curves]:
    valid, sudden = each_member(lambda block: (_is_valid(block), expires_at_once(block[0])), blocks)
    found, errors = solve(diagram_of(structure), blocks, times, steps, rungs)
    value = jnp.stack(found) * nan_unless(valid.all() & (times >= 0))[None]
    error = jnp.where((sudden.any() & (times == 0))[None], jnp.inf, jnp.stack(errors))
    # A chance that has died away need only be accurate beside its mean so far.
    scale = value + tolerance * value[np.array([2, 3, 2, 3, 4])]
    return Curves(*value), Curves(*error), Curves(*~(error <= tolerance * scale))


def _shares(block: Block) -> jax.Array:
    """A block's long-run chances to be up and down, and its failures per unit of time."""
    life, repair = block
    if repair is None:
        end = jnp.finfo(as_float(0.0).dtype).max
        return jnp.stack([life.sf(end), life.cdf(end), 0.0]) if atoms_of(life) else as_float([0, 1, 0])
    means = jnp.stack([life.mean(), repair.mean()])
    endless = jnp.isinf(means)
    finite = jnp.where(endless, 1.0, means)
    shares = jnp.where(endless.any(), jnp.append(endless, False), jnp.append(finite, 1.0) / finite.sum())
    return shares * nan_unless(~endless.all())


def _is_periodic(block: Block) -> jax.Array:
    return jnp.all(jnp.array([law is not None and jnp.equal(*law.support()) for law in block]))


@lazy_filter_jit
def _long_run(structure: Structure, blocks: list[Block]) -> tuple[_LongRun, jax.Array]:
    """The long run, and whether it is unknown because blocks may keep in step."""
    valid, shares, periodic = each_member(lambda block: (_is_valid(block), _shares(block), _is_periodic(block)), blocks)
    in_step, diagram = periodic.sum() > 1, diagram_of(structure)
    up, down, frequency = shares.T
    critical = birnbaum(diagram, PLAIN, (up, down))
    found = _LongRun(*probabilities(diagram, up, down), critical, critical * down, critical * frequency)
    return jax.tree.map(lambda value: value * nan_unless(valid.all() & ~in_step), found), in_step
