"""Running SUMO in a child process, which works on while the caller deals with each finished window."""

import errno
import json
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import SumoError
from fogplan.ingest.trajectories import Trajectories
from fogplan.notes import Notes
from fogplan.settings.traffic import FluidSettings
from fogplan.traffic.installation import explain_failure, sumo_environment, sumo_program
from fogplan.traffic.stepper.job import Fluid, Job
from fogplan.traffic.sumo_config import SumoConfig, command_line
from fogplan.traffic.sumo_log import SumoLog, note_counts
from fogplan.window import Window

_KMH = 1 / 3.6
# SUMO chases pointers between many small objects. Other C libraries than glibc ignore this.
FAST_ALLOCATION = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.tcache_count=1000"}


@dataclass(frozen=True)
class Simulation:
    config: SumoConfig
    fluid: FluidSettings
    offset: tuple[float, float] = (0.0, 0.0)  # from SUMO's coordinates to the run's frame
    region: shapely.Geometry | None = None
    backend: str = "libsumo"


def _job(simulation: Simulation, windows: Sequence[Window], folder: Path) -> Job:
    settings = simulation.fluid
    max_speed = (settings.max_speed_kmh or math.inf) * _KMH
    bounds = simulation.region.bounds if simulation.region else (-math.inf, -math.inf, math.inf, math.inf)
    west, south, east, north = np.subtract(bounds, simulation.offset * 2).tolist()
    return Job(
        command=[str(sumo_program("sumo")), *command_line(simulation.config, folder)],
        backend=simulation.backend,
        spans_s=[(window.start_s, window.end_s) for window in windows],
        bounds=(west, south, east, north),
        fluid=Fluid(settings.min_speed_kmh * _KMH, max_speed, settings.jam_spacing_m)
        if settings.enabled
        else None,
    )


@contextmanager
def _stepper(job: Job, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    environment = FAST_ALLOCATION | sumo_environment() | {"OPENBLAS_NUM_THREADS": "1"}
    search_path = [str(Path(entry).resolve()) for entry in sys.path]  # the child runs in another folder
    environment["PYTHONPATH"] = os.pathsep.join(search_path)
    with log.open("ab") as log_file:
        child = subprocess.Popen(
            [sys.executable, "-m", "fogplan.traffic.stepper"],
            cwd=log.parent,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log_file,
            start_new_session=True,
        )
    assert child.stdin is not None
    try:
        child.stdin.write(pickle.dumps(job))
        child.stdin.flush()
        yield child
    finally:
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
        child.kill()
        child.wait()
        with suppress(BrokenPipeError):
            child.stdin.close()


def _listen(answers: IO[bytes], messages: queue.SimpleQueue, on_progress: Callable[[float], None]) -> None:
    try:
        with answers:
            for line in answers:
                message = json.loads(line)
                if "time_s" in message:
                    on_progress(message["time_s"])
                else:
                    messages.put(message)
    finally:
        messages.put({"failure": ""})


def _failure(message: dict[str, Any], simulation: Simulation, log: Path) -> Exception:
    if message.get("errno") in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return OSError(message["errno"], message["failure"])
    said = log.read_text(errors="replace")
    if "Error: " in said or "shared object" in said:
        cause = explain_failure(said)
    else:
        cause = (
            message["failure"].strip() or "it was killed or it crashed; the same command goes on from here"
        )
    if simulation.fluid.enabled and "eparture speed" in cause:
        cause += '\nThe fluid model lowers speed limits: use departSpeed="max", or turn traffic.fluid off.'
    return SumoError(f"SUMO stopped on {simulation.config.source}: {cause}")


def _samples(path: Path, simulation: Simulation, notes: Notes) -> pd.DataFrame:
    with np.load(path) as saved:
        vehicle, (names, types, classes) = saved["vehicle"], saved["vehicles"].T
        edges = pd.Categorical(np.where(saved["edges"] == "", None, saved["edges"]))
        samples = pd.DataFrame(
            {
                "time_s": saved["time_s"],
                "vehicle": pd.Categorical(names)[vehicle],
                "x": saved["x"] + simulation.offset[0],
                "y": saved["y"] + simulation.offset[1],
                "speed": saved["speed"],
                "edge": edges[saved["edge"]],
                "type": pd.Categorical(types)[vehicle],
                "vclass": pd.Categorical(classes)[vehicle],
            }
        )
    path.unlink()
    region = simulation.region
    if region is None or region.equals(region.envelope):  # the child has applied the box
        return samples
    inside = shapely.intersects_xy(region, samples["x"], samples["y"])
    notes.count("samples outside the region dropped", (~inside).sum())
    return samples[inside].reset_index(drop=True)


def simulate(
    simulation: Simulation,
    windows: Sequence[Window],
    folder: Path,
    on_progress: Callable[[float], None] = lambda time_s: None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[tuple[Trajectories, Notes], None, None]:
    """One simulation for all windows, which are in order. Close the generator to stop SUMO.

    `folder` is an empty one for SUMO to work in. `meanwhile` is called while SUMO warms up.
    """
    log = SumoLog(folder / "sumo.log")
    messages: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    with _stepper(_job(simulation, windows, folder), log.path) as child:
        threading.Thread(target=_listen, args=(child.stdout, messages, on_progress), daemon=True).start()
        meanwhile()
        for window in windows:
            notes, message = Notes(), messages.get()
            if "fallback" in message:
                notes.warn(f"libsumo does not load ({message['fallback']}); using the slower socket TraCI")
                message = messages.get()
            if "failure" in message:
                raise _failure(message, simulation, log.path)
            log.summarise(message["log_bytes"], notes)
            note_counts(Counter(message["counts"]), window.name, notes, is_last=window == windows[-1])
            samples = _samples(folder / message["saved"], simulation, notes)
            yield Trajectories(window, simulation.config.step_s, samples), notes
