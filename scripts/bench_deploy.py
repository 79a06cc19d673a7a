"""Time `fogplan deploy` beside plain SUMO, and set its planned on-time share beside the replayed one.

python scripts/bench_deploy.py [--data DIR] [ROW ...]

`ready` needs no data. `questions`, `day` and `day-in-parts` need `hersfeld` in DIR, `city` needs
`cologne-centre`, and `cologne` needs `cologne-skeleton`. `--sumocfg FILE --start 07:00 --end 09:00` measures
a simulation of your own.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd

from fogplan.results.stored_run import StoredRun
from measure import DEFAULT_DATA, FOGPLAN, Usage, measure, plain_sumo, print_table

READY = Path(__file__).resolve().parents[1] / "sumo_scenarios" / "deploy-day.toml"
SETTINGS = ("preset=its-g5", "rsus.at=junctions", "deploy.on_time=0.9")
WHOLE_DAY = ("windows.start=00:00", "windows.end=24:00")
REQUIREMENTS = (
    "deploy.on_time=0.7",
    'deploy.require=[{roads=["primary", "secondary"], each="street", on_time=0.9}]',
    "deploy.stages=[300000, 500000]",
)
Row = list[str]


def run(command: str, scenario: Path, out: Path, *settings: str, options: tuple[object, ...] = ()) -> Usage:
    return measure(
        [*FOGPLAN, command, scenario, "--out", out, *options, *(f"--set={each}" for each in settings)]
    )


@cache
def sumo_over(config: Path, begin_s: float, end_s: float) -> Usage:
    """A short run varies much, so it is the median of three."""
    runs = [plain_sumo(config, begin_s, end_s)]
    runs += [plain_sumo(config, begin_s, end_s) for _ in range(2 * (runs[0].seconds < 60))]
    return sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]


def row(name: str, usage: Usage, out: Path, peer: Path | Usage | None = None) -> Row:
    """The peer is plain SUMO on that configuration, or another command."""
    if isinstance(peer, Path):
        head = StoredRun(out).head
        peer = sumo_over(peer, head["sumo"]["begin_s"], head["windows"][-1]["end_s"])
    ratio = [f"{peer.seconds:.0f} s", f"{usage.seconds / peer.seconds:.2f} ×"] if peer else ["", ""]
    figures = json.loads((out / "deployment.json").read_text(encoding="utf-8"))
    above_bound = f"{figures['cost'] / figures['least_cost'] - 1:.1%}" if figures["least_cost"] else ""
    shares = [f"{figures[key]:.1%}" for key in ("planned_on_time_share", "on_time_share")]
    return [
        name,
        f"{usage.seconds:.0f} s",
        *ratio,
        f"{usage.peak_gb:.2f} GB",
        f"{figures['cost']:,.0f}",
        above_bound,
        *shares,
    ]


def ready(_: Path, out: Path) -> Iterator[Row]:
    yield row(f"`{READY.name}`", run("deploy", READY, out), out)


def questions(data: Path, out: Path) -> Iterator[Row]:
    scenario, config = data / "hersfeld/scenario.toml", data / "hersfeld/town.sumocfg"
    settings = (*SETTINGS[:2], "windows.start=06:00", "windows.end=10:00")
    for name, *question in (
        ("the town, 06:00 to 10:00", "deploy.on_time=0.9"),
        ("a new budget", "deploy.budget=500000"),
        ("a new price", "deploy.budget=500000", "rsus.site_cost=9000"),
        ("a new target", "deploy.on_time=0.8"),
    ):
        yield row(name, run("deploy", scenario, out, *settings, *question), out, config)
    changed, bid = out / "changed.csv", out.with_name("bid")
    pd.read_csv(out / "purchase.csv", dtype=str).iloc[1:].to_csv(changed, index=False)
    yield row(
        "`evaluate` of a changed list",
        run("evaluate", scenario, bid, *settings, options=("--purchase", changed)),
        bid,
        config,
    )


def _town_day(data: Path, out: Path, name: str, *settings: str) -> Row:
    usage = run("deploy", data / "hersfeld/scenario.toml", out, *SETTINGS, *WHOLE_DAY, *settings)
    return row(name, usage, out, data / "hersfeld/town.sumocfg")


def day(data: Path, out: Path) -> Iterator[Row]:
    yield _town_day(data, out, "the town's day, with requirements and stages", *REQUIREMENTS)


def day_in_parts(data: Path, out: Path) -> Iterator[Row]:
    parts = "traffic.part_minutes=180"
    yield _town_day(data, out, "the town's day, in parts on two workers", parts)
    yield _town_day(
        data, out.with_name("mesoscopic"), "the same, mesoscopic", parts, "traffic.mesoscopic=true"
    )


def city(data: Path, out: Path) -> Iterator[Row]:
    usage = run(
        "deploy",
        data / "cologne-centre/scenario.toml",
        out,
        *SETTINGS,
        "windows.end=08:30",
        "radio.buildings=blocks",
    )
    yield row("the city, 08:00 to 08:30", usage, out, data / "cologne-centre/centre.sumocfg")


def cologne(data: Path, out: Path) -> Iterator[Row]:
    """Its cars are added as the simulation goes, so the peer is `fogplan instances`, whose traffic is
    reused."""
    scenario, settings = data / "cologne-skeleton/scenario.toml", (*SETTINGS[:2], "deploy.on_time=0.8")
    peer = run("instances", scenario, out, SETTINGS[0])
    yield row("all of Cologne at 80%, beside `instances`", run("deploy", scenario, out, *settings), out, peer)


ROWS = {
    each.__name__.replace("_", "-"): each for each in (ready, questions, day, day_in_parts, city, cologne)
}


def rows(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    run(
        "deploy", READY, scratch / "compiled", "windows.start=08:00", "windows.end=08:05", "rsus.at=junctions"
    )
    if given.sumocfg:
        span = f"windows.start={given.start}", f"windows.end={given.end}"
        usage = run("deploy", given.sumocfg, scratch / "own", *SETTINGS, *span)
        yield row(given.sumocfg.name, usage, scratch / "own", given.sumocfg)
        return
    for name in given.rows or ROWS:
        yield from ROWS[name](given.data, scratch / name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"{', '.join(ROWS)}; by default all")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--sumocfg", type=Path)
    parser.add_argument("--start", default="08:00")
    parser.add_argument("--end", default="09:00")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}")
    header = ["run", "time", "peer", "ratio", "memory", "cost", "above the bound", "planned", "replayed"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(header, rows(given, given.keep or Path(scratch)))


if __name__ == "__main__":
    main()
