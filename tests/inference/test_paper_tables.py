"""The tables of studies and rankings: their numbers, their digits, their notes and their markup."""

import dataclasses
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, LogNormal, Sample, Weibull, fit
from jaxrel.data import TypeI, TypeII
from jaxrel.distributions import Pareto
from jaxrel.inference import Estimate, FitWarning, Status, StudyTable, Verdict, rank_families, study, study_table
from jaxrel.inference._study._result import Case
from jaxrel.inference._typeset._digits import estimated, measured, share, significant

KEY = jax.random.key(0)
TIMES = np.array([12.0, 31.0, 47.0, 58.0, 74.0, 102.0, 130.0, 211.0])
HOSTILE = "a|b_&%$\\x{#}<i>*[\n~^"


def cells(markdown):
    """The heading and the rows of a pipe table."""
    head, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in markdown.splitlines())
    return head, [row for row in rows if row]


def mean_life(trial):
    """The total time on test over the failures, with the exact interval of a type II test of 4 failures."""
    total, failures = (trial.sample.count * trial.sample.lower).sum(), trial.sample.failures
    value, ends = jnp.where(failures > 0, total / failures, jnp.nan), 2 * total / stats.chi2.isf([0.025, 0.975], 8)
    found = Estimate({"scale": value}, None, {"scale": ends[0]}, {"scale": ends[1]})
    return Verdict(found, jnp.where(failures > 0, 0, int(Status.NO_FAILURES)))


def shrunk(trial):
    return Exponential((trial.sample.count * trial.sample.lower).sum() / (trial.sample.failures + 1))


@pytest.fixture(scope="module")
def studied():
    with pytest.warns(FitWarning) as caught:
        table = study_table(
            {"short": Exponential(2.0)},
            {"II": lambda units: TypeII(units, 4), "I": lambda units: TypeI(units, 0.5)},
            sizes=[4, 60],
            estimators={"exact": mean_life, "shrunk": shrunk},
            quantities={"twice": lambda law: 2 * law.scale},
            replicates=2000,
            key=KEY,
        )
    return table, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("value", "error", "text", "aside"),
    [
        (0.012345, 0.0071, "0.012", "0.007"),
        (93.333, 1.44, "93.3", "1.4"),
        (-0.0002, 0.005, "0.000", "0.005"),
        (12345.0, 710.0, "12300", "700"),
        (0.99996, 0.00096, "1.0000", "0.0010"),
        (9.9996e-6, 4e-8, "1.000e-05", "0.004e-05"),
        (3.21e300, 4e298, "3.21e+300", "0.04e+300"),
        (2.5, 1e-17, "2.5", "1e-17"),
        (100.0, 0.0, "100", "0"),
        (np.inf, np.nan, "inf", ""),
        (np.nan, np.nan, "n/a", ""),
    ],
)
def test_a_measure_ends_where_its_error_does(value, error, text, aside):
    assert measured(value, error)[:2] == (text, aside)


def test_rounding_costs_a_small_part_of_the_error_at_any_size():
    random = np.random.default_rng(0)
    errors = 10 ** random.uniform(-200, 200, 2000)
    for value, error in zip(errors * random.normal(size=2000) * 10 ** random.uniform(-2, 5, 2000), errors, strict=True):
        text, aside, _ = measured(value, error)
        assert max(abs(float(text) - value), abs(float(aside) - error)) < 0.17 * error
        assert len(aside.partition("e")[0].replace(".", "").strip("0")) <= 2
        assert abs(float(estimated(value, error)) - value) <= min(0.05 * error, 5e-4 * abs(value))
    assert [significant(x, 3) for x in (999999.0, 1e-5, 0.5, -np.inf)] == ["1.00e+06", "1.00e-05", "0.500", "-inf"]
    assert [share(0.5, 1000), share(1 / 2001, 2000), share(1.0, 50)] == ["0.50", "0.0005", "1.00"]


