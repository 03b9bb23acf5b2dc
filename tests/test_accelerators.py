"""Everything that computes lowers for CUDA and TPU, stays on the device, and multiplies matrices in full precision.

Each case is a function of one number, which is traced. To cover something new, add a line to a table.
"""

import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import (
    Exponential,
    Sample,
    Weibull,
    ageing,
    batch,
    bayes,
    data,
    inference,
    markov,
    planning,
    regression,
    systems,
)
from jaxrel import distributions as laws
from jaxrel.systems import System, k_out_of_n, stress_strength

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.numerics.PrecisionWarning")

TIMES = np.array([0.2, 0.3, 0.5, 0.6, 0.7, 0.9])


def key():
    return jax.random.key(0)


def complete(x):
    return Sample.from_times(x * TIMES)


def censored(x):
    return Sample.from_times(x * TIMES, event=[1, 1, 0, 1, 1, 0])


def every_kind(**more):
    """Exact, right, left and interval rows, with counts and truncation at both ends."""
    lower, upper = [0.3, 0.4, -np.inf, 0.2], [0.3, np.inf, 0.5, 0.6]
    limits = {"entry": [0.1, 0.1, -np.inf, 0.1], "cutoff": [0.9, np.inf, 0.9, 0.9]}
    return Sample.from_intervals(lower, upper, count=[1, 2, 3, 1], **limits, **more)


def of_its_class(family):
    return lambda x: family(*[x] * len(family.parameter_names()))


def two(x):
    return [Exponential(x), Exponential(2 * x)]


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


def chain(x, size=3):
    moves = [(i, i + 1, x) for i in range(size - 1)] + [(i + 1, i, 2.0) for i in range(size - 1)]
    return markov.MarkovChain.from_transitions(moves, initial=0, up=range(size - 1))


def semi_markov(x):
    return markov.SemiMarkov.from_clocks([(0, 1, Weibull(2.0, x)), (1, 0, Exponential(1.0))], initial=0, up=[0])


def regenerative(x):
    moves = [(2, 1, x), (1, 0, x), (1, 2, "repair"), (0, 1, "repair")]
    return markov.Regenerative.from_clocks(moves, clocks={"repair": laws.Deterministic(0.5)}, initial=2, up=[2, 1])


def time_varying(x):
    return markov.TimeVaryingChain.from_transitions([(0, 1, Weibull(2.0, x)), (1, 0, 1.0)], initial=0, up=[0])


def queue(x):
    def moves(jobs, phase):
        yield (jobs + 1, phase), x / 4
        yield (jobs, 1 - phase), 1.0
        if jobs:
            yield (jobs - 1, phase), 1.0 + phase

    return markov.QuasiBirthDeath.from_rules(moves, phases=range(2), repeats_from=1)


def components(x):
    return markov.ComponentSystem({"A": Weibull(2.0, x)}, {"A": Exponential(x)}, up=lambda on: "A" in on)


def records(kind, x):
    return kind.from_rows(chain(1.0), unit=[1] * 3, time=[0, 1, 2.5], state=[0, 1, 2]).log_likelihood(chain(x))


def degradation(model, **start):
    paths = regression.DegradationScheme(2, TIMES).sample(key(), model)
    return model.log_likelihood(paths) + model.life(2.0, **start).logpdf(1.0)


def with_covariates(model):
    return model.log_likelihood(regression.CovariateSample.from_sample(censored(1.0), {"z": TIMES}))


def fitted(x):
    return inference.fit(Exponential, censored(x))


def interval(method, **options):
    return lambda x: fitted(x).estimate(lambda law: law.sf(1.0), method=method, **options)


def posterior(method):
    def run(x):
        prior = {"scale": laws.Inverse(laws.Gamma(2.0, 1.0))}
        found = bayes.posterior(Exponential(1.0), censored(x), prior, key=key(), method=method)
        return found.converged, found.estimate(lambda law: law.scale, interval="hpd")

    return run


def simulation(model, **options):
    return lambda x: markov.simulate(model(x), key=key(), horizon=5.0, replicates=8, times=[1.0], **options)


