"""The manual's links lead somewhere, and its reference leaves nothing out."""

import inspect
import re

import pytest

import edgevitals
from tests.conftest import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall("(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!https?:)(.*?)\)", prose(page)):
        path, _, anchor = target.partition("#")
        found = page.parent / path if path else page
        assert found.exists(), target
        assert not anchor or anchor in anchors(found), target


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", prose(ROOT / "README.md"))
    assert {ROOT / each for each in listed} == set(PAGES) - {ROOT / "README.md"}


@pytest.mark.parametrize("name", edgevitals.__all__)
def test_the_reference_has_every_argument_field_and_method(name):
    offered = getattr(edgevitals, name)
    if isinstance(offered, type) and issubclass(offered, Exception):
        heading, names = "Errors", {name}
    else:
        heading, names = name, {each for each in vars(offered) if not each.startswith("_")}
        if name != "Sight":  # which users do not make
            names |= set(inspect.signature(offered).parameters)
    section = prose(ROOT / "docs" / "api.md").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    assert names <= set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", section))))
