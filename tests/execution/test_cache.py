"""Each stage is kept under the code that makes it."""

import subprocess
import sys

import pytest

from fogplan.execution.cache import modules_used_by

LOADED = "import sys, {0}; print(*(name for name in sys.modules if name.startswith('fogplan.')))"


@pytest.mark.parametrize("stage", ["traffic", "instances", "solving", "deploying"])
def test_a_key_covers_all_that_python_loads_for_the_stage_and_not_the_report(stage):
    module = f"fogplan.workflow.{stage}"
    loaded = subprocess.check_output([sys.executable, "-c", LOADED.format(module)], text=True).split()
    covered = modules_used_by(module)
    assert set(loaded) <= set(covered)
    assert not [name for name in covered if name.startswith("fogplan.export")]


def test_the_traffic_is_kept_under_the_program_that_steps_sumo_and_not_under_the_search():
    covered = modules_used_by("fogplan.workflow.traffic")
    assert "fogplan.traffic.stepper.__main__" in covered
    assert not [name for name in covered if name.startswith(("fogplan.optimize", "fogplan.deployment"))]
