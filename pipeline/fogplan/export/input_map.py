"""A picture of a scenario's inputs, in which a wrong frame or region shows at a glance."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from fogplan.export.maps.streets import credit_for
from fogplan.files.atomic import replacing
from fogplan.ingest.buildings import Buildings

_MOST_POSITIONS = 50_000


def _km(points: np.ndarray, origin: tuple[float, float]) -> np.ndarray:
    return (points - origin) / 1000


def _lines_km(shapes: np.ndarray | shapely.Geometry, origin: tuple[float, float]) -> list[np.ndarray]:
    return [_km(shapely.get_coordinates(line), origin) for line in shapely.get_parts(shapes)]


def _outlines_km(areas: np.ndarray, origin: tuple[float, float]) -> Outline:
    """As one path, in which a courtyard stays open."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(areas)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return Outline(_km(points, origin), np.where(np.diff(ring, prepend=-1), Outline.MOVETO, Outline.LINETO))


def draw_inputs(
    edges: pd.DataFrame | None,
    buildings: Buildings,
    region: shapely.Geometry,
    rsus: pd.DataFrame,
    points: Mapping[str, np.ndarray],
    target: Path,
) -> None:
    figure = Figure(figsize=(9, 9), layout="compressed")
    axes, origin = figure.subplots(), region.centroid.coords[0]
    if edges is not None:
        roads = _lines_km(edges["geometry"].to_numpy().copy(), origin)
        axes.add_collection(LineCollection(roads, colors="#b0b6bd", linewidths=0.5, label="roads", zorder=0))
    if len(buildings.footprints):
        label = "blocks" if buildings.are_blocks else "buildings"
        outlines = _outlines_km(buildings.footprints, origin)
        axes.add_artist(PathPatch(outlines, facecolor="#dcc9ac", linewidth=0, label=label, zorder=-1))
    for (label, xy), colour in zip(points.items(), ("#2a78b5", "#1b9e77", "#7a4fa3"), strict=False):
        x, y = _km(xy[:: 1 + len(xy) // _MOST_POSITIONS], origin).T
        axes.plot(
            x,
            y,
            ".",
            color=colour,
            markersize=1.5 if len(xy) > 5000 else 4,
            alpha=0.6,
            label=label,
            zorder=3 if len(xy) <= 5000 else 2,
        )
    axes.add_collection(LineCollection(_lines_km(region.boundary, origin), colors="#222222", label="region"))
    x, y = _km(rsus[["x", "y"]].to_numpy(), origin).T
    axes.plot(x, y, "^", color="#d1495b", markersize=7 if len(rsus) < 300 else 3, label=f"{len(rsus):,} RSUs")
    axes.autoscale()
    west, south, east, north = _km(np.reshape(region.bounds, (2, 2)), origin).ravel()
    if np.ptp(axes.get_xlim()) > 3 * (east - west) and east - west > 1:  # a district of a large map
        margin = (east - west) / 2
        axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    axes.set(aspect="equal", xlabel="km east of the region's centre", ylabel="km north")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, frameon=False)
    figure.text(
        1,
        0.005,
        credit_for(edges, [buildings.source]),
        transform=axes.transAxes,
        ha="right",
        va="bottom",
        size=8,
    )
    with replacing(target) as partial:
        figure.savefig(partial, dpi=130, format="png", bbox_inches="tight")
