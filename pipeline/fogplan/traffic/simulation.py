"""Running SUMO in a child process, which works on while the caller deals with each finished window."""

import copy
import errno
import json
import math
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import SumoError
from fogplan.ingest.frames import Location
from fogplan.ingest.safe_xml import elements
from fogplan.ingest.trajectories import Trajectories, write_samples
from fogplan.notes import Notes
from fogplan.settings.traffic import FluidSettings
from fogplan.traffic.demand import Demand
from fogplan.traffic.installation import explain_failure, sumo_environment, sumo_program
from fogplan.traffic.osm import Tunnels
from fogplan.traffic.stepper.job import Cars, Fluid, Job
from fogplan.traffic.sumo_config import SumoConfig, command_line, copy_input
from fogplan.traffic.sumo_log import SumoLog, note_counts, warn_of_gridlock
from fogplan.window import Window

SAMPLES, FIGURES = "samples.parquet", "figures.json"  # of a window
_COUNTERS, _PASSED = "counters.add.xml", "passed.xml"
_KMH = 1 / 3.6
POLL_S = 0.1  # a wait that never wakes could not be stopped
_GRACE_S = 1.0
# SUMO chases pointers between many small objects. Other C libraries than glibc ignore this.
FAST_ALLOCATION = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.tcache_count=1000"}
_PAPER_REMEDY = "remove traffic.fluid.form, or turn traffic.fluid off"
Files = dict[str, bytes]  # by their paths within one folder


@dataclass(frozen=True)
class Simulation:
    config: SumoConfig
    fluid: FluidSettings
    location: Location | None = None  # without it, positions stay in SUMO's own coordinates
    region: shapely.Geometry | None = None
    backend: str = "libsumo"
    flows_from: Mapping[str, int] = field(default_factory=dict)  # the first number of these flows' vehicles
    cars: Cars | None = None  # generated cars that are in no route file
    counted_edges: tuple[str, ...] = ()  # on which SUMO counts the vehicles of each window
    tunnels: Tunnels | None = None
    demand_keys: str = "traffic.scale"  # the settings that make less traffic

    @property
    def is_fluid(self) -> bool:
        """A mesoscopic run has a relation of speed and density of its own."""
        return self.fluid.enabled and not self.config.is_mesoscopic

    @property
    def remedy(self) -> str:
        """For a gridlock."""
        return f"lower {self.demand_keys}{' or turn traffic.fluid off' if self.is_fluid else ''}"


@dataclass(frozen=True)
class Simulated(Trajectories):
    """`passed` has the vehicles that came onto each counted edge, or set off on it."""

    passed: dict[str, int]

    def write(self, folder: Path) -> None:
        write_samples(self.samples, folder / SAMPLES)
        cars = (self.samples["vclass"] == "passenger").sum() * self.step_s / self.window.duration_s
        (folder / FIGURES).write_text(json.dumps({"passed": self.passed, "cars": cars}), encoding="utf-8")


def _command(simulation: Simulation, windows: Sequence[Window], folder: Path) -> list[str]:
    """SUMO's own counters also see a vehicle that crosses a short edge between two steps."""
    command = [str(sumo_program("sumo")), *command_line(simulation.config, folder)]
    if not simulation.counted_edges:
        return command
    edges = quoteattr(" ".join(simulation.counted_edges))
    counters = (
        f'<edgeData id="counted-{number}" file="{_PASSED}" begin="{window.start_s}" end="{window.end_s}" '
        f'edges={edges} writeAttributes="entered departed"/>'
        for number, window in enumerate(windows)
    )
    (folder / _COUNTERS).write_text("\n".join(["<additional>", *counters, "</additional>"]), encoding="utf-8")
    if "--additional-files" not in command:
        return [*command, "--additional-files", _COUNTERS]
    command[command.index("--additional-files") + 1] += f",{_COUNTERS}"
    return command


