"""The manual's examples work, run in its order from the root of a clone."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from fogplan.cli import app
from fogplan.settings.presets import on_top
from fogplan.settings.scenario import Scenario
from scenarios import ROOT

PARTS = ("tutorials", "how-to", "methods")
MANUAL = [page for part in PARTS for page in sorted(ROOT.glob(f"docs/{part}/*.md"))]
MANUAL += [page for page in sorted(ROOT.glob("docs/reference/*.md")) if page.name != "python.md"]
PAGES = [ROOT / "README.md", *MANUAL, ROOT / "traces/README.md"]
QUICKSTART = "fogplan plan sumo_scenarios/cologne8.toml --out runs/cologne8"
# Added to the commands, to keep them short.
BRIEF = {
    "plan": "--set optimizer.max_evaluations=300",
    "demo": "--set optimizer.max_evaluations=300 --set traffic.generate.cars=20",
    "deploy": "--set windows.start=08:00 --set windows.end=08:10",
    "compare": "--max-evaluations 300 --seeds 1 --highs-time-limit 0.3 --workers 1",
}


def examples(page):
    """Each fenced or indented block, with its language."""
    text = page.read_text(encoding="utf-8")
    for block in re.finditer(r"^```(\w*)\n((?s:.*?))^```|^    (fogplan .*)", text, re.MULTILINE):
        yield block[1] or "sh", block[2] or block[3]


def run_command(line):
    _, command, *words = shlex.split(line, comments=True)
    words = [
        str(each) for word in words for each in (sorted(Path().glob(word)) if "[" in word else []) or [word]
    ]
    done = CliRunner().invoke(app, [command, *words, *BRIEF.get(command, "").split()], catch_exceptions=False)
    assert done.exit_code == 0 and done.stdout, (line, done.output)


def test_the_commands_and_programs_run(tmp_path, monkeypatch, cologne8_run):
    for folder in ("sumo_scenarios", "traces"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("downloads"))
    shutil.copytree(cologne8_run, tmp_path / "runs/cologne8")
    monkeypatch.chdir(tmp_path)
    done, programs = {QUICKSTART}, 0
    for language, block in (example for page in PAGES for example in examples(page)):
        if language == "python":
            exec(block, {})
            programs += 1
        for line in block.replace("\\\n", "").splitlines() if language in ("sh", "bash") else ():
            command = line.split(" #")[0].strip()
            if command.startswith("fogplan ") and "--scheduler" not in command and command not in done:
                run_command(command)
                done.add(command)
    assert len(done) > 20 and programs >= 5


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "toml" in dict(examples(page))], ids=lambda page: page.name
)
def test_the_settings_are_valid(page):
    for settings in (tomllib.loads(block) for language, block in examples(page) if language == "toml"):
        has_traffic = settings.get("traffic", {}).keys() & {"sumocfg", "network", "trace"}
        scenario = Scenario.model_validate(
            on_top(settings, {} if has_traffic else {"traffic": {"sumocfg": "a"}})
        )
        assert scenario.model_fields_set >= settings.keys()
