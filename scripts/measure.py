"""What the benchmarks share: running a command under a stopwatch, and printing ratios."""

import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from fogplan.results.stored_run import StoredRun
from fogplan.traffic.installation import sumo_environment, sumo_program

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DISTRICT = Path(__file__).resolve().parents[1] / "sumo_scenarios" / "cologne8.toml"
FOGPLAN = [sys.executable, "-m", "fogplan"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_gb: float  # resident memory of the process and all its children, added up


def _resident_bytes(pid: int) -> int:
    import psutil  # of the extra `dev`, which the paper's study does without

    try:
        process = psutil.Process(pid)
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    except psutil.Error:  # one of them has just ended
        return 0


def measure(command: Sequence[object], *, env: dict[str, str] | None = None, status: int = 0) -> Usage:
    """Run a command that is expected to end with `status`."""
    started, peak = time.perf_counter(), 0
    arguments = [str(word) for word in command]
    child = subprocess.Popen(arguments, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while child.poll() is None:
        try:
            child.wait(timeout=0.1 if time.perf_counter() - started > 1 else 0.005)
        except subprocess.TimeoutExpired:
            peak = max(peak, _resident_bytes(child.pid))
    if child.returncode != status:
        sys.exit(f"exit status {child.returncode} from: {' '.join(arguments)}")
    return Usage(time.perf_counter() - started, peak / 1e9)


def plain_sumo(
    config: Path, begin_s: float, end_s: float, *options: object, env: dict[str, str] | None = None
) -> Usage:
    """SUMO alone on a scenario: no TraCI, no fluid model, no output."""
    span = ["--begin", begin_s, "--end", end_s]
    command = [sumo_program("sumo"), "-c", config, *span, "--no-step-log", "--no-warnings", *options]
    return measure(command, env=sumo_environment() | (env or {}))


def plain_sumo_of(run: StoredRun) -> Usage:
    """Over the span that a run simulated, its warm-up included."""
    config = run.scenario.parent / run.head["settings"]["traffic"]["sumocfg"]
    return plain_sumo(
        config, run.head["sumo"]["begin_s"], max(each["end_s"] for each in run.entries.values())
    )


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(_table_lines(header, rows))


def _table_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterable[str]:
    return ("| " + " | ".join(map(str, row)) + " |" for row in chain([header, ["---"] * len(header)], rows))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    for line in _table_lines(header, rows):
        print(line, flush=True)
    print()


@contextmanager
def sampled(scenario: Path, out: Path, overrides: dict) -> Iterator[tuple]:
    """The estimates and the linear model that `deploy` would work with.

    Traffic that is in `out` is reused.
    """
    from fogplan.execution.workers import open_ordered_pool
    from fogplan.notes import Notes
    from fogplan.settings.loading import load_scenario
    from fogplan.workflow.deploying import Deployer
    from fogplan.workflow.run_folder import open_run_folder

    settings = load_scenario(scenario, overrides)
    with open_ordered_pool() as pool, open_run_folder(settings, overrides, out, shown=False) as run:
        deployer = Deployer(run, overrides, pool)
        traffic = deployer.traffic()
        yield deployer.prepare(traffic, deployer.offers(traffic, Notes()), Notes())
