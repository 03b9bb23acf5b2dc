"""Laws of one's own and combinations, as configs name them: loading, spelling, mistakes and the identity of a run."""

import json
import os
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML
from scipy import stats

from jaxrel import distributions
from jaxrel.app import InputError, _json_schema, load_results, run
from jaxrel.app._config._load import load
from jaxrel.app._runs import _identity
from jaxrel.distributions.internal import Combinator

LAWS = """import equinox as eqx
import jax
from jaxrel import Distribution, Mixture, Weibull, positive

class Decay(Distribution):
    rate: jax.Array = positive()

    def logsf(self, t):
        return -self.rate * t

class Power(Distribution):
    rate: jax.Array = positive()
    k: float = eqx.field(static=True)

    def logsf(self, t):
        return -((self.rate * t) ** self.k)

class Faster(Distribution):
    law: Distribution
    factor: jax.Array = positive()

    def logsf(self, t):
        return self.law.logsf(self.factor * t)

class Slip(Decay):
    def logsf(self, t):
        return -self.rat * t

class Late(Decay):
    def mean(self):
        return undefined

blend = Mixture([Weibull(1.0, 0.1), Weibull(2.0, 3.0)], [0.3, 0.7])

def square(t):
    return t**2
"""
FIT = "kind: fit\ndata: lives.csv\nplot: false\ndist: laws.py:Decay\n"


@pytest.fixture(autouse=True)
def _files(_empty_folder):
    Path("laws.py").write_text(LAWS)
    Path("lives.csv").write_text("hours,failed\n12,1\n40,1\n55,0\n93,1\n100,0\n")


def job(text, path="job.yaml"):
    Path(path).write_text(text)
    return load(Path(path))


def family(dist, folder="."):
    return job(f"{{kind: fit, dataset: ball_bearings, dist: '{dist}'}}", f"{folder}/job.yaml").config.dist[0]


def law(text):
    return job(f"kind: study\nsizes: 5\nlaw: {{dist: laws.py:Decay, params: {{rate: 1}}}}\n{PRIOR % text}")


PRIOR = "estimators: {b: {method: bayes, priors: {rate: %s}}}"
S, F = np.exp(-0.5), -np.expm1(-0.5)  # of a unit exponential law, at the time 0.5
UNIT = "law: {scale: 1}"
TWO = "components: [{scale: 1}, {rate: 2}]"
COMBINED = {
    "shifted(exponential)": (f"{UNIT}, shift: 0.2", np.exp(-0.3)),
    "cured(shifted(laws.py:Decay))": ("law: {law.rate: 1, shift: 0.2}, fraction: 0.1", 0.1 + 0.9 * np.exp(-0.3)),
    "mixture(exponential, laws.py:Decay)": (f"{TWO}, weights: [0.25]", 0.25 * S + 0.75 * S**2),
    "mixture(deterministic(value=1), exponential)": ("components: [{}, {scale: 1}], weights: [0.5, 0.5]", (1 + S) / 2),
    "competingrisks(exponential, laws.py:Decay)": (TWO, S**3),
    "dependentrisks(exponential, laws.py:Decay, copula=clayton)": (f"{TWO}, copula.theta: 1", 1 / (1 / S + S**-2 - 1)),
    "pointmasses(exponential, times=[0, 1])": (f"{UNIT}, weights: [0.1, 0.2, 0.7]", 0.2 + 0.7 * S),
    "truncated(exponential, upper=1)": (UNIT, stats.truncexpon.sf(0.5, 1)),
    "residuallife(rayleigh, age=1)": (UNIT, stats.rayleigh.sf(1.5) / stats.rayleigh.sf(1)),
    "inverse(exponential)": (UNIT, -np.expm1(-2)),
    "exponentiated(exponential)": (f"{UNIT}, power: 3", 1 - F**3),
    "marshallolkin(exponential)": (f"{UNIT}, tilt: 3", 3 * S / (F + 3 * S)),
    "harris(exponential)": (f"{UNIT}, tilt: 3, power: 2", S * np.sqrt(3 / (1 + 2 * S**2))),
    "poissoncompound(exponential, maximum=true)": (f"{UNIT}, theta: 2", 1 - np.expm1(2 * F) / np.expm1(2)),
    "geometriccompound(exponential)": (f"{UNIT}, theta: 0.5", S / (2 - S)),
    "logarithmiccompound(exponential)": (f"{UNIT}, theta: 0.5", np.log(1 - S / 2) / np.log(0.5)),
    "binomialcompound(exponential, trials=3)": (f"{UNIT}, theta: 1", ((1 + S) ** 3 - 1) / 7),
    "orderstatistic(exponential, rank=2, units=5)": (UNIT, stats.binom.cdf(1, 5, F)),
    "record(exponential, index=3)": (UNIT, stats.gamma.sf(0.5, 3)),
    "lengthbiased(exponential)": (UNIT, stats.gamma.sf(0.5, 2)),
    "weighted(exponential, weight=laws.py:square)": (UNIT, stats.gamma.sf(0.5, 3)),
    "phasetype(initial=[1, 0], generator=[[-1, 1], [0, -1]])": ("", stats.gamma.sf(0.5, 2)),
    "discrete(normal)": ("law: {mu: 1, sigma: 1}", stats.norm.sf(0, 1)),
    "geometric": ("p: 0.3", 1.0),
    "discreteweibull": ("shape: 2, scale: 1", 1.0),
    "uniform(lower=0, upper=2)": ("", 0.75),
    "laws.py:Power(k=2)": ("rate: 3", np.exp(-2.25)),
    "laws.py:Faster(exponential)": (f"{UNIT}, factor: 2", S**2),
    "laws.py:blend": ("", 0.3 * np.exp(-5) + 0.7 * np.exp(-1 / 36)),
}


