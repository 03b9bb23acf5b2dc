import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxrel import Exponential, LogNormal, Weibull, log_likelihood
from jaxrel.data import (
    Complete,
    HybridTypeI,
    HybridTypeII,
    JointProgressive,
    ProgressiveFirstFailure,
    ProgressiveTypeII,
    RandomCensoring,
    RankedSets,
    Records,
    SequentialOrderStatistics,
    TypeI,
    TypeII,
)
from jaxrel.data._schemes._information import irregular_parameters
from jaxrel.distributions import PointMasses, Shifted

LAW, REFERENCE = Weibull(1.7, 30.0), stats.weibull_min(1.7, scale=30.0)
TIMES = np.array([12.0, 30.0, 41.0])
RUNS = 20_000


@eqx.filter_jit
def scores(score):
    return jax.vmap(lambda key: jnp.stack(jax.tree.leaves(score(key))))(jax.random.split(jax.random.key(1), RUNS))


def check_variance(score, information):
    drawn = np.asarray(scores(score))
    assert (np.abs(drawn.mean(axis=0)) < 4 * drawn.std(axis=0) / RUNS**0.5).all()
    products = drawn[:, :, None] * drawn[:, None]
    assert (np.abs(products.mean(axis=0) - information) < 4 * products.std(axis=0) / RUNS**0.5).all()


@pytest.mark.parametrize(
    "scheme",
    [
        HybridTypeI(12, 5, 22.0),
        pytest.param(HybridTypeII(12, 5, 22.0), marks=pytest.mark.slow),
        pytest.param(RandomCensoring(10, LogNormal(3.0, 0.5)), marks=pytest.mark.slow),
        ProgressiveFirstFailure([2, 0, 0, 3], 3),
        pytest.param(Records(4, k=2, lower=True), marks=pytest.mark.slow),
        pytest.param(SequentialOrderStatistics(4, [1.0, 4 / 3, 3.0]), marks=pytest.mark.slow),
    ],
    ids=lambda scheme: type(scheme).__name__,
)
def test_information_is_the_variance_of_the_score(scheme):
    check_variance(lambda key: jax.grad(log_likelihood)(LAW, scheme.sample(key, LAW)), scheme.expected_information(LAW))


@pytest.mark.slow
def test_information_of_ranked_sets():
    noisy = RankedSets(3, 2, accuracy=0.6)
    check_variance(
        lambda key: jax.grad(noisy.log_likelihood)(LAW, noisy.draw(key, LAW)), noisy.expected_information(LAW)
    )
    plain, ranked = (RankedSets(3, 2, accuracy=accuracy).expected_information(LAW) for accuracy in (0.0, 1.0))
    gap = 1 - np.euler_gamma
    complete = [[(np.pi**2 / 6 + gap**2) / 1.7**2, -gap / 30], [-gap / 30, (1.7 / 30) ** 2]]
    assert_allclose(plain, 6 * np.array(complete), rtol=1e-10)
    assert_allclose(ranked[1, 1] / plain[1, 1], 1 + 2 * (2 * 1.2020569031595942 - 2), rtol=1e-10)


def test_likelihood_of_ranked_sets():
    noisy, perfect = RankedSets(3, 2, accuracy=0.6), RankedSets(3, 2)
    values = np.stack([TIMES, TIMES[::-1]])
    ratio = stats.beta([1, 2, 3], [3, 2, 1]).pdf(REFERENCE.cdf(values))
    pooled = REFERENCE.logpdf(values).sum()
    found = jax.jit(lambda law: [log_likelihood(law, one.observed(values)) for one in (perfect, noisy)])(LAW)
    assert_allclose(found, [pooled + np.log(ratio / [3, 6, 3]).sum(), pooled])
    assert_allclose(
        jax.jit(lambda law: noisy.log_likelihood(law, values))(LAW), pooled + np.log(0.6 * ratio + 0.4).sum()
    )


@pytest.mark.slow
def test_closed_forms_of_information_and_its_derivatives():
    law = Exponential(2.0)
    for scheme, failures in [(TypeII(5000, 40), 40), (Records(6, k=3), 6), (ProgressiveTypeII([900, 0, 0, 0]), 4)]:
        assert_allclose(scheme.expected_information(law), [[failures / 4]], rtol=1e-10)
    measure = jax.jit(jax.value_and_grad(lambda t, s: TypeI(7, t).expected_information(Exponential(s))[0, 0], (0, 1)))
    expected = jax.value_and_grad(lambda t, s: -7 * jnp.expm1(-t / s) / s**2, (0, 1))
    for point in [(3.0, 2.0), (1e-6, 2.0), (1e9, 2.0)]:
        assert_allclose(jax.tree.leaves(measure(*point)), jax.tree.leaves(expected(*point)), rtol=1e-9)


@pytest.mark.slow
def test_a_threshold_has_no_information():
    found = Complete(4).expected_information(Shifted(Exponential(2.0), 1.0))
    assert_allclose(found, [[1.0, np.nan], [np.nan, np.nan]], rtol=1e-9)
    assert jax.jit(irregular_parameters)(PointMasses(Exponential(2.0), [1.0], [0.1, 0.9])).all()


