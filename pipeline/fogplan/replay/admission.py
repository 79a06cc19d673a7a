"""Step by step, each client takes the quickest node that has room and whose channel admits it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fogplan.compiled import inlined_kernel, inner_kernel
from fogplan.instance import formulas
from fogplan.radio import channel
from fogplan.replay.reach import Contacts, Movers
from fogplan.replay.requests import LEAST_BETTER, Streams, Workload

OUT_OF_REACH, NO_ROOM, CHANNEL_FULL = -1, -2, -3  # in place of a node: why a stream uses the cloud
ANY = -2  # in place of a planned node: the client chooses
DEDICATED = -1  # in place of a channel
_RADIO, _COMPUTER = 0, 1

_index: Callable[..., int] = np.int64  # type: ignore[assignment]  # one width, so each kernel compiles once
# Compiled, the formulas take single numbers.
_mean_wait_s: Callable[..., float] = inlined_kernel(formulas.mean_wait_s)  # type: ignore[assignment]
_delivered_share: Callable[..., float] = inlined_kernel(channel.delivered_share)  # type: ignore[assignment]


class Nodes(NamedTuple):
    """N nodes in the order of their servers, so the fixed ones come first."""

    server: np.ndarray
    link: np.ndarray
    channel: np.ndarray  # no two link types share a number
    max_busy: np.ndarray
    mips: np.ndarray
    j_per_mi: np.ndarray
    fixed: int
    of_server: np.ndarray  # the node, or -1
    of_column: np.ndarray


class Hearing(NamedTuple):
    """Who hears whom on a shared channel, which is far beyond whom a node serves."""

    spot: np.ndarray  # of each position
    at_spot: Contacts  # the fixed nodes that hear each spot, and then each fixed server
    spots: int
    leg: np.ndarray  # of each position
    on_leg: Contacts  # the moving nodes that hear a vehicle during some seconds


class Routes(NamedTuple):
    """For each stream, but `busy`."""

    node: np.ndarray
    rate: np.ndarray
    delivered: np.ndarray  # the share of its requests that the channel does not make late
    chance: np.ndarray  # and that no queue does either
    busy: np.ndarray  # [N]: the sum over the steps of the share that each node's radio is booked


class _Bookings(NamedTuple):
    """What is booked in the step at hand."""

    busy: np.ndarray  # [N, 2]: of the radio, which on a shared channel is the busy ratio, and the computer
    residual_s: np.ndarray  # [N, 2]: as `mean_wait_s` takes it
    step: np.ndarray  # [N]: the last at which a moving node was on the road
    listener: np.ndarray  # [N, most]: the nodes on its channel that hear it
    listeners: np.ndarray  # [N, 2]: how many are fixed, and how many in all
    heard_by: np.ndarray  # the nodes that hear the client at hand
    added: np.ndarray  # [N]: what it would add to each one's busy ratio
    delivered: np.ndarray  # [N, 2]: the last `halving_busy` that was asked for, and the share


@inlined_kernel
def waits_at_most(spare_s: float, busy: float, residual_s: float) -> float:
    """The share of an M/D/1 queue's requests that wait `spare_s` at most.

    Erlang's formula up to one service time, and beyond it the decay of the tail.
    """
    if spare_s < 0 or busy >= 1:
        return 0.0
    if spare_s * busy * (1 - busy) >= 12 * residual_s:
        return 1.0
    services, log_busy = spare_s * busy / (2 * residual_s), -math.log(busy)
    late = 1 - (1 - busy) * math.exp(busy * min(services, 1.0))
    return 1 - late * math.exp(-log_busy * (1 + 3 / (3 + log_busy)) * max(services - 1, 0.0))


@inlined_kernel
def _in_time(
    spare_s: float, radio: tuple[float, float], computer: tuple[float, float], shared: bool
) -> float:
    """A dedicated radio and the computer are in series, so a request waits as at the slower of them."""
    radio_is_slower = not shared and radio[1] * (1 - computer[0]) > computer[1] * (1 - radio[0])
    busy, residual_s = radio if radio_is_slower else computer
    return waits_at_most(spare_s, busy, residual_s)


@inlined_kernel
def _listen(booked: _Bookings, sender: int, listener: int) -> None:
    booked.listener[sender, booked.listeners[sender, 1]] = listener
    booked.listeners[sender, 1] += 1


@inlined_kernel
def _clear(booked: _Bookings, node: int) -> None:
    for part in range(2):
        booked.busy[node, part] = booked.residual_s[node, part] = booked.delivered[node, part] = 0.0
    booked.listeners[node, 1] = booked.listeners[node, 0]


@inlined_kernel
def _hearers(hearing: Hearing, position: int, step: int, booked: _Bookings) -> int:
    """Put the nodes that hear a vehicle into `heard_by`, and return their number."""
    count, spot, leg = 0, hearing.spot[position], hearing.leg[position]
    for at in range(hearing.at_spot.first[spot], hearing.at_spot.first[spot + 1]):
        booked.heard_by[count], count = hearing.at_spot.node[at], count + 1
    for at in range(hearing.on_leg.first[leg], hearing.on_leg.first[leg + 1]):
        booked.heard_by[count] = hearing.on_leg.node[at]
        count += booked.step[hearing.on_leg.node[at]] == step
    return count


@inlined_kernel
def _begin_step(step: int, nodes: Nodes, movers: Movers, hearing: Hearing, booked: _Bookings) -> None:
    """Nothing is booked, and each moving node knows who hears it where it is now."""
    for fixed in range(nodes.fixed):
        _clear(booked, fixed)
    for mover in range(movers.first[step], movers.first[step + 1]):
        node = _index(nodes.of_server[movers.server[mover]])
        if node >= 0:
            _clear(booked, node)
            booked.step[node] = step
    for mover in range(movers.first[step], movers.first[step + 1]):
        node = _index(nodes.of_server[movers.server[mover]])
        if node < 0 or nodes.channel[node] == DEDICATED:
            continue
        for place in range(_hearers(hearing, movers.position[mover], step, booked)):
            other = booked.heard_by[place]
            if other != node and nodes.channel[other] == nodes.channel[node]:
                _listen(booked, node, other)
                if other < nodes.fixed:
                    _listen(booked, other, node)


@inlined_kernel
def _load_neighbours(
    node: int, hearers: int, request: float, reply: float, nodes: Nodes, booked: _Bookings, book: bool
) -> bool:
    """Whether the others on a node's channel bear these shares of airtime. With `book`, they take them."""
    for place in range(booked.listeners[node, 1] * (reply > 0)):
        booked.added[booked.listener[node, place]] = reply
    fits = True
    for place in range(hearers + booked.listeners[node, 1] * (reply > 0)):
        other = booked.heard_by[place] if place < hearers else booked.listener[node, place - hearers]
        if other != node and nodes.channel[other] == nodes.channel[node]:
            busy = booked.busy[other, _RADIO] + booked.added[other] + request * (place < hearers)
            fits, booked.added[other] = fits and busy <= nodes.max_busy[other], 0.0
            if book:
                booked.busy[other, _RADIO] = busy
    return fits


