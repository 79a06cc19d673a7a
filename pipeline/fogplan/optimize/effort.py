"""How much work an optimiser may do."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    seed: int = 1
    deadline: float | None = None  # on the clock of time.monotonic()
    max_evaluations: int | None = None  # without it and a deadline, the algorithm's own default
    threads: int = 1
    mutation_probability: float = 0.02  # of each gene, in the algorithms that use the paper's chromosome

    @property
    def seconds_left(self) -> float:
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)

    @property
    def out_of_time(self) -> bool:
        return self.seconds_left == 0
