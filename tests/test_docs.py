"""The generated pages are fresh, and what the manual, the configuration and the code point to exists."""

import re
from pathlib import Path

import pytest

from vartti.views.reference import pages

CHECKOUT = Path(__file__).parents[1]
PACKAGE = CHECKOUT / "libs" / "vartti"
PAGES = [*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md"), CHECKOUT / "benchmarks" / "README.md"]
SOURCES = [
    *(path for suffix in ("py", "toml", "html") for path in PACKAGE.rglob(f"*.{suffix}")),
    *CHECKOUT.glob("conf/**/*.toml"),
    CHECKOUT / "databricks.yml",
]
assert CHECKOUT / "docs" / "rules.md" in PAGES and PACKAGE / "api.py" in SOURCES

FENCED = re.compile(r"^```.*?^```", re.M | re.S)
LINK = re.compile(r'(?:\]\(|<img src=")(?!https?:)([^)"]+)')
PAGE_NAMED = re.compile(r"(?<![\w/])docs/[\w/-]+\.\w+(?:#[\w-]+)?")
PATH_NAMED = re.compile(
    r"(?<![\w/.~-])(?:libs|conf|tests|jobs|notebooks|benchmarks)/[\w/-]*(?:\.\w+)?"  # from the top of the checkout
    r"|(?<![\w/.~-])\w[\w/]*\.py\b"  # a module
    r"|(?<=`)[a-z_/]+/(?=`)"  # a folder
)
MADE_BY_COMMANDS = {"data/", "vartti/", "nothing.py"}


def text_of(path):
    return path.read_text(encoding="utf-8")


def anchors_of(text):
    """Gives the anchors that GitHub makes of the headings."""
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", text), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(target, folder, page=None):
    name, _, anchor = target.partition("#")
    path = folder / name if name else page
    return path.exists() and (not anchor or anchor in anchors_of(text_of(path)))


def dead_links(page):
    links = LINK.findall(FENCED.sub("", text_of(page)))
    return [link for link in links if not leads_somewhere(link, page.parent, page)]


def dead_pages(path):
    return [name for name in PAGE_NAMED.findall(text_of(path)) if not leads_somewhere(name, CHECKOUT)]


def dead_paths(path):
    """A path may start from the checkout, the package, or a folder of the file that names it."""
    folders = [CHECKOUT, PACKAGE, *(folder for folder in path.parents if CHECKOUT in folder.parents)]
    names = set(PATH_NAMED.findall(text_of(path))) - MADE_BY_COMMANDS
    return sorted(name for name in names if not any((folder / name).exists() for folder in folders))


def test_the_reference_pages_are_those_of_the_declarations():
    for name, text in pages().items():
        assert text_of(CHECKOUT / "docs" / name) == text, "run `make docs`"


@pytest.mark.parametrize(
    ("dead_in", "paths"),
    [(dead_links, PAGES), (dead_pages, PAGES + SOURCES), (dead_paths, PAGES + SOURCES)],
    ids=["links", "pages", "paths"],
)
def test_references_lead_somewhere(dead_in, paths):
    assert [f"{path.relative_to(CHECKOUT)}: {name}" for path in paths for name in dead_in(path)] == []


def test_dead_references_are_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# The `facts`, too\n[a](#the-facts-too) [b](#gone) [c](page.md#gone) [d](gone.md)\n"
        "docs/rules.md#choices, docs/rules.md#gone and docs/gone.md.\n"
        "`lake/job.py`, `lake/gone.py`, `rules/`, `gone/`, conf/settings.toml and conf/gone.toml.\n"
    )
    assert dead_links(page) == ["#gone", "page.md#gone", "gone.md"]
    assert dead_pages(page) == ["docs/rules.md#gone", "docs/gone.md"]
    assert dead_paths(page) == ["conf/gone.toml", "gone/", "lake/gone.py"]


def test_the_readme_lists_every_page():
    linked = {link.partition("#")[0] for link in LINK.findall(text_of(CHECKOUT / "README.md"))}
    assert {f"docs/{page.name}" for page in CHECKOUT.glob("docs/*.md")} - linked == set()
