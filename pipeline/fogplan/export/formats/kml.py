"""Layers as one styled KML file. GDAL's LIBKML driver, as pyogrio ships it, crashes on writing them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from fogplan.export.formats.xml_text import xml_line
from fogplan.export.maps.backdrop import Scale
from fogplan.export.palette import BUILDING, KINDS, MUTED, UNMET

_TYPES = {"b": "bool", "i": "int", "f": "double"}  # by numpy's kind; anything else is a string
_HIDDEN = ("candidates", "assignments")  # at first, since they would bury the rest


def _text(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)


def _style(name: str, colour: str, *, width: float, opacity: float, fill: float = 0.0) -> Element:
    def tint(share: float) -> str:
        return bytes([round(255 * share), *reversed(bytes.fromhex(colour[1:]))]).hex()

    style = Element("Style", id=name)
    _text(SubElement(style, "IconStyle"), "color", tint(1.0))
    line = SubElement(style, "LineStyle")
    _text(line, "color", tint(opacity))
    _text(line, "width", width)
    _text(SubElement(style, "PolyStyle"), "color", tint(fill))
    return style


def _styles(scale: Scale) -> Iterator[Element]:
    yield _style("region", MUTED, width=2, opacity=1)
    yield _style("buildings", BUILDING, width=0, opacity=0, fill=0.7)
    yield _style("met", MUTED, width=1, opacity=0.5)
    yield _style("unmet", UNMET, width=3, opacity=1, fill=0.25)
    for number, colour in enumerate(scale.colours):
        yield _style(f"road{number}", colour, width=3, opacity=1)
    for kind, look in KINDS.items():
        yield _style(kind, look.colour, width=1, opacity=0.4, fill=0.12 if kind == "rsu" else 0)


def _style_names(name: str, layer: GeoDataFrame, scale: Scale) -> list[str]:
    if name == "roads":
        return [f"road{number}" for number in scale.classes(layer[scale.column].to_numpy())]
    if name == "requirements":
        return ["met" if is_met else "unmet" for is_met in layer["met"]]
    return list(layer["kind"]) if "kind" in layer else [name] * len(layer)


def _add_geometry(parent: Element, shape: shapely.Geometry) -> None:
    if shape.geom_type.startswith("Multi"):
        several = SubElement(parent, "MultiGeometry")
        for part in shape.geoms:
            _add_geometry(several, part)
    elif shape.geom_type == "Polygon":
        polygon = SubElement(parent, "Polygon")
        _add_geometry(SubElement(polygon, "outerBoundaryIs"), shape.exterior)
        for hole in shape.interiors:
            _add_geometry(SubElement(polygon, "innerBoundaryIs"), hole)
    else:
        points = " ".join(f"{lon:.7f},{lat:.7f}" for lon, lat in shapely.get_coordinates(shape).tolist())
        _text(SubElement(parent, shape.geom_type), "coordinates", points)


def _fields(layer: GeoDataFrame) -> list[str]:
    return [column for column in layer.columns if column not in ("name", "geometry")]


def _schema(name: str, layer: GeoDataFrame) -> Element:
    schema = Element("Schema", name=name, id=f"{name}.fields")
    for field in _fields(layer):
        SubElement(schema, "SimpleField", name=field, type=_TYPES.get(layer[field].dtype.kind, "string"))
    return schema


def _placemarks(name: str, layer: GeoDataFrame, scale: Scale) -> Iterator[Element]:
    fields = _fields(layer)
    for row, style in zip(layer.to_dict("records"), _style_names(name, layer, scale), strict=True):
        placemark = Element("Placemark")
        _text(placemark, "name", row.get("name", row.get("edge", row.get("group", name))))
        _text(placemark, "visibility", int(name not in _HIDDEN))
        _text(placemark, "styleUrl", f"#{style}")
        values = SubElement(SubElement(placemark, "ExtendedData"), "SchemaData", schemaUrl=f"#{name}.fields")
        for field in (field for field in fields if not pd.isna(row[field])):
            _text(
                values,
                "SimpleData",
                int(row[field]) if isinstance(row[field], bool) else row[field],
                name=field,
            )
        _add_geometry(placemark, row["geometry"])
        yield placemark


def write_kml(layers: Mapping[str, GeoDataFrame], path: Path, scale: Scale, credit: str) -> None:
    """The layers are in longitude and latitude. Each becomes a folder."""
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Fog plan</name>\n')
        file.write(f"<description>{credit}</description>\n")
        file.writelines(map(xml_line, [*_styles(scale), *(_schema(*each) for each in layers.items())]))
        for name, layer in layers.items():
            file.write(f"<Folder><name>{name}</name>\n")
            file.writelines(map(xml_line, _placemarks(name, layer, scale)))
            file.write("</Folder>\n")
        file.write("</Document></kml>\n")
