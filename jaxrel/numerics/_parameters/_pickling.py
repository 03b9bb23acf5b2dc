"""Results that hold a traced function, which no pickle can carry."""

import dataclasses
from typing import NoReturn, Self

import equinox as eqx
import jax


class LostFunction(eqx.Module):
    """What stands for a traced function after pickling. Calling it raises an error that says so."""

    title: str = eqx.field(static=True)

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(
            f"this needs {self.title}, a function that was left out when the result was pickled: compute it before "
            "pickling, or make the result again"
        )


class HoldsFunctions(eqx.Module):
    """A module that is pickled without its traced functions. A copy, deep or not, keeps them."""

    def _without_functions(self) -> Self:
        """This module with a `LostFunction` for each traced function."""
        return self

    def __reduce__(self) -> tuple[object, ...]:
        kept = self._without_functions()
        return type(self), tuple(getattr(kept, field.name) for field in dataclasses.fields(kept))

    def __copy__(self) -> Self:
        return jax.tree.map(lambda leaf: leaf, self)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self.__copy__()  # the containers are new, and JAX arrays cannot change
