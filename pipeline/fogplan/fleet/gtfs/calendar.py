"""On which dates a feed's trips run, and which date to read it for."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.fleet.gtfs.feed import Feed
from fogplan.notes import Notes

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = date(1970, 1, 1)
_ADDED = 1


def weekday_of(day: np.ndarray | int) -> np.ndarray:
    return np.mod(np.add(day, _EPOCH.weekday()), 7)


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


class Calendar:
    """Within it, a day is a number of days since 1970 and a service is a position in `services`."""

    def __init__(self, feed: Feed) -> None:
        if not (feed.has("calendar") or feed.has("calendar_dates")):
            raise InputError(f"{feed.path}: has no calendar.txt and no calendar_dates.txt. It needs one.")
        weekly = feed.optional_table("calendar", ["service_id", *_WEEKDAYS, "start_date", "end_date"])
        weekly = weekly.unique_by("service_id")
        dated = feed.optional_table("calendar_dates", ["service_id", "date", "exception_type"])
        is_added = dated.numbers("exception_type", 1, 2) == _ADDED
        # Those with a weekly pattern come first, so that a service's number is its row there.
        self.services = weekly.ids("service_id").append(dated.ids("service_id")[is_added]).unique()
        self._weekdays = np.column_stack([weekly.numbers(name, 0, 1) == 1 for name in _WEEKDAYS])
        self._first, self._last = weekly.days("start_date"), weekly.days("end_date")
        exceptions = pd.DataFrame(
            {
                "service": dated.positions_in(self.services, "service_id"),
                "day": dated.days("date"),
                "runs": is_added,
            }
        ).drop_duplicates(["service", "day"], keep="last")
        self._exceptions = exceptions[exceptions["service"] >= 0]

    def _runs_weekly(self, service: np.ndarray, day: np.ndarray) -> np.ndarray:
        runs = service < len(self._first)
        service, day = service[runs], day[runs]
        in_season = (self._first[service] <= day) & (day <= self._last[service])
        runs[runs] = in_season & self._weekdays[service, weekday_of(day)]
        return runs

    def running(self, on: date, days_later: int = 0) -> np.ndarray:
        """Whether each service runs on a date."""
        day, count = (on - _EPOCH).days + days_later, len(self.services)
        runs = self._runs_weekly(np.arange(count), np.full(count, day))
        exceptions = self._exceptions[self._exceptions["day"] == day]
        runs[exceptions["service"]] = exceptions["runs"]
        return runs

    def trips_by_day(self, service_of_trip: np.ndarray) -> pd.Series:
        """How many of these trips run on each day that has any."""
        trips = np.bincount(service_of_trip, minlength=len(self.services))
        service, day, runs = (self._exceptions[name].to_numpy() for name in ("service", "day", "runs"))
        known = np.concatenate([self._first, self._last, day])
        days = np.arange(known.min(), known.max() + 1) if len(known) else known
        total = np.zeros(len(days), np.int64)
        for weekday in range(7):
            weight = trips[: len(self._first)] * self._weekdays[:, weekday] * (self._first <= self._last)
            change = np.zeros(len(days) + 1, np.int64)
            np.add.at(change, np.searchsorted(days, self._first), weight)
            np.add.at(change, np.searchsorted(days, self._last) + 1, -weight)
            total += np.cumsum(change[:-1]) * (weekday_of(days) == weekday)
        change = runs.astype(int) - self._runs_weekly(service, day)
        np.add.at(total, np.searchsorted(days, day), trips[service] * change)
        return pd.Series(total[total > 0], days[total > 0])


def _typical_day(trips_by_day: pd.Series) -> date:
    """The first weekday with the commonest number of trips. Holidays and thin seasons do not count."""
    weekdays = trips_by_day[weekday_of(trips_by_day.index.to_numpy()) < 5]
    days = trips_by_day if weekdays.empty else weekdays
    days = days[days > days.max() / 2]
    days = days[days == days.mode().max()]
    # The day before should be an ordinary one too, since its last trips run on past midnight.
    following = days.index[np.isin(days.index - 1, days.index)]
    return date_of(following[0] if len(following) else days.index[0])


def _describe_dates(trips_by_day: pd.Series) -> str:
    first, last = (date_of(day) for day in trips_by_day.index[[0, -1]])
    return f"on {first} only" if first == last else f"on {len(trips_by_day):,} days from {first} to {last}"


def _trips_by_day(feed: Feed, calendar: Calendar, trips: pd.DataFrame) -> pd.Series:
    by_day = calendar.trips_by_day(trips["service"][trips["mode"] != ""].to_numpy())
    if by_day.empty:
        raise InputError(f"{feed.path}: its calendar files give no bus or tram a date. Get the feed again.")
    return by_day


def choose_day(
    feed: Feed, calendar: Calendar, trips: pd.DataFrame, stated: date | None, hint: date | None, notes: Notes
) -> date:
    """The `stated` date, or else the `hint` if the feed has service then, or else a typical weekday."""
    by_day = _trips_by_day(feed, calendar, trips)
    typical, services = _typical_day(by_day), trips["service"][trips["mode"] != ""]
    if (day := stated or hint) and (count := calendar.running(day)[services].sum()):
        if count < (usual := calendar.running(typical)[services].sum()) / 4:
            notes.warn(f"{feed.path.name} has only {count:,} trips on {day}, and {usual:,} on {typical}")
        return day
    if stated:
        raise InputError(
            f"{feed.path}: no bus or tram runs on {stated:%A}, {stated}. The feed has service "
            f"{_describe_dates(by_day)}. Set fleet.date to one of them, such as {typical}."
        )
    reason = f"it has no service on the traffic's date, {hint}" if hint else "fleet.date is not set"
    notes.warn(f"{feed.path.name} is read for a typical day, {typical:%A}, {typical}, as {reason}")
    return typical
