"""Dataclasses of tables, arrays and shapes in one file. Unlike a pickle, a stranger's file runs no code."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyarrow import feather
from shapely.errors import ShapelyError

_OUTLINE = "outline.json"
_SHAPES = "geometry"  # the name of a column that holds shapes


def _packed(table: pd.DataFrame) -> bytes:
    if _SHAPES in table:
        table = table.assign(**{_SHAPES: shapely.to_wkb(table[_SHAPES].to_numpy())})
    feather.write_feather(table, packed := BytesIO(), compression="zstd")
    return packed.getvalue()


def _unpacked(packed: bytes) -> pd.DataFrame:
    table = feather.read_feather(pa.BufferReader(packed))
    return (
        table.assign(**{_SHAPES: shapely.from_wkb(table[_SHAPES].to_numpy())}) if _SHAPES in table else table
    )


def _outline(value: Any, tables: list[pd.DataFrame]) -> Any:
    """A plain value, or a list of its kind and its parts. Tables go into `tables`, and leave their number."""
    if isinstance(value, pd.DataFrame):
        tables.append(value)
        return ["table", len(tables) - 1]
    if isinstance(value, pd.Series):
        return ["series", _outline(value.to_frame("values"), tables), value.name]
    if isinstance(value, np.ndarray):
        column = _SHAPES if value.dtype == object else "values"
        return ["array", _outline(pd.DataFrame({column: value.ravel()}), tables), *value.shape]
    if isinstance(value, shapely.Geometry):
        return ["shape", value.wkb_hex]
    if isinstance(value, Path):
        return ["path", str(value)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = (getattr(value, each.name) for each in dataclasses.fields(value))
        return [type(value).__name__, *(_outline(each, tables) for each in parts)]
    if isinstance(value, tuple | list):
        return [type(value).__name__, *(_outline(each, tables) for each in value)]
    return value.item() if isinstance(value, np.generic) else value


def write_value(value: object, path: Path) -> None:
    tables: list[pd.DataFrame] = []
    with ZipFile(path, "w") as file:
        file.writestr(_OUTLINE, json.dumps(_outline(value, tables)))
        for number, table in enumerate(tables):
            file.writestr(str(number), _packed(table))


def _made(outline: Any, makers: Mapping[str, Callable[..., Any]]) -> Any:
    if not isinstance(outline, list):
        return outline
    return makers[outline[0]](*(_made(each, makers) for each in outline[1:]))


def read_value(path: Path, classes: Sequence[type]) -> Any:
    """Only these dataclasses and named tuples are made. A damaged file raises a ValueError."""
    try:
        with ZipFile(path) as file:
            makers: dict[str, Callable[..., Any]] = {
                "table": lambda number: _unpacked(file.read(str(number))),
                "series": lambda table, name: table["values"].rename(name),
                "array": lambda table, *shape: table.iloc[:, 0].to_numpy(copy=True).reshape(shape),
                "shape": shapely.from_wkb,
                "path": Path,
                "tuple": lambda *parts: parts,
                "list": lambda *parts: list(parts),
            }
            return _made(json.loads(file.read(_OUTLINE)), makers | {each.__name__: each for each in classes})
    except (OSError, BadZipFile, LookupError, TypeError, pa.ArrowException, ShapelyError) as error:
        raise ValueError(f"{path} is damaged") from error
