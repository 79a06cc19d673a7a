"""Who makes requests where and when, and what each request takes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.fleet.roles import list_vehicles, vehicle_roles
from fogplan.instance import formulas
from fogplan.instance.build import matching_rows
from fogplan.instance.workload import draw_workload
from fogplan.notes import Notes
from fogplan.radio.channel import delivery_curve
from fogplan.radio.propagation import Radio
from fogplan.results.movement import Movement
from fogplan.settings.model import ModelParameters
from fogplan.settings.scenario import Scenario

LEAST_BETTER = 1e-3  # a node's chance must beat the mobile network's by this, since it takes others' airtime


class Workload(NamedTuple):
    """What each of D demands asks. R counts the rates of all link types, as in `Radio.mbps.ravel()`."""

    tasks: formulas.Tasks
    service: np.ndarray
    vehicle: np.ndarray
    clients: np.ndarray  # how many the vehicle stands for, each with its own computer
    own: np.ndarray  # [D, 2]: seconds and joules on that computer, without a wait
    cloud: np.ndarray  # [D, 2]: the same for the cloud, without the mobile network's round trip
    cloud_chance: np.ndarray  # that a request to the cloud is on time
    trip_share: np.ndarray  # the quantiles of that round trip
    trip_s: np.ndarray
    request_s: np.ndarray  # [D, R]: on the air
    reply_s: np.ndarray  # [D, R]
    radio_j: np.ndarray  # [D, R]
    halving_busy: np.ndarray  # with `steepness`, as `delivered_share` takes them
    steepness: np.ndarray
    to_beat_s: np.ndarray  # a node must be quicker than this; 0 keeps the demand in the cloud
    to_beat_chance: np.ndarray  # and, if this is above 0, more often on time
    local_share: float
    max_utilisation: float
    queues: bool  # whether clients queue for a dedicated radio, and reckon with waits


class Streams(NamedTuple):
    """Each demand at each step at which its client makes requests, in the order in which they choose."""

    first: np.ndarray  # [steps + 1]
    demand: np.ndarray
    position: np.ndarray  # a client's services share one


@dataclass(frozen=True, eq=False)
class Requests:
    """Some traffic with its workload. `step`, `xy` and `vehicle` have an entry for each position."""

    step_s: float
    step: np.ndarray
    xy: np.ndarray
    vehicle: pd.Categorical
    streams: Streams
    demands: pd.DataFrame  # as an instance's
    work: Workload
    services: list[str]
    without_fog: np.ndarray  # [D, 3]: a request's chance, mean delay and energy if there is no node

    @property
    def steps(self) -> int:
        return len(self.streams.first) - 1

    def under(self, scenario: Scenario, radio: Radio) -> "Requests":
        """The same clients with another cloud or radio, if they want to be on time."""
        model = ModelParameters.of(scenario.workload, scenario.cloud)
        work = workload_of(self.demands, self.services, model, radio, by_deadline=True)
        return replace(self, work=work, without_fog=_without_fog(self.demands, model))

    def doubled(self) -> "Requests":
        """With a twin beside each client."""
        first, demand, position = self.streams
        return replace(self, streams=Streams(2 * first, demand.repeat(2), position.repeat(2)))


def workload_of(
    demands: pd.DataFrame, services: list[str], model: ModelParameters, radio: Radio, *, by_deadline: bool
) -> Workload:
    """`by_deadline` has a client take a node only to be on time, and else whenever that is quicker."""
    tasks = formulas.tasks_of(demands)
    cloud, chance = formulas.on_cloud(tasks, model), formulas.cloud_on_time_share(tasks, model)
    to_beat_s, to_beat_chance = cloud[:, 0].copy(), np.zeros(len(chance))
    if by_deadline:
        if model.cloud_round_trips:
            to_beat_s[:], to_beat_chance = np.inf, chance + LEAST_BETTER
        to_beat_s[chance + LEAST_BETTER >= 1] = 0.0
    by_rate, mbps = (
        tasks.take(np.arange(len(chance))[:, None]),
        np.where(radio.mbps > 0, radio.mbps, 1).ravel(),
    )
    is_csma, none = radio.is_csma.repeat(radio.mbps.shape[1]), np.zeros(1)
    return Workload(
        tasks,
        pd.Index(services).get_indexer(demands["service"].astype("str")),
        pd.factorize(demands["vehicle"])[0],
        demands["clients"].to_numpy(float, copy=True),
        formulas.on_own_vehicle(demands, model.model_copy(update={"local_share": 0.0})),
        np.column_stack([formulas.fixed_cloud_s(tasks, model), cloud[:, 1]]),
        chance,
        *formulas.round_trip_quantiles(model),
        *formulas.airtimes_s(by_rate, mbps, is_csma),
        formulas.on_node(by_rate, mbps, is_csma, none + 1, none, model.offload_tx_w).energy_j,
        *delivery_curve(tasks.deadline_s),
        to_beat_s,
        to_beat_chance,
        float(model.local_share),
        float(model.max_utilisation),
        model.queues,
    )


def _without_fog(demands: pd.DataFrame, model: ModelParameters) -> np.ndarray:
    tasks, own = formulas.tasks_of(demands), formulas.on_own_vehicle(demands, model)
    mean = model.local_share * own + (1 - model.local_share) * formulas.on_cloud(tasks, model)
    return np.column_stack([formulas.on_time_without_fog(tasks, own[:, 0], model), mean])


def _streams(step: np.ndarray, position: np.ndarray, demand: np.ndarray) -> Streams:
    first = np.searchsorted(step[position], np.arange(step.max(initial=-1) + 2))
    return Streams(first, demand.astype(np.int32), position.astype(np.int32))


def requests_of_window(movement: Movement, radio: Radio) -> Requests:
    """Those of a plan's instance, whose clients want the least delay."""
    instance, services = movement.instance, list(movement.instance.services.categories)
    return Requests(
        movement.step_s,
        movement.step,
        np.array(movement.xy, order="C"),
        movement.vehicle,
        _streams(movement.step, *movement.demand_samples),
        instance.demands,
        workload_of(instance.demands, services, instance.model, radio, by_deadline=False),
        services,
        _without_fog(instance.demands, instance.model),
    )


