"""A problem laid out for speed.

A *node* is a site with one of its options, a *cell* is a node in one slot, and an *arc* is a demand that a
cell may serve. Demands are renumbered so that those of a slot lie together.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.problem import ROUNDING, Problem


class Arcs(NamedTuple):
    slots: int
    slot_start: np.ndarray  # [slots + 1], into the demands
    rank: np.ndarray  # [D]: the number here of each of the problem's demands
    load: np.ndarray  # [D]
    barred: np.ndarray  # [D]: may not use the cloud

    node_site: np.ndarray  # [N], rising
    node_capacity: np.ndarray  # [N]
    node_energy: np.ndarray  # [N]

    cell_start: np.ndarray  # [N * slots + 1], into the arcs; a cell's number is node * slots + slot
    demand: np.ndarray  # [A]
    saving: np.ndarray  # [A, 2]: delay and energy saved over the cloud


class Nodes(NamedTuple):
    """What a choice of nodes costs. Arrays by node end in a zero row, which `EMPTY` picks."""

    at: np.ndarray  # [S, O + 1]: the node of a site with an option, or EMPTY
    option: np.ndarray  # [N + 1]
    energy: np.ndarray  # [N + 1]
    use: np.ndarray  # [N + 1, L]: what a node takes of each limit that is set
    limit: np.ndarray  # [L]: the budget and max_nodes, where set


def lay_out(problem: Problem, offered: np.ndarray | None = None) -> tuple[Arcs, Nodes]:
    """Keep the nodes that are `offered` (by default, all within the limits) and their useful arcs."""
    if offered is None:
        offered = affordable(problem)
    site, option = np.nonzero(offered)
    node_at = np.full((problem.sites, problem.options + 1), -1, np.int32)
    node_at[site, option] = np.arange(len(site))
    order = np.argsort(problem.demand_slot, kind="stable")
    rank = np.argsort(order).astype(np.int32)
    capacity = problem.site_capacity[site, option] * (1 + ROUNDING / 2)
    source = _Source(
        *(np.ascontiguousarray(getattr(problem, name), kind) for name, kind in _SOURCE_TYPES.items())
    )
    cell_start, demand, saving = _sort_into_cells(source, node_at, capacity, rank, problem.slots)
    arcs = Arcs(
        slots=problem.slots,
        slot_start=np.searchsorted(problem.demand_slot[order], np.arange(problem.slots + 1)),
        rank=rank,
        load=source.demand_load[order],
        barred=~source.cloud_allowed[order],
        node_site=site.astype(np.int32),
        node_capacity=capacity,
        node_energy=problem.site_energy[site, option].astype(np.float64),
        cell_start=cell_start,
        demand=demand,
        saving=saving,
    )
    limit = np.array([problem.budget * (1 + ROUNDING), np.floor(problem.max_nodes)])
    use = np.column_stack([problem.site_cost[site, option], problem.site_counted[site]]).astype(np.float64)
    is_set = np.isfinite(limit) & (limit > 0)  # `affordable` alone keeps a limit of zero
    use = np.ascontiguousarray(np.vstack([use, np.zeros(2)])[:, is_set])
    return arcs, Nodes(node_at, np.append(option, -1), np.append(arcs.node_energy, 0.0), use, limit[is_set])


def affordable(problem: Problem) -> np.ndarray:
    """[S, O]: the options that a site can host and that, alone, break no limit."""
    within_budget = problem.site_cost <= problem.budget * (1 + ROUNDING)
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
_SOURCE_TYPES = dict(zip(_Source._fields, "i4 f8 ? i4 f8 i4 i4 f8 ?".split(), strict=True))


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