SCHEMES = {
    "Complete": lambda: data.Complete(4),
    "HybridTypeI": lambda: data.HybridTypeI(4, 2, 1.0),
    "HybridTypeII": lambda: data.HybridTypeII(4, 2, 1.0),
    "ProgressiveFirstFailure": lambda: data.ProgressiveFirstFailure([1, 0], 2),
    "ProgressiveTypeII": lambda: data.ProgressiveTypeII([1, 0, 1]),
    "RandomCensoring": lambda: data.RandomCensoring(4, Exponential(2.0)),
    "RankedSets": lambda: data.RankedSets(2, 2),
    "Records": lambda: data.Records(3),
    "SequentialOrderStatistics": lambda: data.SequentialOrderStatistics(3, [1.0, 1.5]),
    "TypeI": lambda: data.TypeI(4, 1.0),
    "TypeII": lambda: data.TypeII(4, 2),
}

# Lowered with their gradients.
MEASURES = {
    "causes of failure": lambda x: inference.log_likelihood(
        laws.CompetingRisks(*two(x)), Sample.from_times(TIMES[:2], cause=[0, 1])
    ),
    "copulas": lambda x: sum(c(1 + x).pdf(c(1 + x).sample(key())) for c in (laws.ClaytonCopula, laws.GumbelCopula)),
    "GammaProcess": lambda x: degradation(regression.GammaProcess(x, x), initial=0.0),
    "WienerProcess": lambda x: degradation(regression.WienerProcess(x, x), initial=0.0),
    "NormalSlopes": lambda x: degradation(regression.NormalSlopes(0.0, x, x, x, time_scale=regression.PowerTime(x))),
    "LogNormalSlopes": lambda x: degradation(regression.LogNormalSlopes(0.0, x, x, x)),
    "LifeStress": lambda x: with_covariates(regression.LifeStress(Weibull(x, x), {"z": "power"})),
    "CumulativeExposure": lambda x: regression.CumulativeExposure(Weibull(x, x), [1.0, 2.0], [0.4]).logpdf(TIMES),
    "Regression": lambda x: with_covariates(regression.Regression(Weibull(x, x), on={"scale": {"z": x}})),
    "AcceleratedFailureTime": lambda x: with_covariates(regression.AcceleratedFailureTime(laws.Lindley(x), {"z": x})),
    "ProportionalHazards": lambda x: with_covariates(regression.ProportionalHazards(laws.Lindley(x), {"z": x})),
    "recurrent events": lambda x: sum(
        process.log_likelihood(regression.TimeTerminated(2, 1.0, capacity=8).sample(key(), process))
        for process in (regression.PowerLawProcess(x, x), regression.LogLinearProcess(x, x))
    ),
    "random intercepts": lambda x: regression.RandomIntercepts(Exponential(x), x).log_likelihood(
        regression.ClusteredSample.from_sample(censored(x), [0, 0, 0, 1, 1, 2])
    ),
    "ColdStandby": lambda x: systems.ColdStandby(Exponential(x), units=3).sf(1.0),
    "Distortion": lambda x: systems.Distortion(systems.series("a", "b"), copula=laws.ClaytonCopula(x))(0.5),
    "Distorted": lambda x: systems.Distorted(Exponential(x), jnp.square).sf(1.0),
    "Multistate": lambda x: systems.Multistate.combine("sum", *[systems.Multistate([0, 1], [x, 1 - x])] * 2).meets(1),
    "predictive_survival": lambda x: systems.predictive_survival([0.4, 0.6], x * TIMES, 0.4).lower,
    "residual_life": lambda x: systems.residual_life(
        systems.SignatureSystem([0.4, 0.6], Exponential(x)), x, failed=1
    ).logpdf(1.0),
    "system_stress_strength": lambda x: systems.system_stress_strength(
        systems.parallel("a", "b"), *two(x), common=False
    ),
    "System": lambda x: System(k_out_of_n(2, "a", "b", "c"), Weibull(2.0, x)).log_interval(1.0, 2.0),
    "stress_strength": lambda x: stress_strength(Weibull(2.0, x), Exponential(2.0)),
    "entropy": lambda x: ageing.entropy(Exponential(x), after=1.0),
    "residual distance": lambda x: ageing.residual_distance(Exponential(x), complete(1.0)),
    "mean residual life": lambda x: ageing.mean_residual_life(Exponential(x), 1.0),
    "control limit": lambda x: planning.control_limit_replacement([x, 1.0], preventive_cost=1, failure_cost=5).cost,
    "shock count": lambda x: planning.shock_replacement([0.2, 0.8], preventive_cost=x, failure_cost=5, damage=0.1).cost,
    "shock life": lambda x: planning.ShockLife([0.2, 0.8], Exponential(x), 0.1).logpdf(1.0),
    "age replacement": lambda x: (
        planning.age_replacement(Weibull(2.0, x), preventive_cost=1, failure_cost=5).replace_at
    ),
    "EventLog": lambda x: records(markov.EventLog, x),
    "Panel": lambda x: records(markov.Panel, x),
    "fit": lambda x: inference.fit(Weibull, censored(x)).stderr["shape"],
    "dense long run": lambda x: chain(x).unavailability() + chain(x).mttf(),
    "dense long run in blocks": lambda x: chain(x, 300).unavailability(),
    "dense curves": lambda x: chain(x).unavailability(TIMES) + chain(x).interval_availability(np.linspace(1, 6, 6)),
    "dense passage": lambda x: chain(x).passage_moment(2) + chain(x).laplace(1.0).sum(),
    "sparse long run": lambda x: chain(x, 2100).unavailability(),
    "sparse curves": lambda x: chain(x, 2100).unavailability(TIMES),
    "semi-Markov": lambda x: semi_markov(x).unavailability() + semi_markov(x).unavailability(1.0),
    "regenerative": lambda x: regenerative(x).unavailability(),
    "time-varying": lambda x: time_varying(x).unavailability(TIMES),
    "queue": lambda x: queue(x).mean_level() + queue(x).tail(5),
}

