import configparser
import gzip
import re

import pytest

import fogplan
from export.odd_runs import SCRIPT
from fogplan.commands.export import export
from fogplan.solution.picks import SelectionCriteria
from scenarios import READY, ROOT
from small_traces import parked, plan_trace

QUICKEST = SelectionCriteria("min-delay")
ERLANGEN = "644465.09,5491786.25,647071.55,5494795.98"  # the bounds of the example that comes with Veins


def read_export(path):
    """Each configuration's settings, and the number of RSUs in its network."""
    ini = configparser.ConfigParser()
    ini.optionxform = str
    ini.read(path, encoding="utf-8")
    counts = dict(
        re.findall(
            r"network (\w+) extends Scenario.*?rsu\[(\d+)\]", path.with_suffix(".ned").read_text(), re.S
        )
    )
    return {name: (dict(ini[name]), int(counts[ini[name]["network"]])) for name in ini.sections()}


def test_an_rsu_lies_where_veins_would_put_that_point_of_erlangen(tmp_path):
    grid = gzip.decompress((READY / "manhattan.net.xml.gz").read_bytes()).decode()
    shifted = re.sub(
        r"(-?\d+\.\d+),(-?\d+\.\d+)",
        lambda xy: f"{float(xy[1]) + 646_600:.2f},{float(xy[2]) + 5_493_000:.2f}",
        grid,
    )
    location = (
        f'<location netOffset="0,0" convBoundary="{ERLANGEN}" origBoundary="{ERLANGEN}" projParameter="!"/>'
    )
    (tmp_path / "grid.net.xml").write_text(re.sub("<location .*?/>", location, shifted))
    cars = [parked("a", 646_900, 5_493_250), parked("b", 646_800, 5_493_250)]
    rsus = [(f"{SCRIPT}\n*.x = 1 \\", 646_854.991, 5_493_242.54, "")]
    run = plan_trace(tmp_path, cars, rsus, traffic__network="grid.net.xml")
    export(run.folder, tmp_path / "fog.ini", criteria=QUICKEST)
    position = {"x": "2414.901", "y": "1578.442", "z": "5.000"}
    settings, count = read_export(tmp_path / "fog.ini")["Config Fog"]
    assert count == 1 and "*.x" not in settings
    for axis, expected in position.items():
        assert float(settings[f"*.rsu[0].mobility.{axis}"]) == pytest.approx(float(expected), abs=0.01)
    network = (tmp_path / "fog.ned").read_text()
    assert "import org.car2x.veins.nodes.TrafficLight;" in network and "tls[0]: TrafficLight" in network
    assert (settings["*.playgroundSizeX"], settings["*.playgroundSizeY"]) == ("2657m", "3060m")


def test_each_window_of_a_version_1_run_gets_a_configuration_and_a_network(tmp_path):
    run = fogplan.open_run(ROOT / "tests/stored/v1/run")
    for _ in range(2):  # its own .ned file is replaced
        export(run.folder, tmp_path / "my fog.ini", criteria=QUICKEST)
    for window, (settings, count) in zip(
        run.windows, read_export(tmp_path / "my fog.ini").values(), strict=True
    ):
        assert count == (run.layout(window, "min-delay").fog_nodes["kind"] == "rsu").sum()
        assert count == sum(key.endswith("mobility.y") for key in settings)


def test_it_needs_a_network_and_spares_someone_elses_ned_file(odd_run, demo_run, tmp_path):
    with pytest.raises(fogplan.InputError, match="has none"):
        export(odd_run.folder, tmp_path / "a.ini")
    (tmp_path / "a.ned").write_text("network Mine {}")
    with pytest.raises(fogplan.InputError, match="is not from fogplan"):
        export(demo_run, tmp_path / "a.ini")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["network Mine {}"]
