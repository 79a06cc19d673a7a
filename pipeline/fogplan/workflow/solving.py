"""Handing built windows to workers, and their solutions to the cache."""

from collections import deque
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import replace
from pathlib import Path

from fogplan.errors import FogplanError
from fogplan.execution.cache import Cache
from fogplan.execution.workers import when_done
from fogplan.instance.storage import read_instance
from fogplan.notes import Notes
from fogplan.radio.channel import warn_of_crowded_radios
from fogplan.results.stored_run import StoredRun
from fogplan.solution.evaluation import demand_figures, node_loads
from fogplan.solution.solving import Solver, solve_jointly, solve_window
from fogplan.solution.tables import write_front, write_solution
from fogplan.workflow.instances import WindowState


class SolveQueue:
    """Solves windows on a pool, with no more than `depth` of them in memory at once. They finish in order."""

    def __init__(self, pool: Executor, solver: Solver, cache: Cache, depth: int) -> None:
        self._pool, self._solver, self._cache, self._depth = pool, solver, cache, depth
        self._waiting: deque[tuple[WindowState, str, Future | None]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def _key(self, *instances: Path, joint: bool) -> str:
        return self._cache.key(
            __name__, [each.name for each in instances], self._solver.settings, self._solver.seed, joint
        )

    def add(self, state: WindowState, threads: int | None) -> list[WindowState]:
        """Returns the windows that have finished meanwhile. The result does not depend on `threads`."""
        assert state.instance is not None
        key, task = self._key(state.instance, joint=False), None
        if not self._cache.has("solution", [key]):
            solver = replace(self._solver, threads=threads)
            task = self._pool.submit(solve_window, read_instance(state.instance), solver)
        self._waiting.append((state, key, task))
        finished = []
        while self._waiting and (len(self) > self._depth or _is_done(self._waiting[0][2])):
            finished.append(self.finish_next())
        return finished

    def finish_next(self) -> WindowState:
        state, key, task = self._waiting.popleft()

        def make(folder: Path, _: Notes) -> None:
            assert task is not None
            write_solution(task.result(), folder)

        error = task and when_done(task).exception()
        if isinstance(error, Exception) and not isinstance(error, BrokenExecutor | OSError):
            state.error = error.with_traceback(None) if isinstance(error, FogplanError) else error
        else:
            state.solution = self._cache.entry("solution", key, make, Notes())
        return state

    def solve_jointly(self, states: list[WindowState]) -> Path:
        """Returns the folder of the joint front."""
        instances = [state.instance for state in states if state.instance]

        def make(folder: Path, _: Notes) -> None:
            task = self._pool.submit(solve_jointly, [read_instance(each) for each in instances], self._solver)
            joint, solutions = when_done(task).result()
            write_front(joint, folder / "joint")
            for state, solution in zip(states, solutions, strict=True):
                write_solution(solution, folder / state.window.name)

        folder = self._cache.entry("solution", self._key(*instances, joint=True), make, Notes())
        for state in states:
            state.solution = folder / state.window.name
        return folder / "joint"


def _is_done(task: Future | None) -> bool:
    return task is None or task.done()


def review_radios(run: StoredRun, notes: Notes) -> None:
    """Those of the compromise in the window with the most demands."""
    window = run.window(run.busiest)
    choice, costs = window.choice(window.pick()), window.costs
    loads = node_loads(
        window.instance, costs, choice, demand_figures(costs, choice.site_option, choice.assignment)
    )
    is_shared = window.instance.is_csma[costs.option_link[choice.site_option[choice.site_option >= 0]]]
    warn_of_crowded_radios(loads["airtime"][~is_shared], notes)
