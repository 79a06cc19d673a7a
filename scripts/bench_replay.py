"""Planned against replayed figures, for the compromise and the fastest layout of each run's first window.

python scripts/bench_replay.py RUN_DIR ... [--timed]

Any folder that `fogplan plan` or `fogplan demo` wrote will do, and it is not changed. `--timed` also times
`fogplan replay` beside plain SUMO, which needs runs of a `sumocfg`.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fogplan.replay.layouts import replay_layout
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria
from measure import FOGPLAN, measure, plain_sumo_of, print_table


def figures(run: StoredRun) -> Iterator[list[object]]:
    window = run.window(run.solved[0])
    for label, pick in (("compromise", "compromise"), ("fastest", "min-delay")):
        choice = window.choice(window.pick(SelectionCriteria(pick)))
        row, free = (
            replay_layout(window, choice, other, np.random.default_rng(1)) for other in (None, window)
        )
        planned = window.front.row(choice.number)
        yield [
            *(run.folder.name, label, planned["nodes"], f"{planned['gap']:.2%}"),
            *(f"{delay_ms:.2f}" for delay_ms in (row["planned_delay_ms"], row["delay_ms"], free["delay_ms"])),
            *(
                f"{share:.1%}"
                for share in (row["planned_on_time_share"], row["on_time_share"], free["on_time_share"])
            ),
        ]


def timing(run: StoredRun) -> list[object]:
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(run.folder, Path(scratch, "run"), ignore=shutil.ignore_patterns(".fogplan"))
        ours, peer = measure([*FOGPLAN, "replay", copy]), plain_sumo_of(run)
    return [
        run.folder.name,
        f"{ours.seconds:.1f} s",
        f"{ours.seconds / peer.seconds:.2f} ×",
        f"{ours.peak_gb:.2f} GB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--timed", action="store_true")
    given = parser.parse_args()
    runs = [StoredRun(folder) for folder in given.runs]
    columns = [
        "delay in ms: planned",
        "replayed",
        "free choice",
        "on time: planned",
        "replayed",
        "free choice",
    ]
    print_table(["run", "layout", "nodes", "gap", *columns], (row for run in runs for row in figures(run)))
    if given.timed:
        print_table(["run", "`fogplan replay`", "to plain `sumo`", "memory"], map(timing, runs))


if __name__ == "__main__":
    main()
