"""`init` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

from fogplan.cli.options import Assignments, ScenarioPath
from fogplan.errors import InputError


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="A SUMO scenario, an OSM extract, a trace, traffic counts, a GTFS feed, an RSU list, a "
            "region or buildings; as files or folders, in any order."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario to write.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario for your files."""
    from fogplan.commands.init import write_scenario

    lines, problem = write_scenario(files or [], out)
    print(*lines, f"Wrote {out}. Edit it, then run: fogplan check {out}", sep="\n", flush=True)
    if problem:
        raise problem


def check(
    scenario: ScenarioPath,
    picture: Annotated[Path, typer.Option("--map", metavar="PNG", help="The map to draw.")] = Path(
        "inputs.png"
    ),
    assignments: Assignments = None,
) -> None:
    """Say what the inputs hold, and draw them on a map."""
    from fogplan.settings.loading import load_scenario, parse_assignments

    if picture.suffix.lower() != ".png":
        raise InputError(f"--map {picture}: give a name that ends in .png")
    settings = load_scenario(scenario, overrides := parse_assignments(assignments or []))
    from fogplan.commands.check import check_scenario

    print(check_scenario(settings, picture, overrides))
