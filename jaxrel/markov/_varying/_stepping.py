"""A Diffrax solver and step control for the forward equation p' = p Q(t), accurate in every small probability.

A step is implicit Euler with 1, 2, ..., 8 substeps, extrapolated to order 8. The equation is linear, so a substep is
one subtraction-free inverse and needs no Newton iteration. No rate is read at the start of a step, where a hazard may
be infinite. Diffrax's own options for saving, jumps and the first step put host callbacks in the program, so each
stretch between two known times is one solve on [0, 1] that saves its end alone.

Steps that suit the probabilities may be too long for their derivatives: a Weibull hazard of shape 1 is constant, and
its slope in the shape is a logarithm. So under differentiation the state gains a second row, the derivative along one
fixed mix of the parameters, which serves only the step control. The steps so found are then
replayed, and that is what is differentiated: reverse mode recomputes its steps, and a control that rounded differently
the second time would choose others, which gives a wrong gradient.
"""

import math
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._solvers._elimination import resolvent
from jaxrel.markov._varying._rates import first_reading
from jaxrel.numerics.internal import PyTree, as_float, closure_converted, epsilon, matmul

# From a time to the (n, n) rates with a zero diagonal, and the (n, k) non-negative rates at which totals grow.
Field = Callable[[jax.Array], tuple[jax.Array, jax.Array]]
Time: TypeAlias = PyTree  # Diffrax has no public type for it

# An irrational share, so that the nodes of the first step do not all meet a periodic rate in the same phase.
_FIRST_STEP = (3 - math.sqrt(5)) / 2
# The share of a step at which the rates are probed for a jump that comes before the first node.
_PROBE = 2.0**-20


def _order() -> int:
    """Extrapolation magnifies rounding 3,400 times at order 8, which float32 cannot afford."""
    return 8 if epsilon() < 1e-10 else 4


def _lagrange(nodes: np.ndarray, at: float) -> np.ndarray:
    """The weights that give the value at `at` of the polynomial through values at `nodes`."""
    return np.array([math.prod((at - other) / (node - other) for other in nodes if other != node) for node in nodes])


def _step(field: Field, start: jax.Array, end: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The probabilities followed by the totals at `end`, and two rows of signed estimates of their errors."""
    order, width = _order(), end - start
    counts = np.arange(1, order + 1)
    splits, places = np.array([(count, place) for count in counts for place in range(1, count + 1)]).T
    rates, gains = jax.vmap(field)(start + width * as_float(np.append(places / splits, _PROBE)))
    size = rates.shape[-1]
    lengths = width / as_float(splits)[:, None, None]
    moves = jax.vmap(resolvent, (0, None))(rates[:-1] * lengths, jnp.ones(size, y.dtype))

    def substep(before: jax.Array, given: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        first, move, gain = given
        before = jnp.where(first, y, before)
        law = matmul(before[:size], move)
        after = jnp.concatenate([law, before[size:] + matmul(law, gain)])
        return after, after

    ends = lax.scan(substep, y, (jnp.asarray(places == 1), moves, gains[:-1] * lengths))[1][places == splits]
    best, lower = _lagrange(1 / counts, 0), np.append(0, _lagrange(1 / counts[1:], 0))
    change, error = matmul(as_float(np.stack([best, best - lower])), ends - ends[-1:])

    # What the probe sees and the nodes do not predict may have acted for the length of one short substep.
    predict = as_float(np.append(-_lagrange(counts / order, _PROBE), 1))
    missed, unearned = (
        jnp.tensordot(predict, part[-order - 1 :], 1, precision="highest") * (width / order) for part in (rates, gains)
    )
    law = matmul(y[:size], moves[-order])
    stray = matmul(matmul(law, missed) - law * missed.sum(1), moves[-order])
    stray = jnp.concatenate([stray, matmul(law, unearned)])
    return ends[-1] + change, jnp.stack([error, stray])


class _Stretch(eqx.Module):
    """A field between two times, as a function of the share of the way."""

    field: Field
    direction: PyTree  # a tangent of the field, or None
    start: jax.Array
    end: jax.Array

    def __call__(self, share: jax.Array) -> tuple[jax.Array, jax.Array]:
        length, tiny = self.end - self.start, float(jnp.finfo(self.end.dtype).tiny)
        t = self.start + share * length
        # Rates are read strictly inside, on this stretch's side of a jump.
        inside = jnp.clip(t, self.start * (1 + 2 * epsilon()), self.end * (1 - 2 * epsilon()))
        inside = jnp.maximum(inside, jnp.where(self.end > 0, tiny, first_reading()))
        rates, gains = self.field(lax.stop_gradient(inside) + (t - lax.stop_gradient(t)))
        return rates * length, gains * length


def _slope(share: PyTree, y: jax.Array, stretch: _Stretch) -> jax.Array:
    rates, gains = stretch(share)
    law = y[:, : len(rates)]
    return jnp.hstack([matmul(law, rates) - law * rates.sum(1)[None], matmul(law, gains)])


def _step_rows(stretch: _Stretch, start: jax.Array, end: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A step of each row of the state, and the size of its errors."""
    rows = [_step(stretch, start, end, y[0])]
    if len(y) > 1:
        arrays, rest = eqx.partition((stretch, start, end, y), eqx.is_array)
        stretch, start, end, y = eqx.combine(lax.stop_gradient(arrays), rest)

        def stepped(field: Field, y: jax.Array) -> tuple[jax.Array, jax.Array]:
            return _step(_Stretch(field, None, stretch.start, stretch.end), start, end, y)

        _, slopes = eqx.filter_jvp(stepped, (stretch.field, y[0]), (stretch.direction, y[1]))
        rows.append(jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0), slopes))
    after, errors = (jnp.stack(parts) for parts in zip(*rows, strict=True))
    return after, lax.stop_gradient(jnp.abs(errors).sum(1))


