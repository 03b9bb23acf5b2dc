import math
import random

import numpy as np
import pytest

from jaxrel.app import InputError
from jaxrel.app._config._expression import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * lambda", 6),
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("-2 ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 * 3 ^ 2 + 1", 19),
        ("2 ** -1", 0.5),
        ("(1 - .5e-1) * λ", 1.9),
        ("exp(-sqrt(λ))", math.exp(-math.sqrt(2))),
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=range(10),
)
def test_value(text, value):
    assert parse(text).evaluate({"lambda": 3.0, "λ": 2.0}, np) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    ["", "2 lam", "2lam", "1,5", "(1", "1)", "a.b", "a[0]", "open(1)", "5%", "1.2.3", "(" * 500, "-" * 500 + "1"],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="expected"):
        parse(text)


def test_random_formulas_agree_with_python_or_are_refused():
    generator, agreed = random.Random(0), 0
    for _ in range(5000):
        text = " ".join(
            generator.choices(["a", "a", "2.", "+", "-", "*", "/", "**", "(", ")"], k=generator.randint(1, 7))
        )
        try:
            expression = parse(text)
        except InputError:
            continue
        with np.errstate(all="ignore"):
            expected = eval(text.replace("2.", "b"), {"a": np.float64(1.5), "b": np.float64(2)})
            np.testing.assert_allclose(expression.evaluate({"a": 1.5}, np), expected, rtol=1e-14)
        agreed += 1
    assert agreed > 200
