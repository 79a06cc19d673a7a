"""The zones, lines and points that a requirement selects, as named shapes in the run's frame."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.cells import Source, as_cells, is_missing
from fogplan.ingest.columns import name_words, named_columns
from fogplan.ingest.frames import DEGREES, Frame, could_be_degrees
from fogplan.ingest.gis import has_layers, read_layer
from fogplan.ingest.network import Network
from fogplan.ingest.region import describe_area
from fogplan.ingest.site_lists import read_site_list
from fogplan.ingest.site_lists.attributes import unique_names
from fogplan.ingest.site_lists.table import ATTRIBUTE_NAMES
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings

_NAME_WORDS = re.compile("name|^(nom|nombre|nome|naam|navn|namn|nimi|nazwa|bezeichnung|label|title)$")


def read_shapes(
    path: Path,
    *,
    crs: str | None,
    network: Network | None,
    area: shapely.Geometry,
    notes: Notes,
    layer: str | None = None,
) -> pd.DataFrame:
    """A row for each feature: its unique `name`, its name as `listed`, `radius_m` or NaN, and `geometry`.

    Coordinates that name no frame are degrees, or else the run's metres. Some shape must come near `area`.
    """
    try:
        source, header, cells, readings = _open(path, layer, network)
    except InputError as error:  # its advice is about keys that a requirement does not have
        problem = re.sub(
            r"Name one of them in rsus.layer\.", "Save one of them as a file of its own.", str(error)
        )
        raise InputError(problem) from None
    shapes = _on_map(readings, crs, area.envelope.buffer(area.length / 4), path)
    given = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    notes.count(f"features of {path.name} without a place dropped", (~given).sum())
    radius_m = np.full(len(cells), np.nan)
    for at in named_columns(header, "radius_m")[:1]:
        radius_m = source.numbers(cells[at].str.removesuffix("m").str.strip())
        source.refuse(cells[at], radius_m <= 0, "is no radius above 0. Mend it.")
    listed = _names(header, cells)
    numbered = listed.mask(listed == "", [f"{path.name.split('.')[0]} {at + 1}" for at in range(len(cells))])
    table = pd.DataFrame({"name": numbered, "listed": listed}).assign(radius_m=radius_m, geometry=shapes)[
        given
    ]
    return table.assign(name=unique_names(table["name"])).reset_index(drop=True)


Reading = tuple[np.ndarray, Frame | None]  # shapes, and their frame where the file marks one


def _open(
    path: Path, layer: str | None, network: Network | None
) -> tuple[Source, list[str], pd.DataFrame, list[Reading]]:
    if has_layers(path):
        found = read_layer(path, layer=layer, encoding=None, section="rsus")
        header, cells = as_cells(found.attributes.set_axis(found.attributes.index + 1))
        return Source(path, "feature"), header, cells, [(found.shapes, found.frame)]
    sites = read_site_list(path, RsuSettings(layer=layer), network)
    if not sites.positions:
        raise InputError(f"{path}: cannot tell which columns hold the position. Call them lon and lat.")
    x, y = sites.points(sites.positions[0])
    orders = [(x, y)] if sites.knows_order(sites.positions[0]) else [(x, y), (y, x)]
    readings: list[Reading] = [(shapely.points(*order), sites.frame) for order in orders]
    for points, _ in readings:
        points[np.isnan(x + y)] = None
    return sites.source, sites.header, sites.cells, readings


def _on_map(readings: list[Reading], crs: str | None, near: shapely.Geometry, path: Path) -> np.ndarray:
    """The first reading that puts a shape near the region. One with no place in `crs` becomes None."""
    for shapes, marked in readings:
        points, owner = shapely.get_coordinates(shapes, return_index=True)
        frame = marked or (DEGREES if crs and len(points) and could_be_degrees(*points.T) else Frame(crs))
        if (frame.crs is None) != (crs is None):
            raise InputError(
                f"{path}: its coordinates are geographic, but the traffic is tied to no place on Earth. "
                "Give the traffic's CRS in traffic.crs, or save the shapes in its metres with no CRS."
            )
        lost = owner[~np.isfinite(frame.project_rows(points, crs)).all(axis=1)]
        kept = shapes.copy()
        kept[lost] = None
        placed = shapely.make_valid(frame.project_shape(kept, crs))
        if shapely.intersects(near, placed).any():
            return placed
    raise InputError(
        f"{path}: none of its shapes lies near the region ({describe_area(near, crs)}). Check that it is of "
        "this place, and in degrees or in a format that names its CRS."
    )


def _names(header: list[str], cells: pd.DataFrame) -> pd.Series:
    """From the column `name`, else the most varied one such as `SCHOOL_NAME`, else an id."""
    alike = [at for at, name in enumerate(header) if any(map(_NAME_WORDS.search, name_words(name)))]
    alike.sort(key=lambda at: -cells[at].nunique())
    for at in [
        *named_columns(header, "name"),
        *alike,
        *named_columns(header, f"zone street {ATTRIBUTE_NAMES['id']}"),
    ]:
        if not (missing := is_missing(cells[at])).all():
            return cells[at].mask(missing, "")
    return pd.Series("", cells.index, str)
