"""Whatever is done to a file, its reader gives a sound result or an error that names the file."""

import gzip
import os
import random
import re

import numpy as np
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.buildings import read_buildings
from fogplan.ingest.network import read_network
from fogplan.ingest.region import read_region
from fogplan.ingest.rsus import read_rsus
from fogplan.ingest.sniff import kind_of_places
from fogplan.notes import Notes
from fogplan.settings.places import RegionSettings, RsuSettings

ROUNDS = int(os.environ.get("FOGPLAN_DAMAGE_ROUNDS", "10"))
ODD = [
    b"",
    b"nan",
    b"inf",
    b"-1",
    b"0",
    b"1e308",
    b"9" * 30,
    b"null",
    b"[]",
    b"{}",
    b'"',
    b"\0",
    b"\xff",
    b"x",
    b"\n",
]
POIS = b"""<additional><poi id="a" lane="A1B1_0" pos="9" posLat="2"/>
<poi id="b" x="5" y="5"/><poi id="c" lon="6.954" lat="50.941"/></additional>"""
OUTLINE = b"""{"type": "Feature", "properties": {"name": "Mitte"}, "geometry": {"type": "Polygon",
"coordinates": [[[6.951, 50.939], [6.959, 50.939], [6.959, 50.944], [6.951, 50.944], [6.951, 50.939]]]}}"""


def damage(content, rng):
    words = [*re.finditer(rb"[-\w.]+", content)]
    start, end = rng.choice([*re.finditer(rb'"[^"]*"|[-\d.]+', content)] * 2 + words).span()
    anywhere = rng.randrange(len(content))
    return rng.choice(
        [
            *[content[:start] + rng.choice(ODD) + content[end:]] * 2,
            *[content[: start + 1] + rng.choice(ODD) + content[end - 1 :]] * 2,
            content[:anywhere],
            content[:anywhere] + content[anywhere + rng.randrange(1, 60) :],
            content[:anywhere] + rng.randbytes(1) + content[anywhere + 1 :],
        ]
    )


def sites(path, grid):
    where = {"highway": "traffic_signals"} if "osm" in path.name else {}
    settings = RsuSettings(file=path, where=where)
    rsus = read_rsus(settings, crs=grid.crs, network=grid, area=grid.extent, notes=Notes())
    assert rsus["name"].is_unique and np.isfinite(rsus[["x", "y", "site_cost"]].to_numpy()).all()


def footprints(path, grid):
    usual = {"layer": None, "frame": None, "polygon_files": (), "extract": None, "notes": Notes()}
    found = read_buildings(path, default_height_m=10, network=grid, crs=grid.crs, area=grid.extent, **usual)
    assert shapely.is_valid(found.footprints).all() and (found.height_m > 0).all()


def region(path, grid):
    assert read_region(RegionSettings(file=path), crs=grid.crs, network=grid).area > 0


def kind(path, _):
    assert kind_of_places(path) in ("rsus", "region", "buildings", "osm", None)


def network(path, _):
    assert np.isfinite(shapely.get_coordinates(read_network(path).edges["geometry"])).all()


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        *(
            (sites, name)
            for name in ("stops.txt", "cells.csv", "poles.csv", "masts.json", "town.osm", "pois.xml")
        ),
        *(
            (footprints, name)
            for name in ("buildings.poly.xml", "buildings.geojson", "town.osm", "town.osm.pbf")
        ),
        (region, "outline.geojson"),
        (kind, "buildings.geojson"),
        (network, "grid.net.xml"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_damage_gives_only_clear_errors(samples, grid, save, reader, name):
    others = {"pois.xml": POIS, "grid.net.xml": gzip.decompress(grid.path.read_bytes())}
    others["outline.geojson"] = OUTLINE
    content = others.get(name) or (samples / "places" / name).read_bytes()
    reader(save(content, name), grid)
    for seed in range(ROUNDS):
        path = save(damage(content, random.Random(seed)), name)
        try:
            reader(path, grid)
        except InputError as error:
            assert str(path) in str(error) and len(str(error)) < 700, seed
