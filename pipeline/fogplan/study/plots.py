"""A comparison of algorithms as PNG files."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fogplan.export.palette import ACCENT, FAINT, HIGHLIGHT, INK, KINDS, MUTED
from fogplan.instance.instance import Instance
from fogplan.optimize.front import LayoutArrays

MOST_PANELS = 12
_MOST_LABELS = 25
_LOOKS = {
    "song": (ACCENT, "o"),
    "song-paper": (HIGHLIGHT, "s"),
    "nsga2": ("#1683e6", "^"),
    "smpso": ("#8b46d9", "v"),
    "weighted-sum": (MUTED, "D"),
    "exact": (INK, "+"),
}
_INDICATORS = {
    "hypervolume": "Hypervolume, of the best known (higher is better)",
    "igd": "IGD (lower is better)",
    "delay_gap": "Delay gap to the exact front (lower is better)",
    "seconds": "Seconds",
}


def _look(algorithm: str) -> dict[str, Any]:
    colour, marker = _LOOKS[algorithm]
    size = 8 if algorithm == "song" else 5  # a ring around the others, where they coincide
    return {"color": colour, "marker": marker, "ms": size, "mfc": "none", "mew": 1.1, "label": algorithm}


def _panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure = Figure(
        figsize=(max(size[0] * columns, 7.5), size[1] * rows + 0.4), dpi=110, layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.grid(color=FAINT, lw=0.5)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _save(figure: Figure, path: Path) -> None:
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=len(handles), frameon=False)
    figure.savefig(path)


def draw_indicators(runs: pd.DataFrame, path: Path) -> None:
    """For each instance and algorithm the mean over the runs, with a bar from the least to the greatest."""
    names, algorithms = runs["instance"].unique(), runs["algorithm"].unique()
    shown = [column for column in _INDICATORS if runs[column].notna().any()]
    figure, panels = _panels(len(shown), 2 if len(shown) == 4 else 1, (5.5, 3.1))
    labelled = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    for axes, column in zip(panels, shown, strict=True):
        for place, algorithm in enumerate(algorithms):
            values = runs[runs["algorithm"] == algorithm].groupby("instance")[column]
            least, mean, most = values.agg(["min", "mean", "max"]).reindex(names).to_numpy().T
            x = np.arange(len(names)) + 0.6 * ((place + 0.5) / len(algorithms) - 0.5)
            axes.vlines(x, least, most, color=_LOOKS[algorithm][0], lw=0.7, alpha=0.6)
            axes.plot(x, mean, ls="", **_look(algorithm))
        turned: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if sum(map(len, names)) + len(names) > 80 else {}
        )
        axes.set_xticks(
            labelled, [names[each][-30:] for each in labelled], size=8, parse_math=False, **turned
        )
        axes.set_xlim(-0.6, len(names) - 0.4)
        axes.set_title(_INDICATORS[column], size=10, loc="left")
        if column in ("hypervolume", "delay_gap"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if column == "seconds":
            axes.set_yscale("log")
    _save(figure, path)


def draw_fronts(fronts: pd.DataFrame, path: Path) -> None:
    """Each algorithm's first front. Of many instances, an even sample is shown."""
    names = fronts["instance"].unique()
    names = names[np.linspace(0, len(names) - 1, min(len(names), MOST_PANELS)).round().astype(int)]
    figure, panels = _panels(len(names), min(len(names), 3), (4.2, 3.4) if len(names) > 1 else (7.5, 4.6))
    for axes, name in zip(panels, names, strict=True):
        for algorithm, layouts in fronts[fronts["instance"] == name].groupby("algorithm", sort=False):
            first = layouts[layouts["seed"] == layouts["seed"].min()]
            axes.plot(first["delay_ms"], first["energy_j"], ls="", **_look(str(algorithm)))
        axes.set_title(name[-45:], size=10, loc="left", parse_math=False)
        axes.set(xlabel="delay (ms)", ylabel="energy (J)")
    _save(figure, path)


def draw_layouts(instance: Instance, layouts: dict[str, LayoutArrays], path: Path) -> None:
    """Who serves whom in each of some layouts of a small instance, by their titles."""
    figure, panels = _panels(len(layouts), min(len(layouts), 3), (3.2, 3.2))
    sites, clients = instance.sites[["x", "y"]].to_numpy(), instance.demands[["x", "y"]].to_numpy()

    def dots(axes: Axes, xy: np.ndarray, **style: Any) -> None:
        axes.scatter(xy[:, 0], xy[:, 1], **style)

    for axes, (title, (site_option, assignment)) in zip(panels, layouts.items(), strict=True):
        served, equipped = assignment >= 0, site_option >= 0
        links = np.stack([clients[served], sites[assignment[served]]]).transpose(2, 0, 1)
        axes.plot(*links, color=MUTED, lw=0.6)
        dots(axes, clients[served], s=10, color=INK, label="client", zorder=3)
        dots(axes, clients[~served], s=18, color=INK, marker="x", lw=0.8, label="client on the cloud")
        dots(axes, sites[~equipped], s=60, color=FAINT, marker="h", label="empty site")
        for (kind, look), marker in zip(KINDS.items(), "soD", strict=False):
            chosen = sites[equipped & (instance.sites["kind"] == kind)]
            dots(axes, chosen, s=70, color=look.colour, marker=marker, label=look.singular, zorder=4)
        axes.set(xticks=[], yticks=[], aspect="equal")
        axes.spines[:].set(visible=True, color=FAINT)
        axes.set_title(title, size=10, loc="left")
    _save(figure, path)
