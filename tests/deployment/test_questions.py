"""Requirements, days, stages and money, against shares that are counted from the trajectories."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import fogplan
from buyers_town import (
    SCENARIO,
    SITES,
    ask,
    cars_in_reach,
    counted,
    on_map,
    warnings_of,
    write_buyers_town,
    write_shapes,
    write_trace,
)
from fogplan.commands.check import check_scenario
from fogplan.execution.cache import Cache
from fogplan.export.deployment_summary import describe_deployment
from fogplan.notes import Notes
from fogplan.results.deployment_layers import group_shapes
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import load_scenario
from fogplan.workflow.deploying import read_question
from fogplan.workflow.inputs import read_inputs

NO_FLEET = {"traffic__trace": "cars.csv"}
ALL_SITES = on_map(SITES)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = write_buyers_town(folder := tmp_path_factory.mktemp("buyer"))
    write_trace(folder / "cars.csv", fleet=False)
    write_trace(
        folder / "tuesday.csv", {"high": 2, "school": 8}, fleet=False, start="2024-05-07 07:59", seed=1
    )
    write_trace(folder / "saturday.csv", {"bypass": 9}, fleet=False, start="2024-05-11 07:59", seed=2)
    write_trace(folder / "night.csv", start="2024-05-07 02:00")
    places = {"school": (600, 1200), "=farm": (600, 1800), "lake": (600, 900)}
    write_shapes(folder / "places.gpkg", {name: shapely.Point(xy) for name, xy in places.items()})
    write_shapes(folder / "west.geojson", {"west": shapely.box(0, -50, 500, 650)})
    write_shapes(folder / "lake.geojson", {"lake": shapely.box(0, 800, 500, 900)})
    write_shapes(folder / "abroad.geojson", {"abroad": shapely.box(90_000, 0, 91_000, 1000)})
    write_shapes(folder / "route.geojson", {"route": shapely.LineString([(700, 0), (1200, 0)])})
    return path


@pytest.fixture
def asked(scenario):
    return lambda *purchase, **settings: ask(scenario, scenario.parent / "run", *purchase, **settings)


def assert_counted(row, cars):
    """Within three and a half standard errors, at ten requests for each position."""
    requests = 10 * len(cars)
    assert row["requests"] == pytest.approx(requests, abs=3.5 * requests**0.5)
    assert row["on_time_share"] == pytest.approx(cars["on_time"].mean(), abs=3.5 * 0.5 / requests**0.5)


def test_each_kind_of_group_has_its_own_requests(asked):
    selections = [
        {"name": "class", "roads": "primary", "each": "street"},
        {"name": "name", "roads": ["school lane", "B27"]},
        {"name": "file", "roads": "route.geojson", "each": "street"},
        {"name": "area", "zones": "west.geojson"},
        {"name": "both", "zones": "west.geojson", "roads": "High Street", "service": "alert"},
        {"name": "points", "zones": "places.gpkg", "radius_m": 400, "each": "zone"},
        {"name": "hours", "roads": "residential", "each": "hour"},
    ]
    run = asked(ALL_SITES.drop(3), deploy__require=[each | {"on_time": 0.6} for each in selections])
    cars = counted(run)
    queries = {
        ("class", "B 27"): "y == 600",
        ("class", "High Street"): "y == 0",
        ("name", "name"): "y == 600 or y == 1200",
        ("file", "route"): "y == 0 and x >= 685",
        ("area", "area"): "y <= 600 and x <= 500",
        ("both", "both"): "y == 0 and x <= 500",
        ("points", "school"): "y == 1200 and 200 <= x <= 1000",
        ("points", "=farm"): "y == 1800 and 200 <= x <= 1000",
        ("points", "lake"): "(x - 600) ** 2 + (y - 900) ** 2 <= 400 ** 2",
        ("hours", "07:00-08:00"): "y >= 1200 and time_s < 28800",
        ("hours", "08:00-09:00"): "y >= 1200 and time_s >= 28800",
    }
    groups = run.table("requirements").set_index(["requirement", "group"])
    assert groups.index.tolist() == list(queries)
    for group, query in queries.items():
        assert_counted(groups.loc[group], cars.query(query))
    assert groups["met"].tolist() == (groups["on_time_share"] >= 0.6).tolist()
    assert "=farm" in set(group_shapes(StoredDeployment(StoredRun(run.folder)))["group"])
    assert "'=farm" in (run.folder / "requirements.csv").read_text()


def test_the_purchase_is_the_cheapest_that_gives_each_street_its_share(asked):
    require = {"roads": "primary", "each": "street", "on_time": 0.7}
    run = asked(deploy__require=require, **NO_FLEET)
    samples, costs = pd.read_parquet(run.folder / "trajectories.parquet"), []
    for chosen in itertools.product([False, True], repeat=4):
        sites = ALL_SITES[[True, *chosen]].assign(kind="rsu")
        shares = cars_in_reach(samples, sites).query("y <= 600").groupby("y")["on_time"].mean()
        costs += [sites["site_cost"].sum() + 1200 * sum(chosen)] * int((shares >= 0.7).all())
    assert run.deployment["reached"] and run.deployment["least_cost"] <= run.deployment["cost"] == min(costs)
    assert "Every requirement is met" in " ".join(describe_deployment(run.folder).split())


def test_a_zone_out_of_reach_is_named_and_does_not_buy_the_town(asked):
    require = {"name": "places", "zones": "places.gpkg", "radius_m": 150, "each": "zone", "on_time": 0.95}
    run = asked(deploy__require=require, **NO_FLEET)
    assert set(run.purchase()["name"]) == {"high west", "school"} and not run.deployment["reached"]
    groups = run.table("requirements").set_index("group")
    assert groups["met"].to_dict() == {"school": True, "=farm": False}
    assert groups.loc["=farm", "reachable"] == 0 and "reach" in groups.loc["=farm", "reason"]
    assert "Not met: “places” for =farm." in " ".join(describe_deployment(run.folder).split())
    assert "no traffic within [windows]: lake" in warnings_of(run)


def test_requirements_come_first_within_a_budget(asked):
    require = {"roads": "School Lane", "on_time": 0.3}
    run = asked(deploy__require=require, deploy__budget=10_000, **NO_FLEET)
    assert set(run.purchase()["name"]) == {"high west", "school"} and run.deployment["reached"]
    run = asked(deploy__require=require, deploy__budget=7000, **NO_FLEET)
    assert run.table("requirements")["reason"].tolist() == ["the budget does not cover it"]
    assert set(run.purchase()["name"]) == {"high west", "high east"}


def test_every_day_holds_and_a_day_left_out_is_forecast(scenario, tmp_path):
    days = {"deploy__days": ["tuesday.csv", "cars.csv", "saturday.csv"], **NO_FLEET}
    dated = {"windows__start": "2024-05-06 07:59", "windows__end": "2024-05-06 08:01"}
    run = ask(scenario, tmp_path, deploy__require={"each": "day", "on_time": 0.4}, **days, **dated)
    table = run.table("days").set_index("day")
    assert table.index.tolist() == ["cars.csv", "tuesday.csv", "saturday.csv"]
    assert "cars.csv again, and counts once" in warnings_of(run)
    for day, row in table.iterrows():
        samples = pd.read_csv(scenario.parent / day).rename(columns={"time": "time_s"})
        assert_counted(row, cars_in_reach(samples, run.purchase()))
    assert run.deployment["reached"] and (table["on_time_share"] >= 0.4).all()
    # Only Tuesday needs the school's site.
    assert table.loc["tuesday.csv", "held_out_share"] < 0.3
    row = run.replay(traffic=scenario.parent / "saturday.csv").iloc[0]
    assert row.on_time_share == pytest.approx(table.loc["saturday.csv", "on_time_share"], abs=0.02)


def test_a_scenario_or_a_run_as_a_day_is_brought_onto_the_map(scenario, asked, tmp_path):
    """They have no network, and a larger region."""
    other = scenario.with_name("saturday.toml")
    other.write_text(SCENARIO.replace("monday", "saturday").replace('network = "town.net.xml"', ""))
    ask(other, tmp_path / "tuesday", ALL_SITES, traffic__trace="tuesday.csv")
    south = write_shapes(tmp_path / "south.geojson", {"south": shapely.box(-50, -50, 1250, 900)})
    run = asked(
        ALL_SITES,
        region__file=south,
        deploy__days=[other, tmp_path / "tuesday"],
        deploy__require={"roads": "B 27", "each": "day", "on_time": 0.5},
    )
    on_bypass, in_region = np.array([3, 9, 3]), np.array([11, 17, 5])
    assert run.table("requirements")["requests"].tolist() == pytest.approx(1200 * on_bypass, rel=0.05)
    assert run.table("days")["requests"].tolist() == pytest.approx(1200 * in_region, rel=0.05)
    with pytest.raises(fogplan.InputError, match="is an input, and this run would replace it"):
        ask(scenario, tmp_path / "tuesday", deploy__days=tmp_path / "tuesday")


def test_costs_are_present_values_and_each_stage_keeps_to_its_budget(asked):
    costs = {"years": 5, "interest": 0.04, "electricity_per_kwh": 0.3, "upkeep": 0.1, "site_per_year": 600}
    run = asked(deploy__on_time=0.7, deploy__stages=[11_000, 90_000], costs=costs, **NO_FLEET)
    bought = pd.read_csv(run.folder / "purchase.csv").set_index("name")
    running = 0.1 * 1200 + 0.3 * 60 * 24 * 365 / 1000
    by_hand = {"high east": (6200, 600 + running), "bypass west": (7200, 900 + running), "high west": (0, 0)}
    for name, (install, yearly) in by_hand.items():
        present = install + yearly * (1 - 1.04**-5) / 0.04
        found = bought.loc[name, ["install_cost", "yearly_cost", "cost"]].tolist()
        assert found == pytest.approx([install, yearly, present], abs=0.006)
    assert run.deployment["cost"] == pytest.approx(bought["cost"].sum())

    samples, stages = pd.read_parquet(run.folder / "trajectories.parquet"), run.table("stages")
    assert stages["stage"].tolist() == [1, 2, 3] and (stages["cost"] <= stages["budget"]).all()
    assert "so it is complete in stage 2" in warnings_of(run)
    for _, stage in stages.iterrows():
        so_far = bought[bought["stage"] <= stage["stage"]].reset_index()
        assert stage["cost"] == pytest.approx(so_far["cost"].sum())
        assert_counted(stage.to_dict() | {"requests": 16_800}, cars_in_reach(samples, so_far))


def test_worth_and_what_if_are_what_is_lost_in_reach(asked):
    overlapping = pd.concat([ALL_SITES, on_map(pd.DataFrame({"name": ["middle"], "x": 600, "y": 10}))])
    run = asked(overlapping, deploy__instants=120, **NO_FLEET)
    samples, bought = pd.read_parquet(run.folder / "trajectories.parquet"), run.purchase()
    share = cars_in_reach(samples, bought)["on_time"].mean()
    lost = [share - cars_in_reach(samples, bought.drop(row))["on_time"].mean() for row in bought.index]
    assert bought["share_lost_without"].tolist() == pytest.approx(lost, abs=0.002)
    assert bought["share_served"].sum() == pytest.approx(run.deployment["fog_share"])
    cases = run.table("what_if")
    assert cases["on_time_share"][:3].tolist() == pytest.approx([share, share - max(lost), share], abs=0.002)
    assert cases["on_time_share"][3] < share - 0.05 and cases["cloud_only"].tolist() == [0] * 5 + [1]


def test_a_renamed_zone_is_another_question_to_the_cache(scenario, tmp_path):
    inputs, contents = read_inputs(load_scenario(scenario), cache := Cache(tmp_path / "cache"), Notes()), []
    for name in ("old", "old", "new"):  # only the .dbf differs
        path = write_shapes(tmp_path / "zones.shp", {name: shapely.box(0, -50, 500, 50)})
        asking = load_scenario(scenario, {"deploy.require": {"zones": path, "on_time": 0.5}})
        (selection,), _ = read_question(replace(inputs, scenario=asking), {}, cache, Notes())
        contents.append(cache.key("fogplan.notes", selection.content))
    assert contents[0] == contents[1] != contents[2]


@pytest.mark.parametrize(
    ("deploy", "message"),
    [
        ({"require": {"roads": "Hihg Street"}}, r"require.1.roads: .* nearest names are High Street"),
        ({"require": {"service": "alerts"}}, r"require.*service.*alert\b"),
        ({"require": {"each": "road"}}, r"require.*each.*street"),
        ({"require": {"each": "zone"}}, "needs zones"),
        ({"require": {"each": "day"}}, "list them in deploy.days"),
        ({"require": {"on_time": 90}}, "write 90% as 0.9"),
        ({"require": {"zones": "abroad.geojson"}}, r"require.1.zones: .*abroad.geojson"),
        ({"require": {"zones": "nowhere.gpkg"}}, r"require.1.zones names .* does not exist"),
        ({"require": {"zones": "places.gpkg"}}, r"require.1.zones: school .* set radius_m"),
        ({"require": {"roads": "west.geojson"}}, r"require.1.roads: west.geojson must hold lines"),
        ({"stages": [9000, 3000]}, r"deploy.stages.* must rise"),
        ({"stages": 9000, "budget": 3000}, "keep them below budget"),
        ({"days": "night.csv"}, r"deploy.days, night.csv: .*02:00"),
        ({"days": "sites.csv"}, r"deploy.days, sites.csv: "),
    ],
)
def test_check_finds_a_wrong_question_without_any_traffic(scenario, tmp_path, deploy, message):
    overrides = {
        "deploy": deploy | {key: {"on_time": 0.9} | deploy[key] for key in deploy.keys() & {"require"}}
    }
    with pytest.raises(fogplan.InputError, match=message):
        check_scenario(load_scenario(scenario, overrides), tmp_path / "map.png", overrides)


def test_a_requirement_without_traffic_is_refused(asked):
    with pytest.raises(fogplan.InputError, match=r"deploy.require.1: no client makes a request there"):
        asked(deploy__require={"zones": "lake.geojson", "on_time": 0.9})
