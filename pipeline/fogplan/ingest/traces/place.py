"""Where a trace lies: its own frame, the order of its axes, and the metric frame to plan in."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest.columns import look_like_degrees, middle_of
from fogplan.ingest.frames import (
    DEGREES,
    FRAME_CHOICES,
    LOCAL,
    WGS84,
    WHOLE_DEGREES,
    Frame,
    Points,
    could_be_degrees,
    is_geographic,
    is_true_metres,
    metric_crs,
    named_frame,
    undeclared_frame,
    whole_degree_frames,
)
from fogplan.ingest.gazetteer import Place, place_at
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.network import Network
from fogplan.ingest.region import describe_area, read_region
from fogplan.ingest.traces.fixes import Axes, TraceFile
from fogplan.settings.places import RegionSettings

_ORDERS = {False: "longitude first", True: "latitude first"}


@dataclass(frozen=True)
class Placement:
    frame: Frame
    swapped: bool
    crs: str | None
    centre: tuple[float, float]
    radius_m: float

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points in the run's frame, and which of them are near enough to be true."""
        x, y = self.frame.project(*((y, x) if self.swapped else (x, y)), self.crs)
        return x, y, np.square(x - self.centre[0]) + np.square(y - self.centre[1]) <= self.radius_m**2

    def bounds(self, x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
        x, y, near = self.locate(x, y)
        return box_around(x[near], y[near]) if near.any() else shapely.Polygon()


def box_around(x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
    """With a metre to spare, so that even one straight road has an area."""
    return shapely.box(x.min() - 1, y.min() - 1, x.max() + 1, y.max() + 1)


def place_of(point: shapely.Point, crs: str) -> Place:
    return place_at(*Frame(crs).project_shape(point, WGS84).coords[0])


def _whole_degrees(file: TraceFile, points: Points, names: list[str], network: Network | None) -> Frame:
    """Of the units in `names`, the one that puts the trace on the network or in the likeliest place."""
    x, y = middle_of(*points)

    def likelihood(name: str) -> float:
        frame = WHOLE_DEGREES[name]
        if network and network.crs:
            return shapely.intersects_xy(network.extent, *frame.project(*points, network.crs)).sum()
        return place_at(x * frame.unit, y * frame.unit).likelihood if abs(y * frame.unit) <= 90 else -1

    # Of equals the largest unit wins: too small a one puts any trace off West Africa.
    best, *others = sorted(names, key=lambda name: (likelihood(name), WHOLE_DEGREES[name].unit), reverse=True)
    reason = f"whole numbers such as {y:.0f} are taken for units of 1e-{best[-1]} degrees"
    file.reading.guesses.append(guess := Guess(f"{file.reading.section}.frame", best, reason, tuple(others)))
    if others or file.axes != Axes.DEGREES:
        file.reading.notes.warn(f"{file.path.name}: {reason}. To confirm that, set {guess}.")
    return WHOLE_DEGREES[best]


def _own_frame(file: TraceFile, points: Points, network: Network | None) -> Frame:
    settings, section = file.reading.settings, file.reading.section
    if settings.frame is not None:
        return named_frame(settings.frame, network.location if network else None, section)
    if file.frame is not None:
        return file.frame
    if file.axes != Axes.METRES and (
        look_like_degrees(*points) or (file.axes == Axes.DEGREES and could_be_degrees(*points))
    ):
        return DEGREES
    if file.axes != Axes.METRES and (names := whole_degree_frames(*points)):
        return _whole_degrees(file, points, names, network)
    if network.crs is None if network else file.axes == Axes.METRES and section == "traffic":
        return LOCAL
    if network is not None and file.from_sumo:
        own = network.location.frame
        fitting = [
            frame
            for frame in {own, Frame(own.crs)}
            if shapely.intersects_xy(network.extent, *frame.project(*points, network.crs)).any()
        ]
        if len(fitting) == 1:
            return fitting[0]
    reason = f"the coordinates are taken for metres; for maps, or if they are feet, give {FRAME_CHOICES}"
    guess = Guess(f"{section}.frame", "network" if network else "local", reason)
    raise SettingNeeded(str(undeclared_frame(file.path, section)), guess)


def _placement(
    file: TraceFile,
    points: Points,
    frame: Frame,
    swapped: bool,
    network: Network | None,
    crs: str | None,
    region: RegionSettings | None,
) -> Placement:
    """Raises an error where the trace, so read, lies off the Earth, the network or the region."""
    section = file.reading.section
    middle = middle_of(*points)[:: -1 if swapped else 1]
    if is_geographic(frame.crs) and not (np.abs(middle) * frame.unit <= (360, 90)).all():
        raise InputError(
            f"{file.path}: {middle[0]:.6g}, {middle[1]:.6g} is no longitude and latitude. "
            f"Check {section}.frame."
        )
    if network is None and crs is None and section == "traffic":  # a fleet joins the frame of the traffic
        crs = metric_crs(frame, *middle)
    frame.require_link(crs, file.path, section)
    (x,), (y,) = frame.project(middle[:1], middle[1:], crs)
    placement = Placement(frame, swapped, crs, (x, y), file.reading.settings.max_radius_km * 1000)
    if network is not None:
        placement = replace(placement, centre=network.extent.centroid.coords[0])
        if not placement.bounds(*points).intersects(network.extent):
            raise InputError(
                f"{file.path}: the trace lies off the network, which covers "
                f"{describe_area(network.extent, crs)}. Check {section}.frame."
            )
    elif section != "traffic" and crs and not (np.isfinite(x + y) and is_true_metres(crs, x, y)):
        raise InputError(f"{file.path}: the trace lies far from the traffic. Check {section}.frame.")
    elif region is not None:
        read_region(region, crs=crs, network=None, extent=shapely.Point(x, y).buffer(placement.radius_m))
    return placement


def place(
    file: TraceFile, points: Points, network: Network | None, crs: str | None, region: RegionSettings | None
) -> Placement:
    """`points` is a sample of the trace. `crs` is the run's frame, where something else has fixed it."""
    reading, frame = file.reading, _own_frame(file, points, network)
    key, stated = f"{reading.section}.swap_xy", reading.settings.swap_xy
    is_open = stated is None and file.axes in (Axes.UNKNOWN, Axes.CUSTOMARY) and is_geographic(frame.crs)
    fitting, errors = {}, []
    for swapped in (bool(stated), not stated):
        try:
            fitting[swapped] = _placement(file, points, frame, swapped, network, crs, region)
        except InputError as error:
            errors.append(error)
        if fitting and not errors and not is_open:
            return fitting[swapped]
    if not fitting:
        raise errors[0]
    if len(fitting) == 2:
        return fitting[_likelier_order(file, middle_of(*points) * frame.unit)]
    ((swapped, placement),) = fitting.items()
    guess = Guess(key, swapped, f"{_ORDERS[swapped]}, since only so does the trace lie on the map")
    if is_open:
        reading.guesses.append(guess)
        return placement
    problem = str(errors[0]).rsplit(". ", 1)[0]
    raise SettingNeeded(f"{problem}. The trace's coordinates look swapped: set {guess}.", guess)


def _likelier_order(file: TraceFile, degrees: np.ndarray) -> bool:
    """Whether to swap, where both orders are places on Earth and no map says which is meant."""
    x, y = degrees
    places = {False: place_at(x, y), True: place_at(y, x)}
    swapped = places[True].likelihood > places[False].likelihood
    reason = (
        f"{_ORDERS[swapped]} is assumed, which puts the trace {places[swapped]}; "
        f"{_ORDERS[not swapped]} would put it {places[not swapped]}"
    )
    guess = Guess(f"{file.reading.section}.swap_xy", swapped, reason, (not swapped,))
    file.reading.guesses.append(guess)
    if swapped or (file.axes == Axes.UNKNOWN and places[True].likelihood == places[False].likelihood):
        file.reading.notes.warn(f"{file.path.name}: {reason}. To confirm the first, set {guess}.")
    return swapped
