"""The two ways to reach SUMO, each asked in its fastest way."""

import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_RETRY_S = 0.05
started: list[subprocess.Popen[bytes]] = []  # a SUMO behind a socket, which must not outlive us


class Libsumo:
    """SUMO in this process. A call is cheap, so each value is fetched when it is needed."""

    def __init__(self, command: list[str]) -> None:
        import libsumo

        libsumo.start(command)
        self.api: Any = libsumo
        direct = libsumo._libsumo  # `libsumo.vehicle` only wraps these, at a fifth of their cost
        self.edge_of: Callable[[str], str] = direct.vehicle_getRoadID
        self.position_of: Callable[[str], tuple[float, float]] = direct.vehicle_getPosition
        self.speed_of: Callable[[str], float] = direct.vehicle_getSpeed
        self.lane_position_of: Callable[[str], float] = direct.vehicle_getLanePosition
        self.stop_state_of: Callable[[str], int] = direct.vehicle_getStopState
        self.set_speed_factor: Callable[[str, float], None] = direct.vehicle_setSpeedFactor

    def vehicles(self, departed: Iterable[str]) -> Sequence[str]:
        """Those on the road or parked, which leaves out any that are teleporting."""
        return self.api.vehicle.getIDList()

    def remove(self, name: str) -> None:
        self.api.vehicle.remove(name)


class Socket:
    """SUMO as a process behind a socket. A call is slow, so values come by subscription."""

    def __init__(self, command: list[str], *, is_mesoscopic: bool) -> None:
        import traci
        from sumolib.miscutils import getFreeSocketPort
        from traci.constants import VAR_LANEPOSITION, VAR_POSITION, VAR_ROAD_ID, VAR_SPEED, VAR_STOPSTATE

        port = getFreeSocketPort()
        sumo = subprocess.Popen([*command, "--remote-port", str(port)], stdin=subprocess.DEVNULL)
        started.append(sumo)
        while True:
            try:
                self.api: Any = traci.connect(port, numRetries=0, host="127.0.0.1", proc=sumo)
                break
            except traci.FatalTraCIError:  # still loading; had it ended, the error would be another
                time.sleep(_RETRY_S)
        variables = (VAR_ROAD_ID, VAR_POSITION, VAR_SPEED, VAR_STOPSTATE)
        # A mesoscopic run has no stop states.
        self._variables = (VAR_ROAD_ID, VAR_SPEED, VAR_LANEPOSITION) if is_mesoscopic else variables
        self._latest: dict[str, dict[int, Any]] = {}
        self.edge_of, self.position_of, self.speed_of, self.stop_state_of = map(self._getter, variables)
        self.lane_position_of = self._getter(VAR_LANEPOSITION)
        self.set_speed_factor = self.api.vehicle.setSpeedFactor

    def _getter(self, variable: int) -> Callable[[str], Any]:
        return lambda vehicle: self._latest[vehicle][variable]

    def vehicles(self, departed: Iterable[str]) -> Sequence[str]:
        for vehicle in departed:
            self.api.vehicle.subscribe(vehicle, self._variables)
        self._latest = self.api.vehicle.getAllSubscriptionResults()
        return self.api.vehicle.getIDList()

    def remove(self, name: str) -> None:
        self.api.vehicle.unsubscribe(name)
        self.api.vehicle.remove(name)


def why_libsumo_fails() -> str | None:
    try:
        import libsumo  # noqa: F401
    except (ImportError, OSError) as error:
        return str(error)
    return None
