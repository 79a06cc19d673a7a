"""Cutting a region out of a large scenario: its streets, stops and signals, and the vehicles that cross it.

SUMO itself is asked who crosses, in a quick mesoscopic run of the whole network. So every kind of demand
counts: flows, trips between zones or junctions, cars of persons, dispatched taxis and what calibrators add.
"""

import math
import tempfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement, iterparse, tostring

import shapely

from fogplan.errors import SumoError
from fogplan.ingest.archives import unpacked
from fogplan.ingest.frames import Location
from fogplan.ingest.safe_xml import elements
from fogplan.notes import Notes
from fogplan.settings.traffic import FluidSettings
from fogplan.traffic.installation import run_program
from fogplan.traffic.simulation import Simulation, simulate
from fogplan.traffic.sumo_config import SumoConfig, file_list
from fogplan.traffic.sumo_log import SumoLog
from fogplan.window import Window

STOPPING_PLACES = ("busStop", "trainStop", "containerStop", "parkingArea", "chargingStation")
Places = dict[tuple[str, str], str]  # the edge of each kind and id of stopping place

_OVERRUN_S = 600.0  # a vehicle may get further in the cut than it had in the mesoscopic run
_OUTPUTS = {
    "vehroute-output": "routes.xml",
    "tripinfo-output": "trips.xml",
    "statistic-output": "statistics.xml",
    "human-readable-time": "false",
    **{f"vehroute-output.{name}": "true" for name in ("exit-times", "last-route", "write-unfinished")},
    "tripinfo-output.write-unfinished": "true",
}
_KEPT_OF_VEHICLE = ("type", "line", "speedFactor", "personNumber")
_WAITS_FOR_OTHERS = ("triggered", "containerTriggered", "expected", "expectedContainers", "join", "split")
MARGIN_M = 300.0  # vehicles enter the cut outside the region, and are up to speed when they reach it
_NETWORK, _ROUTES, _ADDITIONAL = "cut.net.xml", "cut.rou.xml", "cut.add.xml"
_TYPES = {"vType", "vTypeDistribution"}
_LEFT_BEHIND = {"WAUT", "rerouter", "variableSpeedSign", "calibrator"}
_ONLY_ON_THE_WHOLE = ("scale", "device.taxi.", "max-depart-delay", "random-depart-offset")


class _Stretch(NamedTuple):
    """Consecutive edges of one route that lie in the cut."""

    edges: list[str]
    enter_s: float
    exit_s: float
    is_start: bool
    is_end: bool


