"""What people call each road and RSU, which streets are served worst, and whose data the roads are."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

OSM_CREDIT = "© OpenStreetMap contributors"
_OSM_FILE = re.compile(r"(?<![a-z])(osm|pbf|overpass|openstreetmap)(?![a-z])", re.IGNORECASE)
_OSM_EDGE = r"-*\d{7,}(#\d+)?.*"  # netconvert names an edge after its way
_JUNCTION_ID = re.compile(r"(GS_)?(cluster_?\d.*|\d{7,})")  # as netconvert gives them
_NEAR_M, _SQUARE_M = 500.0, 500
_MOST_RANKED = 10


def credit_for(roads: pd.DataFrame | None, file_names: Iterable[str]) -> str:
    """Networks seldom say where they come from, so this goes by the traces that OpenStreetMap leaves."""
    is_osm = any(map(_OSM_FILE.search, file_names))
    if roads is not None and len(roads):
        has_classes = "road_class" in roads and (roads["road_class"].fillna("") != "").any()
        is_osm |= has_classes or roads["edge"].str.fullmatch(_OSM_EDGE).mean() > 0.25
    return OSM_CREDIT if is_osm else ""


def rsu_label(name: str, streets: str, rsus: Mapping[str, Any], *, is_given: bool = False) -> str:
    """Its streets, with its name if that is the user's own. The id of a junction would tell a reader nothing.

    `rsus` are the run's settings of that name, and `is_given` says that the site is from a list to evaluate.
    """
    may_be_junction = not rsus.get("file") or rsus.get("at")
    if not (rsus.get("file") or is_given) or (may_be_junction and _JUNCTION_ID.fullmatch(name)):
        return streets or "A junction of unnamed roads"
    return f"{streets} ({name})" if streets and streets != name else name


class Streets(NamedTuple):
    """The places of a map, which are roads or cells, grouped by name."""

    names: list[str]
    of_place: np.ndarray

    @classmethod
    def named(cls, names: Iterable[str]) -> "Streets":
        of_place, distinct = pd.factorize(pd.Series(names, dtype="str"))
        return cls(list(distinct), of_place)

    def worst(self, requests: np.ndarray, on_time_share: np.ndarray) -> list[tuple[int, float, float]]:
        """Those with the most late requests, each with its share on time and its share of all that are late.

        By share alone, the list would be of lanes that one car has used.
        """
        made, late = (
            np.bincount(self.of_place, np.nan_to_num(each), len(self.names))
            for each in (requests, requests * (1 - on_time_share))
        )
        ranked = np.argsort(-late, kind="stable")[:_MOST_RANKED]
        return [
            (street, round(1 - late[street] / made[street], 4), round(late[street] / late.sum(), 4))
            for street in ranked[late[ranked] > 1e-6 * made[ranked]].tolist()
        ]


def streets_of_roads(roads: pd.DataFrame) -> Streets:
    """A road without a name goes by its number, else by the nearest name, else by its id."""
    given = roads.reindex(columns=["street", "ref"]).astype("str").fillna("")
    names = given["street"].where(given["street"] != "", given["ref"]).to_numpy(object, copy=True)
    lines, named, unnamed = roads["geometry"].to_numpy(), *map(np.flatnonzero, (names != "", names == ""))
    middles = shapely.line_interpolate_point(lines[unnamed], 0.5, normalized=True)
    road, nearest = shapely.STRtree(lines[named]).query_nearest(middles, _NEAR_M, all_matches=False)
    ways = roads["edge"].iloc[unnamed].str.replace(r"^-+|#.*", "", regex=True)
    names[unnamed] = [f"Unnamed road {way}" for way in ways]
    names[unnamed[road]] = [f"Unnamed roads near {name}" for name in names[named[nearest]]]
    return Streets.named(names)


def streets_of_cells(centres: np.ndarray) -> Streets:
    middles = (centres // _SQUARE_M + 0.5) * _SQUARE_M
    return Streets.named([f"The {_SQUARE_M} m square around x {x:,.0f}, y {y:,.0f}" for x, y in middles])
