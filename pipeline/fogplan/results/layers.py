"""One layout of one window, as map layers."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from fogplan.ingest.matching import nearest_edges
from fogplan.instance.instance import NONE
from fogplan.results.stored_run import StoredRun, StoredWindow
from fogplan.solution.evaluation import DemandFigures, demand_figures, node_loads

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

GEOMETRY_TYPES = {
    "fog_nodes": "Point",
    "candidates": "Point",
    "vfn_tracks": "MultiLineString",
    "coverage": "MultiPolygon",
    "assignments": "LineString",
    "roads": "LineString",
    "requirements": "MultiPolygon",
    "region": "MultiPolygon",
    "buildings": "Polygon",
}
GROUPS = "groups.parquet"
RUN_LAYERS = ("region", "buildings")  # the same in every window
IDENTITY = ["site", "name", "kind", "designated", "streets"]
EDGE_COLUMNS = ["edge", "edge_position_m", "edge_distance_m"]
_ROAD_FIGURES = ("requests", "demand_mips", "fog_share", "delay_ms", "on_time_share")


def layers_of(run: StoredRun) -> list[str]:
    """Those that a run has: a plan has assignments, and a deployment may have requirements."""
    has = {"buildings": len(run.buildings.footprints) > 0, "assignments": bool(run.solved)}
    has["requirements"] = (run.folder / GROUPS).is_file()
    return [name for name in GEOMETRY_TYPES if has.get(name, True)]


def as_multipolygons(shapes: np.ndarray) -> np.ndarray:
    parts, owner = shapely.get_parts(shapes, return_index=True)
    return shapely.multipolygons(parts, indices=owner) if len(parts) else parts


class Layout:
    """One layout of one window, or of a deployment: its figures, and its layers for a map.

    Get one from `Run.layout`. Each layer is a GeoDataFrame in the run's CRS, made when first asked for.
    All but `region` and `buildings` have the columns ``window`` and ``layout``. A layer of sites also has
    ``site``, ``name``, ``kind``, ``designated`` and ``streets``.

    Attributes
    ----------
    window : str
        The window's name. For a deployment, the name of its whole span.
    number : int
        The layout's number in the front, or on a deployment's curve.
    figures : pandas.Series
        Its row of the window's ``front.csv``, or of a deployment's ``curve.csv``.

    Examples
    --------
    >>> layout = fogplan.open_run("runs/demo").layout(pick="min-delay")
    >>> busiest = layout.fog_nodes.nlargest(3, "airtime")
    """

    def __init__(self, stored: StoredWindow, number: int) -> None:
        self.window, self.number, self.figures = stored.name, number, stored.front.row(number)
        self._run, self._stored, self._choice = stored.run, stored, stored.choice(number)
        self._equipped = np.flatnonzero(self._choice.site_option != NONE)

    def __repr__(self) -> str:
        figures = (
            f"{len(self._equipped)} nodes, {self.figures.delay_ms:.1f} ms, {self.figures.energy_j:.3f} J"
        )
        return f"<Layout {self.number} of {self.window}: {figures}>"

    @cached_property
    def _per_demand(self) -> DemandFigures:
        return demand_figures(self._stored.costs, self._choice.site_option, self._choice.assignment)

    @property
    def _tracks(self) -> np.ndarray:
        """For each row of `fog_nodes`; None for an RSU."""
        return self._stored.movement.tracks[self._equipped]

    def _layer(self, table: pd.DataFrame, geometry: np.ndarray) -> "GeoDataFrame":
        from geopandas import GeoDataFrame

        table = table.reset_index(drop=True)
        table.insert(0, "layout", self.number)
        table.insert(0, "window", pd.Series(self.window, index=table.index, dtype="str"))
        return GeoDataFrame(table, geometry=np.asarray(geometry, dtype=object), crs=self._run.crs)

    def _nearest_edges(self, xy: np.ndarray) -> dict[str, object]:
        if self._run.roads is None:
            return dict.fromkeys(EDGE_COLUMNS, np.nan) | {"edge": pd.array([None] * len(xy), dtype="str")}
        row, distance_m, along_m = nearest_edges(self._run.roads, *xy.T)
        nearest = self._run.roads.iloc[row]
        # SUMO measures along an edge's stated length, which may differ from that of its line.
        stretch = nearest["length_m"].to_numpy() / shapely.length(nearest["geometry"].to_numpy()).clip(1e-9)
        return dict(zip(EDGE_COLUMNS, (nearest["edge"].array, along_m * stretch, distance_m), strict=True))

    def _road_figures(self) -> dict[str, np.ndarray]:
        instance, spread = self._stored.instance, self._stored.on_roads
        return {
            "requests": spread.total(),
            "demand_mips": spread.total(instance.demands["task_mi"].to_numpy()) / instance.window.duration_s,
            "fog_share": (1 - instance.model.local_share) * spread.mean(self._per_demand.contact_share),
            **spread.delay_and_on_time(self._per_demand),
        }

    @cached_property
    def candidates(self) -> "GeoDataFrame":
        """Every site, equipped or not.

        Returns
        -------
        geopandas.GeoDataFrame
            Points with ``present_s``, ``installed``, ``equipped``, and the nearest ``edge`` with the
            ``edge_position_m`` along it and the ``edge_distance_m`` to it. A taxi or bus lies on its track.
        """
        xy = self._stored.movement.site_xy
        table = self._stored.instance.sites[[*IDENTITY, "present_s"]].assign(
            installed=self._stored.costs.installed != NONE,
            equipped=self._choice.site_option != NONE,
            **self._nearest_edges(xy),
        )
        return self._layer(table, shapely.points(xy))

    @cached_property
    def fog_nodes(self) -> "GeoDataFrame":
        """The equipped sites, with their hardware, road and load.

        Returns
        -------
        geopandas.GeoDataFrame
            Points with the columns of `candidates` except ``equipped``; ``node_type``, ``link_type``,
            ``mips``, ``range_m``, ``height_m`` and ``cost``; and the load: ``demands``, ``load_mips``,
            ``utilisation`` of the computer, ``airtime`` of the radio and ``peak_utilisation``.
        """
        instance, costs, sites = (
            self._stored.instance,
            self._stored.costs,
            self.candidates.iloc[self._equipped],
        )
        option = self._choice.site_option[self._equipped]
        hardware = pd.DataFrame(
            [
                (each.node.name, each.link.name, each.node.mips, each.link.range_m)
                for each in instance.options
            ],
            columns=["node_type", "link_type", "mips", "range_m"],
        )
        table = sites[[*IDENTITY, "installed"]].assign(
            **{column: values.array[option] for column, values in hardware.items()},
            height_m=instance.sites["height_m"].to_numpy(float)[self._equipped],
            cost=costs.price[self._equipped, option],
            **sites[["present_s", *EDGE_COLUMNS]],
            **node_loads(instance, costs, self._choice, self._per_demand),
        )
        return self._layer(table, sites.geometry.to_numpy())

    @cached_property
    def vfn_tracks(self) -> "GeoDataFrame":
        """Where each equipped taxi and bus drove.

        Returns
        -------
        geopandas.GeoDataFrame
            Lines, broken where the vehicle was away, with ``node_type``, ``link_type``, ``present_s`` and
            ``length_m``.
        """
        moving = (self.fog_nodes["kind"] != "rsu").to_numpy()
        table = self.fog_nodes[moving].filter([*IDENTITY, "item", "node_type", "link_type", "present_s"])
        return self._layer(table.assign(length_m=shapely.length(self._tracks[moving])), self._tracks[moving])

    @cached_property
    def coverage(self) -> "GeoDataFrame":
        """The ground on which a vehicle is in reach of each RSU, by the radio that the run was planned with.

        On the disc, a taxi or bus has a row too, for all that it has in range at some time.

        Returns
        -------
        geopandas.GeoDataFrame
            Polygons with ``link_type`` and ``range_m``.
        """
        nodes, areas = self.fog_nodes, np.full(len(self.fog_nodes), None, dtype=object)
        is_rsu, range_m = (nodes["kind"] == "rsu").to_numpy(), nodes["range_m"].to_numpy(float)
        antennas = np.column_stack([nodes.get_coordinates(), nodes["height_m"]])
        links = pd.Index([link.name for link in self._run.link_types]).get_indexer(nodes["link_type"])
        areas[is_rsu] = self._run.coverage.of(antennas[is_rsu], links[is_rsu])
        if self._run.is_on_disc:
            swept = shapely.buffer(shapely.simplify(self._tracks, range_m / 50), range_m, quad_segs=8)
            areas[~is_rsu] = as_multipolygons(swept[~is_rsu])
        has_area = ~shapely.is_missing(areas)
        return self._layer(nodes.loc[has_area, [*IDENTITY, "link_type", "range_m"]], areas[has_area])

    @cached_property
    def assignments(self) -> "GeoDataFrame":
        """A line from each demand that has a site to that site, both at their mean position in the slot.

        Returns
        -------
        geopandas.GeoDataFrame
            Lines with ``demand``, ``vehicle``, ``slot`` and ``service``; the site's ``site``, ``name`` and
            ``kind``; ``contact_share``, ``delay_ms`` and ``on_time_share``. A deployment has no rows.
        """
        instance, per_demand = self._stored.instance, self._per_demand
        served = np.flatnonzero(self._choice.assignment != NONE)
        demands, site = instance.demands.iloc[served], self._choice.assignment[served]
        table = demands[["demand", "vehicle", "slot"]].assign(
            service=demands["service"].astype("str"),
            **{column: instance.sites[column].array[site] for column in ("site", "name", "kind")},
            contact_share=per_demand.contact_share[served],
            delay_ms=1000 * per_demand.delay_s[served],
            on_time_share=per_demand.on_time_share[served],
        )
        site_xy = self._stored.movement.site_xy_in(site, demands["slot"].to_numpy())
        return self._layer(table, shapely.linestrings(np.stack([demands[["x", "y"]], site_xy], axis=1)))

    @cached_property
    def roads(self) -> "GeoDataFrame":
        """Each edge in the region, with how the requests made on it fare.

        Returns
        -------
        geopandas.GeoDataFrame
            Lines with ``edge``, ``street``, ``lanes``, ``length_m`` and ``speed_limit`` (m/s); ``requests``
            and their ``demand_mips``; and their ``fog_share``, ``delay_ms`` and ``on_time_share``, which are
            NaN where no client drove. A run without a network has no rows.
        """
        roads = self._run.roads
        if roads is None:
            nothing = dict.fromkeys(("lanes", "length_m", "speed_limit", *_ROAD_FIGURES), np.empty(0))
            return self._layer(pd.DataFrame({"edge": pd.array([], dtype="str"), **nothing}), np.empty(0))
        table = roads.drop(columns="geometry").assign(**self._road_figures())
        return self._layer(table, roads["geometry"].to_numpy())

    @cached_property
    def requirements(self) -> "GeoDataFrame":
        """The streets and zones that a deployment's requirements hold to a share.

        Returns
        -------
        geopandas.GeoDataFrame
            Polygons with the columns of ``requirements.csv``. A street is a narrow band. Only a deployment's
            recommended layout has rows.
        """
        return self._layer(pd.DataFrame({"met": np.empty(0, bool)}), np.empty(0))

    @cached_property
    def region(self) -> "GeoDataFrame":
        """The area that was planned.

        Returns
        -------
        geopandas.GeoDataFrame
            One polygon, with ``area_km2``.
        """
        area = np.array([self._run.region])
        layer = self._layer(pd.DataFrame({"area_km2": shapely.area(area) / 1e6}), as_multipolygons(area))
        return layer.drop(columns=["window", "layout"])

    @cached_property
    def buildings(self) -> "GeoDataFrame":
        """What stood in the radio's way.

        Returns
        -------
        geopandas.GeoDataFrame
            Polygons with ``height_m``, and ``guessed``, which is true for the blocks that stand in where
            there are no footprints. A run on the disc has no rows.
        """
        buildings = self._run.buildings
        table = pd.DataFrame({"height_m": buildings.height_m}).assign(guessed=buildings.are_blocks)
        return self._layer(table, buildings.footprints).drop(columns=["window", "layout"])
