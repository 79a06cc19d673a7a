"""Layouts for other simulators: shapes for sumo-gui, and RSUs for Veins' .ini and .ned files."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.export.formats.xml_text import xml_line
from fogplan.export.palette import KINDS, rgb
from fogplan.ingest.frames import Location
from fogplan.ingest.network import read_network
from fogplan.notes import log
from fogplan.results.layers import Layout
from fogplan.results.stored_run import StoredRun

_PARAMETERS = ("window", "name", "streets", "node_type", "link_type", "range_m", "designated", "load_mips")
_ICON_M = 20


def _point(node: Any, name: str, in_sumo: shapely.Point) -> Element:
    look = {
        "color": rgb(KINDS[node.kind].colour),
        "layer": "20",
        "width": str(_ICON_M),
        "height": str(_ICON_M),
    }
    poi = Element("poi", look, id=name, type=f"fog.{node.kind}", x=f"{in_sumo.x:.2f}", y=f"{in_sumo.y:.2f}")
    for key in _PARAMETERS:
        SubElement(poi, "param", key=key, value=str(getattr(node, key)))
    return poi


def _polygons(kind: str, name: str, in_sumo: shapely.MultiPolygon) -> Iterator[Element]:
    """A vehicle's coverage is only outlined, or hundreds of them would hide the roads."""
    fill = str(int(kind == "rsu"))
    look = {"color": f"{rgb(KINDS[kind].colour)},40", "fill": fill, "layer": "-1", "lineWidth": "2"}
    for number, part in enumerate(in_sumo.geoms):
        shape = " ".join(f"{x:.2f},{y:.2f}" for x, y in part.exterior.coords)
        yield Element("poly", look, id=f"{name}.{number}", type=f"fog.coverage.{kind}", shape=shape)


def _shapes(layout: Layout, location: Location | None) -> Iterator[Element]:
    """Ids are made of numbers, since SUMO forbids many signs that a name may hold."""

    def in_sumo(shape: shapely.Geometry) -> shapely.Geometry:
        return location.shape_to_sumo(shape) if location else shape

    for node in layout.fog_nodes.itertuples():
        yield _point(node, f"fog.{layout.window}.{node.site}", in_sumo(node.geometry))
    for area in layout.coverage.itertuples():
        yield from _polygons(area.kind, f"fog.{layout.window}.{area.site}", in_sumo(area.geometry))


def write_sumo_shapes(layouts: Iterable[Layout], path: Path, location: Location | None) -> None:
    """Without a network's `location`, the run's own coordinates are written."""
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<additional>\n')
        for layout in layouts:
            file.writelines(map(xml_line, _shapes(layout, location)))
        file.write("</additional>\n")


_MARK = "Written by fogplan export"
_HEADROOM_M = 50  # above the highest antenna
_IMPORTS = "".join(f"import org.car2x.veins.nodes.{name};\n" for name in ("RSU", "Scenario", "TrafficLight"))
# Veins' manager grows the vector `tls` by a module for each signal, so it must be declared.
_NETWORK = """network {name} extends Scenario
{{
    submodules:
        rsu[{rsus}]: RSU;
        tls[0]: TrafficLight;
}}
"""


def require_own_network(path: Path) -> None:
    """The user has named only the .ini file, so a .ned file beside it is replaced only if it is ours."""
    if path.is_file() and not path.read_bytes().startswith(f"// {_MARK}".encode()):
        raise InputError(f"{path} would be replaced, and is not from fogplan; choose another --to")


def network_location(run: StoredRun) -> Location:
    if run.location is None:
        raise InputError(f"Veins places RSUs by a SUMO network, and {run.folder} has none; plan with one")
    if not np.isnan(run.location.bounds).any():
        return run.location
    network = read_network(run.scenario.parent / run.head["network"]["file"])
    return replace(run.location, bounds=network.location.bounds)


def _identifier(*parts: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", "_".join(["Fog", *parts])).strip("_")


def _comment(text: str) -> str:
    """A line break would end a comment, and a backslash would swallow the next line."""
    return "# " + "".join(sign if sign.isprintable() and sign != "\\" else " " for sign in text)


def _playground_m(location: Location) -> np.ndarray:
    """The network's bounds with Veins' margin all round. Its north-west corner lies one margin in."""
    west, south, east, north = location.bounds
    corners = location.to_run(np.array([west, east]), np.array([north, south]))
    return np.ceil(np.sum(location.veins.unproject(*corners, location.crs), axis=1).round(3))


def _rsus(layout: Layout, location: Location) -> pd.DataFrame:
    rsus = layout.fog_nodes.query("kind == 'rsu'")
    x, y = location.veins.unproject(rsus.geometry.x.to_numpy(), rsus.geometry.y.to_numpy(), location.crs)
    rsus = rsus.assign(x=x, y=y, label=rsus["streets"].where(rsus["streets"] != "", rsus["name"]))
    outside = (x < 0) | (y < 0)
    for label in rsus["label"][outside]:
        log.warning(f"the RSU {label!r} is left out: Veins' playground starts east or south of it")
    return rsus[~outside]


def _configuration(name: str, network: str, rsus: pd.DataFrame, least_m: np.ndarray) -> Iterator[str]:
    x_m, y_m, z_m = np.vstack([rsus[["x", "y", "height_m"]], (*least_m, 0)]).max(axis=0)
    yield f"\n[Config {name}]\nnetwork = {network}"
    for axis, size_m in zip("XYZ", (x_m, y_m, z_m + _HEADROOM_M), strict=True):
        yield f"*.playgroundSize{axis} = {math.ceil(size_m)}m"
    for number, rsu in enumerate(rsus.itertuples()):
        yield "\n" + _comment(f"{rsu.label}: node {rsu.node_type}, link {rsu.link_type}")
        for axis, metres in zip("xyz", (rsu.x, rsu.y, rsu.height_m), strict=True):
            yield f"*.rsu[{number}].mobility.{axis} = {metres:.3f}"


def write_veins(layouts: Iterable[Layout], path: Path, location: Location) -> None:
    """Each window gets a configuration and a network of its own, since their RSUs differ in number."""
    windows = {layout.window: _rsus(layout, location) for layout in layouts}
    ini = [f"# {_MARK}. Include it at the end of omnetpp.ini, and keep the .ned file beside it."]
    ned = [f"// {_MARK}.\n", _IMPORTS]
    for window, rsus in windows.items():
        suffix = [window] if len(windows) > 1 else []
        network = _identifier(path.stem, *suffix, "Scenario").replace("Fog_fog_", "Fog_")
        ini += _configuration(_identifier(*suffix), network, rsus, _playground_m(location))
        ned.append(_NETWORK.format(name=network, rsus=len(rsus)))
    path.write_text("\n".join(ini) + "\n", encoding="utf-8")
    path.with_suffix(".ned").write_text("\n".join(ned), encoding="utf-8")
