"""A user's code, which mypy checks in `make lint`. It is never run."""

from typing import assert_type

import jax

from jaxrel import Exponential, LogNormal, Sample, Weibull, fit, fit_many
from jaxrel.inference import FitResult, fit_spacings, zero_failure_bound

law = Weibull(1.5, 100.0)
sample = Sample.from_times([12.0, 30.5, 44.0], event=[1, 1, 0])
assert_type(law.sf(10.0), jax.Array)
assert_type(law.ppf([0.1, 0.5]), jax.Array)

assert_type(fit(Weibull, sample).model, Weibull)
assert_type(fit(law, sample, fixed={"shape": 2.0}), FitResult[Weibull])
assert_type(fit_many(LogNormal, [sample, sample])[0].model, LogNormal)
assert_type(fit_spacings(Weibull, sample).model, Weibull)
assert_type(zero_failure_bound(Exponential, sample), Exponential)
fit(Weibull, sample).estimate(lambda fitted: assert_type(fitted, Weibull).ppf(0.1))
fit({"life": Weibull, "repair": LogNormal}, {"life": sample, "repair": sample}).model["life"].sf(10.0)
