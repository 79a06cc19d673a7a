"""Which vehicles are taxis, buses and clients."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fogplan.draws import uniform_draws
from fogplan.errors import EmptyWindowError, InputError
from fogplan.fleet.lines import GTFS_PREFIX, TRACE_PREFIX, group_lines
from fogplan.ingest.trajectories import LOGGED_TYPE
from fogplan.notes import Notes
from fogplan.settings.fleet import FleetSettings
from fogplan.traffic.vehicle_classes import BUS_CLASSES, OFF_ROAD_CLASSES, class_of_type

PLURAL = {"taxi": "taxis", "bus": "buses"}
OFF_DUTY_PREFIX = "off duty:"  # before the id of a taxi or a bus while it can host no node
WAYS_TO_CLIENTS = (
    "Set fleet.are_clients = true to make them clients as well as hosts; or give a trace of them as "
    "fleet.trace, and take the clients from traffic.network (generated) or traffic.sumocfg (simulated)"
)


class NoClientError(EmptyWindowError):
    """A window has taxis or buses, and nobody for them to serve."""


def _matches(values: pd.Series, patterns: Sequence[str]) -> np.ndarray:
    if not patterns:
        return np.zeros(len(values), bool)
    either = re.compile("|".join(fnmatch.translate(pattern) for pattern in patterns))
    return np.array([either.match(value) is not None for value in values.tolist()], dtype=bool)


def recognise(vehicles: pd.DataFrame, fleet: FleetSettings) -> np.ndarray:
    """The role that the input gives each row of `vehicle`, `type`, `vclass`: taxi, bus, client or none."""
    name, type_, vclass = (
        vehicles[column].astype("str").fillna("") for column in ("vehicle", "type", "vclass")
    )
    stated = vclass.where(vclass != "", type_.map({each: class_of_type(each) for each in type_.unique()}))
    tests = [
        (name.str.startswith(GTFS_PREFIX), "bus"),
        (_matches(type_, fleet.bus_types) | _matches(name, fleet.bus_ids), "bus"),
        (_matches(type_, fleet.taxi_types) | _matches(name, fleet.taxi_ids), "taxi"),
        (stated.isin(BUS_CLASSES), "bus"),
        (stated == "taxi", "taxi"),
        (stated.isin(OFF_ROAD_CLASSES), "none"),
    ]
    return np.select([test for test, _ in tests], [role for _, role in tests], "client")


def _to_designate(kind: str, role: np.ndarray, fleet: FleetSettings, notes: Notes) -> int:
    asked = fleet.taxis if kind == "taxi" else fleet.buses
    patterns = fleet.taxi_types + fleet.taxi_ids if kind == "taxi" else fleet.bus_types + fleet.bus_ids
    if (role == kind).any():
        if any(asked):
            notes.warn(f"fleet.{PLURAL[kind]} is not used where the traffic has {PLURAL[kind]} of its own")
        return 0
    if patterns:
        notes.warn(f"in at least one window no vehicle matches fleet.{kind}_types or fleet.{kind}_ids")
    if asked:
        return asked[0]
    if patterns or fleet.taxis or fleet.buses or np.isin(role, list(PLURAL)).any():
        return 0
    return round((fleet.taxi_share if kind == "taxi" else fleet.bus_share) * (role == "client").sum())


def _with_stand_ins(role: np.ndarray, draw: np.ndarray, fleet: FleetSettings, notes: Notes) -> np.ndarray:
    """Taxis and buses come from opposite ends of the draw, so most keep their role between windows."""
    clients = np.flatnonzero(role == "client")
    ranked = clients[np.argsort(draw[clients])]
    taxis, buses = (_to_designate(kind, role, fleet, notes) for kind in PLURAL)
    if taxis + buses - fleet.are_clients >= len(ranked) > 0:
        raise InputError(
            f"{taxis} taxis and {buses} buses leave no client among its {len(ranked)} vehicles; "
            "lower fleet.taxis and fleet.buses"
        )
    role = role.copy()
    role[ranked[:taxis]], role[ranked[len(ranked) - buses :]] = "taxi", "bus"
    return role


def _replaced_by_feed(vehicles: pd.DataFrame, role: np.ndarray, fleet: FleetSettings) -> np.ndarray:
    """The traffic's own buses are most likely those of the feed, and must not be bought twice."""
    laid_over = vehicles["vehicle"].astype("str").str.startswith((GTFS_PREFIX, TRACE_PREFIX)).to_numpy(bool)
    is_logged = (vehicles["type"] == LOGGED_TYPE).to_numpy(bool)  # these stand in for the timetable
    return (role == "bus") & ~laid_over & ~is_logged & (fleet.gtfs is not None)