class _ExtrapolatedEuler(diffrax.AbstractAdaptiveSolver):
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., diffrax.LocalLinearInterpolation]] = diffrax.LocalLinearInterpolation

    def order(self, terms: PyTree) -> int:
        return _order()

    def init(self, terms: PyTree, t0: Time, t1: Time, y0: PyTree, args: _Stretch) -> None:
        return None

    def step(
        self, terms: PyTree, t0: Time, t1: Time, y0: PyTree, args: _Stretch, solver_state: None, made_jump: object
    ) -> PyTree:
        y1, error = eqx.filter_checkpoint(_step_rows)(args, t0, t1, y0)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: PyTree, t0: Time, y0: PyTree, args: _Stretch) -> jax.Array:
        return terms.vf(t0, y0, args)


class _RelativeControl(diffrax.AbstractStepSizeController):
    """Holds the error of every entry to its own size.

    Next to a singularity at a time above 0, floats are too coarse for that. An error no larger than the effect of
    rounding the time is then let through, and the state keeps its sum, with the largest value of each entry.
    It also keeps the end of each step that it accepts.
    """

    rtol: float
    atol: float
    most_kept: int

    def wrap(self, direction: object) -> "_RelativeControl":
        return self

    def init(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: PyTree,
        dt0: None,
        args: _Stretch,
        func: object,
        error_order: object,
    ) -> PyTree:
        return t0 + _FIRST_STEP, (jnp.zeros_like(y0), jnp.zeros_like(y0), jnp.ones(self.most_kept, y0.dtype), 0)

    def adapt_step_size(
        self, t0: Time, t1: Time, y0: PyTree, y1: PyTree, args: _Stretch, y_error: PyTree, order: object, state: PyTree
    ) -> PyTree:
        before, after, start, length = lax.stop_gradient((y0, y1, args.start, args.end - args.start))
        size, width = jnp.maximum(jnp.abs(before), jnp.abs(after)), t1 - t0
        allowed = self.atol + self.rtol * jnp.maximum(size, size[:1])
        resolution = epsilon() * (start / jnp.where(length > 0, length, 1) + t0) / width
        rounding = 2.0 ** (_order() + 2) * resolution * jnp.abs(after - before)
        excess = jnp.max(y_error / (allowed + rounding))
        keep = excess <= 1
        factor = jnp.where(jnp.isnan(excess), 0.1, jnp.clip(0.85 * excess ** (-1 / _order()), 0.05, 6))
        # At a singular start the error falls slowly with the step, which has many decades to go.
        width = lax.stop_gradient(width * jnp.where(~keep & (t0 == 0), factor**3, factor))
        t0 = jnp.where(keep, t1, t0)
        waived, peak, ends, kept = state
        waived += jnp.where(keep & (y_error > allowed), y_error, 0)
        state = waived, jnp.where(keep, jnp.fmax(peak, size), peak), ends.at[kept].set(t1), kept + keep
        result = diffrax.RESULTS.where(t0 + width > t0, diffrax.RESULTS.successful, diffrax.RESULTS.dt_min_reached)
        return keep, t0, t0 + width, False, lax.stop_gradient(state), result


