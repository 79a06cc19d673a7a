"""What an optimiser returns, and how layouts become a front."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import CLOUD, EMPTY, ArcProblem

SAME = 1e-12  # objectives nearer than this share differ only by the order in which they were added up

LayoutArrays = tuple[np.ndarray, np.ndarray]  # site_option, assignment


@dataclass(frozen=True, eq=False)
class Front:
    """K feasible, distinct, non-dominated layouts, from the least delay to the least energy.

    `solve` returns one. S is the number of sites, and D that of demands.

    Attributes
    ----------
    objectives : float array [K, 2]
        The delay and the energy of each layout.
    site_option : int array [K, S]
        The option of each site, or -1 for an empty one.
    assignment : int array [K, D]
        The site that serves each demand, or -1 for the cloud.
    bounds : float array [W, 3]
        The proof behind `gap`: no layout has `row[0] * delay + row[1] * energy` below `row[2]`.
    evaluations : int
        How many layouts the search evaluated.
    complete : bool
        Whether this is proven to be the whole true front.
    """

    objectives: np.ndarray
    site_option: np.ndarray
    assignment: np.ndarray  # of an `ArcProblem`: the server
    bounds: np.ndarray
    evaluations: int
    complete: bool = False

    @property
    def gap(self) -> np.ndarray:
        """How far each layout can be from optimal.

        Returns
        -------
        float array [K]
            No feasible layout is better in both objectives by more than this share. NaN without bounds.
        """
        if self.complete:
            return np.zeros(len(self.objectives))
        return proven_gaps(self.objectives, self.bounds)

    @property
    def compromise(self) -> int:
        """The fuzzy best compromise.

        Returns
        -------
        int
            The row of the layout with the least sum of both objectives, each scaled to the front's span.
        """
        worst, best = self.objectives.max(axis=0), self.objectives.min(axis=0)
        membership = (worst - self.objectives) / np.where(worst > best, worst - best, 1.0)
        return int(membership.sum(axis=1).argmax())


def proven_gaps(points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    if len(bounds) == 0:
        return np.full(len(points), np.nan)
    weighted = points @ bounds[:, :2].T
    above = np.maximum(weighted - bounds[:, 2], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above > 0, above / np.abs(weighted), 0.0).min(axis=1).clip(max=1.0)


def objectives(problem: ArcProblem, site_option: np.ndarray, assignment: np.ndarray) -> np.ndarray:
    """(delay, energy) of one feasible layout."""
    served, arcs = np.flatnonzero(assignment != CLOUD), problem.arcs_in_use(site_option, assignment)
    if (arcs < 0).any():
        raise ValueError("a demand is assigned to a site that is empty or out of its reach")
    change = problem.arc_change.take(arcs, axis=0)
    values = problem.cloud.T.copy()  # one row for each objective, which numpy adds up with least rounding
    for row, column in zip(values, change.T, strict=True):
        row[served] += column
    equipped = np.flatnonzero(site_option != EMPTY)
    return values.sum(axis=1) + np.array([0.0, problem.site_energy[equipped, site_option[equipped]].sum()])


def without_idle_sites(problem: ArcProblem, site_option: np.ndarray, assignment: np.ndarray) -> np.ndarray:
    """`site_option` with the sites that serve nobody emptied."""
    serves = np.bincount(problem.server_site[assignment[assignment != CLOUD]], minlength=problem.sites) > 0
    return np.where(serves, site_option, EMPTY).astype(np.int32)


def non_dominated(points: np.ndarray) -> np.ndarray:
    """The rows of the distinct non-dominated (delay, energy) points, in order of rising delay."""
    kept: list[int] = []
    delay, energy = points.T.tolist()
    for row in np.lexsort((energy, delay)).tolist():
        if kept and energy[row] >= energy[kept[-1]] - SAME * abs(energy[row]):
            continue
        if kept and delay[row] <= delay[kept[-1]] + SAME * abs(delay[row]):
            kept.pop()
        kept.append(row)
    return np.array(kept, dtype=np.intp)


def front_of(
    problem: ArcProblem,
    layouts: Iterable[LayoutArrays],
    *,
    evaluations: int = 0,
    bounds: np.ndarray | None = None,
    threads: int = 1,
) -> Front:
    """The front of one or more feasible layouts."""
    assignments, site_options = [], []
    for site_option, assignment in layouts:
        assignments.append(np.asarray(assignment, dtype=np.int32))
        site_options.append(without_idle_sites(problem, np.asarray(site_option), assignments[-1]))
    tidied = list(zip(site_options, assignments, strict=True))
    points = np.array(in_parallel(lambda layout: objectives(problem, *layout), tidied, threads))
    kept = non_dominated(points)
    return Front(
        objectives=points[kept],
        site_option=np.array([site_options[row] for row in kept]),
        assignment=np.array([assignments[row] for row in kept]),
        bounds=np.empty((0, 3)) if bounds is None else bounds,
        evaluations=evaluations,
    )
