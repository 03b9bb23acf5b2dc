from pathlib import Path

import pytest

from jaxrel.app._config._load import load
from jaxrel.app._output._results import config_of, csv_bytes, json_text

CHAIN = "kind: markov\nparameters: {lam: 1e-3}\ninitial: a\nup: [a]\ntransitions:\n- [a, b, lam]\n"
FIT = "kind: fit\ndataset: voltage_endurance\n"
STUDY = "kind: study\nlaw: {dist: weibull, params: {shape: 1, scale: 2}}\nsizes: 5\n"
BOMB = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))


def loaded(text, *overrides):
    Path("c.yaml").write_text(text, encoding="utf-8")
    return load(Path("c.yaml"), overrides).config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a mapping"),
        ("title: x", "kind: missing"),
        ("kind: markof", "did you mean 'markov'"),
        ("kind: [", "not valid YAML"),
        (BOMB, "aliases"),
        (CHAIN + "up: [b]", 'line 7, column 1: not valid YAML: found duplicate key "up"'),
        (CHAIN + "tims: [1]", "did you mean 'times'"),
        (CHAIN + "times: [1, soon]", "times.1: expected a number, got 'soon'"),
        (CHAIN + "times: [-1]", "times.0: expected"),
        (CHAIN + "times: [true]", "times.0: expected a number"),
        (CHAIN + "times: {from: 0, to: 1}", "times.points: missing"),
        (CHAIN + "- [b, a]", "transitions.1: expected [from, to, value]"),
        (CHAIN + "- [b, b, 1]", "transitions.1: expected two different states"),
        (CHAIN + "- [b, a, lamb]", "transitions.1: unknown parameter 'lamb' (did you mean 'lam'?)"),
        (CHAIN + "- [b, a, 9**9**9]", "transitions.1: expected a finite rate"),
        (CHAIN + "- [b, a, 1/0]", "transitions.1: expected a finite rate"),
        (CHAIN + "- [b, a, 1 - lam]\nsweep: {lam: [1, 2]}", "is -1, at lam = 2"),
        (CHAIN + "sweep: {mu: [1]}", "sweep: unknown parameter 'mu'"),
        (CHAIN + "states: [a, c]", "transitions.0: unknown state 'b'"),
        (CHAIN + "rewards: {x: {transitions: [[b, a, 1]]}}", "rewards.x.transitions.0"),
        (CHAIN.replace("1e-3", "2 * lam"), "parameters.lam: expected 'lam' to be defined above"),
        (FIT + "dist: weibul", "did you mean 'weibull'"),
        (FIT + "dist: weibull\nfixed: {shap: 2}", "did you mean 'shape'"),
        (FIT + "dist: weibull\nfixed: {shape: -2}", "fixed: "),
        (FIT + "level: 95", "level: expected less than 1"),
        ("kind: fit\ndata: absent.csv", "data: expected a file"),
        (STUDY + "censoring: {scheme: type1}", "censoring: expected `time`"),
        (STUDY + "censoring: {scheme: type2, failures: 6}", "censoring.failures"),
        (STUDY.replace("shape: 1, ", ""), "expected a value for shape"),
        ("kind: script\ncode: 'def run(a): pass'\ninputs: {b: 1}", "inputs: "),
        ("kind: script\ncode: 'def run(): pass'", "return a jaxrel.app.Output"),
        ("kind: script\ncode: 'def runs(): pass'", "did you mean 'runs'"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_config_is_explained(command, text, message):
    Path("c.yaml").write_text(text)
    done = command("run", "c.yaml")
    assert done.status == 2
    assert done.err.startswith("error: c.yaml: ")
    assert message in done.err
    assert not Path("results").exists()


def test_states_keep_their_spelling():
    config = loaded("\ufeffkind: markov\r\ninitial: on\r\nup: [on, 010]\r\ntransitions: [[on, 010, 1], [10, no, 1e-3]]")
    assert config.state_names() == ["on", "010", "10", "no"]
    assert float(config.transitions[1][2]) == 0.001


def test_overrides_reach_into_mappings_and_lists():
    config = loaded(CHAIN, "transitions.0.2=3*lam", "sweep.lam={from: 1, to: 100, points: 3, spacing: log}", "seed=1e3")
    assert (config.transitions[0][2], config.seed) == ("3*lam", 1000)
    assert config.sweep["lam"] == pytest.approx([1, 10, 100])


def test_an_override_leaves_aliases_alone():
    config = loaded("kind: script\ncode: x\ninputs: {a: &x [1], b: *x}", "inputs.a.0=2")
    assert config.inputs == {"a": [2], "b": [1]}


def test_likely_misspellings_in_a_chain_warn():
    config = loaded(CHAIN.replace("lam]", "1]") + "- [bb, a, 1]")
    with pytest.warns(UserWarning, match="leads to bb|nothing uses: lam") as caught:
        assert "never left: b." in config.describe()[1]
    assert len(caught) == 2


def test_the_shipped_configs_are_valid():
    folder = Path(__file__).parents[2] / "configs"
    configs = {path.stem: load(path).config for path in folder.glob("*.yaml")}
    assert configs["voltage_endurance"].bootstrap == 10_000
    assert configs["weibull_study"].replicates * len(configs["weibull_study"].sizes) == 100_000
    assert (len(configs["water_plant"].state_names()), len(configs["water_plant"].settings()) - 1) == (13, 10_000)


def test_every_resolved_config_loads_back():
    for path in (Path(__file__).parents[2] / "configs").glob("*.yaml"):
        resolved = config_of(load(path))
        Path("resolved.yaml").write_text(json_text(resolved))
        assert config_of(load(Path("resolved.yaml"))) == resolved


def test_only_a_csv_beyond_ascii_has_a_byte_order_mark():
    assert csv_bytes({"site": ["Koln"]}) == b"site\nKoln\n"
    assert csv_bytes({"site": ["K\u00f6ln"]}) == b"\xef\xbb\xbfsite\nK\xc3\xb6ln\n"
