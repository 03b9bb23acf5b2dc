"""The protocol by which a law or a model is fitted. The engine knows a built-in family by nothing else."""

import abc
import dataclasses
from collections.abc import Callable, Set
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxrel.numerics.internal import Module, check_range, is_traced, parameters_of


class Parametrised(Module):
    """A pytree whose declared fields are named parameters, each checked against its range."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if constraint := field.metadata.get("constraint"):
                for value in jax.tree.leaves(getattr(self, field.name)):
                    check_range(f"{field.name} of {type(self).__name__}", value, constraint)

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        """The names of the family's own parameters, in the order of its arguments."""
        return tuple(field.name for field in dataclasses.fields(cls) if field.metadata.get("constraint"))

    @property
    def params(self) -> dict[str, jax.Array]:
        """The parameters by name. Those of inner laws have paths for names, such as `components[0].shape`."""
        return {parameter.name: parameter.value for parameter in parameters_of(self)}

    def __hash__(self) -> int:
        return id(self)  # arrays have no hash, and jax.jit(law.sf) needs one

    def __repr__(self) -> str:
        shown = (f"{field.name}={short_text(getattr(self, field.name))}" for field in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A quicker way to a model's log-likelihood, which `fast_kernel` may offer to the searches of fits and posteriors.

    It is used only for samples that it `covers`, and not for a subclass that has since replaced a formula.

    Args:
        log_likelihood: A function of the model and one set of data. Only its value and its first two forward
            derivatives in the parameters need be right. It must weigh each row by its count, which may be 0.
        covers: The `Sample.features` that it handles, beside counts.
        concave: Whether, for these data, a level point is known to be the only peak. That spares a confirming step.
        reversible: Whether those derivatives are right in reverse mode too. Only then does it serve a search over more
            than six parameters.
        refine: A function of a rough model and the data that gives a model nearer to the unrestricted estimate.
        short_sums: Whether the work is mostly sums over a few rows, for which a batch on a CPU is compiled otherwise.
        chunk: With `short_sums`, the members that a CPU should fit side by side. By default the rows decide.
        tested: Spares the check that `fit` and `fit_many` make outside `jit`, in which the kernel's value and
            derivatives at an estimate must match those of `row_log_likelihood`.
    """

    log_likelihood: Callable[..., jax.Array]
    _: dataclasses.KW_ONLY
    covers: Set[str] = frozenset({"exact", "right"})
    concave: bool = False
    reversible: bool = False
    refine: Callable[..., "Fittable"] | None = None
    short_sums: bool = False
    chunk: int | None = None
    tested: bool = False


class Fittable(Parametrised):
    """What `fit` asks of a law and of a `Model` alike. Each kind of model narrows the type of the data."""

    several_peaks: ClassVar[bool] = False  # whether the likelihood may have them, so that a single fit tries 32 starts

    @abc.abstractmethod
    def row_log_likelihood(self, data: Any) -> jax.Array:
        """The log-likelihood of one unit on each row, shaped like `data.count`. Rows of count 0 are ignored."""

    def initial_guess(self, data: Any) -> Self:
        """A model like this one whose parameters suit the data. It must be traceable, and follow the data's units.

        A law is asked when only its class is given, so it may use a class method. A `Model` is always asked, and its
        fit begins from the likelier of this and the model that was given.
        """
        return self

    def prepared(self, data: Any) -> Any:
        """The data with whatever does not depend on the parameters worked out, such as their order.

        A search asks once, and gives the result to the other methods in place of the data, so it must be of their
        class or a subclass. This must be traceable, and leave prepared data as they are.
        """
        return data

    def fast_kernel(self, data: Any) -> Kernel | None:
        """A quicker way to the log-likelihood, if there is one. The data may be traced."""
        return None

    def check_possible(self, data: Any) -> None:
        """Raise a ValueError if no parameter values could give these concrete data. A law may be given a batch."""


def short_text(value: object) -> str:
    if isinstance(value, jax.Array) and not is_traced(value):
        return np.array2string(np.asarray(value), separator=", ", threshold=8, formatter={"all": "{:.6g}".format})
    return repr(value)
