"""Configs past the limits are refused by a process with little memory and little processor time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

CHAIN = "kind: markov\nparameters: {lam: 1, mu: 1}\ninitial: a\nup: [a]\ntransitions:\n- [a, b, lam]\n"
STUDY = "kind: study\nlaw: {dist: weibull, params: {shape: 1, scale: 2}}\n"
MILLION = "{from: 1, to: 2, points: 1e6}"
THOUSAND = "{from: 1, to: 2, points: 1000}"

CHILD = """
import contextlib, io, json, pathlib, resource
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
from jaxrel.app._cli._main import main
found = {}
for path in sorted(pathlib.Path().glob("*.yaml")):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            main(["run", str(path)])
        except SystemExit as stop:
            found[path.stem] = stop.code, said.getvalue()
print(json.dumps(found))
"""


def repeated(line, count):
    return "".join(line.replace("#", str(index + 1)).replace("@", str(index)) for index in range(count))


CASES = {
    "size": (CHAIN + "#" * 3 * 2**20, "limit of 2 MB"),
    "nesting": (CHAIN + "times: " + "[" * 100_000, "64 levels"),
    "nested_aliases": ("a0: &a0 []\n" + repeated("a#: &a# [*a@]\n", 2000), "64 levels"),
    "laughs": ("a0: &a0 [ha]\n" + repeated(f"a#: &a# [{'*a@, ' * 10}]\n", 9), "1,000,000 items"),
    "merges": ("a0: &a0 {a: 1}\n" + repeated("a#: &a# {<<: [*a@, *a@, *a@]}\n", 30), "1,000,000 items"),
    "long_laughs": (f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 3000}]", "20,000,000 characters"),
    "recursion": (CHAIN + "times: &a [*a]", "recursive"),
    "recursive_merge": ("&a {<<: *a}", "recursive"),
    "tower": (CHAIN + "- [b, a, 9**9**9]", "is inf"),
    "integer": (CHAIN + f"- [b, a, {'9' * 10_000}]", "300 digits"),
    "integer_in_formula": (CHAIN + f"- [b, a, 1*{'9' * 9000}]", "is inf"),
    "length": (CHAIN + f"- [b, a, {'1+' * 5000}1]", "10,000 characters"),
    "depth": (CHAIN + f"- [b, a, {'(' * 4000}1{')' * 4000}]", "100 deep"),
    "operations": (CHAIN + f"- [b, a, &a {'1+' * 4000}1]\n" + "- [b, a, *a]\n" * 1000, "200,000 operations"),
    "chain": (CHAIN.replace("mu:", "p0: 1, " + repeated("p#: p@ + p@, ", 600) + "mu:"), "500 derived"),
    "grid": (CHAIN + "times: {from: 0, to: 1, points: 1e12}", "1000000"),
    "sweep": (CHAIN + f"sweep: {{lam: {MILLION}, mu: {MILLION}}}", "1,000,000 settings"),
    "grids": (CHAIN + "sweep:\n" + repeated(f"  p#: {MILLION}\n", 200), "3,000,000 points"),
    "axes": (CHAIN + "sweep:\n" + repeated("  p#: 1\n", 70), "at most 20 items"),
    "curves": (CHAIN + f"sweep: {{lam: {THOUSAND}, mu: {THOUSAND}}}\ntimes: {THOUSAND}", "10,000,000"),
    "cells": (
        CHAIN
        + f"sweep: {{lam: {THOUSAND}, mu: [1, 2, 3, 4, 5, 6, 7, 8]}}\ntimes: {THOUSAND}\nsensitivities: reliability",
        "50,000,000 cells",
    ),
    "units": ("kind: markov\ncomponents: {a: {n: 1e9, failure_rate: 1}}", "1000"),
    "states": (
        "kind: markov\nprofit: {revenue: 1}\ncomponents:\n"
        + repeated("  c#: {failure_rate: 1, repair_rate: 1}\n", 40)
        + f"structure: {{parallel: [{repeated('c#, ', 40)}]}}",
        "100,000",
    ),
    "truths": (STUDY + f"sizes: 5\nsweep: {{shape: {THOUSAND}, scale: {THOUSAND}}}", "1,000 settings"),
    "cases": (STUDY + f"sizes: [{repeated('#, ', 20)}]\nsweep: {{shape: {THOUSAND}}}", "10,000 cases"),
    "fits": (STUDY + f"sizes: 5\nreplicates: 1e8\nsweep: {{shape: {THOUSAND}}}", "10,000,000,000 fits"),
    "rows": (STUDY + f"sizes: 5\nsweep: {{shape: {THOUSAND}}}\nquantities: {{reliability: {THOUSAND}}}", "rows"),
    "ages": (STUDY + "sizes: 5\nquantities: {reliability: {from: 1, to: 2, points: 1001}}", "1,000 B-lives"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the caps")
@pytest.mark.slow
def test_a_config_past_a_limit_is_refused_under_caps():
    for name, (text, _) in CASES.items():
        Path(f"{name}.yaml").write_text(text)
    child = subprocess.run([sys.executable, "-c", CHILD], capture_output=True, text=True, timeout=300)
    assert child.returncode == 0, child.stderr[-2000:]
    found = json.loads(child.stdout)
    for name, (_, message) in CASES.items():
        status, said = found[name]
        assert status == 2, name
        assert said.startswith(f"error: {name}.yaml: ")
        assert message in said
        assert len(said) < 2000
