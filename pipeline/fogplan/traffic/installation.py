"""Finding and running the SUMO programs of the `eclipse-sumo` wheel.

Importing `sumo` or `libsumo` would change this process's SUMO_HOME and PROJ_DATA, so neither is imported.
"""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fogplan.errors import SumoError

SYSTEM_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"


def sumo_home() -> Path:
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None:
        raise SumoError("SUMO is not installed. Run: pip install eclipse-sumo libsumo")
    return Path(spec.origin).parent


def prefer_own_sumolib() -> None:
    """Many users have the `tools` of another SUMO on PYTHONPATH. Search such folders last."""
    installed = sumo_home().parent
    if (installed / "sumolib").is_dir():
        sys.path.sort(
            key=lambda entry: Path(entry, "sumolib").is_dir() and not installed.samefile(entry or ".")
        )


def sumo_program(name: str) -> Path:
    return sumo_home() / "bin" / (f"{name}.exe" if os.name == "nt" else name)


def sumo_environment() -> dict[str, str]:
    """The environment for a child: the user's own SUMO_HOME may belong to another version."""
    home = sumo_home()
    projections = str(home / "data" / "proj")
    ours = {"SUMO_HOME": str(home), "PROJ_LIB": projections, "PROJ_DATA": projections}
    # LIBSUMO_AS_TRACI and its kin would swap one back end for another.
    return {name: value for name, value in os.environ.items() if not name.endswith("_AS_TRACI")} | ours


def explain_failure(output: str) -> str:
    """The few lines of a SUMO program's output that say why it stopped."""
    lines = [line.rstrip() for line in output.splitlines() if line.strip()]
    if missing := next((line for line in lines if "cannot open shared object file" in line), None):
        return f"{missing}\nInstall the system libraries; on Debian or Ubuntu: apt install {SYSTEM_PACKAGES}"
    first_error = next((index for index, line in enumerate(lines) if line.startswith("Error")), None)
    if first_error is None:
        return "\n".join(lines[-2:]) or "it crashed without a message"
    told = [line for line in lines[first_error:] if not line.startswith(("Quitting", "Warning"))]
    return "\n".join(told[:4]).removeprefix("Error: ")


def _run(name: str, command: Sequence[object], environment: dict[str, str], on: object, cwd: Path) -> None:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode != 0:
        raise SumoError(f"{name} failed on {on}: {explain_failure(done.stdout + done.stderr)}")


def run_program(name: str, arguments: Sequence[object], *, on: object, cwd: Path) -> None:
    """Run netconvert, duarouter or one of their kin to its end. `on` names the input in an error."""
    _run(name, [sumo_program(name), *arguments], sumo_environment(), on, cwd)


def run_tool(name: str, arguments: Sequence[object], *, on: object, cwd: Path) -> None:
    """The same for one of SUMO's Python tools, such as routeSampler."""
    repeatable = sumo_environment() | {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    _run(name, [sys.executable, sumo_home() / "tools" / f"{name}.py", *arguments], repeatable, on, cwd)
