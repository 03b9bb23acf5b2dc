import dataclasses
import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Weibull, plots
from jaxrel.bayes import Posterior
from jaxrel.bayes._result import with_verdict

SHAPE = stats.gamma(4.0)


def posterior_with(shape, scale, log_weights=None, **diagnostics):
    """Known draws, so that no sampler has to be compiled."""
    draws = {"shape": shape, "scale": scale}
    models = Weibull(shape.ravel(), scale.ravel())
    return Posterior(draws, models, log_weights, diagnostics, jnp.array(True), {}, tuple(draws), "nuts")


@pytest.fixture(scope="module")
def sampled():
    random = np.random.default_rng(0)
    diverging = np.zeros((4, 2000), bool)
    diverging[[0, 3], [5, 70]] = True
    shape, scale = SHAPE.rvs((4, 2000), random_state=random), random.lognormal(0, 2, (4, 2000))
    return posterior_with(shape, scale, diverging=diverging)


@pytest.fixture(scope="module")
def weighted():
    nodes = np.linspace(0.01, 40, 8000)
    log_weights = SHAPE.logpdf(nodes) - np.log(SHAPE.pdf(nodes).sum())
    return posterior_with(nodes[None], nodes[None] ** 2, log_weights)


def test_trace_shows_each_chain_and_divergence(sampled):
    *chains, ticks = plots.trace_plot(sampled, "shape").lines
    np.testing.assert_array_equal([line.get_ydata() for line in chains], sampled.draws["shape"])
    assert list(ticks.get_xdata()) == [5, 70]
    ax = plots.trace_plot(sampled, lambda law: 2 * law.scale, label="$ or $")
    np.testing.assert_allclose(ax.lines[2].get_ydata(), 2 * sampled.draws["scale"][2])
    assert ax.get_yscale() == "log"
    ax.figure.savefig(io.BytesIO())


def test_weighted_density_and_its_intervals_are_those_of_the_law(weighted):
    ax = plots.posterior_plot(weighted, "shape", level=0.9)
    (heights, edges, _), (_, shaded, _) = (patch.get_data() for patch in ax.patches)
    np.testing.assert_allclose(heights, np.diff(SHAPE.cdf(edges)) / np.diff(edges), rtol=1e-3)
    np.testing.assert_allclose(shaded[[0, -1]], SHAPE.interval(0.9), rtol=1e-4)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), SHAPE.median(), rtol=1e-4)
    ends = plots.posterior_plot(weighted, "shape", level=0.9, interval="hpd").patches[1].get_data().edges[[0, -1]]
    np.testing.assert_allclose(np.diff(SHAPE.cdf(ends)), 0.9, rtol=1e-4)
    np.testing.assert_allclose(*SHAPE.pdf(ends), rtol=0.01)


def test_limits_near_one_keep_their_digits(weighted):
    near_one = dataclasses.replace(weighted, draws={"availability": 1 - 1e-6 * weighted.draws["shape"]})
    *_, lower, _, upper = plots.posterior_plot(near_one, "availability").patches[1].get_label().split()
    np.testing.assert_allclose([1 - float(upper), 1 - float(lower)], 1e-6 * np.array(SHAPE.interval(0.95)), rtol=0.01)


def test_a_long_tail_gets_a_density_per_decade(sampled):
    ax = plots.posterior_plot(sampled, "scale")
    heights, edges, _ = ax.patches[0].get_data()
    assert ax.get_xscale() == "log"
    masses = np.diff(stats.lognorm(2).cdf(edges))
    assert (np.abs(heights * np.diff(np.log10(edges)) - masses) < 4 * np.sqrt(masses / 8000)).all()


def test_density_accounts_for_infinite_and_tied_draws(sampled):
    ax = plots.posterior_plot(sampled, lambda law: jnp.where(law.shape > 6, jnp.inf, jnp.maximum(law.shape, 2.0)))
    heights, edges, _ = ax.patches[0].get_data()
    infinite = np.mean(sampled.draws["shape"] > 6)
    np.testing.assert_allclose(heights @ np.diff(edges), 1 - infinite)
    assert ax.get_legend().get_title().get_text() == f"{100 * infinite:.2g}% is NaN or infinite"


def test_pairs_mark_divergences_and_respect_weights(sampled, weighted):
    axes = plots.pair_plot(sampled)
    marked = [sampled.draws[name][[0, 3], [5, 70]] for name in ("shape", "scale")]
    np.testing.assert_array_equal(axes[1, 0].lines[0].get_data(), marked)
    assert (axes[1, 0].get_xlabel(), axes[1, 0].get_ylabel(), axes[0, 1].get_visible()) == ("shape", "scale", False)
    axes[0, 0].figure.savefig(io.BytesIO())
    dots = plots.pair_plot(weighted)[1, 0].collections[0]
    mean = np.average(dots.get_offsets()[:, 0], weights=dots.get_sizes())
    assert abs(mean - SHAPE.mean()) < 4 * SHAPE.std() / np.sqrt(4000)


def test_elements_of_a_vector_have_names(sampled):
    both = np.stack(list(sampled.draws.values()), axis=-1)
    ax = plots.trace_plot(dataclasses.replace(sampled, draws={"weights": both}), "weights[1]")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), both[0, :, 1])


def test_failed_draws_can_be_inspected_but_give_no_interval(sampled):
    failed = with_verdict(sampled, {"the chains disagree": True}, {})
    assert plots.trace_plot(failed, "shape").get_legend().get_title().get_text() == "Not converged"
    assert plots.pair_plot(failed)[0, 0].figure.get_suptitle() == "Not converged"
    with pytest.raises(ValueError, match="the chains disagree"):
        plots.posterior_plot(failed, "shape")


def test_bad_requests_name_their_cause(sampled, weighted):
    many = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), sampled)
    for call, cause in [
        (lambda: plots.trace_plot(weighted, "shape"), "weighted points"),
        (lambda: plots.trace_plot(sampled, "shap"), "did you mean 'shape'"),
        (lambda: plots.trace_plot(many, "shape"), "batch of posteriors"),
        (lambda: plots.pair_plot(sampled, names=["shape"]), "2 to 6 parameters"),
        (lambda: plots.posterior_plot(sampled, "shape", interval="hdp"), "no interval"),
        (lambda: plots.posterior_plot(sampled, lambda law: law.shape * jnp.ones(2)), "one number"),
        (lambda: plots.posterior_plot(sampled, lambda law: 0 * law.shape), "0 at every finite draw"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(TypeError, match="not dict"):
        plots.pair_plot(sampled.draws)
