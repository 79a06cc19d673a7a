"""Naming a place with no network access, from the time zone database and PROJ's areas of use."""

import re
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files

import pyproj
import shapely
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from fogplan.ingest.frames import WGS84, Frame

_CITY_KM = 50
_SURROUNDINGS_KM = 150
_ENCLAVES = ("Europe/Busingen", "Europe/Vatican")
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_EPSG_NAMES = {"GB": "United Kingdom", "KR": "Republic of Korea", "TR": "Türkiye", "CZ": "Czechia"}


@dataclass(frozen=True)
class Place:
    """A point, as seen from the nearest city that gives its name to a time zone."""

    zone: str
    country: str
    distance_km: float
    bearing: float  # from the city, in degrees
    in_a_country: bool

    @property
    def likelihood(self) -> int:
        """How believable traffic is here: 2 in a large city, 1 on land, 0 at sea."""
        return (self.distance_km < _CITY_KM) + (self.in_a_country or self.distance_km < _SURROUNDINGS_KM)

    def __str__(self) -> str:
        city = f"{self.zone.rsplit('/')[-1].replace('_', ' ')} ({self.country})"
        if self.distance_km < 15:
            return f"in {city}"
        way = f"{round(self.distance_km, -1):,.0f} km {_COMPASS[round(self.bearing / 45) % 8]} of {city}"
        return way if self.likelihood else f"probably at sea, {way}"


@lru_cache
def _table(name: str) -> list[list[str]]:
    text = files("tzdata").joinpath("zoneinfo", name).read_text(encoding="utf-8")
    return [line.split("\t") for line in text.splitlines() if not line.startswith("#")]


def _degrees(text: str) -> list[float]:
    """Longitude and latitude from ISO 6709, such as +4154+01229."""
    parts = re.findall(r"([-+])(\d{2,3}?)(\d\d)(?:\d\d)?(?=[-+]|$)", text)
    return [float(f"{sign}1") * (int(whole) + int(minutes) / 60) for sign, whole, minutes in reversed(parts)]


@lru_cache
def _countries_around(lon: float, lat: float) -> set[str]:
    """The areas are boxes, so near a border there are several countries."""
    systems = query_crs_info("EPSG", PJType.PROJECTED_CRS, AreaOfInterest(lon, lat, lon, lat))
    areas = {system.area_of_use.name or "" for system in systems if system.area_of_use}
    names = {code: _EPSG_NAMES.get(code, name.split(" (")[0]) for code, name in _table("iso3166.tab")}
    return {code for code, name in names.items() if any(area.startswith(name) for area in areas)} - {"AQ"}


def place_at(lon: float, lat: float) -> Place:
    """The city is one of the point's own country if possible, so that its zone is likely to be right."""
    lon = (lon + 180) % 360 - 180
    around, earth = _countries_around(round(lon, 1), round(lat, 1)), pyproj.Geod(ellps="WGS84")
    countries, places = {code: name.split(" (")[0] for code, name in _table("iso3166.tab")}, []
    for code, position, zone, *_ in _table("zone.tab"):
        city_lon, city_lat = _degrees(position)
        bearing, _, metres = earth.inv(city_lon, city_lat, lon, lat)
        if (
            code != "AQ"
            and zone not in _ENCLAVES
            and (code in around or not around or metres < 1000 * _CITY_KM)
        ):
            places.append(Place(zone, countries[code], metres / 1000, bearing, bool(around)))
    return min(places, key=lambda place: place.distance_km)


def uses_feet(area: shapely.Geometry, crs: str | None) -> bool:
    if crs is None:
        return False
    lon, lat = Frame(crs).project_shape(area.centroid, WGS84).coords[0]
    return lon < -60 and lat > 15 and place_at(lon, lat).country == "United States"


def countries_near(lon: float, lat: float) -> dict[str, str]:
    """The ISO code and name of each country that a point may lie in, the likeliest first."""
    names = {code: name.split(" (")[0] for code, name in _table("iso3166.tab")}
    nearest = place_at(lon, lat).zone
    own = next(code for code, _, zone, *_ in _table("zone.tab") if zone == nearest)
    return {code: names[code] for code in [own, *sorted(_countries_around(round(lon, 1), round(lat, 1)))]}
