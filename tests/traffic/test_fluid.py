"""The default fluid model, with a case on each road of one simulation."""

import pytest

from fogplan.notes import Notes
from fogplan.settings.traffic import FluidSettings
from fogplan.traffic.demand import scan_demand
from fogplan.traffic.installation import run_program
from fogplan.traffic.simulation import warn_of_fluid_conflicts
from fogplan.traffic.sumo_config import read_config
from scenarios import write_town

ROUTES = """<routes>
    <vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>
    <vType id="bus" vClass="bus"/><vType id="truck" vClass="truck" sigma="0" speedDev="0"/>
    <flow id="parked" begin="0" end="30" number="10" from="A0B0" to="A0B0">
        <stop parkingArea="p" duration="999"/></flow>
    <trip id="bus" type="bus" line="7" depart="0" from="B0A0" to="B0A0">
        <stop busStop="s" duration="999" parking="1"/></trip>
    <flow id="sign" begin="0" end="200" period="60" from="A3B3" to="A3B3"/>
    <flow id="fixed" begin="0" end="200" period="4" departSpeed="13.89" from="C3D3" to="C3D3"/>
    <trip id="passing" depart="120" from="A0B0" to="A0B0"/>
    <trip id="truck" type="truck" depart="120" from="D0D1" to="D0D1"/>
</routes>"""
ADDITIONAL = """<additional>
    <parkingArea id="p" lane="A0B0_0" startPos="100" endPos="200" roadsideCapacity="10"/>
    <busStop id="s" lane="B0A0_0" startPos="50" endPos="80"/>
    <variableSpeedSign id="works" lanes="A3B3_0"><step time="50" speed="4"/></variableSpeedSign>
</additional>"""


@pytest.fixture
def town(tmp_path):
    town = write_town(tmp_path, ROUTES, options='<additional-files value="more.xml"/>')
    (tmp_path / "more.xml").write_text(ADDITIONAL)
    network = tmp_path / "town.net.xml"
    slow_trucks = '<type id="T"><restriction vClass="truck" speed="3"/></type>'
    text = network.read_text().replace("<edge ", f"{slow_trucks}<edge ", 1)
    network.write_text(text.replace('<edge id="D0D1"', '<edge type="T" id="D0D1"'))
    return town


def test_it_gets_along_with_parking_signs_classes_and_fixed_departure_speeds(run, town):
    samples, notes = run(town, 100, 200)
    by_kind = samples.groupby(samples["vehicle"].str.partition(".")[0])
    alone = 1 - 7.5 / 240
    cruising = by_kind["speed"].median()[["passing", "sign", "truck"]]
    assert cruising.tolist() == pytest.approx([13.89 * alone, 4 * alone, 3 * alone], rel=0.01)
    assert by_kind["parked"].mean()[lambda share: share > 0].to_dict() == {"parked": 1}
    assert set(samples.query("vehicle == 'bus'")["line"]) == {"7"}
    stream = samples.query("edge == 'C3D3'")
    assert stream["speed"].median() == pytest.approx(13.89 * (1 - 7.5 * len(stream) / 100 / 240), rel=0.03)
    assert notes.warnings == [] and stream["vehicle"].nunique() >= 25


def test_the_paper_form_says_what_it_cannot_get_along_with(town):
    config, notes = read_config(town.with_suffix(".sumocfg")), Notes()
    warn_of_fluid_conflicts(FluidSettings(form="paper"), config, scan_demand(config.demand_files, 0), notes)
    assert "variableSpeedSign" in notes.warnings[0] and "classes" in notes.warnings[1]


def test_a_queue_does_not_slow_its_own_discharge(run, tmp_path):
    town = write_town(
        tmp_path, '<routes><flow id="f" begin="0" end="600" period="2" from="A1B1" to="B1C1"/></routes>'
    )
    plain, fluid, paper = (
        run(town, 200, 600, **settings)[0].query("edge == 'B1C1'")["vehicle"].nunique()
        for settings in ({"enabled": False}, {}, {"form": "paper"})
    )
    assert fluid > 0.8 * plain > paper


def test_a_closed_lane_gives_no_room(run, tmp_path):
    routes = """<routes><vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>
    <trip id="open" depart="20" from="A3B3" to="A3B3"/>
    <trip id="closed" depart="20" from="A0B0" to="A0B0"/></routes>"""
    town = write_town(tmp_path, routes, options='<additional-files value="more.xml"/>')
    grid = ["--grid", "--grid.number", 4, "--grid.length", 250, "--default.lanenumber", 2]
    run_program("netgenerate", [*grid, "-o", "town.net.xml"], on="two lanes", cwd=tmp_path)
    (
        tmp_path / "more.xml"
    ).write_text("""<additional><rerouter id="r" edges="D3D2"><interval begin="5" end="99">
    <closingLaneReroute id="A0B0_1"/></interval></rerouter></additional>""")
    cruising = run(town, 20, 35)[0].groupby("vehicle")["speed"].median()
    assert cruising.tolist() == pytest.approx([13.89 * (1 - 7.5 / 235), 13.89 * (1 - 7.5 / 470)], rel=0.002)
