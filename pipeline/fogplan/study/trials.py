"""Timed runs of the algorithms, and how good each front is beside the best that is known.

Hypervolume and IGD are measured with each objective scaled so that the reference runs from 0 to 1.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from scipy.spatial import KDTree

from fogplan.errors import InfeasibleError, InputError
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.front import SAME, Front, non_dominated
from fogplan.optimize.solve import load_algorithm, warm_up

Run = Callable[[ArcProblem, Effort], Front]

CORNER = 1.1  # beyond the reference's worst values, so that its two ends count too


@dataclass(frozen=True)
class Trial:
    algorithm: str
    seed: int
    max_evaluations: int | None = None
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class Result:
    trial: Trial
    points: np.ndarray  # [K, 2]: delay, energy. K is 0 if the run found no layout
    evaluations: int
    seconds: float
    cpu_seconds: float
    complete: bool = False  # whether the points are proven to be the whole true front
    failure: str = ""


def run_trial(problem: ArcProblem, trial: Trial, run: Run | None = None) -> Result:
    """Run on one thread, with compiling left out of the time. `run` is a variant of `song` to try."""
    warm_up("song" if run else trial.algorithm)
    run = run or load_algorithm(trial.algorithm)
    started, cpu_started = time.monotonic(), time.process_time()
    deadline = None if trial.time_limit is None else started + trial.time_limit

    def times() -> tuple[float, float]:
        return time.monotonic() - started, time.process_time() - cpu_started

    try:
        front = run(problem, Effort(trial.seed, deadline, trial.max_evaluations, threads=1))
    except (InfeasibleError, InputError) as error:  # one algorithm's failure is a result too
        return Result(trial, np.empty((0, 2)), 0, *times(), failure=str(error))
    return Result(trial, front.objectives, front.evaluations, *times(), complete=front.complete)


def measured(results: Sequence[Result]) -> pd.DataFrame:
    """A row for each run on one instance, measured against the best layouts that any of them found."""
    everything = np.concatenate([result.points for result in results])
    reference = everything[non_dominated(everything)]
    exact = next((result.points for result in results if result.complete), None)
    rows = []
    for result in results:
        points, found = result.points, len(result.points) > 0
        rows.append(
            {
                "algorithm": result.trial.algorithm,
                "seed": result.trial.seed,
                "layouts": len(points),
                "hypervolume": hypervolume_share(points, reference) if found else 0.0,
                "igd": igd(points, reference) if found else math.nan,
                "paper_igd": paper_igd(points, reference) if found else math.nan,
                "delay_gap": delay_gap(points, exact) if found and exact is not None else math.nan,
                "evaluations": result.evaluations,
                "seconds": result.seconds,
                "cpu_seconds": result.cpu_seconds,
            }
        )
    return pd.DataFrame(rows)


def _scaled(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    best, span = reference.min(axis=0), np.ptp(reference, axis=0)
    return (points - best) / np.where(span > 0, span, np.where(best > 0, best, 1.0))


def hypervolume_share(points: np.ndarray, reference: np.ndarray) -> float:
    """The area that the points dominate, as a share of the area that the reference does."""
    volume = HV(ref_point=np.full(2, CORNER))
    return float(volume(_scaled(points, reference)) / volume(_scaled(reference, reference)))


def igd(points: np.ndarray, reference: np.ndarray) -> float:
    """The usual inverted generational distance: the mean distance from a reference point to the front."""
    return float(IGD(_scaled(reference, reference))(_scaled(points, reference)))


def paper_igd(points: np.ndarray, reference: np.ndarray) -> float:
    """√(Σ distance²) / n over the n reference points. It shrinks as the reference grows."""
    distance, _ = KDTree(_scaled(points, reference)).query(_scaled(reference, reference))
    return float(np.linalg.norm(distance) / len(reference))


def delay_gap(points: np.ndarray, exact: np.ndarray) -> float:
    """The mean share by which a layout is slower than the fastest one that takes no more energy."""
    by_energy = exact[np.argsort(exact[:, 1])]
    rival = np.searchsorted(by_energy[:, 1], points[:, 1] * (1 + SAME), side="right") - 1
    least = by_energy[rival.clip(min=0), 0]
    excess = np.maximum(points[:, 0] - least * (1 + SAME), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(excess > 0, excess / least, 0.0).mean())
