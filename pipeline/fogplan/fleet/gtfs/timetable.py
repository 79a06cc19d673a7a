"""From a feed to the trips that pass through an area, each with its vehicle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.fleet.gtfs.calendar import Calendar, choose_day
from fogplan.fleet.gtfs.chaining import (
    MOST_TRIPS,
    assign_vehicles,
    home_lines,
    leaves_s,
    name_lines,
    number_lines,
    pools_of,
)
from fogplan.fleet.gtfs.feed import Feed
from fogplan.fleet.gtfs.trips import (
    Stops,
    read_calls,
    read_departures,
    read_shapes,
    read_stops,
    read_trips,
    timetabled_calls,
    usable_calls,
    warn_of_rows,
)
from fogplan.fleet.lines import GTFS_PREFIX, group_lines
from fogplan.ingest.region import describe_area
from fogplan.notes import Notes
from fogplan.settings.fleet import FleetSettings
from fogplan.window import DAY_S, clock

_MARGIN_M = 500  # how far a trip may stray from the box around its stops

Spans = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Timetable:
    """Times are seconds from the midnight that begins `day`, on the traffic's clock.

    Attributes
    ----------
    departures
        A row for each time that a trip is driven near the area: `trip`, `trip_id`, `mode`, `shape`,
        `vehicle`, the `line` under which that is counted, `start_s`, `end_s`, and `leaves_s`, until when
        the vehicle waits at the last stop.
    calls
        The stops of those trips, sorted by `trip`: `stop`, `arrival_s`, `departure_s`, `shape_dist`.
    vehicles
        How many each line needs at its peak, outside the area too.
    all_lines
        The names of the feed's lines, whether or not they run here and on this day.
    """

    files: list[Path]
    day: date
    departures: pd.DataFrame
    calls: pd.DataFrame
    stops_xy: np.ndarray
    shapes: dict[str, np.ndarray]
    vehicles: dict[str, int]
    all_lines: frozenset[str]

    def vehicles_per_line(self, line_pattern: str | None) -> dict[str, int]:
        """`vehicles`, with those lines joined that `fleet.line_pattern` joins."""
        vehicles = pd.Series(self.vehicles, dtype=int)
        lines = group_lines(pd.DataFrame({"vehicle": GTFS_PREFIX, "line": vehicles.index}), line_pattern)
        return vehicles.set_axis(lines).groupby(level=0).sum().to_dict()

    def trips_during(self, start_s: float, end_s: float) -> int:
        return int(((self.departures["start_s"] < end_s) & (self.departures["end_s"] > start_s)).sum())

    @property
    def hours(self) -> str:
        first_s, last_s = max(self.departures["start_s"].min(), 0), self.departures["end_s"].max()
        return f"from {clock(first_s)} to {clock(last_s)}"


def _passes(area: shapely.Geometry, calls: pd.DataFrame, stops: Stops) -> pd.Series:
    """For each trip, whether the box around its stops comes near the area."""
    xy = stops.xy.astype(np.float32)[calls["stop"]]
    by_trip = pd.DataFrame(xy).groupby(calls["trip"].to_numpy())
    bounds = np.array(area.bounds)
    return ((by_trip.min() <= bounds[2:] + _MARGIN_M) & (by_trip.max() >= bounds[:2] - _MARGIN_M)).all(axis=1)


def _departures(
    feed: Feed, trips: pd.DataFrame, ids: pd.Index, calls: pd.DataFrame, stops: Stops
) -> pd.DataFrame:
    first, last = (calls.drop_duplicates("trip", keep=end).set_index("trip") for end in ("first", "last"))
    trips = trips.loc[first.index].assign(
        duration_s=(last["arrival_s"] - first["departure_s"]).astype(float),
        origin=stops.xy[first["stop"]] @ [1, 1j],
        destination=stops.xy[last["stop"]] @ [1, 1j],
    )
    departures = read_departures(feed, ids, first["departure_s"].astype(float)).join(trips, on="trip")
    departures["end_s"] = departures["start_s"] + departures["duration_s"]
    return departures.sort_values(["start_s", "end_s", "trip_id"], ignore_index=True)


def _service_day(feed: Feed, departures: pd.DataFrame, offset: int) -> pd.DataFrame:
    """The departures of the day that is `offset` days after the timetable's, with their `vehicle` numbers."""
    for line, count in departures["line"].value_counts().head(1).items():
        if count > MOST_TRIPS:
            raise InputError(
                f"{feed.path}: line {line} has {count:,} trips in a day, which no line can. "
                "Check frequencies.txt, and that routes.txt gives each line a name of its own."
            )
    start_s, end_s = (departures[name] + offset * DAY_S for name in ("start_s", "end_s"))
    return departures.assign(vehicle=assign_vehicles(departures), offset=offset, start_s=start_s, end_s=end_s)


