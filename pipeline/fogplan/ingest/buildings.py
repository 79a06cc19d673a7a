"""The buildings that stand between radios: footprints placed and mended, or blocks where there is none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.footprints import Outlines, from_osm, from_sumo, read_outlines
from fogplan.ingest.frames import LOCAL, Frame, named_frame, undeclared_frame
from fogplan.ingest.gazetteer import uses_feet
from fogplan.ingest.gis import polygon_parts
from fogplan.ingest.guesses import Guess, as_toml
from fogplan.ingest.heights import USUAL_LIMIT_M, HeightHints
from fogplan.ingest.network import Network
from fogplan.ingest.region import describe_area
from fogplan.notes import Notes

_USUAL_SHARE_INDOORS = 0.1  # of the roads' middles; passages and roofs account for a few
_POSITION_ERROR_M, _OFF_THE_WALL_M = 5.0, 0.5
_MOST_NAMES = 10
_TOWN_ROAD_KM = 200
_STRAY_PER_KM = 0.05  # a mapped town has ten or more
_FOOTPRINT_ADVICE = "Give radio.buildings SUMO polygons, an OpenStreetMap extract or a GIS file."


@dataclass(frozen=True, eq=False)
class Buildings:
    """
    Attributes
    ----------
    footprints
        Valid polygons in the run's frame, which may have holes. They may touch or overlap: each building
        has its own walls.
    height_m
        One for each footprint.
    source
        For people: the names of the files, "blocks" or "none".
    guesses
        The column and the unit that the heights were taken from, where no setting says.
    """

    footprints: np.ndarray = field(default_factory=lambda: np.empty(0, object))
    height_m: np.ndarray = field(default_factory=lambda: np.empty(0))
    source: str = "none"
    are_blocks: bool = False
    guesses: tuple[Guess, ...] = ()


def _frames(outlines: Outlines, named: str | None, network: Network | None, crs: str | None) -> list[Frame]:
    if named is not None:
        frames = [named_frame(named, network.location if network else None, "radio")]
    elif not (frames := outlines.frames or ([LOCAL] if crs is None else [])):
        raise undeclared_frame(outlines.path, "radio")
    frames[0].require_link(crs, outlines.path, "radio")
    return frames


def _place(outlines: Outlines, frames: list[Frame], crs: str | None, on_map: shapely.Geometry) -> np.ndarray:
    """The shapes in the first of `frames` that puts any on the map."""
    points, owner = shapely.get_coordinates(outlines.shapes, return_index=True)
    x, y = points.T
    if not len(x):
        raise InputError(f"{outlines.path}: none of its buildings has a whole outline. Get the file again.")
    for frame in frames:
        east, north = frame.project(x, y, crs)
        if shapely.intersects_xy(on_map, east, north).any():
            shapes = outlines.shapes.copy()
            shapes[owner[~np.isfinite(east + north)]] = None
            return frame.project_shape(shapes, crs)
    if shapely.intersects_xy(on_map, *frames[0].project(y, x, crs)).any():
        advice = "Their coordinates look swapped: longitude (x) comes first."
    else:
        advice = "Check that the file is of this place, and radio.frame."
    raise InputError(
        f"{outlines.path}: its buildings lie off the map, which covers {describe_area(on_map, crs)}. {advice}"
    )


def _mend(shapes: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Valid polygons, and the shape that each comes from. A valid shape stays as it is."""
    is_broken = ~shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[is_broken] = shapely.make_valid(shapes[is_broken])
    footprints, origin = polygon_parts(shapes)
    has_area = np.isin(np.arange(len(shapes)), origin)
    notes.count("buildings with a broken outline mended", (is_broken & has_area).sum())
    notes.count("buildings without a whole outline dropped", (~has_area).sum())
    return footprints, origin


def _check_fit(buildings: Buildings, network: Network, area: shapely.Geometry, notes: Notes) -> None:
    """A frame that is a street off still puts the buildings on the map, but it puts them on the roads."""
    middles = shapely.line_interpolate_point(network.edges["geometry"].to_numpy(), 0.5, normalized=True)
    middles = middles[shapely.intersects(area, middles)]
    among = middles[shapely.intersects(shapely.box(*shapely.total_bounds(buildings.footprints)), middles)]
    indoors = np.unique(shapely.STRtree(buildings.footprints).query(among, "within")[0])
    if len(indoors) > max(_USUAL_SHARE_INDOORS * len(among), 2):
        notes.warn(
            f"{buildings.source}: {len(indoors) / len(among):.0%} of the roads run through its buildings. "
            "Check that the file holds buildings only, and radio.frame."
        )
    if len(among) < len(middles) / 2:
        notes.warn(
            f"{buildings.source}: its buildings cover only a part of the map. Nothing blocks the radio on "
            f"the {1 - len(among) / len(middles):.0%} of the roads that lie beyond them."
        )


