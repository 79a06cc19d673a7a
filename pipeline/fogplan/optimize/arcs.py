"""A problem laid out for speed.

A *facility* is a site with one of its options: a node that could be built. A *cell* is one of a facility's
servers in one slot. Arcs are sorted by cell, and demands are renumbered so that those of a slot lie together.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import EMPTY, ROUNDING, ArcProblem

FEWEST_CLOSE, CLOSE_SHARE = 40, 1 / 12  # of a demand's contacts, as a number and as a share of all sites


class Arcs(NamedTuple):
    """What the kernels read. A cell's number is first_cell[f] + slot * facility_servers[f] + its server."""

    slots: int
    slot_start: np.ndarray  # [slots + 1], into the demands
    demand_load: np.ndarray  # [D]: the least of its arcs
    barred: np.ndarray  # [D]: may not use the cloud
    contacts: np.ndarray  # [D, 2]: the first and the end of a demand's run in `contact_site`
    contact_site: np.ndarray  # of the close contacts only
    close_share: float  # about what share of the sites is close to a demand that all reach
    server_site: np.ndarray  # [V]

    facility_site: np.ndarray  # [F], rising
    facility_servers: np.ndarray  # [F]: how many
    facility_capacity: np.ndarray  # [F]: of each cell
    facility_energy: np.ndarray  # [F]
    first_server: np.ndarray  # [F]
    first_cell: np.ndarray  # [F + 1]
    first_arc: np.ndarray  # [F + 1]

    cell_start: np.ndarray  # [cells + 1], into the arcs
    demand: np.ndarray  # [A]
    server: np.ndarray  # [A]
    close: np.ndarray  # [A]: whether its contact is close
    load: np.ndarray  # [A]
    saving: np.ndarray  # [A, 2]: delay and energy saved over the cloud


class _Table(NamedTuple):
    demand_slot: np.ndarray
    cloud_allowed: np.ndarray
    server_site: np.ndarray
    arc_demand: np.ndarray
    arc_server: np.ndarray
    arc_option: np.ndarray
    arc_load: np.ndarray
    arc_change: np.ndarray


