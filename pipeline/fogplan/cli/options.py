"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A .toml, or a bare .sumocfg.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the result.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Replace a setting. Repeatable."),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        min=1,
        metavar="N",
        help="Local processes that solve windows and simulate parts. By default all cores are used.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead.")
]
