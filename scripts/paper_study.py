"""Rerun the study of the SONG paper (Hussain et al., 2023) on TAPASCologne.

Writes its tables and figures, under the paper's numbers, to study.md in the output folder. That takes about
a quarter of an hour on one core. Stop it at any time: the same command goes on where it stopped.
"""

import argparse
import pickle
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from fogplan.commands.instances import write_instances, write_paper_suite
from fogplan.errors import FogplanError
from fogplan.execution.cache import Cache
from fogplan.files.atomic import replacing
from fogplan.instance.storage import read_instance
from fogplan.notes import Notes
from fogplan.optimize.front import SAME
from fogplan.optimize.paper.chromosome import PAPER_EVALUATIONS
from fogplan.optimize.solve import solve
from fogplan.optimize.song import search
from fogplan.optimize.song.state import Parts
from fogplan.solution.formulation import formulate
from fogplan.study.compare import EVOLUTIONARY, MILP
from fogplan.study.paper_suite import INSTANCES_PER_SIZE, TABLE_5, with_demands
from fogplan.study.plots import draw_fronts, draw_indicators, draw_layouts
from fogplan.study.trials import Result, Trial, delay_gap, hypervolume_share, measured, run_trial
from measure import DISTRICT, markdown_table

Kept = TypeVar("Kept")
PAPER_MODEL = {"preset": "none", "traffic.fluid.form": "paper"}
FOLDER = Path("runs/paper-study")
SIZES = range(1, len(TABLE_5) + 1)
SAMPLED_SIZES = (5, 13, 21)  # without --full, the only ones that get the paper's budget and the ablation
EXAMPLE_SIZE = 7  # has the sites of the paper's worked problem
EVALUATIONS, SECONDS, WINDOW_SECONDS = 30_000, 0.5, 4.0
EXACT, EXACT_CLIENTS = Trial("exact", 1, time_limit=30.0), 60  # with more clients it is not tried
WEIGHTED_SUM = Trial("weighted-sum", 1, time_limit=60.0)
PEERS = ("nsga2", "smpso")
TIE = 1e-9
FAIR_SHARE = 0.85  # of a core, that a run with a time limit must have had

ABLATIONS = {
    f"song without {part.name.replace('_', ' ')}": replace(search.ALL_PARTS, **{part.name: False})
    for part in fields(Parts)
} | {"song with two phases only": Parts(lagrangian_starts=False, local_search=False, assignment_search=False)}
VARIANTS = ("song", *ABLATIONS, "song-paper")

CONTESTS = {
    "equal evaluations": [*(Trial(name, 1, EVALUATIONS) for name in EVOLUTIONARY), WEIGHTED_SUM],
    "equal time": [Trial(name, 1, time_limit=SECONDS) for name in (*EVOLUTIONARY, "weighted-sum")],
    "the paper's budget": [*(Trial(name, 1, PAPER_EVALUATIONS) for name in EVOLUTIONARY[1:]), WEIGHTED_SUM],
    "ablation": [Trial(name, 1, time_limit=SECONDS) for name in VARIANTS],
}
COSTLY = ("the paper's budget", "ablation")  # these take only the first instance of a size


@dataclass(frozen=True)
class Study:
    """The instances, and the runs on them. A run is kept for as long as its instance and the code stay."""

    folder: Path
    cache: Cache
    notes: Notes

    @classmethod
    def open(cls, folder: Path, scenario: Path) -> "Study":
        write_paper_suite(scenario, folder / "suite", overrides=PAPER_MODEL, progress=True)
        return cls(folder, Cache(folder / "kept"), Notes())

    def instance(self, size: int, copy: int = 1) -> Path:
        return self.folder / "suite" / f"p{size:02d}-{copy}"

    def _entry(self, instance: Path, label: object, compute: Callable[[], object]) -> Path:
        def make(entry: Path, _: Notes) -> None:
            print(f"{instance.name}: {label}", file=sys.stderr, flush=True)
            (entry / "run.pickle").write_bytes(pickle.dumps(compute()))

        key = self.cache.key("fogplan.study.compare", sorted(instance.iterdir()), label)
        return self.cache.entry("runs", key, make, Notes()) / "run.pickle"

    def kept(self, instance: Path, label: object, compute: Callable[[], Kept]) -> Kept:
        return pickle.loads(self._entry(instance, label, compute).read_bytes())

    def result(self, instance: Path, trial: Trial) -> Result:
        run = partial(search.run, parts=ABLATIONS[trial.algorithm]) if trial.algorithm in ABLATIONS else None
        path = self._entry(instance, trial, lambda: run_trial(formulate(read_instance(instance)), trial, run))
        result = pickle.loads(path.read_bytes())
        if trial.time_limit and not result.complete and result.cpu_seconds < FAIR_SHARE * result.seconds:
            self.notes.count("starved", 1)
            shutil.rmtree(path.parent)
        return result


