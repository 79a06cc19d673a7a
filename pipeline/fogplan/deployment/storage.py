"""The files of a deployment."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.deployment.candidates import Candidates
from fogplan.deployment.losses import losses
from fogplan.deployment.model import SampleModel
from fogplan.deployment.places import places_of, sum_by_place
from fogplan.deployment.recommendation import Recommendation
from fogplan.deployment.tally import Tally
from fogplan.files.heads import write_head
from fogplan.files.parquet import write_table
from fogplan.files.spreadsheet import write_csv
from fogplan.ingest.frames import WGS84, Frame
from fogplan.optimize.purchase.search import Purchase
from fogplan.results.stored_deployment import HEAD

PURCHASE = "purchase.csv"
FILES = (
    *(HEAD, PURCHASE, "curve.csv", "hours.csv", "replay.csv", "map.png", "curve.png"),
    *("purchases.parquet", "candidates.parquet", "vehicles.parquet", "road_figures.parquet"),
)
_SHOPPING_LIST = ["name", "kind", "count", "node_type", "link_type", "cost", "streets", "lon", "lat"]
_DEGREE_DIGITS = 6  # a tenth of a metre


def _purchases(model: SampleModel, advice: Recommendation, tally: Tally, crs: str | None) -> pd.DataFrame:
    """What each layout buys. The recommended one also has the load that the replay found."""
    parts = [model.purchase(each.site_option) for each in advice.curve]
    table = pd.concat(parts, keys=range(len(parts)), names=["layout"]).reset_index(0).reset_index(drop=True)
    lon_lat = np.full((2, len(table)), np.nan)
    if crs and (is_rsu := (table["kind"] == "rsu").to_numpy()).any():
        lon_lat[:, is_rsu] = Frame(crs).project_rows(table[["x", "y"]].to_numpy()[is_rsu], WGS84).T
    nodes = tally.nodes.assign(layout=advice.layout).set_index("layout", append=True)
    loads = {
        "requests_share": nodes["requests"] / tally.requests["requests"].sum(),
        "utilisation": nodes["busy_s"] / nodes["present_s"],
        "airtime": nodes["airtime_s"] / nodes["present_s"],
    }
    table["lon"], table["lat"] = lon_lat.round(_DEGREE_DIGITS)
    return table.join(pd.DataFrame(loads), on=["site", "layout"])


def _least_cost(advice: Recommendation, purchase: Purchase) -> float:
    least = advice.search.least_cost(purchase.late_share)
    return purchase.cost if math.isclose(least, purchase.cost) else least


def _curve(advice: Recommendation, purchases: pd.DataFrame) -> pd.DataFrame:
    curve = pd.DataFrame(
        [(each.cost, 1 - each.late_share, _least_cost(advice, each)) for each in advice.curve],
        columns=["cost", "planned_on_time_share", "least_cost"],
    ).rename_axis("layout")
    kind, count = purchases["kind"], purchases["count"]
    bought = {"rsus": kind == "rsu", "lines": kind == "bus"}
    bought |= {"buses": count * (kind == "bus"), "taxis": count * (kind == "taxi")}
    counts = pd.DataFrame(bought).groupby(purchases["layout"]).sum().reindex(curve.index, fill_value=0)
    return curve.join(counts).assign(recommended=curve.index == advice.layout).reset_index()


def _road_figures(
    model: SampleModel, advice: Recommendation, tally: Tally, roads: pd.DataFrame | None
) -> pd.DataFrame:
    """As replayed for the recommended layout, and as planned for every layout."""
    parts = [sum_by_place(tally.places, roads).assign(layout=advice.layout, replayed=True)]
    place, places = places_of(model.demands, roads)
    share, requests = np.bincount(place, model.demands["request_share"]), tally.requests["requests"].sum()
    for layout, purchase in enumerate(advice.curve):
        late = np.bincount(place, model.late_shares(advice.search.assign(purchase.site_option)))
        sums = {"requests": requests * share, "on_time": requests * (share - late)}
        parts.append(places.assign(**sums, layout=layout, replayed=False))
    table = pd.concat(parts, ignore_index=True).query("requests > 0")
    table["on_time_share"] = (table["on_time"] / table["requests"]).clip(0, 1)
    return table[["layout", "replayed", "edge", "x", "y", "requests", "on_time_share"]]


def write_deployment(
    folder: Path,
    model: SampleModel,
    candidates: Candidates,
    advice: Recommendation,
    tally: Tally,
    figures: dict[str, Any],
    *,
    roads: pd.DataFrame | None,
    crs: str | None,
) -> None:
    """`tally` is the replay of the recommendation, and `figures` are added to `deployment.json`."""
    purchases = _purchases(model, advice, tally, crs)
    curve, bought = _curve(advice, purchases), purchases[purchases["layout"] == advice.layout]
    write_table(purchases, folder / "purchases.parquet")
    write_table(candidates.sites, folder / "candidates.parquet")
    write_table(candidates.vehicles, folder / "vehicles.parquet")
    write_table(_road_figures(model, advice, tally, roads), folder / "road_figures.parquet")
    write_csv(curve, folder / "curve.csv")
    shopping_list = bought.sort_values(["kind", "streets", "name"], key=_rsus_first).round({"x": 2, "y": 2})
    write_csv(shopping_list[[*_SHOPPING_LIST, "x", "y", "installed"]], folder / PURCHASE)

    planned = curve.loc[advice.layout, ["cost", "planned_on_time_share", "least_cost"]].to_dict()
    lost = losses(model, advice.purchase.site_option, advice.purchase.late_share)
    head = {"layout": advice.layout, **planned, "reached": advice.reached, **figures, "lost": lost}
    write_head(folder / HEAD, head)


def _rsus_first(column: pd.Series) -> pd.Series:
    """Within a kind, sites with no street name come last, as in the report."""
    return column.replace("rsu", "") if column.name == "kind" else column.mask(column == "")
