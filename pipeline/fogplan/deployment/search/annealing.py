"""Simulated annealing on what clients really find, among few nodes, where they or their channels are full."""

import math
from functools import partial

import numpy as np

from fogplan.deployment.offers import Purchase
from fogplan.deployment.search.local import LEAST_CROWDED_WORTH, Goal, Hints, LocalSearch, Weights
from fogplan.optimize.arc_problem import EMPTY

CALL_WORK = 2500  # work is in positions routed, and a call costs as much as this many
_MOVES = {"add": 0.15, "remove": 0.15, "replace": 0.15, "shift": 0.4, "hardware": 0.05, "channel": 0.1}
_MOVES_PER_SITE, _MOVES_PER_HINT = 150, 40
_HOT, _COLD = 0.04, 0.007  # temperatures, as shares of a node's cost
_STEERING, _STREAK = 0.002, 50
_BENEFIT_OF_DOUBT = (0.3, 0.1)  # of a node's cost, for a move that has been tried on one block, and on two


class _Moves:
    """Random changes to a purchase, the promising ones more often. Each may leave it as it is."""

    def __init__(self, search: LocalSearch, rng: np.random.Generator) -> None:
        self._search, self._offers, self._rng = search, search.offers, rng
        self._cost = self._offers.cost.clip(1e-3 * self._offers.typical_cost)

    def _pick(self, weights: np.ndarray) -> int:
        total = weights.cumsum()
        return int(np.searchsorted(total, self._rng.random() * total[-1]))

    def _opened(self, purchase: Purchase, site: int, like: int, channel: int | None = None) -> Purchase:
        """Mostly with that option and channel, and else with a cheap one and any."""
        rng, on_offer = self._rng, np.flatnonzero(self._offers.count[site])
        keeps = like in on_offer and rng.random() < 0.8
        option = like if keeps else on_offer[self._pick(self._cost[site, on_offer] ** -4.0)]
        channels = self._search.channels_at(site, option)
        keeps = channel in channels and rng.random() < 0.8
        return purchase.with_site(
            site, option, channel or 0 if keeps else channels[rng.integers(len(channels))]
        )

    def _added(self, purchase: Purchase, hints: Hints) -> Purchase:
        is_empty = (purchase.option == EMPTY) & self._search.is_free
        worth = (hints.late_in_reach / self._cost * is_empty[:, None]).ravel() ** 2
        return (
            self._opened(purchase, *divmod(self._pick(worth), self._cost.shape[1]))
            if worth.any()
            else purchase
        )

    def _shifted(self, purchase: Purchase, site: int) -> Purchase:
        row = slice(*self._search.overlap.indptr[site : site + 2])
        near = self._search.overlap.indices[row]
        if not (weights := self._search.overlap.data[row] * (purchase.option[near] == EMPTY)).any():
            return purchase
        hardware = purchase.option[site], int(purchase.channel[site])
        return self._opened(purchase.with_site(site, EMPTY), near[self._pick(weights)], *hardware)

    def next(self, purchase: Purchase, hints: Hints) -> Purchase:
        rng, kind = self._rng, list(_MOVES)[self._pick(np.array(list(_MOVES.values())))]
        sites = np.flatnonzero((purchase.option != EMPTY) & (self._search.is_free | (kind == "channel")))
        if kind == "add" or not len(sites):
            return self._added(purchase, hints)
        if kind in ("remove", "replace"):
            few = rng.choice(sites, 3)
            weakest = few[(hints.served_alone[few] / self._cost[few, purchase.option[few]]).argmin()]
            less = purchase.with_site(weakest, EMPTY)
            return less if kind == "remove" else self._added(less, hints)
        site = int(rng.choice(sites))
        option, channel = purchase.option[site], purchase.channel[site]
        if kind == "channel" and (
            channels := [c for c in self._search.channels_at(site, option) if c != channel]
        ):
            return purchase.with_site(site, option, rng.choice(channels))
        if kind != "shift" and len(others := np.setdiff1d(np.flatnonzero(self._offers.count[site]), option)):
            return purchase.with_site(
                site, other := rng.choice(others), channel % self._offers.channels[other]
            )
        return self._shifted(purchase, site) if self._search.is_free[site] else purchase