def test_likelihoods_match_their_formulas():
    logpdf, logsf, logcdf = REFERENCE.logpdf(TIMES), REFERENCE.logsf(TIMES), REFERENCE.logcdf(TIMES)
    cases = [
        (TypeII(10, 3).observed(TIMES[::-1]), logpdf.sum() + 7 * logsf[2]),
        (HybridTypeI(10, 3, 50.0).observed(TIMES), logpdf.sum() + 7 * logsf[2]),
        (HybridTypeII(10, 2, 50.0).observed(TIMES), logpdf.sum() + 7 * REFERENCE.logsf(50)),
        (TypeI(10, 50.0).observed([]), 10 * REFERENCE.logsf(50)),
        (ProgressiveFirstFailure([2, 0, 1], 3).observed(TIMES), logpdf.sum() + logsf @ [8, 2, 5]),
        (Records(3, k=2).observed(TIMES), (logpdf - logsf).sum() + 2 * logsf[2]),
        (Records(3, k=2, lower=True).observed(TIMES[::-1]), (logpdf - logcdf).sum() + 2 * logcdf[0]),
        (
            SequentialOrderStatistics(4, [1, 2, 2.5]).observed(TIMES),
            (logpdf - logsf).sum() + np.diff(logsf, prepend=0) @ [4, 6, 5],
        ),
    ]
    samples, expected = zip(*cases, strict=True)
    assert_allclose(jax.jit(lambda law: [log_likelihood(law, sample) for sample in samples])(LAW), expected)


def test_moments_of_order_statistics():
    means, covariance = Complete(30).moments(Exponential(2.0))
    gaps = 2 / np.arange(30, 0, -1)
    assert_allclose(means, np.cumsum(gaps), rtol=1e-11)
    assert_allclose(covariance, np.minimum.outer(*[np.cumsum(gaps**2)] * 2), rtol=1e-10)


@pytest.mark.slow
def test_moments_never_reuse_a_stale_value():
    def scaled(time):
        return factor * time

    for factor in (1, 3):
        assert_allclose(Complete(2).moments(Exponential(2.0), scaled)[0], [factor, 3 * factor], rtol=1e-10)


def test_the_samples_of_a_joint_scheme():
    scheme = JointProgressive([6, 9], [4, 3], [1, 1, 1, 1, 1, 1, 2])
    removed = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1], [0, 2]]
    record = [1, 4, 14, 15, 16, 24, 30], [1, 1, 0, 0, 1, 1, 0]
    samples = scheme.observed(*record, removed)
    assert [(float(one.failures), float(one.count @ one.lower)) for one in samples] == [(3, 312), (4, 480)]
    with pytest.raises(ValueError, match="groups leave the lines"):
        scheme.observed(*record, [[0, 1], *removed[1:]])


@pytest.mark.slow
def test_information_of_a_joint_scheme():
    # With one law and groups of one size, a line's share of the failures is its share of the groups.
    alike = JointProgressive([2, 6], [2, 2], [3, 0, 2])
    measure = jax.jit(
        jax.value_and_grad(lambda s: alike.expected_information([Exponential(s), Exponential(1.0)])[0, 0])
    )
    value, slope = measure(1.0)
    assert_allclose(value, 0.75, rtol=0.03)
    assert_allclose(slope, (measure(1.05)[0] - measure(0.95)[0]) / 0.1, rtol=0.05)
    scheme = JointProgressive([6, 9], [4, 3], [1, 1, 1, 1, 1, 1, 2])
    laws = [Exponential(3.0), Exponential(1.0)]
    check_variance(
        lambda key: jax.grad(log_likelihood)(laws, scheme.sample(key, laws)), scheme.expected_information(laws)
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TypeII(10, 4).observed(TIMES), "yields 4 times"),
        (lambda: TypeI(10, 35.0).observed(TIMES), "row 2: the test had stopped"),
        (lambda: HybridTypeI(10, 2, 50.0).observed(TIMES), "row 2: the test had stopped"),
        (lambda: HybridTypeII(10, 4, 50.0).observed(TIMES), "waits for 4"),
        (lambda: HybridTypeII(3, 4, 50.0), "cannot wait"),
        (lambda: ProgressiveTypeII([1, 0, 1]).observed(TIMES[::-1]), "row 1: the times must be in the order"),
        (lambda: ProgressiveTypeII([1, -1]), "each of removals"),
        (lambda: Records(3, lower=True).observed(TIMES), "row 1: lower records must fall"),
        (lambda: Complete(3).observed(-TIMES), "negative"),
        (lambda: SequentialOrderStatistics(2, [1.0, 0.5]), "at least 1"),
        (lambda: RankedSets(3, 2).observed(TIMES), "a row for each of 2 cycles"),
        (lambda: RankedSets(3, 2, accuracy=1.5), "accuracy"),
        (lambda: JointProgressive([2, 2], [1, 1], [1, 1, 1]), "take 6 groups"),
    ],
)
def test_bad_designs_and_records_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