@inlined_kernel
def _choose(
    stream: int,
    step: int,
    streams: Streams,
    work: Workload,
    reach: Contacts,
    nodes: Nodes,
    hearing: Hearing,
    planned: int,
    booked: _Bookings,
    routes: Routes,
) -> None:
    """The quickest node; of equals, the emptiest. A planned node is refused only by its channel."""
    demand, position = streams.demand[stream], _index(streams.position[stream])
    per_s = (1 - work.local_share) * work.tasks.per_s[demand]
    best_s, best_busy, chosen, hearers = work.to_beat_s[demand], 0.0, -1, -1
    chosen_radio = chosen_computer = (0.0, 0.0)
    for contact in range(reach.first[position], reach.first[position + 1]):
        node, rate = _index(reach.node[contact]), reach.rate[contact]
        if planned != ANY and planned != node:
            continue
        request_s, reply_s = work.request_s[demand, rate], work.reply_s[demand, rate]
        air_s, service_s = request_s + reply_s, work.tasks.mi[demand] / nodes.mips[node]
        shared, spare_s = nodes.channel[node] != DEDICATED, work.tasks.deadline_s[demand] - air_s - service_s
        held_s = air_s if shared or work.queues else 0.0
        radio = booked.busy[node, 0] + per_s * held_s, booked.residual_s[node, 0] + per_s * held_s**2 / 2
        computer = (
            booked.busy[node, 1] + per_s * service_s,
            booked.residual_s[node, 1] + per_s * service_s**2 / 2,
        )
        delay_s, busy, refusal = air_s + service_s, max(radio[0], computer[0]), 0
        if shared and radio[0] > nodes.max_busy[node]:
            refusal = CHANNEL_FULL
        elif planned == ANY:
            if work.queues:
                delay_s += max(_mean_wait_s(radio[0], radio[1]), _mean_wait_s(computer[0], computer[1]))
            if (computer[0] if shared else busy) > work.max_utilisation:
                refusal = NO_ROOM
            elif delay_s > best_s or (delay_s == best_s and busy >= best_busy):
                refusal = NO_ROOM if chosen < 0 else OUT_OF_REACH
            elif work.to_beat_chance[demand] > 0:
                chance = _in_time(spare_s, radio, computer, shared)
                if shared and work.to_beat_chance[demand] > 2 * LEAST_BETTER:
                    chance *= _delivered_share(radio[0], work.halving_busy[demand], work.steepness[demand])
                if chance <= work.to_beat_chance[demand]:
                    refusal = CHANNEL_FULL if shared else NO_ROOM
        if shared and not refusal:
            hearers = _hearers(hearing, position, step, booked) if hearers < 0 else hearers
            if not _load_neighbours(node, hearers, per_s * request_s, per_s * reply_s, nodes, booked, False):
                refusal = CHANNEL_FULL
        if not refusal:
            best_s, best_busy, chosen, chosen_radio, chosen_computer = delay_s, busy, contact, radio, computer
        elif spare_s >= 0:
            routes.node[stream] = min(routes.node[stream], refusal)
    if chosen >= 0:
        node, rate = _index(reach.node[chosen]), reach.rate[chosen]
        routes.node[stream], routes.rate[stream] = node, rate
        booked.busy[node, _RADIO], booked.residual_s[node, _RADIO] = chosen_radio
        booked.busy[node, _COMPUTER], booked.residual_s[node, _COMPUTER] = chosen_computer
        if nodes.channel[node] != DEDICATED:
            request, reply = per_s * work.request_s[demand, rate], per_s * work.reply_s[demand, rate]
            _load_neighbours(node, hearers, request, reply, nodes, booked, True)


