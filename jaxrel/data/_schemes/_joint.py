"""Several production lines in one progressive test."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data._sample import Column, Sample
from jaxrel.data._schemes._base import Scheme, ascending, checked_times, sizes
from jaxrel.data._schemes._information import check_law, irregular_parameters, slopes
from jaxrel.distributions import Distribution
from jaxrel.numerics import batch
from jaxrel.numerics.internal import PyTree, broadcasts, is_traced, lazy_filter_jit, whole_number


class JointProgressive(Scheme):
    """Joint progressive first-failure censoring: line l puts `groups[l]` groups of `group_sizes[l]` units on test.

    At failure i its own group is withdrawn, and `removals[i]` others chosen at random from all lines. With groups of
    one unit this is joint progressive type II censoring. A model is a list of laws, and its data a list of samples,
    one for each line: `fit([Weibull, Weibull], scheme.observed(times, lines, removed))`.

    Its `expected_information` has one block for each line, and comes from 20,000 simulated runs, which is good to about
    1%. It also takes `key=` and `replicates=`.
    """

    _takes_several: ClassVar[bool] = True

    groups: tuple[int, ...] = sizes("groups", least=1)
    group_sizes: tuple[int, ...] = sizes("group_sizes", least=1)
    removals: tuple[int, ...] = sizes("removals", least=0)

    def __check_init__(self) -> None:
        if len(self.groups) != len(self.group_sizes):
            raise ValueError("groups and group_sizes need one entry each for every line")
        if (leaving := len(self.removals) + sum(self.removals)) != sum(self.groups):
            raise ValueError(f"the failures and removals take {leaving} groups, but there are {sum(self.groups)}")

    @broadcasts
    def observed(self, times: Column, lines: Column, removed: Column, *, signed: bool = False) -> list[Sample]:
        """The samples of one run: at `times[i]` a unit of `lines[i]` failed, and `removed[i][l]` groups of line l left.

        Lines count from 0, and `removed` leaves out the group that failed.
        """
        _, time = checked_times(times, len(self.removals), signed, ascending)
        xp = jnp if is_traced(time, lines, removed) else np
        line, others, shape = xp.asarray(lines), xp.asarray(removed), (len(self.removals), len(self.groups))
        if time.ndim > 1 or line.shape != shape[:1] or others.shape != shape:
            raise ValueError(f"times and lines need the shape {shape[:1]}, and removed {shape}")
        failed = line[:, None] == np.arange(len(self.groups))
        if xp is np:
            if not failed.any(axis=1).all():
                raise ValueError(f"row {failed.any(axis=1).argmin()}: the line must be 0 to {shape[1] - 1}")
            if (wrong := (others.sum(axis=1) != self.removals) | ((others < 0) | (others % 1 != 0)).any(axis=1)).any():
                raise ValueError(f"row {wrong.argmax()}: the scheme removes {self.removals[wrong.argmax()]} groups")
            if ((leaving := (failed + others).sum(axis=0)) != self.groups).any():
                raise ValueError(f"{leaving.tolist()} groups leave the lines, which have {list(self.groups)}")
        counts = xp.concatenate([failed, (failed + others) * np.array(self.group_sizes) - failed])
        event = np.repeat([1, 0], len(self.removals))
        return [Sample.from_times(xp.tile(time, 2), event, count, signed=True) for count in counts.T]

    def _check(self, laws: object) -> None:
        if not isinstance(laws, list | tuple) or len(laws) != len(self.groups):
            raise TypeError(f"a joint scheme needs a list of {len(self.groups)} laws, one for each line")
        for law in laws:
            check_law(law)

    def draw(self, key: jax.Array, laws: Sequence[Distribution]) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The times, lines and removals of one run, as `observed` takes them."""
        self._check(laws)
        order_key, *keys = jax.random.split(key, len(laws) + 1)
        lives = [
            law.inverse_cumhazard(jax.random.exponential(own, (groups,)) / units)
            for own, law, groups, units in zip(keys, laws, self.groups, self.group_sizes, strict=True)
        ]
        # In a random order, the first groups that are still on test are a random choice of them.
        order = jax.random.permutation(order_key, sum(self.groups))
        life, line = jnp.concatenate(lives)[order], jnp.asarray(np.repeat(np.arange(len(laws)), self.groups))[order]

        def next_failure(
            on_test: jax.Array, removals: jax.Array
        ) -> tuple[jax.Array, tuple[jax.Array, jax.Array, jax.Array]]:
            first = jnp.argmin(jnp.where(on_test, life, jnp.inf))
            on_test = on_test.at[first].set(False)
            leaves = on_test & (jnp.cumsum(on_test) <= removals)
            return on_test & ~leaves, (life[first], line[first], jnp.zeros(len(laws), int).at[line].add(1 * leaves))

        return jax.lax.scan(next_failure, jnp.ones(len(life), bool), jnp.array(self.removals))[1]

    def sample(self, key: jax.Array, law: PyTree) -> Any:
        """One run, for a list of laws."""
        samples = self.observed(*self.draw(key, law), signed=True)
        return tuple(samples) if isinstance(law, tuple) else samples

    @lazy_filter_jit
    @broadcasts
    def expected_information(self, law: PyTree, *, key: jax.Array | None = None, replicates: int = 20_000) -> jax.Array:
        """The information for the parameters of a list of laws, with one block for each line, by simulation.

        Which line fails next depends on all the laws, so no single integral gives it. This is the mean over runs of the
        sum over failures of s s', where s is the gradient of the log hazard. It and its derivatives are unbiased, with
        errors that fall as 1 / sqrt(replicates). The default key is `jax.random.key(0)`.
        """
        self._check(law)
        root = jax.random.key(0) if key is None else key

        def one_run(index: jax.Array) -> jax.Array:
            time, line, removed = self.draw(jax.random.fold_in(root, index), jax.lax.stop_gradient(law))
            blocks, loglik = [], jnp.zeros(())
            for number, (own, units) in enumerate(zip(law, self.group_sizes, strict=True)):
                failed = line == number
                at = jnp.where(failed, time, jax.lax.stop_gradient(own.median()))
                score = failed[:, None] * slopes(lambda own, at=at: own.loghazard(at), own)  # type: ignore[misc]
                irregular = irregular_parameters(own)
                block = jnp.matmul(score.T, score, precision="highest")
                blocks.append(jnp.where(irregular[:, None] | irregular, jnp.nan, block))
                leaving = units * (failed + removed[:, number])
                loglik += jnp.sum(failed * own.loghazard(at) + leaving * own.logsf(jnp.where(leaving > 0, time, at)))
            # A factor of 1 whose derivatives are those of the chance of this run.
            return jax.scipy.linalg.block_diag(*blocks) * jnp.exp(loglik - jax.lax.stop_gradient(loglik))

        return batch(one_run)(np.arange(whole_number("replicates", replicates))).mean(axis=0)