def test_the_frame_of_a_study_has_the_exact_moments_of_a_type_ii_test(studied):
    frame = studied[0].paper_table(measures=["bias", "mse", "coverage", "length"]).frame()
    assert frame.index.names == ["scheme", "quantity", "size"]
    assert list(frame.loc["II", "twice"]["truth"]) == [4.0, 4.0]
    length = 16 * np.diff(1 / stats.chi2.isf([0.025, 0.975], 8))[0]
    exact = {("exact", "bias"): 0, ("exact", "mse"): 1, ("exact", "coverage"): 0.95, ("exact", "length"): length}
    for (name, measure), expected in (exact | {("shrunk", "bias"): -2 / 5, ("shrunk", "mse"): 4 / 5}).items():
        rows = frame.loc["II", "scale"][name]
        assert (abs(rows[measure] - expected) < 4 * rows[f"{measure}_error"]).all()
    assert frame["shrunk", "coverage"].isna().all()


def test_the_typeset_study_shows_the_frame_and_its_failures(studied):
    paper, result = studied[0].paper_table(), studied[0]["short", "I", 4, "exact"]
    head, rows = cells(paper.markdown())
    own = [f"exact {name}" for name in ("Bias", "RMSE", "CP", "Length", "Failed")]
    assert head == ["Scheme", "Quantity", "True", "n", *own, "shrunk Bias", "shrunk RMSE"]
    assert [row[:4] for row in rows[2:6]] == [
        ["", "twice", "4", "4"],
        ["", "", "", "60"],
        ["I", "scale", "2", "4"],
        ["", "", "", "60"],
    ]
    assert rows[2][4:9] == ["n/a"] * 5
    failed = result.statuses["NO_FAILURES"]
    assert int(rows[4][8]) == failed == pytest.approx(2000 * np.exp(-1), abs=4 * 22)
    for row, (_, numbers) in zip(rows, paper.frame().iterrows(), strict=True):
        value, error = map(float, row[-1].replace("(", "").replace(")", "").split())
        assert value == pytest.approx(numbers["shrunk", "rmse"], abs=error / 5)
        assert f"${row[-1].split()[0]}$" in paper.latex()
        assert row[-1].split()[0] in repr(paper)
    assert "Law: short." in paper.notes[0]
    assert "no intervals from shrunk" in paper.notes[0]
    assert paper.notes[1].startswith(f"Among all 8,000 replicates of exact, {failed} ended with NO_FAILURES")


def test_a_caution_names_the_case_the_quantity_the_cause_and_a_remedy(studied):
    table, (message,) = studied
    failed = table["short", "I", 4, "exact"].statuses["NO_FAILURES"]
    assert message.startswith(f"law 'short', scheme 'I', size 4, estimator 'exact': {failed} of 2,000 replicates")
    assert "no interval for scale;" in message
    assert f"{failed} ended with NO_FAILURES (there are no failures): test more units or for longer" in message


def test_a_caution_tells_failed_fits_from_fits_without_an_interval():
    def patchy(trial):
        lot = jax.random.randint(trial.key, (), 0, 4)
        value = {"scale": jnp.where(lot == 0, jnp.nan, 1.0), "twice": jnp.where(lot == 0, jnp.nan, 2.0)}
        ends = value | {"twice": jnp.where(lot == 1, jnp.nan, value["twice"])}
        return Verdict(Estimate(value, None, ends, ends), jnp.array([Status.STALLED, Status.ON_BOUNDARY, 0, 0])[lot])

    with pytest.warns(FitWarning) as caught:
        result = study(Exponential(1.0), TypeII(2, 2), key=KEY, estimator=patchy, quantities={"twice": lambda law: 2.0})
    stalled, edge, message = result.statuses["STALLED"], result.statuses["ON_BOUNDARY"], str(caught[0].message)
    assert caught[0].filename == __file__
    assert message.startswith(f"{stalled + edge} of 1,000 replicates gave no estimate or no interval for twice (and")
    assert f"(and {stalled} for scale)" in message
    assert f"{stalled} ended with STALLED" in message
    assert f"In {edge} the fit succeeded, but the value or the interval of twice was NaN" in message
    assert f"{edge} ended with ON_BOUNDARY" in message
    assert list(result.paper_table().frame()["missing"]) == [stalled / 1000, (stalled + edge) / 1000]