def all_runs(study: Study, sizes: Sequence[int], full: bool) -> pd.DataFrame:
    """Every contest is measured against the same reference: the best that any run found on the instance."""
    frames = []
    for size in sizes:
        for copy in range(1, (INSTANCES_PER_SIZE if full else 1) + 1):
            is_sampled = copy == 1 and (full or size in SAMPLED_SIZES)
            contests = [name for name in CONTESTS if is_sampled or name not in COSTLY]
            wanted = [(name, trial) for name in contests for trial in CONTESTS[name]]
            wanted += [("exact", EXACT)] if TABLE_5[size - 1].clients <= EXACT_CLIENTS else []
            instance = study.instance(size, copy)
            results = {trial: study.result(instance, trial) for trial in dict.fromkeys(t for _, t in wanted)}
            runs = measured([results[trial] for _, trial in wanted])
            frames.append(
                runs.assign(contest=[name for name, _ in wanted], instance=instance.name, size=size)
            )
    return pd.concat(frames, ignore_index=True)


def means_table(runs: pd.DataFrame) -> str:
    rows = [
        [
            f"`{algorithm}`" if " " not in algorithm else algorithm,
            f"{own.hypervolume.mean():.2%}",
            f"{own.hypervolume.min():.2%}",
            f"{own.igd.mean():.4f}",
            f"{own.paper_igd.mean():.4f}",
            f"{own.delay_gap.mean():.3%}" if own.delay_gap.notna().any() else "",
            f"{own.layouts.mean():.0f}",
            f"{own.evaluations.mean():,.0f}",
            f"{own.cpu_seconds.mean():.2f}",
        ]
        for algorithm, own in runs.groupby("algorithm", sort=False)
    ]
    indicators = ["hypervolume", "its worst", "IGD", "paper's IGD", "delay gap"]
    table = markdown_table(["algorithm", *indicators, "layouts", "evaluations", "CPU s"], rows)
    failed = runs[runs.layouts == 0].algorithm.value_counts().to_dict()
    return table + (
        f"\n\nRuns without a layout, which have hypervolume 0 and no IGD: {failed}" if failed else ""
    )


def records_table(runs: pd.DataFrame) -> str:
    def record(scores: pd.DataFrame, contender: str, rivals: list[str]) -> str:
        lead = scores[contender] - scores[rivals].max(axis=1)
        return f"{(lead > TIE).sum()} / {(lead.abs() <= TIE).sum()} / {(lead < -TIE).sum()}"

    rows = []
    for contender in ("song", "song-paper"):
        for contest, own in runs.fillna({"paper_igd": np.inf}).groupby("contest", sort=False):
            if {contender, *PEERS} <= set(own.algorithm):
                hypervolume = own.pivot_table("hypervolume", "instance", "algorithm")
                igd = -own.pivot_table("paper_igd", "size", "algorithm")
                records = [
                    record(scores, contender, rivals)
                    for rivals in ([*PEERS, "weighted-sum"], list(PEERS))
                    for scores in (hypervolume, igd)
                ]
                rows.append([f"`{contender}`", contest, *records])
    header = ["hypervolume, by instance", "IGD, by size"]
    return markdown_table(["", "", *header, *(f"{each}, without `weighted-sum`" for each in header)], rows)


def igd_table(runs: pd.DataFrame) -> str:
    igd = runs.groupby(["size", "algorithm"], sort=False).paper_igd.mean().unstack(sort=False)
    rows = []
    for size, row in igd.iterrows():
        best = row.drop("song").min()
        cells = [f"**{x:.4f}**" if x == best and name != "song" else f"{x:.4f}" for name, x in row.items()]
        rows.append([size, *TABLE_5[size - 1], *cells])
    return markdown_table(["problem", "sites", "clients", "RSUs", *(f"`{name}`" for name in igd)], rows)


def figure(study: Study, name: str, caption: str, draw: Callable[[Path], None]) -> str:
    with replacing(study.folder / f"{name}.png") as path:
        draw(path)
    return f"![{caption}]({name}.png)"


def contest_sections(study: Study, runs: pd.DataFrame) -> Iterator[str]:
    equal = runs[runs.contest == "equal evaluations"]
    yield f"## Tables 5 and 6: the sizes, and the paper's IGD at {EVALUATIONS:,} evaluations"
    yield "The best but for `song` is bold."
    yield igd_table(equal)
    yield "## Figures 15 and 16: hypervolume and delay gap"
    exact = runs[runs.contest == "exact"]
    yield f"The delay gap needs `exact`, which finished {exact.delay_gap.count()} of {len(exact)} instances."
    by_size = equal.assign(instance=equal["size"].astype(str), seconds=equal.cpu_seconds)
    yield figure(study, "figures-15-16", "The indicators by size", partial(draw_indicators, by_size))
    yield "## Wins / ties / losses against the best of `nsga2`, `smpso` and `weighted-sum`"
    yield records_table(runs)
    for contest in CONTESTS:
        if len(own := runs[runs.contest == contest]):
            yield f"## {contest.capitalize()}, on {own.instance.nunique()} of the instances"
            yield means_table(own)


