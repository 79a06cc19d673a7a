"""The cheapest purchase that gives each of several groups of requests a gain of its own.

With a multiplier for each group, the groups' needs add up to one need for a weighted gain. Whatever meets
them all meets that, so `bound` proves a least cost for them. The purchase comes from annealing on the cost
plus a penalty for each group's shortfall, which rises for as long as the group falls short.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogplan.compiled import inner_kernel, kernel
from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import EMPTY, ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.annealing import STEP_WORK, rounded, sweep_work, with_free_nodes
from fogplan.optimize.purchase.assignment import (
    COST,
    NONE,
    WORK,
    Assignment,
    assign_rows,
    close_node,
    open_node,
)
from fogplan.optimize.purchase.bound import Dual, dual_at, proven_cost, tighten, typical_cost
from fogplan.optimize.purchase.coverage import Coverage, reduce_to_coverage
from fogplan.optimize.purchase.group_bound import solve_relaxed

TOLERANCE = 1e-9  # of a group's share
CROWDED_ROUNDS = 6
RUNS, RUN_SWEEPS, MOST_RUN_WORK = 2, 3000, 2.5e8
MOST_ROUNDS, NEAR_THE_BOUND = 4, 0.02  # rounds of runs go on until one is so near
CANDIDATE_MARGIN = 0.1
HOT, COLD = 0.035, 0.01  # temperatures, as shares of a node's cost
MOVES = 50  # between two changes of the penalties
RISE, FALL, DRIFT = 1.07, 0.95, 0.9985
ROOM_WANTED = 0.03  # of two purchases at one cost, the better has more groups this far above their need


class _Groups(NamedTuple):
    """The groups of each row, and how each stands."""

    first: np.ndarray  # [R + 1]
    group: np.ndarray
    share_per_gain: np.ndarray
    counted: np.ndarray  # [R]: the row's gain that `room` has counted
    room: np.ndarray  # [G]: the gain in share, less the need
    penalty: np.ndarray  # [G]: the cost of a unit of shortfall


class GroupSearch:
    """`share_per_gain[c, g]` is what a unit of gain in a demand of class c adds to group g's share."""

    def __init__(
        self,
        problem: ArcProblem,
        demand_class: np.ndarray,
        share_per_gain: sparse.csr_array,
        effort: Effort,
        *,
        is_quick: bool = False,
    ) -> None:
        self.coverage, origin = reduce_to_coverage(problem, demand_class)
        coverage, self._effort, self._rng = self.coverage, effort, np.random.default_rng(effort.seed)
        row_class = np.zeros(len(coverage.row_gain), int)
        row_class[origin.row] = demand_class[origin.demand]
        self.share_per_gain = share_per_gain[row_class]
        self._most = coverage.row_gain @ self.share_per_gain
        # What each node alone gives each row, with a crowded cell's room spread over its arcs.
        cell = np.repeat(np.arange(len(coverage.capacity)), np.diff(coverage.first_arc))
        fits = np.minimum(
            coverage.capacity / np.bincount(cell, coverage.arc_load, len(coverage.capacity)).clip(1e-300), 1
        )
        self._alone = sparse.csr_array(
            (coverage.arc_gain * fits[cell], coverage.arc_row, coverage.first_arc[coverage.first_cell]),
            (len(coverage.node_site), len(row_class)),
        )
        self._work_share, self._rounds = (0.3, 1) if is_quick else (1.0, MOST_ROUNDS)
        self._price = 0.01 / typical_cost(coverage)
        self._latest: tuple[np.ndarray, Dual, float] | None = None
        self._relaxed: dict[bytes, tuple[np.ndarray, Dual, float]] = {}
        self._found: np.ndarray | None = None

    def gains(self, site_option: np.ndarray) -> np.ndarray:
        """What a purchase adds to each group's share."""
        nodes = np.flatnonzero(site_option[self.coverage.node_site] == self.coverage.node_option)
        return assign_rows(self.coverage, nodes).best @ self.share_per_gain

    def least_cost(self, needs: np.ndarray) -> float:
        """Proven: no purchase that adds so much to each group costs less. It is inf if there is none."""
        if (needs > self._most + TOLERANCE).any():
            return math.inf
        if (needs <= 0).all():
            return 0.0
        return self._relax(needs)[2]

    def cheapest(self, needs: np.ndarray) -> np.ndarray:
        """An option for each site.

        If it finds no purchase that meets the needs, the one that comes nearest.
        """
        coverage, needs = self.coverage, np.minimum(needs, self._most) - TOLERANCE
        nodes = with_free_nodes(coverage, np.empty(0, np.int64))
        if (needs > 0).any():
            multiplier, dual, least = self._latest or self._relax(needs)
            found = []
            for _ in range(self._rounds):
                starts = [rounded(coverage, dual, self._rng) for _ in range(RUNS)]
                starts[0] = starts[0] if self._found is None else self._found
                runs = [(start, int(self._rng.integers(2**31))) for start in starts]
                found += in_parallel(
                    lambda run: self._anneal(needs, multiplier, dual, *run), runs, self._effort.threads
                )
                (shortfall, *_), nodes = min(found, key=lambda each: each[0])
                self._found, cost = nodes, coverage.node_cost[nodes].sum()
                if not shortfall and cost <= max(
                    (1 + NEAR_THE_BOUND) * least, least + typical_cost(coverage)
                ):
                    break
        site_option = np.full(coverage.sites, EMPTY, np.int32)
        site_option[coverage.node_site[nodes]] = coverage.node_option[nodes]
        return site_option

    def _weighted(self, multiplier: np.ndarray) -> Coverage:
        coverage, weight = self.coverage, self.share_per_gain @ multiplier
        return coverage._replace(
            arc_gain=coverage.arc_gain * weight[coverage.arc_row], row_gain=coverage.row_gain * weight
        )

    def _relax(self, needs: np.ndarray) -> tuple[np.ndarray, Dual, float]:
        """The multipliers of the groups, the dual that they give, and the least cost that it proves."""
        if (key := needs.tobytes()) in self._relaxed:
            return self._relaxed[key]
        coverage, price, row_gain = self.coverage, self._price, self.coverage.row_gain[:, None]
        covers, counts = (
            sparse.csr_array(self._alone.T / row_gain),
            sparse.csr_array((self.share_per_gain * row_gain).T),
        )
        relaxed = solve_relaxed(price * coverage.node_cost, covers, counts, needs - TOLERANCE)
        weighted, wanted = self._weighted(relaxed.multiplier), float(relaxed.multiplier @ (needs - TOLERANCE))
        rows = (weighted.row_gain - relaxed.row_price).clip(0)
        dual = replace(dual_at(weighted, price, rows, relaxed.bonus), share=relaxed.share)
        least = proven_cost(weighted, dual, wanted + relaxed.bonus_needed)
        if np.isfinite(coverage.capacity).any():  # the programme knows these only roughly
            without_cuts = tighten(
                weighted, replace(dual_at(weighted, price, rows), share=relaxed.share), price, CROWDED_ROUNDS
            )
            least = max(least, proven_cost(weighted, without_cuts, wanted))
        self._relaxed[key] = self._latest = relaxed.multiplier, dual, least
        return self._relaxed[key]

    def _anneal(
        self, needs: np.ndarray, multiplier: np.ndarray, dual: Dual, start: np.ndarray, seed: int
    ) -> tuple[tuple[float, float, float], np.ndarray]:
        coverage, of_row, typical = self.coverage, self.share_per_gain, typical_cost(self.coverage)
        near = (dual.shortfall <= CANDIDATE_MARGIN * dual.node_worth) | (dual.share > 0.01)
        for group in np.flatnonzero(needs > 0):  # a small group's few nodes may count for little in the sum
            near[np.argsort(-(self._alone @ of_row[:, [group]]).toarray().ravel(), kind="stable")[:8]] = True
        near |= (needs > self._most - 0.02) @ (of_row.T @ self._alone.T) > 0  # such a group may need any
        near[start] = True
        candidates = np.flatnonzero(near & ((coverage.node_cost > 0) | coverage.node_counted))
        state = assign_rows(coverage, start)
        penalty = np.maximum(multiplier / dual.price, typical)
        arrays = of_row.indptr.astype(np.int64), of_row.indices.astype(np.int64), of_row.data
        groups = _Groups(*arrays, state.best.copy(), state.best @ of_row - needs, penalty)
        work = self._work_share * min(RUN_SWEEPS * sweep_work(coverage, candidates), MOST_RUN_WORK)
        record = state.site_node.copy()
        merit = _anneal(coverage, state, groups, candidates, typical, work, seed, record)
        return merit, with_free_nodes(coverage, record[record != NONE])


