"""The figures that a run rests on, each with where it comes from."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

from fogplan.results.stored_run import StoredRun
from fogplan.settings.hardware import LINK_TYPES, NODE_TYPES, LinkType
from fogplan.settings.model import CloudSettings
from fogplan.settings.presets import Mark, preset_marks, preset_settings
from fogplan.settings.scenario import Scenario

PAPER, SOURCED, ASSUMED, GIVEN = "paper", "sourced", "assumed", "yours"
SOURCES = {PAPER: "the SONG paper", SOURCED: "sourced", ASSUMED: "assumed", GIVEN: "set in the scenario"}

# Each key's meaning, and the source of its default.
_SETTINGS = {
    "radio": {
        "vehicle_height_m": ("Height of a vehicle's antenna (m)", ASSUMED),
        "rsu_height_m": ("Height of an RSU's antenna (m)", ASSUMED),
        "building_height_m": ("Height of a building that states none (m)", ASSUMED),
    },
    "rsus": {"site_cost": ("Cost of an RSU's mast, power and backhaul", ASSUMED)},
    "costs": {
        "years": ("Years that running costs count for", ASSUMED),
        "interest": ("Yearly interest", ASSUMED),
        "electricity_per_kwh": ("Cost of a kWh", ASSUMED),
        "upkeep": ("Yearly upkeep, as a share of the hardware's price", ASSUMED),
        "site_per_year": ("Cost of a site, each year", ASSUMED),
    },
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
        "round_trips": ("Round trips in the mobile network", ASSUMED),
        "wan_ms": ("Trip to the cloud and back (ms)", ASSUMED),
        "uplink_mbps": ("Client's link to the cloud (Mbit/s)", ASSUMED),
        "j_per_bit": ("Energy of the way there (J per bit)", ASSUMED),
        "mips": ("Cloud's speed (MIPS)", PAPER),
        "j_per_mi": ("Its energy (J per million instructions)", ASSUMED),
        "servers": ("Its servers", PAPER),
        "dynamic_w": ("A server's dynamic power (W)", PAPER),
        "static_w": ("A server's static power (W)", PAPER),
        "frequency": ("Its relative frequency", ASSUMED),
        "exponent": ("Exponent of that frequency", PAPER),
    },
}
_HEADINGS = {
    "radio": "Heights",
    "rsus": "Sites",
    "costs": "Running costs",
    "workload": "Clients",
    "cloud": "The cloud",
}
_REPLACED_BY_SERVICES = {"devices", "device_load_mips", "task_mi", "task_bytes", "deadline_ms"}
_OF_OWN_COMPUTER = {"vehicle_mips", "occupancy", "vehicle_j_per_mi", "device_mbps", "device_tx_w"}
_REPLACED_BY_J_PER_MI = {"servers", "dynamic_w", "static_w", "frequency", "exponent"}

_SERVICE = {
    "share": "Share of clients",
    "per_s": "Requests a second",
    "task_bytes": "Size of a request (bytes)",
    "reply_bytes": "Size of its answer (bytes)",
    "task_mi": "Work of a request (million instructions)",
    "deadline_ms": "Deadline (ms)",
}
_NODE = {
    "mips": "Speed (MIPS)",
    "idle_w": "Idle power (W)",
    "j_per_mi": "Energy (J per million instructions)",
    "cost": "Cost",
}
_LINK = {"range_m": "Range (m)", "idle_w": "Idle power (W)", "cost": "Cost"}
_LINK_BUDGET = {
    "rates": "Mbit/s at dBm",
    "tx_dbm": "Power (dBm)",
    "gain_db": "Gain (dB)",
    "ghz": "Frequency (GHz)",
}
_CHANNEL = {"channels": "Shared channels", "max_busy": "Most that a channel may be busy"}
_HARDWARE_IN_PAPER = {("car", "mips"), ("bus", "mips"), ("80211p", "mbps"), ("80211p", "range_m")}


class Figure(NamedTuple):
    meaning: str
    key: str  # of the setting
    value: str
    source: str
    note: str = ""


def _text(value: Any) -> str:
    """A number, a range, a link type's rates or a distribution of round trips."""
    if isinstance(value, dict):
        within = [(share, bisect_left(value["share"], share)) for share in (0.5, 0.9, 0.99)]
        return "\n".join(
            f"{share:.0%} in {value['ms'][at]:g} ms" for share, at in within if at < len(value["ms"])
        )
    if not isinstance(value, list | tuple):
        return "" if value is None else f"{value:,.10g}"
    if all(isinstance(each, dict) for each in value):
        return "\n".join(f"{rate['mbps']:g} at {rate['sensitivity_dbm']:g}" for rate in value)
    return " to ".join(map(_text, dict.fromkeys(value)))


