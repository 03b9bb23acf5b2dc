"""`python -m tools.rooms`: the rules that keep the packages apart, which `make lint` holds.

A package is entered only by its `__init__.py` and its `internal.py`. It reads no private attribute that only another
package defines, and its `internal.py` offers nothing that no other package takes. No folder is too full to take in.
"""

import ast
import collections
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

MOST_FILES = 16
_OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}

Trees = Mapping[Path, ast.Module]  # by the path below `jaxrel`


def read(source: Path) -> Trees:
    paths = sorted(path for path in source.rglob("*.py") if path.parent != source)
    return {path.relative_to(source): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def _imports(trees: Trees) -> Iterator[tuple[Path, int, list[str]]]:
    """Each import from another package, as the parts of its name below `jaxrel`."""
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *parts in (f"{module}{alias.name}".split(".") for alias in node.names):
                    if top == "jaxrel" and parts[1:] and parts[0] != path.parts[0]:
                        yield path, node.lineno, parts


def private_imports(trees: Trees) -> Iterator[str]:
    for path, line, parts in _imports(trees):
        if any(map(_is_private, parts)):
            yield f"{path}:{line}: {'.'.join(parts)} is private: take it from jaxrel.{parts[0]} or its internal.py"


def unused_offers(trees: Trees) -> Iterator[str]:
    taken = {tuple(parts) for _, _, parts in _imports(trees)}
    for path, tree in trees.items():
        for node in tree.body if path.name == "internal.py" else ():
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                if (path.parts[0], "internal", alias.asname or alias.name) not in taken:
                    yield f"{path}:{alias.lineno}: no other package imports {alias.asname or alias.name}"


def _members(tree: ast.Module) -> Iterator[str]:
    """The names that a file's classes define, and those that it sets on an object."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for item in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(item, ast.FunctionDef):
                yield item.name
            elif isinstance(item, ast.AnnAssign | ast.Assign):
                yield from (name.id for name in ast.walk(item) if isinstance(name, ast.Name))


def private_attributes(trees: Trees) -> Iterator[str]:
    members: dict[str, set[str]] = collections.defaultdict(set)
    for path, tree in trees.items():
        members[path.parts[0]].update(_members(tree))
    for path, tree in trees.items():
        foreign = set().union(*members.values()) - members[path.parts[0]] - _OF_NAMED_TUPLES
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and _is_private(node.attr) and node.attr in foreign:
                owner = ast.unparse(node.value)
                if owner not in ("self", "cls", "super()"):
                    yield f"{path}:{node.lineno}: {owner}.{node.attr} is private to another package"


def full_folders(trees: Trees) -> Iterator[str]:
    counts = collections.Counter(path.parent for path in trees if path.name != "__init__.py")
    yield from (f"{folder}: {count} files: group them by job" for folder, count in counts.items() if count > MOST_FILES)


def faults(source: Path) -> list[str]:
    trees = read(source)
    rules = (private_imports, unused_offers, private_attributes, full_folders)
    return [f"{source.name}/{fault}" for rule in rules for fault in rule(trees)]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).parent.parent / "jaxrel")) or 0)
