"""Purchases with one radio for a goal, as far as the trial sample can judge them.

The linear relaxation proposes them. Where clients fall short of it, local search improves them: moves in
batches on a large map, and annealing among few nodes.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import chain

import numpy as np

from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel, Relaxation
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.search.annealing import CALL_WORK, anneal
from fogplan.deployment.search.batches import BatchSearch
from fogplan.deployment.search.local import LEAST_CROWDED_WORTH, LEAST_WORTH, Goal, LocalSearch, Shares
from fogplan.execution.workers import in_parallel
from fogplan.optimize.effort import Effort

# Where clients fall so far short of the relaxation, its purchases are improved on, or are only a start.
CROWDED, _FAR_OFF = 0.01, 0.05
_GREEDY_WORK, _ANNEALING_WORK = 2e7, 4e7  # in positions routed, which is the same on every machine
_CHAINS, _MOST_AIMS = 2, 3
_NEAR_MISS, _MOST_ADDED = 0.03, 30  # a purchase that falls shorter in the trial is not mended node by node
_FEW_NODES, _MANY_NODES = 150, 300  # annealing is too slow for more than few, and greed for many
_FIRST_EFFORT, _MENDING_EFFORT, _CURVE_EFFORT = 0.3, 0.06, 0.25  # of a whole search in batches
_ABOVE_THE_GOAL = (0.012, 0.008, 0.005, 0.003, 0.0015, 0.0)
_CHANNEL_POSITIONS = 10_000


def best_of(
    offers: Offers, purchases: Sequence[Purchase], shares_of: Shares, goal: Goal, least_worth: float
) -> Purchase:
    cost = np.array([offers.cost_of(each.option) for each in purchases])
    return purchases[
        goal.best(np.array(list(map(shares_of, purchases))), cost, least_worth / offers.typical_cost)
    ]


class RadioSearch:
    """Among the offers of one link type, as far as the trial sample."""

    def __init__(self, estimates: Estimates, model: LinearModel, offers: Offers, effort: float) -> None:
        self.estimates, self.offers, self._effort = estimates, offers, effort
        self.relaxation = Relaxation(
            model,
            offers,
            Effort(offers.scenario.seed, threads=estimates.evaluator.threads),
            is_quick=effort < 1,
        )
        self._local, self._shortfall = LocalSearch(model, offers), 0.0
        sites = offers.count.any(axis=1).sum()
        self._is_small = sites * (estimates.plan.positions + CALL_WORK) <= _GREEDY_WORK

    @cached_property
    def _batches(self) -> BatchSearch:
        return BatchSearch(self._local, self.estimates)

    @property
    def _is_greedy(self) -> bool:
        """Where most nodes are full, the relaxation is slow and a poor guide, so greed makes the start."""
        return self._is_small and (self._shortfall > CROWDED or self.relaxation.is_mostly_full)

    @property
    def is_far_off(self) -> bool:
        """Whether a large map's clients find so much less than the relaxation that it gives only a start."""
        return not self._is_small and self._shortfall > _FAR_OFF

    @property
    def least_worth(self) -> float:
        if self._is_greedy:
            return LEAST_CROWDED_WORTH
        return self._batches.least_worth if self._shortfall > CROWDED else LEAST_WORTH

    def _bought(self, purchase: Purchase) -> int:
        return int(np.count_nonzero(purchase.option != self.offers.kept))

    def _best(self, purchases: Sequence[Purchase], shares_of: Shares, goal: Goal) -> Purchase:
        return best_of(self.offers, purchases, shares_of, goal, self.least_worth)

    def _relaxed(self, option: np.ndarray, relaxed: np.ndarray) -> Purchase:
        purchase = self.estimates.plan.with_channels(self.offers, option)
        self._compare(self.estimates.on_plan(purchase), relaxed)
        return purchase

    def _compare(self, shares: np.ndarray, relaxed: np.ndarray) -> None:
        if (short := (relaxed - shares)[relaxed > 0]).size:
            self._shortfall = max(self._shortfall, short[0], short.mean())

    def _on_the_curve(self, options: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The shares of each. There are many, so part of the sample must do for choosing their channels."""
        estimates, part = self.estimates, self.estimates.plan.part(_CHANNEL_POSITIONS)

        def tried(option: np.ndarray) -> tuple[Purchase, np.ndarray]:
            purchase = part.with_channels(self.offers, option)
            return purchase, estimates.plan.shares(self.offers, purchase)

        found = in_parallel(tried, options, estimates.evaluator.threads)
        for each in found:
            estimates.note(*each)
        return [shares for _, shares in found]

    def _aimed(self, goal: Goal) -> list[Purchase]:
        """The relaxation's purchases, each aimed by how far the last was off the targets in the trial."""
        estimates, aims, found = self.estimates, goal.targets, list[Purchase]()
        while len(found) < _MOST_AIMS and not self._is_greedy and not (found and self.is_far_off):
            option, relaxed = self.relaxation.cheapest(aims)
            found.append(purchase := self._relaxed(option, relaxed * (goal.targets > 0)))
            missed = (goal.targets - estimates.on_trial(purchase)) * (goal.targets > 0)
            gain = estimates.on_plan(purchase)[POOLED] - estimates.on_plan(self.offers.nothing)[POOLED]
            node_worth = 0.3 * gain * self.offers.typical_cost / max(self.offers.cost_of(option), 1e-9)
            # Adding or removing a node or two is left to local search.
            is_off = np.append(abs(missed[POOLED]) > 2 * node_worth, missed[1:] > 0)
            moved = np.where(is_off, np.minimum(relaxed + missed, self.relaxation.reachable), aims)
            if np.allclose(moved, np.minimum(aims, self.relaxation.reachable), atol=1e-6) or not is_off.any():
                break
            aims = moved
        return found

    def _as_planned(self, goal: Goal, like: Purchase) -> Goal:
        """The planning sample stands in for the trial, by their difference for a like purchase."""
        shift = self.estimates.on_plan(like) - self.estimates.on_trial(like)
        return goal._replace(targets=(goal.targets + shift) * (goal.targets > 0))

    def fitted(self, purchase: Purchase, goal: Goal) -> Purchase:
        """With the few nodes more or fewer that the trial asks for."""
        estimates = self.estimates
        if self._bought(purchase) > _MANY_NODES:
            found = self._batches.towards(purchase, self._as_planned(goal, purchase), _MENDING_EFFORT)
            return self._best(found, estimates.on_trial, goal)
        grow = partial(self._local.grow, least_worth=self.least_worth, most_steps=_MOST_ADDED)
        if (goal.targets - estimates.on_trial(purchase)).max() <= _NEAR_MISS or goal.targets[1:].any():
            for _ in range(_MOST_AIMS):
                purchase = grow(purchase, self._as_planned(goal, purchase), estimates.on_plan)
            if goal.budget is None and self._effort >= 1:  # the last few requests may be in the trial alone
                purchase = grow(purchase, goal, estimates.on_trial)
        return self._local.shrink(purchase, goal, estimates.on_trial)

    def _annealed(self, start: Purchase, goal: Goal) -> list[Purchase]:
        run = partial(anneal, self._local, start, goal, self._effort * _ANNEALING_WORK)
        seeds = [self.offers.scenario.seed * _CHAINS + number for number in range(_CHAINS)]
        tried = list(chain.from_iterable(in_parallel(run, seeds, self.estimates.evaluator.threads)))
        for each, shares in tried:
            self.estimates.note(each, shares)
        return [each for each, _ in tried]

    def _improved(self, start: Purchase, goal: Goal) -> list[Purchase]:
        """The best for the goal, and for some a little above it, since a search fits its sample too well."""
        tried = [start]
        if not self._is_small:
            tried = self._batches.towards(start, self._as_planned(goal, start), _FIRST_EFFORT * self._effort)
            start = self._best(tried, self.estimates.on_plan, self._as_planned(goal, tried[-1]))
        planned = self._as_planned(goal, start)  # now that it is known how well a search fits the sample
        if self._is_small or self._bought(start) <= _FEW_NODES:
            tried += self._annealed(start, planned)
        else:
            tried += self._batches.towards(start, planned, (1 - _FIRST_EFFORT) * self._effort)
        goals = [
            goal._replace(targets=planned.targets + more * (goal.targets > 0)) for more in _ABOVE_THE_GOAL
        ]
        return [self._best(tried, self.estimates.on_plan, each) for each in goals]

    def _starts(self, goal: Goal) -> list[Purchase]:
        relaxation, found = self.relaxation, list[Purchase]()
        is_pooled = not goal.targets[1:].any()
        if is_pooled and not self._is_small and (self.is_far_off or relaxation.is_mostly_full):
            rounded = self._relaxed(*relaxation.rounded_for(goal.targets[POOLED], goal.budget))
            if self.is_far_off:
                return [rounded]
        if goal.targets.any():
            found += self._aimed(goal)
        if goal.budget is not None and not self._is_greedy:
            found.append(self._relaxed(*relaxation.best_within(goal.budget)))
        if self._is_greedy:
            found.append(
                self._local.grow(self.offers.nothing, goal, self.estimates.on_plan, self.least_worth)
            )
        return found

    def propose(self, goal: Goal, start: Purchase | None = None) -> Purchase:
        """A `start` is from a search like this one that `is_far_off`."""
        if start is not None and not self._is_small:
            self._shortfall, found = math.inf, [start]
        else:
            found = self._starts(goal)
        estimates = self.estimates
        best = self._best(found, estimates.on_trial, goal)
        if self._shortfall > CROWDED or self._is_greedy or (goal.budget is not None and goal.targets.any()):
            found += self._improved(best, goal)
            best = self._best(found, estimates.on_trial, goal)
        # The nearest miss may be cheaper to mend than the best purchase is to trim.
        starts = {
            each.key: each for each in (best, found[-1]) if goal.allows(self.offers.cost_of(each.option))
        }
        return self._best(
            [best, *(self.fitted(each, goal) for each in starts.values())], estimates.on_trial, goal
        )

    def explore(self, like: Purchase | None) -> None:
        """Try purchases of all costs, for the curve."""
        most = Goal(np.zeros(len(self.estimates.plan.requests)), math.inf)
        if like is None and not self._is_small and self.relaxation.is_mostly_full:
            like = self._relaxed(*self.relaxation.rounded_for(self.relaxation.reachable[POOLED] / 2, None))
        if self.is_far_off and like is not None:
            self._on_the_curve(self.relaxation.rounded_curve(self.offers.cost_of(like.option) / 4))
            for goal in (most._replace(budget=0.0), most):
                self._batches.towards(like, goal, _CURVE_EFFORT)
            return
        if not self._is_greedy:
            options, relaxed = zip(*self.relaxation.curve(), strict=True)
            planned = self._on_the_curve(options)
            for each in zip(planned, relaxed, strict=True) if self._is_small else ():
                self._compare(*each)  # greed may do better at the dear end
        if self._is_greedy:
            self._local.grow(self.offers.nothing, most, self.estimates.on_plan, 3 * self.least_worth)
