import itertools
import random
import shutil
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
import shapely

import bench_gtfs
from fogplan.errors import InputError
from fogplan.fleet.gtfs import is_feed, read_timetable, typical_weekday
from fogplan.fleet.gtfs.chaining import chain_trips
from fogplan.fleet.gtfs.positions import Locator, path_along
from fogplan.notes import Notes
from fogplan.settings.fleet import FleetSettings

SAMPLE = bench_gtfs.SAMPLE
ORIGIN = np.array([356_000, 5_645_000])  # of the grid, whose junctions are 250 m apart
GRID = shapely.box(*(ORIGIN - 10), *(ORIGIN + 760))
EIGHT = 8 * 3600.0


@pytest.fixture
def feed(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "feed")


def edit(feed, table, old, new):
    content = (feed / f"{table}.txt").read_text("utf-8")
    assert old in content
    (feed / f"{table}.txt").write_text(content.replace(old, new, 1), "utf-8")


def read(path, day="2024-05-14", *, area=GRID, notes=None, **more):
    fleet = FleetSettings(gtfs=path, date=day) if day else FleetSettings(gtfs=path)
    return read_timetable(
        fleet, crs="EPSG:32632", area=area, spans_s=[(0, 86_400)], notes=notes or Notes(), **more
    )


def at(timetable, time_s):
    samples = Locator(timetable).locate(np.array([time_s], float), None, Notes())
    places = (samples[["x", "y"]] - ORIGIN).round().to_numpy().tolist()
    return dict(zip(samples["vehicle"], map(tuple, places), strict=True))


def test_vehicles_are_where_the_timetable_says():
    assert at(read(SAMPLE), EIGHT + 60) == {
        "gtfs:1:1": (250, 250),  # at the stop without a time, halfway between its neighbours
        "gtfs:1:2": (500, 250),  # a minute later on its way back
        "gtfs:Südring:1": (250, 750),  # waiting for the next trip of its block
        "gtfs:T:1": (250, 500),  # the tram; the underground is left out
    }
    assert at(read(SAMPLE), EIGHT + 180)["gtfs:1:1"] == (750, 250)  # round the corner of its shape


def test_a_line_needs_its_round_trip_over_its_headway_even_outside_the_region():
    corner = shapely.box(*(ORIGIN + 1100), *(ORIGIN + 1200)).union(shapely.Point(ORIGIN + 1000))
    assert read(SAMPLE).vehicles == {"1": 2, "Südring": 1, "T": 1}
    assert read(SAMPLE, area=corner).vehicles == {"1": 2, "T": 1}


@pytest.mark.parametrize("written", ["24:04:00,24:04:00", "00:04:00,00:04:00"])
def test_the_day_before_runs_on_past_midnight(feed, written):
    edit(feed, "stop_times", "24:04:00,24:04:00", written)
    assert at(read(feed, "2024-05-14"), 60) == {"gtfs:Südring:1@-1": (250, 375)}
    assert at(read(feed, "2024-05-13"), 60) == {}  # a Monday


def test_a_date_without_service_names_the_dates():
    with pytest.raises(InputError, match=r"Wednesday, 2024-05-01.* 260 days from 2024-01-02 to 2024-12-31"):
        read(SAMPLE, "2024-05-01")


def test_without_a_date_the_traffics_day_or_a_typical_one_is_taken(feed):
    notes = Notes()
    assert read(feed, None, traffic_day=date(2024, 6, 3), notes=notes).day == date(2024, 6, 3)
    assert not notes.warnings
    assert read(feed, None, traffic_day=date(2008, 2, 4), notes=notes).day == date(2024, 1, 3)
    assert "Wednesday, 2024-01-03" in notes.warnings[0]
    (feed / "calendar.txt").unlink()
    (feed / "calendar_dates.txt").write_text(
        "service_id,date,exception_type\nweekdays,20240601,1\nweekdays,20240604,1"
    )
    assert typical_weekday(feed) == date(2024, 6, 4)


