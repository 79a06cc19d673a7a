"""`replay.csv`, and a deployment's `hours.csv`: rows for each traffic that a layout was replayed on."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.files.atomic import replacing
from fogplan.files.spreadsheet import write_csv
from fogplan.files.text import read_text

FILE, HOURS = "replay.csv", "hours.csv"
PLANNED = "planned"  # the `traffic` of a replay with the plan's own traffic and assignments
PLAN_KEY = ["window", "traffic", "traffic_window", "service", "seed"]
_COLUMNS = {
    "window": "str",
    "layout": int,
    "traffic": "str",
    "traffic_window": "str",
    "planned_delay_ms": float,
    "delay_ms": float,
    "p95_delay_ms": float,
    "p99_delay_ms": float,
    "planned_deadline_miss_share": float,
    "deadline_miss_share": float,
    "planned_energy_j": float,
    "energy_j": float,
    "planned_utilisation": float,
    "utilisation": float,
    "busiest_utilisation": float,
    "fog_share": float,
    "queue_ms": float,
    "requests": int,
    "vfns": int,
    "absent_vfns": int,
    "service": "str",
    "seed": int,
}
# Format version 1 lacks these. The figures of each service follow them.
_LATER = ["planned_on_time_share", "on_time_share", "busiest_airtime"]


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    figures = [*_LATER, *table.columns.drop([*_COLUMNS, *_LATER], errors="ignore")]
    later = table.reindex(columns=figures).replace("", np.nan).astype(float)
    table = table[list(_COLUMNS)].astype(_COLUMNS).join(later)
    return table.fillna({"on_time_share": 1 - table["deadline_miss_share"]})


def replay_table(rows: list[dict[str, object]]) -> pd.DataFrame:
    return _typed(pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(_COLUMNS)))


def _not_ours(path: Path) -> InputError:
    return InputError(f"{path} is not as fogplan wrote it; move or delete it, and replay again")


def read_rows(path: Path) -> pd.DataFrame:
    """As text, so that earlier rows are written back as they are."""
    if not path.exists():
        return pd.DataFrame(columns=list(_COLUMNS), dtype="str")
    try:
        table = pd.read_csv(io.StringIO(read_text(path)), dtype="str", keep_default_na=False)
    except ValueError:
        raise _not_ours(path) from None
    if not {"layout", "traffic"} <= set(table):
        raise _not_ours(path)
    return table


def read_replays(folder: Path) -> pd.DataFrame:
    """A plan's."""
    try:
        return _typed(read_rows(folder / FILE))
    except (ValueError, KeyError):
        raise _not_ours(folder / FILE) from None


def add_rows(path: Path, rows: pd.DataFrame, key: list[str]) -> None:
    """New rows replace earlier ones with the same `key`. Those of the planned traffic come first."""
    earlier = read_rows(path)
    is_replaced = pd.MultiIndex.from_frame(earlier[key]).isin(
        pd.MultiIndex.from_frame(rows[key].astype("str"))
    )
    table = pd.concat([earlier[~is_replaced].astype(object), rows]) if (~is_replaced).any() else rows
    table = table.astype({"traffic": "str"}).sort_values(
        "traffic", key=lambda name: name != PLANNED, kind="stable"
    )
    with replacing(path) as partial:
        write_csv(table, partial)
