"""Who is on the road when: the clients of each step, and the service times of buses and taxis."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fogplan.draws import uniform_draws
from fogplan.fleet.gtfs.chaining import LONGEST_LAYOVER_S
from fogplan.fleet.lines import GTFS_PREFIX
from fogplan.fleet.roles import OFF_DUTY_PREFIX, list_vehicles, vehicle_roles
from fogplan.ingest.trajectories import Trajectories
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario
from fogplan.traffic.vehicle_classes import CRUISING_TAXI, GENERATED_TYPE_OF

TAXIS = "taxis"  # the name of the one site that all taxis form
_STANDING_M = 30.0  # how far a standing vehicle's position may wander from one minute to the next
_DEPOT_M = 150.0  # and in all
_NEVER_MOVING_S = 600.0  # a vehicle that is seen so long, and only standing, is parked
_MINUTE = ["vehicle", "minute", "parked"]
_ABOUT_HOST = ["kind", "line", "stated_line", "generated"]


def _stands_long(minutes: pd.DataFrame) -> pd.Series:
    """Whether each minute is part of a stand that is too long for a layover. A log does not say "parked"."""

    def extent_m(box: pd.DataFrame) -> pd.Series:
        return np.hypot(box["east"] - box["west"], box["north"] - box["south"])

    vehicle, before = minutes["vehicle"], minutes[["west", "south", "last_s"]].shift()
    moved_m = np.hypot(minutes["west"] - before["west"], minutes["south"] - before["south"])
    is_still = extent_m(minutes) <= _STANDING_M
    goes_on = (
        is_still & is_still.shift(fill_value=False) & (moved_m <= _STANDING_M) & (vehicle == vehicle.shift())
    )
    stand = (~(goes_on & (minutes["first_s"] - before["last_s"] <= _NEVER_MOVING_S))).cumsum()
    ends = {"west": "min", "south": "min", "first_s": "min", "east": "max", "north": "max", "last_s": "max"}
    whole = minutes.groupby(stand).agg(ends).loc[stand].set_axis(minutes.index)
    is_all = stand.groupby(vehicle).transform("nunique") == 1
    is_long = whole["last_s"] - whole["first_s"] > np.where(is_all, _NEVER_MOVING_S, LONGEST_LAYOVER_S)
    return is_long & (extent_m(whole) <= _DEPOT_M) & ~vehicle.str.startswith(GTFS_PREFIX)


@dataclass(frozen=True, eq=False)
class VehicleCounts:
    """The clients and the hosts of some traffic, as a purchase sees them.

    Attributes
    ----------
    clients
        How many clients make requests, by the time of each step that has any.
    minutes
        A row for each minute of each bus and taxi, in their order: the `first_s` and `last_s` of its
        samples, the box around them, and whether they are `parked` or it is an `unasked` generated one.
    most_in_a_window
        The clients of the window that has the most.
    only_fleet
        Whether every client is a taxi or a bus.
    """

    clients: pd.Series
    minutes: pd.DataFrame
    most_in_a_window: int
    only_fleet: bool
    host_while_parked: bool

    @cached_property
    def _is_parked(self) -> pd.Series:
        minutes = self.minutes
        is_parked = (minutes["parked"] | _stands_long(minutes)) & (not self.host_while_parked)
        # Two windows may each hold a part of a minute.
        return is_parked.groupby([minutes[name] for name in _MINUTE]).transform("all")

    @cached_property
    def fleet(self) -> pd.DataFrame:
        """`vehicle`, `kind`, `line`, `generated`, `first_s` and `last_s` of each bus and taxi in service.

        A bus that changes lines has the one on which it spends the most time.
        """
        minutes = self.minutes[~self._is_parked & ~self.minutes["unasked"]]
        spent = minutes.groupby(["vehicle", *_ABOUT_HOST], as_index=False).size()
        spent = spent.assign(size=spent["size"] * (spent["stated_line"] != ""))
        hosts = spent.sort_values(["vehicle", "size"], ascending=[True, False]).drop_duplicates("vehicle")
        times = minutes.groupby("vehicle").agg({"first_s": "min", "last_s": "max"})
        return hosts.drop(columns="size").join(times, on="vehicle").reset_index(drop=True)

    @property
    def parked(self) -> pd.DataFrame:
        """`vehicle` and `kind` of those that are parked at some time, and so host nothing then."""
        return self.minutes.loc[
            self._is_parked & ~self.minutes["unasked"], ["vehicle", "kind"]
        ].drop_duplicates()

    @property
    def unasked(self) -> pd.DataFrame:
        """`vehicle` and `kind` of the generated ones that the scenario did not ask for."""
        return self.minutes.loc[self.minutes["unasked"], ["vehicle", "kind"]].drop_duplicates()

    def for_purchase(self, window: Trajectories) -> Trajectories:
        """A window of the counted traffic, in which only `fleet` can host nodes, each bus on its one line.

        The other samples of taxis and buses stay, since they may be clients, but under another id.
        """
        samples = window.samples
        if self.minutes.empty or samples.empty:
            return window
        vehicle, time_s = samples["vehicle"].astype("category").array, samples["time_s"].to_numpy()
        names, codes = vehicle.categories, vehicle.codes.astype(np.int64)
        if "line" in samples:
            stated = self.fleet.set_index("vehicle")["stated_line"].reindex(names, fill_value="")
            samples = samples.assign(line=pd.Categorical(stated).take(codes))
        off = self.minutes[self._is_parked | self.minutes["unasked"]]
        rows = np.flatnonzero(names.isin(off["vehicle"])[codes])
        if len(rows):
            parked = samples["parked"].to_numpy(bool)[rows]
            at = pd.MultiIndex.from_arrays([names[codes[rows]], time_s[rows] // 60, parked])
            codes[rows[at.isin(pd.MultiIndex.from_frame(off[_MINUTE]))]] += len(names)
            vehicle = pd.Categorical.from_codes(codes, names.append(OFF_DUTY_PREFIX + names))
            samples = samples.assign(vehicle=vehicle.remove_unused_categories())
        return replace(window, samples=samples)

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


def _unasked_types(scenario: Scenario) -> list[str]:
    """Nobody can buy a fleet that was made up by default. The scenario of a stored run has no `traffic`."""
    if not hasattr(scenario, "traffic"):
        return []
    asked = {"taxi": scenario.traffic.generate.taxis, "bus": scenario.traffic.generate.buses}
    return [name for kind, name in GENERATED_TYPE_OF.items() if asked[kind] is None]


def _host_minutes(samples: pd.DataFrame, vehicle: np.ndarray, hosts: pd.DataFrame) -> pd.DataFrame:
    """`vehicle` is each sample's label in the index of `hosts`, if it is of a host."""
    rows = np.isin(vehicle, hosts.index)
    own = samples.loc[rows, ["time_s", "x", "y", "parked"]].assign(host=vehicle[rows])
    minutes = (
        own.assign(minute=own["time_s"] // 60)
        .groupby(["host", "minute", "parked"], as_index=False)
        .agg(
            first_s=("time_s", "min"),
            last_s=("time_s", "max"),
            west=("x", "min"),
            east=("x", "max"),
            south=("y", "min"),
            north=("y", "max"),
        )
    )
    return minutes.join(hosts[["vehicle", *_ABOUT_HOST, "unasked"]], on="host").drop(columns="host")


def count_vehicles(samples: pd.DataFrame, scenario: Scenario, notes: Notes) -> VehicleCounts:
    """The counts of one window's samples."""
    vehicles, vehicle = list_vehicles(samples)
    roles = vehicle_roles(vehicles, scenario.fleet, scenario.seed, notes).assign(
        stated_line=vehicles.get("line", ""),
        generated=vehicles["type"].isin([*GENERATED_TYPE_OF.values(), CRUISING_TAXI]),
        unasked=vehicles["type"].isin(_unasked_types(scenario)),
    )
    requesting = roles["is_client"].to_numpy()[vehicle]
    if not scenario.workload.while_parked:
        requesting = requesting & ~samples["parked"].to_numpy()
    is_host = (roles["kind"] != "").to_numpy()
    return VehicleCounts(
        samples["time_s"][requesting].value_counts().sort_index(),
        _host_minutes(samples, vehicle, roles[is_host]),
        int(roles["is_client"].sum()),
        bool(is_host[roles["is_client"]].all()),
        scenario.fleet.host_while_parked,
    )


def join_counts(windows: Sequence[VehicleCounts]) -> VehicleCounts:
    """The counts of a span, from those of its windows."""
    return VehicleCounts(
        pd.concat([each.clients for each in windows]),
        pd.concat([each.minutes for each in windows]).sort_values(["vehicle", "first_s"], ignore_index=True),
        max(each.most_in_a_window for each in windows),
        all(each.only_fleet for each in windows),
        windows[0].host_while_parked,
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
    """`vehicle`, `kind`, `generated`, the `name` of its line or of the taxis, and its `rank` there.

    With n nodes bought for a line or for the taxis, the vehicles with a rank below n carry one.
    """
    is_taxi = (fleet["kind"] == "taxi").to_numpy()
    rank = np.zeros(len(fleet), dtype=np.int64)
    draws = uniform_draws(fleet["vehicle"][is_taxi].tolist(), seed=seed, purpose="taxi batch", count=1)
    rank[is_taxi] = draws[:, 0].argsort().argsort()
    buses, (first_s, last_s) = np.flatnonzero(~is_taxi), fleet[["first_s", "last_s"]].to_numpy(float).T
    for rows in fleet.iloc[buses].groupby("line").indices.values():
        rank[buses[rows]] = _lowest_free_bus(first_s[buses[rows]], last_s[buses[rows]])
    name, generated = fleet["line"].mask(is_taxi, TAXIS), fleet.get("generated", False)
    return fleet[["vehicle", "kind"]].assign(generated=generated, name=name, rank=rank)