@pytest.mark.slow
def test_every_combinator_gives_its_formula():
    for dist, (params, survival) in COMBINED.items():
        prior = law(f"{{dist: '{dist}', params: {{{params}}}}}").config.estimators["b"].priors["rate"]
        assert prior.dist == dist
        assert prior.build().sf(0.5) == pytest.approx(survival, rel=1e-9), dist
    public = (getattr(distributions, name) for name in distributions.__all__)
    names = {cls.__name__.lower() for cls in public if isinstance(cls, type) and issubclass(cls, Combinator)}
    assert names <= {dist.partition("(")[0] for dist in COMBINED}


def test_a_file_gives_one_class_until_it_changes():
    first, shifted = family("laws.py:Decay").model, family("shifted(laws.py:Decay)").model
    assert family("./laws.py:Decay").model is first
    assert family("Shifted( laws.py:Decay )").model is shifted
    stamp = os.stat("laws.py").st_mtime_ns
    Path("laws.py").write_text(LAWS.replace("-self.rate * t", "-self.rate / t"))
    os.utime("laws.py", ns=(stamp, stamp))
    assert (first(1.0).logsf(2.0), family("laws.py:Decay").model(1.0).logsf(2.0)) == (-2, -0.5)


@pytest.mark.parametrize("dist", ["laws.py:Decay", "laws:Decay", "mine.inner:Decay"])
def test_namesakes_and_their_neighbours_are_kept_apart(dist):
    text = "from helper import K\n" + LAWS.replace("-self.rate * t", "-K * self.rate * t")
    for folder, factor in [("a", 2), ("b", 3), ("a", 4)]:
        Path(folder, "mine").mkdir(parents=True, exist_ok=True)
        for name, content in {"laws.py": text, "mine/inner.py": text, "helper.py": f"K = {factor}"}.items():
            Path(folder, name).write_text(content)
        found = family(dist, folder)
        assert found.model(1.0).logsf(1.0) == -factor
        assert found.model is family(dist, folder).model
        assert Path(folder, "helper.py").resolve() in found.files
    assert not {"laws", "helper", "mine"} & sys.modules.keys()
    assert not list(Path().rglob("__pycache__"))


