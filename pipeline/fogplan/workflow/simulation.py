"""Getting a simulation ready: its seed, warm-up and parts, and where needed a cut and generated vehicles."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fogplan.execution.cache import Cache
from fogplan.notes import Notes
from fogplan.settings.generate import GenerateSettings
from fogplan.settings.scenario import Scenario
from fogplan.traffic.cut import cut_network, cut_routes, within_cut
from fogplan.traffic.simulation import Simulation, warn_of_fluid_conflicts
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.window import Window, clock
from fogplan.workflow.inputs import Inputs

_USUAL_WARMUP_S = 900.0
_SHORT_WARMUP_S = 300.0
_FLOW_STEP = 1_000_000
_SEED_STEP = 1_000_003  # between parts, so that one seed's second part is not the next seed's first
_JUNCTION_DELAYS = {"meso-junction-control": "true"}  # or no vehicle would wait at a signal


def generate_settings(scenario: Scenario) -> GenerateSettings:
    """Beside a real fleet, taxis and buses are made up only where the scenario asks for them."""
    settings = scenario.traffic.generate
    if scenario.fleet.gtfs or scenario.fleet.trace:
        return settings.model_copy(update={"taxis": settings.taxis or 0, "buses": settings.buses or 0})
    return settings


def _with_generated_vehicles(
    inputs: Inputs,
    simulation: Simulation,
    windows: list[Window],
    seed: int,
    part: int | None,
    cache: Cache,
    notes: Notes,
) -> Simulation:
    """`seed` is that of the whole span. `part` counts the simulations of a divided one."""
    config, settings = simulation.config, generate_settings(inputs.scenario)
    if inputs.demand and not settings.taxis:
        return simulation
    from fogplan.traffic import generated  # slow to import, and SUMO would wait for that

    assert inputs.network is not None
    area = inputs.region and inputs.network.location.shape_to_sumo(inputs.region)
    request = generated.Request(settings, windows, seed, part, area, inputs.counters)
    counters = inputs.counters and inputs.counters.edges
    made_of = config.network, config.begin_s, config.seed, config.scale, settings, windows, counters
    key = cache.key(__name__, *made_of, seed, part, area)

    def make_taxis(folder: Path, notes: Notes) -> None:
        generated.generate_taxis(config, request, folder)
        notes.warn(f"{settings.taxis} taxis are generated, not measured: they cruise between random streets")

    if inputs.demand:
        config = generated.with_taxis(config, cache.entry("taxis", key, make_taxis, notes))
        return replace(simulation, config=config)
    folder = cache.entry("demand", key, partial(generated.generate_demand, config, request), notes)
    return replace(
        simulation, config=generated.with_generated(config, folder), cars=generated.generated_cars(folder)
    )


def _demand_keys(inputs: Inputs) -> str:
    """The settings to lower if the streets are gridlocked."""
    settings = generate_settings(inputs.scenario)
    cars = "traffic.scale" if inputs.demand or inputs.counters else "traffic.generate.cars"
    return " or ".join(
        [cars, *(f"traffic.generate.{key}" for key in ("taxis", "buses") if getattr(settings, key))]
    )


class Part(NamedTuple):
    """Consecutive windows that one simulation serves."""

    simulation: Simulation
    windows: list[Window]


def _why_begin_is_fixed(inputs: Inputs) -> str | None:
    assert inputs.config is not None
    if inputs.demand and inputs.demand.follows_begin:
        return "some departures count from SUMO's begin, as those of a flow with a number and no begin do"
    if "load-state" in inputs.config.files and inputs.scenario.traffic.warmup_minutes is None:
        return "the configuration loads a saved state"
    return None


def _warmup_s(inputs: Inputs) -> float:
    minutes = inputs.scenario.traffic.warmup_minutes
    return _USUAL_WARMUP_S if minutes is None else round(60 * minutes)


def _begin_s(inputs: Inputs, config: SumoConfig, notes: Notes) -> float:
    """SUMO drops every departure before its begin, so it begins well before the first window."""
    start_s, traffic = next(iter(inputs.windows)).start_s, inputs.scenario.traffic
    first_s = inputs.demand.first_s if inputs.demand else 0.0
    begin_s = max(0.0, start_s - _warmup_s(inputs))
    if reason := _why_begin_is_fixed(inputs):
        begin_s = config.begin_s
        for key in ("warmup_minutes", "part_minutes"):
            if getattr(traffic, key) is not None:
                notes.warn(f"traffic.{key} is ignored and SUMO begins at {clock(begin_s)}, because {reason}")
        if "load-state" in config.files:
            return begin_s
    elif inputs.demand and traffic.warmup_minutes is None:
        begin_s = min(config.begin_s, max(first_s // 1, begin_s))
    if start_s - max(begin_s, first_s) < _SHORT_WARMUP_S:
        notes.warn(
            f"traffic sets off at {clock(max(begin_s, first_s))}, so the roads are still filling in the "
            "first window; for a warm-up, start the windows later"
        )
    return begin_s


def content_of(config: SumoConfig) -> tuple[object, ...]:
    """What a cache key needs of a configuration."""
    return config.files, config.options, config.end_s


def _cut(inputs: Inputs, config: SumoConfig, cache: Cache, notes: Notes) -> SumoConfig:
    assert inputs.network is not None
    location, end_s = inputs.network.location, max(window.end_s for window in inputs.windows)

    def make(folder: Path, notes: Notes) -> None:
        cut_network(config, inputs.region, location, folder)
        if inputs.demand:
            cut_routes(config.mesoscopic(inputs.demand.vehicle_classes), end_s, folder, notes)

    if not inputs.demand and config.files.get("additional-files"):
        notes.warn("generated traffic drives in a cut around the region, without the additional files")
    routes = inputs.demand and (content_of(config), inputs.demand.included, end_s)
    key = cache.key(__name__, config.network, inputs.region, location, routes)
    return within_cut(config, cache.entry("cut", key, make, notes))


def prepare_simulation(inputs: Inputs, cache: Cache, notes: Notes) -> Simulation:
    """What all parts have in common. `prepare_parts` adds the generated vehicles."""
    assert inputs.config is not None and inputs.network is not None
    config, traffic = inputs.config, inputs.scenario.traffic
    # Seed 1 is SUMO's own run of the configuration.
    seed = (config.seed + inputs.scenario.seed - 1) % 2**31
    config = config.with_options(begin=_begin_s(inputs, config, notes), seed=seed)
    if traffic.scale is not None:
        config = config.with_options(scale=traffic.scale)
    if inputs.region and (traffic.cut or inputs.demand is None):
        config = _cut(inputs, config, cache, notes)
    if traffic.mesoscopic:
        config = config.mesoscopic(inputs.demand.vehicle_classes if inputs.demand else ())
        config = replace(config, options=_JUNCTION_DELAYS | config.options)
        notes.warn(
            "the traffic is mesoscopic, for a first look; before you buy, run without traffic.mesoscopic"
        )
    warn_of_fluid_conflicts(traffic.fluid, config, inputs.demand, notes)
    counted = sorted({edge for edges in inputs.counters.edges for edge in edges}) if inputs.counters else ()
    return Simulation(
        config,
        traffic.fluid,
        inputs.network.location,
        inputs.region,
        traffic.backend,
        counted_edges=tuple(counted),
        tunnels=inputs.tunnels,
        demand_keys=_demand_keys(inputs),
    )


def _split(inputs: Inputs) -> list[list[Window]]:
    """A part takes whole windows for as long as they end within `part_minutes` of its start."""
    minutes, (first, *others) = inputs.scenario.traffic.part_minutes, inputs.windows
    if minutes is None or _why_begin_is_fixed(inputs):
        return [[first, *others]]
    parts = [[first]]
    for window in others:
        if window.end_s - parts[-1][0].start_s > 60 * minutes:
            parts.append([])
        parts[-1].append(window)
    return parts


def prepare_parts(inputs: Inputs, simulation: Simulation, cache: Cache, notes: Notes) -> list[Part]:
    """The first part begins as the unbroken run does. Each later one has a warm-up and a seed of its own."""
    parts, split = [], _split(inputs)
    for number, windows in enumerate(split):
        config = simulation.config
        if number:
            begin_s = max(config.begin_s, windows[0].start_s - _warmup_s(inputs))
            config = config.with_options(begin=begin_s, seed=(config.seed + number * _SEED_STEP) % 2**31)
        part, seed = number if len(split) > 1 else None, simulation.config.seed
        with_vehicles = _with_generated_vehicles(
            inputs, replace(simulation, config=config), windows, seed, part, cache, notes
        )
        # SUMO numbers a flow's vehicles anew from its begin, and an id must not name two trips.
        flows_from = dict.fromkeys(inputs.demand.flows if inputs.demand else (), number * _FLOW_STEP)
        parts.append(Part(replace(with_vehicles, flows_from=flows_from), windows))
    return parts