def _check_heights(outlines: Outlines, height_m: np.ndarray, source: str, notes: Notes) -> None:
    for guess in outlines.guesses:
        if not guess.evident:
            column = next((f" in {each.value!r}" for each in outlines.guesses if each is not guess), "")
            notes.warn(
                f"{source}: its heights{column} are taken to be in {guess.value}, as {guess.reason}. "
                f"Set {guess} to confirm it, or {as_toml(guess.alternatives[0])}."
            )
    if outlines.unused and np.isnan(outlines.height_m).all():
        notes.warn(
            f"{source}: no column is known to hold heights. If one of {', '.join(outlines.unused[:8])} does, "
            "name it in radio.height_column."
        )
    if (height_m > USUAL_LIMIT_M).sum() > np.isfinite(height_m).sum() / 2:
        notes.warn(
            f"{source}: most of its heights are over {USUAL_LIMIT_M:g} m. Are they metres above the ground? "
            "If not, set radio.height_column or radio.height_unit."
        )


def _are_too_few(in_all: int, in_area: int, network: Network, area: shapely.Geometry) -> bool:
    """An extract that was filtered for its streets keeps a few buildings by chance."""
    lengths_km = network.edges["length_m"] / 1000
    if lengths_km.sum() < _TOWN_ROAD_KM or in_all > _STRAY_PER_KM * lengths_km.sum():
        return False
    return bool(in_area < lengths_km[shapely.intersects(area, network.edges["geometry"].to_numpy())].sum())


def _blocks(network: Network | None, area: shapely.Geometry, height_m: float, notes: Notes) -> Buildings:
    if network is None:
        notes.warn(f"There are no buildings, and no network to guess them from. {_FOOTPRINT_ADVICE}")
        return Buildings()
    notes.warn(
        f"The buildings are a guess: all that lies over {SETBACK_M:g} m from a road is taken to be built up, "
        f"which is pessimistic beside rivers and fields. {_FOOTPRINT_ADVICE}"
    )
    footprints = blocks(network, area)
    return Buildings(footprints, np.full(len(footprints), float(height_m)), "blocks", are_blocks=True)


def _at_hand(polygon_files: Sequence[Path], extract: Path | None, network: Network | None) -> list[Outlines]:
    found = [each for path in dict.fromkeys(polygon_files) for each in from_sumo(path, network)]
    return found or (from_osm(extract) if extract else [])


def read_buildings(
    named: Path | Literal["blocks"] | None,
    *,
    default_height_m: float,
    layer: str | None,
    frame: str | None,
    network: Network | None,
    crs: str | None,
    area: shapely.Geometry,
    polygon_files: Sequence[Path],
    extract: Path | None,
    notes: Notes,
    height_column: str | None = None,
    height_unit: str | None = None,
    antenna_m: float = 5.0,
) -> Buildings:
    """The buildings that touch `area`, and that have walls below the height of an RSU's `antenna_m`.

    Unless `named`, they come from `polygon_files`, which may be any SUMO additional files, else from the
    OpenStreetMap `extract`, else they are blocks.
    """
    if isinstance(named, Path):
        found = read_outlines(
            named, layer, network, HeightHints(height_column, height_unit, uses_feet(area, crs))
        )
    elif named is None:
        found = _at_hand(polygon_files, extract, network)
    elif network is None:
        raise InputError('radio.buildings is "blocks", but there is no network. Add one, or give a file.')
    else:
        found = []
    if not found:
        return _blocks(network, area, default_height_m, notes)

    on_map = shapely.union(area, network.extent) if network else area
    shapely.prepare(on_map)
    placed = [_place(each, _frames(each, frame, network, crs), crs, on_map) for each in found]
    counts = Notes()
    footprints, origin = _mend(np.concatenate(placed), counts)
    near = np.sort(shapely.STRtree(footprints).query(area, "intersects"))
    is_open = np.concatenate([each.base_m for each in found])[origin[near]] >= antenna_m
    counts.count("open, raised and underground structures left out", is_open.sum())
    counts.count("buildings out of radio range of the region dropped", len(footprints) - len(near))
    near = near[~is_open]
    height_m = np.concatenate([each.height_m for each in found])[origin[near]]
    source = ", ".join(dict.fromkeys(each.path.name for each in found))
    counts.count(f"buildings taken from {source}", len(near))
    counts.count(f"buildings without a height taken as {default_height_m:g} m", np.isnan(height_m).sum())
    buildings = Buildings(
        footprints[near], np.nan_to_num(height_m, nan=default_height_m), source, guesses=found[0].guesses
    )
    is_sparse = network is not None and _are_too_few(len(footprints), len(near), network, area)
    if is_sparse:
        notes.warn(
            f"{source}: holds only {len(near):,} of the region's buildings, too few to stand for them."
        )
    if is_sparse and named is None:
        return _blocks(network, area, default_height_m, notes)
    notes.absorb(counts)
    _check_heights(found[0], height_m, source, notes)
    if not len(near):
        notes.warn(f"{source}: none of its buildings stands in or near the region, so none blocks the radio.")
    elif network:
        _check_fit(buildings, network, area, notes)
    return buildings


