"""What one request takes. A last axis of length 2 is (seconds, joules)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.radio.channel import message_s
from fogplan.settings.model import ModelParameters


class Tasks(NamedTuple):
    """What each demand asks."""

    per_s: np.ndarray  # requests, of all the clients that it stands for
    mi: np.ndarray
    mbit: np.ndarray
    deadline_s: np.ndarray
    reply_mbit: np.ndarray

    def take(self, rows: np.ndarray) -> "Tasks":
        return Tasks(*(column[rows] for column in self))


def tasks_of(demands: pd.DataFrame) -> Tasks:
    load_mips, clients, mi, size_bytes, deadline_ms, reply_bytes = (
        demands[column].to_numpy(float, copy=True)
        for column in ("load_mips", "clients", "task_mi", "task_bytes", "deadline_ms", "reply_bytes")
    )
    return Tasks(load_mips * clients / mi, mi, 8e-6 * size_bytes, deadline_ms / 1000, 8e-6 * reply_bytes)


def sum_by_client(demands: pd.DataFrame, values: pd.Series) -> np.ndarray:
    """For each demand, the sum over all services of its client in its slot."""
    if demands["service"].nunique() > 1:
        values = values.groupby([demands["vehicle"], demands["slot"]], observed=True).transform("sum")
    return values.to_numpy(float)


def on_own_vehicle(demands: pd.DataFrame, model: ModelParameters) -> np.ndarray:
    """One queue carries all of a client's services, each with exponential service times."""
    tasks, own_mips = tasks_of(demands), model.local_share * demands["load_mips"]
    free_mips, kept_mips = model.vehicle_mips * (1 - model.occupancy), sum_by_client(demands, own_mips)
    # Pollaczek-Khinchine. With one service the second term is 0, which leaves M/M/1.
    of_others = sum_by_client(demands, own_mips * demands["task_mi"]) - kept_mips * tasks.mi
    delay_s = (tasks.mi + of_others / free_mips) / (free_mips - kept_mips)
    energy_j = model.device_tx_w * tasks.mbit / model.device_mbps + model.vehicle_j_per_mi * tasks.mi
    return np.stack([delay_s, energy_j], axis=-1)


def fixed_cloud_s(tasks: Tasks, model: ModelParameters) -> np.ndarray:
    """What a request through the cloud takes beside the mobile network's round trip."""
    uplink_s = tasks.mbit / (model.cloud_uplink_mbps or np.inf)
    return model.cloud_wan_ms / 1000 + uplink_s + tasks.mi / model.cloud_mips


def round_trip_quantiles(model: ModelParameters) -> tuple[np.ndarray, np.ndarray]:
    """Shares from 0 to 1, and the round trip in seconds at each. A lost request counts as the slowest."""
    trips = model.cloud_round_trips
    share, ms = (trips.share, trips.ms) if trips else ((1.0,), (0.0,))
    return np.array([0.0, *share, 1.0]), np.array([ms[0], *ms, ms[-1]]) / 1000


def on_cloud(tasks: Tasks, model: ModelParameters) -> np.ndarray:
    share, trip_s = round_trip_quantiles(model)
    energy_j = model.cloud_j_per_mi * tasks.mi + model.cloud_j_per_bit * 1e6 * tasks.mbit
    return np.stack([fixed_cloud_s(tasks, model) + np.trapezoid(trip_s, share), energy_j], axis=-1)


def cloud_on_time_share(tasks: Tasks, model: ModelParameters) -> np.ndarray:
    if (trips := model.cloud_round_trips) is None:
        return (fixed_cloud_s(tasks, model) <= tasks.deadline_s).astype(float)
    # Round trips are measured in whole ms with a small message and its answer, so less than that is in them.
    beyond_ms = np.rint(1000 * fixed_cloud_s(tasks, model) - model.cloud_wan_ms)
    spare_ms = 1000 * tasks.deadline_s - model.cloud_wan_ms - beyond_ms + 1e-9
    return np.interp(spare_ms, trips.ms, trips.share, left=0.0)


def on_time_without_fog(tasks: Tasks, own_s: np.ndarray, model: ModelParameters) -> np.ndarray:
    """The share of a demand's requests that are on time if it has no node. `own_s` is its own mean delay."""
    own = 1 - np.exp(-tasks.deadline_s / own_s)
    return model.local_share * own + (1 - model.local_share) * cloud_on_time_share(tasks, model)


def airtimes_s(tasks: Tasks, mbps: np.ndarray, is_csma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How long a request and its reply keep a radio."""
    request_s, reply_s = tasks.mbit / mbps, tasks.reply_mbit / mbps
    if not is_csma.any():
        return request_s, reply_s
    framed_s = [message_s(np.rint(mbit / 8e-6), mbps) for mbit in (tasks.mbit, tasks.reply_mbit)]
    return np.where(is_csma, framed_s[0], request_s), np.where(is_csma & (reply_s > 0), framed_s[1], reply_s)


class OnNode(NamedTuple):
    """A request at a fog node, before any wait."""

    transmission_s: np.ndarray  # with its reply
    service_s: np.ndarray
    energy_j: np.ndarray


def on_node(
    tasks: Tasks, mbps: np.ndarray, is_csma: np.ndarray, mips: np.ndarray, j_per_mi: np.ndarray, tx_w: float
) -> OnNode:
    energy_j = tx_w * (tasks.mbit + tasks.reply_mbit) / mbps + j_per_mi * tasks.mi
    return OnNode(np.add(*airtimes_s(tasks, mbps, is_csma)), tasks.mi / mips, energy_j)


def mean_wait_s(utilisation: np.ndarray, residual_s: np.ndarray) -> np.ndarray:
    """Pollaczek-Khinchine. `residual_s` is rate · time² / 2, summed over the streams that share a queue."""
    return residual_s / (1 - utilisation)


def share_within(spare_s: np.ndarray, wait_s: np.ndarray, utilisation: np.ndarray) -> np.ndarray:
    """The share of requests that wait `spare_s` at most. Those that wait at all do so exponentially."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        late = np.where(wait_s > 0, utilisation * np.exp(-spare_s * utilisation / wait_s), 0.0)
    return np.where(spare_s >= 0, 1 - late, 0.0)
