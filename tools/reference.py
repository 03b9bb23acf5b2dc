"""`python -m tools.reference` writes docs/reference/ from the docstrings, the command's help and the config schema."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import jaxrel
from tools import public_api, public_commands
from tools.public_api import Entry

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
_NOTICE = "<!-- Written by `make reference`. Edit the source, not this page. -->"
_SECTIONS = {"Args:": "Takes", "Attributes:": "Holds", "Returns:": "Returns", "Raises:": "Raises"}


def pages() -> dict[str, str]:
    """The text of each page, by file name."""
    made = {f"{name}.md": _package(name) for name in public_api.PACKAGES}
    made |= {"README.md": _index(), "commands.md": _commands(), "configs.md": _configs()}
    return {name: "\n\n".join(filter(None, [_NOTICE, *blocks])) + "\n" for name, blocks in made.items()}


def _index() -> Iterator[str]:
    yield "# Reference"
    yield "Everything on these pages keeps working in later releases. A name that is not on them is private."
    rows = [(f"[jaxrel.{name}]({name}.md)", _summary(public_api.package(name).__doc__)) for name in public_api.PACKAGES]
    rows += [("[Commands](commands.md)", "Every flag."), ("[Configs](configs.md)", "Every key.")]
    yield _table(("Page", "Holds"), rows)
    homes = (public_api.exported()[getattr(jaxrel, name)].split(".") for name in jaxrel.__all__)
    yield "These can also be imported from `jaxrel` itself:"
    yield _wrapped(", ".join(_link(name, home) for home, name in homes) + ".")


def _package(name: str) -> Iterator[str]:
    entries = public_api.entries(name)
    yield f"# jaxrel.{name}"
    yield markdown(public_api.package(name).__doc__ or "")
    yield _wrapped(", ".join(_link(entry.name, name) for entry in entries))
    for entry in entries:
        yield f"## {entry.name}"
        yield f"`{entry.name}{entry.signature}`" if entry.signature else ""
        bases = [_link(base, home) for home, base in (each.split(".") for each in entry.bases)]
        yield f"Has the methods of {' and '.join(bases)}." if bases else ""
        yield markdown(entry.doc or "")
        yield from (_member(entry, member) for member in entry.members if member.doc is not None)


def _member(owner: Entry, member: Entry) -> str:
    return f"**`{owner.name}.{member.name}{member.signature}`**\n\n{markdown(member.doc or '')}"


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "[Configs and the command line](../command-line.md) is the guide."
    for name, (purpose, flags) in public_commands.commands().items():
        yield f"## {name}"
        yield _escaped(purpose)
        rows = [(f"`{f'{flag.name} {flag.value}'.strip()}`", _escaped(flag.help)) for flag in flags]
        yield _table(("Argument", "Meaning"), rows) if rows else ""


def _configs() -> Iterator[str]:
    yield "# Config keys"
    yield (
        "[Configs and the command line](../command-line.md) is the guide. A dot leads into a mapping, `NAME` is a\n"
        "name of your own, and `[]` is each item of a list."
    )
    for kind, keys in public_commands.config_keys().items():
        yield f"## {kind}"
        yield _table(("Key", "Meaning"), [_key_row(key) for key in keys])


def _key_row(key: public_commands.Key) -> tuple[str, str]:
    unnamed = any(choice not in key.description for choice in key.choices)
    choices = f" One of {', '.join(f'`{choice}`' for choice in key.choices)}." if unnamed else ""
    return f"`{key.path}`", _escaped(key.description) + choices


def markdown(doc: str) -> str:
    """A Google-style docstring as Markdown."""
    # A paragraph ends at a blank line, unless it is a section whose indented body goes on.
    blocks: list[str] = []
    for block in re.split(r"\n\s*\n", doc.strip()):
        if blocks and blocks[-1].startswith(tuple(_SECTIONS)) and block.startswith(" "):
            blocks[-1] += f"\n{block}"
        else:
            blocks.append(block)
    return "\n\n".join(map(_block, blocks)).replace("\n```\n\n```pycon\n", "\n")


def _block(text: str) -> str:
    heading, _, body = text.partition("\n")
    if text.lstrip().startswith(">>>"):
        return f"```pycon\n{textwrap.dedent(text)}\n```"
    if heading in _SECTIONS:
        items = [" ".join(item.split()) for item in re.split(r"\n(?=\S)", textwrap.dedent(body))]
        named = (re.fullmatch(r"([\w*, ]+?): (.*)", item) for item in items)
        lines = [
            f"`{found[1]}`: {_escaped(found[2])}" if found else _escaped(item)
            for item, found in zip(items, named, strict=True)
        ]
        return "\n".join([f"{_SECTIONS[heading]}:", "", *(f"- {line}" for line in lines)])
    if text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    return _escaped(text)


def _escaped(text: str) -> str:
    """Outside backticks, the signs of a formula must start no emphasis, tag or link."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = (re.sub(r"(\*|<(?=\w)|(?<![^\W_])_|(?<=\])\()", r"\\\1", part) for part in parts[::2])
    return "".join(parts)


def _summary(doc: str | None) -> str:
    return _escaped((doc or "").strip().partition("\n\n")[0])


def _link(name: str, package: str) -> str:
    """Of two headings that differ only in case, the class comes first and the function's anchor is numbered."""
    is_second = name.islower() and name.capitalize() in public_api.package(package).__all__
    return f"[`{name}`]({package}.md#{name.lower()}{'-1' * is_second})"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 120, break_long_words=False, break_on_hyphens=False)


def _table(heading: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [" | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in (heading, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---|---|", *(f"| {line} |" for line in lines[1:])])


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
