"""An instance as a folder: `instance.json` and three Parquet tables."""

from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, ValidationError, model_validator

from fogplan.errors import InputError
from fogplan.files.heads import read_head, write_head
from fogplan.files.parquet import read_table, write_table
from fogplan.instance.instance import Instance
from fogplan.instance.validation import checked
from fogplan.settings.base import Positive, Section
from fogplan.settings.hardware import LinkType, NodeType
from fogplan.settings.messages import first_problem
from fogplan.settings.model import ModelParameters, check_hardware
from fogplan.window import Window

TABLES = ("sites", "demands", "contacts")


class _Span(Section):
    start_s: float
    end_s: float
    slot_s: Positive
    day: date | None = None


class _Head(Section):
    model_config = ConfigDict(extra="ignore")  # whoever writes an instance may add keys of their own

    window: _Span
    crs: str | None
    model: ModelParameters
    node_types: tuple[NodeType, ...]
    link_types: tuple[LinkType, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_hardware(self.model, self.node_types, self.link_types)
        return self


def write_instance(instance: Instance, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in TABLES:
        write_table(getattr(instance, name), folder / f"{name}.parquet")
    head = {
        "window": {key: value for key, value in asdict(instance.window).items() if value is not None},
        "crs": instance.crs,
        "model": instance.model.model_dump(),
        "node_types": [dict(node) for node in instance.node_types],
        "link_types": [link.model_dump() for link in instance.link_types],
    }
    write_head(folder / "instance.json", head)


def read_instance(folder: Path | str) -> Instance:
    """Read and check an instance. A window's folder stands for the `instance` within it."""
    folder = Path(folder)
    if (folder / "instance" / "instance.json").is_file():
        folder /= "instance"
    if (folder / "deployment.json").is_file():
        raise InputError(f"{folder} is a deployment, which has no instances; `fogplan instances` writes some")
    path = folder / "instance.json"
    try:
        head = _Head.model_validate(
            read_head(path, expected="a folder such as RUN_DIR/windows/NAME/instance")
        )
    except ValidationError as error:
        raise InputError(f"{path}: {first_problem(error, _Head)[1]}") from None
    sites, demands = read_table(folder / "sites.parquet"), read_table(folder / "demands.parquet")
    contacts = read_table(folder / "contacts.parquet", categories=("link_type",))
    window = Window(**dict(head.window))
    instance = Instance(
        window, head.crs, head.model, head.node_types, head.link_types, sites, demands, contacts
    )
    return checked(instance, folder)
