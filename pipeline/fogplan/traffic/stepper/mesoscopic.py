"""Where the vehicles of a mesoscopic run are, of which SUMO knows only the segment of road.

SUMO's own interpolation is slower, and differs from run to run: it remembers positions by memory address.
"""

from collections.abc import Sequence

import numpy as np

from fogplan.traffic.stepper.backends import Libsumo, Socket


class Mesoscopic:
    """Moves each vehicle on at its speed, within its segment. A queue stands at the segment's end."""

    def __init__(self, sumo: Libsumo | Socket, edges: list[str]) -> None:
        """The last of `edges` stands for no edge."""
        self._sumo, self._vehicle, api = sumo, sumo.api.vehicle, sumo.api
        self._step_s, self._time_s = api.simulation.getDeltaT(), -np.inf
        # All roads lie end to end on one axis, so that one interpolation places every vehicle.
        self._start_m, self._length_m = np.zeros((2, len(edges)))
        axis_m, points, total_m = [], [], 0.0
        for number, edge in enumerate(edges[:-1]):
            if edge.startswith(":") or not api.edge.getLaneNumber(edge):  # of a junction or a zone
                continue
            shape, length_m = np.array(api.lane.getShape(f"{edge}_0")), api.lane.getLength(f"{edge}_0")
            points.append(xy := shape[:, 0] + 1j * shape[:, 1])
            along = np.concatenate([[0], np.abs(np.diff(xy)).cumsum()])
            axis_m.append(total_m + along * (length_m / max(along[-1], 1e-9)))
            self._start_m[number], self._length_m[number] = total_m, length_m
            total_m += length_m + 1
        self._axis_m, self._points = np.concatenate(axis_m), np.concatenate(points)
        segments = np.floor(self._length_m / float(api.simulation.getOption("meso-edgelength")) + 0.5)
        self._segment_m = self._length_m / np.maximum(segments, 1)
        self._reached = np.empty((0, 2))  # by a vehicle's number: its edge, and the metres along it
        self._stops_m: dict[str, float] = {}

    def stop_state_of(self, name: str) -> int:
        """SUMO tells only the flags of the next stop, which are the state's bits one place lower."""
        for stop in self._vehicle.getStops(name, 1):
            if stop.arrival >= 0:
                self._stops_m[name] = stop.endPos
                return int(stop.stopFlags) << 1 | 1
        return 0

    def positions(
        self, time_s: float, names: Sequence[str], number: np.ndarray, edges: np.ndarray, speeds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Call after `stop_state_of` has been asked of those that stand."""
        self._make_room(number)
        first_m = np.fromiter(map(self._sumo.lane_position_of, names), float, len(names))
        last_m = np.minimum(first_m + self._segment_m[edges], self._length_m[edges])
        edge_before, before_m = self._reached[number].T
        before_m = np.where(edge_before == edges, before_m, 0)
        along_m = before_m + speeds * self._step_s
        if time_s > self._time_s + 1.5 * self._step_s:  # a recording begins: go back from when each leaves
            left_s = np.fromiter(map(self._vehicle.getLastActionTime, names), float, len(names)) - time_s
            along_m, before_m = last_m - speeds * left_s, first_m
        self._time_s = time_s
        # In the junction at an edge's end, SUMO tells that edge's first segment.
        along_m = np.maximum(np.minimum(along_m, last_m), np.maximum(first_m, before_m))
        if self._stops_m:
            for row in np.flatnonzero(speeds == 0).tolist():
                along_m[row] = self._stops_m.get(names[row], along_m[row])
        self._stops_m.clear()
        self._reached[number, 0], self._reached[number, 1] = edges, along_m
        xy = np.interp(self._start_m[edges] + along_m, self._axis_m, self._points)
        return xy.real, xy.imag

    def renumber(self, old: np.ndarray) -> None:
        """The vehicle that had the number `old[n]` has `n` from here on."""
        self._make_room(old)
        self._reached = self._reached[old]

    def _make_room(self, number: np.ndarray) -> None:
        if len(number) and (needed := number.max() + 1) > len(self._reached):
            self._reached = np.vstack([self._reached, np.full((needed, 2), -1.0)])
