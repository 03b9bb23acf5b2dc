import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel.data import Complete, JointProgressive, TypeI, TypeII
from jaxrel.distributions import CompetingRisks, Exponential, Weibull
from jaxrel.inference import (
    Estimate,
    FittedBy,
    FitWarning,
    MaximumLikelihood,
    Status,
    Verdict,
    fit_moments,
    study,
    study_table,
)


def test_complete_exponential_samples_match_the_gamma_law_of_their_mean():
    n, replicates, calls = 5, 20_000, []
    result = study(
        Exponential(2.0),
        Complete(n),
        key=jax.random.key(0),
        replicates=replicates,
        quantities={"rate": lambda law: 1 / law.scale},
        level=0.9,
        progress=lambda *call: calls.append(call),
    )
    factor = np.exp(stats.norm.ppf(0.95) / np.sqrt(n))
    mean = stats.gamma(n, scale=2 / n)
    coverage = mean.cdf(2 * factor) - mean.cdf(2 / factor)
    expected = {
        "bias": (0, mean.std()),
        "rmse": (mean.std(), mean.std() * np.sqrt(2 + 6 / n) / 2),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage))),
        "length": (2 * (factor - 1 / factor), mean.std() * (factor - 1 / factor)),
    }
    for measure, (value, spread) in expected.items():
        error = getattr(result, f"{measure}_error")["scale"]
        assert error == pytest.approx(spread / np.sqrt(replicates), rel=0.08)
        assert getattr(result, measure)["scale"] == pytest.approx(value, abs=4 * error)
    assert result.bias["rate"] == pytest.approx(0.5 / (n - 1), abs=4 * result.bias_error["rate"])
    assert result.missing == {"scale": 0, "rate": 0}
    assert calls[-1] == (replicates, replicates)
    assert str(result).splitlines()[-1].split()[:2] == ["rate", "0.5"]


def test_replicates_without_a_failure_are_counted():
    with pytest.warns(FitWarning, match="of 4,000 replicates gave no estimate"):
        result = study(Exponential(1.0), TypeI(5, 0.2), key=jax.random.key(1), replicates=4000)
    assert result.missing["scale"] == pytest.approx(np.exp(-1), abs=0.03)
    assert result.statuses["CONVERGED"] == round(4000 * (1 - result.missing["scale"]))
    assert sum(result.statuses.values()) == 4000
    assert np.isfinite(result.bias["scale"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"replicates": 1}, "at least 2"), ({"level": 95}, "level"), ({"quantities": {"scale": abs}}, "name of a")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        study(Exponential(1.0), Complete(3), key=jax.random.key(0), **options)


def total_time(trial):
    return trial.sample.lower.sum()


def exact_interval(trial):
    """The mean of a complete exponential sample, with its chi-squared interval."""
    n = trial.sample.rows
    high, low = stats.gamma(n).ppf([0.975, 0.025])
    value, lower, upper = ({"scale": total_time(trial) / divisor} for divisor in (n, high, low))
    return Estimate(value, None, lower, upper)


def test_a_table_shares_replicates_and_compilations():
    traces, calls, replicates = [], [], 4000

    def shrunk(trial):
        traces.append(trial.sample.rows)
        return Exponential(total_time(trial) / (trial.sample.rows + 1))

    table = study_table(
        {"short": Exponential(1.0), "long": Exponential(10.0)},
        {"complete": Complete},
        key=jax.random.key(2),
        sizes=[4, 9],
        estimators={"exact": exact_interval, "shrunk": shrunk},
        replicates=replicates,
        progress=lambda *call: calls.append(call),
    )
    assert traces == [4, 9]
    assert calls == sorted(calls)
    assert calls[-1] == (8 * replicates, 8 * replicates)
    for law, scale in (("short", 1), ("long", 10)):
        for n in (4, 9):
            exact, other = (table[law, "complete", n, name] for name in ("exact", "shrunk"))
            assert exact.coverage["scale"] == pytest.approx(0.95, abs=4 * exact.coverage_error["scale"])
            assert exact.too_low["scale"] + exact.too_high["scale"] == pytest.approx(1 - exact.coverage["scale"])
            assert exact.mse["scale"] == pytest.approx(scale**2 / n, abs=4 * exact.mse_error["scale"])
            assert other.mse["scale"] == pytest.approx(scale**2 / (n + 1), abs=4 * other.mse_error["scale"])
            assert (other.bias["scale"] + scale) * (n + 1) == pytest.approx((exact.bias["scale"] + scale) * n)
            assert np.isnan(other.coverage["scale"])
            assert other.missing == {"scale": 0}
    assert len(table.rows()) == 8
    assert str(table).splitlines()[1].split()[:5] == ["quantity", "law", "size", "estimator", "truth"]


