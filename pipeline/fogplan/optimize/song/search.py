"""`song`: starts from the Lagrangian relaxation, then SONG's two phases in turn with a local search."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fogplan.optimize.arc_problem import EMPTY, ArcProblem
from fogplan.optimize.arcs import Graph, lay_out
from fogplan.optimize.bound.proof import first_weights, rows_of
from fogplan.optimize.effort import Effort, Meter, Stage, stage_between
from fogplan.optimize.feasibility import no_layout_found
from fogplan.optimize.front import Front, front_of
from fogplan.optimize.song.archive import own_areas
from fogplan.optimize.song.decoder import Individual, cloud_only, site_options_and_assignment, with_arcs
from fogplan.optimize.song.genetic import FIRST_STAGE, LAST_STAGE, breed
from fogplan.optimize.song.local_search import exchange_demands, explore, settle
from fogplan.optimize.song.spacing import fill_steps
from fogplan.optimize.song.starts import add_bounds, every_site, make_starts, tighten_bounds
from fogplan.optimize.song.state import TASKS_AT_ONCE, Parts, State
from fogplan.optimize.song.swarm import Particle, move_particle, position_of
from fogplan.optimize.song.task import HEAVY_DEMANDS, Task

LEAST_WORK, MOST_WORK_PER_ARC = 5e8, 1e4  # between the two, the default effort follows that of the starts
GOOD_ENOUGH = 5e-3  # a costly search at the default effort ends early if no gap is above this

# Each step may take this share of the effort that the earlier ones have left.
STARTS_SHARE = 0.6
TIGHTENING_SHARE = 0.2
SPACING_SHARE = 0.75
CONSTRAINED_SPACING_SHARE = 0.25  # with limits or barred demands the starts are poorer, and need more search
IMPROVING_SHARE = 0.85
HEAVY_IMPROVING_SHARE = 0.2  # at the default effort on a large problem, where packing gains more
PROVING_EXTRA = 0.1  # beyond the default effort

# SONG's share of the improving, while the local search has neighbours to try; and where capacity is scarce.
SONG_SHARE, SCARCE_SONG_SHARE = 0.2, 0.5
CLOSING_S_PER_DEMAND = 2e-5  # kept back from a time limit, for turning the archive into a front
DEEPEST, DEEPEST_IN_VAIN = 8, 3  # the depth at which the search ends; and ends if nothing is feasible
FINAL_SWEEPS = 30
TILT = 0.15  # for each depth, the spread of the logarithm of a random factor on the weights
ALL_PARTS = Parts()

SLIGHT = 1e-4  # a gain of less than this share counts as none
DEEPEST_STALL = 3  # the greatest depth to which stalls drive the local search around a particle's best

LEAST_S, MOST_S = 5.0, 30.0  # for `fallback`


def run(problem: ArcProblem, effort: Effort, parts: Parts = ALL_PARTS) -> Front:
    """With a deadline or `max_evaluations`, search until then or until nothing is left to try."""
    search = Search(problem, effort, parts)
    search.start()
    search.improve()
    if not search.state.archive.layouts:
        search.state.archive.add(fallback(search.graph, effort))
        search.improve()
    search.pack()
    search.prove()
    return search.front()


class Search:
    def __init__(self, problem: ArcProblem, effort: Effort, parts: Parts) -> None:
        self.graph, self.parts = lay_out(problem), parts
        self.state = State(self.graph, effort, parts)
        self.meter = Meter.of(
            effort, default_work=LEAST_WORK + MOST_WORK_PER_ARC * len(self.graph.arcs.demand)
        )
        self.meter.deadline -= min(CLOSING_S_PER_DEMAND * problem.demands, effort.seconds_left / 5)
        self.is_default = math.isfinite(self.meter.max_work)
        self.vectors = first_weights(self.graph)

    def start(self) -> None:
        """Bound the front, and cover it evenly with layouts."""
        meter, is_default = self.meter, self.is_default
        self._first_layouts()
        self._spend(
            STARTS_SHARE, partial(make_starts, costly_from=LEAST_WORK / 3 if is_default else math.inf)
        )
        if is_default:
            meter.max_work = min(max(meter.work / STARTS_SHARE, LEAST_WORK), meter.max_work)
        self._spend(TIGHTENING_SHARE, tighten_bounds)
        if self.parts.local_search:
            is_constrained = self.graph.needed_capacity > 0 or self.graph.facility_use.size > 0
            self._spend(CONSTRAINED_SPACING_SHARE if is_constrained else SPACING_SHARE, fill_steps)
        if (
            is_default
            and meter.work > 2 * LEAST_WORK
            and self.state.archive.layouts
            and self.state.gaps().max() < GOOD_ENOUGH
        ):
            meter.max_work = meter.work

    def _spend(self, share: float, step: Callable[[State, Meter], None]) -> None:
        meter = self.meter.part(share)
        step(self.state, meter)
        self.meter.add(meter)

    def _first_layouts(self) -> None:
        """The cloud alone and every site, even if time is up: one of them is nearly always feasible."""
        if self.state.archive.add(cloud_only(self.graph)):
            self.meter.grant(1)
        untimed = replace(self.meter.part(1.0), deadline=math.inf)
        self.state.run(lambda task, _: every_site(task), [(self.vectors[0].weights, None)], untimed)
        self.meter.add(untimed)

    def improve(self) -> None:
        is_heavy = self.is_default and self.graph.problem.demands > HEAVY_DEMANDS
        meter = self.meter.part(HEAVY_IMPROVING_SHARE if is_heavy else IMPROVING_SHARE)
        state, song_work = self.state, 0.0
        while meter.running and state.depth < (DEEPEST if state.archive.layouts else DEEPEST_IN_VAIN):
            work, evaluations = meter.work, meter.evaluations
            if self.graph.facilities and (
                song_work <= self._song_share() * meter.work or not len(self._waiting())
            ):
                step_meter = meter.part(self._song_share() if len(self._waiting()) else 1.0)
                song_step(state, step_meter, max(meter.progress, state.depth / DEEPEST))
                meter.add(step_meter)
                song_work += meter.work - work
            # Without the local search nothing else would keep SONG's phases from running out of depths early.
            on_schedule = not self.parts.local_search and meter.progress * DEEPEST <= state.depth + 1
            if len(self._waiting()):
                self._explore(meter)
            elif not on_schedule or meter.evaluations == evaluations:
                state.deepen()
        self.meter.add(meter)

    def _song_share(self) -> float:
        layouts = self.state.archive.layouts
        return SCARCE_SONG_SHARE if layouts and self.graph.is_scarce(layouts[-1].genes) else SONG_SHARE

    def _waiting(self) -> np.ndarray:
        return np.flatnonzero([layout.explored < self.state.depth for layout in self.state.archive.layouts])

    def _explore(self, meter: Meter) -> None:
        """Try the neighbours of some waiting layouts, first of those on the hull or with much hypervolume."""
        state, waiting, layouts = self.state, self._waiting(), self.state.archive.layouts
        areas = own_areas(state.archive.points)
        areas = np.pad(areas, 1, "mean") if len(areas) else np.ones(2)
        areas[state.archive.hull()] += areas.max()
        urgency = areas[waiting] * state.rng.random(len(waiting))
        rows = waiting[np.argsort(-urgency, kind="stable")[:TASKS_AT_ONCE]]
        for row in rows:
            layouts[row].explored = state.depth
        state.run(self._visit, self._weighted(rows), meter)

    def _visit(self, task: Task, layout: Individual) -> None:
        if self.parts.assignment_search:
            exchange_demands(task, layout)
        if self.parts.local_search and task.meter.running:
            explore(task, layout)

    def pack(self) -> None:
        """Anneal the assignment of each layout, the two ends first and then by their gaps."""
        if not self.parts.assignment_search:
            return
        state, count = self.state, len(self.state.archive.layouts)
        sweeps = FINAL_SWEEPS * 2 ** min(state.depth, 4)
        jobs = self._weighted(
            np.r_[np.unique([0, count - 1]), 1 + np.argsort(-state.gaps()[1:-1], kind="stable")]
        )
        while jobs and self.meter.running:
            state.run(lambda task, layout: task.repack(layout, sweeps), jobs[:TASKS_AT_ONCE], self.meter)
            jobs = jobs[TASKS_AT_ONCE:]

    def prove(self) -> None:
        """At the default effort, spend a little more on the greatest gaps that are left."""
        if self.is_default and self.state.archive.layouts and self.state.gaps().max() >= GOOD_ENOUGH:
            self.meter.max_work = self.meter.work * (1 + PROVING_EXTRA)
            self._spend(1.0, add_bounds)

    def _weighted(self, rows: np.ndarray) -> list[tuple[np.ndarray, Individual]]:
        """These layouts with weights that suit them. An end comes once more, for its objective alone."""
        layouts, normals = self.state.archive.layouts, self.state.archive.normals()
        ends = ((0, self.vectors[0]), (len(layouts) - 1, self.vectors[-1]))
        alone = [(vector.weights, layouts[row]) for row, vector in ends if row in rows]
        tilted = normals[rows] * np.exp(TILT * self.state.depth * self.state.rng.normal(size=(len(rows), 2)))
        return alone + [(self.graph.scaled(tilted[i]), layouts[row]) for i, row in enumerate(rows)]

    def front(self) -> Front:
        layouts = (site_options_and_assignment(self.graph, layout) for layout in self.state.archive.layouts)
        bounds, evaluations = rows_of(self.state.bounds), self.meter.evaluations
        return front_of(
            self.graph.problem, layouts, evaluations=evaluations, bounds=bounds, threads=self.state.threads
        )


def song_step(state: State, meter: Meter, progress: float) -> None:
    """SONG's two phases: some particles move, and the first of them each start a short NSGA-II."""
    jobs = [(particle.weights, particle) for particle in _drawn_particles(state)]
    if state.parts.swarm:
        state.run(partial(move_particle, progress=progress), jobs, meter)
    stage = stage_between(FIRST_STAGE, LAST_STAGE, progress)
    state.run(partial(_evolve, stage=stage, parts=state.parts), jobs[: stage.particles], meter)


