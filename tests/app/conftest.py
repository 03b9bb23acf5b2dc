import json
from types import SimpleNamespace

import pytest

from jaxrel.app._cli._main import main


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return call


@pytest.fixture
def results(tmp_path):
    """Read a results.json as a strict parser would."""
    return lambda folder: json.loads((tmp_path / folder / "results.json").read_text(), parse_constant=pytest.fail)