def vehicle_roles(vehicles: pd.DataFrame, fleet: FleetSettings, seed: int, notes: Notes) -> pd.DataFrame:
    """`vehicles`, which has `vehicle`, `type`, `vclass` and perhaps `line`, with these columns set:

    kind
        "taxi" or "bus" for a vehicle that can host a node, else "".
    is_client
        Whether it makes requests. A host may be a client too, and a bicycle is neither.
    designated
        Whether it is an ordinary car that stands in for a taxi or a bus.
    line
        The grouped line of every bus that is not designated, else "".
    weight
        How many clients it stands for; 1 for a vehicle that is no client.
    """
    stated = recognise(vehicles, fleet)
    notes.count("trains, ships and bicycles left out", (stated == "none").sum())
    draws = uniform_draws(vehicles["vehicle"].tolist(), seed=seed, purpose="role", count=2)
    role = _with_stand_ins(stated, draws[:, 0], fleet, notes)
    designated = role != stated

    replaced = _replaced_by_feed(vehicles, stated, fleet)
    if replaced.any():
        notes.warn("the buses of fleet.gtfs replace the traffic's own, which drive on but host no node")
        notes.count("buses of the traffic replaced by those of fleet.gtfs", replaced.sum())
    off_duty = vehicles["vehicle"].astype("str").str.startswith(OFF_DUTY_PREFIX).to_numpy(bool)
    kind = np.where(np.isin(role, list(PLURAL)) & ~replaced & ~off_duty, role, "")

    is_client = np.where((kind != "") | off_duty, fleet.are_clients, role == "client")
    if fleet.max_clients is not None:
        clients = np.flatnonzero(is_client)
        surplus = clients[np.argsort(draws[clients, 1])][fleet.max_clients :]
        is_client[surplus] = False
        notes.count("clients beyond fleet.max_clients left out", len(surplus))

    line, on_line = np.full(len(role), "", object), (kind == "bus") & ~designated
    line[on_line] = group_lines(vehicles[on_line], fleet.line_pattern)
    return vehicles.assign(
        kind=kind,
        is_client=is_client,
        designated=designated,
        line=pd.array(line, dtype="str"),
        weight=np.where(is_client, fleet.client_weight, 1.0),
    )


def require_clients(roles: pd.DataFrame) -> None:
    """Refuse a result of `vehicle_roles` that has no client, and say how to get some."""
    if roles["is_client"].any():
        return
    if (roles["kind"] == "").all():
        raise EmptyWindowError(f"none of its {len(roles)} vehicles is a client")
    hosts = " and ".join(plural for kind, plural in PLURAL.items() if (roles["kind"] == kind).any())
    raise NoClientError(f"it has only {hosts}, and so no client. {WAYS_TO_CLIENTS}")


def _usual_lines(samples: pd.DataFrame) -> dict[str, str]:
    """The line that each vehicle states most often. A logged bus changes lines, and has none between them."""
    vehicle, line = (samples[name].astype("category").array for name in ("vehicle", "line"))
    stating = np.flatnonzero(np.append(line.categories != "", False)[line.codes])
    times = Counter(zip(vehicle.codes[stating].tolist(), line.codes[stating].tolist(), strict=True))
    names, lines = vehicle.categories.astype("str").to_numpy(), line.categories.astype("str").to_numpy()
    by_use = sorted(times, key=lambda pair: (-times[pair], lines[pair[1]]), reverse=True)
    return {names[its_name]: lines[its_line] for its_name, its_line in by_use}


def list_vehicles(samples: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each vehicle, sorted by id so that row order counts for nothing, and each sample's row."""
    columns = samples.columns.intersection(["vehicle", "type", "vclass", "line"])
    column = samples["vehicle"].astype("category").cat
    first_row = np.full(len(column.categories), len(samples))
    first_row[column.codes.to_numpy()[::-1]] = np.arange(len(samples))[::-1]
    first = samples[columns].iloc[first_row[first_row < len(samples)]].astype("str")
    vehicles = first.sort_values("vehicle", ignore_index=True)
    if "line" in samples:
        usual = _usual_lines(samples)
        vehicles["line"] = pd.array(
            [usual.get(name, "") for name in vehicles["vehicle"].tolist()], dtype="str"
        )
    return vehicles, pd.Index(vehicles["vehicle"]).get_indexer(column.categories)[column.codes]
