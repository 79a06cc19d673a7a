"""Traffic that a run was not planned for: another run's, a scenario's, or a bare SUMO configuration's."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fogplan.errors import InputError
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import is_sumo_config, load_scenario
from fogplan.workflow.run_folder import open_run_folder


@dataclass(frozen=True)
class OtherTraffic:
    """What is not given is the run's own."""

    source: Path | None = None  # a run folder, a scenario file or a SUMO configuration
    seed: int | None = None  # builds the scenario's traffic again with this seed
    window: str | None = None

    @property
    def label(self) -> str:
        """Its name in `replay.csv`."""
        source = [f"from {self.source.as_posix()}"] if self.source else []
        seed = [] if self.seed is None else [f"seed {self.seed}"]
        return ", ".join(source + seed) or "this run"

    def stored(self, run: StoredRun) -> StoredRun | None:
        """The run that holds this traffic, unless it has yet to be made."""
        if self.source and not self.source.exists():
            raise InputError(f"{self.source} does not exist; give a run folder, a scenario or a .sumocfg")
        if self.seed is not None or (self.source and not self.source.is_dir()):
            return None
        return StoredRun(self.source) if self.source else run

    def scenario(self, run: StoredRun) -> tuple[Path, dict[str, Any]]:
        """The file and the overrides that make this traffic."""
        seed = {} if self.seed is None else {"seed": self.seed}
        if self.source is None or self.source.is_dir():
            source = StoredRun(self.source) if self.source else run
            return source.scenario, source.head.get("overrides", {}) | seed
        if not is_sumo_config(self.source):
            return self.source, seed
        if not run.scenario.is_file():
            raise InputError(
                f"{self.source} takes its other settings from {run.scenario}, which is gone; "
                "restore it, or give --traffic a scenario"
            )
        # A window that the run lacks is looked for in the configuration's whole span.
        span: dict[str, Any] = {"windows": {}} if self.window and self.window not in run.entries else {}
        return run.scenario, _with_config(run, self.source.resolve()) | span | seed


def _with_config(run: StoredRun, config: Path) -> dict[str, Any]:
    """The run's overrides, with another configuration in place of whatever made its traffic."""
    overrides, traffic = run.head.get("overrides", {}), run.head["settings"]["traffic"]
    if not traffic["sumocfg"]:
        kept = {key: traffic[key] for key in ("backend", "warmup_minutes", "fluid")}
        overrides = {key: value for key, value in overrides.items() if key.split(".")[0] != "traffic"}
        overrides["traffic"] = kept | {
            "generate": {"taxis": taxis} if (taxis := traffic["generate"]["taxis"]) else {}
        }
    return overrides | {"traffic.sumocfg": config}


@contextmanager
def recorded_run(scenario: Path, overrides: dict[str, Any], *, progress: bool) -> Iterator[StoredRun]:
    """A temporary run that holds a scenario's trajectories and nothing else."""
    with tempfile.TemporaryDirectory(prefix="fogplan-replay-") as folder:
        with open_run_folder(
            load_scenario(scenario, overrides), overrides, Path(folder), shown=progress
        ) as run:
            windows = [recording.window for recording in run.store_traffic()]
            run.head["windows"] = [{"name": w.name, **asdict(w), "status": "recorded"} for w in windows]
            run.publish()
        yield StoredRun(Path(folder))
