"""A plan's window or a deployment on the map: where requests are made, and how each layout serves them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from fogplan.export.maps.backdrop import View, view_of
from fogplan.results.deployment_layers import DeploymentLayout
from fogplan.results.layers import Layout
from fogplan.results.places import Spread, over_cells
from fogplan.results.stored_deployment import CELL_M, StoredDeployment
from fogplan.results.stored_run import StoredWindow
from fogplan.solution.evaluation import DemandFigures, demand_figures

_TRACK_STEPS_ACROSS = 1500
_CELLS_ACROSS, _LEAST_CELL_M = 90, 20


@dataclass(frozen=True, eq=False)
class Cells:
    """The squares that stand in for roads in a run without a network."""

    centres: np.ndarray
    side_m: float

    @property
    def outlines(self) -> np.ndarray:
        return shapely.get_exterior_ring(
            shapely.box(*(self.centres - self.side_m / 2).T, *(self.centres + self.side_m / 2).T)
        )


@dataclass(frozen=True, eq=False)
class Drawing:
    """`figures` has the columns of the run's scales, with an entry for each road or each of `cells`."""

    layout: Layout
    view: View
    cells: Cells | None
    figures: dict[str, np.ndarray]


def simplified_tracks(tracks: np.ndarray, view: View) -> np.ndarray:
    return shapely.simplify(tracks, view.size_m / _TRACK_STEPS_ACROSS, preserve_topology=False)


class Scene:
    def __init__(self, window: StoredWindow) -> None:
        self.window, self.recommended = window, Layout(window, window.pick())
        nodes_xy = self.recommended.fog_nodes.get_coordinates().to_numpy()
        self.view = view_of(window.instance.demands[["x", "y"]].to_numpy(), window.costs.requests, nodes_xy)

    @cached_property
    def _places(self) -> tuple[Spread, Cells | None]:
        if self.window.run.roads is not None:
            return self.window.on_roads, None
        side_m = float(f"{max(self.view.size_m / _CELLS_ACROSS, _LEAST_CELL_M):.1g}")
        spread, centres = over_cells(self.window.movement, self.window.costs, side_m)
        return spread, Cells(centres, side_m)

    @property
    def cells(self) -> Cells | None:
        return self._places[1]

    def figures(self, per_demand: DemandFigures) -> dict[str, np.ndarray]:
        """For each road or cell, its `requests` and the columns that a map can be coloured by."""
        spread = self._places[0]
        return {"requests": spread.total(), **spread.delay_and_on_time(per_demand)}

    @cached_property
    def drawing(self) -> Drawing:
        """That of the recommended layout."""
        choice = self.window.choice(self.recommended.number)
        per_demand = demand_figures(self.window.costs, choice.site_option, choice.assignment)
        return Drawing(self.recommended, self.view, self.cells, self.figures(per_demand))


class DeploymentScene:
    def __init__(self, deployment: StoredDeployment) -> None:
        self.deployment, self.recommended = deployment, DeploymentLayout(deployment, deployment.recommended)
        places, nodes_xy = (
            deployment.places(deployment.recommended),
            self.recommended.fog_nodes.get_coordinates(),
        )
        places_xy = places[["x", "y"]].to_numpy(float)
        self.view = view_of(places_xy, places["requests"].to_numpy(float), nodes_xy.to_numpy())
        self.cells = Cells(places_xy, CELL_M) if deployment.run.roads is None else None

    def figures(self, layout: int) -> dict[str, np.ndarray]:
        """For each road or cell, its `requests` and their `on_time_share`."""
        if self.cells is None:
            return self.deployment.on_roads(layout)
        places = self.deployment.places(layout)
        cell = [places["x"] // CELL_M, places["y"] // CELL_M]
        figures = places.groupby(cell).agg({"requests": "sum", "on_time_share": "mean"})
        cells = figures.reindex(pd.MultiIndex.from_arrays(list(self.cells.centres.T // CELL_M)))
        return {column: cells[column].to_numpy(float) for column in cells}

    @cached_property
    def drawing(self) -> Drawing:
        """That of the recommended layout."""
        return Drawing(self.recommended, self.view, self.cells, self.figures(self.recommended.number))