@inlined_kernel
def _note_chance(
    stream: int, demand: int, work: Workload, nodes: Nodes, booked: _Bookings, routes: Routes
) -> None:
    """Once all have chosen."""
    node, rate, delivered = routes.node[stream], routes.rate[stream], 1.0
    radio = booked.busy[node, _RADIO], booked.residual_s[node, _RADIO]
    computer = booked.busy[node, _COMPUTER], booked.residual_s[node, _COMPUTER]
    shared, halving_busy = nodes.channel[node] != DEDICATED, work.halving_busy[demand]
    if shared:
        if booked.delivered[node, 0] != halving_busy:
            booked.delivered[node, 0] = halving_busy
            booked.delivered[node, 1] = _delivered_share(radio[0], halving_busy, work.steepness[demand])
        delivered = booked.delivered[node, 1]
    taken_s = (
        work.request_s[demand, rate] + work.reply_s[demand, rate] + work.tasks.mi[demand] / nodes.mips[node]
    )
    routes.delivered[stream] = delivered
    routes.chance[stream] = delivered * _in_time(
        work.tasks.deadline_s[demand] - taken_s, radio, computer, shared
    )


@inner_kernel
def _admit(
    streams: Streams,
    work: Workload,
    reach: Contacts,
    nodes: Nodes,
    movers: Movers,
    hearing: Hearing,
    planned: np.ndarray,
    booked: _Bookings,
    routes: Routes,
) -> None:
    for node in range(nodes.fixed):
        if nodes.channel[node] != DEDICATED:
            spot = hearing.spots + nodes.server[node]
            for at in range(hearing.at_spot.first[spot], hearing.at_spot.first[spot + 1]):
                other = _index(hearing.at_spot.node[at])
                if other != node and nodes.channel[other] == nodes.channel[node]:
                    _listen(booked, node, other)
            booked.listeners[node, 0] = booked.listeners[node, 1]
    for step in range(len(streams.first) - 1):
        _begin_step(step, nodes, movers, hearing, booked)
        for stream in range(streams.first[step], streams.first[step + 1]):
            demand, position = streams.demand[stream], streams.position[stream]
            if work.to_beat_s[demand] > 0 and reach.first[position] < reach.first[position + 1]:
                _choose(stream, step, streams, work, reach, nodes, hearing, planned[demand], booked, routes)
        for stream in range(streams.first[step], streams.first[step + 1]):
            if routes.node[stream] >= 0:
                _note_chance(stream, _index(streams.demand[stream]), work, nodes, booked, routes)
        for node in range(nodes.fixed):
            routes.busy[node] += booked.busy[node, _RADIO]
        for mover in range(movers.first[step], movers.first[step + 1]):
            riding = nodes.of_server[movers.server[mover]]
            if riding >= 0:
                routes.busy[riding] += booked.busy[riding, _RADIO]


def admit(
    streams: Streams,
    work: Workload,
    reach: Contacts,
    nodes: Nodes,
    movers: Movers,
    hearing: Hearing,
    planned: np.ndarray | None = None,
) -> Routes:
    """`planned` has a node or -1 for each demand. Without it, clients choose."""
    count, size = len(nodes.server), len(streams.demand)
    at_once = nodes.fixed + min(int(np.diff(movers.first).max(initial=0)), count)
    booked = _Bookings(
        busy=np.zeros((count, 2)),
        residual_s=np.zeros((count, 2)),
        step=np.full(count, -1),
        listener=np.empty((count, at_once * int((nodes.channel != DEDICATED).any())), np.int32),
        listeners=np.zeros((count, 2), np.int64),
        heard_by=np.empty(count + 1, np.int64),
        added=np.zeros(count),
        delivered=np.zeros((count, 2)),
    )
    routes = Routes(
        np.full(size, OUT_OF_REACH, np.int32),
        np.zeros(size, np.int16),
        np.zeros(size, np.float32),
        np.zeros(size, np.float32),
        np.zeros(count),
    )
    planned = np.full(len(work.service), ANY) if planned is None else planned.astype(np.int64)
    _admit(streams, work, reach, nodes, movers, hearing, planned, booked, routes)
    return routes
