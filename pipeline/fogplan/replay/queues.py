"""Every request, from its Poisson arrival through its queues."""

import math
from typing import NamedTuple

import numpy as np

from fogplan.compiled import inlined_kernel, kernel
from fogplan.replay.admission import DEDICATED, Nodes, Routes
from fogplan.replay.requests import Requests, Streams, Workload

# Delays are counted in bins that each span 0.05%, so memory does not grow with the requests.
_SHORTEST_S, _BIN_LOG_WIDTH, _BINS = 1e-7, 5e-4, 64_000
SUMS = ("requests", "on_time", "on_fog", "delay_s", "queue_s", "energy_j")
_REQUESTS, _ON_TIME, _ON_FOG, _DELAY_S, _QUEUE_S, _ENERGY_J = range(len(SUMS))
NODE_SUMS = ("requests", "busy_s", "airtime_s")
_STEPS_AT_ONCE = 64  # so that Ctrl-C is heard


class Served(NamedTuple):
    """What became of the requests."""

    by_service: np.ndarray  # [services, SUMS]; `queue_s` is the time spent waiting at fog nodes
    by_node: np.ndarray  # [N, NODE_SUMS]
    by_stream: np.ndarray  # [streams, 2]: the requests, and those on time
    histogram: np.ndarray  # of the delays, if asked for

    def total(self, name: str) -> float:
        return float(self.by_service[:, SUMS.index(name)].sum())

    def delay_quantile_s(self, share: float) -> float:
        bin_ = np.searchsorted(self.histogram.cumsum(), share * self.histogram.sum())
        return _SHORTEST_S * math.exp((bin_ + 0.5) * _BIN_LOG_WIDTH)


class _State(NamedTuple):
    vehicle_s: np.ndarray  # when each client's computer is free again
    node_s: np.ndarray  # [N, 2]: the same for each node's radio and computer
    per_s: np.ndarray  # the running sum over the streams of the step at hand
    guide: np.ndarray  # for each of as many equal parts of that sum, a stream near it
    step_s: float
    exponential_service: bool  # at fog nodes; at a client's own computer it always is


@inlined_kernel
def _join(free_s: float, time_s: float, service_s: float) -> tuple[float, float]:
    """Join a first-come, first-served queue. Returns the wait, and when the queue is free again."""
    wait_s = max(free_s - time_s, 0.0)
    return wait_s, time_s + wait_s + service_s


@inlined_kernel
def _round_trip_s(share: np.ndarray, trip_s: np.ndarray, luck: float) -> float:
    below, size = 0, len(share) - 1
    while size > 1:
        below += size // 2 * (share[below + size // 2] <= luck)
        size -= size // 2
    part = (luck - share[below]) / max(share[below + 1] - share[below], 1e-12)
    return trip_s[below] + part * (trip_s[below + 1] - trip_s[below])


@inlined_kernel
def _sum_rates(first: int, count: int, streams: Streams, work: Workload, state: _State) -> float:
    total, stream = 0.0, 0
    for place in range(count):
        total += work.tasks.per_s[streams.demand[first + place]]
        state.per_s[place] = total
    for part in range(count):
        while state.per_s[stream] < total * part / count:
            stream += 1
        state.guide[part] = stream
    return total


@inlined_kernel
def _stream_at(draw: float, count: int, state: _State) -> int:
    """Where a share of the running sum falls, without a binary search."""
    place, wanted = state.guide[int(draw * count)], draw * state.per_s[count - 1]
    while place > 0 and state.per_s[place - 1] >= wanted:
        place -= 1
    while state.per_s[place] < wanted:
        place += 1
    return place


