"""The runs of a grid share compiled code without sharing numbers, and bootstraps and posteriors resume by chunk."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, LogNormal, Sample, fit
from jaxrel.app import load_results, run
from jaxrel.app._config import _grid
from jaxrel.app._kinds import _sharing
from jaxrel.app._output import _comparison, _results
from jaxrel.app._runs import _runner
from jaxrel.app._runs._checkpoint import Checkpoint
from jaxrel.bayes import posterior_of
from jaxrel.bayes.internal import posterior_in_chunks
from jaxrel.inference.internal import Likelihood
from jaxrel.numerics.internal import in_turn

LIVES = [212, 340, 505, 688, 731, 954, 1180, 1422, 1630, 2075]


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(_comparison, "figure", lambda paths, values: None)
    monkeypatch.setattr(_results, "png", lambda drawing: b"")


@pytest.fixture
def shared(compilations, monkeypatch):
    """Run a grid, see that only its first run compiles, and give its table."""
    finish, counts = _runner.finish, []

    def counting(*arguments):
        counts.append(list(compilations))
        compilations.clear()
        finish(*arguments)

    def go(text):
        Path("c.yaml").write_text(text)
        with monkeypatch.context() as patch:
            patch.setattr(_runner, "finish", counting)
            table = run("c.yaml", out="out").tables["grid"]
        assert counts[0]
        # A small program starts in NumPy, and is compiled once when it has been called often.
        assert [name for names in counts[1:] for name in names] in ([], ["jit(has_estimate)"])
        return {name: np.array(column) for name, column in table.items()}

    return go


def interrupted(monkeypatch, chunk, **options):
    keep = Checkpoint.keep

    def keep_and_stop(self, name, arrays):
        keep(self, name, arrays)
        if name == chunk:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Checkpoint, "keep", keep_and_stop)
        run("c.yaml", out="parts", resume=True, **options)


@pytest.mark.parametrize("sweep", ["", "sweep: {mu: [5, 6]}"])
def test_markov(shared, monkeypatch, sweep):
    monkeypatch.setenv("JAXREL_ALWAYS_COMPILE", "1")
    table = shared(f"""
kind: markov
laws: {{life: {{dist: exponential, params: {{scale: 1}}}}}}
parameters: {{mu: 1, twice: 2 * mu}}
initial: up
up: up
transitions: [[up, down, life], [down, up, twice]]
profit: {{revenue: 1}}
sensitivities: {{of: availability, to: mu}}
grid: {{laws.life.params.scale: [10, 20], parameters.mu: [1, 3], profit.revenue: [2, 7]}}
{sweep}""")
    rate, mu = 1 / table["laws.life.params.scale"], table["parameters.mu"]
    np.testing.assert_allclose(table["profit"], table["profit.revenue"] * 2 * mu / (2 * mu + rate), rtol=1e-12)
    np.testing.assert_allclose(table["derivative.availability.mu"], 2 * rate / (2 * mu + rate) ** 2, rtol=1e-10)


@pytest.mark.slow
def test_the_parameters_of_inner_laws(shared, monkeypatch):
    monkeypatch.setenv("JAXREL_ALWAYS_COMPILE", "1")
    table = shared("""
kind: markov
laws:
  life: {dist: "mixture(exponential, exponential)", params: {components: [{scale: 10}, {scale: 100}], weights: [0.5]}}
initial: up
up: up
transitions: [[up, down, life], [down, up, 1]]
grid: {laws.life.params.components.0.scale: [10, 20], laws.life.params.weights.0: [0.5, 0.25]}""")
    np.testing.assert_allclose(table["mttf"], [55, 77.5, 60, 80], rtol=1e-7)


def test_only_plain_numbers_become_arguments():
    chain = "kind: markov\nparameters: {a: 1}\ninitial: 1\nup: 1\ntransitions: [[1, 2, 0.5], [2, 1, a]]\n"
    rows = ["[[1, 2, 0.5], [2, 1, a]]", "[[1, 2, 4], [2, 1, a]]", "[[1, 3, 4], [3, 1, a]]", "[[1, 2, 4], [2, 1, 2*a]]"]
    Path("c.yaml").write_text(f"{chain}grid: {{transitions: [{', '.join(rows)}]}}")
    configs = [_grid.load(Path("c.yaml")).job(index).config for index in range(4)]
    with _sharing.among(["transitions"]):
        programs = list(map(_sharing.lifted, configs))
    assert [program.numbers for program in programs] == [(0.5,), (4,), (4,), (4,)]
    assert [program.form is programs[0].form for program in programs] == [True, True, False, False]
    assert _sharing.lifted(configs[0]).numbers == ()


def test_compiled_code_is_dropped_before_it_exhausts_the_memory_maps(monkeypatch, compilations):
    if not Path("/proc/self/maps").exists():
        pytest.skip("only Linux has this limit")
    double = jax.jit(lambda x: 2 * x)
    for most, expected in [(10**9, 1), (10**9, 1), (0, 2)]:
        monkeypatch.setattr(_sharing, "_MOST_MAPS", most)
        _sharing.make_room()
        double(np.ones(2))
        assert len(compilations) == expected


def test_script(shared):
    code = "import jax; from jaxrel.app import Output; run = lambda x: Output(values=dict(y=jax.numpy.cbrt(x)))"
    table = shared(f"kind: script\ncode: {code!r}\ngrid: {{inputs.x: [8.0, 27.0]}}")
    np.testing.assert_allclose(table["y"], [2, 3], rtol=1e-12)


@pytest.mark.slow
def test_study(shared):
    """The sample mean has variance 1, so a normal prior at 0 shrinks it by the share 1 / (1 + sigma^2)."""
    table = shared("""
