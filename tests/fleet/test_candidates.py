"""Which buses and taxis a purchase may count on, and how many nodes each line needs."""

import numpy as np
import pandas as pd
import pytest

from fleet.feeds import EIGHT, degrees, trip, write_feed
from fogplan.deployment.candidates import find_candidates, vehicles_at
from fogplan.errors import InputError
from fogplan.fleet.vehicle_counts import count_vehicles, join_counts, rank_fleet, with_real_fleet
from fogplan.ingest.trajectories import Trajectories
from fogplan.instance.build import instance_without_contacts
from fogplan.instance.storage import read_instance
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.window import Window
from fogplan.workflow.run_folder import open_run_folder
from scenarios import ROOT

ON_GRID = f"[traffic]\nnetwork = '{ROOT / 'traces' / 'grid.net.xml.gz'}'\nwarmup_minutes = 2\n"
TRACED = '[traffic]\ntrace = "cars.csv"\n'
RSUS = pd.DataFrame({"name": ["a"], "x": 0.0, "y": 0.0, "status": "candidate", "height_m": np.nan}).assign(
    streets="", node_type="", link_type="", site_cost=7.0, channel=2.0
)


def load(folder, text):
    (folder / "scenario.toml").write_text(text)
    return load_scenario(folder / "scenario.toml")


def offered(scenario, windows, timetable=None):
    """The moving candidates by name, the windows as a purchase sees them, and the warnings."""
    scenario, notes = with_real_fleet(scenario), Notes()
    counts = join_counts([count_vehicles(each.samples, scenario, notes) for each in windows])
    sites = find_candidates(scenario, RSUS, counts, timetable, notes).sites
    assert sites.loc[0, ["site_cost", "channel"]].tolist() == [7, 2]
    return sites[1:].set_index("name"), list(map(counts.for_purchase, windows)), " ".join(notes.warnings)


def recorded(folder, text):
    with open_run_folder(load(folder, text), {}, folder / "run", shown=False) as run:
        return run.inputs.scenario, [each.load() for each in run.recordings()], run.inputs.timetable


def hosts_in(window, scenario):
    sites = instance_without_contacts(window, RSUS, with_real_fleet(scenario), None, Notes()).sites
    return sites[1:].set_index("name")["present_s"].to_dict()


def write_log(path, vehicles, when=lambda second: f"2024-05-14 08:00:{second:02d}", line="route_id"):
    rows = [
        f"{name},{when(second)},{degrees(10 * second, 20 * number)},{route}"
        for second in range(0, 60, 5)
        for number, (name, route) in enumerate(vehicles.items())
    ]
    path.write_text("\n".join([f"vehicle_id,timestamp,lon,lat,{line}", *rows]))


