"""The pipeline as far as the instances."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from fogplan import wording
from fogplan.errors import InputError
from fogplan.fleet.roles import PLURAL
from fogplan.instance.storage import write_instance
from fogplan.settings.loading import load_scenario
from fogplan.workflow.instances import Builder
from fogplan.workflow.run_folder import open_run_folder


def write_instances(
    scenario: Path,
    out: Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Stop after the instances. Returns what `run.json` says of the inputs and windows."""
    settings = load_scenario(scenario, overrides)
    with open_run_folder(
        settings, overrides or {}, out, shown=progress, workers=workers, scheduler=scheduler
    ) as run:
        list(run.build_windows())
        run.assemble()
        run.publish()
    return run.head | {"counts": run.notes.counts}


def write_paper_suite(
    scenario: Path, out: Path, *, overrides: Mapping[str, Any] | None = None, progress: bool = False
) -> list[str]:
    """Cut the paper's test sizes from the first window with traffic. Returns the folders' names."""
    from fogplan.study.paper_suite import paper_suite

    overrides = {"preset": "none", **(overrides or {})}  # they belong to the paper's model
    with open_run_folder(load_scenario(scenario, overrides), overrides, out, shown=progress) as run:
        with closing(run.recordings()) as recordings:
            loaded = (recording.load() for recording in recordings)
            trajectories = next((each for each in loaded if len(each.samples)), None)
        if trajectories is None:
            raise InputError(f"{scenario}: no window has traffic; check [windows] and [region]")
        settings, names = Builder(run.inputs, run.cache, run.notes).scenario_for(trajectories.window), []
        for name, instance in paper_suite(trajectories, run.inputs.rsus, settings, run.inputs.crs, run.notes):
            write_instance(instance, run.folder.staging / name)
            names.append(name)
        run.head |= {"windows": [], "paper_suite": names}
        run.publish()
    return names


def describe_instances(head: dict[str, Any], out: Path) -> str:
    lines = []
    for window in (window for window in head["windows"] if window["status"] == "built"):
        sites = [
            wording.sites(window[plural], kind, designated=bool(window.get(f"designated_{plural}")))
            for kind, plural in ({"rsu": "rsus"} | PLURAL).items()
        ]
        lines.append(
            f"{window['name']}: {window['demands']:,} demands of {window['clients']:,} clients; "
            + wording.series(sites)
        )
    lines += [f"{phrase}: {number:,}" for phrase, number in head["counts"].items()]
    return "\n".join([*lines, f"The instances are in {out / 'windows'}."])
