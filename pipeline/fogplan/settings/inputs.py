"""The keys that say how to read a trace."""

import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fogplan.settings.base import Files, Positive, Section
from fogplan.settings.places import Column, Encoding, PlaceColumns


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f'{name!r} is no time zone; use a name such as "Europe/Berlin" or "UTC"') from None
    return name


Zone = Annotated[str, AfterValidator(_known_zone)]


class TraceColumns(PlaceColumns):
    """Which column holds what, where fogplan's choice is wrong: its name, or its position counted from 1."""

    time: Column = None
    """The time, or the date and time."""
    date: Column = None
    """The date beside a clock time, or a count of days."""
    speed: Column = None
    """The speed in m/s. A GPS table's is used only if it is named here."""
    type: Column = None
    """The vehicle type."""
    vclass: Column = None
    """SUMO's vehicle class."""
    line: Column = None
    """A bus's line."""


class TraceSettings(Section):
    """Keys that `[traffic]` and `[fleet]` share."""

    trace: Files = ()
    """A trace: a file, a folder, a pattern, or a list of them."""
    frame: str | None = None
    """What its coordinates are measured in, such as `"EPSG:25832"` or `"network"`. By default the file's own
    CRS, or degrees."""
    layer: str | None = None
    """The layer of a GIS file, or the sheet of a workbook. By default the only one with timed points."""
    columns: TraceColumns = TraceColumns.model_construct()
    encoding: Encoding | None = None
    """A code page other than cp1252, such as `"gbk"`."""
    timezone: Zone | None = None
    """The local clock, for epoch times and times with a zone. By default the offset written, or UTC."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 04/05/2024."""
    time_unit_s: Annotated[float, Field(ge=1e-9, le=3600)] | None = None
    """The unit of times that are plain numbers: 0.04 for video frames at 25 Hz. By default 1, or what a name
    such as `Timestamp(ms)` says."""
    polyline_step_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    """Seconds between the points of a polyline. By default 15, with a warning."""
    swap_xy: bool | None = None
    """True where latitude comes first, as in `POINT(41.88 12.48)` for Rome. By default fogplan decides."""
    step_s: Annotated[float, Field(ge=0.01)] | None = None
    """Seconds between samples. By default a simulator's own step, and 1, 2 or 5 for GPS."""
    max_gap_s: Positive | None = None
    """The longest gap that is interpolated. By default 360 for GPS."""
    max_speed_kmh: Positive = 250.0
    """Anything faster between two GPS fixes is a jump."""
    max_radius_km: Positive = 150.0
    """A fix further than this from the network's centre, or the trace's median, is an outlier."""
    read_whole: bool = False
    """Never rely on the order of a large file."""
    skip_ragged_rows: bool = False
    """Drop and count the rows of a text table that have too few or too many values."""