def outside_walls(
    sites: pd.DataFrame, buildings: Buildings, *, antenna_m: float, network: Network | None, notes: Notes
) -> pd.DataFrame:
    """`sites` (`name`, `x`, `y`, `height_m`), with those just inside a building and below its roof moved out.

    A pole's position and a footprint are each a few metres off, and one wall costs half its reach. Sites that
    lie deeper, or at a junction under a building, stay and are named. `antenna_m` is the default height.
    """
    if buildings.are_blocks or not len(buildings.footprints):
        return sites
    xy, tree = sites[["x", "y"]].to_numpy(float, copy=True), shapely.STRtree(buildings.footprints)
    points = np.where(np.isnan(xy[:, 0]), None, shapely.points(xy))
    site, building = tree.query(points, "intersects")
    indoors = np.unique(
        site[sites["height_m"].fillna(antenna_m).to_numpy()[site] < buildings.height_m[building]]
    )
    junctions = shapely.multipoints(network.junctions[["x", "y"]].to_numpy(float)) if network else None
    moved, left = [], []
    for row in indoors:
        around = buildings.footprints[tree.query(points[row], "dwithin", 2 * _POSITION_ERROR_M)]
        built = shapely.union_all(shapely.buffer(around, _OFF_THE_WALL_M))
        way_out = shapely.shortest_line(points[row], built.boundary)
        if way_out.length > _POSITION_ERROR_M + _OFF_THE_WALL_M or shapely.dwithin(
            junctions, points[row], 0.2
        ):
            left.append(sites["name"].iloc[row])
        else:
            xy[row] = way_out.coords[1]
            moved.append(sites["name"].iloc[row])
    notes.count("sites moved out of a building", len(moved))
    notes.count("sites inside a building", len(left))
    if moved:
        notes.warn(
            f"Moved to the outside of the nearest wall, as they lie up to {_POSITION_ERROR_M:g} m inside a "
            f"building and below its roof: {_some(moved)}."
        )
    if left:
        notes.warn(
            f"Inside a building and below its roof, and so of little reach: {_some(left)}. "
            "If such a site is on the roof, give its height_m in the list."
        )
    return sites.assign(x=xy[:, 0], y=xy[:, 1])


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (
        f" and {len(names[_MOST_NAMES:]):,} more" if names[_MOST_NAMES:] else ""
    )


SETBACK_M = 12.0
_TOLERANCE_M = 1.0
_SMALLEST_M2 = 25.0


def blocks(network: Network, area: shapely.Geometry) -> np.ndarray:
    """The polygons of `area` that lie over `SETBACK_M` from every road, to within about two metres."""
    lines = np.concatenate([network.edges["geometry"].to_numpy(), network.connectors])
    lines = lines[shapely.STRtree(lines).query(area, "dwithin", SETBACK_M)]
    streets = shapely.simplify(shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))), 0.5)
    open_ground = shapely.union_all(shapely.buffer(streets, SETBACK_M, quad_segs=2))
    parts = shapely.simplify(shapely.get_parts(shapely.difference(area, open_ground)), _TOLERANCE_M)
    return parts[shapely.area(parts) >= _SMALLEST_M2]
