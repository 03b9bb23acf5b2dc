import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from jaxrel.app import _json_schema
from jaxrel.app._tables._options import TableKeywords, TableOptions

ROOT = Path(__file__).parents[2]
read = YAML(typ="safe", pure=True).load


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(_json_schema.text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schema_is_current(command):
    is_current = command("schema").out == (ROOT / "docs/config.schema.json").read_text(encoding="utf-8")
    assert is_current, "refresh it with: jaxrel schema > docs/config.schema.json"


def test_every_key_is_described_with_its_default(validator):
    bare = [
        f"{name}.{key}"
        for name, model in validator.schema["$defs"].items()
        for key, field in model.get("anyOf", [model])[0].get("properties", {}).items()
        if not re.search(r"\. (Default: |Required)", field.get("description", ""))
    ]
    assert not bare, "put a docstring under each of these fields"


def test_the_keywords_of_the_reader_are_its_config_keys():
    assert list(TableKeywords.__annotations__) == list(TableOptions.model_fields)


def test_the_shipped_configs_pass_and_fail_with_a_misspelt_key(validator):
    paths = [*ROOT.glob("configs/**/*.yaml"), *ROOT.glob("jaxrel/app/starters/*.yaml")]
    assert len(paths) > 30
    for path in paths:
        content = read(path)
        assert [error.message for error in validator.iter_errors(content)] == [], path
        assert not validator.is_valid(content | {"titel": "x"})


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        ("kind: @", "markov", "markof"),
        ("{kind: fit, dist: @}", "Weibull", "weibul"),
        ("{kind: fit, level: @}", "0.9", "95"),
        ("{kind: fit, seed: @}", "1e3", "many"),
        ("{kind: markov, times: {from: 0, to: 1, @: 3}}", "points", "point"),
        ("{kind: markov, times: @}", "1", "-1"),
        ("{kind: markov, initial: 1, up: true, transitions: [@]}", "[1, null, 2]", "[1, 2]"),
        ("{kind: markov, structure: {series: [a, {@: [b]}]}}", "parallel", "paralel"),
        ("{kind: markov, sensitivities: @}", "mttf", "{off: mttf}"),
        ("{kind: study, sizes: 5, censoring: {scheme: @}}", "type1", "type3"),
        ("{kind: study, sizes: 5, estimators: {a: {priors: {shape: @}}}}", "flat", "flatt"),
        ("{kind: study, sizes: 5, estimators: {a: {posterior: @}}}", "conjugate", "exact"),
        ("{kind: system, laws: {a: {dist: weibull, @: [1]}}}", "times", "time_s"),
    ],
)
def test_short_forms_pass_and_mistakes_fail(validator, text, right, wrong):
    assert validator.is_valid(read(text.replace("@", right)))
    assert not validator.is_valid(read(text.replace("@", wrong)))
