"""What to buy for one pooled share: for a target, within a budget, and along the whole curve."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import CLOUD, EMPTY, ROUNDING, ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.annealing import (
    COLD,
    HOT,
    WARM,
    Goal,
    annealed,
    candidates_of,
    crossed,
    filled,
    merit,
    rounded,
    sweep_work,
    with_free_nodes,
    within,
)
from fogplan.optimize.purchase.assignment import assign_rows
from fogplan.optimize.purchase.bound import CostBound
from fogplan.optimize.purchase.coverage import reduce_to_coverage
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

    def options(self, nodes: np.ndarray) -> np.ndarray:
        site_option = np.full(self.coverage.sites, EMPTY, np.int32)
        site_option[self.coverage.node_site[nodes]] = self.coverage.node_option[nodes]
        return site_option

    def purchase(self, nodes: np.ndarray) -> Purchase:
        late_share = max(self._all_late - float(self._offers(nodes)[1].sum()), 0.0)
        return Purchase(self.options(nodes), math.fsum(self.coverage.node_cost[nodes]), late_share)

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


__all__ = ["Purchase", "PurchaseSearch"]

# Work is in arcs visited, and a sweep is one look at each candidate.
RUN_SWEEPS, MOST_RUN_WORK = 200, 5e7
GOAL_WORK, FEWEST_GENERATIONS, MOST_GENERATIONS = 3e8, 2, 8
CURVE_EFFORT, REPAIR_EFFORT = 0.2, 0.5  # as shares of a full run
NEARBY = 0.01  # a target this close to an earlier one gets the fewest generations
WIDEST_STEP = 0.06  # between neighbours on the curve, with cost and late share each scaled to its span


class _Run(NamedTuple):
    goal: Goal
    start: np.ndarray | None = None  # by default, the relaxation rounded at random
    hottest: float = HOT
    effort: float = 1.0


class PurchaseSearch:
    """Weighs `site_cost` against the first objective, the late share. Later calls build on earlier ones."""

    def __init__(self, problem: ArcProblem, effort: Effort | None = None, *, is_quick: bool = False) -> None:
        """With `is_quick`, a goal gets a single generation."""
        if not problem.cloud_allowed.all():
            raise ValueError(
                "a purchase may leave any request late, so every demand must be allowed the cloud"
            )
        self._effort, self._is_quick = effort or Effort(), is_quick
        self._rng = np.random.default_rng(self._effort.seed)
        self._found = Purchases(problem)
        self._coverage = self._found.coverage
        # Not a cached_property, which in Python 3.11 lets only one search at a time make its own.
        self._made_bound: CostBound | None = None
        self._searched: list[Goal] = []
        self._optima: list[tuple[float, float]] = []  # gains, with the least cost that HiGHS has proven

    def cheapest(self, late_share: float) -> Purchase:
        """The cheapest purchase with at most this late share. If it finds none, the one with the least."""
        found, goal = self._found, self._found.goal(late_share)
        if math.isfinite(self.least_cost(late_share)):
            self._search(goal)
        if found.gain(found.best(goal)) < goal.gain:
            self._search(found.goal(max(late_share, self._least_late_share)))
        return found.best(goal)

    def best_within(self, budget: float) -> Purchase:
        """The purchase with the least late share that costs at most this much."""
        found, goal = self._found, self._found.goal(budget=budget)
        self._search(goal)
        if self._least_late_share >= found.best(goal).late_share:  # money may be left over
            self._search(found.goal(found.front[-1].late_share))
        return found.best(goal)

    def curve(self) -> list[Purchase]:
        """Evenly spaced purchases by rising cost, from buying nothing to the least late share."""
        tried: set[Goal] = set()
        goals = [self._found.goal(self._least_late_share)]
        while goals:
            tried.update(goals)
            self._anneal(
                [_Run(goal, effort=CURVE_EFFORT) for goal in goals if not self._solve_if_small(goal)]
            )
            goals = [] if self._effort.out_of_time else self._goals_in_gaps(tried)
        return list(self._found.front)

    def rounded_for(self, late_share: float = -math.inf, budget: float = math.inf) -> Purchase:
        """The relaxation's answer, rounded and not searched. It is only near the goal."""
        goal = self._found.goal(late_share, budget)
        nodes = rounded(self._coverage, self._bound.dual_for(*goal), self._rng)
        return self._found.purchase(within(self._coverage, nodes, goal.budget))

    def rounded_curve(self, most_cost: float) -> list[np.ndarray]:
        """The options of such a purchase at each price of the bound, up to a cost."""
        by_price = (rounded(self._coverage, dual, self._rng) for dual in self._bound.duals)
        cost = self._coverage.node_cost
        return [self._found.options(nodes) for nodes in by_price if cost[nodes].sum() <= most_cost]

    def least_cost(self, late_share: float, *, tight: bool = False) -> float:
        """Proven: no purchase with at most this late share costs less. It is inf if there is none.

        A `tight` bound gets further prices and steps of its own.
        """
        goal = self._found.goal(late_share)
        if tight and math.isfinite(self._least_cost(goal)) and not self._solve_if_small(goal):
            self._bound.polish(goal.gain)
        return self._least_cost(goal)

    def evaluate(self, site_option: np.ndarray) -> Purchase:
        """The cost and late share of any purchase, whatever the budget and max_nodes."""
        found = self._found.offering(site_option)
        return found.purchase(found.nodes(site_option))

    def assign(self, site_option: np.ndarray) -> np.ndarray:
        """[D]: the arc that serves each demand, or `CLOUD`."""
        found = self._found.offering(site_option)
        return found.demand_arcs(found.nodes(site_option))

    @property
    def _bound(self) -> CostBound:
        self._made_bound = self._made_bound or CostBound(self._coverage, self._effort)
        return self._made_bound

    def _least_cost(self, goal: Goal) -> float:
        least = max(
            [self._bound.least_cost(goal.gain), *(c for gain, c in self._optima if gain <= goal.gain)]
        )
        return least if least <= goal.budget else math.inf

    @cached_property
    def _least_late_share(self) -> float:
        found, goal = self._found, self._found.goal()
        if math.isfinite(goal.budget) or math.isfinite(self._coverage.max_nodes):
            self._search(goal)
        (start,) = self._anneal([_Run(goal, effort=CURVE_EFFORT)])
        found.keep(found.purchase(filled(self._coverage, start)))
        self._solve_if_small(goal)
        return found.front[-1].late_share

    def _search(self, goal: Goal) -> None:
        """Each generation crosses four runs with the best so far, and leads the child to the goal."""
        if goal in self._searched or self._solve_if_small(goal):
            return
        found, dual = self._found, self._bound.tighten_for(*goal)
        generations = min(
            max(int(GOAL_WORK / (4 * self._run_work(goal))), FEWEST_GENERATIONS), MOST_GENERATIONS
        )
        if any(abs(other.gain - goal.gain) <= NEARBY for other in self._searched):
            generations = FEWEST_GENERATIONS
        self._searched.append(goal)
        least, child = self._least_cost(goal), None
        for _ in range(1 if self._is_quick else generations):
            for parent in self._anneal(
                [_Run(goal), _Run(goal)] + [_Run(goal, child, HOT if child is None else WARM)] * 2
            ):
                child = parent if child is None else crossed(self._coverage, child, parent, dual.price)
            self._anneal([_Run(goal, child, COLD, REPAIR_EFFORT)])
            best = found.best(goal)
            if self._effort.out_of_time or (found.gain(best) >= goal.gain and best.cost <= least):
                break

    def _solve_if_small(self, goal: Goal) -> bool:
        """Says whether HiGHS has settled the goal. A second programme breaks the ties of the first."""
        found, nodes = self._found, np.arange(len(self._coverage.node_site))
        if not found.is_small or not (solution := solve_exactly(self._coverage, nodes, goal)):
            return False
        first = found.purchase(with_free_nodes(self._coverage, solution.nodes))
        found.keep(first)
        if math.isfinite(goal.gain) and solution.is_optimal:
            self._optima.append((goal.gain - ROUNDING, first.cost))
        tie = found.goal(budget=first.cost) if math.isfinite(goal.gain) else found.goal(first.late_share)
        if second := solve_exactly(self._coverage, nodes, tie):
            found.keep(found.purchase(with_free_nodes(self._coverage, second.nodes)))
        return solution.is_optimal

    def _run_work(self, goal: Goal) -> float:
        sweep = sweep_work(self._coverage, candidates_of(self._coverage, self._bound.dual_for(*goal)))
        return min(RUN_SWEEPS * max(sweep, 1.0), MOST_RUN_WORK)

    def _anneal(self, runs: list[_Run]) -> list[np.ndarray]:
        """Make the runs side by side, keep their purchases, and return their nodes."""
        bound, coverage = self._bound, self._coverage

        def make(task: tuple[_Run, np.random.Generator]) -> Purchase:
            (goal, start, hottest, effort), rng = task
            dual, work = bound.dual_for(*goal), effort * self._run_work(goal)
            start = rounded(coverage, dual, rng) if start is None else start
            return self._found.purchase(
                annealed(coverage, dual, start, goal, work, hottest, int(rng.integers(2**31)))
            )

        purchases = in_parallel(
            make, list(zip(runs, self._rng.spawn(len(runs)), strict=True)), self._effort.threads
        )
        self._found.keep(*purchases)
        return [self._found.nodes(each.site_option) for each in purchases]

    def _goals_in_gaps(self, tried: set[Goal]) -> list[Goal]:
        """For each wide gap, half its cost or, if that has brought nothing, half its late share."""
        found, goals = self._found, []
        first, last = found.front[0], found.front[-1]
        for low, high in pairwise(found.front):
            across = (high.cost - low.cost) / (last.cost - first.cost)
            down = (low.late_share - high.late_share) / (first.late_share - last.late_share)
            if math.hypot(across, down) > WIDEST_STEP:
                halves = (
                    found.goal(budget=(low.cost + high.cost) / 2),
                    found.goal((low.late_share + high.late_share) / 2),
                )
                goals += [goal for goal in halves if goal not in tried][:1]
        return goals
