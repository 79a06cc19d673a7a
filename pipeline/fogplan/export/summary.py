"""What the terminal says when a command is done."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from fogplan import wording
from fogplan.export.advice import (
    Advice,
    ServiceFigures,
    advise_jointly,
    advise_solution,
    advise_window,
)
from fogplan.export.palette import KINDS
from fogplan.export.remarks import designation, remarks_on
from fogplan.instance.instance import Instance
from fogplan.replay.table import FILE, PLANNED
from fogplan.results.run import Run
from fogplan.results.stored_deployment import StoredDeployment, is_deployment
from fogplan.results.stored_front import StoredFront
from fogplan.results.stored_run import StoredRun, listed
from fogplan.solution.tables import Solution

_WIDTH = 100
_MOST_IN_FULL, _MOST_ROWS = 3, 8
_ROUTINE = re.compile("SUMO warnings|simulated")


def paragraphs(texts: Iterable[str], indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, indent, indent, break_long_words=False, break_on_hyphens=False)
    return [wrapper.fill(text) for text in texts]


def columns(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned lines: the first column to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  " + "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]


def describe_service(service: ServiceFigures) -> str:
    ours, cloud = map(wording.percent, (service.on_time_share, service.cloud_only_on_time_share))
    return f"{service.name}: {ours} within {service.deadline_ms:g} ms, against {cloud} with the cloud only"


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
        wording.money(figures.cost),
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


def counts(run: StoredRun) -> list[str]:
    """Those of SUMO's warnings and of its work stay in the report."""
    noted = run.head.get("counts", {})
    lines = [f"{number:>11,} {what}" for what, number in noted.items() if not _ROUTINE.search(what)]
    return ["Counted along the way:", *lines] if lines else []


def describe_run(run: Run) -> str:
    stored = StoredRun(run.folder)
    folder = run.folder.relative_to(Path.cwd()) if run.folder.is_relative_to(Path.cwd()) else run.folder
    files = f"Open {folder / 'report.html'} to compare layouts, or {folder / 'plan.gpkg'} in a GIS."
    remarks = paragraphs([*remarks_on(stored), *_left_out(stored)])
    return "\n".join([*_layouts(stored), *remarks, *counts(stored), files])


def describe_solution(instance: Instance, solution: Solution) -> str:
    designated = designation(instance.sites.loc[instance.sites["designated"], "kind"].unique())
    lines = _in_full(f"Window {instance.window.name}", advise_solution(instance, solution))
    return "\n".join([*lines, *paragraphs(designated)]).rstrip()


def _picked_row(name: str, front: StoredFront, number: int) -> list[object]:
    figures = front.row(number)
    means = wording.milliseconds(figures.delay_ms), wording.joules(figures.energy_j)
    return [
        name,
        number,
        figures.nodes,
        wording.money(figures.cost),
        *means,
        wording.gap_percent(figures.gap),
    ]


def _picked_layouts(run: StoredRun, picked: Mapping[str, int]) -> list[str]:
    names = list(picked)
    if is_deployment(run.folder):
        point = StoredDeployment(run).curve.set_index("layout").loc[picked[names[0]]]
        share = wording.percent(point.planned_on_time_share)
        return [f"Layout {point.name}: cost {wording.money(point.cost)}, {share} on time as planned."]
    shown = [names[row] for row in _evenly(len(names))]
    rows = [_picked_row(name, run.window(name).front, picked[name]) for name in shown]
    lines = _window_table(["window", "layout", "nodes", "cost", "delay", "energy", "gap"], rows, len(names))
    if run.is_joint:
        together = _picked_row("", run.joint_front, picked[names[0]])
        lines.append("Over all windows: {2} nodes, cost {3}, {4}, {5}.".format(*together))
    return lines


def describe_export(folder: Path, picked: Mapping[str, int], files: Mapping[Path, list[str]]) -> str:
    written = [f"Wrote {path}: {wording.series(content)}." for path, content in files.items()]
    return "\n".join([*_picked_layouts(StoredRun(folder), picked), *written])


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
    if traffic != PLANNED:
        absent, equipped = table[["absent_vfns", "vfns"]].sum()
        lines.append(f"Absent from that traffic: {absent:,} of the {equipped:,} equipped taxis and buses.")
    return "\n".join([*lines, f"The figures are in {folder / FILE} and in the report."])
