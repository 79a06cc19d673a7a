"""Write the manual's reference of settings from the docstrings in `fogplan.settings`.

python scripts/write_reference.py
"""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fogplan.settings.inputs import TraceSettings
from fogplan.settings.scenario import Scenario

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs" / "reference"
GENERATED = "<!-- Written by scripts/write_reference.py. Edit the docstrings, then run it. -->"
SETTINGS = """# Settings

Every key of [a scenario file](scenario.md). The defaults are those without a preset.
A key that is not marked as required may be left out."""


@cache
def source_of(module: str) -> griffe.Module:
    path = ROOT.joinpath("pipeline", *module.split(".")).with_suffix(".py")
    return griffe.visit(module, path, path.read_text(encoding="utf-8"))


def meaning(section: type[BaseModel], key: str) -> str:
    """The docstring under a key, in its class or the one that it inherits the key from."""
    owner = next(each for each in section.__mro__ if key in vars(each).get("__annotations__", ()))
    docstring = source_of(owner.__module__)[owner.__name__][key].docstring
    if docstring is None:
        raise SystemExit(f"{owner.__module__}: {owner.__name__}.{key} needs a docstring on the line below it")
    return " ".join(docstring.value.split())


def within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def subsection(field: FieldInfo) -> type[BaseModel] | None:
    classes = (each for each in within(field.annotation) if isinstance(each, type))
    return next((each for each in classes if issubclass(each, BaseModel)), None)


def as_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def row(section: type[BaseModel], key: str, field: FieldInfo) -> str:
    text = meaning(section, key)
    literals = (each for each in within(field.annotation) if get_origin(each) is Literal)
    if choices := [f"`{as_toml(choice)}`" for literal in literals for choice in get_args(literal)]:
        text += f" Values: {', '.join(choices)}."
    if field.is_required():
        return f"| `{key}` | required | {text} |"
    default = field.get_default(call_default_factory=True)
    return f"| `{key}` | {'' if default in (None, (), {}) else f'`{as_toml(default)}`'} | {text} |"


def tables(section: type[BaseModel], title: str, path: str) -> Iterator[str]:
    """A table for the section, and then one for each section within it."""
    fields = dict(section.model_fields)
    yield f"## {title}"
    yield " ".join((section.__doc__ or "").split())
    if section is not TraceSettings and issubclass(section, TraceSettings):
        fields = {key: field for key, field in fields.items() if key not in TraceSettings.model_fields}
        yield "It also takes the keys for [reading a trace](#reading-a-trace)."
    rows = [row(section, key, field) for key, field in fields.items() if not subsection(field)]
    yield "\n".join(["| key | default | meaning |", "|---|---|---|", *rows])
    for key, field in fields.items():
        if inner := subsection(field):
            repeated = any(get_origin(each) in (tuple, list) for each in within(field.annotation))
            name = f"[{path}{key}]"
            yield from tables(inner, f"`[{name}]`" if repeated else f"`{name}`", f"{path}{key}.")


def settings_page() -> str:
    parts = [*tables(Scenario, "At the top", ""), *tables(TraceSettings, "Reading a trace", "traffic.")]
    return "\n\n".join(filter(None, [GENERATED, SETTINGS, *parts])) + "\n"


PAGES = {REFERENCE / "settings.md": settings_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
