"""A feed's bus and tram trips: their lines, stops, times and shapes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.fleet.gtfs.calendar import Calendar
from fogplan.fleet.gtfs.feed import Feed, Rows
from fogplan.ingest.frames import DEGREES
from fogplan.notes import Notes
from fogplan.window import DAY_S

# The basic route types, and the hundreds of the extended ones: coach, bus, trolleybus; tram.
_MODES = {0: "tram", 3: "bus", 5: "tram", 11: "bus"}
_EXTENDED_MODES = {2: "bus", 7: "bus", 8: "bus", 9: "tram"}
_MOST_DEPARTURES = 5000  # from one row of frequencies.txt
_BY_BOOKING, _NO_PICKUP = 2, 1  # values of pickup_type
_WINDOW = ("start_pickup_drop_off_window", "end_pickup_drop_off_window")
FASTEST_M_PER_S = 150 / 3.6  # of any bus or tram
_ROUNDING_S = 60.0  # most timetables are in whole minutes


def read_routes(feed: Feed) -> pd.DataFrame:
    names = ["route_short_name", "route_long_name"]
    rows = feed.table("routes", ["route_id", "route_type"], [*names, "agency_id"]).unique_by("route_id")
    types = rows.numbers("route_type", 0, 9999).astype(int)
    labels = zip(*map(rows.text, [*names, "route_id"]), strict=True)
    routes = {
        "line": [short or long or route or "?" for short, long, route in labels],
        "mode": [_MODES.get(each) or _EXTENDED_MODES.get(each // 100, "") for each in types],
        "agency": rows.text("agency_id"),
        "route": rows.text("route_id"),
        "title": rows.text("route_long_name"),
    }
    return pd.DataFrame(routes, rows.ids("route_id"))


def warn_of_rows(place: str, rows: np.ndarray, what: str, notes: Notes, names: str = "") -> None:
    """For what is wrong in a feed but leaves the rest usable."""
    if len(rows):
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        notes.warn(f"{place}, row {min(rows)}{more}{names}: {what}")
        notes.count(f"GTFS {what}", len(rows))


def read_trips(feed: Feed, calendar: Calendar, notes: Notes) -> pd.DataFrame:
    """By `trip_id`: `line`, `mode`, `agency`, `route`, `title`, `service`, `block`, `shape` and `row`.

    `mode` is "bus", "tram", or "" for a trip that cannot host a node or never runs.
    """
    routes = read_routes(feed)
    rows = feed.table("trips", ["route_id", "service_id", "trip_id"], ["block_id", "shape_id"])
    rows = rows.unique_by("trip_id")
    route = rows.positions_in(routes.index, "route_id")
    rows.refuse(route < 0, "route_id", "is not in routes.txt. Add the route, or remove the trip")
    trips = routes.iloc[route].set_axis(rows.ids("trip_id"))
    trips = trips.assign(
        service=rows.positions_in(calendar.services, "service_id"),
        block=rows.text("block_id"),
        shape=rows.text("shape_id"),
        row=rows.cells.index,
    )
    on_road, undated = trips["mode"] != "", trips["service"] < 0
    if not on_road.any():
        raise InputError(f"{feed.path}: has no trip of a bus or a tram. Give a feed that has some.")
    if undated[on_road].all():
        rows.refuse(undated.to_numpy(), "service_id", "has no date in calendar.txt or calendar_dates.txt")
    notes.count("GTFS routes of trains, ferries and the like left out", (routes["mode"] == "").sum())
    what = "trips left out, as their service_id has no date in the calendar files"
    warn_of_rows(rows.place, trips["row"][on_road & undated].to_numpy(), what, notes)
    return trips.assign(mode=trips["mode"].mask(undated, ""))


def _repeated(rows: Rows, trip: np.ndarray) -> pd.DataFrame:
    start_s, end_s = rows.seconds("start_time"), rows.seconds("end_time")
    headway_s = rows.numbers("headway_secs", 1, np.inf)
    rows.refuse(end_s < start_s, "end_time", "is before start_time. Past midnight, write 25:00:00")
    count = np.maximum(np.ceil((end_s - start_s) / headway_s), 1).astype(int)
    rows.refuse(count > _MOST_DEPARTURES, "headway_secs", "gives thousands of trips. Write it in seconds")
    row = np.repeat(np.arange(len(count)), count)
    number = np.arange(len(row)) - (np.cumsum(count) - count)[row]
    return pd.DataFrame({"trip": trip[row], "start_s": start_s[row] + number * headway_s[row]})


def read_departures(feed: Feed, trip_ids: pd.Index, start_s: pd.Series) -> pd.DataFrame:
    """`trip` and `start_s` of each departure of the trips in `start_s`: at that time, or by frequency."""
    rows = feed.optional_table("frequencies", ["trip_id", "start_time", "end_time", "headway_secs"])
    trip = rows.positions_in(trip_ids, "trip_id")
    rows.refuse(trip < 0, "trip_id", "is not in trips.txt. Add the trip, or remove this row")
    wanted = np.isin(trip, start_s.index)
    once = start_s[~start_s.index.isin(trip)].rename_axis("trip").reset_index(name="start_s")
    return pd.concat([once, _repeated(rows.where(wanted), trip[wanted])]).drop_duplicates()


@dataclass(frozen=True, eq=False)
class Stops:
    """In the run's frame. A stop without a position has NaN."""

    ids: pd.Index
    xy: np.ndarray
    row: np.ndarray


