"""The manual's links, and the paths that it gives to developers, lead somewhere."""

import re

import pytest

from tests.support.files import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_paths_exist(page):
    text = page.read_text("utf-8")
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    paths = re.findall(r"`((?:api|docs|models|stream|testbed|tests)/[\w./]*)`", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_core_types_are_where_the_architecture_page_says():
    rows = re.findall(r"^\| `(\w+)` \| `(\S+\.py)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    assert rows
    assert [name for name, path in rows if not re.search(rf"^class {name}\b", (ROOT / path).read_text(), re.M)] == []
