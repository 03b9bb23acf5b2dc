"""`--cause`: each failure mode with the others suspended, and all of them together."""

import io
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from jaxrel.app import InputError, read_lifetimes
from jaxrel.app._config._load import load
from jaxrel.app._kinds._system._reading import read_laws

INF = np.inf
RETURNS = "Hours,Status,Failure Mode\n100,F,Gasket\n250,F,Rotor\n300,F,Gasket\n600,S,\n"
UNMARKED = "Hours,Finding\n100,Gasket\n250,Rotor\n300,GASKET\n600,{}\n"


def read(content, **options):
    return read_lifetimes(io.StringIO(content), **options)


def said(content, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            read(content, **options)
        except InputError as error:
            return str(error)
    return " | ".join(str(warning.message) for warning in caught)


@pytest.fixture
def fitted(command):
    def answer(content, *flags):
        Path("modes.csv").write_text(content)
        done = command("fit", "modes.csv", "--cause", "mode", "--json", *flags)
        assert done.status == 0, done.err
        return json.loads(done.out, parse_constant=pytest.fail)

    return answer


@pytest.mark.parametrize("mark", ["", "none", "Suspended", "-", "0", "No failure"])
def test_without_a_status_the_mode_tells_of_suspensions(mark):
    assert read(UNMARKED.format(mark), cause=2).causes == ["Gasket", "Rotor"]
    assert read(UNMARKED.format(mark), cause=2, mode="gasket").sample.upper.tolist() == [100, INF, 300, INF]


def test_marks_go_to_the_column_that_holds_them():
    assert read(RETURNS + "400,F,PM", cause=3, suspended="PM").sample.upper.tolist() == [100, 250, 300, INF, INF]
    coded = read("t,status,cause\n5,1,2\n6,1,1\n7,2,", cause=3, suspended=2)
    assert (coded.causes, coded.sample.upper.tolist()) == (["2", "1"], [5, 6, INF])
    assert "--failed S" in said("t,mode\n5,B\n6,S", cause=2)
    assert read("t,mode\n5,B\n6,S", cause=2, failed="S").causes == ["B", "S"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("400,F,", "no one mode for 1 failure"),
        ("400,S,Rotor", "stay suspensions: row 6"),
        ("400,F,Gaskets", "'Gasket', 'Gaskets' are kept apart"),
        ("400,F,Rotor / gasket", "mode of its own"),
        ("400,F,Planned overhaul", "--suspended 'Planned overhaul'"),
        ("400,F,Suspended", "row 6.*expected a failure mode"),
        ("400,F,#N/A", "row 6.*name of a failure mode"),
    ],
)
def test_a_doubtful_row_is_named(row, message):
    assert re.search(message, said(RETURNS + row, cause=3))


def test_a_column_of_modes_is_noticed_and_one_of_groups_is_not():
    by_content = RETURNS.replace("Failure Mode", "Finding")
    for content in (RETURNS, by_content, by_content.replace("S,\n", "S,none\n"), "t,Root cause\n5,a\n6,b"):
        column = content.split("\n")[0].split(",")[-1]
        for options in ({}, {"by": column}):
            assert f"--cause {column!r}" in said(content, **options)
    assert said(RETURNS, ignore=3) == ""
    assert said("t,status,Mode\n5,F,run\n6,F,idle\n7,S,run\n8,S,idle", by="Mode") == ""
    assert "--cause" not in said("t,status,Cost\n5,F,20\n6,F,20\n6,F,35\n7,S,")
    repairs = "Repair time,Failure Mode\n2,Gasket\n9,Rotor"
    assert (said(repairs, by=2), "give --by 'Failure Mode'" in said(repairs, cause=2)) == ("", True)


def test_a_system_takes_one_law_from_each_mode():
    Path("returns.csv").write_text(RETURNS)
    laws = {name: f"{{dist: exponential, data: returns.csv, cause: 3, mode: {name}}}" for name in ("gasket", "rotor")}
    text = f"kind: system\nlaws: {{gasket: {laws['gasket']}, rotor: {laws['rotor']}}}\n"
    Path("pump.yaml").write_text(text + "diagram: {series: [gasket, rotor]}")
    assert read_laws(load(Path("pump.yaml"), []).config)["rotor"].sample.upper.tolist() == [INF, 250, INF, INF]
    with pytest.raises(InputError, match="expected `mode` too"):
        load(Path("pump.yaml"), ["laws.rotor.mode=null"])


@pytest.mark.parametrize("flags", [["--by", "Status"], ["--stress", "Hours=power"]])
def test_groups_and_stresses_take_one_mode_at_a_time(flags, command):
    Path("returns.csv").write_text(RETURNS)
    done = command("fit", "returns.csv", "--cause", "Failure Mode", *flags)
    assert (done.status, "--mode MODE" in done.err) == (2, True)


COUNTED = "hours,entry,qty,status,mode\n100,0,2,F,$a$ <b>\n250,50,1,F,Rotor\n300,0,1,F,\n600,200,4,S,\n"


