"""The Lagrangian relaxation at one pair of weights.

The volume algorithm (Barahona and Anbil, 2000) finds good multipliers, and the LP value of each facility.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.arc_problem import ROUNDING
from fogplan.optimize.arcs import Arcs, Graph
from fogplan.optimize.bound.knapsacks import (
    Knapsacks,
    break_even_multipliers,
    fill,
    knapsacks_of,
    proven_profits,
    serve,
)
from fogplan.optimize.effort import Meter

STEPS_PER_ROUND = 12
FIRST_STEP_SIZE, LEAST_STEP_SIZE = 0.1, 0.01  # at the start of a round, as shares of the mean multiplier
# Facilities within these shares of their fixed cost of being chosen take part in a round.
COLD_MARGIN, WARM_MARGIN, LAST_MARGIN = 3.0, 0.4, 0.06
SETTLING = 0.62  # from each round to the next, the factor on the greatest step size
CONVERGED = 3e-5  # a round that raises the bound by less than this share is the last
STEP_WORK = 3.0  # for each arc, against 1 for the cheapest pass over arcs

LEAST_BLEND, MOST_BLEND = 0.05, 0.3  # the weight of the newest step in the running means
LONGER, SHORTER = 1.2, 0.95  # the step size after a step that helps, and after one that does not


class Dual(NamedTuple):
    """Rows are the demands and then the limits, each of which is treated as one more demand."""

    multiplier: np.ndarray  # by row: the best so far
    floor: np.ndarray  # by row: the least that a multiplier may be
    step_factor: np.ndarray  # by row: how much longer than the step size its steps are
    slack: np.ndarray  # by row: the running mean of the share that is left unserved or unused
    use: np.ndarray  # [F, limits]: the share of each limit that a facility takes
    fixed_cost: np.ndarray  # by facility: its weighted energy
    profit: np.ndarray  # by facility, at the multipliers last tried
    share: np.ndarray  # by facility: the running mean of whether it is equipped
    forced: np.ndarray  # by facility: equipped whatever its profit


@dataclass(frozen=True, eq=False)
class Bound:
    """No layout has `weights · objectives` below `value`. Its multipliers can start a nearby weight."""

    weights: np.ndarray
    value: float
    multiplier: np.ndarray


class Relaxation:
    def __init__(
        self, graph: Graph, weights: np.ndarray, multiplier: np.ndarray | None, meter: Meter
    ) -> None:
        self.graph, self.weights, self.meter = graph, weights, meter
        knapsacks = knapsacks_of(graph, weights)
        self.knapsacks = knapsacks._replace(
            load=np.append(knapsacks.load, _limit_loads(graph, knapsacks.load))
        )
        self.barred = np.flatnonzero(graph.arcs.barred)
        self.dual = dual = _cold_dual(graph, weights, self.knapsacks)
        # The mean of a cold multiplier and of 1 per demand, which is what the mean arc saves.
        charged = float(np.abs(dual.multiplier[: len(knapsacks.load)]) @ knapsacks.load + len(knapsacks.load))
        self.multiplier_scale = charged / float(knapsacks.load.sum() or 1.0) / 2
        self.step_size = FIRST_STEP_SIZE * self.multiplier_scale
        self.is_warm = multiplier is not None and not len(self.barred)
        self.first_margin = COLD_MARGIN if multiplier is None else WARM_MARGIN
        if multiplier is not None:
            dual.multiplier[:] = np.maximum(multiplier, dual.floor)
        meter.work += 3 * len(graph.arcs.demand)

    def tighten(self, rounds: int, rounds_before: int = 0) -> None:
        """Each round looks at every facility, then steps with those that matter. Keeps the best found."""
        best, best_multiplier = self._look(), self.dual.multiplier.copy()
        for done in range(rounds_before, rounds_before + rounds):
            if not self.meter.running:
                break
            if self.is_warm:
                self.step_size = min(self.step_size, self.multiplier_scale * SETTLING**done / 2)
            self.step(self.shortlist(max(self.first_margin * 0.7**done, LAST_MARGIN)), STEPS_PER_ROUND)
            saving = self._look()
            gained = best - saving
            if gained > 0:
                best, best_multiplier = saving, self.dual.multiplier.copy()
            if done >= rounds_before + 2 and 0 < gained < CONVERGED * abs(
                self.weights @ self.graph.on_cloud - best
            ):
                break
        if not np.array_equal(best_multiplier, self.dual.multiplier):
            self.dual.multiplier[:] = best_multiplier
            self._look()

    def step(self, facilities: np.ndarray, steps: int) -> None:
        steps = self.meter.grant(steps)
        self._step_factor_barred()
        step_size = min(
            max(self.step_size, LEAST_STEP_SIZE * self.multiplier_scale), 1e3 * self.multiplier_scale
        )
        self.step_size = descend(self.graph.arcs, self.knapsacks, self.dual, facilities, steps, step_size)
        self.meter.work += steps * self._step_work(facilities)

    def shortlist(self, margin: float) -> np.ndarray:
        dual, site = self.dual, self.graph.arcs.facility_site
        best_at_site = np.zeros(self.graph.problem.sites)
        np.maximum.at(best_at_site, site, dual.profit)
        outlay = dual.fixed_cost + dual.use[:-1] @ self._charges()[len(self.graph.rank) :]
        return np.flatnonzero((dual.profit >= best_at_site[site] - margin * outlay) | (dual.share > 0.02))

    def bound(self) -> Bound:
        """Work out anew, in double precision, what the multipliers prove."""
        graph, weights, charge = self.graph, self.weights, self._charges()
        profit = proven_profits(graph.arcs, weights, charge, self.knapsacks.price)
        profit -= self.dual.fixed_cost + graph.facility_use[:-1] @ charge[len(graph.rank) :]
        best_at_site = np.zeros(graph.problem.sites)
        np.maximum.at(best_at_site, graph.arcs.facility_site, profit)
        objective = np.concatenate([weights * graph.on_cloud, -charge, -best_at_site])
        self.meter.work += 2 * len(graph.arcs.demand)
        return Bound(
            weights,
            float(objective.sum() - 4 * ROUNDING * np.abs(objective).sum()),
            self.dual.multiplier.copy(),
        )

    def _step_factor_barred(self) -> None:
        """A barred demand may have to pay for a whole facility, so it takes long steps, more if unserved."""
        dual, rows = self.dual, self.barred
        least = 5 + 2 * np.maximum(-dual.multiplier[rows], 0) / self.multiplier_scale
        step_factor = dual.step_factor[rows] * np.where(dual.slack[rows] > 0.3, 4, 0.5)
        dual.step_factor[rows] = np.clip(step_factor, least, 100 * least)

    def _charges(self) -> np.ndarray:
        return self.dual.multiplier.astype(np.float64) * self.knapsacks.load

    def _look(self) -> float:
        facilities, slack = np.arange(self.graph.facilities), np.empty_like(self.dual.multiplier)
        self.meter.grant(1)
        self.meter.work += self._step_work(facilities)
        return relax(self.graph.arcs, self.knapsacks, self.dual, facilities, self.dual.multiplier, slack)[0]

    def _step_work(self, facilities: np.ndarray) -> float:
        cells = self.graph.facility_cells[facilities].sum()
        return STEP_WORK * float(
            self.graph.facility_arcs[facilities].sum() + 2 * len(self.dual.multiplier) + 2 * cells
        )


def _cold_dual(graph: Graph, weights: np.ndarray, knapsacks: Knapsacks) -> Dual:
    """A barred demand's multiplier can be negative: facilities are paid to take it."""
    arcs, demands = graph.arcs, len(graph.rank)
    floor = np.zeros_like(knapsacks.load)
    floor[:demands] = -graph.penalty(weights) * arcs.barred / knapsacks.load[:demands]
    multiplier, fixed_cost = floor.copy(), weights[1] * arcs.facility_energy
    break_even_multipliers(arcs, knapsacks, fixed_cost, multiplier)
    return Dual(
        multiplier=multiplier,
        floor=floor,
        step_factor=np.ones_like(multiplier),
        slack=np.zeros_like(multiplier),
        use=graph.facility_use,
        fixed_cost=fixed_cost,
        profit=np.zeros(graph.facilities),
        share=np.zeros(graph.facilities),
        forced=np.zeros(graph.facilities, bool),
    )


