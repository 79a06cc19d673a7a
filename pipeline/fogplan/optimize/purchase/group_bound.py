"""Multipliers for several groups' needs, from a linear programme with cuts.

The programme is the least cost · x with y ≤ covers @ x and counts @ y ≥ needs, all from 0 to 1. Alone it is
weak for a small group, such as a street that nine tenths of a node would bring to 90%. Wolsey's cuts mend
that: whichever nodes are taken for granted, the others must make up the rest of the need, and none counts for
more.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

RESTARTS, FIRST_CUTS_AT, LAST_CUTS_AT, STEPS = 12, 1, 9, 200
MOST_SUPPORT, STARTS = 40, 4  # a group that leans on more nodes gains little from cuts


class Relaxed(NamedTuple):
    share: np.ndarray  # [N]: x
    row_price: np.ndarray  # [R]
    multiplier: np.ndarray  # [G]
    bonus: np.ndarray  # [N]: the cuts, each times its multiplier. For any purchase it sums to `bonus_needed`
    bonus_needed: float


def _cuts(
    reaches: sparse.csr_array, weight: np.ndarray, need: float, share: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Coefficients that sum to 1 or more over any purchase that meets one group's need, but not over
    `share`."""
    support = np.flatnonzero((share > 1e-3) & (weight @ reaches > 0))
    if not 0 < len(support) <= MOST_SUPPORT:
        return
    own, spare, flips = reaches[:, support].toarray(), weight.sum() - need, np.eye(len(support), dtype=bool)

    def coefficients(granted: np.ndarray, of: np.ndarray | sparse.csr_array) -> np.ndarray:
        left = weight * (granted @ own.T == 0)
        rest = left.sum(axis=1, keepdims=True) - spare
        return np.where(rest > 1e-9, np.minimum(left @ of / rest.clip(1e-9), 1.0), 1e3)

    for start in range(STARTS):
        granted = rng.random(len(support)) < share[support] * rng.random() * (start > 0)
        while True:
            tried = np.vstack([granted, granted ^ flips])
            sums = coefficients(tried, own) @ share[support]
            if sums.min() >= sums[0] - 1e-9:
                break
            granted = tried[sums.argmin()]
        if sums[0] < 0.99:
            yield coefficients(granted[None], reaches)[0]


def solve_relaxed(
    cost: np.ndarray, covers: sparse.csr_array, counts: sparse.csr_array, needs: np.ndarray
) -> Relaxed:
    """By Chambolle and Pock's primal-dual method, restarted from its means.

    Its time grows only with the arcs, unlike that of HiGHS's solvers, and any duals give a valid bound.
    """
    by_node, by_row, reaches = (
        sparse.csr_array(covers.T),
        sparse.csr_array(counts.T),
        (covers > 0).astype(float),
    )
    typical, rng = float(np.median(cost[cost > 0])) if cost.any() else 1.0, np.random.default_rng(0)
    first = (needs > 0) * typical / (counts @ covers).max(axis=1).toarray().ravel().clip(1e-9)
    point = [np.zeros(len(cost)), np.zeros(covers.shape[0]), by_row @ first / 2, first, np.zeros(0)]
    found: dict[bytes, np.ndarray] = {}
    for restart in range(RESTARTS):
        x, y, row_price, multiplier, cut_price = point
        for group in np.flatnonzero(needs > 0) if FIRST_CUTS_AT < restart <= LAST_CUTS_AT else ():
            own = counts[[group]]
            found |= {
                cut.tobytes(): cut for cut in _cuts(reaches[own.indices], own.data, needs[group], x, rng)
            }
        cuts = sparse.csr_array(np.reshape(list(found.values()), (len(found), len(cost))))
        cut_price, cuts_by_node = (
            np.pad(cut_price, (0, len(found) - len(cut_price))),
            sparse.csr_array(cuts.T),
        )

        scale = np.maximum(multiplier, 0.3 * first)
        row_scale, cut_scale = (by_row @ scale).clip(1e-15), 0.3 * typical
        x_step, y_step = 1 / (by_node @ row_scale + cut_scale * cuts.sum(axis=0)).clip(1e-15), 0.5 / row_scale
        row_step, group_step = row_scale / (covers.sum(axis=1) + 1), scale / counts.sum(axis=1).clip(1e-15)
        cut_step = cut_scale / cuts.sum(axis=1).clip(1e-15)
        point = [0 * each for each in (x, y, row_price, multiplier, cut_price)]
        for _ in range(STEPS):
            new_x = (x - x_step * (cost - by_node @ row_price - cuts_by_node @ cut_price)).clip(0, 1)
            new_y = (y - y_step * (row_price - by_row @ multiplier)).clip(0, 1)
            ahead_x, ahead_y, x, y = 2 * new_x - x, 2 * new_y - y, new_x, new_y
            row_price = (row_price + row_step * (ahead_y - covers @ ahead_x)).clip(0)
            multiplier = (multiplier + group_step * (needs - counts @ ahead_y)).clip(0)
            cut_price = (cut_price + cut_step * (1 - cuts @ ahead_x)).clip(0)
            for mean, value in zip(point, (x, y, row_price, multiplier, cut_price), strict=True):
                mean += value / STEPS
    return Relaxed(point[0], point[2], point[3], cuts_by_node @ point[4], float(point[4].sum()))
