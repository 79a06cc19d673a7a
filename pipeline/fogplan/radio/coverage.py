"""The ground on which a vehicle is in reach of a fixed antenna, as the radio itself decides it."""

import numpy as np
import shapely

from fogplan.execution.workers import in_parallel, usable_cores
from fogplan.radio.propagation import Radio, rates_mbps

_BEARINGS = np.linspace(0, 2 * np.pi, 480, endpoint=False)  # 6.5 m apart at 500 m, so no street is missed
_FEW_RINGS, _MANY_RINGS = 16, 100  # at which each ray is tried
_BISECTIONS = 6
_LEAST_RADIUS_M = 0.1  # keeps the outline from touching itself
_TOLERANCE_M = 1.0


def _polar(centre: np.ndarray, bearing: np.ndarray, radius_m: np.ndarray) -> np.ndarray:
    return centre[:2] + np.stack([radius_m * np.cos(bearing), radius_m * np.sin(bearing)], axis=-1)


def _stretches(radio: Radio, antenna: np.ndarray, link: int, rings: int) -> tuple[np.ndarray, ...]:
    """Each stretch of a ray that is in reach: the ray's number, and the radii at which it starts and ends."""

    def in_reach(bearing: np.ndarray, radius_m: np.ndarray) -> np.ndarray:
        xy = _polar(antenna, bearing, radius_m)
        mbps = rates_mbps(radio, antenna, radio.on_vehicles(xy.reshape(-1, 2)))
        return mbps[:, link].reshape(xy.shape[:-1]) > 0

    rings_m = np.linspace(0, 1.001 * radio.range_m[link], rings + 1)  # the last is out of reach
    reached = in_reach(_BEARINGS[:, None], rings_m)
    ray, ring = np.nonzero(np.diff(reached, prepend=False))
    near_m, far_m = rings_m[np.maximum(ring - 1, 0)], rings_m[ring]
    for _ in range(_BISECTIONS):
        middle_m = (near_m + far_m) / 2
        is_beyond = in_reach(_BEARINGS[ray], middle_m) == reached[ray, ring]
        near_m, far_m = np.where(is_beyond, near_m, middle_m), np.where(is_beyond, middle_m, far_m)
    start_m, end_m = ((near_m + far_m) / 2).reshape(-1, 2).T
    return ray[::2], start_m, end_m


def _area(radio: Radio, antenna: np.ndarray, link: int) -> shapely.MultiPolygon:
    ray, start_m, end_m = _stretches(radio, antenna, link, _FEW_RINGS)
    if start_m.any():  # a mast above the roofs reaches small patches beyond their shadows
        ray, start_m, end_m = _stretches(radio, antenna, link, _MANY_RINGS)
    is_first = start_m == 0
    outline_m = np.full(len(_BEARINGS), _LEAST_RADIUS_M)
    outline_m[ray[is_first]] += end_m[is_first]
    around = shapely.polygons(_polar(antenna, _BEARINGS, outline_m))

    bearings = (ray[~is_first, None] + np.array([-0.5, 0.5, 0.5, -0.5])) * _BEARINGS[1]
    radii_m = np.column_stack([start_m, start_m, end_m, end_m])[~is_first]
    beyond = shapely.polygons(_polar(antenna, bearings, radii_m))
    area = shapely.union_all([around, *shapely.buffer(beyond, _LEAST_RADIUS_M, join_style="mitre")])
    return shapely.multipolygons(shapely.get_parts(shapely.simplify(area, _TOLERANCE_M)))


class Coverage:
    """Works each area out once, since the layouts and windows of a run have most RSUs in common."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._areas: dict[tuple[float, ...], shapely.MultiPolygon] = {}

    def of(self, antennas_xyz: np.ndarray, links: np.ndarray) -> np.ndarray:
        """A MultiPolygon for each antenna, on the link type whose number stands beside it."""
        keys = [(*antenna, link) for antenna, link in zip(antennas_xyz.tolist(), links.tolist(), strict=True)]
        missing = [key for key in dict.fromkeys(keys) if key not in self._areas]
        found = in_parallel(
            lambda key: _area(self._radio, np.array(key[:3]), key[3]), missing, usable_cores()
        )
        self._areas.update(zip(missing, found, strict=True))
        return np.fromiter(map(self._areas.get, keys), object, len(keys))
