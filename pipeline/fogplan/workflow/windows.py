"""The windows of a scenario, and how the clock of a fleet trace or a timetable lines up with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from fogplan.errors import InputError
from fogplan.fleet.gtfs import Timetable
from fogplan.fleet.gtfs.feed import Feed
from fogplan.ingest.traces import Trace
from fogplan.settings.scenario import Scenario
from fogplan.traffic.demand import Demand
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.window import DAY_S, Window, clock

MAX_WINDOWS = 10_000
GENERATED_START_S = 8 * 3600.0
_LONGEST_TRIP_S = 3 * 3600.0


@dataclass(frozen=True)
class Timeline:
    """When there is traffic, asked for only where the scenario leaves a time open."""

    span_s: Callable[[], tuple[float, float]]
    day: date | None = None
    seconds_of: Callable[[datetime], float] | None = None


def _seconds(moment: float | datetime, timeline: Timeline, scenario: Scenario) -> float:
    if not isinstance(moment, datetime):
        return moment
    if timeline.day is None or timeline.seconds_of is None:
        raise InputError(
            f'{scenario.path}: [windows] gives a date, and the traffic has none; write "{moment:%H:%M}"'
        )
    return timeline.seconds_of(moment)


def _spans_s(scenario: Scenario, timeline: Timeline) -> list[tuple[float, float]]:
    settings = scenario.windows
    if settings.spans:
        return [
            (_seconds(start, timeline, scenario), _seconds(end, timeline, scenario))
            for start, end in settings.spans
        ]
    start = 60 * math.floor(timeline.span_s()[0] / 60) if settings.start is None else settings.start
    end = 60 * math.ceil(timeline.span_s()[1] / 60) if settings.end is None else settings.end
    return [(_seconds(start, timeline, scenario), _seconds(end, timeline, scenario))]


def no_traffic(scenario: Scenario, span_s: tuple[float, float]) -> InputError:
    return InputError(
        f"{scenario.path}: [windows] has no traffic; "
        f"set start and end between {clock(span_s[0])} and {clock(span_s[1])}"
    )


def cut_windows(scenario: Scenario, timeline: Timeline) -> dict[Window, int]:
    """The windows in order, each with the number of its span. A span's last window may be shorter."""
    length_s, slot_s = round(60 * scenario.windows.minutes), scenario.windows.slot_seconds
    windows = []
    for span, (start_s, end_s) in enumerate(_spans_s(scenario, timeline)):
        if start_s >= end_s:
            raise no_traffic(scenario, timeline.span_s())
        count = math.ceil((end_s - start_s) / length_s)
        if count > MAX_WINDOWS:
            raise InputError(
                f"{scenario.path}: [windows] makes over {MAX_WINDOWS} windows; set start and end"
            )
        starts = (float(start_s + number * length_s) for number in range(count))
        windows += [
            (Window(start, float(min(start + length_s, end_s)), slot_s, timeline.day), span)
            for start in starts
        ]
    windows.sort(key=lambda entry: entry[0].start_s)
    for (earlier, _), (later, _) in pairwise(windows):
        if later.start_s < earlier.end_s:
            raise InputError(
                f"{scenario.path}: windows.spans overlap at {clock(later.start_s)}; join or part them"
            )
    return dict(windows)


def simulated_windows(scenario: Scenario, config: SumoConfig, demand: Demand | None) -> dict[Window, int]:
    length_s, start, end = 60 * scenario.windows.minutes, scenario.windows.start, scenario.windows.end
    if demand is None:
        first_s = max(0.0, end - length_s) if isinstance(end, float) else GENERATED_START_S
        first_s = start if isinstance(start, float) else first_s
        return cut_windows(scenario, Timeline(lambda: (first_s, first_s + length_s)))
    first_s = max(demand.first_s, config.begin_s)
    last_s = min(max(demand.last_s, first_s + length_s), config.end_s or float("inf"))
    windows = cut_windows(scenario, Timeline(lambda: (first_s, last_s)))
    if all(
        each.end_s <= demand.first_s or each.start_s > demand.last_s + _LONGEST_TRIP_S for each in windows
    ):
        raise no_traffic(scenario, (demand.first_s, demand.last_s))
    return windows


