"""Plan where a city's fog computers go.

The names listed here, and those of `fogplan.pymoo`, are public and will keep working. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fogplan.commands.deploy import deploy, evaluate
    from fogplan.commands.plan import plan
    from fogplan.commands.run import Run, open_run
    from fogplan.errors import FogplanError, InfeasibleError, InputError
    from fogplan.optimize.front import Front
    from fogplan.optimize.problem import Problem
    from fogplan.optimize.solve import solve
    from fogplan.results.layers import Layout

__version__ = "0.2.0"
__all__ = [
    "FogplanError",
    "Front",
    "InfeasibleError",
    "InputError",
    "Layout",
    "Problem",
    "Run",
    "deploy",
    "evaluate",
    "open_run",
    "plan",
    "solve",
]

# Imported on first use, so that the command line and the SUMO process start quickly.
_MODULES = {
    "FogplanError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "Layout": "results.layers",
    "Run": "commands.run",
    "open_run": "commands.run",
    "Front": "optimize.front",
    "Problem": "optimize.problem",
    "solve": "optimize.solve",
    "plan": "commands.plan",
    "deploy": "commands.deploy",
    "evaluate": "commands.deploy",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fogplan' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fogplan.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
