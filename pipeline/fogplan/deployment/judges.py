"""What a purchase gives when clients choose freely. No purchase is replayed twice."""

import math
from collections.abc import Callable
from dataclasses import replace

from fogplan.deployment.instants import Sample
from fogplan.deployment.model import SampleModel
from fogplan.deployment.replaying import Replayer
from fogplan.deployment.tally import Tally
from fogplan.optimize.purchase.search import Purchase


class Judges:
    """`final` replays the whole span. `trial` replays a sample of it that the plan has not seen."""

    def __init__(
        self, model: SampleModel, replayer: Replayer, sample: Sample, replay_span: Callable[[Replayer], Tally]
    ) -> None:
        self._model, self._replayer, self._sample, self._replay_span = model, replayer, sample, replay_span
        self._trials: dict[bytes, float] = {}
        self._tallies: dict[bytes, Tally] = {}

    def replayer(self, purchase: Purchase) -> Replayer:
        return replace(self._replayer, purchase=self._model.purchase(purchase.site_option))

    def trial(self, purchase: Purchase) -> float:
        if (key := purchase.site_option.tobytes()) not in self._trials:
            self._trials[key] = self.replayer(purchase).on_sample(self._sample)
        return self._trials[key]

    def margin(self, share: float) -> float:
        """Two standard errors of a trial that finds this share; none if it sees every step of the span."""
        positions = len(self._sample.trajectories.samples)
        return 2 * math.sqrt(share * (1 - share) * self._sample.unseen_share / positions)

    def tally(self, purchase: Purchase) -> Tally:
        if (key := purchase.site_option.tobytes()) not in self._tallies:
            self._tallies[key] = self._replay_span(self.replayer(purchase))
        return self._tallies[key]

    def final(self, purchase: Purchase) -> float:
        return self.tally(purchase).on_time_share

    def best_known(self, purchase: Purchase) -> float:
        """Without a further replay of the whole span."""
        return (self.final if purchase.site_option.tobytes() in self._tallies else self.trial)(purchase)
