"""Better purchases by adding, removing and swapping nodes, judged by what clients really find."""

import heapq
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.requirements import POOLED
from fogplan.optimize.arc_problem import EMPTY, ROUNDING

# A node that adds less to the share is not bought, even for a target that is out of reach. Where nodes are
# full, each further one changes who is served, so a small gain on a sample is chance.
LEAST_WORTH, LEAST_CROWDED_WORTH = 1e-5, 3e-4
_MOST_TRIES = 8  # moves that a greedy step looks at before it takes the best so far, or gives up
_CALL_WORK = 3000  # work is in positions routed, and a call costs as much as this many
_MOVES_PER_SITE = 150
_HOT, _COLD = 0.06, 0.01  # temperatures, as shares of a node's cost
_STEERING = 0.002  # by which a group's weight changes with each move
_ROOM_WANTED = 0.02  # a group's share counts up to this far above its target
_BENEFIT_OF_DOUBT = (0.45, 0.15)  # of a node's cost, for a move that has been tried on one block, and on two
_HOPELESS = 3.0  # a node that alone serves so many times the room to spare is not tried for removal
_OVERLAP_STREAMS = 30_000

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


class _Standing(NamedTuple):
    """What a purchase's routes say of the moves worth trying."""

    potential: np.ndarray  # [S, O]: the late share in each option's reach
    alone: np.ndarray  # [S]: the share that each site serves, most of all where no other could


