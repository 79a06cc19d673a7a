"""A purchase that someone gives, checked against the scenario and turned into sites."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fogplan import wording
from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.offers import Offers, cheapest_link, cheapest_node
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.recommendation import Recommendation
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.traffic import Traffic
from fogplan.errors import InputError
from fogplan.fleet.lines import find_line, nearest_lines
from fogplan.fleet.vehicle_counts import TAXIS
from fogplan.ingest.rsus import unique_names
from fogplan.notes import Notes
from fogplan.optimize.arc_problem import EMPTY
from fogplan.replay.routing import SPOT_M
from fogplan.settings.scenario import Scenario

_SAME_SITE_M = 0.5  # a list rounds its positions
_OF_THE_SITE = ["height_m", "site_cost", "site_per_year"]
_HARDWARE = ["node_type", "link_type"]
_MOST_NAMED = 3


def _named(rows: pd.DataFrame, *, with_rows: bool = True) -> str:
    names = rows["name"] + " (" + rows["row"] + ")" if with_rows else rows["name"]
    more = [f"{len(rows) - _MOST_NAMED:,} more"] if len(rows) > _MOST_NAMED else []
    return wording.series([*names.head(_MOST_NAMED), *more])


def check_hardware(items: pd.DataFrame, scenario: Scenario) -> None:
    """Refuse what the scenario cannot price. This needs no traffic."""
    links = [link.name for link in scenario.link_types]
    for row in items[items["count"] != 0].itertuples():
        nodes = [node.name for node in scenario.node_types if row.kind in node.hosts]
        hosts = wording.KIND_NAMES[row.kind][1]
        if not nodes:
            raise InputError(f"{row.row}: no node type is for {hosts}; add {row.kind!r} to the hosts of one")
        for column, names in (("node_type", nodes), ("link_type", links)):
            if (name := getattr(row, column)) not in ("", *names):
                raise InputError(
                    f"{row.row}: the scenario has no {column} {name!r} for {hosts}; use one of "
                    f"{', '.join(names)}, or add it to [[{column}s]]"
                )
        if row.kind == "rsu" and row.count > 1:
            raise InputError(
                f"{row.row}: count is {row.count:g}, but an RSU is one node; give each its own row"
            )


def _rsus(items: pd.DataFrame, known: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """What a row does not say comes from the scenario's site at its place, or else of its name."""
    items = items.reset_index(drop=True)
    place, is_there = pd.Index(known["name"]).get_indexer(items["name"]), np.zeros(len(items), bool)
    if len(known) and len(items):
        named = known[["x", "y"]].to_numpy(float)[place]
        is_there = (place >= 0) & (np.hypot(*(named - items[["x", "y"]].to_numpy()).T) <= _SAME_SITE_M)
        away_m, nearest = KDTree(known[["x", "y"]]).query(items[["x", "y"]])
        place = np.where(~is_there & (away_m <= _SAME_SITE_M), nearest, place)
        is_there = away_m <= _SAME_SITE_M
    own = known.reset_index(drop=True).reindex(place).reset_index(drop=True)
    items.loc[is_there, ["x", "y"]] = own.loc[is_there, ["x", "y"]]
    usual = {"height_m": scenario.radio.rsu_height_m, "site_cost": scenario.rsus.site_cost}
    items[_OF_THE_SITE] = items[_OF_THE_SITE].fillna(own[_OF_THE_SITE].astype(float)).fillna(usual)
    # A vendor's "1" is not the city's "1". A second row at a site is a further node.
    site = own["site"].where(is_there | items["installed"])
    items = items.assign(count=items["count"].fillna(1), generated=False, known=site.mask(site.duplicated()))
    return items.iloc[own["site"].fillna(np.inf).argsort(kind="stable")]