def project(lon: np.ndarray, lat: np.ndarray, crs: str) -> np.ndarray:
    """Feeds write 0, 0 for an unknown place. A place too far away for the frame counts as unknown too."""
    xy = np.column_stack(DEGREES.project(lon, lat, crs))
    xy[~np.isfinite(xy).all(axis=1) | ((lon == 0) & (lat == 0))] = np.nan
    return xy


def read_stops(feed: Feed, crs: str) -> Stops:
    rows = feed.table("stops", ["stop_id", "stop_lat", "stop_lon"]).unique_by("stop_id")
    lon, lat = rows.numbers("stop_lon", -180, 180, blank=True), rows.numbers("stop_lat", -90, 90, blank=True)
    return Stops(rows.ids("stop_id"), project(lon, lat, crs), rows.cells.index.to_numpy())


def _calls(rows: Rows, trip: np.ndarray, stops: Stops) -> pd.DataFrame:
    stop = rows.positions_in(stops.ids, "stop_id")
    arrival_s, departure_s = (rows.seconds(f"{name}_time", blank=True) for name in ("arrival", "departure"))
    has_window = ~(rows.is_blank(_WINDOW[0]) & rows.is_blank(_WINDOW[1]))
    # A flexible service names a zone in place of a stop, or a window in place of a time.
    flexible = rows.is_blank("stop_id") | (
        has_window & ((stop < 0) | np.isnan(np.fmax(arrival_s, departure_s)))
    )
    rows.refuse((stop < 0) & ~flexible, "stop_id", "is not in stops.txt. Add the stop, or remove this row")
    sequence = np.zeros(len(trip))
    sequence[~flexible] = rows.where(~flexible).numbers("stop_sequence", 0, np.inf)
    pickup = rows.numbers_if_any("pickup_type")
    calls = {
        "trip": trip,
        "sequence": sequence,
        "stop": np.where(flexible, -1, stop),
        "arrival_s": np.where(np.isnan(arrival_s), departure_s, arrival_s).astype(np.float32),
        "departure_s": np.where(np.isnan(departure_s), arrival_s, departure_s).astype(np.float32),
        "shape_dist": rows.numbers_if_any("shape_dist_traveled").astype(np.float32),
        "by_booking": pickup == _BY_BOOKING,
        "no_pickup": pickup == _NO_PICKUP,
        "row": rows.cells.index.to_numpy(np.int32),
    }
    return pd.DataFrame(calls)


