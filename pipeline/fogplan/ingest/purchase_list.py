"""A given purchase: a deployment's own list, its layer as edited in a GIS, a bid, or any list of sites."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.files.spreadsheet import plain_text
from fogplan.ingest.cells import Source
from fogplan.ingest.columns import Position, look_like_degrees, named_columns
from fogplan.ingest.frames import Frame, could_be_degrees, crs_name, whole_degree_frames
from fogplan.ingest.matching import street_names
from fogplan.ingest.network import Network
from fogplan.ingest.site_lists.attributes import (
    read_attributes,
    read_costs,
    site_kinds,
    site_names,
    unique_names,
    whole_numbers,
)
from fogplan.ingest.site_lists.formats import from_records, from_shapes, read_site_list
from fogplan.ingest.site_lists.placing import Map, place
from fogplan.ingest.site_lists.table import SiteList, wanted_rows
from fogplan.ingest.tables import EmptyTable
from fogplan.notes import Notes
from fogplan.settings.places import RsuSettings

COLUMNS = {
    **dict.fromkeys(("row", "name", "kind"), "str"),
    "count": float,
    **dict.fromkeys(("node_type", "link_type"), "str"),
    **dict.fromkeys(("x", "y", "height_m", "site_cost", "site_per_year", "cost", "channel", "stage"), float),
    "installed": bool,
    "streets": "str",
}
_SAME_CITY_M = 20_000  # from the region
_ROUNDING_M = 0.5
# Of these, the first that a row gives counts.
_OWN_POSITIONS = ({"wkt": "wkt"}, {"x": "lon", "y": "lat"}, {"x": "x", "y": "y"})

Reading = tuple[SiteList, np.ndarray]  # with one position, and its rows of x and y in the run's frame


def read_purchase(
    source: Path | pd.DataFrame,
    *,
    crs: str | None,
    network: Network | None,
    area: shapely.Geometry,
    notes: Notes,
    settings: RsuSettings | None = None,
) -> pd.DataFrame:
    """A row with `COLUMNS` for each RSU, bus line and the taxis, in the order of the list.

    `row` says where the item stands, for messages. What the list does not give is NaN or "". The scenario's
    `settings` say how to read the list, unless they are about another file.
    """
    own, are_for_it = _settings_for(source, settings or RsuSettings())
    try:
        if (sites := _open(source, own, network)) is None:
            return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
        return _items(sites, own, Map(area.envelope.buffer(_SAME_CITY_M), crs, network), notes)
    except InputError as error:
        if are_for_it or "rsus." not in str(error):
            raise
        raise InputError(f"{error} The keys of [rsus] count for a purchase that is also rsus.file.") from None


def _settings_for(source: Path | pd.DataFrame, settings: RsuSettings) -> tuple[RsuSettings, bool]:
    if settings.file is None or (isinstance(source, Path) and source.resolve() == settings.file.resolve()):
        return settings, True
    return RsuSettings(), False


def _open(source: Path | pd.DataFrame, settings: RsuSettings, network: Network | None) -> SiteList | None:
    """None for a list of nothing."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, settings) if len(source) else None
    if source.is_dir():
        found = [source / name for name in ("purchase.csv", "plan.gpkg") if (source / name).is_file()]
        if not found:
            raise InputError(f"{source}: has no purchase.csv or plan.gpkg. Give a run's folder, or a list.")
        source = found[0]
    try:
        sites = read_site_list(source, settings, network, usual_layer="fog_nodes")
    except EmptyTable:
        if not source.stat().st_size or source.suffix.lower() in (".csv", ".txt", ".xlsx"):
            raise
        return None
    return sites if len(sites.cells) else None


def _from_frame(table: pd.DataFrame, settings: RsuSettings) -> SiteList:
    source = Source(Path("the purchase"), "row")
    table = table.reset_index(drop="name" in table or table.index.name != "name")
    if (geometry := getattr(table, "active_geometry_name", None)) is None:
        return from_records(source, pd.DataFrame(table), settings)
    frame = Frame(crs_name(table.crs.to_wkt(), source.path)) if table.crs else None
    attributes = pd.DataFrame(table.drop(columns=geometry))
    return from_shapes(source, attributes, table[geometry].to_numpy(), frame, settings)


def _require_one_layout(sites: SiteList) -> None:
    for column in ("window", "layout") if named_columns(sites.header, "node_type") else ():
        if len(values := [value for value in sites.named(column).unique() if value]) > 1:
            raise InputError(
                f"{sites.source.path}: holds the nodes of {len(values)} {column}s ({', '.join(values[:4])}"
                f"{', …' if values[4:] else ''}), and a purchase is one set of nodes. Keep the rows of one, "
                "or write one layout with `fogplan export RUN --window NAME --to nodes.gpkg`."
            )


