"""Small inputs on which a purchase, or what is said of it, is easily wrong."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest

import fogplan
from buyers_town import HARDWARE, ask
from fogplan.execution.cache import Cache
from fogplan.export.deployment_summary import describe_deployment
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.workflow.inputs import read_inputs

SCENARIO = f"""[traffic]
trace = "cars.csv"
frame = "local"
[rsus]
file = "sites.csv"
frame = "local"
[fleet]
client_weight = 1
taxis = 0
buses = 0
{HARDWARE}"""
BOX = {"name": "box", "hosts": ["rsu", "bus", "taxi"], "mips": 100, "idle_w": 5, "j_per_mi": 0, "cost": 1000}
RADIO = {"name": "radio", "mbps": 27, "range_m": 250, "idle_w": 1, "cost": 0}
ALERT = {"name": "alert", "per_s": 10, "task_bytes": 100, "task_mi": 1, "deadline_ms": 20}


def write_case(folder, cars, sites, goal="", **columns):
    """Standing cars at each x of `cars`, for a minute. `sites` maps names to an x and a site's cost."""
    folder.mkdir(exist_ok=True)
    rows = [(time, f"v{car}", x, car % 7) for time in range(0, 61, 5) for car, x in enumerate(cars)]
    pd.DataFrame(rows, columns=["time", "id", "x", "y"]).to_csv(folder / "cars.csv", index=False)
    table = pd.DataFrame.from_dict(sites, "index", columns=["x", "site_cost"])
    table.assign(y=0, **columns).to_csv(folder / "sites.csv", index_label="name")
    (folder / "case.toml").write_text(
        f"{SCENARIO}[windows]\nstart = '00:00'\nend = '00:01'\n[deploy]\n{goal}"
    )
    return folder / "case.toml"


def answer(scenario, *purchase, **settings):
    """The names of what is bought, the figures, and the words."""
    run = ask(scenario, scenario.parent / "run", *purchase, **settings)
    bought = sorted(run.purchase().query("not installed")["name"])
    return bought, run.deployment, " ".join(describe_deployment(run.folder).split())


def test_a_budget_buys_the_small_site_beside_many_installed_ones(tmp_path):
    owned = {f"old{number}": (1000 * number, 0) for number in range(30)}
    sites = owned | {"market": (-1000, 14_000), "village": (-2000, 10_000)}
    cars = [x for x, _ in owned.values()] + [-1000] * 9 + [-2000] * 2
    scenario = write_case(tmp_path, cars, sites, "budget = 12000", status=["installed"] * 30 + ["", ""])
    assert answer(scenario)[0] == ["village"]
    assert answer(scenario, deploy__budget=5000)[2].startswith(
        "The budget is below the cheapest node, at 11,200"
    )


def test_a_budget_just_short_of_two_huge_prices_buys_one(tmp_path):
    sites = {"north": (0, 1_599_998_800), "mill": (1000, 1_599_998_800)}
    assert answer(write_case(tmp_path, [0, 0, 1000], sites, "budget = 3199999999"))[0] == ["north"]


def test_a_queue_that_only_the_replay_has_is_met_with_a_second_node(tmp_path):
    scenario = write_case(tmp_path, [0] * 7, {"north": (0, 100), "mill": (50, 100)}, "on_time = 0.9")
    slow = {"node_types": [BOX], "services.alert.deadline_ms": 25}
    bought, figures, _ = answer(scenario, **slow)
    assert bought == ["mill", "north"] and figures["reached"]
    bought, figures, _ = answer(scenario, deploy__budget=1500, **slow)  # which replaces the file's target
    assert len(bought) == 1 and figures["on_time_share"] < 0.9 and figures["target"]["on_time"] is None


def test_each_target_gets_the_cheapest_purchase_and_a_bound_on_that_target(tmp_path):
    cars, costs = np.array([4, 3, 2, 1]), np.array([9000, 3000, 2500, 500]) + 1200
    sites = {f"s{number}": (1000 * number, cost - 1200) for number, cost in enumerate(costs)}
    scenario = write_case(tmp_path, np.repeat(1000 * np.arange(4), cars), sites)
    every = np.array(list(itertools.product([0, 1], repeat=4)))
    for target in (0.33, 0.45):
        _, figures, said = answer(scenario, deploy__on_time=target)
        assert figures["cost"] == (every @ costs)[every @ cars / 10 >= target].min()
        assert figures["least_cost"] <= figures["cost"] and "It overshoots the target" in said


def test_a_client_that_no_node_can_bear_is_the_reason_given(tmp_path):
    scenario = write_case(tmp_path, [0], {"north": (0, 100)}, "on_time = 0.9")
    bought, _, said = answer(scenario, node_types=[BOX], services__alert__per_s=120)
    assert not bought and "cannot be reached, because one client's load is more than any node" in said
    assert "not bought" not in said