@pytest.mark.slow
def test_exponential_modes_match_the_closed_form(fitted):
    answer = fitted(COUNTED, "--dist", "exponential", "--at", 150)
    exposure = 2 * 100 + 200 + 300 + 4 * 400
    scales = {one["cause"]: one["fits"][0]["params"]["scale"] for one in answer["causes"]}
    assert scales == pytest.approx({"$a$ <b>": exposure / 2, "Rotor": exposure, "(unknown)": exposure})
    assert [(one["failures"], one["suspensions"]) for one in answer["causes"]] == [(2, 6), (1, 7), (1, 7)]
    mean, spread, found = exposure / 4, np.exp(stats.norm.ppf(0.975) / 2), answer["combined"]["quantities"]
    assert list(found["mean"].values()) == pytest.approx([mean, mean / 2, mean / spread, mean * spread])
    assert found["B10"]["value"] == pytest.approx(-mean * np.log(0.9))
    reliability = [found["reliability(150)"][field] for field in ("value", "lower", "upper")]
    assert reliability == pytest.approx(np.exp(-150 / mean * np.array([1, spread, 1 / spread])))


@pytest.mark.slow
def test_the_text_and_the_files(command, results):
    Path("modes.csv").write_text(COUNTED)
    done = command("fit", "modes.csv", "--cause", "mode", "--dist", "exponential", "--at", 150, "--out", "out")
    assert "All modes together" in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    record = results("out")
    assert record["values"]["combined.mean"] == pytest.approx(575)
    assert record["values"]["causes.scale"][record["causes"]["labels"].index("Rotor")] == pytest.approx(2300)
    assert list(record["figures"]) == ["probability_plots", "all_modes", "incidence"]
    assert "$a$ <b>" not in Path("out/report.html").read_text()


def test_a_mode_without_an_estimate_is_never_left_out_of_the_combined_law(fitted):
    answer = fitted("t,mode\n10,a\n25,a\n31,a\n40,b\n", "--dist", "weibull")
    assert [one["converged"] for one in answer["causes"]] == [True, False]
    assert (answer["combined"]["converged"], answer["combined"]["quantities"]) == (False, {})
    assert "without an estimate for b" in answer["warnings"][0]


@pytest.mark.slow
def test_modes_of_different_families_match_scipy(fitted):
    random = np.random.default_rng(4)
    lives = np.stack([900 * random.weibull(4, 400), random.lognormal(7, 1.5, 400)])
    time, cause = lives.min(0), lives.argmin(0)
    content = "t,mode\n" + "".join(f"{age},{'ab'[mode]}\n" for age, mode in zip(time, cause, strict=True))
    answer = fitted(content, "--dist", "weibull", "lognormal")
    assert answer["combined"]["families"] == {"a": "weibull", "b": "lognormal"}
    first, second = (
        family(*family.fit(stats.CensoredData.right_censored(time, cause != mode), floc=0))
        for mode, family in enumerate((stats.weibull_min, stats.lognorm))
    )
    found = answer["combined"]["quantities"]
    mean = integrate.quad(lambda t: first.sf(t) * second.sf(t), 0, 5000)[0]
    early = optimize.brentq(lambda t: first.sf(t) * second.sf(t) - 0.9, 1, 5000)
    assert (found["mean"]["value"], found["B10"]["value"]) == pytest.approx((mean, early), rel=1e-5)


@pytest.mark.slow
def test_failures_in_intervals_get_the_exact_likelihood(fitted):
    rows = [(0, 1, 2, 0), (0, 1, 9, 1), (1, 2, 8, 0), (1, 2, 4, 1), (2, 3, 9, 0), (2, 3, 2, 1)]
    content = "lower,upper,count,mode\n3,,6,\n" + "".join(f"{a},{b},{n},{'xy'[mode]}\n" for a, b, n, mode in rows)
    answer = fitted(content, "--dist", "weibull")

    def minus_loglik(x):
        shape, scale = np.exp(x).reshape(2, 2).T

        def density(t, mode):
            return shape[mode] / t * (t / scale[mode]) ** shape[mode] * np.exp(-np.sum((t / scale) ** shape))

        chances = [n * np.log(integrate.quad(density, a, b, (mode,))[0]) for a, b, n, mode in rows]
        return 6 * np.sum((3 / scale) ** shape) - sum(chances)

    best = optimize.minimize(minus_loglik, np.log([2, 3, 1, 5]), method="BFGS", jac="3-point")
    found = [value for one in answer["causes"] for value in one["fits"][0]["params"].values()]
    assert found == pytest.approx(np.exp(best.x), rel=1e-4)
    steps = 1e-3 * np.eye(4)
    corners = [(1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)]
    hessian = [
        [sum(w * minus_loglik(best.x + i * a + j * b) for i, j, w in corners) / 4e-6 for a in steps] for b in steps
    ]
    errors = [value for one in answer["causes"] for value in one["fits"][0]["stderr"].values()]
    assert errors == pytest.approx(np.exp(best.x) * np.sqrt(np.diag(np.linalg.inv(hessian))), rel=1e-3)


@pytest.mark.slow
def test_a_law_that_fails_units_before_they_start_is_warned_of(fitted):
    answer = fitted("t,mode\n1,a\n2,a\n30,a\n", "--dist", "normal")
    assert f"{stats.norm.cdf(0, 11, np.std([1, 2, 30])):.1%} of units fail before age 0" in answer["warnings"][0]
