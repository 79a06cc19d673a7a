"""Where the vehicles of each bus line drove in a whole day, without drawing a road once for every trip."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from fogplan.errors import InputError
from fogplan.files.paths import arrow_file

_CELL_M, _VISIT_S = 60.0, 300.0  # in each cell, only the first visit by a vehicle of a site is drawn
_CELLS = 2**20  # along each axis, which is more than go round the Earth
_FASTEST_M_PER_S = 70.0  # anything faster is a teleport
_TOLERANCE_M = 2.0


def _samples(path: Path, names: pd.Index) -> Iterator[tuple[np.ndarray, ...]]:
    """The vehicle's place in `names`, the time, x and y: a row group at a time, by vehicle and time."""
    with arrow_file(path) as file:
        reader = pq.ParquetFile(file, read_dictionary=["vehicle"])
        for group in range(reader.num_row_groups):
            table = reader.read_row_group(group, ["vehicle", "time_s", "x", "y"])
            named = table["vehicle"].combine_chunks()
            vehicle = names.get_indexer(named.dictionary.to_pandas())[named.indices.to_numpy()]
            rows = np.flatnonzero(vehicle >= 0)
            rows = rows[np.argsort(vehicle[rows], kind="stable")]
            yield vehicle[rows], *(table[column].to_numpy()[rows] for column in ("time_s", "x", "y"))


def _moves(samples: tuple[np.ndarray, ...], site_of: np.ndarray, step_s: float) -> pd.DataFrame:
    """From `x`, `y` to `to_x`, `to_y`. `cell` stands for the site and the cell where it starts."""
    vehicle, time_s, x, y = samples
    length_m = np.hypot(np.diff(x), np.diff(y))
    is_next = (np.diff(vehicle) == 0) & (np.diff(time_s) < 1.5 * step_s)
    at = np.flatnonzero(is_next & (length_m > 0) & (length_m <= _FASTEST_M_PER_S * step_s))
    site, (column, row) = (
        site_of[vehicle[at]],
        (np.array([x[at], y[at]]) // _CELL_M).astype(np.int64) % _CELLS,
    )
    ends = {"x": x[at], "y": y[at], "to_x": x[at + 1], "to_y": y[at + 1]}
    cell = (site * _CELLS + column) * _CELLS + row
    return pd.DataFrame({"site": site, "cell": cell, "vehicle": vehicle[at], "time_s": time_s[at], **ends})


def fleet_tracks(path: Path, vehicles: pd.DataFrame, step_s: float) -> dict[int, shapely.MultiLineString]:
    """By site, for the sites whose `vehicles` ever moved in the trajectories at `path`."""
    if vehicles.empty:
        return {}
    kept, site_of = pd.DataFrame(), vehicles["site"].to_numpy(np.int64)
    try:
        for samples in _samples(path, pd.Index(vehicles["vehicle"])):
            moves = pd.concat([kept, _moves(samples, site_of, step_s)], ignore_index=True)
            _, first, cell = np.unique(moves["cell"], return_index=True, return_inverse=True)
            vehicle, time_s = moves["vehicle"].to_numpy(), moves["time_s"].to_numpy()
            kept = moves[(vehicle == vehicle[first][cell]) & (time_s < time_s[first][cell] + _VISIT_S)]
    except (OSError, pa.ArrowException):
        raise InputError(f"{path} is missing or damaged; restore it, or deploy again") from None
    tracks = {}
    for site, moves in kept.groupby("site"):
        pieces = shapely.linestrings(moves[["x", "y", "to_x", "to_y"]].to_numpy().reshape(-1, 2, 2))
        lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces), directed=True))
        tracks[site] = shapely.multilinestrings(shapely.simplify(lines, _TOLERANCE_M))
    return tracks
