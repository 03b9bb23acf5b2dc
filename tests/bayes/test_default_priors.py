import numpy as np
import pytest

from jaxrel import Exponential, LogNormal, Sample, bayes, fit, fit_many
from jaxrel.distributions import Gamma, Mixture, Normal, Pareto
from jaxrel.inference import FitWarning

TIMES = np.array([31.0, 48.0, 55.0, 72.0, 109.0, 170.0])
SAMPLE = Sample.from_times(TIMES)


def test_the_priors_are_centred_on_the_estimate_unless_they_are_given():
    result, logs = fit(LogNormal, SAMPLE), np.log(TIMES)
    priors = bayes.default_priors(result)
    assert {name: type(law) for name, law in priors.items()} == {"mu": Normal, "sigma": LogNormal}
    assert [priors["mu"].mu, priors["mu"].sigma] == pytest.approx([logs.mean(), 100 * logs.std() / 6**0.5], rel=1e-6)
    assert [priors["sigma"].mu, priors["sigma"].sigma] == pytest.approx([np.log(logs.std()), 3], rel=1e-6)
    assert bayes.default_priors(result, {"mu": np.zeros_like})["mu"] is np.zeros_like
    with pytest.raises(TypeError, match="result of fit"):
        bayes.default_priors(result.model)


@pytest.mark.slow
def test_a_shared_group_takes_one_prior_and_a_fixed_parameter_none():
    restrictions = {"shared": [["a.sigma", "b.sigma"]], "fixed": {"a.mu": 4.0}}
    result = fit({"a": LogNormal, "b": LogNormal}, {"a": SAMPLE, "b": SAMPLE}, **restrictions)
    assert set(bayes.default_priors(result)) == {"a.sigma", "b.mu"}
    assert set(bayes.default_priors(result, {"b.sigma": Gamma(2.0, 1.0)})) == {"b.sigma", "b.mu"}


@pytest.mark.slow
def test_what_has_no_default_is_refused():
    with pytest.warns(FitWarning):
        failed = fit(Exponential, Sample.from_times(TIMES, event=[0] * 6))
    mixture = Mixture([Exponential(1.0), Exponential(80.0)], [0.5, 0.5])
    held = {"components[0].scale": 1.0, "components[1].scale": 80.0}
    for result, message in [
        (failed, "has an estimate"),
        (fit_many(Exponential, [SAMPLE, SAMPLE]), "one fit"),
        (fit(Pareto, SAMPLE), "scale starts the support"),
        (fit(mixture, Sample.from_times([0.5, 1.0, *TIMES]), fixed=held, starts=1), "weights holds shares"),
    ]:
        with pytest.raises(ValueError, match=message):
            bayes.default_priors(result)
