"""One run of HiGHS on a MILP, with every status checked."""

import math
import threading
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fogplan.errors import FogplanError
from fogplan.execution.workers import when_done
from fogplan.optimize.front import LayoutArrays, objectives, without_idle_sites
from fogplan.optimize.milp.program import Milp, Rows

Status = highspy.HighsModelStatus
DELAY, ENERGY = np.eye(2)  # the weights of each objective alone
CUT_SHORT = (Status.kTimeLimit, Status.kSolutionLimit)
NO_CAP = (math.inf, math.inf)
STALLED_BRANCHES, STALLED_GAP = 100, 1e-5

# At the default tolerance of 1e-6, a layout can pass a capacity or a cap by a visible amount.
OPTIONS: dict[str, Any] = {"threads": 1, "mip_feasibility_tolerance": 1e-9}
# Each run starts from a neighbour's layout, so hunting for good ones is wasted. Without it, half the time.
EXACT_OPTIONS = {"mip_rel_gap": 0.0, "mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


@dataclass(frozen=True)
class MilpResult:
    layout: LayoutArrays | None  # None if there is none, or if time ran out before one was found
    point: np.ndarray  # its delay and energy, or inf
    bound: float  # no layout within the caps has a smaller weighted sum; inf if there is none
    finished: bool  # false if time ran out


def minimise(
    milp: Milp,
    weights: ArrayLike,
    *,
    seconds: float = math.inf,
    at_most: tuple[float, float] = NO_CAP,
    exactly: bool = False,
    start: LayoutArrays | None = None,
    seed: int = 0,
) -> MilpResult:
    """Minimise weights · (delay, energy), with each objective capped by `at_most`.

    HiGHS stops at its own default gap of 0.01%, unless asked to solve `exactly`.
    """
    deadline, weights = time.monotonic() + seconds, np.asarray(weights, dtype=np.float64)
    rows = [*milp.rows, _caps(milp, at_most)]
    if len(milp.columns.change) == 0:  # HiGHS calls such a model empty, whatever its rows ask for
        holds = all((each.lower <= 0).all() and (each.upper >= 0).all() for each in rows)
        return _result(milp, weights, np.empty(0) if holds else None, math.inf, finished=True)
    scale = _scale(milp.columns.change @ weights)
    highs = load(milp, weights * scale, rows)
    options = {"time_limit": max(deadline - time.monotonic(), 0.0), "random_seed": seed % 2**31}
    for name, value in (OPTIONS | options | (EXACT_OPTIONS if exactly else {})).items():
        check(highs.setOptionValue(name, value), f"set {name}")
    if start is not None:
        values = milp.values_of(start)
        check(highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values), "take a start")
    run_highs(highs)
    solution, bound, finished = read_result(highs)
    return _result(milp, weights, solution, bound / scale, finished)


def run_highs(highs: highspy.Highs) -> None:
    """In a thread of its own, so that Ctrl-C is noticed at once and `threads` clashes with no earlier run."""
    outcome: Future[highspy.HighsStatus] = Future()
    abandoned = threading.Event()

    def solve() -> None:
        try:
            outcome.set_result(highs.run())
        except BaseException as error:
            outcome.set_exception(error)

    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set() or _is_stalled(event)))
    threading.Thread(target=solve, daemon=True).start()
    try:
        check(when_done(outcome).result(), "solve the model")
    finally:
        abandoned.set()
        wait([outcome], timeout=1.0)


def _is_stalled(event: Any) -> bool:
    """Filling a node to the brim is a subset-sum problem, whose last digits can take hours to prove."""
    return event.data_out.mip_node_count > STALLED_BRANCHES and event.data_out.mip_gap <= STALLED_GAP


def read_result(highs: highspy.Highs) -> tuple[np.ndarray | None, float, bool]:
    """The columns' values if any were found, the proven bound, and whether the run finished."""
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        return None, math.inf, True
    if status not in (Status.kOptimal, Status.kInterrupt, *CUT_SHORT):
        raise FogplanError(f"HiGHS stopped with the status: {highs.modelStatusToString(status)}")
    # Without a solution HiGHS hands out zeros, and before its search a bound that it has not proven.
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    finished = status not in CUT_SHORT
    bound = info.mip_dual_bound if finished or info.mip_node_count >= 0 else -math.inf
    return np.array(highs.getSolution().col_value) if found else None, bound, finished


def load(milp: Milp, weights: np.ndarray, rows: list[Rows]) -> highspy.Highs:
    """A silent solver that holds the MILP."""
    matrix = sparse.vstack([each.matrix for each in rows], format="csr")
    height, width = matrix.shape
    highs = highspy.Highs()
    highs.silent()
    status = highs.passModel(
        width,
        height,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        float(milp.on_cloud @ weights),
        milp.columns.change @ weights,
        np.zeros(width),
        np.ones(width),
        np.concatenate([each.lower for each in rows]),
        np.concatenate([each.upper for each in rows]),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        np.full(width, int(highspy.HighsVarType.kInteger), np.int32),
    )
    check(status, "take the model")
    return highs


def check(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise FogplanError(f"HiGHS could not {action}")


def _scale(costs: np.ndarray) -> float:
    """HiGHS's tolerances are absolute, and one demand's share of a mean can be smaller than they are."""
    sizes = np.abs(costs[costs != 0])
    return 100.0 / float(sizes.mean()) if len(sizes) else 1.0


def _caps(milp: Milp, at_most: tuple[float, float]) -> Rows:
    capped = np.flatnonzero(np.isfinite(at_most))
    change = milp.columns.change.T[capped]
    scale = np.array([_scale(row) for row in change])
    upper = (at_most - milp.on_cloud)[capped] * scale
    return Rows("cap", sparse.csr_array(change * scale[:, None]), np.full(len(capped), -np.inf), upper)


def _result(
    milp: Milp, weights: np.ndarray, values: np.ndarray | None, bound: float, finished: bool
) -> MilpResult:
    if values is None:
        return MilpResult(None, np.full(2, math.inf), bound, finished)
    site_option, assignment = milp.layout_of(values)
    layout = without_idle_sites(milp.problem, site_option, assignment), assignment
    point = objectives(milp.problem, *layout)
    return MilpResult(layout, point, min(bound, float(point @ weights)), finished)
