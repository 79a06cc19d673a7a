"""The best purchase for a goal, as the replay finds it.

Each proposal is judged at three levels, the next dearer and truer: the planning sample, the trial sample, and
the replay. Every purchase that was ever tried stays a contender, so none beats the one that is chosen.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel, Relaxation
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Sample
from fogplan.deployment.search.annealing import CALL_WORK
from fogplan.deployment.search.local import Goal, Shares
from fogplan.deployment.search.proposals import RadioSearch, best_of
from fogplan.optimize.arc_problem import EMPTY

# Work is in positions routed or in requests replayed, so it is the same on every machine.
_ENUMERATION_WORK, _REPLAY_WORK, _ENUMERATED_REPLAY_WORK = 4e7, 3e7, 3e8
_MOST_REPAIRS, _MOST_TRIALS = 10, 12
_LEAST_SAVING = 0.005  # of the cost: for less, the last of the replays is not made
_LEAST_MENDED = 0.2  # of the shortfall: for less, a long replay is not made
_WORTH_A_SEARCH = 0.98  # a further radio is searched if its bound is below this share of the best cost
_DOUBTS = (0.0, 0.5, 1.0, 2.0, 4.0)  # how many times `Estimates.doubt` a contender is credited with, in turn
_PLANNED, _TRIED, _REPLAYED = range(3)


def with_margin(goal: Goal, trial: Sample) -> Goal:
    """What to ask of the trial, so that one replay is enough as a rule."""
    errors = np.where(np.arange(len(goal.targets)) == POOLED, 1.5, 1.0)
    return goal._replace(targets=goal.targets + errors * trial.standard_error(goal.targets))


class Search:
    """Among some offers. Later goals build on what earlier ones have found. `effort` scales the annealing."""

    def __init__(self, estimates: Estimates, model: LinearModel, offers: Offers, effort: float = 1.0) -> None:
        self.estimates, self.model, self.offers = estimates, model, offers
        self._radios = [RadioSearch(estimates, model, each, effort) for each in offers.by_radio()]

    @cached_property
    def is_enumerated(self) -> bool:
        """Whether there are so few purchases that all of them are contenders."""
        estimates, reaches = (
            self.estimates,
            np.full(self.offers.count.shape, self.estimates.plan is not self.estimates.trial),
        )
        reaches[self.model.site, self.model.arcs.option] = True
        choices = [
            [
                [kept] if kept != EMPTY else [EMPTY, *np.flatnonzero(count)]
                for kept, count in zip(self.offers.kept, radio.offers.count * reaches, strict=True)
            ]
            for radio in self._radios
        ]
        work = estimates.plan.positions + CALL_WORK * len(estimates.plan.blocks)
        if sum(math.prod(map(len, each)) for each in choices) > _ENUMERATION_WORK / work:
            return False
        for option in (each for by_site in choices for each in product(*by_site)):
            estimates.on_plan(estimates.plan.with_channels(self.offers, np.array(option, np.int32)))
        return True

    @property
    def reachable(self) -> np.ndarray:
        return np.max([each.relaxation.reachable for each in self._radios], axis=0)

    @property
    def relaxations(self) -> list[Relaxation]:
        return [each.relaxation for each in self._radios]

    def least_cost(self, targets: np.ndarray, *, tight: bool = False) -> float:
        """Proven on the planning sample. A `tight` bound has multipliers of its own, which take a while."""
        return min(each.relaxation.least_cost(targets, tight=tight) for each in self._radios)

    def _radio_of(self, purchase: Purchase) -> RadioSearch | None:
        """None if the purchase is not on offer here."""
        sites, kept = np.flatnonzero(purchase.option != EMPTY), self.offers.kept
        given = np.where(self.offers.channels[purchase.option[sites]] > 1, self.offers.channel[sites], -1)
        is_retuned = (given >= 0) & (given != purchase.channel[sites])
        if ((kept != EMPTY) & (kept != purchase.option)).any() or is_retuned.any():
            return None
        return next(
            (each for each in self._radios if each.offers.count[sites, purchase.option[sites]].all()), None
        )

    def contenders(self) -> list[Purchase]:
        return [each for each in self.estimates.purchases.values() if self._radio_of(each)]

    @property
    def _least_worth(self) -> float:
        return 0.0 if self.is_enumerated else max(each.least_worth for each in self._radios)

    def best(self, purchases: Sequence[Purchase], shares_of: Shares, goal: Goal) -> Purchase:
        return best_of(self.offers, purchases, shares_of, goal, self._least_worth)

    def _could_beat(self, radio: RadioSearch, best: Purchase, goal: Goal) -> bool:
        if goal.shortfall(self.estimates.on_trial(best)) > 0 or len(self._radios) == 1:
            return True
        if goal.budget is None:
            return radio.relaxation.least_cost(goal.targets) < _WORTH_A_SEARCH * self.offers.cost_of(
                best.option
            )
        as_good = np.append(self.estimates.on_plan(best)[POOLED], 0 * goal.targets[1:])
        return radio.relaxation.least_cost(as_good) <= goal.budget

    def is_far_off(self, purchase: Purchase) -> bool:
        """Whether the relaxation was of little use for a purchase with this radio."""
        return (radio := self._radio_of(purchase)) is not None and radio.is_far_off

    def propose(self, goal: Goal, start: Purchase | None = None) -> Purchase:
        """The best purchase by the trial sample. With a `start`, the relaxation is left out."""
        estimates, radios, aimed = self.estimates, self._radios, with_margin(goal, self.estimates.trial)
        if self.is_enumerated:
            return self.best(self.contenders(), estimates.on_plan, goal)
        best = estimates.plan.with_channels(self.offers, self.offers.kept)
        if goal.budget is None and aimed.shortfall(estimates.on_trial(best)) == 0:
            return best
        if start is not None and (own := self._radio_of(start)):
            return own.propose(aimed, start)
        if len(radios) > 1 and goal.budget is None:
            radios = sorted(radios, key=lambda each: each.relaxation.least_cost(goal.targets))
        for radio in radios:
            if self._could_beat(radio, best, aimed):
                best = self.best([best, radio.propose(aimed)], estimates.on_trial, aimed)
        return best

    def explore(self, like: Purchase | None = None) -> None:
        """Add contenders of all costs: with the radio of that purchase, or with each."""
        own = like is not None and (like.option != self.offers.kept).any() and self._radio_of(like)
        for radio in () if self.is_enumerated else [own] if own else self._radios:
            radio.explore(like if own else None)

    def confirm(self, purchase: Purchase, goal: Goal) -> Purchase:
        """The best purchase by the replay, starting from a proposal."""
        estimates, radio, aims = (
            self.estimates,
            self._radio_of(purchase),
            with_margin(goal, self.estimates.trial).targets,
        )
        for attempt in range(_MOST_REPAIRS):
            missed = (goal.targets - estimates.in_replay(purchase)) * (goal.targets > 0)
            if self.is_enumerated or radio is None or not goal.shortfall(estimates.in_replay(purchase)):
                break
            tried = estimates.on_trial(purchase)
            aims = np.where(
                missed > 0, tried + missed + 1e-4 * 2**attempt, np.minimum(aims, tried + missed / 2)
            )
            mended = radio.fitted(purchase, goal._replace(targets=aims))
            if mended.key in estimates.replayed or not self._is_nearer(mended, purchase, goal):
                break
            purchase = mended
        return self._best_contender(goal)

    def solve(self, goal: Goal) -> Purchase:
        return self.confirm(self.propose(goal), goal)

    def _is_nearer(self, purchase: Purchase, replayed: Purchase, goal: Goal) -> bool:
        """Whether it promises to make up enough of what another falls short to be worth a replay."""
        estimates = self.estimates
        return estimates.replays_are_cheap or bool(
            goal.shortfall(estimates.like(purchase, replayed))
            <= (1 - _LEAST_MENDED) * goal.shortfall(estimates.in_replay(replayed))
        )

    def _is_worth_a_replay(self, purchase: Purchase, best: Purchase, goal: Goal) -> bool:
        cost, best_cost = (self.offers.cost_of(each.option) for each in (purchase, best))
        if goal.shortfall(self.estimates.in_replay(best)) > 0:
            return self._is_nearer(purchase, best, goal)
        return cost < (1 - _LEAST_SAVING) * best_cost

    def _best_contender(self, goal: Goal) -> Purchase:
        """Take each purchase that might beat the best replayed one a level further, while work lasts."""
        estimates, known, worth = (
            self.estimates,
            self.contenders(),
            self._least_worth / self.offers.typical_cost,
        )
        cost, levels = (
            np.array([self.offers.cost_of(each.option) for each in known]),
            (estimates.planned, estimates.tried, estimates.replayed),
        )
        level = np.array(
            [max(number for number, done in enumerate(levels) if each.key in done) for each in known]
        )
        shares = np.array([levels[number][each.key] for number, each in zip(level, known, strict=True)])
        replays = max(
            (_ENUMERATED_REPLAY_WORK if self.is_enumerated else _REPLAY_WORK) // estimates.replay_work, 1
        )
        trials = _MOST_TRIALS * max(1, replays // 4)

        def best_among(rows: np.ndarray, credit: np.ndarray | float = 0.0) -> int:
            return rows[goal.best((shares + credit)[rows].clip(max=1), cost[rows], worth)]

        for doubt in _DOUBTS if replays > 1 else _DOUBTS[:1]:
            while replays > 0 and trials > 0:
                best = best_among(np.flatnonzero(level == _REPLAYED))
                own = shares[best]
                credit = own - np.array(
                    [estimates.on_plan(known[best]), estimates.on_trial(known[best]), own]
                )
                credit[:_REPLAYED] += doubt * estimates.doubt(own)
                credit[_PLANNED] += doubt * estimates.plan.standard_error(own)
                if (
                    place := best_among(np.append(best, np.flatnonzero(level < _REPLAYED)), credit[level])
                ) == best:
                    break
                if (
                    replays == 1
                    and level[place] == _TRIED
                    and not self._is_worth_a_replay(known[place], known[best], goal)
                ):
                    return known[best]
                level[place] += 1
                shares[place] = (estimates.on_trial if level[place] == _TRIED else estimates.in_replay)(
                    known[place]
                )
                trials, replays = trials - (level[place] == _TRIED), replays - (level[place] == _REPLAYED)
        return known[best_among(np.flatnonzero(level == _REPLAYED))]
