"""Local search on a large map, where one pass over the sample judges hundreds of moves at once.

Moves that are far apart hardly touch each other. So each is credited with what changes for the clients who
are nearer to it than to any other. A step takes the moves that pay, and is kept if the whole has gained.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.offers import Purchase
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Routed
from fogplan.deployment.search.local import LEAST_WORTH, Goal, Hints, LocalSearch, Weights
from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import EMPTY

_WORK, _PASSES, _MOST_STEPS = 1.2e8, 6, 120  # in positions routed; over the sample in a step
_LEAST_PROGRESS, _IDLE_STEPS = 2e-3, 4  # of the cost, in a step
_FEWEST_POSITIONS = 3  # of the sample, that a node must bring on time
_BATCHES, _FLEET_MOVES = 3, 2  # a bus line acts everywhere, so its move takes a pass of its own
_ADDED, _REMOVED, _SHIFTED, _CHANGED = 500, 250, 450, 300  # drawn for a batch, before they are spaced
_LEAST_APART, _WIDER, _NARROWER = 2.5, 1.25, 0.85  # in radio ranges; wider after a step that loses
_LEAST_PROFIT = 0.03  # of a node's cost: less is chance
_STEERING, _STREAK = 0.02, 1.0
_NO_SITE, _NONE = -1, np.empty(0, int)


class _Moves(NamedTuple):
    """Each empties one site and equips another or the same. Either may be `_NO_SITE`."""

    emptied: np.ndarray
    equipped: np.ndarray
    option: np.ndarray
    channel: np.ndarray

    def take(self, rows: np.ndarray) -> "_Moves":
        return _Moves(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: list["_Moves"]) -> "_Moves":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def site(self) -> np.ndarray:
        return np.where(self.emptied != _NO_SITE, self.emptied, self.equipped)

    def applied_to(self, purchase: Purchase) -> Purchase:
        moved = purchase.with_site(self.emptied[self.emptied != _NO_SITE], EMPTY)
        _, site, option, channel = self.take(self.equipped != _NO_SITE)
        moved.option[site], moved.channel[site] = option, channel
        return moved


class _Standing(NamedTuple):
    purchase: Purchase
    cost: float
    shares: np.ndarray
    gain: np.ndarray  # of each stream
    routes: Routed


def _spaced(xy: np.ndarray, apart_m: float) -> np.ndarray:
    """The rows that are that far from every earlier one that is taken."""
    taken, is_free, tree = [], np.ones(len(xy), bool), KDTree(xy)
    for row in range(len(xy)):
        if is_free[row]:
            taken.append(row)
            is_free[tree.query_ball_point(xy[row], apart_m)] = False
    return np.array(taken, int)


class BatchSearch:
    """On the planning sample. Each purchase that it reaches is noted in `estimates`."""

    def __init__(self, local: LocalSearch, estimates: Estimates) -> None:
        self._local, self._estimates = local, estimates
        self.least_worth = max(LEAST_WORTH, _FEWEST_POSITIONS / estimates.plan.positions)
        self._offers, self._threads = local.offers, estimates.evaluator.threads
        offers = local.offers
        self._sample, self._rng = estimates.plan, np.random.default_rng(offers.scenario.seed)
        self._is_rsu = (offers.sites["kind"] == "rsu").to_numpy()
        self._xy, self._cost = offers.sites[["x", "y"]].to_numpy(float), offers.cost.clip(1e-9)
        requests = [block.router.requests for block in self._sample.blocks]
        self._stream_xy = np.vstack([each.xy[each.streams.position] for each in requests])
        links = offers.link[offers.count.any(axis=0)]
        self._apart_m = self._least_apart_m = _LEAST_APART * max(
            self._sample.hosts.servers.radio.range_m[links], default=1.0
        )

    def _standing(self, purchase: Purchase, threads: int = 1) -> _Standing:
        sample = self._sample
        routes = sample.routes(self._offers, purchase, threads)
        gain = np.concatenate(
            [block.gain(each) for block, each in zip(sample.blocks, routes[1], strict=True)]
        )
        shares = sample.shares_with(gain @ self._local.model.member)
        return _Standing(purchase, self._offers.cost_of(purchase.option), shares, gain, routes)

    def _drawn(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Places, in proportion to their weights. None if all are 0."""
        return self._rng.choice(len(weights), count, p=weights / weights.sum()) if weights.any() else _NONE

    def _equipping(
        self, emptied: np.ndarray | int, site: np.ndarray, option: np.ndarray, like: np.ndarray | None = None
    ) -> _Moves:
        """Mostly on the channel that `like` has, and else on any."""
        offers, rng = self._offers, self._rng
        channel = rng.integers(offers.channels[option])
        if like is not None:
            channel = np.where(rng.random(len(site)) < 0.7, like % offers.channels[option], channel)
        channel = np.where(offers.channel[site] >= 0, offers.channel[site] % offers.channels[option], channel)
        return _Moves(np.broadcast_to(emptied, site.shape), site, option, channel)

    def _additions(self, is_open: np.ndarray, hints: Hints) -> _Moves:
        promise = np.where(is_open[:, None], hints.late_in_reach / self._cost, 0.0)
        places = np.flatnonzero(promise > 0.5)
        drawn = places[self._drawn(promise.flat[places].clip(max=3) ** 2, _ADDED)]
        return self._equipping(_NO_SITE, *np.divmod(drawn, promise.shape[1]))

    def _removals(self, purchase: Purchase, bought: np.ndarray, hints: Hints) -> _Moves:
        use = hints.served_alone[bought] / self._cost[bought, purchase.option[bought]]
        site = bought[self._drawn((use + 0.5) ** -2.0, _REMOVED)]
        return _Moves(site, np.full(len(site), _NO_SITE), purchase.option[site], 0 * site)

    def _shifts(self, purchase: Purchase, bought: np.ndarray) -> _Moves:
        """Of RSUs, each to an empty site that reaches the same clients."""
        overlap, option = self._local.overlap, purchase.option
        site = bought[self._drawn(1.0 * (np.diff(overlap.indptr) * self._is_rsu > 0)[bought], _SHIFTED)]
        total = np.append(0, overlap.data.cumsum())
        point = self._rng.uniform(total[overlap.indptr[site]], total[overlap.indptr[site + 1]])
        near = overlap.indices[(total.searchsorted(point) - 1).clip(0, overlap.nnz - 1)]
        fits = (option[near] == EMPTY) & (self._offers.count[near, option[site]] > 0) & self._is_rsu[near]
        return self._equipping(site, near, option[site], purchase.channel[site]).take(fits)

    def _changes(self, purchase: Purchase, equipped: np.ndarray) -> _Moves:
        """To any channel, and half of them to any hardware."""
        site = equipped[self._drawn(np.ones(len(equipped)), _CHANGED)]
        on_offer = self._offers.count[site] > 0
        other = (self._rng.random(on_offer.shape) * on_offer).argmax(axis=1)
        return self._equipping(
            site, site, np.where(self._rng.random(len(site)) < 0.5, purchase.option[site], other)
        )

    def _proposed(self, purchase: Purchase, hints: Hints, among: np.ndarray) -> _Moves:
        """Moves at some sites, in random order. `hints` are in units of cost."""
        option, is_free = purchase.option, self._local.is_free
        equipped = np.flatnonzero((option != EMPTY) & among)
        bought = equipped[is_free[equipped]]
        moves = _Moves.joined(
            [
                self._additions((option == EMPTY) & is_free & among, hints),
                self._removals(purchase, bought, hints),
                self._shifts(purchase, bought),
                self._changes(purchase, equipped),
            ]
        )
        site = moves.equipped
        is_same = (site >= 0) & (option[site] == moves.option) & (purchase.channel[site] == moves.channel)
        return moves.take(self._rng.permutation(np.flatnonzero(~is_same)))

    def _batches(self, now: _Standing, hints: Hints) -> Iterator[_Moves]:
        fleet = self._proposed(now.purchase, hints, ~self._is_rsu)
        for row in np.sort(np.unique(fleet.site, return_index=True)[1])[:_FLEET_MOVES]:
            yield fleet.take(np.array([row]))
        for _ in range(_BATCHES + (_FLEET_MOVES if not len(fleet.site) else 0)):
            if len((moves := self._proposed(now.purchase, hints, self._is_rsu)).site):
                yield moves.take(_spaced(self._xy[moves.site], self._apart_m))

    def _effects(self, now: _Standing, moves: _Moves) -> np.ndarray:
        """[moves, groups]: what each adds to the shares."""
        change = self._standing(moves.applied_to(now.purchase)).gain - now.gain
        streams, count = np.flatnonzero(change), len(moves.site)
        cause = KDTree(self._xy[moves.site]).query(self._stream_xy[streams])[1] if count > 1 else 0 * streams
        by_move = sparse.csr_array((change[streams], (cause, streams)), (count, len(change)))
        return (by_move @ self._local.model.member).toarray() / self._sample.requests.clip(1e-300)

    def _measured(self, now: _Standing, values: np.ndarray) -> tuple[_Moves, np.ndarray, np.ndarray]:
        """Moves, with what each adds to the shares and to the cost."""
        batches = list(self._batches(now, self._local.hints(now.purchase, values, now.routes)))
        effects = in_parallel(lambda each: self._effects(now, each), batches, self._threads)
        moves, cost = _Moves.joined([_Moves(*[_NONE] * 4), *batches]), self._offers.cost
        extra = cost[moves.equipped, moves.option] * (moves.equipped != _NO_SITE)
        extra -= cost[moves.emptied, now.purchase.option[moves.emptied]] * (moves.emptied != _NO_SITE)
        return moves, np.vstack([np.empty((0, len(values))), *effects]), extra

    def _paying(self, now: _Standing, goal: Goal, weights: Weights) -> _Moves:
        """The best moves that keep apart."""
        moves, effect, extra = self._measured(now, weights.values)
        before, least = weights.energy(now.shares, now.cost), _LEAST_PROFIT * self._offers.typical_cost
        profit = weights.energy(now.shares + effect, now.cost + extra) - before
        rows = np.argsort(-profit, kind="stable")[: np.count_nonzero(profit > least)]
        fixed = rows[self._is_rsu[moves.site[rows]]]
        apart = fixed[_spaced(self._xy[moves.site[fixed]], 0.7 * self._apart_m)]
        taken, touched, shares, cost = list[int](), set[int](), now.shares, now.cost
        for row in rows[np.isin(rows, apart) | ~np.isin(rows, fixed)].tolist():
            after, sites = shares + effect[row], {moves.emptied[row], moves.equipped[row]} - {_NO_SITE}
            # Nothing more is bought once the goal is met or the budget spent.
            is_wanted = extra[row] <= 0 or (
                goal.value(after) > goal.value(shares) and goal.allows(cost + extra[row])
            )
            pays = weights.energy(after, cost + extra[row]) > weights.energy(shares, cost)
            if is_wanted and pays and not sites & touched:
                taken, touched, shares, cost = [*taken, row], touched | sites, after, cost + extra[row]
        return moves.take(np.array(taken, int))

    def _step(self, now: _Standing, goal: Goal, weights: Weights) -> _Standing:
        if not len((moves := self._paying(now, goal, weights)).site):
            return now
        new = self._standing(moves.applied_to(now.purchase), self._threads)
        self._estimates.note(new.purchase, new.shares)
        has_gained = weights.energy(new.shares, new.cost) > weights.energy(now.shares, now.cost)
        self._apart_m = max(self._apart_m * (_NARROWER if has_gained else _WIDER), self._least_apart_m)
        return new if has_gained else now

    def _marginal_worth(self, now: _Standing, counts: np.ndarray) -> float:
        """The share for a unit of cost at which the less useful nodes just pay, or the best further ones."""
        moves, effect, extra = self._measured(now, counts * self._offers.typical_cost / self.least_worth)
        worth = effect[:, POOLED] / np.where(extra != 0, extra, np.inf)
        removed, added = worth[moves.equipped == _NO_SITE], worth[moves.emptied == _NO_SITE]
        ends = [np.quantile(each, q) for each, q in ((removed, 0.2), (added, 0.97)) if len(each)]
        return float(np.mean(ends)) if ends else 0.0

    def towards(self, start: Purchase, goal: Goal, effort: float) -> list[Purchase]:
        """The purchase after each step. It ends early once the weights are at a limit and nothing moves."""
        now, typical = self._standing(start, self._threads), self._offers.typical_cost
        weights = Weights(
            self._offers, goal, self.least_worth, partial(self._marginal_worth, now), _STEERING, _STREAK
        )
        self._estimates.note(start, now.shares)
        found, idle = [start], 0
        for _ in range(math.ceil(effort * min(_WORK / (_PASSES * self._sample.positions), _MOST_STEPS))):
            before, values, now = now, weights.values, self._step(now, goal, weights)
            found.append(now.purchase)
            weights.steer(goal, now.shares, now.cost + typical * (goal.budget is not None))
            moved = abs(weights.energy(now.shares, now.cost) - weights.energy(before.shares, before.cost))
            is_idle = (weights.values == values).all() and moved <= _LEAST_PROGRESS * now.cost
            if (idle := (idle + 1) * is_idle) >= _IDLE_STEPS:
                break
        return found
