"""Taking each window to its instance and its solution, so that one failure loses no other window."""

from collections import deque
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass
from pathlib import Path

from fogplan.errors import EmptyWindowError, FogplanError, InputError
from fogplan.instance.build import build_instance
from fogplan.instance.roles import PLURAL, recognise
from fogplan.instance.storage import read_instance, write_instance
from fogplan.layout.solution import write_front, write_solution
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario
from fogplan.window import Window
from fogplan.workflow.cache import Cache
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.recording import Recording
from fogplan.workflow.solving import Solver, solve_jointly, solve_window


@dataclass
class Outcome:
    """How far a window has come. The paths are folders in the cache."""

    window: Window
    instance: Path | None = None
    solution: Path | None = None
    error: Exception | None = None

    @property
    def status(self) -> str:
        if self.error:
            return "empty" if isinstance(self.error, EmptyWindowError) else "failed"
        return "solved" if self.solution else "built"

    @property
    def problem(self) -> str | None:
        return (
            None
            if self.error is None
            else (str if isinstance(self.error, FogplanError) else repr)(self.error)
        )


def _brings_own_fleet(inputs: Inputs) -> bool:
    """If so, a window that happens to have no taxi or bus gets no stand-ins by default."""
    if inputs.fleet_trace or inputs.demand is None:
        return inputs.fleet_trace is not None
    roles = recognise(inputs.demand.table().drop_duplicates("type"), inputs.scenario.fleet)
    return not set(PLURAL).isdisjoint(roles)


class Builder:
    def __init__(self, inputs: Inputs, cache: Cache, notes: Notes) -> None:
        self._inputs, self._cache, self._notes = inputs, cache, notes
        no_default = {"taxi_share": 0.0, "bus_share": 0.0} if _brings_own_fleet(inputs) else {}
        self._fleet = inputs.scenario.fleet.model_copy(update=no_default)

    def scenario_for(self, window: Window) -> Scenario:
        return self._inputs.scenario.model_copy(
            update={"fleet": self._fleet.for_span(self._inputs.windows[window])}
        )

    def build(self, recording: Recording) -> Outcome:
        inputs, scenario = self._inputs, self.scenario_for(recording.window)

        def make(folder: Path, notes: Notes) -> None:
            write_instance(build_instance(recording.load(), inputs.rsus, scenario, inputs.crs, notes), folder)

        model = scenario.workload, scenario.cloud, scenario.node_types, scenario.link_types
        key = self._cache.key(
            recording.key, inputs.rsus.to_csv(index=False), scenario.seed, scenario.fleet, model
        )
        try:
            return Outcome(recording.window, self._cache.entry("instance", key, make, self._notes))
        except InputError as error:
            return Outcome(recording.window, error=error.with_traceback(None))


class SolveQueue:
    """Solves windows on a pool, with no more than `depth` of them in memory at once."""

    def __init__(self, pool: Executor, solver: Solver, cache: Cache, depth: int) -> None:
        self._pool, self._solver, self._cache, self._depth = pool, solver, cache, depth
        self._waiting: deque[tuple[Outcome, str, Future | None]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def _key(self, *instances: Path, joint: bool) -> str:
        return self._cache.key(
            [each.name for each in instances], self._solver.settings, self._solver.seed, joint
        )

    def add(self, outcome: Outcome) -> None:
        assert outcome.instance is not None
        key, task = self._key(outcome.instance, joint=False), None
        if not self._cache.has("solution", [key]):
            task = self._pool.submit(solve_window, read_instance(outcome.instance), self._solver)
        self._waiting.append((outcome, key, task))
        while self._waiting and (len(self) > self._depth or _is_done(self._waiting[0][2])):
            self.finish_next()

    def finish_next(self) -> None:
        outcome, key, task = self._waiting.popleft()

        def make(folder: Path, _: Notes) -> None:
            assert task is not None
            write_solution(task.result(), folder)

        error = task and task.exception()
        if isinstance(error, Exception) and not isinstance(error, BrokenExecutor | OSError):
            outcome.error = error if not isinstance(error, FogplanError) else error.with_traceback(None)
        else:
            outcome.solution = self._cache.entry("solution", key, make, Notes())

    def solve_jointly(self, outcomes: list[Outcome]) -> Path:
        """Returns the folder of the joint front."""
        instances = [outcome.instance for outcome in outcomes if outcome.instance]

        def make(folder: Path, _: Notes) -> None:
            task = self._pool.submit(solve_jointly, [read_instance(each) for each in instances], self._solver)
            joint, solutions = task.result()
            write_front(joint, folder / "joint")
            for outcome, solution in zip(outcomes, solutions, strict=True):
                write_solution(solution, folder / outcome.window.name)

        folder = self._cache.entry("solution", self._key(*instances, joint=True), make, Notes())
        for outcome in outcomes:
            outcome.solution = folder / outcome.window.name
        return folder / "joint"


def _is_done(task: Future | None) -> bool:
    return task is None or task.done()
