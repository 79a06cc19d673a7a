"""Goals, and greedy steps towards them that are judged by what clients really find."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.requirements import POOLED
from fogplan.optimize.arc_problem import EMPTY, ROUNDING

# A node that adds less to the share is not bought, even for a target that is out of reach. Where nodes are
# full, each further one changes who is served, so a small gain on a sample is chance.
LEAST_WORTH, _LEAST_CROWDED_WORTH = 1e-5, 3e-4
_MANY_CLIENTS = 1500  # on the road at once: among more, a node of the same use serves a smaller share
_MOST_TRIES = 8  # moves that a greedy step looks at before it takes the best so far
_MOST_REMOVED = 100  # each takes a pass over a sample, and among thousands of nodes saves little
_MOST_CHANNELS = 4  # that a new node is tried on
_HOPELESS = 3.0  # a node that alone serves so many times the room to spare is not tried for removal

Shares = Callable[[Purchase], np.ndarray]


class Goal(NamedTuple):
    """The cheapest purchase that meets the targets or, with a budget, the one with the most on time."""

    targets: np.ndarray  # for each group; 0 for none
    budget: float | None = None

    def shortfall(self, shares: np.ndarray) -> np.ndarray:
        return np.maximum(self.targets - shares - ROUNDING, 0).sum(axis=-1)

    def allows(self, cost: float | np.ndarray) -> np.ndarray:
        return np.asarray(cost) <= (math.inf if self.budget is None else self.budget * (1 + ROUNDING))

    def best(self, shares: np.ndarray, cost: np.ndarray, worth_of_cost: float = 0.0) -> int:
        """Of purchases with these shares, [purchases, groups]. Of equals, the first."""
        shortfall, late = self.shortfall(shares), (1 - shares[:, POOLED] + worth_of_cost * cost).round(12)
        shortfall = np.where(shortfall > 0, shortfall + worth_of_cost * cost, 0.0).round(12)
        last = (late, cost) if self.budget is None else (cost, late)
        return int(np.lexsort((*last, shortfall, ~self.allows(cost)))[0])

    def value(self, shares: np.ndarray) -> float:
        """What a greedy step raises."""
        return float(shares[POOLED] * (self.budget is not None) - self.shortfall(shares))


class Hints(NamedTuple):
    """What a purchase's routes say of the moves worth trying, in shares weighted by group."""

    late_in_reach: np.ndarray  # [S, O]
    served_alone: np.ndarray  # [S]: counting most what no other node could serve


