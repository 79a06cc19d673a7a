"""Write the manual's pages of settings, commands and Python names from their docstrings and help texts.

python scripts/write_reference.py
"""

import inspect
import json
import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe
import griffe2md
import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fogplan.cli import app
from fogplan.settings.inputs import TraceSettings
from fogplan.settings.round_trips import RoundTrips
from fogplan.settings.scenario import Scenario

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs" / "reference"
GENERATED = "<!-- Written by scripts/write_reference.py. Edit the docstrings, then run it. -->"
SETTINGS = """# Settings

Every key of [a scenario file](scenario.md). The defaults are those without a preset.
A key that is not marked as required may be left out."""
COMMANDS = """# Commands

Each command has `--help`, and `fogplan --version` gives the version. Results go to standard output;
progress, warnings and errors go to standard error. The exit status is 0 when done; 2 for bad input, a SUMO
that stops or no feasible layout; and 1 otherwise.

A window with nothing to plan is left out with a warning. If a window fails, the others are still written,
and then the command ends with that window's error. If no window succeeds, nothing is written."""
PYTHON = """# Python reference

These names keep working in later releases. Everything else in the package is internal.
[Use fogplan from Python](../how-to/python.md) has examples."""
PYTHON_STYLE: Any = {
    "summary": False,
    "show_if_no_docstring": False,
    "show_bases": False,
    "inherited_members": False,
    "members_order": "source",
    "line_length": 1000,  # so that the page is the same whether or not Black is installed
}


@cache
def package() -> Any:
    return griffe.load("fogplan", search_paths=[ROOT / "pipeline"], docstring_parser="numpy")


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def table(*rows: str) -> str:
    """The first row is the header."""
    return "\n".join([rows[0], "|---" * (rows[0].count("|") - 1) + "|", *rows[1:]])


def meaning(section: type[BaseModel], key: str) -> str:
    """The docstring under a key, in its class or the one that it inherits the key from."""
    owner = next(each for each in section.__mro__ if key in inspect.get_annotations(each))
    docstring = package().modules_collection[owner.__module__][owner.__name__][key].docstring
    return one_line(docstring and docstring.value)


def within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def subsection(field: FieldInfo) -> type[BaseModel] | None:
    """`RoundTrips` is none: it is how a run stores a key that users give as a file or a table."""
    classes = (each for each in within(field.annotation) if isinstance(each, type) and each is not RoundTrips)
    return next((each for each in classes if issubclass(each, BaseModel)), None)


def as_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def key_row(section: type[BaseModel], key: str, field: FieldInfo) -> str:
    if not (text := meaning(section, key)):
        raise ValueError(f"{section.__name__}.{key} needs a docstring on the line below it")
    literals = (each for each in within(field.annotation) if get_origin(each) is Literal)
    if choices := [f"`{as_toml(choice)}`" for literal in literals for choice in get_args(literal)]:
        text += f" Values: {', '.join(choices)}."
    if field.is_required():
        return f"| `{key}` | required | {text} |"
    default = field.get_default(call_default_factory=True)
    return f"| `{key}` | {'' if default in (None, '', (), {}) else f'`{as_toml(default)}`'} | {text} |"


def key_tables(section: type[BaseModel], title: str, path: str, introduction: str = "") -> Iterator[str]:
    """A table for the section, and then one for each section within it."""
    fields = dict(section.model_fields)
    yield f"## {title}"
    yield one_line(f"{introduction} {section.__doc__ or ''}")
    if section is not TraceSettings and issubclass(section, TraceSettings):
        fields = {key: field for key, field in fields.items() if key not in TraceSettings.model_fields}
        yield "It also takes the keys for [reading a trace](#reading-a-trace)."
    rows = [key_row(section, key, field) for key, field in fields.items() if not subsection(field)]
    yield table("| key | default | meaning |", *rows)
    for key, field in fields.items():
        if inner := subsection(field):
            origins = {get_origin(each) for each in within(field.annotation)}
            name = f"{path}{key}.NAME" if dict in origins else f"{path}{key}"
            header = f"`[[{name}]]`" if origins & {tuple, list} else f"`[{name}]`"
            yield from key_tables(inner, header, f"{name}.", meaning(section, key))


def settings() -> Iterator[str]:
    yield SETTINGS
    yield from key_tables(Scenario, "At the top", "")
    yield from key_tables(TraceSettings, "Reading a trace", "traffic.")


def usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    if isinstance(parameter.default, Enum):
        return f"{parameter.opts[0]} {'/'.join(each.value for each in type(parameter.default))}"
    return (
        parameter.opts[0]
        if parameter.default is False
        else f"{parameter.opts[0]} {parameter.metavar or 'VALUE'}"
    )


def option_row(parameter: Any) -> str:
    default = "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"
    return (
        f"| `{usage(parameter)}` | {'required' if parameter.required else default} | {parameter.help or ''} |"
    )


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    jobs = {name: command.help.partition("\n")[0] for name, command in group.commands.items()}
    yield COMMANDS
    yield table(
        "| command | job |", *(f"| [`{name}`](#fogplan-{name}) | {job} |" for name, job in jobs.items())
    )
    for name, command in group.commands.items():
        yield f"## `fogplan {name}`"
        yield inspect.cleandoc(command.help)
        yield table("| argument or option | default | meaning |", *map(option_row, command.params))


def python() -> Iterator[str]:
    yield PYTHON
    functions_first = sorted(package().exports, key=lambda name: ("Error" in name, name[0].isupper()))
    for name in [*functions_first, *(f"pymoo.{name}" for name in package()["pymoo"].exports)]:
        text = griffe2md.render_object_docs(package()[name], PYTHON_STYLE, format_md=True)
        # griffe2md links every type to an anchor, which this page lacks.
        yield re.sub(r"\[([^][]+)\]\(#[^)]*\)", r"\1", text).strip()


PAGES = {"settings.md": settings, "commands.md": commands, "python.md": python}


def page(name: str) -> str:
    return "\n\n".join(filter(None, [GENERATED, *PAGES[name]()])) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (REFERENCE / name).write_text(page(name), encoding="utf-8")
