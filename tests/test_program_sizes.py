"""The equations in the programs that cost most to trace and compile, so that none grows unseen.

Each limit is about a tenth above the count. A function that is called in several places counts at each, as for XLA.
"""

import jax
import jax.numpy as jnp
import pytest

from jaxrel import Distribution, Gamma, LogNormal, Sample, Weibull, bayes, fit, positive
from jaxrel.distributions import ClaytonCopula, Uniform
from jaxrel.numerics._host._cost import size_of
from jaxrel.planning import age_replacement
from jaxrel.systems import DependentSystem, System, k_out_of_n, parallel, series

SAMPLE = Sample.from_times([412, 608, 777, 985, 1210, 1300, 1300], event=[1, 1, 1, 1, 1, 0, 0])


class Lomax(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -self.shape * jnp.log1p(t / self.scale)


def laws(names):
    return {name: Weibull(1.5 + index, 100.0) for index, name in enumerate(names)}


def best_age(law):
    return age_replacement(law, preventive_cost=1.0, failure_cost=10.0).replace_at


def posterior():
    prior = {"shape": Uniform(0.5, 5.0), "scale": LogNormal(7.0, 2.0)}
    return bayes.posterior(Weibull, SAMPLE, prior, key=jax.random.key(0)).draws


def dependent_mean():
    return DependentSystem(series("a", parallel("b", "c")), laws("abc"), copula=ClaytonCopula(1.0)).mean()


PROGRAMS = {
    "Weibull fit": (lambda: fit(Weibull, SAMPLE).params, 2100),
    "gamma fit": (lambda: fit(Gamma, SAMPLE).params, 3100),
    "own law": (lambda: fit(Lomax, SAMPLE).params, 3500),
    "profile": (lambda: fit(Weibull, SAMPLE).estimate(lambda law: law.ppf(0.1), method="profile"), 5400),
    "replacement age": (lambda: best_age(Weibull(2.0, 100.0)), 2800),
    "its profile": (lambda: fit(Weibull, SAMPLE).estimate(best_age, method="profile"), 32000),
    "NUTS": (posterior, 5900),
    "dependent mean": (dependent_mean, 6200),
    "6 out of 10": (lambda: System(k_out_of_n(6, *"abcdefghij"), laws("abcdefghij")).mean(), 2400),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_has_not_grown(name):
    program, most = PROGRAMS[name]
    assert size_of(jax.make_jaxpr(program)().jaxpr).equations <= most