def _fleet(
    items: pd.DataFrame, known: pd.DataFrame, elsewhere: Collection[str], notes: Notes
) -> pd.DataFrame:
    lines, rows = known["name"][known["kind"] == "bus"].tolist(), dict[tuple[str, str], dict]()
    for row in items.to_dict("records"):
        kind, where = row["kind"], row["row"]
        name = TAXIS if kind == "taxi" else find_line(row["name"], lines) or row["name"]
        if (kind, name) in rows:
            raise InputError(f"{where}: {name} is already in {rows[kind, name]['row']}; keep one row for it")
        row |= {"name": name, "site_cost": 0.0, "generated": False, "known": np.nan}
        if len(site := known[(known["kind"] == kind) & (known["name"] == name)]):
            needed = site["count"].iloc[0]
            count = needed if np.isnan(row["count"]) else int(row["count"])
            if count > needed or (kind == "bus" and 0 < count < needed):
                notes.warn(f"{where}: count is {count:,}, and {name} needs {wording.counted(needed, 'node')}")
            row |= {"count": count, "generated": site["generated"].iloc[0], "known": site["site"].iloc[0]}
        elif row["count"] == 0:
            continue
        elif kind == "taxi":
            raise InputError(f"{where}: the traffic has no taxis; remove the row, or give fleet.trace")
        elif find_line(name, elsewhere):
            notes.warn(f"{where}: no bus of line {name} runs in the region within [windows]")
            row["count"] = 1 if np.isnan(row["count"]) else row["count"]
        else:
            raise InputError(
                f"{where}: no bus runs on a line {name!r}; {nearest_lines(name, {*lines, *elsewhere})}"
            )
        rows[kind, name] = row
    return pd.DataFrame([rows[key] for key in sorted(rows)])


def _with_installed(
    listed: pd.DataFrame, known: pd.DataFrame, scenario: Scenario, notes: Notes
) -> pd.DataFrame:
    """What the scenario has installed counts, and is free, unless a row puts other hardware or none there."""
    owned = known[known["installed"]].set_index("site")
    cheapest = {kind: cheapest_node(scenario, kind) for kind in owned["kind"]}
    owned["node_type"] = owned["node_type"].mask(owned["node_type"] == "", owned["kind"].map(cheapest))
    owned["link_type"] = owned["link_type"].replace("", cheapest_link(scenario.link_types))
    own = owned.reindex(listed["known"]).set_axis(listed.index)
    is_kept = own["name"].notna() & ((listed[_HARDWARE] == "") | (listed[_HARDWARE] == own[_HARDWARE])).all(
        axis=1
    )
    hardware = {column: listed[column].mask(is_kept, own[column]) for column in _HARDWARE}
    listed = listed.assign(installed=listed["installed"] | is_kept, **hardware)
    if (is_replaced := own["name"].notna() & ~listed["installed"] & (listed["count"] != 0)).any():
        notes.warn(f"these rows replace installed nodes, and are paid for: {_named(listed[is_replaced])}")
    if len(unlisted := owned[~owned.index.isin(listed["known"])]):
        notes.warn(
            f"what the scenario has installed is added to the list: {_named(unlisted, with_rows=False)}; "
            "to leave one out, give it a row with a count of 0"
        )
        listed = pd.concat([listed, unlisted.assign(row=str(scenario.path))], ignore_index=True)
    return listed[listed["count"] != 0]


def _with_hardware(sites: pd.DataFrame, scenario: Scenario, notes: Notes) -> pd.DataFrame:
    """Cars have one radio, so a row without one gets that of the other rows."""
    lacking, links = (sites[_HARDWARE] == "").any(axis=1), scenario.link_types
    link = cheapest_link([each for each in links if each.name in set(sites["link_type"])] or links)
    nodes = [each.node_type or cheapest_node(scenario, each.kind) for each in sites.itertuples()]
    sites = sites.assign(node_type=pd.array(nodes, "str"), link_type=sites["link_type"].replace("", link))
    if lacking.any():
        given = sorted(set(sites["node_type"][lacking] + " with " + sites["link_type"][lacking]))
        notes.warn(
            f"rows without hardware get the cheapest, {wording.series(given)}: {_named(sites[lacking])}"
        )
    return sites


