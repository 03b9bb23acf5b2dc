"""What `jaxrel fit` reaches beside a plain ranking, each against a computation in SciPy."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

RANDOM = np.random.default_rng(1)
LIVES = (1000 * RANDOM.weibull(2.2, 24)).round(1)
TIME, FAILED = np.minimum(LIVES, 1300), LIVES < 1300


def write(time, failed, **columns):
    rows = zip(time, np.asarray(failed, int), *columns.values(), strict=True)
    Path("t.csv").write_text(
        "\n".join(",".join(map(str, row)) for row in [("Time (hours)", "failed", *columns), *rows])
    )


def loglik(shape, scale, time=TIME, failed=FAILED):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(failed, law.logpdf(time), law.logsf(time)).sum()


def peak(fn, start):
    found = optimize.minimize(lambda x: -fn(*np.exp(x)), np.log(start), method="Nelder-Mead", tol=1e-10)
    return np.exp(found.x), -found.fun


@pytest.fixture
def answer(command):
    def call(*flags):
        done = command("fit", "t.csv", *flags, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return call


def test_one_sided_likelihood_ratio_bounds_on_any_b_life(answer):
    write(TIME, FAILED)
    found = answer("--dist", "weibull", "--b-life", 1, 50, "--interval", "profile", "--confidence", 0.9)
    assert (found["confidence"], found["level"], list(found["quantities"])) == (0.9, 0.8, ["B1", "B50", "mean"])
    top, drop = peak(loglik, [2, 1000])[1], stats.norm.ppf(0.9) ** 2 / 2
    for end in ("lower", "upper"):
        life, shape = found["quantities"]["B1"][end], found["fits"][0][end]["shape"]
        at_life = peak(lambda b, life=life: loglik(b, life / (-np.log(0.99)) ** (1 / b)), [2])[1]
        at_shape = peak(lambda scale, shape=shape: loglik(shape, scale), [1000])[1]
        np.testing.assert_allclose([top - at_life, top - at_shape], drop, rtol=1e-5)


def test_a_fixed_shape_means_weibull_and_with_no_failures_the_weibayes_bound(answer, command):
    write(TIME, FAILED)
    (fit,) = answer("--fixed", "shape=2")["fits"]
    assert (fit["dist"], fit["params"]["scale"]) == ("weibull", pytest.approx(np.sqrt(np.sum(TIME**2) / FAILED.sum())))
    write(TIME, 0 * FAILED)
    found, scale = answer("--fixed", "shape=2", "--confidence", 0.9, "--at", 100), np.sqrt(np.sum(TIME**2) / np.log(10))
    law = stats.weibull_min(2, scale=scale)
    expected = {"scale": scale, "B10": law.ppf(0.1), "mean": law.mean(), "reliability(100)": law.sf(100)}
    assert found["weibayes"] == {"confidence": 0.9, "bounds": pytest.approx(expected)}
    assert not found["fits"][0]["converged"]
    unasked = command("fit", "t.csv", "--dist", "weibull")
    assert (unasked.status, "--fixed shape=2" in " ".join(unasked.out.split())) == (1, True)


@pytest.mark.parametrize("method", ["rrx", "rry"])
def test_rank_regression_is_the_line_through_the_median_ranks(answer, method):
    write(TIME, FAILED)
    x = np.log(np.sort(TIME[FAILED]))
    y = np.log(-np.log1p(-(np.arange(len(x)) + 0.7) / 24.4))
    line = stats.linregress(y, x) if method == "rrx" else stats.linregress(x, y)
    shape = 1 / line.slope if method == "rrx" else line.slope
    scale = np.exp(x.mean() - y.mean() / shape)
    found = answer("--method", method)
    assert found["fits"][0]["params"] == pytest.approx({"shape": shape, "scale": scale}, rel=1e-6)
    assert found["fits"][0]["r_squared"] == pytest.approx(line.rvalue**2)
    assert found["quantities"]["B10"]["value"] == pytest.approx(stats.weibull_min(shape, scale=scale).ppf(0.1), 1e-6)
    assert found["fits"][0]["lower"] == answer("--dist", "weibull")["fits"][0]["lower"]


def test_a_law_with_a_threshold_has_a_short_name(answer):
    write(lives := 500 + 300 * np.random.default_rng(2).weibull(2.5, 80), np.ones(80))
    shape, shift, scale = stats.weibull_min.fit(lives, 2, loc=480, scale=300)
    expected = {"law.shape": shape, "law.scale": scale, "shift": shift}
    assert answer("--dist", "weibull3")["fits"][0]["params"] == pytest.approx(expected, rel=1e-3)


def test_a_threshold_at_the_first_failure_is_not_passed_off_as_known(command):
    write(500 + LIVES, np.ones(24))
    assert "do not allow for an earlier start" in " ".join(
        command("fit", "t.csv", "--dist", "exponential2").out.split()
    )


def test_the_best_family_is_judged(answer, command):
    write(TIME, FAILED)
    sound = answer("--dist", "weibull")
    assert (sound["goodness"]["p_value"] > 0.05, sound["warnings"]) == (True, [])
    write(np.append(LIVES / 10, 3000 + LIVES), np.ones(48))
    done = command("fit", "t.csv", "--dist", "weibull", "exponential")
    assert done.out.splitlines()[2].startswith("Do not rely on these figures")
    assert "mixture(weibull, weibull)" in done.err


def test_groups_are_compared_by_the_likelihood_ratio(answer):
    time, failed = np.append(TIME, 1.7 * TIME), np.tile(FAILED, 2)
    write(time, failed, site=np.repeat(["a", "b"], 24))
    apart = peak(loglik, [2, 1000])[1] + peak(lambda *x: loglik(*x, 1.7 * TIME), [2, 1000])[1]
    statistic = 2 * (apart - peak(lambda *x: loglik(*x, time, failed), [2, 1000])[1]) / (1 + 1 / 24)
    expected = {"dist": "weibull", "statistic": statistic, "df": 2, "p_value": stats.chi2.sf(statistic, 2)}
    assert answer("--dist", "weibull", "--by", "site")["likelihood_ratio"] == pytest.approx(expected)


def test_a_step_stress_test_on_two_schedules(answer):
    fast = np.arange(24) % 2 == 1
    write(TIME, FAILED, plan=np.where(fast, "fast", "flat"))

    def of_steps(shape, scale, exponent):
        late = fast & (TIME > 500)
        rate = np.where(late, 3.0, np.where(fast, 1.5, 2.0)) ** exponent
        age = np.where(late, 500 * 1.5**exponent + (TIME - 500) * rate, TIME * rate)
        return loglik(shape, scale, age) + np.log(rate[FAILED]).sum()

    steps = ["schedule=fast,from=0,volts=1.5", "schedule=fast,from=500,volts=3", "schedule=flat,from=0,volts=2"]
    flags = ["--dist", "weibull", "--stress", "volts=power", "--schedule", "plan", "--use", "volts=1"]
    (fit,) = answer(*flags, "--steps", *steps)["fits"]
    found = optimize.minimize(lambda x: -of_steps(*np.exp(x[:2]), x[2]), [0.7, 7, 0], method="Nelder-Mead", tol=1e-10)
    assert fit["loglik"] == pytest.approx(-found.fun)
    np.testing.assert_allclose(list(fit["params"].values()), [*np.exp(found.x[:2]), found.x[2]], rtol=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--b-life 100", "--b-life 100: expected percentages"),
        ("--confidence 90", "--confidence 90: expected a number between 0 and 1"),
        ("--confidence 0.4", "--confidence: expected"),
        ("--confidence 0.9 --level 0.9", "either this, for one-sided bounds"),
        ("--method rrx --dist weibull gamma", "no likelihood to rank by"),
        ("--method rrx --by plan", "not combined with --by"),
        ("--fixed beta=2 --dist weibull", "unknown weibull parameter 'beta'"),
        ("--steps from=0,volts=2", "--stress volts=RELATION"),
        ("--stress volts=power --steps from=5,volts=2", "to begin at 0"),
        ("--stress volts=power --steps volts=2", "expected `from`"),
        ("--stress volts=power --steps from=0,volts=2 from=9000,volts=3", "single stress level"),
        ("--stress volts=power --schedule plan --steps schedule=b,from=0,volts=2", "unknown schedule 'a'"),
    ],
)
def test_refusals(command, flags, message):
    write(TIME, FAILED, plan=["a"] * 24)
    done = command("fit", "t.csv", *flags.split())
    assert (done.status, message in done.err) == (2, True), done.err


def test_the_report_leads_with_the_answer_and_keeps_raw_values_to_the_foot(command, results):
    write(TIME, FAILED)
    assert command("fit", "t.csv", "--dist", "exponential", "--out", "o").status == 0
    page, scale = Path("o/report.html").read_text(), TIME.sum() / FAILED.sum()
    lower, upper = scale * np.exp(np.array([-1, 1]) * stats.norm.ppf(0.975) / np.sqrt(FAILED.sum()))
    row = f'{round(scale, -1):,.0f}</td><td class="">{round(scale / np.sqrt(FAILED.sum()), -1):.0f}</td>'
    row += f'<td class="">{lower // 10 * 10:,.0f}</td><td class="">{-(-upper // 10) * 10:,.0f}<'
    places = [page.index(text) for text in ("10% of units fail by", "std. error", row, "To repeat this run</h2>")]
    assert places == sorted(places)
    assert page.index("exponential.scale.stderr") > places[-1]
    assert results("o")["values"]["exponential.scale"] == pytest.approx(scale, rel=1e-9)
