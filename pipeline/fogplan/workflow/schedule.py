"""Cutting the spans of `[windows]` into windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise

from fogplan.errors import InputError
from fogplan.settings.scenario import Scenario
from fogplan.window import Window, clock

MAX_WINDOWS = 10_000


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
