"""The whole scenario file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from fogplan.settings import hardware, model
from fogplan.settings.base import Count, Files, NonNegative, Positive, Section, Share
from fogplan.settings.deploy import CostSettings, DeploySettings
from fogplan.settings.fleet import FleetSettings
from fogplan.settings.places import RegionSettings, RsuSettings
from fogplan.settings.radio import RadioSettings
from fogplan.settings.traffic import TrafficSettings
from fogplan.settings.windows import WindowSettings

Preset = Annotated[
    Literal["its-g5", "v2x", "none"] | None, AfterValidator(lambda name: None if name == "none" else name)
]
Seed = Annotated[int, Field(ge=0, lt=2**31)]


class OptimizerSettings(Section):
    """How `fogplan plan` solves each window."""

    algorithm: Literal["song", "song-paper", "nsga2", "smpso", "weighted-sum", "exact"] = "song"
    """The optimiser."""
    budget: NonNegative | None = None
    """The most that a layout may cost."""
    max_nodes: Count | None = None
    """The most sites that a layout may equip, installed ones included."""
    time_limit: Positive | None = None
    """Seconds for each window. With it, results depend on the machine's speed."""
    max_evaluations: Annotated[int, Field(ge=1)] | None = None
    """The most layouts to try in each window."""
    mutation_probability: Share = 0.02
    """For each gene, in `song-paper` and `nsga2`."""


class Source(Section):
    """Where files that a scenario cannot ship with are to be had."""

    files: Files
    """The files: one, or a list."""
    url: str
    """Where to get them."""
    licence: str
    """The terms on which they are given."""


class Scenario(Section):
    """A scenario file. Only `[traffic]` is required."""

    preset: Preset = None
    """A set of settings that lies under the file's own. Without one, fogplan uses the paper's model."""
    seed: Seed = 1
    """Decides the traffic, the designated fleet, the workload and the optimiser's choices."""
    traffic: TrafficSettings
    region: RegionSettings = RegionSettings.model_construct()
    windows: WindowSettings = WindowSettings.model_construct()
    rsus: RsuSettings = RsuSettings.model_construct()
    fleet: FleetSettings = FleetSettings.model_construct()
    radio: RadioSettings = RadioSettings.model_construct()
    services: tuple[model.Service, ...] = ()
    workload: model.WorkloadSettings = model.WorkloadSettings.model_construct()
    cloud: model.CloudSettings = model.CloudSettings.model_construct()
    node_types: tuple[hardware.NodeType, ...] = hardware.NODE_TYPES
    link_types: tuple[hardware.LinkType, ...] = hardware.LINK_TYPES
    optimizer: OptimizerSettings = OptimizerSettings.model_construct()
    deploy: DeploySettings = DeploySettings.model_construct()
    costs: CostSettings = CostSettings.model_construct()
    sources: tuple[Source, ...] = ()

    _path: Path = PrivateAttr(default=Path("scenario.toml"))

    @property
    def path(self) -> Path:
        """The file that this was read from, for messages."""
        return self._path

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        model.check_names("services", self.services)
        if self.services and not any(service.share for service in self.services):
            raise ValueError("every service has share = 0, so nobody makes a request; raise one")
        heaviest_mips = sum(service.per_s * service.task_mi for service in self.services if service.share)
        devices_mips = self.workload.devices[1] * self.workload.device_load_mips[1]
        model.check_local_queue(self.workload, heaviest_mips or devices_mips)
        model.check_hardware(
            model.ModelParameters.of(self.workload, self.cloud), self.node_types, self.link_types
        )
        for key, counts in (("taxis", self.fleet.taxis), ("buses", self.fleet.buses)):
            if len(counts) > 1 and len(counts) != len(self.windows.spans):
                raise ValueError(f"fleet.{key} must be one number, or one for each of windows.spans")
        services = [service.name for service in self.services if service.share]
        for number, requirement in enumerate(self.deploy.require, start=1):
            key = f"deploy.require.{number}"
            if requirement.service not in (None, *services):
                known = (
                    f"use one of {', '.join(services)}" if services else "the scenario has no [[services]]"
                )
                raise ValueError(f"{key}.service: no client uses a service {requirement.service!r}; {known}")
            if requirement.each == "service" and not services:
                raise ValueError(f'{key}.each: the scenario has no [[services]]; remove each = "service"')
        self.fleet.check_hardware(self.node_types, self.link_types)
        if self.traffic.cut and not (self.region.center or self.region.bbox or self.region.file):
            raise ValueError("traffic.cut needs a [region] to cut")
        return self
