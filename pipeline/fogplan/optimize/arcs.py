"""A problem laid out for speed.

A *node* is a site with one of its options, a *cell* is a node in one slot, and an *arc* is a demand that a
cell may serve. Demands are renumbered so that those of a slot lie together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.problem import EMPTY, ROUNDING, Problem


class Arcs(NamedTuple):
    slots: int
    slot_start: np.ndarray  # [slots + 1], into the demands
    load: np.ndarray  # [D]
    barred: np.ndarray  # [D]: may not use the cloud
    contacts: np.ndarray  # [D, 2]: the first and the end of a demand's run in `contact_site`
    contact_site: np.ndarray

    node_site: np.ndarray  # [N], rising
    node_capacity: np.ndarray  # [N]
    node_energy: np.ndarray  # [N]

    cell_start: np.ndarray  # [N * slots + 1], into the arcs; a cell's number is node * slots + slot
    demand: np.ndarray  # [A]
    site: np.ndarray  # [A]
    saving: np.ndarray  # [A, 2]: delay and energy saved over the cloud


@dataclass(frozen=True, eq=False)
class Graph:
    """The arcs, and what else is known of the nodes. In arrays of N + 1 rows, `EMPTY` picks the last."""

    problem: Problem
    arcs: Arcs
    rank: np.ndarray  # [D]: the number here of each of the problem's demands
    node_at: np.ndarray  # [S, O + 1]: the node of a site with an option, or EMPTY
    node_option: np.ndarray  # [N + 1]
    node_energy: np.ndarray  # [N + 1]
    node_use: np.ndarray  # [N + 1, L]: the share that a node takes of each limit that is set
    mean_saving: np.ndarray  # [2]: the size of an arc's saving

    @property
    def nodes(self) -> int:
        return len(self.arcs.node_site)

    @cached_property
    def on_cloud(self) -> np.ndarray:
        return self.problem.cloud.T.copy().sum(axis=1)

    @cached_property
    def node_arcs(self) -> np.ndarray:
        return np.diff(self.arcs.cell_start[:: self.arcs.slots])

    @cached_property
    def _largest(self) -> np.ndarray:
        savings = [max(column.max(initial=0), -column.min(initial=0)) for column in self.arcs.saving.T]
        return np.array(savings) + np.array([0, self.node_energy.max()])

    def in_reach(self, node: int) -> np.ndarray:
        """The demands that the node may serve; none for `EMPTY`."""
        first, end = self.arcs.cell_start[[max(node, 0) * self.arcs.slots, (node + 1) * self.arcs.slots]]
        return self.arcs.demand[first:end]

    def penalty(self, weights: np.ndarray) -> float:
        """For a barred demand on the cloud: well above what any one node and arc could save."""
        return 10 * float(weights @ self._largest) or 1.0

    def scaled(self, weights: np.ndarray) -> np.ndarray:
        """Weights at which the mean arc saves 1, so that fees and prices carry over between weights."""
        return weights / (weights @ self.mean_saving or 1.0)

    def within_limits(self, use: np.ndarray) -> np.ndarray:
        return np.asarray((use <= 1 + ROUNDING / 2).all(axis=-1))


def lay_out(problem: Problem, offered: np.ndarray | None = None) -> Graph:
    """Keep the nodes that are `offered` (by default, all within the limits) and their useful arcs."""
    site, option = np.nonzero(_affordable(problem) if offered is None else offered)
    node_at = np.full((problem.sites, problem.options + 1), EMPTY, np.int32)
    node_at[site, option] = np.arange(len(site))
    order = np.argsort(problem.demand_slot, kind="stable")
    rank = np.argsort(order).astype(np.int32)
    capacity = problem.site_capacity[site, option].astype(np.float64) * (1 + ROUNDING / 2)
    source = _Source(
        *(np.require(getattr(problem, name), kind, ["C", "W"]) for name, kind in _SOURCE_TYPES.items())
    )
    cell_start, demand, saving = _sort_into_cells(source, node_at, capacity, rank, problem.slots)
    arcs = Arcs(
        slots=problem.slots,
        slot_start=np.searchsorted(problem.demand_slot[order], np.arange(problem.slots + 1)),
        load=source.demand_load[order],
        barred=~source.cloud_allowed[order],
        contacts=np.searchsorted(source.contact_demand, np.column_stack([order, order + 1]).astype(np.int32)),
        contact_site=source.contact_site,
        node_site=site.astype(np.int32),
        node_capacity=capacity,
        node_energy=problem.site_energy[site, option].astype(np.float64),
        cell_start=cell_start,
        demand=demand,
        site=np.repeat(site.astype(np.int32), np.diff(cell_start[:: problem.slots])),
        saving=saving,
    )
    return Graph(
        problem=problem,
        arcs=arcs,
        rank=rank,
        node_at=node_at,
        node_option=np.append(option, EMPTY),
        node_energy=np.append(arcs.node_energy, 0.0),
        node_use=_limit_shares(problem, site, option),
        mean_saving=np.array([np.abs(column).sum() for column in saving.T]) / max(len(saving), 1),
    )


def _limit_shares(problem: Problem, site: np.ndarray, option: np.ndarray) -> np.ndarray:
    limit = np.array([problem.budget, np.floor(problem.max_nodes)])
    use = np.column_stack([problem.site_cost[site, option], problem.site_counted[site]])
    is_set = np.isfinite(limit) & (limit > 0)  # `_affordable` alone keeps a limit of zero
    return np.ascontiguousarray(np.vstack([use, np.zeros(2)])[:, is_set] / limit[is_set])


def _affordable(problem: Problem) -> np.ndarray:
    """[S, O]: the options that a site can host and that, alone, break no limit."""
    within_budget = problem.site_cost <= problem.budget * (1 + ROUNDING / 2)
    return problem.site_hosts & within_budget & (problem.site_counted <= problem.max_nodes)[:, None]


class _Source(NamedTuple):
    demand_slot: np.ndarray
    demand_load: np.ndarray
    cloud_allowed: np.ndarray
    option_link: np.ndarray
    option_change: np.ndarray
    contact_demand: np.ndarray
    contact_site: np.ndarray
    contact_scale: np.ndarray
    contact_allowed: np.ndarray


# Fixed types, so that the kernels compile once whoever made the problem.
_SOURCE_TYPES = dict(zip(_Source._fields, ["i4", "f8", "?", "i4", "f8", "i4", "i4", "f8", "?"], strict=True))


@kernel
def _sort_into_cells(
    source: _Source, node_at: np.ndarray, capacity: np.ndarray, rank: np.ndarray, slots: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort: the first round counts each cell's arcs, and the second places them."""
    cursor = np.zeros(len(capacity) * slots + 2, np.int64)
    demand, saving = np.empty(0, np.int32), np.empty((0, 2))
    for placing in (False, True):
        for contact, d in enumerate(source.contact_demand):
            for option, link in enumerate(source.option_link):
                node = node_at[source.contact_site[contact], option]
                if node < 0 or not source.contact_allowed[contact, option]:
                    continue
                delay = -source.contact_scale[contact, link, 0] * source.option_change[d, option, 0]
                energy = -source.contact_scale[contact, link, 1] * source.option_change[d, option, 1]
                if source.demand_load[d] > capacity[node] or (
                    source.cloud_allowed[d] and max(delay, energy) <= 0
                ):
                    continue
                cell = node * slots + source.demand_slot[d]
                if placing:
                    arc = cursor[cell + 1]
                    demand[arc], saving[arc, 0], saving[arc, 1] = rank[d], delay, energy
                cursor[cell + (1 if placing else 2)] += 1
        if not placing:
            cursor = np.cumsum(cursor)
            demand, saving = np.empty(cursor[-1], np.int32), np.empty((cursor[-1], 2))
    return cursor[:-1], demand, saving