class LocalSearch:
    """`stream`, `site` and `option` are those of the model's arcs that are on offer."""

    def __init__(self, model: LinearModel, offers: Offers) -> None:
        self.model, self.offers, self.is_free = model, offers, offers.kept == EMPTY
        instants = [block.drawn.samples["time_s"] for block in model.sample.blocks]
        clients = max(len(each) / each.nunique() for each in instants if len(each))
        self.least_crowded_worth = _LEAST_CROWDED_WORTH * min(1.0, _MANY_CLIENTS / clients)
        usable = model.usable(offers)
        self.stream, self.site, self.option = (
            each[usable] for each in (model.arcs.stream, model.site, model.arcs.option)
        )

    def hints(self, purchase: Purchase, group_weight: np.ndarray) -> Hints:
        model, (sites, options) = self.model, self.offers.count.shape
        site_of_node, by_block = model.sample.routes(self.offers, purchase)
        node = np.concatenate([routes.node for routes in by_block])
        chance = np.where(
            node >= 0, np.concatenate([routes.chance for routes in by_block]), model.cloud_chance
        )
        weight = model.offloaded * (model.member @ (group_weight / model.sample.requests.clip(1e-300)))
        late = np.bincount(
            self.site * options + self.option, (weight * (1 - chance))[self.stream], sites * options
        )
        choices = np.bincount(self.stream[purchase.option[self.site] == self.option], minlength=len(node))
        alone = np.bincount(site_of_node[node[node >= 0]], (weight / choices.clip(1) ** 3)[node >= 0], sites)
        return Hints(late.reshape(sites, options), alone)

    def channels_at(self, site: int, option: int) -> range:
        given = self.offers.channel[site]
        return range(self.offers.channels[option]) if given < 0 else range(given, given + 1)

    def grow(
        self,
        purchase: Purchase,
        goal: Goal,
        shares_of: Shares,
        least_worth: float,
        most_steps: float = math.inf,
    ) -> Purchase:
        """Add or upgrade what brings most for its cost, until the goal is met or nothing helps."""
        last_gain, steps = np.full(self.offers.count.shape, np.inf), 0
        while steps < most_steps and (goal.budget is not None or goal.shortfall(shares_of(purchase)) > 0):
            if (better := self._best_addition(purchase, goal, shares_of, least_worth, last_gain)) is None:
                break
            purchase, steps = better, steps + 1
        return purchase

    def _best_addition(
        self, purchase: Purchase, goal: Goal, shares_of: Shares, least_worth: float, last_gain: np.ndarray
    ) -> Purchase | None:
        """More nodes leave each further one less to gain, so an option is tried only while it could still
        win."""
        offers, shares = self.offers, shares_of(purchase)
        weight = 1.0 * (shares < goal.targets)
        weight[POOLED] += goal.budget is not None
        is_bought = purchase.option[:, None] == np.arange(len(offers.link))
        extra = offers.cost - (offers.cost * is_bought).sum(axis=1, keepdims=True)
        most = np.minimum(self.hints(purchase, weight).late_in_reach, last_gain)
        most = most.clip(max=goal.shortfall(shares) if goal.budget is None else np.inf)
        most *= self.is_free[:, None] & ~is_bought & goal.allows(offers.cost_of(purchase.option) + extra)
        in_nodes = (extra / offers.typical_cost).clip(1e-6)

        best, best_worth = None, 0.0
        for tries, place in enumerate(np.argsort(-most / in_nodes, axis=None, kind="stable").tolist()):
            at = site, option = divmod(place, len(offers.link))
            if most[at] / in_nodes[at] <= best_worth or tries >= _MOST_TRIES * (1 if best else 3):
                break
            added = [
                purchase.with_site(site, option, each)
                for each in self.channels_at(site, option)[:_MOST_CHANNELS]
            ]
            tried = max(added, key=lambda each: goal.value(shares_of(each)))
            last_gain[at] = max(goal.value(shares_of(tried)) - goal.value(shares), 0.0)
            is_enough = goal.shortfall(shares_of(tried)) == 0 < goal.shortfall(shares)
            if (worth := last_gain[at] / in_nodes[at]) > max(best_worth, 0.0 if is_enough else least_worth):
                best, best_worth = tried, worth
        return best

    def _savings(self, purchase: Purchase, goal: Goal, shares: np.ndarray) -> Iterator[tuple[int, int]]:
        """Each site with nothing or its next cheaper option, the least useful for its cost first."""
        offers, room = self.offers, np.where(goal.targets > 0, (shares - goal.targets).clip(1e-4), np.inf)
        room[POOLED] = room[POOLED] if goal.budget is None else 1e-4
        alone, sites = (
            self.hints(purchase, 1 / room).served_alone,
            np.flatnonzero((purchase.option != EMPTY) & self.is_free),
        )
        cost = offers.cost[sites, purchase.option[sites]]
        for place in np.argsort(alone[sites] / cost.clip(1e-9), kind="stable"):
            site = int(sites[place])
            if alone[site] < _HOPELESS:
                yield site, EMPTY
            if (is_cheaper := (offers.count[site] > 0) & (offers.cost[site] < cost[place])).any():
                yield site, int(np.where(is_cheaper, offers.cost[site], -1).argmax())

    def shrink(self, purchase: Purchase, goal: Goal, shares_of: Shares) -> Purchase:
        """Remove or downgrade what the goal can do without."""
        refused: set[tuple[int, int]] = set()
        for _ in range(_MOST_REMOVED):
            shares = shares_of(purchase)
            untried = [each for each in self._savings(purchase, goal, shares) if each not in refused]
            for site, option in untried[: _MOST_TRIES // 2]:
                less = purchase.with_site(site, option, purchase.channel[site] % self.offers.channels[option])
                if goal.value(shares_of(less)) >= goal.value(shares) - ROUNDING:
                    purchase = less
                    break
                refused.add((site, option))
            else:
                break
        return purchase
