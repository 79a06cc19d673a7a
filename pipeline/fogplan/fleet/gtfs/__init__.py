"""Buses and trams from a GTFS feed: from its tables to where each vehicle is."""

from fogplan.fleet.gtfs.feed import is_feed
from fogplan.fleet.gtfs.timetable import Timetable, read_timetable, typical_weekday

__all__ = ["Timetable", "is_feed", "read_timetable", "typical_weekday"]
