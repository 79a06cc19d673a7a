"""Sections that say how to read traces, RSU lists and regions."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fogplan.settings.base import File, Files, OneOrMany, Positive, Section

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


class TraceSettings(Section):
    """Keys that `[traffic]` and `[fleet]` share."""

    trace: Files = ()
    frame: str | None = None
    columns: TraceColumns = TraceColumns.model_construct()
    encoding: str | None = None
    timezone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    max_gap_s: Positive = 300.0
    max_speed_kmh: Positive = 250.0


class RsuColumns(PlaceColumns):
    status: Column = None
    node_type: Column = None
    link_type: Column = None


class RsuSettings(Section):
    file: File | None = None
    frame: str | None = None
    layer: str | None = None
    columns: RsuColumns = RsuColumns.model_construct()
    encoding: str | None = None
    where: dict[str, Annotated[tuple[str | float, ...], OneOrMany]] = Field(default_factory=dict)
    merge_m: Annotated[float, Field(ge=0)] = 0.0


class RegionSettings(Section):
    center: tuple[float, float] | None = None
    size_km: Positive | None = None
    bbox: tuple[float, float, float, float] | None = None
    file: File | None = None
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
