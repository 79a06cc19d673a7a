"""When the vehicles of a count table's rows were counted."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from dateutil import parser

from fogplan.ingest.cells import Source, is_missing
from fogplan.notes import Notes
from fogplan.settings.generate import WEEKDAY
from fogplan.traffic.counts.columns import HOUR_S, Values, clock_span
from fogplan.window import DAY_S

_DATED = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[-/ ][a-z]{3,9}[-/ ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}|\d{8})"
    r"(?:(?:,? +|t)(.+?) ?(z|utc|[-+]\d\d:?\d\d|\+\d\d)?)?"
)
_WHOLE_DAY = re.compile(r"(all |whole )?day|daily|24 ?h(ours?)?|weekday|werktag")
_NO_TIME = "is no time. Write it as 07:15, 7 for an hour, 07:00-08:00 or 2024-05-14 07:15."


def _days(texts: Sequence[str]) -> tuple[dict[str, float], bool]:
    """Each date's ordinal, and whether its weekday is certain, which that of 03/04/2024 is not."""
    parts = [re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2\d+", text) for text in texts]
    short = [(int(each[1]), each[2], int(each[3])) for each in parts if each]
    day_first = any(first > 12 or mark == "." for first, mark, _ in short)
    is_sure = not short or day_first or any(second > 12 for *_, second in short)
    days = {}
    for text, is_short in zip(texts, parts, strict=True):
        try:
            days[text] = float(parser.parse(text, dayfirst=day_first and bool(is_short)).toordinal())
        except (ValueError, OverflowError):
            days[text] = np.nan
    return days, is_sure


def _moments(source: Source, cells: pd.Series, notes: Notes) -> pd.DataFrame:
    """The `day`, `weekday`, `time_s` and `until_s` in each cell, NaN for what it does not give."""
    row, unique = pd.factorize(cells.mask(is_missing(cells), "").str.casefold())
    texts = [re.sub(r"^(\d+)[.,]0$", r"\1", text) for text in unique]
    dated = [_DATED.fullmatch(text) for text in texts]
    days, is_sure = _days(list({each[1] for each in dated if each}))
    if any(each and each[3] in ("z", "utc") for each in dated):
        notes.warn(f"{source.path.name}: its times are in UTC and are taken as written; give local times")
    numbers = [text for text in texts if text.isdecimal() and len(text) < 8]
    # 0715 and 715 are clock times, but 900, 1800, 2700 are seconds, as SUMO writes them.
    in_seconds = any(int(text) > 2400 or int(text) % 100 > 59 for text in numbers)
    as_hhmm = any(int(text) > 47 for text in numbers)
    found = np.full((len(texts), 4), np.nan)
    for at, (text, parts) in enumerate(zip(texts, dated, strict=True)):
        if parts:
            found[at, :2] = days[parts[1]], (days[parts[1]] - 1) % 7 if is_sure else np.nan
            text = parts[2] or ""
        if text.isdecimal() and len(text) < 8 and in_seconds:
            found[at, 2] = int(text)
        elif _WHOLE_DAY.fullmatch(text):
            found[at, 2:] = 0, DAY_S
        elif span := clock_span(text.zfill(4) if text.isdecimal() and as_hhmm else text):
            found[at, 2:] = span[0], span[1] or np.nan
    return pd.DataFrame(found[row], cells.index, ["day", "weekday", "time_s", "until_s"])


def _steps_s(begin_s: pd.Series, counter: pd.Series) -> pd.Series:
    """Rows that name only their start last until the counter's next one, and an hour at most."""
    starts = pd.DataFrame({"counter": counter, "begin_s": begin_s}).drop_duplicates().sort_values("begin_s")
    gaps_s = starts.groupby("counter")["begin_s"].diff().groupby(starts["counter"]).median()
    usual_s = gaps_s.median() if gaps_s.notna().any() else HOUR_S
    steps_s = counter.map(gaps_s).astype(float).fillna(usual_s)
    tile_the_day = counter.map(starts.groupby("counter").size()) * steps_s == DAY_S
    return steps_s.where(tile_the_day, steps_s.clip(upper=HOUR_S))


def _usual_days(when: pd.DataFrame, year: pd.Series, counter: pd.Series, notes: Notes) -> pd.Series:
    """Of each counter's rows those of its latest twelve months, and of these the working days, if any."""
    day = when["day"].fillna(year * 366)
    is_recent = ~(day <= day.groupby(counter).transform("max") - 365)
    on_weekend = when["weekday"] >= 5
    is_usual = ~on_weekend | ~(is_recent & ~on_weekend).groupby(counter).transform("any")
    notes.count("count rows of earlier years skipped", (~is_recent).sum())
    notes.count("count rows of weekends skipped", (is_recent & ~is_usual).sum())
    return is_recent & is_usual


def read_periods(
    source: Source,
    header: Sequence[str],
    cells: pd.DataFrame,
    roles: dict[str, int],
    counter: pd.Series,
    values: Sequence[Values],
    notes: Notes,
) -> list[pd.DataFrame]:
    """For each of `values`: each row's `begin_s` and `end_s`, and the `factor` that makes it their vehicles.

    `begin_s` is NaN in a row that is not to be used.
    """
    nothing = pd.Series("", cells.index, str)

    def moments(role: str) -> pd.DataFrame:
        given = cells[roles[role]] if role in roles else nothing
        found = _moments(source, given, notes)
        unread = found.isna().all(axis=1) & ~is_missing(given)
        if role in ("begin", "end") and plain(role) not in ("from", "to", "von", "bis") and not is_daily:
            source.refuse(given, unread, _NO_TIME)  # `from` and `to` may be streets
        return found

    def plain(role: str) -> str:
        return header[roles[role]].casefold() if role in roles else ""

    def number(role: str) -> pd.Series:
        given = cells[roles[role]] if role in roles else nothing
        return pd.to_numeric(given.str.replace(",", "."), errors="coerce").astype(float)

    unit = values[0].unit
    is_daily = unit == "daily" or values[0].span_s is not None
    begin, end = moments("begin").fillna(moments("date")), moments("end").fillna(moments("end_date"))
    begin_s, end_s = begin["time_s"] + 60 * number("minute").fillna(0), begin["until_s"].fillna(end["time_s"])
    if end_s.isna().all() and (begin_s == 0).all() and begin["day"].notna().all() and "begin" not in roles:
        begin_s[:] = np.nan  # a date, as a spreadsheet writes it
    if begin_s.isna().all() and end_s.notna().any():
        begin_s = end_s - _steps_s(end_s, counter)
    end_s = end_s.fillna(begin_s + 60 * number("minutes").where(lambda minutes: minutes > 0))
    if end_s.isna().all() and begin_s.min() > 0 and begin_s.max() == DAY_S:  # hours 1 to 24
        begin_s, end_s = begin_s - _steps_s(begin_s, counter), begin_s
    end_s = end_s.fillna(begin_s + _steps_s(begin_s, counter))
    days = (end["day"] - begin["day"]).fillna(0)
    if (days < 0).any() and not is_daily:
        source.refuse(
            cells[roles.get("end", roles.get("end_date"))], days < 0, "is before its begin. Mend it."
        )
    duration_s = end_s - begin_s + days * DAY_S
    duration_s = duration_s.where(duration_s > 0, duration_s % DAY_S).replace(0, DAY_S)  # over midnight
    duration_s += 60 * (duration_s % 300 == 240) + (duration_s % 60 == 59)  # 07:00 to 07:59 is an hour

    is_timed = begin_s.notna() & (unit != "daily")
    is_usual = _usual_days(begin, number("year").where(lambda year: year < date.max.year), counter, notes)
    factor = pd.Series(1.0, cells.index)
    if values[0].span_s is None and unit != "daily" and not is_timed.all():
        meaning = "the busiest hour's" if unit == "hourly" else "a whole day's"
        notes.warn(
            f"{source.path.name}: counts without a time are taken as {meaning}; "
            "if they are not, add the columns begin and end"
        )
    if unit == "hourly":
        factor = (duration_s.clip(upper=DAY_S) / HOUR_S).where(is_timed, sum(WEEKDAY) / max(WEEKDAY))
    elif unit == "vehicles":  # a total over several days is shared among them
        factor = (DAY_S / duration_s).clip(upper=1).where(is_timed, 1 / (days + 1))
    begin_s, duration_s = begin_s.where(is_timed, 0), duration_s.where(is_timed, DAY_S).clip(upper=DAY_S)

    periods = []
    for each in values:
        period = pd.DataFrame({"begin_s": begin_s, "end_s": begin_s + duration_s, "factor": factor})
        if each.span_s:
            period[["begin_s", "end_s", "factor"]] = *each.span_s, 1.0
        periods.append(period.assign(begin_s=period["begin_s"].where(is_usual)))
    return periods
