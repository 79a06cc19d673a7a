"""The report in headless Chromium."""

import re
import shutil
import subprocess
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import cache

import pandas as pd
import pytest

import fogplan
from export.odd_runs import FORMULA, QUOTES, SCRIPT, plan_odd_run
from fogplan import wording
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
    page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 900}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-shown]")
    yield page
    page.close()
    assert errors == []
    assert requests == [(folder / "report.html").as_uri()]


@pytest.fixture(scope="module")
def pages(browser):
    """Loading is the slow part, so tests share a page. It is handed out as it was when it opened."""
    with ExitStack() as stack:
        load = cache(lambda folder: stack.enter_context(opened(browser, folder)))

        def page_of(folder):
            page = load(folder)
            page.set_viewport_size({"width": 1400, "height": 900})
            page.evaluate("showLayout(recommended()).then(() => { mark({}); moveCamera(homeView(), false) })")
            page.evaluate("Plotly.relayout('front', {autosize: true}).then(() => null)")
            return page

        yield page_of


@pytest.fixture
def town(pages, town_run):
    return pages(town_run.folder)


@pytest.fixture
def plan(pages, demo_run):
    return pages(demo_run)


@pytest.fixture(params=["town", "plan"])
def either(request):
    return request.getfixturevalue(request.param)


def middle_of(found):
    found.scroll_into_view_if_needed()
    box = found.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def shown_layout(page):
    return int(page.get_attribute("body", "data-shown").split()[1])


def click_on_chart(page, point):
    """Returns the layout that is then shown, which is a neighbour where dots overlap."""
    before = page.get_attribute("body", "data-shown")
    page.mouse.move(*middle_of(point))
    page.wait_for_selector(".hovertext")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector(f"body:not([data-shown='{before}'])")
    return shown_layout(page)


def click_layout(page, number):
    return click_on_chart(
        page, page.locator("#front .scatterlayer .trace").first.locator(".point").nth(number)
    )


def listed(page, table="nodes"):
    return page.locator(f"#{table} tbody button").all_text_contents()


def sites_in(page):
    return sorted(page.locator("#nodes tbody tr").evaluate_all("all => all.map(row => +row.dataset.site)"))


def view(page):
    return page.get_attribute("#map svg", "viewBox")


def test_a_deployment_opens_with_its_answer_and_then_what_would_change_it(town, town_run):
    figures, (answer, caveats, *_) = town_run.deployment, town.locator("main section").all_inner_texts()
    for text in (f"{figures['cost']:,.0f} USD", f"{figures['on_time_share']:.1%}"):
        assert text in answer
    assert f"the cloud alone\t{figures['cloud_only']['on_time_share']:.1%}" in answer
    assert caveats.startswith("What would change this answer")
    assert town.evaluate("window.hacked") is None


def test_the_parts_come_in_order_with_the_figures_of_their_files(town, town_run):
    parts = town.locator("#caveats, [data-nav]").evaluate_all("all => all.map(each => each.id)")
    assert parts[:7] == ["caveats", "list", "map-part", "choice", "requirements", "stages", "days"]
    for name in ("requirements", "stages", "days", "what_if"):
        shares, text = (
            pd.read_csv(town_run.folder / f"{name}.csv")["on_time_share"],
            town.inner_text(f"#{name.replace('_', '-')}"),
        )
        assert all(wording.percent(share) in text for share in shares)
    assert wording.percent(town_run.deployment["mobile_edge_only"]) in town.inner_text("#comparison")
    assert f"{town_run.purchase()['yearly_cost'].sum():,.0f} USD" in town.inner_text("#money")
    assert {"Stage", "Lost if it fails", "Channel busy"} < set(town.locator("#nodes th").all_inner_texts())


def test_an_unmet_street_and_the_worst_case_stand_under_the_answer(town, town_run):
    cases, said = pd.read_csv(town_run.folder / "what_if.csv"), town.inner_text("#caveats")
    assert re.search(r"Hill Road gets [\d.]+%: too much of it is out of every candidate's reach", said)
    assert f"“{cases['case'][cases['on_time_share'].idxmin()]}” hurts most" in said
    assert "Unmet: =main roads" in said and "nothing need be bought" in said
    town.click("#requirements tbody button")
    assert town.inner_text("#card") == "Hill Road" and town.is_visible("#unmet-layer path")