def on_one_clock(scenario: Scenario) -> Scenario:
    """A trace that names no time zone is read in that of the other trace, or else of the feed."""
    traffic, fleet = scenario.traffic, scenario.fleet
    if not (traffic.trace or fleet.trace):
        return scenario
    zone = traffic.timezone or fleet.timezone or (fleet.gtfs and Feed(fleet.gtfs, fleet.encoding).time_zone())
    # Whoever shifts a fleet trace may have made up for its zone already.
    sections = {} if fleet.trace_shift_s and fleet.trace else {"traffic": traffic, "fleet": fleet}
    zoned = {
        name: section.model_copy(update={"timezone": zone})
        for name, section in sections.items()
        if zone and section.trace and not section.timezone
    }
    return scenario.model_copy(update=zoned)


def clock_zone(scenario: Scenario, trace: Trace | None, fleet_trace: Trace | None) -> str | None:
    """The time zone of the windows' clock, where a dated trace has one."""
    if trace:
        return scenario.traffic.timezone if trace.day else None
    is_on_its_clock = fleet_trace and fleet_trace.day and not scenario.fleet.trace_shift_s
    return scenario.fleet.timezone if is_on_its_clock else None


def _covers(trace: Trace, day: date | None) -> bool:
    return bool(trace.day and day and 0 <= (day - trace.day).days * DAY_S < trace.span_s()[1])


def _describe_span(trace: Trace) -> str:
    assert trace.day is not None
    first, last = (f"{trace.day + timedelta(days=s // DAY_S)} {clock(s % DAY_S)}" for s in trace.span_s())
    return f"{trace.files[0].name} runs from {first} to {last}"


def with_undated_windows(scenario: Scenario, trace: Trace | None) -> tuple[Scenario, date | None]:
    """Simulated traffic has no date, so dates in `[windows]` choose the day of the fleet trace."""
    windows = scenario.windows
    moments = [windows.start, windows.end, *(moment for span in windows.spans for moment in span)]
    dated = [moment for moment in moments if isinstance(moment, datetime)]
    if not (trace and trace.day and dated):
        return scenario, None
    days = min(map(trace.time_of, dated)) // DAY_S
    start, end, *spans = (
        trace.time_of(moment) - days * DAY_S if isinstance(moment, datetime) else moment for moment in moments
    )
    day = trace.day + timedelta(days=days)
    if not _covers(trace, day):
        raise InputError(f"{scenario.path}: [windows] begins on {day}, but {_describe_span(trace)}")
    undated = {"start": start, "end": end, "spans": tuple(zip(spans[::2], spans[1::2], strict=True))}
    return scenario.model_copy(update={"windows": windows.model_copy(update=undated)}), day


def trace_shift_s(scenario: Scenario, trace: Trace | None, traffic_day: date | None) -> float:
    """What to add to the fleet trace's times to get the traffic's."""
    fleet = scenario.fleet
    if trace is None or trace.day is None:
        return fleet.trace_shift_s
    if fleet.date and not fleet.gtfs and not _covers(trace, fleet.date):
        raise InputError(f"{scenario.path}: fleet.date is {fleet.date}, but {_describe_span(trace)}")
    # Whoever shifts a trace over a dated one has lined up their days already.
    days = [fleet.date, None if fleet.trace_shift_s and scenario.traffic.trace else traffic_day]
    day = next((day for day in days if day and _covers(trace, day)), trace.day)
    return fleet.trace_shift_s - (day - trace.day).days * DAY_S


def _start_in_trace_s(trace: Trace, shift_s: float, length_s: float) -> float:
    first_s, last_s = (each + shift_s for each in trace.span_s())
    return 60.0 * math.floor(max(min(GENERATED_START_S, last_s - length_s), first_s, 0) / 60)


def _start_in_timetable_s(timetable: Timetable, length_s: float) -> float:
    trips = {hour * 3600.0: timetable.trips_during(hour * 3600, hour * 3600 + length_s) for hour in range(24)}
    busy_s = [start_s for start_s, count in trips.items() if count >= max(trips.values()) / 2]
    return min(busy_s, key=lambda start_s: abs(start_s - GENERATED_START_S))


def with_start_for_fleet(
    scenario: Scenario, trace: Trace | None, shift_s: float, timetable: Timetable | None
) -> Scenario:
    """Generated traffic suits any hour, so its default window moves to the nearest that has the fleet."""
    windows, length_s = scenario.windows, 60 * scenario.windows.minutes
    if windows.spans or windows.start is not None or windows.end is not None:
        return scenario
    if trace:
        start_s = _start_in_trace_s(trace, shift_s, length_s)
    else:
        start_s = _start_in_timetable_s(timetable, length_s) if timetable else GENERATED_START_S
    return scenario.model_copy(update={"windows": windows.model_copy(update={"start": start_s})})
