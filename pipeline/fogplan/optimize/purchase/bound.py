"""A proven least cost for any gain, from the Lagrangian relaxation of "a row takes one arc at most".

Each row has a multiplier, and an arc is worth its gain less that multiplier. A node's *profit* is the most
that its arcs are worth, with a fractional knapsack for each cell. Whatever the multipliers, no purchase gains
more than their sum plus the profits of its nodes. Cost comes in at a price.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.assignment import LIGHTEST, put_densest_first
from fogplan.optimize.purchase.coverage import Coverage

STEPS = 20  # in a round, between two looks at all nodes
CORE_MARGIN = 0.15  # a round's steps look at the nodes within this share of a node's worth of being chosen
FIRST_STEP_SIZE = 0.04  # and more, the further the price has moved
SHRINKAGE = 0.04  # the last step size over the first
LEAST_SCALE = 0.2  # so that a multiplier of 0 can grow
BLEND = 0.15  # the weight of the newest step in the running means


@dataclass(frozen=True, eq=False)
class Dual:
    price: float  # gain for a unit of cost
    ceiling: float  # no purchase has a greater gain − price × cost
    multiplier: np.ndarray  # [R]
    profit: np.ndarray  # [N]
    shortfall: np.ndarray  # [N]: about how much the ceiling falls if that node must be open
    share: np.ndarray  # [N]: about how far the node is open in the linear programme's optimum
    node_worth: float  # the profit that a node of typical cost needs to be chosen


def typical_cost(coverage: Coverage) -> float:
    paid = np.sort(coverage.node_cost[coverage.node_cost > 0])
    return float(paid[len(paid) // 2]) if len(paid) else 1.0


def dual_at(
    coverage: Coverage, price: float, multiplier: np.ndarray, bonus: np.ndarray | float = 0.0
) -> Dual:
    """What these multipliers prove. A node's `bonus` counts as gain."""
    nodes = np.arange(len(coverage.node_site))
    profit = _profits(coverage, multiplier, nodes)[0] + bonus
    net = profit - price * coverage.node_cost
    chosen, entry_fee = _choose(coverage, nodes, net)
    to_beat = np.zeros(coverage.sites)
    to_beat[coverage.node_site[chosen]] = net[chosen]
    shortfall = np.maximum(to_beat[coverage.node_site], entry_fee * coverage.node_counted) - net
    return Dual(
        price=price,
        ceiling=float(multiplier.sum() + net[chosen].sum()),
        multiplier=multiplier,
        profit=profit,
        shortfall=shortfall,
        share=np.isin(nodes, chosen).astype(np.float64),
        node_worth=price * typical_cost(coverage) + entry_fee,
    )


def tighten(coverage: Coverage, start: Dual, price: float, rounds: int) -> Dual:
    """Lower the ceiling at a price by shrinking subgradient steps, each along a running mean of the slack."""
    multiplier, share, row_gain = start.multiplier, start.share.copy(), coverage.row_gain
    best = latest = dual_at(coverage, price, multiplier)
    step_size = FIRST_STEP_SIZE + abs(math.log(price / start.price)) / 3
    in_core, direction = share > 0.01, np.zeros(len(multiplier))
    for _ in range(rounds):
        in_core |= latest.shortfall <= CORE_MARGIN * latest.node_worth
        core = np.flatnonzero(in_core)
        core_price = price * coverage.node_cost[core]
        # Rows differ widely in weight, so each moves in proportion to its own multiplier.
        scale = np.minimum(row_gain, multiplier + LEAST_SCALE * np.minimum(row_gain, latest.node_worth))
        mean = multiplier
        for _ in range(STEPS):
            chosen = core[_choose(coverage, core, _profits(coverage, multiplier, core)[0] - core_price)[0]]
            direction += BLEND * (_profits(coverage, multiplier, chosen)[1] - direction)
            multiplier = np.clip(multiplier - step_size * scale * direction, 0.0, row_gain)
            step_size *= SHRINKAGE ** (1 / (rounds * STEPS))
            mean = mean + BLEND * (multiplier - mean)
            share *= 1 - BLEND
            share[chosen] += BLEND
        latest = dual_at(coverage, price, mean)  # the steps swing about it
        best = min(best, latest, key=lambda dual: dual.ceiling)
    return replace(best, share=share)


