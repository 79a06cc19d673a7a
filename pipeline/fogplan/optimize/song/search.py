"""`song`: starts from the Lagrangian relaxation, then SONG's two phases in turn with a local search."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.proof import rows_of
from fogplan.optimize.bound.relaxation import Bound
from fogplan.optimize.bound.weights import BATCHES, Aim, first_aims, next_aims
from fogplan.optimize.effort import Effort, Meter, in_parallel
from fogplan.optimize.feasibility import no_layout_found
from fogplan.optimize.front import Front, front_of
from fogplan.optimize.problem import Problem
from fogplan.optimize.song.archive import Archive, own_areas
from fogplan.optimize.song.decoder import Decoder, Layout, cloud_only, site_options_and_assignment
from fogplan.optimize.song.exchanges import exchange_demands
from fogplan.optimize.song.genetic import breed, stage_at
from fogplan.optimize.song.local_search import explore, settle
from fogplan.optimize.song.starts import every_site, start_at
from fogplan.optimize.song.swarm import Particle, fly, position_of
from fogplan.optimize.song.task import Task

Item = TypeVar("Item")
Result = TypeVar("Result")

BASE_WORK, WORK_PER_ARC = 1.2e9, 1.2e4  # the default effort
STARTS_SHARE, PACKING_SHARE, SONG_SHARE = 0.6, 0.15, 0.15  # of the effort
TASKS_AT_ONCE = 8
THREADED_ARCS = 30_000  # below this, threads only wait for Python's lock
LOG = False


@dataclass(frozen=True)
class Parts:
    """What the search is made of. A study can leave parts out."""

    lagrangian_starts: bool = True
    swarm: bool = True
    genetic: bool = True
    local_search: bool = True  # over site genes
    assignment_search: bool = True  # annealing, and exchanges of demands


ALL_PARTS = Parts()


def run(problem: Problem, effort: Effort, parts: Parts = ALL_PARTS) -> Front:
    search = Search(problem, effort, parts)
    search.start()
    search.log("start")
    search.improve()
    search.log("improve")
    search.pack()
    search.log("pack")
    return search.front()


class Search:
    def __init__(self, problem: Problem, effort: Effort, parts: Parts) -> None:
        self.t0 = time.process_time()
        self.graph, self.parts = lay_out(problem), parts
        arcs = len(self.graph.arcs.demand)
        self.default_work = BASE_WORK + WORK_PER_ARC * arcs
        limited = effort.deadline is not None or effort.max_evaluations is not None
        self.meter = Meter(
            effort.max_evaluations or math.inf,
            math.inf if limited else self.default_work,
            effort.deadline or math.inf,
        )
        self.threads = effort.threads if arcs >= THREADED_ARCS else 1
        self.size = int(np.clip(150_000 // max(problem.demands, 1), 140, 500))
        self.rng = np.random.default_rng(effort.seed)
        self.archive, self.depth = Archive(), 0
        self.tried: set[int] = set()
        self.bounds: list[Bound] = []
        self.particles: list[Particle] = []

    def log(self, what):
        if LOG:
            pts = self.archive.points
            f = Front(pts, pts, pts, rows_of(self.bounds), 0)
            print(
                what,
                "cpu %.2f work %.2f ev %d depth %d K %d W %d gap comp %.3f med %.3f max %.3f hull %.3f"
                % (
                    time.process_time() - self.t0,
                    self.meter.work / 1e9,
                    self.meter.evaluations,
                    self.depth,
                    len(pts),
                    len(self.bounds),
                    100 * f.gap[f.compromise],
                    100 * np.median(f.gap),
                    100 * f.gap.max(),
                    100 * np.mean([1 - b.value / (pts @ b.weights).min() for b in self.bounds]),
                ),
                flush=True,
            )

    def start(self) -> None:
        """Bound the front at a few dozen weights, and give the swarm a particle at each."""
        aims, nothing = first_aims(self.graph), cloud_only(self.graph)
        if self.archive.offer(nothing):
            self.meter.grant(1)
        self._run(lambda task, _: every_site(task), [(aims[0].weights, None)], self.meter)
        meter = self.meter.part(STARTS_SHARE)
        for count in (*BATCHES, 0):
            self._run(self._start_at, [(aim.weights, aim) for aim in aims], meter, self._add_start)
            self.log("batch")
            aims = next_aims(self.bounds, self.archive.points, count) if self.archive.layouts else []
        self.meter.add(meter)

    def _start_at(self, task: Task, aim: Aim):
        start = start_at(task, aim.fee)
        if self.parts.local_search:
            start = start._replace(layout=settle(task, start.layout, 1))
        return start

    def _add_start(self, start) -> None:
        self.bounds.append(start.bound)
        self.particles.append(
            Particle(start.bound.weights, start.share, np.zeros_like(start.share), start.layout, start.layout)
        )

    def improve(self) -> None:
        meter, song_work, began = (
            self.meter.part(1 - PACKING_SHARE / (1 - STARTS_SHARE / 2)),
            0.0,
            time.monotonic(),
        )
        while meter.running and self.depth < 8 and self.graph.nodes:
            waiting = any(layout.explored < self.depth for layout in self.archive.layouts)
            if not waiting or song_work < SONG_SHARE * meter.work:
                song_work -= meter.work
                progress = max(
                    meter.work / meter.max_work,
                    meter.evaluations / meter.max_evaluations,
                    (time.monotonic() - began) / (meter.deadline - began),
                )
                self._song_step(min(progress, 1.0), meter)
                song_work += meter.work
            if not self._explore(meter):
                self.depth += 1
                self.tried.clear()
        self.meter.add(meter)

    def _song_step(self, progress: float, meter: Meter) -> None:
        rows = self.rng.permutation(len(self.particles))[:TASKS_AT_ONCE]
        particles, stage = [self.particles[row] for row in rows], stage_at(progress)
        if self.parts.swarm:
            self._run(
                functools.partial(fly, progress=progress), [(each.weights, each) for each in particles], meter
            )
        if self.archive.layouts:
            margins = self.archive.margins(
                np.array([(each.layout.delay, each.layout.energy) for each in particles])
            )
            particles = [particles[row] for row in np.argsort(-margins, kind="stable")]

        def evolve(task: Task, particle: Particle) -> None:
            heir = breed(task, particle.layout, stage) if self.parts.genetic else particle.layout
            particle.take(task, settle(task, heir, 2) if self.parts.local_search else heir)
            particle.position = position_of(self.graph, particle.layout)

        self._run(evolve, [(each.weights, each) for each in particles[: stage.particles]], meter)

    def _explore(self, meter: Meter) -> bool:
        """Try the neighbours of the layouts that matter most among those still waiting. False if none is."""
        layouts = self.archive.layouts
        waiting = np.flatnonzero([layout.explored < self.depth for layout in layouts])
        if len(waiting) == 0:
            return False
        areas = own_areas(self.archive.points)
        areas = np.pad(areas, 1, "median") if len(areas) else np.ones(2)
        rows = waiting[
            np.argsort(-areas[waiting] * self.rng.random(len(waiting)), kind="stable")[:TASKS_AT_ONCE]
        ]
        weights = self._weights()
        for row in rows:
            layouts[row].explored = self.depth

        def visit(task: Task, layout: Layout) -> None:
            if self.parts.assignment_search:
                exchange_demands(task, layout)
                if self.depth and task.meter.running:
                    task.repack(layout, 4 * task.sweeps)
            if self.parts.local_search and task.meter.running:
                explore(task, layout)

        self._run(visit, [(weights[row], layouts[row]) for row in rows], meter)
        return True

    def pack(self) -> None:
        if self.parts.assignment_search and self.archive.layouts:
            jobs = list(zip(self._weights(), self.archive.layouts, strict=True))
            for first in range(0, len(jobs), 16):
                self._run(lambda task, layout: task.repack(layout, 40), jobs[first : first + 16], self.meter)

    def front(self) -> Front:
        if not self.archive.layouts:
            raise no_layout_found(self.graph.problem)
        layouts = (site_options_and_assignment(self.graph, layout) for layout in self.archive.layouts)
        return front_of(
            self.graph.problem, layouts, evaluations=self.meter.evaluations, bounds=rows_of(self.bounds)
        )

    def _weights(self) -> list[np.ndarray]:
        """For each layout of the archive. At its ends, every other depth, one objective alone."""
        weights = [self.graph.scaled(normal) for normal in self.archive.normals()]
        if self.depth % 2 == 0:
            aims = first_aims(self.graph)
            weights[0], weights[-1] = aims[0].weights, aims[-1].weights
        return weights

    def _run(self, job, items, meter: Meter, collect=None) -> None:
        """Run a task for each item, then merge what they found in the items' order."""
        tasks = [
            Task(
                self.graph,
                Decoder(self.graph, weights, share, rng),
                Archive(self.archive.layouts),
                self.tried,
                self.depth,
                self.parts.assignment_search,
            )
            for (weights, _), share, rng in zip(
                items, meter.split(len(items)), self.rng.spawn(len(items)), strict=True
            )
        ]
        pairs = [(task, item) for task, (_, item) in zip(tasks, items, strict=True)]
        results = in_parallel(lambda pair: job(*pair) if pair[0].meter.running else None, pairs, self.threads)
        known = set(self.archive.layouts)
        for task, result in zip(tasks, results, strict=True):
            meter.add(task.meter)
            self.tried |= task.tried
            for layout in task.archive.layouts:
                if layout not in known:
                    self.archive.offer(layout)
            if collect and result is not None:
                collect(result)
        self.archive.thin(self.size)
