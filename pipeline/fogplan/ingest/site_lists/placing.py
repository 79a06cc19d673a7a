"""Choosing a list's position columns and their order by the outcome: the sites must lie on the map."""

from dataclasses import dataclass

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest.columns import list_columns
from fogplan.ingest.frames import (
    WGS84,
    WHOLE_DEGREES,
    Frame,
    Points,
    choose_frame,
    is_geographic,
    whole_degree_frames,
)
from fogplan.ingest.gazetteer import Place, place_at
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.network import Network
from fogplan.ingest.region import describe_area
from fogplan.ingest.site_lists.table import SiteList
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings


@dataclass(frozen=True)
class Placed:
    """`sites` has the one position that was taken. `x` and `y` are in the run's frame, NaN for none."""

    sites: SiteList
    x: np.ndarray
    y: np.ndarray
    order: str  # for people: which coordinate was taken for the longitude, and why
    is_swapped_by_guess: bool

    def warn_of_guess(self, notes: Notes) -> None:
        if self.is_swapped_by_guess:
            notes.warn(
                f"{self.sites.source.path.name}: taken to give the latitude first, since only that puts its "
                "RSUs on the map. Set rsus.swap_xy = true to confirm it."
            )


@dataclass(frozen=True)
class Map:
    """What a list must fit. Without a network, `area` comes from a trace, which may itself be swapped."""

    area: shapely.Geometry
    crs: str | None
    network: Network | None

    def holds_any(self, frame: Frame, x: np.ndarray, y: np.ndarray) -> bool:
        return bool(shapely.intersects_xy(self.area, *frame.project(x, y, self.crs)).any())


def _place_of(points: Points) -> Place | None:
    lon, lat = np.nanmedian(points, axis=1)
    return place_at(lon, lat) if abs(lat) <= 90 and abs(lon) <= 360 else None


def _blame_the_trace(sites: SiteList, points: Points, on_map: Map, is_sure: bool) -> None:
    """One of the two is swapped: the one in the less likely place, or else the one that names no order."""
    own = _place_of(points)
    x, y = shapely.get_coordinates(on_map.area.centroid).T
    traffic = _place_of(Frame(on_map.crs).project(x, y, WGS84))
    if own and traffic and (own.likelihood, is_sure) > (traffic.likelihood, False):
        raise SettingNeeded(
            f"{sites.source.path}: its RSUs lie {own}, but the trace lies {traffic}. The trace's longitude "
            "and latitude look swapped. Set traffic.swap_xy = true, or false if it is true already.",
            Guess("traffic.swap_xy", True, "latitude first, since only that puts the trace near the RSUs"),
        )


def _off_the_map(sites: SiteList, on_map: Map) -> str:
    return (
        f"{sites.source.path}: none of its {len(sites.cells):,} RSUs lies in the area to plan "
        f"({describe_area(on_map.area, on_map.crs)})."
    )


def _needs_swap(sites: SiteList, points: Points, frame: Frame, settings: RsuSettings, on_map: Map) -> bool:
    """Whether to exchange the coordinates unasked. Any other list that is off the map is an error."""
    if on_map.holds_any(frame, *points):
        return False
    if not on_map.holds_any(frame, *reversed(points)):
        advice = "They are in the wrong frame, or elsewhere. Check rsus.frame and [region]."
        if sites.basis == "values":
            advice += f" Or name other columns in [rsus.columns]. Tried: {sites.reasons[0]}."
            advice += f" {list_columns(sites.header)}"
        raise InputError(f"{_off_the_map(sites, on_map)} {advice}")
    in_degrees = is_geographic(frame.crs)
    is_sure = sites.knows_order(sites.positions[0]) or "swap_xy" in settings.model_fields_set
    if in_degrees and on_map.network is None and not settings.swap_xy:
        _blame_the_trace(sites, points, on_map, is_sure)
    if is_sure or not in_degrees:
        mend = Guess("rsus.swap_xy", not settings.swap_xy, "only that puts the RSUs on the map")
        raise SettingNeeded(f"{_off_the_map(sites, on_map)} Their x and y look swapped. Set {mend}.", mend)
    return True


def _placed(sites: SiteList, settings: RsuSettings, on_map: Map) -> Placed:
    (position,), path = sites.positions, sites.source.path
    x, y = sites.points(position)[:: -1 if settings.swap_xy else 1]
    if not (given := ~np.isnan(x + y)).any():
        raise InputError(f"{path}: no row has a position. Check [rsus.columns].")
    scaled = (WHOLE_DEGREES[name] for name in whole_degree_frames(x, y) if on_map.crs)
    frame = choose_frame(
        (x[given], y[given]),
        named=settings.frame,
        marked=sites.frame or next((each for each in scaled if on_map.holds_any(each, x, y)), None),
        crs=on_map.crs,
        network=on_map.network.location if on_map.network else None,
        source=path,
        section="rsus",
    )
    order = "metres, east first, which puts them on the map"
    if is_geographic(frame.crs):
        order = "longitude first, which puts them on the map"
        order += "" if frame.unit == 1 else f", in units of {frame.unit:g} degrees"
        given &= (x != 0) | (y != 0)  # as many programs write that they know no position
    if is_swapped := _needs_swap(sites, (x, y), frame, settings, on_map):
        x, y, order = y, x, "latitude first, since only that puts them on the map"
    elif settings.swap_xy:
        order = "exchanged, as rsus.swap_xy says"
    points = np.array(frame.project(x, y, on_map.crs))
    east, north = np.where(given, np.where(np.isnan(points), np.inf, points), np.nan)
    return Placed(sites, east, north, order, is_swapped)


def place(sites: SiteList, settings: RsuSettings, on_map: Map) -> Placed:
    """The first position that puts a site on the map. If none does, the error is about the likeliest.

    A bad cell is an error at once, so that it cannot switch the list to other columns.
    """
    if not sites.positions:
        raise InputError(
            f"{sites.source.path}: cannot tell which columns hold the position. Name x and y, or wkt, in "
            f"[rsus.columns]. {list_columns(sites.header)}"
        )
    errors: list[InputError] = []
    for position in sites.positions:
        try:
            sites.points(position)
        except InputError:
            if not errors:
                raise
            continue
        try:
            return _placed(sites.taking(position), settings, on_map)
        except InputError as error:
            errors.append(error)
    raise errors[0]
