import csv
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxrel import Exponential, data
from jaxrel.app import InputError, run
from jaxrel.app._config import _load as _config
from jaxrel.app._kinds._study._sections import Censoring
from jaxrel.app._output._typeset import latex, markdown

PLANT = Path(__file__).parents[2] / "configs" / "plant_coverage.yaml"
ONE = "kind: study\nlaw: {dist: weibull, params: {shape: 1, scale: 2}}\nsizes: 6\n"
MACHINE = """
kind: study
laws:
  life: {dist: exponential, params: {scale: 10}}
  repair: {dist: exponential, params: {scale: 1}}
sweep: {life.scale: [10, 40]}
sizes: 10
system: {initial: up, up: up, transitions: [[up, down, life], [down, up, repair]]}
quantities: {parameters: false}
estimators:
  "a|b_&": {method: bayes, priors: {scale: reciprocal}, posterior: conjugate, loss: entropy, constant: 1}
replicates: 1000
"""


def load(folder, text):
    (folder / "c.yaml").write_text(text)
    return _config.load(folder / "c.yaml", ()).config


@pytest.mark.slow
def test_system_measures_match_the_exact_laws_of_exponential_means(tmp_path):
    (tmp_path / "c.yaml").write_text(MACHINE)
    values, n = run(tmp_path / "c.yaml", out=tmp_path / "out").values, 10

    def close(name, expected):
        return values[name][0] == pytest.approx(expected, abs=4 * values[f"{name}_error"][0])

    for life in (10, 40):
        bayes = f"life.scale={life}.a|b_&"
        assert values[f"{bayes}.availability.truth"] == pytest.approx(life / (life + 1))
        # With this prior the credible intervals are exact, and this loss gives back the sample mean.
        assert close(f"{bayes}.mttf.coverage", 0.95)
        assert close(f"{bayes}.availability.coverage", 0.95)
        assert close(f"{bayes}.mttf.bias", 0)
        assert close(f"{bayes}.mttf.mse", life**2 / n)
    with (tmp_path / "out" / "with_monte_carlo_errors.csv").open() as file:
        assert [row["estimator"] for row in csv.DictReader(file)] == ["a|b_&"] * 4
    assert (tmp_path / "out" / "study.md").read_text().count(r"| a\|b\_\& |") == 4
    assert (tmp_path / "out" / "study.tex").read_text().count(r"& a\textbar{}b\_\& &") == 4


def test_the_plant_config_has_the_closed_form_mttf_and_one_prior_for_its_shape():
    config = _config.load(PLANT, ()).config
    (a, b, c), (repair_b, repair_c) = (0.9, 0.1, 1.5), (0.5, 1.0)
    exits = np.array([a + b + c, repair_b + a + c, repair_c + a + b])
    stays, onward = np.sqrt(np.pi / exits) / 2, np.array([b, c]) / exits[0]
    expected = (stays[0] + onward @ stays[1:]) / (1 - onward @ (np.array([repair_b, repair_c]) / exits[1:]))
    assert float(jax.jit(config.derived)(config.truths()[""])["mttf"]) == pytest.approx(expected)
    assert set(config.built_estimators()["posterior"].prior) == {"life_a.shape", *(f"{n}.scale" for n in config.laws)}
    assert config.options()["shared"] == [[f"{name}.shape" for name in config.laws]]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"scheme": "type2", "share": 0.5}, data.TypeII(6, 3)),
        ({"scheme": "hybrid1", "failures": 2, "time": 3}, data.HybridTypeI(6, 2, 3.0)),
        ({"scheme": "hybrid2", "failures": 2, "time": 3}, data.HybridTypeII(6, 2, 3.0)),
        ({"scheme": "progressive", "failures": 4, "removals": "even"}, data.ProgressiveTypeII([0, 1, 0, 1])),
        ({"scheme": "progressive", "failures": 2, "removals": "first"}, data.ProgressiveTypeII([4, 0])),
        ({"scheme": "first_failure", "removals": [1, 3], "group_size": 2}, data.ProgressiveFirstFailure([1, 3], 2)),
        ({"scheme": "joint", "share": 0.25, "removals": "last"}, data.JointProgressive([6, 6], [1, 1], [0, 0, 9])),
        ({"scheme": "records", "k": 2}, data.Records(6, k=2)),
        ({"scheme": "sequential", "loads": [1, 2]}, data.SequentialOrderStatistics(6, [1.0, 2.0])),
        ({"scheme": "ranked_sets", "set_size": 3}, data.RankedSets(3, 2)),
        (
            {"scheme": "random", "law": {"dist": "exponential", "params": {"scale": 2}}},
            data.RandomCensoring(6, Exponential(2.0)),
        ),
    ],
)
def test_every_scheme_can_be_named(keys, expected):
    built = Censoring.model_validate(keys).build(6, laws=2)
    assert jax.tree.structure(built) == jax.tree.structure(expected)
    assert all(map(np.allclose, jax.tree.leaves(built), jax.tree.leaves(expected)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("censoring: {scheme: progressive, removals: [1, 1]}", "censoring: at size 6: .* add up to 6, got 4"),
        ("censoring: [{}, {scheme: type1, time: 1, share: 0.5}]", "censoring.1: expected no `share`"),
        ("censoring: {scheme: joint, failures: 2, removals: last}", "two or more `laws`"),
        ("sweep: {shape: [1, -1]}", "sweep: .*shape"),
        ("known: shap", "did you mean 'shape'"),
        ("quantities: {system: mttf}", "expected a `system`"),
        ("estimators: {a: {method: moments, interval: delta}}", "expected one of none, bootstrap"),
        ("estimators: {a: {refits: 10}}", "only with `interval: bootstrap`"),
        ("estimators: {a: {method: bayes}}", "priors: missing"),
        ("estimators: {a: {method: bayes, priors: {shape: vague}}}", "flat or reciprocal, got 'vague'"),
        ("estimators: {a: {method: bayes, priors: {shape: flat}, loss: linex}}", "constant: expected"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, ONE + text)


def test_an_estimator_that_cannot_use_the_scheme_is_bad_input(tmp_path):
    load(tmp_path, ONE + "censoring: {scheme: type1, time: 1}\nestimators: {a: {method: moments}}")
    with pytest.raises(InputError, match="cannot use right-censored rows"):
        run(tmp_path / "c.yaml", out=tmp_path / "out")


def test_text_is_escaped_and_numbers_are_set_as_such():
    table = {"50%": ["[a]\n\\b{$}", "<i>*"], "bias": ["-2e-05 (0.1)", float("inf")]}
    assert markdown(table).splitlines()[2:] == [r"| \[a\] \\b{\$} | -2e-05 (0.1) |", r"| \<i\>\* | inf |"]
    lines = latex(table).splitlines()
    assert lines[0] == r"\begin{tabular}{lr}"
    assert lines[2] == r"50\% & bias \\"
    assert lines[4] == r"{[}a] \textbackslash{}b\{\$\} & $-2 \times 10^{-5}$ ($0.1$) \\"
    assert lines[5] == r"\textless{}i\textgreater{}{*} & $\infty$ \\"
