"""A run folder and its windows. Each file is read when it is first needed."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from fogplan.errors import InputError
from fogplan.files.heads import read_head
from fogplan.files.parquet import read_table
from fogplan.ingest.buildings import Buildings
from fogplan.ingest.frames import Frame, Location
from fogplan.ingest.trajectories import read_samples
from fogplan.instance.costs import Costs, option_of
from fogplan.instance.instance import NONE, Instance
from fogplan.instance.storage import read_instance
from fogplan.radio.coverage import Coverage
from fogplan.radio.propagation import Radio, make_radio
from fogplan.radio.walls import index_walls
from fogplan.results.movement import Movement, movement_of
from fogplan.results.places import Spread, over_roads
from fogplan.results.stored_buildings import read_stored_buildings
from fogplan.results.stored_front import EXPECTED, StoredFront, read_front
from fogplan.settings.hardware import LinkType
from fogplan.solution.evaluation import LayoutArrays
from fogplan.solution.picks import SelectionCriteria, pick_layout
from fogplan.window import Window

_RUN_KEYS = ("scenario", "settings", "crs", "region", "step_s", "windows")
_LAYOUTS_AT_ONCE = 32  # a city layout has 50,000 assignments, and a front hundreds of layouts


def listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:3], "…", *names[-2:]])


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.head = read_head(folder / "run.json", expected=EXPECTED)
        if missing := [key for key in _RUN_KEYS if key not in self.head]:
            raise InputError(f"{folder / 'run.json'} has no {missing[0]}; give {EXPECTED}")
        self.crs: str | None = self.head["crs"]
        self.entries: dict[str, dict[str, Any]] = {entry["name"]: entry for entry in self.head["windows"]}

    @property
    def solved(self) -> list[str]:
        return self.having("solved")

    @property
    def is_joint(self) -> bool:
        return bool(self.head.get("joint") and self.solved)

    @property
    def scenario(self) -> Path:
        """The file that the run was planned from. The paths of its inputs start at that file's folder."""
        return (self.folder.resolve() / self.head["scenario"]).resolve()

    @property
    def currency(self) -> str | None:
        """The scenario's label, else that of a preset's prices."""
        settings = self.head["settings"]
        return settings.get("costs", {}).get("currency") or ("USD" if settings.get("preset") else None)

    @property
    def busiest(self) -> str:
        return max(self.solved, key=lambda name: self.entries[name]["demands"])

    def having(self, *statuses: str) -> list[str]:
        return [name for name, entry in self.entries.items() if entry["status"] in statuses]

    def names(self, window: str | None) -> list[str]:
        """The solved window of that name, or all that are solved."""
        if not self.solved:
            raise InputError(f"{self.folder} has no solved window; give {EXPECTED}")
        if window is None:
            return self.solved
        if window not in self.solved:
            problem = self.entries.get(window, {}).get("problem")
            state = f"no layout for {window} ({problem})" if problem else f"no window {window}"
            raise InputError(f"{self.folder} has {state}; choose from {listed(self.solved)}")
        return [window]

    def window(self, name: str) -> "StoredWindow":
        """A new object each time, so that a loop over the windows holds one at a time."""
        return StoredWindow(self, name)

    @cached_property
    def joint_front(self) -> StoredFront:
        return read_front(self.folder / "joint")

    @cached_property
    def region(self) -> shapely.Geometry:
        return shapely.from_wkt(self.head["region"])

    @cached_property
    def location(self) -> Location | None:
        """How the network's own coordinates lie in the run's frame. Format version 1 has NaN for bounds."""
        if not (network := self.head.get("network")):
            return None
        if "location" not in network:
            return Location(Frame(self.crs, tuple(network["offset"])), (np.nan,) * 4, self.crs)
        frame, bounds = network["location"]["frame"], network["location"]["bounds"]
        return Location(Frame(frame["crs"], tuple(frame["offset"])), tuple(bounds), self.crs)

    @cached_property
    def buildings(self) -> Buildings:
        return read_stored_buildings(self.folder, self.head.get("buildings"))

    @cached_property
    def link_types(self) -> list[LinkType]:
        return [LinkType.model_validate(each) for each in self.head["settings"]["link_types"]]

    @cached_property
    def radio(self) -> Radio:
        """The one that the run was planned with. Format version 1 knows only the disc."""
        settings = self.head["settings"].get("radio")
        if not settings:
            return make_radio(self.link_types)
        walls = index_walls(self.buildings.footprints, self.buildings.height_m)
        return make_radio(self.link_types, settings["propagation"], walls, settings["vehicle_height_m"])

    @property
    def is_on_disc(self) -> bool:
        return self.head["settings"].get("radio", {}).get("propagation", "disc") == "disc"

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.radio)

    @cached_property
    def roads(self) -> pd.DataFrame | None:
        """As `Network.edges`, or None for a run without a network."""
        if not self.head.get("network"):
            return None
        table = read_table(self.folder / "roads.parquet")
        return table.assign(geometry=shapely.from_wkb(table["geometry"].to_numpy())) if len(table) else None