def service_names(scenario: Scenario) -> list[str]:
    return sorted(service.name for service in scenario.services) or [""]


def requests_in(samples: pd.DataFrame, step_s: float, scenario: Scenario, radio: Radio) -> Requests:
    """Those of any traffic, whose clients want to be on time. The tightest deadline chooses first."""
    vehicles, vehicle = list_vehicles(samples)
    roles = vehicle_roles(vehicles, scenario.fleet, scenario.seed, Notes())
    clients = np.flatnonzero(roles["is_client"])
    names = roles["vehicle"].iloc[clients].tolist()
    demands = draw_workload(names, scenario.workload, scenario.seed, scenario.services)
    owner = clients[demands.index.to_numpy()]
    demands = demands.reset_index(drop=True).assign(
        vehicle=owner, slot=0, clients=roles["weight"].array[owner]
    )

    time_s = samples["time_s"].to_numpy(float)
    step = np.rint((time_s - time_s[:1]) / step_s).astype(np.int32)
    rows = np.flatnonzero(~samples["parked"].to_numpy(bool) | scenario.workload.while_parked)
    position, demand = matching_rows(owner, vehicle[rows])
    deadlines, rank = np.unique(demands["deadline_ms"], return_inverse=True)
    order = np.argsort(step[rows[position]] * np.int64(len(deadlines)) + rank[demand], kind="stable")
    model, services = ModelParameters.of(scenario.workload, scenario.cloud), service_names(scenario)
    return Requests(
        step_s,
        step,
        np.column_stack([samples["x"], samples["y"]]).astype(float),
        samples["vehicle"].astype("category").array,
        _streams(step, rows[position[order]], demand[order]),
        demands,
        workload_of(demands, services, model, radio, by_deadline=True),
        services,
        _without_fog(demands, model),
    )
