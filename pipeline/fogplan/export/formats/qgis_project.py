"""A QGIS project for a GeoPackage to carry: its layers in order, a first view, and the map data's credit."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pyproj

from fogplan.export.formats.qgis_styles import styled
from fogplan.export.formats.xml_text import xml_line
from fogplan.export.maps.backdrop import Scale
from fogplan.results.layers import GEOMETRY_TYPES

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

NAME = "map"
_TOP_FIRST = (
    "fog_nodes",
    "candidates",
    "assignments",
    "roads",
    "requirements",
    "vfn_tracks",
    "coverage",
    "buildings",
    "region",
)
_UNTICKED = ("candidates", "assignments")  # they would bury the map
_BOTTOM_RIGHT = 3


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)


def _add_crs(parent: Element, tag: str, crs: pyproj.CRS | None) -> None:
    if crs:
        system = SubElement(SubElement(parent, tag) if tag else parent, "spatialrefsys")
        _add(system, "wkt", crs.to_wkt())
        _add(system, "authid", ":".join(crs.to_authority(min_confidence=100) or ()))


def _add_view(project: Element, layers: Mapping[str, "GeoDataFrame"], crs: pyproj.CRS | None) -> None:
    """Around the nodes, their reach and the requirements; without any, around all there is."""
    filled = {name: layer for name, layer in layers.items() if np.isfinite(layer.total_bounds).all()}
    framed = [filled[name] for name in ("fog_nodes", "coverage", "requirements") if name in filled]
    for candidates in (framed, filled.values()):
        corners = np.reshape([layer.total_bounds for layer in candidates], (-1, 2))
        if len(corners) and (size := np.ptp(corners, axis=0).max()):
            ends = [*(corners.min(axis=0) - size / 12), *(corners.max(axis=0) + size / 12)]
            extent = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(str, ends), strict=True))
            _add_crs(
                SubElement(SubElement(project, "ProjectViewSettings"), "DefaultViewExtent", extent), "", crs
            )
            return


def _add_properties(project: Element, credit: str) -> None:
    properties = SubElement(project, "properties")
    _add(SubElement(properties, "Paths"), "Absolute", "false", type="bool")
    _add(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    if credit:
        label = SubElement(properties, "CopyrightLabel")
        _add(label, "Enabled", "true", type="bool")
        _add(label, "Label", credit, type="QString")
        _add(label, "Placement", _BOTTOM_RIGHT, type="int")


def _project(
    file_name: str, layers: Mapping[str, "GeoDataFrame"], scale: Scale, credit: str, window: str | None
) -> Element:
    project, crs = Element("qgis", version="3.22.0", projectname=NAME), next(iter(layers.values())).crs
    _add_crs(project, "projectCrs", crs)
    tree, listed = SubElement(project, "layer-tree-group"), SubElement(project, "projectlayers")
    for name in (name for name in _TOP_FIRST if name in layers):
        source, title = f"./{file_name}|layername={name}", name
        if window and "window" in layers[name]:
            source, title = f"{source}|subset=\"window\" = '{window}'", f"{name} ({window})"
        checked, key = "Qt::Unchecked" if name in _UNTICKED else "Qt::Checked", f"fogplan_layer_{name}"
        SubElement(
            tree,
            "layer-tree-layer",
            id=key,
            name=title,
            checked=checked,
            expanded=str(int(name not in _UNTICKED)),
        )
        layer = SubElement(listed, "maplayer", type="vector", wkbType=GEOMETRY_TYPES[name])
        for tag, text in {"id": key, "datasource": source, "layername": title, "attribution": credit}.items():
            _add(layer, tag, text)
        _add(layer, "provider", "ogr", encoding="UTF-8")
        _add_crs(layer, "srs", crs)
        styled(layer, name, layers[name], scale)
    _add_view(project, layers, crs)
    _add_properties(project, credit)
    return project


def project_row(
    file_name: str, layers: Mapping[str, "GeoDataFrame"], scale: Scale, credit: str, window: str | None
) -> tuple[str, str, str]:
    """A row of the table `qgis_projects`. With a `window`, the layers show only that one."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:  # a ZipInfo has a fixed date, so the bytes are repeatable
        content = xml_line(_project(file_name, layers, scale, credit, window))
        archive.writestr(zipfile.ZipInfo(f"{NAME}.qgs"), content, zipfile.ZIP_DEFLATED)
    return NAME, json.dumps({"last_modified_user": "fogplan"}), packed.getvalue().hex()
