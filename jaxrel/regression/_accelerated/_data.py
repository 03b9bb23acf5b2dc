"""The data of step-stress tests, and the stresses that each row of any test has met."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import Column, check_sample
from jaxrel.numerics.internal import Array, is_traced, snapped, suggest
from jaxrel.regression._accelerated._life import StressProfile
from jaxrel.regression._accelerated._relations import Relation
from jaxrel.regression._covariates._sample import CovariateSample, WithConditions


class StepStressSample(WithConditions):
    """Lifetimes, each with the profile of stress that its unit was on. Build one with `from_sample`.

    Attributes:
        sample: The lifetimes, from the start of the test.
        levels: For each stress, its level by row and step.
        changes: The time at which each step but the last ends, by row and step. An unused change is inf.
    """

    levels: dict[str, jax.Array]
    changes: jax.Array

    @classmethod
    def from_sample(
        cls,
        sample: Sample,
        profiles: StressProfile | Sequence[StressProfile] | Mapping[Any, StressProfile],
        *,
        on: Column | None = None,
    ) -> Self:
        """Times from the start of the test under one profile, or under several, with `on` naming that of each row.

        `on` holds positions in a list of profiles, or keys of a dict of them.

        >>> profiles = {"slow": StressProfile({"volts": [5, 6]}, [100]), "flat": StressProfile({"volts": 7})}
        >>> sample = Sample.from_times([150.0, 20.0])
        >>> StepStressSample.from_sample(sample, profiles, on=["slow", "flat"]).changes.tolist()
        [[100.0], [inf]]
        """
        check_sample(sample)
        if isinstance(profiles, StressProfile):
            profiles = [profiles]
        named = dict(profiles) if isinstance(profiles, Mapping) else dict(enumerate(profiles))
        levels, changes = stacked_profiles(list(named.values()))
        if on is None and len(named) > 1:
            raise ValueError(f"there are {len(named)} profiles, so say with on= which one each row was on")
        index = np.zeros(sample.rows, int) if on is None else _positions(on, list(named))
        if index.shape not in (sample.lower.shape, (sample.rows,)):
            raise ValueError(f"on needs a profile for each of the {sample.rows} rows, but has shape {index.shape}")
        index = jnp.broadcast_to(index, sample.lower.shape)
        each = {name: level.at[index].get(mode="fill", fill_value=np.nan) for name, level in levels.items()}
        return cls(sample, each, changes[index] if changes.size else jnp.zeros((*index.shape, 0)))

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        """One batch from data with any numbers of rows and steps."""
        if not members or any(not isinstance(member, cls) for member in members):
            raise ValueError("StepStressSample.stack needs one or more StepStressSample")
        sample = Sample.stack([member.sample for member in members])
        if len({frozenset(member.levels) for member in members}) > 1:
            raise ValueError("these StepStressSample cannot be stacked: they differ in their stresses")
        steps = max(member.changes.shape[-1] for member in members)

        def padded(member: "StepStressSample") -> tuple[dict[str, jax.Array], jax.Array]:
            widths = ((0, sample.rows - member.sample.rows), (0, steps - member.changes.shape[-1]))
            levels = {name: jnp.pad(level, widths, "edge") for name, level in member.levels.items()}
            return levels, jnp.pad(member.changes, widths, constant_values=jnp.inf)

        return cls(sample, *jax.tree.map(lambda *parts: jnp.stack(parts), *map(padded, members)))

    def describe(self) -> str:
        return self.sample.describe()

    def _steps_met(self, xp: ModuleType = jnp) -> tuple[Array, Array]:
        """For each row and step: whether a unit may have run in it, and whether one may have failed in it."""
        changes, count = xp.asarray(self.changes), xp.asarray(self.sample.count)
        lower, upper = xp.asarray(self.sample.lower)[:, None], xp.asarray(self.sample.upper)[:, None]
        changes = snapped(snapped(changes, lower), upper)
        starts = xp.pad(changes, ((0, 0), (1, 0)), constant_values=-np.inf)
        ends = xp.pad(changes, ((0, 0), (0, 1)), constant_values=np.inf)
        ran = (count != 0)[:, None] & (starts < xp.where(upper < np.inf, upper, lower)) & (xp.maximum(starts, 0) < ends)
        return ran, ran & (upper < np.inf) & xp.where(lower == upper, lower <= ends, lower < ends)


StressData = CovariateSample | StepStressSample


def in_steps(data: StressData) -> StepStressSample:
    """The data of any test, with steps along a last axis. Constant stress is one step."""
    if isinstance(data, StepStressSample):
        return data
    levels = {name: column[..., None] for name, column in data.covariates.items()}
    return StepStressSample(data.sample, levels, jnp.zeros((data.sample.rows, 0)))


def stacked_profiles(profiles: Sequence[StressProfile]) -> tuple[dict[str, jax.Array], jax.Array]:
    """The levels and the changes, with a row for each profile."""
    if not profiles or not all(isinstance(profile, StressProfile) for profile in profiles):
        raise TypeError("expected one or more StressProfile")
    if len(names := {tuple(sorted(profile.levels)) for profile in profiles}) > 1:
        raise ValueError(f"the profiles must name the same stresses, not {sorted(names)}")
    steps = 1 + max(len(profile.changes) for profile in profiles)
    return jax.tree.map(lambda *parts: jnp.stack(parts), *(profile._padded(steps) for profile in profiles))


def _positions(on: Column, labels: list[object]) -> Array:
    if is_traced(on):
        if labels != list(range(len(labels))):
            raise ValueError("a traced on= holds positions, so give the profiles as a list")
        return jnp.where(jnp.asarray(on) < 0, len(labels), jnp.asarray(on, int))
    given, position = np.asarray(on), {label: index for index, label in enumerate(labels)}
    for row, label in enumerate(flat := given.ravel().tolist()):
        if label not in position:
            raise ValueError(f"row {row}: there is no profile {label!r}: {suggest(label, map(str, labels))}")
    return np.reshape([position[label] for label in flat], given.shape)


def check_levels(relations: Mapping[str, Relation], levels: Mapping[str, Array], ran: Array, failed: Array) -> None:
    """Raise if the levels that were run, or those that gave failures, leave a coefficient without support."""
    levels = {name: np.asarray(levels[name], float) for name in relations}
    features = np.stack([relation.feature(levels[name], np) for name, relation in relations.items()], axis=-1)
    for index, name in enumerate(levels):
        if len(np.unique(features[ran][:, index])) == 1:
            raise ValueError(
                f"every unit ran at a single stress level, {name} = {levels[name][ran][0]:g}, so its effect cannot be "
                f"estimated. Test at a second level, drop the stress, or hold its coefficient with fixed="
            )
    if ran.any() and (tied := _confounded(list(levels), features[ran])):
        raise ValueError(
            f"the stresses {tied} are confounded: they change together, so their effects cannot be told apart. "
            f"Add a level at which only one of them changes, or hold a coefficient with fixed="
        )
    if not failed.any():
        return
    for index, name in enumerate(levels):
        if len(np.unique(features[failed][:, index])) == 1:
            raise ValueError(
                f"there are failures at only one level, {name} = {levels[name][failed][0]:g}, so the data put no "
                f"trustworthy value on its effect. Run the other levels longer, or hold its coefficient with fixed="
            )
    if tied := _confounded(list(levels), features[failed]):
        raise ValueError(
            f"the stresses {tied} are confounded over the levels that had failures. Run the other levels longer, or "
            f"hold a coefficient with fixed="
        )


def _confounded(names: list[str], features: np.ndarray) -> str:
    """The stresses of which some combination is the same at every level."""
    centred = np.unique(features, axis=0)
    centred = centred - centred.mean(axis=0)
    standard = centred / np.linalg.norm(centred, axis=0)
    sizes, directions = np.linalg.eigh(standard.T @ standard)
    involved = (np.abs(directions[:, sizes < 1e-12]) > 1e-4).any(axis=1)
    return " and ".join(name for name, tied in zip(names, involved, strict=True) if tied)