@pytest.mark.slow
def test_profile_and_bootstrap_intervals_cover_as_theory_says():
    n, refits = 8, 200
    table = study_table(
        {"": Exponential(2.0)},
        {"": TypeII(12, n)},
        key=jax.random.key(3),
        estimators={name: MaximumLikelihood(interval=name, refits=refits) for name in ("profile", "bootstrap")},
        replicates=1000,
    )
    profile, bootstrap = table.results.values()
    ratio = stats.gamma(n, scale=1 / n)  # of the estimate to the truth
    ends = [
        optimize.brentq(lambda r: 2 * n * (r - 1 - np.log(r)) - stats.chi2(1).ppf(0.95), *bracket)
        for bracket in ((0.01, 1), (1, 10))
    ]
    assert profile.coverage["scale"] == pytest.approx(np.diff(ratio.cdf(ends))[0], abs=0.025)
    assert profile.length["scale"] == pytest.approx((2 + profile.bias["scale"]) * (1 / ends[0] - 1 / ends[1]))
    # The limits are the fifth refits from each end, and a refit is the estimate times another such ratio.
    below = ratio.expect(lambda r: stats.binom(refits, ratio.sf(1 / r)).cdf(4))
    assert bootstrap.too_low["scale"] == pytest.approx(below, abs=4 * np.sqrt(below / 1000))
    assert bootstrap.bias["scale"] == pytest.approx(profile.bias["scale"])
    assert bootstrap.incomplete == 0


@pytest.mark.slow
def test_a_known_shape_is_held_and_other_criteria_see_the_same_data():
    def by_hand(trial):
        return {"scale": trial.sample.lower.mean() / math.gamma(1.5)}

    estimators = {"moments": FittedBy(fit_moments), "by hand": by_hand}
    options = {"key": jax.random.key(4), "known": ["shape"], "replicates": 50}
    table = study_table({"": Weibull(2.0, 3.0)}, {"": Complete(6)}, estimators=estimators, **options)
    moments, expected = table.results.values()
    assert moments.truth == {"scale": 3}
    assert moments.mse == pytest.approx(expected.mse)


def test_a_joint_test_keeps_the_order_of_named_laws_and_refusals_are_counted():
    def failures(trial):
        share = trial.sample["z"].failures / 6
        return {"share": jnp.where(jax.random.uniform(trial.key) < 0.25, jnp.nan, share)}

    with pytest.warns(FitWarning, match="of 1,000 replicates gave no estimate"):
        result = study(
            {"z": Exponential(1.0), "a": Exponential(1.0)},
            JointProgressive((2, 4), (1, 1), (0,) * 6),
            key=jax.random.key(5),
            estimator=failures,
            quantities=lambda laws: {"share": 1 / 3},
        )
    assert result.mse == pytest.approx({"share": 0})
    assert result.missing["share"] == pytest.approx(0.25, abs=0.05)
    assert result.statuses["REJECTED"] == round(1000 * result.missing["share"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"known": ["shape"]}, ValueError, "no parameter 'shape'"),
        ({"known": ["scale"]}, ValueError, "nothing to study"),
        ({"model": Weibull}, ValueError, "nothing to study"),
        ({"replicate": 5}, TypeError, "no option"),
        ({"estimator": MaximumLikelihood}, TypeError, "function of a Trial"),
        ({"estimator": total_time}, TypeError, "must return a fitted model"),
        ({"estimator": lambda trial: {"mean": 1.0}}, ValueError, "no quantity 'mean'"),
        ({"estimator": lambda trial: {"scale": trial.sample.lower}}, ValueError, "must be a scalar"),
    ],
)
def test_mistakes_are_named(options, error, message):
    with pytest.raises(error, match=message):
        study(Exponential(1.0), Complete(3), key=jax.random.key(0), **options)


def test_an_estimator_of_ones_own_can_give_a_status():
    def stalls_when_short(trial):
        short = total_time(trial) < np.log(2)
        return Verdict({"scale": jnp.where(short, jnp.nan, 1.0)}, jnp.where(short, int(Status.STALLED), 0))

    with pytest.warns(FitWarning, match="gave no estimate"):
        result = study(Exponential(1.0), Complete(1), key=jax.random.key(0), estimator=stalls_when_short)
    assert result.statuses == pytest.approx({"CONVERGED": 500, "STALLED": 500}, abs=60)
    assert "95% lower" in repr(Estimate({"scale": 2.0}, None, {"scale": 1.0}, {"scale": 3.0}))


def test_a_combined_law_needs_a_start():
    with pytest.raises(ValueError, match="model="):
        study(CompetingRisks(Exponential(1.0), Weibull(2.0, 1.0)), Complete(3), key=jax.random.key(0))
