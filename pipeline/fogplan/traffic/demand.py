"""What route files hold, read before any simulation, and whether the streets could ever take it."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from sumolib.miscutils import parseTime

from fogplan.errors import InputError
from fogplan.ingest.safe_xml import Element, bad_element, elements, is_xml
from fogplan.settings.traffic import TrafficSettings
from fogplan.traffic.sumo_config import REFERENCES
from fogplan.window import DAY_S

_STANDING_M = 7.5  # of lane for each vehicle
_FILLINGS_PER_H = 30  # no street empties and fills more often
_ALWAYS_TRIED, _ALWAYS_TRIED_PER_H = 1000, 100_000  # so few are soon simulated, on any network
_DEPARTING = {"vehicle", "trip", "flow", "person", "personFlow"}
_SETTING_SPEEDS = {"variableSpeedSign", "calibrator"}
_TAGS = {*_DEPARTING, *REFERENCES, "personTrip", "interval", "vType", "vTypeDistribution"}
_PER_HOUR = ("vehsPerHour", "personsPerHour", "perHour")
_TYPE_OF_MODE = {"car": "DEFAULT_VEHTYPE", "bicycle": "DEFAULT_BIKETYPE"}
_DEFAULT_CLASSES = {"DEFAULT_TAXITYPE": "taxi", "DEFAULT_BIKETYPE": "bicycle", "DEFAULT_RAILTYPE": "rail"}


@dataclass
class Demand:
    first_s: float = math.inf
    last_s: float = -math.inf
    vehicles: list[tuple[str, str, str]] = field(default_factory=list)  # id, type and line; a flow once
    classes: dict[str, str] = field(default_factory=lambda: dict(_DEFAULT_CLASSES))  # of each type
    included: list[Path] = field(default_factory=list)
    flows: set[str] = field(default_factory=set)  # their ids
    by_hour: dict[float, float] = field(default_factory=lambda: defaultdict(float))  # departures
    follows_begin: bool = False  # some vehicles would depart anew wherever the simulation began
    speed_setters: set[str] = field(default_factory=set)  # the kinds of element that change speed limits

    @property
    def vehicle_classes(self) -> set[str]:
        return {self.classes.get(kind, "passenger") for kind in {kind for _, kind, _ in self.vehicles}}

    def table(self) -> pd.DataFrame:
        vehicles = pd.DataFrame(self.vehicles, columns=["vehicle", "type", "line"])
        return vehicles.assign(vclass=vehicles["type"].map(self.classes))


def _time_s(text: str, otherwise: float) -> float:
    if text == "begin":
        return otherwise
    try:
        return float(text)
    except ValueError:
        time_s = parseTime(text)  # a clock time, or None for a word such as "triggered"
        return otherwise if time_s is None else time_s


def _headway_s(flow: dict[str, str]) -> float | None:
    """The mean time between a flow's departures, if it gives a rate."""
    if random := re.fullmatch(r"exp\((.*)\)", flow.get("period", "")):
        per_s = float(random[1])
    elif "period" in flow:
        return _time_s(flow["period"], 0.0)
    elif "probability" in flow:
        per_s = float(flow["probability"])
    elif hourly := [flow[name] for name in _PER_HOUR if name in flow]:
        per_s = float(hourly[0]) / 3600
    else:
        return None
    return 1 / per_s if per_s else math.inf


