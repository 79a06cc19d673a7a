"""OpenStreetMap data, as pbf, XML or the JSON that Overpass writes: its items, and the shapes they make."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from xml.sax.saxutils import quoteattr

import shapely

from fogplan.errors import InputError
from fogplan.ingest.archives import head, is_packed, unpacked
from fogplan.ingest.gis import is_overpass_json, json_document
from fogplan.ingest.safe_xml import bad_element, elements, is_xml, root_tag

Kind = Literal["node", "way", "relation"]
Point = tuple[float, float]
Bounds = tuple[float, float, float, float]  # west, south, east and north, in degrees
KINDS = ("node", "way", "relation")


@dataclass(slots=True)
class Item:
    """
    Attributes
    ----------
    point
        A node's longitude and latitude, or the centre that Overpass gives for a way or relation.
    nodes
        A way's nodes.
    members
        A relation's members: kind, id and role.
    lines
        The points of a way, or of each way of a relation, where Overpass has written them in place.
    """

    id: int
    tags: dict[str, str] = field(default_factory=dict)
    point: Point | None = None
    nodes: list[int] = field(default_factory=list)
    members: list[tuple[str, int, str]] = field(default_factory=list)
    lines: list[list[Point]] = field(default_factory=list)


class Extract(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def with_tags(self, kind: Kind, keys: Collection[str] = ()) -> Iterator[Item]:
        """Those that have one of `keys`, or without keys any tag."""

    @abstractmethod
    def with_ids(self, kind: Kind, ids: Collection[int] | None) -> Iterator[Item]:
        """Those of `ids` that the file holds, or with None all."""

    def ways_within(self, keys: Collection[str], bounds: Bounds | None) -> Iterator[Item]:
        """At least those ways of `with_tags` that come near `bounds`."""
        return self.with_tags("way", keys)

    def has(self, kind: Kind, *keys: str) -> bool:
        return any(True for _ in self.with_tags(kind, keys))


class PbfExtract(Extract):
    """pyosmium filters as it reads, so memory follows what is asked for."""

    def with_tags(self, kind: Kind, keys: Collection[str] = ()) -> Iterator[Item]:
        from osmium.filter import EmptyTagFilter, KeyFilter

        return self._scan(kind, [KeyFilter(*keys) if keys else EmptyTagFilter()])

    def with_ids(self, kind: Kind, ids: Collection[int] | None) -> Iterator[Item]:
        from osmium.filter import IdFilter

        if ids is None:
            return self._scan(kind, [])
        # The filter is a bit set, so it takes neither an editor's negative ids nor absurd ones.
        filters = [IdFilter(ids)] if ids and min(ids) >= 0 and max(ids) < 2**40 else []
        return (item for item in (self._scan(kind, filters) if ids else ()) if item.id in ids)

    def ways_within(self, keys: Collection[str], bounds: Bounds | None) -> Iterator[Item]:
        from osmium.filter import KeyFilter

        return self._scan("way", [KeyFilter(*keys)], bounds)

    def _scan(self, kind: Kind, filters: list[Any], bounds: Bounds | None = None) -> Iterator[Item]:
        import osmium

        name = str(self.path.absolute())
        source: Any
        if is_packed(self.path) or not name.isascii():  # such a name may not reach libosmium intact
            with unpacked(self.path) as file:
                source = osmium.io.FileBuffer(file.read(), "pbf")
        else:
            source = osmium.io.File(name, "pbf")
        try:
            scan = osmium.FileProcessor(source, wanted := getattr(osmium.osm, kind.upper()))
            if bounds:
                scan = osmium.FileProcessor(source, wanted | osmium.osm.NODE).with_locations()
                scan.with_filter(osmium.filter.EntityFilter(wanted))
            for step in filters:
                scan.with_filter(step)
            for each in scan:
                if bounds is None or _may_reach(each, bounds):
                    yield _from_osmium(kind, each)
        except (RuntimeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"{self.path}: the pbf file is truncated or damaged ({str(error)[:100]}). Get it again."
            ) from None


def _may_reach(way: Any, bounds: Bounds) -> bool:
    """Whether the box around a way meets `bounds`. A ring road's two ends say nothing of where it runs."""
    import osmium

    try:  # far quicker than asking each node
        line = bytes.fromhex(osmium.geom.WKBFactory().create_linestring(way))
        lon, lat = (points := memoryview(line[9:]).cast("d"))[::2], points[1::2]
    except (osmium.InvalidLocationError, RuntimeError):  # it leaves the extract, or is a single point
        return True
    return min(lon) <= bounds[2] and max(lon) >= bounds[0] and min(lat) <= bounds[3] and max(lat) >= bounds[1]


