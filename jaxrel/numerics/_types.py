"""The names of the kinds of value that pass between packages."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

Array: TypeAlias = jax.Array | np.ndarray  # where NumPy serves for concrete values, and JAX for traced ones
Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]  # whatever `as_float` takes
# Any nest of dicts, lists, tuples and modules. No type checker can say more of it, so where a function returns the
# structure that it was given, a TypeVar is the better word.
PyTree: TypeAlias = Any
