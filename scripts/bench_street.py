"""What a plan on the disc, on blocks and on footprints promises, beside what it gives among the footprints.

python scripts/bench_street.py SCENARIO [--set KEY=VALUE ...]

The scenario must have buildings of its own. It is planned three times with the preset, and the compromise of
each first window is replayed with the true buildings, where clients choose their nodes freely.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fogplan
from fogplan.replay.layouts import replay_layout
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import parse_assignments
from measure import print_table

MODELS = {
    "footprints": {},
    "blocks": {"radio.buildings": "blocks", "radio.layer": None, "radio.frame": None},
    "disc": {"radio.propagation": "disc"},
}


def rows(scenario: Path, overrides: dict[str, object], out: Path) -> Iterator[list[object]]:
    true_radio = None
    for name, settings in MODELS.items():  # into one folder, so that SUMO runs once
        fogplan.plan(scenario, out, overrides={"preset": "v2x"} | overrides | settings)
        run = StoredRun(out)
        window, true_radio = run.window(run.solved[0]), true_radio or run.radio
        choice = window.choice(window.pick())
        run.radio = true_radio
        given = replay_layout(window, choice, window, np.random.default_rng(1))
        planned = window.front.row(choice.number)
        yield [
            *(name, planned["nodes"], f"{planned['cost']:,.0f}"),
            *(f"{each['delay_ms']:.1f} ms" for each in (planned, given)),
            *(f"{each['on_time_share']:.1%}" for each in (planned, given)),
        ]
    cloud = window.front.cloud_only
    yield ["the cloud alone", 0, 0, "", f"{cloud['delay_ms']:.1f} ms", "", f"{cloud['on_time_share']:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    header = [
        "planned on",
        "nodes",
        "cost",
        "delay promised",
        "on the street",
        "on time, promised",
        "on the street",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(header, rows(given.scenario, parse_assignments(given.set), Path(scratch)))


if __name__ == "__main__":
    main()