# Lowered as they are.
PROCEDURES = {
    "fit_many": lambda x: inference.fit_many(Exponential, Sample.from_times(x * TIMES.reshape(2, 3))),
    "maximize": lambda x: inference.maximize(lambda p: -jnp.sum((p - x) ** 2), np.zeros(5), starts=2).model,
    "fit_em": lambda x: inference.fit_em(laws.Mixture(two(1.0), [0.4, 0.6]), censored(x)),
    "fit_blue": lambda x: inference.fit_blue(laws.GumbelMin, complete(x), scheme=data.Complete(6)).params,
    "fit_least_squares": lambda x: inference.fit_least_squares(Exponential, censored(x)).params,
    "fit_moments": lambda x: inference.fit_moments(Exponential, complete(x)).params,
    "fit_percentiles": lambda x: inference.fit_percentiles(Exponential, censored(x)).params,
    "fit_rank_regression": lambda x: inference.fit_rank_regression(Weibull, censored(x)).params,
    "fit_spacings": lambda x: inference.fit_spacings(Exponential, censored(x)).params,
    "goodness_of_fit": lambda x: inference.goodness_of_fit(Exponential(x), complete(x), replicates=0),
    "delta interval": interval("delta"),
    "profile interval": interval("profile"),
    "bootstrap interval": interval("bootstrap", replicates=8),
    **{f"{name} posterior": posterior(name) for name in ("nuts", "conjugate", "quadrature", "importance", "laplace")},
    "lindley": lambda x: bayes.lindley_approximation(fitted(x), {"scale": Exponential(1.0)}, lambda law: law.scale),
    "schemes": lambda x: [scheme().sample(key(), Exponential(x)) for scheme in SCHEMES.values()],
    "expected information": lambda x: SCHEMES["ProgressiveTypeII"]().expected_information(Weibull(2.0, x)),
    "inequality": lambda x: (ageing.gini(Exponential(x)), ageing.zenga(complete(x), 0.5)),
    "stochastic order": lambda x: ageing.check_order(Exponential(x), Exponential(2.0), "likelihood_ratio").violation,
    "ageing class": lambda x: ageing.check_ageing(Weibull(x, 1.0), "NBU").violation,
    "two-sample test": lambda x: ageing.mean_residual_life_test(x * TIMES, TIMES),
    "bivariate residual life": lambda x: ageing.bivariate_mean_residual_life(lambda a, b: -a - x * b, [1.0, 2.0]),
    "two-point plan": lambda x: planning.two_point_plan(Exponential(3 * x), Exponential(x), 1.0),
    "block replacement": lambda x: (
        planning.block_replacement(Weibull(2.0, x), preventive_cost=1, failure_cost=5).replace_at
    ),
    "expected effort": lambda x: planning.expected_effort(SCHEMES["ProgressiveTypeII"](), Exponential(x)),
    "step-stress information": lambda x: regression.StepStressScheme(
        2, regression.StressProfile({"z": [1.0, 2.0]}, [0.4])
    ).expected_information(regression.StepStress(Exponential(x), {"z": "power"})),
    "regenerative curve": lambda x: regenerative(x).unavailability(1.0),
    "batch": lambda x: batch(lambda rate: chain(rate).unavailability())(x * TIMES),
    **{f"simulated {model.__name__}": simulation(model) for model in (chain, regenerative, components)},
    "simulated time_varying": simulation(time_varying, rate_bound=20.0),
}


