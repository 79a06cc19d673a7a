"""Which nodes each sender reaches. A *server* is a place for one node: a fixed site, or one vehicle."""

import threading
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogplan.compiled import inner_kernel
from fogplan.execution.cache import Cache
from fogplan.execution.workers import in_parallel, usable_cores
from fogplan.notes import Notes
from fogplan.radio.propagation import Radio, fill_rates

_MOST_CELLS_ACROSS = 1000
_PARTS, _THREADED_PAIRS = (
    8,
    1e5,
)  # with fewer pairs of a sender and a server, threads cost more than they save
_CHUNK = 1 << 18  # contacts found between two returns to Python, which hears Ctrl-C


class Senders(NamedTuple):
    xy: np.ndarray
    height_m: np.ndarray
    step: np.ndarray  # negative for one that sends nothing


class Movers(NamedTuple):
    """The vehicles that could carry a node, by step and then by server."""

    first: np.ndarray  # [steps + 1]
    server: np.ndarray
    position: np.ndarray
    xy: np.ndarray

    @classmethod
    def of(cls, step: np.ndarray, server: np.ndarray, xy: np.ndarray, steps: int) -> "Movers":
        """The arrays have an entry for each position. `server` is negative for any other vehicle."""
        rows = np.flatnonzero(server >= 0)
        rows = rows[np.lexsort((server[rows], step[rows]))]
        return cls(
            np.searchsorted(step[rows], np.arange(steps + 1)), server[rows].astype(int), rows, xy[rows]
        )


class Contacts(NamedTuple):
    """The nodes that each sender reaches, in their order."""

    first: np.ndarray  # [senders + 1]
    node: np.ndarray
    rate: np.ndarray  # a place in `Radio.mbps.ravel()`


class _Grid(NamedTuple):
    """The fixed servers in each cell and the eight around it."""

    west: float
    south: float
    cell_m: float
    columns: int
    rows: int
    first: np.ndarray
    server: np.ndarray
    xyz: np.ndarray  # of all fixed servers