def test_an_evaluation_says_so_and_offers_no_other_layout(browser, moved_run):
    with opened(browser, moved_run.folder) as page:
        assert (
            page.inner_text(".eyebrow") == "Evaluation of mine.gpkg" and page.locator("#front").count() == 0
        )
        assert "ecommend" not in page.inner_text("body") and listed(page, "streets")[0] == "High Street"


def test_a_plan_opens_with_the_recommendation_beside_the_baselines(plan, demo_run):
    layout, advice = fogplan.open_run(demo_run).layout(), plan.locator("main section").first.inner_text()
    expected = [f"{layout.figures.cost:,.0f}", f"{layout.figures.delay_ms:.1f} ms", "proven gap"]
    for text in [*expected, "Cloud only", "Every site equipped", "RSUs only"]:
        assert text in advice
    assert sites_in(plan) == sorted(layout.fog_nodes["site"])
    assert plan.locator("#front .scatterlayer .js-line").count() == 1  # the bound


def test_no_raw_warning_and_no_placeholder_shows(town, plan, town_run, demo_run):
    for page, folder in ((town, town_run.folder), (plan, demo_run)):
        text = page.inner_text("body")
        for unwanted in [*StoredRun(folder).head["warnings"], "RUN_DIR", "SUMO warnings", "undefined", "NaN"]:
            assert unwanted not in text
        assert page.inner_text("#credit") == "© OpenStreetMap contributors"
    assert "Traffic\nIt is generated, not measured" in plan.inner_text("#caveats")


def test_the_worst_streets_are_ranked_and_a_road_tells_its_name_and_share(town, town_run):
    roads = town_run.layout().roads.set_index("edge")
    assert listed(town, "streets")[0] == "Hill Road"
    assert town.locator("#streets tbody td").nth(2).inner_text() == f"{roads.on_time_share['3']:.0%}"
    town.click("#streets tbody button")
    town.mouse.move(*middle_of(town.locator("#map")))
    assert town.inner_text("#card") == f"Hill Road\nHere, {roads.on_time_share['3']:.0%} are on time."


def test_the_map_numbers_its_units_as_purchase_csv_does(town, town_run):
    purchase = pd.read_csv(town_run.folder / "purchase.csv")
    for item, row in enumerate(purchase.itertuples(), start=1):
        assert (row.streets if row.kind == "rsu" else row.name) in listed(town)[item - 1]
    numbers = [text.split()[0] for text in town.locator("#markers .badge:not(:empty)").all_inner_texts()]
    assert sorted(numbers) == town.locator("#nodes .badge").all_inner_texts() == ["1", "2", "3"]


def test_a_row_takes_the_map_to_its_unit_which_tells_its_streets_cost_and_worth(either):
    row, before = either.locator("#nodes tbody tr").first, view(either)
    row.click()
    marked = either.locator("#markers .marked")
    assert view(either) != before and marked.inner_text() == row.locator(".badge").inner_text()
    assert middle_of(marked) == pytest.approx(middle_of(either.locator("#map")), abs=1)
    either.press("#map", "Escape")
    assert either.is_hidden("#card")
    either.mouse.move(*middle_of(either.locator("#map")))
    cost, served = (
        row.locator(f"[data-label='{name}']").inner_text() for name in ("Cost", "Requests served")
    )
    for text in (row.locator("button").inner_text(), f"Cost: {cost}", f"Requests served: {served}"):
        assert text in either.inner_text("#card")


def test_a_plans_nodes_serve_what_its_roads_send_them(plan, demo_run):
    roads = fogplan.open_run(demo_run).layout().roads
    served = sum(plan.evaluate("state.nodes.map(node => node.share_served)"))
    assert served == pytest.approx((roads.requests * roads.fog_share).sum() / roads.requests.sum(), abs=2e-3)


