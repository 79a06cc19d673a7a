"""The styles that QGIS finds in a GeoPackage's `layer_styles` table and applies by itself."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from fogplan.export.maps.backdrop import Scale
from fogplan.export.palette import BLOCK, BUILDING, COVERAGE, KINDS, MUTED, Look, rgb

Rule = tuple[str, str, Element]  # a label, a filter and a symbol
_SIZE_BY_UTILISATION = 'coalesce(scale_linear(sqrt("utilisation"), 0, 1, 2.2, 5), 3)'


def _options(parent: Element, values: dict[str, object], **attributes: str) -> None:
    group = SubElement(parent, "Option", attributes, type="Map")
    for name, value in values.items():
        if isinstance(value, dict):
            _options(group, value, name=name)
        else:
            SubElement(group, "Option", name=name, value=str(value), type="QString")


def _symbol(kind: str, **values: object) -> Element:
    symbol = Element("symbol", type=kind, alpha="1")
    _options(SubElement(symbol, "layer", {"class": f"Simple{kind.title()}", "enabled": "1"}), values)
    return symbol


def _tint(colour: str, opacity: float = 1.0) -> str:
    return f"{rgb(colour)},{round(255 * opacity)}"


def _line(colour: str, width_mm: float, opacity: float = 1.0) -> Element:
    return _symbol("line", line_color=_tint(colour, opacity), line_width=width_mm, capstyle="round")


def _node(look: Look) -> Element:
    symbol = _symbol(
        "marker", name=look.shape, color=_tint(look.colour), outline_color=_tint("#ffffff"), size=3
    )
    size = {"active": "true", "type": 3, "expression": _SIZE_BY_UTILISATION}
    _options(
        SubElement(symbol[0], "data_defined_properties"), {"properties": {"size": size}, "type": "collection"}
    )
    return symbol


def _candidate(look: Look) -> Element:
    return _symbol("marker", name=look.shape, color=_tint("#ffffff"), outline_color=_tint(MUTED), size=1.2)


def _area(look: Look) -> Element:
    colour, opacity = (COVERAGE, 0.15) if look is KINDS["rsu"] else (look.colour, 0.05)
    return _symbol("fill", color=_tint(colour, opacity), outline_color=_tint(colour, 0.4), outline_width=0.15)


def _solid(colour: str) -> Element:
    return _symbol("fill", color=_tint(colour), outline_style="no")


def _by_kind(symbol: Callable[[Look], Element], kinds: Iterable[str] = KINDS) -> list[Rule]:
    return [(KINDS[kind].plural, f"\"kind\" = '{kind}'", symbol(KINDS[kind])) for kind in kinds]


def _by_class(scale: Scale) -> list[Rule]:
    field, breaks = f'"{scale.column}"', scale.breaks
    between = [f"{field} > {low} AND {field} <= {high}" for low, high in pairwise(breaks)]
    filters = [f"{field} <= {breaks[0]}", *between, f"{field} > {breaks[-1]}", f"{field} IS NULL"]
    return list(zip(scale.labels, filters, (_line(each, 0.5) for each in scale.colours), strict=True))


def _qml(rules: list[Rule], hidden: Iterable[str]) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
    listed, symbols = SubElement(renderer, "rules", key="all"), SubElement(renderer, "symbols")
    for number, (label, condition, symbol) in enumerate(rules):
        shown = str(int(label not in hidden))
        SubElement(
            listed,
            "rule",
            key=f"rule{number}",
            label=label,
            filter=condition,
            symbol=str(number),
            checkstate=shown,
        )
        symbol.set("name", str(number))
        symbols.append(symbol)
    return ElementTree.tostring(root, encoding="unicode")


def _row(layer: str, name: str, qml: str, *, is_default: bool) -> dict[str, object]:
    return {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": "geom",
        "styleName": name,
        "styleQML": qml,
        "styleSLD": "",
        "useAsDefault": is_default,
        "description": "fogplan",
        "owner": "",
        "ui": "",
        "update_time": "",
    }


def layer_styles(layers: Sequence[str], scales: Sequence[Scale]) -> pd.DataFrame:
    """The roads get a style for each scale, of which the first is the default."""
    fleet = ("taxi", "bus")
    outline = _symbol("fill", style="no", outline_color=_tint(MUTED), outline_style="dash")
    rules = {
        "fog_nodes": _by_kind(_node),
        "candidates": _by_kind(_candidate),
        "vfn_tracks": _by_kind(lambda look: _line(look.colour, 0.2, 0.25), fleet),
        "coverage": _by_kind(_area),
        "assignments": _by_kind(lambda look: _line(look.colour, 0.1, 0.04)),
        "roads": _by_class(scales[0]),
        "region": [("region", "", outline)],
        "buildings": [
            ("buildings", 'NOT "guessed"', _solid(BUILDING)),
            ("blocks (a guess)", '"guessed"', _solid(BLOCK)),
        ],
    }
    # These would bury the map, so they start switched off in the legend.
    hidden = {
        "coverage": [KINDS[kind].plural for kind in fleet],
        "assignments": [look.plural for look in KINDS.values()],
    }
    rows = [_row(name, name, _qml(rules[name], hidden.get(name, [])), is_default=True) for name in layers]
    if "roads" in layers:
        rows += [
            _row("roads", each.title, _qml(_by_class(each), []), is_default=False) for each in scales[1:]
        ]
    return pd.DataFrame(rows)
