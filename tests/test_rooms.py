"""The rules that keep the packages apart."""

import importlib
import pickle

import pytest

import jaxrel
from tools import public_api, rooms

LOW = "class Law:\n    _hidden = 1\n"


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({"high/_a.py": "from jaxrel.low._law import Law"}, "low._law.Law is private"),
        ({"high/_a.py": "def f():\n    from jaxrel.low import _law"}, "low._law is private"),
        ({"high/_a.py": "import jaxrel.low._law"}, "low._law is private"),
        ({"high/_a.py": "law._hidden"}, "law._hidden is private to another package"),
        ({"low/internal.py": "from jaxrel.low._law import Law"}, "no other package imports Law"),
        ({f"high/_{n}.py": "" for n in range(17)}, "17 files"),
        (
            {"low/internal.py": "from jaxrel.low._law import Law", "high/_a.py": "from jaxrel.low.internal import Law"},
            "",
        ),
        ({"low/_other.py": "from jaxrel.low._law import Law\nLaw._hidden"}, ""),
    ],
)
def test_lint_names_each_breach_and_nothing_else(tmp_path, files, fault):
    for name, text in ({"low/_law.py": LOW} | files).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [fault in line for line in rooms.faults(tmp_path)] == [True] * bool(fault)


def test_public_classes_live_in_public_packages():
    for value in filter(lambda value: isinstance(value, type), public_api.exported()):
        assert "._" not in value.__module__
        assert getattr(importlib.import_module(value.__module__), value.__name__) is value


def test_a_pickle_names_no_private_module():
    stored = pickle.dumps(law := jaxrel.Weibull(1.5, 100.0))
    assert b"jaxrel.distributions._" not in stored
    assert repr(pickle.loads(stored)) == repr(law)
