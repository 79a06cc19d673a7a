"""Summarising what SUMO said and counted."""

import re
from collections import Counter
from pathlib import Path

from fogplan.notes import Notes
from fogplan.window import Window

_MOST_KINDS = 20
_GRIDLOCK = "gridlock by the end of window"
_GRIDLOCK_SHARE, _FEWEST = 0.05, 10
_STANDSTILL = 1.0  # m/s
_LONGEST_RED_S = 60.0
_PARTICULARS = re.compile(r"'[^']*'|-?\d+([.,]\d+)*")
# Said of each signal at the border of a cut, and of each bus lane in a mesoscopic run.
_HARMLESS = ("Unused states in tlLogic", "Mismodelled capacity")
_COUNTED = {
    "teleports": "teleports",
    "collisions": "vehicles in collisions",
    "removed": "generated cars taken out of a jam",
    "teleporting": "samples of teleporting vehicles dropped",
    "outside": "samples outside the region dropped",
    "vehicle_steps": "vehicle-steps simulated",
}


class SumoLog:
    """SUMO's warnings by kind: the first of each kind is passed on, and all are counted."""

    def __init__(self, path: Path, *, unless: str | None = None) -> None:
        """Lines that hold the word `unless` are skipped. So are teleports, which have their own count."""
        self.path, self._skipped = path, ["eleport", *filter(None, [unless])]
        self._read_bytes = 0
        self._first_of_kind: dict[str, str] = {}

    def summarise(self, until_bytes: int, notes: Notes) -> None:
        with self.path.open("rb") as log:
            log.seek(self._read_bytes)
            lines = log.read(until_bytes - self._read_bytes).decode(errors="replace").splitlines()
        self._read_bytes = until_bytes
        kinds: Counter[str] = Counter()
        for line in lines:
            if line.startswith(("Warning: ", "Error: ")) and not any(word in line for word in self._skipped):
                text = line.split(": ", 1)[1]
                kind = _PARTICULARS.sub("…", text)
                if len(self._first_of_kind) < _MOST_KINDS:
                    self._first_of_kind.setdefault(kind, text)
                kinds[kind if kind in self._first_of_kind else "(other kinds)"] += 1
        for kind, number in kinds.items():
            notes.count(f"SUMO warnings: {kind}", number)
            if kind in self._first_of_kind and not kind.startswith(_HARMLESS):
                notes.warn(f"SUMO: {self._first_of_kind[kind]}")


def note_counts(counts: Counter[str], notes: Notes, *, is_last: bool) -> None:
    """`counts` cover the time from the end of the window before to the end of this one."""
    for key, phrase in _COUNTED.items():
        notes.count(phrase, counts[key])
    if is_last:
        notes.count("vehicles never inserted", counts["waiting"])


def warn_of_gridlock(counts: Counter[str], window: Window, remedy: str, notes: Notes) -> None:
    """A window is judged by its own departures, teleports and speeds, not by those of its warm-up."""
    teleports, waiting, driving = counts["window_teleports"], counts["waiting"], counts["window_driving"]
    many = max(_FEWEST, _GRIDLOCK_SHARE * counts["window_departures"])
    vehicles, speed = driving / max(counts["window_steps"], 1), counts["window_speeds"] / max(driving, 1)
    stands = vehicles >= _FEWEST and speed < _STANDSTILL and window.duration_s >= _LONGEST_RED_S
    if stands or max(teleports, waiting - counts["waiting_before"], waiting / 2) > many:
        notes.warn(
            f"{_GRIDLOCK} {window.name}: {vehicles:,.0f} vehicles at {3.6 * speed:.1f} km/h, {teleports:,} "
            f"teleports, and {waiting:,} vehicles waiting to enter; {remedy}"
        )
    elif waiting > many:
        notes.warn(
            f"traffic flows, but {waiting} vehicles are waiting to enter at the end of window {window.name}"
        )


def first_gridlock(notes: Notes) -> str | None:
    return next((warning for warning in notes.warnings if warning.startswith(_GRIDLOCK)), None)