def test_wild_infinite_and_absent_estimates_are_marked():
    estimators = {
        "cauchy": lambda trial: {"scale": jax.random.cauchy(trial.key)},
        "normal": lambda trial: {"scale": jax.random.normal(trial.key)},
        "endless": lambda trial: {"scale": jnp.inf},
        "never": lambda trial: {"scale": jnp.nan},
    }
    with pytest.warns(FitWarning, match="'never'.*too few are left for results. 1,000 ended with REJECTED"):
        table = study_table({"": Exponential(1.0)}, {"": TypeII(2, 2)}, estimators=estimators, key=KEY)
    paper = table.paper_table(measures="rmse")
    cauchy, normal, *rest = cells(paper.markdown())[1][0][2:]
    assert (cauchy[-3:], normal[-1], rest) == ("[a]", ")", ["inf [b]", "n/a", "1000"])
    assert "not to be trusted" in paper.notes[-2]

    def wide_at_times(trial):
        return Estimate({"scale": 1.0}, None, {"scale": 0.0}, {"scale": 1 + jax.random.cauchy(trial.key) ** 2})

    paper = study(Exponential(1.0), TypeII(2, 2), estimator=wide_at_times, key=KEY).paper_table()
    assert [cell.endswith("[a]") for cell in cells(paper.markdown())[1][0][2:]] == [False, False, False, True]


def test_large_tables_are_cut_to_the_page_and_lose_nothing(studied):
    result = studied[0]["short", "II", 4, "exact"]
    sizes, names = range(101, 131), [f"method {number}" for number in range(5)]
    paper = StudyTable({Case("", "", size, name): result for size in sizes for name in names}).paper_table()
    assert paper.latex(width=100).count(r"\begin{tabular}") == 2
    pieces = paper.latex().split(r"\begin{tabular}")[1:]
    assert len(pieces) == 6
    assert all("scale" in piece and piece.count("\\\\") < 45 for piece in pieces)
    for name in names:
        assert [size for piece in pieces if name in piece for size in sizes if f"${size}$" in piece] == list(sizes)


def test_names_stay_text_wherever_they_appear(studied):
    result = studied[0]["short", "I", 4, "exact"]
    fields = {name: {HOSTILE: value["scale"]} for name, value in vars(result).items() if "scale" in str(value)}
    result = dataclasses.replace(result, **fields)
    paper = StudyTable({Case(HOSTILE + end, HOSTILE, 4, HOSTILE): result for end in "12"}).paper_table()
    latex = r"a\textbar{}b\_\&\%\$\textbackslash{}x\{\#\}\textless{}i\textgreater{}{*}{[} \textasciitilde{}"
    assert paper.latex().count(latex) == paper.latex().count(r"a\textbar") == 7
    markdown = r"a\|b\_\&%\$\\x{#}\<i\>\*\[ \~^"
    assert paper.markdown().count(markdown) == 11
    assert {len(row) for row in cells(paper.markdown())[1]} == {9}
    assert paper.frame().index[0] == (HOSTILE + "1", HOSTILE, 4)


def test_mistakes_are_named(studied):
    with pytest.raises(ValueError, match="did you mean 'rmse'"):
        studied[0].paper_table(measures=["rmsd"])
    with pytest.raises(ValueError, match="did you mean 'scale'"):
        studied[0].paper_table(quantities=["scal"])
    with pytest.raises(ValueError, match="width"):
        studied[0].paper_table().latex(width=0)
    with pytest.raises(ValueError, match="no criterion 'hqic'"):
        rank_families([Exponential], Sample.from_times(TIMES)).paper_table(criteria=["hqic"])


