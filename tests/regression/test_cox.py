"""Cox regression, against R's survival 3.5.3 on data made by formulas, and against sums written out by brute force."""

import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

from jaxrel import Sample, Weibull, bayes, fit, fit_many, log_likelihood, plots
from jaxrel.inference import FitWarning, Status, likelihood_ratio_test, nelson_aalen, rank_families
from jaxrel.regression import (
    CovariateSample,
    Cox,
    ProportionalHazards,
    baseline_curve,
    cox_curve,
    partial_log_likelihood,
    proportional_hazards_test,
)

ROW = np.arange(1, 49)
COLUMNS = {"a": np.sin(ROW), "b": ROW % 2, "year": 2000 + ROW % 5, "s": ROW % 3}
NAMES, SETTING = ["a", "b", "year"], {"a": 0.3, "b": 1, "year": 2001, "s": 1}
TIME, EVENT, COUNT = np.ceil((1 + ROW * 11 % 13) * np.exp(-0.6 * np.sin(ROW))), ROW % 7 > 1, 1 + 2 * (ROW % 4 == 0)
ENTRY = np.floor(TIME * (ROW % 5) / 6)
# With each row repeated `count` times: f <- coxph(Surv(entry, time, event) ~ a + b + year + strata(s), ties = ),
# the same with cluster = row %/% 3, resid(f)[2:4], cox.zph(f, transform), and the value, error and limits of
# summary(survfit(f, SETTING, conf.type = "log-log"), times = c(4, 9)).
R = {
    "efron": {
        "coef": [0.8207813623, -0.3382503829, 0.2313863532],
        "stderr": [0.27077139745, 0.39543050813, 0.11718634923],
        "robust": [0.19964711329, 0.37872936593, 0.13030343912],
        "loglik": [-108.79552401],
        "martingale": [0.43060227155, 0.32860561875, -0.035857345559],
        "curve": [0.77216695898, 0.58206848929, 0.13502111682, 0.15058502811,
                  0.37785812706, 0.25128121526, 0.93361720009, 0.8089347186],
        "km": [0.11798529291, 2.1359819559, 7.2701809853, 8.4354357423],
        "rank": [1.6570434324, 0.78017486508, 7.2521477786, 8.046462499],
        "identity": [1.5693771345, 0.83522605784, 9.4917842701, 10.243055535],
        "log": [0.56582253265, 1.4692586131, 10.021966986, 10.583653668],
        "p": [0.73122995805, 0.14387830315, 0.0070108738518, 0.037819685359],
    },
    "breslow": {
        "coef": [0.73619213322, -0.19777488965, 0.22876594902],
        "stderr": [0.26507206903, 0.38927766392, 0.1155363463],
        "robust": [0.17514816774, 0.34486749947, 0.11939027236],
        "loglik": [-117.6627423],
        "martingale": [0.47888658216, 0.24592027083, -0.22856011329],
        "curve": [0.74985385344, 0.55957086337, 0.14455662575, 0.15316931652,
                  0.34314466289, 0.2315916759, 0.92544528455, 0.79418616886],
        "km": [0.042321198448, 1.5658320318, 6.7302238354, 7.6036811872],
        "p": [0.83700872352, 0.21081333763, 0.0094792703829, 0.054953438441],
    },
}  # fmt: skip


@pytest.fixture(autouse=True)
def _strict_ranks():
    with jax.numpy_rank_promotion("raise"):
        yield


def table(time=TIME, event=EVENT, count=COUNT, entry=ENTRY, **columns):
    return CovariateSample.from_sample(Sample.from_times(time, event, count, entry), columns or COLUMNS)


def plain(time=TIME + ROW / 100, **columns):
    return table(time, count=None, entry=None, **columns)


def values(found):
    return np.array(list(found.values()))


def by_brute_force(scores, time, event, count, entry, strata, ties):
    scores, time, event, entry, strata = (np.repeat(x, count) for x in (scores, time, event, entry, strata))
    total = scores[event].sum()
    for age, stratum in set(zip(time[event], strata[event], strict=True)):
        at_risk = (strata == stratum) & (entry < age) & (age <= time)
        tied = at_risk & event & (time == age)
        for gone in np.arange(tied.sum()) / tied.sum() * (ties == "efron"):
            total -= special.logsumexp(scores[at_risk], b=1 - gone * tied[at_risk])
    return total


