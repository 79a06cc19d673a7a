"""`song` on the paper's Table 5, beside `exact` and beside pymoo's NSGA-II at 100 × 3,000.

The peers' runs are shared with paper_study.py through its folder, and made where they are missing. `song`
always runs afresh. Everything is on one thread, and compiling is not timed.
"""

import argparse
from pathlib import Path

import numpy as np

from fogplan.study.trials import Trial, hypervolume_share, measured, run_trial
from measure import print_table
from paper_study_runs import EXACT, FOLDER, PAPER_EVALUATIONS, SCENARIO, Study, exact_is_tried, instance_names

SEEDS = (1, 2, 3)
MARGIN = 0.8  # song notices its time limit a little late, and the 1/100 is for the whole run


def beside_exact(study: Study) -> None:
    """The share of the exact hypervolume that `song` has at its default effort."""
    rows = []
    for name in filter(exact_is_tried, instance_names()):
        if (exact := study.result(name, EXACT)).complete:
            song = run_trial(study.problem(name), Trial("song", 1))
            share = hypervolume_share(song.points, exact.points)
            rows.append((share, name, song.cpu_seconds, exact.cpu_seconds))
    shares, _, song_s, exact_s = zip(*rows, strict=True)
    cells = [len(rows), sum(share >= 0.999 for share in shares), f"{np.mean(shares):.4%}"]
    cells += ["{:.4%} ({})".format(*min(rows)), f"{np.mean(song_s):.2f}", f"{np.mean(exact_s):.1f}"]
    header = ["`exact` finishes", "`song` has 99.9%", "mean", "worst", "`song` CPU s", "`exact` CPU s"]
    print_table(header, [cells])


def beside_nsga2(study: Study, copies: int) -> None:
    """`song` gets 1/100 of NSGA-II's time. The worst of three seeds counts."""
    rows = []
    for name in instance_names(range(21, 26), copies):
        peer = study.result(name, Trial("nsga2", 1, PAPER_EVALUATIONS))
        limit_s = MARGIN * peer.cpu_seconds / 100
        songs = [run_trial(study.problem(name), Trial("song", seed, time_limit=limit_s)) for seed in SEEDS]
        theirs, *ours = measured([peer, *songs])["hypervolume"]
        song_s = max(song.cpu_seconds for song in songs)
        times = [f"{peer.cpu_seconds:.1f}", f"{song_s:.2f}", f"1/{peer.cpu_seconds / song_s:.0f}"]
        rows.append([name, *times, f"{min(ours) / theirs:.3f}"])
    print_table(["instance", "NSGA-II CPU s", "`song` CPU s", "time", "hypervolume, `song` / NSGA-II"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=FOLDER, help="holds the instances and the peers' runs")
    parser.add_argument("--scenario", type=Path, default=SCENARIO, help="the traffic to cut instances from")
    parser.add_argument(
        "--copies", type=int, default=1, choices=range(1, 5), help="of each of problems 21 to 25"
    )
    arguments = parser.parse_args()
    study = Study.open(arguments.out, arguments.scenario)
    beside_exact(study)
    print()
    beside_nsga2(study, arguments.copies)


if __name__ == "__main__":
    main()
