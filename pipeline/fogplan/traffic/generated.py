"""Cars, taxis and buses for a network that has no demand, and taxis to join a demand that has none."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.notes import Notes
from fogplan.settings.generate import GenerateSettings
from fogplan.traffic.counts.counters import Counters
from fogplan.traffic.counts.fitting import Fit
from fogplan.traffic.stepper.job import Cars
from fogplan.traffic.streets import Streets, Tours, read_streets, routes_by_turns
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.traffic.vehicle_classes import CRUISING_TAXI, GENERATED_TYPE_OF
from fogplan.window import Window
from fogplan.wording import counted, sites

CARS_PER_LANE_KM = 1.0
MOST_PER_LANE_KM = 20.0  # about where the flow through a town's streets is greatest
TAXIS_PER_CAR, BUSES_PER_CAR = 0.08, 0.03
_FEWEST_CARS = 30
_DETOUR = 1.4  # the length of a route over the distance between its ends
_FASTEST_TOWN_SPEED = 10.0  # m/s, stops included
_FEWEST_TRIPS, _MOST_TRIPS = 200, 50_000  # beyond which cars repeat the trips of earlier ones
_BUSES_PER_LINE, _STOPS_PER_LINE = 4, 4
_LONGEST_TOUR_S = 3 * 3600.0  # over a longer span, taxis and buses repeat a tour
_DESTINATIONS = 256  # of taxis on tours; each costs one search of the whole network
_FASTEST_DRIVER = 1.3  # over the speed limit
_ROUTES, _CARS = "generated.rou.xml", "cars.json"
# Counts prove that the streets carry so much, which SUMO's cautious default driver often cannot match.
_TOWN_DRIVER = 'length="4.5" minGap="1.5" sigma="0.2" impatience="1" lcAssertive="3" lcSpeedGain="0.3"'
_OPTIONS = {
    "routing-algorithm": "astar",
    "device.rerouting.adaptation-interval": "10",
    "time-to-teleport": "120",
    "ignore-junction-blocker": "20",  # drivers get past a car that blocks a junction
}


@dataclass(frozen=True)
class Request:
    """What to generate for one simulation, whose configuration has its begin, seed, scale and cut."""

    settings: GenerateSettings
    windows: Sequence[Window]
    seed: int  # of the whole span, whose parts have other cars but the same taxis and bus lines
    part: int | None = None
    area: shapely.Geometry | None = None  # the region, in the network's coordinates
    counters: Counters | None = None


class Trip(NamedTuple):
    """SUMO finds the way from each of `edges` to the next. With `laps`, they are the whole route."""

    depart_s: float
    name: str
    type: str
    edges: np.ndarray
    line: str = ""
    laps: int | None = None  # how often it is repeated


def _element(trip: Trip) -> str:
    line = f' line="{trip.line}"' if trip.line else ""
    start = f'depart="{trip.depart_s:.2f}" departLane="best" departPos="random_free"'
    head = f'id="{trip.name}" type="{trip.type}"{line} {start}'
    if trip.laps is not None:
        edges = f"edges={quoteattr(' '.join(trip.edges))}"
        if trip.laps:
            return f'<vehicle {head}><route {edges} repeat="{trip.laps}"/></vehicle>'
        return f'<vehicle {head} departSpeed="max"><route {edges}/></vehicle>'
    places = {"from": trip.edges[:1], "via": trip.edges[1:-1], "to": trip.edges[1:][-1:]}
    route = " ".join(f"{key}={quoteattr(' '.join(edges))}" for key, edges in places.items() if len(edges))
    return f"<trip {head} {route}/>"


def _write_trips(trips: Iterable[Trip], types: Iterable[str], path: Path) -> None:
    """`types` are `vType` elements."""
    with path.open("w", encoding="utf-8") as file:
        print("<routes>", *types, sep="\n", file=file)
        for trip in sorted(trips, key=lambda trip: trip.depart_s):
            print(_element(trip), file=file)
        print("</routes>", file=file)


def _spans_s(windows: Sequence[Window], begin_s: float) -> list[tuple[float, float]]:
    """Cars drive during each window and its warm-up, and not in the hours between separate spans."""
    warmup_s, spans_s = windows[0].start_s - begin_s, [(begin_s, begin_s)]
    for window in windows:
        if window.start_s - warmup_s > spans_s[-1][1]:
            spans_s.append((window.start_s - warmup_s, window.end_s))
        spans_s[-1] = spans_s[-1][0], window.end_s
    return spans_s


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
            edges, laps = streets.edge[np.resize(places, legs)], None
        depart_s = rng.uniform(begin_s, (begin_s + windows[0].start_s) / 2)
        yield Trip(depart_s, f"{vclass}-{number + 1}", GENERATED_TYPE_OF[vclass], edges, line, laps)


def _no_loop(config: SumoConfig, vclass: str) -> InputError:
    return InputError(
        f"{config.source}: no vehicle of class {vclass} can drive a loop here, so none can be generated; "
        "give routes, choose a larger region, or set its number in [traffic.generate] to 0"
    )


def _taxis_and_buses(config: SumoConfig, request: Request, cars: float, notes: Notes) -> list[Trip]:
    settings, windows = request.settings, request.windows
    fleet: list[Trip] = []
    on_tours = request.part is not None or windows[-1].end_s - config.begin_s > _LONGEST_TOUR_S
    for vclass, asked, per_car in (
        ("taxi", settings.taxis, TAXIS_PER_CAR),
        ("bus", settings.buses, BUSES_PER_CAR),
    ):
        if not (count := round(per_car * cars) if asked is None else asked):
            continue
        if streets := read_streets(config, vclass).loop():
            rng = np.random.default_rng([request.seed, vclass == "bus"])
            fleet += _fleet(streets, vclass, count, windows, config.begin_s, rng, on_tours=on_tours)
        elif asked:
            raise _no_loop(config, vclass)
        else:
            notes.warn(f"the streets form no loop, so {sites(count, vclass)} could not be generated")
    return fleet


def _car_routes(
    config: SumoConfig, request: Request, cars: float, rng: np.random.Generator, folder: Path
) -> list[str]:
    """Enough for `cars` to be on the road throughout."""
    streets = read_streets(config)
    route_m = _DETOUR * streets.mean_distance_m()
    duration_s = sum(end_s - start_s for start_s, end_s in _spans_s(request.windows, config.begin_s))
    count = min(
        max(round(cars * (1 + duration_s * _FASTEST_TOWN_SPEED / route_m)), _FEWEST_TRIPS), _MOST_TRIPS
    )
    trips = streets.draw_trips(rng, count)
    if request.settings.method == "jtrrouter":
        edges_each = route_m / streets.length_m.mean()
        return routes_by_turns(config, streets, trips[:, 0], request.settings.turns, edges_each, folder)
    return [" ".join(dict.fromkeys(ends)) for ends in streets.edge[trips]]


def _by_number(
    config: SumoConfig, request: Request, rng: np.random.Generator, folder: Path, notes: Notes
) -> list[Trip]:
    """The cars go into a file for the stepper, which keeps their number. Returns the taxis and buses."""
    settings, streets = request.settings, read_streets(config)
    inside = np.ones(len(streets.edge)) if request.area is None else streets.share_within(request.area)
    lane_km, all_lane_km = streets.lane_m @ inside / 1000, streets.lane_m.sum() / 1000
    if not lane_km:
        raise InputError(
            f"{config.source}: the region has no street that is open to cars; choose a larger one"
        )
    asked = settings.cars or max(_FEWEST_CARS, round(CARS_PER_LANE_KM * lane_km))
    fleet = _taxis_and_buses(config, request, min(asked, MOST_PER_LANE_KM * lane_km), notes)
    most, share_inside = math.ceil(MOST_PER_LANE_KM * all_lane_km), lane_km / all_lane_km
    profile = np.array(settings.profile or [1.0] * 24)
    cars = Cars(
        by_hour=(asked * config.scale * profile / profile.max()).tolist(),
        most=most,
        spans_s=_spans_s(request.windows, config.begin_s),
        routes=_car_routes(config, request, min(asked * config.scale / share_inside, most), rng, folder),
        prefix=f"car-{request.part}-" if request.part else "car-",
        speed_limit=float(np.average(streets.speed_limit, weights=streets.lane_m)),
        inside={} if request.area is None else dict(zip(streets.edge, inside.tolist(), strict=True)),
        share_inside=share_inside,
    )
    (folder / _CARS).write_text(json.dumps(asdict(cars)), encoding="utf-8")
    when = "in the busiest hour of the day" if settings.profile else "at a time"
    notes.warn(
        f"the traffic is generated, not measured, with up to {counted(round(asked * config.scale), 'car')} "
        f"on the road {when}; traffic.generate.counts would fit it to traffic counts"
    )
    return fleet


@lru_cache(maxsize=1)
def _fit(streets: Streets, counters: Counters, seed: int) -> Fit:
    return Fit(streets, counters, np.random.default_rng(seed))


def _by_counts(
    config: SumoConfig, request: Request, rng: np.random.Generator, folder: Path, notes: Notes
) -> list[Trip]:
    counters = request.counters
    assert counters is not None
    fit = _fit(read_streets(config), counters, request.seed)
    fleet = _taxis_and_buses(
        config, request, 0, notes
    )  # only those asked for: the counts include the real ones
    spans_s = _spans_s(request.windows, config.begin_s)
    cars = sorted(
        (car for span_s in spans_s for car in fit.cars(*span_s, len(fleet), rng, folder)),
        key=lambda car: car[0],
    )
    prefix = f"car-{request.part}-" if request.part else "car-"
    notes.warn(
        f"the traffic is generated and fitted to {counted(len(counters.names), 'counter')}; on the other "
        "streets it is an estimate"
    )
    return fleet + [
        Trip(depart_s, f"{prefix}{number}", "passenger", edges, laps=0)
        for number, (depart_s, edges) in enumerate(cars, 1)
    ]


def generate_demand(config: SumoConfig, request: Request, folder: Path, notes: Notes) -> None:
    """Write into `folder` what `with_generated` and `generated_cars` read."""
    generate = _by_counts if request.counters else _by_number
    trips = generate(config, request, np.random.default_rng(config.seed), folder, notes)
    types = [f'<vType id="{name}" vClass="{vclass}"/>' for vclass, name in GENERATED_TYPE_OF.items()]
    types.append(f'<vType id="passenger" vClass="passenger" {_TOWN_DRIVER if request.counters else ""}/>')
    _write_trips(trips, types, folder / _ROUTES)


def generate_taxis(config: SumoConfig, request: Request, folder: Path) -> None:
    """Write taxis that cruise between the streets of the region."""
    if (streets := read_streets(config, "taxi").loop()) is None:
        raise _no_loop(config, "taxi")
    streets = streets if request.area is None else streets.drawn_from(request.area, config.source)
    rng, count = np.random.default_rng(config.seed), request.settings.taxis or 0
    trips = _fleet(streets, "taxi", count, request.windows, config.begin_s, rng, on_tours=True)
    # The type's scale undoes the demand's, so that their number is as asked.
    vehicle_type = f'<vType id="{CRUISING_TAXI}" vClass="taxi" scale="{1 / (config.scale or 1)!r}"/>'
    renamed = (trip._replace(name=f"cruising-{trip.name}", type=CRUISING_TAXI) for trip in trips)
    _write_trips(renamed, [vehicle_type], folder / _ROUTES)


def with_taxis(config: SumoConfig, folder: Path) -> SumoConfig:
    routes = (*config.files.get("route-files", ()), folder / _ROUTES)
    return replace(config, files=config.files | {"route-files": routes})


def with_generated(config: SumoConfig, folder: Path) -> SumoConfig:
    files = config.files | {"route-files": (folder / _ROUTES,)}
    return replace(config, files=files, options=_OPTIONS | config.options)


def generated_cars(folder: Path) -> Cars | None:
    """None for cars that are fitted to counts, which are in the route file."""
    return Cars(**json.loads((folder / _CARS).read_bytes())) if (folder / _CARS).exists() else None
