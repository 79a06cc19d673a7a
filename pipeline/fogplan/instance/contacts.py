"""How long each client is in reach of each site, and at what rate, measured at every step through a grid."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.radio.propagation import Radio, fill_rates

_MAX_CELLS_ACROSS = 100_000  # keeps (step, column, row) within one 64-bit key


class Positions(NamedTuple):
    """Samples of clients or of sites. `owner` says which."""

    owner: np.ndarray
    step: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Contacts(NamedTuple):
    """Sorted by the owner of the clients' samples, site and link."""

    owner: np.ndarray
    site: np.ndarray
    link: np.ndarray
    steps: np.ndarray
    mbps: np.ndarray  # the harmonic mean over those steps


class _Cells(NamedTuple):
    """Samples with the number of their grid cell. Cells of one column are consecutive."""

    owner: np.ndarray
    cell: np.ndarray  # counted on through the steps, so that each step has its own cells
    x: np.ndarray
    y: np.ndarray


class _Sites(NamedTuple):
    fixed: _Cells
    moving: _Cells
    height_m: np.ndarray
    has_link: np.ndarray  # bool [site, link]


@kernel
def _sweep(
    clients: _Cells, sites: _Sites, shape: tuple[int, int], radio: Radio, farthest_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of owner, site, link and steps, and the rate of each."""
    (count, links), rows, farthest = sites.has_link.shape, shape[1], farthest_m**2
    found, found_mbps, size = np.empty((1024, 4), np.int32), np.empty(1024), 0
    # For the owner in hand. A step's slowness is the link's best rate over its rate then.
    steps, slowness, mbps = np.zeros((count, links), np.int32), np.zeros((count, links)), np.empty(links)
    seen, touched, touches = np.zeros(count, np.bool_), np.empty(count, np.int32), 0
    for sample, owner in enumerate(clients.owner):
        x, y, cell = clients.x[sample], clients.y[sample], clients.cell[sample]
        for group, centre in ((sites.fixed, cell % (shape[0] * rows)), (sites.moving, cell)):
            for middle in (centre - rows, centre, centre + rows):
                near = _first_from(group.cell, middle - 1)
                while near < len(group.cell) and group.cell[near] <= middle + 1:
                    site, site_x, site_y, near = group.owner[near], group.x[near], group.y[near], near + 1
                    if (site_x - x) ** 2 + (site_y - y) ** 2 > farthest or not fill_rates(
                        radio, (x, y, radio.vehicle_height_m), (site_x, site_y, sites.height_m[site]), mbps
                    ):
                        continue
                    if not seen[site]:
                        seen[site], touched[touches], touches = True, site, touches + 1
                    for link in range(links):
                        if mbps[link] and sites.has_link[site, link]:
                            steps[site, link] += 1
                            slowness[site, link] += radio.mbps[link, 0] / mbps[link]
        if sample + 1 < len(clients.owner) and clients.owner[sample + 1] == owner:
            continue
        while size + touches * links > len(found):
            found, found_mbps = np.concatenate((found, found)), np.concatenate((found_mbps, found_mbps))
        _sort_few(touched, touches)
        for site in touched[:touches]:
            for link in range(links):
                if steps[site, link]:
                    found[size, 0], found[size, 1], found[size, 2] = owner, site, link
                    found[size, 3] = steps[site, link]
                    found_mbps[size] = radio.mbps[link, 0] * (steps[site, link] / slowness[site, link])
                    steps[site, link], slowness[site, link], size = 0, 0.0, size + 1
            seen[site] = False
        touches = 0
    return found[:size], found_mbps[:size]


@inner_kernel
def _first_from(values: np.ndarray, least: int) -> int:
    """`np.searchsorted`, which numba is slow to compile."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < least else (low, middle)
    return low


@inner_kernel
def _sort_few(values: np.ndarray, count: int) -> None:
    """An insertion sort, since numba's own allocates on each call."""
    for end in range(1, count):
        value, place = values[end], end
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value


def measure_contacts(
    clients: Positions,
    fixed: Positions,
    moving: Positions,
    height_m: np.ndarray,
    radio: Radio,
    only_link: np.ndarray | None = None,
) -> Contacts:
    """Fixed sites have one sample each, at step 0. `height_m` and `only_link` have an entry for each site."""
    groups = (clients, fixed, moving)
    x, y = np.concatenate([group.x for group in groups]), np.concatenate([group.y for group in groups])
    cell_m = max(radio.range_m.max(), np.ptp(x) / _MAX_CELLS_ACROSS, np.ptp(y) / _MAX_CELLS_ACROSS)
    # A margin of empty cells keeps each neighbourhood within its own column and step.
    west, south = x.min() - 1.5 * cell_m, y.min() - 1.5 * cell_m
    columns, rows = int((x.max() - west) // cell_m) + 2, int((y.max() - south) // cell_m) + 2

    def cells(group: Positions, *, by_owner: bool = False) -> _Cells:
        column, row = (
            ((at - edge) / cell_m).astype(np.int64) for at, edge in ((group.x, west), (group.y, south))
        )
        cell = (group.step.astype(np.int64) * columns + column) * rows + row
        order = np.argsort(group.owner if by_owner else cell, kind="stable")
        return _Cells(group.owner[order].astype(np.int32), cell[order], group.x[order], group.y[order])

    links = np.arange(len(radio.range_m))
    has_link = (
        np.ones((len(height_m), len(links)), bool) if only_link is None else only_link[:, None] == links
    )
    sites = _Sites(cells(fixed), cells(moving), np.array(height_m, dtype=float), has_link)
    found, mbps = _sweep(cells(clients, by_owner=True), sites, (columns, rows), radio, radio.range_m.max())
    owner, site, link, steps = found.T.copy()
    return Contacts(owner, site, link, steps, mbps.copy())
