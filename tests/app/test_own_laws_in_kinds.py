"""Each kind of config with a law of one's own, or a combination, against closed forms and SciPy."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel import Exponential, Mixture, Sample
from jaxrel.app import InputError, run
from jaxrel.app._config._load import load
from jaxrel.inference.internal import Propagation, family_like, fit_jointly, placeholder

pytestmark = pytest.mark.slow

LAWS = """import jax
from jaxrel import Distribution, positive

class Decay(Distribution):
    rate: jax.Array = positive()

    def logsf(self, t):
        return -self.rate * t
"""
MIXTURE = "mixture(exponential, exponential)"
_random = np.random.default_rng(0)
MIXED = _random.exponential(np.where(np.arange(120) < 40, 1.0, 60.0))
LATE = 500 + 100 * _random.weibull(2.5, 120)


def values(text, **columns):
    Path("laws.py").write_text(LAWS)
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path("lives.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    Path("job.yaml").write_text(text)
    return run("job.yaml").values


def by_em(times):
    """The share and the two means of a mixture of exponential laws."""
    share, means = 0.5, np.array([0.5, 100.0])
    for _ in range(2000):
        odds = np.array([share, 1 - share]) * stats.expon.pdf(times[:, None], scale=means)
        odds /= odds.sum(axis=1, keepdims=True)
        share, means = odds[:, 0].mean(), times @ odds / odds.sum(axis=0)
    return share, *means


def test_a_threshold_is_ranked_beside_other_families_and_drawn():
    found = values("{kind: fit, data: lives.csv, dist: [gamma, laws.py:Decay, shifted(weibull)]}", hours=LATE)
    loss = lambda x: stats.weibull_min.nnlf(x, LATE)  # noqa: E731
    best = optimize.minimize(loss, [2.5, 495, 100], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11})
    estimates = [found[f"shifted(weibull).{name}"] for name in ("law.shape", "shift", "law.scale", "loglik")]
    assert estimates == pytest.approx([*best.x, -best.fun], rel=1e-5)
    assert found["laws.py:Decay.rate"] == pytest.approx(1 / LATE.mean())
    assert "laws.py:Decay" in Path("results/job/report.html").read_text(encoding="utf-8")
    assert Path("results/job/probability_plot.png").exists()


def test_each_group_gets_a_start_of_its_own():
    text = f"{{kind: fit, data: lives.csv, by: site, plot: false, quantities: {{}}, dist: '{MIXTURE}'}}"
    found = values(text, hours=[*MIXED, *1e6 * MIXED], site=np.repeat(["a", "b"], len(MIXED)))
    share, early, late = by_em(MIXED)
    assert found["groups.weights[0]"] == pytest.approx([share, share], rel=1e-6)
    assert found["groups.components[0].scale"] == pytest.approx([early, 1e6 * early], rel=1e-6)
    assert found["groups.components[1].scale"] == pytest.approx([late, 1e6 * late], rel=1e-6)


def test_causes_and_covariates():
    marks, start = np.where(np.arange(len(MIXED)) < 40, "a", "b"), "kind: fit\ndata: lives.csv\nplot: false\n"
    start += "quantities: {}\n"
    with pytest.warns(UserWarning, match="does not fit the data of a"):  # mode a ends only the early population
        found = values(f"{start}dist: laws.py:Decay\ncause: mode", hours=MIXED, mode=marks)
    assert found["causes.rate"] == pytest.approx(np.array([40, 80]) / MIXED.sum())
    dist = "residuallife(laws.py:Decay, age=3)"  # which has no memory
    found = values(f"{start}dist: {dist}\ncovariates: site", hours=MIXED, site=marks)
    assert found[f"{dist}.time_ratio(site=b)"] == pytest.approx(MIXED[40:].mean() / MIXED[:40].mean())


MARKOV = """kind: markov
laws:
  life:
    dist: mixture(laws.py:Decay, exponential)
    params: {components: [{rate: lam}, {scale: 100}], weights: [p, 1 - p]}
parameters: {lam: 0.1, p: 0.3}
initial: up
up: [up]
transitions: [[up, down, life], [down, up, 0.5]]
sweep: {p: [0.1, 0.5]}
"""


def test_a_sweep_over_the_weights_of_a_clock():
    found, mean = values(MARKOV), np.array([91.0, 55.0])
    assert found["sweep.mttf"] == pytest.approx(mean)
    assert found["sweep.availability"] == pytest.approx(mean / (mean + 2))
    with pytest.raises(InputError, match=r"(?s)weights must be at least 0.*in the sweep"):
        load(Path("job.yaml"), ["sweep.p=[0.5, 1.5]"])


def test_a_study_keeps_the_components_of_a_mixture_apart():
    Path("job.yaml").write_text(
        f"kind: study\nsizes: 50\nlaw:\n  dist: {MIXTURE}\n  params:\n"
        "    {components: [{scale: 1}, {scale: 50}], weights: [0.25]}\n"
    )
    config = load(Path("job.yaml")).config
    mirrored = config.derived(Mixture([Exponential(40.0), Exponential(2.0)], [0.75, 0.25]))
    assert mirrored == {"components[0].scale": 2, "components[1].scale": 40, "weights[0]": 0.25, "weights[1]": 0.75}
    with pytest.raises(InputError, match="in the order of their medians"):
        load(Path("job.yaml"), ["law.params.components.0.scale=99"])
    # Components so far apart are all but labelled, so the estimate of a weight is a binomial share.
    overrides = ["law.params.components.1.scale=1e9", "replicates=400", "estimators={ml: {interval: none}}"]
    found = run("job.yaml", overrides=overrides).values
    assert found["ml.weights[0].mse"][0] == pytest.approx(0.25 * 0.75 / 50, abs=3 * found["ml.weights[0].mse_error"][0])


def test_a_system_with_default_priors():
    text = "kind: system\nlaws: {pump: {dist: laws.py:Decay, data: lives.csv}}\ndiagram: pump\nimportance: false\n"
    found = values(f"{text}bootstrap: 0\nposterior: {{method: importance, draws: 2000}}", hours=LATE)
    assert (found["mttf"], found["mttf.stderr"]) == pytest.approx(LATE.mean() * np.array([1, len(LATE) ** -0.5]))
    assert found["mttf.posterior.median"] == pytest.approx(LATE.sum() / stats.gamma.median(len(LATE)), rel=0.01)


def test_the_shares_of_a_mixture_are_carried_into_a_measure():
    family = family_like(Mixture([Exponential(1.0), Exponential(1.0)], [0.5, 0.5]), from_data=True)
    assert family is family_like(Mixture([Exponential(1.0), Exponential(1.0)], [0.5, 0.5]), from_data=True)
    assert type(placeholder(family)) is family
    joint = fit_jointly({"life": family}, {"life": Sample.from_times(MIXED)}, {})
    propagation = Propagation(joint, lambda laws: (laws["life"].mean()[None], None))
    share, early, late = by_em(MIXED)
    assert propagation.value == pytest.approx([MIXED.mean(), early, late, share], rel=1e-6)
    assert propagation.slopes[0] == pytest.approx([share, 1 - share, early - late], rel=1e-6)
    found, _ = propagation.delta([(0, np.inf)], 0.95)
    assert 0 < found.lower[-1] < share < found.upper[-1] < 1
