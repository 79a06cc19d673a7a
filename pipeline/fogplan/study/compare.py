"""Algorithms side by side on the same instances."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import pandas as pd

from fogplan.errors import InfeasibleError
from fogplan.execution.output_folder import output_folder
from fogplan.execution.progress import open_progress
from fogplan.execution.workers import open_pool, when_done
from fogplan.files.heads import write_head
from fogplan.files.spreadsheet import write_csv
from fogplan.instance.storage import read_instance
from fogplan.notes import Notes
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.feasibility import check_feasible
from fogplan.optimize.solve import load_algorithm
from fogplan.solution.formulation import formulate
from fogplan.study.plots import draw_fronts, draw_indicators
from fogplan.study.trials import Result, Trial, measured, run_trial
from fogplan.wording import counted

EVOLUTIONARY = ("song", "song-paper", "nsga2", "smpso")
MILP = ("weighted-sum", "exact")
SMALL_DEMANDS = 50
DEFAULT_EVALUATIONS = 30_000
HEAD = "comparison.json"
FILES = ("summary.csv", "runs.csv", "fronts.csv", "indicators.png", "fronts.png")


@dataclass(frozen=True)
class Contest:
    algorithms: tuple[str, ...] = ()  # by default all, but HiGHS only on small instances
    seeds: int = 3
    max_evaluations: int | None = None
    time_limit: float | None = None
    highs_time_limit: float = 60.0
    budget: float | None = None
    max_nodes: int | None = None

    def settled(self, problems: Sequence[ArcProblem]) -> "Contest":
        are_small = all(problem.demands <= SMALL_DEMANDS for problem in problems)
        return replace(
            self,
            algorithms=self.algorithms or EVOLUTIONARY + (MILP if are_small else ()),
            max_evaluations=self.max_evaluations or (None if self.time_limit else DEFAULT_EVALUATIONS),
        )

    def trials(self, algorithm: str) -> list[Trial]:
        """HiGHS runs once. `exact` is the yardstick, not a rival, so it always has its own time."""
        if algorithm in MILP:
            shared = self.time_limit if algorithm == "weighted-sum" else None
            return [Trial(algorithm, 1, None, shared or self.highs_time_limit)]
        seeds = range(1, self.seeds + 1)
        return [Trial(algorithm, seed, self.max_evaluations, self.time_limit) for seed in seeds]


def compare(
    instances: Sequence[Path],
    out: Path,
    contest: Contest,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Write the tables and plots to `out`, and return a row for each run."""
    for algorithm in contest.algorithms:
        load_algorithm(algorithm)  # a wrong name fails now, not in a worker
    problems = {name: _problem(folder, contest) for name, folder in named_instances(instances).items()}
    contest, notes = contest.settled(list(problems.values())), Notes(aloud=True)
    with output_folder(out, HEAD) as folder:
        folder.claim(FILES)
        with open_pool(workers, scheduler) as pool, open_progress(shown=progress) as bars:
            results = _run_all(pool, problems, contest, bars.bar("comparing", 0, 1))
        _note_shortfalls(results, notes)
        runs, fronts = tabulate(results)
        write_csv(runs, folder.staging / "runs.csv")
        write_csv(summarise(runs, ["instance", "algorithm"]), folder.staging / "summary.csv")
        write_csv(fronts, folder.staging / "fronts.csv")
        draw_indicators(runs, folder.staging / "indicators.png")
        draw_fronts(fronts, folder.staging / "fronts.png")
        head = {"settings": asdict(contest), "instances": list(problems), "warnings": notes.warnings}
        write_head(folder.staging / HEAD, head)
        folder.publish()
    return runs


def named_instances(paths: Sequence[Path]) -> dict[str, Path]:
    """Each instance under as much of its path as tells it from the others. Runs and suites are opened."""
    folders = []
    for path in paths:
        patterns = (
            "instance.json",
            "*/instance.json",
            "*/instance/instance.json",
            "windows/*/*/instance.json",
        )
        heads = next((found for pattern in patterns if (found := sorted(path.glob(pattern)))), [])
        folders += [head.parent.resolve() for head in heads] or [path.absolute()]
    folders = list(dict.fromkeys(each.parent if _is_of_window(each) else each for each in folders))
    named: dict[str, Path] = {}
    depth = 0
    while len(named) < len(folders):
        depth += 1
        named = {Path(*each.parts[-depth:]).as_posix(): each for each in folders}
    return named


