"""How long a long span takes, and how far a span in parts is from the unbroken run.

python scripts/bench_day.py [--rows morning day split] [--scenario FILE] [--part-minutes 180]

It needs a scenario with a `sumocfg` that has demand. The default is the town, `hersfeld` of the manual.
On a scenario that comes with fogplan:

python scripts/bench_day.py --scenario sumo_scenarios/cologne8.toml --span 07:15 08:00 --part-minutes 15
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.settings.loading import load_scenario
from fogplan.workflow.run_folder import RunFolder, open_run_folder
from measure import DEFAULT_DATA, FOGPLAN, measure, plain_sumo, print_table

SPANS = {"morning": ("06:00", "10:00"), "day": ("00:00", "24:00"), "split": ("06:00", "09:00")}
Row = tuple[str, str, str]


def _stage(
    scenario: Path, span: tuple[str, str], out: Path, workers: int = 1, **more: object
) -> AbstractContextManager[RunFolder]:
    overrides = {"windows.start": span[0], "windows.end": span[1]}
    overrides |= {key.replace("__", "."): value for key, value in more.items()}
    return open_run_folder(load_scenario(scenario, overrides), overrides, out, shown=False, workers=workers)


def _plain_s(run: RunFolder) -> float:
    begin_s, end_s = run.simulation.config.begin_s, list(run.inputs.windows)[-1].end_s
    return plain_sumo(run.inputs.scenario.traffic.sumocfg, begin_s, end_s).seconds


def _ratio(work: str, seconds: float, peer_s: float) -> Row:
    return work, f"{seconds:.0f} s against {peer_s:.0f} s", f"{seconds / peer_s:.2f} ×"


def morning(scenario: Path, span: tuple[str, str], part_minutes: float, out: Path) -> Iterator[Row]:
    with _stage(scenario, span, out / "peer") as run:
        peer_s = _plain_s(run)
    times = ["--set", f"windows.start={span[0]}", "--set", f"windows.end={span[1]}"]
    usage = measure([*FOGPLAN, "plan", scenario, "--out", out / "plan", *times])
    yield _ratio(f"`plan` from {span[0]} to {span[1]}, to plain `sumo`", usage.seconds, peer_s)
    size = sum(path.stat().st_size for path in (out / "plan").rglob("*") if path.is_file())
    yield "its folder, cache included", "", f"{size / 1e6:.0f} MB"


def day(scenario: Path, span: tuple[str, str], part_minutes: float, out: Path) -> Iterator[Row]:
    seconds = {}
    for workers, split in ((1, {}), (2, {"traffic__part_minutes": part_minutes})):
        started = time.perf_counter()
        with _stage(scenario, span, out / str(workers), workers, **split) as run:
            list(run.recordings())
        seconds[workers] = time.perf_counter() - started
    work = f"traffic from {span[0]} to {span[1]}: parts of {part_minutes:g} minutes on two workers"
    yield _ratio(f"{work}, to the unbroken run on one", seconds[2], seconds[1])


def _figures(run: RunFolder) -> pd.DataFrame:
    """For each window its vehicle-seconds, those of its buses, its mean speed and its edges' traffic."""
    rows = []
    for recording in run.recordings():
        samples = recording.load().samples
        on_edges = samples["edge"].astype(str).value_counts()
        rows.append((len(samples), (samples["vclass"] == "bus").sum(), samples["speed"].mean(), on_edges))
    return pd.DataFrame(rows, columns=["vehicles", "buses", "speed", "edges"])


def split(scenario: Path, span: tuple[str, str], part_minutes: float, out: Path) -> Iterator[Row]:
    """Another seed shows how much of the difference is chance. No figure here depends on the clock."""
    variants = {"unbroken": {}, "parts": {"traffic__part_minutes": part_minutes}, "seed": {"seed": 2}}
    figures = {}
    for name, settings in variants.items():
        with _stage(scenario, span, out / name, **settings) as run:
            figures[name] = _figures(run)
            starts_s = np.array([window.start_s for window in run.inputs.windows])
    later = starts_s >= starts_s[0] + 60 * part_minutes  # the first part equals the unbroken run
    base = figures.pop("unbroken")[later]
    for name, title in (("parts", f"parts of {part_minutes:g} minutes"), ("seed", "another seed")):
        other = figures[name][later]
        for column in ("vehicles", "buses", "speed"):
            off = (other[column] / base[column] - 1).dropna().abs()
            if len(off):
                yield f"{title}: {column} in a window", f"{off.max():.1%} at most", f"{off.mean():.1%} off"
        pairs = zip(other["edges"], base["edges"], strict=True)
        moved = np.mean([a.sub(b, fill_value=0).abs().sum() / (a.sum() + b.sum()) for a, b in pairs])
        yield f"{title}: vehicle-seconds on other edges", "", f"{moved:.1%}"


def main() -> None:
    rows = {"morning": morning, "day": day, "split": split}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", nargs="+", choices=rows, default=["morning", "day"])
    parser.add_argument("--scenario", type=Path, default=DEFAULT_DATA / "hersfeld" / "scenario.toml")
    parser.add_argument("--span", nargs=2, metavar=("START", "END"), help="in place of each row's own")
    parser.add_argument("--part-minutes", type=float, help="default: 180 for day, 60 for split")
    given = parser.parse_args()

    def results() -> Iterator[Row]:
        for name in given.rows:
            minutes = given.part_minutes or (60 if name == "split" else 180)
            with tempfile.TemporaryDirectory() as out:
                yield from rows[name](given.scenario, given.span or SPANS[name], minutes, Path(out))

    print_table(["work", "measured", "result"], results())


if __name__ == "__main__":
    main()
