"""Times in all their forms, as seconds on one local clock."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.ingest.cells import Source, is_missing, is_number, mostly
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings
from fogplan.window import DAY_S

CLOCK = re.compile(r"(?:(\d{1,3}):(?=\d+:\d+:))?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_STAMP = re.compile(
    r"(?P<date>.+?)(?:,? +|T)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)\b")
_PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")


@lru_cache(maxsize=4096)
def _date(text: str, day_first: bool | None) -> date:
    order = "%d %m" if day_first else "%m %d"
    forms = (f"{order} %Y", f"{order} %y") if DAY_AND_MONTH.fullmatch(text) else _PLAIN_DATES
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), form).date()
    raise ValueError(text)


def parse_moment(text: str, day_first: bool | None) -> datetime:
    if len(text) > len("2008-02-04"):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if not (parts := _STAMP.fullmatch(text)):
        raise ValueError(text)
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = parts["offset"] or ("Z" if parts["zone"] else "")
    minute = datetime.fromisoformat(f"{_date(parts['date'], day_first)}T{hour:02d}:{parts['minute']}{zone}")
    return minute + timedelta(seconds=float((parts["second"] or "0").replace(",", ".")))


def parse_clock_s(text: str) -> float:
    if not (parts := CLOCK.fullmatch(text)):
        return np.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


EPOCH = datetime(1970, 1, 1)
REPEATED = -np.inf  # a time in the hour that comes twice when clocks go back
_EPOCH_FROM_S = 1e8  # three years: no count of plain seconds runs that long
_LAST_S = 4e9  # the year 2096

_DAY_NUMBER = re.compile(r"\d{1,3}([.,]\d+)?")


class TimeReader:
    """Reads the times of all files of one trace. A dated time counts local seconds from `EPOCH`."""

    def __init__(self, settings: TraceSettings, section: str, notes: Notes) -> None:
        self.zone: tzinfo | None = ZoneInfo(settings.timezone) if settings.timezone else None
        self.dated: bool | None = None
        self._zone_is_stated = settings.timezone is not None
        self._day_first = None if settings.date_order is None else settings.date_order == "day-first"
        self._stated_unit_s, self._unit_s = settings.time_unit_s, 1.0
        self._is_packed_clock: bool | None = None
        self._section, self._notes = section, notes

    @property
    def lacks_local_zone(self) -> bool:
        return not self._zone_is_stated and str(self.zone) == "UTC"

    def seconds(
        self, cells: pd.Series, source: Source, dates: pd.Series | None = None, unit_s: float = 1.0
    ) -> np.ndarray:
        """NaN where a cell is empty. `unit_s` is what the column's name says of plain numbers."""
        self._unit_s = self._stated_unit_s or unit_s
        cells = self._with_colons(cells)
        if dates is None:
            return self._read(cells, source)
        dates = dates.astype(str).fillna("").str.strip().str.removesuffix(" 00:00:00")
        if mostly(dates, lambda cell: bool(_DAY_NUMBER.fullmatch(cell))):
            seconds = self._read(cells, source)
            return seconds if self.dated else seconds + DAY_S * source.numbers(dates)
        clocks = cells.astype(str).fillna("").str.strip()  # which may carry their own date
        return self._read(clocks.mask(clocks.str.match(r"\d\d?:\d\d"), dates + " " + clocks), source)

    def _with_colons(self, cells: pd.Series) -> pd.Series:
        """80059, 80100 is a clock: a count of seconds would not leave out all from 60 to 99."""
        if self._is_packed_clock is False or pd.api.types.is_datetime64_any_dtype(cells):
            return cells
        numbers = pd.to_numeric(cells, errors="coerce")
        rest, seconds = divmod(numbers, 100)
        hours, minutes = divmod(rest, 100)
        fits = (seconds < 60) & (minutes < 60) & hours.between(0, 23) & (numbers % 1 == 0)
        if self._is_packed_clock is None:
            varied = (
                len(set(seconds.dropna() // 10)) > 3 and rest.nunique() > 2 and rest.diff().abs().eq(1).any()
            )
            is_seconds = self._unit_s == 1 and self._stated_unit_s is None
            self._is_packed_clock = bool(
                is_seconds and varied and hours.max() > 0 and fits[numbers.notna()].all()
            )
        if not self._is_packed_clock:
            return cells
        digits = numbers.map("{:06.0f}".format).astype(str)
        return (digits.str[:-4] + ":" + digits.str[-4:-2] + ":" + digits.str[-2:]).where(
            numbers.notna(), cells.astype(str)
        )

    def _read(self, cells: pd.Series, source: Source) -> np.ndarray:
        if pd.api.types.is_datetime64_any_dtype(cells):
            return self._from_typed(cells, source)
        if pd.api.types.is_numeric_dtype(cells):
            return self._from_numbers(source.numbers(cells), cells, source)
        which, _ = pd.factorize(cells := cells.fillna(""))
        distinct = cells.drop_duplicates()  # keeps the line of each first occurrence
        given = distinct[present := ~is_missing(distinct).to_numpy()]
        seconds = np.full(len(distinct), np.nan)
        if len(given):
            seconds[present] = self._from_text(given, source)
        return seconds[which]

    def local(self, moment: datetime) -> datetime:
        """A moment on the trace's clock. Where the zone is unknown, its own is taken to be the trace's."""
        if moment.tzinfo is not None and self.zone is not None:
            moment = moment.astimezone(self.zone)
        return moment.replace(tzinfo=None)

    def _expect(self, dated: bool, cells: pd.Series, source: Source) -> None:
        if self.dated is None:
            self.dated = dated
        if self.dated != dated:
            problem = f"has {'a' if dated else 'no'} date, unlike earlier times. Use one form throughout."
            source.refuse(cells, cells.notna(), problem)

    def _from_typed(self, cells: pd.Series, source: Source) -> np.ndarray:
        self._expect(True, cells, source)
        if cells.dt.tz is None:
            return (cells - EPOCH).dt.total_seconds().to_numpy()
        utc_s = (cells - EPOCH.replace(tzinfo=UTC)).dt.total_seconds().to_numpy()
        return self._from_utc(utc_s, cells.dt.tz)

    def _from_numbers(self, numbers: np.ndarray, cells: pd.Series, source: Source) -> np.ndarray:
        if np.isnan(numbers).all():
            return numbers
        usual = np.nanmax(numbers)
        usual = np.nanmedian(numbers) if usual >= _EPOCH_FROM_S else usual
        if 19e12 < usual < 21e12:  # 20080204080001
            stamps = pd.Series(numbers, cells.index).map("{:.0f}".format)
            moments = pd.to_datetime(stamps, format="%Y%m%d%H%M%S", errors="coerce")
            source.refuse(cells, moments.isna() & ~np.isnan(numbers), "is not a time. Mend the row.")
            return self._from_typed(moments, source)
        if usual < _EPOCH_FROM_S / min(self._unit_s, 1) and not 1e9 <= usual < _LAST_S and self._unit_s != 1:
            numbers, usual = numbers * self._unit_s, usual * self._unit_s
        dated = bool(usual >= _EPOCH_FROM_S)
        self._expect(dated, cells, source)
        if dated:  # in seconds, or in a thousandth, millionth or billionth of one
            numbers = numbers / 1000 ** np.floor(np.log10(usual / _EPOCH_FROM_S) / 3)
        bad = (numbers < 0) | (numbers > (_LAST_S if dated else _EPOCH_FROM_S))
        source.refuse(cells, bad, "is not a time like the others. Mend or remove the row.")
        return self._from_utc(numbers, UTC) if dated else numbers

    def _from_text(self, cells: pd.Series, source: Source) -> np.ndarray:
        first = cells.iloc[:9].tolist()
        if sum(map(is_number, first)) * 2 >= len(first):
            return self._from_numbers(source.numbers(cells), cells, source)
        if any(map(CLOCK.fullmatch, first)):
            self._expect(False, cells, source)
            seconds = np.array([parse_clock_s(text) for text in cells.tolist()])
            source.refuse(cells, np.isnan(seconds), "is not a time such as 08:15:00. Mend or remove the row.")
            return seconds
        return self._from_dates(cells, source)

    def _from_dates(self, cells: pd.Series, source: Source) -> np.ndarray:
        self._settle_date_order(cells, source)
        seconds, offset_s = np.full((2, len(cells)), np.nan)
        for row, text in enumerate(cells.tolist()):
            try:
                moment = parse_moment(text, self._day_first)
            except (ValueError, OverflowError):
                break
            seconds[row] = (moment.replace(tzinfo=None) - EPOCH).total_seconds()
            if (offset := moment.utcoffset()) is not None:
                offset_s[row] = offset.total_seconds()
        source.refuse(cells, np.isnan(seconds), "is not a time such as 2024-05-31 08:15:00. Mend the row.")
        self._expect(True, cells, source)
        if (zoned := ~np.isnan(offset_s)).any():
            written = [timezone(timedelta(seconds=offset)) for offset in pd.unique(offset_s[zoned])]
            seconds[zoned] = self._from_utc((seconds - offset_s)[zoned], *written)
        return seconds

    def _settle_date_order(self, cells: pd.Series, source: Source) -> None:
        if self._day_first is not None:
            return
        unclear = cells.str.match(DAY_AND_MONTH.pattern)
        if not unclear.any():
            return
        parts = cells[unclear].str.extract(DAY_AND_MONTH.pattern)
        first, second = parts[0].astype(int), parts[2].astype(int)
        if (first > 12).any() or (parts[1] == ".").all():  # nobody writes month.day.year
            self._day_first = True
        elif (second > 12).any():
            self._day_first = False
        else:
            fix = f'Set {self._section}.date_order to "day-first" or "month-first".'
            try:
                source.refuse(cells[unclear], first != second, f"may have the day or the month first. {fix}")
            except InputError as error:
                # A trace runs for days rather than months, so the part that varies more is the day.
                orders = ["day-first", "month-first"][:: -1 if second.nunique() > first.nunique() else 1]
                reason = f"{cells[unclear].iloc[0]} may have the day or the month first"
                guess = Guess(f"{self._section}.date_order", orders[0], reason, (orders[1],))
                raise SettingNeeded(str(error), guess) from None

    def _from_utc(self, utc_s: np.ndarray, *written: tzinfo) -> np.ndarray:
        if self.zone is None:
            self.zone = written[0]
        if self.lacks_local_zone or (not self._zone_is_stated and set(written) != {self.zone}):
            self._notes.warn(
                f"The trace's times are shown in {self.zone}. For local time, set {self._section}.timezone."
            )
        # Offsets change on whole minutes only.
        minute, minutes = pd.factorize(np.clip(np.nan_to_num(utc_s), 0, _LAST_S) // 60 * 60)
        moments = [datetime.fromtimestamp(start_s, self.zone) for start_s in minutes]
        shift_s = [REPEATED if at.fold else (at.utcoffset() or timedelta()).total_seconds() for at in moments]
        return utc_s + np.array(shift_s)[minute]
