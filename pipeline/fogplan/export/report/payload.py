"""The data behind the report's map. It is packed, so no name in it is ever read as HTML."""

import base64
import gzip
import json
import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan.export import palette
from fogplan.export.maps.backdrop import Backdrop, rings_of
from fogplan.export.maps.scene import Cells, Drawing, simplified_tracks
from fogplan.export.maps.streets import Streets, streets_of_cells
from fogplan.ingest.frames import WGS84, Frame
from fogplan.results.stored_run import StoredRun

_MOST_OTHER_AREAS = 100  # of coverage, beyond the recommended layout's: each takes about 4 ms and 1 kB
_SITE_COLUMNS = ["name", "label", "kind", "designated", "installed", "line", "position"]
_PLACES = {"share_served": 4, "share_lost_without": 4, "load_mips": 1}  # of decimals; more would pack badly
_NO_REQUESTS, _FIRST_LETTER = 101, 35  # as in map.js
Json = dict[str, Any]


def packed(content: Json) -> str:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return base64.b64encode(gzip.compress(text.encode(errors="replace"), compresslevel=5, mtime=0)).decode()


def records(table: pd.DataFrame) -> list[Json]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _letters(codes: np.ndarray) -> str:
    return codes.astype(np.uint8).tobytes().decode("latin-1")


def _described(streets: Streets | None) -> Json | None:
    return streets and {"names": streets.names, "of_place": streets.of_place.tolist()}