def _marginal_worth(search: LocalSearch, purchase: Purchase, counts: np.ndarray) -> float:
    """The share for a unit of cost at which the least useful nodes just pay."""
    offers, sample = search.offers, search.model.sample
    sites = np.flatnonzero((purchase.option != EMPTY) & search.is_free)
    cost, shares = offers.cost[sites, purchase.option[sites]].clip(1e-9), sample.shares(offers, purchase)
    weakest = np.argsort(search.hints(purchase, 1.0 * counts).served_alone[sites] / cost, kind="stable")[:4]
    lost = [
        (shares - sample.shares(offers, purchase.with_site(site, EMPTY))) @ counts for site in sites[weakest]
    ]
    return float(np.median(lost / cost[weakest])) if lost else 0.1 / offers.typical_cost


def anneal(
    search: LocalSearch, start: Purchase, goal: Goal, work: float, seed: int
) -> list[tuple[Purchase, np.ndarray]]:
    """Each purchase that it has tried on the whole sample, with its shares.

    A move is tried on the sample's smallest blocks first, and most go no further.
    """
    offers, sample, rng = search.offers, search.model.sample, np.random.default_rng(seed)
    numbers = sorted({block.number for block in sample.blocks})
    rounds = [[block for block in sample.blocks if block.number == number] for number in numbers]
    round_work = [sum(len(block.drawn.samples) + CALL_WORK for block in blocks) for blocks in rounds]
    seen = np.cumsum([sum(block.by_group @ block.requests for block in blocks) for blocks in rounds], axis=0)
    doubts = offers.typical_cost * np.array([*_BENEFIT_OF_DOUBT[: len(rounds) - 1], 0.0])

    purchase, equipped, cost = start, sample.hosts.equip(offers, start), offers.cost_of(start.option)
    gains = np.array([sum(block.gain_by_group(equipped) for block in blocks) for blocks in rounds])
    shares = sample.shares_with(gains.sum(axis=0))
    tried, moves = {start.key: (start, shares)}, _Moves(search, rng)
    weights = Weights(
        offers, goal, LEAST_CROWDED_WORTH, partial(_marginal_worth, search, start), _STEERING, _STREAK
    )
    spent, most_moves = 0.0, _MOVES_PER_SITE * int(search.is_free.sum())
    for count in range(most_moves):
        if (progress := max(spent / work, count / most_moves)) >= 1:
            break
        if count % _MOVES_PER_HINT == 0:
            hints, spent = search.hints(purchase, weights.values), spent + 2 * sum(round_work)
        temperature = offers.typical_cost * _HOT * (_COLD / _HOT) ** progress
        least = weights.energy(shares, cost) + temperature * math.log(1 - rng.random())
        moved, new_gains = moves.next(purchase, hints), gains.copy()
        equipped, new_cost = sample.hosts.equip(offers, moved), offers.cost_of(moved.option)
        for number, blocks in enumerate(rounds if moved is not purchase else ()):
            new_gains[number], spent = (
                sum(block.gain_by_group(equipped) for block in blocks),
                spent + round_work[number],
            )
            new_shares = shares + (new_gains - gains).sum(axis=0) / seen[number].clip(1e-300)
            if blocks is rounds[-1]:
                tried[moved.key] = moved, (new_shares := sample.shares_with(new_gains.sum(axis=0)))
            if weights.energy(new_shares, new_cost) + doubts[number] < least:
                break
            if blocks is rounds[-1]:
                purchase, gains, shares, cost = moved, new_gains, new_shares, new_cost
        weights.steer(goal, shares, cost)
    return list(tried.values())
