"""The public surface: what was released keeps working, and says which release it is."""

import subprocess
import sys

import pytest

import fogplan
from scenarios import ROOT, cli


@pytest.mark.parametrize("program", ["release_program.py", "release_program_deploy.py"])
def test_a_program_written_against_a_release_still_runs(town, tmp_path, program):
    command = [sys.executable, ROOT / "tests" / program, town, tmp_path / "run"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_command_and_the_citation_give_the_package_s_version():
    assert cli("--version").stdout == f"fogplan {fogplan.__version__}\n"
    assert f"\nversion: {fogplan.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
