"""A window of time, and the clock that names it."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

DAY_S = 86_400
_TICK_S = 1e-6  # keeps a sample at 29.999999999 s in the slot that starts at 30 s


def clock(time_s: float) -> str:
    """`08:15`, or `08:15:30` where the seconds matter. Hours run past 24."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")


@dataclass(frozen=True)
class Window:
    """The half-open span [start_s, end_s), cut into slots. For dated traces, time 0 is midnight of `day`."""

    start_s: float
    end_s: float
    slot_s: float = 30.0
    day: date | None = None

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def slot_of(self, time_s: np.ndarray) -> np.ndarray:
        return ((time_s - self.start_s + _TICK_S) // self.slot_s).astype(np.int64)

    @property
    def name(self) -> str:
        """The window's folder name: `0800-0815`, or `2008-02-04_0800-0815` for a dated trace."""
        if self.day is None:
            return self._clock_span(0)
        days = int(self.start_s // DAY_S)
        return f"{self.day + timedelta(days=days)}_{self._clock_span(days * DAY_S)}"

    def _clock_span(self, midnight_s: float) -> str:
        return f"{clock(self.start_s - midnight_s)}-{clock(self.end_s - midnight_s)}".replace(":", "")
