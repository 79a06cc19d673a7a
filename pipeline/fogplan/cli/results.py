"""`export` and `replay`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

RunDir = Annotated[
    Path, typer.Argument(metavar="RUN_DIR", help="A folder written by `plan`, `deploy` or `evaluate`.")
]
Window = Annotated[
    str | None, typer.Option(metavar="NAME", help="One window, such as 0800-0815. Default: all.")
]
Pick = Annotated[
    str | None,
    typer.Option(
        metavar="RULE",
        help="compromise, min-delay, min-energy, min-cost or a layout's number. Default: the compromise; "
        "with a limit on delay or missed deadlines, min-energy; with another limit, min-delay.",
    ),
]
MaxDelay = Annotated[float | None, typer.Option(metavar="MS", help="Only layouts within this mean delay.")]
MaxEnergy = Annotated[
    float | None, typer.Option(metavar="J", help="Only those within this energy a request.")
]
MaxCost = Annotated[float | None, typer.Option(metavar="COST", help="Only those within this cost.")]
MaxNodes = Annotated[int | None, typer.Option(metavar="N", help="Only those with at most so many nodes.")]
MaxMisses = Annotated[
    float | None,
    typer.Option(metavar="SHARE", min=0, max=1, help="Only those that miss at most this share of deadlines."),
]


class ServiceTimes(StrEnum):
    fixed = "fixed"
    exponential = "exponential"


def export(
    run_dir: RunDir,
    to: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="A .gpkg, .geojson, .parquet, .shp, .kml, .csv, SUMO .add.xml or Veins .ini."
        ),
    ],
    window: Window = None,
    pick: Pick = None,
    max_delay_ms: MaxDelay = None,
    max_energy_j: MaxEnergy = None,
    max_cost: MaxCost = None,
    max_nodes: MaxNodes = None,
    max_deadline_miss_share: MaxMisses = None,
    layer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="fog_nodes, candidates, vfn_tracks, coverage, assignments, roads, requirements, region, "
            "buildings or all. Repeatable. One-layer formats get fog_nodes by default, and a file for each "
            "other layer.",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            metavar="EPSG:N", help="The CRS to write in. For a run in local metres: the CRS that they are in."
        ),
    ] = None,
) -> None:
    """Write a chosen layout for a GIS, for SUMO or for Veins."""
    from fogplan.commands.export import export
    from fogplan.export.finished_run import describe_export
    from fogplan.solution.picks import SelectionCriteria

    criteria = SelectionCriteria(
        pick, max_delay_ms, max_energy_j, max_cost, max_nodes, max_deadline_miss_share
    )
    done = export(run_dir, to, window=window, criteria=criteria, layers=layer or (), crs=crs)
    print(describe_export(run_dir, done.picked, done.files))


def replay(
    run_dir: RunDir,
    window: Window = None,
    pick: Pick = None,
    max_delay_ms: MaxDelay = None,
    max_energy_j: MaxEnergy = None,
    max_cost: MaxCost = None,
    max_nodes: MaxNodes = None,
    max_deadline_miss_share: MaxMisses = None,
    traffic: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Meet the traffic of another run, scenario, .sumocfg or trace."),
    ] = None,
    traffic_seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Meet the scenario's traffic with another seed.")
    ] = None,
    traffic_window: Annotated[
        str | None, typer.Option(metavar="NAME", help="Meet the traffic of this window.")
    ] = None,
    service: Annotated[
        ServiceTimes, typer.Option(help="How service times at fog nodes vary.")
    ] = ServiceTimes.fixed,
    seed: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=2**31 - 1,
            help="Draws the requests. Default: 1, or a deployment's own seed.",
        ),
    ] = None,
) -> None:
    """Test chosen layouts against traffic, request by request."""
    from fogplan.commands.replay import replay
    from fogplan.export.finished_run import finished
    from fogplan.results.stored_run import StoredRun
    from fogplan.solution.picks import SelectionCriteria
    from fogplan.workflow.other_traffic import OtherTraffic

    criteria = SelectionCriteria(
        pick, max_delay_ms, max_energy_j, max_cost, max_nodes, max_deadline_miss_share
    )
    other = OtherTraffic(traffic, traffic_seed, traffic_window)
    rows = replay(
        run_dir,
        window=window,
        criteria=criteria,
        other=other,
        seed=seed,
        service=service.value,
        progress=True,
    )
    print(finished(StoredRun(run_dir)).describe_replay(rows))
