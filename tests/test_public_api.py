"""Public names, flags and config keys keep working, and each is documented."""

import inspect
import re

import pytest

from tools import public_api, public_commands, reference, snapshot

ENTRIES = {f"{name}.{entry.name}": entry for name in public_api.PACKAGES for entry in public_api.entries(name)}


def test_every_promise_is_kept():
    assert len(snapshot.recorded()) > 1000
    assert snapshot.broken(snapshot.recorded(), snapshot.current()) == []


def test_every_public_name_is_recorded():
    unrecorded = sorted(set(snapshot.current()) - set(snapshot.recorded()))
    assert unrecorded == [], "if these are meant to last for good, run `make reference`"


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("call f(a, b=1, *, c=2, d=3)", True),
        ("call f(a=0, b=1, e=4, *, c=2)", True),
        ("call f(a, b=1, c=2)", True),
        ("call f(a, b=1, *, c=2, d)", False),
        ("call f(a, e=4, b=1, *, c=2)", False),
        ("call f(a, *, b=1, c=2)", False),
        ("call f(x, b=1, *, c=2)", False),
        ("call f(a, b=1, *, c=3)", False),
        ("call f(a, b, *, c=2)", False),
        ("call f(a, b=1)", False),
        ("call g(a, b=1, *, c=2)", False),
        ("name f", False),
    ],
)
def test_a_signature_may_grow_but_not_change(new, is_kept):
    assert (snapshot.broken(["call f(a, b=1, *, c=2)"], [new]) == []) == is_kept


def test_a_lost_flag_or_a_changed_default_is_a_broken_promise():
    old = ["flag jaxrel fit --json", "key fit level 0.95", "key fit seed 0"]
    assert snapshot.broken(old, ["key fit level 0.9", "key fit seed 0"]) == old[:2]


def test_every_public_name_is_documented():
    bare = [name for name, entry in ENTRIES.items() if not entry.doc]
    for name, entry in ENTRIES.items():
        described = entry.doc + entry.signature
        for member in entry.members:
            if member.doc == "" or (member.doc is None and not re.search(rf"\b{member.name}\b", described)):
                bare.append(f"{name}.{member.name}")
    for command, (_, flags) in public_commands.commands().items():
        bare += [f"{command} {flag.name}" for flag in flags if not flag.help]
    assert bare == []


def test_whatever_a_public_function_returns_is_public():
    hidden = set()
    for value, name in public_api.exported().items():
        methods = [getattr(value, member.name) for member in ENTRIES[name].members if member.signature]
        for function in methods if inspect.isclass(value) else [value]:
            hidden |= {(name, each) for each in public_api.returned_types(function) - set(public_api.exported())}
    assert hidden == set()


def test_the_reference_is_current():
    written = {path.name: path.read_text(encoding="utf-8") for path in reference.FOLDER.iterdir()}
    pages = reference.pages()
    assert sorted(name for name in pages | written if pages.get(name) != written.get(name)) == [], "`make reference`"


def test_a_docstring_becomes_markdown():
    doc = "Is a*b <c, or `a*b`.\n\n    x = y\n\nArgs:\n    a: One\n        more.\n    b: Two.\n\n>>> 1\n1"
    expected = ["Is a\\*b \\<c, or `a*b`.", "```text\nx = y\n```", "Takes:", "- `a`: One more.\n- `b`: Two."]
    assert reference.markdown(doc).split("\n\n") == [*expected, "```pycon\n>>> 1\n1\n```"]
