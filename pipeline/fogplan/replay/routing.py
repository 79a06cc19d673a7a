"""The radio situation of some traffic, kept so that any number of purchases can be tried on it."""

import copy
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fogplan.execution.cache import Cache
from fogplan.radio.propagation import Radio, hearing_radio
from fogplan.replay.admission import DEDICATED, Hearing, Nodes, Routes, admit
from fogplan.replay.reach import Contacts, Movers, Reach, Senders, joined
from fogplan.replay.requests import Requests

# A node hears for kilometres, which would take a ray from every position to every node. So positions within
# a square are heard by the same fixed nodes, and a vehicle keeps its moving listeners for some seconds.
SPOT_M, LEG_S = 16.0, 10.0
# Long traffic passes the same places over and over. There, a smaller square reaches the same fixed nodes.
FINE_SPOT_M, LONG_LEG_S = 2.0, 30.0
_COLOURING_SWEEPS, _FEW_RAYS = 20, 2e7


def cell_keys(xy: np.ndarray, side_m: float) -> np.ndarray:
    """A number for each square."""
    column, row = np.floor(xy / side_m).astype(np.int64).T
    return (column << 32) + row


def spots_of(xy: np.ndarray, side_m: float = FINE_SPOT_M) -> np.ndarray:
    """The first position in each square. Unlike the square's centre, it is on a road."""
    return xy[~pd.Index(cell_keys(xy, side_m)).duplicated()]


class Equipped(NamedTuple):
    nodes: Nodes
    at_spot: Contacts  # as in `Hearing`
    at_fine_spot: Contacts | None = None  # the fixed nodes in reach, for long traffic


class _Spots:
    """Squares that stand for the positions in them, and then further antennas."""

    def __init__(self, xy: np.ndarray, side_m: float) -> None:
        self.xy, self._side_m, self._index = xy, side_m, pd.Index(cell_keys(xy, side_m))
        self._index.get_indexer([0])  # pandas builds its table on first use, which threads must not race

    def of(self, xy: np.ndarray) -> np.ndarray:
        return self._index.get_indexer(cell_keys(xy, self._side_m))

    def reach(self, radio: Radio, fixed_xyz: np.ndarray, further_xyz: np.ndarray) -> Reach:
        xyz = np.vstack([radio.on_vehicles(self.xy), further_xyz])
        senders = Senders(xyz[:, :2].copy(), xyz[:, 2].copy(), np.zeros(len(xyz), np.int32))
        return Reach(senders, fixed_xyz, Movers.of(np.empty(0), np.empty(0, int), np.empty((0, 2)), 1), radio)


class Servers:
    """Where nodes can be: at fixed antennas, and then on vehicles, `count` in all.

    `fine_spots` are the `spots_of` all the traffic that they will meet.
    """

    def __init__(self, radio: Radio, fixed_xyz: np.ndarray, count: int, fine_spots: np.ndarray) -> None:
        self.fixed_xyz, self.count = np.array(fixed_xyz, float, order="C"), count
        self.fine_spots = _Spots(fine_spots, FINE_SPOT_M)
        self.spots = _Spots(spots_of(fine_spots, SPOT_M), SPOT_M)
        self.spot_of_fine = self.spots.of(fine_spots)
        self._tune(radio)

    def _tune(self, radio: Radio) -> None:
        self.radio, fixed_xyz = radio, self.fixed_xyz
        self._heard = self.spots.reach(hearing_radio(radio), fixed_xyz, fixed_xyz)
        self._reached = self.fine_spots.reach(radio, fixed_xyz, fixed_xyz[:0])

    def with_radio(self, radio: Radio) -> "Servers":
        servers = copy.copy(self)
        servers._tune(radio)
        return servers

    def measure_ahead(self, columns: np.ndarray, cache: Cache) -> None:
        """Whom the fixed ones of these hear, unless that takes long. A search asks for most of them."""
        if len(self.fixed_xyz) * len(self.spots.xy) <= _FEW_RAYS:
            self._heard.measure_ahead(_listening(self, columns, fixed=True), cache)

    def for_long_traffic(self, equipped: Equipped) -> Equipped:
        return equipped._replace(at_fine_spot=self._reached.contacts(_columns(equipped.nodes, fixed=True)))

    def equip(
        self,
        server: np.ndarray,
        link: np.ndarray,
        channel: np.ndarray,
        mips: np.ndarray,
        j_per_mi: np.ndarray,
    ) -> Equipped:
        """`server` rises. `channel` counts from 0 for each link type, and means nothing without csma."""
        radio, links = self.radio, len(self.radio.range_m)
        of_server, of_column = np.full(self.count, -1, np.int32), np.full(self.count * links, -1, np.int32)
        of_server[server] = of_column[server * links + link] = np.arange(len(server))
        nodes = Nodes(
            server.astype(np.int64),
            link.astype(np.int64),
            np.where(radio.is_csma[link], channel.astype(np.int64) * links + link, DEDICATED),
            radio.max_busy[link],
            mips,
            j_per_mi,
            int(np.searchsorted(server, len(self.fixed_xyz))),
            of_server,
            of_column,
        )
        return Equipped(nodes, self._heard.contacts(_columns(nodes, fixed=True, listening=True)))


