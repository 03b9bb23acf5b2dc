"""`jaxrel fit` of a small file against a script on lifelines, each as a whole process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import util
from pathlib import Path

import numpy as np

from experiments.benchmarks._contest import Contest, MissingPeerError, Run

_LIFELINES = """
import json, sys
import pandas
from lifelines import WeibullFitter

table = pandas.read_csv(sys.argv[1])
fitted = WeibullFitter().fit(table["time"], table["event"])
summary = fitted.summary.rename({"rho_": "shape", "lambda_": "scale"})
print(json.dumps({"fits": [{"params": dict(summary["coef"]), "stderr": dict(summary["se(coef)"])}]}))
"""


def contests() -> Iterator[Contest]:
    if util.find_spec("lifelines") is None:
        raise MissingPeerError("lifelines is not installed: install jaxrel with the extra bench")
    lives = 100 * np.random.default_rng(0).weibull(1.5, 100)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "lives.csv")
        table.write_text("time,event\n" + "".join(f"{min(life, 120)},{int(life < 120)}\n" for life in lives))
        # The first run meets an empty cache, and leaves compiled programs and Python's bytecode as a user's would.
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        environment["XDG_CACHE_HOME"] = folder
        yield Contest(
            "jaxrel fit --dist weibull of 100 rows, whole process, after the first run",
            lambda: _process(["-m", "jaxrel", "fit", str(table), "--dist", "weibull", "--json"], environment),
            {"lifelines": lambda: _process(["-c", _LIFELINES, str(table)], environment)},
            reach={"lifelines": 1 / 1.5},
            tolerance=1e-4,
        )


def _process(arguments: list[str], environment: dict[str, str]) -> Run:
    wall, before = time.perf_counter(), os.times()
    output = subprocess.check_output([sys.executable, *arguments], env=environment, stderr=subprocess.DEVNULL)
    wall, after = time.perf_counter() - wall, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    found = json.loads(output)["fits"][0]
    return Run(
        wall, cpu, np.array([[found[field][name] for field in ("params", "stderr") for name in ("shape", "scale")]])
    )
