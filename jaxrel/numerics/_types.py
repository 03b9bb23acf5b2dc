"""The names of the kinds of value that pass between packages."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

Array: TypeAlias = jax.Array | np.ndarray  # where NumPy serves for concrete values, and JAX for traced ones
Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]  # whatever `as_float` takes
PyTree: TypeAlias = Any  # a nest of dicts, lists, tuples and modules, of which no type checker can say more
Tree = TypeVar("Tree")  # the same, where a function returns the structure that it was given
