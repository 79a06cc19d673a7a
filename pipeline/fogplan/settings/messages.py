"""Turning pydantic's findings into one short sentence."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

Location = Sequence[str | int]

_EXPECTED = {
    "model_type": "must be a section, such as [{key}]",
    "tuple_type": "must be a list in square brackets",
    "path_type": "must be a path in quotes",
}


def dotted(location: Location) -> str:
    return ".".join(str(part + 1 if isinstance(part, int) else part) for part in location)


def _section_of(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_of, get_args(annotation))), None)


def all_keys(section: type[BaseModel], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in section.model_fields.items():
        yield (*above, name)
        if inner := _section_of(field.annotation):
            yield from all_keys(inner, (*above, name))


def _suggest(root: type[BaseModel], location: Location) -> str:
    *above, name = [part for part in location if isinstance(part, str)]
    keys = list(all_keys(root))
    siblings = [key[-1] for key in keys if list(key[:-1]) == above]
    if near := difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.75):
        return f"did you mean {near[0]}?"
    if elsewhere := difflib.get_close_matches(name.lower(), [key[-1] for key in keys], n=1, cutoff=0.9):
        return f"did you mean {next(dotted(key) for key in keys if key[-1] == elsewhere[0])}?"
    if near := difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.5):
        return f"did you mean {near[0]}?"
    return f"the keys here are {', '.join(siblings)}"


def first_problem(error: ValidationError, root: type[BaseModel]) -> tuple[Location, str]:
    """Where the input is wrong, and what to do about it."""
    # A misspelt key also shows up as a missing one, and the misspelling is the cause.
    found = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    location, kind = found["loc"], found["type"]
    key = dotted(location)
    if kind == "extra_forbidden":
        return location, f"unknown key {key}; {_suggest(root, location)}"
    if kind == "missing":
        too_few = isinstance(location[-1], int)
        return (
            location,
            f"{dotted(location[:-1])} has too few values" if too_few else f"{key} is missing; add it",
        )
    if kind == "value_error":
        told = found["msg"].removeprefix("Value error, ")
        return location, f"{key}: {told}" if key else told
    expected = _EXPECTED[kind].format(key=key) if kind in _EXPECTED else found["msg"]
    expected = expected.replace("Input should", "must", 1).split(", unable to")[0]
    return location, f"{key} {expected}, not {found['input']!r:.60}"
