"""What is said of a plan: its recommendation in plain words, and the summaries in the terminal."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fogplan import wording
from fogplan.export.caveats import cloud_is_as_good, designation, far_more_energy
from fogplan.export.palette import KINDS
from fogplan.export.terminal import (
    ServiceFigures,
    columns,
    counts,
    describe_caveats,
    describe_service,
    paragraphs,
)
from fogplan.files.parquet import read_table
from fogplan.instance.instance import Instance
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.stored_front import StoredFront
from fogplan.results.stored_run import StoredRun, StoredWindow, listed
from fogplan.solution.picks import pick_layout
from fogplan.solution.tables import Solution

Hardware = Iterable[Mapping[str, Any]]
_MOST_STREETS = 6


class Item(NamedTuple):
    """Nodes that are alike: a line of the shopping list."""

    kind: str
    installed: bool
    designated: bool
    node_type: str
    link_type: str
    number: int
    cost: float

    @property
    def sites(self) -> str:
        named = wording.sites(self.number, self.kind, designated=self.designated)
        return f"{named}, already installed" if self.installed else named


@dataclass(frozen=True, eq=False)
class Advice:
    """The compromise of a front."""

    front: StoredFront
    number: int
    items: list[Item]
    streets: list[str]  # of the new RSUs that have any
    deadlines_ms: dict[str, float]  # of each service
    clients: int
    currency: str | None = None
    is_joint: bool = False

    @cached_property
    def figures(self) -> pd.Series:
        return self.front.row(self.number)

    @property
    def cost(self) -> str:
        return wording.money(self.figures.cost, self.currency)

    def count(self, kind: str, *, installed: bool = False) -> int:
        return sum(item.number for item in self.items if (item.kind, item.installed) == (kind, installed))

    @property
    def action(self) -> str:
        new = [wording.sites(self.count(kind), kind) for kind in KINDS if self.count(kind)]
        kept = self.count("rsu", installed=True)
        there = f"the {wording.sites(kept, 'rsu')} already installed"
        if not new:
            return (
                f"Add nothing to {there}."
                if kept
                else "Install nothing, and send every request to the cloud."
            )
        beside = f", beside {there}" if kept else ""
        return f"Equip {wording.series(new)}{beside}, at a cost of {self.cost}."

    @property
    def where(self) -> list[str]:
        named = self.streets[:_MOST_STREETS]
        others = self.count("rsu") - len(named)
        rest = f"; and {others:,} more" if others else ""
        return [f"The RSUs go to: {'; '.join(named)}{rest}."] if named else []

    @property
    def _deadlines(self) -> tuple[str, str, str]:
        """A verb, our share of requests and the cloud's. Format version 1 knows only the misses."""
        is_known = "on_time_share" in self.figures
        column, verb = (
            ("on_time_share", "are on time") if is_known else ("deadline_miss_share", "miss their deadline")
        )
        return verb, wording.percent(self.figures[column]), wording.percent(self.front.cloud_only[column])

    @property
    def gain(self) -> str:
        ours, cloud = self.figures, pd.Series(self.front.cloud_only)
        delay, cloud_delay = (wording.milliseconds(each.delay_ms) for each in (ours, cloud))
        energy, cloud_energy = (wording.joules(each.energy_j) for each in (ours, cloud))
        verb, share, cloud_share = self._deadlines
        if not self.items:
            return f"A request takes {delay} and {energy}, and {share} {verb}."
        return (
            f"A request then takes {delay}, against {cloud_delay} with the cloud only "
            f"({wording.change(ours.delay_ms, cloud.delay_ms)}), and {energy} against {cloud_energy} "
            f"({wording.change(ours.energy_j, cloud.energy_j)}). "
            f"Of all requests, {share} {verb}, against {cloud_share}."
        )

    @property
    def caption(self) -> str:
        """The gain in one line."""
        verb, share, cloud_share = self._deadlines
        ours, cloud = (
            f"{wording.milliseconds(each['delay_ms'])} and {wording.joules(each['energy_j'])}"
            for each in (self.figures, self.front.cloud_only)
        )
        return (
            f"Cost {self.cost}. {share} {verb}, at {ours} a request. Cloud only: {cloud_share}, at {cloud}."
        )

    @property
    def services(self) -> list[ServiceFigures]:
        columns = {name: f"on_time_share_{name}" for name in self.deadlines_ms}
        return [
            ServiceFigures(name, self.deadlines_ms[name], self.figures[column], self.front.cloud_only[column])
            for name, column in columns.items()
            if column in self.figures
        ]

    @property
    def cautions(self) -> list[str]:
        if all(item.installed for item in self.items):
            return []
        ours, cloud = self.figures.to_dict(), self.front.cloud_only
        idle = (
            f" Nodes draw power even when idle, and here only {wording.counted(self.clients, 'client')} "
            "can share it. If they are a sample of the traffic, set fleet.client_weight."
        )
        return cloud_is_as_good(ours, cloud) + [
            said + idle for said in far_more_energy(ours["energy_j"], cloud["energy_j"])
        ]

    @property
    def proof(self) -> str:
        gap = self.figures.gap
        if math.isnan(gap):
            return "No gap was proven, so a better layout may exist."
        if gap == 0:
            return "The proven gap is 0: no layout is better in both delay and energy."
        return (
            f"The proven gap is {wording.gap_percent(gap)}: "
            "no layout is better in both delay and energy by more than that."
        )

    @property
    def caveats(self) -> list[str]:
        said = []
        if self.is_joint:
            said.append(
                "The RSUs are the same in every window and are paid for once. "
                "Taxis and buses are chosen, counted and paid for in each window."
            )
        if self.front.head.get("unservable_demands"):
            demands = wording.counted(self.front.head["unservable_demands"], "demand")
            said.append(f"{demands} would miss the deadline in any layout.")
        return said


