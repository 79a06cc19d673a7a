"""Rerun the study of the SONG paper, and print the tables of docs/benchmarks.md.

It takes about an hour and a half on one core. Stop it at any time: the same command goes on where it stopped.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.study.plots import draw_indicators
from fogplan.study.trials import Trial, measured
from measure import print_table
from paper_study_example import report_example
from paper_study_runs import (
    ABLATIONS,
    EXACT,
    FOLDER,
    PAPER_EVALUATIONS,
    SCENARIO,
    WEIGHTED_SUM,
    WHOLE_WINDOW,
    Study,
    exact_is_tried,
    instance_names,
)

EVALUATIONS, SECONDS, WINDOW_SECONDS = 30_000, 0.5, 4.0
VARIANTS = ("song", *ABLATIONS, "song-paper")
PEERS = ("nsga2", "smpso")
TIE = 1e-9

# Each table's trials, and how many of each size's four instances it covers.
TABLES = {
    "equal evaluations": (
        [*(Trial(name, 1, EVALUATIONS) for name in ("song", "song-paper", *PEERS)), WEIGHTED_SUM],
        4,
    ),
    "equal time": (
        [Trial(name, 1, time_limit=SECONDS) for name in ("song", "song-paper", *PEERS, "weighted-sum")],
        4,
    ),
    "the paper's budget": (
        [*(Trial(name, 1, PAPER_EVALUATIONS) for name in ("song-paper", *PEERS)), WEIGHTED_SUM],
        1,
    ),
    "ablation": ([Trial(name, 1, time_limit=SECONDS) for name in VARIANTS], 1),
}


def all_runs(study: Study) -> pd.DataFrame:
    """Every table is measured against the same reference: the best that any run found on the instance."""
    frames = []
    for name in instance_names():
        wanted = [
            (table, trial)
            for table, (trials, copies) in TABLES.items()
            if name in instance_names(copies=copies)
            for trial in trials
        ]
        wanted += [("exact", EXACT)] if exact_is_tried(name) else []
        runs = measured([study.result(name, trial) for _, trial in wanted])
        frames.append(runs.assign(table=[table for table, _ in wanted], instance=name, size=name[1:3]))
    return pd.concat(frames, ignore_index=True)


def print_means(runs: pd.DataFrame) -> None:
    header = [
        "hypervolume",
        "its worst",
        "IGD",
        "paper's IGD",
        "delay gap",
        "layouts",
        "evaluations",
        "CPU s",
    ]
    rows = [
        [
            f"`{algorithm}`" if " " not in algorithm else algorithm,
            f"{own.hypervolume.mean():.2%}",
            f"{own.hypervolume.min():.2%}",
            f"{own.igd.mean():.4f}",
            f"{own.paper_igd.mean():.4f}",
            f"{own.delay_gap.mean():.3%}" if own.delay_gap.notna().any() else "",
            f"{own.layouts.mean():.0f}",
            f"{own.evaluations.mean():,.0f}",
            f"{own.cpu_seconds.mean():.2f}",
        ]
        for algorithm, own in runs.groupby("algorithm", sort=False)
    ]
    print_table(["algorithm", *header], rows)
    failed = runs[runs.layouts == 0].algorithm.value_counts().to_dict()
    print(f"\nRuns without a layout (hypervolume 0, no IGD): {failed or 'none'}")


def record(scores: pd.DataFrame, contender: str, rivals: list[str]) -> str:
    """Wins, ties and losses against the best of the rivals, where higher scores are better."""
    lead = scores[contender] - scores[rivals].max(axis=1)
    return f"{(lead > TIE).sum()} / {(lead.abs() <= TIE).sum()} / {(lead < -TIE).sum()}"


def print_records(runs: pd.DataFrame) -> None:
    rows = []
    for table in ("equal evaluations", "equal time", "the paper's budget"):
        own = runs[runs.table == table].fillna({"paper_igd": np.inf})
        hypervolume = own.pivot_table("hypervolume", "instance", "algorithm")
        igd = -own.pivot_table("paper_igd", "size", "algorithm")
        for contender in (name for name in ("song-paper", "song") if name in hypervolume):
            records = [
                record(scores, contender, rivals)
                for rivals in ([*PEERS, "weighted-sum"], list(PEERS))
                for scores in (hypervolume, igd)
            ]
            rows.append([f"`{contender}`", table, *records])
    header = ["hypervolume, by instance", "IGD, by size"]
    print_table(
        ["", "", *header, *(f"{each}, without `weighted-sum`" for each in header)], sorted(rows)[::-1]
    )


def print_igd_by_size(runs: pd.DataFrame) -> None:
    igd = runs.groupby(["size", "algorithm"], sort=False).paper_igd.mean().unstack(sort=False)
    rows = []
    for size, row in igd.iterrows():
        best = row.drop("song").min()
        cells = [f"**{x:.4f}**" if x == best and name != "song" else f"{x:.4f}" for name, x in row.items()]
        rows.append([int(size), *cells])
    print_table(["problem", *(f"`{name}`" for name in igd)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=FOLDER, help="holds the instances, runs and pictures")
    parser.add_argument("--scenario", type=Path, default=SCENARIO, help="the traffic to cut instances from")
    arguments = parser.parse_args()
    study = Study.open(arguments.out, arguments.scenario)
    runs = all_runs(study)
    runs.to_csv(study.folder / "runs.csv", index=False)

    exact = runs[runs.table == "exact"]
    print(f"exact finished on {exact.delay_gap.notna().sum()} of {len(exact)} instances tried.")
    print("\n## Wins / ties / losses\n")
    print_records(runs)
    for table in TABLES:
        print(f"\n## {table.capitalize()}\n")
        print_means(runs[runs.table == table])
    print("\n## Ablation on a whole window\n")
    trials = [Trial(name, seed, time_limit=WINDOW_SECONDS) for name in VARIANTS for seed in (1, 2, 3)]
    print_means(measured([study.result(WHOLE_WINDOW, trial) for trial in trials]))
    print("\n## The paper's IGD by size, at equal evaluations\n")
    by_size = runs[runs.table == "equal evaluations"]
    print_igd_by_size(by_size)
    draw_indicators(
        by_size.assign(instance=by_size["size"], seconds=by_size.cpu_seconds), study.folder / "sizes.png"
    )
    print("\n## Π(10, 30, 5)\n")
    report_example(study)


if __name__ == "__main__":
    main()
