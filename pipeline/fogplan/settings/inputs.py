"""Sections that say how to read traces, RSU lists and regions."""

import zoneinfo
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fogplan.settings.base import File, Files, NonNegative, OneOrMany, Positive, Section


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is no text encoding; use a name such as "cp1251" or "gbk"') from None
    return name


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f'{name!r} is no time zone; use a name such as "Europe/Berlin" or "UTC"') from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]
Zone = Annotated[str, AfterValidator(_known_zone)]
Column = str | Annotated[int, Field(ge=1)] | None  # a header, or a position counted from 1


class PlaceColumns(Section):
    id: Column = None
    x: Column = None
    y: Column = None
    wkt: Column = None


class TraceColumns(PlaceColumns):
    time: Column = None
    date: Column = None
    speed: Column = None
    type: Column = None
    vclass: Column = None


class TraceSettings(Section):
    """Keys that `[traffic]` and `[fleet]` share."""

    trace: Files = ()
    frame: str | None = None
    columns: TraceColumns = TraceColumns.model_construct()
    encoding: Encoding | None = None
    timezone: Zone | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    swap_xy: bool = False
    step_s: Annotated[float, Field(ge=0.01)] | None = None
    max_gap_s: Positive | None = None
    max_speed_kmh: Positive = 250.0
    max_radius_km: Positive = 150.0
    read_whole: bool = False


class RsuColumns(PlaceColumns):
    status: Column = None
    node_type: Column = None
    link_type: Column = None


class RsuSettings(Section):
    file: File | None = None
    frame: str | None = None
    layer: str | None = None
    columns: RsuColumns = RsuColumns.model_construct()
    encoding: Encoding | None = None
    where: dict[str, Annotated[tuple[str | float, ...], OneOrMany]] = Field(default_factory=dict)
    swap_xy: bool = False
    merge_m: NonNegative | None = None


class RegionSettings(Section):
    center: tuple[float, float] | None = None
    size_km: Positive | None = None
    bbox: tuple[float, float, float, float] | None = None
    file: File | None = None
    layer: str | None = None
    frame: str | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.center is None) != (self.size_km is None):
            raise ValueError("center and size_km go together; give both")
        if sum(shape is not None for shape in (self.center, self.bbox, self.file)) > 1:
            raise ValueError("give only one of center, bbox and file")
        if self.bbox and not (self.bbox[0] < self.bbox[2] and self.bbox[1] < self.bbox[3]):
            raise ValueError("bbox must be [west, south, east, north], with west < east and south < north")
        return self
