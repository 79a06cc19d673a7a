"""What can be done with a finished run, alike for a plan and a deployment."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

import pandas as pd

from fogplan import wording
from fogplan.errors import InputError
from fogplan.export.deployment_summary import describe_deployment_replay, describe_picked_layout
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.maps.scene import DeploymentScene, Scene
from fogplan.export.plan_text import advise_window, describe_picked, describe_replay
from fogplan.export.report.deployment import write_deployment_report
from fogplan.export.report.plan import PlanReport
from fogplan.results.deployment_layers import DeploymentLayout
from fogplan.results.layers import Layout
from fogplan.results.stored_deployment import StoredDeployment, is_deployment
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria


class Picked(NamedTuple):
    numbers: dict[str, int]  # of the layouts, by window
    layouts: Iterable[Layout]  # made one at a time


class FinishedRun(Protocol):
    def pick(self, window: str | None, criteria: SelectionCriteria) -> Picked:
        """The layout of that window, or of each."""

    def describe_picked(self, numbers: Mapping[str, int]) -> list[str]: ...

    def describe_replay(self, table: pd.DataFrame) -> str: ...

    def rewrite_report(self) -> None:
        """As after a replay."""


class _Plan:
    def __init__(self, run: StoredRun) -> None:
        self._run = run

    def pick(self, window: str | None, criteria: SelectionCriteria) -> Picked:
        run = self._run
        numbers = {name: run.window(name).pick(criteria) for name in run.names(window)}
        return Picked(numbers, (Layout(run.window(name), number) for name, number in numbers.items()))

    def describe_picked(self, numbers: Mapping[str, int]) -> list[str]:
        return describe_picked(self._run, numbers)

    def describe_replay(self, table: pd.DataFrame) -> str:
        return describe_replay(self._run.folder, table)

    def rewrite_report(self) -> None:
        run = self._run
        report = PlanReport(Backdrop(run), run, len(run.entries))
        for window in map(run.window, run.solved):
            report.add(Scene(window), advise_window(window))
        report.write(run)


class _Deployment:
    def __init__(self, run: StoredRun) -> None:
        self._run, self._deployment = run, StoredDeployment(run)

    def pick(self, window: str | None, criteria: SelectionCriteria) -> Picked:
        span = self._deployment.name
        if window not in (None, span):
            raise InputError(f"{self._run.folder} is one deployment for all of {span}; drop --window")
        layout = DeploymentLayout(self._deployment, self._deployment.pick(criteria))
        return Picked({span: layout.number}, [layout])

    def describe_picked(self, numbers: Mapping[str, int]) -> list[str]:
        return [describe_picked_layout(self._deployment, number) for number in numbers.values()]

    def describe_replay(self, table: pd.DataFrame) -> str:
        return describe_deployment_replay(self._run.folder, table)

    def rewrite_report(self) -> None:
        write_deployment_report(DeploymentScene(self._deployment), Backdrop(self._run))


def finished(run: StoredRun) -> FinishedRun:
    return _Deployment(run) if is_deployment(run.folder) else _Plan(run)


def rewrite_report(run: StoredRun) -> None:
    finished(run).rewrite_report()


def describe_export(folder: Path, picked: Mapping[str, int], files: Mapping[Path, list[str]]) -> str:
    written = [f"Wrote {path}: {wording.series(content)}." for path, content in files.items()]
    return "\n".join([*finished(StoredRun(folder)).describe_picked(picked), *written])
