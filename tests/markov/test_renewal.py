"""Semi-Markov and regenerative models. Each table is compiled once and then tried with many values."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from jaxrel import Exponential, Gamma, LogLogistic, MarkovChain, Normal, Weibull
from jaxrel.distributions import Deterministic, Shifted, Uniform
from jaxrel.markov import AccuracyWarning, Regenerative, SemiMarkov

NEVER = 1e30


def unit(shape, scale, repair_scale=NEVER, repair_time=NEVER, age_limit=NEVER):
    """Each state has a Weibull clock and a fixed one, either of which can be put out of reach."""
    clocks = [
        ("up", "down", Weibull(shape, scale)),
        ("up", "down", Deterministic(age_limit)),
        ("down", "up", Weibull(1.0, repair_scale)),
        ("down", "up", Deterministic(repair_time)),
    ]
    return SemiMarkov.from_clocks(clocks, initial="up", up=["up"])


def fixed_repair_availability(t, rate, repair):
    return sum(stats.poisson.pmf(k, rate * (t - k * repair)) for k in range(int(t / repair) + 1))


def test_curves_with_exponential_laws_equal_the_chain():
    times, total = np.array([0.0, 0.4, 2.0]), 2 + 1e-12
    assert_allclose(unit(1.0, 1e12, 0.5).unavailability(times), -1e-12 / total * np.expm1(-total * times), rtol=1e-8)


@pytest.mark.slow
def test_orders_of_convergence_and_error_estimates():
    # One grid serves the times within a factor of 4 of its last, so a later last time is a coarser grid at t = 2.
    def errors(model, exact):
        found = [model.approximate(lambda m, last=last: m.availability([2.0, 2.0, last])) for last in (8.0, 4.0, 2.0)]
        true = np.array([abs(result.value[0] - exact) for result in found])
        estimated = np.array([result.error[0] for result in found])
        assert np.all(true <= estimated)
        return np.log2(true[0] / true[2]) / 2, np.log2(estimated[0] / estimated[2]) / 2

    def transform(s):
        life = mpmath.sqrt(mpmath.pi / (4 * s)) * mpmath.exp(1 / (4 * s)) * mpmath.erfc(1 / mpmath.sqrt(4 * s))
        return (1 - life) / s / (1 - life / (1 + s / 2))

    extrapolated, plain = errors(unit(1.0, 1.0, 0.5), (2 + np.exp(-6)) / 3)
    assert extrapolated > 3.5
    assert plain == pytest.approx(2, abs=0.1)
    # With shape k the total up time has a term in t^(1 + k), and interpolating that leaves an error in h^(2 + k).
    extrapolated, plain = errors(unit(0.5, 1.0, 0.5), float(mpmath.invertlaplace(transform, 2)))
    assert extrapolated == pytest.approx(2.5, abs=0.15)
    assert plain == pytest.approx(2, abs=0.1)
    _, plain = errors(unit(1.0, 1.0, repair_time=0.7), fixed_repair_availability(2.0, 1.0, 0.7))
    assert plain >= 2  # the error is h^2 times a factor that depends on where in its cell the fixed time falls


def test_a_short_repair_on_a_long_horizon():
    found = unit(1.0, 1e4, repair_time=1.0).unavailability([0.0, 0.5, 1e5])
    assert_allclose(found, [0, -np.expm1(-0.5e-4), 1 / 10001], rtol=1e-6)


def test_what_the_grid_cannot_see_is_refused():
    periodic = unit(1.0, NEVER, repair_time=1.0, age_limit=1.0)
    for times in ([0.5, 0.75, 1e5 + 0.5], [0.1, 0.5, 1.0]):  # an oscillation that every grid averages, and a jump
        with pytest.warns(AccuracyWarning, match="1 of 3 times"):
            found = periodic.availability(times)
        assert_allclose(found, [1, 1, np.nan])


@pytest.mark.slow
def test_ties_infinite_means_and_the_slope_in_a_fixed_time():
    def measures(limit, shape, tail):
        clocks = [
            ("up", "down", Weibull(shape, 10.0)),
            ("up", "up", Deterministic(limit)),
            ("up", "lost", Deterministic(limit)),
            ("down", "up", LogLogistic(tail, 1.0)),
        ]
        model = SemiMarkov.from_clocks(clocks, initial="up", up=["up"])
        return model.availability(), model.probabilities()

    def exact(limit, shape, tail):
        life = stats.weibull_min(shape, scale=10.0)
        up = integrate.quad(life.sf, 0, limit, epsrel=1e-13)[0]
        return up / (up + life.cdf(limit) / np.sinc(1 / tail))

    compiled = jax.jit(jax.value_and_grad(measures, (0, 1), has_aux=True))
    for shape in (0.4, 3.0):
        (value, law), (in_limit, slope) = compiled(4.0, shape, 1.5)
        assert_allclose(value, exact(4.0, shape, 1.5), rtol=1e-10)
        assert_allclose(slope, (exact(4.0, shape + 1e-5, 1.5) - exact(4.0, shape - 1e-5, 1.5)) / 2e-5, rtol=1e-6)
        assert_allclose(in_limit, (exact(4.0001, shape, 1.5) - exact(3.9999, shape, 1.5)) / 2e-4, rtol=1e-6)
        assert law[2] == 0
    assert_allclose(compiled(4.0, 3.0, 0.8)[0][1], [0, 1, 0])


@pytest.mark.slow
def test_a_repair_that_goes_on_keeps_small_values_and_their_slopes():
    def unavailability(rate, repair):
        moves = [(2, 1, 2 * rate), (1, 0, rate), (1, 2, "repair"), (0, 1, "repair")]
        clocks = {"repair": Deterministic(repair)}
        return Regenerative.from_clocks(moves, clocks=clocks, initial=2, up=[2, 1]).unavailability()

    def exact(rate, repair):
        survives = mpmath.exp(-rate * repair)
        return (repair - (1 - survives) / rate) / (repair + survives / (2 * rate))

    compiled = jax.jit(lambda rate, repair: jax.jvp(unavailability, (rate, repair), (rate, 3 * repair)))
    for rate in (1e-11, 0.1, 3.0):
        value, slope = compiled(rate, 5.0)
        with mpmath.workdps(60):
            assert_allclose(value, float(exact(mpmath.mpf(rate), 5)), rtol=1e-10)
            along = mpmath.diff(lambda x, rate=rate: exact(rate * (1 + x), 5 * (1 + 3 * x)), 0)
            assert_allclose(slope, float(along), rtol=1e-8)


@pytest.mark.parametrize(
    "own",
    [lambda shape: shape, pytest.param(lambda shape: shape + 0, marks=pytest.mark.slow)],
    ids=["one shape", "by quadrature"],
)
def test_the_weibull_plant_meets_its_closed_forms(own):
    def measures(rates, shape):
        a, b, c, fix_a, fix_b, fix_c = (Weibull(own(shape), rate ** (-1 / shape)) for rate in rates)
        clocks = [(0, 3, a), (0, 1, b), (0, 2, c), (1, 0, fix_b), (1, 4, c), (1, 7, a), (2, 0, fix_c), (2, 5, b)]
        clocks += [(2, 6, a), (3, 0, fix_a), (4, 2, fix_b), (7, 3, fix_b), (5, 1, fix_c), (6, 3, fix_c)]
        model = SemiMarkov.from_clocks(clocks, initial=0, up=[0, 1, 2])
        repairs = {(1, 0): 1, (2, 0): 1, (3, 0): 1, (4, 2): 1, (7, 3): 1, (5, 1): 1, (6, 3): 1}
        return jnp.stack([model.mttf(), model.unavailability(), model.reward(transitions=repairs)])

    def exact(rates, shape):
        a, b, c, fix_a, fix_b, fix_c = rates
        sums = np.array([a + b + c, fix_b + c + a, fix_c + b + a, fix_a, fix_b, fix_c])
        stay = special.gamma(1 + 1 / shape) * sums ** (-1 / shape)
        p01, p02, p03, p14, p17, p25, p26 = np.array([b, c, a, c, a, b, a]) / sums[[0, 0, 0, 1, 1, 2, 2]]
        mttf = (stay[0] + p01 * stay[1] + p02 * stay[2]) / (p03 + p01 * (p14 + p17) + p02 * (p25 + p26))
        u0, u1, u2 = 1 - p14 * p25, p01 + p02 * p25, p02 + p01 * p14
        u3 = u0 * p03 + u1 * p17 + u2 * p26
        times = np.array([u0, u1, u2, u3, u1 * (p14 + p17), u2 * (p25 + p26)]) * stay
        return [mttf, times[3:].sum() / times.sum(), (u1 + u2 + u3) / times.sum()]

    usual, stiff = [0.9, 0.1, 1.5, 0.5, 0.5, 1.0], [1e-22, 1e-10, 3e-10, 2.0, 5.0, 1e3]
    cases = [(rates, shape) for rates in (usual, stiff) for shape in (0.25, 0.5, 1.0, 2.0, 12.0)]
    found = jax.jit(jax.vmap(measures))(*map(np.array, zip(*cases, (usual, -1.0), strict=True)))
    assert_allclose(found[:-1], [exact(*case) for case in cases], rtol=1e-10)
    assert np.isnan(found[-1]).all()


@pytest.mark.slow
def test_regenerative_totals_equal_the_chain():
    def moves(repair):
        return [(2, 1, 0.6), (1, 0, 0.3), (0, 2, 0.2), (1, 2, repair), (0, 1, repair)]

    def earned(model):
        return model.accumulated_reward([0.0, 1.0, 3.0], states={2: 5, 0: -1}, transitions={(1, 0): -2, (0, 1): 1})

    model = Regenerative.from_clocks(moves("repair"), clocks={"repair": Exponential(0.5)}, initial=1, up=[2, 1])
    assert_allclose(earned(model), earned(MarkovChain.from_transitions(moves(2.0), initial=1, up=[2, 1])), rtol=1e-8)


@pytest.mark.slow
def test_the_slope_of_a_curve():
    def reliability(scale):
        clocks = [(0, 1, Weibull(2.0, scale)), (0, 1, Deterministic(3.0))]
        return SemiMarkov.from_clocks(clocks, initial=0, up=[0]).with_grid(steps=256).reliability(1.0)

    value, slope = jax.jit(jax.value_and_grad(reliability))(2.0)
    assert_allclose([value, slope], [np.exp(-0.25), np.exp(-0.25) / 4], rtol=1e-7)


@pytest.mark.slow
def test_the_slopes_of_a_regenerative_curve_in_reverse_mode():
    def unavailability(point):
        moves, clocks = [(1, 0, point[0]), (0, 1, "repair")], {"repair": Exponential(point[1])}
        model = Regenerative.from_clocks(moves, clocks=clocks, initial=1, up=[1])
        return model.with_grid(steps=256).unavailability(1.0)

    def exact(point):
        total = point[0] + 1 / point[1]
        return -point[0] / total * jnp.expm1(-total)

    found, expected = (jax.jit(jax.value_and_grad(fn))(np.array([0.3, 0.5])) for fn in (unavailability, exact))
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-7)


def test_bad_tables_are_named():
    def regenerative(moves, **clocks):
        return Regenerative.from_clocks(moves, clocks=clocks, initial=0, up=[0])

    law = Weibull(2.0, 1.0)
    with pytest.raises(TypeError, match="clock of 0 -> 1 needs a law"):
        SemiMarkov.from_clocks([(0, 1, 0.5)], initial=0, up=[0])
    with pytest.raises(ValueError, match=r"negative with probability 0\.16"):
        SemiMarkov.from_clocks([(0, 1, Normal(1.0, 1.0))], initial=0, up=[0])
    with pytest.raises(ValueError, match="did you mean 'down'"):
        SemiMarkov.from_clocks([("up", "dwon", law)], initial="up", up=["up"], states=["up", "down"])
    with pytest.raises(ValueError, match="unknown clock 'fxi'"):
        regenerative([(0, 1, "fxi")], fix=law)
    with pytest.raises(ValueError, match="no transition uses the clock 'fix'"):
        regenerative([(0, 1, 1.0)], fix=law)
    with pytest.raises(ValueError, match="state 0 has 2 transitions by named clocks"):
        regenerative([(0, 1, "fix"), (0, 2, "test")], fix=law, test=law)
    with pytest.raises(TypeError, match="not exponential"):
        regenerative([(0, 1, law)])
    with pytest.raises(ValueError, match="rate of 0 -> 1 must be finite and >= 0"):
        regenerative([(0, 1, -1.0)])
    with pytest.raises(ValueError, match="steps must be"):
        unit(1.0, 1.0).with_grid(steps=10)


@pytest.mark.slow
def test_laws_with_edges_and_infinite_densities():
    laws = [Shifted(Weibull(0.5, 3.0), 1.0), Uniform(0.5, 4.0), LogLogistic(0.7, 9.0)]
    others = [stats.weibull_min(0.5, 1.0, 3.0), stats.uniform(0.5, 3.5), stats.fisk(0.7, scale=9.0)]

    def chance(k):
        def rivals(u):
            return np.prod([law.sf(others[k].ppf(u)) for law in others[:k] + others[k + 1 :]])

        cuts = np.unique([0.0, *others[k].cdf([0.5, 1.0, 4.0])])
        return sum(integrate.quad(rivals, *ends, epsabs=1e-12, epsrel=1e-12)[0] for ends in itertools.pairwise(cuts))

    model = SemiMarkov.from_clocks([("new", k, law) for k, law in enumerate(laws)], initial="new", up=["new"])
    assert_allclose(model.probabilities(), [0, *map(chance, range(3))], rtol=1e-9)


@pytest.mark.slow
def test_present_values_meet_their_laplace_transforms():
    prices = {"revenue": 10.0, "downtime_cost": 3.0, "failure_cost": 7.0}
    discounts = np.array([0.01, 0.4])
    life, repair = (1 + 5 * discounts) ** -2, np.exp(-1.5 * discounts)
    cycle = 10 * (1 - life) / discounts - life * (7 + 3 * (1 - repair) / discounts)
    clocks = {"life": Gamma(2.0, 5.0), "repair": Deterministic(1.5)}
    moves, ends = [("up", "down", "life"), ("down", "up", "repair")], {"initial": "up", "up": ["up"]}
    for model in (
        SemiMarkov.from_clocks([(a, b, clocks[name]) for a, b, name in moves], **ends),
        Regenerative.from_clocks(moves, clocks=clocks, **ends),
    ):
        found = model.discounted_reward(discounts, **model.profit_rewards(**prices))
        assert_allclose(found, cycle / (1 - life * repair), rtol=1e-8)
        with pytest.raises(ValueError, match="discount must be > 0"):
            model.discounted_reward(0.0, states={"up": 1.0})