SAVED = {
    "cp1252": lambda content: content.encode("cp1252"),
    "utf-16": lambda content: content.replace("\n", "\r\n").encode("utf-16"),
    "untidy": lambda content: ("\ufeff" + content.replace(",\n", "\n\n").replace(",", ", ")).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_folder_in_a_zip_reads_alike_however_it_was_saved(tmp_path, way):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for file in SAMPLE.iterdir():
            archive.writestr(f"export/gtfs/{file.name}", SAVED[way](file.read_text("utf-8")))
            archive.writestr(f"__MACOSX/export/gtfs/._{file.name}", b"\0")
    assert is_feed(tmp_path / "feed.zip") and not is_feed(SAMPLE / "stops.txt")
    assert at(read(tmp_path / "feed.zip"), EIGHT + 60) == at(read(SAMPLE), EIGHT + 60)


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("stop_times", "07:59:00,07", "7h59,07", "row 11: arrival_time '7h59' is no time"),
        ("stop_times", ",B3,3", ",B9,3", "row 12: stop_id 'B9' is not in stops.txt"),
        ("stop_times", "stop_sequence", "order", "row 1: the header has no column stop_sequence"),
        ("stops", '"Markt, Süd"', "Markt, Süd", "row 4: 5 values for 4 columns"),
        ("stops", 'Süd"', "Süd", "row 4: a quotation mark is not closed"),
        ("stops", "Osttor,50", "Osttor,150", "row 5: stop_lat '150"),
        ("trips", "r3,", "\nr9,", "row 8: route_id 'r9' is not in routes.txt"),
        ("trips", "2-night", "2-north", "row 6: trip_id '2-north' is used twice"),
        ("calendar", "20241231", "20241331", "row 2: end_date '20241331' is no date"),
        ("frequencies", ",300", ",0", "row 2: headway_secs '0'"),
    ],
)
def test_a_broken_feed_names_the_file_and_row(feed, monkeypatch, table, old, new, message):
    monkeypatch.setattr("fogplan.fleet.gtfs.feed._BLOCK_CHARACTERS", 200)  # rows are counted across blocks
    edit(feed, table, old, new)
    with pytest.raises(InputError, match=f"{table}.txt, {message}"):
        read(feed)


def test_the_feed_of_another_place_is_refused():
    with pytest.raises(InputError, match=r"no bus or tram comes near the region.*longitude 6.950 to 6.961"):
        read(SAMPLE, area=shapely.box(*(ORIGIN + 9000), *(ORIGIN + 9900)))


def test_a_trip_that_cannot_be_followed_is_left_out_with_its_row(feed):
    edit(feed, "stop_times", "T-east,08:02:00,08:02:00", "T-east,07:02:00,07:02:00")
    assert "T" not in read(feed, notes=(notes := Notes())).vehicles
    assert notes.warnings == [
        f"{feed / 'stop_times.txt'}, row 19: trips left out, as their times run backwards"
    ]


def damaged(content, rng):
    at, lines = rng.randrange(len(content)), content.splitlines(keepends=True)
    junk = rng.choice([b"", b",", b'"', b"\n", b"\0", b"\xff", b"-", b"99999999999", b"1e99", b"nan", b":"])
    cells = content.split(b",")
    cells[rng.randrange(len(cells))] = junk
    some_lines = b"".join([lines[0], *rng.choices(lines, k=rng.randrange(len(lines)))])
    return rng.choice([content[:at], content[:at] + junk + content[at + 1 :], b",".join(cells), some_lines])


def test_damaged_feeds_get_only_clear_errors(tmp_path, seeds=range(24)):
    files, refused = {file.name: file.read_bytes() for file in sorted(SAMPLE.iterdir())}, 0
    for seed in seeds:
        rng, path = random.Random(seed), tmp_path / f"{seed}.zip"
        name = rng.choice([*files, "the archive"])
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for each, content in files.items():
                archive.writestr(zipfile.ZipInfo(each), damaged(content, rng) if each == name else content)
        if name not in files:
            path.write_bytes(damaged(path.read_bytes(), rng))
        try:
            samples = Locator(read(path)).locate(EIGHT + np.arange(0, 300, 60), None, Notes())
            assert np.isfinite(samples[["x", "y", "speed"]].to_numpy()).all()
            assert not samples.duplicated(["vehicle", "time_s"]).any()
        except InputError as error:
            refused += 1
            assert str(error).startswith(str(path)) and "\n" not in str(error)
    assert 0 < refused < len(seeds)


