"""Sections that give the figures of the delay and energy model."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fogplan.settings.base import NonNegative, Positive, Section, Share
from fogplan.settings.hardware import LinkType, Name, NodeType
from fogplan.settings.round_trips import GivenRoundTrips


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("a range is [low, high]; swap the two")
    return pair


_Whole = Annotated[int, Field(ge=1, le=10**9)]
_Devices = Annotated[int, Field(ge=1, le=100)]
Range = Annotated[tuple[Positive, Positive], BeforeValidator(_as_pair), AfterValidator(_rising)]


class Offloading(Section):
    """Keys that `[workload]` and an instance's `model` share."""

    local_share: Share = 0.1
    """Π, the share of its requests that a client computes itself. From the paper."""
    occupancy: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The share of a vehicle's computer that is already busy. From the paper."""
    vehicle_mips: Positive = 5.0
    """The speed of a client's own computer. From the paper."""
    vehicle_j_per_mi: NonNegative = 0.2
    """Its energy for a million instructions. Assumed."""
    device_tx_w: NonNegative = 0.2
    """The power with which a passenger's device sends to its vehicle: the paper's 23 dBm."""
    device_mbps: Positive = 27.0
    """The rate at which it does so. Assumed."""
    offload_tx_w: NonNegative = 2.605
    """The power with which a client sends to a node. From the paper."""
    max_utilisation: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The share of a node that may be booked. Assumed; the paper's study has 1."""
    deadlines: Literal["report", "hard"] = "report"
    """Only report what is late, or forbid a demand's mean delay to exceed its deadline."""
    queues: bool = False
    """Requests wait for a node's radio and its computer."""
    while_parked: bool = False
    """A client makes requests while SUMO has it parked."""


class WorkloadSettings(Offloading):
    """What clients ask for. A range `[low, high]` is drawn for each client, and may be one number."""

    devices: Annotated[tuple[_Devices, _Devices], BeforeValidator(_as_pair), AfterValidator(_rising)] = (1, 3)
    """Passenger devices in each client. Assumed. `[[services]]` replace this and the next four keys."""
    device_load_mips: Range = (1.0, 2.0)
    """The load of one device. From the paper."""
    task_bytes: Annotated[tuple[_Whole, _Whole], BeforeValidator(_as_pair), AfterValidator(_rising)] = (
        32,
        128,
    )
    """The size of a request. From the paper."""
    task_mi: Range = (1.0, 1.0)
    """Million instructions in a request. Assumed; 1 gives the paper's delay in a client's own computer."""
    deadline_ms: Range = (50.0, 700.0)
    """The time within which a request must be answered. From the paper."""


class Service(Section):
    """A kind of request."""

    name: Name
    """Its name in the results and in `--set`."""
    share: Share = 1.0
    """The share of the clients that use it."""
    per_s: Positive
    """Requests a second, from each of them."""
    task_bytes: NonNegative
    """The size of a request."""
    reply_bytes: NonNegative = 0.0
    """The size of the answer that a node sends back. With 0 it sends none."""
    task_mi: Positive
    """Million instructions in a request."""
    deadline_ms: Positive
    """The time within which a request must be answered."""


class CloudSettings(Section):
    """The cloud, and the way to it."""

    wan_ms: NonNegative = 100.0
    """The round trip to the cloud. With `round_trips`, the further way from the mobile network to the data
    centre and back. Assumed."""
    round_trips: GivenRoundTrips = None
    """How long the mobile network takes: a file of measured round trips in ms, a table of `[share, ms]`, or
    `"none"`. By default the cloud always takes `wan_ms`."""
    uplink_mbps: Positive | None = None
    """The rate at which a client sends to it. By default there is no limit, as in the paper."""
    j_per_bit: NonNegative = 0.0
    """The energy of sending a bit there, which is free in the paper."""
    mips: Positive = 100_000.0
    """Its speed. From the paper."""
    j_per_mi: NonNegative | None = None
    """Its energy for a million instructions. By default `servers` · (`dynamic_w` · `frequency` ^ `exponent` +
    `static_w`) / `mips`."""
    servers: Positive = 350.0
    """The number of its servers: the middle of the paper's range."""
    dynamic_w: NonNegative = 3.2
    """A server's power that grows with its frequency. From the paper."""
    static_w: NonNegative = 68.0
    """A server's constant power. From the paper."""
    frequency: Annotated[float, Field(gt=0, le=100)] = 1.0
    """A server's relative clock frequency. Assumed."""
    exponent: Annotated[float, Field(gt=0, le=10)] = 2.75
    """How power grows with frequency: the middle of the paper's range."""

    @property
    def power_w(self) -> float:
        return self.servers * (self.dynamic_w * self.frequency**self.exponent + self.static_w)


class ModelParameters(Offloading):
    """The `model` of `instance.json`."""

    cloud_wan_ms: NonNegative
    cloud_mips: Positive
    cloud_j_per_mi: NonNegative
    cloud_uplink_mbps: Positive | None = None
    cloud_j_per_bit: NonNegative = 0.0
    cloud_round_trips: GivenRoundTrips = None

    @classmethod
    def of(cls, workload: WorkloadSettings, cloud: CloudSettings) -> "ModelParameters":
        return cls.model_construct(
            **{key: getattr(workload, key) for key in Offloading.model_fields},
            cloud_wan_ms=cloud.wan_ms,
            cloud_round_trips=cloud.round_trips,
            cloud_uplink_mbps=cloud.uplink_mbps,
            cloud_j_per_bit=cloud.j_per_bit,
            cloud_mips=cloud.mips,
            cloud_j_per_mi=cloud.power_w / cloud.mips if cloud.j_per_mi is None else cloud.j_per_mi,
        )


def check_local_queue(model: Offloading, heaviest_load_mips: float) -> None:
    free_mips, kept_mips = model.vehicle_mips * (1 - model.occupancy), model.local_share * heaviest_load_mips
    if kept_mips >= free_mips:
        raise ValueError(
            f"a client's own queue is unstable: it keeps up to {kept_mips:g} MIPS of work and has "
            f"{free_mips:g} MIPS free; lower local_share or occupancy, or raise vehicle_mips"
        )


def check_names(table: str, entries: Sequence[NodeType | LinkType | Service]) -> None:
    names = [entry.name for entry in entries]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"{table} names {twice!r} twice; give each its own name")


def check_hardware(
    model: ModelParameters, node_types: Sequence[NodeType], link_types: Sequence[LinkType]
) -> None:
    for table, types in (("node_types", node_types), ("link_types", link_types)):
        if not types:
            raise ValueError(f"{table} is empty; give at least one")
        check_names(table, types)
    fastest = max(node_types, key=lambda node: node.mips)
    if model.cloud_mips <= fastest.mips:
        raise ValueError(
            f"the cloud ({model.cloud_mips:g} MIPS) must be faster than node type {fastest.name!r} "
            f"({fastest.mips:g} MIPS); raise the cloud's mips"
        )
