"""MATSim's events, which say when each vehicle enters and leaves each link of its network."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import ceil, inf
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from fogplan.errors import InputError
from fogplan.ingest.archives import head
from fogplan.ingest.cells import Source
from fogplan.ingest.frames import Frame, crs_name
from fogplan.ingest.safe_xml import Element, bad_element, elements, is_xml, root_tag
from fogplan.ingest.traces.fixes import BATCH_ROWS, WAYPOINT_GAP_S, Axes, Reading, TraceFile

_CRS = re.compile(rb'name="coordinateReferenceSystem"[^>]*>\s*([^<]+?)\s*<')
_CRS_NAMES = {"DHDN_GK4": "EPSG:31468", "CH1903_LV03": "EPSG:21781", "CH1903_LV03_Plus": "EPSG:2056"}
_CLASSES = {
    "bike": "bicycle",
    "bicycle": "bicycle",
    "walk": "pedestrian",
    "freight": "truck",
    "truck": "truck",
}
# Where on its link a vehicle is at each event. The last of each kind is the name in old versions.
_STARTS, _ENDS = ("vehicle enters traffic", "wait2link"), ("vehicle leaves traffic", "vehicle aborts")
_SHARES = {"entered link": 0.0, "left link": 1.0} | dict.fromkeys((*_STARTS, *_ENDS), 1.0)
_LONGEST_LEG_S = 86_400


class _Link(NamedTuple):
    start: complex  # x + iy
    end: complex
    is_road: bool


def matsim_role(path: Path) -> str | None:
    """Which of MATSim's files it is: "events", "network" or None."""
    with suppress(InputError):
        if path.is_file() and is_xml(path) and (root := root_tag(path)) in ("events", "network"):
            return root
    return None


def _network_of(events: Path, reading: Reading) -> Path:
    """The one that the settings name, else the one beside the events."""
    own = events.with_name(events.name.replace("events", "network"))
    for paths in (reading.file_names, [own], sorted(events.parent.glob("*network*.xml*"))):
        found = [path for path in paths if matsim_role(path) == "network"]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{events}: MATSim's events hold no positions. Give their network too, as in "
        f'{reading.section}.trace = ["{events.name}", "output_network.xml.gz"].'
    )


def _read_links(path: Path) -> dict[str, _Link]:
    nodes: dict[str, complex] = {}
    links = {}
    for element in elements(path, {"node", "link"}):
        given = element.attributes
        try:
            if element.tag == "node":
                nodes[given["id"]] = complex(float(given["x"]), float(given["y"]))
            elif given["from"] in nodes and given["to"] in nodes:
                is_road = bool(re.search("car|bus|tram", given.get("modes", "car")))
                links[given["id"]] = _Link(nodes[given["from"]], nodes[given["to"]], is_road)
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None
    return links


class MatsimEvents(TraceFile):
    """A vehicle is there from entering the traffic to leaving it, and crosses each link at an even speed."""

    description = "MATSim's events"
    has_waypoints = True
    axes = Axes.METRES

    @staticmethod
    def recognises(path: Path) -> bool:
        return matsim_role(path) == "events"

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self.companions = (network := _network_of(path, reading),)
        if named := _CRS.search(head(network, 1 << 16)):
            name = named[1].decode(errors="replace")
            with suppress(InputError):  # "Atlantis" stands for no place on Earth
                self.frame = Frame(crs_name(_CRS_NAMES.get(name, name), network))

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        links, rows = _read_links(self.companions[0]), []
        last: dict[str, tuple[float, complex]] = {}  # of the vehicles under way
        kinds: dict[str, tuple[str, str]] = {}  # class and line
        lines: dict[str, str] = {}
        for event in elements(self.path, {"event"}):
            given = event.attributes
            if (kind := given.get("type")) == "TransitDriverStarts":
                lines[given.get("vehicleId", "")] = given.get("transitLineId", "")
            elif kind == "arrival":  # old versions have no other end of a trip
                last.pop(given.get("person", ""), None)
            if kind not in _SHARES:
                continue
            vehicle, link, time_s, place = self._fix(event, links)
            if vehicle not in last:
                transit = "bus" if link.is_road else "rail"
                vclass = transit if vehicle in lines else _CLASSES.get(given.get("networkMode", ""), "")
                kinds[vehicle] = vclass, lines.get(vehicle, "")
            before_s, before = last.get(vehicle, (-inf, place))
            # A window needs a fix near it, however long a vehicle queues on one link.
            parts = ceil((time_s - before_s) / WAYPOINT_GAP_S) if time_s - before_s < _LONGEST_LEG_S else 0
            for part in range(1, parts):
                at, at_s = (
                    before + (place - before) * part / parts,
                    before_s + (time_s - before_s) * part / parts,
                )
                rows.append((event.line, at_s, vehicle, at.real, at.imag, *kinds[vehicle]))
            if time_s > before_s:
                rows.append((event.line, time_s, vehicle, place.real, place.imag, *kinds[vehicle]))
            last[vehicle] = time_s, place
            if kind in _ENDS:
                del last[vehicle]
            if len(rows) >= BATCH_ROWS:
                yield self._convert(rows)
                rows = []
        if rows:
            yield self._convert(rows)

    def _fix(self, event: Element, links: dict[str, _Link]) -> tuple[str, _Link, float, complex]:
        given = event.attributes
        try:
            vehicle, name, time_s = (
                given.get("vehicle") or given["person"],
                given["link"],
                float(given["time"]),
            )
            share = float(given.get("relativePosition", _SHARES[given["type"]]))
        except (KeyError, ValueError) as error:
            raise bad_element(self.path, event, error) from None
        if (link := links.get(name)) is None:
            raise InputError(
                f"{self.path}, line {event.line}: link {name[:40]!r} is not in {self.companions[0].name}. "
                "Give the network that the events were simulated on."
            )
        return vehicle, link, time_s, link.start + share * (link.end - link.start)

    def _convert(self, rows: list[tuple]) -> pa.Table:
        table = pd.DataFrame(rows, columns=["row", "time", "id", "x", "y", "vclass", "line"]).set_index("row")
        return self.to_fixes(dict(table.items()), Source(self.path))
