"""Where every vehicle is at every step of one window, whether simulated or read from a trace."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fogplan.window import Window

_TEXT = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    {
        "time_s": pa.float64(),
        "vehicle": _TEXT,
        "x": pa.float64(),  # metres in the run's frame
        "y": pa.float64(),
        "speed": pa.float32(),  # m/s
        "edge": _TEXT,  # null without a network, or far from every road
        "type": _TEXT,  # the vehicle's type as the input names it, or ""
        "vclass": _TEXT,  # its SUMO class, or "" where the input does not say
    }
)


@dataclass(frozen=True)
class Trajectories:
    """`samples` has the columns of `SCHEMA`, text as categories, sorted by time.

    All vehicles are sampled at the same instants, `step_s` apart, and each sample stands for `step_s`
    seconds. Only samples inside the window and the region are held.
    """

    window: Window
    step_s: float
    samples: pd.DataFrame


def samples_writer(path: Path, crs: str | None = None) -> pq.ParquetWriter:
    """The file states its frame, so that it can be read again as a trace."""
    schema = SCHEMA.with_metadata({"crs": crs or ""})
    return pq.ParquetWriter(path, schema, use_dictionary=["time_s", "vehicle", "edge", "type", "vclass"])


def write_samples(samples: pd.DataFrame, path: Path) -> None:
    columns = [pa.array(samples[field.name]) for field in SCHEMA]
    with samples_writer(path) as writer:
        if len(samples):
            writer.write_table(pa.table(columns, SCHEMA.names).cast(SCHEMA))


def read_samples(path: Path, window: Window) -> pd.DataFrame:
    within = [("time_s", ">=", window.start_s), ("time_s", "<", window.end_s)]
    return pq.read_table(path, filters=within).to_pandas()
