"""`deploy` and `evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from fogplan.cli.options import Assignments, Out, ScenarioPath
from fogplan.cli.planning import checked_overrides

Workers = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="Windows to replay and parts to simulate at once. Default: all cores."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do that on this Dask scheduler instead.")
]


def deploy(
    scenario: ScenarioPath,
    out: Out,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Say what to buy, once, for the whole span.

    Give the goal with --set deploy.on_time=0.9 or --set deploy.budget=500000, or in the scenario's [deploy].
    Without one it recommends the knee of the curve of cost against on-time share.
    """
    overrides = checked_overrides(scenario, assignments)
    from fogplan.commands.deploy import deploy
    from fogplan.export.deployment_summary import describe_deployment

    run = deploy(scenario, out, overrides=overrides, workers=workers, scheduler=scheduler, progress=True)
    print(describe_deployment(run.folder))


def evaluate(
    scenario: ScenarioPath,
    purchase: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="A purchase.csv, a file with a fog_nodes layer, or a list of sites."
        ),
    ],
    out: Out,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Judge a given purchase, as deploy judges its own."""
    overrides = checked_overrides(scenario, assignments)
    from fogplan.commands.deploy import evaluate
    from fogplan.export.deployment_summary import describe_deployment

    run = evaluate(
        scenario, purchase, out, overrides=overrides, workers=workers, scheduler=scheduler, progress=True
    )
    print(describe_deployment(run.folder))
