"""The roadside sites that may host a fog node."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.cells import is_number, mostly
from fogplan.ingest.gazetteer import uses_feet
from fogplan.ingest.matching import street_names
from fogplan.ingest.network import Network
from fogplan.ingest.site_lists import SiteList, read_site_list
from fogplan.ingest.site_lists.attributes import (
    STATUSES,
    read_attributes,
    site_kinds,
    site_names,
    unique_names,
)
from fogplan.ingest.site_lists.placing import Map, Placed, place
from fogplan.ingest.site_lists.table import wanted_rows
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings

_NUMBERS = ["height_m", "site_cost", "site_per_year", "channel"]
COLUMNS = ["name", "x", "y", "status", "node_type", "link_type", *_NUMBERS, "streets"]
BESIDE_M = 30.0  # a pole on a junction's corner stands this far from its middle at most
_HIGHEST_POLE_M = 15
_SAME_PLACE_M = 0.001


def read_rsus(
    settings: RsuSettings, *, crs: str | None, network: Network | None, area: shapely.Geometry, notes: Notes
) -> pd.DataFrame:
    """The RSUs within `area`, sorted by their unique names.

    `status` is "candidate" or "installed". `height_m`, `site_per_year` and `channel` are NaN, and `streets`
    is empty, where they are not known.
    """
    merged = _sites(settings, Map(area, crs, network), notes)
    inside = shapely.intersects_xy(area, merged["x"], merged["y"])
    barred = merged["status"] == "barred"
    notes.count("RSUs outside the region dropped", (~inside).sum())
    notes.count("barred RSUs dropped", (inside & barred).sum())
    kept = merged.assign(name=unique_names(merged["name"]))[inside & ~barred]
    if kept.empty:
        notes.warn(
            f"There is no candidate RSU, so only vehicles can host a node: {_why_none(settings, network)}"
        )
    kept = kept.assign(
        site_cost=kept["site_cost"].fillna(settings.site_cost),
        streets=street_names(network.edges, kept["x"], kept["y"]) if network else "",
    )
    return kept[COLUMNS].astype({"name": str, "streets": str}).sort_values("name", ignore_index=True)


def _sites(settings: RsuSettings, on_map: Map, notes: Notes) -> pd.DataFrame:
    """The listed sites, the junctions, or with both keys the list and the junctions that it leaves free."""
    if settings.file is None:
        return _merge(_at_junctions(settings, on_map.network), settings.merge_m, notes)
    listed = _merge(_listed(settings.file, settings, on_map, notes), settings.merge_m, notes)
    if settings.at is None:
        return listed
    if on_map.network is None:
        notes.warn("rsus.at is not used: a trace has no junctions. Give streets in traffic.network.")
    junctions = _merge(_at_junctions(settings, on_map.network), settings.merge_m, notes)
    poles, middles = (shapely.points(each[["x", "y"]].to_numpy(float)) for each in (listed, junctions))
    is_taken = np.isin(
        np.arange(len(junctions)), shapely.STRtree(middles).query(poles, "dwithin", BESIDE_M)[1]
    )
    notes.count(f"junctions replaced by a listed site within {BESIDE_M:g} m", is_taken.sum())
    return pd.concat([listed, junctions[~is_taken]], ignore_index=True)


def explain_rsus(
    settings: RsuSettings, *, crs: str | None, network: Network | None, area: shapely.Geometry
) -> list[str]:
    """Which columns of the list `read_rsus` takes, in which order, and why. Empty without a list."""
    if settings.file is None:
        return []
    placed, _ = _chosen_sites(settings.file, settings, Map(area, crs, network), Notes())
    position, *others = placed.sites.reasons
    return [position, placed.order, *others]


def _why_none(settings: RsuSettings, network: Network | None) -> str:
    if settings.file is not None:
        return f"every site of {settings.file.name} in the region is barred."
    if network is None:
        return "a trace has no junctions. Give a list of sites in rsus.file, or streets in traffic.network."
    if settings.at == "junctions":
        return "no three roads meet in the region. Give a list of sites in rsus.file."
    return (
        'there are no traffic signals in the region. Set rsus.at = "junctions", or give a list in rsus.file.'
    )


def _at_junctions(settings: RsuSettings, network: Network | None) -> pd.DataFrame:
    places = pd.DataFrame({"name": [], "x": [], "y": []}).astype({"name": str})
    if network:
        places = network.junctions if settings.at == "junctions" else network.signals
    unknown = dict.fromkeys(_NUMBERS, np.nan)
    return places.assign(status="candidate", node_type="", link_type="", listed_as="", **unknown)


def _chosen_sites(path: Path, settings: RsuSettings, on_map: Map, notes: Notes) -> tuple[Placed, np.ndarray]:
    """The fixed sites that pass `where`, and which of all rows those are."""
    sites = read_site_list(path, settings, on_map.network)
    wanted, is_moving = wanted_rows(sites, settings), site_kinds(sites).isin(["bus", "taxi"]).to_numpy()
    notes.count("RSU rows left out by the filter", (~wanted).sum())
    notes.count("buses and taxis in the list of RSUs left out", (wanted & is_moving).sum())
    if not (chosen := wanted & ~is_moving).any():
        raise InputError(f"{path}: lists no fixed site. Give another rsus.file, or none.")
    return place(sites.only(chosen), settings, on_map), chosen


def _listed(path: Path, settings: RsuSettings, on_map: Map, notes: Notes) -> pd.DataFrame:
    placed, chosen = _chosen_sites(path, settings, on_map, notes)
    placed.warn_of_guess(notes)
    sites, given = placed.sites, ~np.isnan(placed.x)
    if not given.all():
        notes.count("RSU rows without a position dropped", (~given).sum())
        notes.warn(
            f"{path.name}, {sites.source.unit} {sites.cells.index[~given][0]}: has no position, so dropped."
        )
    sites = sites.only(given)
    names = site_names(sites)
    numbered = np.char.add("rsu-", (np.flatnonzero(chosen)[given] + 1).astype(str))
    rsus = read_attributes(sites, settings, notes).assign(
        name=np.where(names == "", numbered, names),
        listed_as=names.to_numpy(),
        x=placed.x[given],
        y=placed.y[given],
    )
    _doubt_metres(sites, rsus["height_m"], on_map, notes)
    on_earth = np.isfinite(rsus["x"] + rsus["y"])
    notes.count("RSUs outside the region dropped", (~on_earth).sum())
    return rsus[on_earth]


def _doubt_metres(sites: SiteList, heights_m: pd.Series, on_map: Map, notes: Notes) -> None:
    """A pole of 30 feet and a mast of 30 metres are both usual, so only the column's name can tell."""
    if not heights_m.median() > _HIGHEST_POLE_M:
        return
    name = sites.header[sites.roles["height_m"]]
    is_bare = mostly(sites.column("height_m"), is_number) and not re.search(r"(?i)[\W_](m|ft|feet)\W?$", name)
    if is_bare and uses_feet(on_map.area, on_map.crs):
        notes.warn(
            f"{sites.source.path.name}: column {name!r} is taken to be in metres, which makes its antennas "
            f"usually {heights_m.median():.0f} m high. Call it height_ft for feet, or height_m to confirm it."
        )