class _Replay(diffrax.AbstractStepSizeController):
    """Takes steps whose ends are known."""

    ends: jax.Array

    def wrap(self, direction: object) -> "_Replay":
        return self

    def init(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: PyTree,
        dt0: None,
        args: _Stretch,
        func: object,
        error_order: object,
    ) -> PyTree:
        return self.ends[0], 1

    def adapt_step_size(
        self, t0: Time, t1: Time, y0: PyTree, y1: PyTree, args: _Stretch, y_error: PyTree, order: object, state: PyTree
    ) -> PyTree:
        return True, t1, self.ends[state], False, state + 1, diffrax.RESULTS.successful


def advance(
    field: Field, y: jax.Array, start: jax.Array, end: jax.Array, limits: tuple[float, float, int]
) -> jax.Array:
    """Carry the probabilities and totals from `start` to `end`, between which the rates are smooth. NaN on failure.

    `limits` are rtol, atol and the most steps.
    """
    # What the rates close over becomes leaves, so that the derivative rule sees every parameter.
    return _advance((closure_converted(lambda t: field(t), start), y, start, end), limits)


@eqx.filter_custom_jvp
def _advance(given: PyTree, limits: tuple[float, float, int]) -> jax.Array:
    after, _, solved = _adapt(given, limits, None)
    return after * jnp.where(solved, 1.0, jnp.nan)


@_advance.def_jvp
def _advance_jvp(primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    (given, limits), (changes, _) = primals, tangents
    weights = np.random.default_rng(0)

    def mixed(change: jax.Array | None, value: jax.Array) -> jax.Array | None:
        if change is None:
            return None
        return lax.stop_gradient(jnp.where(value == 0, 1, value)) * as_float(weights.uniform(0.5, 1.5, change.shape))

    direction = jax.tree.map(mixed, changes[0], given[0], is_leaf=lambda change: change is None)
    arrays, rest = eqx.partition(given, eqx.is_array)
    _, ends, solved = _adapt(eqx.combine(lax.stop_gradient(arrays), rest), limits, direction)

    def replay(given: PyTree) -> jax.Array:
        field, y, start, end = given
        stretch = _Stretch(field, None, start, end)
        found = _solve(stretch, y[None], solved, _Replay(ends), diffrax.DirectAdjoint(), limits[2])
        return found.ys[0, 0] * jnp.where(solved, 1.0, jnp.nan)

    return eqx.filter_jvp(replay, (given,), (changes,))


def _adapt(given: PyTree, limits: tuple[float, float, int], direction: PyTree) -> tuple[jax.Array, ...]:
    """The state at the end, the ends of the steps if there is a `direction`, and whether the solve succeeded."""
    (field, y, start, end), (rtol, atol, max_steps) = given, limits
    sound = jnp.isfinite(y.sum() + end)
    rows = jnp.stack([y] if direction is None else [y, y * jnp.cos(jnp.arange(len(y)))])
    control = _RelativeControl(rtol, atol, 1 if direction is None else max_steps)
    found = _solve(_Stretch(field, direction, start, end), rows, sound, control, diffrax.ForwardMode(), max_steps)
    waived, peak, ends, _ = found.controller_state
    accurate = jnp.all(waived[0] <= 100 * (atol + rtol * peak[0]))
    return found.ys[0, 0], ends, sound & accurate & (found.result == diffrax.RESULTS.successful)


def _solve(
    stretch: _Stretch,
    rows: jax.Array,
    sound: jax.Array,
    control: PyTree,
    adjoint: diffrax.AbstractAdjoint,
    max_steps: int,
) -> PyTree:
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        _ExtrapolatedEuler(),
        as_float(0),
        # A solve that has already failed takes no more steps.
        jnp.where(sound, as_float(1), 0),
        None,
        rows,
        stretch,
        saveat=diffrax.SaveAt(t1=True, controller_state=True),
        stepsize_controller=control,
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