def read_calls(
    feed: Feed, trip_ids: pd.Index, wanted: np.ndarray, stops: Stops, notes: Notes
) -> pd.DataFrame:
    """The wanted trips' rows of stop_times.txt, which is read in blocks since it can have gigabytes.

    `stop` is -1 for a call of a flexible service, which has no fixed place or no fixed time.
    """
    parts, orphans = [], []
    optional = ["stop_id", "arrival_time", "departure_time", "shape_dist_traveled", "pickup_type", *_WINDOW]
    for rows in feed.blocks("stop_times", ["trip_id", "stop_sequence"], optional):
        trip = rows.positions_in(trip_ids, "trip_id")
        calls = _calls(rows, trip, stops)
        parts.append(calls[wanted[trip] & (trip >= 0)])
        orphans.append(calls["row"].to_numpy()[trip < 0])
    what = "stop times left out, as their trip_id is not in trips.txt"
    warn_of_rows(feed.place("stop_times"), np.concatenate(orphans), what, notes)
    if not any(map(len, parts)):
        raise InputError(f"{feed.place('stop_times')}: has no row for the day's trips. Get the feed again.")
    return pd.concat(parts, ignore_index=True)


def _past_midnight(calls: pd.DataFrame) -> pd.DataFrame:
    """Some feeds write 00:05 after 23:55, where they should write 24:05."""
    first_s = calls.groupby("trip")["arrival_s"].transform("first")
    times = calls[["arrival_s", "departure_s"]]
    return calls.assign(**times.mask(times.lt(first_s - DAY_S / 2, axis=0), times + DAY_S))


def _without_trips(
    feed: Feed, calls: pd.DataFrame, wrong: pd.Series, reason: str, notes: Notes
) -> pd.DataFrame:
    """`calls` without the trips that have a `wrong` one."""
    first, place = calls[wrong].drop_duplicates("trip"), feed.place("stop_times")
    warn_of_rows(place, first["row"].to_numpy(), f"trips left out, as {reason}", notes)
    kept = calls[~calls["trip"].isin(first["trip"])]
    if kept.empty and len(first):
        raise InputError(
            f"{place}, row {first['row'].min()}: no trip can be used, as {reason}. "
            "Mend the feed, or give one with timetabled buses."
        )
    return kept


