"""Every Python example in the README and the manual runs, and every link leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = sorted((ROOT / "docs" / "reference").glob("*.md"))
BLOCK = re.compile(r"^(?:[^\n]*`([\w.]+)`:\n\n)?```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """The file that each block is shown as, if any, its language and its text."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def has_python(page):
    return any(language == "python" for _, language, _ in blocks(page))


@pytest.mark.parametrize("page", list(filter(has_python, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, (file, language, text) in enumerate(blocks(page), 1):
        if language == "python":
            exec(compile(text, f"{page.name}, block {number}", "exec", dont_inherit=True), namespace)
        elif file.endswith(f".{language}"):
            Path(file).write_text(text, encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    plain = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {*plain, *(f"{anchor}-1" for anchor in plain if plain.count(anchor) > 1)}


def test_links_lead_somewhere():
    lost = []
    for page in PAGES + REFERENCE:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`.*?`", "", prose(page))):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                lost.append(f"{page.name} links to {file}#{anchor}")
    assert lost == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in prose(PAGES[0])] == []


def test_pages_that_the_source_names_exist():
    sources = [path for folder in ("jaxrel", "configs", "experiments") for path in (ROOT / folder).rglob("*")]
    texts = (path.read_text(encoding="utf-8") for path in sources if path.suffix in (".py", ".yaml", ".md", ".jinja"))
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert [name for name in named if not (ROOT / name).exists()] == []