def test_an_installed_module_counts_by_the_file_that_defines_the_law(monkeypatch):
    Path("site/own_package").mkdir(parents=True)
    Path("site/own_package/__init__.py").write_text("from own_package._inner import Decay")
    inner = Path("site/own_package/_inner.py").resolve()
    monkeypatch.syspath_prepend(inner.parents[1])
    for factor in (2, 3):
        inner.write_text(LAWS.replace("-self.rate * t", f"-{factor} * self.rate * t"))
        found = family("own_package:Decay")
        assert (found.model(1.0).logsf(1.0), inner in found.files) == (-factor, True)
    assert found.model is sys.modules.pop("own_package").Decay is sys.modules.pop("own_package._inner").Decay
    assert family("jaxrel.distributions:Weibull").model is distributions.Weibull


def test_a_file_cannot_change_the_precision():
    Path("laws.py").write_text(LAWS + "jax.config.update('jax_enable_x64', False)")
    family("laws.py:Decay")
    assert jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("dist", "said"),
    [
        ("law.py:Decay", r"line 1: dist.0: expected a file at .*law.py .*did you mean 'laws.py'"),
        ("laws.py:Decai", r"laws.py: unknown name 'Decai' \(did you mean 'Decay'"),
        ("laws.py", "is written laws.py:Name"),
        ("laws.txt/x:Decay", "expected a file that ends in .py, or a module"),
        ("no_such.module:Decay", "there is no module 'no_such'"),
        ("laws.py:square", "expected a subclass of jaxrel's Distribution, got a function"),
        ("laws.py:Distribution", "must define logsf or logcdf"),
        ("laws.py:Slip", r"laws.py, line 27: AttributeError: .*'rat'"),
        ("laws.py:Power", r"expected a value for k, as in laws.py:Power\(k=...\), or declare"),
        ("laws.py:blend(k=2)", "expected nothing in brackets"),
        ("competing_risks(weibull, gamma)", "did you mean 'competingrisks'"),
        ("mixture(weibull)", "expected two or more laws"),
        ("shifted", r"expected shifted\(weibull\)"),
        ("shifted(weibull", "expected each bracket to be closed"),
        ("weibull(shape=2)", "shape is a parameter of weibull, so expected it under `params` or `fixed`"),
        ("truncated(weibull, uper=2)", "did you mean 'upper'"),
        ("truncated(weibull, upper=1, upper=2)", "upper is given twice"),
        ("truncated(weibull, upper=far)", "expected a number"),
        ("truncated(weibull, lower=3, upper=2)", "needs lower < upper"),
        ("record(weibull, index=2, lower=1)", "expected true or false"),
        ("orderstatistic(weibull, rank=1.5, units=3)", "rank"),
        ("dependentrisks(weibull, gamma, copula=joe)", "unknown copula 'joe'"),
        ("shifted(cured(weibull))", "add those after Shifted"),
        ("uniform(lower=0, upper=1)", "has none"),
        ("cured(" * 50 + "gamma" + ")" * 50, "at most"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_in_a_family(dist, said):
    with pytest.raises(InputError, match=said):
        family(dist)


@pytest.mark.parametrize("dist", ["laws.py:Decay", "laws:Decay"])
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("import no_such_module", "ModuleNotFoundError"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_a_fault_in_the_file_has_its_line(dist, line, said):
    Path("laws.py").write_text(f"import jax\n{line}\n")
    with pytest.raises(InputError, match=f"laws.py, line 2: {said}"):
        family(dist)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("{dist: laws.py:Decay, params: {rat: 1}}", "unknown laws.py:Decay parameter 'rat' .*did you mean 'rate'"),
        ("{dist: laws.py:Decay, params: {rate: -1}}", "rate of Decay must be positive"),
        ("{dist: shifted(exponential), params: {scale: 1, shift: 2}}", "did you mean 'law.scale'"),
        ("{dist: shifted(exponential), params: {shift: 2}}", "expected a value for law.scale"),
        ("{dist: shifted(exponential), params: {law: {scale: 1}, law.scale: 2}}", "given twice"),
        ("{dist: mixture(gamma, gamma), params: {}}", "in quotes"),
        (f"{{dist: 'mixture(exponential, laws.py:Decay)', params: {{{TWO}, weights: [0.5, 0.6]}}}}", "sum to 1"),
        (f"{{dist: geometriccompound(exponential), params: {{{UNIT}, theta: 1}}}}", "must be below 1"),
    ],
)
def test_mistakes_in_the_values(text, said):
    with pytest.raises(InputError, match=said):
        law(text)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("dist: [gamma, 'pointmasses(gamma, times=[0])']", "cannot be ranked"),
        ("dist: 'mixture(gamma, gamma)', cause: mode", "fit one mode at a time"),
        ("dist: 'mixture(gamma, gamma, gamma)', fixed: {weights: [0.2]}", r"expected a value for weights\[1\]"),
        ("dist: laws.py:Decay, fixed: {rate: 1}", "to stay free"),
    ],
)
def test_fits_that_would_mislead_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        job(f"{{kind: fit, data: lives.csv, {keys}}}")


