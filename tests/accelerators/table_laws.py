"""The likelihood of each law with its gradient, its sampler, and the numerical parts."""

import jax.numpy as jnp
import numpy as np
from accelerators.inputs import TIMES, every_kind, key, two, with_gradient, with_gradients

from jaxrel import Exponential, Sample, inference, numerics, systems
from jaxrel import distributions as laws


def of_its_class(family):
    return lambda x: family(*[x] * len(family.parameter_names()))


def use_of(law):
    likelihood = with_gradient(lambda x: inference.log_likelihood(law(x), every_kind()))
    return lambda x: (likelihood(x), law(x).sample(key()))


LAWS = {family.__name__: of_its_class(family) for family in laws.families().values()} | {
    "Uniform": lambda x: laws.Uniform(0.0, 2 * x),
    "Deterministic": laws.Deterministic,
    "PhaseType": lambda x: laws.PhaseType([1.0, 0.0], x * np.array([[-2.0, 1.0], [0.0, -1.0]])),
    "BinomialCompound": lambda x: laws.BinomialCompound(Exponential(x), x / 2, 3),
    "CompetingRisks": lambda x: laws.CompetingRisks(*two(x)),
    "Cured": lambda x: laws.Cured(Exponential(x), x / 2),
    "DependentRisks": lambda x: laws.DependentRisks(*two(x), copula=laws.FrankCopula(x)),
    "Exponentiated": lambda x: laws.Exponentiated(Exponential(x), x),
    "GeometricCompound": lambda x: laws.GeometricCompound(Exponential(x), x / 2),
    "Harris": lambda x: laws.Harris(Exponential(x), x, x),
    "Inverse": lambda x: laws.Inverse(Exponential(x)),
    "LengthBiased": lambda x: laws.LengthBiased(Exponential(x)),
    "LogarithmicCompound": lambda x: laws.LogarithmicCompound(Exponential(x), x / 2),
    "MarshallOlkin": lambda x: laws.MarshallOlkin(Exponential(x), x),
    "Mixture": lambda x: laws.Mixture(two(x), [0.4, 0.6]),
    "OrderStatistic": lambda x: laws.OrderStatistic(Exponential(x), 2, 3),
    "PointMasses": lambda x: laws.PointMasses(Exponential(x), [0.3], [0.4, 0.6]),
    "PoissonCompound": lambda x: laws.PoissonCompound(Exponential(x), x),
    "Record": lambda x: laws.Record(Exponential(x), 2),
    "ResidualLife": lambda x: laws.ResidualLife(Exponential(x), 0.5),
    "Shifted": lambda x: laws.Shifted(Exponential(x), x / 20),
    "SignatureSystem": lambda x: systems.SignatureSystem([0.4, 0.6], Exponential(x)),
    "Truncated": lambda x: laws.Truncated(Exponential(x), 0.05, 2.0),
    "Weighted": lambda x: laws.Weighted(Exponential(x), jnp.sqrt),
}


def special_functions(x):
    gamma = numerics.log_gammainc(x, 2.0) + numerics.log_gammaincc(x, 2.0) + numerics.inverse_log_gammainc(x, -1.0)
    beta = numerics.log_betainc(x, 2.0, 0.3) + numerics.log_betaincc(x, 2.0, 0.3)
    logs = numerics.log1mexp(-x) + numerics.log1pexp(x) + numerics.logdiffexp(x, 0.0)
    return gamma + beta + numerics.inverse_log_betainc(x, 2.0, -1.0) + logs


MEASURES = {
    "causes of failure": lambda x: inference.log_likelihood(
        laws.CompetingRisks(*two(x)), Sample.from_times(TIMES[:2], cause=[0, 1])
    ),
    "copulas": lambda x: sum(c(1 + x).pdf(c(1 + x).sample(key())) for c in (laws.ClaytonCopula, laws.GumbelCopula)),
    "slope in time": lambda x: Exponential(2.0).pdf(x),
    "integral and root": lambda x: numerics.integrate(jnp.exp, 0.0, numerics.find_root(lambda t: t**3 - x, 0.0, 9.0)),
}

CASES = (
    {name: use_of(law) for name, law in LAWS.items()}
    | with_gradients(MEASURES)
    | {"special functions": special_functions}
)
