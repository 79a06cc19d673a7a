"""Fronts from many runs of HiGHS: the algorithms `weighted-sum` and `exact`."""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from fogplan.errors import InputError
from fogplan.notes import log
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.feasibility import no_layout_found
from fogplan.optimize.front import Front, LayoutArrays, front_of, non_dominated
from fogplan.optimize.milp.highs import DELAY, ENERGY, NO_CAP, MilpResult, minimise
from fogplan.optimize.milp.program import Milp, build_milp

MIXED_SHARES = (0.5, 0.2, 0.8, 0.1, 0.9, 0.3, 0.7, 0.4, 0.6)  # of delay; spread out, should time run short
DEFAULT_RUN_S = 60.0

RESOLUTION = 1e-6  # energies nearer than this share of the front's extent count as one
WIDE = 1 / 16  # a stretch wider than this share is split in the middle, a narrower one swept from its top


@dataclass
class Runs:
    """Runs HiGHS, and keeps every layout and every bound that holds for the whole problem."""

    milp: Milp
    seed: int
    exactly: bool
    layouts: list[LayoutArrays] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    bounds: list[tuple[float, float, float]] = field(default_factory=list)
    count: int = 0
    cut_short: bool = False

    def find_first(self, seconds: float) -> None:
        """Any feasible layout, so that there is a front however short the later runs are."""
        if self.milp.problem.cloud_allowed.all():
            self.layouts.append(self.milp.layout_of(np.zeros(len(self.milp.columns.change))))
            self.points.append(self.milp.on_cloud)
        elif self.minimise(np.zeros(2), seconds).layout is None:
            raise InputError("HiGHS found no layout in time: raise the time limit, or use the algorithm song")

    def minimise(
        self, weights: np.ndarray, seconds: float, at_most: tuple[float, float] = NO_CAP
    ) -> MilpResult:
        """Start from the best layout known within the caps."""
        if seconds <= 0:
            self.cut_short = True
            return MilpResult(None, np.full(2, math.inf), -math.inf, finished=False)
        points = np.reshape(self.points, (-1, 2))
        within = np.flatnonzero((points <= at_most).all(axis=1))
        start = self.layouts[within[(points[within] @ weights).argmin()]] if len(within) else None
        result = minimise(
            self.milp,
            weights,
            seconds=seconds,
            at_most=at_most,
            exactly=self.exactly,
            start=start,
            seed=self.seed,
        )
        self.count += 1
        self.cut_short |= not result.finished
        if result.layout is not None:
            self.layouts.append(result.layout)
            self.points.append(result.point)
        if at_most == NO_CAP and result.bound == math.inf:
            raise no_layout_found(self.milp.problem, proven=True)
        if at_most == NO_CAP and weights.any() and math.isfinite(result.bound):
            self.bounds.append((weights[0], weights[1], result.bound))
        return result

    def front(self) -> Front:
        bounds = np.reshape(self.bounds, (-1, 3))
        return front_of(self.milp.problem, self.layouts, evaluations=self.count, bounds=bounds)


def weighted_sum(problem: ArcProblem, effort: Effort) -> Front:
    """The paper's CPLEX baseline: 11 weights. The two ends come first, as they scale the others."""
    runs = Runs(build_milp(problem), effort.seed, exactly=False)
    runs.find_first(effort.seconds_left)
    plan = iter(range(len(MIXED_SHARES) + 4, 0, -1))

    def seconds() -> float:
        runs_left = next(plan)
        return DEFAULT_RUN_S if effort.deadline is None else effort.seconds_left / runs_left

    energy_end, delay_end = runs.minimise(ENERGY, seconds()), runs.minimise(DELAY, seconds())
    # Many layouts can tie in one objective, and HiGHS returns any of them.
    runs.minimise(DELAY, seconds(), at_most=(np.inf, energy_end.point[1]))
    runs.minimise(ENERGY, seconds(), at_most=(delay_end.point[0], np.inf))
    spans = _spans(runs)
    for share in MIXED_SHARES:
        runs.minimise(np.array([share, 1 - share]) / spans, seconds())
    if runs.cut_short:
        log.warning("weighted-sum ran out of time at some weights: parts of the front may be missing")
    return runs.front()


def _spans(runs: Runs) -> np.ndarray:
    """The extent of the front in each objective, or where that is not known, the objective's size."""
    points = np.array(runs.points)
    spans = np.ptp(points[non_dominated(points)], axis=0)
    return spans if spans.all() else np.where(points[0] > 0, points[0], 1.0)


def exact(problem: ArcProblem, effort: Effort) -> Front:
    """The whole front, by the ε-constraint method.

    The least delay with energy at most ε is some layout with energy e. That settles all energies from e to ε.
    The stretches of energy that remain are taken widest first, so a search cut short still spans the front.
    """
    runs = Runs(build_milp(problem), effort.seed, exactly=True)
    runs.find_first(effort.seconds_left)
    least_energy = runs.minimise(ENERGY, effort.seconds_left / 3)
    least_delay = runs.minimise(DELAY, effort.seconds_left / 2)
    if not least_energy.finished:  # each end had only a share of the time, so as not to starve the other
        least_energy = runs.minimise(ENERGY, effort.seconds_left)
    if not least_delay.finished:
        least_delay = runs.minimise(DELAY, effort.seconds_left)
    complete = least_energy.finished and least_delay.finished
    complete = complete and _sweep(runs, effort, least_energy.point[1], least_delay.point[1])
    front = replace(runs.front(), complete=complete)
    if not complete:
        log.warning("exact ran out of time: its layouts are feasible, but they are not the whole front")
    return front


def _sweep(runs: Runs, effort: Effort, lowest: float, highest: float) -> bool:
    """Find every point of the front with energy from `lowest` to `highest`. False if time ran out."""
    extent = highest - lowest
    step = max(RESOLUTION * extent, 1e-9 * abs(highest), 1e-300)
    stretches: list[tuple[float, float, float, bool]] = []

    def remember(low: float, high: float, may_split: bool) -> None:
        if high >= low:
            heapq.heappush(stretches, (low - high, low, high, may_split))

    remember(lowest - step / 2, highest - step, True)
    while stretches:
        _, low, high, may_split = heapq.heappop(stretches)
        cap = (low + high) / 2 if may_split and high - low > WIDE * extent else high
        result = runs.minimise(DELAY, effort.seconds_left, at_most=(math.inf, cap))
        if not result.finished:
            return False
        if result.layout is not None:
            remember(low, min(result.point[1], cap) - step, True)
        if cap < high:  # an empty lower half suggests an empty upper one, which one run can confirm
            remember(cap, high, low <= result.point[1] <= high)
    return True
