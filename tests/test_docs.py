"""The manual stays in step with the product. `.ci/run` also builds its site, strictly."""

import re
import tomllib

import pytest

import fogplan
import fogplan.pymoo
import write_reference
from fogplan.optimize.solve import ALGORITHMS
from fogplan.settings.messages import all_keys
from fogplan.settings.scenario import OptimizerSettings, Scenario
from scenarios import ROOT

DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("traces/**/README.md")), *MANUAL]


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the repository."""
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / target).resolve() if target else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for linked, anchor in links(page):
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (linked, anchor)
        assert page not in MANUAL or linked.is_relative_to(DOCS), f"the site lacks {linked}; just name it"


def test_the_menu_and_the_index_have_every_page():
    menu = str(tomllib.loads(text_of(ROOT / "zensical.toml"))["project"]["nav"])
    assert {DOCS / name for name in re.findall(r"[\w/-]+\.md", menu)} == set(MANUAL)
    assert set(MANUAL) - {linked for linked, _ in links(DOCS / "index.md")} == {DOCS / "index.md"}


def test_the_source_files_that_are_named_exist():
    paths = (path for folder in ("pipeline", "scripts", "tests") for path in (ROOT / folder).rglob("*.py"))
    sources = "".join(f"{path.as_posix()}\n" for path in paths)
    named = {(page.name, name) for page in PAGES for name in re.findall(r"[\w/]+\.py\b", text_of(page))}
    assert {(page, name) for page, name in named if f"/{name}\n" not in sources} == set()


def test_every_picture_is_shown():
    assert set(DOCS.glob("images/*")) <= {linked for page in PAGES for linked, _ in links(page)}


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_the_reference_is_that_of_the_docstrings(name):
    assert text_of(DOCS / "reference" / name) == write_reference.page(name), "run scripts/write_reference.py"


def test_the_reference_has_every_setting_and_public_name():
    settings, python = (text_of(DOCS / "reference" / name) for name in ("settings.md", "python.md"))
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"^(?:\||##) `(.*?)`", settings, re.MULTILINE))))
    assert {key[-1] for key in all_keys(Scenario) if "round_trips" not in key[:-1]} <= documented
    for module in (fogplan, fogplan.pymoo):
        assert [name for name in module.__all__ if f"## `{module.__name__}.{name}`" not in python] == []


def test_a_setting_without_a_docstring_is_refused(monkeypatch):
    monkeypatch.setattr(write_reference.package()["settings.deploy.DeploySettings.budget"], "docstring", None)
    with pytest.raises(ValueError, match=r"DeploySettings\.budget needs a docstring"):
        write_reference.page("settings.md")


def test_the_readme_runs_the_tests_as_ci_does():
    command = "python scripts/quickstart.py test"
    assert command in text_of(ROOT / "README.md") and command in text_of(ROOT / ".ci/run").splitlines()


def test_a_scenario_can_name_every_algorithm():
    assert set(OptimizerSettings.model_fields["algorithm"].annotation.__args__) == set(ALGORITHMS)
