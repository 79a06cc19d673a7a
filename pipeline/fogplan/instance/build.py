"""From a window's trajectories to its instance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.errors import EmptyWindowError, InputError
from fogplan.fleet.roles import list_vehicles, require_clients, vehicle_roles
from fogplan.ingest.trajectories import Trajectories
from fogplan.instance.contacts import Contacts, Positions, measure_contacts
from fogplan.instance.instance import Instance
from fogplan.instance.sites import list_sites
from fogplan.instance.workload import draw_workload
from fogplan.notes import Notes
from fogplan.radio.propagation import DISC, Radio, make_radio
from fogplan.settings.model import ModelParameters
from fogplan.settings.scenario import Scenario

_MANY_CLIENTS = 30  # if so many are within a link's range and none is in reach, it is no chance


class _Parties(NamedTuple):
    """An instance without its contacts, and the samples to measure them from."""

    instance: Instance
    clients: Positions  # an owner is a client in a slot, and has a demand for each of its services
    owner_of_demand: np.ndarray
    fleet: Positions  # an owner is a site's row


def _presence(positions: Positions, step_s: float) -> pd.DataFrame:
    steps = np.bincount(positions.owner)
    x, y = (np.bincount(positions.owner, weights=values) / steps for values in (positions.x, positions.y))
    return pd.DataFrame({"present_s": steps * step_s, "x": x, "y": y})


def matching_rows(sorted_keys: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a row of `keys` and a row of `sorted_keys` that hold the same row number."""
    start = np.searchsorted(sorted_keys, np.arange(keys.max(initial=0) + 2))
    first, end = start[keys], start[keys + 1]
    row = np.repeat(np.arange(len(keys)), end - first)
    return row, np.arange(len(row)) + (end - np.cumsum(end - first))[row]


def _requesting(
    samples: pd.DataFrame, vehicle: np.ndarray, is_client: np.ndarray, scenario: Scenario, notes: Notes
) -> np.ndarray:
    """The rows of the samples at which a vehicle makes requests."""
    requesting = is_client[vehicle]
    if "parked" in samples and not scenario.workload.while_parked:
        parked = requesting & samples["parked"].to_numpy(bool)
        requesting &= ~parked
        never = is_client.sum() - np.count_nonzero(np.bincount(vehicle[requesting]))
        notes.count("samples of parked clients, which make no requests", parked.sum())
        notes.count("clients parked throughout a window", never)
    if not requesting.any():
        raise EmptyWindowError("all its clients are parked; see workload.while_parked")
    return np.flatnonzero(requesting)


def _demands(
    vehicles: pd.DataFrame, keys: np.ndarray, presence: pd.DataFrame, scenario: Scenario
) -> tuple[pd.DataFrame, np.ndarray]:
    """`keys` and `presence` have a row for each client in each slot. Also returns each demand's row."""
    slot, client = np.divmod(keys, len(vehicles))
    workload = draw_workload(
        vehicles["vehicle"].tolist(), scenario.workload, scenario.seed, scenario.services
    )
    owner, row = matching_rows(workload.index.to_numpy(), client)
    if not len(owner):
        raise EmptyWindowError("none of its clients uses a service; raise a share in [[services]]")
    demands = {
        "demand": np.arange(len(owner), dtype=np.int32),
        "vehicle": vehicles["vehicle"].array[client[owner]],
        "slot": slot[owner].astype(np.int32),
        "present_s": presence["present_s"].to_numpy()[owner],
        **{column: workload[column].array[row] for column in workload.columns.drop("service")},
        **{axis: presence[axis].to_numpy()[owner] for axis in "xy"},
        "service": workload["service"].array[row],
        "clients": vehicles["weight"].to_numpy(float)[client[owner]],
    }
    return pd.DataFrame(demands), owner