def plain_loglik(slope):
    return by_brute_force(slope * COLUMNS["a"], TIME + ROW / 100, EVENT, 1, 0 * ROW, 0 * ROW, "efron")


@pytest.mark.parametrize("ties", ["efron", pytest.param("breslow", marks=pytest.mark.slow)])
def test_entry_strata_counts_and_ties_match_r(ties):
    data, expected = table(), R[ties]
    result = fit(Cox(NAMES, ties=ties, strata="s"), data)
    model, curve = result.model, cox_curve(result, SETTING).estimate([4.0, 9.0])
    found = {
        "coef": values(result.params),
        "stderr": values(result.stderr),
        "robust": values(result.robust(cluster=ROW // 3).stderr),
        "loglik": [result.loglik],
        "martingale": model.martingale_residuals(data)[1:4],
        "curve": np.ravel([curve.value, curve.stderr, curve.lower, curve.upper]),
    }
    test = proportional_hazards_test(result)
    found |= {"km": [*test.statistics.values(), test.statistic], "p": [*test.p_values.values(), test.p_value]}
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=1e-7, err_msg=name)
    assert_allclose(model.curve(data, **SETTING).at([4.0, 9.0]), curve.value, rtol=1e-12)
    assert_allclose(log_likelihood(model, data, pointwise=True).sum(), result.loglik, rtol=1e-12)
    assert_allclose(values(model.schoenfeld_residuals(data)) @ COUNT, 0, atol=1e-9)


@pytest.mark.slow
def test_every_transform_matches_r_and_terms_are_tested_together():
    result = pickle.loads(pickle.dumps(fit(Cox(NAMES, strata="s"), table())))
    for transform in ("rank", "identity", "log"):
        test = proportional_hazards_test(result, transform=transform, terms={"a": ["a"], "all": NAMES})
        assert_allclose([*test.statistics.values(), test.statistic], np.take(R["efron"][transform], [0, 3, 3]), 1e-7)
    means = np.nansum(values(test.scaled_residuals) * COUNT, axis=1) / (COUNT @ EVENT)
    assert_allclose(means, R["efron"]["coef"], rtol=1e-7)


@pytest.mark.slow
def test_offsets_units_rounding_and_padding_change_nothing():
    def padded(column):
        return np.append(np.nan, column)

    columns = COLUMNS | {"year": COLUMNS["year"] + 1e9 * (1 + COLUMNS["s"]), "a": 1e-8 * COLUMNS["a"]}
    time, entry = TIME * 1e-30 * (1 + 2e-16 * (ROW % 2)), ENTRY * 0.1 * 1e-29
    data = table(padded(time), padded(EVENT), [0, *COUNT], padded(entry), **jax.tree.map(padded, columns))
    result = fit(Cox(NAMES, strata="s"), data)
    assert_allclose(values(result.params) * [1e-8, 1, 1], R["efron"]["coef"], rtol=1e-7)
    curve = cox_curve(result, SETTING | {"year": 2001 + 2e9, "a": 0.3e-8}).estimate([4e-30, 9e-30])
    assert_allclose([*curve.value, *curve.stderr], R["efron"]["curve"][:4], rtol=1e-6)
    rounded = Sample.from_times([0.3, 0.1 + 0.2, 0.5])
    assert_allclose(partial_log_likelihood([0.0, 0.0, 0.0], rounded, ties="breslow"), -2 * np.log(3))


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_scores_of_any_size_lose_nothing(ties, late):
    sample = Sample.from_times(TIME, EVENT, COUNT, ENTRY if late else None)
    for scores in (COLUMNS["a"], 40.0 * ENTRY, 3000 * COLUMNS["a"], 1e4 * COLUMNS["s"] - 300 * TIME):
        expected = by_brute_force(scores, TIME, EVENT, COUNT, ENTRY * late, COLUMNS["s"], ties)
        found = partial_log_likelihood(scores, sample, ties=ties, strata=np.array(["x", "y", "z"])[COLUMNS["s"]])
        assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("count", [0.01, 2.5, 7.0, 1e9])
def test_a_count_of_any_size_is_that_many_ties(count):
    for score in (-800.0, -25.0, -2.0, 0.5, 25.0):
        with mpmath.workdps(420):
            others = 3 * mpmath.exp(-score)
            expected = mpmath.loggamma(others + 1) - mpmath.loggamma(others + count + 1)
        sample = Sample.from_times([1.0, 2.0], [1, 0], [count, 3.0])
        assert_allclose(partial_log_likelihood([score, 0.0], sample), float(expected), rtol=1e-13, atol=1e-14)


@pytest.mark.slow
def test_a_network_gets_its_gradient_on_traced_rows_in_float32():
    def loss(scores, time, event, entry):
        return partial_log_likelihood(scores, Sample.from_times(time, event, entry=entry), strata=ROW % 2)

    scores, steps = 60 * COLUMNS["a"], 1e-5 * np.eye(len(ROW))
    ends = [[by_brute_force(scores + h, TIME, EVENT, 1, ENTRY, ROW % 2, "efron") for h in s * steps] for s in (1, -1)]
    with jax.enable_x64(False):
        slope = jax.jit(jax.value_and_grad(loss))
        assert_allclose(slope(scores, TIME, EVENT, ENTRY)[1], np.subtract(*ends) / 2e-5, atol=2e-5)
        value, gradient = slope(scores, TIME, EVENT & False, ENTRY)
        assert (value, np.abs(gradient).max()) == (0, 0)
        assert np.isnan(slope(scores, TIME, EVENT, TIME)[0])


@pytest.mark.slow
def test_an_estimate_has_derivatives_in_the_counts_and_covariates():
    @jax.jit
    def estimate(count, column):
        return fit(Cox(["a"]), table(TIME + 0 * column, count=count, entry=None, a=column)).params["coefficients.a"]

    point, direction = (1.0 * COUNT, COLUMNS["a"]), (np.cos(ROW), np.cos(3.0 * ROW))
    ends = [estimate(*(x + step * dx for x, dx in zip(point, direction, strict=True))) for step in (1e-5, -1e-5)]
    by_count, by_column = jax.grad(estimate, (0, 1))(*point)
    assert_allclose(by_count @ direction[0] + by_column @ direction[1], np.subtract(*ends) / 2e-5, rtol=1e-6)


def test_the_derivative_in_a_count_of_0_is_nan():
    data = plain(a=COLUMNS["a"])
    slopes = jax.jit(jax.grad(lambda count: log_likelihood(Cox({"a": 0.5}), data.with_count(count))))(1.0 * (ROW > 1))
    assert np.isnan(slopes).tolist() == (ROW == 1).tolist()


@pytest.mark.slow
def test_a_batch_matches_single_fits_and_gives_each_fault_its_status():
    a, b, time = COLUMNS["a"], COLUMNS["b"], TIME + ROW / 100
    members = [
        (time, EVENT, a, b),
        (time, EVENT, a - 40 * time * (ROW == 2), b),  # its scores span hundreds
        (time, EVENT & False, a, b),
        (time, EVENT, a, 2 * a),
        (time, EVENT, a, a - time),  # only the difference separates
        (time, EVENT, a, time == time[EVENT].min()),  # the first step overshoots
        (time, EVENT, a, ~EVENT),
    ]
    time, event, a, b = (np.array(column, float) for column in zip(*members, strict=True))
    for times in (time, np.ceil(time / 3)):
        data = table(times, event, None, None, a=a, b=b)
        results = fit_many(Cox(["a", "b"]), data)
        assert results.status[:4].tolist() == [0, 0, Status.NO_FAILURES, Status.NOT_IDENTIFIED]
        assert not results.converged[np.array([4, 5, 6] if times is time else [6])].any()
        for member in (0, 1):
            alone = fit(Cox(["a", "b"]), data[member])
            assert_allclose(results.covariance[member], alone.covariance, rtol=1e-6)
            assert_allclose(results.loglik[member], alone.loglik, rtol=1e-12)
            assert_allclose(values(results.params)[:, member], values(alone.params), rtol=1e-7)


@pytest.mark.slow
def test_many_covariates_use_the_closed_form_and_agree_with_autodiff():
    columns = {f"x{j}": np.sin((j + 1.0) * ROW**2) for j in range(8)}
    result = fit(Cox(list(columns)), data := table(entry=None, **columns))
    slopes = jax.grad(lambda b: log_likelihood(Cox(dict(zip(columns, b, strict=True))), data))
    hessian, gradient = jax.jit(jax.jacfwd(lambda b: (slopes(b),) * 2, has_aux=True))(values(result.params))
    assert_allclose(gradient, 0, atol=1e-9)
    assert_allclose(result.information, -hessian, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_profile_bootstrap_and_posterior():
    result = fit(Cox(["a"]), data := plain(a=COLUMNS["a"]))
    slope, delta = float(result.params["coefficients.a"]), result.estimate(lambda cox: cox.hazard_ratios["a"])
    reach = special.ndtri(0.975) * result.stderr["coefficients.a"]
    assert_allclose(np.log([delta.lower, delta.upper]), [slope - reach, slope + reach])

    def drop(b):
        return 2 * (result.loglik - plain_loglik(b)) - special.chdtri(1, 0.05)

    profile = result.estimate(lambda cox: cox.coefficients["a"], method="profile")
    limits = [optimize.brentq(drop, slope, slope + side) for side in (-3, 3)]
    assert_allclose([profile.lower, profile.upper], limits, rtol=1e-5)
    refits = result.estimate(lambda cox: cox.coefficients["a"], method="bootstrap", replicates=300)
    assert_allclose(refits.stderr, result.robust().stderr["coefficients.a"], rtol=0.25)

    grid = np.linspace(-1.5, 3.0, 61)
    density = np.exp([plain_loglik(b) - result.loglik for b in grid])
    found = bayes.posterior(Cox(["a"]), data, lambda _: jnp.zeros(()), key=jax.random.key(0), method="importance")
    mean = integrate.trapezoid(grid * density) / integrate.trapezoid(density)
    assert_allclose(found.estimate(lambda cox: cox.coefficients["a"]).value, mean, atol=0.02)


def test_without_effects_the_baseline_is_nelson_aalen():
    data = table()
    expected = nelson_aalen(data.sample)
    for curve in (
        Cox(["a"], ties="breslow").baseline(data),
        baseline_curve(np.full(48, 900.0), data.sample, ties="breslow", at=900.0),
    ):
        assert_allclose([curve.time, curve.cumhazard], [expected.time, expected.cumhazard], rtol=1e-12)
        assert_allclose(curve.cumhazard_at([0, 3.5, 1e3]), expected.at([0, 3.5, 1e3]), rtol=1e-12)
    assert np.isnan(curve.estimate(3.5).lower)


@pytest.mark.slow
def test_curves_and_the_test_can_be_traced():
    result = fit(Cox(NAMES, strata="s"), table())

    def survival(result, a):
        return cox_curve(result, SETTING | {"a": a}).at(9.0)

    value, slope = jax.jit(jax.vmap(jax.value_and_grad(survival, 1), (None, 0)))(result, np.array([0.3]))
    assert_allclose(value, R["efron"]["curve"][1], rtol=1e-7)
    assert_allclose(slope, value * np.log(value) * R["efron"]["coef"][0], rtol=1e-7)
    assert_allclose(jax.jit(proportional_hazards_test)(result).statistic, R["efron"]["km"][3], rtol=1e-7)
    data = plain()  # known while the fit is traced
    closed = jax.make_jaxpr(lambda: fit(Cox(["a"], strata="s"), data).model.curve(data, a=0, s=1).at(2.0))()
    assert closed.out_avals[0].shape == ()


@pytest.mark.slow
def test_only_likelihoods_of_one_kind_are_compared():
    data = plain()
    narrow, wide = fit(Cox(["a"]), data), fit(Cox(["a", "b"]), data)
    assert_allclose(likelihood_ratio_test(narrow, wide).statistic, 2 * (wide.loglik - narrow.loglik))
    assert set(rank_families({"narrow": narrow, "wide": wide}, data).fits) == {"narrow", "wide"}
    for other in (ProportionalHazards(Weibull, ["a"]), Cox(["a", "b"], strata="s"), Cox(["a", "b"], ties="breslow")):
        with pytest.raises(ValueError, match="cannot be compared: the null has Efron's partial likelihood, but"):
            likelihood_ratio_test(narrow, other := fit(other, data))
        with pytest.raises(ValueError, match="cannot be compared"):
            rank_families({"cox": narrow, "other": other}, data)


def of_rows(sample):
    return CovariateSample.from_sample(sample, {"a": [1, 0, 1], "b": [0, 1, 3], "s": [0, 0, 0]})


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (lambda: of_rows(Sample.from_intervals([1, 2, 3], [1, 2.5, 3])), "row 1: the failure is interval-censored"),
        (lambda: of_rows(Sample.from_intervals([1, 2, -np.inf], [1, 2, 3])), "row 2: the failure is left-censored"),
        (lambda: of_rows(Sample.from_times([1, 2, 3], cutoff=[9, 9, 9])), "row 0: the row has a cutoff"),
        (lambda: of_rows(Sample.from_times([1, 2, 3], entry=[0, 2, 0])), "row 1: the unit fails at its entry"),
        (lambda: of_rows(Sample.from_times([1, 2, 3], event=[0, 0, 0])), "no failures"),
        (lambda: table(a=ROW, s=ROW), "no column 'b'"),
        (lambda: table(**COLUMNS | {"b": 0 * ROW + 0.1}), "covariate b is constant"),
        (lambda: table(**COLUMNS | {"b": 1e9 * COLUMNS["s"] + 0.1}), "b is constant within each stratum of s"),
        (lambda: table(**COLUMNS | {"b": 3 * COLUMNS["a"] + COLUMNS["s"]}), "covariates a, b are collinear"),
        (lambda: table(**COLUMNS | {"b": ~EVENT}), r"exists for b \(separation\)"),
        (
            lambda: table(**COLUMNS | {"a": (ROW > 20) & (ROW % 7 > 0), "b": (ROW <= 20) & (ROW % 7 > 0)}),
            "no indicator",
        ),
    ],
)
def test_data_without_an_estimate_are_refused_by_name(data, text):
    with pytest.raises(ValueError, match=text):
        fit(Cox(["a", "b"], strata="s"), data())


