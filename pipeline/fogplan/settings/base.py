"""What all sections of the scenario file share."""

import importlib.util
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    # Deferred, so that only the outermost section pays for building a validator.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _in_package(written: str) -> Path:
    """`package:NAME/PATH` is a file that an installed package ships. The package is not imported."""
    name, _, inner = written.removeprefix("package:").partition("/")
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    if spec is None or spec.origin is None:
        raise ValueError(f"the Python package {name}, which holds this file, is missing; install it with pip")
    return Path(spec.origin).parent / inner


def beside_scenario(path: Path, info: ValidationInfo) -> Path:
    """A path given with `--set` may also be relative to the working folder, as the shell completes it."""
    if path.as_posix().startswith("package:"):
        return _in_package(path.as_posix())
    context = info.context or {}
    written = Path(str(path).replace("\\", "/")).expanduser()
    beside: Path = context.get("folder", Path()) / written
    if not beside.exists() and path in context.get("typed", ()) and written.exists():
        return written.resolve()
    return beside.resolve()


def relative_name(path: Path, folder: Path) -> str:
    """A path as a scenario file in `folder` would write it."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


OneOrMany = BeforeValidator(_as_list)
File = Annotated[Path, AfterValidator(beside_scenario)]
Files = Annotated[tuple[File, ...], OneOrMany]
Patterns = Annotated[tuple[str, ...], OneOrMany]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]
