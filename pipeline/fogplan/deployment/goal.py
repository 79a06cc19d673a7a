"""Which purchase to recommend: the cheapest that holds a target, the best within a budget, or the knee."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from fogplan.optimize.purchase.search import Purchase, PurchaseSearch

ROUNDING = 1e-9
_LEAST_STEP = 1e-4  # of the share; it doubles with each miss, so the way up the curve is short

Judge = Callable[[Purchase], float]  # a purchase's on-time share in some replay


def knee(curve: Sequence[Purchase]) -> Purchase:
    """The point that lies farthest above the straight line from the cheapest purchase to the best."""
    cost, late = np.array([(each.cost, each.late_share) for each in curve]).T
    above = (late[0] - late) * (cost[-1] - cost[0]) - (cost - cost[0]) * (late[0] - late[-1])
    return curve[int(above.argmax())] if above.max() > 0 else curve[-1]


def cheapest_that_holds(
    search: PurchaseSearch, on_time: float, trial: Judge, final: Judge, margin: float = 0.0
) -> Purchase:
    """Move up the curve until the `final` replay reaches `on_time`, or until nothing better can be bought.

    That replay is dear, so it is only asked about a purchase that passes the cheap `trial` by `margin`.
    """
    aim, bias = on_time, -margin
    for misses in count():
        purchase = search.cheapest(max(1 - aim, 0.0))
        planned = 1 - purchase.late_share
        if planned < min(aim, 1.0) - ROUNDING:
            break
        expected = trial(purchase) + bias
        if expected >= on_time or purchase.cost == 0:  # buying nothing is worth a replay, however close
            if (replayed := final(purchase)) >= on_time:
                break
            expected, bias = replayed, replayed - trial(purchase)
        if planned >= 1 - ROUNDING:
            break
        aim = planned + (on_time - expected) + _LEAST_STEP * 2**misses
    return purchase
