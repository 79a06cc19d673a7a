"""Small scenarios and ways to run the command line, for tests of any stage."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
READY = ROOT / "sumo_scenarios"
DEMO = ROOT / "pipeline" / "fogplan" / "cli" / "demo.toml"
FOGPLAN = [sys.executable, "-m", "fogplan"]

# The demo, cut down to two windows of two minutes.
SHORT = {
    "windows.end": "08:04",
    "windows.minutes": 2,
    "traffic.warmup_minutes": 3,
    "traffic.generate.cars": 60,
}


def cli(*arguments, status=0, **options):
    done = subprocess.run([*FOGPLAN, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def snapshot(folder):
    """Every file outside the cache, with its bytes."""
    files = (path for path in folder.rglob("*") if path.is_file() and ".fogplan" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