def _merge(rsus: pd.DataFrame, within_m: float | None, notes: Notes) -> pd.DataFrame:
    merged = _one_at_each_place(rsus, within_m)
    notes.count("RSU rows merged with another at the same place", len(rsus) - len(merged))
    return merged


def _one_at_each_place(rsus: pd.DataFrame, within_m: float | None) -> pd.DataFrame:
    """Keep one of the rows that share a place and a name, or lie `within_m` of it whatever their names.

    Of a mast's antennas the highest is kept. Row order plays no part, and merges do not chain.
    """
    rank = rsus["status"].map(STATUSES.index)
    order = ["rank", "x", "y", "depth_m", "site_cost", "name", "node_type", "link_type"]
    rsus = rsus.assign(rank=rank, depth_m=-rsus["height_m"]).sort_values(order)
    rsus = rsus.drop_duplicates(["x", "y", "listed_as"])
    if within_m is None:
        return rsus
    points = shapely.points(rsus["x"].to_numpy(), rsus["y"].to_numpy())
    tree, kept = shapely.STRtree(points), np.ones(len(rsus), bool)
    within_m = max(within_m, _SAME_PLACE_M)
    rows, _ = tree.query_nearest(points, within_m, exclusive=True, all_matches=False)
    for row in np.union1d(rows, np.flatnonzero(rsus.duplicated(["x", "y"], keep=False))):  # have a neighbour
        if kept[row]:
            near = tree.query(points[row], "dwithin", within_m)
            kept[near[near > row]] = False
    return rsus[kept]