def _named(entries: list[dict[str, Any]], name: str) -> dict[str, Any]:
    return next((entry for entry in entries if entry["name"] == name), {})


class Assumptions:
    """The settings of a run of format version 1 lack the newer keys."""

    def __init__(self, run: StoredRun) -> None:
        self._settings, preset = run.head["settings"], run.head["settings"].get("preset")
        self._preset = preset_settings(preset) if preset else {}
        self._preset["link_types"] = [
            LinkType(**each).model_dump() for each in self._preset.get("link_types", [])
        ]
        if cloud := self._preset.get("cloud"):
            self._preset["cloud"] = cloud | CloudSettings.model_validate(cloud).model_dump(include=set(cloud))
        self._marks = preset_marks(preset) if preset else {}
        self._is_disc, self._currency = run.is_on_disc, run.currency

    def _figure(
        self, meaning: str, key: str, value: Any, of_preset: Any, default: Any, source: str
    ) -> Figure:
        text = _text(value)
        shown = f"{text} {self._currency}" if self._currency and meaning.startswith("Cost") else text
        if of_preset is not None and text == _text(of_preset):
            mark = self._marks.get(key, Mark(is_sourced=False, note=""))
            return Figure(meaning, key, shown, SOURCED if mark.is_sourced else ASSUMED, mark.note)
        note = value["source"] if isinstance(value, dict) else ""
        return Figure(meaning, key, shown, source if text == _text(default) else GIVEN, note)

    def _of_section(self, section: str) -> Iterator[Figure]:
        """Those that play a part in this run."""
        unused = set(_SETTINGS["radio"] if self._is_disc else ())
        unused |= _REPLACED_BY_SERVICES if self._settings.get("services") else set()
        unused |= set() if self._settings["cloud"]["j_per_mi"] is None else _REPLACED_BY_J_PER_MI
        unused |= set() if self._settings["workload"]["local_share"] else _OF_OWN_COMPUTER
        unused |= set() if self._settings.get("costs", {}).get("years") else set(_SETTINGS["costs"])
        given, preset = self._settings.get(section, {}), self._preset.get(section, {})
        for key, (meaning, source) in _SETTINGS[section].items():
            if given.get(key) is not None and key not in unused:
                default = getattr(Scenario.model_fields[section].default, key)
                yield self._figure(meaning, f"{section}.{key}", given[key], preset.get(key), default, source)

    def _of_entry(self, table: str, entry: dict[str, Any], meanings: dict[str, str]) -> Iterator[Figure]:
        name, defaults = entry["name"], {"node_types": NODE_TYPES, "link_types": LINK_TYPES}.get(table, ())
        preset, default = _named(self._preset.get(table, []), name), _named(list(map(dict, defaults)), name)
        for key, meaning in meanings.items():
            if entry.get(key) or key == "cost":
                source = PAPER if (name, key) in _HARDWARE_IN_PAPER else ASSUMED
                unnamed = LinkType.model_fields[key].default if key in _LINK_BUDGET | _CHANNEL else None
                setting, usual = f"{table}.{name}.{key}", default.get(key, unnamed)
                yield self._figure(meaning, setting, entry[key], preset.get(key), usual, source)

    def _link_meanings(self, link: dict[str, Any]) -> dict[str, str]:
        rate = {"mbps": "Rate (Mbit/s)"} if self._is_disc or not link["rates"] else {}
        channel = _CHANNEL if link.get("access") == "csma" else {}
        return rate | ({} if self._is_disc else _LINK_BUDGET) | channel | _LINK

    def groups(self) -> Iterator[tuple[str, list[Figure]]]:
        """A heading and its figures, for each service, each kind of hardware and each section."""
        for each in self._settings.get("services", []):
            yield f"Service {each['name']}", list(self._of_entry("services", each, _SERVICE))
        for each in self._settings["node_types"]:
            yield f"Computer {each['name']}", list(self._of_entry("node_types", each, _NODE))
        for each in self._settings["link_types"]:
            yield f"Radio {each['name']}", list(self._of_entry("link_types", each, self._link_meanings(each)))
        for section, heading in _HEADINGS.items():
            if figures := list(self._of_section(section)):
                yield heading, figures
