"""Which column of a trace holds what."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.ingest.cells import Source, is_moment, is_number, is_point
from fogplan.ingest.columns import (
    PLACE_NAMES,
    Vocabulary,
    find_columns,
    plain_name,
    require_columns,
    with_defaults,
)
from fogplan.ingest.frames import could_be_degrees
from fogplan.ingest.traces.fixes import Reading

TRACE_NAMES: Vocabulary = {
    "time": "timestep_time time_s timestamp datetime time gps_time gps_timestamp recorded_at "
    "recorded_at_time time_utc timestamp_utc utc epoch unix_time unixtime timestamp_ms time_ms seconds "
    "timestep ts t zeitstempel zeit uhrzeit",
    "date": "date datum",
    "id": "vehicle_id vehicle veh_id taxi_id bus_id cab_id car_id driver_id device_id vehicle_ref vehicle_no "
    "taxi bus cab plate unit_id track_id fahrzeug fahrzeug_id id vid trip_id name",
    **PLACE_NAMES,
    # A plain "speed" may be in km/h, mph or knots, so it is worked out from the positions instead.
    "speed": "vehicle_speed speed_mps",
    "type": "vehicle_type type vtype veh_type kind role typ",
    "vclass": "vclass vehicle_class",
}
KOLN_ROLES = {"time": 0, "id": 1, "x": 2, "y": 3, "speed": 4}
# SUMO names the columns after whatever it writes first, which may be a person.
_SUMO_NAMES: Vocabulary = {**TRACE_NAMES} | {
    role: f"vehicle_{role} person_{role} container_{role} {role} {TRACE_NAMES.get(role, '')}"
    for role in ("id", "x", "y", "speed", "type", "lane", "edge")
}
_SUMO_HEADERS = ({"timestep_time"}, {"time", "id", "x", "y", "angle", "speed"})
_OWN_HEADER = {"time_s", "vehicle", "x", "y", "speed", "vclass"}


def is_sumo_header(header: Sequence[str]) -> bool:
    """SUMO's FCD, or the trajectories of an earlier run."""
    given = set(map(plain_name, header))
    return any(set(map(plain_name, names)) <= given for names in (*_SUMO_HEADERS, _OWN_HEADER))


def find_roles(
    header: Sequence[str], examples: Sequence[Sequence[str]], path: Path, reading: Reading
) -> dict[str, int]:
    """`examples` are rows of text, which are needed only where there is no header."""
    names = _SUMO_NAMES if is_sumo_header(header) else TRACE_NAMES
    roles = find_columns(header, names, reading.settings.columns, path, reading.section)
    if not any(header):
        roles = with_defaults(roles, _guess_roles(examples, path))
    if not {"lane", "edge"} <= roles.keys():  # together they tell persons from vehicles
        roles = {role: column for role, column in roles.items() if role not in ("lane", "edge")}
    if "time" not in roles and "date" in roles:
        roles["time"] = roles.pop("date")
    # In a folder with a file for each vehicle, the file's name may be its only id.
    require_columns(
        roles, ["time"] if reading.several_files else ["time", "id"], header, path, reading.section
    )
    return roles


def _guess_roles(examples: Sequence[Sequence[str]], path: Path) -> dict[str, int]:
    """The roles that the values themselves show."""
    columns = list(zip(*examples, strict=True))

    def holding(test: Callable[[str], bool]) -> list[int]:
        return [at for at, cells in enumerate(columns) if np.mean(list(map(test, cells))) > 0.5]

    numeric, moments, points = holding(is_number), holding(is_moment), holding(is_point)
    times = moments or holding(_is_epoch)
    if len(moments) == 2 and ":" not in examples[0][moments[0]]:
        roles = {"date": moments[0], "time": moments[1]}
    elif len(times) == 1:
        roles = {"time": times[0]}
    elif {2, 3} <= set(numeric) or 2 in points:
        roles = _time_and_id(columns, numeric, path)
    else:
        return {}
    free = [at for at in numeric if at not in roles.values()]
    pairs = [at for at in free if at + 1 in free]
    fractional = [at for at in pairs if {at, at + 1} <= set(holding(_has_fraction))]
    if points:
        roles["wkt"] = points[0]
    elif usable := fractional or [at for at in pairs if at > 0]:
        roles |= {"x": usable[0], "y": usable[0] + 1}
    names = [at for at in range(len(columns)) if at not in roles.values() and (at < 2 or at not in numeric)]
    roles = {"id": names[0]} | roles if names else roles
    return KOLN_ROLES if len(columns) == 5 and not times and roles | {"speed": 4} == KOLN_ROLES else roles


def _is_epoch(cell: str) -> bool:
    return bool(re.fullmatch(r"1\d{9}(\d{3}|[.,]\d+)?", cell))


def _has_fraction(cell: str) -> bool:
    return "." in cell or "," in cell


def _time_and_id(columns: Sequence[Sequence[str]], numeric: Sequence[int], path: Path) -> dict[str, int]:
    """Tell `time id x y` from `id time x y`."""
    orders = [{"time": 0, "id": 1}, {"time": 1, "id": 0}]
    possible = [order for order in orders if order["time"] in numeric]
    if len(possible) < 2 or 2 not in numeric:
        return possible[0] if len(possible) == 1 else {}
    rows = pd.DataFrame(dict(enumerate(columns[:4])))
    rows = rows[rows[2].map(is_number) & rows[3].map(is_number)]
    x, y = (Source(path).numbers(rows[at]) for at in (2, 3))
    place = pd.Series(x + 1j * y, rows.index)
    # Rows of one vehicle lie close together, and rows of one instant do not.
    spread = np.abs(place - place.mean()).mean()
    steps = [np.abs(place - place.groupby(rows[at]).shift()).median() for at in (0, 1)]
    close = [step < spread / 4 for step in steps]
    if close[0] != close[1]:
        return orders[1] if close[0] else orders[0]
    apart = [step > spread / 2 for step in steps]
    if apart[0] != apart[1]:
        return orders[0] if apart[0] else orders[1]
    return {} if could_be_degrees(x, y) or any(map(_has_fraction, columns[1])) else orders[0]
