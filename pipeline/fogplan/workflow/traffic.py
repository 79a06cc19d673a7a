"""Each window's trajectories: from the cache, a trace, or the parts of a span simulated side by side."""

import shutil
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import pandas as pd

from fogplan.execution.cache import Cache
from fogplan.execution.progress import Progress
from fogplan.execution.workers import open_pool
from fogplan.ingest.trajectories import Trajectories, read_samples, write_samples
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings
from fogplan.traffic.simulation import POLL_S, Simulation, simulate, simulate_on
from fogplan.traffic.vehicle_classes import BUS_CLASSES
from fogplan.window import Window, clock
from fogplan.workflow.fleet import FleetOverlay
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.simulation import Part, content_of, prepare_parts

STAGE, SAMPLES = "traffic", "samples.parquet"
_CLUSTER_PARTS = 16  # sent at once; each comes back whole, so this bounds the memory
_MISSING_SHARE = 0.3
_MISSING_VEHICLES, _MISSING_BUSES = 10, 3  # fewer may be chance, which has little say in a timetable
Simulated = tuple[Trajectories | bytes, Notes]


def store_window(simulated: Simulated, folder: Path, notes: Notes) -> None:
    """Fill a window's entry of the cache. A cluster sends the samples as a finished file."""
    recorded, noted = simulated
    if isinstance(recorded, bytes):
        (folder / SAMPLES).write_bytes(recorded)
    else:
        write_samples(recorded.samples, folder / SAMPLES)
    notes.absorb(noted)


class PartRunner:
    """SUMO is a process of its own, here or on a cluster, so a thread is enough to attend to each part."""

    def __init__(self, keys: dict[Window, str], cache: Cache, progress: Progress) -> None:
        self._keys, self._cache, self._progress = keys, cache, progress
        self._stop = threading.Event()
        self._tasks: dict[Window, Future[None]] = {}
        self._done_s: dict[Window, float] = {}  # simulated by each part, which its first window stands for

    @contextmanager
    def running(self, parts: list[Part], workers: int, scheduler: str | None) -> Iterator[None]:
        """Start, in order, each part that is not wholly in the cache. Leaving the block stops them."""
        missing = [
            part for part in parts if not self._cache.has(STAGE, map(self._keys.__getitem__, part.windows))
        ]
        total_s = sum(part.windows[-1].end_s - part.simulation.config.begin_s for part in missing)
        title = (
            "Simulating" if len(missing) == len(parts) else f"Simulating {len(missing)} of {len(parts)} parts"
        )
        advance = self._progress.bar(title if missing else "Traffic (reused)", 0, total_s or 1)
        advance(0 if missing else 1)
        self._done_s = {part.windows[0]: 0.0 for part in missing}
        with ExitStack() as stack:
            # A single simulation stays here, where each window can be solved as soon as it is over.
            is_remote = scheduler is not None and len(parts) > 1 and bool(missing)
            cluster = stack.enter_context(open_pool(scheduler=scheduler)) if is_remote else None
            threads = ThreadPoolExecutor(_CLUSTER_PARTS if cluster else workers)
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(self._stop.set)
            for part in missing:
                self._tasks |= dict.fromkeys(part.windows, threads.submit(self._run, part, cluster, advance))
            yield

    def wait_for(self, window: Window) -> None:
        while not self._cache.has(STAGE, [self._keys[window]]):
            if wait([self._tasks[window]], POLL_S / 5).done:
                return self._tasks[window].result()

    def _run(self, part: Part, cluster: Executor | None, advance: Callable[[float], None]) -> None:
        (simulation, windows), folder = part, self._cache.scratch()

        def reach(time_s: float) -> None:
            done_s = time_s - simulation.config.begin_s
            self._done_s[windows[0]] = max(self._done_s[windows[0]], done_s)
            advance(sum(self._done_s.values()))

        with ExitStack() as stack:
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            if not cluster:
                stack.enter_context(self._progress.busy_core())
            source: Generator[Simulated, None, None] = (
                simulate_on(cluster, simulation, windows, folder, self._stop)
                if cluster
                else simulate(simulation, windows, folder, reach, self._stop)
            )
            stack.callback(source.close)
            for window in windows:
                store = partial(store_window, next(source))
                reach(window.end_s)
                self._cache.entry(STAGE, self._keys[window], store, Notes())


def _by_class(path: Path, start_s: float, step_s: float) -> pd.Series:
    return read_samples(path, Window(start_s, start_s + step_s))["vclass"].astype(str).value_counts()