def with_gradient(function):
    return jax.value_and_grad(lambda x: jnp.sum(function(x)))


def use_of(law):
    likelihood = with_gradient(lambda x: inference.log_likelihood(law(x), every_kind()))
    return lambda x: (likelihood(x), law(x).sample(key()))


CASES = (
    {name: use_of(law) for name, law in LAWS.items()}
    | {name: with_gradient(measure) for name, measure in MEASURES.items()}
    | PROCEDURES
)
# Tracing is the cost, so float64 repeats only the engines that the other cases are built on.
IN_FLOAT64 = ("Weibull", "fit", "dense long run", "dense curves", "sparse long run", "sparse curves")


def faults(function, platforms, dtype):
    """What would leave the device or lose precision on it."""
    with jax.enable_x64(dtype == "float64"):
        leaves = jax.jit(lambda x: jax.tree.leaves(function(x)))
        program = jax.export.export(leaves, platforms=platforms)(jax.ShapeDtypeStruct((), dtype)).mlir_module()
    lines = [line.strip() for line in program.splitlines() if not line.startswith("#loc")]
    found = [
        line for line in lines if re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", line)
    ]
    found += [line for line in lines if re.search(r"stablehlo\.(dot|convolution)", line) and line.count("HIGHEST") != 2]
    return found + [line for line in lines if dtype == "float32" and re.search(r"[<x]f64>", line)]


@pytest.mark.parametrize("name", CASES)
def test_lowers_for_cuda_and_tpu_in_float32(name):
    assert faults(CASES[name], ["cuda", "tpu"], "float32") == []


@pytest.mark.parametrize("name", IN_FLOAT64)
def test_lowers_for_cuda_in_float64(name):
    assert faults(CASES[name], ["cuda"], "float64") == []


def test_no_law_or_estimator_is_missing_from_the_tables():
    public = {name: getattr(laws, name) for name in laws.__all__}
    classes = {name for name, law in public.items() if inspect.isclass(law) and issubclass(law, laws.Distribution)}
    assert classes - {"Distribution"} <= set(LAWS)
    assert {name for name in inference.__all__ if name.startswith("fit")} <= set(CASES)


def test_the_check_finds_what_it_looks_for():
    square = np.eye(2, dtype="float32")
    assert len(faults(lambda x: (x * square) @ square, ["tpu"], "float32")) == 1
    assert len(faults(lambda x: jnp.convolve(x * TIMES, TIMES), ["cuda"], "float64")) == 1
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        faults(lambda x: jax.pure_callback(np.sin, x, x), ["cuda"], "float32")
