"""Any formula over many rows, rewritten in float64 arithmetic that a CPU does several rows at a time."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxrel.numerics._precision import is_traced
from jaxrel.numerics._special._kernels import expm1_by_series, quick_log, quick_log1p, side_by_side

Values = list[jax.Array]


@jax.custom_jvp
def _reciprocal(x: jax.Array) -> jax.Array:
    """1 / x. Derivatives of every order share the one division, and none squares x."""
    return 1 / x


@jax.custom_jvp
@jax.jit
def _log_abs(x: jax.Array) -> jax.Array:
    return quick_log(jnp.abs(x)) if x.ndim else jnp.log(jnp.abs(x))


_log1p = jax.custom_jvp(quick_log1p)
_expm1 = jax.custom_jvp(jax.jit(expm1_by_series))

_reciprocal.defjvps(lambda tangent, result, _: -(tangent * result) * result)
_log_abs.defjvps(lambda tangent, _, x: tangent * _reciprocal(x))
_log1p.defjvps(lambda tangent, _, x: tangent * _reciprocal(1 + x))
_expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def quickens() -> bool:
    """Whether `quickened` is of use in the precision that a computation would now have."""
    return jnp.result_type(float) == jnp.float64


def quickened(fn: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """`fn` without the calls to the C library that XLA makes for each number of a power or a logarithm.

    A power becomes exp(exponent log(base)), and the logarithm of a product the sum of those of its factors, most of
    which are known, or stay the same during a search. That changes the rounding. It also gives NaN for a power of a
    negative number, for the derivatives of a power of 0, and for the logarithm of a product with a negative 1 + x.
    """
    return lambda *arguments: _Rewriter().evaluate(jax.make_jaxpr(lambda: fn(*arguments))())[0]


def sum_to_second_order(rows: Callable[[Values], jax.Array], point: Values) -> jax.Array:
    """A function of the scalars in `point` with the value, gradient and Hessian of `rows(point).sum()`, and no more.

    Each derivative is an array of its own, in which a part that does not depend on that scalar costs nothing.
    """
    old = jax.lax.stop_gradient(point)
    units = [jnp.where(value == 0, 1.0, value) for value in old]  # so that no derivative overflows
    steps = [(new - value) / unit for new, value, unit in zip(point, old, units, strict=True)]
    pairs = list(itertools.combinations_with_replacement(range(len(old)), 2))

    def along(index: int, fn: Callable[[Values], Any]) -> Callable[[Values], Any]:
        return lambda at: jax.jvp(lambda one: fn([*at[:index], one, *at[index + 1 :]]), (at[index],), (units[index],))

    def derivatives() -> Values:
        found = {(i, j): jax.tree.leaves(along(i, along(j, rows))(old)) for i, j in pairs}
        return [found[0, 0][0], *(found[i, i][1] for i in range(len(old))), *(found[pair][3] for pair in pairs)]

    parts = side_by_side(_Merger().evaluate(jax.make_jaxpr(derivatives)()))
    factors: list[Any] = [1.0, *steps, *(steps[i] * steps[j] / (1 + (i == j)) for i, j in pairs)]
    return jnp.asarray(sum(factor * part.sum() for factor, part in zip(factors, parts, strict=True)))


class _Evaluator:
    """Runs a jaxpr one equation at a time, and enters the `calls`, each named with the parameter that it calls."""

    calls: Sequence[tuple[str, str]] = (("jit", "jaxpr"),)

    def evaluate(self, closed: core.ClosedJaxpr, *arguments: jax.Array) -> Values:
        jaxpr, calls = closed.jaxpr, dict(self.calls)
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

        def read(atoms: Sequence[Any]) -> Values:
            return [atom.val if isinstance(atom, core.Literal) else values[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            if inner := calls.get(equation.primitive.name):
                results = self.evaluate(equation.params[inner], *read(equation.invars))
            else:
                results = self.apply(equation, read(equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def apply(self, equation: core.JaxprEqn, operands: Values) -> Values:
        with equation.ctx.manager:
            found = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params))
        return found if equation.primitive.multiple_results else [found]


class _Merger(_Evaluator):
    """Does equal work once, and drops the rules for derivatives. XLA misses what rests on the constants of a loop."""

    calls = (("jit", "jaxpr"), ("custom_jvp_call", "call_jaxpr"))

    def __init__(self) -> None:
        self._done: dict[Hashable, tuple[Values, Values]] = {}  # the operands are kept, so that no `id` is reused

    def apply(self, equation: core.JaxprEqn, operands: Values) -> Values:
        names = (id(one) if is_traced(one) or np.ndim(one) else np.asarray(one).tobytes() for one in operands)
        key = (equation.primitive, *equation.params.items(), *map(jax.typeof, operands), *names)
        if key not in self._done:
            results = super().apply(equation, operands)
            # XLA would make a new exponential of each product of two.
            hidden = equation.primitive is jax.lax.exp_p
            self._done[key] = jax.lax.optimization_barrier(results) if hidden else results, operands
        return self._done[key][0]


class _Rewriter(_Evaluator):
    def __init__(self) -> None:
        self._origins: dict[int, tuple[str, Values, jax.Array]] = {}  # by `id`: the operation, its operands, the value

    def apply(self, equation: core.JaxprEqn, operands: Values) -> Values:
        name = equation.primitive.name
        if not all(getattr(atom.aval, "dtype", "") == jnp.float64 for atom in [*equation.invars, *equation.outvars]):
            return super().apply(equation, operands)
        if name == "pow" and not is_traced(operands[1]) and np.all(operands[1] % 1 == 0):  # its base may be negative
            return super().apply(equation, operands)
        rules: dict[str, Callable[..., jax.Array]] = {
            "log": self._log,
            "log1p": _log1p,
            "expm1": _expm1,
            "pow": lambda base, exponent: jnp.exp(exponent * self._log(base)),
            "div": lambda top, bottom: top * _reciprocal(bottom),
        }
        results = [rules[name](*operands)] if name in rules else super().apply(equation, operands)
        if len(results) == 1 and not any(results[0] is operand for operand in operands):
            self._origins[id(results[0])] = name, operands, results[0]
        return results

    def _log(self, x: jax.Array) -> jax.Array:
        size, negative = self._log_and_sign(x)
        return jnp.broadcast_to(size + jnp.where(negative & (size > -jnp.inf), jnp.nan, 0.0), jnp.shape(x))

    def _origin(self, x: jax.Array) -> tuple[str, Values]:
        return self._origins.get(id(x), ("", [], x))[:2]

    def _log_and_sign(self, x: jax.Array) -> tuple[jax.Array, Any]:
        """log |x|, and whether x is negative."""
        name, operands = self._origin(x)
        if name == "exp":
            return operands[0], False
        if name == "pow":
            return operands[1] * self._log(operands[0]), False
        if name == "add" and len(others := [one for one in operands if is_traced(one) or np.any(one != 1)]) == 1:
            inner, arguments = self._origin(others[0])
            return arguments[0] if inner == "expm1" else _log1p(others[0]), False
        if name == "neg":
            size, negative = self._log_and_sign(operands[0])
            return size, jnp.logical_not(negative)
        if name in ("mul", "div"):
            (first, one), (second, other) = map(self._log_and_sign, operands)
            return first + second if name == "mul" else first - second, jnp.logical_xor(one, other)
        if name == "convert_element_type" or (name == "broadcast_in_dim" and not np.ndim(operands[0])):
            return self._log_and_sign(operands[0])
        return _log_abs(jnp.asarray(x)), x < 0
