"""Which line a bus serves, and which lines have nodes already."""

import difflib
import re
from collections.abc import Collection, Iterable
from operator import attrgetter

import pandas as pd

from fogplan.errors import InputError
from fogplan.settings.scenario import Scenario

# These keep the ids of a timetable and of a fleet trace apart from those of the other traffic.
GTFS_PREFIX, TRACE_PREFIX = "gtfs:", "fleet:"
NO_LINE = "unnamed"  # the one line of all buses that name none

_JOINT = " + "
_NEAREST_NAMES = 5
_cost = attrgetter("cost")
_DIRECTION = re.compile(r"[:#]\d+$")  # 300:0
# 300_10009264, bus_11_480 and A_10009264, but not line_1: that would join all lines into one.
_VARIANT = re.compile(r"(\D*\d[^_]*)_.+|(\D+)_\d{5,}")
_FLOW_MEMBER = re.compile(r"(.+)\.\d+")  # SUMO numbers the vehicles of a flow


def joint_name(lines: Iterable[str]) -> str:
    """The name of lines that share their buses, and so are equipped together."""
    return _JOINT.join(sorted(set(lines), key=lambda line: (len(line), line)))


def members_of(line: str) -> list[str]:
    """The lines in a `joint_name`."""
    return line.split(_JOINT)


def _without_variant(name: str) -> str:
    name = _DIRECTION.sub("", name) or name
    parts = _VARIANT.fullmatch(name)
    return (parts[1] or parts[2]) if parts else name


def _line_in_id(vehicle: str) -> str:
    if flow := _FLOW_MEMBER.fullmatch(vehicle):
        return _without_variant(flow[1])
    line = _without_variant(vehicle)
    return NO_LINE if line == vehicle else line


def _line_of(vehicle: str, stated: str, pattern: str | None) -> str:
    if pattern is not None:
        found = re.search(pattern, stated or vehicle)
        return (found and found[1 if found.re.groups else 0]) or stated or NO_LINE
    if vehicle.startswith(GTFS_PREFIX):  # a feed names the line itself, and not a variant of it
        return stated
    return _without_variant(stated) if stated else _line_in_id(vehicle.removeprefix(TRACE_PREFIX))


def group_lines(buses: pd.DataFrame, pattern: str | None) -> list[str]:
    """The line of each row of `vehicle` and `line`, with its directions and variants joined."""
    stated = buses["line"].astype("str").fillna("") if "line" in buses else [""] * len(buses)
    return [_line_of(*each, pattern) for each in zip(buses["vehicle"], stated, strict=True)]


def nearest_lines(name: str, lines: Collection[str]) -> str:
    """What to tell a user who has named a line that is not among `lines`."""
    if not lines:
        return "the traffic has no bus line"

    def likeness(line: str) -> float:
        return difflib.SequenceMatcher(None, name.casefold(), line.casefold()).ratio()

    nearest = sorted(sorted(lines), key=likeness, reverse=True)[:_NEAREST_NAMES]
    what = "lines" if len(nearest) == len(lines) else "nearest names"
    return f"the {what} are {', '.join(map(repr, nearest))}"


def require_equipped_lines(scenario: Scenario, lines: Collection[str]) -> None:
    """Refuse a name in `fleet.equipped_lines` that is not among `lines`."""
    for name in scenario.fleet.equipped_lines:
        if name not in lines:
            raise InputError(
                f"{scenario.path}: fleet.equipped_lines names {name!r}, but no bus is on such a line; "
                f"{nearest_lines(name, lines)}"
            )


def installed_on_buses(lines: pd.Series, scenario: Scenario) -> dict[str, pd.Series]:
    """`installed_node` and `installed_link` of vehicles on these lines: "" unless the line is equipped."""
    equipped = scenario.fleet.equipped_lines.items()
    for_buses = [node for node in scenario.node_types if "bus" in node.hosts]
    nodes = {line: own.node_type or min(for_buses, key=_cost).name for line, own in equipped}
    links = {line: own.link_type or min(scenario.link_types, key=_cost).name for line, own in equipped}
    return {"installed_node": lines.map(nodes).fillna(""), "installed_link": lines.map(links).fillna("")}
