"""The `[traffic]` section: where the traffic comes from."""

from typing import Literal, Self

from pydantic import model_validator

from fogplan.settings.base import (
    File,
    Files,
    NonNegative,
    Positive,
    Section,
)
from fogplan.settings.generate import GenerateSettings
from fogplan.settings.inputs import TraceSettings


class FluidSettings(Section):
    """The fluid model: the fuller a road, the slower its traffic."""

    enabled: bool = True
    """Turn it off for a scenario that is already calibrated."""
    form: Literal["free-flow", "paper"] = "free-flow"
    """The paper's form also counts standing vehicles."""
    min_speed_kmh: Positive = 5.0
    """v_min, below which the model slows nobody."""
    max_speed_kmh: Positive | None = None
    """v_max, where that is lower than the lane's limit."""
    jam_spacing_m: Positive = 7.5
    """The road that a vehicle takes in a jam, 1 / k_jam."""


class TrafficSettings(TraceSettings):
    """Give one of `sumocfg`; `network`, with or without `routes`; and `trace`, with or without `network`."""

    sumocfg: File | None = None
    """A SUMO configuration."""
    network: File | None = None
    """A SUMO network or an OpenStreetMap extract."""
    routes: Files = ()
    """SUMO route files: one, or a list. Without them, traffic is generated."""
    additional: Files = ()
    """SUMO additional files: one, or a list."""
    crs: str | None = None
    """The metric CRS that a network was built from, if it names no projection."""
    backend: Literal["libsumo", "traci"] = "libsumo"
    """Run SUMO inside the child process, or talk to it through a socket."""
    warmup_minutes: NonNegative | None = None
    """How long before the first window SUMO begins. By default where the configuration does, and at least 15
    minutes if the demand allows."""
    part_minutes: Positive | None = None
    """Simulate a long span in parts of this length, which can run side by side."""
    scale: Positive | None = None
    """SUMO's `--scale` of the demand. By default the configuration's."""
    cut: bool = False
    """Simulate only the region."""
    mesoscopic: bool = False
    """For a first look: SUMO's quicker, coarser model, in which vehicles pass from queue to queue."""
    driving_side: Literal["left", "right"] | None = None
    """For an OpenStreetMap extract. By default as its roundabouts turn, or else as in its country."""
    fluid: FluidSettings = FluidSettings.model_construct()
    generate: GenerateSettings = GenerateSettings.model_construct()

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if not (self.sumocfg or self.network or self.trace):
            raise ValueError("give one of sumocfg, network and trace")
        if self.sumocfg and (self.network or self.routes or self.trace):
            raise ValueError("sumocfg names its own network and routes; remove network, routes and trace")
        if self.trace and (self.routes or self.additional):
            raise ValueError("a trace is not simulated; remove routes and additional, or trace")
        if self.trace and self.scale not in (None, 1):
            raise ValueError(
                "scale is for a simulation; to let a traced vehicle stand for more, set fleet.client_weight"
            )
        for key in ("part_minutes", "mesoscopic"):
            if self.trace and getattr(self, key):
                raise ValueError(f"a trace is not simulated; remove {key}, or trace")
        if self.trace and self.generate.model_fields_set:
            raise ValueError("a trace is not simulated; remove generate, or trace")
        if self.routes and self.generate.needs_empty_network:
            raise ValueError(
                "routes are a demand of their own; keep only taxis in generate, or remove routes"
            )
        if unused := not self.trace and self.model_fields_set & TraceSettings.model_fields.keys() - {
            "frame",
            "trace",
        }:
            raise ValueError(f"{min(unused)} is for reading a trace; remove it, or give trace")
        return self

    @property
    def network_crs(self) -> str | None:
        """Without a trace, a `frame` can only be the network's."""
        return self.crs or (None if self.trace or self.frame in ("network", "local") else self.frame)
