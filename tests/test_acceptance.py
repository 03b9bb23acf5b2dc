"""The acceptance scripts that may lie beside the checkout."""

import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("script", ["field_cases", "fit_cases", "markov_cases", "survival_cases"])
@pytest.mark.usefixtures("optimised")
def test_every_reference_case_is_right(shared, script):
    done = subprocess.run([sys.executable, shared / "checks" / f"{script}.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
