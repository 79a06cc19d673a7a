"""A cut against the whole network, and a span in parts against the unbroken run."""

import shutil

import pandas as pd

from fogplan.execution.cache import Cache
from fogplan.execution.progress import open_progress
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.workflow.inputs import read_inputs
from fogplan.workflow.simulation import prepare_simulation
from fogplan.workflow.traffic import record_windows
from scenarios import READY, write_town

EVERY_KIND = """<routes>
    <vType id="bus" vClass="bus"/>
    <vTypeDistribution id="mix">
        <vType id="car" probability="1"/><vType id="van" probability="1"/></vTypeDistribution>
    <route id="line" edges="A3B3 B3C3 C3D3 D3E3 E3F3 F3G3">
        <stop busStop="far" until="40"/><stop busStop="near" duration="30"/></route>
    <flow id="bus" type="bus" route="line" line="1" begin="0" number="2" period="60"/>
    <flow id="mixed" type="mix" begin="0" end="100" number="4" from="A3B3" to="G3H3" via="D3E3"/>
    <flow id="junctions" begin="0" end="100" number="3" fromJunction="H3" toJunction="A3"/>
    <flow id="zones" begin="0" end="100" number="3" fromTaz="west" toTaz="east"/>
    <trip id="parker" depart="0" from="A3B3" to="G3H3"><stop parkingArea="lot" duration="9999"/></trip>
    <trip id="elsewhere" depart="0" from="A0B0" to="B0C0"/>
    <vehicle id="late-edge" depart="0" departEdge="2"><route edges="A3B3 B3C3 C3D3 D3E3 E3F3"/></vehicle>
    <person id="driver" depart="5"><personTrip from="B3C3" to="F3G3" modes="car"/></person>
</routes>"""
PLACES = """<additional>
    <busStop id="far" lane="A3B3_0" startPos="50" endPos="80"/>
    <busStop id="near" lane="D3E3_0" startPos="160" endPos="190"/>
    <parkingArea id="lot" lane="D3E3_0" startPos="195" endPos="215" roadsideCapacity="2"/>
    <taz id="west"><tazSource id="A3B3" weight="1"/></taz><taz id="east"><tazSink id="G3H3" weight="1"/></taz>
    <route id="r" edges="A3B3 B3C3 C3D3 D3E3 E3F3"/>
    <calibrator id="c" edge="B3C3" pos="10">
        <flow begin="400" end="460" vehsPerHour="60" route="r"/></calibrator>
</additional>"""


def record(scenario, cache, workers=1, **overrides):
    settings = load_scenario(scenario, {key.replace("__", "."): value for key, value in overrides.items()})
    cache, notes = Cache(cache), Notes()
    inputs = read_inputs(settings, cache, notes)
    simulation = prepare_simulation(inputs, cache, notes)
    with open_progress(shown=False) as progress:
        return list(record_windows(inputs, simulation, cache, progress, notes, workers=workers)), notes


def samples_of(recordings):
    return pd.concat([each.load().samples for each in recordings], ignore_index=True).astype({"vehicle": str})


def test_a_cut_keeps_every_kind_of_vehicle_that_enters_the_region(tmp_path):
    town = write_town(
        tmp_path, EVERY_KIND, options='<additional-files value="more.xml"/><junction-taz value="1"/>'
    )
    (tmp_path / "more.xml").write_text(PLACES)
    shutil.copyfile(READY / "manhattan.net.xml.gz", tmp_path / "town.net.xml")
    region = {"bbox": [900, 700, 1100, 800], "frame": "network"}
    settings = {"region": region, "windows": {"start": 0, "end": 900}}
    (whole, whole_notes), (cut, notes) = (
        record(town, tmp_path / "cache", traffic__cut=cut, **settings) for cut in (False, True)
    )
    columns = {"line": "first", "vclass": "first", "parked": "any"}
    whole, cut = (
        samples_of(each).astype({"line": str, "vclass": str}).groupby("vehicle") for each in (whole, cut)
    )
    pd.testing.assert_frame_equal(cut.agg(columns), whole.agg(columns))
    assert len(cut) == 16 and cut.size()["bus.0"] > 30 and cut["parked"].any()["parker"]
    assert notes.counts["vehicles that do not reach the cut"] == 1
    assert notes.counts["vehicle-steps simulated"] < whole_notes.counts["vehicle-steps simulated"]
    assert "traffic.cut leaves out the calibrator of more.xml" in notes.warnings


def test_parts_depend_on_the_split_alone_and_resume_one_by_one(town, tmp_path):
    split = {"traffic__part_minutes": 2, "traffic__warmup_minutes": 5}
    unbroken, _ = record(town, tmp_path / "a", traffic__warmup_minutes=5)
    one, notes = record(town, tmp_path / "a", **split)
    two, _ = record(town, tmp_path / "b", workers=2, **split)
    assert [each.path.read_bytes() for each in one] == [each.path.read_bytes() for each in two]
    assert [a.path == b.path for a, b in zip(one, unbroken, strict=True)] == [False] * 3
    pd.testing.assert_frame_equal(samples_of(one[:2]), samples_of(unbroken[:2]))
    assert 0.8 < len(samples_of(one[2:])) / len(samples_of(unbroken[2:])) < 1.2
    assert not [warning for warning in notes.warnings if "part" in warning]

    written = one[0].path.stat().st_mtime_ns
    shutil.rmtree(one[2].path.parent)
    again, _ = record(town, tmp_path / "a", **split)
    assert (
        again[0].path.stat().st_mtime_ns == written and again[2].path.read_bytes() == two[2].path.read_bytes()
    )


def test_a_part_that_lacks_long_stayers_is_warned_of(tmp_path):
    routes = """<routes><flow id="f" begin="0" end="60" number="5" from="A0B0" to="B0C0">
    <stop edge="B0C0" duration="9999" parking="true"/></flow></routes>"""
    _, notes = record(
        write_town(tmp_path, routes), tmp_path / "a", traffic__part_minutes=2, traffic__warmup_minutes=5
    )
    assert any("of class passenger, and the next starts with 0;" in warning for warning in notes.warnings)


def test_a_flow_that_counts_from_sumos_begin_is_not_moved(tmp_path):
    town = write_town(tmp_path, '<routes><flow id="f" end="900" number="90" from="A0B0" to="A0B0"/></routes>')
    recordings, notes = record(town, tmp_path / "a", traffic__part_minutes=1, traffic__warmup_minutes=1)
    assert "f.30" in set(samples_of(recordings[:1])["vehicle"])
    assert sum("is ignored" in warning for warning in notes.warnings) == 2
