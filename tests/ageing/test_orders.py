import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxrel import CompetingRisks, Distribution, positive
from jaxrel.ageing import SearchStatus, check_ageing, check_inequality, check_order, find_counterexample, majorizes
from jaxrel.distributions import Cured, Deterministic, Exponential, Gamma, Lomax, Normal, Pareto, Uniform, Weibull


class Chen(Distribution):
    alpha: jax.Array = positive()
    beta: jax.Array = positive()

    def logsf(self, t):
        return -self.alpha * jnp.expm1(t**self.beta)


def outcome(check):
    assert int(check.holds) + int(check.fails) + int(check.undecided) == 1
    return "+" if check.holds else "-" if check.fails else "?"


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("usual", "++---"),
        ("hazard_rate", "++---"),
        ("reversed_hazard", "++---"),
        ("likelihood_ratio", "++---"),
        ("dispersive", "++---"),
        ("star", "++++-"),
        ("convex_transform", "++++-"),
        ("ageing_faster", "++++-"),
        ("ageing_faster_on_average", "++++-"),
    ],
)
def test_weibull_laws_in_any_unit(order, expected):
    # Equal; a slightly larger scale, both ways; a smaller shape, both ways.
    pairs = [(2, 1, 2, 1), (2, 1, 2, 1.00001), (2, 1.00001, 2, 1), (8, 1, 0.3, 1), (0.3, 1, 8, 1)]
    for unit in (1e-30, 1.0, 1e30):
        found = [check_order(Weibull(a, b * unit), Weibull(c, d * unit), order) for a, b, c, d in pairs]
        assert "".join(map(outcome, found)) == expected


def test_a_crossing_deep_in_either_tail_is_located():
    for shape, late in ((2.1, True), (1.996, False)):
        crossing = math.exp((shape * math.log(100) - 2 * math.log(90)) / (shape - 2))
        check = check_order(Weibull(2.0, 90.0), Weibull(shape, 100.0))
        points, failing = np.asarray(check.points), np.asarray(check.failing)
        assert failing.any()
        assert np.array_equal(failing, (points > crossing if late else points < crossing) & (points > 0))
        assert float(check.where) in points[failing]


@pytest.mark.slow
def test_different_supports():
    pairs = [((0, 1), (0, 2)), ((0, 2), (1, 2)), ((0, 1), (5, 6)), ((0.3, 1), (0.1 + 0.2, 1)), ((1, 2), (0, 3))]
    for order in ("HR", "lr"):
        assert "".join(outcome(check_order(Uniform(*x), Uniform(*y), order)) for x, y in pairs) == "++++-"
        assert "".join(outcome(check_order(Uniform(*y), Uniform(*x), order)) for x, y in pairs) == "---+-"


@pytest.mark.slow
def test_point_masses_and_cured_shares():
    for order in ("hr", "lr"):
        found = [check_order(Deterministic(2.0), Deterministic(value), order) for value in (1.0, 2.0, 3.0)]
        assert "".join(map(outcome, found)) == "-++"
    # The densities are in a constant ratio, so only the units that never fail decide.
    few, many = Cured(Exponential(1.0), 0.1), Cured(Exponential(1.0), 0.2)
    assert "".join(outcome(check_order(*pair, "lr")) for pair in ((few, many), (many, few), (few, few))) == "+-+"


T = np.array([0.5, 1.0, 3.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "points", "log_measure"),
    [
        pytest.param(
            "mean_inactivity_time", T, lambda m, t: -np.log(t / -np.expm1(-t / m) - m), marks=pytest.mark.slow
        ),
        ("increasing_convex", T, lambda m, t: np.log(m) - t / m),
        pytest.param("increasing_concave", T, lambda m, t: -np.log(t + m * np.expm1(-t / m)), marks=pytest.mark.slow),
        pytest.param("star_shaped", T, lambda m, t: np.log(t + m) - t / m, marks=pytest.mark.slow),
        ("laplace", T, lambda m, s: np.log(m * s)),
        pytest.param("moment_generating", T / 10, lambda m, s: np.log(m * s / (1 - m * s)), marks=pytest.mark.slow),
    ],
)
def test_violations_of_integral_orders_match_closed_forms(order, points, log_measure):
    short, long = Exponential(1.0), Exponential(2.0)
    gap = log_measure(2.0, points) - log_measure(1.0, points)
    check = check_order(long, short, order, points=points)
    assert float(check.violation) == pytest.approx(gap.max(), abs=1e-6)
    assert check.failing.all()
    assert check_order(short, long, order, points=points)
    assert check_order(long, long, order, points=points)


