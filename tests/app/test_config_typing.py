"""Configs as people type them."""

import codecs
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from jaxrel.app import InputError, _kinds
from jaxrel.app._config import _yaml
from jaxrel.app._config._load import load
from jaxrel.app._config._yaml_values import plain

CHAIN = "kind: markov\nparameters: {lam: 1e-3}\ninitial: a\nup: [a]\ntransitions:\n- [a, b, lam]\n"
FIT = "kind: fit\ndataset: voltage_endurance\n"
STUDY = "kind: study\nlaw: {dist: weibull, params: {shape: 1, scale: 2}}\nsizes: 5\n"
LAWS = "kind: study\nlaws: {life: {dist: exponential, params: {scale: 2}}}\nsizes: 5\n"
SYSTEM = CHAIN.replace("markov", "system") + "- [b, a, fix]\nlaws:\n  fix:\n    dist: weibull\n    times: [1, 2]\n"
SCRIPT = "kind: script\ncode: x\n"
NAMES = ["on", "off", "no", "null", "Null", "true", "True", "TRUE", "1", "01", "1.0", "1e3", "0x1", "1_0", "2025-01-02"]


def loaded(text, *overrides):
    Path("c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(Path("c.yaml"), overrides).config


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        loaded(text, *overrides)
    return str(caught.value)


@pytest.mark.parametrize("name", NAMES)
def test_a_state_is_named_as_typed_in_every_place_and_kind(name):
    model = [
        f"states: [{name}, x]",
        f"initial: {name}",
        f"up: {name}",
        f"transitions: [[{name}, x, life], [x, {name}, 1e-3]]",
        f"rewards: {{r: {{states: {{{name}: 1}}, transitions: [[x, {name}, 2]]}}}}",
        f"profit: {{busy: {name}, busy_cost: 1}}",
    ]
    for section in (
        loaded("\n".join(["kind: markov", "parameters: {life: 1}", *model])),
        loaded("\n".join(["kind: system", "laws: {life: {dist: exponential, times: [1]}}", *model])),
        loaded("\n  ".join([LAWS + "system:", *model])).system,
    ):
        reward = section.rewards["r"]
        named = [*section.initial, *section.up, *reward.states, *section.profit.busy, reward.transitions[0][1]]
        assert {section.states[0], section.transitions[0][0], *named} == {name}
        assert {type(state) for state in named} == {str}
    assert loaded(f"kind: markov\ncomponents: {{{name}: {{failure_rate: 1}}}}\nstructure: {{series: [{name}]}}")


def test_names_that_python_takes_for_equal_stay_apart():
    moves = ", ".join(f"[{name}, end, 1]" for name in NAMES)
    earnings = ", ".join(f"{name}: {index}" for index, name in enumerate(NAMES))
    config = loaded(
        f"kind: markov\ninitial: {{1: 0.5, 01: 0.25, true: 0.25}}\nup: 1\ntransitions: [{moves}]\n"
        f"rewards: {{r: {{states: {{{earnings}}}}}}}"
    )
    assert config.initial == {"1": "0.5", "01": "0.25", "true": "0.25"}
    assert config.rewards["r"].states == {name: str(index) for index, name in enumerate(NAMES)}


@pytest.mark.parametrize("kind", _kinds.NAMES)
def test_marks_and_line_ends_change_nothing(kind):
    text = _kinds.starter(kind)
    expected, windows = loaded(text), text.replace("\n", "\r\n")
    for content in (
        windows.encode("utf-8-sig"),
        windows.encode("utf-16"),
        codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        text.replace("\n", "\r"),
        f"---\n{text}---\n",
    ):
        assert loaded(content) == expected


def test_values_agree_with_a_general_yaml_reader():
    text = (
        "a: [1e-3, 1E+3, .5, 5., -0x1F, 0o17, 010, 1_000, -.inf, true, False, null, ~, on, '1', 1.2.3, 1:30]\n"
        "b: &b {1: x, 2.5: y, true_: z, null: }\nc: {<<: [*b, {k: 1, 1: v}], 2.5: w}\nd: [1,2,3, 4,5,6]\ne: [0,5]"
    )
    expected = YAML(typ="safe", pure=True).load(text)
    found = plain(_yaml.parse(text, "c"))
    assert found == expected
    assert list(map(type, found["a"])) == list(map(type, expected["a"]))


def test_null_leaves_a_key_out():
    config = loaded(CHAIN + "sweep: {lam: [1]}\ntitle: null\ncontinuing: ~", "sweep=null")
    assert (config.sweep, config.title, config.continuing) == ({}, None, None)


def test_numbered_states_need_no_spaces():
    config = loaded("kind: markov\ninitial: 0\nup: [0,1, 01]\ntransitions: [[0,1, 0.5], [1,01,2]]\ntimes: [1,2,3]")
    assert (config.up, config.times) == (["0", "1", "01"], [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (CHAIN + "sweep:\n\tlam: [1]", 8, "found a tab"),
        (CHAIN + "sweep:\n\u00a0\u00a0lam: [1]", 8, "no-break space"),
        (CHAIN + "- [\u201cb\u201d, a, 1]", 7, "curly quotes"),
        (CHAIN + "times: [0,5, 1,5]", 7, "0,5 has a decimal comma"),
        (CHAIN + "times: [1,000]", 7, "1,000 has a decimal comma"),
        (CHAIN + "- [b, a, 0,1]", 7, "decimal comma"),
        (CHAIN + "- [b,a,0,1]", 7, "decimal comma"),
        (CHAIN.replace("1e-3", "1,5e-3"), 2, "decimal comma"),
        (CHAIN + "horizon: 1,5", 7, "decimal point"),
        (CHAIN + "discount: 0,05", 7, "decimal point"),
        (FIT + "level: 95%", 3, "without %"),
        (CHAIN + "---\n" + CHAIN, 7, "one document"),
        (CHAIN + "title: a: b", 7, "in quotes"),
        (CHAIN + 'title: "C:\\data"', 7, "single quotes"),
        (CHAIN + 'title: "\\ud800"', 7, "no character"),
        (CHAIN + "title: \x1a", 7, "control character"),
        (CHAIN + "times: [1, 2\nseed: 1", 8, "begins on line 7"),
        (CHAIN.encode() + b"title: caf\xe9", 7, "UTF-8"),
        (CHAIN + "times: *soon", 7, "unknown alias"),
        (
            CHAIN + "rewards:\n  r:\n    states:\n      1: 2\n      '1': 3",
            11,
            'duplicate key "1", first given on line 10',
        ),
        (SCRIPT + "inputs: {a: {1: 2, 1.0: 3}}", 3, "keys that differ"),
        ("title: x\nKind: fit", 2, "did you mean 'kind'"),
        ("title: x\nkind: sytem", 2, "did you mean 'system'"),
        (CHAIN + "profit:\n  revenue: 1\n  bussy: [b]", 9, "did you mean 'busy'"),
        (CHAIN + "- [b, both, 1]\nprofit:\n  revenue: 1\n  busy:\n  - b\n  - bth", 12, "did you mean 'both'"),
        (CHAIN + "- [b, both, 1]\nrewards: {r: {transitions: [[b, bth, 1]]}}", 8, "did you mean 'both'"),
        (CHAIN + "- [b, a, lamm]", 7, "did you mean 'lam'"),
        (CHAIN + "sweep:\n  lam: [1]\n  lamm: [1]", 9, "did you mean 'lam'"),
        (CHAIN + "measures: [mean_uptime]", 7, "did you mean 'mean_up_time'"),
        (CHAIN + "laws:\n  fix:\n    params: {}\n    dist: wiebull", 10, "did you mean 'weibull'"),
        (SYSTEM + "    fixed:\n      shpe: 1", 13, "did you mean 'shape'"),
        (SYSTEM + "posterior: {method: nut}", 12, "did you mean 'nuts'"),
        (SYSTEM + "    data: c.yml", 12, "did you mean 'c.yaml'"),
        (STUDY + "known: [shap]", 4, "did you mean 'shape'"),
        (STUDY + "censoring: {scheme: typeI}", 4, "did you mean 'type"),
        (STUDY + "estimators: {a: {interval: profil}}", 4, "did you mean 'profile'"),
        (LAWS + "system:\n  initial: a\n  up: a\n  transitions:\n  - [a, b, lif]", 8, "did you mean 'life'"),
        (FIT + "dist:\n- weibull\n- lognorm", 5, "did you mean 'lognormal'"),
        (SCRIPT + "input: {}", 3, "did you mean 'inputs'"),
        (CHAIN + "- [b, \u00e9, 1]\n- [e\u0301, a, 1]", 5, "look the same"),
        (CHAIN + "- [b, c d, 1]\n- [c\u00a0d, a, 1]", 5, "look the same"),
        (CHAIN + "- [b, a, -1]", 7, "rate of 0 or more"),
        (CHAIN + "- [b, a, .nan]", 7, "finite"),
        (CHAIN + "- [b, a, 1e999]", 7, "finite"),
        (CHAIN + "sweep: {lam: []}", 7, "at least 1 item"),
        (CHAIN + "times: {from: -1e308, to: 1e308, points: 3}", 7, "finite distance"),
        (STUDY.replace("5", "[]"), 3, "at least 1 item"),
        ("kind: script\nscript: absent.py", 2, "expected a file"),
        ("kind: script\nscript: " + "a" * 5000, 2, "expected a file"),
    ],
    ids=lambda value: ascii(value)[-25:],
)
def test_a_mistake_is_named_with_its_line(text, line, message):
    found = refusal(text)
    assert found.startswith((f"c.yaml: line {line}:", f"c.yaml: line {line},"))
    assert message in found


def test_a_misspelt_target_is_suspected_unless_the_states_are_listed():
    text = "kind: markov\ninitial: both\nup: both\ntransitions: [[both, one, 1], [one, bth, 1]]\n"
    with pytest.warns(UserWarning, match="'bth' is never left .did you mean 'both'"):
        loaded(text).describe()
    assert "never left: bth" in loaded(text + "states: [both, one, bth]").describe()[1]
    assert "never left: state2" in loaded(text.replace("one", "state1").replace("bth", "state2")).describe()[1]


def test_set_reaches_any_key():
    chain = loaded(CHAIN, "transitions.1=[b, 1.0, 2]", "transitions[1][2]=3", 'rewards.r.states."1.0"=4', "up.1=1.0")
    assert (chain.transitions[1], chain.up) == (("b", "1.0", "3"), ["a", "1.0"])
    assert chain.rewards["r"].states == {"1.0": "4"}
    assert loaded(LAWS + "sweep: {life.scale: [1, 2]}", "sweep.life.scale.0=3").sweep == {"life.scale": [3, 2]}
    assert loaded(LAWS, r"sweep.life\.scale=[1e-3]").sweep == {"life.scale": [0.001]}
    script = loaded(
        SCRIPT + "inputs: {a: &a {1: [2]}, b: *a, c: {<<: *a}}", "inputs.b.1.0=x=y", "inputs.c.2={d: null}", "title=no"
    )
    assert script.inputs == {"a": {1: [2]}, "b": {1: ["x=y"]}, "c": {1: [2], 2: {"d": None}}}
    assert script.title == "no"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed", "expected key=value"),
        ("a..b=1", "expected key=value"),
        ("up.2=b", "position from 0 to 1"),
        ("initial.a.b=1", "there is no 'a'"),
        ("times=[1", "--set times: line 1"),
        ("tims=1", "c.yaml: from --set: unknown key 'tims' (did you mean 'times'?)"),
        ("times=[1, x]", "c.yaml: from --set: times.1: expected a number"),
        ("a." * 2000 + "a=1", "nested deeper"),
    ],
    ids=range(8),
)
def test_a_bad_override_is_explained(override, message):
    assert message in refusal(CHAIN, override)


