"""Cars, taxis and buses for a network that has no demand, and taxis to join a demand that has none."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely
import sumolib

from fogplan.notes import Notes
from fogplan.settings.generate import GenerateSettings
from fogplan.traffic.streets import Streets, Tours, connected_streets, route_by_turns
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.traffic.vehicle_classes import CRUISING_TAXI, GENERATED_TYPE_OF
from fogplan.window import Window

CARS_PER_LANE_KM = 1.0
TAXIS_PER_CAR, BUSES_PER_CAR = 0.08, 0.03
_FEWEST_CARS = 30
_DETOUR = 1.4  # the length of a route over the distance between its ends
_TOWN_SPEED = 7.0  # m/s, stops included
_BUSES_PER_LINE, _STOPS_PER_LINE = 4, 4
_LONGEST_TOUR_S = 3 * 3600.0  # over a longer span, taxis and buses repeat a tour
_DESTINATIONS = 256  # of taxis on tours; each costs one search of the whole network
_FASTEST_DRIVER = 1.3  # over the speed limit
_CARS, _FLEET = "cars.rou.xml", "fleet.rou.xml"
_OPTIONS = {
    "routing-algorithm": "astar",
    "device.rerouting.adaptation-interval": "10",
    "time-to-teleport": "120",
}


class Trip(NamedTuple):
    """SUMO finds the way from each of `edges` to the next. With `laps`, they are a whole closed route."""

    depart_s: float
    name: str
    type: str
    edges: np.ndarray
    line: str = ""
    laps: int = 0


def _element(trip: Trip) -> str:
    line = f' line="{trip.line}"' if trip.line else ""
    start = f'depart="{trip.depart_s:.2f}" departLane="best" departPos="random_free"'
    head = f'id="{trip.name}" type="{trip.type}"{line} {start}'
    if trip.laps:
        route = f'<route edges={quoteattr(" ".join(trip.edges))} repeat="{trip.laps}"/>'
        return f"<vehicle {head}>{route}</vehicle>"
    places = {"from": trip.edges[:1], "via": trip.edges[1:-1], "to": trip.edges[1:][-1:]}
    route = " ".join(f"{key}={quoteattr(' '.join(edges))}" for key, edges in places.items() if len(edges))
    return f"<trip {head} {route}/>"


def write_trips(trips: Iterable[Trip], types: Iterable[str], path: Path) -> None:
    """`types` are `vType` elements."""
    with path.open("w", encoding="utf-8") as file:
        print("<routes>", *types, sep="\n", file=file)
        for trip in sorted(trips, key=lambda trip: trip.depart_s):
            print(_element(trip), file=file)
        print("</routes>", file=file)


def _type_of(vclass: str) -> str:
    return f'<vType id="{GENERATED_TYPE_OF.get(vclass, vclass)}" vClass="{vclass}"/>'


def _departures(
    windows: Sequence[Window], begin_s: float, per_s: float, rng: np.random.Generator
) -> np.ndarray:
    """Cars set off during each window and its warm-up, and not in the hours between separate spans."""
    warmup_s, departures = windows[0].start_s - begin_s, []
    for window in windows:
        start_s = max(begin_s, window.start_s - warmup_s)
        departures.append(rng.uniform(start_s, window.end_s, math.ceil(per_s * (window.end_s - start_s))))
        begin_s = window.end_s
    return np.sort(np.concatenate(departures))


def _following(profile: Sequence[float], departures_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Thin out departures at the rate of the busiest hour to the rate of their own hour."""
    share = np.divide(profile, max(profile))[(departures_s // 3600).astype(int) % 24]
    return departures_s[rng.random(len(departures_s)) < share]


def _fleet(
    streets: Streets,
    vclass: str,
    count: int,
    windows: Sequence[Window],
    begin_s: float,
    rng: np.random.Generator,
    *,
    on_tours: bool,
) -> Iterator[Trip]:
    """Taxis roam from place to place, and buses go round their line, until the last window is over."""
    duration_s, tours = windows[-1].end_s - begin_s, Tours(streets)
    reach_m = duration_s * np.average(streets.speed_limit, weights=streets.lane_m)
    legs = math.ceil(reach_m / streets.mean_distance_m()) + _STOPS_PER_LINE
    lines = streets.draw(rng, (math.ceil(count / _BUSES_PER_LINE), _STOPS_PER_LINE))
    destinations = streets.draw(rng, _DESTINATIONS) if on_tours else None
    for number in range(count):
        if vclass == "bus":
            line, places = (
                str(number // _BUSES_PER_LINE + 1),
                np.roll(lines[number // _BUSES_PER_LINE], number),
            )
        else:
            line, places = (
                "",
                streets.draw(rng, legs) if destinations is None else rng.choice(destinations, legs),
            )
        if on_tours:
            edges, lap_s = tours.through(places, _LONGEST_TOUR_S)
            laps = math.ceil(_FASTEST_DRIVER * duration_s / lap_s)
        else:
            edges, laps = streets.edge[np.resize(places, legs)], 0
        depart_s = rng.uniform(begin_s, (begin_s + windows[0].start_s) / 2)
        yield Trip(depart_s, f"{vclass}-{number + 1}", GENERATED_TYPE_OF[vclass], edges, line, laps)


def generate_demand(
    config: SumoConfig,
    settings: GenerateSettings,
    windows: Sequence[Window],
    folder: Path,
    notes: Notes,
    part: int | None = None,
) -> None:
    """Write route files into `folder`, from the configuration's begin and seed.

    The parts of a span that is simulated in parts have different cars, but the same bus lines.
    """
    net = sumolib.net.readNet(str(config.network))
    rng = np.random.default_rng([config.seed, part] if part else config.seed)
    streets = connected_streets(net, "passenger", config.source)
    cars = settings.cars or max(_FEWEST_CARS, round(CARS_PER_LANE_KM * streets.lane_m.sum() / 1000))
    route_m = _DETOUR * streets.mean_distance_m()
    departures = _departures(windows, config.begin_s, cars * _TOWN_SPEED / route_m, rng)
    if settings.profile:
        departures = _following(settings.profile, departures, rng)
    by_turns = settings.method == "jtrrouter" and len(departures) > 0
    places = streets.edge[streets.draw(rng, (len(departures), 1 if by_turns else 2))]
    prefix = f"car-{part}-" if part else "car-"
    trips = (
        Trip(time_s, f"{prefix}{row + 1}", "passenger", places[row]) for row, time_s in enumerate(departures)
    )
    write_trips(trips, [_type_of("passenger")], folder / _CARS)
    if by_turns:
        route_by_turns(config, net, settings.turns, route_m / streets.length_m.mean(), folder / _CARS)

    sizes = {
        "taxi": round(TAXIS_PER_CAR * cars) if settings.taxis is None else settings.taxis,
        "bus": round(BUSES_PER_CAR * cars) if settings.buses is None else settings.buses,
    }
    fleet: list[Trip] = []
    on_tours = part is not None or windows[-1].end_s - config.begin_s > _LONGEST_TOUR_S
    for vclass in filter(sizes.get, sizes):
        rng = rng if part is None else np.random.default_rng(config.seed)
        streets = connected_streets(net, vclass, config.source)
        fleet += _fleet(streets, vclass, sizes[vclass], windows, config.begin_s, rng, on_tours=on_tours)
    write_trips(fleet, map(_type_of, sizes), folder / _FLEET)
    when = "in the busiest hour of the day" if settings.profile else "at a time"
    notes.warn(f"the traffic is generated, not measured, with about {cars} cars on the road {when}")


def generate_taxis(
    config: SumoConfig, count: int, windows: Sequence[Window], area: shapely.Geometry | None, folder: Path
) -> None:
    """Write taxis that cruise between the streets of `area`, which is in the network's coordinates."""
    streets = connected_streets(sumolib.net.readNet(str(config.network)), "taxi", config.source)
    streets = streets if area is None else streets.drawn_from(area, config.source)
    rng = np.random.default_rng(config.seed)
    trips = _fleet(streets, "taxi", count, windows, config.begin_s, rng, on_tours=True)
    # The type's scale undoes the demand's, so that their number is as asked.
    vehicle_type = f'<vType id="{CRUISING_TAXI}" vClass="taxi" scale="{1 / (config.scale or 1)!r}"/>'
    renamed = (trip._replace(name=f"cruising-{trip.name}", type=CRUISING_TAXI) for trip in trips)
    write_trips(renamed, [vehicle_type], folder / _FLEET)


def with_taxis(config: SumoConfig, folder: Path) -> SumoConfig:
    routes = (*config.files.get("route-files", ()), folder / _FLEET)
    return replace(config, files=config.files | {"route-files": routes})


def with_generated(config: SumoConfig, folder: Path) -> SumoConfig:
    files = config.files | {"route-files": (folder / _CARS, folder / _FLEET)}
    return replace(config, files=files, options=_OPTIONS | config.options)