@pytest.mark.slow
def test_a_long_table_is_surveyed_whole_when_a_part_of_it_looks_faulty():
    row = np.arange(3000)
    sample = Sample.from_times(1.0 + row, row % 4 != 3)
    Cox(["rare"]).check(CovariateSample.from_sample(sample, {"rare": row == 1001}))
    with pytest.raises(ValueError, match="separation"):
        Cox(["rare"]).check(CovariateSample.from_sample(sample, {"rare": row == 1003}))


def test_data_prepared_for_one_model_are_right_for_another():
    ready = Cox(["b"], strata="s").prepared(plain())
    assert_allclose(log_likelihood(Cox({"a": 0.4}), ready), plain_loglik(0.4), rtol=1e-12)


def test_bad_arguments_are_named():
    model, data = Cox(NAMES, strata="s"), table()
    calls = {
        "did you mean 'efron'": lambda: Cox(["a"], ties="effron"),
        "covariate and the strata": lambda: Cox(["a"], strata="a"),
        "interval-censored": lambda: bayes.posterior(
            Cox(["a"]), of_rows(Sample.from_intervals([1, 2, 3], [2, 3, 4])), lambda _: 0.0, key=jax.random.key(0)
        ),
        "needs a covariate": lambda: Cox([]),
        "no value is given for the covariate 's'": lambda: model.curve(data, a=0, b=0, year=0),
        "no stratum s = 7": lambda: model.curve(data, SETTING, s=7),
        "one score for each of the 48 rows": lambda: partial_log_likelihood(np.zeros((48, 1)), data.sample),
        "row 0: the risk score": lambda: partial_log_likelihood(np.full(48, np.nan), data.sample),
    }
    for text, call in calls.items():
        with pytest.raises(ValueError, match=text):
            call()


