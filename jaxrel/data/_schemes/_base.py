"""The contract of a scheme, and the checks of designs and of observed times."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np

from jaxrel.data._checks import columns_of, refuse_bad_rows
from jaxrel.data._sample import Column, Sample
from jaxrel.numerics.internal import Array, Module, as_float, whole_number


class Scheme(Module):
    """The design of a life test. Its likelihood is `log_likelihood` of the data that it gives, up to a constant.

    A subclass needs only `sample`, and then serves studies, parametric bootstraps and predictive checks.
    """

    _takes_several: ClassVar[bool] = False  # is one run a test of several laws at once?

    @abc.abstractmethod
    def sample(self, key: jax.Array, model: Any, /) -> Any:
        """The data of one run of the test: a `Sample` for a law. Its shape is fixed, so it suits `jit` and `vmap`."""

    def expected_information(self, model: Any, /) -> jax.Array:
        """The Fisher information of one run, the variance of its score, for the parameters in the order of `params`.

        For a law it is the integral, over the cumulative hazard, of the expected number at risk times s s', where s is
        the gradient of the log hazard. It is on the parameters' natural scale (less the last of shares that sum to 1),
        and differentiable in the law and in the design. For a fixed parameter, delete its row and column.

        It is NaN for a law with point masses, and in the row and column of a parameter that moves an end of the
        support at which the density is positive, as the Pareto scale does. For progressive schemes and sequential
        order statistics its cost grows with the square of the number of failures.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define expected_information")


def size(name: str, **options: Any) -> Any:
    """A field that holds a positive whole number."""
    return eqx.field(static=True, converter=lambda value: whole_number(name, value), **options)


def sizes(name: str, least: int) -> Any:
    """A field that holds one or more whole numbers."""

    def convert(values: Sequence[int]) -> tuple[int, ...]:
        if np.ndim(values) != 1 or not len(values):
            raise ValueError(f"{name} must be a list of one or more whole numbers, not {values!r}")
        return tuple(whole_number(f"each of {name}", value, least=least) for value in values)

    return eqx.field(static=True, converter=convert)


def design_value() -> Any:
    """A field that holds a continuous setting, in which the information is differentiable."""
    return eqx.field(converter=as_float)


def check_failures(units: int, failures: int) -> None:
    if failures > units:
        raise ValueError(f"a test of {units} units cannot wait for {failures} failures")


def checked_times(
    times: Column,
    length: int | None,
    signed: bool,
    rules: Callable[[ModuleType, Array], dict[str, Array]] = lambda xp, t: {},
) -> tuple[ModuleType, Array]:
    """The array module that suits the times, and the times. A bad one raises, or if traced becomes NaN."""
    xp, columns = columns_of({"time": times})
    time = columns["time"]
    if length is not None and time.shape[-1] != length:
        raise ValueError(f"this scheme yields {length} times, not {time.shape[-1]}")
    broken = {"the time is not a finite number": ~xp.isfinite(time), **rules(xp, time)}
    if not signed:
        broken["the time is negative (pass signed=True if the values are not ages)"] = time < 0
    bad = refuse_bad_rows(broken, True, columns)
    return xp, time if bad is None else xp.where(bad, np.nan, time)


def previous(xp: ModuleType, time: Array, first: float) -> Array:
    """The time before each, along the last axis."""
    return xp.concatenate([xp.full_like(time[..., :1], first), time[..., :-1]], axis=-1)


def ascending(xp: ModuleType, time: Array) -> dict[str, Array]:
    return {"the times must be in the order of failure": time < previous(xp, time, -np.inf)}


def only(kinds: set[str], sample: Sample) -> Sample:
    """Traced rows could be of any kind, unless the scheme that made them says otherwise."""
    return dataclasses.replace(sample, _kinds=sample._kinds & kinds)