kind: study
law: {dist: normal, params: {mu: 0, sigma: 2}}
known: sigma
sizes: 4
replicates: 1024
estimators:
  B:
    method: bayes
    posterior: {method: laplace, draws: 64}
    priors: {mu: {dist: normal, params: {mu: 0, sigma: 1}}}
grid: {law.params.mu: [3, 6], estimators.B.priors.mu.params.sigma: [1, 2], seed: [1, 2]}""")
    shrinkage = 1 / (1 + table["estimators.B.priors.mu.params.sigma"] ** 2)
    assert (np.abs(table["B.mu.bias"] + shrinkage * table["law.params.mu"]) < 4 * table["B.mu.bias_error"]).all()
    assert len(set(table["B.mu.bias"])) == 8


@pytest.mark.slow
def test_fit_and_its_bootstrap(shared, monkeypatch):
    for name, factor in [("a", 1), ("b", 3)]:
        Path(f"{name}.csv").write_text("\n".join(["hours", *(str(factor * life) for life in LIVES)]))
    text = "kind: fit\ndist: exponential\nbootstrap: 600\nplot: false\ngrid: {data: [a.csv, b.csv], seed: [1, 2]}"
    table = shared(text)
    result = fit(Exponential, Sample.from_times(LIVES))
    whole = result.estimate(lambda law: law.scale, method="bootstrap", key=jax.random.key(2), replicates=600)
    np.testing.assert_allclose(table["exponential.scale.bootstrap.lower"][1::2], np.array([1, 3]) * whole.lower, 1e-9)
    np.testing.assert_allclose(table["exponential.scale.bootstrap.stderr"][:2], np.std(LIVES) / np.sqrt(10), rtol=0.1)

    interrupted(monkeypatch, "bootstrap-200-400", shard="1/4")
    run("c.yaml", out="parts", resume=True, shard="1/4")
    resumed = load_results("parts/run-1")
    assert resumed.record["chunks"] == {"resumed": 2, "here": 1, "elsewhere": 0}
    assert resumed.values == pytest.approx(load_results("out/run-1").values, rel=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*take more")
def test_system_and_its_posterior(shared, monkeypatch):
    table = shared(f"""
kind: system
laws:
  life: {{dist: exponential, times: {LIVES}, priors: {{scale: reciprocal}}}}
  repair: {{dist: exponential, params: {{scale: 1}}}}
initial: up
up: up
transitions: [[up, down, life], [down, up, repair]]
profit: {{revenue: 1}}
bootstrap: 100
posterior: 450
grid: {{laws.life.times.0: [212, 9000], laws.repair.params.scale: [50, 500], profit.revenue: [3]}}""")
    total, repair = sum(LIVES[1:]) + table["laws.life.times.0"], table["laws.repair.params.scale"]
    np.testing.assert_allclose(table["profit"], 3 / (1 + 10 * repair / total), rtol=1e-7)
    np.testing.assert_allclose(table["mttf.posterior.median"], stats.invgamma(10, scale=total).median(), rtol=0.05)

    for chunk in ("chains-95-190", "chains-570-665", "posterior-450-900"):  # in the warm-up, the draws, the measures
        interrupted(monkeypatch, chunk, shard="4/4")
    run("c.yaml", out="parts", resume=True, shard="4/4")
    resumed, whole = load_results("parts/run-4"), load_results("out/run-4").values
    assert resumed.record["chunks"] == {"resumed": 13, "here": 2, "elsewhere": 0}
    for name, value in whole.items():
        np.testing.assert_allclose(resumed.values[name], value, rtol=1e-12, err_msg=name)


@pytest.mark.slow
def test_chains_in_chunks_are_those_of_posterior_of_and_ignore_the_last_digits_of_a_start():
    likelihood, key = Likelihood(Sample.from_times(LIVES)), jax.random.key(1)

    def draws(scale, *, reusable):
        options = {"key": key, "method": "nuts", "draws": 110, "keep": in_turn, "reusable": reusable}
        prior = {"scale": LogNormal(np.log(scale), 3.0)}
        return posterior_in_chunks(likelihood, Exponential(scale), prior, {}, **options).draws["scale"]

    start, prior = Exponential(970.0), {"scale": LogNormal(np.log(970.0), 3.0)}
    whole = jax.jit(lambda key: posterior_of(likelihood, start, prior, key=key, draws=110))(key)
    np.testing.assert_allclose(draws(970.0, reusable=False), whole.draws["scale"], rtol=1e-9)
    np.testing.assert_array_equal(draws(970.0, reusable=True), draws(970.0 + 1e-11, reusable=True))