def _listening(servers: Servers, columns: np.ndarray, *, fixed: bool) -> np.ndarray:
    """`columns` is [servers, link types]."""
    is_fixed = np.arange(servers.count) < len(servers.fixed_xyz)
    return (columns & (is_fixed == fixed)[:, None] & servers.radio.is_csma).ravel()


def _columns(nodes: Nodes, *, fixed: bool, listening: bool = False) -> np.ndarray:
    """`of_column` with only the fixed nodes or the moving ones, and perhaps only those on a shared
    channel."""
    is_kept = ((np.arange(len(nodes.server)) < nodes.fixed) == fixed) & (
        (nodes.channel != DEDICATED) | (not listening)
    )
    return np.where(np.append(is_kept, False)[nodes.of_column], nodes.of_column, np.int32(-1))


class Router:
    """Routes some requests through any nodes. `server_of_vehicle` has the vehicles that can carry one.

    The steps are unrelated instants (a "sample"), or follow each other in "short" or in "long" traffic.
    """

    def __init__(
        self,
        requests: Requests,
        servers: Servers,
        server_of_vehicle: pd.Series,
        traffic: Literal["sample", "short", "long"] = "short",
    ) -> None:
        self.requests, self.servers = requests, servers
        radio, xy, step, vehicle = servers.radio, requests.xy, requests.step, requests.vehicle
        server = server_of_vehicle.reindex(vehicle.categories, fill_value=-1).to_numpy()[vehicle.codes]
        self.movers = Movers.of(step, server, xy, requests.steps)
        height_m, sends = np.full(len(xy), radio.vehicle_height_m), np.zeros(len(xy), bool)
        sends[requests.streams.position[(requests.work.to_beat_s > 0)[requests.streams.demand]]] = True
        senders = Senders(xy, height_m, np.where(sends, step, np.int32(-1)))
        self.reach = Reach(senders, servers.fixed_xyz, self.movers, radio)

        self._fine_spot = servers.fine_spots.of(xy) if traffic == "long" else None
        self._spot = self._leg = np.zeros(len(xy), np.int64)
        leads = self._leg[:1]
        if radio.is_csma.any():
            self._spot = (
                servers.spots.of(xy) if self._fine_spot is None else servers.spot_of_fine[self._fine_spot]
            )
            if len(self.movers.server):
                leg_s = {"sample": 0, "short": LEG_S, "long": LONG_LEG_S}[traffic]
                epoch = step // max(round(leg_s / requests.step_s), 1)
                self._leg = pd.factorize(epoch.astype(np.int64) * len(vehicle.categories) + vehicle.codes)[0]
                leads = np.flatnonzero(np.diff(np.maximum.accumulate(self._leg), prepend=-1))
        legs = Senders(xy[leads], height_m[leads], step[leads])
        self._heard = Reach(legs, servers.fixed_xyz, self.movers, hearing_radio(radio))

    def for_requests(self, requests: Requests) -> "Router":
        """For other requests from the same positions."""
        router = copy.copy(self)
        router.requests = requests
        return router

    def measure_ahead(self, columns: np.ndarray, cache: Cache) -> None:
        """Whom the moving ones of these hear."""
        self._heard.measure_ahead(_listening(self.servers, columns, fixed=False), cache)

    def hearing(self, equipped: Equipped) -> Hearing:
        on_leg = self._heard.contacts(_columns(equipped.nodes, fixed=False, listening=True))
        return Hearing(self._spot, equipped.at_spot, len(self.servers.spots.xy), self._leg, on_leg)

    def route(self, equipped: Equipped, planned: np.ndarray | None = None) -> Routes:
        streams, work, nodes = self.requests.streams, self.requests.work, equipped.nodes
        if self._fine_spot is None or equipped.at_fine_spot is None:
            reach = self.reach.contacts(nodes.of_column)
        else:
            reach = joined(
                equipped.at_fine_spot, self._fine_spot, self.reach.contacts(_columns(nodes, fixed=False))
            )
        return admit(streams, work, reach, nodes, self.movers, self.hearing(equipped), planned)

    def steps_present(self, nodes: Nodes) -> np.ndarray:
        """For how many steps each node is there."""
        driven = np.bincount(self.movers.server, minlength=self.servers.count)[nodes.server]
        return np.where(np.arange(len(driven)) < nodes.fixed, self.requests.steps, driven)


