"""Small feeds and traces, in metres east and north of a point in Germany."""

import pyproj
import shapely

from fogplan.fleet.gtfs import read_timetable
from fogplan.notes import Notes
from fogplan.settings.fleet import FleetSettings
from fogplan.window import clock

CRS, EAST, NORTH = "EPSG:32632", 500_000, 5_650_000
AREA = shapely.box(EAST - 1000, NORTH - 1000, EAST + 1000, NORTH + 1000)
TO_DEGREES = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
EIGHT = 8 * 3600
STOPS = {"W": (0, 0), "M": (200, 0), "E": (400, 0), "N": (200, 150)}


def degrees(x, y):
    return "{:.7f},{:.7f}".format(*TO_DEGREES.transform(EAST + x, NORTH + y))


def trip(route, *calls, block=""):
    """A call is a stop, its minutes after eight o'clock or None, and the cells of any further columns."""
    return route, block, calls


def write_feed(folder, trips, stops=STOPS, columns="", shape=(), times="arrival_time,departure_time"):
    """A route `1/x` has the short name 1 and the long name x. A `shape` has x, y and a distance."""
    routes = sorted({route for route, _, _ in trips})
    calls = []
    for number, (_, _, own) in enumerate(trips):
        for sequence, (stop, minutes, *more) in enumerate(own):
            when = ["" if minutes is None else clock(EIGHT + 60 * minutes)] * len(times.split(","))
            calls.append(",".join(map(str, [number, stop, sequence, *when, *more])))
    tables = {
        "agency": ["agency_name,agency_timezone", "Buses,Europe/Berlin"],
        "calendar_dates": ["service_id,date,exception_type", "S,20240514,1"],
        "routes": ["route_id,route_type,route_short_name,route_long_name"]
        + [f"{route},3,{route.replace('/', ',')}" for route in routes],
        "trips": ["route_id,service_id,trip_id,block_id,shape_id"]
        + [f"{route},S,{number},{block},way" for number, (route, block, _) in enumerate(trips)],
        "stops": ["stop_id,stop_lon,stop_lat"] + [f"{name},{degrees(*xy)}" for name, xy in stops.items()],
        "stop_times": [f"trip_id,stop_id,stop_sequence,{times},{columns}".rstrip(","), *calls],
        "shapes": ["shape_id,shape_pt_lon,shape_pt_lat,shape_pt_sequence,shape_dist_traveled"]
        + [f"way,{degrees(x, y)},{number},{dist}" for number, (x, y, dist) in enumerate(shape)],
    }
    (folder / "feed").mkdir(exist_ok=True)
    for name, rows in tables.items():
        (folder / "feed" / f"{name}.txt").write_text("\n".join(rows))
    return folder / "feed"


def read_feed(feed, notes=None):
    fleet = FleetSettings(gtfs=feed, date="2024-05-14")
    return read_timetable(fleet, crs=CRS, area=AREA, spans_s=[(0, 86_400)], notes=notes or Notes())
