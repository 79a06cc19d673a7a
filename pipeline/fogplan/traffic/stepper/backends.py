"""The two ways to reach SUMO, each asked in the way that is fastest for it."""

import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_RETRY_S = 0.05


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

    def vehicles(self, departed: Iterable[str]) -> Sequence[str]:
        """Those on the road or parked, which leaves out any that are teleporting."""
        return self.api.vehicle.getIDList()


class Socket:
    """SUMO as a process behind a socket. A call is slow, so values come by subscription."""

    def __init__(self, command: list[str]) -> None:
        import traci
        from sumolib.miscutils import getFreeSocketPort
        from traci.constants import VAR_POSITION, VAR_ROAD_ID, VAR_SPEED

        port = getFreeSocketPort()
        sumo = subprocess.Popen([*command, "--remote-port", str(port)], stdin=subprocess.DEVNULL)
        while True:
            try:
                self.api: Any = traci.connect(port, numRetries=0, host="127.0.0.1", proc=sumo)
                break
            except traci.FatalTraCIError:  # still loading; had it ended, the error would be another
                time.sleep(_RETRY_S)
        self._variables = (VAR_ROAD_ID, VAR_POSITION, VAR_SPEED)
        self._latest: dict[str, dict[int, Any]] = {}
        self.edge_of, self.position_of, self.speed_of = map(self._getter, self._variables)

    def _getter(self, variable: int) -> Callable[[str], Any]:
        return lambda vehicle: self._latest[vehicle][variable]

    def vehicles(self, departed: Iterable[str]) -> Sequence[str]:
        for vehicle in departed:
            self.api.vehicle.subscribe(vehicle, self._variables)
        self._latest = self.api.vehicle.getAllSubscriptionResults()
        return self.api.vehicle.getIDList()


def why_libsumo_fails() -> str | None:
    try:
        import libsumo  # noqa: F401
    except (ImportError, OSError) as error:
        return str(error)
    return None
