"""How QGIS draws and labels each layer. It finds these styles in a GeoPackage, and applies them by itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from fogplan.export.formats.xml_text import xml_line
from fogplan.export.maps.backdrop import NO_CLIENT, Scale
from fogplan.export.palette import (
    BLOCK,
    BUILDING,
    COVERAGE,
    INK,
    KINDS,
    LINES,
    MUTED,
    STAGES,
    UNMET,
    Look,
    rgb,
)

_WHITE = "#ffffff"
_DETAIL_SCALE = 8000  # from here inwards, a label says more
_MOST_PLAIN_TRACKS = 12  # more are drawn faintly, or they would bury the roads
_AROUND_POINT, _ALONG_LINE, _HORIZONTAL = 0, 3, 4  # QGIS's placements of labels


class _Rule(NamedTuple):
    label: str
    condition: str
    symbol: Element
    is_shown: bool = True  # else it starts unticked in the legend


def _options(parent: Element, values: Mapping[str, object], **attributes: str) -> None:
    group = SubElement(parent, "Option", attributes, type="Map")
    for name, value in values.items():
        if isinstance(value, dict):
            _options(group, value, name=name)
        else:
            SubElement(group, "Option", name=name, value=str(value), type="QString")


def _symbol(kind: str, *strokes: Mapping[str, object], level: int = 0) -> Element:
    """Within a layer, a symbol of a higher `level` is drawn on top."""
    symbol = Element("symbol", type=kind, alpha="1")
    for values in strokes:
        attributes = {"class": f"Simple{kind.title()}", "enabled": "1", "pass": str(level)}
        _options(SubElement(symbol, "layer", attributes), values)
    return symbol


def _tint(colour: str, opacity: float = 1.0) -> str:
    return f"{rgb(colour)},{round(255 * opacity)}"


def _stroke(colour: str, width_mm: float, opacity: float = 1.0) -> dict[str, object]:
    return {
        "line_color": _tint(colour, opacity),
        "line_width": width_mm,
        "capstyle": "round",
        "joinstyle": "round",
    }


def _marker(look: Look, fill: str, outline: str, size_mm: float) -> Element:
    colours = {"color": _tint(fill), "outline_color": _tint(outline), "outline_width": size_mm / 10}
    return _symbol("marker", {"name": look.shape, "size": size_mm, **colours})


def _area(colour: str, opacity: float, outline_mm: float = 0.0, outline_opacity: float = 1.0) -> Element:
    outline = {
        "outline_color": _tint(colour, outline_opacity),
        "outline_width": outline_mm,
        "joinstyle": "round",
    }
    return _symbol(
        "fill", {"color": _tint(colour, opacity), **(outline if outline_mm else {"outline_style": "no"})}
    )


def _by_kind(symbol: Callable[[Look], Element], hidden: Iterable[str] = ()) -> list[_Rule]:
    return [
        _Rule(look.plural, f"\"kind\" = '{kind}'", symbol(look), kind not in hidden)
        for kind, look in KINDS.items()
    ]


def _node_rules(nodes: pd.DataFrame) -> list[_Rule]:
    """A unit that the user adds has no values yet, so the last rule draws whatever is left."""
    stages = sorted(nodes["stage"].dropna().unique()) if "stage" in nodes else []
    rules = [_Rule("installed", '"installed"', _marker(KINDS["rsu"], _WHITE, INK, 2.8))]
    for kind, look in KINDS.items():
        is_new = f'"kind" = \'{kind}\' AND "installed" IS NOT TRUE'
        if not stages:
            rules.append(_Rule(look.plural, is_new, _marker(look, look.colour, _WHITE, 3.2)))
        for stage in stages:
            if ((nodes["kind"] == kind) & (nodes["stage"] == stage)).any():
                symbol = _marker(look, STAGES[(stage - 1) % len(STAGES)], _WHITE, 3.2)
                rules.append(
                    _Rule(f"{look.plural}, stage {stage}", f'{is_new} AND "stage" = {stage}', symbol)
                )
    return [*rules, _Rule("added by you", "ELSE", _marker(KINDS["rsu"], UNMET, _WHITE, 3.2))]


def _track_rules(tracks: pd.DataFrame) -> list[_Rule]:
    """A route is a wide band, through which a road's colour shows, whichever of the two lies on top."""
    buses = tracks[tracks["kind"] == "bus"]
    taxis = _Rule("taxis", "\"kind\" = 'taxi'", _symbol("line", _stroke(KINDS["taxi"].colour, 0.8, 0.4)))
    if "item" not in tracks or len(buses) > _MOST_PLAIN_TRACKS:
        stroke = _stroke(KINDS["bus"].colour, 2.0, 1.0 if len(buses) <= _MOST_PLAIN_TRACKS else 0.3)
        return [_Rule("buses", "\"kind\" = 'bus'", _symbol("line", stroke)), taxis]
    lines = [
        _Rule(f"line {name}", f'"item" = {item}', _symbol("line", _stroke(LINES[row % len(LINES)], 2.4)))
        for row, (name, item) in enumerate(zip(buses["name"], buses["item"], strict=True))
    ]
    return [*lines, taxis]


