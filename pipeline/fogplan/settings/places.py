"""Sections that say how to read RSU lists and regions, and the column names that traces share with them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fogplan.settings.base import File, NonNegative, OneOrMany, Positive, Section


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is no text encoding; use a name such as "cp1251" or "gbk"') from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]
Column = str | Annotated[int, Field(ge=1)] | None  # a header, or a position counted from 1


class PlaceColumns(Section):
    id: Column = None
    """The name of the vehicle or the site."""
    x: Column = None
    """Longitude or easting."""
    y: Column = None
    """Latitude or northing."""
    wkt: Column = None
    """A geometry as text, in place of `x` and `y`."""


class RsuColumns(PlaceColumns):
    """Which column holds what, where fogplan's choice is wrong: its name, or its position counted from 1."""

    status: Column = None
    """Whether a site is a `candidate`, `installed` or `barred`."""
    node_type: Column = None
    """An installed site's computer."""
    link_type: Column = None
    """An installed site's radio."""
    height_m: Column = None
    """The antenna's height above the ground."""
    site_cost: Column = None
    """The site's own cost, in place of `rsus.site_cost`."""


class RsuSettings(Section):
    """Where an RSU could stand: at the sites of a list, or at the network's junctions."""

    file: File | None = None
    """A list of sites."""
    at: Literal["signals", "junctions"] | None = None
    """The signalised junctions, which is the default without a list, or also each one where three roads for
    cars, taxis or buses meet. Beside a list, those over 30 m from its sites are added to it.
    `--set rsus.at=junctions` alone replaces a scenario's list."""
    site_cost: NonNegative = 0.0
    """The cost of using a site, such as its mast, power and backhaul, beside that of its hardware."""
    frame: str | None = None
    """What the list's coordinates are measured in. By default the file's own CRS, or degrees."""
    layer: str | None = None
    """The layer or sheet, where there are several."""
    columns: RsuColumns = RsuColumns.model_construct()
    encoding: Encoding | None = None
    """A code page other than cp1252, such as `"gbk"`."""
    where: dict[str, Annotated[tuple[str | float, ...], OneOrMany]] = Field(default_factory=dict)
    """Keep the rows with this value, or one of a list, in each named column. Case does not matter."""
    swap_xy: bool = False
    """The latitude comes first."""
    merge_m: NonNegative | None = None
    """Also merge rows within this distance, whatever their names."""


class RegionSettings(Section):
    """The area to plan: a square, a box or a file. By default the whole network or trace."""

    center: tuple[float, float] | None = None
    """The middle of a square, as `[longitude, latitude]`."""
    size_km: Positive | None = None
    """The side of that square."""
    bbox: tuple[float, float, float, float] | None = None
    """A box, as `[west, south, east, north]`."""
    file: File | None = None
    """A GIS file: all its polygons, or if it has none, what its closed lines enclose."""
    layer: str | None = None
    """Its layer, where there are several."""
    frame: str | None = None
    """What these coordinates are measured in. By default a file's own CRS, or degrees."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.center is None) != (self.size_km is None):
            raise ValueError("center and size_km go together; give both")
        if sum(shape is not None for shape in (self.center, self.bbox, self.file)) > 1:
            raise ValueError("give only one of center, bbox and file")
        if self.bbox and not (self.bbox[0] < self.bbox[2] and self.bbox[1] < self.bbox[3]):
            raise ValueError("bbox must be [west, south, east, north], with west < east and south < north")
        return self
