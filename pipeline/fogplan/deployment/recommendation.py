"""From the sample's problem to one purchase, with the curve around it and its rival of RSUs alone."""

from dataclasses import dataclass

from fogplan.deployment.goal import ROUNDING, cheapest_that_holds, knee
from fogplan.deployment.judges import Judges
from fogplan.deployment.model import SampleModel
from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.effort import Effort
from fogplan.optimize.purchase.search import Purchase, PurchaseSearch
from fogplan.settings.deploy import DeploySettings


@dataclass(frozen=True, eq=False)
class Rival:
    """The cheapest purchase of RSUs alone that gives the same service or, if none does, the best."""

    purchase: Purchase
    reached: bool


@dataclass(frozen=True, eq=False)
class Recommendation:
    search: PurchaseSearch
    curve: list[Purchase]  # by rising cost, with `purchase` among them
    purchase: Purchase
    reached: bool  # false if the replay falls short of the target
    rsus_alone: Rival | None  # None without a fleet

    @property
    def layout(self) -> int:
        return self.curve.index(self.purchase)


def _beats(one: Purchase, other: Purchase) -> bool:
    return one.cost <= other.cost and one.late_share <= other.late_share + ROUNDING


def _with_point(curve: list[Purchase], purchase: Purchase) -> list[Purchase]:
    others = [each for each in curve if not (_beats(purchase, each) or _beats(each, purchase))]
    return sorted([*others, purchase], key=lambda each: each.cost)


def _passing_the_trial(search: PurchaseSearch, on_time: float, judges: Judges) -> Purchase:
    return cheapest_that_holds(search, on_time, judges.trial, judges.best_known, judges.margin(on_time))


def _first_choice(search: PurchaseSearch, goal: DeploySettings, judges: Judges) -> Purchase:
    if goal.on_time is not None:
        return _passing_the_trial(search, goal.on_time, judges)
    if goal.budget is not None:
        return search.best_within(goal.budget)
    return search.cheapest(knee(search.curve()).late_share)


def _rsus_alone(
    model: SampleModel, purchase: Purchase, on_time: float | None, judges: Judges, effort: Effort
) -> Rival | None:
    """The same service is the target, where that is reached, and else what `purchase` gives in its replay."""
    is_rsu = model.sites["kind"] == "rsu"
    if is_rsu[purchase.site_option != EMPTY].all():
        return None if is_rsu.all() else Rival(purchase, reached=True)
    search = PurchaseSearch(model.rsus_alone(), effort)
    if on_time is None or judges.best_known(purchase) < on_time:
        on_time = judges.final(purchase)
    rival = _passing_the_trial(search, on_time, judges)
    return Rival(rival, judges.best_known(rival) >= on_time)


def _is_better(rival: Purchase, purchase: Purchase, on_time: float | None, judges: Judges) -> bool:
    """The search with the fleet may have missed a good purchase without it."""
    holds = on_time is not None and judges.best_known(rival) >= on_time
    return rival.cost < purchase.cost and (holds or _beats(rival, purchase))


def recommend(model: SampleModel, goal: DeploySettings, judges: Judges, effort: Effort) -> Recommendation:
    """The whole span is replayed last, so that once is enough as a rule."""
    search, on_time = PurchaseSearch(model.problem, effort), goal.on_time
    purchase = _first_choice(search, goal, judges)
    rival = _rsus_alone(model, purchase, on_time, judges, effort)
    if rival and _is_better(rival.purchase, purchase, on_time, judges):
        purchase, rival = rival.purchase, Rival(rival.purchase, reached=True)
    if on_time is not None and judges.final(purchase) < on_time:
        better = cheapest_that_holds(search, on_time, judges.trial, judges.final, judges.margin(on_time))
        if better is not purchase:
            purchase, rival = better, _rsus_alone(model, better, on_time, judges, effort)
    reached = on_time is None or judges.final(purchase) >= on_time
    return Recommendation(search, _with_point(search.curve(), purchase), purchase, reached, rival)
