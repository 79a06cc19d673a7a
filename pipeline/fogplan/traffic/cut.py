"""Cutting a region out of a large network, with the routes that cross it."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from fogplan.errors import SumoError
from fogplan.ingest.safe_xml import elements
from fogplan.notes import Notes
from fogplan.traffic.installation import explain_failure, run_program, sumo_environment, sumo_home
from fogplan.traffic.sumo_config import SumoConfig, file_list

MARGIN_M = 300.0  # vehicles enter the cut outside the region, and are up to speed when they reach it
_NETWORK, _ROUTES, _STOPS = "cut.net.xml", "cut.rou.xml", "stops.add.xml"
_LEFT_BEHIND = {"tlLogic", "rerouter", "variableSpeedSign", "calibrator"}


def cut_network(
    config: SumoConfig, region: shapely.Geometry, offset: tuple[float, float], folder: Path
) -> None:
    box = np.subtract(region.bounds, offset * 2) + MARGIN_M * np.array([-1, -1, 1, 1])
    arguments = [
        *("--sumo-net-file", file_list((config.network,), folder), "-o", _NETWORK),
        f"--keep-edges.in-boundary={','.join(f'{value:.2f}' for value in box)}",
        *("--offset.disable-normalization", "--xml-validation", "never"),
    ]
    run_program("netconvert", arguments, on=config.network, cwd=folder)


def _count_vehicles(path: Path) -> int:
    return sum(1 for _ in elements(path, {"vehicle"}))


def _route(config: SumoConfig, end_s: float, folder: Path) -> tuple[Path, int]:
    """Trips and flows have no route until they get one on the whole network. Returns how many found none."""
    routed, log = folder / "whole.rou.xml", folder / "routing.log"
    arguments = [
        *(word for name in ("net-file", "route-files", "additional-files") if config.files.get(name)
          for word in (f"--{name}", file_list(config.files[name], folder))),
        *("-o", routed.name, "--alternatives-output", "NUL", "--error-log", log.name),
        *("--begin", config.begin_s, "--end", end_s, "--seed", config.seed),
        *("--routing-algorithm", "astar", "--skip-new-routes", "--ignore-errors", "--unsorted-input"),
        *("--aggregate-warnings", -1, "--xml-validation", "never"),
    ]  # fmt: skip
    run_program("duarouter", arguments, on=config.source, cwd=folder)
    return routed, log.read_text(errors="replace").count("has no valid route")


def cut_routes(config: SumoConfig, end_s: float, folder: Path, notes: Notes) -> None:
    """After `cut_network`. A vehicle enters the cut when it would have reached it at the speed limit."""
    routed, unroutable = _route(config, end_s, folder)
    additional = config.files.get("additional-files", ())
    command = [
        *(sys.executable, str(sumo_home() / "tools" / "route" / "cutRoutes.py"), _NETWORK, routed.name),
        *("--orig-net", str(config.network), "--disconnected-action", "keep", "--routes-output", _ROUTES),
    ]
    if additional:
        command += ["--additional-input", file_list(additional, folder), "--stops-output", _STOPS]
    done = subprocess.run(command, cwd=folder, env=sumo_environment(), capture_output=True, text=True)
    if done.returncode != 0:
        raise SumoError(f"cutRoutes failed on {config.source}: {explain_failure(done.stderr)}")
    notes.count("trips without a route dropped before the cut", unroutable)
    notes.count("routes on the whole network", _count_vehicles(routed))
    notes.count("stretches of routes kept in the cut", _count_vehicles(folder / _ROUTES))
    routed.unlink()
    for path in additional:
        if tags := {element.tag for element in elements(path, _LEFT_BEHIND)}:
            notes.warn(f"traffic.cut leaves out the {', '.join(sorted(tags))} of {path.name}")


def within_cut(config: SumoConfig, folder: Path) -> SumoConfig:
    """The configuration with what has been cut into `folder`. Its other files describe the whole network."""
    made = {"net-file": _NETWORK, "route-files": _ROUTES, "additional-files": _STOPS}
    return replace(
        config, files={option: (folder / name,) for option, name in made.items() if (folder / name).exists()}
    )
