"""The loss between two antennas, and the rate that it leaves each link type."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.radio.walls import Point, Walls, index_walls, obstruction
from fogplan.settings.hardware import LinkType

DISC, VEINS, THREE_GPP = range(3)
_PROPAGATIONS = {"disc": DISC, "veins": VEINS, "3gpp": THREE_GPP}
_WALL_DB, _INSIDE_DB_PER_M = 9.0, 0.4  # Veins' SimpleObstacleShadowing
_FREE_SPACE_DB = 20 * math.log10(4 * math.pi * 1e9 / 299_792_458)  # at 1 m and 1 GHz
_NEAREST_M = 1.0  # the formulas hold in the far field only
_GRAZING_M = 1e-4  # less than this inside a building is rounding


class Radio(NamedTuple):
    """A propagation model, its buildings and L link types with up to R rates each."""

    propagation: int
    walls: Walls
    vehicle_height_m: float
    range_m: np.ndarray  # [L]
    log_ghz: np.ndarray  # [L]
    mbps: np.ndarray  # [L, R], the best first; 0 for no rate
    max_loss_db: np.ndarray  # [L, R]
    most_loss_db: float  # that any link type can bear
    is_csma: np.ndarray  # [L]
    channels: np.ndarray  # [L]; 1 without csma
    max_busy: np.ndarray  # [L]
    hearing_db: np.ndarray  # [L]: the most loss at which a frame keeps the channel busy

    def on_vehicles(self, xy: np.ndarray) -> np.ndarray:
        """The antennas of vehicles at these positions."""
        return np.column_stack([xy, np.full(len(xy), self.vehicle_height_m)])


def make_radio(
    link_types: Sequence[LinkType],
    propagation: str = "disc",
    walls: Walls | None = None,
    vehicle_height_m: float = 1.5,
) -> Radio:
    budgets = [[(link.mbps, math.inf)] if propagation == "disc" else link.budget for link in link_types]
    table = np.full((2, len(budgets), max(map(len, budgets))), np.array([0.0, -math.inf])[:, None, None])
    for link, budget in enumerate(budgets):
        table[:, link, : len(budget)] = np.transpose(budget)
    return Radio(
        propagation=_PROPAGATIONS[propagation],
        walls=index_walls(np.empty(0), np.empty(0)) if walls is None else walls,
        vehicle_height_m=float(vehicle_height_m),
        range_m=np.array([link.range_m for link in link_types], dtype=float),
        log_ghz=np.log10([link.ghz for link in link_types]),
        mbps=table[0],
        max_loss_db=table[1],
        most_loss_db=float(table[1].max()),
        is_csma=np.array([link.is_csma for link in link_types]),
        channels=np.array([link.channels if link.is_csma else 1 for link in link_types]),
        max_busy=np.array([link.max_busy for link in link_types], dtype=float),
        hearing_db=np.array([max(loss for _, loss in link.budget) for link in link_types]),
    )


def hearing_radio(radio: Radio) -> Radio:
    """One that reaches as far as a node hears, whatever `range_m`. On the disc that is free space."""
    propagation = VEINS if radio.propagation == DISC else radio.propagation
    at_1_m, at_10_m = (
        np.array([loss_db(propagation, log_m, log_ghz, 0, 0.0) for log_ghz in radio.log_ghz])
        for log_m in (0.0, 1.0)
    )
    return radio._replace(
        propagation=propagation,
        range_m=10 ** ((radio.hearing_db - at_1_m) / (at_10_m - at_1_m)),
        mbps=np.ones((len(at_1_m), 1)),
        max_loss_db=radio.hearing_db[:, None].copy(),
        most_loss_db=float(radio.hearing_db.max()),
    )


@kernel
def loss_db(propagation: int, log_m: float, log_ghz: float, walls: int, inside_m: float) -> float:
    """Veins' free space and obstacles, or the urban V2V loss of 3GPP TR 37.885."""
    if propagation == VEINS:
        return _FREE_SPACE_DB + 20 * (log_m + log_ghz) + _WALL_DB * walls + _INSIDE_DB_PER_M * inside_m
    if walls or inside_m > _GRAZING_M:
        return 36.85 + 30 * log_m + 18.9 * log_ghz
    return 38.77 + 16.7 * log_m + 18.2 * log_ghz


@inner_kernel
def fill_rates(radio: Radio, one: Point, other: Point, mbps: np.ndarray) -> bool:
    """Put each link type's rate between two antennas into `mbps`, 0 out of reach. Says if any has one."""
    squared = (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2
    in_range, log_ghz = False, np.inf
    for link in range(len(mbps)):
        mbps[link] = radio.mbps[link, 0] if squared <= radio.range_m[link] ** 2 else 0.0
        in_range, log_ghz = in_range or mbps[link] > 0, min(log_ghz, radio.log_ghz[link])
    if radio.propagation == DISC or not in_range:
        return in_range
    distance_m = math.sqrt(squared + (one[2] - other[2]) ** 2)
    log_m, most_walls = math.log10(max(distance_m, _NEAREST_M)), 0.0
    if radio.propagation == VEINS:
        most_walls = (radio.most_loss_db - loss_db(VEINS, log_m, log_ghz, 0, 0.0)) / _WALL_DB
    walls, inside = obstruction(radio.walls, one, other, most_walls)
    in_reach = False
    for link in range(len(mbps)):
        loss, best = loss_db(radio.propagation, log_m, radio.log_ghz[link], walls, inside * distance_m), 0.0
        for rate in range(radio.mbps.shape[1]):
            if mbps[link] and loss <= radio.max_loss_db[link, rate]:
                best = max(best, radio.mbps[link, rate])
        mbps[link], in_reach = best, in_reach or best > 0
    return in_reach


@kernel
def _rates(radio: Radio, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    mbps = np.empty((len(one), len(radio.range_m)))
    for pair in range(len(one)):
        start, end = (
            (one[pair, 0], one[pair, 1], one[pair, 2]),
            (other[pair, 0], other[pair, 1], other[pair, 2]),
        )
        fill_rates(radio, start, end, mbps[pair])
    return mbps


def rates_mbps(radio: Radio, from_xyz: np.ndarray, to_xyz: np.ndarray) -> np.ndarray:
    """[N, L]: the rate between each pair of antennas on each link type. It is 0 out of reach, or for NaN."""
    pairs = np.broadcast_arrays(np.atleast_2d(from_xyz), np.atleast_2d(to_xyz))
    return _rates(radio, *(np.array(each, dtype=float, order="C") for each in pairs))