def example_sections(study: Study) -> Iterator[str]:
    """The paper's worked problem. Table 5 has no such size, so it is 30 of the 50 clients of problem 7."""
    name, larger = "Π(10, 30, 5)", study.instance(EXAMPLE_SIZE)
    clients = np.sort(np.random.default_rng(1).choice(50, 30, replace=False))
    instance = with_demands(read_instance(larger), clients)
    solved = partial(solve, formulate(instance), max_evaluations=PAPER_EVALUATIONS, threads=1)
    fronts = {
        each: study.kept(larger, f"{name}, {each}", partial(solved, each)) for each in EVOLUTIONARY + MILP
    }
    exact = fronts["exact"].objectives
    energy_j = exact[fronts["exact"].compromise, 1]
    rows, points, layouts = [], [], {}
    for algorithm, front in fronts.items():
        own = front.objectives
        # The fastest within that energy or, where there is none, the one that takes least.
        row = min(int((own[:, 1] > energy_j * (1 + SAME)).sum()), len(own) - 1)
        layout = f"{own[row, 0]:.2f} ms, {own[row, 1]:.3f} J"
        quality = f"{hypervolume_share(own, exact):.2%}", f"{delay_gap(own, exact):.3%}"
        rows.append([f"`{algorithm}`", len(own), *quality, layout])
        points += [(name, algorithm, 1, *point) for point in own]
        layouts[f"{algorithm}: {layout}"] = front.site_option[row], front.assignment[row]
    table = pd.DataFrame(points, columns=["instance", "algorithm", "seed", "delay_ms", "energy_j"])
    yield f"## Figures 10 to 14: {name}"
    header = ["algorithm", "layouts", "hypervolume", "delay gap", f"the fastest within {energy_j:.3f} J"]
    yield markdown_table(header, rows)
    yield figure(study, "figure-10", "The six fronts", partial(draw_fronts, table))
    yield figure(study, "figures-11-14", "The layouts", partial(draw_layouts, instance, layouts))


def window_sections(study: Study, scenario: Path, seeds: Iterable[int]) -> Iterator[str]:
    write_instances(scenario, study.folder / "whole", overrides=PAPER_MODEL, progress=True)
    window = min(study.folder.glob("whole/windows/*/instance"))
    trials = [Trial(name, seed, time_limit=WINDOW_SECONDS) for seed in seeds for name in VARIANTS]
    yield f"## Ablation, on the whole window {window.parent.name}"
    yield means_table(measured([study.result(window, trial) for trial in trials]))


def write_study(scenario: Path, out: Path, sizes: Sequence[int], full: bool) -> None:
    study = Study.open(out, scenario)
    runs = all_runs(study, sizes, full)
    sections = [f"# The study of SONG, on {scenario.name}"]
    if EXAMPLE_SIZE in sizes:
        sections += example_sections(study)
    sections += contest_sections(study, runs)
    if len(sizes) == len(SIZES):
        sections += window_sections(study, scenario, (1, 2, 3) if full else (1,))
    if starved := study.notes.counts["starved"]:
        warning = (
            f"warning: {starved} runs with a time limit had less than {FAIR_SHARE:.0%} of a core, which is "
            "unfair to them. The same command repeats just those; run it when the machine is idle."
        )
        print(warning, file=sys.stderr)
        sections.insert(1, f"**{warning}**")
    with replacing(out / "study.md") as path:
        path.write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        runs.to_csv(path.with_name("runs.csv"), index=False)
    print(f"The tables and figures are in {out / 'study.md'}, and every run is a row of runs.csv beside it.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=FOLDER, help="by default %(default)s")
    add("--scenario", type=Path, default=DISTRICT, help="the traffic; by default a district of TAPASCologne")
    add("--sizes", type=int, nargs="+", choices=SIZES, default=SIZES, metavar="N", help="of Table 5, 1 to 25")
    add("--full", action="store_true", help="four instances of each size, not one: an hour and a half")
    arguments = parser.parse_args()
    try:
        write_study(arguments.scenario, arguments.out, sorted(set(arguments.sizes)), arguments.full)
    except (FogplanError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "interrupted; the same command goes on from here\n")


if __name__ == "__main__":
    main()
