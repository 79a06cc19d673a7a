"""How long each demand is in range of each site, measured at every step through a grid."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel

_MAX_CELLS_ACROSS = 100_000  # keeps (step, column, row) within one 64-bit key


class Positions(NamedTuple):
    """Samples of demands or of sites. `owner` says which."""

    owner: np.ndarray
    step: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Contacts(NamedTuple):
    """Sorted by demand, site and link."""

    demand: np.ndarray
    site: np.ndarray
    link: np.ndarray
    steps: np.ndarray


class _Cells(NamedTuple):
    """Samples with the number of their grid cell. Cells of one column are consecutive."""

    owner: np.ndarray
    cell: np.ndarray  # counted on through the steps, so that each step has its own cells
    x: np.ndarray
    y: np.ndarray


class _Tally(NamedTuple):
    steps: np.ndarray  # [site, link], for the demand in hand
    seen: np.ndarray  # [site]
    touched: np.ndarray  # the sites that are seen


@kernel
def _tally_neighbours(
    sites: _Cells, cell: int, rows: int, x: float, y: float, reach: np.ndarray, tally: _Tally, touched: int
) -> int:
    """Count one step for each site near (x, y). `reach` is each link's squared range."""
    for middle in (cell - rows, cell, cell + rows):
        sample = np.searchsorted(sites.cell, middle - 1)
        while sample < len(sites.cell) and sites.cell[sample] <= middle + 1:
            site, squared = sites.owner[sample], (sites.x[sample] - x) ** 2 + (sites.y[sample] - y) ** 2
            for link in range(len(reach)):
                if squared <= reach[link]:
                    tally.steps[site, link] += 1
                    if not tally.seen[site]:
                        tally.seen[site], tally.touched[touched] = True, site
                        touched += 1
            sample += 1
    return touched


@kernel
def _sweep(
    clients: _Cells, fixed: _Cells, moving: _Cells, shape: tuple[int, int], reach: np.ndarray, tally: _Tally
) -> np.ndarray:
    found, size, touched = np.empty((1024, 4), np.int32), 0, 0
    for sample, demand in enumerate(clients.owner):
        cell, x, y = clients.cell[sample], clients.x[sample], clients.y[sample]
        touched = _tally_neighbours(
            fixed, cell % (shape[0] * shape[1]), shape[1], x, y, reach, tally, touched
        )
        touched = _tally_neighbours(moving, cell, shape[1], x, y, reach, tally, touched)
        if sample + 1 < len(clients.owner) and clients.owner[sample + 1] == demand:
            continue
        while size + touched * len(reach) > len(found):
            found = np.concatenate((found, found))
        for site in tally.touched[:touched]:
            for link in range(len(reach)):
                if tally.steps[site, link]:
                    found[size, 0], found[size, 1] = demand, site
                    found[size, 2], found[size, 3] = link, tally.steps[site, link]
                    tally.steps[site, link] = 0
                    size += 1
            tally.seen[site] = False
        touched = 0
    return found[:size]


def measure_contacts(
    demands: Positions, rsus: Positions, vehicles: Positions, range_m: np.ndarray
) -> Contacts:
    """RSUs have one sample each, at step 0, which holds for all steps."""
    groups = (demands, rsus, vehicles)
    x, y = np.concatenate([group.x for group in groups]), np.concatenate([group.y for group in groups])
    cell_m = max(range_m.max(), np.ptp(x) / _MAX_CELLS_ACROSS, np.ptp(y) / _MAX_CELLS_ACROSS)
    # A margin of empty cells keeps each neighbourhood within its own column and step.
    west, south = x.min() - 1.5 * cell_m, y.min() - 1.5 * cell_m
    columns, rows = int((x.max() - west) // cell_m) + 2, int((y.max() - south) // cell_m) + 2

    def cells(group: Positions, *, by_owner: bool = False) -> _Cells:
        column, row = (
            ((group.x - west) // cell_m).astype(np.int64),
            ((group.y - south) // cell_m).astype(np.int64),
        )
        cell = (group.step.astype(np.int64) * columns + column) * rows + row
        order = np.argsort(group.owner if by_owner else cell, kind="stable")
        return _Cells(group.owner[order].astype(np.int32), cell[order], group.x[order], group.y[order])

    sites = 1 + int(max(rsus.owner.max(initial=0), vehicles.owner.max(initial=0)))
    tally = _Tally(
        np.zeros((sites, len(range_m)), np.int32), np.zeros(sites, bool), np.zeros(sites, np.int32)
    )
    found = _sweep(
        cells(demands, by_owner=True), cells(rsus), cells(vehicles), (columns, rows), range_m**2, tally
    )
    order = np.argsort(found[:, 0].astype(np.int64) * sites + found[:, 1], kind="stable")
    return Contacts(*(found[order, column] for column in range(4)))