@dataclass(frozen=True, eq=False)
class Graph:
    """The arcs, and what else is known of the facilities. In arrays of F + 1 rows, `EMPTY` picks the last."""

    problem: ArcProblem
    arcs: Arcs
    rank: np.ndarray  # [D]: the number here of each of the problem's demands
    facility_at: np.ndarray  # [S, O + 1]: the facility of a site with an option, or EMPTY
    facility_option: np.ndarray  # [F + 1]
    facility_energy: np.ndarray  # [F + 1]
    facility_use: np.ndarray  # [F + 1, L]: the share that a facility takes of each limit that is set
    mean_saving: np.ndarray  # [2]: the size of an arc's saving
    neighbours: dict[int, np.ndarray] = field(default_factory=dict)  # filled on demand, by `sites_near`

    @property
    def facilities(self) -> int:
        return len(self.arcs.facility_site)

    @cached_property
    def on_cloud(self) -> np.ndarray:
        return self.problem.cloud.T.copy().sum(axis=1)

    @cached_property
    def facility_arcs(self) -> np.ndarray:
        return np.diff(self.arcs.first_arc)

    @cached_property
    def facility_cells(self) -> np.ndarray:
        return np.diff(self.arcs.first_cell)

    @cached_property
    def slot_capacity(self) -> np.ndarray:
        """[F + 1]: of all a facility's servers together."""
        return np.append(self.arcs.facility_capacity * self.arcs.facility_servers, 0.0)

    @cached_property
    def needed_capacity(self) -> float:
        """The load that may not use the cloud, in the slot that has most."""
        barred_load = self.problem.least_load * ~self.problem.cloud_allowed
        return float(np.bincount(self.problem.demand_slot, barred_load).max(initial=0.0))

    @cached_property
    def single_loads(self) -> tuple[np.ndarray, np.ndarray]:
        """The loads by demand and by arc, in single precision and above zero, so that one may divide."""
        least = 1e-6 * self.arcs.demand_load.max(initial=0) or 1e-20
        by_demand, by_arc = (np.maximum(each, least) for each in (self.arcs.demand_load, self.arcs.load))
        return by_demand.astype(np.float32), by_arc.astype(np.float32)

    @cached_property
    def _largest(self) -> np.ndarray:
        savings = [max(column.max(initial=0), -column.min(initial=0)) for column in self.arcs.saving.T]
        return np.array(savings) + np.array([0, self.facility_energy.max()])

    def in_reach(self, facility: int) -> np.ndarray:
        """The demands that the facility may serve; none for `EMPTY`."""
        return self.arcs.demand[self.arcs.first_arc[max(facility, 0)] : self.arcs.first_arc[facility + 1]]

    def penalty(self, weights: np.ndarray) -> float:
        """For a barred demand on the cloud: well above what any one facility and arc could save."""
        return 10 * float(weights @ self._largest) or 1.0

    def scaled(self, weights: np.ndarray) -> np.ndarray:
        """Weights at which the mean arc saves 1, so that multipliers and prices suit other weights too."""
        return weights / (weights @ self.mean_saving or 1.0)

    def spare_capacity(self, genes: np.ndarray) -> float:
        """Below 0, these facilities cannot hold all that may not use the cloud."""
        return float(self.slot_capacity[genes].sum()) - self.needed_capacity

    def is_scarce(self, genes: np.ndarray) -> bool:
        """Whether less capacity is to spare than one of these facilities has on average."""
        if not self.needed_capacity:
            return False
        spare = self.spare_capacity(genes)
        return bool(spare * np.count_nonzero(genes != EMPTY) < spare + self.needed_capacity)

    def within_limits(self, use: np.ndarray) -> np.ndarray:
        return np.asarray((use <= 1 + ROUNDING / 2).all(axis=-1))


def lay_out(problem: ArcProblem, kept: np.ndarray | None = None) -> Graph:
    """The facilities that are `kept` [S, O] (by default, all within the limits) and their useful arcs."""
    site, option = np.nonzero(_affordable(problem) if kept is None else kept)
    facility_at = np.full((problem.sites, problem.options + 1), EMPTY, np.int32)
    facility_at[site, option] = np.arange(len(site))
    order = np.argsort(problem.demand_slot, kind="stable")
    rank = np.argsort(order).astype(np.int32)
    capacity = problem.site_capacity[site, option] * (1 + ROUNDING / 2)
    first_server, servers = problem.first_server[site], np.diff(problem.first_server)[site]
    first_cell = np.append(0, np.cumsum(servers * problem.slots))
    cell = _cell_of_each(
        _Table(*(getattr(problem, name) for name in _Table._fields)),
        facility_at,
        capacity,
        first_cell[:-1] - first_server,
        servers,
    )
    cell_start, source = _sort_into_cells(cell, first_cell[-1])
    saving, close = problem.arc_change.take(source, axis=0), close_contacts(problem)
    arcs = Arcs(
        slots=problem.slots,
        slot_start=np.searchsorted(problem.demand_slot[order], np.arange(problem.slots + 1)),
        demand_load=problem.least_load[order],
        barred=~problem.cloud_allowed[order],
        contacts=np.searchsorted(np.flatnonzero(close), problem.first_contact)[
            np.column_stack([order, order + 1])
        ],
        contact_site=problem.server_site[problem.arc_server[problem.contact_start[:-1][close]]],
        close_share=close_count(problem) / max(problem.sites, 1),
        server_site=problem.server_site,
        facility_site=site.astype(np.int32),
        facility_servers=servers,
        facility_capacity=capacity,
        facility_energy=problem.site_energy[site, option],
        first_server=first_server,
        first_cell=first_cell,
        first_arc=cell_start[first_cell],
        cell_start=cell_start,
        demand=rank[problem.arc_demand[source]],
        server=problem.arc_server[source],
        close=np.repeat(close, np.diff(problem.contact_start))[source],
        load=problem.arc_load[source],
        saving=np.negative(saving, out=saving),
    )
    return Graph(
        problem=problem,
        arcs=arcs,
        rank=rank,
        facility_at=facility_at,
        facility_option=np.append(option, EMPTY),
        facility_energy=np.append(arcs.facility_energy, 0.0),
        facility_use=_limit_shares(problem, site, option),
        mean_saving=np.array([np.abs(column).sum() for column in saving.T]) / max(len(saving), 1),
    )


