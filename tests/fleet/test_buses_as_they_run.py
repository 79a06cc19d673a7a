"""Feeds as operators write them: blocks, namesakes, loops, flexible services and slips."""

import numpy as np
import pytest

from fleet.feeds import EAST, EIGHT, STOPS, read_feed, trip, write_feed
from fogplan.errors import InputError
from fogplan.fleet.gtfs.positions import Locator
from fogplan.notes import Notes

FLEXIBLE = "location_id,start_pickup_drop_off_window,end_pickup_drop_off_window,pickup_type"


def track(timetable, minutes):
    samples = Locator(timetable).locate(EIGHT + np.arange(0.0, 60 * minutes), None, Notes())
    return samples.assign(x=samples["x"] - EAST, kmh=3.6 * samples["speed"])


def shuttle(route, first, last, block=""):
    """West and east in turn, every ten minutes."""
    ends = ["W", "E"]
    return [
        trip(route, (ends[n % 2], 10 * n), (ends[1 - n % 2], 10 * n + 9), block=block)
        for n in range(first, last)
    ]


def test_one_bus_that_drives_three_lines_is_one_vehicle(tmp_path):
    trips = [each for n in range(9) for each in shuttle("123"[n % 3], n, n + 1, "bus")]
    timetable = read_feed(write_feed(tmp_path, trips), notes := Notes())
    assert timetable.vehicles == {"1 + 2 + 3": 1} and "buses change lines" in notes.warnings[0]
    assert track(timetable, 89)["vehicle"].value_counts().tolist() == [89 * 60]


def test_lines_that_share_one_trip_are_still_bought_apart(tmp_path):
    trips = [*shuttle("1", 0, 8, "a"), *shuttle("2", 8, 9, "a"), *shuttle("2", 0, 9, "b")]
    assert read_feed(write_feed(tmp_path, trips)).vehicles == {"1": 1, "2": 1}


def test_a_block_keeps_its_bus_over_a_long_break_and_far_from_the_region(tmp_path):
    stops = STOPS | {"A": (9000, 0), "B": (9500, 0)}
    trips = [
        *shuttle("1", 0, 2, "a"),
        trip("2", ("A", 60), ("B", 100), block="a"),
        *shuttle("3", 30, 31, "a"),
    ]
    assert read_feed(write_feed(tmp_path, trips, stops)).vehicles == {"1 + 2 + 3": 1}


def test_a_block_id_that_all_trips_have_means_nothing(tmp_path):
    trips = [*shuttle("1", 0, 6, "0"), *shuttle("2", 0, 6, "0")]
    assert read_feed(write_feed(tmp_path, trips)).vehicles == {"1": 1, "2": 1}


@pytest.mark.parametrize(
    ("east_m", "expected"), [(40_000, {"1": 1}), (900, {"1 (here)": 1, "1 (there)": 5}), (420, {"1": 6})]
)
def test_routes_with_one_number_are_one_line_only_if_they_meet(tmp_path, east_m, expected):
    stops = STOPS | {"A": (east_m, 0), "B": (east_m + 3000, 0)}
    there = [trip("1/there", ("A", n), ("B", n + 30)) for n in range(5)]
    assert read_feed(write_feed(tmp_path, shuttle("1/here", 0, 4) + there, stops)).vehicles == expected


@pytest.mark.parametrize("column", ["arrival_time", "departure_time"])
def test_one_column_of_times_is_enough(tmp_path, column):
    timetable = read_feed(write_feed(tmp_path, shuttle("1", 0, 2), times=column))
    assert len(timetable.departures) == 2 and timetable.vehicles == {"1": 1}


@pytest.mark.parametrize("zone", [("", None, "zone"), ("zone", None, ""), ("N", None, "")])
def test_a_deviation_is_passed_over_and_trips_on_demand_are_left_out(tmp_path, zone):
    zone = (*zone, "08:00:00", "08:02:00", 2)
    booked = trip("3", ("W", 0, "", "", "", 2), ("E", 2, "", "", "", 0))
    trips = [trip("1", ("W", 0), zone, ("E", 2)), trip("2", zone, zone), booked]
    timetable = read_feed(write_feed(tmp_path, trips, columns=FLEXIBLE), notes := Notes())
    assert timetable.vehicles == {"1": 1} and track(timetable, 2)["kmh"].round().eq(12).all()
    assert list(notes.counts.values()) == [1, 1, 1]
    with pytest.raises(InputError, match="no trip can be used, as they run on demand"):
        read_feed(write_feed(tmp_path, trips[1:2], columns=FLEXIBLE))


@pytest.mark.parametrize("order", ["WXME", "XWME", "WMEX"])
def test_a_misplaced_stop_is_named_and_passed_over(tmp_path, order):
    trips = [trip("1", *zip(order, range(4), strict=True))]
    timetable = read_feed(write_feed(tmp_path, trips, STOPS | {"X": (100, 11_000)}), notes := Notes())
    [warning] = notes.warnings
    assert "stops.txt, row 6 ('X'): stops passed over" in warning
    assert track(timetable, 3)["kmh"].max() < 13


def test_a_wrong_time_slows_a_trip_but_does_not_lose_it(tmp_path):
    stops = STOPS | {"A": (9000, 0), "B": (9400, 0)}
    trips = [trip("1", ("W", 0), ("E", 1), ("A", 2), ("B", 15)), trip("2", ("W", 0), ("A", 1))]
    timetable = read_feed(write_feed(tmp_path, trips, stops), notes := Notes())
    samples = track(timetable, 15)
    assert timetable.vehicles == {"1": 1} and len(notes.warnings) == 2
    assert samples["kmh"].max() <= 150.01 and samples["x"].iloc[[0, -1]].tolist() == pytest.approx(
        [0, 9400], abs=20
    )


@pytest.mark.parametrize(
    ("unit_m", "in_shape", "minutes"), [(1, True, 4), (1000, True, 2), (1, False, 2), (None, False, 4)]
)
def test_a_stop_of_a_loop_is_served_on_the_pass_that_the_feed_means(tmp_path, unit_m, in_shape, minutes):
    """M is nearer the way out. Without distances, only a bus at 217 km/h could serve it then."""
    points = [(0, -2, 0), (1000, -2, 1000), (1000, 2, 1004), (0, 2, 2004)]
    shape = [(x, y, m / unit_m if in_shape else "") for x, y, m in points]
    calls = [("W", 0, 0), ("M", minutes, 1804), ("W", 4.5, 2004)]
    trips = [trip("1", *((stop, at, m / unit_m if unit_m else "") for stop, at, m in calls))]
    feed = write_feed(tmp_path, trips, {"W": (0, 0), "M": (200, -3)}, "shape_dist_traveled", shape)
    assert track(read_feed(feed), minutes)["x"].iloc[30 * minutes] == pytest.approx(902, abs=2)


def test_a_loop_with_no_stop_but_its_terminus_is_driven(tmp_path):
    shape = [(x, y, "") for x, y in [(0, 0), (500, 0), (500, 500), (0, 500), (0, 2)]]
    timetable = read_feed(write_feed(tmp_path, [trip("1", ("W", 0), ("W", 4))], shape=shape))
    assert track(timetable, 4)["kmh"].median() == pytest.approx(30, abs=0.1)
