"""Laying a fleet trace and a timetable over the traffic, and what a user should know of the roles."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from fogplan import wording
from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.fleet.gtfs.positions import Locator
from fogplan.fleet.lines import equipped_lines, find_line, group_lines, nearest_lines, unknown_line
from fogplan.fleet.overlay import as_fleet, instants_s, lay_over
from fogplan.fleet.roles import PLURAL, NoClientError, recognise, require_clients, vehicle_roles
from fogplan.ingest.matching import RoadIndex
from fogplan.ingest.trajectories import Trajectories, read_samples, write_samples
from fogplan.notes import Notes
from fogplan.settings.fleet import FleetSettings
from fogplan.window import Window
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.windows import clock_zone

_SAMPLES = "samples.parquet"


class FleetOverlay:
    """Takes the windows in their order."""

    def __init__(self, inputs: Inputs, step_s: float, cache: Cache, notes: Notes) -> None:
        self._inputs, self._step_s, self._cache, self._notes = inputs, step_s, cache, notes
        _require_equipped_lines(inputs)
        self._locator = Locator(inputs.timetable) if inputs.timetable else None
        self._traced: Iterator[tuple[Window, tuple[Trajectories, Notes]]] | None = None

    def add_to(self, window: Window, key: str, path: Path) -> tuple[str, Path]:
        """From the cache key and the file of a window's traffic to those of the same with the fleet."""
        if not (self._inputs.fleet_trace or self._locator):
            return key, path

        def make(folder: Path, notes: Notes) -> None:
            traffic = Trajectories(window, self._step_s, read_samples(path, window))
            fleets = [self._from_trace(window, notes)] if self._inputs.fleet_trace else []
            fleets += [self._from_timetable(traffic, notes)] if self._locator else []
            write_samples(lay_over(traffic, fleets).samples, folder / _SAMPLES)

        key = self._cache.key(__name__, key, window, self._key)
        return key, self._cache.entry("fleet", key, make, self._notes) / _SAMPLES

    @cached_property
    def _key(self) -> str:
        inputs = self._inputs
        zone = clock_zone(inputs.scenario, inputs.trace, inputs.fleet_trace)
        trace = inputs.fleet_trace and (inputs.fleet_trace.files, inputs.fleet_shift_s)
        timetable = inputs.timetable and (inputs.timetable.files, inputs.timetable.day, zone)
        return self._cache.key(
            __name__, inputs.scenario.fleet.without_stand_ins(), inputs.fleet_area, trace, timetable
        )

    @cached_property
    def _roads(self) -> RoadIndex | None:
        network = self._inputs.network
        return RoadIndex(network.edges, self._inputs.area) if network else None

    def _from_trace(self, window: Window, notes: Notes) -> pd.DataFrame:
        inputs, shift_s = self._inputs, self._inputs.fleet_shift_s
        assert inputs.fleet_trace is not None
        if self._traced is None:  # one pass serves this window and all later ones
            rest = [each for each in inputs.windows if each.start_s >= window.start_s]
            shifted = [
                replace(each, start_s=each.start_s - shift_s, end_s=each.end_s - shift_s) for each in rest
            ]
            traced = inputs.fleet_trace.windows(shifted, region=inputs.fleet_area, step_s=self._step_s)
            self._traced = zip(rest, traced, strict=True)
        trace, trace_notes = next(found for each, found in self._traced if each == window)
        notes.absorb(trace_notes)
        if trace.samples.empty:
            notes.warn(
                "the fleet trace has no vehicle in the region in at least one window; "
                "see fleet.date and fleet.trace_shift_s"
            )
        return as_fleet(trace.samples, inputs.scenario.fleet, shift_s)

    def _from_timetable(self, traffic: Trajectories, notes: Notes) -> pd.DataFrame:
        assert self._locator is not None
        samples = self._locator.locate(instants_s(traffic), self._inputs.fleet_area, notes)
        edge = None
        if roads := self._roads:  # its notes are about traces; a bus may well leave the network's roads
            rows = roads.match(samples["x"].to_numpy(), samples["y"].to_numpy(), Notes())
            edge = pd.Categorical.from_codes(rows, roads.names).remove_unused_categories()
        return samples.assign(type=samples["mode"], vclass="bus", edge=edge)


# Assumed. The busiest quarter of an hour of a small town has several times these.
_FEW_CLIENTS, _FEW_CLIENTS_PER_KM2 = 30, 2


def _brings_own_fleet(inputs: Inputs) -> bool:
    if inputs.fleet_trace or inputs.timetable or inputs.scenario.traffic.generate.taxis:
        return True
    if inputs.demand is None:
        return False
    roles = recognise(inputs.demand.table().drop_duplicates("type"), inputs.scenario.fleet)
    return not set(PLURAL).isdisjoint(roles)


def fleet_settings(inputs: Inputs) -> FleetSettings:
    """Beside a fleet, a window that happens to have no taxi or bus gets no stand-ins by default."""
    no_default = {"taxi_share": 0.0, "bus_share": 0.0} if _brings_own_fleet(inputs) else {}
    return inputs.scenario.fleet.model_copy(update=no_default)


def warn_of_stand_ins(inputs: Inputs, notes: Notes) -> None:
    """For a window that has some. Most public traces are all taxis or all buses, without saying so."""
    fleet = inputs.scenario.fleet
    is_asked_for = fleet.model_fields_set & {"taxis", "buses", "taxi_share", "bus_share"}
    if inputs.trace and not is_asked_for:
        notes.warn(
            "the trace does not say which vehicles are taxis or buses, so a few were drawn at random to "
            'stand in for them. If all are taxis, set fleet.taxi_ids = "*" (for buses, fleet.bus_ids) and '
            "fleet.are_clients = true, or give the trace as fleet.trace over other traffic. "
            "If they are cars, set fleet.taxis and fleet.buses"
        )