def _equipped(sites: pd.DataFrame, nodes: pd.DataFrame, number: int) -> pd.DataFrame:
    """Format version 1 has no streets and no cost of a site."""
    facts = sites[["site", "kind", "designated"]].assign(
        installed=sites["installed_node"] != "",
        streets=sites.get("streets", ""),
        cost=sites.get("site_cost", 0.0),
    )
    return nodes[nodes["layout"] == number].merge(facts, on="site")


def _items(equipped: pd.DataFrame, node_types: Hardware, link_types: Hardware) -> list[Item]:
    cost = equipped["cost"].astype(float)
    for column, types in (("node_type", node_types), ("link_type", link_types)):
        cost = cost + equipped[column].map({each["name"]: each["cost"] for each in types}).astype(float)
    alike = cost.mask(equipped["installed"], 0.0).groupby([equipped[key] for key in Item._fields[:5]])
    items = [Item._make((*facts, len(costs), costs.sum())) for facts, costs in alike]
    return sorted(items, key=lambda item: (list(KINDS).index(item.kind), item.installed, -item.number))


def _streets(equipped: pd.DataFrame) -> list[str]:
    return sorted(filter(None, equipped.loc[~equipped["installed"], "streets"]))


def _equipped_in(window: StoredWindow, number: int) -> pd.DataFrame:
    return _equipped(read_table(window.folder / "instance" / "sites.parquet"), window.nodes, number)


def _advice(run: StoredRun, front: StoredFront, number: int, equipped: pd.DataFrame, clients: int) -> Advice:
    settings = run.head["settings"]
    items = _items(equipped, settings["node_types"], settings["link_types"])
    deadlines_ms = {each["name"]: each["deadline_ms"] for each in settings.get("services", [])}
    return Advice(front, number, items, _streets(equipped), deadlines_ms, clients, run.currency)


def advise_window(window: StoredWindow) -> Advice:
    number = window.pick()
    return _advice(window.run, window.front, number, _equipped_in(window, number), window.entry["clients"])


