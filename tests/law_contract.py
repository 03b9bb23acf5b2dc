"""The contract that every continuous law meets, against its two tails written independently in mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats


def slow_except(names, quick):
    """Cases for `parametrize`, of which only those in `quick` run in `make test`."""
    assert set(quick) <= set(names)
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def check_values(make, params, sf, times):
    """The cheap part of `check_law`: the reliability and the density at a few times."""
    found = jax.jit(lambda theta, t: (make(*theta).sf(t), make(*theta).pdf(t)))(np.array(params), np.array(times))
    with mp.workdps(40):
        exact = [list(mp.diffs(lambda t: sf(t, *map(mp.mpf, params)), mp.mpf(t), 1, h=1e-15 * t)) for t in times]
    np.testing.assert_allclose(found, (np.array(exact, float) * [1, -1]).T, rtol=1e-9)


def slope_at_start(law):
    start = jnp.asarray(law.support()[0], float)
    return jax.jvp(law.cdf, (start,), (jnp.ones_like(start),))[1]


def limit(quotient, depth):
    """A difference quotient as its step goes to 0, from two steps: 0 or inf unless they agree."""
    far, near = (quotient(mp.mpf(10) ** -min(power, 10 + depth // 2 + power // 4)) for power in (20, 30))
    return float(near) if abs(near - far) <= 1e-7 * abs(near) else 0.0 if abs(near) < abs(far) else near * np.inf


def check_one_sided(found, expected, **tolerances):
    """The derivative where there is one, and no finite number where it is infinite."""
    found, expected = np.broadcast_arrays(found, np.asarray(expected, float))
    exists = np.isfinite(expected)
    np.testing.assert_allclose(found[exists], expected[exists], **tolerances, err_msg="one-sided derivative")
    assert not np.isfinite(found[~exists]).any()


def check_edge(make, edges, sf, times, *, mean=None, hazard=True):
    """Check the derivatives of `make(x)` against `sf(t, x)` at the edges of x, 0 or 1, from inside the range."""

    def curves(x):
        law, t = make(x), jnp.array(times)
        found = [law.sf(t), law.cdf(t), law.pdf(t), *([law.hazard(t), law.logsf(t)] if hazard else [])]
        return jnp.concatenate(found if mean is None else [*found, law.mean()[None]])

    def exact(x):
        above = np.array([sf(mp.mpf(t), x) for t in times])
        density = -np.array([mp.diff(lambda t: sf(t, x), mp.mpf(t), h=mp.mpf(10) ** -30) for t in times])
        found = [above, 1 - above, density, *([density / above, list(map(mp.log, above))] if hazard else [])]
        return np.concatenate(found if mean is None else [*found, [mean(x)]])

    slopes = jax.jit(jax.jacrev(curves))
    for edge in edges:
        with mp.workdps(120):
            step = mp.mpf(10) ** -40 * (1 - 2 * edge)
            expected = ((exact(edge + step) - exact(mp.mpf(edge))) / step).astype(float)
        check_one_sided(slopes(float(edge)), expected, rtol=1e-8, atol=1e-14)


def check_law(make, params, sf, *, cdf=None, mean=None, var=None, depth=200, rtol=1e-9, digits=None):
    """Check `make(*params)` against `sf(t, *params)`, at probabilities from 10^-depth in each tail.

    `depth` may be a pair, for the left and the right tail. Without `cdf` it is 1 - sf, in enough digits.
    """
    left, right = np.broadcast_to(depth, 2)
    lower = np.array([10.0**-left, 10.0 ** (-left / 4), 1e-3, 0.4])
    upper = np.array([0.3, 1e-3, 10.0 ** (-right / 4), 10.0**-right])
    theta = jnp.array(params, float)

    def logs(theta, t, count=4):
        law = make(*theta)
        return jnp.stack([method(t) for method in (law.logcdf, law.logsf, law.logpdf, law.loghazard)[:count]])

    @jax.jit
    def compute(theta):
        law = make(*theta)
        t = jnp.concatenate([law.ppf(lower), law.isf(upper)])
        start, end = law.support()
        outside = jnp.array([-jnp.inf, start - 1, end + 1, jnp.inf, jnp.nan])
        # Reverse mode, beside points outside the support, whose derivatives must not leak.
        gradient, together = jax.jacrev(
            lambda theta: (logs(theta, jnp.concatenate([t, outside[:4]]))[:3, : len(t)],) * 2, has_aux=True
        )(theta)
        each = jax.vmap(logs, (None, 0), 1)(theta, jnp.concatenate([t, outside]))
        return {
            "t": t,
            "logs": each[:, : len(t)],
            "together": together,
            "gradient": gradient,
            "hessian": jax.jacfwd(jax.jacfwd(lambda theta: logs(theta, t[2:6], 3).sum()))(theta),
            "quantile gradient": jax.grad(lambda theta: make(*theta).ppf(0.4))(theta),
            "start": start,
            "slope at the start": slope_at_start(law),
            "outside": each[:3, len(t) :],
            "draws": law.cdf(law.sample(jax.random.key(1), (400,))),
            "moments": [law.mean() if mean is not None else None, law.var() if var is not None else None],
        }

    found = jax.tree.map(np.asarray, compute(theta))
    cdf = cdf or (lambda t, *theta: 1 - sf(t, *theta))
    with mp.workdps(digits or 60 + max(left, right)):
        exact = [mp.mpf(value) for value in params]

        @functools.cache
        def true_logs(t, *theta):
            below, above = cdf(t, *theta), sf(t, *theta)
            tail, step = cdf if below < above else sf, abs(t) * mp.mpf(10) ** -25
            density = abs(tail(t + step, *theta) - tail(t - step, *theta)) / (2 * step)
            small = [mp.log(below), mp.log1p(-below)] if below < above else [mp.log1p(-above), mp.log(above)]
            return np.array([*small, mp.log(density), mp.log(density / above)])

        def slope(fn, theta, index, step):
            step = mp.mpf(step) * (abs(theta[index]) or 1)
            moved = ([x + side * step * (i == index) for i, x in enumerate(theta)] for side in (1, -1))
            return (fn(next(moved)) - fn(next(moved))) / (2 * step)

        times, axes = [mp.mpf(float(t)) for t in found["t"]], range(len(params))

        def at_times(theta, times=times):
            return np.array([true_logs(t, *theta) for t in times]).T

        def middle(theta):
            return at_times(theta, times[2:6])[:3].sum()

        expected = at_times(exact).astype(float)
        start = mp.mpf(float(found["start"]))
        first_slope = limit(lambda h: cdf(start + h, *exact) / h, left) if mp.isfinite(start) else 0.0
        gradient = np.stack([slope(at_times, exact, i, 1e-12)[:3] for i in axes], axis=-1).astype(float)
        hessian = [[slope(lambda x, j=j: slope(middle, x, j, 1e-9), exact, i, 1e-9) for j in axes] for i in axes]

    np.testing.assert_allclose(found["logs"][:2], expected[:2], rtol=rtol, err_msg="tails")
    np.testing.assert_allclose(found["together"][:2], expected[:2], rtol=rtol, err_msg="tails of an array")
    np.testing.assert_allclose(found["logs"][2:], expected[2:], rtol=rtol, atol=rtol, err_msg="density and hazard")
    reached = np.concatenate([expected[0, :4], expected[1, 4:]])
    np.testing.assert_allclose(reached, np.log([*lower, *upper]), rtol=100 * rtol, err_msg="quantiles")
    # Derivatives are compared as changes for a relative change of each parameter, so that they share a unit.
    unit = np.where(theta == 0, 1.0, np.abs(theta))
    size = np.abs(gradient * unit).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(found["gradient"] * unit / size, gradient * unit / size, atol=10 * rtol)
    hessian = np.array(hessian, float) * np.outer(unit, unit)
    np.testing.assert_allclose(found["hessian"] * np.outer(unit, unit), hessian, atol=100 * rtol * abs(hessian).max())
    implicit = -gradient[0, 3] * np.exp(expected[0, 3] - expected[2, 3]) * unit
    np.testing.assert_allclose(found["quantile gradient"] * unit, implicit, atol=100 * rtol * abs(implicit).max())
    check_one_sided(found["slope at the start"], first_slope, rtol=1e-6)
    never = -np.inf
    edges = [[never, never, 0, 0, np.nan], [0, 0, never, never, np.nan], [never, never, never, never, np.nan]]
    np.testing.assert_array_equal(found["outside"], edges)
    assert stats.kstest(found["draws"], "uniform").pvalue > 1e-3
    for value, target in zip(found["moments"], (mean, var), strict=True):
        if target is not None:
            np.testing.assert_allclose(value, float(target), rtol=10 * rtol, err_msg="moments")