def warn_of_small_sample(inputs: Inputs, clients: int, notes: Notes, *, only_fleet: bool = False) -> None:
    """`clients` is their number in the busiest window, and `only_fleet` says that all are taxis or buses."""
    fleet, area_km2 = inputs.scenario.fleet, inputs.area.area / 1e6
    if not (inputs.trace and clients) or fleet.model_fields_set & {"client_weight", "max_clients"}:
        return
    if only_fleet or clients < max(_FEW_CLIENTS, _FEW_CLIENTS_PER_KM2 * area_km2):
        why = "all of them taxis or buses" if only_fleet else "too few for all the traffic of its region"
        notes.warn(
            f"the trace has at most {wording.counted(clients, 'client')} in a window, {why}. With a "
            "sample of the traffic, nodes stand idle and seem to waste energy. Set fleet.client_weight to "
            "the number of vehicles that each stands for, or to 1 if the trace is whole"
        )


def review_equipped_lines(inputs: Inputs, lines: Collection[str], notes: Notes) -> None:
    """`lines` are those that the windows of a plan have."""
    elsewhere = inputs.timetable.all_lines if inputs.timetable else ()
    equipped_lines(inputs.scenario, set(lines) - {""}, elsewhere, notes)


def lines_of(inputs: Inputs) -> set[str]:
    """The bus lines that the inputs have, whether or not they run in the region within the span."""
    lines, pattern = set(), inputs.scenario.fleet.line_pattern
    if timetable := inputs.timetable:
        lines |= {*timetable.vehicles_per_line(pattern), *timetable.all_lines}
    if inputs.demand:
        lines |= set(group_lines(inputs.demand.table().query("vclass == 'bus'"), pattern))
    return lines


def refuse_unknown_lines(inputs: Inputs, names: Collection[str], problem: Callable[[str], str]) -> None:
    """Before any simulation, where a feed or a demand has all the buses."""
    demand, fleet = inputs.demand, inputs.scenario.fleet
    if not names or inputs.fleet_trace or inputs.scenario.deploy.days or not (inputs.timetable or demand):
        return
    lines = possible = lines_of(inputs)
    if demand and not inputs.timetable and not all(find_line(name, lines) for name in names):
        vehicles = demand.table()  # SUMO or the scenario may make a bus of any, and numbers those of a flow
        numbered = vehicles.assign(vehicle=vehicles["vehicle"] + ".0")
        possible = set(group_lines(pd.concat([vehicles, numbered]).assign(vclass="bus"), fleet.line_pattern))
    for name in names:
        if not find_line(name, possible):
            raise InputError(f"{problem(name)}; {nearest_lines(name, lines)}")


def _require_equipped_lines(inputs: Inputs) -> None:
    refuse_unknown_lines(inputs, inputs.scenario.fleet.equipped_lines, partial(unknown_line, inputs.scenario))


def _describe(roles: pd.DataFrame) -> str:
    hosts, buses = roles[roles["kind"] != ""], roles[roles["line"] != ""]
    told = [wording.counted(int(roles["is_client"].sum()), "client")]
    told += [wording.sites(int((hosts["kind"] == kind).sum()), kind) for kind in PLURAL]
    text = ", ".join(told) + (f" on {wording.counted(buses['line'].nunique(), 'line')}" if len(buses) else "")
    if hosts["designated"].any():
        text += f"; {hosts['designated'].sum():,} of the taxis and buses are designated stand-ins"
    if hosts["is_client"].any():
        text += "; the taxis and buses are among the clients"
    unused = len(roles) - len(hosts) - (roles["is_client"] & (roles["kind"] == "")).sum()
    return text + (f"; {unused:,} left out" if unused else "")


def review_roles(vehicles: pd.DataFrame, inputs: Inputs, notes: Notes) -> str:
    """Say the roles of the traffic's vehicles, warn as `plan` would, and refuse what it would refuse.

    `vehicles` has a row of `vehicle`, `type` and `vclass` for each vehicle of the busiest window, or
    failing that of the whole traffic.
    """
    scenario = inputs.scenario
    try:
        roles = vehicle_roles(vehicles, fleet_settings(inputs).for_span(0), scenario.seed, notes)
        if not (scenario.fleet.are_clients and (inputs.fleet_trace or inputs.timetable)):
            require_clients(roles)
    except InputError as error:
        subject = "the traffic: " if isinstance(error, NoClientError) else ""
        raise InputError(f"{scenario.path}: {subject}{error}") from None
    is_host = roles["kind"] != ""
    if roles["designated"].any():
        warn_of_stand_ins(inputs, notes)
    if inputs.rsus.empty and not is_host.any() and not _brings_own_fleet(inputs):
        notes.warn(
            "plan will find no site for a node: there is no RSU, and none of the "
            f"{len(roles):,} vehicles is a taxi or a bus or is designated as one. "
            "Set fleet.taxis to a number of stand-ins, or give rsus.file or fleet.gtfs"
        )
    clients = roles["is_client"]
    warn_of_small_sample(inputs, int(clients.sum()), notes, only_fleet=bool(is_host[clients].all()))
    return _describe(roles)


def describe_timetable(inputs: Inputs) -> str:
    assert inputs.timetable is not None
    _require_equipped_lines(inputs)
    day, trips = inputs.timetable.day, inputs.timetable.departures
    lines = inputs.timetable.vehicles_per_line(inputs.scenario.fleet.line_pattern)
    return (
        f"{day:%A}, {day}: {wording.counted(len(trips), 'trip')} near the region {inputs.timetable.hours}, "
        f"on {wording.counted(len(lines), 'line')} with {wording.counted(sum(lines.values()), 'vehicle')}"
    )
