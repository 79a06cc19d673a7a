"""The report in headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest

import fogplan
from export.odd_runs import FORMULA, QUOTES, SCRIPT, plan_odd_run
from fogplan.export.finished_run import rewrite_report
from fogplan.export.report import plan as plan_report
from fogplan.results.stored_run import StoredRun


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs Chromium (Debian: chromium)")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, folder):
    """The page must show no error and ask for nothing but itself."""
    page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 1300}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-shown]")
    yield page
    page.close()
    assert errors == []
    assert requests == [(folder / "report.html").as_uri()]


def point_at(page, dot):
    dot.scroll_into_view_if_needed()
    box = dot.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector(".hovertext")


def click_layout(page, number):
    """Returns the layout that is then shown, which is a neighbour where dots overlap."""
    before = page.get_attribute("body", "data-shown")
    point_at(page, page.locator("#front .scatterlayer .trace").first.locator(".point").nth(number))
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector(f"body:not([data-shown='{before}'])")
    return int(page.get_attribute("body", "data-shown").split()[1])


def names(page):
    return sorted(page.locator("#nodes tbody td:nth-child(2)").all_text_contents())


def test_it_opens_with_the_recommendation_beside_the_baselines(browser, demo_run):
    layout = fogplan.open_run(demo_run).layout()
    with opened(browser, demo_run) as page:
        advice = page.locator("main section").first.inner_text()
        expected = [f"{layout.figures.cost:,.0f}", f"{layout.figures.delay_ms:.1f} ms", "proven gap"]
        for text in [*expected, "Cloud only", "Every site equipped", "RSUs only"]:
            assert text in advice
        assert names(page) == sorted(layout.fog_nodes["name"])
        assert page.locator("#front .scatterlayer .js-line").count() == 1  # the bound
        assert (
            page.locator("#assumptions tr", has_text="cloud.wan_ms").locator(".assumed").inner_text() == "100"
        )


def test_clicking_a_point_redraws_the_map_and_the_table(browser, demo_run):
    run = fogplan.open_run(demo_run)
    with opened(browser, demo_run) as page:
        before = page.locator("#map").screenshot()
        layout = run.layout(pick=click_layout(page, 0))
        assert layout.number != run.layout().number
        assert page.locator("#map").screenshot() != before
        assert names(page) == sorted(layout.fog_nodes["name"])
        assert page.locator("#map .point").count() == len(layout.fog_nodes)
        drawn = (
            "element('map').data.filter(t => t.name == 'roads').map(t => t.x.filter(x => x === null).length)"
        )
        without_clients, *by_delay = page.evaluate(drawn)
        assert (without_clients, sum(by_delay)) == (
            layout.roads.delay_ms.isna().sum(),
            layout.roads.delay_ms.count(),
        )


def test_the_selector_switches_window(browser, demo_run):
    run = fogplan.open_run(demo_run)
    layout = run.layout(run.windows[1])
    with opened(browser, demo_run) as page:
        page.select_option("#window", layout.window)
        page.wait_for_selector(f"body[data-shown='{layout.window} {layout.number}']")
        assert "08:02–08:04" in page.locator(".advice:visible").inner_text()
        assert names(page) == sorted(layout.fog_nodes["name"])


def test_names_stay_text_in_a_joint_run_without_roads(browser, tmp_path):
    run = plan_odd_run(tmp_path, windows__joint=True)
    with opened(browser, run.folder) as page:
        assert "all windows together" in page.locator(".advice").inner_text()
        assert page.locator("#window option:disabled").all_text_contents() == ["00:01–00:02 (empty)"]
        page.locator("#layout").fill("0")
        page.select_option("#window", run.windows[1])
        page.wait_for_selector(f"body[data-shown='{run.windows[1]} 0']")
        assert names(page) == sorted([SCRIPT, FORMULA, QUOTES, "old"])
        point_at(page, page.locator("#map .point").first)
        assert QUOTES in page.locator("#map .hovertext").text_content()
        assert "<i>=5G" in page.locator("#assumptions").inner_text()
        assert page.evaluate("window.hacked") is None


def test_a_report_without_room_for_every_map_says_so(browser, demo_run, tmp_path, monkeypatch):
    folder = shutil.copytree(demo_run, tmp_path / "run", ignore=shutil.ignore_patterns(".fogplan"))
    monkeypatch.setattr(plan_report, "MAP_BYTES", 0)
    rewrite_report(StoredRun(folder))
    with opened(browser, folder) as page:
        assert "only the 3 dark dots" in page.locator("#explorer").inner_text()
        assert click_layout(page, 1) == 0


def test_the_map_shows_buildings_and_coverage_and_switches_its_colours(browser, street_run):
    with opened(browser, street_run.folder) as page:
        shown = "element('map').layout.shapes.filter(each => each.visible).map(each => each.name)"
        assert page.evaluate(shown) == ["buildings", "coverage"]
        assert "over 95%" in page.locator("#explorer").inner_text()
        page.select_option("#colour-by", "delay_ms")
        page.wait_for_selector("[data-scale=delay_ms]:visible")
        assert "hazards" in page.locator(".advice .services").inner_text()
        for key, mark in (
            ("cloud.wan_ms", "yours"),
            ("cloud.j_per_bit", "sourced"),
            ("cloud.mips", "assumed"),
        ):
            assert (
                page.locator("#assumptions tr", has_text=key).locator("span").get_attribute("class") == mark
            )


def test_a_deployment_opens_with_its_answer_and_its_curve_redraws_the_map(browser, deployed_run):
    figures = deployed_run.deployment
    with opened(browser, deployed_run.folder) as page:
        answer = page.locator("main h2").first.inner_text()
        assert f"{figures['cost']:,.0f}" in answer and f"{figures['on_time_share']:.1%}" in answer
        listed = page.locator("#shopping-list tbody td:first-child").all_inner_texts()
        assert listed == [f"Bus line {QUOTES}", "Taxis", SCRIPT] and page.evaluate("window.hacked") is None
        assert page.evaluate("element('hours').data[1].x") == ["00:59", "01:00"]
        assert "kWh" in page.locator("#energy").inner_text()
        assert page.locator("#map .point").count() == 3 and page.locator("#other-purchase").is_hidden()
        assert click_layout(page, 0) == 0
        assert (
            page.locator("#map .point").count() == 0
            and "as planned" in page.locator("#map-title").inner_text()
        )
        page.locator("#shopping-list tbody tr").first.click()
        page.wait_for_selector(f"body[data-shown$=' {figures['layout']}'] #shopping-list tbody .chosen")