class LocalSearch:
    def __init__(self, model: LinearModel, offers: Offers) -> None:
        self._model, self._offers, self._sample = model, offers, model.sample
        usable = model.usable(offers)
        self._stream, self._site, self._option = (
            model.arcs.stream[usable],
            model.site[usable],
            model.arcs.option[usable],
        )
        self._is_free = offers.kept == EMPTY

    def _standing(self, purchase: Purchase, group_weight: np.ndarray) -> _Standing:
        model, shape = self._model, self._offers.count.shape
        site_of_node, by_block = self._sample.routes(self._offers, purchase)
        node, chance = (
            np.concatenate([getattr(each, name) for each in by_block]) for name in ("node", "chance")
        )
        weight = model.offloaded * (model.member @ (group_weight / self._sample.requests.clip(1e-300)))
        late = weight * (1 - np.where(node >= 0, chance, model.cloud_chance))
        potential = np.bincount(self._site * shape[1] + self._option, late[self._stream], shape[0] * shape[1])
        choices = np.bincount(self._stream[purchase.option[self._site] == self._option], minlength=len(node))
        served = node >= 0
        alone = np.bincount(site_of_node[node[served]], (weight / choices.clip(1) ** 3)[served], shape[0])
        return _Standing(potential.reshape(shape), alone)

    def _on_each_channel(self, purchase: Purchase, site: int, option: int) -> list[Purchase]:
        given = self._offers.channel[site]
        channels = range(self._offers.channels[option]) if given < 0 else [given]
        return [purchase.with_site(site, option, channel) for channel in list(channels)[:4]]

    def grow(
        self,
        purchase: Purchase,
        goal: Goal,
        shares_of: Shares,
        least_worth: float,
        most_steps: float = math.inf,
    ) -> Purchase:
        """Add or upgrade what brings most for its cost, until the goal is met or nothing helps."""
        offers, shares, steps = self._offers, shares_of(purchase), 0
        hope = np.full(offers.count.shape, np.inf)  # more nodes leave each further one less to gain
        while (goal.budget is not None or goal.shortfall(shares) > 0) and steps < most_steps:
            weight = 1.0 * (shares < goal.targets)
            weight[POOLED] += goal.budget is not None
            most = np.minimum(self._standing(purchase, weight).potential, hope)
            most = most.clip(max=np.inf if goal.budget is not None else goal.shortfall(shares))
            is_bought = purchase.option[:, None] == np.arange(hope.shape[1])
            extra = offers.cost - (offers.cost * is_bought).sum(axis=1, keepdims=True)
            most *= self._is_free[:, None] & ~is_bought & goal.allows(offers.cost_of(purchase.option) + extra)
            extra = extra.clip(1e-6 * offers.typical_cost) / offers.typical_cost
            order, best, best_worth = np.argsort(-most / extra, axis=None, kind="stable"), None, 0.0
            for tries, at in enumerate(divmod(int(place), hope.shape[1]) for place in order):
                if most[at] / extra[at] <= best_worth or tries >= _MOST_TRIES * (1 if best else 3):
                    break
                tried = max(
                    self._on_each_channel(purchase, *at), key=lambda each: goal.value(shares_of(each))
                )
                hope[at] = gain = max(goal.value(shares_of(tried)) - goal.value(shares), 0.0)
                is_enough = goal.shortfall(shares_of(tried)) == 0 < goal.shortfall(shares)
                if gain / extra[at] > max(best_worth, 0.0 if is_enough else least_worth):
                    best, best_worth = tried, gain / extra[at]
            if best is None:
                break
            purchase, shares, steps = best, shares_of(best), steps + 1
        return purchase

    def shrink(self, purchase: Purchase, goal: Goal, shares_of: Shares) -> Purchase:
        """Remove or downgrade what the goal can do without, the least useful for its cost first."""
        offers, refused = self._offers, set()
        while True:
            shares = shares_of(purchase)
            room = np.where(goal.targets > 0, np.maximum(shares - goal.targets, 1e-4), np.inf)
            room[POOLED] = room[POOLED] if goal.budget is None else 1e-4
            alone, moves = self._standing(purchase, 1 / room).alone, []
            for site in np.flatnonzero((purchase.option != EMPTY) & self._is_free).tolist():
                cost = offers.cost[site, purchase.option[site]]
                cheaper = np.flatnonzero((offers.count[site] > 0) & (offers.cost[site] < cost))
                nearest = cheaper[np.argsort(-offers.cost[site, cheaper], kind="stable")[:1]]
                moves += [
                    (alone[site] / max(cost, 1e-9), site, option)
                    for option in (EMPTY, *nearest)
                    if alone[site] < _HOPELESS or option != EMPTY
                ]
            for _, site, option in heapq.nsmallest(
                _MOST_TRIES // 2, (each for each in moves if each[1:] not in refused)
            ):
                less = purchase.with_site(
                    site,
                    option,
                    purchase.channel[site]
                    * (option != EMPTY and offers.channels[option] > purchase.channel[site]),
                )
                if goal.value(shares_of(less)) >= goal.value(shares) - ROUNDING:
                    purchase = less
                    break
                refused.add((site, option))
            else:
                return purchase

    @cached_property
    def _overlap(self) -> sparse.csr_array:
        """[S, S]: high for two sites that reach the same clients."""
        rows = self._stream % (len(self._model.offloaded) // _OVERLAP_STREAMS | 1) == 0
        shape = len(self._offers.sites), len(self._model.offloaded)
        reaches = sparse.csr_array(
            (np.ones(rows.sum(), bool), (self._site[rows], self._stream[rows])), shape
        ).astype(float)
        both = sparse.coo_array(reaches @ reaches.T)
        size = both.diagonal()
        both.data = (
            both.data**2
            / (size[both.row] * size[both.col])
            * (self._is_free[both.col] & (both.row != both.col))
        )
        return sparse.csr_array(both)

    def _move(self, purchase: Purchase, standing: _Standing, rng: np.random.Generator) -> Purchase:
        offers, draw = self._offers, rng.random()
        is_open, cost = purchase.option != EMPTY, offers.cost.clip(1e-3 * offers.typical_cost)
        owned = np.flatnonzero(is_open & self._is_free)

        def pick(weights: np.ndarray) -> int:
            return int(np.searchsorted(total := weights.cumsum(), rng.random() * total[-1]))

        def opened(base: Purchase, site: int, like: int) -> Purchase:
            on_offer = np.flatnonzero(offers.count[site])
            if not len(on_offer):
                return base
            option = (
                like
                if like in on_offer and rng.random() < 0.8
                else on_offer[pick(cost[site, on_offer] ** -4.0)]
            )
            given = offers.channel[site]
            return base.with_site(site, option, rng.integers(offers.channels[option]) if given < 0 else given)

        def promising(base: Purchase) -> Purchase:
            worth = (standing.potential / cost * (~is_open & self._is_free)[:, None]).ravel() ** 2
            site, option = divmod(pick(worth), cost.shape[1])
            return opened(base, site, option) if worth.any() else base

        if draw < 0.15 or not len(owned):
            return promising(purchase)
        weak = min(
            rng.choice(owned, 3), key=lambda site: standing.alone[site] / cost[site, purchase.option[site]]
        )
        if draw < 0.45:
            return (
                purchase.with_site(weak, EMPTY) if draw < 0.3 else promising(purchase.with_site(weak, EMPTY))
            )
        site = rng.choice(owned if draw < 0.9 else np.flatnonzero(is_open))
        option, channel = purchase.option[site], purchase.channel[site]
        if draw >= 0.9 and offers.channel[site] < 0 and offers.channels[option] > 1:
            return purchase.with_site(
                site, option, (channel + rng.integers(1, offers.channels[option])) % offers.channels[option]
            )
        if draw >= 0.85 and len(others := np.setdiff1d(np.flatnonzero(offers.count[site]), option)):
            return purchase.with_site(site, other := rng.choice(others), channel % offers.channels[other])
        row = slice(*self._overlap.indptr[site : site + 2])
        near = self._overlap.indices[row]
        if not self._is_free[site] or not (weights := self._overlap.data[row] * ~is_open[near]).any():
            return promising(purchase)
        moved = opened(purchase.with_site(site, EMPTY), other := near[pick(weights)], option)
        if moved.option[other] != EMPTY and offers.channel[other] < 0 and rng.random() < 0.8:
            moved.channel[other] = channel % offers.channels[moved.option[other]]
        return moved

    def anneal(
        self, start: Purchase, goal: Goal, work: float, seed: int
    ) -> list[tuple[Purchase, np.ndarray]]:
        """Each purchase that it has tried on the whole sample, with its shares.

        It raises the weighted shares less the cost. A group's weight rises while it falls short, and the
        pooled one's while there is budget left. So the search keeps crossing the goal's edge, where the best
        lie.
        """
        offers, sample, typical, rng = (
            self._offers,
            self._sample,
            self._offers.typical_cost,
            np.random.default_rng(seed),
        )
        stages = [
            [each for each in sample.blocks if each.number == number]
            for number in sorted({each.number for each in sample.blocks})
        ]
        sizes = [sum(len(block.drawn.samples) + _CALL_WORK for block in stage) for stage in stages]
        seen = np.cumsum(
            [sum(block.by_group @ block.requests for block in stage) for stage in stages], axis=0
        )
        scale = sample.requests / seen.clip(1e-300)
        counts = goal.targets > 0
        counts[POOLED] |= goal.budget is not None
        ceiling = goal.targets + _ROOM_WANTED
        ceiling[POOLED] = np.inf if goal.budget is not None or not counts[1:].any() else ceiling[POOLED]

        def energy(gain: np.ndarray, purchase: Purchase) -> float:
            return weight @ np.minimum(sample.shares_with(gain), ceiling) - offers.cost_of(purchase.option)

        purchase, equipped = start, sample.hosts.equip(offers, start)
        gains = np.array([sum(block.gain_by_group(equipped) for block in stage) for stage in stages])
        shares = sample.shares_with(gains.sum(axis=0))
        tried = {start.key: (start, shares)}
        weight, streak = self._first_weights(start, shares, counts), np.zeros(len(counts))
        spent, most_moves = 0.0, _MOVES_PER_SITE * self._is_free.sum()
        for moves in range(most_moves):
            if (progress := max(spent / work, moves / most_moves)) >= 1:
                break
            if moves % 40 == 0:
                standing, spent = self._standing(purchase, weight), spent + 2 * sum(sizes)
            threshold = typical * _HOT * (_COLD / _HOT) ** progress * math.log(1 - rng.random())
            threshold += energy(gains.sum(axis=0), purchase)
            moved = self._move(purchase, standing, rng)
            equipped, new = sample.hosts.equip(offers, moved), gains.copy()
            for number, stage in enumerate(stages):
                new[number], spent = (
                    sum(block.gain_by_group(equipped) for block in stage),
                    spent + sizes[number],
                )
                change = (new - gains).sum(axis=0) * scale[number]
                doubt = typical * _BENEFIT_OF_DOUBT[number] if number + 1 < len(stages) else 0.0
                is_good = energy(gains.sum(axis=0) + change, moved) + doubt >= threshold
                if number + 1 == len(stages):
                    tried[moved.key] = moved, sample.shares_with(new.sum(axis=0))
                if not is_good:
                    break
            else:
                purchase, gains, shares = moved, new, tried[moved.key][1]
            wants = shares < goal.targets
            if goal.budget is not None:
                wants[POOLED] = True
                wants &= goal.allows(offers.cost_of(purchase.option))
            streak = np.where(wants, np.maximum(streak, 0) + 1, np.minimum(streak, 0) - 1)
            weight = np.minimum(
                weight * np.exp(_STEERING * np.sign(streak) * (1 + np.abs(streak).clip(max=300) / 50)),
                typical / LEAST_CROWDED_WORTH,
            )
            weight = np.maximum(weight, 0.1 * typical * counts)
        return list(tried.values())

    def _first_weights(self, purchase: Purchase, shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Such that the least useful nodes just pay."""
        offers, alone = self._offers, self._standing(purchase, 1.0 * counts).alone
        paid = np.flatnonzero((purchase.option != EMPTY) & self._is_free)
        cost = offers.cost[paid, purchase.option[paid]].clip(1e-9)
        losses = [
            (shares - self._sample.shares(offers, purchase.with_site(paid[place], EMPTY)))
            @ counts
            / cost[place]
            for place in np.argsort(alone[paid] / cost, kind="stable")[:4]
        ]
        worth = np.median(losses) if losses else 0.1 / offers.typical_cost
        return counts / max(worth, LEAST_CROWDED_WORTH / offers.typical_cost)
