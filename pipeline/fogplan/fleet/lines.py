"""Which line a bus serves, and which lines have nodes already."""

import difflib
import re
from collections.abc import Collection, Iterable
from operator import attrgetter

import pandas as pd

from fogplan.errors import InputError
from fogplan.notes import Notes
from fogplan.settings.fleet import LineHardware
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


def _by_pattern(name: str, pattern: str) -> str | None:
    found = re.search(pattern, name)
    return found[1 if found.re.groups else 0] if found else None


def _line_of(vehicle: str, stated: str, vclass: str, pattern: str | None) -> str:
    if vehicle.startswith(GTFS_PREFIX):
        return (
            joint_name(_by_pattern(each, pattern) or each for each in members_of(stated))
            if pattern
            else stated
        )
    if pattern is not None:
        return _by_pattern(stated or vehicle, pattern) or stated or NO_LINE
    if not stated:
        return _line_in_id(vehicle.removeprefix(TRACE_PREFIX))
    # A log names the line itself. Only SUMO, which gives every vehicle a class, names a variant of it.
    return _without_variant(stated) if vclass and not vehicle.startswith(TRACE_PREFIX) else stated


def group_lines(buses: pd.DataFrame, pattern: str | None) -> list[str]:
    """The line of each row of `vehicle`, `line` and `vclass`, with its directions and variants joined."""
    rows = buses.reindex(columns=["vehicle", "line", "vclass"]).astype("str").fillna("").to_numpy()
    return [_line_of(vehicle, stated, vclass, pattern) for vehicle, stated, vclass in rows]


def find_line(name: str, lines: Collection[str]) -> str | None:
    """That one of `lines` which is `name`, or else joins it with others."""
    sharing = (line for line in sorted(lines) if not set(members_of(name)).isdisjoint(members_of(line)))
    return name if name in lines else next(sharing, None)


def nearest_lines(name: str, lines: Collection[str]) -> str:
    """What to tell a user who has named a line that is not among `lines`."""
    if not lines:
        return "the traffic has no bus line"

    def likeness(line: str) -> float:
        return difflib.SequenceMatcher(None, name.casefold(), line.casefold()).ratio()

    nearest = sorted(sorted(lines), key=likeness, reverse=True)[:_NEAREST_NAMES]
    what = "lines" if len(nearest) == len(lines) else "nearest names"
    return f"the {what} are {', '.join(map(repr, nearest))}"


def _equipped(scenario: Scenario, lines: Collection[str]) -> dict[str, LineHardware]:
    found = ((find_line(name, lines), own) for name, own in scenario.fleet.equipped_lines.items())
    return {line: own for line, own in found if line is not None}


def unknown_line(scenario: Scenario, name: str) -> str:
    return f"{scenario.path}: fleet.equipped_lines names {name!r}, but no bus is on such a line"


def equipped_lines(
    scenario: Scenario, lines: Collection[str], elsewhere: Collection[str], notes: Notes
) -> dict[str, LineHardware]:
    """Those of `lines` that have nodes, with their hardware. Lines `elsewhere` exist, but do not run here."""
    named = scenario.fleet.equipped_lines
    for name in named:
        if line := find_line(name, lines):
            if line not in named and not set(members_of(line)) <= named.keys():
                notes.warn(
                    f"line {name} shares its buses with others, so all buses of {line} count as equipped"
                )
        elif find_line(name, elsewhere):
            notes.warn(
                f"no bus of the equipped line {name!r} runs here and then; {nearest_lines(name, lines)}"
            )
        else:
            raise InputError(f"{unknown_line(scenario, name)}; {nearest_lines(name, {*lines, *elsewhere})}")
    return _equipped(scenario, lines)


def installed_on_buses(lines: pd.Series, scenario: Scenario) -> dict[str, list[str]]:
    """`installed_node` and `installed_link` of vehicles on these lines: "" unless the line is equipped."""
    equipped = _equipped(scenario, set(lines) - {""}).items()
    for_buses = [node for node in scenario.node_types if "bus" in node.hosts]
    nodes = {line: own.node_type or min(for_buses, key=_cost).name for line, own in equipped}
    links = {line: own.link_type or min(scenario.link_types, key=_cost).name for line, own in equipped}
    return {
        "installed_node": [nodes.get(line, "") for line in lines],
        "installed_link": [links.get(line, "") for line in lines],
    }
