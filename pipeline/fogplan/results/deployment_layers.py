"""One layout of a deployment, as map layers for its whole span."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from fogplan.files.parquet import read_table
from fogplan.results.layers import EDGE_COLUMNS, GROUPS, IDENTITY, Layout, as_multipolygons
from fogplan.results.stored_deployment import StoredDeployment

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Columns of a purchase that depend on the scenario, or that only the recommended layout has.
PURCHASE_FIGURES = [
    "channel",
    "stage",
    "install_cost",
    "yearly_cost",
    "share_served",
    "share_lost_without",
    "busy_ratio",
]
_HALF_STREET_M = 8.0


def numbered(purchases: pd.DataFrame) -> pd.DataFrame:
    """With `item` and `share_served`, which earlier releases did not store under those names."""
    if "item" in purchases:
        return purchases
    keys = purchases.assign(kind=purchases["kind"].replace("rsu", ""), unnamed=purchases["streets"] == "")
    item = keys.sort_values(["kind", "unnamed", "streets", "name"]).groupby("layout").cumcount() + 1
    return purchases.assign(item=item).rename(columns={"requests_share": "share_served"})


def group_shapes(deployment: StoredDeployment) -> pd.DataFrame:
    """The rows of `requirements.csv` that are streets or zones, with a MultiPolygon as `geometry`."""
    table, path = deployment.table("requirements"), deployment.folder / GROUPS
    if table is None or not path.is_file():
        return pd.DataFrame({"requirement": [], "group": [], "geometry": []}, dtype="str").assign(met=False)
    groups = table.merge(read_table(path), on=["requirement", "group"])
    shapes = shapely.from_wkb(groups["geometry"].to_numpy())
    is_band = shapely.get_type_id(shapes) != shapely.GeometryType.MULTIPOLYGON
    is_band &= shapely.get_type_id(shapes) != shapely.GeometryType.POLYGON
    shapes[is_band] = shapely.simplify(shapely.buffer(shapes[is_band], _HALF_STREET_M, quad_segs=2), 1)
    is_drawn = shapely.area(shapes) > 0
    return groups[is_drawn].assign(geometry=as_multipolygons(shapes[is_drawn])).reset_index(drop=True)


class DeploymentLayout(Layout):
    """A row of `fog_nodes` is an RSU, a bus line or the taxis, with the `count` of its nodes."""

    def __init__(self, deployment: StoredDeployment, number: int) -> None:
        self.window, self.number = deployment.name, number
        self.figures = deployment.curve.set_index("layout").loc[number]
        self._run, self._deployment = deployment.run, deployment
        self._purchase = numbered(deployment.purchase(number)).sort_values("item", ignore_index=True)

    def __repr__(self) -> str:
        figures = (
            f"cost {self.figures.cost:,.0f}, {self.figures.planned_on_time_share:.1%} on time as planned"
        )
        return f"<Layout {self.number} of {self.window}: {figures}>"

    @property
    def _tracks(self) -> np.ndarray:
        return self._deployment.sites["track"].loc[self._purchase["site"]].to_numpy(object, copy=True)

    def _road_figures(self) -> dict[str, np.ndarray]:
        return self._deployment.on_roads(self.number)

    @cached_property
    def candidates(self) -> "GeoDataFrame":
        sites = self._deployment.sites
        xy, equipped = sites[["x", "y"]].to_numpy(float), sites["site"].isin(self._purchase["site"])
        table = sites[[*IDENTITY, "installed"]].assign(equipped=equipped, **self._nearest_edges(xy))
        return self._layer(table, shapely.points(xy))

    @cached_property
    def fog_nodes(self) -> "GeoDataFrame":
        purchase, settings = self._purchase, self._run.head["settings"]
        sites = self.candidates.set_index("site", drop=False).loc[purchase["site"]].reset_index(drop=True)
        mips = purchase["node_type"].map({node["name"]: node["mips"] for node in settings["node_types"]})
        loads = purchase.reindex(columns=["utilisation", "airtime"]).astype(float)
        whole = {key: "Int64" for key in ("channel", "stage") if key in purchase}
        table = sites[IDENTITY].assign(
            **purchase[["item", "installed", "count", "node_type", "link_type"]],
            mips=mips.astype(float),
            range_m=purchase["link_type"]
            .map({each.name: each.range_m for each in self._run.link_types})
            .astype(float),
            **purchase[["height_m", "cost"]],
            **purchase.filter(["site_cost", "site_per_year", "generated"]),
            **purchase.filter(PURCHASE_FIGURES).astype(float).astype(whole),
            **sites[EDGE_COLUMNS],
            load_mips=loads["utilisation"] * mips.astype(float),
            **loads,
        )
        return self._layer(table, sites.geometry.to_numpy())

    @cached_property
    def assignments(self) -> "GeoDataFrame":
        return self._layer(pd.DataFrame({"site": np.empty(0, int)}), np.empty(0))

    @cached_property
    def requirements(self) -> "GeoDataFrame":
        groups = group_shapes(self._deployment)
        if self.number != self._deployment.recommended:
            groups = groups.iloc[:0]
        return self._layer(groups.drop(columns="geometry"), groups["geometry"].to_numpy())
