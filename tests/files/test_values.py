import json
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.execution.cache import Cache
from fogplan.files.values import read_value, write_value
from fogplan.notes import Notes


@dataclass
class Parts:
    table: pd.DataFrame
    series: pd.Series
    arrays: list
    rest: tuple


def test_a_value_comes_back_as_it_was(tmp_path):
    lines = shapely.linestrings(np.random.default_rng(0).random((2, 3, 2)))
    table = pd.DataFrame({"name": pd.array(["007", None], "str"), "n": [1, 2], "geometry": lines}, [5, 9])
    series = pd.Series([3, 4], pd.Index([0.1, 7.0], name="time_s"), name="count")
    arrays = [np.arange(6, dtype=np.int16).reshape(3, 2), np.empty((0, 2)), lines]
    rest = (None, "list", 0.1 + 0.2, True, Path("a/b"), shapely.Point(1 / 3, 2), ())
    write_value(Parts(table, series, arrays, rest), tmp_path / "value")
    read = read_value(tmp_path / "value", [Parts])
    pd.testing.assert_frame_equal(read.table, table)
    pd.testing.assert_series_equal(read.series, series)
    for ours, theirs in zip(read.arrays, arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    assert read.rest == rest


def test_only_the_named_classes_are_made(tmp_path):
    with ZipFile(tmp_path / "value", "w") as file:
        file.writestr("outline.json", json.dumps(["Parts", 1, 2, 3, 4]))
    with pytest.raises(ValueError, match="damaged"):
        read_value(tmp_path / "value", [])


def test_the_cache_makes_a_value_once_repeats_its_notes_and_outlives_damage(tmp_path):
    made = []

    def make(notes):
        notes.count("things", 2)
        made.append(True)
        return np.arange(3)

    def kept():
        notes = Notes()
        return Cache(tmp_path).value("stage", "key", make, notes).tolist(), notes.counts["things"], len(made)

    assert kept() == kept() == ([0, 1, 2], 2, 1)
    (tmp_path / "stage/key/value.zip").write_bytes(b"PK")
    assert kept() == ([0, 1, 2], 2, 2)
