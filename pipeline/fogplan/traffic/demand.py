"""What route files hold, read before any simulation."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from sumolib.miscutils import parseTime

from fogplan.errors import InputError
from fogplan.ingest.safe_xml import Element, bad_element, elements
from fogplan.window import DAY_S

_TAGS = {"vehicle", "trip", "flow", "vType", "vTypeDistribution", "include"}
_DEFAULT_CLASSES = {"DEFAULT_TAXITYPE": "taxi", "DEFAULT_BIKETYPE": "bicycle", "DEFAULT_RAILTYPE": "rail"}


@dataclass
class Demand:
    first_s: float = math.inf
    last_s: float = -math.inf
    vehicles: list[tuple[str, str]] = field(default_factory=list)  # id and type; a flow stands once
    classes: dict[str, str] = field(default_factory=lambda: dict(_DEFAULT_CLASSES))  # of each type
    included: list[Path] = field(default_factory=list)
    has_flows: bool = False

    def table(self) -> pd.DataFrame:
        vehicles = pd.DataFrame(self.vehicles, columns=["vehicle", "type"])
        return vehicles.assign(vclass=vehicles["type"].map(self.classes))


def _time_s(text: str, otherwise: float) -> float:
    try:
        return float(text)
    except ValueError:
        time_s = parseTime(text)  # a clock time, or None for a word such as "triggered"
        return otherwise if time_s is None else time_s


def _add_departure(demand: Demand, element: Element, begin_s: float) -> None:
    given = element.attributes
    if element.tag == "flow":
        first_s = _time_s(given.get("begin", str(begin_s)), begin_s)
        last_s = _time_s(given.get("end", str(first_s + DAY_S)), first_s)
        demand.has_flows = True
    else:
        first_s = last_s = _time_s(given["depart"], begin_s)
    demand.first_s, demand.last_s = min(demand.first_s, first_s), max(demand.last_s, last_s)
    demand.vehicles.append((given["id"], given.get("type", "DEFAULT_VEHTYPE")))


def _scan(path: Path, demand: Demand, begin_s: float) -> None:
    distribution = None
    for element in elements(path, _TAGS):
        given = element.attributes
        try:
            if element.tag == "vTypeDistribution":
                distribution = element
            elif element.tag == "vType":
                demand.classes[given["id"]] = given.get("vClass", "passenger")
                if distribution and element.depth > distribution.depth:
                    demand.classes.setdefault(distribution.attributes["id"], demand.classes[given["id"]])
            elif element.tag == "include":
                included = (path.parent / given["href"]).resolve()
                if not included.is_file():
                    raise InputError(
                        f"{path}, line {element.line}: includes {included}, which does not exist"
                    )
                if included not in demand.included:
                    demand.included.append(included)
                    _scan(included, demand, begin_s)
            elif "id" in given:  # a calibrator's flows have none
                _add_departure(demand, element, begin_s)
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None


def scan_demand(files: tuple[Path, ...], begin_s: float) -> Demand:
    """Also proves each file to be whole and harmless XML before SUMO sees it."""
    demand = Demand()
    for path in files:
        _scan(path, demand, begin_s)
    return demand
