"""The configs and commands in the README and the manual work.

The blocks of a page run in order, in a folder that holds a copy of configs/, both under that name and at the top.

- A block after a line that ends in `NAME.csv`: or the like is written to that file.
- A YAML block with a `kind` is a config. Any other is laid over the last config of its page, or else over a starter.
- A line that starts with `jaxrel` in a sh block, or `$ jaxrel` in a console block, is run. What a console block shows
  must be what it prints, but for spacing, the time it took, and whatever `...` stands for.
"""

import contextlib
import doctest
import io
import re
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

from jaxrel.app import InputError, _cli, _kinds
from jaxrel.app._cli import _fit_command
from jaxrel.app._config import _grid, _yaml
from jaxrel.app._config import _load as _config

ROOT = Path(__file__).parents[2]
NEEDS_MORE_MACHINE = re.compile(r"^srun |--distributed|--device (gpu|tpu)")
# These take minutes, or have tests of their own, so they are only checked.
LONG = re.compile(r"\b(plant_coverage|parallel_series_plant|pump_skid_replacement|papers/\w+)\.yaml")


class Block(NamedTuple):
    place: str
    language: str
    file: str | None
    text: str

    def is_config(self):
        return self.language == "yaml" and re.search("^kind:", self.text, re.M)

    def commands(self):
        """Each command, and the output shown for it."""
        text = self.text.replace("\\\n", "")
        if self.language == "console":
            return re.findall(r"^\$ (jaxrel .*)\n((?:(?!\$ ).*\n)*)", text, re.M)
        return [(line, "") for line in re.findall(r"^(?:srun )?jaxrel .*", text, re.M) if self.language == "sh"]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in re.finditer(r"(?:`([\w./-]+\.\w+)`:\s*)?^```(\w*)\n(.*?)^```", text, re.M | re.S):
        line = text.count("\n", 0, found.start(3))
        file = found[1] if found[2] in ("csv", "yaml", "python") else None
        yield Block(f"{page.name}, line {line}", found[2], file, found[3])


def pages(wanted):
    found = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(map(wanted, blocks(page)))]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def laid_out(page):
    """The blocks in turn, each once its file is written."""
    for target in ("configs", "."):
        shutil.copytree(ROOT / "configs", target, dirs_exist_ok=True)
    for block in blocks(page):
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.text, encoding="utf-8")
        yield block


def split(line):
    """The arguments of a command, and the file that its output goes to."""
    words = shlex.split(line.removeprefix("srun "), comments=True)[1:]
    return (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)


def printed(arguments):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(out), pytest.raises(SystemExit) as stop:
        _cli.main(arguments)
    return stop.value.code, out.getvalue()


def fault(block, base):
    """What is wrong with a block when it is laid over a config."""
    try:
        found = _grid.of({**_yaml.parse(base, block.place), **_yaml.parse(block.text, block.place)}, Path("c"), [])
        for index in range(len(found) if isinstance(found, _grid.Grid) else 0):
            found.job(index)
    except InputError as error:
        return str(error)
    return None


def timeless(text):
    return re.sub(r"Done in [\d.]+ s", "Done", text)


@pages(lambda block: block.language == "yaml" or block.commands())
def test_configs_are_valid_and_commands_parse(page):
    commands = typer.main.get_command(_cli.app).commands
    bases = [_kinds.starter(name) for name in _kinds.NAMES]
    for block in laid_out(page):
        if block.is_config():
            bases = [block.text]
        if block.language == "yaml":
            faults = [fault(block, base) for base in bases]
            assert None in faults, f"{block.place}: {faults}"
        for line, _ in block.commands():
            name, *rest = arguments = _fit_command.spread(split(line)[0])
            if not {"-h", "--help", "--version"} & set(arguments):
                parsed = commands[name].make_context(name, rest).params
                for path in parsed["configs"] if LONG.search(line) else ():
                    _config.load(ROOT / "configs" / str(path).removeprefix("configs/"), parsed["overrides"] or ())


@pytest.mark.slow
@pages(lambda block: block.is_config() or block.commands())
def test_configs_and_commands_run(page):
    lines = [line for block in blocks(page) for line, _ in block.commands() if not NEEDS_MORE_MACHINE.search(line)]
    for number, block in enumerate(laid_out(page)):
        if block.is_config() and not any(block.file in split(line)[0] for line in lines):
            Path("example.yaml").write_text(block.text, encoding="utf-8")
            status, said = printed(["run", block.file or "example.yaml", "--out", f"example-{number}"])
            assert status == 0, f"{block.place}: {said}"
        for line, shown in block.commands():
            if line not in lines or LONG.search(line):
                continue
            arguments, target = split(line)
            status, said = printed(arguments)
            assert status == (2 if "error: " in shown else 0), f"{block.place}: {said}"
            if target:
                Path(target).write_text(said, encoding="utf-8")
            elif shown.strip():
                expected, found = (" ".join(timeless(text).split()) for text in (shown, said))
                expected = re.sub(r" ?\.\.\. ?", "...", expected)
                matches = doctest.OutputChecker().check_output(expected, found, doctest.ELLIPSIS)
                assert matches, f"{block.place}: `{line}` prints:\n{said}"