def _parties(
    trajectories: Trajectories, rsus: pd.DataFrame, scenario: Scenario, crs: str | None, notes: Notes
) -> _Parties:
    window, step_s, samples = trajectories.window, trajectories.step_s, trajectories.samples
    if samples.empty:
        raise EmptyWindowError("no vehicle is in the region")
    vehicles, vehicle = list_vehicles(samples)
    vehicles = vehicle_roles(vehicles, scenario.fleet, scenario.seed, notes)
    require_clients(vehicles)
    time_s, x, y = (samples[column].to_numpy(float) for column in ("time_s", "x", "y"))
    step = np.rint((time_s - time_s.min()) / step_s).astype(np.int64)

    rows = _requesting(samples, vehicle, vehicles["is_client"].to_numpy(), scenario, notes)
    owner, keys = pd.factorize(window.slot_of(time_s[rows]) * len(vehicles) + vehicle[rows], sort=True)
    clients = Positions(owner, step[rows], x[rows], y[rows])
    demands, owner_of_demand = _demands(vehicles, keys, _presence(clients, step_s), scenario)

    is_host = (vehicles["kind"] != "").to_numpy()
    rows = np.flatnonzero(is_host[vehicle])
    fleet = Positions(np.cumsum(is_host)[vehicle[rows]] - 1, step[rows], x[rows], y[rows])
    hosts = vehicles[is_host].reset_index(drop=True).join(_presence(fleet, step_s))
    sites = list_sites(rsus, hosts, scenario, window.duration_s)

    model, hardware = ModelParameters.of(scenario.workload, scenario.cloud), scenario.node_types
    contacts = pd.DataFrame(columns=["demand", "site", "link_type", "contact_s", "mbps"])
    instance = Instance(window, crs, model, hardware, scenario.link_types, sites, demands, contacts)
    return _Parties(instance, clients, owner_of_demand, fleet._replace(owner=fleet.owner + len(rsus)))


def _contacts(parties: _Parties, radio: Radio) -> Contacts:
    sites = parties.instance.sites
    rsus = sites[sites["kind"] == "rsu"]
    fixed = Positions(np.arange(len(rsus)), np.zeros(len(rsus)), *rsus[["x", "y"]].to_numpy(float).T)
    return measure_contacts(parties.clients, fixed, parties.fleet, sites["height_m"].to_numpy(), radio)


def _require_reach(parties: _Parties, found: Contacts) -> None:
    links = parties.instance.link_types
    for number in np.flatnonzero(np.bincount(found.link, minlength=len(links)) == 0):
        in_range = _contacts(parties, make_radio([links[number]])).owner
        clients = parties.instance.demands["vehicle"][np.isin(parties.owner_of_demand, in_range)].nunique()
        if clients >= _MANY_CLIENTS:
            raise InputError(
                f"link type {links[number].name!r} reaches nobody, though {clients:,} clients come within "
                "its range_m; check its tx_dbm, gain_db and rates, and the heights and buildings of [radio]"
            )


def instance_without_contacts(
    trajectories: Trajectories, rsus: pd.DataFrame, scenario: Scenario, crs: str | None, notes: Notes
) -> Instance:
    """The sites and demands, which is all that a replay needs of other traffic."""
    return _parties(trajectories, rsus, scenario, crs, notes).instance


def build_instance(
    trajectories: Trajectories,
    rsus: pd.DataFrame,
    scenario: Scenario,
    crs: str | None,
    notes: Notes,
    radio: Radio | None = None,
) -> Instance:
    """Without a `radio`, each link type covers a disc."""
    parties = _parties(trajectories, rsus, scenario, crs, notes)
    if parties.instance.sites.empty:
        raise EmptyWindowError("it has no RSU, taxi or bus to put a node on; see [rsus] and fleet.taxis")
    radio = radio or make_radio(scenario.link_types)
    found = _contacts(parties, radio)
    if radio.propagation != DISC:
        _require_reach(parties, found)
    demand, row = matching_rows(found.owner, parties.owner_of_demand)
    contacts = {
        "demand": demand.astype(np.int32),
        "site": found.site[row],
        "link_type": pd.Categorical.from_codes(found.link[row], [link.name for link in scenario.link_types]),
        "contact_s": found.steps[row] * trajectories.step_s,
        "mbps": found.mbps[row],
    }
    return replace(parties.instance, contacts=pd.DataFrame(contacts, copy=False))