def advise_jointly(run: StoredRun) -> Advice:
    number = pick_layout(run.joint_front.table)
    first, *later = (_equipped_in(run.window(name), number) for name in run.solved)
    equipped = pd.concat([first, *(each[each["kind"] != "rsu"] for each in later)], ignore_index=True)
    clients = max(run.entries[name]["clients"] for name in run.solved)
    return replace(_advice(run, run.joint_front, number, equipped, clients), is_joint=True)


def advise_solution(instance: Instance, solution: Solution) -> Advice:
    number, demands = pick_layout(solution.front), instance.demands
    equipped = _equipped(instance.sites, solution.nodes, number)
    items = _items(equipped, map(dict, instance.node_types), map(dict, instance.link_types))
    deadlines_ms = demands.groupby("service")["deadline_ms"].min().to_dict()
    front = StoredFront(solution.front, solution.head)
    return Advice(front, number, items, _streets(equipped), deadlines_ms, demands["vehicle"].nunique())


_MOST_IN_FULL, _MOST_ROWS = 3, 8


def _in_full(title: str, advice: Advice) -> list[str]:
    layouts = wording.counted(len(advice.front.table), "layout")
    return [
        f"{title}: of {layouts}, number {advice.number} is the best compromise.",
        *paragraphs([advice.action], "  "),
        *(f"    {item.sites}: node {item.node_type}, link {item.link_type}" for item in advice.items),
        *paragraphs([*advice.where, advice.gain], "  "),
        *(f"    {describe_service(service)}" for service in advice.services),
        *paragraphs([advice.proof, *advice.cautions, *advice.caveats], "  "),
        "",
    ]


def _row(name: str, advice: Advice) -> list[object]:
    figures = advice.figures
    return [
        name,
        *(advice.count(kind) + advice.count(kind, installed=True) for kind in KINDS),
        advice.cost,
        *map(wording.milliseconds, (figures.delay_ms, advice.front.cloud_only["delay_ms"])),
        wording.percent(figures.get("on_time_share", math.nan)),
        wording.joules(figures.energy_j),
        wording.gap_percent(figures.gap),
    ]


def _evenly(count: int) -> list[int]:
    """The rows of a table that are shown."""
    shown = min(count, _MOST_ROWS)
    return [round(row * (count - 1) / max(shown - 1, 1)) for row in range(shown)]


def _window_table(header: Sequence[str], rows: Sequence[Sequence[object]], windows: int) -> list[str]:
    rest = [f"  ({len(rows)} of {windows} windows are shown.)"] if len(rows) < windows else []
    return [*columns([header, *rows]), *rest]


def _in_brief(run: StoredRun) -> list[str]:
    picked = [run.solved[row] for row in _evenly(len(run.solved))]
    header = [
        "window",
        *(look.plural for look in KINDS.values()),
        "cost",
        "delay",
        "cloud only",
        "on time",
        "energy",
        "gap",
    ]
    rows = [_row(name, advise_window(run.window(name))) for name in picked]
    return ["Window by window:", *_window_table(header, rows, len(run.solved)), ""]


def _layouts(run: StoredRun) -> list[str]:
    if run.is_joint:
        return _in_full("All windows together", advise_jointly(run)) + _in_brief(run)
    if len(run.solved) <= _MOST_IN_FULL:
        return [
            line
            for name in run.solved
            for line in _in_full(f"Window {name}", advise_window(run.window(name)))
        ]
    advice = advise_window(run.window(run.busiest))
    return _in_full(f"The busiest window, {run.busiest}", advice) + _in_brief(run)


def _left_out(run: StoredRun) -> list[str]:
    said = []
    for status in ("empty", "failed"):
        if names := run.having(status):
            reason = f"{'the first: ' if len(names) > 1 else ''}{run.entries[names[0]].get('problem')}"
            said.append(f"{wording.counted(len(names), status + ' window')}: {listed(names)} ({reason}).")
    return said