def _limit_loads(graph: Graph, load: np.ndarray) -> np.ndarray:
    """A limit counts as the load that it lets facilities carry, so that it steps as a demand does."""
    in_reach = graph.facility_arcs * load.sum() / max(len(load), 1)
    usable = np.minimum(in_reach, graph.arcs.facility_capacity * graph.facility_cells)
    carried = usable.sum() / np.maximum(graph.facility_use.sum(axis=0), 1.0)
    return np.maximum(np.minimum(carried, load.sum()), 1e-20).astype(np.float32)


@kernel
def relax(
    arcs: Arcs,
    knapsacks: Knapsacks,
    dual: Dual,
    facilities: np.ndarray,
    multiplier: np.ndarray,
    slack: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Give each site its most profitable facility among `facilities`, if any has a profit.

    Returns an upper bound on the weighted saving, and the facilities chosen. Fills `slack`.
    """
    total, demands = 0.0, len(arcs.demand_load)
    for row in range(len(multiplier)):
        total += multiplier[row] * np.float64(knapsacks.load[row])
        slack[row] = 1.0
    chosen, count = np.empty(len(facilities), np.int64), 0
    for facility in facilities:
        dual.profit[facility] = fill(arcs, knapsacks, multiplier, facility) - dual.fixed_cost[facility]
        for row in range(demands, len(multiplier)):
            dual.profit[facility] -= dual.use[facility, row - demands] * multiplier[row] * knapsacks.load[row]
        if count > 0 and arcs.facility_site[chosen[count - 1]] == arcs.facility_site[facility]:
            if dual.profit[facility] > dual.profit[chosen[count - 1]]:
                chosen[count - 1] = facility
        elif dual.profit[facility] > 0 or dual.forced[facility]:
            chosen[count], count = facility, count + 1
    for facility in chosen[:count]:
        total += dual.profit[facility]
        serve(arcs, knapsacks, multiplier, facility, slack)
        for row in range(demands, len(multiplier)):
            slack[row] -= dual.use[facility, row - demands]
    return total, chosen[:count]


@kernel
def descend(
    arcs: Arcs, knapsacks: Knapsacks, dual: Dual, facilities: np.ndarray, steps: int, step_size: float
) -> float:
    """Step from the best multipliers against the mean slack. Returns the next step size."""
    multiplier, slack = dual.multiplier.copy(), np.empty_like(dual.multiplier)
    best = np.inf
    for step in range(steps):
        value, chosen = relax(arcs, knapsacks, dual, facilities, multiplier, slack)
        old, cross, new = _slack_products(knapsacks, dual, multiplier, slack)
        blend = np.float32(
            min(max((old - cross) / max(old - 2 * cross + new, 1e-30), LEAST_BLEND), MOST_BLEND)
        )
        if step > 0:
            step_size *= LONGER if value < best and cross > 0 else 1.0 if value < best else SHORTER
        for facility in facilities:
            dual.share[facility] *= 1 - blend
        for facility in chosen:
            dual.share[facility] += blend
        if value < best:
            for row in range(len(multiplier)):
                dual.multiplier[row] = multiplier[row]
        _step_from_best(dual, slack, blend, np.float32(step_size), multiplier)
        best = min(best, value)
    return step_size


@inner_kernel
def _slack_products(
    knapsacks: Knapsacks, dual: Dual, multiplier: np.ndarray, slack: np.ndarray
) -> tuple[float, float, float]:
    """The inner products of the mean slack and the newest, over the rows that are free to move."""
    old, cross, new = 0.0, 0.0, 0.0
    for row in range(len(multiplier)):
        is_free = (multiplier[row] > dual.floor[row]) | (dual.slack[row] < 0)
        weight = knapsacks.load[row] * dual.step_factor[row] * np.float32(is_free)
        old += weight * dual.slack[row] * dual.slack[row]
        cross += weight * dual.slack[row] * slack[row]
        new += weight * slack[row] * slack[row]
    return old, cross, new


@inner_kernel
def _step_from_best(
    dual: Dual, slack: np.ndarray, blend: np.float32, step_size: np.float32, multiplier: np.ndarray
) -> None:
    """Blend `slack` into the mean, and put the next multipliers to try into `multiplier`."""
    for row in range(len(multiplier)):
        dual.slack[row] += blend * (slack[row] - dual.slack[row])
    for row in range(len(multiplier)):
        stepped = dual.multiplier[row] - step_size * dual.step_factor[row] * dual.slack[row]
        multiplier[row] = stepped if stepped > dual.floor[row] else dual.floor[row]
