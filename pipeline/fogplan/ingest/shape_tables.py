"""A text table with a line or an outline in each row: as WKT, as GeoJSON, or as PostGIS's hexadecimal WKB."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.files.text import decode, marked_encoding
from fogplan.ingest.archives import head
from fogplan.ingest.cells import Source, is_point, mostly
from fogplan.ingest.tables import find_heading, find_separator, split_rows, tabulate

_SHAPE = re.compile(
    r"(?:SRID=(?P<srid>\d+);)?(?P<wkt>(?:MULTI)?(?:POLYGON|LINESTRING|POINT) ?Z?M? ?\([-+\d .,()e]*\))"
    r"|(?P<json>\{[^{}\n]{0,60}coordinates[^{}\n]*\})"
    r"|\b(?P<wkb>010[1-6]0000[0-9A-F]{32,})",
    re.IGNORECASE,
)
_AREA = re.compile(rb"""POLYGON ?Z?M? ?\(|["'](Multi)?Polygon["']|\b010[36]0000[0-9A-F]{64}""", re.IGNORECASE)
_LINE = re.compile(
    rb"""LINESTRING ?Z?M? ?\(|["'](Multi)?LineString["']|\b010[25]0000[0-9A-F]{64}""", re.IGNORECASE
)


def is_shape_table(path: Path, *, areas_only: bool = False) -> bool:
    with suppress(InputError):
        start = head(path, 1 << 18).replace(b"\0", b"")
        is_other = re.match(rb"PAR1|SQLite|[^\w\"]*[<{\[]", start)
        return not is_other and bool(_AREA.search(start) or (not areas_only and _LINE.search(start)))
    return False


def _parsed(cell: re.Match[str]) -> shapely.Geometry | None:
    if cell["json"]:
        return shapely.from_geojson(re.sub('""|\'', '"', cell["json"]), on_invalid="ignore")
    if cell["wkb"]:
        return shapely.from_wkb(cell["wkb"], on_invalid="fix")
    shape = shapely.from_wkt(cell["wkt"], on_invalid="fix")
    return shapely.set_srid(shape, int(cell["srid"][:9])) if cell["srid"] else shape


def read_shape_table(
    path: Path, data: bytes, encoding: str | None
) -> tuple[np.ndarray, pd.DataFrame, str | None]:
    """Each row's shape, its other cells, and the CRS if it is named. An outline outranks its centre."""
    encoding, mark = marked_encoding(data, encoding)
    found: list[shapely.Geometry | None] = []

    def set_aside(cell: re.Match[str]) -> str:
        # A shape may be longer than a cell may, and its commas unquoted. The table keeps only its number.
        found.append(_parsed(cell))
        return f"POINT({len(found) - 1})"

    lines = _SHAPE.sub(set_aside, decode(data[mark:], encoding, path)).split("\n")
    separator, first = find_separator(lines, path)
    heading = find_heading(first, ("wkt", "geometry", "geom", "thegeom"), path)
    rows = (row for row in split_rows(lines, separator, path) if row[0] >= heading.first_line)
    cells, shapes = tabulate(rows, heading, 0, path), np.array([*found, None], object)
    numbers = {
        at: cells[at].str.extract(r"^POINT\((\d+)\)$")[0].fillna("-1").to_numpy(int)
        for at in cells
        if mostly(cells[at], is_point)
    }
    if not numbers:
        raise InputError(f"{path}: no column holds a shape in most rows. Is it the right file?")
    best = max(numbers, key=lambda at: shapely.get_dimensions(shapes[numbers[at]]).max())
    is_broken = cells[best].str.contains(r"[({]").to_numpy() & shapely.is_missing(shapes[numbers[best]])
    names = pd.Series(heading.names[best] or f"column {best + 1}", cells.index)
    Source(path).refuse(names, is_broken, "holds no whole shape there. Mend or remove the row.")
    others = {
        name: cells[at].to_numpy() for at, name in enumerate(heading.names) if name and at not in numbers
    }
    srid = shapely.get_srid(shapes[numbers[best]]).max()
    attributes = pd.DataFrame(others, index=range(len(cells)))
    return shapely.force_2d(shapes[numbers[best]]), attributes, f"EPSG:{srid}" if srid > 0 else None
