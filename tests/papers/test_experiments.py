"""The experiments are what a user could have written: they take only public names, and never see the references."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
SOURCES = sorted((ROOT / "experiments").rglob("*.py"))
PRIVATE = re.compile(r"_(?!_)\w+")
ANSWERS = re.compile(r"references?\.json|\b(references|disputed|shared|tests)/|^(references|disputed)$")


def private_names(source):
    """Names that jaxrel does not export, and any attribute or method with an underscore, whose owner is unknown."""
    nodes, modules, found = list(ast.walk(ast.parse(source))), {}, []

    def member(module, name):
        if name not in getattr(module, "__all__", ()) and not name.startswith("__"):
            is_package = module.__name__ == "jaxrel" and (ROOT / "jaxrel" / name).is_dir()
            if is_package:
                return importlib.import_module(f"jaxrel.{name}")
            found.append(f"{module.__name__}.{name}")
        return getattr(module, name, None)

    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in (alias for alias in node.names if alias.name.partition(".")[0] == "jaxrel"):
                found += [alias.name] * ("._" in alias.name)
                modules[alias.asname or "jaxrel"] = importlib.import_module(alias.name if alias.asname else "jaxrel")
        elif isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == "jaxrel":
            if "._" in node.module:
                found.append(node.module)
                continue
            for alias in node.names:
                if inspect.ismodule(value := member(importlib.import_module(node.module), alias.name)):
                    modules[alias.asname or alias.name] = value
    for node in nodes:
        names = []
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in modules:
            member(modules[node.value.id], node.attr)
        elif isinstance(node, ast.Attribute):
            names = [node.attr]
        elif isinstance(node, ast.ClassDef):
            names = [method.name for method in node.body if isinstance(method, ast.FunctionDef)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            names = [ast.unparse(node.args[1]).strip("'")]
        found += filter(PRIVATE.fullmatch, names)
    return found


def paths_to_answers(source):
    texts = (node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant))
    return [text for text in texts if isinstance(text, str) and ANSWERS.search(text)]


@pytest.mark.parametrize("rule", [private_names, paths_to_answers])
def test_experiments_keep_the_rule(rule):
    assert {path.parent.name for path in SOURCES} == {"papers", "benchmarks"}
    broken = {path.name: rule(path.read_text(encoding="utf-8")) for path in SOURCES}
    assert {name: found for name, found in broken.items() if found} == {}


@pytest.mark.parametrize(
    ("rule", "source"),
    [
        (private_names, "import jaxrel.numerics._execution._batch"),
        (private_names, "from jaxrel.numerics._execution._batch import batch"),
        (private_names, "from jaxrel.numerics import _batch"),
        (private_names, "from jaxrel import plots\nplots.nothing"),
        (private_names, "law._quantile(0, 0)"),
        (private_names, "getattr(law, '_quantile')"),
        (private_names, "class Law(Distribution):\n    def _guess(cls): ..."),
        (paths_to_answers, "open('../shared/papers/x/reference.json')"),
        (paths_to_answers, "root / 'references' / name"),
    ],
)
def test_a_breach_is_found(rule, source):
    assert len(rule(source)) == 1
