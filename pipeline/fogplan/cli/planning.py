"""`demo`, `plan`, `instances` and `solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fogplan.cli.options import Assignments, Out, ScenarioPath, Scheduler, Workers


def checked_overrides(scenario: Path, assignments: list[str] | None) -> dict[str, Any]:
    """Find any error in the scenario before the slow imports."""
    from fogplan.settings.loading import load_scenario, parse_assignments

    overrides = parse_assignments(assignments or [])
    load_scenario(scenario, overrides)
    return overrides


def demo(out: Out, assignments: Assignments = None) -> None:
    """Plan generated traffic in Berlin, with no input."""
    plan(Path(__file__).with_name("demo.toml"), out, assignments)


def plan(
    scenario: ScenarioPath,
    out: Out,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Go from traffic to layouts, maps and a report."""
    overrides = checked_overrides(scenario, assignments)
    from fogplan.commands.plan import plan
    from fogplan.export.plan_text import describe_run

    run = plan(scenario, out, overrides=overrides, workers=workers, scheduler=scheduler, progress=True)
    print(describe_run(run.folder))


def instances(
    scenario: ScenarioPath,
    out: Out,
    assignments: Assignments = None,
    paper_suite: Annotated[
        bool, typer.Option("--paper-suite", help="Write the paper's 25 test sizes.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Stop after the instances."""
    overrides = checked_overrides(scenario, assignments)
    from fogplan.commands.instances import describe_instances, write_instances, write_paper_suite

    if paper_suite:
        names = write_paper_suite(scenario, out, overrides=overrides, progress=True)
        print(f"Wrote {len(names)} instances to {out}, from {names[0]} to {names[-1]}.")
    else:
        head = write_instances(
            scenario, out, overrides=overrides, workers=workers, scheduler=scheduler, progress=True
        )
        print(describe_instances(head, out))


def solve(
    instance: Annotated[Path, typer.Argument(metavar="INSTANCE_DIR", help="A window's instance.")],
    out: Out,
    algorithm: Annotated[
        str, typer.Option(help="song, song-paper, nsga2, smpso, weighted-sum or exact.")
    ] = "song",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same front.")] = 1,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after so long.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most that a layout may cost.")] = None,
    max_nodes: Annotated[int | None, typer.Option(help="The most sites that it may equip.")] = None,
    max_evaluations: Annotated[int | None, typer.Option(help="The most layouts to try.")] = None,
) -> None:
    """Solve one instance."""
    from fogplan.settings.loading import optimizer_from_flags

    settings = optimizer_from_flags(
        algorithm=algorithm,
        time_limit=time_limit,
        budget=budget,
        max_nodes=max_nodes,
        max_evaluations=max_evaluations,
    )
    from fogplan.commands.solve import solve_folder
    from fogplan.export.plan_text import describe_solution
    from fogplan.solution.solving import Solver

    print(describe_solution(*solve_folder(instance, out, Solver(settings, seed))))
