"""From the relaxation to a proven least cost for any gain."""

import math

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.coverage import Coverage
from fogplan.optimize.purchase.relaxation import Dual, dual_at, tighten, typical_cost

PRICE_RATIO = 1.4  # between neighbours in the first sweep
FINEST_RATIO = 1.08  # near a goal
MOST_PRICES = 60
NEGLIGIBLE = 1e-3  # the sweep ends once equipping every site weighs less than this share of the gain
SWEEP_ARCS, FEWEST_ROUNDS, MOST_ROUNDS = 1.5e6, 2, 6  # at each price: rounds × arcs, within these limits
GOAL_EFFORT = 2  # near a goal, so many times the rounds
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

    def least_cost(self, gain: float) -> float:
        """No purchase that gains this much costs less. It is inf if there is none."""
        dual, costs = self.dual_for(gain, math.inf), self.coverage.node_cost
        linear = max((gain - MARGIN - dual.ceiling) / dual.price, 0.0)
        if gain - MARGIN > self.coverage.row_gain.sum() or linear > costs.sum():
            return math.inf
        divisor = _common_divisor(costs)
        whole = _knapsack_bound(self.coverage, dual, gain - MARGIN, linear, divisor)
        least = max(linear, whole)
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
