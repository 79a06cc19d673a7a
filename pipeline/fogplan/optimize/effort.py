"""How much work an optimiser may do, and how it is spread over time."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

GAMMA, BETA = 10, 15  # the exponents of the paper's schedule


class Stage(NamedTuple):
    particles: int  # that each start a run
    population: int
    generations: int


@dataclass(frozen=True)
class Effort:
    seed: int = 1
    deadline: float | None = None  # on the clock of time.monotonic()
    max_evaluations: int | None = None  # without it and a deadline, the algorithm's own default
    threads: int = 1
    mutation_probability: float = 0.02  # of each gene, in `song-paper` and `nsga2`

    @property
    def seconds_left(self) -> float:
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)

    @property
    def out_of_time(self) -> bool:
        return self.seconds_left == 0


@dataclass
class Meter:
    """What a search has spent, and may spend. Work is in arcs visited, so it is the same on every run."""

    max_evaluations: float = math.inf
    max_work: float = math.inf
    deadline: float = math.inf
    evaluations: int = 0
    work: float = 0.0
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(
        cls, effort: Effort, *, default_evaluations: float = math.inf, default_work: float = math.inf
    ) -> "Meter":
        """The defaults hold only where the effort sets no limit at all."""
        if effort.max_evaluations is None and effort.deadline is None:
            return cls(default_evaluations, default_work)
        return cls(effort.max_evaluations or math.inf, math.inf, effort.deadline or math.inf)

    @property
    def running(self) -> bool:
        return (
            self.evaluations < self.max_evaluations
            and self.work < self.max_work
            and time.monotonic() < self.deadline
        )

    @property
    def progress(self) -> float:
        """From 0 to 1, by whichever limit is nearest. It has a meaning only while the meter is running."""
        return self.progress_after(self.evaluations)

    def progress_after(self, evaluations: float) -> float:
        elapsed = (time.monotonic() - self.started) / max(self.deadline - self.started, 1e-9)
        shares = evaluations / max(self.max_evaluations, 1), self.work / max(self.max_work, 1), elapsed
        return min(max(shares), 1.0)

    @property
    def evaluations_left(self) -> float:
        return self.max_evaluations - self.evaluations

    def grant(self, evaluations: int) -> int:
        """Count as many of the evaluations as are left, and return that number."""
        granted = int(max(min(evaluations, self.evaluations_left), 0))
        self.evaluations += granted
        return granted

    def part(self, share: float) -> "Meter":
        """A fresh meter for that share of what is left."""
        now, left = time.monotonic(), self.evaluations_left
        evaluations = left if math.isinf(left) else math.ceil(left * share)
        return Meter(evaluations, (self.max_work - self.work) * share, now + (self.deadline - now) * share)

    def split(self, count: int) -> list["Meter"]:
        """Fresh meters that share what is left, for tasks that run side by side."""
        left, work = self.evaluations_left, (self.max_work - self.work) / max(count, 1)
        return [
            Meter(left if math.isinf(left) else (left + i) // count, work, self.deadline)
            for i in range(count)
        ][::-1]

    def add(self, other: "Meter") -> None:
        self.evaluations += other.evaluations
        self.work += other.work


def stage_between(first: Stage, last: Stage, progress: float) -> Stage:
    """SONG's schedule: many short runs of NSGA-II at first, and one long run at the end."""
    powers = zip(first, last, (GAMMA, GAMMA, BETA), strict=True)
    return Stage(*(round(start + progress**power * (end - start)) for start, end, power in powers))
