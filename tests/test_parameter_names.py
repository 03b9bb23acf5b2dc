"""The cells of docs/parameter-names.md, run in jaxrel and in each other package that is installed."""

import functools
import math
import shutil
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel import distributions

PAGE = (Path(__file__).parent.parent / "docs" / "parameter-names.md").read_text(encoding="utf-8")
# No two values are equal or reciprocal, so a swap shows. Every law has mass on both sides of each time.
VALUES = {"shape": 1.7, "scale": 0.45, "mu": 0.3, "sigma": 0.8, "q": -0.6, "power": 2.2, "shift": 0.15}
VALUES |= {"a": 2.5, "b": 1.4, "lower": 0.2, "upper": 1.3}
TIMES = np.array([0.5, 0.7, 0.9])
LIVES = {"times": np.array([41.0, 60.0, 77.0, 98.0, 121.0, 130.0, 130.0]), "failed": np.arange(7) < 5}


def other_package(test):
    """Their warnings are not ours to mend."""
    return pytest.mark.slow(pytest.mark.filterwarnings("ignore")(test))


def table(heading):
    """The rows under a heading, as lists of cells, without the header."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.strip(" `") for cell in line[1:-1].split("|")] for line in lines]


def column(heading, index):
    cells = {row[0]: row[index] for row in table(heading) if row[index]}
    assert len(cells) >= 5
    return cells


def run(cell, names):
    return eval(cell, {**names, "exp": math.exp, "log": math.log, "sqrt": math.sqrt}, dict(VALUES))


def name_and_arguments(cell):
    name, rest = cell.split("(", 1)
    return name, run(f"dict({rest}", {})


@functools.cache
def our_reliabilities():
    laws = {cell: run(cell, vars(distributions)) for cell in column("SciPy and R", 1)}
    found = jax.jit(lambda laws: {cell: law.sf(TIMES) for cell, law in laws.items()})(laws)
    assert all(((sf > 0) & (sf < 1)).all() for sf in map(np.asarray, found.values()))
    return found


def check_laws(cells, reliability):
    for ours, theirs in cells.items():
        np.testing.assert_allclose(reliability(theirs), our_reliabilities()[ours], rtol=1e-9, err_msg=theirs)


def calls(package):
    return next(row[1:] for row in table("Everyday calls") if row[0] == package)


def answers(package, names):
    fitted, *questions = calls(package)
    law = run(fitted, names | LIVES)
    return [float(np.squeeze(run(question, {"law": law, "t": 90.0}))) for question in questions]


@functools.cache
def our_answers():
    return answers("jaxrel", {name: getattr(jaxrel, name) for name in jaxrel.__all__})


def coded_rows(index):
    """Two rows of each kind, as (code, first time, second time), and their fit from the ends that the page gives."""
    rows, ends = [], []
    for row in table("Censoring codes"):
        for t in (50.0, 120.0):
            rows.append((int(row[index]), t, 1.5 * t if row[2] == "a, b" else t))
            ends.append(eval(row[2], {"t": t, "a": t, "b": 1.5 * t, "inf": math.inf}))
    law = jaxrel.fit(jaxrel.Weibull, jaxrel.Sample.from_intervals(*np.transpose(ends))).model
    return rows, [law.shape, law.scale]


def test_our_arguments_have_the_names_on_the_page():
    for cell in column("SciPy and R", 1):
        law = run(cell, vars(distributions))
        assert all(value == VALUES[path.split(".")[-1]] for path, value in law.params.items()), cell


def test_scipy():
    check_laws(column("SciPy and R", 1), lambda cell: run(cell, vars(stats)).sf(TIMES))
    np.testing.assert_allclose(answers("SciPy", vars(stats)), our_answers(), rtol=1e-4)


@other_package
def test_lifelines():
    lifelines = pytest.importorskip("lifelines")

    def reliability(cell):
        name, arguments = name_and_arguments(cell)
        fitter = getattr(lifelines, name)()
        assert list(arguments) == fitter._fitted_parameter_names
        return fitter._survival_function(np.array(list(arguments.values())), TIMES)

    check_laws(column("lifelines, reliability and SurPyval", 1), reliability)
    np.testing.assert_allclose(answers("lifelines", vars(lifelines)), our_answers(), rtol=1e-4)


@other_package
def test_reliability():
    package = pytest.importorskip("reliability")
    cells = column("lifelines, reliability and SurPyval", 2)
    check_laws(cells, lambda cell: run(cell, vars(package.Distributions)).SF(TIMES, show_plot=False))
    np.testing.assert_allclose(answers("reliability", vars(package.Fitters)), our_answers(), rtol=1e-4)
    package.Fitters.plt.close("all")


@other_package
def test_surpyval():
    surpyval = pytest.importorskip("surpyval", minversion="0.30")

    def reliability(cell):
        name, arguments = name_and_arguments(cell)
        family, shift = getattr(surpyval, name), arguments.pop("gamma", None)
        assert list(arguments) == list(family.parameter_names)
        return family.from_params(list(arguments.values()), gamma=shift).sf(TIMES)

    check_laws(column("lifelines, reliability and SurPyval", 3), reliability)
    np.testing.assert_allclose(answers("SurPyval", vars(surpyval)), our_answers(), rtol=1e-4)
    rows, expected = coded_rows(4)
    found = surpyval.Weibull.fit(x=[a if a == b else [a, b] for _, a, b in rows], c=[code for code, _, _ in rows])
    np.testing.assert_allclose(found.params[::-1], expected, rtol=1e-4)


def in_r(values, expressions):
    """Each expression's numbers."""
    lines = ['if (!requireNamespace("survival", quietly=TRUE)) quit(status=77)', "library(survival)"]
    lines += [f"{name} <- c({', '.join(map(str, np.ravel(value) * 1.0))})" for name, value in values.items()]
    lines += [f'cat(sprintf("%.17g", {expression}), "\\n")' for expression in expressions]
    done = subprocess.run(["Rscript", "-"], input="\n".join(lines) + "\n", capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("R has no survival package")
    assert done.returncode == 0, done.stderr
    return dict(zip(expressions, (np.array(line.split(), float) for line in done.stdout.splitlines()), strict=True))


@other_package
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r():
    cells = {ours: f"1 - {cell}" for ours, cell in column("SciPy and R", 2).items()}
    check_laws(cells, in_r(VALUES | {"t": TIMES}, list(cells.values())).get)
    for ours, cell in (cells := column("SciPy and R", 3)).items():
        name, arguments = name_and_arguments(cell)
        cells[ours] = f'1 - psurvreg(t, {arguments["intercept"]}, {arguments["scale"]}, "{name}")'
    check_laws(cells, in_r({"t": TIMES}, list(cells.values())).get)

    fitted, *questions = calls("R")
    found = in_r(LIVES | {"t": 90.0}, [f"{{law <- {fitted}; {question}}}" for question in questions])
    np.testing.assert_allclose(np.ravel(list(found.values())), our_answers(), rtol=1e-6)
    rows, expected = coded_rows(5)
    fitted = '{law <- survreg(Surv(a, b, code, type="interval") ~ 1); c(1 / law$scale, exp(coef(law)))}'
    found = in_r(dict(zip(("code", "a", "b"), np.transpose(rows), strict=True)), [fitted])
    np.testing.assert_allclose(found[fitted], expected, rtol=1e-6)