def test_a_cured_law_is_ranked_but_needs_a_test_that_ends():
    job("{kind: fit, data: lives.csv, dist: [gamma, cured(gamma)]}")
    with pytest.raises(InputError, match="some units never fail"):
        job(f"{{kind: study, sizes: 9, law: {{dist: cured(exponential), params: {{{UNIT}, fraction: 0.1}}}}}}")


def test_a_list_is_not_split_inside_brackets_and_passes_the_schema():
    text = "{kind: fit, dataset: ball_bearings, dist: [gamma, mixture(gamma,laws.py:Decay)], fixed: {}}"
    assert job(text).config.dist == ["gamma", "mixture(gamma, laws.py:Decay)"]
    validator = Draft202012Validator(json.loads(_json_schema.text()))
    study = f"{{kind: study, sizes: 5, law: {{dist: 'mixture(exponential, laws.py:Decay)', params: {{{TWO}}}}}}}"
    assert all(validator.is_valid(YAML(typ="safe", pure=True).load(one)) for one in (text, study))


def test_the_file_of_a_prior_or_of_censoring_belongs_to_the_run():
    own = "{dist: laws.py:Decay, params: {rate: 1}}"
    start = "kind: study\nsizes: 5\nlaw: {dist: exponential, params: {scale: 1}}\n"
    for rest in (f"censoring: {{scheme: random, law: {own}}}", (PRIOR % own).replace("{rate: {", "{scale: {")):
        assert list(_identity.of_job(job(start + rest))["files"]) == ["laws.py"]


def test_a_run_may_move_but_its_law_may_not_change(command):
    Path("job.yaml").write_text(FIT)
    assert run("job.yaml", out="out").values["laws.py:Decay.rate"] == pytest.approx(3 / 300, rel=1e-7)
    Path("moved").mkdir()
    for name in ("job.yaml", "lives.csv", "laws.py"):
        shutil.move(name, "moved")
    assert "finished already" in command("run", "moved/job.yaml", "--out", "out", "--resume").out
    Path("moved/laws.py").write_text(LAWS + "# corrected\n")
    done = command("run", "moved/job.yaml", "--out", "out", "--resume")
    assert (done.status, "the content of the file given as `laws.py`" in done.err) == (2, True)
    Path("laws.py").write_text("raise RuntimeError")
    shutil.rmtree("moved")
    assert load_results("out").values["laws.py:Decay.rate"] == pytest.approx(3 / 300, rel=1e-7)


def test_dist_is_relative_to_the_working_folder(command):
    Path("tables").mkdir()
    shutil.move("lives.csv", "tables")
    done = command("fit", "--dist", "laws.py:Decay", "exponential", "tables/lives.csv", "--json")
    fits = {fit["dist"]: fit for fit in json.loads(done.out)["fits"]}
    assert fits["laws.py:Decay"]["aic"] == pytest.approx(2 - 6 * (np.log(0.01) - 1))
    assert fits["laws.py:Decay"]["stderr"]["rate"] == pytest.approx(0.01 / np.sqrt(3))
    assert "relative to the working folder" in command("fit", "tables/lives.csv", "--dist", "no.py:Decay").err
    late = command("fit", "tables/lives.csv", "--dist", "laws.py:Late")
    assert (late.status, "laws.py, line 31: the law raised NameError" in late.err) == (2, True)