@inner_kernel
def _switch(coverage: Coverage, state: Assignment, groups: _Groups, node: int) -> None:
    """Open a closed node or close an open one."""
    if node == NONE:
        return
    if state.site_node[coverage.node_site[node]] == node:
        close_node(coverage, state, node)
    else:
        open_node(coverage, state, node)
    for arc in range(
        coverage.first_arc[coverage.first_cell[node]], coverage.first_arc[coverage.first_cell[node + 1]]
    ):
        row = coverage.arc_row[arc]
        change = state.best[row] - groups.counted[row]
        if change:
            groups.counted[row] = state.best[row]
            for at in range(groups.first[row], groups.first[row + 1]):
                groups.room[groups.group[at]] += change * groups.share_per_gain[at]


@inner_kernel
def _standing(state: Assignment, groups: _Groups) -> tuple[float, tuple[float, float, float]]:
    """What annealing lowers, and what ranks purchases: the shortfall, the cost and the room to spare."""
    penalty, shortfall, spare = 0.0, 0.0, 0.0
    for group, room in enumerate(groups.room):
        penalty -= groups.penalty[group] * min(room, 0.0)
        shortfall, spare = shortfall - min(room, 0.0), spare + min(room, ROOM_WANTED)
    return state.total[COST] + penalty, (np.ceil(shortfall * 1e8), np.rint(state.total[COST] * 1e4), -spare)


