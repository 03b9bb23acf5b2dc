"""Every Python example in the README and the manual runs as pasted, and every link leads somewhere."""

import re
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = sorted((ROOT / "docs" / "reference").glob("*.md"))
BLOCK = re.compile(r"^(?:[^\n]*`([\w.]+)`:\n\n)?```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# The examples of these pages compute only inside `jaxrel run` or `jaxrel.app.run`, which set the precision themselves.
NEED_NO_FLOAT64 = {"command-line.md", "grids.md", "results.md"}


def blocks(page):
    """The file that each block is shown as, if any, its language and its text."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def has_python(page):
    return any(language == "python" for _, language, _ in blocks(page))


def as_case(page):
    return page if page.name in ("README.md", "getting-started.md") else pytest.param(page, marks=pytest.mark.slow)


@pytest.fixture
def float32_at_first():
    """The precision of a fresh interpreter. `jax.enable_x64(False)` would override a page's own setting."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.usefixtures("float32_at_first")
@pytest.mark.parametrize("page", list(map(as_case, filter(has_python, PAGES))), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, (file, language, text) in enumerate(blocks(page), 1):
        if language == "python":
            exec(compile(text, f"{page.name}, block {number}", "exec", dont_inherit=True), namespace)
            # A PrecisionWarning comes only once in a process, so it cannot be relied on to fail the page.
            assert jax.config.jax_enable_x64 or page.name in NEED_NO_FLOAT64, f"block {number} ran in float32"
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
