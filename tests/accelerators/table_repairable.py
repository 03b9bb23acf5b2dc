"""Block diagrams whose blocks are repaired."""

from accelerators.inputs import with_gradients

from jaxrel import Exponential, Weibull, systems


def pair(x):
    return systems.RepairableSystem(systems.parallel("a", "b"), Weibull(2.0, x), Exponential(0.1)).with_grid(steps=128)


MEASURES = {
    "repairable long run": lambda x: pair(x).mean_down_time(),
    "repairable curve": lambda x: pair(x).expected_failures(1.0),
}

CASES = with_gradients(MEASURES) | {
    "repairable simulation": lambda x: pair(x).simulate([1.0], crews=1, replicates=64, events=32_000).mttf,
}