def test_a_bought_bus_route_is_plain_to_see_and_named(town):
    assert town.inner_text("#lines") == f"Line {QUOTES}"
    assert f"Line {QUOTES[:8]}" in town.inner_text("#markers .bus:not(:empty)")
    road, route = (
        town.locator(f"#{name}-layer path").last.evaluate(
            "path => parseFloat(getComputedStyle(path).strokeWidth)"
        )
        for name in ("roads", "bus")
    )
    assert route >= road + 4 and town.locator("#bus-layer path").bounding_box()["width"] > 20


def test_with_a_cheaper_layout_all_follows_or_is_labelled_and_the_view_stays(town, town_run):
    town.click("[aria-label='Zoom out']")
    zoomed = view(town)
    assert click_layout(town, 0) == 0
    assert view(town) == zoomed and listed(town) == [] and town.locator("#markers .badge").count() == 0
    assert listed(town, "streets")[0] == "High Street" and "for 0 USD" in town.inner_text("#total")
    assert town.is_visible("#other-layout")
    headings = town.locator("main h2:visible").evaluate_all(
        "all => all.map(each => each.innerText + getComputedStyle(each, '::after').content)"
    )
    unlabelled = [text for text in headings if not re.search("layout 0|recommended layout", text)]
    general = ("What more or less", "The figures that", "Inputs", "Counted along")
    assert [text for text in unlabelled[1:] if not text.startswith(general)] == []


def test_a_point_of_a_front_redraws_the_map_and_the_list(plan, demo_run):
    layout = fogplan.open_run(demo_run).layout(pick=click_layout(plan, 0))
    assert sites_in(plan) == sorted(layout.fog_nodes["site"])
    drawn = plan.locator("#roads-layer path").evaluate_all("all => all.map(each => each.getAttribute('d'))")
    without_clients, *by_delay = (each.count("M") for each in drawn)
    assert (without_clients, sum(by_delay)) == (
        layout.roads.delay_ms.isna().sum(),
        layout.roads.delay_ms.count(),
    )


def test_the_star_gives_the_recommended_layout(either):
    recommended = shown_layout(either)
    assert click_layout(either, 0) != recommended
    assert click_on_chart(either, either.locator("#front .scatterlayer .point").last) == recommended


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(either):
    either.mouse.move(*middle_of(either.locator("#map")))
    before, top = view(either), either.evaluate("scrollY")
    either.mouse.wheel(0, 60)
    either.wait_for_function("top => scrollY > top", arg=top)
    assert view(either) == before
    either.keyboard.down("Control")
    either.mouse.wheel(0, -60)
    either.keyboard.up("Control")
    either.wait_for_selector("#map.zoomed")


def test_every_control_is_in_reach_of_the_keyboard(either):
    either.focus("#contents a")
    controls = either.locator(":is(a, button, input, select:enabled, summary, #map):visible")
    either.evaluate(
        "() => { window.reached = new Set(); onkeyup = () => reached.add(document.activeElement) }"
    )
    for key in ["Shift"] + ["Tab"] * (controls.count() + 4):
        either.keyboard.press(key)
    assert (
        controls.evaluate_all("all => all.filter(each => !reached.has(each)).map(each => each.outerHTML)")
        == []
    )

    either.press("#nodes tbody button", "Enter")
    views, recommended = [view(either)], shown_layout(either)
    for key in ("+", "ArrowLeft", "0"):
        either.press("#map", key)
        views.append(view(either))
    assert len(set(views)) == 4 and either.locator("#markers .marked").count() > 0
    either.press("#layout", "ArrowLeft")
    either.wait_for_selector(f"body[data-shown$=' {recommended - 1}']")


def test_nothing_scrolls_sideways_on_a_phone(either):
    either.set_viewport_size({"width": 390, "height": 800})
    fits = "() => all('html, section, .scroll').every(each => each.scrollWidth <= each.clientWidth + 1)"
    either.wait_for_function(fits, polling=100, timeout=20_000)  # the charts follow a moment later
    assert either.locator("#map").bounding_box()["width"] > 340


