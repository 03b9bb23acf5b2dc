import jax
import mpmath
import numpy as np
import pytest
from scipy import special, stats

from jaxrel import Exponential, Weibull, data
from jaxrel.distributions import Cured
from jaxrel.planning import expected_effort

LAW = Weibull(1.7, 50.0)


def amounts(effort):
    return np.array([effort.duration, effort.failures, effort.time_on_test])


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize(("n", "last"), [(1, 1), (10, 3), (10, 10), (1_000_000, 400_000)])
def test_type_ii_of_any_size_in_any_unit(n, last, scale):
    expected = [scale * np.sum(1 / np.arange(n - last + 1, n + 1)), last, scale * last]
    np.testing.assert_allclose(
        amounts(expected_effort(data.TypeII(n, last), Weibull(1.0, scale))), expected, rtol=1e-10
    )


@pytest.mark.parametrize("shape", [0.1, 3.0, 500.0])
def test_the_first_failure_of_wide_and_narrow_laws(shape):
    mean = 20 ** (-1 / shape) * special.gamma(1 + 1 / shape)
    effort = expected_effort(data.TypeII(20, 1), Weibull(shape, 1.0))
    np.testing.assert_allclose(amounts(effort), [mean, 1, 20 * mean], rtol=1e-10)


@pytest.mark.parametrize("time", [1e-30, 0.5, 1.0, 600.0, 1e9])
def test_timed_schemes_satisfy_walds_identity(time):
    law, failed = Weibull(1.0, 1.0), -np.expm1(-time)
    np.testing.assert_allclose(
        amounts(expected_effort(data.TypeI(9, time), law)), [time, 9 * failed, 9 * failed], 1e-10
    )
    count, durations = np.arange(10), []
    for scheme, seen in ((data.HybridTypeI, np.minimum(count, 4)), (data.HybridTypeII, np.maximum(count, 4))):
        effort = amounts(expected_effort(scheme(9, 4, time), law))
        np.testing.assert_allclose(effort[1:], seen @ stats.binom.pmf(count, 9, failed), rtol=1e-10)
        durations.append(effort[0])
    np.testing.assert_allclose(sum(durations), time + np.sum(1 / np.arange(6, 10)), rtol=1e-10)


@pytest.mark.slow
def test_a_long_progressive_scheme_matches_the_alternating_sum_in_many_digits():
    removals = [1, 0, 2] * 20
    rates = np.cumsum(np.add(removals, 1)[::-1])[::-1].tolist()
    with mpmath.workdps(120):
        shares = [mpmath.fprod(mpmath.mpf(b) / (b - a) for b in rates if b != a) for a in rates]
        power = 1 / mpmath.mpf(1.7)
        expected = 50 * mpmath.gamma(1 + power) * mpmath.fdot(shares, [a**-power for a in rates])
    effort = expected_effort(data.ProgressiveTypeII(removals), LAW)
    np.testing.assert_allclose(amounts(effort)[:2], [float(expected), 60], rtol=1e-10)


@pytest.mark.slow
def test_every_scheme_matches_its_own_simulation():
    leaving = {
        data.Complete(4): [1, 1, 1, 1],
        data.ProgressiveTypeII([2, 0, 3]): [3, 1, 4],
        data.ProgressiveFirstFailure([1, 0, 1], 3): [6, 3, 6],
        data.Records(3, k=2): [0, 0, 2],
    }
    cases = [*leaving.items(), (data.SequentialOrderStatistics(5, [1.0, 2.0, 3.0]), [1, 1, 3])]
    cases.append((data.RankedSets(3, 2, accuracy=0.7), [1] * 6))
    keys = jax.random.split(jax.random.key(1), 40_000)
    drawn = jax.jit(jax.vmap(lambda key: [scheme.draw(key, LAW).ravel() for scheme, _ in cases]))(keys)
    for (scheme, counts), times in zip(cases, map(np.asarray, drawn), strict=True):
        effort = expected_effort(scheme, LAW)
        np.testing.assert_allclose([effort.units, effort.failures], [sum(counts), len(counts)], rtol=1e-12)
        for exact, runs in ((effort.duration, times.max(axis=1)), (effort.time_on_test, times @ counts)):
            assert abs(exact - runs.mean()) < 4 * stats.sem(runs), scheme


@pytest.mark.slow
def test_random_censoring_of_exponential_lives():
    effort = expected_effort(data.RandomCensoring(3, Exponential(6.0)), Exponential(3.0))
    np.testing.assert_allclose(amounts(effort), [2 * (1 + 1 / 2 + 1 / 3), 2, 6], rtol=1e-10)


@pytest.mark.slow
def test_a_test_that_may_never_end_is_endless_however_small_the_chance():
    law = Cured(Exponential(1.0), 0.01)
    effort = expected_effort(data.TypeII(1000, 2), law)
    np.testing.assert_allclose(amounts(effort), [np.inf, 2, np.inf], rtol=1e-12)
    np.testing.assert_allclose(effort.cost(fixed=1.0, per_unit=2.0, per_failure=3.0), 2007, rtol=1e-12)
    np.testing.assert_allclose(expected_effort(data.Complete(5), law).failures, 4.95, rtol=1e-12)


@pytest.mark.slow
def test_cost_has_derivatives_in_the_law_and_the_design():
    def cost(scale, time):
        effort = expected_effort(data.HybridTypeI(4, 1, time), Exponential(scale))
        return effort.cost(per_time=1.0, per_failure=10.0, per_time_on_test=0.5)

    alive = np.exp(-1.0)  # the cost is (0.75 scale + 10) (1 - exp(-4 time / scale))
    expected = [0.75 * (1 - alive) - 16 * alive / 8, 16 * alive / 2]
    np.testing.assert_allclose(jax.jit(jax.grad(cost, (0, 1)))(8.0, 2.0), expected, rtol=1e-9)


@pytest.mark.slow
def test_a_joint_scheme_is_simulated_with_its_error():
    scheme = data.JointProgressive([3, 5], [1, 1], [2, 0, 3])
    effort, stages = expected_effort(scheme, [Exponential(1.0)] * 2), 1 / np.array([8, 5, 4])
    errors = np.sqrt(np.array([stages @ stages, 3]) / 20_000)
    np.testing.assert_allclose([effort.stderr["duration"], effort.stderr["time_on_test"]], errors, rtol=0.05)
    np.testing.assert_allclose(effort.cost_stderr(fixed=9.0, per_time=2.0), 2 * errors[0], rtol=0.05)
    assert (effort.units, effort.failures) == (8, 3)
    assert repr(effort).startswith("Effort(units=8, duration=0.5")
    assert (abs(amounts(effort)[::2] - [stages.sum(), 3]) < 4 * errors).all()
    with pytest.raises(NotImplementedError, match="no derivative"):
        jax.grad(lambda scale: expected_effort(scheme, [Exponential(scale)] * 2).duration)(1.0)


def test_what_is_not_a_test_is_refused():
    with pytest.raises(ValueError, match="lower records"):
        expected_effort(data.Records(3, lower=True), LAW)
    with pytest.raises(TypeError, match="expected a scheme"):
        expected_effort(LAW, data.Complete(3))
    with pytest.raises(TypeError, match="law with values"):
        expected_effort(data.Complete(3), Weibull)
