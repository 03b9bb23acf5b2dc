"""Each operation in NumPy against XLA's own, at the values where the two libraries might part."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend import core

from jaxrel.numerics._host import _program
from jaxrel.numerics._host._cost import Allowance
from jaxrel.numerics._host._values import UnsuitedError, to_jax

FLOATS = np.array(
    [0.0, -0.0, 1.0, -1.0, 0.5, 2.5, -3.5, 1e-30, -1e30, 1e-200, 1e200, 720, -720, np.inf, -np.inf, np.nan]
)
WHOLE = np.array([0, 1, -1, 2, -7, 7, 31, 32, 64, 2**31 - 1, -(2**31) + 1], np.int32)
CUBE = np.random.default_rng(0).normal(size=(3, 4, 5))
PLACES = np.array([2, 0, -1, 7, 2, -9])
DISTINCT = np.array([2, 0, 7, -9])


def pairs(values):
    return np.repeat(values, len(values)), np.tile(values, len(values))


def floats(kind):
    with np.errstate(all="ignore"):
        return pairs(FLOATS.astype(kind))


def elementwise(x, y):
    one = (lax.neg, lax.abs, lax.sign, lax.exp, lax.expm1, lax.log, lax.log1p, lax.sqrt, lax.rsqrt, lax.square)
    more = (lax.tanh, lax.floor, lax.ceil, lax.logistic, lax.is_finite, jnp.round, lax.round, lax.erfc, lax.lgamma)
    two = (lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.pow, lax.max, lax.min)
    tests = (lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge)
    return (
        [fn(x) for fn in one + more],
        [fn(jnp.where(jnp.abs(x) < 5, x, 1)) for fn in (lax.sin, lax.cos, lax.tan, lax.sinh, lax.cosh)],
        [fn(x, y) for fn in two + tests],
        [x**power for power in (0, 1, 2, 3, 5, -1, -2)],
        [x.astype(kind) for kind in (np.int32, np.int64, np.uint8, np.float32, bool)],
        [order.bind(x, y) for order in (core.primitives.lt_to_p, core.primitives.le_to_p)],
        lax.clamp(x, y, jnp.abs(x) + 1),
        lax.bitcast_convert_type(jnp.nan_to_num(x), f"int{8 * x.dtype.itemsize}"),
        jax.grad(lambda x: (x * x + x).sum())(x),
    )


def whole(x, y):
    two = (lax.add, lax.mul, lax.div, lax.rem, lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor, jnp.floor_divide)
    shifts = (lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic)
    return [fn(x, y) for fn in two + shifts], ~x, jnp.sign(x), ~(x > y), lax.select_n((x % 3).astype("i4"), x, y, -y)


def reductions(x):
    holed = x.at[1, 2, 3].set(jnp.nan)
    along = (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.sort)
    running = (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)
    return (
        [fn(holed, axis) for fn in along for axis in (0, 2)],
        [fn(holed, 1, reverse) for fn in running for reverse in (False, True)],
        jnp.abs(jnp.fft.irfft(jnp.fft.rfft(x)[::-1] ** 2 / (1 + 2j))),
        [(x > 0).any((0, 2)), (x > -2).all(1), x[:0].sum(0), x[:0].max(0, initial=-jnp.inf)],
        [jnp.einsum("abc,adc->dab", x, x), jnp.einsum("abc,cba->b", holed, x.T), x[0, 0] @ x[1, 1]],
    )


def moves(x):
    return (
        [x.transpose(2, 0, 1), x[::-1, 1::2, :4:3], jnp.tile(x, (2, 1, 3)), lax.reshape(x, (5, 12), (2, 0, 1))],
        [jnp.split(x, [1, 3], 2), jnp.unstack(x, axis=1), jnp.stack([x, -x], 2), jnp.concatenate([x, x[:, :1]], 1)],
        [lax.broadcast_in_dim(x[:, :1], (3, 2, 6, 5), (0, 2, 3)), lax.broadcasted_iota(float, (2, 3, 4), 1)],
        [
            lax.pad(x, 9.0, config)
            for config in ([(1, 2, 0), (0, 0, 2), (-1, 3, 1)], [(-1, -1, 0), (2, -2, 1), (0, 0, 0)])
        ],
    )


def gathers(x, places):
    rows = jnp.stack([places, -places, places + 1])
    return (
        [x.at[:, places].get(mode=mode) for mode in ("clip", "fill")],
        [x.at[places[:, None], 1:3, places].get(mode="fill", fill_value=4.0), places.at[places].get(mode="fill")],
        jax.vmap(lambda plane, own: jnp.take(plane, own, axis=1))(x, rows),
        jax.vmap(jax.vmap(lambda row, at: lax.dynamic_slice(row, (at,), (2,))))(x, rows[:, :4]),
        jnp.take_along_axis(x, jnp.argsort(x, 1), 1),
        [lax.dynamic_slice(x, (places[i], 1, places[i + 1]), (2, 2, 3)) for i in range(5)],
    )


def scatters(x, places, distinct):
    values = x[:, :1].repeat(6, 1) * places[None, :, None]
    at = x.at[:, places]
    return (
        [
            fn(values, mode=mode)
            for fn in (at.add, at.subtract, at.multiply, at.min, at.max)
            for mode in ("drop", "clip")
        ],
        [x.at[distinct, :, distinct].set(x[0, :, :4]), x.at[1, 2, 3].set(0.0)],
        jax.vmap(lambda plane, at: lax.dynamic_update_slice(plane, plane[:2, :2], (at, at)))(x, places[1:4]),
        [lax.dynamic_update_slice(x, x[:2, :1], (places[i], places[i + 1], 0)) for i in range(5)],
        jax.grad(lambda x: (x[places % 3] ** 2).sum())(x),
    )


def draws(seed):
    key = jax.random.key(seed)
    keys = jax.random.split(jax.random.fold_in(key, 2**31 + 5), (2, 3))
    again = jax.random.wrap_key_data(jax.random.key_data(keys[1]))
    return (
        [jax.random.key_data(each) for each in (keys, jax.random.key(seed.astype("i4")), again[::-1])],
        [jax.random.bits(key, (2, 3), kind) for kind in (np.uint8, np.uint32, np.uint64)],
        jax.vmap(lambda key: (jax.random.normal(key, (4,)), jax.random.randint(key, (), 0, 9)))(again),
    )


def control(x):
    def doubled(start):
        return lax.while_loop(
            lambda state: state[0] < 9, lambda state: (2 * state[0], state[1] + start), (start, x[0, 0])
        )

    def solved(matrix):
        return jnp.linalg.solve(matrix, x[1, :, 0]).sum()

    return (
        jax.vmap(doubled)(jnp.abs(x[0, 0])),
        [lax.scan(lambda c, row: (c * x[0, 0] + row, c[0]), x[1, 1], x[2], reverse=back) for back in (False, True)],
        [lax.switch(jnp.argmax(x[0, 0]) + shift, [jnp.sin, jnp.cos, jnp.exp], x) for shift in (-9, 0, 9)],
        jax.value_and_grad(jax.checkpoint(solved))(x[0, :, :4]),
        lax.platform_dependent(x, cpu=lambda x: x + x, default=lambda x: 2 * x),
    )


CASES = {
    "float64": (elementwise, floats(np.float64)),
    "float32": (elementwise, floats(np.float32)),
    "scalars": (lambda x, y: lax.map(lambda pair: elementwise(*pair), (x, y)), [x[::7] for x in floats(np.float64)]),
    "int32": (whole, pairs(WHOLE)),
    "uint64": (whole, pairs(WHOLE.astype(np.uint64))),
    "reductions": (reductions, [CUBE]),
    "moves": (moves, [CUBE]),
    "gathers": (gathers, [CUBE, PLACES]),
    "scatters": (scatters, [CUBE, PLACES, DISTINCT]),
    "draws": (draws, [np.array(-(2**40) - 3)]),
    "control": (control, [CUBE]),
}


def traced(fn, arguments):
    jitted = jax.jit(fn)
    return jitted, jax.make_jaxpr(lambda: jitted(*arguments))()


@pytest.mark.parametrize("name", CASES)
def test_numpy_gives_what_xla_does(name):
    fn, arguments = CASES[name]
    with jax.numpy_rank_promotion("allow"), jax.default_device("cpu"):  # a GPU keeps subnormal numbers
        jitted, closed = traced(fn, arguments)
        expected = jax.tree.leaves_with_path(jitted(*arguments))
    found = map(to_jax, _program.interpret(closed, Allowance(np.inf)), closed.out_avals)
    for value, (path, right) in zip(found, expected, strict=True):
        rtol = 1e-5 if right.dtype == np.float32 else 1e-13 if right.dtype == np.float64 else 0
        compare = np.testing.assert_allclose if rtol else np.testing.assert_array_equal
        compare(value, right, **({"rtol": rtol} if rtol else {}), err_msg=str(path), strict=True)


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from primitives(inner)


def test_every_rule_has_a_case():
    with jax.numpy_rank_promotion("allow"):
        met = {name for case in CASES.values() for name in primitives(traced(*case)[1].jaxpr)}
    assert (_program._RULES.keys() | _program._CONTROL.keys()) - met == set()


def test_what_underflows_is_0_and_not_a_number_of_few_digits():
    _, closed = traced(lambda x: (jnp.exp(x), jnp.exp(x[0] / 2) ** 2), [np.array([-720.0, -700.0])])
    array, scalar = _program.interpret(closed, Allowance(np.inf))
    assert (array[0], scalar) == (0, 0)
    assert array[1] == pytest.approx(9.85967654375977e-305, rel=1e-13, abs=0)


def test_a_type_that_numpy_lacks_is_left_to_xla():
    with pytest.raises(UnsuitedError, match="bfloat16"):
        _program.interpret(traced(lambda x: x.astype(jnp.bfloat16), [CUBE])[1], Allowance(np.inf))
