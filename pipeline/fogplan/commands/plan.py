"""The whole pipeline."""

import importlib
import os
from collections.abc import Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from fogplan.commands.run import Run, open_run
from fogplan.execution.workers import open_pool, threads_for_each
from fogplan.export.pictures.painter import Painter, open_painter
from fogplan.optimize.solve import warm_up
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import load_scenario
from fogplan.solution.solving import Solver
from fogplan.workflow.instances import WindowState
from fogplan.workflow.run_folder import RunFolder, open_run_folder
from fogplan.workflow.solving import SolveQueue, review_radios

_CLUSTER_DEPTH = 32  # windows sent to a cluster at once


def _load_ahead(algorithm: str | None) -> None:
    """The later stages take seconds to import, and an algorithm far longer to compile on first use."""
    importlib.import_module("fogplan.export.outputs")
    if algorithm:
        warm_up(algorithm)


def _solver_threads(run: RunFolder, solvers: int) -> int | None:
    """SUMO is the slowest stage, so the solver leaves it its cores, unless it is on its last window."""
    threads, windows_left = (
        threads_for_each(solvers, run.scheduler),
        len(run.inputs.windows) - len(run.states),
    )
    if run.scheduler or windows_left <= 1 or not run.progress.busy_cores:
        return threads
    return max(1, ((os.cpu_count() or 1) - run.progress.busy_cores) // solvers)


def _solved_one_by_one(
    run: RunFolder, queue: SolveQueue, solvers: int
) -> Generator[list[WindowState], None, None]:
    """The windows in order, as they finish."""
    with closing(run.build_windows()) as states:
        for state in states:
            if len(run.states) == 1:  # so that this bar comes below the traffic's
                advance = run.progress.bar("Solving", 0, len(run.inputs.windows))
            if state.instance:
                with run.progress.timing("solve"):
                    finished = queue.add(state, _solver_threads(run, solvers))
                yield finished
            advance(len(run.states) - len(queue))
    while len(queue):
        with run.progress.timing("solve"):
            finished = [queue.finish_next()]
        yield finished
        advance(len(run.states) - len(queue))


def _solved_jointly(run: RunFolder, queue: SolveQueue) -> Generator[list[WindowState], None, None]:
    built = [state for state in run.build_windows() if state.instance]
    run.require_a_result()
    advance = run.progress.bar("Solving jointly", 0, 1)
    with run.progress.timing("solve"):
        run.stage(queue.solve_jointly(built), "joint")
    advance(1)
    yield built


def _write_outputs(run: RunFolder, finished: Iterable[list[WindowState]], painter: Painter) -> None:
    """A window's outputs are written as soon as it is solved, while SUMO works on the next."""
    with ExitStack() as stack:
        outputs = None
        for states in finished:
            with run.progress.timing("export"):
                if outputs is None:
                    from fogplan.export.outputs import PlanOutputs  # see _load_ahead

                    run.write_head()
                    outputs = stack.enter_context(
                        PlanOutputs(run.folder.staging, len(run.inputs.windows), painter)
                    )
                outputs.add([run.stage_window(state) for state in states if state.solution], run.samples)
        with run.progress.timing("export"):
            run.assemble()
            review_radios(StoredRun(run.folder.staging), run.notes)
            run.write_head()
            assert outputs is not None
            outputs.finish()


def plan(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Run the whole pipeline. What an earlier run into `out` has already worked out is reused.

    Parameters
    ----------
    scenario : str or path
        A scenario file, or a bare `.sumocfg`.
    out : str or path
        The folder for the result. It changes only once the new result is whole.
    overrides : mapping, optional
        Settings that replace the file's, such as `{"optimizer.budget": 50_000}`.
    workers : int, optional
        Local processes that solve windows, and that simulate the parts of `traffic.part_minutes`. By default
        one window is solved at a time on all cores, and each core simulates a part.
    scheduler : str, optional
        The address of a Dask scheduler to do that on instead.
    progress : bool, default False
        Whether to show progress bars.

    Returns
    -------
    Run
        The front and the layouts of each window.

    Raises
    ------
    FogplanError
        For bad input, or if a window has no feasible layout. Windows that succeeded are written first.
    """
    settings = load_scenario(Path(scenario), overrides)
    solvers = 1 if workers is None else workers
    solver = Solver(settings.optimizer, settings.seed, threads_for_each(solvers, scheduler))
    with (
        open_pool(solvers, scheduler) as pool,
        open_run_folder(
            settings, overrides or {}, Path(out), shown=progress, workers=workers, scheduler=scheduler
        ) as run,
        open_painter() as painter,
    ):
        run.meanwhile = partial(_load_ahead, None if scheduler else settings.optimizer.algorithm)
        queue = SolveQueue(pool, solver, run.cache, depth=max(solvers, _CLUSTER_DEPTH if scheduler else 1))
        finished = (
            _solved_jointly(run, queue) if settings.windows.joint else _solved_one_by_one(run, queue, solvers)
        )
        with closing(finished):
            _write_outputs(run, finished, painter)
        run.publish()
    return open_run(Path(out))