def _drawn_particles(state: State) -> list[Particle]:
    """Those tend to come first where the proven gap is great, and where the search has not stalled."""
    urgency = state.rng.random(len(state.particles)) / [1 + each.stalls for each in state.particles]
    if state.bounds and state.archive.layouts:
        points, gaps = state.archive.points, state.gaps()
        urgency *= [gaps[(points @ each.weights).argmin()] + SLIGHT for each in state.particles]
    return [state.particles[row] for row in np.argsort(-urgency, kind="stable")[:TASKS_AT_ONCE]]


def _evolve(task: Task, particle: Particle, stage: Stage, parts: Parts) -> None:
    """If the offspring does not beat the best layout at these weights, search around that one instead."""
    cost = task.decoder.cost
    best = particle.best = min([particle.best, *task.archive.layouts], key=cost)
    offspring = breed(task, particle.layout, stage) if parts.genetic else particle.layout
    particle.take(task, settle(task, offspring, 2) if parts.local_search else offspring)
    particle.position = position_of(task.graph, particle.layout)
    if particle.best is best and parts.local_search and task.meter.running:
        task.depth = max(task.depth, min(particle.stalls, DEEPEST_STALL))
        particle.best = settle(task, task.repack(best, 4 * task.sweeps(best.genes)), 4)
    has_gained = cost(particle.best) < cost(best) - SLIGHT * abs(cost(best))
    particle.stalls = 0 if has_gained else particle.stalls + 1


def fallback(graph: Graph, effort: Effort) -> Individual:
    """When the search meets no feasible layout: HiGHS finds one, or proves that there is none."""
    from fogplan.optimize.milp.highs import minimise  # slow to import, and seldom needed
    from fogplan.optimize.milp.program import build_milp

    problem, arcs = graph.problem, graph.arcs
    milp = build_milp(problem.with_arcs(~problem.cloud_allowed[problem.arc_demand]))
    result = minimise(milp, (0.0, 0.0), seconds=min(max(effort.seconds_left, LEAST_S), MOST_S))
    if result.layout is None:
        raise no_layout_found(problem, proven=result.finished)
    site_option, assignment = result.layout
    genes = graph.facility_at[np.arange(problem.sites), site_option]
    equipped = np.repeat(np.isin(np.arange(graph.facilities), genes[genes != EMPTY]), graph.facility_arcs)
    used = np.flatnonzero(equipped & (assignment[np.argsort(graph.rank)][arcs.demand] == arcs.server))
    return with_arcs(graph, genes, cloud_only(graph), arcs.demand[used], used)
