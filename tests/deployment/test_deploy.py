"""From a simulation to a shopping list, and on to another day."""

import json
import shutil

import pandas as pd
import pytest

import fogplan
from buyers_town import ask, warnings_of
from fogplan.commands.export import export
from fogplan.commands.replay import replay
from fogplan.export.deployment_summary import describe_deployment, describe_deployment_replay
from fogplan.workflow.other_traffic import OtherTraffic
from scenarios import results, write_town

ROUTES = """<routes>
    <vType id="coach" vClass="bus"/>
    <flow id="east" begin="3300" end="3900" period="5" from="A1B1" to="C1D1" departSpeed="max"/>
    <flow id="north" begin="3300" end="3900" period="7" from="B0B1" to="B2B3" departSpeed="max"/>
    <flow id="{bus}" line="{line}" type="coach" begin="3300" end="3900" period="25" from="A1B1" to="C1D1"/>
</routes>"""

SCENARIO = """preset = "v2x"
[traffic]
sumocfg = "town.sumocfg"
[windows]
start = "00:58"
end = "01:04"
minutes = 3
[rsus]
file = "rsus.csv"
frame = "network"
[radio]
buildings = "blocks"
[deploy]
instants = 60
"""

RSUS = """name,x,y,status,site_cost
west,0,250,installed,
crossing,250,250,,40000
east,500,250,barred,1
north,250,500,,8000
"""
TARGET = {"deploy.on_time": 0.92, "services.hazards.per_s": 2}


def write_day(folder, bus="early", line="7:0"):
    scenario = write_town(folder, ROUTES.format(bus=bus, line=line), SCENARIO)
    (folder / "rsus.csv").write_text(RSUS)
    return scenario


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deployed")
    return fogplan.deploy(write_day(folder / "town"), folder / "run", overrides=TARGET, workers=2)


@pytest.fixture
def copy(deployed, tmp_path):
    """The run's folder, beside a copy of its town."""
    return shutil.copytree(deployed.folder.parent, tmp_path / "copy") / "run"


def test_the_purchase_holds_its_target_in_the_replay(deployed):
    figures = json.loads((deployed.folder / "deployment.json").read_text())
    assert figures["reached"] and figures["on_time_share"] >= 0.92
    assert figures["on_time_share"] == pytest.approx(figures["planned_on_time_share"], abs=0.02)
    assert 0 < figures["least_cost"] <= figures["cost"] < figures["rsus_only"]["cost"]
    hours = pd.read_csv(deployed.folder / "hours.csv")
    assert hours[["start_s", "end_s"]].to_numpy().tolist() == [[3480, 3600], [3600, 3840]]
    assert hours["requests"].sum() == figures["requests"]
    assert figures["worst_hour"]["on_time_share"] == pytest.approx(hours["on_time_share"].min())
    assert "Bus line 7" in describe_deployment(deployed.folder)


def test_the_shopping_list_prices_sites_and_the_peak_of_a_line(deployed):
    bought = pd.read_csv(deployed.folder / "purchase.csv", dtype={"name": str}).set_index("name")
    samples = pd.read_parquet(deployed.folder / "trajectories.parquet")
    assert bought.loc["7", "count"] == samples[samples["vclass"] == "bus"].groupby("time_s").size().max()
    assert bought.loc["west", "cost"] == 0 and "east" not in bought.index
    settings = json.loads((deployed.folder / "run.json").read_text())["settings"]
    price = {each["name"]: each["cost"] for each in settings["node_types"] + settings["link_types"]}
    new = bought.drop("west")
    site_cost = new.index.map({"crossing": 40000, "north": 8000, "7": 0})
    hardware = new["node_type"].map(price) + new["link_type"].map(price)
    assert new["cost"].tolist() == (new["count"] * hardware + site_cost).tolist()
    assert bought["cost"].sum() == deployed.deployment["cost"]


def test_the_folder_is_a_run(deployed, tmp_path):
    run = fogplan.open_run(deployed.folder)
    assert run.windows == ("0058-0104",) and run.front()["cost"].is_monotonic_increasing
    assert set(run.layout().fog_nodes["name"]) == set(run.purchase()["name"])
    assert run.purchase(0)["name"].tolist() == ["west"]
    roads = run.layout().roads.dropna(subset="on_time_share")
    on_time = roads["requests"] @ roads["on_time_share"] / run.deployment["requests"]
    assert on_time == pytest.approx(run.deployment["on_time_share"])
    export(run.folder, tmp_path / "nodes.csv")
    assert len(pd.read_csv(tmp_path / "nodes.csv")) == len(run.purchase())


def test_the_same_day_without_workers_repeats_the_figures(deployed, copy):
    row = replay(copy).iloc[0]
    assert (row.requests, row.on_time_share) == tuple(
        map(deployed.deployment.get, ("requests", "on_time_share"))
    )
    assert len(pd.read_csv(copy / "replay.csv")) == 1


@pytest.mark.parametrize(("line", "is_matched"), [("7:1", True), ("8", False)])
def test_another_day_matches_buses_by_line(deployed, copy, tmp_path, line, is_matched):
    config = write_day(tmp_path / "tomorrow", bus="late", line=line).with_suffix(".sumocfg")
    rows = replay(copy, other=OtherTraffic(config))
    row, today = rows.iloc[0], deployed.deployment
    assert row.window == "0058-0104" and row.requests == pytest.approx(today["requests"], rel=0.05)
    assert row.absent_vfns == (0 if is_matched else row.vfns)
    assert (row.on_time_share > today["on_time_share"] - 0.02) == is_matched
    assert ("no vehicle for" in describe_deployment_replay(copy, rows)) != is_matched
    assert pd.read_csv(copy / "replay.csv")["traffic"].tolist() == ["planned", row.traffic]