class StoredWindow:
    def __init__(self, run: StoredRun, name: str) -> None:
        self.run, self.name, self.entry = run, name, run.entries[name]
        self.folder = run.folder / "windows" / name
        self.trajectories = run.folder / "trajectories.parquet"
        self._choices: dict[int, LayoutArrays] = {}

    @cached_property
    def instance(self) -> Instance:
        return read_instance(self.folder / "instance")

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.instance)

    @cached_property
    def front(self) -> StoredFront:
        return read_front(self.folder / "solution")

    @property
    def deciding_front(self) -> StoredFront:
        """The front on which a layout is picked."""
        return self.run.joint_front if self.run.is_joint else self.front

    def pick(self, criteria: SelectionCriteria | None = None) -> int:
        """The number of the layout that meets the criteria, or of the compromise."""
        subject = "the joint front" if self.run.is_joint else f"window {self.name}"
        return pick_layout(self.deciding_front.table, criteria, subject)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return read_table(self.folder / "solution" / "nodes.parquet")

    @property
    def span(self) -> Window:
        day = date.fromisoformat(str(self.entry["day"])) if self.entry.get("day") else None
        return Window(self.entry["start_s"], self.entry["end_s"], self.entry["slot_s"], day)

    @cached_property
    def movement(self) -> Movement:
        path = self.trajectories
        try:
            samples = read_samples(path, self.span)
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is missing or damaged; restore it, or plan again") from None
        return movement_of(samples, self.instance, self.run.head["step_s"], path)

    @cached_property
    def on_roads(self) -> Spread:
        """For a run that has roads."""
        return over_roads(self.movement, self.costs, self.run.roads)

    def choices(self, numbers: Sequence[int]) -> Iterator[LayoutArrays]:
        sites, demands = pd.Index(self.instance.sites["site"]), pd.Index(self.instance.demands["demand"])
        node_layout, node_site = self.nodes["layout"].to_numpy(), sites.get_indexer(self.nodes["site"])
        node_option = option_of(self.instance, self.nodes)
        for first in range(0, len(numbers), _LAYOUTS_AT_ONCE):
            batch = [int(number) for number in numbers[first : first + _LAYOUTS_AT_ONCE]]
            rows = read_table(self.folder / "solution/assignments.parquet", filters=[("layout", "in", batch)])
            layout, demand, site = (rows[column].to_numpy() for column in ("layout", "demand", "site"))
            demand, site = demands.get_indexer(demand), sites.get_indexer(site)
            for number in batch:
                own, served = node_layout == number, slice(*np.searchsorted(layout, [number, number + 1]))
                site_option, assignment = np.full(len(sites), NONE), np.full(len(demands), NONE)
                site_option[node_site[own]], assignment[demand[served]] = node_option[own], site[served]
                yield LayoutArrays(number, site_option, assignment)

    def choice(self, number: int) -> LayoutArrays:
        if number not in self._choices:
            self._choices[number] = next(self.choices([number]))
        return self._choices[number]