def _passed(path: Path, number: int) -> dict[str, int]:
    """SUMO is still writing the file, so it is not yet whole XML."""
    text = path.read_bytes()
    start = text.rindex(b"<interval", 0, text.index(f'id="counted-{number}"'.encode()))
    interval = ElementTree.fromstring(text[start : text.index(b"</interval>", start)] + b"</interval>")
    return {
        edge.attrib["id"]: sum(int(edge.get(name, 0)) for name in ("entered", "departed"))
        for edge in interval
    }


def _job(simulation: Simulation, windows: Sequence[Window], folder: Path) -> Job:
    settings = simulation.fluid
    max_speed = (settings.max_speed_kmh or math.inf) * _KMH
    region, location = simulation.region, simulation.location
    region = location.shape_to_sumo(region) if region and location else region
    return Job(
        command=_command(simulation, windows, folder),
        backend=simulation.backend,
        spans_s=[(window.start_s, window.end_s) for window in windows],
        bounds=region.bounds if region else None,
        fluid=Fluid(settings.form, settings.min_speed_kmh * _KMH, max_speed, settings.jam_spacing_m)
        if simulation.is_fluid
        else None,
        is_mesoscopic=simulation.config.is_mesoscopic,
        cars=simulation.cars,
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
        with suppress(OSError):
            child.stdin.close()  # at which it stops its SUMO and ends
        with suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE_S)
        child.kill()  # libsumo lets no thread run while it loads a network
        child.wait()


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


def _next_message(messages: queue.SimpleQueue, stop: threading.Event) -> dict[str, Any]:
    while not stop.is_set():
        with suppress(queue.Empty):
            return messages.get(timeout=POLL_S)
    raise CancelledError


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
    if simulation.is_fluid and simulation.fluid.form == "paper" and "eparture speed" in cause:
        cause += '\nThe paper form lowers speed limits: use departSpeed="max", or remove traffic.fluid.form.'
    return SumoError(f"SUMO stopped on {simulation.config.source}: {cause}")


def _renumbered(name: str, flows_from: Mapping[str, int]) -> str:
    flow, _, number = name.rpartition(".")
    return f"{flow}.{flows_from[flow] + int(number)}" if flow in flows_from and number.isdecimal() else name


def _samples(path: Path, simulation: Simulation, notes: Notes) -> pd.DataFrame:
    with np.load(path) as saved:
        vehicle, (names, types, classes, lines) = saved["vehicle"], saved["vehicles"].T
        edges = pd.Categorical(np.where(saved["edges"] == "", None, saved["edges"]))
        x, y = saved["x"], saved["y"]
        x, y = simulation.location.to_run(x, y) if simulation.location else (x, y)
        samples = pd.DataFrame(
            {
                "time_s": saved["time_s"],
                "vehicle": pd.Categorical([_renumbered(name, simulation.flows_from) for name in names])[
                    vehicle
                ],
                "x": x,
                "y": y,
                "speed": saved["speed"],
                "edge": edges[saved["edge"]],
                "type": pd.Categorical(types)[vehicle],
                "vclass": pd.Categorical(classes)[vehicle],
                "line": pd.Categorical(lines)[vehicle],
                "parked": saved["parked"],
            }
        )
    path.unlink()
    if simulation.tunnels:
        underground = simulation.tunnels.hold(samples["edge"], x, y)
        notes.count("samples in tunnels dropped", underground.sum())
        samples, x, y = samples[~underground].reset_index(drop=True), x[~underground], y[~underground]
    region = simulation.region
    if region is None:
        return samples
    (west, south, east, north), is_box = region.bounds, region.equals(region.envelope)
    # The child has applied a box in SUMO's frame, which may be turned against the run's.
    in_box = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    inside = in_box if is_box else shapely.intersects_xy(copy.copy(region), x, y)  # threads share none
    notes.count("samples outside the region dropped", (~inside).sum())
    return samples if inside.all() else samples[inside].reset_index(drop=True)