@pytest.mark.slow
def test_weights_warn_by_efron_s_rule_and_may_have_any_scale_by_breslow_s():
    data = table(count=COUNT / 1000)
    with pytest.warns(FitWarning, match="some are fractions"):
        fit(Cox(NAMES, strata="s"), data)
    assert_allclose(values(fit(Cox(NAMES, ties="breslow", strata="s"), data).params), R["breslow"]["coef"], rtol=1e-7)


@pytest.mark.slow
def test_plots_draw_the_curve_and_the_residuals():
    result = fit(Cox(NAMES, strata="s"), data := table())
    curve = cox_curve(result, SETTING)
    for ax in (plots.survival_plot(data, result, at=SETTING), plots.survival_plot(curve)):
        line, band = (patch.get_data() for patch in ax.patches)
        assert_allclose([line.values[1:], band.baseline[1:]], [curve.survival, curve.estimate(curve.time).lower])
    ax = plots.schoenfeld_plot(result, "b")
    residuals = np.asarray(proportional_hazards_test(result).scaled_residuals["b"])[EVENT]
    assert_allclose(np.sort(ax.lines[0].get_ydata()), np.sort(residuals))
    assert f"{R['efron']['p'][1]:.2g}" in ax.get_title()
    with pytest.raises(ValueError, match="name the covariate"):
        plots.schoenfeld_plot(result)