def check_seam(before: Path, after: Path, time_s: float, step_s: float, notes: Notes) -> None:
    """A part lacks the vehicles that set off before its warm-up. Say so where that shows at its start."""
    ending, starting = _by_class(before, time_s - step_s, step_s), _by_class(after, time_s, step_s)
    for vclass, number in ending.items():
        left = starting.get(vclass, 0)
        fewest = _MISSING_BUSES if vclass in BUS_CLASSES else _MISSING_VEHICLES
        if number - left >= max(fewest, _MISSING_SHARE * number) or (number > 2 and not left):
            notes.warn(
                f"at {clock(time_s)} one part ends with {number} vehicles of class {vclass}, and the next "
                f"starts with {left}; raise traffic.warmup_minutes, or remove traffic.part_minutes"
            )


@dataclass(frozen=True)
class Recording:
    """One window's trajectories in the cache."""

    window: Window
    step_s: float
    key: str
    path: Path

    def load(self) -> Trajectories:
        return Trajectories(self.window, self.step_s, read_samples(self.path, self.window))


def step_of(inputs: Inputs) -> float:
    source = inputs.trace or inputs.config
    assert source is not None
    return source.step_s


def _keys(inputs: Inputs, windows: list[Window], source: object, cache: Cache) -> dict[Window, str]:
    key = cache.key(
        __name__, inputs.crs, inputs.region, windows, inputs.network and inputs.network.path, source
    )
    return {window: f"{key}-{number}" for number, window in enumerate(windows)}


def _part_keys(inputs: Inputs, part: Part, cache: Cache) -> dict[Window, str]:
    simulation, included = part.simulation, inputs.demand and inputs.demand.included
    source = content_of(simulation.config), included, simulation.fluid, simulation.backend
    return _keys(inputs, part.windows, source, cache)


def _already_stored(folder: Path, notes: Notes) -> NoReturn:
    raise FileNotFoundError(f"{folder.parent} lost a window while it was in use")


def _simulated(
    inputs: Inputs,
    parts: list[Part],
    cache: Cache,
    progress: Progress,
    notes: Notes,
    meanwhile: Callable[[], None],
    workers: int,
    scheduler: str | None,
) -> Generator[Recording, None, None]:
    keys = {window: key for part in parts for window, key in _part_keys(inputs, part, cache).items()}
    runner, step_s, before = PartRunner(keys, cache, progress), step_of(inputs), None
    seams = {part.windows[0] for part in parts[1:]}
    with runner.running(parts, workers, scheduler):
        if not cache.has(STAGE, keys.values()):
            with progress.timing("traffic"):
                meanwhile()
        for window, key in keys.items():
            with progress.timing("traffic"):
                runner.wait_for(window)
                path = cache.entry(STAGE, key, _already_stored, notes) / SAMPLES
            if window in seams and before and before.window.end_s == window.start_s:
                check_seam(before.path, path, window.start_s, step_s, notes)
            yield (before := Recording(window, step_s, key, path))


def _traced(
    inputs: Inputs, cache: Cache, progress: Progress, notes: Notes
) -> Generator[Recording, None, None]:
    assert inputs.trace is not None
    windows, settings = list(inputs.windows), inputs.scenario.traffic
    source = inputs.trace.files, [getattr(settings, key) for key in TraceSettings.model_fields]
    keys = _keys(inputs, windows, source, cache)
    is_cached = cache.has(STAGE, keys.values())
    advance = progress.bar("Traffic (reused)" if is_cached else "Reading the trace", 0, len(windows))
    fresh = iter(()) if is_cached else iter(inputs.trace.windows(windows, region=inputs.region))
    for number, (window, key) in enumerate(keys.items(), start=1):
        with progress.timing("traffic"):
            make = _already_stored if is_cached else partial(store_window, next(fresh))
            path = cache.entry(STAGE, key, make, notes) / SAMPLES
        advance(number)
        yield Recording(window, step_of(inputs), key, path)


def record_windows(
    inputs: Inputs,
    simulation: Simulation | None,
    cache: Cache,
    progress: Progress,
    notes: Notes,
    meanwhile: Callable[[], None] = lambda: None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
) -> Generator[Recording, None, None]:
    """SUMO starts, or the trace is read, only for what is not in the cache. Close the generator to stop it.

    `meanwhile` is called while SUMO warms up. The parts of a span run on `workers` or the `scheduler`.
    """
    if simulation:
        with progress.timing("inputs"):
            parts = prepare_parts(inputs, simulation, cache, notes)
        traffic = _simulated(inputs, parts, cache, progress, notes, meanwhile, workers, scheduler)
    else:
        traffic = _traced(inputs, cache, progress, notes)
    overlay = FleetOverlay(inputs, step_of(inputs), cache, notes)
    with closing(traffic):
        for recording in traffic:
            with progress.timing("traffic"):
                key, path = overlay.add_to(recording.window, recording.key, recording.path)
            yield replace(recording, key=key, path=path)