def simulate(
    simulation: Simulation,
    windows: Sequence[Window],
    folder: Path,
    on_progress: Callable[[float], None] = lambda time_s: None,
    stop: threading.Event | None = None,
) -> Generator[tuple[Simulated, Notes], None, None]:
    """One simulation for all windows, which are in order. `folder` is an empty one for SUMO to work in.

    To stop SUMO, close the generator or, from another thread, set `stop`.
    """
    log, stop = SumoLog(folder / "sumo.log"), stop or threading.Event()
    messages: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    with _stepper(_job(simulation, windows, folder), log.path) as child:
        threading.Thread(target=_listen, args=(child.stdout, messages, on_progress), daemon=True).start()
        for number, window in enumerate(windows):
            notes, message = Notes(), _next_message(messages, stop)
            if "fallback" in message:
                notes.warn(f"libsumo does not load ({message['fallback']}); using the slower socket TraCI")
                message = _next_message(messages, stop)
            if "failure" in message:
                raise _failure(message, simulation, log.path)
            log.summarise(message["log_bytes"], notes)
            counts = Counter(message["counts"])
            note_counts(counts, notes, is_last=window == windows[-1])
            warn_of_gridlock(counts, window, simulation.remedy, notes)
            samples = _samples(folder / message["saved"], simulation, notes)
            passed = _passed(folder / _PASSED, number) if simulation.counted_edges else {}
            yield Simulated(window, simulation.config.step_s, samples, passed), notes
        _next_message(messages, stop)  # the child has ended, and SUMO has closed its files


def _has_speeds_by_class(config: SumoConfig) -> bool:
    """A network lists its edge types before its edges."""
    first = next(elements(config.network, {"restriction", "edge"}), None)
    return first is not None and first.tag == "restriction"


def warn_of_fluid_conflicts(
    fluid: FluidSettings, config: SumoConfig, demand: Demand | None, notes: Notes
) -> None:
    if fluid.enabled and config.is_mesoscopic:
        notes.warn(
            "traffic.fluid, with its speed cap, is not applied: a mesoscopic run slows dense traffic itself"
        )
    elif fluid.enabled and fluid.form == "paper":
        for tag in sorted(demand.speed_setters if demand else ()):
            notes.warn(
                f"the paper form of the fluid model overwrites the speeds that a {tag} sets; {_PAPER_REMEDY}"
            )
        if _has_speeds_by_class(config):
            notes.warn(
                f"the paper form of the fluid model does not slow classes with own limits; {_PAPER_REMEDY}"
            )


def _packed(simulation: Simulation, folder: Path) -> tuple[Simulation, Files]:
    """The simulation with relative paths, and the files that they name."""
    config = simulation.config
    names = {
        option: tuple(Path(copy_input(each, folder)) for each in paths)
        for option, paths in config.files.items()
    }
    copies = (path for path in folder.rglob("*") if path.is_file())
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in copies}
    return replace(simulation, config=replace(config, files=names)), files


def _simulate_packed(
    simulation: Simulation, files: Files, windows: Sequence[Window]
) -> list[tuple[Files, Notes]]:
    with tempfile.TemporaryDirectory(prefix="fogplan-") as scratch:
        inputs, work, recorded = Path(scratch, "inputs"), Path(scratch, "work"), []
        work.mkdir()
        for name, content in files.items():
            (inputs / name).parent.mkdir(parents=True, exist_ok=True)
            (inputs / name).write_bytes(content)
        paths = {
            option: tuple(inputs / each for each in names)
            for option, names in simulation.config.files.items()
        }
        unpacked = replace(simulation, config=replace(simulation.config, files=paths))
        with closing(simulate(unpacked, windows, work)) as simulated:
            for trajectories, notes in simulated:
                trajectories.write(work)
                recorded.append(({name: (work / name).read_bytes() for name in (SAMPLES, FIGURES)}, notes))
        return recorded


def simulate_on(
    cluster: Executor, simulation: Simulation, windows: Sequence[Window], folder: Path, stop: threading.Event
) -> Generator[tuple[Files, Notes], None, None]:
    """What `Simulated.write` writes of each window. `folder` is an empty one."""
    task = cluster.submit(_simulate_packed, *_packed(simulation, folder), windows)
    while not wait([task], POLL_S).done:
        if stop.is_set():
            task.cancel()
            raise CancelledError
    yield from task.result()
