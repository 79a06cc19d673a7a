"""Where a trace lies: its own frame, the metric frame to plan in, and how far a true fix can be."""

from dataclasses import dataclass

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import (
    DEGREES,
    LOCAL,
    Frame,
    Points,
    could_be_degrees,
    is_geographic,
    metric_crs,
    named_frame,
    undeclared_frame,
)
from fogplan.ingest.network import Network
from fogplan.ingest.region import describe_area, read_region
from fogplan.ingest.traces.fixes import TraceFile
from fogplan.settings.inputs import RegionSettings

_WIDEST_CITY_DEGREES = 5


@dataclass(frozen=True)
class Placement:
    frame: Frame
    crs: str | None
    centre: tuple[float, float]
    radius_m: float

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points in the run's frame, and which of them are near enough to be true."""
        x, y = self.frame.project(x, y, self.crs)
        return x, y, np.square(x - self.centre[0]) + np.square(y - self.centre[1]) <= self.radius_m**2

    def bounds(self, x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
        x, y, near = self.locate(x, y)
        return box_around(x[near], y[near]) if near.any() else shapely.Polygon()


def box_around(x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
    """With a metre to spare, so that even one straight road has an area."""
    return shapely.box(x.min() - 1, y.min() - 1, x.max() + 1, y.max() + 1)


def _is_in_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Metres near an origin are small numbers too, but spread wider than a city does in degrees."""
    spread = np.ptp(np.quantile([x, y], [0.25, 0.75], axis=1), axis=0)
    return could_be_degrees(x, y) and spread.max() < _WIDEST_CITY_DEGREES


def _own_frame(file: TraceFile, points: Points, network: Network | None) -> Frame:
    settings, section = file.reading.settings, file.reading.section
    if settings.frame is not None:
        return named_frame(settings.frame, network, section)
    if file.frame is not None:
        return file.frame
    if _is_in_degrees(*points):
        return DEGREES
    if network is not None and network.crs is None:
        return LOCAL
    if network is not None and file.from_sumo:
        fitting = [
            frame
            for frame in {Frame(network.crs, network.offset), Frame(network.crs)}
            if shapely.intersects_xy(network.extent, *frame.project(*points, network.crs)).any()
        ]
        if len(fitting) == 1:
            return fitting[0]
    raise undeclared_frame(file.path, section)


def place(
    file: TraceFile, points: Points, network: Network | None, crs: str | None, region: RegionSettings | None
) -> Placement:
    """`points` is a sample of the trace. `crs` is the run's frame, where something else has fixed it."""
    settings, section = file.reading.settings, file.reading.section
    frame = _own_frame(file, points, network)
    middle = np.median(points, axis=1)
    swap_advice = (
        f"Longitude and latitude look swapped: set {section}.swap_xy = {str(not settings.swap_xy).lower()}."
    )
    if is_geographic(frame.crs) and not (abs(middle[0]) <= 360 and abs(middle[1]) <= 90):
        advice = swap_advice if could_be_degrees(*points) else f"Check {section}.frame."
        raise InputError(
            f"{file.path}: {middle[0]:.6g}, {middle[1]:.6g} is no longitude and latitude. {advice}"
        )
    if network is None and crs is None and section == "traffic":  # a fleet joins the frame of the traffic
        crs = metric_crs(frame, *middle)
    frame.require_link(crs, file.path, section)

    radius_m = settings.max_radius_km * 1000
    (x,), (y,) = frame.project(middle[:1], middle[1:], crs)
    placement = Placement(frame, crs, (x, y), radius_m)
    if network is None:
        if region is not None:  # says so if the region is off the map
            read_region(region, crs=crs, network=None, extent=shapely.Point(x, y).buffer(radius_m))
        return placement
    placement = Placement(frame, crs, network.extent.centroid.coords[0], radius_m)
    if placement.bounds(*points).intersects(network.extent):
        return placement
    swapped = placement.bounds(*reversed(points)).intersects(network.extent)
    raise InputError(
        f"{file.path}: the trace lies off the network, which covers {describe_area(network.extent, crs)}. "
        + (swap_advice if swapped else f"Check {section}.frame.")
    )