class MapPayload:
    """What map.js draws. Positions are whole metres from the region's corner."""

    def __init__(self, backdrop: Backdrop, run: StoredRun) -> None:
        self.backdrop, self._run = backdrop, run
        self._areas: dict[shapely.Geometry, int] = {}  # all windows share them

    def _metres(self, xy: np.ndarray) -> np.ndarray:
        return np.rint(xy - self.backdrop.origin).astype(np.int64)

    def lines(self, shapes: np.ndarray) -> list[list[int]]:
        """Each line as its first x and y, and the steps from there, which pack well."""
        xy, line = shapely.get_coordinates(shapes, return_index=True)
        xy, starts = self._metres(xy), np.searchsorted(line, np.arange(len(shapes) + 1))
        first = np.diff(line, prepend=-1) != 0
        steps = np.where(first[:, None], xy, xy - np.roll(xy, 1, axis=0)).ravel().tolist()
        return [steps[2 * start : 2 * end] for start, end in pairwise(starts)]

    def streets_of(self, cells: Cells | None) -> Streets:
        if cells:
            return streets_of_cells(cells.centres)
        assert self.backdrop.streets
        return self.backdrop.streets

    def of_layout(self, figures: dict[str, np.ndarray], streets: Streets, nodes: pd.DataFrame) -> Json:
        """`figures` are those of a `Drawing`. `nodes` has `item`, `site`, `option` and figures."""
        classes = {scale.column: scale.classes(figures[scale.column]) for scale in self.backdrop.scales}
        percents = np.nan_to_num(np.rint(100 * figures["on_time_share"]), nan=_NO_REQUESTS)
        columns = {
            key: values.to_numpy(float, na_value=np.nan).round(_PLACES.get(key, 2))
            for key, values in nodes.items()
        }
        return {
            "classes": {key: _letters(each + ord("0")) for key, each in classes.items()},
            "percents": _letters(percents + _FIRST_LETTER),
            "worst": streets.worst(figures["requests"], figures["on_time_share"]),
            "nodes": {
                key: [None if math.isnan(each) else each for each in values.tolist()]
                for key, values in columns.items()
                if not (len(values) and np.isnan(values).all())
            },
        }

    def _coverage_of(
        self, sites: pd.DataFrame, options: list[Json], maps: dict[int, Json], first: int
    ) -> Json:
        """Each area's number by site and link type, for layout `first` and as many neighbours as fit."""
        rsus = set(sites.index[sites["kind"] == "rsu"])

        def antennas(number: int) -> set[tuple[int, int]]:
            equipped = zip(maps[number]["nodes"]["site"], maps[number]["nodes"]["option"], strict=True)
            return {
                (int(site), options[int(option)]["link_number"]) for site, option in equipped if site in rsus
            }

        chosen = antennas(first)
        most = len(chosen) + _MOST_OTHER_AREAS
        for number in sorted(maps, key=lambda number: abs(number - first)):
            if len(more := chosen | antennas(number)) <= most:
                chosen = more
        site, link = np.array(sorted(chosen), dtype=int).reshape(-1, 2).T
        areas = self._run.coverage.of(sites.loc[site, ["x", "y", "height_m"]].to_numpy(float), link)
        numbers = [self._areas.setdefault(area, len(self._areas)) for area in areas]
        return dict(zip(map("{} {}".format, site, link), numbers, strict=True))

    def _positions(self, sites: pd.DataFrame) -> list[str]:
        """Each RSU's latitude and longitude, if the run lies anywhere on Earth."""
        if not (self._run.crs and len(sites)):
            return [""] * len(sites)
        degrees = Frame(self._run.crs).project_rows(sites[["x", "y"]].to_numpy(float), WGS84)
        places = zip(sites["kind"], degrees, strict=True)
        return [f"{lat:.5f},\u00a0{lon:.5f}" if kind == "rsu" else "" for kind, (lon, lat) in places]

    def of_view(
        self, drawing: Drawing, sites: pd.DataFrame, options: list[Json], maps: dict[int, Json]
    ) -> Json:
        """One window, or a deployment. `drawing` is its recommended layout, and `maps` come from `of_layout`.

        `sites` is indexed as the maps name them, and also has `x`, `y`, `height_m` and `track`. An option has
        the names of its `node` and `link`, and its `link_number`.
        """
        sites = sites.assign(position=self._positions(sites))
        places = self._metres(sites[["x", "y"]].to_numpy(float)).tolist()
        tracks = simplified_tracks(sites["track"].to_numpy(object, copy=True), drawing.view)
        described = zip(sites.index, records(sites.filter(_SITE_COLUMNS)), places, tracks, strict=True)
        return {
            "name": drawing.layout.window,
            "frame": self._metres(np.reshape(drawing.view, (2, 2))).ravel().tolist(),
            "cells": drawing.cells and self.lines(drawing.cells.outlines),
            "cell_m": drawing.cells.side_m if drawing.cells else 0,
            "streets": drawing.cells and _described(self.streets_of(drawing.cells)),
            "options": options,
            "sites": {
                site: facts
                | {"xy": xy, "track": [] if track is None else self.lines(shapely.get_parts(track))}
                for site, facts, xy, track in described
            },
            "maps": maps,
            "coverage": self._coverage_of(sites, options, maps, drawing.layout.number),
        }

    def shared(self) -> Json:
        """What all views have in common. Ask for it after the last of them."""
        backdrop = self.backdrop
        names = ("ink", "muted", "faint", "accent", "highlight", "coverage", "unmet")
        colours = {name: getattr(palette, name.upper()) for name in names}
        return {
            "roads": self.lines(backdrop.roads),
            "outline": self.lines(backdrop.outline),
            "buildings": self.lines(backdrop.buildings),
            "coverage": [self.lines(rings_of(np.array([area]))) for area in self._areas],
            "road_width": backdrop.road_width_px,
            "streets": _described(backdrop.streets),
            "scales": {
                each.column: {"colours": each.colours, "order": each.order} for each in backdrop.scales
            },
            "line_colours": palette.LINES,
            "stage_colours": palette.STAGES,
            "currency": self._run.currency,
            "colours": colours | {"building": backdrop.building_colour, "worst": palette.GOOD_TO_BAD[-1]},
            "kinds": {kind: look._asdict() for kind, look in palette.KINDS.items()},
        }