def test_on_a4_the_tables_are_whole_and_no_page_is_empty(either, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext (Debian: poppler-utils)")
    if either.locator("#window").count():
        either.evaluate("showLayout(0)")  # the longest list
    either.pdf(path=tmp_path / "a.pdf", prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", "-raw", tmp_path / "a.pdf", "-"], encoding="utf-8")
    sheets = text.split("\f")[:-1]
    assert "What would change this answer" in sheets[0] and min(map(len, sheets)) > 100
    assert any("Where requests are late" in sheet and "© OpenStreetMap" in sheet for sheet in sheets)
    assert re.search(r"\d\.\d{5},\s\d+\.\d{5}", text)  # an RSU's position
    printed = Counter(text.split())
    cells = either.locator("table:visible td:not(.text)").all_inner_texts()
    assert Counter(" ".join(cells).split()) - printed == Counter()


def test_the_selector_switches_window(plan, demo_run):
    run = fogplan.open_run(demo_run)
    for layout in map(run.layout, reversed(run.windows)):
        plan.select_option("#window", layout.window)
        plan.wait_for_selector(f"body[data-shown='{layout.window} {layout.number}']")
        assert wording.window_title(layout.window) in plan.locator(".advice:visible").inner_text()
        assert sites_in(plan) == sorted(layout.fog_nodes["site"])


def test_names_stay_text_in_a_joint_run_without_roads(browser, tmp_path):
    run = plan_odd_run(tmp_path, windows__joint=True)
    with opened(browser, run.folder) as page:
        assert "all windows together" in page.locator(".advice").inner_text()
        assert page.locator("#window option:disabled").all_text_contents() == ["00:01–00:02 (empty)"]
        page.locator("#layout").fill("0")
        page.select_option("#window", run.windows[1])
        page.wait_for_selector(f"body[data-shown='{run.windows[1]} 0']")
        assert sorted(listed(page)) == sorted([SCRIPT, FORMULA, QUOTES, "old"])
        page.hover("#markers .bus")
        assert QUOTES in page.inner_text("#card") and "<i>=5G" in page.inner_text("#assumptions")
        assert page.evaluate("window.hacked") is None and page.locator("#credit").count() == 0


def test_a_report_without_room_for_every_map_says_so(browser, demo_run, tmp_path, monkeypatch):
    folder = shutil.copytree(demo_run, tmp_path / "run", ignore=shutil.ignore_patterns(".fogplan"))
    monkeypatch.setattr(plan_report, "MAP_BYTES", 0)
    rewrite_report(StoredRun(folder))
    with opened(browser, folder) as page:
        assert "only the 3 dark dots" in page.locator("#explorer").inner_text()
        assert click_layout(page, 1) == 0


def test_the_map_switches_its_layers_and_each_figure_has_its_source(browser, street_run):
    with opened(browser, street_run.folder) as page:
        assert page.is_visible("#buildings-layer path") and page.is_visible("#coverage-layer path")
        page.uncheck("#show-buildings")
        assert page.is_hidden("#buildings-layer path")
        page.select_option("#colour-by", "delay_ms")
        assert page.is_visible("[data-scale=delay_ms]") and page.is_hidden("[data-scale=on_time_share]")
        for key, source in (
            ("cloud.wan_ms", "45\tset in the scenario"),
            ("cloud.j_per_bit", "sourced the WAN uplink of the simulator LEAF"),
            ("rsus.site_cost", "10,000 USD\tassumed after the US DOT"),
        ):
            assert source in page.locator("#assumptions tr", has_text=key).inner_text()


def test_a_deployment_without_roads_shows_its_hours_and_its_fleet(browser, deployed_run):
    with opened(browser, deployed_run.folder) as page:
        assert listed(page) == [SCRIPT, f"Bus line {QUOTES}", "Taxis"]
        assert page.evaluate("element('hours').data[1].x") == ["00:59", "01:00"]
        assert listed(page, "streets")[0].startswith("The 500 m square")


def test_without_javascript_the_list_is_still_there(browser, town_run):
    page = browser.new_page(java_script_enabled=False)
    page.goto((town_run.folder / "report.html").as_uri())
    assert "High Street (south)" in page.inner_text("#list")
