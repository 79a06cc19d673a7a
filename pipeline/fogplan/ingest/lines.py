"""A large text file as blocks of whole lines, read in order or from any byte on."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from fogplan.files.text import decode, marked_encoding, not_text
from fogplan.ingest.archives import head, is_packed, unpacked
from fogplan.ingest.tables import MAX_LINE_CHARS, too_long

_LONGEST_TRACK_CHARS = 32 << 20
_FIRST_BYTES = 1 << 14


class Block(NamedTuple):
    offset: int
    data: bytes  # UTF-8, or cp1252 where the file's encoding is neither marked nor stated


class LineFile:
    """Offsets count bytes of the text as blocks hold it. In a `seekable` file they are the file's own."""

    def __init__(self, path: Path, encoding: str | None, max_line: int = MAX_LINE_CHARS) -> None:
        start = head(path, MAX_LINE_CHARS)
        self.path, self._max_line = path, max_line
        self._encoding, self._mark = marked_encoding(start, encoding)
        if self._encoding is None and b"\r" in start and b"\n" not in start:
            self._encoding = "utf-8"  # lines end in a bare CR, which recoding mends
        self._recoded = self._encoding is not None
        self.seekable = not self._recoded and not is_packed(path)

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """From the line that starts at `start` up to the one that starts at `stop`."""
        offset, rest = start, b""
        for chunk in self._chunks(size, start, stop):
            data = rest + chunk
            self._refuse_long_line(Block(offset, data))
            cut = _last_row_end(data)
            if cut:
                yield Block(offset, data[:cut])
            offset, rest = offset + cut, data[cut:]
        if rest:
            yield Block(offset, rest)

    def next_line_start(self, offset: int) -> int:
        with self.path.open("rb") as file:
            file.seek(offset)
            return offset + len(file.readline(MAX_LINE_CHARS))

    def line_number(self, offset: int) -> int:
        """Slow, and so worked out only for an error."""
        return 1 + sum(chunk.count(b"\n") for chunk in self._chunks(1 << 22, 0, offset))

    def _chunks(self, size: int, start: int, stop: int | None) -> Iterator[bytes]:
        with unpacked(self.path) as file:
            at = file.seek(start) if self.seekable else 0
            for chunk in self._recode(file, size) if self._recoded else _whole_lines(file, size):
                yield chunk[max(start - at, 0) : None if stop is None else stop - at]
                at += len(chunk)
                if stop is not None and at >= stop:
                    return

    def _recode(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        file.read(self._mark)
        line = 1
        with io.TextIOWrapper(file, self._encoding, errors="surrogateescape") as text:
            try:
                while chunk := text.read(size):
                    # Stray bytes in UTF-8 pass through, to be read as cp1252 like any other block.
                    yield chunk.encode(errors="surrogateescape" if self._encoding == "utf-8" else "strict")
                    line += chunk.count("\n")
            except UnicodeError:
                raise not_text(f"{self.path}, after line {line}", self._encoding) from None

    def _refuse_long_line(self, block: Block) -> None:
        start = 0
        while len(block.data) - start > self._max_line:
            end = block.data.rfind(b"\n", start, start + self._max_line + 1)
            if end < 0:
                raise too_long(self.path, self.line_number(block.offset + start), self._max_line)
            start = end + 1


def long_lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments. One may hold a whole track."""
    first = 1
    for block in LineFile(path, encoding, _LONGEST_TRACK_CHARS).blocks(1 << 22):
        lines = decode(block.data, None, path, first).split("\n")
        for number, line in enumerate(lines, first):
            if (text := line.strip().strip("\ufeff")) and not text.startswith("#"):
                yield number, text
        first += len(lines) - 1


def first_lines(path: Path) -> list[str]:
    """A look at the start of any file, to tell its format. The last line may be cut short."""
    start = head(path, _FIRST_BYTES)
    encoding, mark = marked_encoding(start)
    text = start[mark:].decode(encoding or "latin-1", "ignore").rstrip("\x1a")
    if len(start) == _FIRST_BYTES:
        text = re.sub(r"\S{1,40}\Z", "", text)  # nor half a number
    return [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]


def _whole_lines(file: IO[bytes], size: int) -> Iterator[bytes]:
    while chunk := file.read(size):
        yield chunk + file.readline(MAX_LINE_CHARS)


def _last_row_end(data: bytes) -> int:
    """Just past the last line break that is not within quotation marks."""
    last = cut = data.rfind(b"\n") + 1
    inside = b'"' in data and data.count(b'"', 0, cut) % 2
    while inside and cut > max(0, last - MAX_LINE_CHARS):
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        inside, cut = (inside + data.count(b'"', earlier, cut)) % 2, earlier
    return last if inside else cut
