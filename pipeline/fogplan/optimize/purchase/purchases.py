"""What a purchase costs and leaves late, and the best purchases found so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fogplan.optimize.arc_problem import CLOUD, EMPTY, ROUNDING, ArcProblem
from fogplan.optimize.purchase.annealing import Goal, merit
from fogplan.optimize.purchase.assignment import assign_rows
from fogplan.optimize.purchase.coverage import reduce_to_coverage
from fogplan.optimize.purchase.improvement import with_free_nodes
from fogplan.optimize.purchase.program import solve_exactly

SMALL_ARCS = 300  # up to here, after merging, HiGHS solves the problem exactly
TOLERANCE = 1e-10  # a late share may pass its target by this much


@dataclass(frozen=True, eq=False)
class Purchase:
    site_option: np.ndarray  # int32 [S], or EMPTY
    cost: float
    late_share: float


class Purchases:
    """Turns sets of nodes into purchases. Its `front` holds those that no other beats, by rising cost."""

    def __init__(self, problem: ArcProblem) -> None:
        self.coverage, self._origin = reduce_to_coverage(problem)
        self.is_small = len(self.coverage.arc_row) <= SMALL_ARCS
        self._problem, self._all_late = problem, float(problem.cloud[:, 0].sum())
        self.front = [self.purchase(with_free_nodes(self.coverage, np.empty(0, np.int64)))]

    def goal(self, late_share: float = -math.inf, budget: float = math.inf) -> Goal:
        return Goal(
            self._all_late - late_share - TOLERANCE, min(budget, self._problem.budget) * (1 + ROUNDING)
        )

    def gain(self, purchase: Purchase) -> float:
        return self._all_late - purchase.late_share

    def best(self, goal: Goal) -> Purchase:
        return max(self.front, key=lambda each: merit(goal, self.gain(each), each.cost))

    def keep(self, *purchases: Purchase) -> None:
        affordable = [each for each in purchases if each.cost <= self.goal().budget]
        first, *rest = sorted([*self.front, *affordable], key=lambda each: (each.cost, each.late_share))
        self.front = [first]
        for each in rest:
            if each.late_share < self.front[-1].late_share - ROUNDING:
                self.front.append(each)

    def purchase(self, nodes: np.ndarray) -> Purchase:
        coverage = self.coverage
        site_option = np.full(coverage.sites, EMPTY, np.int32)
        site_option[coverage.node_site[nodes]] = coverage.node_option[nodes]
        late_share = max(self._all_late - float(self._offers(nodes)[1].sum()), 0.0)
        return Purchase(site_option, math.fsum(coverage.node_cost[nodes]), late_share)

    def nodes(self, site_option: np.ndarray) -> np.ndarray:
        return np.flatnonzero(site_option[self.coverage.node_site] == self.coverage.node_option)

    def offering(self, site_option: np.ndarray) -> "Purchases":
        """These or, where the purchase has an option that was pruned, those of its options alone."""
        bought = site_option[:, None] == np.arange(self._problem.options)
        if (bought & self._problem.site_hosts).sum() != np.count_nonzero(site_option != EMPTY):
            raise ValueError("the purchase gives a site an option that it cannot host")
        if len(self.nodes(site_option)) == bought.sum():
            return self
        return Purchases(replace(self._problem, site_hosts=bought))

    def demand_arcs(self, nodes: np.ndarray) -> np.ndarray:
        (offer, best), origin, first_entry = self._offers(nodes), self._origin, self.coverage.first_entry
        entry_row = np.repeat(np.arange(len(best)), np.diff(first_entry))
        taken = np.flatnonzero((offer > 0) & (offer == best[entry_row]))
        place = np.full(len(best), -1)
        place[entry_row[taken]] = taken - first_entry[entry_row[taken]]
        arc, served = np.full(self._problem.demands, CLOUD), place[origin.row] >= 0
        arc[origin.demand[served]] = origin.arc[(origin.first_arc + place[origin.row])[served]]
        return arc

    def _offers(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each entry offers, and the best offer to each row."""
        coverage, state = self.coverage, assign_rows(self.coverage, nodes)
        may_pack_better = self.is_small and (np.diff(coverage.first_cell)[nodes] > 1).any()
        if may_pack_better and (exact := solve_exactly(coverage, np.sort(nodes), Goal(math.inf, math.inf))):
            return exact.offer, np.maximum.reduceat(exact.offer, coverage.first_entry[:-1])
        return state.offer, state.best
