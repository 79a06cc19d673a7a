"""The time and memory of a plan and its stages, as ratios to plain SUMO timed in the same run.

python scripts/bench_stages.py [SCENARIO ...] [--presets none its-g5] [--start] [--windows] [--keep DIR]

A scenario must name a `sumocfg`. The default is sumo_scenarios/cologne8.toml, which needs only the extra
`cologne`. Run it on an idle machine.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fogplan.results.stored_run import StoredRun
from fogplan.window import clock
from measure import DISTRICT, FOGPLAN, Usage, measure, plain_sumo_of, print_table

REPEAT_BELOW_S = 15  # a plan as short as this is timed five times


def plan(scenario: Path, out: Path, *settings: str) -> tuple[Usage, StoredRun]:
    """`out` is a new folder, so that nothing is reused but compiled code."""
    usage = measure([*FOGPLAN, "plan", scenario, "--out", out, *(f"--set={each}" for each in settings)])
    return usage, StoredRun(out)


def start(scratch: Path) -> Iterator[list[str]]:
    (scratch / "bad.toml").write_text('[traffic]\nsumocgf = "a.sumocfg"\n')
    commands = [
        ([sys.executable, "-c", "import geopandas"], 0),
        ([*FOGPLAN, "--help"], 0),
        ([*FOGPLAN, "plan", scratch / "bad.toml", "--out", scratch / "unused"], 2),
    ]
    rounds = [[measure(command, status=status).seconds for command, status in commands] for _ in range(9)]
    peer_s, *ours_s = map(statistics.median, zip(*rounds, strict=True))
    for work, seconds in zip(("`fogplan --help`", "an error in the scenario file"), ours_s, strict=True):
        yield [work, f"{seconds:.2f} s", f"{seconds / peer_s:.2f} ×"]


def whole_plan(scenario: Path, preset: str, out: Path, scratch: Path) -> list[str]:
    usage, run = plan(scenario, out, f"preset={preset}")
    rounds = [(usage.seconds, plain_sumo_of(run).seconds)]
    while usage.seconds < REPEAT_BELOW_S and len(rounds) < 5:
        again, _ = plan(scenario, Path(tempfile.mkdtemp(dir=scratch)), f"preset={preset}")
        rounds.append((again.seconds, plain_sumo_of(run).seconds))
    ours_s, peer_s = map(statistics.median, zip(*rounds, strict=True))
    stages_s = (
        run.head["timings"][f"{stage}_s"] for stage in ("inputs", "traffic", "instances", "solve", "export")
    )
    return [
        *(out.name, f"{peer_s:.3g} s", f"{ours_s:.3g} s", f"{ours_s / peer_s:.2f} ×"),
        *(f"{seconds / peer_s:.2f} ×" for seconds in stages_s),
        f"{usage.peak_gb:.2f} GB",
    ]


def ten_windows(run: StoredRun, scratch: Path) -> list[str]:
    start_s = run.entries[run.solved[0]]["start_s"]
    one, ten = (
        plan(
            run.scenario,
            Path(tempfile.mkdtemp(dir=scratch)),
            "windows.minutes=3",
            f"windows.end={clock(end_s)}",
        )[0]
        for end_s in (start_s + 180, start_s + 1800)
    )
    return [
        run.scenario.parent.name,
        f"{ten.seconds / one.seconds:.2f} ×",
        f"{ten.peak_gb / one.peak_gb:.2f} ×",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", type=Path, default=[DISTRICT])
    parser.add_argument("--presets", nargs="+", default=["none", "its-g5"])
    parser.add_argument("--start", action="store_true", help="also time the start of a command")
    parser.add_argument("--windows", action="store_true", help="also ten windows of the last scenario to one")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        plan(DISTRICT, scratch / "compiles", "windows.end=07:16")
        outs = {
            (scenario, preset): (given.keep or scratch) / f"{scenario.resolve().parent.name}-{preset}"
            for scenario in given.scenarios
            for preset in given.presets
        }
        header = [
            "scenario",
            "plain `sumo`",
            "whole `plan`",
            "ratio",
            "inputs",
            "traffic",
            "instances",
            "solving",
        ]
        print_table(
            [*header, "outputs", "memory"], (whole_plan(*case, out, scratch) for case, out in outs.items())
        )
        if given.start:
            print_table(["work", "time", "to `import geopandas`"], start(scratch))
        if given.windows:
            last = StoredRun(list(outs.values())[-1])
            print_table(["ten windows to one", "time", "memory"], [ten_windows(last, scratch)])


if __name__ == "__main__":
    main()