def _interference(router: Router, equipped: Equipped) -> tuple[sparse.csr_array, np.ndarray]:
    """The airtime of each node's traffic that each other node hears, and each node's own."""
    nodes, (_, demand, position), work = equipped.nodes, router.requests.streams, router.requests.work
    routes, hearing, count = router.route(equipped), router.hearing(equipped), len(nodes.server)
    served = routes.node >= 0
    node, rate, demand, position = (each[served] for each in (routes.node, routes.rate, demand, position))
    request, reply = (
        work.tasks.per_s[demand] * air_s[demand, rate] for air_s in (work.request_s, work.reply_s)
    )
    spot = hearing.spot[position]
    own_spot = np.where(node < nodes.fixed, hearing.spots + nodes.server[node], spot)
    heard = sparse.csr_array((count, count))
    for airtime, sender, (first, listener, _) in (
        (request, spot, hearing.at_spot),
        (reply, own_spot, hearing.at_spot),
        (request + reply, hearing.leg[position], hearing.on_leg),
    ):
        hears = sparse.csr_array((np.ones(len(listener)), listener, first), (len(first) - 1, count))
        heard += sparse.csr_array((airtime, (node, sender)), (count, len(first) - 1)) @ hears
    return heard, routes.busy


def assign_channels(
    routers: Sequence[Router], equipped: Equipped, owner: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """A channel for each owner of nodes, such that busy nodes hear little of others on theirs.

    `owner` has an entry for each node, and `given` for each owner: its channel, or -1 to have one chosen.
    """
    nodes, radio, channel = equipped.nodes, routers[0].servers.radio, np.maximum(given, 0)
    channels = np.ones(len(given), int)
    channels[owner] = radio.channels[nodes.link]
    free = np.flatnonzero((given < 0) & (channels > 1))
    if not len(free):
        return channel
    apart = nodes._replace(channel=np.where(nodes.channel == DEDICATED, DEDICATED, np.arange(len(owner))))
    heard, busy = map(
        sum, zip(*(_interference(each, equipped._replace(nodes=apart)) for each in routers), strict=True)
    )
    mean_busy = busy / np.maximum(sum(each.steps_present(nodes) for each in routers), 1)
    owned = sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)), (len(owner), len(given)))
    pairs = sparse.coo_array(heard * (mean_busy + 1e-3))
    pairs.data *= (nodes.link[pairs.row] == nodes.link[pairs.col]) & (owner[pairs.row] != owner[pairs.col])
    harm = sparse.csr_array(owned.T @ (pairs + pairs.T) @ owned)

    channel[free] = channels.max()  # none yet
    free = free[np.argsort(-harm.sum(axis=1)[free], kind="stable")]
    for _ in range(_COLOURING_SWEEPS):
        before = channel.copy()
        for one in free:
            others = slice(harm.indptr[one], harm.indptr[one + 1])
            by_channel = np.bincount(channel[harm.indices[others]], harm.data[others], channels[one])
            channel[one] = by_channel[: channels[one]].argmin()
        if (channel == before).all():
            break
    return channel