@pytest.mark.parametrize(
    "line",
    [
        "title: !!python/object/apply:os.mkdir [ran]",
        "title: !!python/name:os.mkdir",
        "title: !include c.yaml",
        "- [b, a, \"__import__('os').mkdir('ran')\"]",
        "- [b, a, lam.real]",
        "- [b, a, 'lam[0]']",
        "- [b, a, 'eval(1)']",
        "- [b, a, '(lambda: 1)()']",
        "- [b, a, 1 if lam else 2]",
        "laws: {a: {dist: os.mkdir, params: {}}}",
        "code: import os; os.mkdir('ran')",
        "script: c.yaml",
    ],
)
def test_only_the_script_kind_runs_code(line):
    assert refusal(CHAIN + line).startswith("c.yaml: line 7")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def run():\n    return 1 / 0", "s.py, line 2: the script raised ZeroDivisionError"),
        ("import json\ndef run():\n    json.loads('')", "s.py, line 3: the script raised JSONDecodeError"),
        ("\ndef run(:", "s.py, line 2: the script raised SyntaxError"),
        ("import absent_module", "s.py, line 1: the script raised ModuleNotFoundError"),
        ("raise SystemExit(0)", "the script exited: 0"),
        ("run = max", "written in Python"),
        ("from jaxrel.app import Output\nrun = lambda: Output(values=3)", "values of its Output as a dict"),
        ("from jaxrel.app import Output\nrun = lambda: Output(notes=3)", "notes of its Output as a list"),
    ],
    ids=range(8),
)
def test_a_script_that_raises_is_reported_by_its_line(command, code, message):
    Path("s.py").write_text(code)
    Path("c.yaml").write_text("kind: script\nscript: s.py")
    done = command("run", "c.yaml")
    assert done.status == 2
    assert message in done.err
