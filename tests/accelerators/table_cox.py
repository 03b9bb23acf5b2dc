"""Cox regression."""

from accelerators.inputs import TIMES, censored, with_gradient

from jaxrel import Sample, fit, regression


def fitted(x):
    return fit(regression.Cox(["z"]), regression.CovariateSample.from_sample(censored(x), {"z": TIMES[::-1] % 0.4}))


def late(x):
    return Sample.from_times(x * TIMES, entry=TIMES / 4)


CASES = {
    "Cox": lambda x: (
        regression.cox_curve(result := fitted(x), {"z": x}).estimate(0.5),
        regression.proportional_hazards_test(result),
    ),
    "partial likelihood": with_gradient(
        lambda x: regression.partial_log_likelihood(x * TIMES, late(x), strata=[0, 0, 0, 1, 1, 1])
    ),
    "baseline curve": lambda x: regression.baseline_curve(x * TIMES, censored(x)).at(0.5),
}
