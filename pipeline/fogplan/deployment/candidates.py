"""What can be equipped: each RSU, each bus line, and the taxis."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fogplan import wording
from fogplan.fleet.gtfs import Timetable
from fogplan.fleet.lines import equipped_lines, find_line
from fogplan.fleet.vehicle_counts import VehicleCounts, rank_fleet
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario

_TAXIS_PER_TAXI_AT_ONCE = 3  # with more, their ids are likely to name trips
# What a site has where its source does not say.
_DEFAULTS = {"streets": "", "installed": False, "generated": False, "node_type": "", "link_type": ""}
_TYPES = {"name": "str", "kind": "str", "x": float, "y": float, "height_m": float, "count": int}


@dataclass(frozen=True, eq=False)
class Candidates:
    """The sites at which nodes can be bought or are installed, and the vehicles of the moving ones.

    Attributes
    ----------
    sites
        The RSUs, the lines, and one row for all taxis: `site`, which is the row's number, `name`, `kind`,
        `streets`, `x`, `y`, `height_m`, and the `count` of nodes that would equip it fully. `generated`
        marks a line or taxis that were made up. An `installed` site has its `node_type` and `link_type`,
        or "" for the cheapest. `site_cost` is 0 for vehicles, and any further column of the RSUs is NaN.
    vehicles
        `vehicle`, `site` and `rank` of each bus and taxi. With n nodes at a site, ranks below n carry one.
    """

    sites: pd.DataFrame
    vehicles: pd.DataFrame


def _on_lines(ranked: pd.DataFrame, lines: Collection[str]) -> pd.DataFrame:
    """Another day's blocks may join other lines. Its buses go to that of `lines` which has one of theirs."""
    ranked, taken = ranked.copy(), dict.fromkeys(lines, 0)
    buses = ranked[ranked["kind"] == "bus"].groupby("name").groups
    for name, rows in sorted(buses.items(), key=lambda each: each[0] not in lines):
        if line := find_line(name, lines):
            ranked.loc[rows, "name"], ranked.loc[rows, "rank"] = line, ranked["rank"][rows] + taken[line]
            taken[line] = ranked["rank"][rows].max() + 1
    return ranked


def _lines_of(table: pd.DataFrame) -> set[str]:
    return set(table["name"][table["kind"] == "bus"])


def vehicles_at(sites: pd.DataFrame, ranked: pd.DataFrame) -> pd.DataFrame:
    """`vehicle`, `site` and `rank` of those of a ranked fleet whose line, or the taxis, is among `sites`."""
    hosts = sites.loc[sites["kind"] != "rsu", ["kind", "name", "site"]]
    return _on_lines(ranked, _lines_of(sites)).merge(hosts, on=["kind", "name"])[["vehicle", "site", "rank"]]


def list_candidates(
    rsus: pd.DataFrame, rsu_height_m: float, ranked: pd.DataFrame, vehicles_per_line: Mapping[str, int]
) -> Candidates:
    """`vehicles_per_line` is what a timetable needs, which may be more than the span and region show."""
    fixed = rsus.drop(columns="status").assign(
        kind="rsu",
        installed=rsus["status"] == "installed",
        height_m=rsus["height_m"].fillna(rsu_height_m),
        count=1,
    )
    moving = ranked.groupby(["kind", "name"], as_index=False).agg(
        count=("rank", "max"), generated=("generated", "any")
    )
    timetabled = moving["name"].map(vehicles_per_line).where(moving["kind"] == "bus").fillna(0)
    moving = moving.assign(count=np.maximum(moving["count"] + 1, timetabled), site_cost=0.0)
    sites = pd.concat([part.assign(**_DEFAULTS | dict(part)) for part in (fixed, moving)], ignore_index=True)
    types = _TYPES | {column: type(value) for column, value in _DEFAULTS.items()}
    sites = sites[list(dict.fromkeys([*types, *sites]))].astype(types).rename_axis("site").reset_index()
    return Candidates(sites, vehicles_at(sites, ranked))


def _describe(vehicles: pd.DataFrame) -> str:
    kinds = vehicles["kind"].value_counts().sort_index()
    return wording.series([wording.sites(number, kind) for kind, number in kinds.items()])


def _review_fleet(scenario: Scenario, counts: VehicleCounts, notes: Notes) -> None:
    if len(counts.unasked):
        notes.warn(
            f"nobody can buy nodes for {_describe(counts.unasked)} of the generated traffic. Give the real "
            "fleet in fleet.gtfs or fleet.trace, or ask for a made-up one with traffic.generate.buses and "
            "traffic.generate.taxis"
        )
    if len(parked := counts.parked):
        notes.count("taxis and buses that host no node while they are parked", len(parked))
        notes.warn(
            f"parked vehicles host no node: {_describe(parked)}, for some or all of the time; "
            "to count on them, set fleet.host_while_parked = true"
        )
    if scenario.traffic.trace and not scenario.fleet.line_pattern:
        stated = counts.fleet[counts.fleet["stated_line"] != ""].groupby("line")["stated_line"].unique()
        for line, names in stated[stated.map(len) > 1].head(1).items():
            notes.warn(
                f"lines such as {wording.series(sorted(names)[:3])} are taken for SUMO's variants of "
                f"line {line}; to keep them apart, set fleet.line_pattern = '.+'"
            )
    taxis, at_once = counts.taxis()
    if taxis > _TAXIS_PER_TAXI_AT_ONCE * at_once:
        notes.warn(
            f"each of the {taxis:,} taxi ids is priced as a taxi, though at most {at_once:,} drive at "
            "once; if the ids name trips, equipping taxis is cheaper than it seems here"
        )


def find_candidates(
    scenario: Scenario,
    rsus: pd.DataFrame,
    counts: VehicleCounts,
    timetable: Timetable | None,
    notes: Notes,
    other_days: Sequence[VehicleCounts] = (),
) -> Candidates:
    """What a scenario offers to buy, and what it has installed.

    The sites serve the traffic of `other_days` too, each with as many nodes as its busiest day needs.
    The vehicles are those of `counts`; `vehicles_at` gives those of another day.
    """
    _review_fleet(scenario, counts, notes)
    ranked = every_day = rank_fleet(counts.fleet, scenario.seed)
    for day in other_days:
        own = _on_lines(rank_fleet(day.fleet, scenario.seed), _lines_of(every_day))
        every_day = pd.concat([every_day, own], ignore_index=True)
    needed = timetable.vehicles_per_line(scenario.fleet.line_pattern) if timetable else {}
    sites = list_candidates(rsus, scenario.radio.rsu_height_m, every_day, needed).sites
    elsewhere = {*needed, *(timetable.all_lines if timetable else ()), *counts.minutes["line"].unique()} - {
        ""
    }
    for line, hardware in equipped_lines(scenario, _lines_of(sites), elsewhere, notes).items():
        row = (sites["kind"] == "bus") & (sites["name"] == line)
        sites.loc[row, ["installed", "node_type", "link_type"]] = True, hardware.node_type, hardware.link_type
    return Candidates(sites, vehicles_at(sites, ranked))