def test_a_ranking_agrees_with_closed_forms_and_scipy():
    sample, n, logs = Sample.from_times(TIMES), len(TIMES), np.log(TIMES)
    held = fit(Weibull, sample, fixed={"shape": 2.0})
    ranking = rank_families({"exp": Exponential, "log": LogNormal, "held": held}, sample, criterion="aicc")
    frame = (paper := ranking.paper_table()).frame()
    laws = {"exp": stats.expon(scale=TIMES.mean()), "log": stats.lognorm(logs.std(), scale=np.exp(logs.mean()))}
    for (name, law), k in zip(laws.items(), (1, 2), strict=True):
        loglik = law.logpdf(TIMES).sum()
        expected = {"loglik": loglik, "aic": 2 * k - 2 * loglik, "bic": k * np.log(n) - 2 * loglik}
        expected |= {
            "ks": stats.kstest(TIMES, law.cdf).statistic,
            "cvm": stats.cramervonmises(TIMES, law.cdf).statistic,
        }
        expected["ad"] = -n - np.mean(np.arange(1, 2 * n, 2) * (law.logcdf(TIMES) + law.logsf(TIMES[::-1])))
        assert dict(frame.loc[name].iloc[0][list(expected)]) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(frame.loc["log", "stderr"], logs.std() / np.sqrt([n, 2 * n]), rtol=1e-7)
    head, rows = cells(paper.markdown())
    assert head[4:9] == ["log L", "AICc", "ΔAICc", "AIC", "BIC"]
    assert [row[0] for row in rows if row[0]] == list(ranking.fits)
    assert ["exp", "scale", f"{TIMES.mean():.2f}", f"{TIMES.mean() / n**0.5:.1f}"] in [row[:4] for row in rows]
    assert ["held", "shape", "2", "fixed"] in [row[:4] for row in rows]


def test_failed_fits_and_what_does_not_exist_are_shown_with_their_causes():
    paper = rank_families([Weibull, Exponential], Sample.from_times([5.0, 5.0, 5.0])).paper_table()
    assert cells(paper.markdown())[1][1] == ["Weibull [a]", "no estimate", *["n/a"] * 9]
    assert paper.notes[-1].startswith("[a] No estimate: one failure time agrees with every row")
    assert set(paper.frame().loc["Weibull", "status"]) == {"NO_SPREAD"}
    rows = cells(rank_families([Pareto], Sample.from_times(TIMES)).paper_table().markdown())[1]
    assert (rows[0][-2], rows[1][3]) == ("inf [b]", "n/a [a]")
    paper = rank_families([Exponential], Sample.from_times(TIMES[:2])).paper_table(criteria="aicc")
    assert paper.notes[-1] == "[a] There are too few units for AICc."


@pytest.mark.parametrize(
    ("build", "reason", "statistics"),
    [
        (lambda: Sample.from_intervals(TIMES, 2 * TIMES), "do not exist for left or interval censoring", False),
        (lambda: Sample.from_times(TIMES, entry=TIMES / 2), "do not exist for truncated data", False),
        (lambda: Sample.from_times(TIMES, TIMES < 99, [1.5] * 8), "no p-values: the counts are not whole", True),
    ],
)
def test_data_without_a_statistic_or_a_p_value_say_so(build, reason, statistics):
    paper = rank_families([Exponential], build()).paper_table(replicates=100)
    assert reason in paper.notes[-1]
    assert ("KS" in cells(paper.markdown())[0]) == paper.frame()["ks"].notna().all() == statistics
    assert paper.frame()["ks_p_value"].isna().all()


@pytest.mark.slow
def test_p_values_allow_for_the_fit_and_name_the_family_whose_refits_failed():
    paper = rank_families([Exponential], Sample.from_times(TIMES)).paper_table(replicates=4000)
    options = {"known_params": {"loc": 0}, "statistic": "ks", "n_mc_samples": 4000, "random_state": 0}
    expected = stats.goodness_of_fit(stats.expon, TIMES, **options).pvalue
    assert paper.frame()["ks_p_value"].item() == pytest.approx(expected, abs=4 * np.sqrt(0.5 / 4000))

    ranking = rank_families([Exponential], Sample.from_times([1.0, 2.0], [1, 0], [1, 3]))
    with pytest.warns(FitWarning, match="^Exponential: .* refits gave no estimate") as caught:
        paper = ranking.paper_table(replicates=1000, scheme=TypeI(4, 2.0))
    missing = paper.frame()["missing"].item()
    assert caught[0].filename == __file__
    assert missing == pytest.approx(1000 * np.exp(-8 / 7), abs=4 * 15)
    assert f"Of the 1,000 refits, {missing} gave no estimate" in paper.notes[-1]


def test_the_manual_goes_from_a_formula_to_both_tables_in_under_25_lines():
    page = (Path(__file__).parents[2] / "docs" / "paper-tables.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(code.splitlines()) < 25
