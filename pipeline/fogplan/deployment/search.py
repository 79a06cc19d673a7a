"""The best purchase for a goal, as the replay finds it.

The linear relaxation proposes purchases, and local search improves them where clients fall short of it. Each
is judged at three levels, the next dearer and truer: the planning sample, the trial sample, and the replay.
Every purchase that was ever tried stays a contender, so none of them beats the one that is chosen.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import chain, product

import numpy as np

from fogplan.deployment.annealing import CALL_WORK, anneal
from fogplan.deployment.batch_search import BatchSearch
from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.local_search import LEAST_CROWDED_WORTH, LEAST_WORTH, Goal, LocalSearch, Shares
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel, Relaxation
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Sample
from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.effort import Effort, in_parallel

# Where clients fall so far short of the relaxation, its purchases are improved on, or are only a start.
CROWDED, _FAR_OFF = 0.01, 0.05
# Work is in positions routed or in requests replayed, so it is the same on every machine.
_ENUMERATION_WORK, _GREEDY_WORK, _ANNEALING_WORK = 4e7, 2e7, 4e7
_REPLAY_WORK, _ENUMERATED_REPLAY_WORK = 3e7, 3e8
_CHAINS, _MOST_AIMS, _MOST_REPAIRS, _MOST_TRIALS = 2, 3, 10, 12
_NEAR_MISS, _MOST_ADDED = 0.03, 30  # a purchase that falls shorter in the trial is not mended node by node
_CHANNEL_POSITIONS = 10_000
_MANY_NODES = 300  # a purchase with more is mended in batches
_MENDING_EFFORT, _CURVE_EFFORT = 0.06, 0.25  # of a whole search in batches
_LEAST_SAVING = 0.005  # of the cost: for less, the last of the replays is not made
_LEAST_MENDED = 0.2  # of the shortfall: for less, a long replay is not made
_WORTH_A_SEARCH = 0.98  # a further radio is searched if its bound is below this share of the best cost
_LEGS = (0.4, 0.6)  # of a search in batches; after the first, it knows how well it fits its sample
_ABOVE_THE_GOAL = (0.012, 0.008, 0.005, 0.003, 0.0015, 0.0)
_DOUBTS = (0.0, 0.5, 1.0, 2.0, 4.0)  # how many times `Estimates.doubt` a contender is credited with, in turn
_PLANNED, _TRIED, _REPLAYED = range(3)


def with_margin(goal: Goal, trial: Sample) -> Goal:
    """What to ask of the trial, so that one replay is enough as a rule."""
    errors = np.where(np.arange(len(goal.targets)) == POOLED, 1.5, 1.0)
    return goal._replace(targets=goal.targets + errors * trial.standard_error(goal.targets))


def _best(
    offers: Offers, purchases: Sequence[Purchase], shares_of: Shares, goal: Goal, least_worth: float
) -> Purchase:
    cost = np.array([offers.cost_of(each.option) for each in purchases])
    return purchases[
        goal.best(np.array(list(map(shares_of, purchases))), cost, least_worth / offers.typical_cost)
    ]


class _RadioSearch:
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

    def _best(self, purchases: Sequence[Purchase], shares_of: Shares, goal: Goal) -> Purchase:
        return _best(self.offers, purchases, shares_of, goal, self.least_worth)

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
        if np.count_nonzero(purchase.option != self.offers.kept) > _MANY_NODES:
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
        if self._is_small:
            tried = self._annealed(start, planned := self._as_planned(goal, start))
        else:
            tried = [start]
            for share in _LEGS:
                planned = self._as_planned(goal, tried[-1])
                tried += self._batches.towards(tried[-1], planned, share * self._effort)
        goals = [
            goal._replace(targets=planned.targets + more * (goal.targets > 0)) for more in _ABOVE_THE_GOAL
        ]
        return [self._best(tried, self.estimates.on_plan, each) for each in goals]

    def _starts(self, goal: Goal) -> list[Purchase]:
        relaxation, found = self.relaxation, list[Purchase]()
        if (
            not self._is_small
            and not goal.targets[1:].any()
            and (self.is_far_off or relaxation.is_mostly_full)
        ):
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
            for each in zip(self._on_the_curve(options), relaxed, strict=True):
                self._compare(*each)
        if self._is_greedy:
            self._local.grow(self.offers.nothing, most, self.estimates.on_plan, 3 * self.least_worth)


class Search:
    """Among some offers. Later goals build on what earlier ones have found. `effort` scales the annealing."""

    def __init__(self, estimates: Estimates, model: LinearModel, offers: Offers, effort: float = 1.0) -> None:
        self.estimates, self.model, self.offers = estimates, model, offers
        self._radios = [_RadioSearch(estimates, model, each, effort) for each in offers.by_radio()]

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

    def _radio_of(self, purchase: Purchase) -> _RadioSearch | None:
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
        return _best(self.offers, purchases, shares_of, goal, self._least_worth)

    def _could_beat(self, radio: _RadioSearch, best: Purchase, goal: Goal) -> bool:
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

        def best_of(rows: np.ndarray, credit: np.ndarray | float = 0.0) -> int:
            return rows[goal.best((shares + credit)[rows].clip(max=1), cost[rows], worth)]

        for doubt in _DOUBTS if replays > 1 else _DOUBTS[:1]:
            while replays > 0 and trials > 0:
                best = best_of(np.flatnonzero(level == _REPLAYED))
                own = shares[best]
                credit = own - np.array(
                    [estimates.on_plan(known[best]), estimates.on_trial(known[best]), own]
                )
                credit[:_REPLAYED] += doubt * estimates.doubt(own)
                credit[_PLANNED] += doubt * estimates.plan.standard_error(own)
                if (
                    place := best_of(np.append(best, np.flatnonzero(level < _REPLAYED)), credit[level])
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
        return known[best_of(np.flatnonzero(level == _REPLAYED))]
