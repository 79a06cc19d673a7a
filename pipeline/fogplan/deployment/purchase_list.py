"""A purchase that someone gives, checked against the scenario and turned into sites."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fogplan import wording
from fogplan.deployment.offers import Offers, cheapest_node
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
_MOST_NAMED = 3


def _named(rows: pd.DataFrame) -> str:
    more = [f"{len(rows) - _MOST_NAMED:,} more"] if len(rows) > _MOST_NAMED else []
    return wording.series(
        [*(f"{row.name} ({row.row})" for row in rows.head(_MOST_NAMED).itertuples()), *more]
    )


def with_hardware(items: pd.DataFrame, scenario: Scenario, notes: Notes) -> pd.DataFrame:
    """Refuse unknown hardware, and fill in what is missing. This needs no traffic."""
    items, links = items[items["count"] != 0].copy(), [link.name for link in scenario.link_types]
    for row in items.itertuples():
        nodes = [node.name for node in scenario.node_types if row.kind in node.hosts]
        for column, names in (("node_type", nodes), ("link_type", links)):
            if (name := getattr(row, column)) not in ("", *names) or not names:
                raise InputError(
                    f"{row.row}: the scenario has no {column} {name!r} for "
                    f"{wording.KIND_NAMES[row.kind][1]}; "
                    + (f"use one of {', '.join(names)}, or add it to [[{column}s]]" if names else "add one")
                )
        if row.kind == "rsu" and row.count > 1:
            raise InputError(
                f"{row.row}: count is {row.count:g}, but an RSU is one node; give each its own row"
            )
    # Cars have one radio, so a row without one gets that of the others.
    used = items["link_type"][items["link_type"] != ""].value_counts().index.tolist()
    link = min(
        (each for each in scenario.link_types if each.name in (used or links)), key=lambda each: each.cost
    ).name
    lacking = (items["node_type"] == "") | (items["link_type"] == "")
    items["link_type"] = items["link_type"].replace("", link)
    cheapest = items["kind"].map(lambda kind: cheapest_node(scenario, kind)).astype("str")
    items["node_type"] = items["node_type"].mask(items["node_type"] == "", cheapest)
    if lacking.any():
        given = sorted(set(items["node_type"][lacking] + " with " + items["link_type"][lacking]))
        notes.warn(
            f"rows without hardware get the cheapest, {wording.series(given)}: {_named(items[lacking])}"
        )
    return items


def _rsus(items: pd.DataFrame, known: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """What a row does not say comes from the scenario's site at its place, or else of its name."""
    items = items.reset_index(drop=True)
    place = pd.Index(known["name"]).get_indexer(items["name"])
    is_there = np.zeros(len(items), bool)
    if len(known) and len(items):
        away_m, nearest = KDTree(known[["x", "y"]]).query(items[["x", "y"]])
        is_there = away_m <= _SAME_SITE_M
        place = np.where(is_there, nearest, place)
    own = known.reset_index(drop=True).reindex(place).reset_index(drop=True)
    items.loc[is_there, ["x", "y"]] = own.loc[is_there, ["x", "y"]]
    usual = {"height_m": scenario.radio.rsu_height_m, "site_cost": scenario.rsus.site_cost}
    items[_OF_THE_SITE] = items[_OF_THE_SITE].fillna(own[_OF_THE_SITE].astype(float)).fillna(usual)
    items["installed"] |= is_there & own["installed"].eq(True)
    order = items["name"].mask(is_there, own["name"]).astype("str").argsort(kind="stable")
    return items.assign(count=1, generated=False, known=own["site"]).iloc[order]


def _fleet(items: pd.DataFrame, known: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    lines, rows = known["name"][known["kind"] == "bus"].tolist(), dict[int, dict]()
    for row in items.to_dict("records"):
        name = TAXIS if row["kind"] == "taxi" else find_line(row["name"], lines)
        site = known[(known["kind"] == row["kind"]) & (known["name"] == name)]
        if site.empty:
            if row["kind"] == "taxi":
                raise InputError(
                    f"{row['row']}: the traffic has no taxis; remove the row, or give fleet.trace"
                )
            raise InputError(
                f"{row['row']}: no bus runs on a line {row['name']!r}; {nearest_lines(row['name'], lines)}"
            )
        site = site.iloc[0]
        if site["site"] in rows:
            raise InputError(
                f"{row['row']}: {name} is already in {rows[site['site']]['row']}; keep one row for it"
            )
        count = site["count"] if np.isnan(row["count"]) else int(row["count"])
        if count != site["count"] and (row["kind"] == "bus" or count > site["count"]):
            needed = wording.sites(site["count"], row["kind"])
            notes.warn(f"{row['row']}: count is {count:,}, and the traffic has {needed} for {name}")
        own = {"name": name, "count": count, "generated": site["generated"], "known": site["site"]}
        rows[site["site"]] = (
            row | own | {"installed": row["installed"] or site["installed"], "site_cost": 0.0}
        )
    return pd.DataFrame([rows[site] for site in sorted(rows)])


def sites_of(items: pd.DataFrame, known: pd.DataFrame, scenario: Scenario, notes: Notes) -> pd.DataFrame:
    """As `Candidates.sites`, which `known` is.

    What the scenario has installed counts even if it is not listed.
    """
    is_rsu, known_rsus = items["kind"] == "rsu", known[known["kind"] == "rsu"]
    parts = [_rsus(items[is_rsu], known_rsus, scenario), _fleet(items[~is_rsu], known, notes)]
    listed = pd.concat([part["known"] for part in parts if len(part)] or [pd.Series([])])
    if len(owned := known[known["installed"] & ~known["site"].isin(listed)]):
        notes.warn(
            "what the scenario has installed is added to the list: "
            f"{wording.series(owned['name'].tolist()[:8])}"
        )
    sites = pd.concat(
        [parts[0], *(part for part in (parts[1], owned.assign(row=str(scenario.path))) if len(part))]
    )
    sites = sites.sort_values(
        "kind", key=lambda kind: kind.replace("rsu", ""), kind="stable", ignore_index=True
    )
    is_fixed = sites["kind"] == "rsu"
    sites.loc[is_fixed, "name"] = unique_names(sites["name"][is_fixed].tolist())
    sites = sites.assign(site=sites.index).rename(columns={"cost": "listed_cost"})
    return sites.drop(columns="known").astype({"count": int, "installed": bool, "generated": bool})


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
