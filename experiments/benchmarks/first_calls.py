"""First answers, each in a new process with no compiled code, as multiples of a whole script on lifelines."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from importlib import util
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.benchmarks._contest import Contest, MissingPeerError, Run

_CONFIGS = Path(__file__).parents[2] / "configs"
_RECORDS = """
import numpy as np
def records(units):
    lives = 100 * np.random.default_rng(1).weibull(1.5, units)
    return np.minimum(lives, 110.0), lives < 110
"""
_LIFELINES = f"{_RECORDS}from lifelines import WeibullFitter\nprint(WeibullFitter().fit(*records(50)).summary)"
_LIBRARY = f"""{_RECORDS}
import jax
jax.config.update("jax_enable_x64", True)
import jaxrel
from jaxrel import Sample, Weibull, fit
sample = Sample.from_times(*records(50))
"""
_OWN_LAW = """
class Lomax(jaxrel.Distribution):
    shape: jax.Array = jaxrel.positive()
    scale: jax.Array = jaxrel.positive()
    def logsf(self, t):
        return -self.shape * jax.numpy.log1p(t / self.scale)
print(fit(Lomax, Sample.from_times(100 * np.random.default_rng(1).pareto(2.0, 50))))
"""
_AVAILABILITY = """
repairs = Sample.from_times([4, 7, 9, 16, 38])
result = fit({"life": Weibull, "repair": jaxrel.LogNormal}, {"life": sample, "repair": repairs})
def availability(laws):
    clocks = [("up", "down", laws["life"]), ("down", "up", laws["repair"])]
    return jaxrel.SemiMarkov.from_clocks(clocks, initial="up", up=["up"]).availability()
print(result.estimate(availability, bounds=(0, 1)), jaxrel.inference.variance_shares(result, availability))
"""
_B10 = 'print(result.estimate(lambda law: law.ppf(0.1), method="profile"))'
_REPLACEMENT = """
def age(law):
    return jaxrel.planning.age_replacement(law, preventive_cost=1.0, failure_cost=10.0).replace_at
print(fit(Weibull, sample).estimate(age, method="profile"))
"""
_CLAYTON = """
from jaxrel.systems import DependentSystem, parallel, series
laws = {"a": Weibull(1.5, 100.0), "b": Weibull(2.0, 80.0), "c": Weibull(0.9, 120.0)}
print(DependentSystem(series("a", parallel("b", "c")), laws, copula=jaxrel.distributions.ClaytonCopula(1.0)).mean())
"""
_VOTING = """
laws = {f"unit {i}": Weibull(1 + i / 5, 100.0 + i) for i in range(10)}
print(jaxrel.systems.System(jaxrel.systems.k_out_of_n(6, *laws), laws).mean())
"""
_NUTS = """
prior = {"shape": jaxrel.distributions.Uniform(0.5, 5.0), "scale": jaxrel.LogNormal(4.0, 2.0)}
print(jaxrel.bayes.posterior(Weibull, sample, prior, key=jax.random.key(0)))
"""


def _command(*arguments: object, groups: int = 1) -> str:
    return f"""{_RECORDS}
import runpy, sys
table = np.column_stack([*records({50 * groups}), np.arange({50 * groups}) // 50])[:, : {2 + (groups > 1)}]
np.savetxt("lives.csv", table, "%g", ",", header="hours,failed{",site" * (groups > 1)}", comments="")
sys.argv = {["jaxrel", *map(str, arguments)]}
runpy.run_module("jaxrel", run_name="__main__")
"""


class Work(NamedTuple):
    code: str
    most: float | None = None  # multiples of the script on lifelines
    before: str = ""  # if given, it is not timed, and nor is the start of the process


WORK = {
    "Import, fit a Weibull law, print": Work(f"{_LIBRARY}print(fit(Weibull, sample))", 1.3),
    "The same for a law with only logsf": Work(_LIBRARY + _OWN_LAW, 1.6),
    "The same for a gamma law": Work(f"{_LIBRARY}print(fit(jaxrel.Gamma, sample))", 2.5),
    "Two fits, an availability with its interval, and the shares": Work(_LIBRARY + _AVAILABILITY, 4),
    "jaxrel fit with all families": Work(_command("fit", "lives.csv"), 4),
    "Two more fits, of another size and without censoring": Work(
        "print(fit(Weibull, Sample.from_times(*records(300))), fit(Weibull, Sample.from_times(records(50)[0])))",
        0.4,
        f"{_LIBRARY}print(fit(Weibull, sample))",
    ),
    "The same profile interval again": Work(_B10, 0.3, f"{_LIBRARY}result = fit(Weibull, sample)\n{_B10}"),
    "The mean of three components with a Clayton copula": Work(_LIBRARY + _CLAYTON),
    "The mean of a 6-out-of-10 system": Work(_LIBRARY + _VOTING),
    "A profile interval for a replacement age": Work(_LIBRARY + _REPLACEMENT),
    "A posterior by NUTS": Work(_LIBRARY + _NUTS),
    "jaxrel fit --by of 10 groups, with all families": Work(_command("fit", "lives.csv", "--by", "site", groups=10)),
    "The same of 5,000 groups": Work(_command("fit", "lives.csv", "--by", "site", groups=5000)),
    "A system config, with a bootstrap and a posterior": Work(_command("run", _CONFIGS / "parallel_series_plant.yaml")),
}


def contests() -> Iterator[Contest]:
    if util.find_spec("lifelines") is None:
        raise MissingPeerError("lifelines is not installed: install jaxrel with the extra bench")
    peers = {"lifelines": partial(in_new_process, Work(_LIFELINES))}
    for title, work in WORK.items():
        reach = {"lifelines": 1 / work.most} if work.most else {}
        yield Contest(title, partial(in_new_process, work), peers, reach, tolerance=None, rounds=3 if work.most else 1)


def in_new_process(work: Work) -> Run:
    clocks = "np.array([time.perf_counter(), time.process_time()])"
    inner = f"{work.before}\nimport time\nstart = {clocks}\n{work.code}\nprint(*({clocks} - start))"
    with tempfile.TemporaryDirectory() as folder:
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE", "XLA_FLAGS")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        wall, before = time.perf_counter(), os.times()
        command = [sys.executable, "-c", inner if work.before else work.code]
        output = subprocess.check_output(
            command, cwd=folder, env=environment | {"XDG_CACHE_HOME": folder}, stderr=subprocess.DEVNULL
        )
    wall, cpu = time.perf_counter() - wall, sum(os.times()[2:4]) - sum(before[2:4])
    if work.before:
        wall, cpu = map(float, output.split()[-2:])
    return Run(wall, cpu, np.zeros((1, 1)))
