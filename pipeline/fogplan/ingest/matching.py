"""Tying positions to the nearest road."""

import numpy as np
import pandas as pd
import shapely


def nearest_edges(
    edges: pd.DataFrame, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: the row of the nearest edge, the distance to it and the position along its line."""
    lines, points = edges["geometry"].to_numpy(), shapely.points(np.asarray(x), np.asarray(y))
    (_, row), distance_m = shapely.STRtree(lines).query_nearest(
        points, return_distance=True, all_matches=False
    )
    return row, distance_m, shapely.line_locate_point(lines[row], points)