def outermost(path: Path, tags: Collection[str]) -> Iterator[Element]:
    """Whole elements of a file that is known to be harmless, unless they lie inside another of `tags`."""
    depth = 0
    with unpacked(path) as file:
        for event, element in iterparse(file, ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            depth += (element.tag in tags) * (1 if event == "start" else -1)
            if event == "end" and depth == 0:
                if element.tag in tags:
                    found = Element(element.tag, element.attrib)
                    found.extend(element)
                    yield found
                element.clear()


def edge_of(element: Element) -> str:
    return element.get("edge") or element.get("lane", "").rpartition("_")[0]


def _run_whole_network(config: SumoConfig, end_s: float, folder: Path) -> None:
    files = {name: paths for name, paths in config.files.items() if name != "load-state"}
    options = config.options | _OUTPUTS
    whole = Simulation(replace(config, files=files, options=options), FluidSettings(enabled=False))
    try:  # stepped, since another `end` would change the flows that have none
        list(simulate(whole, [Window(end_s + _OVERRUN_S - config.step_s, end_s + _OVERRUN_S)], folder))
    except SumoError as error:
        raise SumoError(f"{error}\nThis was the mesoscopic run for traffic.cut; try without it.") from None


def _stretches(vehicle: Element, start: tuple[float, str], inside: set[str]) -> Iterator[_Stretch]:
    """Exit times begin with the edge of departure, which need not be the route's first."""
    route, (depart_s, first_edge) = list(vehicle.iter("route"))[-1], start
    edges = route.attrib["edges"].split()
    first = edges.index(first_edge) if first_edge in edges else 0
    first = int(given) if (given := vehicle.get("departEdge", "")).isdecimal() else first
    times_s = [depart_s, *(time_s for time_s in map(float, route.attrib["exitTimes"].split()) if time_s >= 0)]
    reached = len(times_s) - ("arrival" in vehicle.attrib)
    driven = edges[first : first + reached] if "arrival" in vehicle.attrib else edges[first:]
    for is_inside, group in groupby(range(len(driven)), lambda index: driven[index] in inside):
        indices = list(group)
        low, high = indices[0], indices[-1] + 1
        if is_inside and low < reached:
            exit_s = times_s[high] if high < len(times_s) else math.inf
            yield _Stretch(driven[low:high], times_s[low], exit_s, low == 0, first + high == len(edges))


def _stops(vehicle: Element, stretch: _Stretch, places: Places, end_s: float) -> Iterator[dict[str, str]]:
    for stop in vehicle.iter("stop"):
        given = dict(stop.attrib)
        started_s, ended_s = (float(given.pop(name, -1)) for name in ("started", "ended"))
        named = [given[kind] for kind in STOPPING_PLACES if kind in given]
        edge = next(
            (places[kind, name] for name in named for kind in STOPPING_PLACES if (kind, name) in places), None
        )
        if (edge if named else edge_of(stop)) not in stretch.edges:
            continue
        if stretch.enter_s - 1 <= started_s <= stretch.exit_s + 1:  # exit times are rounded to steps
            waits = [given.pop(name) for name in _WAITS_FOR_OTHERS if name in given]
            if waits or not given.keys() & {"duration", "until", "speed"}:  # no person is in the cut
                given["until"] = f"{ended_s if ended_s >= 0 else end_s:.2f}"
            given.pop("index", None)
            yield given | {"friendlyPos": "true"}


def _vehicle_in_cut(vehicle: Element, stretch: _Stretch, name: str) -> Element:
    """One that comes from outside arrives at speed. A mesoscopic run knows no lanes, so none is kept."""
    given = {key: vehicle.attrib[key] for key in _KEPT_OF_VEHICLE if key in vehicle.attrib}
    if not stretch.is_start or "departLane" in vehicle.attrib:
        given["departLane"] = "best"
    if not stretch.is_start or vehicle.get("departSpeed", "0").strip("0."):
        given["departSpeed"] = "max"
    for key, applies in (("departPos", stretch.is_start), ("arrivalPos", stretch.is_end)):
        if applies and key in vehicle.attrib:
            given[key] = vehicle.attrib[key]
    made = Element("vehicle", {"id": name, "depart": f"{stretch.enter_s:.2f}"} | given)
    SubElement(made, "route", edges=" ".join(stretch.edges))
    return made


def _note_losses(folder: Path, notes: Notes) -> None:
    log = SumoLog(folder / "sumo.log", unless="meso")  # that this run is mesoscopic is not the user's doing
    log.summarise(log.path.stat().st_size, notes)
    totals = {each.tag: each.attrib for each in outermost(folder / "statistics.xml", {"vehicles", "persons"})}
    notes.count("vehicles never inserted on the whole network", int(totals["vehicles"]["waiting"]))
    notes.count("persons left out of the cut, though their cars drive", int(totals["persons"]["loaded"]))


def crossing_vehicles(
    config: SumoConfig, inside: set[str], places: Places, end_s: float, folder: Path, notes: Notes
) -> list[str]:
    """`<vehicle>` elements in order of departure. One that leaves the cut and comes back is a new one."""
    found = []
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        _run_whole_network(config, end_s, scratch)
        _note_losses(scratch, notes)
        starts = {
            trip.attrib["id"]: (float(trip.attrib["depart"]), trip.attrib["departLane"].rpartition("_")[0])
            for trip in outermost(scratch / "trips.xml", {"tripinfo"})
        }
        for vehicle in outermost(scratch / "routes.xml", {"vehicle"}):
            name = vehicle.attrib["id"]
            if name not in starts:  # it is still waiting to enter
                continue
            stretches = [each for each in _stretches(vehicle, starts[name], inside) if each.enter_s < end_s]
            notes.count(
                "vehicles that drive in the cut" if stretches else "vehicles that do not reach the cut", 1
            )
            for number, stretch in enumerate(stretches):
                made = _vehicle_in_cut(vehicle, stretch, f"{name}_part{number}" if number else name)
                made.extend([Element("stop", stop) for stop in _stops(vehicle, stretch, places, end_s)])
                found.append((stretch.enter_s, tostring(made, "unicode")))
    return [text for _, text in sorted(found)]


def cut_network(config: SumoConfig, region: shapely.Geometry, location: Location, folder: Path) -> None:
    box = location.shape_to_sumo(region.envelope.buffer(MARGIN_M, join_style="mitre")).bounds
    arguments = [
        *("--sumo-net-file", file_list((config.network,), folder), "-o", _NETWORK),
        f"--keep-edges.in-boundary={','.join(f'{value:.2f}' for value in box)}",
        *("--offset.disable-normalization", "--xml-validation", "never"),
    ]
    run_program("netconvert", arguments, on=config.network, cwd=folder)


class _Cut(NamedTuple):
    edges: set[str]
    links: dict[str, int]  # how many each signal controls

    @classmethod
    def read(cls, network: Path) -> "_Cut":
        cut = cls(set(), {})
        for tag, given, *_ in elements(network, {"edge", "connection"}):
            if tag == "edge":
                cut.edges.add(given["id"])
            elif "tl" in given:
                cut.links[given["tl"]] = max(cut.links.get(given["tl"], 0), int(given["linkIndex"]) + 1)
        return cut

    def can_run(self, program: ElementTree.Element) -> bool:
        """netconvert keeps the links' numbers. A program that is not fixed may need detectors outside."""
        states = [phase.attrib["state"] for phase in program.iter("phase")]
        is_fixed = program.get("type", "static") == "static"
        return is_fixed and all(len(state) >= self.links[program.attrib["id"]] for state in states)


def _for_the_cut(definition: ElementTree.Element) -> ElementTree.Element:
    """Without what has done its work on the whole network, or may point outside the cut."""
    for element in list(definition.iter()):
        element.attrib.pop("scale", None)
        for child in list(element):
            if child.tag == "access" or child.get("key") == "has.taxi.device":
                element.remove(child)
    if definition.tag in STOPPING_PLACES:
        definition.set("friendlyPos", "true")  # an edge at the border may have changed its length
    return definition


def _definitions(files: Iterable[Path], cut: _Cut, notes: Notes) -> Iterator[ElementTree.Element]:
    for path in files:
        left_behind = set()
        for element in outermost(path, {*_TYPES, *STOPPING_PLACES, *_LEFT_BEHIND, "tlLogic", "include"}):
            if element.tag in _LEFT_BEHIND:
                left_behind.add(element.tag)
            elif element.tag == "include":
                yield from _definitions([path.parent / element.attrib["href"]], cut, notes)
            elif element.tag == "tlLogic" and element.get("id") in cut.links:
                if cut.can_run(element):
                    yield element
                else:
                    left_behind.add(element.tag)
            elif element.tag in _TYPES or edge_of(element) in cut.edges:
                yield _for_the_cut(element)
        if left_behind:
            notes.warn(f"traffic.cut leaves out the {', '.join(sorted(left_behind))} of {path.name}")


def _write(path: Path, root: str, children: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        print(f"<{root}>", *children, f"</{root}>", sep="\n", file=file)


def cut_routes(config: SumoConfig, end_s: float, folder: Path, notes: Notes) -> None:
    """After `cut_network`, with a mesoscopic `config`. All that reach the cut by `end_s` drive in it."""
    cut = _Cut.read(folder / _NETWORK)
    definitions = list(_definitions(config.demand_files, cut, notes))
    _write(
        folder / _ADDITIONAL, "additional", (ElementTree.tostring(each, "unicode") for each in definitions)
    )
    places = {
        (each.tag, each.attrib["id"]): edge_of(each) for each in definitions if each.tag in STOPPING_PLACES
    }
    if "load-state" in config.files:
        notes.warn("traffic.cut leaves out the vehicles of the saved state; give traffic.warmup_minutes")
    _write(folder / _ROUTES, "routes", crossing_vehicles(config, cut.edges, places, end_s, folder, notes))


def within_cut(config: SumoConfig, folder: Path) -> SumoConfig:
    """The configuration with what has been cut into `folder`. Its other files describe the whole network."""
    made = {"net-file": _NETWORK, "route-files": _ROUTES, "additional-files": _ADDITIONAL}
    files: dict[str, tuple[Path, ...]] = {
        option: (folder / name,) for option, name in made.items() if (folder / name).exists()
    }
    if "route-files" not in files:
        return replace(config, files=files)
    options = {
        name: value for name, value in config.options.items() if not name.startswith(_ONLY_ON_THE_WHOLE)
    }
    return replace(config, files=files, options=options, scale_of_routes=config.scale)
