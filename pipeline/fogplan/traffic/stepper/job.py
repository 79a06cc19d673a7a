"""What the parent asks of the stepper."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fluid:
    form: str
    min_speed: float  # m/s
    max_speed: float
    jam_spacing_m: float


@dataclass(frozen=True)
class Cars:
    """Generated cars, which the stepper puts on the road as others arrive."""

    by_hour: list[float]  # how many are to be in the region, for each hour from midnight
    most: int  # on the whole network
    spans_s: list[tuple[float, float]]  # the windows with their warm-ups
    routes: list[str]  # taken in turn: all edges, or only the first and the last
    prefix: str
    speed_limit: float  # m/s, the mean of the streets
    inside: dict[str, float]  # how much of each edge lies in the region; empty without one
    share_inside: float  # a first guess of how many of the cars do

    def wanted(self, time_s: float) -> float:
        return self.by_hour[int(time_s // 3600) % 24]


@dataclass(frozen=True)
class Job:
    command: list[str]
    backend: str
    spans_s: list[tuple[float, float]]  # the windows to record, in order
    bounds: tuple[float, float, float, float] | None  # in SUMO's coordinates; nothing outside is kept
    fluid: Fluid | None
    is_mesoscopic: bool
    cars: Cars | None
