"""Each window's trajectories: from the cache, a trace, or the parts of a span simulated side by side."""

import json
import math
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NoReturn

import pandas as pd

from fogplan.execution.cache import Cache
from fogplan.execution.progress import Progress
from fogplan.execution.workers import open_pool
from fogplan.files.spreadsheet import write_csv
from fogplan.ingest.trajectories import Trajectories, read_samples, write_samples
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings
from fogplan.traffic.simulation import (
    FIGURES,
    POLL_S,
    SAMPLES,
    Files,
    Simulated,
    Simulation,
    simulate,
    simulate_on,
)
from fogplan.traffic.stepper.job import Cars
from fogplan.traffic.sumo_log import first_gridlock
from fogplan.traffic.vehicle_classes import BUS_CLASSES
from fogplan.window import Window, clock
from fogplan.wording import series
from fogplan.workflow.fleet import FleetOverlay
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.simulation import Part, content_of, prepare_parts

STAGE, COUNTS = "traffic", "counts.csv"
_CLUSTER_PARTS = 16  # sent at once; each comes back whole, so this bounds the memory
_MISSING_SHARE = 0.3
_MISSING_VEHICLES, _MISSING_BUSES = 10, 3  # fewer may be chance, which has little say in a timetable
_ENOUGH_CARS = 0.85  # of those asked for
_ENOUGH_COUNTERS = 0.85  # the usual mark of a calibrated model
WindowTraffic = tuple[Trajectories | Files, Notes]


def store_window(traffic: WindowTraffic, folder: Path, notes: Notes) -> None:
    """Fill a window's entry of the cache. A cluster sends finished files."""
    recorded, noted = traffic
    if isinstance(recorded, Simulated):
        recorded.write(folder)
    elif isinstance(recorded, Trajectories):
        write_samples(recorded.samples, folder / SAMPLES)
    else:
        for name, content in recorded.items():
            (folder / name).write_bytes(content)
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
            source: Generator[WindowTraffic, None, None] = (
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
    passed: dict[str, int] = field(default_factory=dict)  # the vehicles on each edge that has a counter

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
    generated = simulation.cars, simulation.counted_edges, simulation.demand_keys
    return _keys(inputs, part.windows, (source, generated, inputs.tunnels and inputs.tunnels.area), cache)


def _already_stored(folder: Path, notes: Notes) -> NoReturn:
    raise FileNotFoundError(f"{folder.parent} lost a window while it was in use")


def _cars_asked(cars: Cars, window: Window) -> float:
    return fmean(map(cars.wanted, range(int(window.start_s), math.ceil(window.end_s), 10)))


def _warn_of_too_few_cars(inputs: Inputs, found: float, asked: float, notes: Notes) -> None:
    said = f"about {found:,.0f} cars are on the road, not the {asked:,.0f} of traffic.generate.cars"
    warmup_minutes = inputs.scenario.traffic.warmup_minutes
    if warmup_minutes is not None and warmup_minutes < 1:
        notes.warn(f"{said}: the streets are still filling; raise traffic.warmup_minutes")
    else:
        where = ", or they are in tunnels" if inputs.tunnels else ""
        notes.warn(f"{said}: these streets cannot keep more moving{where}; lower it, or take a larger map")


def _simulated(
    inputs: Inputs,
    parts: list[Part],
    cache: Cache,
    progress: Progress,
    notes: Notes,
    meanwhile: Callable[[], object],
    workers: int,
    scheduler: str | None,
) -> Generator[Recording, None, None]:
    keys = {window: key for part in parts for window, key in _part_keys(inputs, part, cache).items()}
    runner, step_s, before = PartRunner(keys, cache, progress), step_of(inputs), None
    cars, shortfalls = parts[0].simulation.cars, []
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
            figures = json.loads(path.with_name(FIGURES).read_bytes())
            if cars and figures["cars"] < _ENOUGH_CARS * (asked := _cars_asked(cars, window)) - 1:
                shortfalls.append((figures["cars"], asked))
            if shortfalls and window == parts[-1].windows[-1]:
                _warn_of_too_few_cars(inputs, *max(shortfalls), notes)
            yield (before := Recording(window, step_s, key, path, figures["passed"]))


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
    meanwhile: Callable[[], object] = lambda: None,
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


def write_counts(inputs: Inputs, recordings: list[Recording], folder: Path, notes: Notes) -> None:
    """Set the counts, if there are any, beside what SUMO counted at the same places."""
    if inputs.counters is None:
        return
    from fogplan.traffic.counts.counters import GOOD_GEH, compare

    passed = sum((Counter(each.passed) for each in recordings), Counter())
    table = compare(inputs.counters, [each.window for each in recordings], passed)
    write_csv(table, folder / COUNTS)
    missed = table[table["geh"] >= GOOD_GEH].sort_values("geh", ascending=False)["counter"].tolist()
    notes.count(f"counters matched with a GEH under {GOOD_GEH:g}", len(table) - len(missed))
    if len(missed) > (1 - _ENOUGH_COUNTERS) * len(table):
        notes.warn(
            f"the simulation misses {len(missed)} of {len(table)} counters by a GEH of {GOOD_GEH:g} or more, "
            f"most of all {series(missed[:3])}; see {COUNTS}"
        )


def describe_traffic(inputs: Inputs, simulation: Simulation | None, notes: Notes) -> dict[str, Any]:
    """The entry `traffic` of `run.json`."""
    return {
        "generated": simulation is not None and inputs.demand is None,
        "fitted_to_counts": inputs.counters is not None,
        "mesoscopic": simulation is not None and simulation.config.is_mesoscopic,
        "gridlock": first_gridlock(notes),
    }