def test_stops_keep_their_order_on_a_line_that_returns_along_its_street():
    shape = np.array([[0, 0], [1000, 0], [1000, 6], [0, 6]], float)
    stops = np.array([[0, 5], [400, 5], [1000, 3], [700, 1], [0, 1]], float)  # each nearer the wrong side
    assert path_along(shape, stops).stop_m.tolist() == [0, 400, 1003, 1306, 2006]
    assert path_along(shape + 5000, stops) is None


def chained(trips, block):
    return chain_trips(
        {name: column.to_numpy() for name, column in trips.assign(block=block, line="1").items()}
    )


@pytest.mark.parametrize("seed", range(10))
def test_chains_use_as_few_vehicles_as_enumeration(seed):
    rng = np.random.default_rng(seed)
    start_s, (origin, destination) = np.sort(rng.uniform(0, 5000, 8)), rng.choice([0j, 3000, 5000j], (2, 8))
    end_s = start_s + rng.uniform(200, 900, 8)
    trips = pd.DataFrame({"start_s": start_s, "end_s": end_s, "origin": origin, "destination": destination})
    vehicle = chained(trips, "")

    def follows(a, b):
        return start_s[b] - end_s[a] >= abs(origin[b] - destination[a]) / 5

    def fewest(trip, last_trips):
        if trip == len(trips):
            return len(last_trips)
        kept = [last_trips, *(last_trips - {last} for last in last_trips if follows(last, trip))]
        return min(fewest(trip + 1, each | {trip}) for each in kept)

    assert len(set(vehicle)) == fewest(0, set())
    assert all(
        follows(*pair) for each in vehicle for pair in itertools.pairwise(np.flatnonzero(vehicle == each))
    )


def test_a_block_keeps_its_vehicle():
    trips = pd.DataFrame(
        {"start_s": [0, 700, 1400], "end_s": [600, 1300, 2000], "origin": 0j, "destination": 0j}
    )
    assert chained(trips, "").tolist() == [0, 0, 0]
    assert chained(trips, ["a", "b", "a"]).tolist() == [0, 1, 0]


@pytest.mark.parametrize(("name", "day", "count"), [("cairns", "20140602", 39), ("spo", "20190506", 77)])
def test_real_feeds_agree_with_gtfs_kit(shared_data, name, day, count):
    path = shared_data / "gtfs" / f"{name}.zip"
    crs = bench_gtfs.frame_of(path)
    timetable, ours = bench_gtfs.by_fogplan(path, day, EIGHT, crs)
    theirs = pd.read_csv(path.with_name(f"{name}_gtfskit_positions_{day}_0800.csv"))
    theirs = theirs[~theirs["route_id"].str.match("CPTM|METR")]  # trains
    assert len(timetable.departures.query("start_s <= @EIGHT <= end_s")) == len(theirs) == count
    apart_m = bench_gtfs.distances_m(ours, theirs, crs)
    # gtfs-kit stretches a trip over its whole shape, and this one's shape runs 1.4 km past its last stop.
    apart_m = apart_m[~theirs["trip_id"].str.startswith("4491-10-0")]
    assert np.median(apart_m) < 40 and apart_m.max() < 400


@pytest.mark.parametrize(("name", "lines"), [("poa_eptc", 115), ("region-nord-v2", 175)])
def test_feeds_with_blank_times_or_a_legacy_encoding_read(shared_data, name, lines):
    path = shared_data / "gtfs" / f"{name}.zip"
    timetable, placed = bench_gtfs.by_fogplan(
        path, typical_weekday(path), 13 * 3600.0, bench_gtfs.frame_of(path)
    )
    assert len(timetable.vehicles) == lines and len(placed) > 20
    assert placed["speed"].median() == pytest.approx(8, abs=4)
