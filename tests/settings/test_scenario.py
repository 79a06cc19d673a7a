import re
import subprocess
import sys

import pytest

from fogplan.errors import InputError
from fogplan.settings.loading import load_scenario, parse_assignments
from fogplan.settings.model import ModelParameters
from fogplan.settings.presets import PRESETS, preset_marks, preset_settings

START = '[traffic]\nsumocfg = "a.sumocfg"\n'


@pytest.fixture
def load(tmp_path):
    (tmp_path / "a.sumocfg").touch()

    def load(text, *assignments, encoding="utf-8"):
        (tmp_path / "s.toml").write_text(text, encoding=encoding)
        return load_scenario(tmp_path / "s.toml", parse_assignments(assignments))

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1", "s.toml: traffic is missing"),
        ("[traffic]", "line 1: traffic: give one of sumocfg, network and trace"),
        (START + "timezone = 'UTC'", "timezone is for reading a trace"),
        (START + "[windos]", "line 3: unknown key windos; did you mean windows?"),
        (START + "[fleet]\ntaxi = 3", "line 4: unknown key fleet.taxi; did you mean taxis?"),
        (START + "budget = 3", "line 3: unknown key traffic.budget; did you mean optimizer.budget?"),
        (START + "[fleet]\ntaxis = -1", "line 4: fleet.taxis.1 must be greater than or equal to 0, not -1"),
        (
            START + "[workload]\nlocal_share = 2",
            "line 4: workload.local_share must be less than or equal to 1",
        ),
        (START + "[cloud]\nwan_ms = nan", "cloud.wan_ms must be a finite number"),
        (START + "[optimizer]\nalgorithm = 'sing'", "must be 'song', 'song-paper'"),
        (START + "[windows]\nstart = '8h'", "line 4: windows.start: '8h' is not a time"),
        (START + "[windows]\nstart = 8.15", 'write a clock time as "08:15"'),
        (START + "[windows]\nstart = '09:00'\nend = '08:00'", "end must be later than start"),
        (START + "[workload]\ndeadline_ms = [9, 1]", "a range is [low, high]"),
        (START + "[workload]\nlocal_share = 0.9", "own queue is unstable"),
        (START + "[cloud]\nmips = 250", "must be faster than node type 'rsu-large'"),
        (START + "[[link_types]]\nname = 'a'", "line 3: link_types.1.mbps is missing"),
        (START + "[fleet]\ntaxis = [1, 2]", "one for each of windows.spans"),
        (START + "[rsus]\nfile = 'gone.csv'", "rsus.file names"),
        (START + '[rsus]\nfile = "C:\\data\\x.csv"', "write paths with /"),
        (START + "[cloud]\nwan_ms = 1,5", "decimal point"),
        (START + "x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


@pytest.mark.parametrize("written", ['"08:15"', '"8:15:00"', "29700", '"29700"', "08:15:00"])
def test_ways_to_write_a_time(load, written):
    assert load(f"{START}[windows]\nstart = {written}").windows.start == 29700


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    text = START + '[fleet]\ntaxi_types = "Köln*"\n'
    assert load(text.replace("\n", "\r\n"), encoding=encoding).fleet.taxi_types == ("Köln*",)


def test_set_reaches_keys_and_named_entries(load):
    scenario = load(START, "windows.start=08:00", "traffic.fluid.enabled=false", "node_types.car.mips=70")
    assert (scenario.windows.start, scenario.traffic.fluid.enabled) == (28800, False)
    assert [node.mips for node in scenario.node_types] == [70, 100, 100, 250]


@pytest.mark.parametrize(
    "assignment", ["seed", "fleet.taxi=1", "node_types.van.mips=1", "traffic.sumocfg.x=1"]
)
def test_a_bad_assignment_is_blamed_on_set(load, assignment):
    with pytest.raises(InputError, match=r"^--set"):
        load(START, assignment)


def test_the_default_cloud_energy_is_its_power_over_its_speed(load):
    scenario = load(START)
    assert ModelParameters.of(scenario.workload, scenario.cloud).cloud_j_per_mi == pytest.approx(0.2492)


def test_a_scenario_error_needs_no_slow_import(tmp_path):
    (tmp_path / "s.toml").write_text("[trafic]")
    command = [sys.executable, "-X", "importtime", "-m", "fogplan", "plan", "s.toml", "--out", "run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "did you mean traffic?" in done.stderr
    assert not re.search(r"\| +(numpy|pandas|numba|shapely|rich)$", done.stderr, re.MULTILINE)
    assert not (tmp_path / "run").exists()


def test_the_preset_lies_under_the_file_and_the_overrides(tmp_path):
    (tmp_path / "a.tr").touch()
    link = 'name = "own"\nrange_m = 9\nidle_w = 1\ncost = 1\n'
    link += "rates = [[3, -90], {mbps = 9, sensitivity_dbm = -80}]"
    (path := tmp_path / "s.toml").write_text(
        f'[traffic]\ntrace = "a.tr"\n[cloud]\nwan_ms = 7\n[[link_types]]\n{link}'
    )
    scenario = load_scenario(
        path, {"services.hazards.per_s": 5, "node_types.orin-nx.cost": 9, "preset": "v2x"}
    )
    assert (scenario.cloud.wan_ms, scenario.cloud.uplink_mbps, scenario.workload.queues) == (7, 20, True)
    assert (scenario.services[0].per_s, scenario.node_types[0].cost) == (5, 9)
    assert [(each.mbps, each.budget) for each in scenario.link_types] == [(9, [(9, 103), (3, 113)])]
    assert load_scenario(path).radio.propagation == "disc" and not load_scenario(path).services


@pytest.mark.parametrize("preset", PRESETS)
def test_every_figure_of_a_preset_is_marked(preset):
    figures = set()
    for section, content in preset_settings(preset).items():
        for entry in content if isinstance(content, list) else [content]:
            prefix = f"{section}.{entry['name']}" if "name" in entry else section
            figures |= {
                f"{prefix}.{key}"
                for key in entry.keys() - {"name", "hosts", "queues", "propagation", "access"}
            }
    assert figures == set(preset_marks(preset))


def test_asking_for_junctions_replaces_the_file_s_list(tmp_path):
    (tmp_path / "a.tr").touch()
    rsus = '[rsus]\nfile = "a.tr"\nframe = "local"\nsite_cost = 5'
    (path := tmp_path / "s.toml").write_text(f'[traffic]\ntrace = "a.tr"\n{rsus}')
    rsus = load_scenario(path, {"rsus.at": "junctions"}).rsus
    assert (rsus.file, rsus.at, rsus.site_cost) == (None, "junctions", 5)
