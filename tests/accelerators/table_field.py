"""Forecasts of field failures, and spares."""

import jax.numpy as jnp
import numpy as np
from accelerators.inputs import with_gradients

from jaxrel import Exponential, Sample, Weibull, fit, planning


def chart(x):
    return Sample.from_nevada([100, 120], jnp.round(x * np.array([[4.0, 6.0], [5.0, np.nan]])), ages="end")


def calibrated(x):
    return planning.forecast_failures(fit(Exponential, chart(x)), chart(x), 2.0, replicates=20).upper


def stock_of_a_fit(x):
    return planning.spares(fit(Exponential, chart(x)), 2.0, units=30, replicates=20, steps=128).protection


CASES = with_gradients(
    {
        "forecast_failures": lambda x: planning.forecast_failures(Weibull(2.0, 9 * x), chart(1.0), [1.0, 2.0]).value,
        "renewal_function": lambda x: planning.renewal_function(Weibull(2.0, x), 2.0, steps=128),
        "spares": lambda x: planning.spares(Weibull(2.0, x), 1.0, units=3, steps=256).protection,
    }
) | {"calibrated forecast": calibrated, "spares of a fit": stock_of_a_fit}
