"""The folder of a deployment. Each file is read when it is first needed."""

import io
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.files.heads import read_head
from fogplan.files.parquet import read_table
from fogplan.files.spreadsheet import plain_text
from fogplan.files.text import read_text
from fogplan.results.fleet_tracks import fleet_tracks
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria, pick_layout

HEAD = "deployment.json"
PLANNED = "planned"  # the `traffic` of the day that the deployment was made for
CELL_M = 50.0  # the side of the squares that stand in for roads where there are none
_HEAD_KEYS = ("layout", "cost", "on_time_share", "planned_on_time_share", "target", "reached", "cloud_only")
_CURVE = ["layout", "cost", "planned_on_time_share", "least_cost", "rsus", "lines", "buses", "taxis"]
_HOURS = ["layout", "start_s", "end_s", "requests", "on_time_share", "cloud_only_on_time_share", "delay_ms"]
_REPLAYS = [
    "layout",
    "planned_on_time_share",
    "on_time_share",
    "worst_hour_on_time_share",
    "delay_ms",
    "requests",
]
TABLES = {  # that only some runs have, with their columns of numbers
    "requirements": ["target", "reachable", "on_time_share", "requests"],
    "stages": ["stage", "budget", "cost", "on_time_share", "best_share"],
    "days": ["on_time_share", "requests", "held_out_share"],
    "what_if": ["on_time_share", "cloud_only"],
}


def is_deployment(folder: Path) -> bool:
    return (folder / HEAD).is_file()


def _read_csv(path: Path, numbers: list[str], *, may_be_missing: bool = False) -> pd.DataFrame:
    if may_be_missing and not path.exists():
        return pd.DataFrame(columns=numbers)
    try:
        table = pd.read_csv(io.StringIO(read_text(path)), dtype="str", keep_default_na=False)
        for column in numbers:  # Python reads a number to the last bit
            table[column] = [int(text) if text.isdigit() else float(text or "nan") for text in table[column]]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path} is missing or not as fogplan wrote it; restore it, or deploy again"
        ) from None
    return table


class StoredDeployment:
    """A layout is a point of the cost curve. They are numbered from the cheapest."""

    def __init__(self, run: StoredRun) -> None:
        self.run, self.folder = run, run.folder
        self.head = read_head(run.folder / HEAD, expected="a folder written by `fogplan deploy`")
        if missing := [key for key in _HEAD_KEYS if key not in self.head]:
            raise InputError(f"{run.folder / HEAD} has no {missing[0]}; restore it, or deploy again")
        self.recommended: int = self.head["layout"]

    @property
    def name(self) -> str:
        """That of the whole span, in the form of a window's."""
        spans = [self.run.window(name).span for name in self.run.entries]
        return replace(spans[0], end_s=spans[-1].end_s).name

    @cached_property
    def curve(self) -> pd.DataFrame:
        curve = _read_csv(self.folder / "curve.csv", _CURVE)
        if "on_time_share" in curve:  # earlier releases have no replayed share
            curve["on_time_share"] = [float(text or "nan") for text in curve["on_time_share"]]
        return curve.assign(recommended=curve["layout"] == self.recommended)

    @cached_property
    def hours(self) -> pd.DataFrame:
        return _read_csv(self.folder / "hours.csv", _HOURS)

    @cached_property
    def replays(self) -> pd.DataFrame:
        return _read_csv(self.folder / "replay.csv", _REPLAYS, may_be_missing=True)

    def table(self, name: str) -> pd.DataFrame | None:
        """`requirements`, `stages`, `days` or `what_if`; None if the run has none."""
        if not (path := self.folder / f"{name}.csv").exists():
            return None
        table = _read_csv(path, TABLES[name])
        table = table.assign(**{column: plain_text(table[column]) for column in table.select_dtypes("str")})
        return table.assign(met=table["met"] == "True") if "met" in table else table

    @cached_property
    def purchases(self) -> pd.DataFrame:
        return read_table(self.folder / "purchases.parquet")

    def purchase(self, layout: int) -> pd.DataFrame:
        return self.purchases[self.purchases["layout"] == layout].reset_index(drop=True)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """By `site`."""
        return read_table(self.folder / "candidates.parquet").set_index("site", drop=False).rename_axis(None)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The `candidates`, where a line and the taxis have a `track`, and lie on it near its middle."""
        sites, vehicles = self.candidates.copy(), read_table(self.folder / "vehicles.parquet")
        # The first taxi stands for them all, since together they would paint every road.
        drawn = vehicles[(vehicles["rank"] == 0) | (vehicles["site"].map(sites["kind"]) == "bus")]
        tracks = fleet_tracks(self.folder / "trajectories.parquet", drawn, self.run.head["step_s"])
        moving = sites.index[sites["kind"] != "rsu"]
        for site in moving:
            lines = tracks.setdefault(site, shapely.MultiLineString([]))
            middle = (
                self.run.region.centroid if lines.is_empty else shapely.shortest_line(lines, lines.centroid)
            )
            sites.loc[site, ["x", "y"]] = middle.coords[0]
        return sites.assign(
            designated=False, track=pd.Series([tracks.get(site) for site in sites.index], sites.index, object)
        )

    @cached_property
    def _road_figures(self) -> dict[tuple[int, bool], pd.DataFrame]:
        table = read_table(self.folder / "road_figures.parquet", categories=("edge",))
        return dict(iter(table.groupby(["layout", "replayed"])))

    def places(self, layout: int) -> pd.DataFrame:
        """`edge`, `x`, `y`, `requests` and `on_time_share`, as replayed or else as planned."""
        return self._road_figures[layout, (layout, True) in self._road_figures]

    @cached_property
    def _edges(self) -> pd.Index:
        assert self.run.roads is not None
        return pd.Index(self.run.roads["edge"])

    def on_roads(self, layout: int) -> dict[str, np.ndarray]:
        """`requests` and `on_time_share` of each of the run's roads."""
        places, edges = self.places(layout), self._edges
        road = np.append(edges.get_indexer(places["edge"].cat.categories), -1)[places["edge"].cat.codes]
        figures = {"requests": np.zeros(len(edges)), "on_time_share": np.full(len(edges), np.nan)}
        for column, values in figures.items():
            values[road[road >= 0]] = places[column].to_numpy(float)[road >= 0]
        return figures

    def pick(self, criteria: SelectionCriteria | None = None) -> int:
        """A limit on late requests asks for the cheapest layout, and any other for the most on time."""
        criteria, last = criteria or SelectionCriteria(), len(self.curve) - 1
        is_known = criteria.pick in (None, "compromise", "min-cost") or str(criteria.pick) in map(
            str, range(last + 1)
        )
        if not is_known or criteria.limits.keys() & {"delay_ms", "energy_j"}:
            raise InputError(
                f"{self.folder} is a deployment, whose layouts differ in cost and on-time share; pick by a "
                f"number from 0 to {last}, min-cost, --max-cost, --max-nodes or --max-deadline-miss-share"
            )
        curve = self.curve
        late_share = (1 - curve["planned_on_time_share"]).round(12)
        # On the curve, late requests take the place of a front's delay, and cost that of its energy.
        as_front = curve.assign(
            delay_ms=late_share,
            deadline_miss_share=late_share,
            energy_j=curve["cost"],
            nodes=curve[["rsus", "buses", "taxis"]].sum(axis=1),
            compromise=curve["recommended"],
        )
        return pick_layout(as_front, criteria, "the cost curve")
