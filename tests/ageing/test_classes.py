"""Every ageing class and its dual: the verdict on Weibull laws, and the size of the violation from its definition."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxrel import Distribution
from jaxrel.ageing import check_ageing
from jaxrel.ageing._checking import CLASSES
from jaxrel.distributions import Normal, Pareto, Uniform, Weibull

AGES = np.array([0.5, 1.0, 3.0])
# The trapezoid rule in log time converges geometrically for these integrands.
LINE, STEP = np.linspace(-200, 12, 40_001, retstep=True)
SPAN = np.exp(LINE)


def verdicts(kind, shapes, **options):
    checks = [check_ageing(Weibull(shape, 1.0), kind, **options) for shape in shapes]
    return "".join("+" if check.holds else "-" if check.fails else "?" for check in checks)


def log_integral(log_integrand):
    return special.logsumexp(log_integrand + LINE) + np.log(STEP)


def log_residual_life(shape, ages):
    return np.array([log_integral(age**shape - (age + SPAN) ** shape) for age in ages])


def fall(values):
    return np.max(np.maximum.accumulate(values) - values)


def superadditivity(shape):
    first, second = np.meshgrid(AGES, AGES)
    return np.log(first**shape + second**shape) - shape * np.log(first + second)


def over_the_mean(shape):
    return log_residual_life(shape, AGES) - special.gammaln(1 + 1 / shape)


# Each class with its dual, a curve over AGES, and the violation of the class in it. The dual's curve is the negative.
BY_AGE = {
    "IFR DFR": (lambda shape: (shape - 1) * np.log(AGES), fall),
    "IFRA DFRA": (lambda shape: (shape - 1) * np.log(AGES), fall),
    "NBU NWU": (superadditivity, np.max),
    "DMRL IMRL": (lambda shape: -log_residual_life(shape, AGES), fall),
    "NBUE NWUE": (over_the_mean, np.max),
    "HNBUE HNWUE": (lambda shape: over_the_mean(shape) - AGES**shape + AGES / special.gamma(1 + 1 / shape), np.max),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [pytest.param(names, marks=[pytest.mark.slow] if "NBUE" in names else []) for names in BY_AGE]
)
def test_a_class_and_its_dual_at_given_ages(names):
    (kind, dual), (curve, violation) = names.split(), BY_AGE[names]
    assert verdicts(kind, (0.999, 1.0, 1.001), points=AGES) == "-++"
    assert verdicts(dual.lower(), (0.999, 1.0, 1.001), points=AGES) == "++-"
    for name, shape, sign in ((kind, 0.7, 1), (dual, 2.0, -1)):
        found = check_ageing(Weibull(shape, 1.0), name, points=AGES).violation
        assert float(found) == pytest.approx(violation(sign * curve(shape)), abs=2e-6)


@pytest.mark.parametrize("names", ["IFR DFR", "IFRA DFRA", "NBU NWU"])
def test_a_class_and_its_dual_on_the_default_grid(names):
    assert [verdicts(kind, (0.999, 1.0, 1.001)) for kind in names.split()] == ["-++", "++-"]


def log_failed(hazard):
    with np.errstate(divide="ignore"):
        return np.log(-np.expm1(-hazard))


def stop_loss(hazard, t):
    return log_integral(-hazard(t + SPAN))


def shortfall(hazard, t):
    line = LINE[::4] + 94
    inside = log_failed(hazard(t * special.expit(line))) + special.log_expit(line) + special.log_expit(-line)
    return -special.logsumexp(inside) - np.log(4 * STEP * t)


def laplace(hazard, rate):
    return log_integral(-hazard(SPAN) - rate * SPAN) - log_integral(log_failed(hazard(SPAN)) - rate * SPAN)


# The logarithm of what the smaller law has less of, from its cumulative hazard and a point of the order.
BY_ORDER = {
    "NBU2 NWU2": shortfall,
    "NBUC NWUC": stop_loss,
    "NBUS NWUS": lambda hazard, t: np.logaddexp(np.log(t) - hazard(t), stop_loss(hazard, t)),
    "NBUL NWUL": laplace,
    "NBUMG NWUMG": lambda hazard, rate: log_integral(rate * SPAN - hazard(SPAN)),
}


@pytest.mark.slow
@pytest.mark.parametrize("names", BY_ORDER)
def test_a_class_defined_by_an_order_and_its_dual(names):
    (kind, dual), measure = names.split(), BY_ORDER[names]

    def check(name, shape):
        return check_ageing(Weibull(shape, 1.0), name, points=[2.0])

    def assert_fails(name, shape, sign):
        found = check(name, shape)
        age, point = found.where.tolist()
        used = measure(lambda t: age**shape * np.expm1(shape * np.log1p(t / age)), point)
        assert age == 2
        assert float(found.violation) == pytest.approx(sign * (used - measure(lambda t: t**shape, point)), rel=1e-5)

    assert check(kind, 1.0)
    assert check(dual, 1.0)
    assert check(kind, 2.0)
    assert_fails(dual, 2.0, -1)
    if kind == "NBUMG":
        with pytest.raises(ValueError, match="heavier than exponential"):
            check(dual, 0.9)
    else:
        assert check(dual, 0.9)
        assert_fails(kind, 0.9, 1)


class Hastening(Distribution):
    """F(t) = exp(t^2 - 1) t on (0, 1): its reversed hazard 2 t + 1 / t rises after 0.707."""

    def logsf(self, t):
        return jnp.log1p(-t * jnp.exp(t**2 - 1))

    def support(self):
        return 0.0, 1.0


def test_a_falling_reversed_hazard():
    assert verdicts("DRHR", (0.3, 1.0, 8.0)) == "+++"
    check = check_ageing(Hastening(), "DRHR", points=[0.25, 0.75, 0.9])
    assert float(check.violation) == pytest.approx(np.log((1.8 + 1 / 0.9) / (1.5 + 1 / 0.75)), abs=1e-6)


def test_no_class_is_left_out():
    assert {name for names in (*BY_AGE, *BY_ORDER) for name in names.split()} == set(CLASSES) - {"DRHR"}


@pytest.mark.slow
def test_age_counts_from_zero_and_a_bounded_life_wears_out():
    assert check_ageing(Pareto(2.0, 1.0), "DFR").fails
    assert check_ageing(Uniform(1.0, 2.0), "IFR")
    with pytest.raises(ValueError, match="negative values"):
        check_ageing(Normal(0.0, 1.0), "DFR", points=AGES)
