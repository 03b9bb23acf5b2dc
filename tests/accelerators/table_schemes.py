"""The sampler of each censoring scheme, and what is computed from a scheme."""

from accelerators.inputs import TIMES, key, two, with_gradient

from jaxrel import Exponential, Weibull, data, inference, planning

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


def joint(x):
    scheme = data.JointProgressive([2, 2], [1, 2], [1, 1])
    return inference.log_likelihood(two(x), scheme.sample(key(), two(1.0)))


CASES = {
    "schemes": lambda x: [scheme().sample(key(), Exponential(x)) for scheme in SCHEMES.values()],
    "expected information": lambda x: SCHEMES["ProgressiveTypeII"]().expected_information(Weibull(2.0, x)),
    "expected effort": lambda x: planning.expected_effort(SCHEMES["ProgressiveTypeII"](), Exponential(x)),
    "JointProgressive": with_gradient(joint),
    "ranked set likelihood": with_gradient(
        lambda x: data.RankedSets(2, 3, accuracy=0.8).log_likelihood(Exponential(x), TIMES.reshape(3, 2))
    ),
}
