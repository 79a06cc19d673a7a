"""Generated traffic on maps as they come: clipped, small, British, without speed limits, or with tunnels."""

import json
from contextlib import closing

import pandas as pd
import pytest

from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.ingest.network import read_network
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.traffic.installation import run_program
from fogplan.traffic.osm import NETWORK, convert_osm
from fogplan.workflow.inputs import read_inputs
from fogplan.workflow.run_folder import open_run_folder
from scenarios import write_town

GERMANY, ENGLAND, CALAIS = (9.0, 51.0), (-1.9, 52.5), (1.86, 50.95)
SIDE_STREET = {"highway": "residential", "maxspeed": "30"}


def write_map(folder, ways, place=GERMANY):
    """`ways` are lists of points in metres, roughly, each with its tags."""
    nodes = {point: None for points, _ in ways for point in points}
    ids = {point: number for number, point in enumerate(nodes, 1)}
    text = [
        f'<node id="{ids[x, y]}" lon="{place[0] + x / 70_000}" lat="{place[1] + y / 111_000}"/>'
        for x, y in ids
    ]
    for number, (points, tags) in enumerate(ways, 1):
        children = [f'<nd ref="{ids[point]}"/>' for point in points]
        children += [f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()]
        text.append(f'<way id="{number}">{"".join(children)}</way>')
    (folder / "town.osm").write_text(f'<osm version="0.6">{"".join(text)}</osm>')
    return folder / "town.osm"


def grid(size, block_m, tags=SIDE_STREET):
    steps = range(0, size * block_m, block_m)
    return [(points, tags) for at in steps for points in ([(at, y) for y in steps], [(x, at) for x in steps])]


