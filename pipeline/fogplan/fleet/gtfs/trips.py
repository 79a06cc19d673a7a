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


def _routes(feed: Feed) -> pd.DataFrame:
    names = ["route_short_name", "route_long_name"]
    rows = feed.table("routes", ["route_id", "route_type"], [*names, "agency_id"]).unique_by("route_id")
    types = rows.numbers("route_type", 0, 9999).astype(int)
    labels = zip(*map(rows.text, [*names, "route_id"]), strict=True)
    routes = {
        "line": [short or long or route or "?" for short, long, route in labels],
        "mode": [_MODES.get(each) or _EXTENDED_MODES.get(each // 100, "") for each in types],
        "agency": rows.text("agency_id"),
    }
    return pd.DataFrame(routes, rows.ids("route_id"))


def warn_of_rows(place: str, rows: np.ndarray, what: str, notes: Notes) -> None:
    """For what is wrong in a feed but leaves the rest usable."""
    if len(rows):
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        notes.warn(f"{place}, row {min(rows)}{more}: {what}")
        notes.count(f"GTFS {what}", len(rows))


def read_trips(feed: Feed, calendar: Calendar, notes: Notes) -> pd.DataFrame:
    """By `trip_id`: `line`, `mode`, `agency`, `service`, `block`, `shape` and `row`.

    `mode` is "bus", "tram", or "" for a trip that cannot host a node or never runs.
    """
    routes = _routes(feed)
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


def read_calls(
    feed: Feed, trip_ids: pd.Index, wanted: np.ndarray, stops: Stops, notes: Notes
) -> pd.DataFrame:
    """The wanted trips' rows of stop_times.txt, which is read in blocks since it can have gigabytes."""
    parts, orphans = [], []
    for rows in feed.blocks(
        "stop_times", ["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"]
    ):
        trip, stop = rows.positions_in(trip_ids, "trip_id"), rows.positions_in(stops.ids, "stop_id")
        # A trip on demand names an area in place of a stop.
        unknown = (stop < 0) & ~rows.is_blank("stop_id")
        rows.refuse(unknown, "stop_id", "is not in stops.txt. Add the stop, or remove this row")
        arrival_s, departure_s = (
            rows.seconds(f"{name}_time", blank=True) for name in ("arrival", "departure")
        )
        calls = {
            "trip": trip,
            "sequence": rows.numbers("stop_sequence", 0, np.inf),
            "stop": stop,
            "arrival_s": np.where(np.isnan(arrival_s), departure_s, arrival_s).astype(np.float32),
            "departure_s": np.where(np.isnan(departure_s), arrival_s, departure_s).astype(np.float32),
            "row": rows.cells.index.to_numpy(np.int32),
        }
        parts.append(pd.DataFrame(calls)[wanted[trip] & (trip >= 0)])
        orphans.append(calls["row"][trip < 0])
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


def usable_calls(feed: Feed, calls: pd.DataFrame, stops: Stops, notes: Notes) -> pd.DataFrame:
    """In order, and without the trips that cannot be followed."""
    calls = calls.sort_values(["trip", "sequence"], kind="stable")
    calls = _past_midnight(calls)
    stop = calls["stop"].to_numpy()
    unplaced = (stop >= 0) & np.isnan(np.append(stops.xy[:, 0], np.nan)[stop])
    what = "stops passed over, as they have no position"
    warn_of_rows(feed.place("stops"), stops.row[np.unique(stop[unplaced])], what, notes)
    calls = calls[~unplaced]

    trip = calls["trip"]
    is_first, is_last = trip != trip.shift(), trip != trip.shift(-1)
    left_s = calls["departure_s"].ffill().shift().mask(is_first)
    faults = {
        "they name no stop": calls["stop"] < 0,
        "they have only one stop": is_first & is_last,
        "their first or last stop has no time": (is_first | is_last) & calls["arrival_s"].isna(),
        "their times run backwards": (calls["arrival_s"] < left_s)
        | (calls["departure_s"] < calls["arrival_s"]),
    }
    usable = pd.Series(True, calls.index)
    for reason, wrong in faults.items():
        first = calls[wrong & usable].drop_duplicates("trip")
        warn_of_rows(feed.place("stop_times"), first["row"].to_numpy(), f"trips left out, as {reason}", notes)
        usable &= ~trip.isin(first["trip"])
        if len(first) and not usable.any():
            raise InputError(
                f"{feed.place('stop_times')}, row {first['row'].min()}: no trip can be used, as {reason}. "
                "Mend the feed, or get it again."
            )
    return calls[usable].reset_index(drop=True)


def read_shapes(feed: Feed, wanted: pd.Index, crs: str) -> dict[str, np.ndarray]:
    """The points of those wanted shapes that the feed has."""
    if wanted.empty or not feed.has("shapes"):
        return {}
    parts = []
    for rows in feed.blocks("shapes", ["shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence"]):
        shape = rows.positions_in(wanted, "shape_id")
        if (shape >= 0).any():
            rows = rows.where(shape >= 0)
            xy = project(rows.numbers("shape_pt_lon", -180, 180), rows.numbers("shape_pt_lat", -90, 90), crs)
            parts.append(
                np.column_stack([shape[shape >= 0], rows.numbers("shape_pt_sequence", 0, np.inf), xy])
            )
    points = np.concatenate([np.empty((0, 4)), *parts])
    points = points[~np.isnan(points[:, 2])]
    points = points[np.lexsort((points[:, 1], points[:, 0]))]
    shapes = np.split(points, np.flatnonzero(np.diff(points[:, 0])) + 1)
    return {wanted[int(each[0, 0])]: each[:, 2:] for each in shapes if len(each) > 1}
