"""Where every vehicle is at every step of one window, whether simulated or read from a trace."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fogplan.files.paths import arrow_file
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
        "line": _TEXT,  # its public transport line, or ""
        "parked": pa.bool_(),  # it stands off the road, at a stop or in a car park
    }
)
LOGGED_TYPE = "logged transit"  # of the vehicles in a log of the feed's own trips
_LARGE_BYTES = 1e8
_DEFAULTS = {"line": "", "parked": False}  # format version 1 and most traces lack these columns


@dataclass(frozen=True)
class Trajectories:
    """`samples` has the columns of `SCHEMA`, text as categories, sorted by time.

    All vehicles are sampled at the same instants, `step_s` apart, and each sample stands for `step_s`
    seconds. Only samples inside the window and the region are held.
    """

    window: Window
    step_s: float
    samples: pd.DataFrame


def _completed(samples: pd.DataFrame) -> pd.DataFrame:
    """With a default wherever a source, or one of several joined sources, did not say."""
    for name, default in _DEFAULTS.items():
        given = samples[name] if name in samples else pd.Series(default, samples.index)
        if given.hasnans:
            given = given.astype(object).fillna(default)
        samples = samples.assign(**{name: given.astype("category" if default == "" else bool)})
    return samples


@contextmanager
def samples_writer(path: Path, crs: str | None = None) -> Iterator[pq.ParquetWriter]:
    """The file states its frame, so that it can be read again as a trace."""
    schema = SCHEMA.with_metadata({"crs": crs or ""})
    repeating = ["time_s", *(field.name for field in SCHEMA if field.type == _TEXT)]
    packing = {
        "compression": "zstd",
        "use_dictionary": repeating,
        "use_byte_stream_split": ["x", "y", "speed"],
        "write_statistics": ["time_s"],  # those of text would double the time
    }
    with arrow_file(path, "w") as file, pq.ParquetWriter(file, schema, **packing) as writer:
        yield writer


def write_samples(samples: pd.DataFrame, path: Path) -> None:
    samples = _completed(samples)
    columns = [pa.array(samples[field.name]) for field in SCHEMA]
    with samples_writer(path) as writer:
        if len(samples):
            writer.write_table(pa.table(columns, SCHEMA.names).cast(SCHEMA))


def read_samples(path: Path, window: Window) -> pd.DataFrame:
    within = [("time_s", ">=", window.start_s), ("time_s", "<", window.end_s)]
    with arrow_file(path) as file:
        table = pq.read_table(file, filters=within)
    is_large = table.nbytes > _LARGE_BYTES  # then each column is given back as soon as it is converted
    samples = table.to_pandas(split_blocks=is_large, self_destruct=is_large)
    del table
    if is_large:
        pa.default_memory_pool().release_unused()
    return _completed(samples)
