"""The manual stays in step with the product."""

import re

import pytest

import write_reference
from fogplan.optimize.solve import ALGORITHMS
from fogplan.settings.scenario import OptimizerSettings
from scenarios import ROOT

PAGES = [*sorted(ROOT.glob("*.md"))[::-1], ROOT / "traces/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (target, anchor)


def test_a_scenario_can_name_every_algorithm():
    assert set(OptimizerSettings.model_fields["algorithm"].annotation.__args__) == set(ALGORITHMS)


@pytest.mark.parametrize("page", write_reference.PAGES, ids=lambda page: page.name)
def test_the_reference_is_that_of_the_docstrings(page):
    assert page.read_text(encoding="utf-8") == write_reference.PAGES[page](), "run scripts/write_reference.py"
