"""Ready sets of settings. Each is a TOML file in this folder."""

import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, NamedTuple

PRESETS = ("its-g5", "v2x")


class Mark(NamedTuple):
    is_sourced: bool
    note: str


def _text(name: str) -> str:
    return files(__package__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def preset_settings(name: str) -> dict[str, Any]:
    return tomllib.loads(_text(name))


def on_top(above: Mapping[str, Any], below: Mapping[str, Any]) -> dict[str, Any]:
    """Sections are merged key by key. Anything else, a list of types too, is replaced whole."""
    merged = {**below, **above}
    for key, value in above.items():
        if isinstance(value, Mapping) and isinstance(below.get(key), Mapping):
            merged[key] = on_top(value, below[key])
    return merged


def preset_marks(name: str) -> dict[str, Mark]:
    """Where each figure comes from, by keys such as `cloud.wan_ms` and `node_types.orin-nx.mips`."""
    marks, section, entry = {}, "", ""
    for line in _text(name).splitlines():
        if header := re.match(r"\[+(\w+)", line):
            section, entry = header[1], ""
        elif named := re.match(r'name = "(.*?)"', line):
            entry = f".{named[1]}"
        elif figure := re.match(r"(\w+) = .*# (sourced|assumed):? ?(.*)", line):
            marks[f"{section}{entry}.{figure[1]}"] = Mark(figure[2] == "sourced", figure[3])
    return marks
