"""The package as a new user meets it."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def python(*args, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"} | variables
    done = subprocess.run([sys.executable, *args], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_importing_changes_no_setting_and_float32_warns_once(tmp_path):
    code = """if True:
        import sys, warnings, jax, optax, equinox
        before = dict(jax.config.values)
        import jaxrel
        assert all(getattr(jaxrel, name).__name__ == name for name in jaxrel.__all__)
        assert {name: jax.config.values[name] for name in before} == before
        assert not {"matplotlib", "pandas", "pydantic"} & set(sys.modules)
        warnings.simplefilter("always")
        for _ in range(2):
            result = jaxrel.fit(jaxrel.LogNormal, jaxrel.Sample.from_times([1.0, 10.0, 100.0]))
        print(result.params["mu"].dtype, f"{result.params['mu']:.4f} {result.params['sigma']:.4f}")
    """
    done = python("-c", code, cwd=tmp_path)
    assert done.stdout.split() == ["float32", "2.3026", "1.8801"]
    assert done.stderr.count("jax_enable_x64") == 1


@pytest.mark.slow
def test_the_wheel_runs_its_starter_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    code = f"import jaxrel.app._cli._main as cli; assert cli.__file__.startswith({str(site)!r}); cli.main()"
    starter = python("-c", code, "new", "fit", cwd=tmp_path, PYTHONPATH=str(site)).stdout
    (tmp_path / "fit.yaml").write_text(starter, encoding="utf-8")
    python("-c", code, "run", "fit.yaml", cwd=tmp_path, PYTHONPATH=str(site))
    assert (tmp_path / "results" / "fit" / "report.html").is_file()


def test_a_fit_imports_only_what_it_uses(tmp_path):
    code = """
import sys
from jaxrel import Sample, Weibull, fit
str(fit(Weibull, Sample.from_times([3.0, 5.0, 9.0])))
assert not sys.modules.keys() & {"optax", "scipy", "pandas", "matplotlib", "blackjax", "diffrax", "jaxrel.markov"}
"""
    python("-c", code, cwd=tmp_path)