def _items(sites: SiteList, settings: RsuSettings, on_map: Map, notes: Notes) -> pd.DataFrame:
    wanted = wanted_rows(sites, settings)
    notes.count("rows of the purchase left out by the filter", (~wanted).sum())
    sites = sites.only(wanted)
    _require_one_layout(sites)
    source, kinds = sites.source, site_kinds(sites)
    source.refuse(sites.named("kind"), kinds == "", "is no kind of node. Use rsu, bus or taxi.")
    is_rsu, xy = (kinds == "rsu").to_numpy(), np.full((len(kinds), 2), np.nan)
    streets = np.array(plain_text(sites.named("streets")), object)
    if is_rsu.any():
        placed, xy[is_rsu] = _positions(sites.only(is_rsu), settings, on_map, notes)
        sites = replace(sites, roles=placed.roles)
    names = site_names(sites)
    source.refuse(
        names, is_rsu & np.isnan(xy[:, 0]), "has no position. Give it lon and lat, or another kind."
    )
    source.refuse(names, is_rsu & np.isinf(xy).any(axis=1), "lies nowhere near the map. Mend its position.")
    source.refuse(kinds, (kinds == "bus") & (names == ""), "needs the name of its line. Mend the row.")
    if on_map.network and is_rsu.any():  # a point that was moved still has its old street
        streets[is_rsu] = street_names(on_map.network.edges, *xy[is_rsu].T)
    labels = np.array(names.mask(names == "", kinds + "-" + names.index.astype(str)), object)
    labels[is_rsu] = unique_names(labels[is_rsu].tolist())

    items = read_attributes(sites, settings, notes)
    items = items.assign(
        row=[f"{source.path.name}, {source.unit} {at}" for at in sites.cells.index],
        name=labels,
        kind=kinds.to_numpy(),
        count=whole_numbers(sites, sites.named("count"), least=0),
        x=xy[:, 0],
        y=xy[:, 1],
        cost=read_costs(sites, sites.named("cost")),
        stage=whole_numbers(sites, sites.named("stage"), least=1),
        installed=items["status"] == "installed",
        streets=streets,
    )
    notes.count("barred sites in the purchase left out", (is_barred := items["status"] == "barred").sum())
    return items.loc[~is_barred, list(COLUMNS)].astype(COLUMNS).reset_index(drop=True)


def _in_run_frame(sites: SiteList, position: Position, settings: RsuSettings, on_map: Map) -> SiteList:
    """With the run's frame, for metres that name none: fogplan writes its own lists so."""
    points = np.array(sites.points(position))
    points = points[:, np.isfinite(points).all(axis=0)]
    if sites.frame or settings.frame or not points.size or whole_degree_frames(*points):
        return sites
    is_metres = not could_be_degrees(*points)
    if on_map.crs is None and (sites.basis == "geometry" or not sites.knows_order(position)):
        is_metres = not look_like_degrees(*points) or bool(named_columns(sites.header, "kind"))
    return replace(sites, frame=Frame(on_map.crs)) if is_metres else sites


def _placed(sites: SiteList, settings: RsuSettings, on_map: Map, notes: Notes) -> Reading:
    if sites.positions:
        sites = _in_run_frame(sites, sites.positions[0], settings, on_map)
    placed = place(sites, settings, on_map)
    placed.warn_of_guess(notes)
    return placed.sites, np.column_stack([placed.x, placed.y])


def _readings(sites: SiteList, settings: RsuSettings, on_map: Map, notes: Notes) -> Iterator[Reading]:
    """One for each of fogplan's own position columns that lies on the map."""
    for names in _OWN_POSITIONS if sites.basis in ("names", "values") else ():
        position = {axis: at for axis, name in names.items() for at in named_columns(sites.header, name)[:1]}
        if len(position) < len(names) or np.isnan(np.add(*(points := sites.points(position)))).all():
            continue
        try:
            yield _placed(replace(sites, positions=[position]), settings, on_map, notes)
        except InputError:
            if names.get("x") != "lon":  # they are in a frame that nothing names
                continue
            if could_be_degrees(*np.nan_to_num(points)):
                raise
            notes.warn(
                f"{sites.source.path.name}: lon and lat are ignored, as they have lost their decimals."
            )


def _positions(sites: SiteList, settings: RsuSettings, on_map: Map, notes: Notes) -> Reading:
    """fogplan writes a position twice, and whoever moves a site edits one of the two."""
    readings = list(_readings(sites, settings, on_map, notes)) or [_placed(sites, settings, on_map, notes)]
    (taken, xy), source = readings[0], sites.source
    for other, other_xy in readings[1:]:
        if (differs := np.hypot(*(xy - other_xy).T) > _ROUNDING_M).any():
            first, second = (
                "/".join(sites.header[at] for at in each.positions[0].values()) for each in (taken, other)
            )
            more = f" and {differs.sum() - 1} more" if differs.sum() > 1 else ""
            notes.warn(
                f"{source.path.name}, {source.unit} {sites.cells.index[differs][0]}{more}: {first} and "
                f"{second} are different places. {first} is taken; to take {second}, clear {first}."
            )
        keeps_first = differs | np.isnan(other_xy[:, 0])  # else the metres, which are rounded less
        xy = np.where(keeps_first[:, None], xy, other_xy)
    return taken, xy
