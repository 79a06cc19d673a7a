"""What the tasks of a search share, and how they are run."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fogplan.execution.workers import in_parallel
from fogplan.optimize.arcs import Graph
from fogplan.optimize.bound.proof import rows_of
from fogplan.optimize.bound.relaxation import Bound
from fogplan.optimize.effort import Effort, Meter
from fogplan.optimize.front import proven_gaps
from fogplan.optimize.song.archive import Archive
from fogplan.optimize.song.decoder import CALL_WORK, Decoder
from fogplan.optimize.song.swarm import Particle
from fogplan.optimize.song.task import Task

Item = TypeVar("Item")
Result = TypeVar("Result")

TASKS_AT_ONCE = 8
THREADED_ARCS = 30_000  # below this, threads only wait for Python's lock
FEWEST_KEPT, MOST_KEPT = 140, 500  # layouts; each holds a whole assignment
KEPT_DEMANDS = 150_000  # between the two, the demands of all kept layouts together


@dataclass(frozen=True)
class Parts:
    """What the search is made of. A study can leave parts out."""

    lagrangian_starts: bool = True  # or else random ones
    swarm: bool = True
    genetic: bool = True
    local_search: bool = True  # over site genes
    assignment_search: bool = True  # annealing, and exchanges of demands


class State:
    def __init__(self, graph: Graph, effort: Effort, parts: Parts) -> None:
        self.graph, self.parts = graph, parts
        self.threads = effort.threads if len(graph.arcs.demand) >= THREADED_ARCS else 1
        self.rng = np.random.default_rng(effort.seed)
        self.archive = Archive()
        self.tried: set[int] = set()
        self.depth = 0
        self.bounds: list[Bound] = []
        self.particles: list[Particle] = []

    def gaps(self) -> np.ndarray:
        """The proven gap of each layout in the archive, or NaN without bounds."""
        return proven_gaps(self.archive.points, rows_of(self.bounds))

    def deepen(self) -> None:
        """Go over everything again, with more trials and longer annealing."""
        self.depth += 1
        self.tried.clear()

    def run(
        self, job: Callable[[Task, Item], Result], items: Sequence[tuple[np.ndarray, Item]], meter: Meter
    ) -> list[Result]:
        """Do the job for each item at its weights, as far as the meter allows.

        Each task has its own random numbers, archive and share of the meter, and their finds are merged in
        the items' order. So the number of threads changes nothing.
        """
        shares = zip(items, meter.split(len(items)), self.rng.spawn(len(items)), strict=True)
        tasks = [self._task(Decoder(self.graph, weights, share, rng)) for (weights, _), share, rng in shares]

        def perform(row: int) -> list[Result]:
            task, waves_left = tasks[row], math.ceil((len(tasks) - row) / self.threads)
            task.meter.deadline = time.monotonic() + (meter.deadline - time.monotonic()) / waves_left
            return [job(task, items[row][1])] if task.meter.running else []

        results = in_parallel(perform, range(len(tasks)), self.threads)
        self._merge(tasks, meter)
        return [result for done in results for result in done]

    def _task(self, decoder: Decoder) -> Task:
        packs = self.parts.assignment_search
        return Task(self.graph, decoder, Archive(self.archive.layouts), self.tried, self.depth, packs)

    def _merge(self, tasks: list[Task], meter: Meter) -> None:
        for task in tasks:
            meter.add(task.meter)
            meter.work += 3 * CALL_WORK
            self.tried |= task.tried
            for layout in task.archive.layouts:
                if layout not in task.inherited:
                    self.archive.add(layout)
        self.archive.thin(min(max(KEPT_DEMANDS // max(len(self.graph.rank), 1), FEWEST_KEPT), MOST_KEPT))
