"""Reading a draft's inputs, and settling from what they hold whatever a first plan needs."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from itertools import product
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from fogplan.commands.init.draft import Draft
from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.fleet.gtfs import Timetable
from fogplan.fleet.roles import PLURAL, recognise
from fogplan.ingest.columns import name_words
from fogplan.ingest.frames import DEGREES, WGS84, Frame, metric_crs
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.network import read_network
from fogplan.ingest.osm import is_osm, open_extract
from fogplan.ingest.site_lists import read_site_list
from fogplan.ingest.traces import Survey, Trace
from fogplan.ingest.traces.place import place_of
from fogplan.ingest.traces.read import open_files, start_reading
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings
from fogplan.settings.scenario import Scenario
from fogplan.traffic.counts.table import UnplacedCounts
from fogplan.window import DAY_S, clock
from fogplan.workflow.inputs import Inputs, read_inputs

_HOUR_S = 3600
_MOST_HOURS_AT_FIRST = 3
_FEWEST_SIGNALS = 10
_FLEET_WORDS = {"taxi": r"\b(taxi\w*|cabs?|cabspotting\w*)\b", "bus": r"\b(bus|buses|siri|gtfs\w*)\b"}


def try_out(draft: Draft) -> None:
    draft.add(*first_region(draft.scenario()))
    try:
        _settle(draft, _read_following_advice(draft))
    except InputError:
        with suppress(InputError):
            _settle_what_can_be(draft)
        raise


def _settle(draft: Draft, inputs: Inputs) -> None:
    if inputs.timetable:
        draft.add(Guess("fleet.date", inputs.timetable.day, "a day on which the feed has service"))
        if not (inputs.trace or inputs.demand or inputs.fleet_trace):
            draft.add(*_busiest_half_hour(inputs.timetable))
    draft.add(*inputs.obstacles.buildings.guesses)
    if inputs.network and "rsus.file" not in draft and len(inputs.rsus) < _FEWEST_SIGNALS:
        draft.add(Guess("rsus.at", "junctions", "few or none have signals", ("signals",)))
    for trace in filter(None, (inputs.trace, inputs.fleet_trace)):
        section, survey, zone = trace.reading.section, trace.survey(), None
        draft.add(*trace.reading.guesses, *trace.reading.advice)
        if trace.logs_feed:
            draft.remarks.append(
                "The trace names the feed's routes or trips, so these are the same buses. "
                "Their positions come from the trace, and their lines from the feed."
            )
        if inputs.crs:
            place = place_of(survey.extent.centroid, inputs.crs)
            draft.remarks.append(f"The trace has {len(survey.vehicles):,} vehicles, {place}.")
            if trace.reading.times.lacks_local_zone and place.likelihood:
                zone = place.zone
                draft.add(
                    Guess(f"{section}.timezone", zone, "the nearest zone; the trace's times are in UTC")
                )
        if trace is inputs.trace:
            draft.add(*_busiest_hour(trace, survey, zone), *_own_fleet(trace, survey, inputs))
        elif not trace.logs_feed and _fleet_kind(trace) == "bus":
            draft.add(Guess("fleet.trace_kind", "bus", "the trace's names suggest buses", ("taxi",)))


def _read_following_advice(draft: Draft, *, without_rsus: bool = False) -> Inputs:
    # A trace of months would make too many windows, and which are worth planning is not yet known.
    overrides: dict[str, object] = (
        {"windows": {"start": "00:00", "end": "24:00"}} if "traffic.trace" in draft else {}
    )
    overrides |= {"rsus": {}} if without_rsus else {}
    overrides |= {} if "radio.buildings" in draft else {"radio.buildings": "none"}  # spares making blocks
    with tempfile.TemporaryDirectory() as scratch:
        while True:
            try:
                return read_inputs(draft.scenario(overrides), Cache(Path(scratch)), Notes())
            except SettingNeeded as error:
                if error.guess is None or error.guess.key in draft:
                    raise
                draft.add(error.guess)
            except UnplacedCounts:
                if (places := draft.guesses.pop("rsus.file", None)) is None:
                    raise
                counts = draft.guesses[key := "traffic.generate.counts"].value
                files = [*(counts if isinstance(counts, list) else [counts]), places.value]
                draft.guesses[key] = Guess(
                    key, files, "traffic counts, and last the places of their counters"
                )


def _settle_what_can_be(draft: Draft) -> None:
    """So that a scenario that fails still has its best guesses to edit."""
    if "rsus.file" in draft:
        with suppress(InputError):
            return _settle(draft, _read_following_advice(draft, without_rsus=True))
    scenario = draft.scenario()
    for section in ("traffic", "fleet"):
        if (settings := getattr(scenario, section)).trace:
            open_files(reading := start_reading(settings, Notes(), section))
            draft.add(*(replace(guess, evident=True) for guess in reading.guesses))


def _busiest_half_hour(timetable: Timetable) -> Iterator[Guess]:
    """Generated traffic runs at any time, so the feed says when."""
    trips, starts_s = timetable.departures, range(0, DAY_S, _HOUR_S // 2)
    start_s = max(
        starts_s, key=lambda time_s: ((trips["start_s"] <= time_s) & (time_s < trips["end_s"])).sum()
    )
    yield Guess("windows.start", clock(start_s), "the half hour in which the feed has most trips under way")
    yield Guess("windows.end", clock(start_s + starts_s.step), "")


def _busiest_hour(trace: Trace, survey: Survey, zone: str | None) -> Iterator[Guess]:
    """`zone` is the one that the scenario will have, where `trace` was still read in UTC."""
    if (hours := np.ptp(survey.span_s) / _HOUR_S) <= _MOST_HOURS_AT_FIRST:
        return
    hour = int(survey.positions.groupby(survey.positions["time_s"] // _HOUR_S)["vehicle"].nunique().idxmax())

    def written(time_s: int) -> str:
        if trace.day is None:
            return clock(time_s)
        moment = datetime.combine(trace.day, time(), UTC) + timedelta(seconds=time_s)
        return f"{moment.astimezone(ZoneInfo(zone or 'UTC')):%Y-%m-%d %H:%M}"

    reason = f"the busiest of the trace's {hours:,.0f} hours; remove start and end to plan them all"
    yield Guess("windows.start", written(hour * _HOUR_S), reason)
    yield Guess("windows.end", written((hour + 1) * _HOUR_S), "")


def _fleet_kind(trace: Trace) -> str | None:
    """Most public traces are all taxis or all buses, which only the names of files and columns show."""
    names = [path.name for path in trace.reading.settings.trace[:1]]
    names += [str(guess.value) for guess in trace.reading.guesses if guess.key.endswith("columns.id")]
    words = " ".join(word for name in names for word in name_words(name))
    return next((kind for kind, pattern in _FLEET_WORDS.items() if re.search(pattern, words)), None)


def _own_fleet(trace: Trace, survey: Survey, inputs: Inputs) -> Iterator[Guess]:
    roles = set(recognise(survey.vehicles, inputs.scenario.fleet))
    is_untyped = (survey.vehicles[["type", "vclass"]] == "").all(axis=None)
    has_lines = (survey.vehicles["line"] != "").mean() > 0.5
    if is_untyped and (kind := _fleet_kind(trace) or ("bus" if has_lines else None)):
        reason = f"the trace's names suggest that all are {PLURAL[kind]}; if not, remove this and are_clients"
        yield Guess(f"fleet.{kind}_ids", "*", reason)
    elif "client" in roles:
        return
    yield Guess(
        "fleet.are_clients",
        True,
        "there are no other vehicles, so these make the requests too. Or move the trace and its keys to "
        "[fleet] and give [traffic] a network, to lay it over generated or simulated cars",
    )


_SIZE_KM = 3
_WHOLE_UP_TO_KM2 = 25


def first_region(scenario: Scenario) -> Iterator[Guess]:
    """The square with the most street furniture or junctions, and the most counters or stops too."""
    traffic = scenario.traffic
    if traffic.network is None or traffic.routes or traffic.trace or scenario.region.file:
        return
    if not (marks := _street_marks(scenario)).size:
        return
    crs = metric_crs(DEGREES, *np.median(marks, axis=1))
    marks_km = np.array(DEGREES.project(marks[0], marks[1], crs)) / 1000
    if (area_km2 := np.ptp(marks_km, axis=1).prod()) <= _WHOLE_UP_TO_KM2:
        return
    streets = _counts_around(marks_km)
    counters = _counts_around(_places_km(scenario.traffic.generate.counts, crs))
    stops = _counts_around(_places_km([scenario.fleet.gtfs] if scenario.fleet.gtfs else [], crs))
    east, north = max(
        sorted(streets), key=lambda cell: (counters[cell], streets[cell] * stops[cell], streets[cell])
    )
    (lon,), (lat,) = Frame(crs).project(np.array([1000.0 * east]), np.array([1000.0 * north]), WGS84)
    reason = f"the busiest part of a map of {area_km2:,.0f} km², for a quick first plan; move or enlarge it"
    yield Guess("region.center", [round(float(lon), 4), round(float(lat), 4)], reason)
    yield Guess("region.size_km", _SIZE_KM, "")


def _street_marks(scenario: Scenario) -> np.ndarray:
    """Longitudes and latitudes. Signals, crossings and stops are found without converting an extract."""
    path = scenario.traffic.network
    assert path is not None
    if is_osm(path):
        nodes = open_extract(path).with_tags("node", ["highway"])
        return np.array([node.point for node in nodes if node.point]).T
    network = read_network(path)
    if network.crs is None:
        return np.empty(0)
    x, y = network.junctions[["x", "y"]].to_numpy(float).T
    return np.array(Frame(network.crs).project(x, y, WGS84))


def _places_km(paths: Iterable[Path], crs: str | None) -> np.ndarray:
    """The distinct places in the first of these lists that gives degrees."""
    for path in paths:
        with suppress(InputError):
            sites = read_site_list(path, RsuSettings(), None)
            for position in sites.positions:
                points = np.unique(sites.points(position), axis=1)
                return np.array((sites.frame or DEGREES).project(points[0], points[1], crs)) / 1000
    return np.empty((2, 0))


def _counts_around(points_km: np.ndarray) -> Counter[tuple[int, int]]:
    """For each whole kilometre east and north, the points in the square around it."""
    cells = np.rint(points_km[:, np.isfinite(points_km).all(axis=0)]).astype(int)
    reach = range(-(_SIZE_KM // 2), _SIZE_KM // 2 + 1)
    return Counter((x + dx, y + dy) for x, y in cells.T.tolist() for dx, dy in product(reach, reach))