def logged(**buses):
    """An hour in windows of a quarter. Each bus is a function from the time to its x and its line."""
    time_s = np.arange(0, 3600, 10.0)
    tracks = {"car": lambda t: (t, "")} | buses
    rows = [
        (t, name, *track(t), "" if name == "car" else "bus") for t in time_s for name, track in tracks.items()
    ]
    samples = pd.DataFrame(rows, columns=["time_s", "vehicle", "x", "line", "type"])
    samples = samples.assign(y=0.0, vclass="", parked=False)
    return [
        Trajectories(Window(900 * n, 900 * n + 900), 10.0, own)
        for n, own in samples.groupby(samples["time_s"] // 900)
    ]


@pytest.fixture
def traced(tmp_path):
    write_log(tmp_path / "cars.csv", {"car1": "", "car2": ""})
    return lambda fleet="": load(tmp_path, f"{TRACED}[fleet]\n{fleet}")


def test_a_logged_bus_in_its_depot_hosts_nothing_but_one_at_a_layover_does(traced):
    windows = logged(
        spare=lambda t: (t % 20, "7"),
        late=lambda t: (5 * max(t - 2400, 0), "8"),
        pausing=lambda t: (5 * (min(t, 600) + max(t - 1800, 0)), "9"),
    )
    sites, seen, warnings = offered(traced(), windows)
    assert sites.index.tolist() == ["8", "9"] and "parked vehicles host no node: 2 buses" in warnings
    assert hosts_in(seen[1], traced()) == {"pausing": 900}
    assert hosts_in(seen[2], traced()) == {"late": 300, "pausing": 900}
    assert len(offered(traced("host_while_parked = true"), windows)[0]) == 3
    serving = with_real_fleet(traced("are_clients = true"))
    assert instance_without_contacts(seen[1], RSUS, serving, None, Notes()).demands["vehicle"].nunique() == 4


def test_a_logged_bus_is_counted_on_the_line_that_it_drives_longest(traced):
    windows = logged(a=lambda t: (5 * t, "" if t < 1500 else "1" if t < 2000 else "2"))
    sites, seen, _ = offered(traced(), windows)
    assert sites["count"].to_dict() == {"2": 1} and set(seen[0].samples["line"]) == {"", "2"}


def test_equipped_lines_are_installed_with_their_hardware(traced):
    windows = logged(a=lambda t: (5 * t, "12"), b=lambda t: (5 * t, "N1"))
    sites = offered(traced("equipped_lines = [12]"), windows)[0]
    assert sites[["installed", "node_type"]].to_numpy().tolist() == [[True, ""], [False, ""]]
    sites = offered(traced('equipped_lines.N1 = {node_type = "bus", link_type = "nr-v2x"}'), windows)[0]
    assert sites.loc["N1", ["installed", "node_type", "link_type"]].tolist() == [True, "bus", "nr-v2x"]
    with pytest.raises(
        InputError, match=r"names 'n1', but no bus is on such a line; the lines are 'N1', '12'"
    ):
        offered(traced('equipped_lines = "n1"'), windows)
    with pytest.raises(InputError, match=r"the node_type 'car'; use one .* for buses \(bus\)"):
        traced('equipped_lines.N1 = "car"')


def test_a_plan_has_the_equipped_lines_too(tmp_path, traced):
    write_log(tmp_path / "buses.csv", {"b1": "1", "b2": "2"})

    def sites(lines):
        scenario = traced(f'trace = "buses.csv"\ntrace_kind = "bus"\nequipped_lines = {lines}')
        with open_run_folder(scenario, {}, tmp_path / "run", shown=False) as run:
            [state] = run.build_windows()
            return read_instance(state.instance).sites

    assert sites([2])[["installed_node", "installed_link"]].to_numpy().tolist() == [
        ["", ""],
        ["bus", "80211p"],
    ]
    with pytest.raises(InputError, match="names '3'"):
        sites([3])


def test_buses_of_a_day_with_other_blocks_find_their_line_and_share_its_nodes():
    sites = pd.DataFrame({"site": [0, 1], "kind": "bus", "name": ["1 + 2", "3"]})
    fleet = pd.DataFrame({"vehicle": list("abcd"), "kind": "bus", "line": ["1", "2", "3 + 4", "5"]})
    found = vehicles_at(sites, rank_fleet(fleet.assign(first_s=0, last_s=9), 1))
    assert found.to_numpy().tolist() == [["a", 0, 0], ["b", 0, 1], ["c", 1, 0]]


@pytest.mark.parametrize("section", ['[fleet]\ntrace = "buses.csv"\ntrace_kind = "bus"', "own"])
def test_a_log_names_its_lines_itself(tmp_path, section):
    write_log(tmp_path / "cars.csv", {"car1": "", "car2": "", "car3": "", "car4": ""})
    write_log(tmp_path / "buses.csv", {"b1": "20_101", "b2": "20_102", "b3": "20_102"})
    own = '[traffic]\ntrace = "buses.csv"\n[fleet]\nbus_ids = "*"\nare_clients = true'
    sites = offered(*recorded(tmp_path, own if section == "own" else TRACED + section))[0]
    assert sites["count"].to_dict() == {"20_101": 1, "20_102": 2}


@pytest.mark.parametrize(("zone", "start_s"), [("", EIGHT), ('timezone = "UTC"\n', EIGHT - 7200)])
def test_a_trace_in_utc_meets_the_buses_of_its_local_time(tmp_path, zone, start_s):
    write_log(tmp_path / "cars.csv", {"car1": "", "car2": ""}, lambda second: 1_715_666_400 + second)
    write_feed(tmp_path, [trip("early", ("W", -125), ("E", -115)), trip("peak", ("W", -5), ("E", 5))])
    text = f'{TRACED}{zone}[fleet]\ngtfs = "feed"\nequipped_lines = ["early"]'
    sites, [window], warnings = offered(*recorded(tmp_path, text))
    assert sites.index.tolist() == ["peak"] and window.window.start_s == start_s
    assert "no bus of the equipped line 'early' runs here" in warnings


def test_a_generated_fleet_is_offered_only_when_asked_for_and_is_marked(tmp_path):
    text = ON_GRID + 'generate = {cars = 30, buses = 2}\n[windows]\nstart = "08:00"\nend = "08:01"'
    scenario, windows, _ = recorded(tmp_path, text)
    sites, seen, warnings = offered(scenario, windows)
    assert sites["generated"].to_dict() == {"1": True} and "nobody can buy nodes for 2 taxis" in warnings
    assert set(hosts_in(seen[0], scenario)) == {"bus-1", "bus-2"}


def test_simulating_in_parts_or_parking_a_bus_adds_none_to_a_line(tmp_path):
    (tmp_path / "day.rou.xml").write_text("""<routes><vType id="bus" vClass="bus"/>
        <flow id="cars" begin="0" end="1800" period="30" from="A1B1" to="C1D1"/>
        <flow id="route7" type="bus" line="7" begin="0" end="1800" period="120" from="A1B1" to="C1D1"/>
        <vehicle id="spare" type="bus" line="8" depart="130"><route edges="B0B1"/>
            <stop lane="B0B1_0" endPos="20" duration="86400" parking="true"/></vehicle></routes>""")
    text = (
        ON_GRID + 'routes = "day.rou.xml"\npart_minutes = 8\n[windows]\nstart = 240\nend = 1200\nminutes = 8'
    )
    scenario, windows, _ = recorded(tmp_path, text)
    sites, seen, warnings = offered(scenario, windows)
    samples = pd.concat([each.samples for each in windows])
    assert sites["count"].to_dict() == {"7": samples[samples["line"] == "7"].groupby("time_s").size().max()}
    assert "host no node: 1 bus" in warnings and "spare" not in hosts_in(seen[0], scenario)
    assert "spare" in hosts_in(windows[0], scenario)
