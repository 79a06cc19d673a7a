"""The evaluations and the time that an evolutionary run has left."""

import math

from fogplan.optimize.effort import Effort

POPULATION = 100
PAPER_EVALUATIONS = POPULATION * 3000


class Allowance:
    def __init__(self, effort: Effort) -> None:
        self.effort, self.seconds, self.spent = effort, effort.seconds_left, 0
        default = PAPER_EVALUATIONS if effort.deadline is None else math.inf
        self.evaluations = effort.max_evaluations or default

    @property
    def used_up(self) -> bool:
        return self.spent >= self.evaluations or self.effort.out_of_time

    @property
    def left(self) -> float:
        return self.evaluations - self.spent

    def take(self, wanted: int) -> int:
        """Spend that many evaluations, or all that are left."""
        granted = int(min(wanted, self.left))
        self.spent += granted
        return granted

    def progress(self, step: int, evaluations_per_step: float) -> float:
        """The paper's step / last step, or the share of the time that has gone if that is greater."""
        share_of_time = 1 - self.effort.seconds_left / self.seconds if 0 < self.seconds < math.inf else 0.0
        return min(max(step * evaluations_per_step / self.evaluations, share_of_time), 1.0)
