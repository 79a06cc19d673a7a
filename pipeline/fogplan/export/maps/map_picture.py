"""The map of a layout as a picture."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from fogplan import wording
from fogplan.export.maps.backdrop import NO_CLIENT, Backdrop, View, rings_of
from fogplan.export.maps.scene import Drawing, simplified_tracks
from fogplan.export.palette import COVERAGE, FAINT, KINDS, LINES, UNMET
from fogplan.export.pictures.painter import Map, Mark, Style

_MARKERS = {"square": "s", "circle": "o", "diamond": "D"}
_SWATCH: Style = {"marker": "s", "ms": 11, "ls": ""}
_MANY_NODES = 30  # from here on, tracks are fainter
_MOST_NUMBERED = 120
_POINTS_PER_PIXEL = 0.75
Keyed = Iterator[tuple[Mark, Style]]  # marks, each with its key in the legend


def _joined(lines: np.ndarray) -> np.ndarray:
    """All lines as one path, which draws far quicker than thousands."""
    xy, part = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    return np.insert(xy, np.flatnonzero(np.diff(part)) + 1, np.nan, axis=0)


def _roads(backdrop: Backdrop, drawing: Drawing) -> Iterator[Mark]:
    scale, cells, width = backdrop.scales[0], drawing.cells, _POINTS_PER_PIXEL * backdrop.road_width_px
    classes = scale.classes(drawing.figures[scale.column])
    for number in (number for number in scale.order if number in classes):
        colour = scale.colours[number]
        if cells is None:
            style = {"color": colour, "lw": width * (0.6 if number == NO_CLIENT else 1)}
            yield Mark("lines", _joined(backdrop.roads[classes == number]), style)
        else:
            yield Mark(
                "areas", _joined(cells.outlines[classes == number]), {"fc": colour, "lw": 0, "alpha": 0.6}
            )


def _nodes(nodes: pd.DataFrame) -> Keyed:
    load = nodes["load_mips"].fillna(0)
    sizes = np.clip(2200 / max(len(nodes), 1), 14, 70) * (0.35 + load / max(load.max(), 1e-9))
    for kind, look in KINDS.items():
        if len(alike := nodes[nodes["kind"] == kind]):
            symbol = {"marker": _MARKERS[look.shape], "color": look.colour}
            style = symbol | {"s": sizes[alike.index].to_numpy(), "ec": "w", "lw": 0.6}
            number = alike["count"].sum() if "count" in alike else len(alike)
            label = wording.sites(number, kind, designated=alike["designated"].all())
            yield (
                Mark("points", shapely.get_coordinates(alike["geometry"]), style),
                symbol | {"label": label, "ls": ""},
            )


def _tracks(tracks: pd.DataFrame, view: View, width: float) -> Keyed:
    """The few bus lines of a deployment each have a colour and a name."""
    is_named = (tracks["kind"] == "bus") & ("item" in tracks) & (len(tracks) <= len(LINES))
    for kind, alike in tracks[~is_named].groupby("kind"):
        alpha = 0.45 if kind == "bus" and len(alike) < _MANY_NODES else 0.15
        style = {"color": KINDS[kind].colour, "alpha": alpha, "lw": width}
        lines = _joined(simplified_tracks(alike["geometry"].to_numpy(), view))
        yield Mark("lines", lines, style), style | {"label": f"track of a {KINDS[kind].singular}"}
    for line, colour in zip(tracks[is_named].itertuples(), LINES, strict=False):
        style = {"color": colour, "alpha": 0.5, "lw": width}
        lines = _joined(simplified_tracks(np.array([line.geometry]), view))
        yield Mark("lines", lines, style), style | {"label": f"{line.item}: line {line.name[:18]}"}


def _ground(backdrop: Backdrop, drawing: Drawing) -> Keyed:
    """What lies under the roads."""
    layout = drawing.layout
    if len(backdrop.buildings):
        key = _SWATCH | {"label": backdrop.building_label, "color": backdrop.building_colour}
        yield Mark("areas", _joined(backdrop.buildings), {"fc": backdrop.building_colour, "lw": 0}), key
    if len(areas := layout.coverage.geometry.to_numpy()[layout.coverage["kind"] == "rsu"]):
        key = _SWATCH | {"label": "in reach of an RSU", "color": COVERAGE, "alpha": 0.19}
        yield Mark("areas", _joined(rings_of(areas)), {"fc": COVERAGE, "alpha": 0.19, "lw": 0}), key
    yield from _tracks(layout.vfn_tracks, drawing.view, _POINTS_PER_PIXEL * (backdrop.road_width_px + 5))
    if len(unmet := layout.requirements.query("not met").geometry.to_numpy()):
        style = {"color": UNMET, "alpha": 0.5, "lw": 6}
        yield Mark("lines", _joined(rings_of(unmet)), style), style | {"label": "requirement not met"}


def map_picture(backdrop: Backdrop, drawing: Drawing, title: str, subtitle: str) -> Map:
    scale, fog_nodes = backdrop.scales[0], drawing.layout.fog_nodes
    ground, nodes = list(_ground(backdrop, drawing)), list(_nodes(fog_nodes))
    marks = [
        Mark("lines", _joined(backdrop.outline), {"color": FAINT, "lw": 0.8, "ls": "--"}),
        *(mark for mark, _ in ground),
        *_roads(backdrop, drawing),
        *(mark for mark, _ in nodes),
    ]
    classes = zip(scale.colours, scale.labels, strict=True)
    legends = {
        scale.title: [{"label": label, "color": colour, "lw": 3.5} for colour, label in classes],
        "Nodes, sized by load" if fog_nodes["load_mips"].any() else "": [
            key for _, key in nodes + ground[::-1]
        ],
    }
    numbered = fog_nodes.itertuples() if "item" in fog_nodes and len(fog_nodes) <= _MOST_NUMBERED else ()
    numbers = {str(node.item): (node.geometry.x, node.geometry.y) for node in numbered if node.kind == "rsu"}
    return Map(title, subtitle, marks, tuple(drawing.view), legends, numbers, backdrop.credit)
