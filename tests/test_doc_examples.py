"""The manual's examples work, run from the root of a clone."""

import shutil
import tomllib

import pytest

from fogplan.settings.presets import on_top
from fogplan.settings.scenario import Scenario
from manual_examples import ROOT, copy_samples, examples, follow

# Tutorials come first, since they may rely on nothing. Later pages use the runs of earlier ones.
PAGES = [
    *sorted(ROOT.glob("docs/tutorials/*.md")),
    ROOT / "README.md",
    *(page for part in ("how-to", "methods") for page in sorted(ROOT.glob(f"docs/{part}/*.md"))),
    *(page for page in sorted(ROOT.glob("docs/reference/*.md")) if page.name != "python.md"),  # signatures
    ROOT / "traces/README.md",
]
QUICKSTART = "fogplan plan sumo_scenarios/cologne8.toml --out runs/cologne8"
TEN_MINUTES = "--set windows.start=08:00 --set windows.end=08:10"
# Added to the commands, to keep them short.
BRIEF = {
    "plan": "--set optimizer.max_evaluations=300",
    "demo": "--set optimizer.max_evaluations=300 --set traffic.generate.cars=20",
    "deploy": TEN_MINUTES,
    "evaluate": TEN_MINUTES,
    "compare": "--max-evaluations 300 --seeds 1 --highs-time-limit 0.3 --workers 1",
}


def test_the_commands_and_programs_run(tmp_path, monkeypatch, cologne8_run):
    copy_samples(tmp_path)
    shutil.copytree(cologne8_run, tmp_path / "runs/cologne8")
    monkeypatch.chdir(tmp_path)
    assert len(list(follow(PAGES, BRIEF, done=[QUICKSTART]))) > 30
    assert (tmp_path / "runs/town/counts.csv").exists(), "the buying tutorial fits its traffic to counts"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "toml" in dict(examples(page))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_settings_are_valid(page):
    for settings in (tomllib.loads(block) for language, block in examples(page) if language == "toml"):
        has_traffic = settings.get("traffic", {}).keys() & {"sumocfg", "network", "trace"}
        scenario = Scenario.model_validate(
            on_top(settings, {} if has_traffic else {"traffic": {"sumocfg": "a"}})
        )
        assert scenario.model_fields_set >= settings.keys()
