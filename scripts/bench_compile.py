"""What compiling adds to a first plan, beside the same kernels under plain `numba.njit`.

python scripts/bench_compile.py [SCENARIO] [--kernels N]

The two plans run side by side, so that both meet the same machine. Times are processor times.
"""

import argparse
import gc
import multiprocessing
import os
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numba
from numba.core import event

import fogplan
from fogplan import compiled


class Stopwatch(event.Listener):
    """The seconds of each function that numba compiles, without those of the functions that it calls."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._open: list[str] = []
        self._since = 0.0

    def _book(self) -> None:
        now = time.thread_time()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now

    def on_start(self, started: Any) -> None:
        self._book()
        function = started.data["dispatcher"].py_func
        is_ours = function.__module__.startswith("fogplan")
        self._open.append(f"{function.__module__}.{function.__name__}" if is_ours else "numba's library")

    def on_end(self, _: Any) -> None:
        self._book()
        self._open.pop()


def first_plan(scenario: Path, out: Path, plain: bool) -> Counter[str]:
    gc.set_threshold(100_000)  # as the command does
    if plain:
        options = {"nogil": True, "error_model": "numpy", "cache": True}
        compiled._compile = lambda function, **own: numba.njit(**options, **own)(function)
    with event.install_listener("numba:compile", stopwatch := Stopwatch()):
        fogplan.plan(scenario, out)
    return stopwatch.seconds


def main() -> None:
    from measure import DISTRICT, print_table  # it imports kernels, which a child must not do yet

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path, nargs="?", default=DISTRICT)
    parser.add_argument("--kernels", type=int, default=5, help="list this many of the slowest")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
    ):
        outs = [Path(scratch, name) for name in ("fogplan", "plain")]
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "cache"))  # the two name their files differently
        tasks = [pool.submit(first_plan, arguments.scenario, out, out.name == "plain") for out in outs]
        ours, theirs = (task.result() for task in tasks)
        fronts = [[each.read_bytes() for each in sorted(out.glob("windows/*/*/front.csv"))] for out in outs]
    rows = [("all", ours.total(), theirs.total())]
    rows += [(name, own, theirs[name]) for name, own in ours.most_common(arguments.kernels)]
    print_table(
        ("compiling", "fogplan", "plain numba", "ratio"),
        [(name, f"{own:.1f} s", f"{peer:.1f} s", f"{own / peer:.2f}") for name, own, peer in rows],
    )
    print("The fronts are the same." if fronts[0] == fronts[1] else "The fronts DIFFER.")


if __name__ == "__main__":
    main()
