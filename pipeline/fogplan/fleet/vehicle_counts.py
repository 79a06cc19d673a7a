"""Who is on the road when: the clients of each step, and the service times of buses and taxis."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fogplan.draws import uniform_draws
from fogplan.fleet.roles import list_vehicles, vehicle_roles
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario

TAXIS = "taxis"  # the name of the one site that all taxis form


@dataclass(frozen=True, eq=False)
class VehicleCounts:
    """The clients and the hosts of some traffic, without their positions.

    Attributes
    ----------
    clients
        How many clients make requests, by the time of each step that has any.
    fleet
        `vehicle`, `kind`, `line`, `first_s` and `last_s` of each bus and taxi.
    most_in_a_window
        The clients of the window that has the most.
    only_fleet
        Whether every client is a taxi or a bus.
    """

    clients: pd.Series
    fleet: pd.DataFrame
    most_in_a_window: int
    only_fleet: bool

    def taxis(self) -> tuple[int, int]:
        """How many there are, and the most that are in service at once."""
        first_s, last_s = (
            self.fleet.loc[self.fleet["kind"] == "taxi", ["first_s", "last_s"]].to_numpy(float).T
        )
        return len(first_s), int(_lowest_free_bus(first_s, last_s).max(initial=-1)) + 1


def with_real_fleet(scenario: Scenario) -> Scenario:
    """Nobody can buy a stand-in, so those stay clients. The sample limits the size, not `max_clients`."""
    fleet = scenario.fleet.without_stand_ins().model_copy(update={"max_clients": None})
    return scenario.model_copy(update={"fleet": fleet})


def count_vehicles(samples: pd.DataFrame, scenario: Scenario, notes: Notes) -> VehicleCounts:
    """The counts of one window's samples."""
    vehicles, vehicle = list_vehicles(samples)
    roles = vehicle_roles(vehicles, scenario.fleet, scenario.seed, notes)
    requesting = roles["is_client"].to_numpy()[vehicle]
    if not scenario.workload.while_parked:
        requesting = requesting & ~samples["parked"].to_numpy()
    is_host = (roles["kind"] != "").to_numpy()
    driven_s = samples["time_s"][is_host[vehicle]].groupby(vehicle[is_host[vehicle]])
    fleet = roles.loc[is_host, ["vehicle", "kind", "line"]].join(driven_s.agg(first_s="min", last_s="max"))
    clients = samples["time_s"][requesting].value_counts().sort_index()
    return VehicleCounts(
        clients, fleet, int(roles["is_client"].sum()), bool(is_host[roles["is_client"]].all())
    )


def join_counts(windows: Sequence[VehicleCounts]) -> VehicleCounts:
    """The counts of a span, from those of its windows."""
    fleet = (
        pd.concat([each.fleet for each in windows])
        .groupby("vehicle", as_index=False)
        .agg({"kind": "first", "line": "first", "first_s": "min", "last_s": "max"})
    )
    return VehicleCounts(
        pd.concat([each.clients for each in windows]),
        fleet,
        max(each.most_in_a_window for each in windows),
        all(each.only_fleet for each in windows),
    )


def _lowest_free_bus(first_s: np.ndarray, last_s: np.ndarray) -> np.ndarray:
    """For each trip the lowest-numbered bus that is free. That takes just as many buses as the peak has."""
    bus = np.zeros(len(first_s), dtype=np.int64)
    free: list[int] = []
    busy: list[tuple[float, int]] = []
    for trip in np.argsort(first_s, kind="stable"):
        while busy and busy[0][0] < first_s[trip]:
            heapq.heappush(free, heapq.heappop(busy)[1])
        bus[trip] = heapq.heappop(free) if free else len(busy)
        heapq.heappush(busy, (last_s[trip], bus[trip]))
    return bus


def rank_fleet(fleet: pd.DataFrame, seed: int) -> pd.DataFrame:
    """`vehicle`, `kind`, the `name` of its line or of the taxis, and its `rank` there.

    With n nodes bought for a line or for the taxis, the vehicles with a rank below n carry one.
    """
    is_taxi = (fleet["kind"] == "taxi").to_numpy()
    rank = np.zeros(len(fleet), dtype=np.int64)
    draws = uniform_draws(fleet["vehicle"][is_taxi].tolist(), seed=seed, purpose="taxi batch", count=1)
    rank[is_taxi] = draws[:, 0].argsort().argsort()
    buses, (first_s, last_s) = np.flatnonzero(~is_taxi), fleet[["first_s", "last_s"]].to_numpy(float).T
    for rows in fleet.iloc[buses].groupby("line").indices.values():
        rank[buses[rows]] = _lowest_free_bus(first_s[buses[rows]], last_s[buses[rows]])
    return fleet[["vehicle", "kind"]].assign(name=fleet["line"].mask(is_taxi, TAXIS), rank=rank)
