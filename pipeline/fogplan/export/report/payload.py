"""The data behind the report's map. It is packed, so no name in it is ever read as HTML."""

import base64
import gzip
import json
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan.export import palette
from fogplan.export.maps.backdrop import Backdrop, rings_of
from fogplan.export.maps.scene import Drawing, simplified_tracks
from fogplan.radio.coverage import Coverage

_MOST_OTHER_AREAS = 300  # of coverage, beyond the recommended layout's: each takes about 10 ms and 1 kB
_SITE_COLUMNS = ["name", "label", "kind", "designated", "installed"]
Json = dict[str, Any]


def packed(content: Json) -> str:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()


def records(table: pd.DataFrame) -> list[Json]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


class MapPayload:
    """What map.js draws. Positions are whole metres from the region's corner."""

    def __init__(self, backdrop: Backdrop, coverage: Coverage) -> None:
        self.backdrop, self._coverage = backdrop, coverage
        self._areas: dict[shapely.Geometry, int] = {}  # all windows share them

    def _metres(self, xy: np.ndarray) -> np.ndarray:
        return np.rint(xy - self.backdrop.origin).astype(np.int64)

    def _lines(self, shapes: np.ndarray) -> list[list[int]]:
        """Each line as its first x and y, and the steps from there, which pack well."""
        xy, line = shapely.get_coordinates(shapes, return_index=True)
        xy, starts = self._metres(xy), np.searchsorted(line, np.arange(len(shapes) + 1))
        first = np.diff(line, prepend=-1) != 0
        steps = np.where(first[:, None], xy, xy - np.roll(xy, 1, axis=0)).ravel().tolist()
        return [steps[2 * start : 2 * end] for start, end in pairwise(starts)]

    def of_layout(self, figures: dict[str, np.ndarray], nodes: dict[str, np.ndarray]) -> Json:
        """`figures` are those of a `Drawing`. `nodes` has the columns `site` and `option`, and any others."""
        classes = {scale.column: scale.classes(figures[scale.column]) for scale in self.backdrop.scales}
        return {
            "classes": {
                key: (each + ord("0")).astype(np.uint8).tobytes().decode() for key, each in classes.items()
            },
            "nodes": {key: values.round(2).tolist() for key, values in nodes.items()},
        }

    def _coverage_of(
        self, sites: pd.DataFrame, options: list[Json], maps: dict[int, Json], first: int
    ) -> Json:
        """Each area's number by site and link type, for layout `first` and as many neighbours as fit."""
        rsus = set(sites.index[sites["kind"] == "rsu"])

        def antennas(number: int) -> set[tuple[int, int]]:
            equipped = zip(maps[number]["nodes"]["site"], maps[number]["nodes"]["option"], strict=True)
            return {(site, options[option]["link_number"]) for site, option in equipped if site in rsus}

        chosen = antennas(first)
        most = len(chosen) + _MOST_OTHER_AREAS
        for number in sorted(maps, key=lambda number: abs(number - first)):
            if len(more := chosen | antennas(number)) <= most:
                chosen = more
        site, link = np.array(sorted(chosen), dtype=int).reshape(-1, 2).T
        areas = self._coverage.of(sites.loc[site, ["x", "y", "height_m"]].to_numpy(float), link)
        numbers = [self._areas.setdefault(area, len(self._areas)) for area in areas]
        return dict(zip(map("{} {}".format, site, link), numbers, strict=True))

    def of_view(
        self, drawing: Drawing, sites: pd.DataFrame, options: list[Json], maps: dict[int, Json]
    ) -> Json:
        """One window, or a deployment. `drawing` is its recommended layout, and `maps` come from `of_layout`.

        `sites` is indexed as the maps name them, and also has `x`, `y`, `height_m` and `track`. An option has
        the names of its `node` and `link`, and its `link_number`.
        """
        places = self._metres(sites[["x", "y"]].to_numpy(float)).tolist()
        tracks = simplified_tracks(sites["track"].to_numpy(object, copy=True), drawing.view)
        described = zip(sites.index, records(sites[_SITE_COLUMNS]), places, tracks, strict=True)
        return {
            "name": drawing.layout.window,
            "frame": self._metres(np.reshape(drawing.view, (2, 2))).ravel().tolist(),
            "cells": drawing.cells and self._metres(drawing.cells.centres).tolist(),
            "cell_m": drawing.cells and drawing.cells.side_m,
            "options": options,
            "sites": {
                site: facts
                | {"xy": xy, "track": [] if track is None else self._lines(shapely.get_parts(track))}
                for site, facts, xy, track in described
            },
            "maps": maps,
            "coverage": self._coverage_of(sites, options, maps, drawing.layout.number),
        }

    def shared(self) -> Json:
        """What all views have in common. Ask for it after the last of them."""
        backdrop = self.backdrop
        names = ("ink", "muted", "faint", "accent", "highlight", "coverage")
        colours = {name: getattr(palette, name.upper()) for name in names}
        return {
            "roads": self._lines(backdrop.roads),
            "outline": self._lines(backdrop.outline),
            "buildings": self._lines(backdrop.buildings),
            "coverage": [self._lines(rings_of(np.array([area]))) for area in self._areas],
            "road_width": backdrop.road_width_px,
            "scale_colours": {scale.column: scale.colours for scale in backdrop.scales},
            "colours": colours | {"building": backdrop.building_colour, "worst": palette.GOOD_TO_BAD[-1]},
            "kinds": {kind: look._asdict() for kind, look in palette.KINDS.items()},
        }
