"""What an optimiser returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Front:
    """K feasible, distinct, non-dominated layouts, from the least delay to the least energy."""

    objectives: np.ndarray  # float64 [K, 2]: delay, energy
    site_option: np.ndarray  # int [K, S]: an option, or -1 for an empty site
    assignment: np.ndarray  # int [K, D]: a site, or -1 for the cloud
    bounds: np.ndarray  # float64 [W, 3]: no layout has row[0] * delay + row[1] * energy below row[2]
    evaluations: int

    @property
    def gap(self) -> np.ndarray:
        """For each layout, the share by which no feasible layout can beat it in both objectives."""
        if len(self.bounds) == 0:
            return np.full(len(self.objectives), np.nan)
        weighted = self.objectives @ self.bounds[:, :2].T
        above = np.maximum(weighted - self.bounds[:, 2], 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(above > 0, above / np.abs(weighted), 0.0).min(axis=1)

    @property
    def compromise(self) -> int:
        """The fuzzy best compromise: the layout with the greatest sum of memberships."""
        worst, best = self.objectives.max(axis=0), self.objectives.min(axis=0)
        membership = (worst - self.objectives) / np.where(worst > best, worst - best, 1.0)
        return int(membership.sum(axis=1).argmax())
