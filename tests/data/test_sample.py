import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, log_likelihood
from jaxrel.data import Complete, RandomCensoring, TypeI, TypeII, load_dataset

inf, nan = np.inf, np.nan


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Sample.from_times([1, -2]), "row 1: the time is negative"),
        (lambda: Sample.from_times([1, 2, nan]), "row 2: the time is not a finite"),
        (lambda: Sample.from_times([[1, 2], [inf, 1]]), "row 0 of sample 1"),
        (lambda: Sample.from_times([1, 2], [1, 2]), "row 1: the event must be"),
        (lambda: Sample.from_times([1, 2], count=[1, -1]), "row 1: the count"),
        (lambda: Sample.from_times([1, 2], [1, 0], entry=[0, 3]), "row 1: the entry is after the exit"),
        (lambda: Sample.from_times([1, 2], entry=[nan, 0]), "row 0: the entry must be"),
        (lambda: Sample.from_times([1, 2], cutoff=1.5), "row 1: the cutoff"),
        (lambda: Sample.from_times([1, 2], cause=[0, 0.5]), "row 1: the cause"),
        (lambda: Sample.from_times([1, 2, 3], [1, 0]), "length of event.*row 2"),
        (lambda: Sample.from_times([1, 2, 3], [1]), "length of event"),
        (lambda: Sample.from_times([]), "empty"),
        (lambda: Sample.from_times([1], count=[0]), "empty"),
        (lambda: Sample.from_times(["a"]), "time must be an array of numbers"),
        (lambda: Sample.from_times(np.array([3], "timedelta64[D]")), "convert it"),
        (lambda: Sample.from_intervals([1, 3], [2, 2]), "row 1: lower is above upper"),
        (lambda: Sample.from_intervals([1, nan], [2, 2]), "row 1: an end is NaN"),
        (lambda: Sample.from_intervals([-inf], [2], entry=[2]), "row 0: the entry is after the exit"),
        (lambda: TypeII(5, 6), "cannot wait for 6"),
        (lambda: Complete(2.5), "units must be a whole number"),
        (lambda: load_dataset("voltage"), "no data set 'voltage'"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_bad_traced_row_spoils_only_its_own_sample():
    def loglik(time):
        return log_likelihood(Exponential(1.0), Sample.from_times(time, [1, 0]))

    np.testing.assert_allclose(jax.vmap(loglik)(jnp.array([[1, 2], [1, -2], [1, nan]])), [-3, nan, nan])


def test_stacking_keeps_each_likelihood():
    samples = [Sample.from_times([1, 2, 3]), Sample.from_intervals([-inf, 2], [4, inf], count=[2, 5], entry=[1, -inf])]
    loglik = jax.jit(log_likelihood)
    law = Weibull(1.3, 2.0)
    np.testing.assert_allclose(loglik(law, Sample.stack(samples)), [loglik(law, sample) for sample in samples])


@pytest.mark.parametrize(
    ("scheme", "failures", "time_on_test"),
    [
        (Complete(10), 10, 20),
        (TypeI(10, 2.0), 10 * stats.expon.cdf(1), 20 * stats.expon.cdf(1)),
        (TypeII(10, 4), 4, 8),
        (RandomCensoring(10, Exponential(6.0)), 7.5, 15),
    ],
)
def test_schemes_have_the_known_means(scheme, failures, time_on_test):
    keys = jax.random.split(jax.random.key(0), 20_000)
    samples = jax.jit(jax.vmap(lambda key: scheme.sample(key, Exponential(2.0))))(keys)
    np.testing.assert_array_equal(samples.units, 10)
    assert samples.failures.mean() == pytest.approx(failures, rel=0.01)
    assert (samples.lower * samples.count).sum(axis=1).mean() == pytest.approx(time_on_test, rel=0.012)
