"""Stepping one simulation and recording its windows."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from fogplan.traffic.stepper.backends import Libsumo, Socket
from fogplan.traffic.stepper.cars import CarSupply
from fogplan.traffic.stepper.fluid import MODELS
from fogplan.traffic.stepper.job import Job
from fogplan.traffic.stepper.mesoscopic import Mesoscopic
from fogplan.traffic.vehicle_classes import OFF_ROAD_CLASSES

_COLUMNS = {
    "vehicle": np.int32,
    "x": float,
    "y": float,
    "speed": np.float32,
    "edge": np.int32,
    "parked": bool,
}
_PARKING, _BUS_STOP, _PARKING_AREA = 2, 16, 128  # bits of SUMO's stop state


def _renumbered(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers that occur, and each entry's place among them, without sorting."""
    occurs = np.bincount(numbers) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[numbers]


class Stepper:
    def __init__(self, sumo: Libsumo | Socket, job: Job) -> None:
        self._sumo, self._api, self._bounds = sumo, sumo.api, job.bounds
        self._edges = [*self._api.edge.getIDList(), ""]
        self._edge_number = {edge: number for number, edge in enumerate(self._edges)}
        self._fluid = job.fluid and MODELS[job.fluid.form](sumo, self._edges, job.fluid)
        self._supply = job.cars and CarSupply(sumo, job.cars, job.fluid)
        self._mesoscopic = Mesoscopic(sumo, self._edges) if job.is_mesoscopic else None
        self._stop_state_of = (self._mesoscopic or sumo).stop_state_of
        self._vehicles: list[tuple[str, str, str, str]] = []  # id, type, class and line
        self._vehicle_number: dict[str, int] = {}  # of those that have not arrived
        self._off_road: set[str] = set()
        self._recorded: list[tuple[np.ndarray, ...]] = []
        self._times_s: list[float] = []
        self._speeds = 0.0  # summed over all vehicles and recorded steps, outside the region too
        self.time_s: float = self._api.simulation.getTime()  # of the next step, as SUMO's FCD would stamp it
        self.counts: Counter[str] = Counter()
        vehicle = self._api.vehicle
        self._register([*vehicle.getIDList(), *vehicle.getTeleportingIDList()])  # from a saved state, if any
        sumo.vehicles(self._vehicle_number)

    def step(self, *, record: bool) -> None:
        simulation = self._api.simulation
        if record and not self._recorded:
            self.counts["waiting_before"] = self._waiting()
        self._api.simulationStep()
        departed, arrived = simulation.getDepartedIDList(), simulation.getArrivedIDList()
        if arrived:
            self._forget(arrived)
        entered = [name for name in departed if name not in arrived]  # a calibrator may remove one at once
        self._register(entered)
        names = self._sumo.vehicles(entered)
        if self._supply and (removed := self._supply.update(self.time_s, entered, arrived)):
            self._forget(removed)
            self.counts["removed"] += len(removed)
            names = self._sumo.vehicles(())
        if record or self._fluid:
            edges = np.fromiter(map(self._edge_number.__getitem__, map(self._sumo.edge_of, names)), np.int32)
            speeds = np.fromiter(map(self._sumo.speed_of, names), np.float32, len(names))
            parked, stopped = self._parked(names, speeds)
        teleports = simulation.getStartingTeleportNumber()
        if record:
            self._record(names, edges, speeds, parked)
            self.counts["window_departures"] += len(departed)
            self.counts["window_teleports"] += teleports
            self.counts["window_driving"] += len(names) - stopped
        if self._fluid:
            driving = ~parked
            if self._off_road:
                driving &= ~np.fromiter(map(self._off_road.__contains__, names), bool, len(names))
            drivers = names if driving.all() else list(compress(names, driving.tolist()))
            self._fluid.update(self.time_s, drivers, edges[driving], speeds[driving])
        self.counts["vehicle_steps"] += len(names)
        self.counts["teleports"] += teleports
        self.counts["collisions"] += simulation.getCollidingVehiclesNumber()
        self.time_s = simulation.getTime()

    def _waiting(self) -> int:
        return len(self._api.simulation.getPendingVehicles())

    def _register(self, names: Sequence[str]) -> None:
        vehicle = self._api.vehicle
        for name in names:
            vclass = vehicle.getVehicleClass(name)
            self._vehicle_number[name] = len(self._vehicles)
            self._vehicles.append((name, vehicle.getTypeID(name), vclass, vehicle.getLine(name)))
            if vclass in OFF_ROAD_CLASSES:
                self._off_road.add(name)
            elif self._fluid:
                self._fluid.admit(name, min(vehicle.getSpeedFactor(name), 1.0))  # or it would outrun the cap

    def _forget(self, names: Sequence[str]) -> None:
        for name in names:
            self._vehicle_number.pop(name, None)
        self._off_road.difference_update(names)
        if self._fluid:
            self._fluid.forget(names)

    def _parked(self, names: Sequence[str], speeds: np.ndarray) -> tuple[np.ndarray, int]:
        """Who is parked, and how many are at any stop. A bus in the bay of its stop is in service."""
        parked = speeds == 0
        if not parked.any():
            return parked, 0
        states = np.fromiter(map(self._stop_state_of, compress(names, parked.tolist())), np.int32)
        parked[parked] = (states & (_PARKING | _PARKING_AREA) > 0) & (states & _BUS_STOP == 0)
        return parked, int(np.count_nonzero(states))

    def _record(
        self, names: Sequence[str], edges: np.ndarray, speeds: np.ndarray, parked: np.ndarray
    ) -> None:
        number = np.fromiter(map(self._vehicle_number.__getitem__, names), np.int32, len(names))
        if self._mesoscopic:
            x, y = self._mesoscopic.positions(self.time_s, names, number, edges, speeds)
        else:
            pairs = np.fromiter(
                chain.from_iterable(map(self._sumo.position_of, names)), float, 2 * len(names)
            )
            x, y = pairs[0::2], pairs[1::2]
        columns: tuple[np.ndarray, ...] = (number, x, y, speeds, edges, parked)
        if self._bounds:
            west, south, east, north = self._bounds
            kept = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            columns = tuple(column[kept] for column in columns)
            self.counts["outside"] += len(names) - len(kept)
        self._recorded.append(columns)
        self._times_s.append(self.time_s)
        self._speeds += float(speeds.sum())
        self.counts["teleporting"] += len(self._vehicle_number) - len(names)

    def save(self, path: Path) -> dict[str, int]:
        """Write what was recorded since the last save, and return what was counted since then."""
        columns: dict[str, Any] = {
            name: np.concatenate([np.empty(0, dtype), *(step[index] for step in self._recorded)])
            for index, (name, dtype) in enumerate(_COLUMNS.items())
        }
        columns["time_s"] = np.repeat(np.array(self._times_s), [len(step[0]) for step in self._recorded])
        present, columns["vehicle"] = _renumbered(columns["vehicle"])
        used, columns["edge"] = _renumbered(columns["edge"])
        columns["vehicles"] = np.array([self._vehicles[number] for number in present], str).reshape(-1, 4)
        columns["edges"] = np.array([self._edges[number] for number in used], str)
        np.savez(path, **columns)
        counts = {**self.counts, "waiting": self._waiting(), "window_steps": len(self._recorded)}
        counts["window_speeds"] = round(self._speeds)
        self._recorded, self._times_s, self.counts, self._speeds = [], [], Counter(), 0.0
        if self._mesoscopic:
            self._mesoscopic.renumber(np.fromiter(self._vehicle_number.values(), int))
        self._vehicles = [self._vehicles[number] for number in self._vehicle_number.values()]
        self._vehicle_number = {name: number for number, name in enumerate(self._vehicle_number)}
        return counts
