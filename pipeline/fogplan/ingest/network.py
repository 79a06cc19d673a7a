"""A road network as plain geometry in the run's metric frame."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import shapely


@dataclass(frozen=True)
class Network:
    """
    Attributes
    ----------
    crs
        The metric frame, or None for a network that is tied to no place on Earth.
    offset
        What to add to SUMO's own coordinates to get the frame's.
    edges
        A row for each edge open to road motor vehicles: `edge`, `lanes`, `length_m`, `speed_limit` (m/s)
        and `geometry` (shapely lines).
    signals
        A row for each signalised junction: `name`, `x`, `y`.
    """

    path: Path
    crs: str | None
    offset: tuple[float, float]
    extent: shapely.Polygon
    edges: pd.DataFrame
    signals: pd.DataFrame
