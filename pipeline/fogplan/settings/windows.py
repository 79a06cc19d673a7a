"""The `[windows]` section, and the ways of writing a time."""

import math
import re
from datetime import date, datetime, time
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from fogplan.settings.base import Section

_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")


def _moment(value: Any) -> float | datetime:
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, time):
        value = value.isoformat("seconds")
    if isinstance(value, str):
        if parts := _CLOCK.fullmatch(value.strip()):
            hours, minutes, seconds = (int(part or 0) for part in parts.groups())
            return float(3600 * hours + 60 * minutes + seconds)
        if value.strip().isdecimal():
            return float(value)
        if re.match(r"\d{4}-\d\d-\d\d", value.strip()):
            return datetime.fromisoformat(value.strip())
    elif isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf:
        if value != int(value):
            raise ValueError(f'{value} is not a whole number of seconds; write a clock time as "08:15"')
        return float(value)
    raise ValueError(f'{value!r} is not a time; write "08:15", seconds, or "2008-02-04 08:15"')


Moment = Annotated[float | datetime, PlainValidator(_moment)]


def _in_order(start: float | datetime, end: float | datetime) -> bool:
    try:
        return start < end  # type: ignore[operator]
    except TypeError:  # written in different ways: only the trace's clock can tell
        return True


class WindowSettings(Section):
    """A time is `"08:15"`, `"25:00"` past midnight, whole seconds, or `"2008-02-04 08:15"` in a dated
    trace."""

    start: Moment | None = None
    """Where the span begins. By default where the traffic does; generated traffic gets one window from
    08:00."""
    end: Moment | None = None
    """Where the span ends. By default where the traffic does."""
    spans: tuple[tuple[Moment, Moment], ...] = ()
    """In place of those: `[["06:00", "06:15"], ["08:30", "08:45"]]`."""
    minutes: Annotated[float, Field(ge=1 / 60, le=1440)] = 15.0
    """The length of a window. The last of a span may be shorter."""
    slot_seconds: Annotated[float, Field(ge=1)] = 30.0
    """The length of a slot, within which a demand keeps its node."""
    joint: bool = False
    """Solve all windows as one problem, with one choice of RSUs."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.spans and (self.start is not None or self.end is not None):
            raise ValueError("give spans, or start and end, but not both")
        for start, end in self.spans or [(self.start, self.end)]:
            if start is not None and end is not None and not _in_order(start, end):
                raise ValueError('end must be later than start; past midnight, write "25:00"')
        if self.slot_seconds > 60 * self.minutes:
            raise ValueError("slot_seconds is longer than a window; lower it, or raise minutes")
        return self
