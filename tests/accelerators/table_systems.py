"""Structures, signatures, standby and dependence."""

import jax.numpy as jnp
from accelerators.inputs import TIMES, two, with_gradients

from jaxrel import Exponential, Weibull, systems
from jaxrel import distributions as laws

PAIR = systems.parallel("a", "b")

MEASURES = {
    "ColdStandby": lambda x: systems.ColdStandby(Exponential(x), units=3).sf(1.0),
    "Distortion": lambda x: systems.Distortion(systems.series("a", "b"), copula=laws.ClaytonCopula(x))(0.5),
    "distorted CDF": lambda x: systems.Distorted(
        Exponential(x), systems.Distortion(systems.series("a", "b")), of="cdf"
    ).sf(1.0),
    "Distorted": lambda x: systems.Distorted(Exponential(x), jnp.square).sf(1.0),
    "Multistate": lambda x: systems.Multistate.combine("sum", *[systems.Multistate([0, 1], [x, 1 - x])] * 2).meets(1),
    "predictive_survival": lambda x: systems.predictive_survival([0.4, 0.6], x * TIMES, 0.4).lower,
    "residual_life": lambda x: systems.residual_life(
        systems.SignatureSystem([0.4, 0.6], Exponential(x)), x, failed=1
    ).logpdf(1.0),
    "system_stress_strength": lambda x: systems.system_stress_strength(
        systems.parallel("a", "b"), *two(x), common=False
    ),
    "System": lambda x: systems.System(systems.k_out_of_n(2, "a", "b", "c"), Weibull(2.0, x)).log_interval(1.0, 2.0),
    "stress_strength": lambda x: systems.stress_strength(Weibull(2.0, x), Exponential(2.0)),
    "DependentSystem": lambda x: systems.DependentSystem(PAIR, Exponential(x), copula=laws.ClaytonCopula(x)).logsf(1.0),
    "predictive_bounds": lambda x: systems.predictive_bounds(PAIR, tested=5 + x, worked=4).lower,
}

CASES = with_gradients(MEASURES) | {
    "importance": lambda x: systems.System(PAIR, Exponential(x)).birnbaum(1.0),
    "mean of a distorted law": lambda x: systems.Distorted(Exponential(x), jnp.square).expect(jnp.sqrt),
}
