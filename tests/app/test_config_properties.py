"""Whatever is typed, the answer is right or the error is the project's own."""

import ast
import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxrel.app import InputError, _kinds
from jaxrel.app._config._expression import FUNCTIONS, parse
from jaxrel.app._config._load import load

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

PARAMETERS = {"a": 1.5, "b": -0.25}
ATOMS = st.sampled_from(["a", "b", "0", "2", "9", ".5", "3.", "1e-3", "1E+300"])
FORMULAS = st.recursive(
    ATOMS,
    lambda part: st.one_of(
        st.tuples(part, st.sampled_from(["+", " - ", "*", " / ", "**", "^"]), part).map("".join),
        st.builds("{}({})".format, st.sampled_from(["", *FUNCTIONS]), part),
        st.builds("{}{}".format, st.sampled_from("+-"), part),
    ),
    max_leaves=10,
)
VALUES = [
    *["", "null", "true", "x", "0", "-1", "0.5", "1e300", "1e-320", ".nan", "-.inf", "9" * 30, "1/0", "''", "0,5"],
    *["[]", "{}", "[[]]", "[null]", "[{}]", "{a: 1}", "{1: []}", "[a, b, c]", "{from: 1}", "*a", "&a", "!a", "<<"],
]
PIECES = st.sampled_from([*VALUES, *"\t\n:,-#[]{}'\"|?%\\", "\n  ", "\n---\n", "\u201c"]) | st.text(max_size=2)


class _Floats(ast.NodeTransformer):
    def visit_Constant(self, node):
        return ast.parse(f"number({float(str(node.value))!r})", mode="eval").body


def by_python(text):
    source = re.sub(r"(?<![\w.])0+(?=[0-9])", "", " ".join(text.split()).replace("^", "**"))
    tree = _Floats().visit(ast.parse(source, mode="eval"))
    names = {name: getattr(np, name) for name in FUNCTIONS} | {"number": np.float64, "inf": np.inf}
    names |= {name: np.float64(value) for name, value in PARAMETERS.items()}
    return eval(compile(tree, "formula", "eval"), names)


def check_formula(text):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(parse(text).evaluate(PARAMETERS, np), by_python(text), rtol=1e-12)


@settings(seeded, max_examples=250)
@given(FORMULAS)
def test_a_formula_has_the_value_that_python_gives_it(text):
    check_formula(text)


@settings(seeded, max_examples=300)
@given(st.text(max_size=12) | st.text("ab012.e+-*/^() ", max_size=8))
def test_any_text_is_a_formula_or_is_refused(text):
    with contextlib.suppress(InputError):
        if set(parse(text).names) <= set(PARAMETERS):
            check_formula(text)


@pytest.mark.parametrize("kind", _kinds.NAMES)
@settings(seeded, max_examples=80)
@given(data=st.data())
def test_a_mutated_starter_is_valid_or_is_refused(kind, data):
    text = re.sub(r"(?m) *#.*", "", _kinds.starter(kind))
    keys = [field.alias or name for name, field in _kinds.kind(kind).schema.model_fields.items()]
    overrides = data.draw(st.lists(st.tuples(st.sampled_from(keys), st.sampled_from(VALUES)).map("=".join), max_size=1))
    for _ in range(data.draw(st.integers(0 if overrides else 1, 2))):
        start, stop = data.draw(st.sampled_from([word.span() for word in re.finditer(r"\[[^[\]]*]|[\w.]+|\S", text)]))
        text = text[:start] + data.draw(PIECES) + text[stop:]
    Path("c.yaml").write_text(text, encoding="utf-8")
    try:
        answer = load(Path("c.yaml"), overrides).config.kind
    except InputError as error:
        answer = str(error)
    assert answer == kind or answer.startswith(("c.yaml: ", "--set "))