def _choose(coverage: Coverage, nodes: np.ndarray, net: np.ndarray) -> tuple[np.ndarray, float]:
    """The places of the best purchase among the nodes, and the net profit that max_nodes asks of a node."""
    chosen = _best_of_each_site(coverage.node_site[nodes], net)
    if len(chosen) <= coverage.max_nodes:
        return chosen, 0.0
    ranked = chosen[np.argsort(-net[chosen], kind="stable")]
    counted = coverage.node_counted[nodes[ranked]]
    surplus = counted & (counted.cumsum() > coverage.max_nodes)
    return ranked[~surplus], float(net[ranked[surplus]].max(initial=0.0))


@kernel
def _best_of_each_site(site: np.ndarray, net: np.ndarray) -> np.ndarray:
    chosen, count = np.empty(len(site), np.int64), 0
    for place in range(len(site)):
        if count > 0 and site[chosen[count - 1]] == site[place]:
            if net[place] > net[chosen[count - 1]]:
                chosen[count - 1] = place
        elif net[place] > 0:
            chosen[count], count = place, count + 1
    return chosen[:count]


@kernel
def _profits(coverage: Coverage, multiplier: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The profit of each node, and what these nodes together leave of each row."""
    profit, slack = np.zeros(len(nodes)), np.ones(len(multiplier))
    queue, density = np.empty(len(slack), np.int64), np.empty(len(slack))
    row, gain, load = coverage.arc_row, coverage.arc_gain, coverage.arc_load
    for place, node in enumerate(nodes):
        total, unlimited = 0.0, coverage.first_cell[node]
        for arc in range(coverage.first_arc[unlimited], coverage.first_arc[unlimited + 1]):
            worth = gain[arc] - multiplier[row[arc]]
            total += max(worth, 0.0)
            slack[row[arc]] -= worth >= 0
        for cell in range(unlimited + 1, coverage.first_cell[node + 1]):
            count, wanted, room = 0, 0.0, coverage.capacity[cell]
            for arc in range(coverage.first_arc[cell], coverage.first_arc[cell + 1]):
                worth = gain[arc] - multiplier[row[arc]]
                queue[count], density[count] = arc, worth / max(load[arc], LIGHTEST)
                count, wanted = count + (worth >= 0), wanted + (worth >= 0) * load[arc]
            if wanted > room:
                put_densest_first(queue, density, count, load, room)
            for item in range(count):
                arc = queue[item]
                part = 1.0 if load[arc] <= room else room / load[arc]
                room = max(room - load[arc], 0.0)
                total += part * (gain[arc] - multiplier[row[arc]])
                slack[row[arc]] -= part
                if part < 1:
                    break
        profit[place] = total
    return profit, slack


PRICE_RATIO = 1.4  # between neighbours in the first sweep
FINEST_RATIO = 1.08  # near a goal
MOST_PRICES = 60
NEGLIGIBLE = 1e-3  # the sweep ends once equipping every site weighs less than this share of the gain
SWEEP_ARCS, FEWEST_ROUNDS, MOST_ROUNDS = 1.5e6, 2, 6  # at each price: rounds × arcs, within these limits
GOAL_EFFORT = 2  # near a goal, so many times the rounds
POLISHING_ROUNDS = 15
COST_STEPS = 2**14  # of the knapsack's table
MARGIN = 1e-11  # of gain, for the rounding in sums


class CostBound:
    """The duals at falling prices, and what they prove."""

    def __init__(self, coverage: Coverage, effort: Effort) -> None:
        self.coverage, self.effort = coverage, effort
        self.duals = _sweep(coverage, effort)
        self._settled: set[Dual] = set()

    def dual_for(self, gain: float, budget: float) -> Dual:
        """The dual that bounds the cost of this gain best, or the gain of this budget if that binds first."""
        costs = [(gain - MARGIN - dual.ceiling) / dual.price for dual in self.duals]
        if max(costs) < budget:
            return self.duals[int(np.argmax(costs))]
        return min(reversed(self.duals), key=lambda dual: dual.ceiling + dual.price * budget)

    def tighten_for(self, gain: float, budget: float) -> Dual:
        """Add prices around the best one, until it has settled and its neighbours are close."""
        for _ in range(MOST_PRICES):
            dual = self.dual_for(gain, budget)
            place = self.duals.index(dual)
            neighbours = [other.price for other in self.duals[max(place - 1, 0) : place + 2]]
            farthest = max(neighbours, key=lambda price: abs(math.log(price / dual.price)))
            if self.effort.out_of_time:
                break
            if dual not in self._settled:
                price = self.duals.pop(place).price
            elif abs(math.log(farthest / dual.price)) > math.log(FINEST_RATIO):
                price = math.sqrt(farthest * dual.price)
            else:
                break
            tighter = tighten(self.coverage, dual, price, GOAL_EFFORT * _rounds(self.coverage))
            self._settled.add(tighter)
            self.duals = sorted([*self.duals, tighter], key=lambda dual: -dual.price)
        return self.dual_for(gain, budget)

    def polish(self, gain: float) -> None:
        """Spend a longer run on the dual that bounds this gain best."""
        dual = self.tighten_for(gain, math.inf)
        self.duals[self.duals.index(dual)] = tighten(self.coverage, dual, dual.price, POLISHING_ROUNDS)

    def least_cost(self, gain: float) -> float:
        """No purchase that gains this much costs less. It is inf if there is none."""
        if gain - MARGIN > self.coverage.row_gain.sum():
            return math.inf
        return proven_cost(self.coverage, self.dual_for(gain, math.inf), gain)


def proven_cost(coverage: Coverage, dual: Dual, gain: float) -> float:
    """What one dual proves of the cost of a gain."""
    costs, linear = coverage.node_cost, max((gain - MARGIN - dual.ceiling) / dual.price, 0.0)
    if linear > costs.sum():
        return math.inf
    divisor = _common_divisor(costs)
    least = max(linear, _knapsack_bound(coverage, dual, gain - MARGIN, linear, divisor))
    return math.ceil(least / divisor - 1e-9) * divisor if divisor and math.isfinite(least) else least


def _rounds(coverage: Coverage) -> int:
    """Few for a tiny problem, and for a large one. An arc of a crowded cell takes four times the work."""
    arcs = int(np.diff(coverage.first_arc) @ np.where(np.isinf(coverage.capacity), 1, 4))
    return int(np.clip(min(SWEEP_ARCS / max(arcs, 1), arcs / 200), FEWEST_ROUNDS, MOST_ROUNDS))


def _sweep(coverage: Coverage, effort: Effort) -> list[Dual]:
    """From the price at which nothing pays down to where more cost can gain next to nothing."""
    alone = dual_at(coverage, 1.0, np.zeros(len(coverage.row_gain))).profit
    paid, rounds = coverage.node_cost > 0, _rounds(coverage)
    price = float((alone[paid] / coverage.node_cost[paid]).max(initial=0.0)) or 1.0
    duals = [tighten(coverage, dual_at(coverage, price, coverage.row_gain / 2), price, rounds)]
    while len(duals) < MOST_PRICES:
        last = duals[-1]
        dearest = last.price * coverage.node_cost.max(initial=0.0)
        any_row_pays = dearest < coverage.row_gain.min(initial=1.0) / 4
        if any_row_pays or dearest * coverage.sites < NEGLIGIBLE * last.ceiling:
            break
        duals.append(tighten(coverage, last, last.price / PRICE_RATIO, 1 if effort.out_of_time else rounds))
    return duals


def _common_divisor(costs: np.ndarray) -> float:
    """The greatest sum of money of which every cost is a multiple, or 0 if that is less than a cent."""
    cents = np.rint(costs * 100)
    if not np.allclose(cents, costs * 100, rtol=1e-14, atol=0) or cents.max(initial=0) > 2**53:
        return 0.0
    return int(np.gcd.reduce(cents.astype(np.int64))) / 100


def _knapsack_bound(coverage: Coverage, dual: Dual, gain: float, linear: float, divisor: float) -> float:
    """The least cost of whole nodes whose profits make up the gain. Costs are rounded down to a step."""
    typical = typical_cost(coverage)
    span = 1.1 * linear + 2 * typical
    step = max(divisor, typical / math.ceil(typical * COST_STEPS / span))
    steps = np.minimum(np.floor(coverage.node_cost / step + 1e-12), 2**40).astype(np.int64)
    profit = _most_profit(coverage.node_site, steps, dual.profit, int(span / step) + 1)
    return int(np.searchsorted(profit + dual.multiplier.sum(), gain)) * step


@kernel
def _most_profit(site: np.ndarray, cost: np.ndarray, profit: np.ndarray, size: int) -> np.ndarray:
    """For each whole cost below `size`, the most profit of one node or none at each site."""
    most, before = np.zeros(size), np.zeros(size)
    for node in range(len(site)):
        if node == 0 or site[node] != site[node - 1]:
            for spent in range(size):
                before[spent] = most[spent]
        if profit[node] > 0:
            after = most[cost[node] :]
            for spent in range(len(after)):
                after[spent] = max(after[spent], before[spent] + profit[node])
    return most