def timetabled_calls(feed: Feed, calls: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Without the trips that run on demand, and without the zones into which the others may deviate."""
    trip, is_fixed = calls["trip"], calls["stop"] >= 0
    fixed = is_fixed.groupby(trip).transform("sum")
    on_demand = ~is_fixed & (fixed < 2)
    calls = _without_trips(feed, calls, on_demand, "they run on demand, with no fixed stops and times", notes)
    notes.count("GTFS calls on demand passed over, in trips with fixed stops", (calls["stop"] < 0).sum())
    calls = calls[calls["stop"] >= 0]
    trip = calls["trip"]
    is_last = calls["sequence"] == calls["sequence"].groupby(trip).transform("max")
    is_regular = ~(calls["by_booking"] | calls["no_pickup"] | is_last)
    booked = calls["by_booking"] & ~is_regular.groupby(trip).transform("any")
    calls = _without_trips(feed, calls, booked, "they run only when booked (pickup_type 2)", notes)
    return calls.drop(columns=["by_booking", "no_pickup"])


def _too_fast(calls: pd.DataFrame, stops: Stops, back: int = 1) -> pd.Series:
    """Whether no bus could get to each call in time from the one that is `back` calls earlier in its trip."""
    place = pd.Series(stops.xy[calls["stop"]] @ [1, 1j], calls.index)
    by_trip = calls.groupby("trip")
    allowed_s = by_trip["arrival_s"].bfill() - by_trip["departure_s"].ffill().shift(back) + _ROUNDING_S
    in_trip = calls["trip"] == calls["trip"].shift(back)
    return in_trip & ((place - place.shift(back)).abs() > FASTEST_M_PER_S * allowed_s)


def _misplaced(calls: pd.DataFrame, stops: Stops) -> pd.Series:
    """The calls that are out of reach of their neighbours, while those are in reach of each other."""

    def later(flags: pd.Series, by: int = 1) -> pd.Series:
        return flags.shift(-by, fill_value=False)

    to_here, is_first = _too_fast(calls, stops), calls["trip"] != calls["trip"].shift()
    from_here, is_last = later(to_here), calls["trip"] != calls["trip"].shift(-1)
    between = to_here & from_here & ~later(_too_fast(calls, stops, back=2))
    is_sound = ~(is_first | is_last | (to_here & from_here))
    return between | (is_first & from_here & later(is_sound)) | (is_last & to_here & later(is_sound, -1))


def _without_stops(
    feed: Feed, calls: pd.DataFrame, wrong: pd.Series, stops: Stops, reason: str, notes: Notes
) -> pd.DataFrame:
    passed = np.unique(calls["stop"][wrong])
    names = f" ({', '.join(map(repr, stops.ids[passed[:3]]))}{', ...' * (len(passed) > 3)})"
    warn_of_rows(feed.place("stops"), stops.row[passed], f"stops passed over, as {reason}", notes, names)
    return calls[~wrong]


def _within_top_speed(feed: Feed, calls: pd.DataFrame, stops: Stops, notes: Notes) -> pd.DataFrame:
    """A trip with a stretch that is too fast still runs, unless all its time together is too short."""
    by_trip, limit = calls.groupby("trip"), f"{3.6 * FASTEST_M_PER_S:.0f} km/h"
    leg_m = (
        pd.DataFrame(stops.xy[calls["stop"]], calls.index).groupby(calls["trip"]).diff().pow(2).sum(axis=1)
        ** 0.5
    )
    allowed_s = (
        by_trip["arrival_s"].transform("last") - by_trip["departure_s"].transform("first") + _ROUNDING_S
    )
    hopeless = leg_m.groupby(calls["trip"]).transform("sum") > FASTEST_M_PER_S * allowed_s
    calls = _without_trips(feed, calls, hopeless, f"they would average over {limit}", notes)
    racing = calls[_too_fast(calls, stops)].drop_duplicates("trip")["row"].to_numpy()
    warn_of_rows(
        feed.place("stop_times"), racing, f"trips slowed to {limit} where their times ask for more", notes
    )
    return calls


def usable_calls(feed: Feed, calls: pd.DataFrame, stops: Stops, notes: Notes) -> pd.DataFrame:
    """In order, and without the stops and the trips that cannot be followed."""
    calls = _past_midnight(calls.sort_values(["trip", "sequence"], kind="stable").drop(columns="sequence"))
    unplaced = pd.Series(np.isnan(stops.xy[calls["stop"], 0]), calls.index)
    calls = _without_stops(feed, calls, unplaced, stops, "they have no position", notes)

    left_s = calls.groupby("trip")["departure_s"].ffill().groupby(calls["trip"]).shift()
    backwards = (calls["arrival_s"] < left_s) | (calls["departure_s"] < calls["arrival_s"])
    calls = _without_trips(feed, calls, backwards, "their times run backwards", notes)
    reason = "no bus could reach them in time; check their positions"
    calls = _without_stops(feed, calls, _misplaced(calls, stops), stops, reason, notes)

    calls = _without_trips(
        feed, calls, ~calls["trip"].duplicated(keep=False), "they have only one stop", notes
    )
    is_end = ~calls["trip"].duplicated() | ~calls["trip"].duplicated(keep="last")
    untimed = is_end & calls["arrival_s"].isna()
    calls = _without_trips(feed, calls, untimed, "their first or last stop has no time", notes)
    return _within_top_speed(feed, calls, stops, notes).reset_index(drop=True)


def read_shapes(feed: Feed, wanted: pd.Index, crs: str) -> dict[str, np.ndarray]:
    """x, y and `shape_dist_traveled` or NaN, for each point of those wanted shapes that the feed has."""
    if wanted.empty or not feed.has("shapes"):
        return {}
    parts, required = [], ["shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence"]
    for rows in feed.blocks("shapes", required, ["shape_dist_traveled"]):
        shape = rows.positions_in(wanted, "shape_id")
        if (shape >= 0).any():
            rows = rows.where(shape >= 0)
            xy = project(rows.numbers("shape_pt_lon", -180, 180), rows.numbers("shape_pt_lat", -90, 90), crs)
            sequence, dist = (
                rows.numbers("shape_pt_sequence", 0, np.inf),
                rows.numbers_if_any("shape_dist_traveled"),
            )
            parts.append(np.column_stack([shape[shape >= 0], sequence, xy, dist]))
    points = np.concatenate([np.empty((0, 5)), *parts])
    points = points[~np.isnan(points[:, 2])]
    points = points[np.lexsort((points[:, 1], points[:, 0]))]
    shapes = np.split(points, np.flatnonzero(np.diff(points[:, 0])) + 1)
    return {wanted[int(each[0, 0])]: each[:, 2:] for each in shapes if len(each) > 1}