@kernel
def _serve_steps(
    start: int,
    streams: Streams,
    routes: Routes,
    work: Workload,
    nodes: Nodes,
    state: _State,
    served: Served,
    rng: np.random.Generator,
) -> None:
    """The Poisson streams of a step merge into one, which gives the requests in order of time.

    Each request takes the same draws whatever its route, so all purchases meet the same requests. What is
    left of the draw for its own computer is its luck on the channel or in the mobile network.
    """
    tasks, sums, step_s = work.tasks, served.by_service, state.step_s
    for step in range(start, min(start + _STEPS_AT_ONCE, len(streams.first) - 1)):
        first, count = streams.first[step], streams.first[step + 1] - streams.first[step]
        if count == 0:
            continue
        per_s = _sum_rates(first, count, streams, work, state)
        time_s = step * step_s + rng.standard_exponential() / per_s
        while time_s < (step + 1) * step_s:
            stream = first + _stream_at(rng.random(), count, state)
            demand, node = streams.demand[stream], routes.node[stream]
            service, deadline_s, draw = work.service[demand], tasks.deadline_s[demand], rng.random()
            if draw < work.local_share:
                own_s, energy_j = work.own[demand, 0] * rng.standard_exponential(), work.own[demand, 1]
                queue, copies = work.vehicle[demand], work.clients[demand]
                # Of the clients that a vehicle stands for, only the first has its queue followed.
                wait_s, free_s = _join(state.vehicle_s[queue], time_s, own_s)
                if copies == 1 or rng.random() * copies < 1:
                    state.vehicle_s[queue] = free_s
                delay_s = wait_s + own_s
                is_on_time = delay_s <= deadline_s
            elif node < 0:
                luck = (draw - work.local_share) / (1 - work.local_share)
                delay_s = work.cloud[demand, 0] + _round_trip_s(work.trip_share, work.trip_s, luck)
                energy_j, is_on_time = work.cloud[demand, 1], luck < work.cloud_chance[demand]
            else:
                rate, service_s = routes.rate[stream], tasks.mi[demand] / nodes.mips[node]
                air_s = work.request_s[demand, rate] + work.reply_s[demand, rate]
                energy_j = work.radio_j[demand, rate] + nodes.j_per_mi[node] * tasks.mi[demand]
                service_s *= rng.standard_exponential() if state.exponential_service else 1.0
                radio_wait_s, arrival_s = 0.0, time_s
                if work.queues and nodes.channel[node] == DEDICATED:  # a shared channel has `delivered`
                    radio_wait_s, arrival_s = _join(state.node_s[node, 0], time_s, air_s)
                    state.node_s[node, 0] = arrival_s
                wait_s, state.node_s[node, 1] = _join(state.node_s[node, 1], arrival_s, service_s)
                delay_s = radio_wait_s + air_s + wait_s + service_s
                is_on_time = delay_s <= deadline_s
                if draw - work.local_share >= routes.delivered[stream] * (1 - work.local_share):
                    delay_s, is_on_time = max(delay_s, deadline_s), False
                served.by_node[node, 0] += 1
                served.by_node[node, 1] += service_s
                served.by_node[node, 2] += air_s
                sums[service, _ON_FOG] += 1
                sums[service, _QUEUE_S] += radio_wait_s + wait_s
            served.by_stream[stream, 0] += 1
            served.by_stream[stream, 1] += is_on_time
            sums[service, _REQUESTS] += 1
            sums[service, _ON_TIME] += is_on_time
            sums[service, _DELAY_S] += delay_s
            sums[service, _ENERGY_J] += energy_j
            if len(served.histogram):
                log_delay = math.log(max(delay_s / _SHORTEST_S, 1.0))
                served.histogram[min(int(log_delay / _BIN_LOG_WIDTH), _BINS - 1)] += 1
            time_s += rng.standard_exponential() / per_s


def serve_requests(
    requests: Requests,
    routes: Routes,
    nodes: Nodes,
    rng: np.random.Generator,
    *,
    exponential_service: bool = False,
    with_quantiles: bool = False,
) -> Served:
    """Queues start empty."""
    streams, work, step_s, services = requests.streams, requests.work, requests.step_s, len(requests.services)
    count, most = len(nodes.mips), np.diff(streams.first).max(initial=0)
    vehicle_s = np.zeros(work.vehicle.max(initial=0) + 1)
    state = _State(
        vehicle_s,
        np.zeros((count, 2)),
        np.empty(most),
        np.empty(most, int),
        float(step_s),
        exponential_service,
    )
    served = Served(
        np.zeros((services, len(SUMS))),
        np.zeros((count, len(NODE_SUMS))),
        np.zeros((len(streams.demand), 2), np.int32),
        np.zeros(_BINS * with_quantiles, np.int64),
    )
    for start in range(0, len(streams.first) - 1, _STEPS_AT_ONCE):
        _serve_steps(start, streams, routes, work, nodes, state, served, rng)
    return served
