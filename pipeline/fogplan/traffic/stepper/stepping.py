"""Stepping one simulation and recording its windows."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fogplan.traffic.stepper.backends import Libsumo, Socket
from fogplan.traffic.stepper.fluid import FluidModel
from fogplan.traffic.stepper.job import Job
from fogplan.traffic.vehicle_classes import OFF_ROAD_CLASSES

_COLUMNS = {
    "time_s": float,
    "vehicle": np.int32,
    "x": float,
    "y": float,
    "speed": np.float32,
    "edge": np.int32,
}


class Stepper:
    def __init__(self, sumo: Libsumo | Socket, job: Job) -> None:
        self._sumo, self._api, self._bounds = sumo, sumo.api, job.bounds
        self._edges = [*self._api.edge.getIDList(), ""]
        self._edge_number = {edge: number for number, edge in enumerate(self._edges)}
        self._fluid = job.fluid and FluidModel(self._api, self._edges, job.fluid)
        self._vehicles: list[tuple[str, str, str]] = []  # id, type and class
        self._vehicle_number: dict[str, int] = {}
        self._off_road: set[str] = set()
        self._recorded: list[tuple[np.ndarray, ...]] = []
        self.time_s: float = self._api.simulation.getTime()  # of the next step, as SUMO's FCD would stamp it
        self.counts: Counter[str] = Counter()
        self._register(self._api.vehicle.getIDList())  # from a saved state, if any
        sumo.vehicles(self._vehicle_number)

    def step(self, *, record: bool) -> None:
        simulation = self._api.simulation
        self._api.simulationStep()
        departed = simulation.getDepartedIDList()
        self._register(departed)
        names = self._sumo.vehicles(departed)
        if record or self._fluid:
            edges = np.fromiter(map(self._edge_number.__getitem__, map(self._sumo.edge_of, names)), np.int32)
        if record:
            self._record(names, edges)
        if self._fluid:
            on_road = [name not in self._off_road for name in names] if self._off_road else slice(None)
            self._fluid.update(edges[on_road])
        self.counts["vehicle_steps"] += len(names)
        self.counts["teleports"] += simulation.getStartingTeleportNumber()
        self.counts["collisions"] += simulation.getCollidingVehiclesNumber()
        self.time_s = simulation.getTime()

    def _register(self, names: tuple[str, ...]) -> None:
        vehicle = self._api.vehicle
        for name in names:
            vclass = vehicle.getVehicleClass(name)
            self._vehicle_number[name] = len(self._vehicles)
            self._vehicles.append((name, vehicle.getTypeID(name), vclass))
            if vclass in OFF_ROAD_CLASSES:
                self._off_road.add(name)
            elif self._fluid and vehicle.getSpeedFactor(name) > 1:  # or it would outrun the cap
                vehicle.setSpeedFactor(name, 1.0)
        self.counts["departed"] += len(names)

    def _record(self, names: Sequence[str], edges: np.ndarray) -> None:
        number = np.fromiter(map(self._vehicle_number.__getitem__, names), np.int32, len(names))
        speed = np.fromiter(map(self._sumo.speed_of, names), np.float32, len(names))
        pairs = np.fromiter(chain.from_iterable(map(self._sumo.position_of, names)), float, 2 * len(names))
        x, y = pairs[0::2], pairs[1::2]
        west, south, east, north = self._bounds
        kept = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        time_s = np.full(kept.sum(), self.time_s)
        self._recorded.append((time_s, number[kept], x[kept], y[kept], speed[kept], edges[kept]))
        self.counts["outside"] += len(names) - len(time_s)
        self.counts["teleporting"] += len(self._api.vehicle.getTeleportingIDList())

    def save(self, path: Path) -> dict[str, int]:
        """Write what was recorded since the last save, and return what was counted since then."""
        columns: dict[str, Any] = {
            name: np.concatenate([np.empty(0, dtype), *(step[index] for step in self._recorded)])
            for index, (name, dtype) in enumerate(_COLUMNS.items())
        }
        present, columns["vehicle"] = np.unique(columns["vehicle"], return_inverse=True)
        used, columns["edge"] = np.unique(columns["edge"], return_inverse=True)
        columns["vehicles"] = np.array([self._vehicles[number] for number in present], str).reshape(-1, 3)
        columns["edges"] = np.array([self._edges[number] for number in used], str)
        np.savez(path, **columns)
        counts = {**self.counts, "waiting": len(self._api.simulation.getPendingVehicles())}
        self._recorded, self.counts = [], Counter()
        return counts
