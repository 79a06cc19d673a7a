"""From a buyer's goal to one purchase, with the curve around it, its stages and its rival of RSUs alone."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fogplan.deployment.evaluation import Estimates
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel, without_day
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.search.contenders import Search, with_margin
from fogplan.deployment.search.local import Goal
from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import EMPTY, ROUNDING

_SIDE_EFFORT = 0.3  # of the local search, for every question but the main one
_CURVE_POINTS, _MOST_LOWERINGS = 40, 2


@dataclass(frozen=True, eq=False)
class Recommendation:
    """Also stands for a purchase that was given, which has no more than the first four."""

    purchase: Purchase
    curve: list[Purchase]  # by rising cost, with `purchase` among them
    least_costs: list[float]  # proven, for each of those
    reachable: np.ndarray  # for each group: the most that any purchase could give it
    rsus_only: dict[str, Any] | None = None
    stages: pd.DataFrame | None = None
    stage_of_site: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    held_out_shares: list[float] | None = None  # of each day
    is_enumerated: bool = False  # whether every possible purchase was compared

    @property
    def layout(self) -> int:
        return [each.key for each in self.curve].index(self.purchase.key)


def knee(cost: np.ndarray, share: np.ndarray) -> int:
    """The point of a rising curve that lies farthest above the straight line between its ends."""
    above = (share - share[0]) * (cost[-1] - cost[0]) - (cost - cost[0]) * (share[-1] - share[0])
    return int(above.argmax()) if above.max() > 0 else len(cost) - 1


def _points(search: Search, purchases: list[Purchase]) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.array([search.offers.cost_of(each.option) for each in purchases]),
        np.array([search.estimates.on_plan(each)[POOLED] for each in purchases]),
    )


def _front(search: Search, purchases: list[Purchase]) -> list[Purchase]:
    """Those that no other beats on the planning sample, by rising cost."""
    cost, share = _points(search, purchases)
    order = np.lexsort((-share, cost))
    before = np.append(-1.0, np.maximum.accumulate(share[order])[:-1])
    return [purchases[place] for place in order[share[order] > before + 1e-9]]


def _pooled(share: float, like: np.ndarray) -> np.ndarray:
    return np.append(share, np.zeros(len(like) - 1))


class _Question:
    """A goal, lowered for the groups that no purchase can bring to their targets."""

    def __init__(self, search: Search, targets: np.ndarray, budget: float | None) -> None:
        self.search, self.targets, estimates, reach = search, targets, search.estimates, search.reachable
        # A close call on the planning sample is left to the trial and the replay.
        hope = reach + 2 * (estimates.plan.standard_error(reach) + estimates.doubt(reach))
        is_close = (hope >= targets) & targets[1:].any() & (budget is None)
        self.reachable = np.where(is_close, np.maximum(reach, targets), reach)
        # With a pooled target alone, the answer to one that is out of reach is the most that can be had.
        self._may_lower = bool(targets[1:].any())
        if budget is None and not targets.any():
            search.explore()
            cost, share = _points(search, _front(search, search.contenders()))
            budget = float(cost[knee(cost, share)])
        self._budget = budget

    @property
    def goal(self) -> Goal:
        """One bad street must not buy the whole town."""
        is_lowered = self._may_lower & (self.reachable < self.targets - ROUNDING)
        return Goal(np.where(is_lowered, self.targets * self.reachable, self.targets), self._budget)

    def _lower(self, shares: np.ndarray, doubt: np.ndarray | float = 0.0) -> bool:
        """If the search has done its best and a group still falls short, that is what the group can reach."""
        short = (shares + doubt < self.goal.targets - ROUNDING) & self._may_lower & (self._budget is None)
        self.reachable = np.where(short, shares, self.reachable)
        return bool(short.any())

    def propose(self) -> Purchase:
        purchase = self.search.propose(self.goal)
        shares = self.search.estimates.on_trial(purchase)
        return (
            self.search.propose(self.goal)
            if self._lower(shares, 4 * self.search.estimates.doubt(shares))
            else purchase
        )

    def confirm(self, purchase: Purchase) -> Purchase:
        purchase = self.search.confirm(purchase, self.goal)
        for _ in range(_MOST_LOWERINGS):
            if not self._lower(self.search.estimates.in_replay(purchase)):
                break
            purchase = self.search.solve(self.goal)
        return purchase


class _Rival:
    """The cheapest purchase of RSUs alone that gives the same service or, if none does, the best."""

    def __init__(self, search: Search) -> None:
        self._main, offers = search, search.offers
        self._is_rsu = (offers.sites["kind"] == "rsu").to_numpy()
        self._offers = offers.only(self._is_rsu[:, None])
        self.search = Search(search.estimates, search.model, self._offers, _SIDE_EFFORT)
        self.is_needed = bool(offers.count[~self._is_rsu & (offers.kept == EMPTY)].any())
        self._found: tuple[Purchase, Goal] | None = None

    def propose(self, purchase: Purchase, goal: Goal) -> tuple[Purchase, Goal] | None:
        """It becomes a contender of the main search too, which may have missed it."""
        estimates = self._main.estimates
        if ((purchase.option == self._offers.kept) | self._is_rsu).all():
            return None
        shares = estimates.on_trial(purchase)
        is_short = goal.budget is not None or goal.shortfall(shares) > 0
        same = Goal(np.minimum(np.append(1.0, goal.targets[1:]), shares) if is_short else goal.targets)
        if (
            self._found is None
            or (abs(same.targets - self._found[1].targets) > 2 * estimates.doubt(shares)).any()
        ):
            search, fleet = self.search, np.flatnonzero(~self._is_rsu & (self._offers.kept == EMPTY))
            start = purchase.with_site(fleet, EMPTY) if self._main.is_far_off(purchase) else None
            self._found = search.solve(same) if search.is_enumerated else search.propose(same, start), same
        return self._found

    def describe(self, purchase: Purchase, goal: Goal) -> dict[str, Any] | None:
        if not self.is_needed:
            return None
        estimates, (rival, same) = (
            self._main.estimates,
            self.propose(purchase, goal) or (purchase, Goal(0 * goal.targets)),
        )
        shares = estimates.like(rival, purchase)
        return {
            "cost": self._offers.cost_of(rival.option),
            "rsus": int((rival.option != EMPTY)[self._is_rsu].sum()),
            "planned_on_time_share": float(estimates.on_plan(rival)[POOLED]),
            "on_time_share": float(shares[POOLED]),
            "reached": bool(min(same.shortfall(shares), same.shortfall(estimates.on_trial(rival))) == 0),
        }


def _in_stages(search: Search, purchase: Purchase, budgets: tuple[float, ...]) -> list[Purchase]:
    """Each is the best part of the purchase within its budget that keeps the one before."""
    estimates, offers = search.estimates, search.offers
    stages, no_targets = [offers.nothing], np.zeros(len(estimates.plan.requests))
    for budget in budgets:
        stage, goal = purchase, Goal(no_targets, budget)
        if not goal.allows(offers.cost_of(purchase.option)):
            part = Search(estimates, search.model, offers.as_in(purchase, stages[-1]), _SIDE_EFFORT)
            stage = (
                part.solve(goal) if part.is_enumerated and estimates.replays_are_cheap else part.propose(goal)
            )
        stages.append(stage)
    return [*stages[1:], purchase]


def _stage_table(search: Search, stages: list[Purchase], budgets: tuple[float, ...]) -> pd.DataFrame:
    estimates, rows = search.estimates, list[tuple]()
    for stage, budget in zip(stages, [*budgets, None], strict=True):
        cost, share, best = search.offers.cost_of(stage.option), estimates.in_replay(stage)[POOLED], stage
        if budget is not None:  # nothing follows the last stage anyway
            goal = Goal(np.zeros(len(estimates.plan.requests)), budget)
            best = search.solve(goal) if estimates.replays_are_cheap else search.propose(goal)
        rows.append(
            (len(rows) + 1, budget or cost, cost, share, max(share, estimates.like(best, stage)[POOLED]))
        )
    return pd.DataFrame(rows, columns=["stage", "budget", "cost", "on_time_share", "best_share"])


def _held_out_share(estimates: Estimates, offers: Offers, targets: np.ndarray, day: int) -> float:
    """What a day gets from a purchase that was planned on the other days alone."""
    plan = without_day(estimates.plan, day)
    trial = plan if estimates.trial is estimates.plan else without_day(estimates.trial, day)
    others = [each for each in range(len(estimates.evaluator.traffic.days)) if each != day]
    search = Search(
        Estimates(estimates.evaluator, plan, trial, others), LinearModel(plan, offers), offers, _SIDE_EFFORT
    )
    question = _Question(search, targets, offers.scenario.deploy.budget)
    return estimates.evaluator.replay(question.confirm(question.propose()), [day]).on_time_share


def _curve(search: Search, purchase: Purchase, goal: Goal) -> list[Purchase]:
    """The front, less the points that beat the purchase as planned or are too close to call."""
    estimates = search.estimates
    front = _front(search, search.contenders())
    (cost, share), ((own_cost,), (own_share,)) = _points(search, front), _points(search, [purchase])
    replayed = estimates.in_replay(purchase)
    hope = (
        replayed
        - estimates.on_plan(purchase)
        + 2 * estimates.doubt(replayed)
        + 2 * estimates.plan.standard_error(replayed)
    )
    kept = []
    for each, its_cost, its_share in zip(front, cost, share, strict=True):
        shares = estimates.replayed.get(each.key, estimates.on_plan(each) + hope)
        may_win = goal.best(np.array([replayed, shares]), np.array([own_cost, its_cost])) == 1
        if (its_cost - own_cost) * (its_share - own_share) > 0 and not (
            may_win and its_cost and goal.shortfall(replayed) == 0
        ):
            kept.append((its_cost, its_share, each))
    if len(kept) > _CURVE_POINTS:
        steps = np.abs(np.diff([point[:2] for point in kept], axis=0)) / (np.ptp(cost), np.ptp(share))
        along = np.append(0, np.hypot(*steps.T).cumsum())
        kept = [
            kept[place] for place in np.unique(along.searchsorted(np.linspace(0, along[-1], _CURVE_POINTS)))
        ]
    return [each for *_, each in sorted([*kept, (own_cost, own_share, purchase)], key=lambda point: point[0])]


def _least_costs(search: Search, curve: list[Purchase], purchase: Purchase, goal: Goal) -> list[float]:
    """For the purchase, that of the goal if it has met one. For the others, that of their planned share."""
    estimates, least = search.estimates, []
    for each in curve:
        targets = _pooled(estimates.on_plan(each)[POOLED] - 1e-7, goal.targets)
        if each is purchase and goal.budget is None and goal.shortfall(estimates.in_replay(each)) == 0:
            targets = goal.targets
        cost = search.offers.cost_of(each.option)
        bound = search.least_cost(targets, tight=each is purchase) if cost else 0.0
        if bound > cost * (1 + 1e-9):  # the replay meets a target that the planning sample just misses
            bound = search.least_cost(np.minimum(targets, estimates.on_plan(each) - 1e-7), tight=True)
        least.append(cost if bound > cost * (1 - 1e-9) else bound)
    return least


def _bound_side_by_side(search: Search, rival: _Rival, targets: np.ndarray) -> None:
    """Each relaxation begins with its bound, which takes one core."""
    if not (search.is_enumerated or targets[1:].any() or search.relaxations[0].is_mostly_full):
        relaxations = search.relaxations + rival.search.relaxations * rival.is_needed
        in_parallel(
            lambda each: each.least_cost(0 * targets), relaxations, search.estimates.evaluator.threads
        )


def recommend(
    estimates: Estimates, model: LinearModel, offers: Offers, targets: np.ndarray
) -> Recommendation:
    """`targets` has a share for each group, or 0.

    The traffic is replayed last, so that once is enough as a rule.
    """
    settings, search = offers.scenario.deploy, Search(estimates, model, offers)
    rival = _Rival(search)
    _bound_side_by_side(search, rival, targets)
    question = _Question(search, targets, settings.budget)
    purchase = question.propose()
    search.explore(like=purchase)
    if found := rival.propose(purchase, question.goal):
        purchase = search.best(
            [purchase, found[0]], estimates.on_trial, with_margin(question.goal, estimates.trial)
        )
    purchase = question.confirm(purchase)

    table, stage_of_site = None, np.empty(0, int)
    while settings.stages:
        stages = _in_stages(search, purchase, settings.stages)
        table = _stage_table(search, stages, settings.stages)
        stage_of_site = 1 + np.argmax([stage.option == purchase.option for stage in stages], axis=0)
        replayed = [purchase, *(each for each in search.contenders() if each.key in estimates.replayed)]
        if (better := search.best(replayed, estimates.in_replay, question.goal)) is purchase:
            break
        purchase = better
    curve, days = _curve(search, purchase, question.goal), range(len(estimates.evaluator.traffic.days))
    advice = Recommendation(
        purchase,
        curve,
        _least_costs(search, curve, purchase, question.goal),
        question.reachable,
        rival.describe(purchase, question.goal),
        table,
        stage_of_site,
        is_enumerated=search.is_enumerated,
    )
    if len(days) < 3:
        return advice
    return replace(advice, held_out_shares=[_held_out_share(estimates, offers, targets, day) for day in days])