def _road_rules(scale: Scale) -> list[_Rule]:
    field, breaks = f'"{scale.column}"', scale.breaks
    between = [f"{field} > {low} AND {field} <= {high}" for low, high in pairwise(breaks)]
    conditions = [f"{field} <= {breaks[0]}", *between, f"{field} > {breaks[-1]}", f"{field} IS NULL"]
    strokes = [_stroke(colour, 0.25 if row == NO_CLIENT else 0.5) for row, colour in enumerate(scale.colours)]
    return [
        _Rule(label, conditions[row], _symbol("line", strokes[row], level=scale.order.index(row)))
        for row, label in enumerate(scale.labels)
    ]


def _rules(name: str, layer: pd.DataFrame, scale: Scale) -> list[_Rule]:
    dashes = {"style": "no", "outline_color": _tint(MUTED), "outline_style": "dash"}
    rules: dict[str, Callable[[], list[_Rule]]] = {
        "fog_nodes": lambda: _node_rules(layer),
        "candidates": lambda: _by_kind(lambda look: _marker(look, _WHITE, MUTED, 0.8)),
        "vfn_tracks": lambda: _track_rules(layer),
        "coverage": lambda: _by_kind(
            lambda look: _area(COVERAGE, 0.15) if look is KINDS["rsu"] else _area(look.colour, 0.05),
            ("taxi", "bus"),
        ),
        "assignments": lambda: _by_kind(lambda look: _symbol("line", _stroke(look.colour, 0.1, 0.04)), KINDS),
        "roads": lambda: _road_rules(scale),
        "requirements": lambda: [
            _Rule("not met", 'NOT "met"', _area(UNMET, 0.25, 1.4, 0.6)),
            _Rule("met", '"met"', _area(MUTED, 0.1, 0.3), is_shown=False),
        ],
        "region": lambda: [_Rule("region", "", _symbol("fill", dashes))],
        "buildings": lambda: [
            _Rule("buildings", 'NOT "guessed"', _area(BUILDING, 1)),
            _Rule("blocks (a guess)", '"guessed"', _area(BLOCK, 1)),
        ],
    }
    absent = [f"\"kind\" = '{kind}'" for kind in KINDS if "kind" in layer and kind not in set(layer["kind"])]
    return [rule for rule in rules[name]() if rule.condition not in absent]


def _renderer(rules: list[_Rule]) -> Element:
    renderer = Element("renderer-v2", type="RuleRenderer")
    listed, symbols = SubElement(renderer, "rules", key="all"), SubElement(renderer, "symbols")
    for number, (label, condition, symbol, is_shown) in enumerate(rules):
        attributes = {"label": label, "filter": condition, "checkstate": str(int(is_shown))}
        SubElement(listed, "rule", attributes, key=f"rule{number}", symbol=str(number))
        symbol.set("name", str(number))
        symbols.append(symbol)
    return renderer


