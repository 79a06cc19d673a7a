"""The figures that a run rests on, each with where it comes from."""

from typing import Any, NamedTuple

from fogplan.settings.model import LINK_TYPES, NODE_TYPES, CloudSettings, WorkloadSettings

PAPER, ASSUMED, GIVEN = "paper", "assumed", "yours"

_SETTINGS = {
    "workload": {
        "devices": ("Devices in a client", ASSUMED),
        "device_load_mips": ("Load of a device (MIPS)", PAPER),
        "task_mi": ("Work of a request (million instructions)", ASSUMED),
        "task_bytes": ("Size of a request (bytes)", PAPER),
        "deadline_ms": ("Deadline (ms)", PAPER),
        "local_share": ("Share computed in the client", PAPER),
        "vehicle_mips": ("Client's computer (MIPS)", PAPER),
        "occupancy": ("Share of it already in use", PAPER),
        "vehicle_j_per_mi": ("Its energy (J per million instructions)", ASSUMED),
        "device_mbps": ("Device's link (Mbit/s)", ASSUMED),
        "device_tx_w": ("Device's radio (W)", PAPER),
        "offload_tx_w": ("Client's radio (W)", PAPER),
        "max_utilisation": ("Share of a node that may be booked", ASSUMED),
    },
    "cloud": {
        "wan_ms": ("Trip to the cloud and back (ms)", ASSUMED),
        "mips": ("Cloud's speed (MIPS)", PAPER),
        "j_per_mi": ("Its energy (J per million instructions)", ASSUMED),
        "servers": ("Its servers", PAPER),
        "dynamic_w": ("A server's dynamic power (W)", PAPER),
        "static_w": ("A server's static power (W)", PAPER),
        "frequency": ("Its relative frequency", ASSUMED),
        "exponent": ("Exponent of that frequency", PAPER),
    },
}
_HARDWARE_IN_PAPER = {("car", "mips"), ("bus", "mips"), ("80211p", "mbps"), ("80211p", "range_m")}


class Figure(NamedTuple):
    value: str
    source: str


def _figure(value: Any, default: Any, source: str) -> Figure:
    value = tuple(value) if isinstance(value, list) else value
    ends = dict.fromkeys(value) if isinstance(value, tuple) else [value]
    return Figure(" to ".join(f"{end:,.10g}" for end in ends), source if value == default else GIVEN)


def model_figures(settings: dict[str, Any]) -> list[tuple[str, str, Figure]]:
    """Rows of a meaning, the scenario's key and the figure."""
    defaults = {"workload": WorkloadSettings.model_construct(), "cloud": CloudSettings.model_construct()}
    return [
        (meaning, f"{section}.{key}", _figure(value, getattr(defaults[section], key), source))
        for section, keys in _SETTINGS.items()
        for key, (meaning, source) in keys.items()
        if (value := settings[section].get(key)) is not None
    ]


def hardware_figures(settings: dict[str, Any], table: str, keys: list[str]) -> dict[str, list[Figure]]:
    """For each entry of `node_types` or `link_types`, its figures under `keys`."""
    types = map(dict, NODE_TYPES if table == "node_types" else LINK_TYPES)
    defaults: dict[str, dict[str, Any]] = {each["name"]: each for each in types}
    return {
        entry["name"]: [
            _figure(
                entry[key],
                defaults.get(entry["name"], {}).get(key),
                PAPER if (entry["name"], key) in _HARDWARE_IN_PAPER else ASSUMED,
            )
            for key in keys
        ]
        for entry in settings[table]
    }
