"""The table of a window's sites: its RSUs, and then its taxis and buses."""

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.fleet.lines import installed_on_buses
from fogplan.settings.scenario import Scenario

_COLUMNS = {"name": "str", "kind": "str", "present_s": float, "x": float, "y": float}
# The columns that an instance need not have, with what they then hold.
OPTIONAL = {
    "designated": False,
    "installed_node": "",
    "installed_link": "",
    "height_m": 0.0,
    "site_cost": 0.0,
    "streets": "",
    "line": "",
}


def installed_hardware(rsus: pd.DataFrame, scenario: Scenario) -> dict[str, list[str]]:
    """`installed_node` and `installed_link` of each RSU. Where the list names none, the first that fits."""
    choices = {
        "node_type": [node.name for node in scenario.node_types if "rsu" in node.hosts],
        "link_type": [link.name for link in scenario.link_types],
    }
    hardware: dict[str, list[str]] = {column: [""] * len(rsus) for column in choices}
    for row in np.flatnonzero(rsus["status"] == "installed"):
        for column, names in choices.items():
            hardware[column][row] = name = rsus[column].iloc[row] or next(iter(names), "")
            if name not in names:
                raise InputError(
                    f"{scenario.rsus.file}: installed RSU {rsus['name'].iloc[row]!r} has {column} {name!r}; "
                    f"use one that the scenario has for RSUs ({', '.join(names) or 'it has none'})"
                )
    return {"installed_node": hardware["node_type"], "installed_link": hardware["link_type"]}


def list_sites(
    rsus: pd.DataFrame, fleet: pd.DataFrame, scenario: Scenario, duration_s: float
) -> pd.DataFrame:
    radio, types = scenario.radio, _COLUMNS | {column: type(value) for column, value in OPTIONAL.items()}
    fixed = rsus.assign(kind="rsu", present_s=duration_s, **installed_hardware(rsus, scenario))
    moving = fleet.rename(columns={"vehicle": "name"}).assign(**installed_on_buses(fleet["line"], scenario))
    parts = [
        part.reindex(columns=list(types))
        .astype(object)
        .fillna(OPTIONAL | {"height_m": height_m})
        .astype(types)
        for part, height_m in ((fixed, radio.rsu_height_m), (moving, radio.vehicle_height_m))
    ]
    sites = pd.concat(parts, ignore_index=True)
    sites.insert(0, "site", np.arange(len(sites), dtype=np.int32))
    return sites
