"""The report of a plan."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.export.caveats import caveats_of
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.maps.charts import chart_of
from fogplan.export.maps.scene import Scene
from fogplan.export.maps.streets import Streets, rsu_label
from fogplan.export.plan_text import Advice, advise_jointly
from fogplan.export.report.page import write_page
from fogplan.export.report.payload import Json, MapPayload, packed, records
from fogplan.fleet.lines import NO_LINE
from fogplan.instance.instance import NONE
from fogplan.replay.table import read_replays
from fogplan.results.stored_front import StoredFront
from fogplan.results.stored_run import StoredRun, StoredWindow
from fogplan.solution.evaluation import LayoutArrays, demand_figures, node_loads

MAP_BYTES = 5_000_000  # for the maps of all layouts of all windows
_BYTES_PER_PLACE, _BYTES_PER_NODE = 0.8, 20  # packed, as measured on a city


class _Section(NamedTuple):
    advice: Advice
    mapped: int  # how many of its layouts have a map


def _front(front: StoredFront) -> Json:
    chart = chart_of(front)
    return {"layouts": records(front.table), **vars(chart), "bound": chart.bound.T.tolist()}


def _sites(window: StoredWindow) -> pd.DataFrame:
    """In the order of the list: by kind, then by label."""
    sites, movement = window.instance.sites.reset_index(drop=True), window.movement
    x, y = movement.site_xy.T
    sites["line"] = sites["line"].replace(NO_LINE, "")
    rsus = window.run.head["settings"]["rsus"]
    label = [
        rsu_label(name, streets, rsus) if kind == "rsu" else f"{name} (line {line})" if line else name
        for name, kind, streets, line in sites[["name", "kind", "streets", "line"]].to_numpy()
    ]
    sites = sites.assign(
        label=label,
        installed=window.costs.installed != NONE,
        x=x,
        y=y,
        track=movement.tracks,
    )
    return sites.sort_values("label").sort_values("kind", key=lambda kind: kind != "rsu", kind="stable")


class PlanReport:
    """Add the windows one by one, then write. Only their packed data is kept."""

    def __init__(self, backdrop: Backdrop, run: StoredRun, windows: int) -> None:
        self._payload = MapPayload(backdrop, run)
        self._bytes_per_window = MAP_BYTES / windows
        self._sections: dict[str, _Section] = {}
        self._views: dict[str, str] = {}

    def _layouts_to_map(self, scene: Scene) -> list[int]:
        """Those whose maps fit into the report: all, or an even choice with the ends and the compromise."""
        front, nodes = scene.window.deciding_front.table, scene.window.front.table["nodes"].mean()
        places = len(scene.cells.centres if scene.cells else self._payload.backdrop.roads)
        each_bytes = _BYTES_PER_PLACE * places + _BYTES_PER_NODE * nodes + 100
        room = int(np.clip(self._bytes_per_window / each_bytes, 2, max(len(front), 2)))
        rows = np.linspace(0, len(front) - 1, room).round().astype(int)
        return sorted({*front["layout"].iloc[rows].tolist(), scene.recommended.number})

    def _map(self, scene: Scene, choice: LayoutArrays, sites: pd.DataFrame, streets: Streets) -> Json:
        instance, costs = scene.window.instance, scene.window.costs
        per_demand = demand_figures(costs, choice.site_option, choice.assignment)
        site = np.flatnonzero(choice.site_option != NONE)
        option, loads = choice.site_option[site], node_loads(instance, costs, choice, per_demand)
        arcs = per_demand.arcs
        served = np.bincount(
            arcs.site, costs.offloaded * arcs.share * costs.requests[arcs.demand], len(sites)
        )
        nodes = {
            "item": sites.index.get_indexer(site).argsort().argsort() + 1,
            "site": site,
            "option": option,
            "cost": costs.price[site, option],
            "share_served": served[site] / costs.requests.sum(),
            **{key: loads[key] for key in ("load_mips", "utilisation", "airtime", "peak_utilisation")},
        }
        return self._payload.of_layout(scene.figures(per_demand), streets, pd.DataFrame(nodes))

    def add(self, scene: Scene, advice: Advice) -> None:
        window, links = scene.window, scene.window.instance.link_types
        sites, streets = _sites(window), self._payload.streets_of(scene.cells)
        choices = window.choices(self._layouts_to_map(scene))
        maps = {each.number: self._map(scene, each, sites, streets) for each in choices}
        used = np.unique([site for each in maps.values() for site in each["nodes"]["site"]]).astype(int)
        options = [
            {"node": each.node.name, "link": each.link.name, "link_number": links.index(each.link)}
            for each in window.instance.options
        ]
        view = self._payload.of_view(scene.drawing, sites.loc[used], options, maps)
        self._views[window.name] = packed(view | {"front": _front(window.front)})
        self._sections[window.name] = _Section(advice, len(maps))

    def write(self, run: StoredRun) -> None:
        joint_front = _front(run.joint_front) if run.is_joint else None
        write_page(
            "plan.html",
            run,
            self._payload.backdrop,
            caveats=caveats_of(run),
            shared=packed(self._payload.shared() | {"joint_front": joint_front}),
            views=self._views,
            sections=self._sections,
            joint=advise_jointly(run) if run.is_joint else None,
            replays=read_replays(run.folder).to_dict("records"),
        )
