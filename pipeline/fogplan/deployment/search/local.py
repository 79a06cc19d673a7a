"""Goals, and greedy steps towards them that are judged by what clients really find."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Routed
from fogplan.optimize.arc_problem import EMPTY, ROUNDING

# A node that adds less to the share is not bought, even for a target that is out of reach. Where nodes are
# full, each further one changes who is served, so a small gain on a sample is chance.
LEAST_WORTH, LEAST_CROWDED_WORTH = 1e-5, 3e-4
_MOST_TRIES = 8  # moves that a greedy step looks at before it takes the best so far
_MOST_CHANNELS = 4  # that a new node is tried on
_HOPELESS = 3.0  # a node that alone serves so many times the room to spare is not tried for removal
_ROOM_WANTED = 0.02  # a group's share counts up to this far above its target
_OVERLAP_STREAMS, _OVERLAP_STREAMS_PER_SITE = 30_000, 10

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


class Weights:
    """What a unit of each group's share is worth in cost. A search raises the weighted shares less the cost.

    A group's weight rises while it falls short, and the pooled one's while budget is left. So the search
    keeps crossing the goal's edge, where the best purchases lie. A weight changes by `steering` at a time,
    and by as much more for each `streak` of changes the same way.
    """

    def __init__(
        self,
        offers: Offers,
        goal: Goal,
        least_worth: float,
        marginal_worth: Callable[[np.ndarray], float],
        steering: float,
        streak: float,
    ) -> None:
        """`marginal_worth` gives the share for a unit of cost to begin with, of the groups that count."""
        self._counts, self._ceiling = goal.targets > 0, goal.targets + _ROOM_WANTED
        if goal.budget is not None or not self._counts[1:].any():
            self._counts[POOLED], self._ceiling[POOLED] = True, np.inf
        self._steering, self._per_streak, self._streak = steering, streak, np.zeros(len(self._counts))
        self._limits = 0.1 * offers.typical_cost, offers.typical_cost / least_worth
        self.values = self._counts / max(marginal_worth(self._counts), 1 / self._limits[1])

    def energy(self, shares: np.ndarray, cost: float | np.ndarray) -> np.ndarray:
        return np.minimum(shares, self._ceiling) @ self.values - cost

    def steer(self, goal: Goal, shares: np.ndarray, cost: float) -> None:
        wants = shares < goal.targets
        wants[POOLED] |= goal.budget is not None
        wants &= goal.allows(cost)
        self._streak = np.where(wants, self._streak.clip(0) + 1, self._streak.clip(max=0) - 1)
        change = self._steering * (np.sign(self._streak) + (self._streak / self._per_streak).clip(-6, 6))
        self.values = self._counts * np.clip(self.values * np.exp(change), *self._limits)


class Hints(NamedTuple):
    """What a purchase's routes say of the moves worth trying, in shares weighted by group."""

    late_in_reach: np.ndarray  # [S, O]
    served_alone: np.ndarray  # [S]: counting most what no other node could serve


class LocalSearch:
    """`stream`, `site` and `option` are those of the model's arcs that are on offer."""

    def __init__(self, model: LinearModel, offers: Offers) -> None:
        self.model, self.offers, self.is_free = model, offers, offers.kept == EMPTY
        usable = model.usable(offers)
        self.stream, self.site, self.option = (
            each[usable] for each in (model.arcs.stream, model.site, model.arcs.option)
        )

    @cached_property
    def overlap(self) -> sparse.csr_array:
        """[S, S]: high for two sites that reach the same clients."""
        shape = sites, streams = len(self.is_free), len(self.model.offloaded)
        rows = self.stream % (streams // max(_OVERLAP_STREAMS, _OVERLAP_STREAMS_PER_SITE * sites) | 1) == 0
        at = self.site[rows], self.stream[rows]
        reaches = sparse.csr_array((np.ones(rows.sum(), bool), at), shape).astype(float)
        both = sparse.coo_array(reaches @ reaches.T)
        size = both.diagonal()
        both.data = both.data**2 / (size[both.row] * size[both.col]) * self.is_free[both.col]
        return sparse.csr_array(both)

    def hints(self, purchase: Purchase, group_weight: np.ndarray, routes: Routed | None = None) -> Hints:
        """`routes` are the purchase's, if they are known."""
        model, (sites, options) = self.model, self.offers.count.shape
        site_of_node, by_block = routes or model.sample.routes(self.offers, purchase)
        node = np.concatenate([each.node for each in by_block])
        chance = np.where(node >= 0, np.concatenate([each.chance for each in by_block]), model.cloud_chance)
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
        while True:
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