def test_a_target_out_of_reach_gives_the_most_and_needs_no_new_simulation(copy):
    before = {path.name: path.stat().st_ino for path in (copy / ".fogplan/cache/traffic").iterdir()}
    changes = {"deploy.on_time": 1, "link_types.nr-v2x.range_m": 100, "link_types.80211p.range_m": 100}
    run = fogplan.deploy(copy.parent / "town/town.toml", copy, overrides=TARGET | changes)
    assert before == {path.name: path.stat().st_ino for path in (copy / ".fogplan/cache/traffic").iterdir()}
    figures = run.deployment
    assert not figures["reached"] and figures["layout"] == run.front()["layout"].max()
    assert figures["lost"]["out_of_reach"] == pytest.approx(1 - figures["planned_on_time_share"], abs=0.001)
    assert "cannot be reached" in describe_deployment(copy)


def test_stand_ins_are_not_bought_and_a_budget_holds(town, tmp_path, caplog):
    overrides = {"fleet.buses": 3, "deploy.budget": 3000, "cloud.wan_ms": 800}
    run = fogplan.deploy(town, tmp_path / "run", overrides=overrides)
    assert "stand-ins" in caplog.text and run.front()["buses"].max() == 0
    assert 0 < run.deployment["cost"] <= 3000
    assert run.deployment["on_time_share"] == pytest.approx(run.deployment["planned_on_time_share"], abs=0.02)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"deploy.on_time": 90}, "write 90% as 0.9"), ({"deploy.on_time": 0.9, "deploy.budget": 1}, "not both")],
)
def test_a_wrong_goal_is_refused(town, tmp_path, overrides, message):
    with pytest.raises(fogplan.InputError, match=message):
        fogplan.deploy(town, tmp_path / "run", overrides=overrides)


def test_a_simulated_day_is_planned_on_and_its_lines_are_offered(deployed, copy, tmp_path):
    scenario, config = copy.parent / "town/town.toml", write_day(tmp_path / "sunday", line="8")
    config = config.with_suffix(".sumocfg")
    require = {"each": "day", "on_time": 0.92}
    run = ask(scenario, copy, **TARGET, deploy__days=config, deploy__require=require)
    assert run.table("days")["day"].tolist() == ["town.sumocfg", "sunday/town.sumocfg"]
    assert run.deployment["reached"] and {"7", "8"} <= set(run.layout().candidates["name"])
    assert run.deployment["cost"] > deployed.deployment["cost"]


def test_a_list_keeps_its_channels_and_may_name_a_line_that_runs_at_other_hours(tmp_path):
    scenario = write_day(tmp_path)
    night = '<flow id="owl" line="N1" type="coach" begin="9000" end="9100" number="1" from="A1B1" to="C1D1"/>'
    routes = tmp_path / "town.rou.xml"
    routes.write_text(routes.read_text().replace("</routes>", f"{night}</routes>"))
    settings = {"preset": "its-g5", "windows.end": "00:59", "deploy.on_time": 0.8, "fleet.client_weight": 3}
    own = ask(scenario, tmp_path / "own", **settings)
    bought = pd.read_csv(own.folder / "purchase.csv", dtype={"name": str})
    assert bought["channel"].nunique() > 1

    def judged(purchase):
        return ask(scenario, tmp_path / "judged", purchase, **settings)

    owl = pd.DataFrame({"name": ["N1"], "kind": "bus", "count": 2})
    run = judged(pd.concat([bought, owl]))
    assert run.deployment["on_time_share"] == own.deployment["on_time_share"]
    assert run.deployment["cost"] == own.deployment["cost"] + 2 * (1277 + 350)
    assert "no bus of line N1 runs in the region" in warnings_of(run)
    assert judged(bought.assign(channel=2)).deployment["on_time_share"] < own.deployment["on_time_share"]
    with pytest.raises(fogplan.InputError, match="row 1: channel is 178; number the channels from 1 to 3"):
        judged(bought.assign(channel=178))


def test_a_further_question_reuses_what_it_can_and_gets_the_answer_of_a_fresh_folder(tmp_path):
    def kept(run):
        stages = ("network", "buildings", "survey", "contacts")
        return {
            stage: {path.stat().st_ino for path in (run / ".fogplan/cache" / stage).iterdir()}
            for stage in stages
        }

    scenario, run, shared = write_day(tmp_path / "day"), tmp_path / "run", {"preset": "its-g5"}
    ask(scenario, run, deploy__on_time=0.5, **shared)
    for number, (change, remade) in enumerate(
        [
            ({"deploy__budget": 20_000, "rsus__site_cost": 900}, set()),
            ({"radio__building_height_m": 3}, {"buildings", "contacts"}),
            ({"fleet__are_clients": True}, {"survey", "contacts"}),
        ]
    ):
        before, shared = kept(run), shared | change
        ask(scenario, run, **shared)
        assert {stage for stage, entries in kept(run).items() if entries != before[stage]} <= remade
        assert results(run) == results(ask(scenario, tmp_path / f"fresh-{number}", **shared).folder)


@pytest.mark.parametrize(
    "asked", [{"fleet__equipped_lines": ["8"]}, {"purchase": pd.DataFrame({"name": ["8"], "kind": "bus"})}]
)
def test_a_line_that_the_demand_lacks_is_refused_before_sumo_runs(tmp_path, asked):
    with pytest.raises(fogplan.InputError, match=r"'8'.*; the lines are '7'"):
        ask(write_day(tmp_path / "day"), tmp_path / "run", **asked)
    assert not (tmp_path / "run").exists()
