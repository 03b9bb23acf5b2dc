"""The examples in docstrings give what they show.

They are found in the source, since doctest skips the methods of a class whose `__module__` is its public package.
"""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def examples():
    for path in sorted((ROOT / "jaxrel").rglob("*.py")):
        source, module = path.read_text(encoding="utf-8"), ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(source)) if ">>>" in source else ():
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ">>>" in (
                text := ast.get_docstring(node) or ""
            ):
                yield pytest.param(module, text, id=f"{module}.{getattr(node, 'name', '')}")


@pytest.mark.slow
@pytest.mark.parametrize(("module", "text"), list(examples()))
def test_the_example_gives_what_it_shows(module, text):
    test = doctest.DocTestParser().get_doctest(text, dict(vars(importlib.import_module(module))), module, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted
    assert not failed