def _off_the_map(feed: Feed, stops: Stops, area: shapely.Geometry, crs: str, day: date) -> InputError:
    placed = shapely.multipoints(stops.xy[~np.isnan(stops.xy[:, 0])])
    extent = "no position near it" if placed.is_empty else describe_area(placed, crs)
    return InputError(
        f"{feed.path}: on {day} no bus or tram comes near the region, {describe_area(area, crs)}. "
        f"Its stops have {extent}. Is it the feed of this place?"
    )


def _running(calendar: Calendar, trips: pd.DataFrame, day: date, spans_s: Spans) -> dict[int, np.ndarray]:
    """Which trips run on each day of the spans, and on the day before, whose trips run on past midnight."""
    offsets = range(int(spans_s[0][0] // DAY_S) - 1, math.ceil(spans_s[-1][1] / DAY_S))
    on_road, service = (trips["mode"] != "").to_numpy(), trips["service"].to_numpy()
    return {offset: calendar.running(day, offset)[service] & on_road for offset in offsets}


def _whole_lines_near(
    area: shapely.Geometry, trips: pd.DataFrame, calls: pd.DataFrame, stops: Stops
) -> pd.DataFrame:
    """All trips of the lines that come near the area or share blocks with one, since all take vehicles."""
    block = trips["agency"] + "\n" + trips["mode"] + "\n" + trips["block"]
    trips = trips.assign(
        passes=_passes(area, calls, stops).reindex(trips.index, fill_value=False),
        block=block.mask(trips["block"] == "", ""),
    )
    line = pd.Series(number_lines(trips, calls, stops.xy), trips.index)
    kept = trips["passes"].groupby(pools_of(line.to_numpy(), trips["block"].to_numpy())).transform("any")
    return trips[kept].assign(line=name_lines(trips[kept], line[kept]))


def _schedule(feed: Feed, once: pd.DataFrame, runs: dict[int, np.ndarray], notes: Notes) -> pd.DataFrame:
    """The departures of all days, each with its `vehicle`, which is `number` so-and-so of its `line`."""
    days = []
    for offset, running in runs.items():
        counts = (offset > min(runs)) | (once["end_s"] > DAY_S)
        days.append(_service_day(feed, once[running[once["trip"]] & counts], offset))
    departures = pd.concat(days, ignore_index=True)
    if departures.empty:
        return departures
    vehicle = departures.groupby(["offset", "vehicle"], sort=False).ngroup()
    if (departures["line"].groupby(vehicle).transform("nunique")[departures["passes"]] > 1).any():
        notes.warn(
            f"by the blocks of {feed.path.name}, buses change lines. Each is counted once, under the "
            "line that it drives longest, and carries its node on the others too"
        )
    line = pd.Series(home_lines(departures, vehicle.to_numpy()), dtype="str")
    number = vehicle.groupby([departures["offset"], line]).rank(method="dense").astype(int)
    suffix = departures["offset"].map(lambda offset: f"@{offset:+d}" if offset else "")
    names = GTFS_PREFIX + line + ":" + number.astype("str") + suffix
    departures = departures.assign(line=line, number=number, vehicle=names)
    return departures.assign(leaves_s=leaves_s(departures))


def _clock_shift_s(feed: Feed, feed_zone: str | None, zone: str | None, day: date, notes: Notes) -> float:
    """What to add to the feed's times to get those of a clock in `zone`."""
    if not (zone and feed_zone):
        return 0.0
    noon = datetime.combine(day, time(12), ZoneInfo(feed_zone))
    shift = noon.astimezone(ZoneInfo(zone)).replace(tzinfo=None) - noon.replace(tzinfo=None)
    if shift:
        notes.warn(
            f"the times of {feed.path.name} are in {feed_zone}, and are moved by "
            f"{shift / timedelta(hours=1):+g} h to the trace's {zone}"
        )
    return shift.total_seconds()


def read_timetable(
    fleet: FleetSettings,
    *,
    crs: str | None,
    area: shapely.Geometry,
    spans_s: Spans,
    traffic_day: date | None = None,
    traffic_zone: str | None = None,
    notes: Notes,
) -> Timetable:
    """The lines of `fleet.gtfs` that come near `area`, on the days that `spans_s` touch."""
    assert fleet.gtfs is not None
    feed = Feed(fleet.gtfs, fleet.encoding)
    if crs is None:
        raise InputError(
            f"{feed.path}: a feed is geographic, but the traffic is tied to no place on Earth. "
            "Give its CRS in traffic.crs, or for a trace in traffic.frame."
        )
    calendar = Calendar(feed)
    trips = read_trips(feed, calendar, notes)
    ids, trips = trips.index, trips.reset_index(names="trip_id")
    day = choose_day(feed, calendar, trips, fleet.date, traffic_day, notes)
    zone, all_lines = feed.time_zone(), frozenset(trips["line"][trips["mode"] != ""])
    if traffic_day and not zone:
        notes.warn(
            f"{feed.place('agency')} names no known agency_timezone, so the feed is read on the trace's clock"
        )
    shift_s = _clock_shift_s(feed, zone, traffic_zone, day, notes)
    runs = _running(
        calendar, trips, day, [(start_s - shift_s, end_s - shift_s) for start_s, end_s in spans_s]
    )
    wanted = np.any(list(runs.values()), axis=0)
    if not wanted.any():
        raise InputError(f"{feed.path}: no bus or tram runs on the days of [windows]. Change fleet.date.")

    stops = read_stops(feed, crs)
    calls = read_calls(feed, ids, wanted, stops, notes)
    untimed = trips["row"][wanted & ~trips.index.isin(calls["trip"].unique())].to_numpy()
    warn_of_rows(feed.place("trips"), untimed, "trips left out, as they have no stop times", notes)
    calls = timetabled_calls(feed, calls, notes)
    trips = _whole_lines_near(area, trips[wanted], calls, stops)
    calls = usable_calls(feed, calls[calls["trip"].isin(trips.index)], stops, notes)
    departures = _schedule(feed, _departures(feed, trips, ids, calls, stops), runs, notes)
    near = departures[departures["passes"]]
    if near.empty:
        raise _off_the_map(feed, stops, area, crs, day)

    shapes = read_shapes(feed, pd.Index(sorted(set(near["shape"]) - {""}), dtype=object), crs)
    vehicles = departures[departures["line"].isin(near["line"])].groupby("line")["number"].max().to_dict()
    near = near.assign(**{name: near[name] + shift_s for name in ("start_s", "end_s", "leaves_s")})
    calls = calls[calls["trip"].isin(near["trip"])]
    return Timetable(feed.files, day, near, calls, stops.xy, shapes, vehicles, all_lines)


def typical_weekday(path: Path) -> date:
    """The date that a scenario without `fleet.date` takes from this feed."""
    feed = Feed(path)
    calendar = Calendar(feed)
    return choose_day(feed, calendar, read_trips(feed, calendar, Notes()), None, None, Notes())