def _from_osmium(kind: Kind, given: Any) -> Item:
    item = Item(given.id, {tag.k: tag.v for tag in given.tags} if len(given.tags) else {})
    if kind == "way":
        item.nodes = [node.ref for node in given.nodes]
    elif kind == "relation":
        kinds = {name[0]: name for name in KINDS}
        item.members = [(kinds[member.type], member.ref, member.role) for member in given.members]
    elif (place := given.location).valid():
        item.point = place.lon, place.lat
    return item


class TextExtract(Extract):
    """XML and JSON are parsed here: libosmium refuses Overpass's `out center` and `out geom`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._items: dict[str, dict[int, Item]] = {kind: {} for kind in KINDS}
        for kind, item in list(_xml_items(path) if is_xml(path) else _json_items(path)):
            if item.tags or item.id not in self._items[kind]:  # Overpass repeats items without their tags
                self._items[kind][item.id] = item

    def with_tags(self, kind: Kind, keys: Collection[str] = ()) -> Iterator[Item]:
        tagged = (item for item in self._items[kind].values() if item.tags)
        return (item for item in tagged if not keys or not item.tags.keys().isdisjoint(keys))

    def with_ids(self, kind: Kind, ids: Collection[int] | None) -> Iterator[Item]:
        return (item for item in self._items[kind].values() if ids is None or item.id in ids)


def _point(given: dict[str, Any]) -> Point:
    lon, lat = float(given["lon"]), float(given["lat"])
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError(f"{lon:g}, {lat:g} is no longitude and latitude")
    return lon, lat


def _add_child(item: Item, tag: str, given: dict[str, str]) -> None:
    if tag == "tag":
        item.tags[given["k"]] = given["v"]
    elif tag == "center":
        item.point = _point(given)
    elif tag == "member":
        item.members.append((given["type"], int(given["ref"]), given.get("role", "")))
        item.lines.append([])
    elif tag == "nd":
        if "ref" in given:
            item.nodes.append(int(given["ref"]))
        if "lat" in given:
            item.lines = item.lines or [[]]
            item.lines[-1].append(_point(given))


def _xml_items(path: Path) -> Iterator[tuple[str, Item]]:
    """An item is yielded before its children have been added to it."""
    item = None
    for element in elements(path):
        given = element.attributes
        try:
            if element.depth > 2 and item is not None:
                _add_child(item, element.tag, given)
            elif (
                element.tag not in KINDS or given.get("action") == "delete" or given.get("visible") == "false"
            ):
                item = None
            else:
                item = Item(int(given["id"]), point=_point(given) if "lat" in given else None)
                yield element.tag, item
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None


def _json_item(given: dict[str, Any]) -> Item:
    members, place = given.get("members", []), given.get("center", given)
    return Item(
        int(given["id"]),
        {key: str(value) for key, value in given.get("tags", {}).items()},
        _point(place) if "lat" in place else None,
        [int(node) for node in given.get("nodes", [])],
        [(str(member["type"]), int(member["ref"]), str(member.get("role", ""))) for member in members],
        [[_point(point) for point in each.get("geometry", []) if point] for each in members or [given]],
    )


def _json_items(path: Path) -> Iterator[tuple[str, Item]]:
    document = json_document(path)
    if not isinstance(document, dict) or not isinstance(document.get("elements"), list):
        raise InputError(f'{path}: has no list of "elements", as Overpass writes. Is it the right file?')
    if "error" in str(remark := document.get("remark", "")):
        raise InputError(f"{path}: Overpass did not finish ({str(remark)[:150]}). Run the query again.")
    for number, given in enumerate(document["elements"], 1):
        try:
            if given["type"] not in ("area", "count"):  # Overpass's own, which have no place
                yield KINDS[KINDS.index(given["type"])], _json_item(given)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise InputError(
                f"{path}, element {number}: not a whole node, way or relation. Mend or remove it."
            ) from None


_PBF_MARK = b"\x0a\x09OSMHeader"


def is_osm(path: Path) -> bool:
    if _PBF_MARK in head(path, 32) or is_overpass_json(path):
        return True
    if is_xml(path):
        return root_tag(path) == "osm"
    if path.suffix.lower() == ".pbf":
        raise InputError(f"{path}: not an OpenStreetMap pbf file, or a damaged one. Get the file again.")
    return False


def open_extract(path: Path) -> Extract:
    return PbfExtract(path) if _PBF_MARK in head(path, 32) else TextExtract(path)


Tags = dict[str, str]
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Feature:
    """A point, a way's line or a multipolygon's lines, in degrees. None for what the extract cuts off."""

    name: str  # such as "node/42"
    tags: Tags
    shape: shapely.Geometry | None


def read_nodes(extract: Extract) -> list[Feature]:
    """The nodes that have tags, or all of them in a file of bare nodes."""
    nodes = list(extract.with_tags("node"))
    if not nodes and not any(True for _ in extract.with_ids("way", None)):
        nodes = list(extract.with_ids("node", None))
    return [
        Feature(f"node/{node.id}", node.tags, node.point and shapely.points(node.point)) for node in nodes
    ]


def _points(extract: Extract, ways: Iterable[Item]) -> dict[int, Point]:
    needed = {node for way in ways for node in way.nodes}
    return {node.id: node.point for node in extract.with_ids("node", needed) if node.point}


def read_outlines(
    extract: Extract, keys: Collection[str], is_wanted: Callable[[Tags], bool]
) -> list[Feature]:
    """The wanted ways and multipolygons among those that have one of `keys`, or without keys any tag."""
    ways = [way for way in extract.with_tags("way", keys) if is_wanted(way.tags)]
    relations = [
        relation
        for relation in extract.with_tags("relation", keys)
        if relation.tags.get("type") == "multipolygon" and is_wanted(relation.tags)
    ]
    rings = {each.id: [way for kind, way, _ in each.members if kind == "way"] for each in relations}
    members = {way.id: way for way in extract.with_ids("way", {way for ids in rings.values() for way in ids})}
    points = _points(extract, [*ways, *members.values()])

    def line(way: Item | None) -> shapely.Geometry | None:
        if way is None:
            return None
        own = way.lines[0] if any(way.lines) else [points[node] for node in way.nodes if node in points]
        return shapely.linestrings(own) if len(own) >= max(2, len(way.nodes)) else None

    def lines(relation: Item) -> shapely.Geometry | None:
        parts = [shapely.linestrings(own) for own in relation.lines if len(own) > 1]
        parts = parts or [line(members.get(way)) for way in rings[relation.id]]
        return shapely.multilinestrings(parts) if parts and all(parts) else None

    return [
        Feature(f"{kind}/{item.id}", item.tags, outline(item) or (item.point and shapely.points(item.point)))
        for kind, items, outline in (("way", ways, line), ("relation", relations, lines))
        for item in items
    ]


def _xml(kind: str, item: Item) -> str:
    def text(value: str) -> str:
        return quoteattr(_NOT_XML.sub(" ", value))

    place = ' lon="{:.7f}" lat="{:.7f}"'.format(*item.point) if kind == "node" and item.point else ""
    children = [
        *(f'<nd ref="{node}"/>' for node in item.nodes),
        *(f'<member type={text(of)} ref="{ref}" role={text(role)}/>' for of, ref, role in item.members),
        *(f"<tag k={text(key)} v={text(value)}/>" for key, value in item.tags.items()),
    ]
    return f'<{kind} id="{item.id}"{place}>{"".join(children)}</{kind}>\n'


def street_items(extract: Extract, bounds: Bounds | None) -> tuple[list[Item], dict[int, Item]]:
    """The ways that netconvert needs, and their nodes."""
    ways = list(extract.ways_within(("highway", "railway"), bounds))
    needed = {node for way in ways for node in way.nodes}
    nodes = {node.id: node for node in extract.with_ids("node", needed) if node.point}
    for way in ways:
        if any(way.lines) and len(way.lines[0]) == len(way.nodes):
            for node, point in zip(way.nodes, way.lines[0], strict=True):
                nodes.setdefault(node, Item(node, point=point))
    return ways, nodes


def write_streets(extract: Extract, ways: list[Item], nodes: dict[int, Item], target: Path) -> None:
    """Write them with the turn bans, as the XML that alone netconvert reads."""
    with target.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n')
        file.writelines(_xml("node", node) for node in nodes.values())
        file.writelines(_xml("way", way) for way in ways)
        turn_bans = extract.with_tags("relation", ("restriction",))
        file.writelines(_xml("relation", relation) for relation in turn_bans)
        file.write("</osm>\n")
