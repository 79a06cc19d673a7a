"""Which column of a count table holds what, and the directions and times that are written in them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from fogplan.ingest.columns import PLACE_NAMES, Vocabulary, name_words, named_columns, plain_name
from fogplan.window import DAY_S

HOUR_S = 3600.0
BOTH = "both"
Unit = Literal["vehicles", "daily", "hourly"]  # in the row's period, in a day, or in an hour

_ROLES: Vocabulary = {
    "counter": "counter counter_id counter_name count_point_id count_point count_id station_id station "
    "site_id site site_no location_id detector_id detector detid sensor_id sensor zählstelle zaehlstelle zst "
    "messstelle mq_name compteur id_compteur ident segment_id station_name site_name id name nr objectid",
    "edge": "edge edge_id sumo_edge",
    "street": "street street_name road_name roadway_name road stname straße strasse straßenname nom_voie rue",
    "bearing": "bearing heading azimuth bearing_deg direction_deg",
    "direction": "direction direction_of_travel travel_direction cardinal_direction direction_name dir "
    "cntdir richtung fahrtrichtung sens sens_cir sentido direzione richting",
    "lane": "lane lane_id lane_no lane_number spur fahrstreifen",
    "vehicle_class": "vehicle_class vehicle_type classification_type veh_class class mode fahrzeugart",
    "begin": "begin start start_time time_start begin_time from_time time_from interval_start period_start "
    "start_datetime datetime_bin datetime date_time timestamp time time_bin period time_period interval hour "
    "hour_of_day start_hour hr hh from von beginn zeit uhrzeit zeitraum stunde début debut heure hora",
    "minute": "minute mm",
    "end": "end end_time time_end to_time time_to interval_end period_end end_datetime end_hour hour_ending "
    "until to bis ende fin",
    "minutes": "minutes duration_min duration_minutes interval_min interval_minutes period_minutes",
    "date": "date count_date date_of_count survey_date start_date datum tag jour fecha day",
    "end_date": "end_date",
    "year": "year count_year aadt_year yr jahr année annee",
}
ROLES: Vocabulary = {**_ROLES, **PLACE_NAMES}
_DAILY = re.compile(
    r"\b(aawdt|aawt|awdt|aadt|aadf|adt|awt|dtvw?|dwv|tmja|tmjo|mjo|mja|imd|tgm|ådt|daily|(per|pro|par) "
    r"(day|tag|jour)|24 ?h(rs?|ours?)?|vpd|(veh|vehicles|kfz) (d|day|tag))(\b|\d)"
)
_HOURLY = re.compile(r"\b(vph|hourly|(per|pro|par) (hour|hr|h|stunde|heure)|(veh|vehicles|kfz|fz) (h|hr))\b")
_TOTALS = (
    "all_motor_vehicles motor_vehicles total_vehicles all_vehicles vehicles vehicle_count total_volume "
    "total_passing_vehicle_volume traffic_volume traffic_count volume vol total_count count counts veh kfz "
    "fahrzeuge anzahl verkehrsmenge véhicules débit comptage intensidad intensiteit entered total flow"
)
_CLASSES = "cars car cars_and_taxis pkw lkw trucks truck lgvs all_hgvs hgvs vans buses bus motorcycles"
NOT_MOTOR = re.compile(r"bicycl|\bcycl|pedal|\bbikes?\b|\bped|foot|\brad\b|fahrrad|fußg|v[eé]lo|piéton")
_NO_COUNT = re.compile(
    r"year|yr|jahr|date|pct|percent|%|share|anteil|truck|heavy|hgv|lkw|\b(sv|pl|id)\b|speed|type|code|factor"
)

_POINTS = ["n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw"]
_POINT_WORDS = {
    "n": "north|norden|norte|noord|nord",
    "s": "south|süden|süd|sued|zuid|sud|sur",
    "w": "westen|west|ouest|oeste|ovest",
    "e": "east|osten|oost|ost|este|est",
}
_BOTH_WORDS = re.compile(
    r"\b(both|two ?way|2 ?way|bi ?directional|combined|total|all|beide|gesamt|querschnitt|cumulés?|deux|"
    r"double|ambos)\b|^[cb]$"
)
_TOWARDS = re.compile(r"\s*(?:-*>|→|\bto\b|\bnach\b|\bvers\b)\s*")
_CLOCK = r"(\d{1,2})(?:[:.h]?(\d\d)(?::(\d\d)(?:\.\d+)?)?)? ?(?:h|uhr)? ?([ap])?(?:\.?m\.?)?"
_SPAN = re.compile(rf"{_CLOCK}(?: ?(?:-|–|to|bis|à) ?{_CLOCK})?")
_BEFORE_THE_HOUR = re.compile(r"^(hour|hr|h|stunde|std|volume|vol|count|vehicles|kfz|t|x)[ _]?(?=\d)")


def compass_bearing(text: str, *, o_is_west: bool = False) -> float | None:
    """Degrees from north, of `NE`, `NB`, `southbound` or `Nord > Süd`."""
    point = re.sub(r"bound|wards?|richtung|[\W_]", "", _TOWARDS.split(text.casefold())[-1])
    for letter, words in _POINT_WORDS.items():
        point = re.sub(words, letter, point)
    point = point.removesuffix("b").replace("o", "w" if o_is_west else "e")
    return 22.5 * _POINTS.index(point) if point in _POINTS else None


def read_directions(labels: Collection[str], column_name: str) -> dict[str, float | str]:
    """Each label as a bearing, as `BOTH`, or as it is, like `inbound` or `2`, if it tells no way."""
    numbers = {label: float(label.replace(",", ".")) for label in labels if _is_degrees(label)}
    are_bearings = max(numbers.values(), default=0) > 10  # smaller ones number the directions
    letters = set("".join(label.casefold() for label in labels if len(label) <= 3))
    # O is Ost in German and Oost in Dutch, but Ouest in French and Oeste in Spanish.
    o_is_west = "w" not in letters and ("e" in letters or "richt" not in column_name.casefold())

    def direction(label: str) -> float | str:
        text = label.casefold()
        if label in numbers and are_bearings:
            return numbers[label] % 360
        if _BOTH_WORDS.search(" ".join(name_words(label))):
            return BOTH
        if (bearing := compass_bearing(text, o_is_west=o_is_west)) is not None:
            return bearing
        ends = list(text) if text in ("ns", "ew") else re.split(r" ?(?:[-/&+]|and|und) ?", text)
        bearings = [compass_bearing(end, o_is_west=o_is_west) for end in ends]
        if len(ends) == 2 and bearings[0] is not None and bearings[1] is not None:
            has_return = any(other.casefold() == text[::-1] for other in labels) or any(
                re.split(" ?[-/] ?", other.casefold()) == ends[::-1] for other in labels
            )
            return bearings[1] if has_return else BOTH
        return text

    return {label: direction(label) for label in labels}


def _is_degrees(label: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,3}([.,]\d+)?", label))


def clock_span(text: str) -> tuple[float, float | None] | None:
    """The seconds since midnight of `07:15`, `7`, `0715` or `7 pm`, and the end in `7-8` or `1:00-2:00PM`."""
    if not (found := _SPAN.fullmatch(text.casefold().strip())):
        return None

    def seconds(hours: str, minutes: str | None, rest: str | None, half: str | None) -> float:
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        return hour * HOUR_S + 60 * int(minutes or 0) + int(rest or 0)

    first, second = found.groups()[:4], found.groups()[4:]
    if int(first[0]) > 47 or int(first[1] or 0) > 59:
        return None
    begin_s = seconds(*first)
    if second[0] is None:
        return begin_s, None
    end_s = seconds(*second)
    end_s += -end_s % 60 if end_s % 60 == 59 else 60 * (end_s % 300 == 240)  # 07:00-07:59 is an hour
    if second[3] and not first[3]:  # the half of the day is said once, of the end
        begin_s = (end_s - ((end_s - begin_s) % (DAY_S / 2) or DAY_S / 2)) % DAY_S
    return begin_s, begin_s + ((end_s - begin_s) % DAY_S or DAY_S)


@dataclass(frozen=True)
class Values:
    """Columns whose sum is a count. In a wide table their name gives the period or the direction."""

    columns: tuple[int, ...]
    unit: Unit = "vehicles"
    span_s: tuple[float, float] | None = None
    bearing: float | None = None


def _words(name: str) -> str:
    return " ".join(name_words(name)) + " %" * ("%" in name)


def _unit_of(name: str) -> Unit:
    words = _words(name.replace("DTVw", "DTVW"))
    return "daily" if _DAILY.search(words) else "hourly" if _HOURLY.search(words) else "vehicles"


def _by_period(header: Sequence[str]) -> list[Values]:
    """A column for each hour or quarter of an hour. Hours 1 to 24 are named after their ends."""
    names = [_BEFORE_THE_HOUR.sub("", name.casefold()).replace("_", "-") for name in header]
    spans = {at: span for at, name in enumerate(names) if (span := clock_span(name))}
    spans = {at: span for at, span in spans.items() if not re.fullmatch(r"(19|20)[0-2]\d", names[at])} | (
        spans if any(re.fullmatch(r"0\d{3}", name) for name in names) else {}  # 2015 is else a year
    )
    begins = sorted({begin_s for begin_s, _ in spans.values()})
    if len(begins) < 3 and not any(re.search("[:-]", names[at]) for at in spans):
        return []
    step_s = min((later - earlier for earlier, later in pairwise(begins)), default=HOUR_S)
    shift_s = step_s if begins[0] > 0 and begins[-1] == DAY_S else 0
    return [
        Values((at,), span_s=(begin_s, end_s) if end_s else (begin_s - shift_s, begin_s - shift_s + step_s))
        for at, (begin_s, end_s) in spans.items()
    ]


def _by_direction(header: Sequence[str], free: Sequence[int]) -> list[Values]:
    """A column for each direction, such as `NB` or `northbound_volume`."""
    found: dict[float, Values] = {}
    for at in free:
        words = [word for word in name_words(header[at]) if word not in _TOTALS.split()]
        way = "".join(word for word in words if _unit_of(word) == "vehicles")
        if way.endswith(("b", "bound")) and (bearing := compass_bearing(way)) is not None:
            found.setdefault(bearing, Values((at,), _unit_of(header[at]), bearing=bearing))
    return list(found.values()) if len(found) > 1 else []


def find_roles(header: Sequence[str]) -> dict[str, int]:
    return {role: columns[0] for role, names in ROLES.items() if (columns := named_columns(header, names))}


def find_values(header: Sequence[str], roles: dict[str, int]) -> list[Values]:
    """The columns that hold vehicles. Those that tell most of time and direction are preferred."""
    free = [
        at
        for at, name in enumerate(header)
        if at not in roles.values() and not NOT_MOTOR.search(_words(name))
    ]
    if wide := _by_period(header) or _by_direction(header, free):
        return wide
    totals = [at for at in named_columns(header, _TOTALS) if at in free]
    rates = [
        at for at in free if _unit_of(header[at]) != "vehicles" and not _NO_COUNT.search(_words(header[at]))
    ]
    # Of several years side by side, the latest.
    rates.sort(key=lambda at: -int("".join(re.findall(r"(?:19|20)\d\d", header[at])[:1]) or 0))
    daily = [at for at in rates if _unit_of(header[at]) == "daily"]
    hourly = [at for at in rates if at not in daily]
    for at in totals + hourly + daily if "begin" in roles else daily + totals + hourly:
        return [Values((at,), _unit_of(header[at]))]
    classes = tuple(named_columns(header, _CLASSES))
    return [Values(classes)] if classes else []


def speaks_of_traffic(header: Sequence[str], roles: dict[str, int], values: Sequence[Values]) -> bool:
    """A trace or a list of masts may have a column named `count` or `total` too."""
    if not values or named_columns(header, "vehicle vehicle_id veh_id taxi_id trip_id"):
        return False
    first = values[0]
    if first.span_s or first.bearing is not None or first.unit != "vehicles":
        return True
    if re.search("veh|véh|traffic|kfz|fahrzeug|verkehr", plain_name(header[first.columns[0]])):
        return True
    return bool(roles.keys() & {"begin", "direction", "bearing"})
