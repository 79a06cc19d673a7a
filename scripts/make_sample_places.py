"""Save the same four sites and nine buildings, on the sample traces' grid, in each format of places.

python scripts/make_sample_places.py traces/places
"""

import itertools
import json
import sys
from pathlib import Path

import osmium
import pyproj
import shapely

CORNER = 356_000, 5_645_000  # of traces/grid.net.xml.gz, in EPSG:32632
BLOCK_M = 250
SITES = {"Dom": (250, 250), "Süd": (250, 500), "Markt": (500, 250), "Ring": (500, 500)}
MAST_M = 12
NORTHWARD = ["Ahornweg", "Birkenweg", "Cedernweg", "Dornweg"]
EASTWARD = ["Uferstraße", "Domstraße", "Hochstraße", "Wallstraße"]
COUNTERS = [  # each with the vehicles of its busiest hour
    ("Domstraße", 375, 250, {"E": 420, "W": 360}),
    ("Hochstraße", 125, 500, {"E": 180, "W": 210}),
    ("Birkenweg", 250, 375, {"N": 300, "S": 260}),
    ("Cedernweg", 500, 625, {"N": 150, "S": 170}),
    ("Uferstraße", 375, 0, {"E": 110, "W": 90}),
]
HOURS = [55, 100, 90, 65, 60, 62, 68, 70, 75, 88, 98, 95, 72, 50]  # per cent of that, from 06:00
_TO_DEGREES = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform


def degrees(x: float, y: float) -> tuple[float, float]:
    lon, lat = _TO_DEGREES(CORNER[0] + x, CORNER[1] + y)
    return round(lon, 7), round(lat, 7)


def buildings() -> list[tuple[shapely.Polygon, dict[str, str]]]:
    """One in each block. The middle one has a courtyard."""
    heights = itertools.cycle([{"height": "18 m"}, {"building:levels": "4"}, {}])
    found = []
    for (i, j), height in zip(itertools.product(range(3), repeat=2), heights, strict=False):
        x, y = BLOCK_M * i, BLOCK_M * j
        outline = shapely.box(x + 25, y + 25, x + 225, y + 225)
        found.append(
            (outline - outline.buffer(-50) if i == j == 1 else outline, {"building": "yes"} | height)
        )
    return found


def site_lists() -> dict[str, str]:
    stops, poles, cells, masts = (
        ["stop_id,stop_name,stop_lat,stop_lon"],
        ["name;x;y;shape;height;site_cost"],
        [],
        [],
    )
    for number, (name, (x, y)) in enumerate(SITES.items(), 1):
        lon, lat = degrees(x, y)
        stops.append(f"{number},{name},{lat},{lon}")
        poles.append(f"{name};{CORNER[0] + x};{CORNER[1] + y};POINT ({lon} {lat});{MAST_M} m;{number * 2500}")
        cells.append(f"LTE,262,1,40,{2200 + number},0,{lon},{lat},1000,14,1,1500000000,1600000000,0")
        tags = {"man_made": "mast", "name": name, "height": str(MAST_M)}
        masts.append({"type": "node", "id": number, "lat": lat, "lon": lon, "tags": tags})
    return {
        "stops.txt": "\n".join(stops),
        "poles.csv": "\n".join(poles),
        "cells.csv": "\n".join(cells),
        "masts.json": json.dumps({"version": 0.6, "elements": masts}, indent=1, ensure_ascii=False),
    }


def count_table() -> str:
    """Invented hourly counts, from 06:00 to 20:00, of both directions at five places."""
    rows = ["counter,street,lon,lat,direction,begin,end,vehicles"]
    for number, (street, x, y, peaks) in enumerate(COUNTERS, 1):
        for (direction, peak), hour in itertools.product(peaks.items(), range(6, 20)):
            place = "{:.6f},{:.6f}".format(*degrees(x, y))
            vehicles = round(peak * HOURS[hour - 6] / 100)
            rows.append(f"C{number},{street},{place},{direction},{hour:02d}:00,{hour + 1:02d}:00,{vehicles}")
    return "\n".join(rows)


def building_files() -> dict[str, str]:
    polygons, features = [], []
    for number, (footprint, tags) in enumerate(buildings()):
        rings = [list(ring.coords) for ring in shapely.get_rings(footprint)]
        # SUMO has no holes: the outline goes in to the courtyard and out again along one line.
        shape = " ".join(f"{x:g},{y:g}" for ring in rings for x, y in ring)
        params = "".join(f'<param key="{key}" value="{value}"/>' for key, value in tags.items())
        polygons.append(
            f'    <poly id="{number}" type="building.yes" color="gray" shape="{shape}">{params}</poly>'
        )
        geometry = {"type": "Polygon", "coordinates": [[degrees(*point) for point in ring] for ring in rings]}
        features.append(json.dumps({"type": "Feature", "properties": tags, "geometry": geometry}))
    return {
        "buildings.poly.xml": "\n".join(["<additional>", *polygons, "</additional>"]),
        "buildings.geojson": '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}",
    }


def write_map(path: Path) -> None:
    nodes: dict[tuple[float, float], int] = {}
    ways, courtyards = [], []

    def add_way(points: list[tuple[float, float]], tags: dict[str, str]) -> int:
        ways.append(([nodes.setdefault(point, len(nodes) + 1) for point in points], tags))
        return len(ways)

    steps = range(0, 4 * BLOCK_M, BLOCK_M)
    for at, northward, eastward in zip(steps, NORTHWARD, EASTWARD, strict=True):
        add_way([(at, y) for y in steps], {"highway": "secondary", "name": northward})
        add_way([(x, at) for x in steps], {"highway": "secondary", "name": eastward})
    for footprint, tags in buildings():
        if footprint.interiors:
            outer, inner = (add_way(list(ring.coords), {}) for ring in shapely.get_rings(footprint))
            courtyards.append(
                ([("w", outer, "outer"), ("w", inner, "inner")], tags | {"type": "multipolygon"})
            )
        else:
            add_way(list(footprint.exterior.coords), tags)
    signals = {place: {"highway": "traffic_signals", "name": name} for name, place in SITES.items()}
    made = osmium.osm.mutable
    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for place, number in nodes.items():
            writer.add_node(made.Node(id=number, location=degrees(*place), tags=signals.get(place, {})))
        for number, (refs, tags) in enumerate(ways, 1):
            writer.add_way(made.Way(id=number, nodes=refs, tags=tags))
        for number, (members, tags) in enumerate(courtyards, 1):
            writer.add_relation(made.Relation(id=number, members=members, tags=tags))


def write_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (site_lists() | building_files() | {"counts.csv": count_table()}).items():
        (folder / name).write_text(text + "\n", encoding="utf-8")
    for name in ("town.osm.pbf", "town.osm"):
        write_map(folder / name)


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
