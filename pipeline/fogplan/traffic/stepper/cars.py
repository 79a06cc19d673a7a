"""Keeping as many generated cars on the road as were asked for, or as many as keep moving."""

import math
from collections import deque
from collections.abc import Iterable

from fogplan.traffic.stepper.backends import Libsumo, Socket
from fogplan.traffic.stepper.job import Cars, Fluid

_FILLING_S = 60.0  # empty streets are filled over this time
_PATIENCE_S = 10.0  # a car that finds no gap for so long gives way to one elsewhere
_LOOK_EVERY_S = 5.0
_MEMORY_S = 60.0  # or each red light would look like a jam
_CRAWL = 0.2  # of the speed limit
_TOWN_LIMIT = 50 / 3.6
_STUCK_S = 30.0
_SHRINK, _GROW = 0.97, 1.005  # of the cars that are let in, at each look
_NO_JAM = 0.1  # of the most cars; if so few are slow, the signals are to blame


class CarSupply:
    """A new car sets off for each that arrives. While the traffic crawls, fewer do."""

    def __init__(self, sumo: Libsumo | Socket, cars: Cars, fluid: Fluid | None) -> None:
        self._sumo, self._api, self._cars = sumo, sumo.api, cars
        self._driving: dict[str, None] = {}
        self._waiting: set[str] = set()
        self._queue: deque[tuple[float, str]] = deque()
        self._made, self._looked_s = 0, -math.inf
        self._room = float(cars.most)
        self._crawl = _CRAWL * min(cars.speed_limit, _TOWN_LIMIT, fluid.max_speed if fluid else math.inf)
        self._speed, self._share_inside = 2 * self._crawl, cars.share_inside

    def update(self, time_s: float, departed: Iterable[str], arrived: Iterable[str]) -> list[str]:
        """Call after each step. Returns the cars that it took off the road."""
        for name in departed:
            if name in self._waiting:
                self._waiting.remove(name)
                self._driving[name] = None
        for name in arrived:
            self._driving.pop(name, None)
        while self._queue and self._queue[0][0] <= time_s - _PATIENCE_S:
            if (name := self._queue.popleft()[1]) in self._waiting:
                self._waiting.remove(name)
                self._api.vehicle.remove(name)
        removed = self._look(time_s) if time_s >= self._looked_s + _LOOK_EVERY_S else []
        since_s = next(
            (time_s - start_s for start_s, end_s in self._cars.spans_s if start_s <= time_s < end_s), -1
        )
        wanted = min(self._cars.wanted(time_s) / self._share_inside, self._room)
        for _ in range(
            round(wanted * min((since_s + 1) / _FILLING_S, 1)) - len(self._driving) - len(self._waiting)
        ):
            self._add(time_s)
        return removed

    def _add(self, time_s: float) -> None:
        routes, name = self._cars.routes, f"{self._cars.prefix}{self._made + 1}"
        route = f"{self._cars.prefix}route-{self._made % len(routes)}"
        if self._made < len(routes):
            self._api.route.add(route, routes[self._made].split())  # SUMO finds the way between two edges
        self._api.vehicle.add(name, route, "passenger", departLane="best", departPos="random_free")
        self._made += 1
        self._waiting.add(name)
        self._queue.append((time_s, name))

    def _look(self, time_s: float) -> list[str]:
        self._looked_s, news = time_s, _LOOK_EVERY_S / _MEMORY_S
        names = [name for name in self._driving if self._sumo.edge_of(name)]  # the others are teleporting
        if not names:
            return []
        self._speed += news * (sum(map(self._sumo.speed_of, names)) / len(names) - self._speed)
        if inside := self._cars.inside:
            shares = [inside[edge] for edge in map(self._sumo.edge_of, names) if edge in inside] or [0]
            self._share_inside += news * (max(sum(shares) / len(shares), 0.01) - self._share_inside)
        if self._speed >= self._crawl:
            self._room = min(self._room * _GROW, self._cars.most)
            return []
        self._room = max(min(self._room, len(self._driving)) * _SHRINK, _NO_JAM * self._cars.most)
        # Nobody arrives in a gridlock, so cars that are stuck have to make the room.
        waited_s = {name: self._api.vehicle.getWaitingTime(name) for name in names}
        stuck = sorted(
            (name for name in names if waited_s[name] > _STUCK_S), key=waited_s.__getitem__, reverse=True
        )
        removed = stuck[: max(len(self._driving) - round(self._room), 0)]
        for name in removed:
            self._sumo.remove(name)
            del self._driving[name]
        return removed