def _labeling(expression: str, colour: str, placement: int, *, priority: int, size: int = 8) -> Element:
    labeling = Element("labeling", type="simple")
    settings = SubElement(labeling, "settings")
    font = {"fontSize": str(size), "fontWeight": "75" if priority > 2 else "50", "textColor": _tint(colour)}
    style = SubElement(settings, "text-style", font, fieldName=expression, isExpression="1", textOpacity="1")
    SubElement(
        style, "text-buffer", bufferDraw="1", bufferSize="0.7", bufferColor=_tint(_WHITE), bufferOpacity="1"
    )
    SubElement(settings, "text-format", multilineAlign="3")
    spacing = {
        "dist": "1.8" if placement == _AROUND_POINT else "0",
        "distUnits": "MM",
        "priority": str(priority),
    }
    curves = {
        "centroidInside": "1",
        "placementFlags": "10",
        "maxCurvedCharAngleIn": "25",
        "maxCurvedCharAngleOut": "-25",
    }
    SubElement(settings, "placement", spacing | curves, placement=str(placement))
    SubElement(settings, "rendering", drawLabels="1", mergeLines="1", obstacle="0", upsidedownLabels="0")
    return labeling


def _node_label(columns: Iterable[str]) -> str:
    """The number in the list. Close up: also the streets, the stage, the channel and how busy it is."""
    details = {
        "stage": "'\\nstage ' || \"stage\"",
        "channel": "'\\nchannel ' || \"channel\"",
        "busy_ratio": "', ' || round(100 * \"busy_ratio\") || '% busy'",
    }
    where = 'if("kind" = \'rsu\', coalesce(nullif("streets", \'\'), left("name", 20)), "name")'
    close_up = ", ".join([where, *(text for column, text in details.items() if column in columns)])
    if "item" not in columns:
        return f"if(@map_scale < {_DETAIL_SCALE}, {where}, NULL)"
    return f"concat(\"item\", if(@map_scale < {_DETAIL_SCALE}, concat(' ', {close_up}), ''))"


def _labels(name: str, columns: Iterable[str]) -> Element | None:
    if name == "fog_nodes":
        return _labeling(_node_label(columns), INK, _AROUND_POINT, priority=10)
    if name == "vfn_tracks" and "item" in columns:
        return _labeling("if(\"kind\" = 'bus', 'line ' || \"name\", NULL)", LINES[0], _HORIZONTAL, priority=7)
    if name == "requirements" and "group" in columns:
        text = 'if("met", NULL, "group" || \': \' || round(100 * "on_time_share") || \'%\')'
        return _labeling(text, UNMET, _AROUND_POINT, priority=8)
    if name == "roads" and "street" in columns:
        text = f'if(@map_scale < {_DETAIL_SCALE}, "street", NULL)'
        return _labeling(text, MUTED, _ALONG_LINE, priority=1, size=7)
    return None


def styled(root: Element, name: str, layer: pd.DataFrame, scale: Scale) -> Element:
    """`root` with the symbols and labels of a layer, of which `layer` has the first rows."""
    root.append(_renderer(_rules(name, layer, scale)))
    if name == "vfn_tracks":  # as a whole, so that the pieces of a route do not darken each other
        SubElement(root, "layerOpacity").text = "0.5"
    if (labeling := _labels(name, list(layer.columns))) is not None:
        root.set("labelsEnabled", "1")
        root.append(labeling)
    return root


def layer_styles(layers: Mapping[str, pd.DataFrame], scales: Sequence[Scale]) -> pd.DataFrame:
    """The table of that name. The roads get a style for each scale, of which the first is the default."""

    def row(name: str, scale: Scale) -> dict[str, object]:
        root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling|Rendering")
        return {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": "geom",
            "styleName": name if scale is scales[0] else scale.title,
            "styleQML": xml_line(styled(root, name, layers[name], scale)),
            "styleSLD": "",
            "useAsDefault": scale is scales[0],
            "description": "fogplan",
            **dict.fromkeys(("owner", "ui", "update_time"), ""),
        }

    others = [row("roads", scale) for scale in scales[1:] if "roads" in layers]
    return pd.DataFrame([*(row(name, scales[0]) for name in layers), *others])