def _grid(xyz: np.ndarray, servers: np.ndarray, range_m: float) -> _Grid:
    xy = xyz[servers, :2] if len(servers) else np.zeros((1, 2))
    cell_m = float(max(range_m, np.ptp(xy, axis=0).max() / _MOST_CELLS_ACROSS))
    corner = xy.min(axis=0) - 1.5 * cell_m
    at = ((xy - corner) // cell_m).astype(np.int64)
    columns, rows = (at.max(axis=0) + 2).tolist()
    around = (rows * np.arange(-1, 2)[:, None] + np.arange(-1, 2)).ravel()
    cells = ((at @ (rows, 1))[: len(servers), None] + around).ravel()
    order = np.argsort(cells, kind="stable")
    first = np.searchsorted(cells[order], np.arange(columns * rows + 1))
    west, south = corner.tolist()
    return _Grid(west, south, cell_m, columns, rows, first, servers[order // len(around)], xyz)


@inner_kernel
def _find_contacts(
    senders: Senders,
    start: int,
    end: int,
    grid: _Grid,
    movers: Movers,
    wanted: np.ndarray,
    radio: Radio,
    found: Contacts,
    mbps: np.ndarray,
) -> tuple[int, int]:
    """For the senders from `start` to `end`, until `found` is full.

    Returns the next sender and the number of contacts.
    """
    size, (links, rates), farthest_m = 0, radio.mbps.shape, 0.0
    for link in range(links):
        farthest_m = max(farthest_m, radio.range_m[link])
    for sender in range(start, end):
        if size >= _CHUNK:
            return sender, size
        x, y, step, before = senders.xy[sender, 0], senders.xy[sender, 1], senders.step[sender], size
        if step < 0:
            continue
        column, row, first, fixed = (x - grid.west) / grid.cell_m, (y - grid.south) / grid.cell_m, 0, 0
        if 0 <= column < grid.columns and 0 <= row < grid.rows:
            cell = int(column) * grid.rows + int(row)
            first, fixed = grid.first[cell], grid.first[cell + 1] - grid.first[cell]
        for place in range(fixed + movers.first[step + 1] - movers.first[step]):
            if place < fixed:
                server = grid.server[first + place]
                antenna = grid.xyz[server, 0], grid.xyz[server, 1], grid.xyz[server, 2]
            else:
                mover = movers.first[step] + place - fixed
                server = movers.server[mover]
                antenna = movers.xy[mover, 0], movers.xy[mover, 1], radio.vehicle_height_m
            if (antenna[0] - x) ** 2 + (antenna[1] - y) ** 2 > farthest_m**2:
                continue
            if not fill_rates(radio, (x, y, senders.height_m[sender]), antenna, mbps):
                continue
            for link in range(links):
                if mbps[link] and wanted[server, link]:
                    rate = 0
                    while radio.mbps[link, rate] != mbps[link]:
                        rate += 1
                    found.node[size], found.rate[size] = server * links + link, link * rates + rate
                    size += 1
        found.first[sender + 1] = size - before
    return end, size


@inner_kernel
def _keep_nodes(known: Contacts, node_of_column: np.ndarray, kept: Contacts) -> None:
    """Without a branch, since most contacts are of servers that have no node."""
    size = 0
    for sender in range(len(known.first) - 1):
        for contact in range(known.first[sender], known.first[sender + 1]):
            node = node_of_column[known.node[contact]]
            kept.node[size], kept.rate[size] = node, known.rate[contact] - 1
            size += node >= 0
        kept.first[sender + 1] = size


def _room_for(senders: int, contacts: int) -> Contacts:
    return Contacts(
        np.zeros(senders + 1, np.int64), np.empty(contacts, np.int32), np.empty(contacts, np.int16)
    )


@inner_kernel
def _join(shared: Contacts, row: np.ndarray, own: Contacts, both: Contacts) -> None:
    size = 0
    for sender in range(len(row)):
        for at in range(shared.first[row[sender]], shared.first[row[sender] + 1]):
            both.node[size], both.rate[size], size = shared.node[at], shared.rate[at], size + 1
        for at in range(own.first[sender], own.first[sender + 1]):
            both.node[size], both.rate[size], size = own.node[at], own.rate[at], size + 1
        both.first[sender + 1] = size


def joined(shared: Contacts, row: np.ndarray, own: Contacts) -> Contacts:
    """For each sender, the contacts of its `row` of `shared`, and then its own."""
    both = _room_for(len(row), np.diff(shared.first)[row].sum() + len(own.node))
    _join(shared, row, own, both)
    return both


class Reach:
    """The contacts of some senders. Each server's are measured once, when they are first asked for.

    A *column* is a server with a link type: server · link types + link type. Threads may share an object.
    """

    def __init__(self, senders: Senders, fixed_xyz: np.ndarray, movers: Movers, radio: Radio) -> None:
        self._senders, self._fixed_xyz, self._movers, self._radio = senders, fixed_xyz, movers, radio
        self._known: tuple[np.ndarray, Contacts] | None = None  # by column, with the rate + 1
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def contacts(self, node_of_column: np.ndarray) -> Contacts:
        """`node_of_column` is negative where there is no node."""
        known = self._including(node_of_column >= 0)
        kept = _room_for(len(known.first) - 1, len(known.node) + 1)
        _keep_nodes(known, node_of_column, kept)
        return Contacts(kept.first, kept.node[: kept.first[-1]], kept.rate[: kept.first[-1]])

    def measure_ahead(self, wanted: np.ndarray, cache: Cache) -> None:
        """Take the contacts of these columns from an earlier run, or keep them for a later one."""
        if wanted.any():
            key = cache.key(__name__, self._senders, self._fixed_xyz, self._movers, self._radio, wanted)
            with self._lock:
                found = cache.value("contacts", key, lambda _: self._measure(wanted), Notes(), Contacts)
                self._known = wanted, found

    def _including(self, wanted: np.ndarray) -> Contacts:
        """All that are known, once those of the wanted columns are."""
        if (state := self._known) is not None and not (wanted & ~state[0]).any():
            return state[1]
        with self._lock:
            if (state := self._known) is None:
                state = wanted, self._measure(wanted)
            elif (missing := wanted & ~state[0]).any():
                shape = len(self._senders.step), len(wanted)
                old, new = (
                    sparse.csr_array(each[::-1], shape) for each in (state[1], self._measure(missing))
                )
                both = old + new
                contacts = Contacts(both.indptr.astype(int), both.indices.astype(np.int32), both.data)
                state = wanted | state[0], contacts
            self._known = state
        return state[1]

    def _measure(self, columns: np.ndarray) -> Contacts:
        radio, movers, count = self._radio, self._movers, len(self._senders.step)
        wanted = columns.reshape(-1, len(radio.range_m))
        radio = radio._replace(range_m=radio.range_m * wanted.any(axis=0))
        is_wanted = wanted.sum(axis=1) > 0
        grid = _grid(
            self._fixed_xyz, np.flatnonzero(is_wanted[: len(self._fixed_xyz)]), max(*radio.range_m, 1)
        )
        kept = is_wanted[movers.server]
        movers = Movers(np.append(0, kept.cumsum())[movers.first], *(column[kept] for column in movers[1:]))
        if not is_wanted.any():
            return _room_for(count, 0)
        found_at = np.zeros(count + 1, np.int64)

        def measure(part: tuple[int, int]) -> list[Contacts]:
            found, mbps = (
                _room_for(0, _CHUNK + len(columns))._replace(first=found_at),
                np.empty(len(radio.range_m)),
            )
            (sender, end), chunks = part, []
            while sender < end:
                sender, size = _find_contacts(
                    self._senders, sender, end, grid, movers, wanted, radio, found, mbps
                )
                chunks.append(found._replace(node=found.node[:size].copy(), rate=found.rate[:size] + 1))
            return chunks

        parts = list(
            pairwise(
                np.linspace(
                    0, count, 1 + _PARTS * (count * is_wanted.sum() > _THREADED_PAIRS), dtype=int
                ).tolist()
            )
        ) or [(0, count)]
        chunks = [_room_for(0, 0), *chain.from_iterable(in_parallel(measure, parts, usable_cores()))]
        return Contacts(
            found_at.cumsum(), *(np.concatenate(each) for each in list(zip(*chunks, strict=True))[1:])
        )
