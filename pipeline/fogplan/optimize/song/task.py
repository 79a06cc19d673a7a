"""One piece of the search, which can run beside others and gives the same result if it does not."""

from dataclasses import dataclass, field

import numpy as np

from fogplan.optimize.arcs import Graph
from fogplan.optimize.effort import Meter
from fogplan.optimize.problem import EMPTY
from fogplan.optimize.song.archive import Archive
from fogplan.optimize.song.decoder import Decoder, Layout

TRIAL_SWEEPS = 40
MANY_DEMANDS = 1000  # with more, packing gains about the same for every layout, so it can wait
HEAVY_DEMANDS, MOST_HEAVY_FINDS = 10_000, 10
WORTH_PACKING = 1e-3  # the share of the weighted sum that a better assignment must be able to gain


@dataclass(eq=False)
class Task:
    graph: Graph
    decoder: Decoder
    archive: Archive  # a copy of its own
    tried_before: set[int]  # hashes of genes; shared, and only read while tasks run
    depth: int  # how often the search has run out of neighbours to try
    packs: bool  # whether assignments are annealed
    tried: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.inherited = set(self.archive.layouts)

    @property
    def meter(self) -> Meter:
        return self.decoder.meter

    @property
    def rng(self) -> np.random.Generator:
        return self.decoder.rng

    @property
    def weights(self) -> np.ndarray:
        return self.decoder.terms.weights

    @property
    def sweeps(self) -> int:
        return TRIAL_SWEEPS * 2 ** min(self.depth, 6) if self.packs else 0

    def is_new(self, genes: np.ndarray) -> bool:
        key = hash(genes.tobytes())
        return key not in self.tried and key not in self.tried_before

    def evaluate(self, genes: np.ndarray, parent: Layout) -> Layout:
        """Decode genes that keep the limits, pack the layout if that may pay, and offer it to the archive."""
        self.tried.add(hash(genes.tobytes()))
        layout = self.decoder.decode(genes, parent)
        if self.packs and self.meter.running and self._may_pay(layout, parent):
            layout = self.decoder.repack(layout, self.sweeps)
        self._keep(layout)
        return layout

    def repack(self, layout: Layout, sweeps: int) -> Layout:
        packed = self.decoder.repack(layout, sweeps)
        packed.explored = layout.explored
        self._keep(packed)
        return packed

    def trimmed(self, genes: np.ndarray, merit: np.ndarray) -> np.ndarray:
        """Empty the sites of least merit until the genes keep the limits."""
        genes, use = genes.copy(), self.graph.node_use
        while not self.graph.within_limits(total := use[genes].sum(axis=0)):
            genes[np.where(use[genes, total.argmax()] > 0, merit, np.inf).argmin()] = EMPTY
        return genes

    def _keep(self, layout: Layout) -> None:
        """On a large problem a descent takes more small steps than memory could hold layouts for."""
        if self.archive.offer(layout) and len(self.graph.rank) > HEAVY_DEMANDS:
            self.archive.thin(MOST_HEAVY_FINDS, spared=self.inherited)

    def _may_pay(self, layout: Layout, parent: Layout) -> bool:
        hope = layout.hope - self.decoder.terms.penalty * layout.stranded
        averages_out = len(self.graph.rank) > MANY_DEMANDS and self.depth == 0
        slight = hope <= WORTH_PACKING * abs(self.decoder.cost(layout)) / 4**self.depth
        if not layout.stranded and (averages_out or slight):
            return False
        if layout.stranded and self._is_too_small(layout):
            return False
        if self.decoder.cost(layout) - layout.hope < self.decoder.cost(parent):
            return True
        delay, energy = (hope * self.graph.mean_saving).tolist()
        return not self.archive.covers(layout.delay - delay, layout.energy - energy)

    def _is_too_small(self, layout: Layout) -> bool:
        arcs = self.graph.arcs
        return bool(arcs.node_capacity[layout.nodes].sum() * arcs.slots < arcs.load @ arcs.barred)