def _limit_shares(problem: ArcProblem, site: np.ndarray, option: np.ndarray) -> np.ndarray:
    limit = np.array([problem.budget, np.floor(problem.max_nodes)])
    use = np.column_stack([problem.site_cost[site, option], problem.site_counted[site]])
    is_set = np.isfinite(limit) & (limit > 0)  # `_affordable` alone keeps a limit of zero
    return np.ascontiguousarray(np.vstack([use, np.zeros(2)])[:, is_set] / limit[is_set])


def _affordable(problem: ArcProblem) -> np.ndarray:
    """[S, O]: the options that a site can host and that, alone, break no limit."""
    within_budget = problem.site_cost <= problem.budget * (1 + ROUNDING / 2)
    return problem.site_hosts & within_budget & (problem.site_counted <= problem.max_nodes)[:, None]


@kernel
def _cell_of_each(
    table: _Table, facility_at: np.ndarray, capacity: np.ndarray, offset: np.ndarray, servers: np.ndarray
) -> np.ndarray:
    """The cell of each arc, or -1 if it cannot fit or beats the cloud in neither objective."""
    cell = np.empty(len(table.arc_demand), np.int64)
    for a, d in enumerate(table.arc_demand):
        facility, cell[a] = facility_at[table.server_site[table.arc_server[a]], table.arc_option[a]], -1
        helps = min(table.arc_change[a, 0], table.arc_change[a, 1]) < 0 or not table.cloud_allowed[d]
        if facility != EMPTY and helps and table.arc_load[a] <= capacity[facility]:
            cell[a] = offset[facility] + table.demand_slot[d] * servers[facility] + table.arc_server[a]
    return cell


@kernel
def _sort_into_cells(cell: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort. Returns where each cell begins, and the arcs in order."""
    cursor = np.zeros(cells + 2, np.int64)
    for each in cell:
        cursor[each + 2] += each >= 0
    for each in range(cells):
        cursor[each + 2] += cursor[each + 1]
    order = np.empty(cursor[-1], np.int32)
    for a, each in enumerate(cell):
        if each >= 0:
            order[cursor[each + 1]] = a
            cursor[each + 1] += 1
    return cursor[:-1], order


def close_count(problem: ArcProblem) -> int:
    """How many of a demand's contacts are close, at most."""
    return max(FEWEST_CLOSE, round(CLOSE_SHARE * problem.sites))


def close_contacts(problem: ArcProblem) -> np.ndarray:
    """[C]: whether the contact is among the best of its demand, with both objectives weighed alike.

    Where every site reaches every demand, reach alone does not say who competes.
    """
    first, count = problem.first_contact, close_count(problem)
    close, crowded = np.ones(first[-1], bool), np.flatnonzero(np.diff(first) > count)
    if len(crowded):
        change = sum(column / (column.std() or 1.0) for column in problem.arc_change.T)
        best_change = np.minimum.reduceat(change, problem.contact_start[:-1])
        for start, end in zip(first[crowded].tolist(), first[crowded + 1].tolist(), strict=True):
            row = best_change[start:end]
            close[start:end] = row <= np.partition(row, count - 1)[count - 1]
    return close