class _Scan:
    def __init__(self, begin_s: float, end_s: float | None) -> None:
        self.demand, self._begin_s, self._end_s = Demand(), begin_s, end_s
        self._reading: list[Path] = []

    def read(self, path: Path, outer: tuple[Element, ...] = ()) -> None:
        """`outer` holds the elements around the reference to this file, which also enclose its content."""
        self._reading.append(path)
        around: list[Element] = []
        for element in elements(path, _TAGS):
            while around and around[-1].depth >= element.depth:
                around.pop()
            try:
                self._add(element, {each.tag: each.attributes for each in (*outer, *around)})
            except (KeyError, ValueError) as error:
                raise bad_element(path, element, error) from None
            around.append(element)
            if name := element.attributes.get(REFERENCES.get(element.tag, "")):
                self._follow((path.parent / name).resolve(), (*outer, *around))
        self._reading.pop()

    def _follow(self, path: Path, outer: tuple[Element, ...]) -> None:
        place = f"{self._reading[-1]}, line {outer[-1].line}"
        if not path.is_file():
            raise InputError(f"{place}: includes {path}, which does not exist")
        if path in self._reading:
            raise InputError(f"{place}: includes {path}, which leads back here; remove one of them")
        if path not in self.demand.included:
            self.demand.included.append(path)
            if is_xml(path):  # a list of edges is plain text
                self.read(path, outer)

    def _add(self, element: Element, around: dict[str, dict[str, str]]) -> None:
        tag, given, demand = element.tag, element.attributes, self.demand
        if tag in _SETTING_SPEEDS:
            demand.speed_setters.add(tag)
        elif tag == "vType":
            demand.classes[given["id"]] = given.get("vClass", "passenger")
            if "vTypeDistribution" in around:
                demand.classes.setdefault(around["vTypeDistribution"]["id"], demand.classes[given["id"]])
        elif tag == "vTypeDistribution" and (members := given.get("vTypes", "").split()):
            demand.classes[given["id"]] = demand.classes.get(members[0], "passenger")
        elif tag == "flow" and "calibrator" in around:
            if _headway_s(given) not in (None, math.inf):  # or it only sets speeds or removes vehicles
                self._depart(given | {"id": around["calibrator"]["id"]}, around, is_flow=True)
        elif tag in ("vehicle", "trip", "flow") and "id" in given:
            self._depart(given, around, is_flow=tag == "flow")
        elif tag in ("person", "personFlow", "personTrip"):
            self._add_person(given, around.get("person") or around.get("personFlow") or given, around)

    def _add_person(
        self, trip: dict[str, str], person: dict[str, str], around: dict[str, dict[str, str]]
    ) -> None:
        """SUMO makes a vehicle for a person who may drive or cycle."""
        own = [_TYPE_OF_MODE[mode] for mode in trip.get("modes", "").split() if mode in _TYPE_OF_MODE]
        if types := trip.get("vTypes", "").split() or own:
            self._depart(person | {"type": types[0]}, around, is_flow="depart" not in person)

    def _depart(self, given: dict[str, str], around: dict[str, dict[str, str]], *, is_flow: bool) -> None:
        demand = self.demand
        if is_flow:
            given = around.get("interval", {}) | given
            first_s, last_s = self._span_s(given)
            demand.flows.add(given["id"])
            duration_s = max(last_s - first_s, 3600)
            vehicles = float(given.get("number") or (last_s - first_s) / (_headway_s(given) or math.inf))
            for hour in range(math.ceil(min(duration_s / 3600, 48))):  # it may have no end
                demand.by_hour[first_s // 3600 + hour] += vehicles * 3600 / duration_s
            demand.follows_begin |= "number" in given and given.get("begin", "begin") == "begin"
        else:
            first_s = last_s = _time_s(given["depart"], self._begin_s)
            demand.follows_begin |= given["depart"] == "begin"
            demand.by_hour[first_s // 3600] += 1
        demand.first_s, demand.last_s = min(demand.first_s, first_s), max(demand.last_s, last_s)
        demand.vehicles.append((given["id"], given.get("type", "DEFAULT_VEHTYPE"), given.get("line", "")))

    def _span_s(self, flow: dict[str, str]) -> tuple[float, float]:
        """A flow ends at its own end, when its number is used up, with the configuration, or after a day."""
        first_s = _time_s(flow.get("begin", "begin"), self._begin_s)
        ends_s = [_time_s(flow["end"], first_s)] if "end" in flow else []
        if "number" in flow and (headway_s := _headway_s(flow)) and headway_s < math.inf:
            ends_s.append(first_s + int(flow["number"]) * headway_s)
        return first_s, min(ends_s, default=max(first_s, self._end_s or first_s + DAY_S))


def scan_demand(files: tuple[Path, ...], begin_s: float, end_s: float | None = None) -> Demand:
    """Also proves each file to be whole and harmless XML before SUMO sees it."""
    scan = _Scan(begin_s, end_s)
    for path in files:
        scan.read(path)
    return scan.demand


def refuse_overfull(
    traffic: TrafficSettings, scale: float, lane_m: float, departures_per_h: float | None, source: Path
) -> None:
    """Refuse traffic whose simulation would not end. `departures_per_h` is None for cars kept by number."""
    room, lanes = lane_m / _STANDING_M, f"the {lane_m / 1000:,.1f} km of lanes"
    most, settings = max(room, _ALWAYS_TRIED), traffic.generate
    asked = {key: getattr(settings, key) or 0 for key in ("cars", "taxis", "buses")}
    holds = f"{lanes} hold {room:,.0f} standing bumper to bumper"
    if sum(asked.values()) > most:
        key = max(asked, key=asked.__getitem__)
        raise InputError(
            f"{source}: traffic.generate.{key} asks for {asked[key]:,} vehicles, but {holds}; lower it"
        )
    if scale <= 1:
        return
    if departures_per_h is None:
        on_road = scale * (sum(asked.values()) + (0 if settings.cars else lane_m / 1000))
        if on_road > most:
            raise InputError(
                f"{source}: traffic.scale = {scale:g} makes {on_road:,.0f} vehicles, but {holds}; lower it"
            )
    elif (per_h := scale * departures_per_h) > max(_FILLINGS_PER_H * room, _ALWAYS_TRIED_PER_H):
        raise InputError(
            f"{source}: traffic.scale = {scale:g} sends off {per_h:,.0f} vehicles in an hour, "
            f"but {holds}; lower it"
        )