def sites_of(
    items: pd.DataFrame, known: pd.DataFrame, elsewhere: Collection[str], scenario: Scenario, notes: Notes
) -> pd.DataFrame:
    """As `Candidates.sites`, which `known` is. The lines `elsewhere` exist, even if they do not run here."""
    is_rsu = items["kind"] == "rsu"
    sites = _rsus(items[is_rsu], known[known["kind"] == "rsu"], scenario)
    if len(fleet := _fleet(items[~is_rsu], known, elsewhere, notes)):
        sites = pd.concat([sites, fleet], ignore_index=True)
    sites = _with_hardware(_with_installed(sites, known, scenario, notes), scenario, notes)
    sites = sites.sort_values("kind", key=lambda kind: kind != "rsu", kind="stable", ignore_index=True)
    is_fixed = sites["kind"] == "rsu"
    sites.loc[is_fixed, "name"] = unique_names(sites["name"][is_fixed].tolist())
    sites = sites.assign(site=sites.index).rename(columns={"cost": "listed_cost"})
    return sites.drop(columns="known").astype({"count": int, "installed": bool, "generated": bool})


def as_given(estimates: Estimates, model: LinearModel) -> Recommendation:
    """The purchase of all the sites, with channels where the list gives none, and with the list's stages."""
    offers, stages = estimates.evaluator.offers, None
    purchase, sites = estimates.plan.with_channels(offers, offers.kept), offers.sites
    estimates.in_replay(purchase)
    stage = np.empty(0, int)
    if sites["stage"].notna().any():
        stage = sites["stage"].mask(sites["installed"], 1).fillna(sites["stage"].max()).to_numpy(int)
        parts = {each: purchase.with_site(np.flatnonzero(stage > each), EMPTY) for each in np.unique(stage)}
        stages = pd.DataFrame(
            (number, np.nan, offers.cost_of(part.option), estimates.in_replay(part)[POOLED], np.nan)
            for number, part in parts.items()
        ).set_axis(["stage", "budget", "cost", "on_time_share", "best_share"], axis=1)
    return Recommendation(
        purchase, [purchase], [np.nan], model.reachable(offers), stages=stages, stage_of_site=stage
    )


def review(offers: Offers, traffic: Traffic, notes: Notes) -> None:
    """Warn of what the list's author may not have meant."""
    sites, scenario = offers.sites, offers.scenario
    rsus = sites[sites["kind"] == "rsu"]
    range_m = np.array([link.range_m for link in scenario.link_types])[offers.link[offers.kept[rsus.index]]]
    away_m = KDTree(traffic.spots).query(rsus[["x", "y"]].to_numpy(float))[0]
    if (is_far := away_m > range_m + SPOT_M * 2**0.5).any():
        notes.warn(f"these sites are far from all traffic, and serve nobody: {_named(rsus[is_far])}")
    links = sorted(
        {scenario.link_types[link].name for link in offers.link[offers.kept[offers.kept != EMPTY]]}
    )
    if len(links) > 1 and not scenario.deploy.mix_link_types:
        notes.warn(
            f"the purchase mixes {wording.series(links)}, which cannot talk to each other, so its share "
            "holds only if every car carries each; if they do, set deploy.mix_link_types"
        )
    cost, listed = offers.cost[sites.index, offers.kept], sites["listed_cost"].to_numpy(float)
    if (differs := ~np.isclose(cost, listed, atol=0.5) & ~np.isnan(listed)).any():
        notes.warn(
            f"costs are the scenario's, not the list's: {wording.money(cost[differs].sum())} in place of "
            f"{wording.money(listed[differs].sum())} for {_named(sites[differs])}; to price a bid, set the "
            "hardware's cost and each row's site_cost"
        )