@pytest.mark.slow
def test_mean_residual_life_order_with_infinite_means():
    pairs = [(3.0, 2.0), (2.0, 3.0), (3.0, 0.9), (0.9, 3.0), (0.9, 0.8)]
    found = [check_order(Lomax(a, 1.0), Lomax(b, 1.0), "mrl", points=T) for a, b in pairs]
    assert "".join(map(outcome, found)) == "+-+-?"
    assert float(found[1].violation) == pytest.approx(math.log(2), abs=1e-6)


@pytest.mark.slow
def test_lorenz_order_in_both_tails():
    p = np.array([1e-9, 0.3, 0.9, 1 - 1e-9])
    equal, unequal = Pareto(3.0, 5.0), Pareto(2.0, 1.0)
    assert check_order(equal, unequal, "lorenz", points=p)
    check = check_order(unequal, equal, "lorenz", points=p)
    assert check.failing.all()
    assert float(check.violation) == pytest.approx(-math.log1p(-p[-1]) / 6, abs=1e-5)  # 1 - L = (1 - p)^(1 - 1/shape)


@pytest.mark.slow
def test_a_barely_heavy_tail_has_no_moment_generating_function():
    assert check_order(Weibull(1.0, 1.0), Weibull(1.0, 2.0), "mgf")
    assert check_order(Weibull(0.999, 1.0), Weibull(1.0, 2.0), "mgf").violation == np.inf
    with pytest.raises(ValueError, match="heavier than exponential"):
        check_order(Weibull(1.0, 1.0), Weibull(0.999, 2.0), "mgf")


@pytest.mark.slow
def test_a_hazard_that_falls_to_a_limit_leaves_the_tail_light():
    assert check_order(Gamma(0.001, 1.0), Gamma(0.001, 2.0), "mgf", points=[0.1, 0.4])


@pytest.mark.slow
def test_gini_ageing_order():
    assert check_order(Weibull(1.0, 5.0), Weibull(3.0, 1.0), "gini_ageing", points=T)
    check = check_order(Weibull(3.0, 1.0), Weibull(1.0, 5.0), "gini_ageing", points=T)
    assert float(check.violation) == pytest.approx(math.log(2), abs=1e-6)


def test_nan_is_undecided_and_never_hides_a_failure():
    check = check_inequality([1.0, np.nan], [2.0, 2.0])
    assert outcome(check) == "?"
    assert np.isnan(check.violation)
    assert check.unresolved.tolist() == [False, True]
    with pytest.raises(ValueError, match="undecided"):
        bool(check)
    assert outcome(check_inequality([3.0, np.nan], [2.0, 2.0])) == "-"
    assert outcome(check_inequality([np.inf, 0.0], [np.inf, 0.0])) == "?"
    for bad in (np.nan, -1.0):
        unchecked = jax.tree.map(lambda leaf, bad=bad: leaf * bad, Weibull(2.0, 1.0))
        assert outcome(check_order(unchecked, unchecked)) == "?"


def test_majorization_against_its_definition():
    a, b = np.random.default_rng(0).integers(1, 6, (2, 300, 3)).astype(float)
    low_a, low_b = np.sort(a), np.sort(b)
    above = (low_a.cumsum(1) <= low_b.cumsum(1)).all(1)
    expected = {
        "exact": above & (a.sum(1) == b.sum(1)),
        "weak_above": above,
        "weak_below": (low_a[:, ::-1].cumsum(1) >= low_b[:, ::-1].cumsum(1)).all(1),
        "p_larger": (low_a.cumprod(1) <= low_b.cumprod(1)).all(1),
    }
    found = jax.jit(jax.vmap(lambda a, b: {kind: majorizes(a, b, kind=kind).holds for kind in expected}))(
        a / 10, b / 10
    )
    for kind, holds in expected.items():
        assert np.array_equal(found[kind], holds)


