"""The files of a deployment, from the figures of its replay and of its samples."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan.deployment.evaluation import SITE_SUMS, Estimates, Evaluator, Totals
from fogplan.deployment.offers import Purchase
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.recommendation import Recommendation
from fogplan.deployment.replay_figures import add_replay, day_shares, whole_span
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.search.proposals import CROWDED
from fogplan.deployment.what_if import losses, shares_lost_without, what_if
from fogplan.execution.workers import in_parallel
from fogplan.files.heads import write_head
from fogplan.files.parquet import write_table
from fogplan.files.spreadsheet import write_csv
from fogplan.ingest.frames import WGS84, Frame
from fogplan.optimize.arc_problem import ROUNDING
from fogplan.replay.table import PLANNED
from fogplan.results.stored_deployment import HEAD

PURCHASE = "purchase.csv"
FILES = (
    *(HEAD, PURCHASE, "curve.csv", "hours.csv", "replay.csv", "what_if.csv", "map.png", "curve.png"),
    *("purchases.parquet", "candidates.parquet", "vehicles.parquet", "road_figures.parquet"),
)
_SHOPPING_LIST = [
    *("name", "kind", "count", "node_type", "link_type", "cost", "streets", "lon", "lat", "x", "y"),
    *("installed", "channel", "stage", "install_cost", "yearly_cost", "generated", "height_m", "site_cost"),
    *("site_per_year", "share_served", "share_lost_without", "busy_ratio"),
]
_OF_A_GIVEN_LIST = ["row", "listed_cost", "stage"]
_DEGREE_DIGITS = 6  # a tenth of a metre
_LIMITS = {"out_of_reach": "reach", "overloaded": "capacity", "channel_full": "channel"}
_REASONS = {
    "reach": "too much of it is out of every candidate's reach",
    "client_load": "one client's load is more than any node may take",
    "capacity": "the nodes in reach are full",
    "channel": "the radio channel is full",
    "budget": "the budget does not cover it",
    "purchase": "too much of it is out of this purchase's reach",
    "chance": "it has so few requests that chance decides",
}


def _in_list_order(rows: pd.DataFrame) -> pd.DataFrame:
    """RSUs first, and of those the ones with no street name last."""
    order = rows.assign(
        kind=rows["kind"].replace("rsu", ""), streets=rows["streets"].mask(rows["streets"] == "")
    )
    rows = rows.loc[order.sort_values(["kind", "streets", "name"]).index]
    return rows.assign(item=np.arange(1, len(rows) + 1))


def _node_figures(evaluator: Evaluator, totals: Totals, worth: np.ndarray) -> pd.DataFrame:
    sums = pd.DataFrame(totals.by_site, columns=list(SITE_SUMS))
    served, present_s = sums["requests"] / totals.by_group[POOLED, 0], sums["present_s"].clip(lower=1e-9)
    return pd.DataFrame(
        {
            "share_served": served,
            "share_lost_without": worth.round(7) + 0.0,
            "busy_ratio": sums["booked_s"] / present_s,
            "requests_share": served,  # its name in format version 2
            "utilisation": sums["busy_s"] / present_s,
            "airtime": sums["airtime_s"] / present_s,
        }
    )


def _purchases(
    evaluator: Evaluator, advice: Recommendation, figures: pd.DataFrame, crs: str | None
) -> pd.DataFrame:
    """What each layout buys. The recommended one also has the `figures` of its sites."""
    parts = [_in_list_order(evaluator.offers.table(each)).sort_index() for each in advice.curve]
    table = pd.concat(parts, keys=range(len(parts)), names=["layout"]).reset_index(0).reset_index(drop=True)
    lon_lat = np.full((2, len(table)), np.nan)
    if crs and (is_rsu := (table["kind"] == "rsu").to_numpy()).any():
        lon_lat[:, is_rsu] = Frame(crs).project_rows(table[["x", "y"]].to_numpy()[is_rsu], WGS84).T
    table["lon"], table["lat"] = lon_lat.round(_DEGREE_DIGITS)
    if len(advice.stage_of_site):
        figures = figures.assign(stage=pd.array(advice.stage_of_site, "Int64"))
    table = table.drop(columns=_OF_A_GIVEN_LIST, errors="ignore")
    table = table.join(
        figures.assign(layout=advice.layout).set_index("layout", append=True), on=["site", "layout"]
    )
    return table.assign(busy_ratio=table["busy_ratio"].where(table["channel"].notna()))


def _curve(estimates: Estimates, advice: Recommendation, purchases: pd.DataFrame) -> pd.DataFrame:
    offers, unknown = estimates.evaluator.offers, np.full(1, np.nan)
    curve = pd.DataFrame(
        {
            "cost": [offers.cost_of(each.option) for each in advice.curve],
            "planned_on_time_share": [estimates.on_plan(each)[POOLED] for each in advice.curve],
            "least_cost": advice.least_costs,
        }
    ).rename_axis("layout")
    kind, count = purchases["kind"], purchases["count"]
    bought = {"rsus": kind == "rsu", "lines": kind == "bus"}
    bought |= {"buses": count * (kind == "bus"), "taxis": count * (kind == "taxi")}
    counts = pd.DataFrame(bought).groupby(purchases["layout"]).sum().reindex(curve.index, fill_value=0)
    replayed = [estimates.replayed.get(each.key, unknown)[POOLED] for each in advice.curve]
    return (
        curve.join(counts)
        .assign(recommended=curve.index == advice.layout, on_time_share=replayed)
        .reset_index()
    )


def _road_figures(estimates: Estimates, advice: Recommendation, totals: Totals) -> pd.DataFrame:
    """As replayed for the recommended layout, and as planned for every layout."""
    evaluator, blocks = estimates.evaluator, estimates.plan.blocks
    places = evaluator.traffic.places.table
    place = np.concatenate(
        [each.drawn.positions.place[each.router.requests.streams.position] for each in blocks]
    )
    scale = totals.by_group[POOLED, 0] / estimates.plan.requests[POOLED]
    requests = scale * np.concatenate([each.requests for each in blocks])
    without_fog = requests * np.concatenate([each.without_fog for each in blocks])

    def planned(purchase: Purchase) -> np.ndarray:
        routes = estimates.plan.routes(evaluator.offers, purchase)[1]
        gain = np.concatenate([block.gain(each) for block, each in zip(blocks, routes, strict=True)])
        return np.column_stack(
            [np.bincount(place, each, len(places)) for each in (requests, without_fog + scale * gain)]
        )

    sums = [(advice.layout, True, totals.by_place)]
    sums += [
        (number, False, each)
        for number, each in enumerate(in_parallel(planned, advice.curve, evaluator.threads))
    ]
    parts = [
        places.assign(
            layout=layout,
            replayed=replayed,
            requests=each[:, 0],
            on_time_share=each[:, 1] / each[:, 0].clip(1e-300),
        )
        for layout, replayed, each in sums
    ]
    table = pd.concat(parts, ignore_index=True).query("requests > 0")
    table["on_time_share"] = table["on_time_share"].clip(0, 1)
    return table[["layout", "replayed", "edge", "x", "y", "requests", "on_time_share"]]


def _limits(
    estimates: Estimates, model: LinearModel, advice: Recommendation, lost: pd.DataFrame, is_given: bool
) -> list[str]:
    """For each group, a key of `_REASONS`: what most keeps it from its target."""
    offers, targets = estimates.evaluator.offers, estimates.evaluator.groups.table["target"].to_numpy()
    too_heavy = (model.most_gain * model.too_heavy) @ model.member / model.sample.requests.clip(1e-300)
    by_reach = np.max([model.reachable(each) for each in offers.by_radio()], axis=0) + too_heavy
    crowding = lost["overloaded"] + lost["channel_full"]
    limits = []
    for group, row in lost.iterrows():
        limit = _LIMITS[row[["overloaded", "channel_full"]].idxmax()]
        if is_given:
            limit = limit if crowding[group] > row["out_of_reach"] else "purchase"
        elif too_heavy[group] > max(1 - by_reach[group], crowding[group] - too_heavy[group]):
            limit = "client_load"
        elif by_reach[group] < targets[group] and crowding[group] < max(
            targets[group] - by_reach[group], CROWDED
        ):
            limit = "reach"
        elif offers.scenario.deploy.budget is not None:
            limit = "budget"
        elif crowding[group] < 1e-3:
            limit = "reach" if by_reach[group] < targets[group] + 2 * CROWDED else "chance"
        limits.append(limit)
    return limits


def _write_requirements(folder: Path, groups: pd.DataFrame) -> None:
    rows = groups.iloc[1:].query("requests > 0")
    rows = rows.assign(reason=rows["limit"].map(_REASONS).where(~rows["met"], "").astype("str"))
    columns = ["requirement", "group", "target", "reachable", "on_time_share", "met", "requests", "reason"]
    write_csv(rows[columns].astype({"requests": int}), folder / "requirements.csv")
    if len(drawn := rows.dropna(subset="geometry")):
        stored = drawn[["requirement", "group"]].assign(geometry=shapely.to_wkb(drawn["geometry"].to_numpy()))
        write_table(stored, folder / "groups.parquet")


def _services_below(services: Sequence[dict[str, Any]], evaluator: Evaluator) -> list[str]:
    settings = evaluator.offers.scenario.deploy
    if any(each.each == "service" and not each.service for each in settings.require):
        return []
    required, half = {each.service for each in settings.require}, (settings.on_time or 0) / 2
    return [
        each["name"]
        for each in services
        if each["name"] and each["name"] not in required and each["on_time_share"] < half
    ]


def write_deployment(
    folder: Path,
    estimates: Estimates,
    model: LinearModel,
    advice: Recommendation,
    *,
    crs: str | None,
    evaluated: str | None,
) -> None:
    """`evaluated` names the list of a purchase that was given."""
    evaluator, purchase = estimates.evaluator, advice.purchase
    offers, scenario, totals = evaluator.offers, evaluator.offers.scenario, evaluator.replay(purchase)
    worth = shares_lost_without(estimates.trial, offers, purchase, evaluator.threads)
    cases = what_if(evaluator, estimates.trial, purchase, worth)
    write_csv(cases, folder / "what_if.csv")

    purchases = _purchases(evaluator, advice, _node_figures(evaluator, totals, worth), crs)
    curve, bought = _curve(estimates, advice, purchases), purchases[purchases["layout"] == advice.layout]
    write_table(purchases, folder / "purchases.parquet")
    write_table(
        offers.sites.drop(columns=_OF_A_GIVEN_LIST, errors="ignore"),
        folder / "candidates.parquet",
    )
    write_table(evaluator.vehicles[0], folder / "vehicles.parquet")
    write_table(_road_figures(estimates, advice, totals), folder / "road_figures.parquet")
    write_csv(curve, folder / "curve.csv")
    digits = {"x": 2, "y": 2, "share_served": 7, "busy_ratio": 7}
    shopping_list = bought.sort_values("item").round(digits)
    write_csv(shopping_list[[name for name in _SHOPPING_LIST if name in bought]], folder / PURCHASE)
    if advice.stages is not None:
        write_csv(advice.stages, folder / "stages.csv")

    lost = losses(model, offers, purchase)
    groups = evaluator.groups.table.assign(
        reachable=np.maximum(advice.reachable, totals.shares).round(9),
        on_time_share=totals.shares,
        met=totals.shares >= evaluator.groups.table["target"] - ROUNDING,
        requests=totals.by_group[:, 0],
        limit=_limits(estimates, model, advice, lost, evaluated is not None),
    )
    if len(groups) > 1:
        _write_requirements(folder, groups)

    planned = curve.loc[advice.layout, ["cost", "planned_on_time_share", "least_cost"]].to_dict()
    days = evaluator.traffic.days
    for number, day in enumerate(days):
        label, share = day.name if number else PLANNED, planned["planned_on_time_share"]
        add_replay(folder, evaluator, purchase, number, layout=advice.layout, label=label, planned=share)
    if len(days) > 1:
        write_csv(
            day_shares(totals, days).assign(held_out_share=advice.held_out_shares or np.nan),
            folder / "days.csv",
        )

    figures = whole_span(evaluator, purchase)
    head = {
        "layout": advice.layout,
        **planned,
        **({"evaluated": evaluated, "least_cost": None} if evaluated else {}),
        "reached": bool(groups["met"].all()),
        "limit": next(iter(groups["limit"][~groups["met"]]), None),
        "target": {"on_time": scenario.deploy.on_time, "budget": scenario.deploy.budget},
        **figures,
        "services_below": _services_below(figures["services"], evaluator),
        "mobile_edge_only": cases["cloud_only"].iloc[-1] if scenario.cloud.round_trips else None,
        "enumerated": advice.is_enumerated,
        "rsus_only": advice.rsus_only,
        "currency": scenario.costs.currency,
        "years": scenario.costs.years,
        "cheapest_item": float(min(offers.cost[offers.cost > 0], default=0.0)),
        "instants": sum(block.router.requests.steps for block in estimates.plan.blocks),
        "lost": lost.loc[POOLED].to_dict(),
    }
    write_head(folder / HEAD, head)
