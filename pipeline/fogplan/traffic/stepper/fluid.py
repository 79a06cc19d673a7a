"""The fluid traffic model: the fuller an edge, the lower its speed limit.

Only lane limits are changed, so SUMO's car following, junctions and signals work as ever.
"""

from typing import Any, NamedTuple

import numpy as np

from fogplan.traffic.stepper.job import Fluid
from fogplan.traffic.vehicle_classes import OFF_ROAD_CLASSES

SHORTEST_M = 100.0  # one car on a 10 m edge is no jam


def speed_cap(free_speed: float, vehicles: int, lane_metres: float, fluid: Fluid) -> float:
    """max(v_min, v_max · (1 − k / k_jam)), and never above the lane's own limit."""
    slowed = free_speed * (1 - vehicles / lane_metres * fluid.jam_spacing_m)
    return min(free_speed, max(fluid.min_speed, slowed))


class _Road(NamedTuple):
    lanes: list[tuple[str, float]]  # those open to motor vehicles, with their free speed
    lane_metres: float


class FluidModel:
    def __init__(self, api: Any, edges: list[str], fluid: Fluid) -> None:
        self._lane, self._edge, self._edges, self._fluid = api.lane, api.edge, edges, fluid
        self._is_junction = np.array([edge.startswith(":") for edge in edges])
        self._counts = np.zeros(len(edges), dtype=np.int64)
        self._roads: dict[int, _Road] = {}
        if np.isfinite(fluid.max_speed):
            for edge in range(len(edges) - 1):  # the last stands for "no edge"
                self._cap(edge, 0)

    def update(self, occupied: np.ndarray) -> None:
        """`occupied` is the edge of each road motor vehicle. Only changes are sent."""
        counts = np.bincount(occupied, minlength=len(self._counts))
        counts[-1] = 0
        changed = np.flatnonzero(counts != self._counts)
        changed = changed[~self._is_junction[changed]]
        for edge, vehicles in zip(changed.tolist(), counts[changed].tolist(), strict=True):
            self._cap(edge, vehicles)
        self._counts = counts

    def _cap(self, edge: int, vehicles: int) -> None:
        if edge not in self._roads:
            self._roads[edge] = self._survey(self._edges[edge])
        lanes, lane_metres = self._roads[edge]
        for lane, free_speed in lanes:
            self._lane.setMaxSpeed(lane, speed_cap(free_speed, vehicles, lane_metres, self._fluid))

    def _survey(self, edge: str) -> _Road:
        names = [f"{edge}_{index}" for index in range(self._edge.getLaneNumber(edge))]
        # An empty list of allowed classes means all of them.
        names = [lane for lane in names if set(self._lane.getAllowed(lane) or ["all"]) - OFF_ROAD_CLASSES]
        lanes = [(lane, min(self._lane.getMaxSpeed(lane), self._fluid.max_speed)) for lane in names]
        return _Road(lanes, sum(max(self._lane.getLength(lane), SHORTEST_M) for lane in names))
