import shutil

import numpy as np
import pandas as pd
import pytest

import fogplan
from fogplan.commands.replay import OtherTraffic, replay
from fogplan.execution.output_folder import locked
from fogplan.replay.layouts import replay_layout
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria
from scenarios import cli, snapshot
from small_traces import driving, parked, plan_trace

QUICKEST = SelectionCriteria("min-delay")


@pytest.fixture
def run(demo_run, tmp_path):
    return shutil.copytree(demo_run, tmp_path / "run", ignore=shutil.ignore_patterns(".fogplan"))


def test_the_command_adds_its_table_and_changes_only_the_report(run):
    before = snapshot(run)
    said = cli("replay", run).stdout
    after, table = snapshot(run), pd.read_csv(run / "replay.csv")
    assert {name for name in after if after[name] != before.get(name)} == {"replay.csv", "report.html"}
    assert table["window"].tolist() == list(fogplan.open_run(run).windows)
    for row in table.itertuples():
        planned = fogplan.open_run(run).layout(row.window).figures
        assert (row.planned_delay_ms, row.planned_energy_j) == pytest.approx(
            (planned.delay_ms, planned.energy_j)
        )
        assert row.delay_ms < row.p95_delay_ms < row.p99_delay_ms and row.queue_ms > 0
        assert row.energy_j == pytest.approx(row.planned_energy_j, rel=0.02)
        assert row.utilisation == pytest.approx(row.planned_utilisation, rel=0.03)
        assert f"{row.p99_delay_ms:,.0f} ms" in said
        assert f"{row.p99_delay_ms:,.0f} ms".encode() in after["report.html"]


def test_at_light_load_it_agrees_with_the_plan_within_two_percent(tmp_path):
    seconds = range(900)
    cars = [driving(f"car{n}", 150 * n, 10, speed=2 * (-1) ** n, seconds=seconds) for n in range(40)]
    bus = driving("bus", 2000, speed=4, kind="bus", seconds=seconds)
    rsus = [("west", 1000, 0, ""), ("east", 4000, 0, "")]
    run = plan_trace(tmp_path, [*cars, bus], rsus, windows__minutes=15, workload__devices=1)
    (row,) = replay(run.folder, criteria=QUICKEST).itertuples()
    assert row.busiest_utilisation < 0.15 and 0.2 < row.fog_share < 0.7 and row.vfns == 1
    assert row.delay_ms == pytest.approx(row.planned_delay_ms, rel=0.02)
    assert row.energy_j == pytest.approx(row.planned_energy_j, rel=0.02)


@pytest.mark.parametrize(("service", "wait_ms"), [("fixed", 3.0), ("exponential", 6.0)])
def test_a_planned_rsu_queues_by_the_formula(tmp_path, service, wait_ms):
    """75 clients of 2 requests a second keep 250 MIPS 60% busy."""
    cars = [parked(f"car{n}", n, n % 7, seconds=range(600)) for n in range(75)]
    workload = {"workload__devices": 1, "workload__device_load_mips": 2, "workload__local_share": 0}
    run = plan_trace(tmp_path, cars, [("mast", 30, 3, "")], windows__minutes=10, **workload)
    (row,) = replay(run.folder, criteria=QUICKEST, service=service).itertuples()
    assert row.utilisation == pytest.approx(0.6, rel=0.02)
    assert row.delay_ms - row.planned_delay_ms == pytest.approx(wait_ms, rel=0.06)


def test_an_absent_vfn_is_reported_and_its_clients_fall_back_to_the_cloud(tmp_path):
    cars = [parked(f"car{n}", 5000 * (n % 2) + n, n) for n in range(20)]
    buses = [parked("west", 0, kind="bus"), parked("east", 5000, kind="bus")]
    planned = plan_trace(tmp_path / "planned", cars + buses).folder
    other = plan_trace(tmp_path / "other", [*cars, buses[0]]).folder
    (own,) = replay(planned, criteria=QUICKEST).itertuples()
    for source in (other, other.parent / "scenario.toml"):
        (row,) = replay(planned, criteria=QUICKEST, other=OtherTraffic(source)).itertuples()
        assert (row.vfns, row.absent_vfns, own.absent_vfns) == (2, 1, 0)
        assert row.fog_share == pytest.approx(own.fog_share / 2, rel=0.3)
        assert row.delay_ms > own.delay_ms + 25

    far = plan_trace(tmp_path / "far", [parked("a", 90_000), parked("b", 90_010, 5, kind="bus")]).folder
    with pytest.raises(fogplan.InputError, match="outside the planned region"):
        replay(planned, other=OtherTraffic(far))


def test_other_traffic_gets_rows_of_its_own_and_a_repeat_replaces_them(run):
    first, second = fogplan.open_run(run).windows
    across = replay(run, window=first, other=OtherTraffic(window=second))
    plain = replay(run)
    assert replay(run, window=first, other=OtherTraffic(window=second)).equals(across)
    assert across["requests"][0] == pytest.approx(plain["requests"][1], rel=0.03)
    rows = pd.read_csv(run / "replay.csv")[["window", "traffic", "traffic_window"]].values.tolist()
    assert rows == [[first, "planned", first], [second, "planned", second], [first, "this run", second]]


def test_another_seed_builds_new_traffic_with_the_runs_own_settings(tmp_path):
    vehicles = [*(parked(f"car{n}", n, n) for n in range(8)), parked("bus", 0, kind="bus")]
    run = plan_trace(tmp_path, vehicles, workload__task_mi=0.1)
    same, new = (replay(run.folder, other=OtherTraffic(seed=seed)).iloc[0] for seed in (1, 2))
    assert same.requests == replay(run.folder, other=OtherTraffic(run.folder))["requests"][0]
    assert (
        new.traffic == "seed 2" and 0.5 < new.requests / same.requests < 2 and new.requests != same.requests
    )


def test_bad_input_leaves_the_run_as_it_was(run, tmp_path):
    (run / "replay.csv").write_text("my own notes\n")
    before = snapshot(run)
    with pytest.raises(fogplan.InputError, match=r"replay\.csv is not as fogplan wrote it"):
        replay(run)
    with locked(run), pytest.raises(fogplan.InputError, match="in use"):
        replay(run)
    assert snapshot(run) == before
    (run / "replay.csv").unlink()
    with pytest.raises(fogplan.InputError, match="set --traffic-window"):
        replay(run, other=OtherTraffic(window="noon"))
    with pytest.raises(fogplan.InputError, match=r"run\.json does not exist"):
        replay(tmp_path / "nowhere")
    assert not (tmp_path / "nowhere").exists()


@pytest.mark.parametrize("pick", ["compromise", "min-delay"])
def test_with_the_preset_the_plan_holds_on_the_cologne_district(cologne8_run, pick):
    window = StoredRun(cologne8_run).window("0715-0730")
    choice = window.choice(window.pick(SelectionCriteria(pick)))
    row = replay_layout(window, choice, None, np.random.default_rng(1))
    assert row["planned_delay_ms"] == pytest.approx(row["delay_ms"], rel=0.05)
    for share in ("on_time_share", "on_time_share_manoeuvres", "on_time_share_traffic"):
        assert row[f"planned_{share}"] == pytest.approx(row[share], abs=0.02)