@pytest.mark.slow
def test_search_refutes_the_chen_theorem_and_accepts_its_repair():
    def claim(alpha, theta, beta):
        return check_order(CompetingRisks(*map(Chen, theta, beta)), CompetingRisks(*map(Chen, alpha, beta)), "hr")

    def premise(alpha, theta, beta):
        return [alpha.min() <= theta.min(), theta.min() <= alpha.max(), alpha.max() <= theta.max()]

    box = dict.fromkeys(("alpha", "theta", "beta"), ([0.3, 0.3], [4.0, 4.0]))
    search = find_counterexample(claim, box, premise=premise, key=jax.random.key(0), tries=256)
    assert (search.status, search.undecided) == (SearchStatus.FOUND, 0)
    assert 0 < search.failed < search.met < search.tried

    def hazard(scales):
        t, pairs = mpmath.mpf(search.where), zip(scales, search.params["beta"], strict=True)
        return sum(a * b * t ** (b - 1) * mpmath.exp(t**b) for a, b in pairs)

    ratio = hazard(search.params["alpha"]) / hazard(search.params["theta"])
    assert ratio > 5
    assert search.violation == pytest.approx(float(mpmath.log(ratio)), abs=1e-5)
    # The true theorem compares the scales of each shape.
    true = (search.settings["alpha"] <= search.settings["theta"]).all(1) & ~np.isnan(search.violations)
    assert true.sum() > 15
    assert (search.violations[true] == 0).all()


@pytest.mark.slow
def test_search_gives_no_false_alarm_over_a_wide_box():
    def claim(shape, scale, factor):
        return check_order(Weibull(shape, scale), Weibull(shape, scale * factor), "lr")

    box = {"shape": (0.05, 200.0), "scale": (1e-20, 1e20), "factor": (1.0, 1e3)}
    search = find_counterexample(claim, box, key=jax.random.key(1), tries=2048)
    assert (search.status, search.met, search.violation, search.params) == (SearchStatus.NONE_FOUND, 2048, 0, None)
    assert np.mean(search.settings["scale"] < 1e-10) == pytest.approx(0.25, abs=0.01)


def test_search_says_when_it_has_learnt_nothing():
    def search(premise):
        box, key = {"a": (-1.0, 1.0)}, jax.random.key(0)
        return find_counterexample(
            lambda a: check_inequality(jnp.sqrt(a), 1.0), box, premise=premise, key=key, tries=64
        )

    never, partly = search(lambda a: a > 2), search(lambda a: check_inequality(a, 2.0))
    assert (never.status, never.met, never.found) == (SearchStatus.PREMISE_NEVER_MET, 0, False)
    assert math.isnan(never.violation)
    assert "no setting met the premise: 64 tried" in repr(never)
    assert (partly.status, partly.undecided) == (SearchStatus.UNDECIDED, np.sum(partly.settings["a"] < 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: check_order(law, law, "hazard"), "did you mean 'hazard_rate'"),
        (lambda law: check_order(law, Weibull), "not the class"),
        (lambda law: check_ageing(law, "old"), "no ageing class"),
        (lambda law: check_order(law, law, "star", points=[2.0]), "probabilities"),
        (lambda law: check_order(law, law, depth=2.0), "tail probability"),
        (lambda law: check_order(Normal(0.0, 1.0), law, "star"), "negative values"),
        (lambda law: majorizes([1.0], [1.0, 2.0]), "one length"),
        (lambda law: majorizes([0.0], [1.0], kind="p_larger"), "positive entries"),
        (lambda law: find_counterexample(print, {"a": (2, 1)}, key=jax.random.key(0)), "low end first"),
        (lambda law: find_counterexample(lambda a: a > 1, {"a": (1, 2)}, key=jax.random.key(0)), "one Check"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(Exponential(1.0))
