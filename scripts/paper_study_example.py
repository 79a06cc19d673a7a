"""The paper's worked problem Π(10, 30, 5): each algorithm's front, and its layout at one energy."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fogplan
from fogplan.export.palette import FAINT, INK, KINDS, MUTED
from fogplan.instance.instance import Instance
from fogplan.instance.storage import read_instance
from fogplan.optimize.front import SAME
from fogplan.solution.formulation import formulate
from fogplan.study.paper_suite import with_demands
from fogplan.study.plots import draw_fronts
from fogplan.study.trials import Trial, delay_gap, hypervolume_share
from measure import print_table
from paper_study_runs import PAPER_EVALUATIONS, Study

NAME = "Π(10, 30, 5)"
TRIALS = [
    *(Trial(name, 1, PAPER_EVALUATIONS) for name in ("song", "song-paper", "nsga2", "smpso")),
    Trial("weighted-sum", 1),
    Trial("exact", 1),
]


def report_example(study: Study) -> None:
    """Table 5 has no such size, so it is 30 of the 50 clients of problem 7."""
    larger = read_instance(study.folder / "suite" / "p07-1")
    instance = with_demands(larger, np.sort(np.random.default_rng(1).choice(50, 30, replace=False)))
    solve = partial(fogplan.solve, formulate(instance), seed=1)
    fronts = {
        trial.algorithm: study.kept(
            "example", trial, partial(solve, trial.algorithm, max_evaluations=trial.max_evaluations)
        )
        for trial in TRIALS
    }
    exact = fronts["exact"].objectives
    energy_j = exact[fronts["exact"].compromise, 1]
    picks = {name: _fastest_within(front, energy_j) for name, front in fronts.items()}
    print_table(
        ["algorithm", "layouts", "hypervolume", "delay gap", f"delay within {energy_j:.3f} J"],
        [
            [
                f"`{name}`",
                len(front.objectives),
                f"{hypervolume_share(front.objectives, exact):.2%}",
                f"{delay_gap(front.objectives, exact):.3%}",
                f"{front.objectives[picks[name], 0]:.2f} ms",
            ]
            for name, front in fronts.items()
        ],
    )
    points = [
        pd.DataFrame(front.objectives, columns=["delay_ms", "energy_j"]).assign(algorithm=name)
        for name, front in fronts.items()
    ]
    draw_fronts(pd.concat(points).assign(instance=NAME, seed=1), study.folder / "example-fronts.png")
    _draw_layouts(instance, fronts, picks, study.folder / "example-layouts.png")


def _fastest_within(front: fogplan.Front, energy_j: float) -> int:
    """Or, where no layout takes so little energy, the one that takes least."""
    return min(int((front.objectives[:, 1] > energy_j * (1 + SAME)).sum()), len(front.objectives) - 1)


def _draw_layouts(
    instance: Instance, fronts: dict[str, fogplan.Front], picks: dict[str, int], path: Path
) -> None:
    figure = Figure(figsize=(10, 7), dpi=100, layout="constrained")
    for axes, (name, front) in zip(figure.subplots(2, 3).flat, fronts.items(), strict=True):
        _draw_layout(axes, instance, front.site_option[picks[name]], front.assignment[picks[name]])
        delay_ms, energy_j = front.objectives[picks[name]]
        axes.set_title(f"{name}: {delay_ms:.2f} ms, {energy_j:.3f} J", size=10)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    figure.savefig(path)


def _draw_layout(axes: Axes, instance: Instance, site_option: np.ndarray, assignment: np.ndarray) -> None:
    sites, clients = instance.sites[["x", "y"]].to_numpy(), instance.demands[["x", "y"]].to_numpy()
    served, equipped = assignment >= 0, site_option >= 0
    axes.plot(*np.stack([clients[served], sites[assignment[served]]]).transpose(2, 0, 1), color=MUTED, lw=0.6)
    axes.scatter(*clients[served].T, s=10, color=INK, label="client", zorder=3)
    axes.scatter(*clients[~served].T, s=18, color=INK, marker="x", lw=0.8, label="client on the cloud")
    axes.scatter(*sites[~equipped].T, s=60, color=FAINT, marker="h", label="empty site")
    for (kind, look), marker in zip(KINDS.items(), "soD", strict=True):
        chosen = sites[equipped & (instance.sites["kind"] == kind)]
        axes.scatter(*chosen.T, s=70, color=look.colour, marker=marker, label=look.singular, zorder=4)
    axes.set(xticks=[], yticks=[], aspect="equal")
