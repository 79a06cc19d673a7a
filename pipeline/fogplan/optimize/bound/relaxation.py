"""The Lagrangian relaxation at one pair of weights."""

from dataclasses import dataclass

import numpy as np

from fogplan.optimize.arcs import Graph
from fogplan.optimize.bound.knapsacks import Knapsacks, break_even_fees, knapsacks_of, proven_profits
from fogplan.optimize.bound.volume import Dual, descend, relax
from fogplan.optimize.effort import Meter
from fogplan.optimize.problem import ROUNDING

STEPS_PER_ROUND = 12
FIRST_STRIDE, LEAST_STRIDE = 0.1, 0.01  # at the start of a round, as shares of the mean fee
# Nodes within these shares of their upkeep of being chosen take part in a round.
COLD_MARGIN, WARM_MARGIN, LAST_MARGIN = 3.0, 0.5, 0.15
STEP_WORK = 3.0  # for each arc, against 1 for the cheapest pass over arcs


@dataclass(frozen=True, eq=False)
class Bound:
    """No layout has `weights · objectives` below `value`. Its fees can start a nearby weight."""

    weights: np.ndarray
    value: float
    fee: np.ndarray


class Relaxation:
    def __init__(self, graph: Graph, weights: np.ndarray, fee: np.ndarray | None, meter: Meter) -> None:
        self.graph, self.weights, self.meter = graph, weights, meter
        sacks = knapsacks_of(graph.arcs, weights)
        self.sacks = sacks._replace(load=np.append(sacks.load, _limit_loads(graph, sacks.load)))
        self.barred = np.flatnonzero(graph.arcs.barred)
        self.dual = dual = _cold_dual(graph, weights, self.sacks)
        # The mean of a cold fee and of 1 per demand, which is what the mean arc saves.
        charged = float(np.abs(dual.fee[: len(sacks.load)]) @ sacks.load + len(sacks.load))
        self.fee_scale = charged / float(sacks.load.sum() or 1.0) / 2
        self.stride = FIRST_STRIDE * self.fee_scale
        self.first_margin = COLD_MARGIN if fee is None else WARM_MARGIN
        if fee is not None:
            dual.fee[:] = np.maximum(fee, dual.floor)
        meter.work += 3 * len(graph.arcs.demand)

    def tighten(self, rounds: int) -> None:
        """Each round looks at every node once, then steps with those that matter. The best fees are kept."""
        best, best_fee = self._look(), self.dual.fee.copy()
        for done in range(rounds):
            if not self.meter.running:
                break
            self.step(self.shortlist(max(self.first_margin * 0.7**done, LAST_MARGIN)), STEPS_PER_ROUND)
            if (ceiling := self._look()) < best:
                best, best_fee = ceiling, self.dual.fee.copy()
        if not np.array_equal(best_fee, self.dual.fee):
            self.dual.fee[:] = best_fee
            self._look()

    def step(self, nodes: np.ndarray, steps: int) -> None:
        steps = self.meter.grant(steps)
        self._pace_barred()
        stride = min(max(self.stride, LEAST_STRIDE * self.fee_scale), 1e3 * self.fee_scale)
        self.stride = descend(self.graph.arcs, self.sacks, self.dual, nodes, steps, stride)
        self.meter.work += steps * self._step_work(nodes)

    def shortlist(self, margin: float) -> np.ndarray:
        dual, site = self.dual, self.graph.arcs.node_site
        best_at_site = np.zeros(self.graph.problem.sites)
        np.maximum.at(best_at_site, site, dual.profit)
        outlay = dual.upkeep + dual.use[:-1] @ self._charges()[len(self.graph.rank) :]
        return np.flatnonzero((dual.profit >= best_at_site[site] - margin * outlay) | (dual.share > 0.02))

    def bound(self) -> Bound:
        """Work out anew, in double precision, what the fees prove."""
        graph, weights, charge = self.graph, self.weights, self._charges()
        profit = proven_profits(graph.arcs, weights, charge, self.sacks.price)
        profit -= self.dual.upkeep + graph.node_use[:-1] @ charge[len(graph.rank) :]
        best_at_site = np.zeros(graph.problem.sites)
        np.maximum.at(best_at_site, graph.arcs.node_site, profit)
        terms = np.concatenate([weights * graph.on_cloud, -charge, -best_at_site])
        self.meter.work += 2 * len(graph.arcs.demand)
        return Bound(weights, float(terms.sum() - 4 * ROUNDING * np.abs(terms).sum()), self.dual.fee.copy())

    def _pace_barred(self) -> None:
        """A barred demand may have to pay for a whole node, so its fee takes long steps, more if unserved."""
        dual, rows = self.dual, self.barred
        least = 5 + 2 * np.maximum(-dual.fee[rows], 0) / self.fee_scale
        pace = dual.pace[rows] * np.where(dual.slack[rows] > 0.3, 4, 0.5)
        dual.pace[rows] = np.clip(pace, least, 100 * least)

    def _charges(self) -> np.ndarray:
        return self.dual.fee.astype(np.float64) * self.sacks.load

    def _look(self) -> float:
        nodes, slack = np.arange(self.graph.nodes), np.empty_like(self.dual.fee)
        self.meter.grant(1)
        self.meter.work += self._step_work(nodes)
        return relax(self.graph.arcs, self.sacks, self.dual, nodes, self.dual.fee, slack)[0]

    def _step_work(self, nodes: np.ndarray) -> float:
        cells = len(nodes) * self.graph.arcs.slots
        return STEP_WORK * float(self.graph.node_arcs[nodes].sum() + 2 * len(self.dual.fee) + 2 * cells)


def _cold_dual(graph: Graph, weights: np.ndarray, sacks: Knapsacks) -> Dual:
    """A barred demand's fee can be negative: nodes are paid to take it."""
    arcs, demands = graph.arcs, len(graph.rank)
    floor = np.zeros_like(sacks.load)
    floor[:demands] = -graph.penalty(weights) * arcs.barred / sacks.load[:demands]
    fee, upkeep = floor.copy(), weights[1] * arcs.node_energy
    break_even_fees(arcs, sacks, upkeep, fee)
    return Dual(
        fee=fee,
        floor=floor,
        pace=np.ones_like(fee),
        slack=np.zeros_like(fee),
        use=graph.node_use,
        upkeep=upkeep,
        profit=np.zeros(graph.nodes),
        share=np.zeros(graph.nodes),
        forced=np.zeros(graph.nodes, bool),
    )


def _limit_loads(graph: Graph, load: np.ndarray) -> np.ndarray:
    """A limit counts in a step as the load that it lets nodes carry, so its fee moves like a demand's."""
    in_reach = graph.node_arcs * load.sum() / max(len(load), 1)
    usable = np.minimum(in_reach, graph.arcs.node_capacity * graph.arcs.slots)
    carried = usable.sum() / np.maximum(graph.node_use.sum(axis=0), 1.0)
    return np.maximum(np.minimum(carried, load.sum()), 1e-20).astype(np.float32)
