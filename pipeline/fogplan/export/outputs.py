"""What `plan` and `deploy` leave for people to look at: `plan.gpkg`, `report.html` and the pictures.

They are written into a folder that has none of them yet.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from fogplan import wording
from fogplan.export.deployment_text import DeploymentAdvice
from fogplan.export.formats.geopackage import GeoPackage, new_geopackage
from fogplan.export.maps.backdrop import Backdrop
from fogplan.export.maps.charts import curve_picture, front_picture
from fogplan.export.maps.map_picture import map_picture
from fogplan.export.maps.scene import DeploymentScene, Scene
from fogplan.export.pictures.painter import Painter
from fogplan.export.plan_text import Advice, advise_jointly, advise_window
from fogplan.export.report.deployment import write_deployment_report
from fogplan.export.report.plan import PlanReport
from fogplan.radio.propagation import Radio
from fogplan.results.layers import layers_of
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun


class PlanOutputs(ExitStack):
    """A plan's outputs, written a window at a time while later windows are still simulated.

    `run.json` in `folder` need not list any window yet. `windows` is how many there will be.
    """

    def __init__(self, folder: Path, windows: int, painter: Painter) -> None:
        super().__init__()
        self._run, self._windows, self._painter = StoredRun(folder), windows, painter

    @cached_property
    def _backdrop(self) -> Backdrop:
        return Backdrop(self._run)

    @cached_property
    def _report(self) -> PlanReport:
        return PlanReport(self._backdrop, self._run, self._windows)

    @cached_property
    def _package(self) -> GeoPackage:
        path = self._run.folder / "plan.gpkg"
        return self.enter_context(new_geopackage(path, self._run, several_windows=self._windows > 1))

    @cached_property
    def _joint_advice(self) -> Advice:
        return advise_jointly(self._run)

    def add(self, entries: Iterable[dict], trajectories: dict[str, Path]) -> None:
        """Solved windows, as `run.json` will list them. A joint run gives all at once."""
        added = {entry["name"]: entry for entry in entries}
        self._run.entries |= added
        for name in added:
            window = self._run.window(name)
            window.trajectories = trajectories[name]
            scene, advice = Scene(window), advise_window(window)
            self._add_pictures(scene, advice)
            self._package.add_layout(scene.recommended, layers_of(self._run))
            self._report.add(scene, advice)

    def _add_pictures(self, scene: Scene, advice: Advice) -> None:
        folder, title = scene.window.folder, wording.window_title(scene.window.name)
        # The joint layouts, as one window sees them, are no front.
        front = (self._joint_advice, "all windows") if self._run.is_joint else (advice, title)
        self._painter.add(front_picture(*front), folder / "front.png")
        picture = map_picture(self._backdrop, scene.drawing, f"Recommended layout, {title}", advice.caption)
        self._painter.add(picture, folder / "map.png")

    def finish(self) -> None:
        """Call this once `run.json` is whole."""
        self._report.write(StoredRun(self._run.folder))
        self.close()
        self._painter.wait()


def write_deployment_outputs(folder: Path, painter: Painter, radio: Radio) -> None:
    """`radio` is the run's own, whose walls need not be indexed again."""
    run = StoredRun(folder)
    run.radio = radio
    scene, backdrop = DeploymentScene(StoredDeployment(run)), Backdrop(run)
    advice, evaluated = DeploymentAdvice(scene.deployment), scene.deployment.head.get("evaluated")
    title = f"{f'Evaluation of {evaluated}' if evaluated else 'Recommended deployment'}, {advice.span}"
    painter.add(map_picture(backdrop, scene.drawing, title, advice.answer), folder / "map.png")
    painter.add(curve_picture(scene.deployment), folder / "curve.png")
    with new_geopackage(folder / "plan.gpkg", run, several_windows=False) as package:
        package.add_layout(scene.recommended, layers_of(run))
    write_deployment_report(scene, backdrop)
    painter.wait()
