"""Streaming XML that expands no entity, fetches nothing and refuses endless nesting."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from fogplan.errors import InputError
from fogplan.files.text import marked_encoding
from fogplan.ingest.archives import head, unpacked

MAX_DEPTH = 64
MAX_TAG_BYTES = 16 << 20
_MATSIM_DTD = re.compile(r"matsim.*\.dtd$|network_v\d\.dtd$")  # all its files name one; it is never opened
_CHUNK_BYTES = 1 << 18


class Element(NamedTuple):
    """A start tag. Its children follow it, one `depth` further down; the root has depth 1."""

    tag: str
    attributes: dict[str, str]
    line: int
    depth: int


def _guarded_parser(path: Path, tags: Collection[str] | None, found: list[Element]) -> expat.XMLParserType:
    parser, depth = expat.ParserCreate(), 0

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            refuse(f"elements are nested over {MAX_DEPTH} deep. Is it the right file?")
        if tags is None or tag in tags:
            found.append(Element(tag, attributes, parser.CurrentLineNumber, depth))

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(_name: str, system_id: str | None, _public_id: str | None, _inline: bool) -> None:
        if system_id and not _MATSIM_DTD.search(system_id):
            refuse("an external DTD is not read. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not read. Remove the DOCTYPE.")
    return parser


def elements(path: Path, tags: Collection[str] | None = None) -> Iterator[Element]:
    """The elements named in `tags` (default: all) in the order of the file, which may be compressed."""
    found: list[Element] = []
    parser = _guarded_parser(path, tags, found)
    with unpacked(path) as file:
        fed, ended = 0, False
        while not ended:
            chunk = file.read(_CHUNK_BYTES)
            fed, ended = fed + len(chunk), not chunk
            _feed(parser, chunk, path)
            if fed - parser.CurrentByteIndex > MAX_TAG_BYTES:
                place = f"{path}, line {parser.CurrentLineNumber}"
                raise InputError(f"{place}: a tag of over {MAX_TAG_BYTES >> 20} MB. Is it the right file?")
            yield from found
            found.clear()


def _feed(parser: expat.XMLParserType, chunk: bytes, path: Path) -> None:
    try:
        parser.Parse(chunk, not chunk)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code) if chunk else "the file is empty or ends too early"
        raise InputError(f"{path}, line {error.lineno}: broken XML: {problem}. Mend or replace it.") from None
    except (LookupError, ValueError) as error:
        raise InputError(f"{path}, line 1: {error}. Save the file as UTF-8.") from None


def is_xml(path: Path) -> bool:
    start = head(path, 1024)
    encoding, mark = marked_encoding(start)
    return start[mark:].decode(encoding or "latin-1", "ignore").lstrip().startswith("<")


def root_tag(path: Path) -> str:
    return next(elements(path)).tag


def check_xml(path: Path) -> None:
    """Read the file to its end, for the errors alone."""
    for _ in elements(path, ()):
        pass


def bad_element(path: Path, element: Element, error: KeyError | ValueError) -> InputError:
    """The error for an attribute that is missing (KeyError) or does not hold what it should."""
    problem = f"lacks the attribute {error}" if isinstance(error, KeyError) else f"has a bad value ({error})"
    return InputError(f"{path}, line {element.line}: <{element.tag}> {problem[:200]}. Mend or remove it.")