@inner_kernel
def _rival(coverage: Coverage, state: Assignment, candidates: np.ndarray, node: int) -> int:
    """An open node to close for this one: mostly one that serves some of its rows, sometimes any or none."""
    first, end = (
        coverage.first_arc[coverage.first_cell[node]],
        coverage.first_arc[coverage.first_cell[node + 1]],
    )
    draw = np.random.random()  # noqa: NPY002 (numba's own generator, one for each thread)
    for _ in range(30 * (draw < 0.85)):
        if draw < 0.7 and end > first:
            rival = state.owner[coverage.arc_row[first + int(np.random.random() * (end - first))]]  # noqa: NPY002
        else:
            rival = state.site_node[coverage.node_site[candidates[int(np.random.random() * len(candidates))]]]  # noqa: NPY002
        if rival != NONE and coverage.node_counted[rival]:
            return rival
    return NONE


@kernel
def _anneal(
    coverage: Coverage,
    state: Assignment,
    groups: _Groups,
    candidates: np.ndarray,
    typical: float,
    work: float,
    seed: int,
    record: np.ndarray,
) -> tuple[float, float, float]:
    """Puts the best `site_node` that it meets into `record`, and returns its rank."""
    np.random.seed(seed)  # noqa: NPY002
    best, state.total[WORK] = _standing(state, groups)[1], 0.0
    while state.total[WORK] < work and len(candidates):
        temperature = typical * HOT * (COLD / HOT) ** (state.total[WORK] / work)
        energy, rank = _standing(state, groups)
        for _ in range(MOVES):
            node = candidates[int(np.random.random() * len(candidates))]  # noqa: NPY002
            present = state.site_node[coverage.node_site[node]]
            closing = present if present != NONE else _rival(coverage, state, candidates, node)
            opening = NONE if present == node else node
            state.total[WORK] += STEP_WORK + len(groups.room)
            _switch(coverage, state, groups, closing)
            _switch(coverage, state, groups, opening)
            new_energy, new_rank = _standing(state, groups)
            if new_rank < best:
                best = new_rank
                for site in range(len(record)):
                    record[site] = state.site_node[site]
            if new_energy <= energy - temperature * np.log(1 - np.random.random()):  # noqa: NPY002
                energy, rank = new_energy, new_rank
            else:
                _switch(coverage, state, groups, opening)
                _switch(coverage, state, groups, closing)
        is_too_dear = best[0] == 0 and rank[1] >= best[1]
        for group, room in enumerate(groups.room):
            factor = (RISE if room < 0 else 1.0) * (FALL if is_too_dear else DRIFT)
            groups.penalty[group] = min(max(groups.penalty[group] * factor, 0.1 * typical), 1e9 * typical)
    return best