def _is_of_window(folder: Path) -> bool:
    return folder.name == "instance" and (folder / "instance.json").is_file()


def _problem(folder: Path, contest: Contest) -> ArcProblem:
    try:
        problem = formulate(read_instance(folder), budget=contest.budget, max_nodes=contest.max_nodes)
        check_feasible(problem)
    except InfeasibleError as error:
        raise InfeasibleError(f"{folder}: {error}") from None
    return problem


def _run_all(
    pool: Executor, problems: dict[str, ArcProblem], contest: Contest, show: Callable[[float], None]
) -> dict[str, list[Result]]:
    trials = [trial for algorithm in contest.algorithms for trial in contest.trials(algorithm)]
    done: list[Future] = []

    def count(future: Future) -> None:
        done.append(future)
        show(len(done) / (len(problems) * len(trials)))

    def start(problem: ArcProblem, trial: Trial) -> Future:
        future = pool.submit(run_trial, problem, trial)
        future.add_done_callback(count)
        return future

    futures = {name: [start(problem, trial) for trial in trials] for name, problem in problems.items()}
    return {name: [when_done(each).result() for each in started] for name, started in futures.items()}


def _note_shortfalls(results: dict[str, list[Result]], notes: Notes) -> None:
    if not any(len(result.points) for runs in results.values() for result in runs):
        name, runs = next(iter(results.items()))
        raise InfeasibleError(f"{name}: {runs[-1].failure}")
    for name, runs in results.items():
        for result in runs:
            if result.failure:
                notes.warn(f"{name}: {result.trial.algorithm} scores 0: {result.failure}")
            elif result.trial.algorithm == "exact" and not result.complete:
                notes.warn(f"{name} has no delay gaps, as exact did not finish; raise --highs-time-limit")


def tabulate(results: dict[str, list[Result]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each run, and a row for each layout that it found."""
    runs = pd.concat({name: measured(each) for name, each in results.items()}, names=["instance"])
    layouts = [
        (name, result.trial.algorithm, result.trial.seed, *point)
        for name, each in results.items()
        for result in each
        for point in result.points.tolist()
    ]
    fronts = pd.DataFrame(layouts, columns=["instance", "algorithm", "seed", "delay_ms", "energy_j"])
    return runs.reset_index("instance").reset_index(drop=True), fronts


def summarise(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Means, and the standard deviation of hypervolume and IGD."""
    groups = runs.drop(columns="seed").groupby(by, sort=False)
    spread = groups[["hypervolume", "igd"]].std().add_suffix("_sd")
    return groups.mean(numeric_only=True).join(spread).reset_index()


def describe_comparison(runs: pd.DataFrame, out: Path) -> str:
    columns = {
        "hypervolume": ("hypervolume", "{:.2%}"),
        "igd": ("IGD", "{:.4f}"),
        "paper_igd": ("paper's IGD", "{:.4f}"),
        "delay_gap": ("delay gap", "{:.2%}"),
        "layouts": ("layouts", "{:,.0f}"),
        "evaluations": ("evaluations", "{:,.0f}"),
        "seconds": ("seconds", "{:.2f}"),
    }
    means = summarise(runs, ["algorithm"]).set_index("algorithm").rename_axis(None)
    cells = {title: means[key].map(form.format, na_action="ignore") for key, (title, form) in columns.items()}
    return (
        f"Means over {counted(runs['instance'].nunique(), 'instance')} and up to "
        f"{counted(runs['seed'].nunique(), 'seed')}. Hypervolume is a share of the best front known.\n\n"
        f"{pd.DataFrame(cells).to_string(na_rep='-', col_space=12)}\n\nThe tables and plots are in {out}."
    )
