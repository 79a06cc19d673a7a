"""Install fogplan into a new virtual environment outside the checkout, and run its demo there.

python scripts/check_install.py wheel     # a wheel built from the working tree
python scripts/check_install.py git       # pip install git+file://, of the last commit
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def requirement(source: str, pip: list[str], scratch: Path) -> str:
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT], check=True)
    return str(next(scratch.glob("*.whl")))


def main(source: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        venv.create(scratch / "venv", with_pip=True, symlinks=os.name != "nt")
        programs = scratch / "venv" / ("Scripts" if os.name == "nt" else "bin")
        pip = [str(programs / "pip"), "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "install", "--no-compile", requirement(source, pip, scratch)], check=True)
        subprocess.run([programs / "fogplan", "demo", "--out", "demo"], check=True, cwd=scratch)
        missing = {"run.json", "plan.gpkg", "report.html"} - {path.name for path in scratch.glob("demo/*")}
        sys.exit(f"the demo wrote no {', '.join(missing)}" if missing else 0)


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    main(sys.argv[1])