def record(scenario, **overrides):
    """The samples, the notes, and what run.json says of the traffic."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    with open_run_folder(
        load_scenario(scenario, overrides), overrides, scenario.parent / "run", shown=False
    ) as run:
        with closing(run.store_traffic()) as recordings:
            samples = pd.concat(recording.load().samples for recording in recordings)
        return samples, run


def generate(extract, *, end="08:02", **overrides):
    scenario = extract.with_name("scenario.toml")
    traffic = f"[traffic]\nnetwork = {json.dumps(extract.name)}\nwarmup_minutes = 4\n"
    scenario.write_text(f'{traffic}[windows]\nstart = "08:00"\nend = "{end}"\n[rsus]\nat = "junctions"\n')
    samples, run = record(scenario, **overrides)
    return samples[samples["vclass"] == "passenger"], run


@pytest.mark.parametrize("method", ["random-trips", "jtrrouter"])
def test_one_way_roads_that_the_border_cuts_off_carry_the_cars_asked_for(tmp_path, method):
    main = {"highway": "primary", "oneway": "yes", "lanes": "2", "maxspeed": "50"}
    ways = [([(-400, 0), (0, 0), (400, 0)], main), ([(0, -400), (0, 0), (0, 400)], main)]
    cars, run = generate(write_map(tmp_path, ways), traffic__generate={"cars": 12, "method": method})
    assert len(cars) / 120 == pytest.approx(12, rel=0.15) and cars["speed"].mean() > 4
    assert any("no loop" in warning for warning in run.notes.warnings)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_more_cars_than_the_streets_keep_moving_are_not_let_in(tmp_path, backend):
    cars, run = generate(
        write_map(tmp_path, grid(3, 60)), traffic__generate__cars=150, traffic__backend=backend
    )
    assert len(cars) / 120 < 40 and cars["speed"].mean() > 1.5 and run.head["traffic"]["gridlock"] is None
    assert (
        f"about {len(cars) / 120:.0f} cars are on the road, not the 150 of traffic.generate.cars"
        in run.notes.warnings[-1]
    )


def test_the_cars_are_those_of_the_region_and_of_the_hour(tmp_path):
    region = {"center": [GERMANY[0] + 500 / 70_000, GERMANY[1] + 500 / 111_000], "size_km": 0.7}
    cars, _ = generate(
        write_map(tmp_path, grid(6, 200)),
        end="08:05",
        region=region,
        traffic__generate={"cars": 60, "profile": [2] * 7 + [1] * 17},
    )
    assert len(cars) / 300 == pytest.approx(30, rel=0.15)


def test_a_standstill_is_a_gridlock_even_if_nobody_teleports(tmp_path):
    routes = """<routes><trip id="wreck" depart="0" from="A0B0" to="C0D0"><stop lane="B0C0_0" duration="999"/>
    </trip><flow id="f" begin="9" end="99" number="20" from="A0B0" to="C0D0"/></routes>"""
    _, run = record(write_town(tmp_path, routes, options='<time-to-teleport value="-1"/>'))
    said = run.head["traffic"]["gridlock"]
    assert "20 vehicles at 0.0 km/h" in said and "traffic.scale" in said and said in run.notes.warnings


@pytest.mark.parametrize(
    ("key", "has_routes"),
    [
        ("generate.cars", False),
        ("generate.buses", False),
        ("generate.taxis", True),
        ("scale", False),
        ("scale", True),
    ],
)
def test_more_vehicles_than_the_lanes_hold_are_refused(town, key, has_routes):
    overrides = {} if has_routes else {"traffic": {"network": "town.net.xml"}}
    scenario = load_scenario(town, overrides | {f"traffic.{key}": 10**8})
    with pytest.raises(InputError, match=rf"traffic\.{key} .* the 11\.\d km of lanes hold 1,5\d\d"):
        read_inputs(scenario, Cache(town.parent / "cache"), Notes())


def converted(folder, ways, place=GERMANY, **options):
    convert_osm(write_map(folder, ways, place), folder, notes=(notes := Notes()), **options)
    return read_network(folder / NETWORK).edges, " ".join(notes.warnings)


ANTICLOCKWISE = [
    ([(100, 0), (120, -20), (140, 0), (120, 20), (100, 0)], SIDE_STREET | {"junction": "roundabout"})
]


@pytest.mark.parametrize(
    ("place", "more", "setting", "keeps_left"),
    [
        (ENGLAND, [], None, True),
        (ENGLAND, [], "right", False),
        (GERMANY, [], None, False),
        (CALAIS, ANTICLOCKWISE, None, False),
    ],
)
def test_traffic_keeps_to_the_side_of_its_country(tmp_path, place, more, setting, keeps_left):
    edges, said = converted(
        tmp_path, [([(-100, 0), (100, 0)], SIDE_STREET), *more], place, driving_side=setting
    )
    north = edges.set_index("edge")["geometry"].map(lambda line: line.centroid.y)
    assert (north["1"] > north["-1"]) == keeps_left == ("keeps left" in said)


def test_main_roads_without_a_limit_are_slow_in_town_only(tmp_path):
    main = {"highway": "primary", "ref": "B 27"}
    ways = [
        *grid(3, 150),
        ([(300, 0), (450, 0), (450, 300), (300, 300)], main | {"name": "town"}),
        ([(450, 0), (3000, 0)], main | {"name": "country"}),
        ([(3000, 0), (3500, 0)], main | {"name": "village", "lit": "yes", "sidewalk": "both"}),
        ([(0, 0), (-100, 0)], main | {"name": "tagged", "maxspeed": "70"}),
    ]
    edges, said = converted(tmp_path, ways)
    limits = (3.6 * edges.groupby("street")["speed_limit"].max()).round().to_dict()
    assert limits == {"": 30, "town": 50, "country": 100, "village": 50, "tagged": 70}
    assert "3 main roads have no speed limit" in said
    assert set(edges[edges["street"] != ""][["road_class", "ref"]].itertuples(False, None)) == {
        ("primary", "B 27")
    }


def test_nothing_in_a_tunnel_is_a_client_or_a_site(tmp_path):
    road = {"highway": "secondary", "maxspeed": "50"}
    ways = [
        ([(0, 0), (0, 100), (400, 100), (800, 100), (800, 0), (700, 0)], road),
        ([(0, 0), (100, 0)], road),
        ([(100, 0), (400, 0), (700, 0)], road | {"tunnel": "yes"}),
        ([(400, 0), (400, -200)], road | {"tunnel": "yes"}),
        ([(400, 100), (400, 200)], road),
        ([(400, 100), (250, 50), (250, -100)], road | {"name": "above"}),
    ]
    cars, run = generate(write_map(tmp_path, ways))
    west, _, _, north = run.inputs.network.extent.bounds
    x, y, edge = cars["x"] - west, cars["y"] - north + 200, cars["edge"].astype(str)
    is_above = edge.str.lstrip("-").str.startswith("6")
    assert not (x.between(140, 660) & (y.abs() < 10) & ~is_above).any()
    assert (is_above & (y.abs() < 10)).any() and (x.between(100, 125) & (y.abs() < 10)).any()
    assert (run.inputs.rsus["y"] - north + 200).round(-1).tolist() == [100]
    assert any("lie in tunnels" in warning for warning in run.notes.warnings)


@pytest.mark.parametrize("setting", ["cut", "mesoscopic"])
def test_a_cyclist_can_start_on_a_cycle_path_in_a_mesoscopic_run(tmp_path, setting):
    nodes = "".join(f'<node id="{name}" x="{300 * at}" y="0"/>' for at, name in enumerate("abc"))
    (tmp_path / "n.nod.xml").write_text(f"<nodes>{nodes}</nodes>")
    (tmp_path / "n.edg.xml").write_text(
        '<edges><edge id="path" from="a" to="b" allow="bicycle"/><edge id="road" from="b" to="c"/></edges>'
    )
    run_program("netconvert", ["-n", "n.nod.xml", "-e", "n.edg.xml", "-o", "n.net.xml"], on="", cwd=tmp_path)
    (tmp_path / "n.rou.xml").write_text(
        '<routes><trip id="cyclist" type="DEFAULT_BIKETYPE" depart="0" from="path" to="road"/></routes>'
    )
    (tmp_path / "s.toml").write_text('[traffic]\nnetwork = "n.net.xml"\nroutes = "n.rou.xml"\n')
    region = {"frame": "network", "bbox": [200, -50, 600, 50]}
    samples, run = record(
        tmp_path / "s.toml", region=region, windows__end=120, **{f"traffic__{setting}": True}
    )
    assert {"path", "road"} <= set(samples["edge"])
    assert run.head["traffic"]["mesoscopic"] == (setting == "mesoscopic")