def test_a_fleet_without_sites_has_no_rival(tmp_path):
    scenario = write_case(tmp_path, [0, 10], {}, "on_time = 0.9")
    trace = pd.read_csv(tmp_path / "cars.csv")
    bus = trace.query("id == 'v0'").assign(id="b", type="bus", line="7", x=trace["time"] * 3.0)
    pd.concat([trace, bus]).to_csv(tmp_path / "cars.csv", index=False)
    bought, _, said = answer(scenario, rsus={})
    assert bought == ["7"] and "There is no RSU site to compare with" in said


def test_one_purchase_has_one_radio_unless_cars_carry_both(tmp_path):
    scenario = write_case(tmp_path, [0, 2400], {"near": (0, 5000), "far": (2000, 5000)}, "on_time = 0.9")
    links = [RADIO, RADIO | {"name": "long", "range_m": 500, "cost": 700}]
    assert answer(scenario, link_types=links)[1]["cost"] == 2 * 6700
    assert answer(scenario, link_types=links, deploy__mix_link_types=True)[1]["cost"] == 6000 + 6700
    mixed = fogplan.open_run(tmp_path / "run").purchase()
    assert "only if every car carries each radio" in answer(scenario, mixed, link_types=links)[2]


def test_a_service_that_the_sum_hides_is_named_and_can_be_required(tmp_path):
    scenario = write_case(tmp_path, [0] * 5, {"mast": (0, 100)}, "on_time = 0.85")
    services = [ALERT | {"per_s": 1}, ALERT | {"name": "telemetry", "deadline_ms": 500}]
    bought, _, said = answer(scenario, services=services)
    assert not bought and "requests are on time. But “alert” has 0.0% on time." in said
    assert answer(scenario, services=services, deploy__require={"each": "service", "on_time": 0.9})[0] == [
        "mast"
    ]


def test_owned_units_combine_with_the_junctions(town, tmp_path):
    (town.parent / "owned.csv").write_text("name,x,y,status\nold,255,250,installed\n")
    rsus = {"file": "owned.csv", "frame": "network", "at": "signals"}
    sites = read_inputs(load_scenario(town, {"rsus": rsus}), Cache(tmp_path / "cache"), Notes()).rsus
    assert set(sites["name"]) == {"old", "B2", "C1", "C2"}
    assert sites["name"][sites["status"] == "installed"].tolist() == ["old"]


@pytest.fixture(scope="module")
def three_places(tmp_path_factory):
    sites = {"north": (0, 100), "mill": (1000, 100), "east": (2000, 100)}
    return write_case(tmp_path_factory.mktemp("case"), [0, 0, 1000, 2000], sites, "on_time = 0.6")


@pytest.mark.parametrize(("key", "value"), [("services.alert.per_s", 1e8), ("fleet.client_weight", 1e12)])
def test_work_without_end_is_refused(three_places, tmp_path, key, value):
    with pytest.raises(fogplan.InputError, match=f"{key} makes .* requests to replay"):
        ask(three_places, tmp_path, **{key: value})


def test_a_deployment_replaces_a_replayed_plan_and_keeps_its_own_rows(three_places, tmp_path, caplog):
    scenario, out = shutil.copytree(three_places.parent, tmp_path / "case") / "case.toml", tmp_path / "out"
    plan = fogplan.plan(scenario, out, overrides={"optimizer.max_evaluations": 100})
    assert len(plan.replay()) == 1
    run = fogplan.deploy(scenario, out)
    own = [pd.read_csv(out / name) for name in ("replay.csv", "hours.csv")]
    run.replay(seed=5, service="exponential")
    for name, rows in zip(("replay.csv", "hours.csv"), own, strict=True):
        now = pd.read_csv(out / name)
        assert now["seed"].tolist() == [1, 5] and now[:1].equals(rows)
    with pytest.raises(fogplan.InputError, match="pick by a number from 0 to 3, min-cost"):
        run.replay(pick=99)

    write_case(scenario.parent, [0, 2000], {"north": (0, 100)})
    run.replay(traffic_seed=2)
    assert "a seed does not change a trace" in caplog.text and "cars.csv has changed" in caplog.text


def test_a_plan_with_requests_without_end_is_not_replayed(three_places, tmp_path):
    overrides = {"services.alert.per_s": 1e8, "optimizer.max_evaluations": 100}
    with pytest.raises(fogplan.InputError, match=r"requests to replay, .* lower the per_s"):
        fogplan.plan(three_places, tmp_path, overrides=overrides).replay()
