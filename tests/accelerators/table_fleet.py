"""Repairable fleets."""

from accelerators.inputs import key

from jaxrel import Weibull, fit, regression


def repaired(x):
    truth = regression.ImperfectRepair(Weibull(2 + x, x), 0.5, rule="kijima2")
    return regression.TimeTerminated(3, 2 * x, max_events=40).sample(key(), truth)


CASES = {
    "imperfect repair": lambda x: fit(regression.ImperfectRepair(Weibull, rule="kijima2"), repaired(x)),
    "power law test": lambda x: regression.power_law_test(repaired(x), replicates=19),
}