def describe_run(folder: Path) -> str:
    stored = StoredRun(folder)
    folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    files = f"Open {folder / 'report.html'} to compare layouts, or {folder / 'plan.gpkg'} in a GIS."
    remarks = [*describe_caveats(stored), *paragraphs(_left_out(stored))]
    return "\n".join([*_layouts(stored), *remarks, *counts(stored), files])


def describe_solution(instance: Instance, solution: Solution) -> str:
    designated = designation(instance.sites.loc[instance.sites["designated"], "kind"].unique())
    lines = _in_full(f"Window {instance.window.name}", advise_solution(instance, solution))
    return "\n".join([*lines, *paragraphs(designated)]).rstrip()


def _picked_row(name: str, front: StoredFront, number: int, currency: str | None) -> list[object]:
    figures = front.row(number)
    means = wording.milliseconds(figures.delay_ms), wording.joules(figures.energy_j)
    return [
        name,
        number,
        figures.nodes,
        wording.money(figures.cost, currency),
        *means,
        wording.gap_percent(figures.gap),
    ]


def describe_picked(run: StoredRun, picked: Mapping[str, int]) -> list[str]:
    names = list(picked)
    shown = [names[row] for row in _evenly(len(names))]
    rows = [_picked_row(name, run.window(name).front, picked[name], run.currency) for name in shown]
    lines = _window_table(["window", "layout", "nodes", "cost", "delay", "energy", "gap"], rows, len(names))
    if run.is_joint:
        together = _picked_row("", run.joint_front, picked[names[0]], run.currency)
        lines.append("Over all windows: {2} nodes, cost {3}, {4}, {5}.".format(*together))
    return lines


def describe_replay(folder: Path, table: pd.DataFrame) -> str:
    def beside(row: pd.Series, column: str, say: Callable[[float], str]) -> str:
        return f"{say(row[column])} ({say(row[f'planned_{column}'])})"

    header = ["window", "mean delay", "95th", "99th", "on time", "energy", "utilisation"]
    rows = [
        [
            row.window,
            beside(row, "delay_ms", wording.milliseconds),
            *map(wording.milliseconds, (row.p95_delay_ms, row.p99_delay_ms)),
            beside(row, "on_time_share", wording.percent),
            beside(row, "energy_j", wording.joules),
            beside(row, "utilisation", wording.percent),
        ]
        for _, row in table.iloc[_evenly(len(table))].iterrows()
    ]
    traffic = table["traffic"].iloc[0]
    met = "the planned traffic"
    if traffic != PLANNED:
        met = f"other traffic ({traffic}: {listed(list(table['traffic_window'].unique()))})"
    lines = paragraphs([f"Replayed {table['requests'].sum():,} requests of {met}. The plan is in brackets."])
    lines += _window_table(header, rows, len(table))
    for column in table.filter(regex="^on_time_share_"):
        name, shares = column.removeprefix("on_time_share_"), table[column].dropna()
        ends = dict.fromkeys(map(wording.percent, (shares.min(), shares.max())))
        lines.append(f"  {name}: {' to '.join(ends)} on time")
    short = table["planned_on_time_share"] - table["on_time_share"]
    if (lost := table.get("channel_full_share", 0 * short)[short > 0.02]).max() > 0.01:
        lines += paragraphs(
            [
                "The shared channel is the cause of the shortfall: the plan counts only each node's own "
                "clients, and with their neighbours the channel is full for up to "
                f"{wording.percent(lost.max())} of the requests. `fogplan deploy` counts the neighbours."
            ]
        )
    if traffic != PLANNED:
        absent, equipped = table[["absent_vfns", "vfns"]].sum()
        lines.append(f"Absent from that traffic: {absent:,} of the {equipped:,} equipped taxis and buses.")
    return "\n".join([*lines, f"The figures are in {folder / FILE} and in the report."])
